//! The ways in which a stream works differently from a load or an undo, each named for what it does.

use crate::RunKind;

#[derive(Clone, Copy)]
pub(crate) struct Policy {
    /// It tries again for ever, and lets go of a target's lock while it waits.
    pub outlasts_failures: bool,
    /// Between refreshes it reads only the people of each round.
    pub reads_only_round: bool,
    /// The guard adds up over its window.
    pub guard_has_window: bool,
    /// It stores what the feed has asked for, to repair drift with.
    pub repairs_drift: bool,
    /// Warnings go to the log at once, since the report may be weeks away.
    pub logs_warnings: bool,
    /// Rounds are small and come as events do, so nothing is staged and a site's queue is taken a part at a time.
    pub follows_events: bool,
}

impl Policy {
    /// With `--only`, a stream reads what is waiting and then works as a load does.
    pub fn of(kind: RunKind, dry_run: bool, is_for_everyone: bool) -> Self {
        let is_stream = kind == RunKind::Stream && is_for_everyone;
        Self {
            outlasts_failures: is_stream,
            reads_only_round: is_stream,
            guard_has_window: is_stream,
            repairs_drift: kind == RunKind::Stream,
            logs_warnings: is_stream,
            follows_events: is_stream && !dry_run,
        }
    }
}

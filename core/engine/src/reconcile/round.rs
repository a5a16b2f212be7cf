//! One round at one target: the people in it, and how far each has got.

use std::collections::HashSet;

use rosterflow_core::Fields;
use rosterflow_core::plugin::{Change, Leavers, Stored};
use rosterflow_core::stream::Version;

use super::Undoing;
use super::columns::FeedShare;
use super::read::Found;
use crate::report::{Kind, PersonChange, RowCounts};
use crate::rules::absence::Absence;
use crate::rules::access::{Access, Effect};
use crate::rules::decision::Case;
use crate::rules::desired::DesiredState;
use crate::rules::event::{Event, EventKind};
use crate::rules::hand_edits::{Sides, Weighed};
use crate::rules::identity::name_in;
use crate::rules::last_written::LastWritten;
use crate::rules::state::{PersonState, Watch};
use crate::rules::target::TargetRules;
use crate::store::journal::{Outcome, Place};
use crate::warning::Notice;

#[derive(Default)]
pub(crate) struct Round {
    pub people: Vec<Person>,
    pub absence: Absence,
    /// In a load, the rows that are still in columns. Only those who need deciding one by one become `people`.
    pub(super) share: Option<FeedShare>,
    /// It brings in everyone whom a stream has written, to repair drift.
    pub repairs: bool,
    /// It only explains its people, so a large target need not be read whole.
    pub allows_spot_check: bool,
    pub was_spot_checked: bool,
    /// The rows that were settled before they reached the target.
    pub unseen: RowCounts,
    /// The hash of what the first plan saw and decided, if asked for.
    pub fingerprint: Option<String>,
    /// The people whom the feed does not list have been looked at.
    pub(super) has_others: bool,
    pub(super) passed_guard: bool,
    /// The guard has judged it alone, and not yet with the rest of its fleet.
    pub(super) awaits_fleet: bool,
    /// The guard has stopped it, but for its leavers and disables.
    pub lets_leavers_through: bool,
    /// It is writing just those.
    pub(super) is_restrained: bool,
    /// Why the pipeline seems to have been renamed, if it does.
    pub(super) renamed: Option<String>,
    /// Its new keys have been compared with the people who have records.
    pub(super) has_look_alikes: bool,
    /// The keys of people whose records must be read, since they may be those of someone with a new key.
    pub(super) companions: HashSet<String>,
    /// The identities of people who are missing from the feed only because their key has changed.
    pub(super) spared: HashSet<String>,
    /// For an audit, what the plan was made from.
    pub(super) found: Option<Found>,
    pub(super) was_applied: bool,
    /// The queued events that this round has taken on, once it has looked.
    pub(super) backlog: Option<Vec<i64>>,
    /// Some of them are among the people's events.
    pub(super) has_queued_events: bool,
    /// The current plan, urgent changes first. `steps` runs beside `changes`.
    pub(super) changes: Vec<Change>,
    pub(super) steps: Vec<Step>,
    /// The people for whom the current plan has nothing to write.
    pub(super) quiet: Vec<Settlement>,
}

/// Why a person is in the round.
pub(crate) enum Goal {
    /// The first `earlier` events were counted elsewhere: in an earlier run, or at another site.
    Rows {
        events: Vec<Event>,
        earlier: usize,
    },
    /// Missing from a snapshot, or due to be put back as a stream left them.
    Desired(DesiredState),
    Restore(Box<Undoing>),
}

pub(crate) struct Person {
    pub key: String,
    pub identity: String,
    pub goal: Goal,
    /// The owned record as last read, with what is remembered in place of what cannot be read.
    pub stored: Option<Stored>,
    /// The serial number of their first row, if the round has rows of its own for them.
    pub(super) serial: Option<u32>,
    pub(super) state: PersonState,
    pub(super) desired: DesiredState,
    /// What the feed asks of the record in this round, in the target's own form.
    pub(super) said: Fields,
    /// What counts as last written, once the record and the journal have settled any doubt.
    pub(super) last: LastWritten,
    pub(super) weighed: Weighed,
    pub(super) watch: Watch,
    pub(super) notices: Vec<Notice>,
    /// Their record carries the mark of a previous name or key, and this was its state.
    pub(super) heir_to: Option<Box<PersonState>>,
    pub(super) marking: Marking,
    /// The key and the record ID of the person whom they seem to be.
    pub(super) look_alike: Option<Box<(String, String)>>,
    /// After their rows, only a filter keeps them out. `None` if the round does not say.
    pub(super) filtered_out: Option<bool>,
    pub(super) version: Option<Version>,
    pub(super) progress: Progress,
    /// How often the target has refused what was left after the rows had been rejected.
    pub(super) refusals: u8,
    /// A write that was sent and has no outcome yet: what it counts as, and its place in the journal.
    pub(super) in_flight: Option<(Kind, Place)>,
    pub(super) listing: Vec<PersonChange>,
}

/// Whether a write to a record that does not carry its person's mark must also mark it.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Marking {
    Required,
    /// It is tried, but the write matters more.
    Tried,
    Refused,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Progress {
    Pending,
    /// The guard keeps them out of this round.
    Held,
    Unchanged,
    Changed(Kind),
}

/// What the engine knows about one change beyond what it tells the target.
pub(super) struct Step {
    pub person: usize,
    /// The stored fields, with what is remembered in place of what cannot be read.
    pub known: Option<Fields>,
    pub as_leaver: bool,
    pub effect: Effect,
    pub kind: Kind,
}

/// A person's result. It counts only once the state store has it.
pub(super) struct Settlement {
    pub person: usize,
    pub progress: Progress,
    /// `None` if there is nothing new to remember.
    pub state: Option<PersonState>,
    /// The identity under which they were known before, whose state goes.
    pub retires: Option<String>,
    pub outcome: Option<(Place, Outcome)>,
}

impl Round {
    pub fn of(people: Vec<Person>) -> Self {
        Self { people, ..Self::default() }
    }

    pub fn repair() -> Self {
        Self { repairs: true, ..Self::default() }
    }

    /// Frees a large round on another thread, so that neither the next round nor the end of the run waits for it.
    pub(super) fn discard(self) {
        const LARGE: usize = 1000;
        if self.people.len() >= LARGE {
            // If no thread can be had, the round is freed here.
            drop(std::thread::Builder::new().name("discard".into()).spawn(move || drop(self)));
        }
    }

    pub(super) fn pending(&self) -> impl Iterator<Item = usize> {
        (0..self.people.len()).filter(|&index| self.people[index].progress == Progress::Pending)
    }

    /// How many people are still to be settled, those in columns included.
    pub(super) fn pending_count(&self) -> usize {
        self.pending().count() + self.share.as_ref().map_or(0, FeedShare::pending_count)
    }

    pub(super) fn settled_count(&self) -> usize {
        self.people.len() - self.pending().count() + self.share.as_ref().map_or(0, FeedShare::settled_count)
    }
}

impl Person {
    pub fn new(key: String, identity: String, goal: Goal) -> Self {
        Self {
            key,
            identity,
            goal,
            stored: None,
            serial: None,
            said: Fields::new(),
            last: LastWritten::default(),
            weighed: Weighed::default(),
            watch: Watch::default(),
            notices: Vec::new(),
            heir_to: None,
            marking: Marking::Required,
            look_alike: None,
            state: PersonState::default(),
            desired: DesiredState::default(),
            filtered_out: None,
            version: None,
            progress: Progress::Pending,
            refusals: 0,
            in_flight: None,
            listing: Vec::new(),
        }
    }

    pub fn with_rows(key: String, identity: String, events: Vec<Event>) -> Self {
        Self::new(key, identity, Goal::Rows { events, earlier: 0 })
    }

    /// Plans go in the order of the feed, and those whom it does not list come last.
    pub(super) fn rank(&self) -> u32 {
        self.serial.unwrap_or(u32::MAX)
    }

    /// The person as the rules see them.
    pub(super) fn case<'a>(&'a self, rules: &'a TargetRules, access: Access) -> Case<'a> {
        Case { rules, access, desired: &self.desired, state: &self.state }
    }

    /// The person's three sides, with `stored` as their record.
    pub(super) fn sides<'a>(&'a self, rules: &'a TargetRules, stored: Option<&'a Stored>) -> Sides<'a> {
        let leaves = self.desired.is_leaver && rules.leavers != Leavers::Keep;
        Sides {
            rules,
            feed: &self.said,
            last: &self.last,
            recorded: &self.state.suspensions,
            stored: stored.map(|stored| &stored.fields),
            is_leaver: leaves || self.state.disabled_as_leaver,
            is_absent: matches!(&self.goal, Goal::Desired(desired) if desired.is_leaver)
                && !self.state.disabled_as_leaver
                && self.state.wanted.is_none(),
            adopts: self.heir_to.is_none() && stored.is_some_and(|stored| stored.identity.is_empty()),
        }
    }

    /// Every field that their rows give, rejected or not.
    pub(super) fn given(&self) -> Fields {
        let mut given = Fields::new();
        for event in self.events().iter().filter(|event| !event.muted) {
            match &event.kind {
                EventKind::Upsert { fields, .. } if given.is_empty() => given = fields.clone(),
                EventKind::Upsert { fields, .. } => given.extend(fields.clone()),
                EventKind::Delete | EventKind::Filtered => {}
            }
        }
        given
    }

    /// What the feed wants on, and stays off.
    pub fn suspensions(&self) -> &[String] {
        &self.weighed.withheld
    }

    /// Their key and name, for a message.
    pub(super) fn label(&self) -> String {
        let name = name_in(&self.given()).or_else(|| name_in(&self.stored.as_ref()?.fields));
        name.map_or_else(|| self.key.clone(), |name| format!("{} ({name})", self.key))
    }

    pub(super) fn events(&self) -> &[Event] {
        if let Goal::Rows { events, .. } = &self.goal { events } else { &[] }
    }

    /// The rows that count in this round.
    pub(super) fn counted_events(&self) -> &[Event] {
        if let Goal::Rows { events, earlier } = &self.goal { &events[*earlier..] } else { &[] }
    }

    /// Each of the person's rows, under its one outcome.
    pub(super) fn row_counts(&self) -> RowCounts {
        let events = self.counted_events();
        let speaks = |event: &Event| !event.rejected && !event.muted && event.kind != EventKind::Filtered;
        let last_word = events.iter().rposition(speaks);
        let mut counts = RowCounts::default();
        for (index, event) in events.iter().enumerate() {
            *match self.progress {
                _ if event.rejected => &mut counts.rejected,
                _ if event.kind == EventKind::Filtered => &mut counts.filtered,
                _ if Some(index) != last_word => &mut counts.superseded,
                Progress::Pending | Progress::Held => &mut counts.pending,
                Progress::Unchanged => &mut counts.unchanged,
                Progress::Changed(_) => &mut counts.applied,
            } += 1;
        }
        counts
    }
}

//! Which people can be settled from their columns alone. Everyone else is decided by the rules in `decision`.
//!
//! Each verdict here must be what those rules would give, so whatever is unusual is left to them.

use rosterflow_core::plugin::Leavers;

/// What the feed has for one person at one target.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum RowClass {
    /// One valid row that gives every mapped field and passes every filter.
    Whole,
    /// One row, which a filter or the route keeps from this target.
    Filtered,
    /// One row, which says that they have left.
    Delete,
    /// Several rows, or one that is rejected or partial.
    Irregular,
}

/// What the state store has for them.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(crate) enum StateClass {
    /// Nothing, or that they have no record.
    #[default]
    NoRecord,
    Held,
    /// The pipeline disabled them.
    Leaver {
        filtered_out: bool,
    },
    /// A write is in doubt, something of theirs is suspended, or a stranger's record may be theirs.
    Watched,
}

/// What the target has for them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RecordFacts {
    /// It has the digest of their row.
    pub equals_row: bool,
    pub is_disabled: bool,
    /// It is off or expired, and the feed is one of changes: a row that says so again is news to an undo.
    pub is_kept_off: bool,
    /// The state store has this record's ID for them.
    pub is_remembered: bool,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Verdict {
    /// The target needs no write.
    Unchanged,
    /// They are to be created.
    New,
    Individual,
}

/// The verdict on someone whom the feed lists.
pub(crate) fn listed(row: RowClass, state: StateClass, record: Option<RecordFacts>, policy: Leavers) -> Verdict {
    let has_left = |record: RecordFacts| record.is_disabled && record.is_remembered && policy != Leavers::Delete;
    match (row, state, record) {
        (_, StateClass::Watched, _) | (_, _, Some(RecordFacts { is_kept_off: true, .. })) => Verdict::Individual,
        (RowClass::Whole, _, None) => Verdict::New,
        (RowClass::Whole, StateClass::NoRecord | StateClass::Held, Some(record)) if record.equals_row => {
            Verdict::Unchanged
        }
        (RowClass::Filtered | RowClass::Delete, StateClass::NoRecord, None) => Verdict::Unchanged,
        (RowClass::Filtered, StateClass::Leaver { .. }, Some(record))
        | (RowClass::Delete, StateClass::Leaver { filtered_out: false }, Some(record))
            if has_left(record) =>
        {
            Verdict::Unchanged
        }
        _ => Verdict::Individual,
    }
}

/// The verdict on a record whose person the feed does not list, where absence counts.
pub(crate) fn unlisted(state: StateClass, record: RecordFacts, policy: Leavers, maps_disabled: bool) -> Verdict {
    match (state, policy) {
        _ if !record.is_disabled => Verdict::Individual,
        (StateClass::Watched, _) | (_, Leavers::Delete) => Verdict::Individual,
        (StateClass::NoRecord | StateClass::Held, Leavers::Disable) if maps_disabled => Verdict::Individual,
        _ => Verdict::Unchanged,
    }
}

#[cfg(test)]
mod tests {
    use RowClass::{Delete, Filtered, Irregular, Whole};
    use StateClass::{Held, Leaver, NoRecord, Watched};
    use Verdict::{Individual, New, Unchanged};

    use super::*;

    const EQUAL: RecordFacts =
        RecordFacts { equals_row: true, is_disabled: false, is_kept_off: false, is_remembered: true };
    const ON: RecordFacts = RecordFacts { equals_row: false, ..EQUAL };
    const OFF: RecordFacts = RecordFacts { is_disabled: true, ..ON };
    const LEFT: StateClass = Leaver { filtered_out: false };
    const FILTERED_OUT: StateClass = Leaver { filtered_out: true };

    #[test]
    fn only_the_plain_cases_stay_in_columns() {
        for (why, row, state, record, expected) in [
            ("an ordinary night", Whole, Held, Some(EQUAL), Unchanged),
            ("the state store was lost", Whole, NoRecord, Some(EQUAL), Unchanged),
            ("a mover", Whole, Held, Some(ON), Individual),
            ("a leaver returns, and `disabled` may be unmapped", Whole, LEFT, Some(EQUAL), Individual),
            ("a crash left a write to confirm", Whole, Watched, Some(EQUAL), Individual),
            ("a suspension outlasts their deleted record", Whole, Watched, None, Individual),
            (
                "an event ends the access of someone who is off",
                Whole,
                Held,
                Some(RecordFacts { is_kept_off: true, ..EQUAL }),
                Individual,
            ),
            ("a joiner", Whole, NoRecord, None, New),
            ("the controller was replaced", Whole, Held, None, New),
            ("never belonged here", Filtered, NoRecord, None, Unchanged),
            ("their record was deleted by hand", Filtered, Held, None, Individual),
            ("newly filtered out", Filtered, Held, Some(ON), Individual),
            ("left long ago", Filtered, FILTERED_OUT, Some(OFF), Unchanged),
            ("left long ago, and was enabled by hand", Filtered, FILTERED_OUT, Some(ON), Individual),
            ("off, but not as a leaver", Filtered, Held, Some(OFF), Individual),
            (
                "their mark is on another record",
                Delete,
                LEFT,
                Some(RecordFacts { is_remembered: false, ..OFF }),
                Individual,
            ),
            ("deleted long ago", Delete, LEFT, Some(OFF), Unchanged),
            ("filtered out, and now deleted", Delete, FILTERED_OUT, Some(OFF), Individual),
            ("a rejected row", Irregular, Held, Some(EQUAL), Individual),
        ] {
            assert_eq!(listed(row, state, record, Leavers::Disable), expected, "{why}");
        }
    }

    #[test]
    fn a_disabled_leaver_is_looked_at_once_the_policy_is_to_delete() {
        assert_eq!(listed(Filtered, LEFT, Some(OFF), Leavers::Delete), Individual);
        assert_eq!(
            [Leavers::Disable, Leavers::Delete].map(|policy| unlisted(LEFT, OFF, policy, true)),
            [Unchanged, Individual]
        );
        assert_eq!(unlisted(LEFT, ON, Leavers::Disable, true), Individual);
    }

    #[test]
    fn someone_who_goes_missing_while_off_becomes_a_leaver_if_the_feed_gives_the_status() {
        assert_eq!([true, false].map(|maps| unlisted(Held, OFF, Leavers::Disable, maps)), [Individual, Unchanged]);
    }
}

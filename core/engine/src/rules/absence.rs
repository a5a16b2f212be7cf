//! What it means that the feed does not list someone whom a sink holds.

use rosterflow_core::plugin::{Feed, Leavers};
use rosterflow_core::text::count;

use crate::UnreadableKeys;

#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub(crate) enum Absence {
    #[default]
    Nothing,
    Leaver,
    /// It would mean a leaver, but for this reason.
    Withheld(String),
}

/// What reading a feed has shown.
#[derive(Clone, Copy, Default)]
pub(crate) struct FeedFacts<'a> {
    pub rows: u64,
    /// Rows that name a person, whatever became of them.
    pub keyed: u64,
    /// Rejected rows that could be anyone.
    pub unreadable_keys: u64,
    /// Why people may be missing, if they may.
    pub incomplete: Option<&'a str>,
}

impl Absence {
    pub fn from_feed(feed: Feed, unreadable: UnreadableKeys, facts: FeedFacts) -> Self {
        match facts.incomplete {
            _ if feed == Feed::Changes || facts.rows == 0 => Self::Nothing,
            Some(reason) => Self::Withheld(format!("the snapshot is incomplete: {reason}")),
            None if facts.unreadable_keys > 0 && unreadable == UnreadableKeys::WithholdLeavers => {
                Self::Withheld(format!(
                    "{} no readable key and could be anyone; correct the feed or, if that is nobody (a footer, say), set \
                 `unreadable_keys: ignore`",
                    count(facts.unreadable_keys, "rejected row has", "rejected rows have")
                ))
            }
            None if facts.keyed == 0 => {
                Self::Withheld("no row has a key, so the snapshot lists nobody; check the export".to_owned())
            }
            None => Self::Leaver,
        }
    }

    /// Sorts the keys of absent people: returns those who leave, and puts the others on record as withheld.
    pub fn leavers<K>(&self, absent: Vec<K>, withhold: impl FnOnce(Vec<K>, &str)) -> Vec<K> {
        match self {
            Self::Leaver => return absent,
            Self::Withheld(reason) if !absent.is_empty() => withhold(absent, reason),
            Self::Withheld(_) | Self::Nothing => {}
        }
        Vec::new()
    }
}

/// Whether leaving would need a write to a person's records. After a write in doubt it is checked in any case.
pub(crate) fn leaving_needs_write(policy: Leavers, is_disabled: bool, in_doubt: bool) -> bool {
    match policy {
        Leavers::Keep => false,
        Leavers::Delete => true,
        Leavers::Disable => in_doubt || !is_disabled,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_complete_snapshot_that_names_everyone_makes_leavers() {
        use UnreadableKeys::{Ignore, WithholdLeavers};
        let whole = FeedFacts { rows: 9, keyed: 9, ..FeedFacts::default() };
        for (feed, unreadable, facts, expected) in [
            (Feed::Snapshot, WithholdLeavers, whole, "Leaver"),
            (Feed::Changes, WithholdLeavers, whole, "Nothing"),
            (Feed::Snapshot, WithholdLeavers, FeedFacts::default(), "Nothing"),
            (Feed::Snapshot, Ignore, FeedFacts { incomplete: Some("cut off"), ..whole }, "incomplete: cut off"),
            (Feed::Snapshot, WithholdLeavers, FeedFacts { unreadable_keys: 1, ..whole }, "could be anyone"),
            (Feed::Snapshot, Ignore, FeedFacts { unreadable_keys: 1, ..whole }, "Leaver"),
            (Feed::Snapshot, Ignore, FeedFacts { unreadable_keys: 9, keyed: 0, ..whole }, "lists nobody"),
        ] {
            let absence = format!("{:?}", Absence::from_feed(feed, unreadable, facts));
            assert!(absence.contains(expected), "{absence} is not {expected}");
        }
    }

    #[test]
    fn the_absent_leave_stay_or_are_withheld() {
        for (absence, expected) in
            [(Absence::Leaver, (1, 0)), (Absence::Nothing, (0, 0)), (Absence::Withheld("why".into()), (0, 1))]
        {
            let mut withheld = 0;
            let leavers = absence.leavers(vec!["7"], |keys, _| withheld = keys.len()).len();
            assert_eq!((leavers, withheld), expected, "{absence:?}");
        }
    }

    #[test]
    fn a_leaver_who_is_off_already_needs_no_write_unless_they_are_deleted_or_in_doubt() {
        for (policy, is_disabled, in_doubt, expected) in [
            (Leavers::Disable, false, false, true),
            (Leavers::Disable, true, false, false),
            (Leavers::Disable, true, true, true),
            (Leavers::Delete, true, false, true),
            (Leavers::Keep, false, true, false),
        ] {
            assert_eq!(leaving_needs_write(policy, is_disabled, in_doubt), expected);
        }
    }
}

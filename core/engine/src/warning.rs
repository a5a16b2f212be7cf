//! Warnings: whatever may leave someone's access different from what the feed says.

use serde::Serialize;

/// A message names this many people. `keys` has them all.
const MOST_NAMED: usize = 10;

/// Something that an ordinary night does not have.
#[derive(Clone, Debug, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Warning {
    pub code: WarningCode,
    /// The sink, or `sink/site`, unless it is about the whole run.
    pub sink: Option<String>,
    pub message: String,
    /// The keys of the people whom it is about.
    pub keys: Vec<String>,
}

macro_rules! codes {
    ($($variant:ident $name:literal: $gist:literal,)*) => {
        /// What a warning is about. The names never change.
        #[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize)]
        #[non_exhaustive]
        pub enum WarningCode {
            $(#[doc = $gist] #[serde(rename = $name)] $variant,)*
        }

        impl WarningCode {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// What has happened and what to do, for a warning that lists people.
            fn gist(self) -> &'static str {
                match self { $(Self::$variant => $gist,)* }
            }
        }
    };
}

codes! {
    Suspended "suspended": "turned off at the target, and left off until an operator or `run --lift KEY` turns it on",
    SuspensionOverwritten "suspension_overwritten": "turned off at the target, and turned on again by the feed; `suspensions: keep` would leave it off",
    EditOverwritten "edit_overwritten": "access that was edited at the target goes back to what the feed says; `keep_added` keeps added entries",
    CardReissued "card_reissued": "given a card that an operator took from someone else; turn it off if it was lost or stolen",
    EntryKept "entry_kept": "kept by `keep_added`, though the state store cannot say who wrote it; remove it by hand if it is an old one of the feed's",
    RecordRecreated "record_recreated": "deleted at the target and created again, since the feed lists them; disable a record to keep someone out",
    RecordDeleted "record_deleted": "deleted at the target, though the feed last had them on; send their row again",
    MarkLost "mark_lost": "a record has lost its ownership mark and is still on, so the feed cannot turn it off; put the mark back, or disable the record",
    MarkNotWritten "mark_not_written": "the target would not take the ownership mark, so the record is written without it",
    DuplicateMark "duplicate_mark": "several records carry one mark",
    Namesake "namesake": "a record that no pipeline owns is on, and may be the same person; take it over with `adopt`, or disable it",
    AdoptedOtherName "adopted_other_name": "given a record that had another name; if that was someone else's, undo the run and correct the card",
    LookAlike "look_alike": "a new key seems to be someone who has a record already, and gets a second one; `previous_key` would keep the first",
    Renamed "renamed": "the pipeline's name or mark field seems to have changed",
    MassChange "mass_change": "the access of many people changes",
    ExpiryBeforeStart "expiry_before_start": "enabled, but never within their dates; correct the last day in the feed",
    AccessNotRemoved "access_not_removed": "the feed takes access away, and that was not written; correct the row, or take it away by hand",
    DriftNotRepaired "drift_not_repaired": "the target refused to put a record back",
    LeaversWithheld "leavers_withheld": "people who are missing from the feed keep their access",
    IncompleteSnapshot "incomplete_snapshot": "the snapshot may lack people",
    UnknownKey "unknown_key": "nobody has a key that the command line names",
    UndoSkipped "undo_skipped": "left as they are by the undo",
    UndoOutdated "undo_outdated": "given their access back, though a later run of the feed left them off; run with a correct feed soon",
    ClockJump "clock_jump": "the last run was long ago, so no history is removed",
    Source "source": "the source found something odd in the feed",
    Target "target": "a sink found something odd",
}

impl Warning {
    pub(crate) fn new(code: WarningCode, sink: Option<&str>, message: impl Into<String>) -> Self {
        Self { code, sink: sink.map(str::to_owned), message: message.into(), keys: Vec::new() }
    }

    /// One warning about several people, each given as their key and what is the matter.
    pub(crate) fn about(code: WarningCode, sink: &str, people: Vec<(String, String)>) -> Self {
        let mut named: Vec<&str> = people.iter().take(MOST_NAMED).map(|(_, detail)| detail.as_str()).collect();
        let more = format!("and {} more, whose keys --json lists", people.len().saturating_sub(MOST_NAMED));
        named.extend((people.len() > MOST_NAMED).then_some(&*more));
        let message = format!("{}: {}", code.gist(), named.join("; "));
        let mut keys: Vec<String> = people.into_iter().map(|(key, _)| key).collect();
        keys.dedup();
        Self { keys, ..Self::new(code, Some(sink), message) }
    }

    pub(crate) fn with_keys(self, keys: Vec<String>) -> Self {
        Self { keys, ..self }
    }
}

impl std::fmt::Display for Warning {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.sink.iter().try_for_each(|sink| write!(f, "{sink}: "))?;
        f.write_str(&self.message)
    }
}

/// One person's part in a warning.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Notice {
    pub code: WarningCode,
    pub detail: String,
}

impl Notice {
    pub fn new(code: WarningCode, detail: impl Into<String>) -> Self {
        Self { code, detail: detail.into() }
    }
}

//! Meets each record of a scan with its row and its state, which are each boiled down to a few bytes. No I/O.

use std::sync::Arc;

use foldhash::quality::RandomState;
use foldhash::{HashMap, HashSet};
use rosterflow_core::plugin::{Leavers, Record};

use super::{FeedShare, Stage, row_states};
use crate::dataflow::StagedFeed;
use crate::reconcile::fingerprint::RecordHashes;
use crate::rules::access::Access;
use crate::rules::triage::{self, RecordFacts, RowClass, StateClass, Verdict};
use crate::store::people::StateOutline;

/// In place of a record's number.
const NONE: u32 = u32::MAX;
const STATES_AT_ONCE: usize = 256;

/// What is known of a person before the scan, and the record that it has found for them.
#[derive(Clone, Copy)]
struct Slot {
    state: StateClass,
    /// A stream has applied a message about them, which their state must go on saying.
    has_version: bool,
    was_written_on: bool,
    state_check: u32,
    state_record: u32,
    record: u32,
}

impl Default for Slot {
    fn default() -> Self {
        Self {
            state: StateClass::NoRecord,
            has_version: false,
            was_written_on: false,
            state_check: 0,
            state_record: NONE,
            record: NONE,
        }
    }
}

/// A slot for each row at one target, and for anyone else who has a state or a record there.
pub(super) struct Slots {
    feed: Arc<StagedFeed>,
    site: usize,
    of_rows: Vec<Slot>,
    of_others: HashMap<u64, Slot>,
    unplaced: Vec<(u64, Slot)>,
    /// How a state's JSON says that the person was last written as on.
    on_status: String,
}

impl Slots {
    pub fn new(share: &FeedShare, status: &str) -> Self {
        let of_rows = vec![Slot::default(); share.stages.len()];
        Self {
            feed: share.feed.clone(),
            site: share.site,
            of_rows,
            of_others: HashMap::default(),
            unplaced: Vec::new(),
            on_status: format!("\"{status}\":false"),
        }
    }

    /// The first row of each of these people. Memory answers many look-ups at once far sooner than one by one.
    fn locate(&self, hashes: impl Iterator<Item = u64>) -> Vec<Located> {
        let hashes: Vec<u64> = hashes.collect();
        let serials: Vec<Option<u32>> = hashes.iter().map(|hash| self.feed.rows_of(*hash).first().copied()).collect();
        let locate = |(hash, serial): (u64, Option<u32>)| Located {
            hash,
            serial,
            position: serial.and_then(|serial| self.feed.position(self.site, serial)),
        };
        hashes.into_iter().zip(serials).map(locate).collect()
    }

    fn slot(&mut self, person: Located) -> &mut Slot {
        match person.position {
            Some(position) => &mut self.of_rows[position],
            None => self.of_others.entry(person.hash).or_default(),
        }
    }

    pub fn add_state(&mut self, state: &StateOutline, hasher: &RandomState, maps_secrets: bool) {
        let [last_written, unreadable] =
            [state.last_written, state.written.filter(|_| maps_secrets)].map(|json| json.map_or("", |json| json.get()));
        let slot = Slot {
            state: match state {
                _ if state.in_doubt || state.suspensions.is_some() || state.watch.is_some() => StateClass::Watched,
                StateOutline { has_no_record: true, .. } => StateClass::NoRecord,
                StateOutline { disabled_as_leaver: true, .. } => {
                    StateClass::Leaver { filtered_out: state.filtered_out }
                }
                _ => StateClass::Held,
            },
            has_version: state.version.is_some(),
            was_written_on: last_written.contains(&self.on_status),
            state_check: row_states::check(hasher, &state.key, last_written.as_bytes(), unreadable.as_bytes()),
            state_record: state.id.and_then(|id| id.get().trim_matches('"').parse().ok()).unwrap_or(NONE),
            record: NONE,
        };
        self.unplaced.push((self.feed.hash(&state.identity), slot));
        if self.unplaced.len() == STATES_AT_ONCE {
            self.place_states();
        }
    }

    /// Must follow the last [`add_state`](Self::add_state).
    pub fn place_states(&mut self) {
        let unplaced = std::mem::take(&mut self.unplaced);
        for (person, (_, slot)) in self.locate(unplaced.iter().map(|(hash, _)| *hash)).into_iter().zip(unplaced) {
            *self.slot(person) = slot;
        }
    }
}

/// Where a person is in the feed.
#[derive(Clone, Copy)]
struct Located {
    hash: u64,
    /// The serial number of their first row.
    serial: Option<u32>,
    /// That row's position, if it is routed here.
    position: Option<usize>,
}

/// What follows from each whole row, by position.
pub(super) struct RowDigests {
    /// What the target's record must have.
    pub digests: Vec<u64>,
    /// What the person's state must have.
    pub state_checks: Vec<u32>,
}

pub(super) struct Comparison<'a> {
    pub share: &'a mut FeedShare,
    pub slots: Slots,
    pub rows: RowDigests,
    /// The people who are in the round already, and whether each is pending.
    pub enlisted: HashMap<u64, bool>,
    /// The people whose records are needed whatever their rows say.
    pub companions: HashSet<u64>,
    pub access: Access,
    pub maps_disabled: bool,
    pub follows_changes: bool,
    pub policy: Leavers,
    /// Whether to look at the people whom the feed routes elsewhere, and at those whom it does not list.
    pub looks_elsewhere: bool,
    pub absence_counts: bool,
    pub tally: Tally,
}

/// What a scan has found.
#[derive(Default)]
pub(super) struct Tally {
    /// The owned people who are active.
    pub active: u64,
    pub has_records: bool,
    /// The people who have a state and no record.
    pub recordless: Vec<Recordless>,
    /// The number and the identity of each record that is needed whole.
    pub kept: Vec<(u32, String)>,
    /// The hashes of the others, if a fingerprint is wanted.
    pub hashes: Option<RecordHashes>,
}

pub(super) struct Recordless {
    pub hash: u64,
    /// The record that their state names.
    pub number: u32,
    pub has_row: bool,
}

impl Comparison<'_> {
    /// Takes note of a page of records, and says of each whether it is needed whole.
    pub fn see_page(&mut self, records: &[&dyn Record]) -> Vec<bool> {
        let feed = &self.share.feed;
        let people = self.slots.locate(records.iter().map(|record| feed.hash(record.identity())));
        // The rows may be in any order, so their data is brought into the cache together.
        for (serial, at) in people.iter().filter_map(|person| person.serial.zip(person.position)) {
            let RowDigests { digests, state_checks } = &self.rows;
            let row = (feed.class(serial), self.share.stages[at], digests[at], state_checks[at]);
            std::hint::black_box((row, self.slots.of_rows[at].record));
        }
        records.iter().zip(people).map(|(record, person)| self.see(*record, person)).collect()
    }

    fn see(&mut self, record: &dyn Record, person: Located) -> bool {
        let (start, expiry) = record.dates();
        self.tally.active += u64::from(!record.is_disabled() && self.access.is_within(start, expiry));
        self.tally.has_records = true;
        let has_ended = record.is_disabled() || !self.access.is_within(None, expiry);
        let is_inverted = !record.is_disabled() && start.zip(expiry).is_some_and(|(start, expiry)| expiry < start);
        let verdict = self.judge(record, person, has_ended && self.follows_changes, is_inverted);
        let is_needed = verdict == Verdict::Individual || self.companions.contains(&person.hash);
        match &mut self.tally.hashes {
            _ if is_needed => self.tally.kept.push((record.number(), record.identity().to_owned())),
            Some(hashes) => hashes.add(record.to_stored()),
            None => {}
        }
        is_needed
    }

    fn judge(&mut self, record: &dyn Record, person: Located, is_kept_off: bool, is_inverted: bool) -> Verdict {
        let FeedShare { feed, stages, stale, .. } = &mut *self.share;
        let (Located { hash, serial, position }, number) = (person, record.number());
        let cannot_be_hashed = self.tally.hashes.is_some() && record.digest().is_none();
        let slot = self.slots.slot(person);
        let copy = std::mem::replace(&mut slot.record, number);
        if let Some(&is_pending) = self.enlisted.get(&hash) {
            return if is_pending || cannot_be_hashed { Verdict::Individual } else { Verdict::Unchanged };
        }
        if position.is_some_and(|position| !stages[position].is_pending()) {
            return Verdict::Unchanged;
        }
        // A second record with one mark makes the first needed too.
        self.tally.kept.extend((copy != NONE).then(|| (copy, record.identity().to_owned())));

        let is_suspended = slot.was_written_on && record.is_disabled();
        let is_remembered = slot.state_record == number;
        let facts = RecordFacts { equals_row: false, is_disabled: record.is_disabled(), is_kept_off, is_remembered };
        let verdict = match (serial, position) {
            _ if copy != NONE || cannot_be_hashed => Verdict::Individual,
            (_, Some(position)) if stages[position] == Stage::Differs || is_inverted => Verdict::Individual,
            (Some(serial), Some(position)) => {
                let equals_row = record.digest() == Some(self.rows.digests[position]);
                triage::listed(feed.class(serial), slot.state, Some(RecordFacts { equals_row, ..facts }), self.policy)
            }
            (Some(serial), None) if self.looks_elsewhere => {
                triage::listed(feed.class_elsewhere(serial), slot.state, Some(facts), self.policy)
            }
            (None, _) if self.absence_counts => triage::unlisted(slot.state, facts, self.policy, self.maps_disabled),
            _ if self.looks_elsewhere && (slot.state == StateClass::Watched || is_suspended) => Verdict::Individual,
            _ => Verdict::Unchanged,
        };
        if let Some((serial, position)) = serial.zip(position) {
            let is_current = || {
                is_remembered && slot.state == StateClass::Held && slot.state_check == self.rows.state_checks[position]
            };
            stages[position] = match verdict {
                Verdict::Unchanged if feed.class(serial) != RowClass::Whole || is_current() => Stage::Quiet,
                Verdict::Unchanged => Stage::Stale,
                _ => Stage::Differs,
            };
            stale.extend((stages[position] == Stage::Stale).then_some((position as u32, number)));
        }
        verdict
    }

    /// Judges the rows for which the scan has found no record.
    pub fn finish(mut self) -> Tally {
        let FeedShare { feed, site, stages, stale, .. } = self.share;
        let rows = stages.iter_mut().zip(feed.rows_at(*site)).zip(&self.slots.of_rows);
        for ((stage, serial), slot) in rows.filter(|((stage, _), _)| **stage == Stage::Open) {
            *stage = match triage::listed(feed.class(*serial), slot.state, None, self.policy) {
                Verdict::New if !slot.has_version => Stage::New,
                Verdict::Unchanged => Stage::Quiet,
                _ => Stage::Differs,
            };
        }
        let lacks_record = |slot: &Slot| slot.state != StateClass::NoRecord && slot.record == NONE;
        for (serial, slot) in feed.rows_at(*site).iter().zip(&self.slots.of_rows).filter(|(_, slot)| lacks_record(slot))
        {
            self.tally.recordless.push(Recordless {
                hash: feed.hash_of_row(*serial),
                number: slot.state_record,
                has_row: true,
            });
        }
        for (&hash, slot) in self.slots.of_others.iter().filter(|(_, slot)| lacks_record(slot)) {
            self.tally.recordless.push(Recordless { hash, number: slot.state_record, has_row: false });
        }
        stale.retain(|(position, _)| stages[*position as usize] == Stage::Stale);
        self.tally
    }
}

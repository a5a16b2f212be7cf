//! Undo's decision for one person: put the earlier record back, unless it has been changed since.

use rosterflow_core::plugin::{Action, Stored};
use rosterflow_core::stream::Fault;
use rosterflow_core::{Fields, Value};

use super::decide::{Decided, new_change, remembered};
use super::{Goal, Person, Reconciler};
use crate::report::WarningCode;
use crate::rules::diff::{Salt, checksum, hash, is_writable};
use crate::rules::hand_edits::Weighed;
use crate::rules::state::Authorship;
use crate::rules::target::TargetRules;
use crate::store::journal::{Entry, Outcome};
use crate::warning::Notice;

/// What the snapshots that were loaded since a run say about the people whom it turned off.
#[derive(Clone, Copy, Default, Eq, PartialEq)]
pub(crate) enum LaterFeed {
    #[default]
    None,
    /// They left them all off, so they may have had the same mistake.
    Unchanged,
    /// They turned some on again, so whoever is still off is meant to be.
    Corrected,
}

/// Everything that one run did to one record.
pub(crate) struct Undoing {
    before: Option<Stored>,
    id: Option<String>,
    set: Fields,
    action: Action,
    outcome: Option<Outcome>,
    pub(super) had_left: bool,
    pub(super) authorship: Option<Authorship>,
    /// When the run last wrote to it.
    at: i64,
    pub later_feed: LaterFeed,
}

impl Undoing {
    pub fn new(entry: Entry, outcome: Option<Outcome>, at: i64, later_feed: LaterFeed) -> Self {
        let mut undoing = Self {
            before: entry.before.clone(),
            id: None,
            set: Fields::new(),
            action: entry.action,
            outcome: None,
            had_left: entry.had_left,
            authorship: entry.authorship.clone(),
            at,
            later_feed,
        };
        undoing.extend(entry, outcome, at);
        undoing
    }

    /// Whether a later entry for the same person is about this record, and not about a copy with the same mark.
    pub fn continues_with(&self, entry: &Entry) -> bool {
        entry.before.as_ref().zip(self.id.as_ref()).is_none_or(|(before, id)| before.id == *id)
    }

    pub fn extend(&mut self, entry: Entry, outcome: Option<Outcome>, at: i64) {
        self.at = at;
        self.id = match &outcome {
            Some(Outcome::Image { id, .. } | Outcome::Fields { id, .. }) => Some(id.clone()),
            _ => entry.id,
        };
        self.set.extend(entry.set);
        (self.action, self.outcome) = (entry.action, outcome);
    }

    fn is_undone(&self, current: Option<&Stored>, salt: &Salt) -> bool {
        match (&self.before, current) {
            (None, None) => true,
            (Some(before), Some(current)) if !before.image.is_empty() => {
                // An image does not show a value that cannot be read, such as a hidden PIN.
                let shows = |field| current.fields.get(field).is_none_or(is_writable);
                before.image == current.image && self.set.keys().all(shows)
            }
            (Some(before), Some(current)) => {
                let is_back =
                    |field| salt.holds(current.fields.get(field), before.fields.get(field).unwrap_or(&Value::Null));
                !before.identity.is_empty() && self.set.keys().all(is_back)
            }
            _ => false,
        }
    }

    fn is_as_left(&self, current: Option<&Stored>, salt: &Salt) -> bool {
        let holds_all = |current: &Stored, fields: &Fields| {
            let can_tell = |name, value: &Value| {
                *value != Value::Hidden && current.fields.get(name).is_some_and(|now| *now != Value::Hidden)
            };
            fields.iter().all(|(name, value)| !can_tell(name, value) || salt.holds(current.fields.get(name), value))
        };
        match (&self.outcome, current) {
            (Some(Outcome::Image { hash: left, .. }), Some(current)) => *left == hash(&[&current.image]),
            (Some(Outcome::Checksum(left)), Some(current)) => *left == checksum(&current.image),
            (Some(Outcome::Fields { fields, .. }), Some(current)) => holds_all(current, fields),
            (None, Some(current)) => self.action != Action::Delete && holds_all(current, &self.set),
            (Some(Outcome::Deleted) | None, None) => self.action == Action::Delete,
            _ => false,
        }
    }
}

impl Reconciler {
    pub(super) fn decide_restore(&mut self, index: usize, records: &[Stored]) -> Option<Decided> {
        let access = self.access();
        let person = &mut self.round.people[index];
        person.weighed = Weighed::unchanged(person.state.suspensions.clone());
        let Goal::Restore(undoing) = &person.goal else { return None };
        let record = records.iter().find(|stored| Some(&stored.id) == undoing.id.as_ref()).or(records.first());
        person.stored = record.map(|stored| remembered(stored, person));
        let (current, salt) = (person.stored.as_ref(), &self.rules.salt);
        // A record whose adoption is undone loses its mark, and so drops out of sight.
        let was_released =
            current.is_none() && undoing.before.as_ref().is_some_and(|before| before.identity.is_empty());
        let was_never_written = was_released && undoing.outcome.is_none();
        // A created record that is out of sight, and that no run has deleted, may only have lost its mark.
        let has_vanished = current.is_none() && !person.state.has_no_record && !person.state.in_doubt;
        if person.refusals > 0
            || (undoing.is_undone(current, salt) && !has_vanished)
            || was_never_written
            || (was_released && person.in_flight.is_some())
        {
            return None;
        }
        let is_live = |record: &Stored| access.revocation(&record.fields).is_empty();
        let gives_access_back = undoing.before.as_ref().is_some_and(is_live) && !current.is_some_and(is_live);
        let is_meant_off = undoing.later_feed == LaterFeed::Corrected || person.state.kept_off_at > Some(undoing.at);
        let is_outdated = gives_access_back && undoing.later_feed == LaterFeed::Unchanged;
        let decided = match person.in_flight.is_some() || undoing.is_as_left(current, salt) {
            true if gives_access_back && is_meant_off => Err("a later run found that the feed has them off".to_owned()),
            true => restoration(&self.rules, person, undoing, record),
            false if current.is_none() => Err("the record was deleted or unmarked since that run".to_owned()),
            false => Err("the record was changed since that run".to_owned()),
        };
        if is_outdated && decided.is_ok() {
            person.notice(Notice::new(WarningCode::UndoOutdated, "they are on again"));
        }
        decided.map_err(|reason| self.refuse(index, Fault::new("", reason))).ok().flatten()
    }
}

/// The change that puts a record back. The error says why there can be none.
fn restoration(
    rules: &TargetRules,
    person: &Person,
    undoing: &Undoing,
    record: Option<&Stored>,
) -> Result<Option<Decided>, String> {
    let current = person.stored.as_ref().map(|stored| &stored.fields);
    let Some(before) = &undoing.before else { return Ok(removal(rules, person, record)) };
    let mut change = new_change(person, if record.is_some() { Action::Update } else { Action::Create }, record);
    change.id.get_or_insert_with(|| before.id.clone());
    change.wanted = before
        .fields
        .iter()
        .filter(|(_, value)| is_writable(value))
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect();
    let has_image = !before.image.is_empty();
    let mut lost = Vec::new();
    if let Some(current) = current {
        let touched: Vec<_> =
            if has_image { current.keys().chain(before.fields.keys()).collect() } else { undoing.set.keys().collect() };
        for name in touched {
            let earlier = before.fields.get(name).unwrap_or(&Value::Null);
            let is_back = rules.salt.holds(current.get(name), earlier);
            if is_writable(earlier) && !is_back {
                change.set.insert(name.clone(), earlier.clone());
            } else if !is_writable(earlier) && undoing.set.contains_key(name) && !has_image {
                lost.push(format!("the earlier `{name}` could not be read, so it cannot be restored"));
            }
        }
    } else {
        change.set = change.wanted.clone();
    }
    if record.is_some() && !has_image && change.set.is_empty() && !before.identity.is_empty() {
        return if lost.is_empty() { Ok(None) } else { Err(lost.join("; ")) };
    }
    (change.restore, change.notes) = (Some(before.clone()), lost);
    Ok(Some(Decided { change, as_leaver: false }))
}

/// Takes back a create.
fn removal(rules: &TargetRules, person: &Person, record: Option<&Stored>) -> Option<Decided> {
    if !rules.abilities.cannot_delete {
        return Some(Decided { change: new_change(person, Action::Delete, record), as_leaver: false });
    }
    let mut change = new_change(person, Action::Update, record);
    change.wanted.insert(rules.disabled_field()?.into(), true.into());
    change.set = rules.salt.differences(&person.stored.as_ref()?.fields, &change.wanted);
    change.notes.push("this target cannot delete a record, so it is disabled instead".to_owned());
    (!change.set.is_empty()).then_some(Decided { change, as_leaver: true })
}

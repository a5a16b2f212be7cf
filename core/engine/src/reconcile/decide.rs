//! From one person's rows and records to the changes that they need.

use rosterflow_core::plugin::{Action, Candidate, Change, Stored};
use rosterflow_core::stream::{Fault, Origin};
use rosterflow_core::{Error, ErrorKind, Fields, Result};

use super::read::describe_copies;
use super::round::Marking;
use super::{Goal, Person, Reconciler};
use crate::report::{Skipped, WarningCode};
use crate::rules::access::Access;
use crate::rules::decision::{self, Course};
use crate::rules::desired::DesiredState;
use crate::rules::diff::fill_hidden;
use crate::rules::event::{Event, blame};
use crate::rules::hand_edits::{Sides, Stance};
use crate::warning::Notice;

/// A change, and whether it turns its person off as a leaver.
pub(super) struct Decided {
    pub change: Change,
    pub as_leaver: bool,
}

impl Reconciler {
    /// Works out a person's changes. What the target refuses is rejected, and what is left of the rows tried again.
    pub(super) async fn decide(&mut self, index: usize, records: &[Stored]) -> Result<Vec<Decided>> {
        let access = self.access();
        loop {
            let person = &mut self.round.people[index];
            person.stored = records.first().map(|stored| remembered(stored, person));
            // After a write in doubt, the report keeps what was first meant.
            if person.in_flight.is_none() {
                person.notices.clear();
            }
            if matches!(person.goal, Goal::Restore(_)) {
                return Ok(self.decide_restore(index, records).into_iter().collect());
            }
            self.form_desired(index, access);
            match self.changes_for(index, records, access).await {
                Err(error) if error.kind() == ErrorKind::Reject => self.refuse(index, error.into()),
                decided => return decided,
            }
        }
    }

    fn form_desired(&mut self, index: usize, access: Access) {
        let person = &mut self.round.people[index];
        let mut desired = match &mut person.goal {
            Goal::Rows { events, .. } => {
                let merged = decision::merge(&self.rules, access, events, &person.state);
                (person.version, person.filtered_out) = (merged.version, merged.filtered_out);
                merged.desired
            }
            Goal::Desired(desired) => desired.clone(),
            Goal::Restore(_) => DesiredState::default(),
        };
        if self.round.is_restrained {
            // Their events will come again, for whatever else they say.
            person.version = None;
            let (fields, is_leaver) = (access.revocation(&desired.fields), desired.is_leaver);
            desired = DesiredState { fields, is_leaver, ..DesiredState::default() };
        }
        person.desired = decision::after_refusals(access, desired, person.refusals);
    }

    /// Rejects the row behind a refusal. If no valid row is left to blame, the refusal counts against the person, and
    /// [`decision::after_refusals`] then asks for less.
    pub(super) fn refuse(&mut self, index: usize, fault: Fault) {
        let person = &mut self.round.people[index];
        person.in_flight = None;
        if person.marking == Marking::Tried {
            person.marking = Marking::Refused;
            return;
        }
        let blamed = if let Goal::Rows { events, .. } = &mut person.goal { blame(events, &fault) } else { None };
        if blamed.is_none() {
            person.refusals = person.refusals.saturating_add(1);
        }
        let key = person.key.clone();
        let origin = match (blamed, &person.goal) {
            (Some(origin), _) => origin,
            (None, Goal::Restore(_)) => return self.report.skipped.push(Skipped { key, reason: fault.reason }),
            (None, _) if self.round.repairs => {
                let message = format!("{key}: drift was not repaired: {}", fault.reason);
                return self.warn_as_finding(WarningCode::DriftNotRepaired, message, key);
            }
            (None, _) if person.refusals > 1 => {
                let message = format!("{key} may still have access: {}", fault.reason);
                return self.warn_as_finding(WarningCode::AccessNotRemoved, message, key);
            }
            (None, _) if person.events().iter().any(|event| event.rejected) => return,
            (None, _) => person
                .events()
                .last()
                .map_or(Origin::Named("absent from the feed".into()), |event| event.origin.clone()),
        };
        self.run.reject(origin, Some(&key), Some(&self.id.lane), fault);
    }

    async fn changes_for(&mut self, index: usize, records: &[Stored], access: Access) -> Result<Vec<Decided>> {
        let person = &self.round.people[index];
        let offers_values = match &person.goal {
            _ if self.round.is_restrained => false,
            Goal::Rows { events, .. } => events.iter().any(Event::is_sound_upsert),
            _ => person.refusals == 0 && !person.desired.is_leaver && !person.desired.is_empty(),
        };
        match person.case(&self.rules, access).course(records.len(), offers_values, person.refusals) {
            Course::Nothing => self.end_unowned_access(index, access).await,
            Course::Delete => {
                self.weigh(index, Fields::new(), Stance::Keep);
                let change = new_change(&self.round.people[index], Action::Delete, records.first());
                Ok(vec![Decided { change, as_leaver: false }])
            }
            Course::Write => self.resolve_and_compare(index, records.first(), access).await,
            Course::RejectCopies => Err(Error::reject("", describe_copies(records))),
            Course::Revoke => self.revoke(index, records, access).await,
        }
    }

    /// Weighs the feed's word against operators' edits of the person's record, and returns what it is to hold.
    pub(super) fn weigh(&mut self, index: usize, said: Fields, stance: Stance) -> Fields {
        let person = &mut self.round.people[index];
        let lifts = self.lifts.contains(&person.key) && !self.round.is_restrained && person.refusals == 0;
        person.said = said;
        let mut recorded = person.state.suspensions.clone();
        let lists = (&person.said, person.stored.as_ref().map(|stored| &stored.fields));
        for (holder, suspension) in self.view.lost_cards.among(self.rules.declared, &person.identity, lists) {
            // A card that was taken off a record may only have been handed in.
            if suspension.removed {
                person
                    .notice(Notice::new(WarningCode::CardReissued, format!("{} from {holder}", suspension.describe())));
            } else if !recorded.contains(suspension) {
                recorded.push(suspension.clone());
            }
        }
        let sides = Sides { recorded: &recorded, ..person.sides(&self.rules, person.stored.as_ref()) };
        person.weighed = sides.weigh(if lifts { Stance::Lift } else { stance });
        let notices = std::mem::take(&mut person.weighed.notices);
        notices.into_iter().for_each(|notice| person.notice(notice));
        person.weighed.wanted.clone()
    }

    async fn resolve_and_compare(
        &mut self,
        index: usize,
        stored: Option<&Stored>,
        access: Access,
    ) -> Result<Vec<Decided>> {
        self.check_look_alike(index)?;
        let person = &self.round.people[index];
        let wanted = person.case(&self.rules, access).wanted(stored)?;
        let mut candidate = Candidate { key: person.key.clone(), wanted, stored: stored.cloned(), notes: Vec::new() };
        self.target.resolve(&mut candidate).await?;

        let person = &mut self.round.people[index];
        person.stored = candidate.stored.as_ref().map(|before| remembered(before, person));
        if stored.is_none() {
            self.note_adoption(index).await?;
        }
        let mut said = candidate.wanted;
        said.extend(self.narrowing(index, &said, access).await?);
        if said == self.round.people[index].desired.fields {
            // The round then holds these values once.
            said = self.round.people[index].desired.fields.clone();
        }
        let wanted = self.weigh(index, said, self.rules.suspensions.into());

        let person = &mut self.round.people[index];
        let action = if candidate.stored.is_some() { Action::Update } else { Action::Create };
        let mut change = Change::new(person.key.clone(), person.identity.clone(), action, candidate.stored);
        change.adopts = action == Action::Update && (stored.is_none() || person.tries_to_mark(change.before.as_ref()));
        let case = person.case(&self.rules, access);
        change.set = change.before.as_ref().map_or_else(|| wanted.clone(), |before| case.differences(before, &wanted));
        let as_leaver = case.leaves() && case.disables_as_leaver(&change.set);
        if action == Action::Update && change.set.is_empty() && !change.adopts {
            return Ok(Vec::new());
        }
        (change.wanted, change.notes) = (wanted, candidate.notes);
        Ok(vec![Decided { change, as_leaver }])
    }

    fn check_look_alike(&mut self, index: usize) -> Result<()> {
        let (rejects, person) = (self.rejects_look_alikes(), &mut self.round.people[index]);
        let Some((key, record)) = person.look_alike.as_deref() else { return Ok(()) };
        let likeness = format!("this seems to be the person with the key {key}, who is record {record}");
        if rejects {
            let remedy = match self.run.previous_key(&person.key) {
                Some(previous) if previous == *key => {
                    "one of the keys is in use for someone else, so go by way of unused keys, in two runs"
                }
                _ => "if their key has changed, set `previous_key`; if it is someone else, use --allow-mass-change",
            };
            return Err(Error::reject(self.run.settings.key.value.clone(), format!("{likeness}; {remedy}")));
        }
        person.notice(Notice::new(WarningCode::LookAlike, likeness));
        Ok(())
    }
}

impl Person {
    pub(super) fn notice(&mut self, notice: Notice) {
        if !self.notices.contains(&notice) {
            self.notices.push(notice);
        }
    }

    /// Whether a write to this record is to mark it too. One that the target would not mark is written without.
    pub(super) fn tries_to_mark(&mut self, record: Option<&Stored>) -> bool {
        let Some(record) = record.filter(|record| record.identity != self.identity) else { return false };
        if self.marking == Marking::Refused {
            self.notice(Notice::new(WarningCode::MarkNotWritten, format!("record {}", record.id)));
            return false;
        }
        self.marking = Marking::Tried;
        true
    }
}

pub(super) fn new_change(person: &Person, action: Action, before: Option<&Stored>) -> Change {
    Change::new(person.key.clone(), person.identity.clone(), action, before.cloned())
}

/// The record with what was last written in place of what cannot be read.
pub(super) fn remembered(stored: &Stored, person: &Person) -> Stored {
    Stored { fields: fill_hidden(&stored.fields, person.state.written.as_ref()), ..stored.clone() }
}

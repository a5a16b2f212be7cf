//! From one person's rows and records to the changes that they need.

use rosterflow_core::plugin::{Action, Candidate, Change, Finding, Stored};
use rosterflow_core::stream::{Fault, Origin};
use rosterflow_core::{Error, ErrorKind, Result};

use super::read::describe_copies;
use super::{Goal, Person, Reconciler};
use crate::report::Skipped;
use crate::rules::access::Access;
use crate::rules::decision::{self, Course, Revocation};
use crate::rules::desired::DesiredState;
use crate::rules::diff::fill_hidden;
use crate::rules::event::{Event, blame};

/// A change, and whether it turns its person off as a leaver.
pub(super) struct Decided {
    pub change: Change,
    pub as_leaver: bool,
}

impl Reconciler {
    /// Works out a person's changes. What the target refuses is rejected, and what is left of the rows tried again.
    pub(super) async fn decide(&mut self, index: usize, records: &[Stored]) -> Result<Vec<Decided>> {
        let person = &mut self.round.people[index];
        person.stored = records.first().map(|stored| remembered(stored, person));
        if matches!(person.goal, Goal::Restore(_)) {
            return Ok(self.decide_restore(index, records).into_iter().collect());
        }
        let access = self.access();
        loop {
            self.form_desired(index, access);
            match self.changes_for(index, records, access).await {
                Err(error) if error.kind() == ErrorKind::Reject => self.refuse(index, error.into()),
                decided => return decided,
            }
        }
    }

    fn form_desired(&mut self, index: usize, access: Access) {
        let person = &mut self.round.people[index];
        let desired = match &mut person.goal {
            Goal::Rows { events, .. } => {
                let merged = decision::merge(&self.rules, access, events, &person.state);
                (person.version, person.filtered_out) = (merged.version, merged.filtered_out);
                merged.desired
            }
            Goal::Desired(desired) => desired.clone(),
            Goal::Restore(_) => DesiredState::default(),
        };
        (person.desired, person.resolved) = (decision::after_refusals(access, desired, person.refusals), None);
    }

    /// Rejects the row behind a refusal. If no valid row is left to blame, the refusal counts against the person, and
    /// [`decision::after_refusals`] then asks for less.
    pub(super) fn refuse(&mut self, index: usize, fault: Fault) {
        let person = &mut self.round.people[index];
        person.in_flight = None;
        let blamed = if let Goal::Rows { events, .. } = &mut person.goal { blame(events, &fault) } else { None };
        if blamed.is_none() {
            person.refusals = person.refusals.saturating_add(1);
        }
        let key = person.key.clone();
        let origin = match (blamed, &person.goal) {
            (Some(origin), _) => origin,
            (None, Goal::Restore(_)) => return self.report.skipped.push(Skipped { key, reason: fault.reason }),
            (None, _) if self.round.repairs => {
                return self
                    .report_finding(Finding::warning(format!("{key}: drift was not repaired: {}", fault.reason)));
            }
            (None, _) if person.refusals > 1 => {
                return self.report_finding(Finding::warning(format!("{key} may still have access: {}", fault.reason)));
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
            Goal::Rows { events, .. } => events.iter().any(Event::is_sound_upsert),
            _ => person.refusals == 0 && !person.desired.is_leaver && !person.desired.is_empty(),
        };
        let case = person.case(&self.rules, access);
        let revoke = |stored: &Stored| {
            let Revocation { wanted, set, as_leaver } = case.revocation(stored)?;
            Some(Decided {
                change: Change { wanted, set, ..new_change(person, Action::Update, Some(stored)) },
                as_leaver,
            })
        };
        match case.course(records.len(), offers_values, person.refusals) {
            Course::Nothing => Ok(Vec::new()),
            Course::Delete => {
                Ok(vec![Decided { change: new_change(person, Action::Delete, records.first()), as_leaver: false }])
            }
            Course::Write => self.resolve_and_compare(index, records.first(), access).await,
            Course::RejectCopies => Err(Error::reject("", describe_copies(records))),
            Course::Revoke => Ok(records.iter().filter_map(revoke).collect()),
        }
    }

    async fn resolve_and_compare(
        &mut self,
        index: usize,
        stored: Option<&Stored>,
        access: Access,
    ) -> Result<Vec<Decided>> {
        let person = &self.round.people[index];
        let wanted = person.case(&self.rules, access).wanted(stored)?;
        let mut candidate = Candidate { key: person.key.clone(), wanted, stored: stored.cloned(), notes: Vec::new() };
        self.target.resolve(&mut candidate).await?;

        let person = &mut self.round.people[index];
        if candidate.wanted == person.desired.fields {
            // The round then holds these values once.
            candidate.wanted = person.desired.fields.clone();
        }
        person.resolved = Some(candidate.wanted.clone());
        let case = person.case(&self.rules, access);
        let action = if candidate.stored.is_some() { Action::Update } else { Action::Create };
        let mut change = Change::new(person.key.clone(), person.identity.clone(), action, candidate.stored);
        change.adopts = stored.is_none() && action == Action::Update;
        change.set = match &change.before {
            Some(before) => case.differences(before, &candidate.wanted),
            None => candidate.wanted.clone(),
        };
        let as_leaver = case.leaves() && access.disabled_field().is_some_and(|name| change.set.contains_key(name));
        if action == Action::Update && change.set.is_empty() && !change.adopts {
            person.stored = change.before.as_ref().map(|before| remembered(before, person));
            return Ok(Vec::new());
        }
        (change.wanted, change.notes) = (candidate.wanted, candidate.notes);
        Ok(vec![Decided { change, as_leaver }])
    }
}

pub(super) fn new_change(person: &Person, action: Action, before: Option<&Stored>) -> Change {
    Change::new(person.key.clone(), person.identity.clone(), action, before.cloned())
}

/// The record without its image, and with what was last written in place of what cannot be read.
pub(super) fn remembered(stored: &Stored, person: &Person) -> Stored {
    Stored { fields: fill_hidden(&stored.fields, person.state.written.as_ref()), ..stored.clone() }
}

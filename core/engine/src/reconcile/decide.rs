//! From one person's rows and records to the changes that they need.

use rosterflow_core::plugin::{Action, Candidate, Change, Finding, Leavers, Stored};
use rosterflow_core::stream::{Fault, Origin};
use rosterflow_core::{Error, ErrorKind, Fields, Result, Value};

use super::read::describe_copies;
use super::{Goal, Person, Reconciler, Rules};
use crate::report::Skipped;
use crate::rules::access::Access;
use crate::rules::desired::DesiredState;
use crate::rules::diff::fill_hidden;
use crate::rules::event::{Event, Membership, blame, mute_outdated, readmit};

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
        loop {
            self.form_desired(index);
            match self.changes_for_desired(index, records).await {
                Err(error) if error.kind() == ErrorKind::Reject => self.refuse(index, error.into()),
                decided => return decided,
            }
        }
    }

    fn form_desired(&mut self, index: usize) {
        let access = self.access();
        let person = &mut self.round.people[index];
        let desired = match &mut person.goal {
            Goal::Rows { events, .. } => {
                person.version = mute_outdated(events, person.state.version.as_ref());
                if !self.rules.maps_status() {
                    let at = match (person.state.disabled_as_leaver, person.state.filtered_out) {
                        (false, _) => Membership::Here,
                        (true, true) => Membership::FilteredOut,
                        (true, false) => Membership::Left,
                    };
                    person.filtered_out = Some(readmit(events, at) == Membership::FilteredOut);
                }
                DesiredState::of(events, access)
            }
            Goal::Desired(desired) => desired.clone(),
            Goal::Restore(_) => DesiredState::default(),
        };
        let ends_access = desired.is_leaver || !access.revocation(&desired.fields).is_empty();
        person.desired = match (person.refusals, access.disabled_field()) {
            (0, _) => desired,
            // The target would not take an end date, say, so the person is plainly turned off.
            (1, Some(switch)) if ends_access && !desired.is_leaver => {
                DesiredState { fields: Fields::from([(switch.into(), true.into())]), ..DesiredState::default() }
            }
            (1, _) if ends_access => DesiredState::leave(),
            _ => DesiredState::default(),
        };
    }

    /// Rejects the row behind a refusal. With no such row left, the next wish asks for less.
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

    async fn changes_for_desired(&mut self, index: usize, records: &[Stored]) -> Result<Vec<Decided>> {
        let person = &self.round.people[index];
        let rules = &self.rules;
        let leaves = person.desired.is_leaver && rules.leavers != Leavers::Keep;
        let offers_values = match &person.goal {
            Goal::Rows { events, .. } => events.iter().any(Event::is_sound_upsert),
            _ => person.refusals == 0 && !person.desired.is_leaver && !person.desired.is_empty(),
        };
        let deletes =
            leaves && rules.leavers == Leavers::Delete && !rules.abilities.cannot_delete && person.refusals == 0;
        match records {
            [] if leaves || !offers_values => Ok(Vec::new()),
            [stored] if deletes => {
                Ok(vec![Decided { change: new_change(person, Action::Delete, Some(stored)), as_leaver: false }])
            }
            [] | [_] if offers_values => self.resolve_and_compare(index, records.first(), leaves).await,
            _ if offers_values => Err(Error::reject("", describe_copies(records))),
            _ => Ok(records.iter().filter_map(|stored| revoke(rules, person, stored, leaves)).collect()),
        }
    }

    async fn resolve_and_compare(
        &mut self,
        index: usize,
        stored: Option<&Stored>,
        leaves: bool,
    ) -> Result<Vec<Decided>> {
        let person = &self.round.people[index];
        let mut wanted = person.desired.fields.clone();
        if stored.is_none() {
            check_can_create(&self.rules, person)?;
        }
        if let Some(switch) = self.access().disabled_field() {
            if leaves {
                wanted.insert(switch.into(), true.into());
            } else if person.desired.reinstates && person.state.disabled_as_leaver && stored.is_some() {
                wanted.get_or_insert(switch, false.into());
            } else if let Some(stored) = stored.filter(|_| person.state.disabled_as_leaver) {
                check_stays_off(self.access(), switch, stored, &wanted)?;
            }
        }
        let mut candidate = Candidate { key: person.key.clone(), wanted, stored: stored.cloned(), notes: Vec::new() };
        self.target.resolve(&mut candidate).await?;

        let person = &mut self.round.people[index];
        if candidate.wanted == person.desired.fields {
            // The round then holds these values once.
            candidate.wanted = person.desired.fields.clone();
        }
        let action = if candidate.stored.is_some() { Action::Update } else { Action::Create };
        let mut change = Change::new(person.key.clone(), person.identity.clone(), action, candidate.stored);
        change.adopts = stored.is_none() && action == Action::Update;
        change.set = match &change.before {
            Some(before) => differences(&self.rules, person, before, &candidate.wanted),
            None => candidate.wanted.clone(),
        };
        if action == Action::Update && change.set.is_empty() && !change.adopts {
            person.stored = change.before.as_ref().map(|before| remembered(before, person));
            return Ok(Vec::new());
        }
        (change.wanted, change.notes) = (candidate.wanted, candidate.notes);
        let as_leaver = leaves && self.access().disabled_field().is_some_and(|switch| change.set.contains_key(switch));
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

fn differences(rules: &Rules, person: &Person, stored: &Stored, wanted: &Fields) -> Fields {
    // After a write in doubt, what is remembered proves nothing.
    let written = person.state.written.as_ref().filter(|_| !person.state.in_doubt);
    rules.salt.differences(&fill_hidden(&stored.fields, written), wanted)
}

/// The change that only takes access away, if the record still has it.
fn revoke(rules: &Rules, person: &Person, stored: &Stored, leaves: bool) -> Option<Decided> {
    let access = rules.access();
    let mut wanted = access.revocation(&person.desired.fields);
    let switch = access.disabled_field();
    if let Some(switch) = switch.filter(|_| leaves) {
        wanted.insert(switch.into(), Value::Boolean(true));
    }
    let mut change = new_change(person, Action::Update, Some(stored));
    change.set = differences(rules, person, stored, &wanted);
    let as_leaver =
        switch.is_some_and(|switch| change.set.contains_key(switch) && (leaves || !rules.is_mapped(switch)));
    change.wanted = wanted;
    (!change.set.is_empty()).then_some(Decided { change, as_leaver })
}

/// An event that cannot say whether a leaver passes the filters must not turn them on.
fn check_stays_off(access: Access, switch: &str, stored: &Stored, wanted: &Fields) -> Result<()> {
    if access.is_switched_on(wanted) && !access.is_switched_on(&stored.fields) {
        let reason =
            "this person has left, and the event leaves out a column that a filter needs; send the whole record";
        return Err(Error::reject(switch, reason));
    }
    Ok(())
}

/// A partial event must not admit someone whom the whole row might have kept out.
fn check_can_create(rules: &Rules, person: &Person) -> Result<()> {
    let unknown = "the target does not hold this person, and the event leaves out";
    let remedy = "send the whole record";
    if !person.desired.may_create {
        return Err(Error::reject("", format!("{unknown} a column that a filter needs; {remedy}")));
    }
    let decides_access = |field: &&rosterflow_core::Field| {
        let is_switch = matches!(field.role, rosterflow_core::Role::Disabled | rosterflow_core::Role::Blocked);
        rules.is_mapped(field.name) && (is_switch || (field.required && !field.secret))
    };
    if let Some(field) =
        rules.declared.iter().filter(decides_access).find(|field| !person.desired.fields.contains_key(field.name))
    {
        return Err(Error::reject(field.name, format!("{unknown} what `{}` needs; {remedy}", field.name)));
    }
    if !person.desired.reinstates && person.state.wanted.as_ref().is_some_and(|earlier| earlier.is_leaver) {
        return Err(Error::reject(
            "",
            format!("this person has left, and a partial event does not bring them back; {remedy}"),
        ));
    }
    Ok(())
}

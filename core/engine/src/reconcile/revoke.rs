//! Taking access away where the rest of a row cannot be written: for a leaver, a rejected row or a stopped run.

use rosterflow_core::plugin::{Action, Candidate, Change, Stored};
use rosterflow_core::{ErrorKind, Field, Fields, Result, Role, Value};

use super::Reconciler;
use super::decide::{Decided, new_change};
use crate::report::WarningCode;
use crate::rules::access::Access;
use crate::rules::entries::holds_credentials;
use crate::rules::event::rejected_fields;
use crate::rules::hand_edits::Stance;
use crate::rules::version::Hazard;
use crate::warning::Notice;

impl Reconciler {
    /// The writes that take from each of a person's records what the feed no longer gives them.
    pub(super) async fn revoke(&mut self, index: usize, records: &[Stored], access: Access) -> Result<Vec<Decided>> {
        let ending = self.round.people[index].case(&self.rules, access).ending();
        let narrowed = if ending.is_empty() { self.narrowing(index, &ending, access).await? } else { ending.clone() };
        let of_first = self.weigh(index, narrowed, Stance::Keep);

        let (person, mut decided) = (&mut self.round.people[index], Vec::new());
        for (place, stored) in records.iter().enumerate() {
            let adopts = records.len() == 1 && !self.round.is_restrained && person.tries_to_mark(Some(stored));
            let (case, wanted) = (person.case(&self.rules, access), if place == 0 { &of_first } else { &ending });
            let set = case.differences(stored, wanted);
            if adopts || !set.is_empty() {
                let (as_leaver, wanted) = (case.disables_as_leaver(&set), wanted.clone());
                let change = Change { wanted, set, adopts, ..new_change(person, Action::Update, Some(stored)) };
                decided.push(Decided { change, as_leaver });
            }
        }
        Ok(decided)
    }

    /// For someone with no record whose row cannot be written: ends the access of a record that it would have adopted.
    pub(super) async fn end_unowned_access(&mut self, index: usize, access: Access) -> Result<Vec<Decided>> {
        self.weigh(index, Fields::new(), Stance::Keep);
        let person = &self.round.people[index];
        let (ending, wanted) = (access.revocation(&person.desired.fields), person.given());
        if ending.is_empty() || wanted.is_empty() || person.look_alike.is_some() {
            return Ok(Vec::new());
        }
        let mut candidate = Candidate { key: person.key.clone(), wanted, stored: None, notes: Vec::new() };
        self.try_resolve(&mut candidate).await?;
        let Some(record) = candidate.stored.filter(|record| access.revocation(&record.fields).is_empty()) else {
            return Ok(Vec::new());
        };
        let person = &mut self.round.people[index];
        let mut change = new_change(person, Action::Update, Some(&record));
        change.adopts = person.tries_to_mark(Some(&record));
        (change.set, change.wanted, change.notes) = (ending.clone(), ending.clone(), candidate.notes);
        person.said = ending;
        Ok(vec![Decided { as_leaver: person.case(&self.rules, access).disables_as_leaver(&change.set), change }])
    }

    /// What the person's rejected rows take away from their record, or from what their valid rows `said`.
    pub(super) async fn narrowing(&mut self, index: usize, said: &Fields, access: Access) -> Result<Fields> {
        let (given, refused) = rejected_fields(self.round.people[index].events());
        let is_someone_elses = self.round.people[index].look_alike.is_some();
        if given.is_empty() || self.round.is_restrained || is_someone_elses {
            return Ok(Fields::new());
        }
        let refused = refused.map(str::to_owned);
        let given = self.resolve_limits(index, &given).await?;

        let person = &mut self.round.people[index];
        let (sides, declared) = (person.sides(&self.rules, person.stored.as_ref()), self.rules.declared);
        let held = declared.iter().filter_map(|field| {
            let value = said.get(field.name).cloned();
            Some((field.name.into(), value.or_else(|| Some(sides.feeds_share(field, given.get(field.name)?)))?))
        });
        let held: Fields = held.collect();
        let all = access.narrowed(&held, &given, &|field| refused.as_deref() == Some(field));
        let mut narrowed = all.clone();
        if person.refusals > 0 {
            narrowed = Fields::new();
        } else if !self.run.safeguards.version.acts_on(Hazard::NarrowingReject) {
            let is_plain_end = |field: &Field| field.role == Role::Expiry || holds_credentials(field);
            narrowed = access.narrowed(&held, &given, &|_| true);
            narrowed.retain(|name, _| declared.iter().any(|field| field.name == name && is_plain_end(field)));
        }
        for (name, _) in all.iter().filter(|(name, value)| narrowed.get(name) != Some(value)) {
            person.notice(Notice::new(WarningCode::AccessNotRemoved, format!("their rejected row narrows `{name}`")));
        }
        // Otherwise a stream's repairs would give it back.
        person.desired.fields.extend(narrowed.clone());
        Ok(narrowed)
    }

    /// Those of a rejected row's fields that could narrow access, in the target's own form. Each stands or falls alone.
    async fn resolve_limits(&mut self, index: usize, given: &Fields) -> Result<Fields> {
        let Some(stored) = self.round.people[index].stored.clone() else { return Ok(Fields::new()) };
        let mut limits = Fields::new();
        for field in self.rules.declared {
            let can_narrow = |value: &&Value| match field.role {
                Role::Start | Role::Expiry | Role::Grants => true,
                role => role == Role::Pin && value.is_blank(),
            };
            let Some(value) = given.get(field.name).filter(can_narrow) else { continue };
            let (key, wanted) = (self.round.people[index].key.clone(), [(field.name.into(), value.clone())].into());
            let mut candidate = Candidate { key, wanted, stored: Some(stored.clone()), notes: Vec::new() };
            if stored.fields[field.name].satisfies(value) || self.try_resolve(&mut candidate).await? {
                limits.extend(candidate.wanted.remove(field.name).map(|value| (field.name.into(), value)));
            }
        }
        Ok(limits)
    }

    /// Returns whether the target accepts the candidate. Their row has been rejected already, so a refusal is no news.
    async fn try_resolve(&mut self, candidate: &mut Candidate) -> Result<bool> {
        match self.target.resolve(candidate).await {
            Err(error) if error.kind() == ErrorKind::Reject => Ok(false),
            resolved => resolved.map(|()| true),
        }
    }
}

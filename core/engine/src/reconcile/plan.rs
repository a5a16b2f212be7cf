//! Planning a round: deciding for each person, and having the target review the whole.

use std::collections::{BTreeMap, HashMap};

use rosterflow_core::plugin::{Action, Change};
use rosterflow_core::{Error, Result};

use super::columns::Elsewhere;
use super::decide::Decided;
use super::fingerprint::fingerprint;
use super::read::{Records, recall_into};
use super::round::Step;
use super::state_builder::StateBuilder;
use super::{Goal, Person, Reconciler, listing};
use crate::report::Kind;
use crate::rules::absence::Absence;
use crate::rules::desired::DesiredState;
use crate::rules::diff::fill_hidden;
use crate::rules::hand_edits::Weighed;
use crate::run::interrupted;
use crate::store::runs::RunKind;

/// Changes beside the person whom each is for, and whether it turns them off as a leaver.
#[derive(Default)]
struct Draft {
    changes: Vec<Change>,
    owners: Vec<(usize, bool)>,
}

impl Draft {
    fn add(&mut self, person: usize, decided: Vec<Decided>) {
        for Decided { change, as_leaver } in decided {
            self.changes.push(change);
            self.owners.push((person, as_leaver));
        }
    }

    /// Drops the updates from which the review has taken every field, so that their people count as unchanged.
    fn drop_emptied(&mut self) {
        let is_needed = |change: &Change| {
            change.action != Action::Update || !change.set.is_empty() || change.adopts || change.restore.is_some()
        };
        let mut changes = self.changes.iter();
        self.owners.retain(|_| changes.next().is_some_and(is_needed));
        self.changes.retain(is_needed);
    }
}

impl Reconciler {
    /// Reads the target and plans for everyone who is still pending.
    pub(super) async fn plan(&mut self) -> Result<()> {
        self.run.observer().planning(&self.id.lane);
        let mut found = self.read().await?;
        if !self.run.is_audit && !self.run.options.fingerprint {
            // Each person has their own by now.
            found.states = HashMap::new();
        }
        let records = &found.records;
        let mut pending: Vec<usize> = self.round.pending().collect();
        pending.sort_by_key(|&index| self.round.people[index].rank());
        let mut draft = Draft::default();
        // Growing so large a list would leave dead copies of it behind, whereas room that is never used costs nothing.
        draft.changes.reserve(pending.len());
        for index in pending {
            if self.run.is_stopping() {
                return Err(interrupted());
            }
            draft.add(index, self.decide_from(index, records).await?);
        }
        self.review(&mut draft, records).await?;
        self.number_newcomers(&mut draft);
        self.check_whole_feed()?;
        self.watch_strangers(draft.changes.iter().zip(draft.owners.iter().map(|(person, _)| *person)));
        self.adopt_plan(draft);
        if self.run.options.fingerprint && self.round.fingerprint.is_none() {
            self.round.fingerprint = Some(fingerprint(&self.address, &found, &self.round.changes));
        }
        self.round.found = self.run.is_audit.then_some(found);
        Ok(())
    }

    async fn decide_from(&mut self, index: usize, records: &Records) -> Result<Vec<Decided>> {
        let own = records.get(&self.round.people[index].identity);
        self.decide(index, own.map_or(&[], Vec::as_slice)).await
    }

    /// Has the target review the changes until it refuses none. Each refusal makes its person ask for less.
    async fn review(&mut self, draft: &mut Draft, records: &Records) -> Result<()> {
        loop {
            // The target may edit the changes, and each review must start from what the feed wants.
            let mut reviewed = draft.changes.clone();
            let review = self.target.review(&mut reviewed).await?;
            let refused =
                review.refused.into_iter().filter_map(|(change, fault)| Some((draft.owners.get(change)?.0, fault)));
            let mut refused: BTreeMap<usize, _> = refused.rev().collect();
            if refused.is_empty() {
                draft.changes = reviewed;
                draft.drop_emptied();
                return self.add_further(draft, review.further).await;
            }
            let earlier = std::mem::take(draft);
            let mut redone = None;
            for (change, (person, as_leaver)) in earlier.changes.into_iter().zip(earlier.owners) {
                if let Some(fault) = refused.remove(&person) {
                    self.refuse(person, fault);
                    draft.add(person, self.decide_from(person, records).await?);
                    redone = Some(person);
                } else if redone != Some(person) {
                    draft.add(person, vec![Decided { change, as_leaver }]);
                }
            }
        }
    }

    /// Adds the writes that the target itself asks for. Their people may still be in columns, or not in the feed.
    async fn add_further(&mut self, draft: &mut Draft, further: Vec<Change>) -> Result<()> {
        if further.is_empty() {
            return Ok(());
        }
        self.enlist(further.iter().map(|change| change.identity.as_str()), Elsewhere::CountedThere)?;
        let states = &self.load_states(further.iter().map(|change| change.identity.clone()).collect()).await?;
        let people = &mut self.round.people;
        let known: HashMap<String, usize> = people.iter().map(|person| person.identity.clone()).zip(0..).collect();
        for mut change in further {
            let index = known.get(&change.identity).copied().unwrap_or_else(|| {
                let key = states.get(&change.identity).map_or(&change.key, |state| &state.key);
                people.push(Person::new(key.clone(), change.identity.clone(), Goal::Desired(DesiredState::default())));
                people.len() - 1
            });
            if people[index].progress != super::round::Progress::Pending || people[index].stored.is_none() {
                recall_into(&mut people[index], states, change.before.as_ref(), self.rules.declared);
                let person = &mut people[index];
                person.weighed = Weighed::unchanged(person.sides(&self.rules, change.before.as_ref()).suspensions());
            }
            people[index].progress = super::round::Progress::Pending;
            change.key.clone_from(&people[index].key);
            draft.add(index, vec![Decided { change, as_leaver: false }]);
        }
        Ok(())
    }

    /// Gives the newcomers their record IDs, in turn with the other creates.
    fn number_newcomers(&mut self, draft: &mut Draft) {
        if let Some((share, columnar)) = self.round.share.as_mut().zip(self.target.columnar()) {
            let ranks = draft.owners.iter().map(|(person, _)| self.round.people[*person].rank());
            share.number_newcomers(columnar, &mut draft.changes, ranks);
        }
    }

    fn check_whole_feed(&self) -> Result<()> {
        let has_rejects = || {
            let is_refused =
                |person: &Person| person.refusals > 0 || person.events().iter().any(|event| event.rejected);
            self.round.unseen.rejected > 0 || self.round.people.iter().any(is_refused)
        };
        let applies = self.rules.abilities.needs_whole_feed && self.run.kind != RunKind::Undo;
        if applies && (!matches!(self.round.absence, Absence::Leaver) || has_rejects()) {
            return Err(Error::stop(
                "this sink replaces everyone at once, so it needs a complete snapshot with no rejected row; nothing was \
                 written: correct the feed and run again",
            ));
        }
        Ok(())
    }

    /// Makes the draft the round's plan, with what takes access away first.
    fn adopt_plan(&mut self, draft: Draft) {
        let access = self.access();
        let (mut changes, mut steps) = (draft.changes, Vec::with_capacity(draft.owners.len()));
        for (change, (person, as_leaver)) in changes.iter_mut().zip(draft.owners) {
            let written = self.round.people[person].state.written.as_ref();
            let known = change.before.as_ref().map(|before| fill_hidden(&before.fields, written));
            let mut effect = access.effect(known.as_ref(), (change.action != Action::Delete).then_some(&change.set));
            if change.adopts && self.round.people[person].heir_to.is_none() {
                effect.changes.clear();
            }
            change.urgent |= effect.removes;
            let kind = match change.action {
                Action::Create => Kind::Create,
                Action::Delete => Kind::Delete,
                Action::Update if effect.turns_off || as_leaver => Kind::Disable,
                Action::Update => Kind::Update,
            };
            steps.push(Step { person, known, as_leaver, effect, kind });
        }
        if !changes.is_sorted_by_key(|change| !change.urgent) {
            let (urgent, others): (Vec<_>, Vec<_>) =
                changes.into_iter().zip(steps).partition(|(change, _)| change.urgent);
            (changes, steps) = urgent.into_iter().chain(others).unzip();
        }

        let (mut has_change, mut highlights) = (vec![false; self.round.people.len()], listing::Highlights::default());
        for (change, step) in changes.iter().zip(&steps) {
            let person = &mut self.round.people[step.person];
            let is_first = !std::mem::replace(&mut has_change[step.person], true);
            // After a write in doubt, the report keeps what was first meant.
            let is_notable = step.effect.loses.is_some() || step.effect.enables;
            let is_highlight = is_notable && highlights.next_for(step.effect.enables);
            if (self.run.options.list_changes || is_highlight) && person.in_flight.is_none() {
                person.listing.truncate(if is_first { 0 } else { usize::MAX });
                let mut listed = listing::describe(change, step, &*self.target);
                if matches!(&person.goal, Goal::Desired(desired) if desired.is_leaver) && !self.round.repairs {
                    listed.notes.push("missing from the feed".into());
                }
                person.listing.push(listed);
            }
        }
        let builder = StateBuilder { rules: &self.rules, access, run: &self.run };
        let quiet = self.round.pending().filter(|&index| !has_change[index]);
        self.round.quiet = quiet.map(|index| builder.settle_quietly(index, &self.round.people[index])).collect();
        (self.round.changes, self.round.steps) = (changes, steps);
    }
}

//! What goes into the state store about one person: their state, their journal entry and its outcome.

use rosterflow_core::Fields;
use rosterflow_core::plugin::{Action, Attempt, Change, Feed, Stored};

use super::round::{Progress, Settlement, Step};
use super::{Goal, Person};
use crate::rules::access::Access;
use crate::rules::diff::{fill_hidden, hash};
use crate::rules::hand_edits::Sides;
use crate::rules::state::{Authorship, PersonState, Settled};
use crate::rules::target::TargetRules;
use crate::run::{Run, now};
use crate::store::journal::{Alarm, Entry, Outcome};

#[derive(Clone, Copy)]
pub(super) struct StateBuilder<'a> {
    pub rules: &'a TargetRules,
    pub access: Access,
    pub run: &'a Run,
}

impl StateBuilder<'_> {
    /// Settles a person who needs no write, which also confirms one that was in doubt.
    pub fn settle_quietly(self, index: usize, person: &Person) -> Settlement {
        let is_confirmed = person.in_flight.is_some() || !person.desired.is_empty();
        let mut state = self.state(person, person.stored.as_ref(), None);
        state.in_doubt = person.state.in_doubt && !is_confirmed;
        // A create that is in doubt keeps its claim until a row settles it.
        state.has_no_record &= !state.in_doubt;
        if state.in_doubt {
            state.sent.clone_from(&person.state.sent);
        }
        let retires = retired(person);
        Settlement {
            person: index,
            progress: person.in_flight.map_or(Progress::Unchanged, |(kind, _)| Progress::Changed(kind)),
            state: (state != person.state || retires.is_some()).then_some(state),
            retires,
            outcome: person.in_flight.map(|(_, place)| (place, self.outcome(person.stored.as_ref()))),
        }
    }

    pub fn outcome(self, after: Option<&Stored>) -> Outcome {
        match after {
            None => Outcome::Deleted,
            Some(Stored { id, image, .. }) if !image.is_empty() => {
                Outcome::Image { id: id.clone(), hash: hash(&[image]) }
            }
            Some(Stored { id, fields, .. }) => {
                Outcome::Fields { id: id.clone(), fields: self.rules.salt.conceal_all(fields) }
            }
        }
    }

    /// What to remember once the target holds `record`, by `write` or already.
    pub fn state(self, person: &Person, record: Option<&Stored>, write: Option<(&Change, &Step)>) -> PersonState {
        let as_leaver = match &person.goal {
            _ if write.is_some_and(|(_, step)| step.as_leaver) => Some(true),
            Goal::Restore(undoing) if write.is_some() || person.in_flight.is_some() => Some(undoing.had_left),
            _ => None,
        };
        let write = write.map(|(change, _)| change);
        // A record that keeps an earlier mark is still theirs, and one that an undo has given back is not.
        let is_theirs = |record: &&Stored| match &person.goal {
            Goal::Restore(_) => record.identity == person.identity,
            _ => !record.identity.is_empty() || person.heir_to.is_some(),
        };
        let owned = record.filter(is_theirs).map(|record| Stored {
            identity: person.identity.clone(),
            id: record.id.clone(),
            fields: record.fields.clone(),
            image: String::new(),
        });
        let settled = Settled { record: owned.as_ref(), write, as_leaver, filtered_out: person.filtered_out };
        let mut state = person.case(self.rules, self.access).state_after(settled);
        let Authorship { last, suspensions } =
            self.authorship(person, owned.as_ref().map(|owned| &owned.fields), write);
        (state.last_written, state.suspensions, state.watch) = (last, suspensions, person.watch.clone());
        state.kept_off_at = self.kept_off_at(person, &state, owned.as_ref().filter(|_| write.is_none()));
        state.key.clone_from(&person.key);
        state.version = person.version.clone().or(state.version);
        match (self.run.policy.repairs_drift, &person.goal) {
            (true, Goal::Rows { .. }) if !person.desired.is_empty() => {
                state.wanted = Some(person.state.wanted_with(&person.desired))
            }
            // Otherwise a stream's repairs would put back what a load or an undo has changed.
            (false, _) if write.is_some() => state.wanted = None,
            _ => {}
        }
        state
    }

    /// The state while a write is under way. After a crash it tells that write from an operator's.
    pub fn claim(self, person: &Person, change: &Change, step: &Step, id: Option<String>) -> PersonState {
        let after = (change.action != Action::Delete).then(|| change.fields_after());
        PersonState {
            key: person.key.clone(),
            last_written: person.last.clone(),
            sent: self.authorship(person, after.as_ref(), Some(change)).last,
            suspensions: person.weighed.found.clone(),
            watch: person.watch.clone(),
            ..person.state.claim(id, step.as_leaver, person.filtered_out)
        }
    }

    /// What is known of who wrote what, once the person's record holds these fields.
    fn authorship(self, person: &Person, record: Option<&Fields>, write: Option<&Change>) -> Authorship {
        let set = write.map(|change| change.set.clone()).unwrap_or_default();
        let Goal::Restore(undoing) = &person.goal else {
            let (is_new, nothing) = (write.is_some_and(|change| change.action == Action::Create), Default::default());
            let (last, recorded) = (if is_new { &nothing } else { &person.last }, &person.weighed.remaining);
            let sides = Sides { last, recorded, stored: record, ..person.sides(self.rules, None) };
            return Authorship { last: sides.last_written(&set), suspensions: recorded.clone() };
        };
        let is_restored = write.is_some() || person.in_flight.is_some();
        let mut now = Authorship { last: person.last.clone(), suspensions: person.state.suspensions.clone() };
        now.last.note(self.rules.declared, |name| set.get(name));
        let mut authorship = undoing.authorship.clone().filter(|_| is_restored).unwrap_or(now);
        if record.is_none() {
            authorship.last = Default::default();
        }
        authorship
    }

    /// When the feed last gave a new reason for someone to be off who needed no write for that.
    fn kept_off_at(self, person: &Person, state: &PersonState, unwritten: Option<&Stored>) -> Option<i64> {
        unwritten.filter(|record| !self.access.revocation(&record.fields).is_empty())?;
        let is_out = person.desired.is_leaver || !self.access.revocation(&person.said).is_empty();
        let is_event = self.run.settings.feed == Feed::Changes && !person.events().is_empty();
        let is_new =
            is_event || !self.run.overrides.is_for_everyone() || state.membership() != person.state.membership();
        if is_out && is_new && person.in_flight.is_none() { Some(now()) } else { person.state.kept_off_at }
    }

    pub fn entry(self, person: &Person, change: &Change, step: &Step, attempt: Attempt) -> Entry {
        let before = attempt.before.map(|stored| {
            let fields = fill_hidden(&stored.fields, person.state.written.as_ref());
            Stored {
                fields: if stored.image.is_empty() { self.rules.salt.conceal_all(&fields) } else { fields },
                ..stored
            }
        });
        Entry {
            key: person.key.clone(),
            identity: person.identity.clone(),
            id: attempt.id,
            action: change.action,
            kind: step.kind,
            origin: person.events().last().map(|event| event.origin.to_string()),
            before,
            set: self.rules.salt.conceal_all(&change.set),
            had_left: person.state.disabled_as_leaver,
            authorship: change
                .before
                .is_some()
                .then(|| Authorship { last: person.last.clone(), suspensions: person.weighed.found.clone() }),
        }
    }

    pub fn alarm(self, step: &Step) -> Alarm {
        match &step.effect {
            // What an operator has let through must not stop the stream again.
            _ if !self.run.policy.guard_has_window || self.run.options.allow_mass_change => Alarm::None,
            effect if effect.loses.is_some() && !effect.changes.is_empty() => Alarm::LosingAndChanging,
            effect if effect.loses.is_some() => Alarm::Losing,
            effect if effect.enables => Alarm::Enabling,
            effect if !effect.changes.is_empty() => Alarm::Changing,
            _ => Alarm::None,
        }
    }
}

/// The identity that a person has had until now, if it is another.
pub(super) fn retired(person: &Person) -> Option<String> {
    person.heir_to.as_ref().map(|old| old.identity.clone()).filter(|old| *old != person.identity)
}

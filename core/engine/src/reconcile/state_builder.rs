//! What goes into the state store about one person: their state, their journal entry and its outcome.

use rosterflow_core::plugin::{Attempt, Change, Stored};

use super::round::{Progress, Settlement, Step};
use super::{Goal, Person};
use crate::rules::access::Access;
use crate::rules::diff::{fill_hidden, hash};
use crate::rules::state::{PersonState, Settled};
use crate::rules::target::TargetRules;
use crate::run::Run;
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
        Settlement {
            person: index,
            progress: person.in_flight.map_or(Progress::Unchanged, |(kind, _)| Progress::Changed(kind)),
            state: (state != person.state).then_some(state),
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
        let (write, asked) = (write.map(|(change, _)| change), person.resolved.as_ref());
        let settled = Settled { record, write, asked, as_leaver, filtered_out: person.filtered_out };
        let mut state = person.case(self.rules, self.access).state_after(settled);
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
        }
    }

    pub fn alarm(self, step: &Step) -> Alarm {
        match &step.effect {
            // What an operator has let through must not stop the stream again.
            _ if !self.run.policy.guard_has_window || self.run.options.allow_mass_change => Alarm::None,
            effect if effect.loses.is_some() => Alarm::Losing,
            effect if effect.enables => Alarm::Enabling,
            _ => Alarm::None,
        }
    }
}

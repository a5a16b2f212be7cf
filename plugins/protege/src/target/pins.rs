//! PINs that a bulk read masks, or hides as empty: what can be learnt of them through the other calls.

use std::collections::HashMap;

use rosterflow_core::plugin::Candidate;
use rosterflow_core::{Result, Value};

use super::{Controller, View};
use crate::client::{Duplicate, unless_refused};
use crate::fields::{PIN, Slot};
use crate::table::{MASK, User, tags};

/// The most calls that one round spends on finding out who holds a PIN. Past that, the PIN counts as a stranger's.
const MOST_PROBES: usize = 2000;

/// What one round has found out.
#[derive(Default)]
pub(super) struct HiddenPins {
    /// Whether a user has a PIN, by the text read.
    exists: HashMap<u32, bool>,
    /// The PINs that the duplicate check has shown these users to have.
    proven: HashMap<u32, String>,
    holders: HashMap<String, Holder>,
    probes: usize,
}

/// Who has a PIN.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Holder {
    Nobody,
    User(u32),
    Someone,
}

impl View<'_> {
    /// A user with what is known of their PIN filled in: the PIN itself if it was proven, or else the mask.
    pub(super) fn revealed(&self, user: &User) -> User {
        let pins = self.pins;
        let masked = || pins.exists.get(&user.id()).is_some_and(|exists| *exists).then_some(MASK);
        match pins.proven.get(&user.id()).map(String::as_str).or_else(masked) {
            Some(pin) if self.index.may_hide_pin(user.id()) => user.with_texts(&[(tags::PIN, pin)]),
            _ => user.clone(),
        }
    }
}

impl Controller {
    /// Finds out whether an empty PIN is a hidden one, unless this round knows already.
    pub(super) async fn ask_about_pin(&mut self, id: u32) -> Result<()> {
        let pins = &self.round.pins;
        let is_known = self.index.shows_pins() || pins.exists.contains_key(&id) || pins.proven.contains_key(&id);
        if !is_known && self.index.get(id).is_some() {
            let exists = self.client.has_pin(id).await?;
            self.round.pins.exists.insert(id, exists);
        }
        Ok(())
    }

    /// An operator may have set a PIN since the plan was made, which no bulk read would show.
    pub(super) fn forget_missing_pins(&mut self) {
        self.round.pins.exists.retain(|_, exists| *exists);
    }

    /// Tells the planner whether a PIN that cannot be read is the feed's. Where that stays open, the planner
    /// compares with the PIN that it last wrote.
    pub(super) async fn compare_hidden_pin(&mut self, candidate: &mut Candidate) -> Result<()> {
        let (Some(wanted), Some(stored)) = (candidate.wanted.get(PIN), &mut candidate.stored) else { return Ok(()) };
        let hidden =
            stored.id.parse().ok().and_then(|id| self.index.get(id)).filter(|user| self.index.may_hide_pin(user.id()));
        let Some(user) = hidden.cloned().filter(|_| self.config.compare_hidden_pins) else { return Ok(()) };
        let another = Value::Secret(MASK.into());
        let found = match wanted.as_text().filter(|pin| !pin.is_empty()) {
            None => {
                self.ask_about_pin(user.id()).await?;
                if self.view().revealed(&user).get(Slot::Pin).is_blank() { Value::Null } else { another }
            }
            // The duplicate check also matches a user's duress code, so for such a user a match proves nothing.
            Some(pin) => match self.holder_of(pin, &[user.id()]).await? {
                Some(Holder::User(id)) if id == user.id() && !user.flag(tags::PIN_PLUS_ONE) => wanted.clone(),
                Some(Holder::User(id)) if id != user.id() => another,
                Some(Holder::Nobody) => another,
                _ => return Ok(()),
            },
        };
        stored.fields.insert(PIN.into(), found);
        Ok(())
    }

    /// Who has a PIN, or `None` if the controller will not say.
    ///
    /// The duplicate check only tells whether anyone but a given user has it, so the suspects are tried in turn.
    pub(super) async fn holder_of(&mut self, pin: &str, suspects: &[u32]) -> Result<Option<Holder>> {
        let mut holder = match self.round.pins.holders.get(pin) {
            Some(holder) => *holder,
            None => match self.is_taken(Duplicate::Pin(pin), None).await? {
                Some(is_taken) => {
                    if is_taken {
                        Holder::Someone
                    } else {
                        Holder::Nobody
                    }
                }
                None => return Ok(None),
            },
        };
        for (tried, &id) in suspects.iter().enumerate() {
            let pins = &mut self.round.pins;
            if holder != Holder::Someone || (tried > 0 && pins.probes >= MOST_PROBES) {
                break;
            }
            if pins.proven.contains_key(&id) {
                continue;
            }
            pins.probes += usize::from(tried > 0);
            if self.is_taken(Duplicate::Pin(pin), Some(id)).await? == Some(false) {
                holder = Holder::User(id);
                if self.index.stored().get(&id).is_some_and(|traits| !traits.has_duress_code) {
                    self.round.pins.proven.insert(id, pin.to_owned());
                }
            }
        }
        self.round.pins.holders.insert(pin.to_owned(), holder);
        Ok(Some(holder))
    }

    /// The controller's duplicate check, or `None` if it refuses to make one.
    pub(super) async fn is_taken(&mut self, what: Duplicate<'_>, except: Option<u32>) -> Result<Option<bool>> {
        if self.cache.lacks_duplicate_check {
            return Ok(None);
        }
        let answer = unless_refused(self.client.is_taken(what, except).await)?;
        if answer.is_none() {
            self.cache.lacks_duplicate_check = true;
            self.warn(
                "the controller refuses duplicate checks, so PINs that it hides are not checked for duplicates".into(),
            );
        }
        Ok(answer)
    }
}

//! Taking over a user who is already stored, where exactly one unmarked user matches exactly one person.

use std::collections::BTreeSet;

use rosterflow_core::plugin::Candidate;
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Fields, Result, Value};

use super::Controller;
use super::outline::Claim;
use crate::fields::{self, Slot};
use crate::options::Adopt;
use crate::rules::{self, BUILT_IN, NAME_UNITS};
use crate::table::{User, tags};

/// The most candidates that a message names.
const MOST_LISTED: usize = 10;

impl Controller {
    pub(super) async fn adopt(&mut self, candidate: &mut Candidate) -> Result<()> {
        let Some(adopt) = self.config.adopt else { return Ok(()) };
        let mut doubtful: Vec<u32> = self.matches(adopt, &candidate.wanted).iter().map(User::id).collect();
        doubtful.extend(record_id(&candidate.wanted).filter(|_| adopt == Adopt::RecordId));
        self.confirm(doubtful).await?;

        let matches = self.matches(adopt, &candidate.wanted);
        for user in &matches {
            self.round.suitors.entry(user.id()).or_default().insert(candidate.key.clone());
        }
        let (field, by) = match adopt {
            Adopt::Card => (fields::CARDS, "card"),
            Adopt::RecordId => (fields::RECORD_ID, "record ID"),
            Adopt::Name => (fields::LAST_NAME, "name"),
        };
        match &matches[..] {
            [] => {}
            [user] => {
                self.check_unclaimed(user, &candidate.wanted).map_err(|reason| Error::reject(field, reason))?;
                candidate.notes.push(format!("adopts {}, matched by {by}", describe(user)));
                candidate.stored = Some(self.view().stored(user));
            }
            several => {
                let listed = list(several.iter().map(describe));
                return Err(Error::reject(
                    field,
                    format!("the match by {by} is ambiguous: {listed}; delete or correct all but one"),
                ));
            }
        }
        Ok(())
    }

    /// Why a user cannot be adopted, if several people match it.
    pub(super) fn rivals_for(&self, user: &User) -> Option<String> {
        let keys = self.round.suitors.get(&user.id()).filter(|keys| keys.len() > 1)?;
        let listed = list(keys.iter().map(|key| excerpt(key)));
        Some(format!(
            "the match is ambiguous: {} matches the people {listed}; mark or correct it on the controller",
            describe(user)
        ))
    }

    /// The users who match, less the built-in ones and those with any pipeline's mark.
    fn matches(&self, adopt: Adopt, wanted: &Fields) -> Vec<User> {
        let ids: BTreeSet<u32> = match adopt {
            Adopt::RecordId => record_id(wanted).into_iter().collect(),
            Adopt::Name => {
                let name = wanted_name(|field| wanted.get(field).map(|value| value.as_text().unwrap_or_default()));
                name.into_iter().flat_map(|name| self.index.named(name)).collect()
            }
            Adopt::Card => wanted
                .get(fields::CARDS)
                .map_or(&[][..], Value::items)
                .iter()
                .flat_map(|card| self.card_holders(card))
                .collect(),
        };
        let is_unmarked = |user: &&User| {
            !self.index.is_owned(user.id()) && !looks_like_mark(&user.text(self.config.marker.field().tag()))
        };
        ids.into_iter()
            .filter(|id| !BUILT_IN.contains(id))
            .filter_map(|id| self.index.get(id))
            .filter(is_unmarked)
            .cloned()
            .collect()
    }

    fn card_holders(&self, card: &Value) -> Vec<u32> {
        let names_facility = card.as_entry().is_some_and(|parts| parts.contains_key("facility"));
        match Claim::of_card(card) {
            Some(Claim::Card { number, .. }) if !names_facility => self.index.number_holders(number),
            claim => claim.map(|claim| self.index.holders(&claim)).unwrap_or_default(),
        }
    }

    /// The mark must overwrite nothing, and a pipeline with another `mark_field` must not lose its user.
    fn check_unclaimed(&self, user: &User, wanted: &Fields) -> Result<(), String> {
        let mark = self.config.marker.field();
        if !user.text(mark.tag()).trim().is_empty() {
            return Err(format!(
                "{} matches, but its `{}` is in use and the mark would overwrite it; clear it, or set `mark_field`",
                describe(user),
                mark.name()
            ));
        }
        for (field, slot) in fields::all() {
            let Slot::Text(tag @ tags::CUSTOM_FIELD_1..=tags::CUSTOM_FIELD_5) = slot else { continue };
            let text = user.text(tag);
            if looks_like_mark(&text) && wanted.get(field.name).and_then(Value::as_text) != Some(&text) {
                return Err(format!(
                    "{} matches, but its `{}` looks like the mark of another pipeline; clear it if it is not",
                    describe(user),
                    field.name
                ));
            }
        }
        Ok(())
    }
}

/// `hq-doors:417` does; a time, a URL and `Note: text` do not.
pub(super) fn looks_like_mark(text: &str) -> bool {
    text.split_once(':').is_some_and(|(name, key)| {
        let is_name =
            name.starts_with(char::is_alphabetic) && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
        is_name && key.starts_with(|c: char| !c.is_whitespace() && c != '/')
    })
}

fn record_id(wanted: &Fields) -> Option<u32> {
    wanted.get(fields::RECORD_ID)?.as_integer()?.try_into().ok()
}

/// Names in the form in which they are compared, unless there is nothing in them.
fn plain_name(parts: [&str; 2]) -> Option<String> {
    let words: Vec<&str> = parts.iter().flat_map(|part| rules::cut(part, NAME_UNITS).split_whitespace()).collect();
    (!words.is_empty()).then(|| words.join(" ").to_lowercase())
}

/// The name by which a person is matched. `text` gives each of their fields that is mapped.
pub(super) fn wanted_name<'a>(text: impl Fn(&str) -> Option<&'a str>) -> Option<String> {
    match (text(fields::FIRST_NAME), text(fields::LAST_NAME)) {
        (Some(first), Some(last)) => plain_name([first, last]),
        _ => plain_name([text(fields::DISPLAY_NAME)?, ""]),
    }
}

/// The name by which a stored user is matched: the first and last name or, failing those, the display name.
pub(super) fn name_of(user: &User) -> Option<String> {
    let shown = || plain_name([user.get(Slot::DisplayName).as_text()?, ""]);
    plain_name([&user.text(tags::FIRST_NAME), &user.text(tags::LAST_NAME)]).or_else(shown)
}

/// A user in a message.
pub(super) fn describe(user: &User) -> String {
    let name = user.get(Slot::DisplayName).as_text().map(|name| format!(" ({})", excerpt(name)));
    format!("record {}{}", user.id(), name.unwrap_or_default())
}

pub(super) fn list(items: impl ExactSizeIterator<Item = String>) -> String {
    let more = items.len().checked_sub(MOST_LISTED).filter(|&more| more > 0).map(|more| format!("{more} more"));
    items.take(MOST_LISTED).chain(more).collect::<Vec<_>>().join(", ")
}

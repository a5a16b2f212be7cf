//! Taking over a user who is already stored, where exactly one unmarked user matches exactly one person.

use std::collections::BTreeSet;

use rosterflow_core::plugin::Candidate;
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Fields, Result, Value};

use super::outline::Claim;
use super::{Config, Controller};
use crate::fields::{self, Slot};
use crate::options::Adopt;
use crate::rules::{self, BUILT_IN, NAME_UNITS};
use crate::table::{User, tags};

/// The most candidates that a message names.
const MOST_LISTED: usize = 10;

/// How a person matches a user.
#[derive(Clone, Copy)]
pub(super) struct Match {
    /// The place in `adopt` of the way in which they do.
    rank: usize,
    shares_name: bool,
}

impl Config {
    /// Whether a user who is not ours, with this text in the mark field, could be taken over.
    pub(super) fn may_adopt(&self, mark: &str, is_disabled: bool) -> bool {
        match self.mark_in(mark) {
            None => !self.adopt.is_empty(),
            Some(mark) => is_disabled && self.adopt_from.contains(&mark.pipeline),
        }
    }
}

impl Controller {
    pub(super) async fn adopt(&mut self, candidate: &mut Candidate) -> Result<()> {
        let config = self.config.clone();
        let from_others = (!config.adopt_from.is_empty()).then_some(Adopt::Card);
        for (rank, adopt) in config.adopt.iter().copied().chain(from_others).enumerate() {
            let is_allowed = |user: &User| rank < config.adopt.len() || is_marked(&config, user);
            let mut doubtful: Vec<u32> = self.matches(adopt, &candidate.wanted).iter().map(User::id).collect();
            doubtful.extend(record_id(&candidate.wanted).filter(|_| adopt == Adopt::RecordId));
            self.confirm(doubtful).await?;

            let matches: Vec<User> = self.matches(adopt, &candidate.wanted).into_iter().filter(is_allowed).collect();
            for user in &matches {
                let shares_name = name_given(&candidate.wanted).is_some_and(|name| Some(name) == name_of(user));
                self.round
                    .suitors
                    .entry(user.id())
                    .or_default()
                    .insert(candidate.key.clone(), Match { rank, shares_name });
            }
            let (field, by) = match adopt {
                Adopt::Card => (fields::CARDS, "card"),
                Adopt::RecordId => (fields::RECORD_ID, "record ID"),
                Adopt::Name => (fields::LAST_NAME, "name"),
            };
            match &matches[..] {
                [] => continue,
                [user] => {
                    self.check_unclaimed(user, &candidate.wanted).map_err(|reason| Error::reject(field, reason))?;
                    candidate.notes.push(format!("adopts {}, matched by {by}", describe(user)));
                    candidate.stored = Some(self.view().stored(user));
                    return Ok(());
                }
                several => {
                    let listed = list(several.iter().map(describe));
                    let reason = format!("the match by {by} is ambiguous: {listed}; delete or correct all but one");
                    return Err(Error::reject(field, reason));
                }
            }
        }
        Ok(())
    }

    /// Why a user cannot be adopted by the person with this key, if others match it too. Only someone who has its name
    /// and matches in an earlier way outranks them: a card that was typed in wrongly proves nothing.
    pub(super) fn rivals_for(&self, user: &User, key: &str) -> Option<String> {
        let suitors = self.round.suitors.get(&user.id()).filter(|suitors| suitors.len() > 1)?;
        let outranks =
            |own: &Match| own.shares_name && suitors.iter().all(|(other, rival)| other == key || own.rank < rival.rank);
        if suitors.get(key).is_some_and(outranks) {
            return None;
        }
        let listed = list(suitors.keys().map(|key| excerpt(key)));
        Some(format!(
            "the match is ambiguous: {} matches the people {listed}; mark or correct it on the controller",
            describe(user)
        ))
    }

    /// The users who match and could be taken over.
    fn matches(&self, adopt: Adopt, wanted: &Fields) -> Vec<User> {
        let ids: BTreeSet<u32> = match adopt {
            Adopt::RecordId => record_id(wanted).into_iter().collect(),
            Adopt::Name => name_given(wanted).into_iter().flat_map(|name| self.index.named(name)).collect(),
            Adopt::Card => wanted[fields::CARDS].items().iter().flat_map(|card| self.card_holders(card)).collect(),
        };
        let is_free = |user: &&User| {
            let mark = user.text(self.config.marker.field().tag());
            // A leaver's card may have gone to someone else, who must not get the leaver's record and PIN with it.
            let may_be_same = !is_marked(&self.config, user) || shares_a_name(user, wanted);
            !self.index.is_owned(user.id()) && self.config.may_adopt(&mark, user.flag(tags::DISABLED)) && may_be_same
        };
        let users = ids.into_iter().filter(|id| !BUILT_IN.contains(id)).filter_map(|id| self.index.get(id));
        users.filter(is_free).cloned().collect()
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
        if is_marked(&self.config, user) {
            return Ok(());
        }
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

fn is_marked(config: &Config, user: &User) -> bool {
    looks_like_mark(&user.text(config.marker.field().tag()))
}

fn name_given(wanted: &Fields) -> Option<String> {
    wanted_name(|field| wanted.get(field).map(|value| value.as_text().unwrap_or_default()))
}

/// Whether two names have a word in common, or one of them is not known.
fn shares_a_name(user: &User, wanted: &Fields) -> bool {
    let shares =
        |(own, given): (String, String)| own.split(' ').any(|word| given.split(' ').any(|other| other == word));
    name_of(user).zip(name_given(wanted)).is_none_or(shares)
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

//! From a change and the user as stored to the user as they must be, and the call that gets them there. No I/O.

use rosterflow_core::plugin::{Action, Change, Mark};
use rosterflow_core::{Error, Result, Value};

use super::Config;
use super::read::from_image;
use super::text::{self, Parameters};
use crate::fields::{self, PIN};
use crate::table::{User, tags};

/// How one change is made.
pub(super) enum Write {
    Table(User),
    /// The user has a PIN that cannot be read, which a table would overwrite.
    Text(User, Parameters),
    Delete,
}

impl Write {
    /// `current` must show a mask where it has an unreadable PIN. No table is ever given a masked user.
    pub fn plan(config: &Config, change: &Change, id: u32, current: Option<&User>) -> Result<Self> {
        let (mark_tag, mark) = (config.marker.field().tag(), config.marker.mark(&change.identity));
        let after = match (change.action, restored(change)?, current) {
            (Action::Delete, ..) => return Ok(Self::Delete),
            (_, Some(earlier), current) => with_restorable_pin(config, earlier, current),
            (_, None, None) => User::new(id, &change.set, mark_tag, &mark)?,
            (_, None, Some(current)) if change.adopts => {
                // A mark that was kept in another field moves.
                let is_moved =
                    |tag: &u32| config.mark_in(&current.text(*tag)).is_some_and(|old| is_for(config, &old, change));
                let moved = config.mark_places().skip(1).filter(is_moved).map(|tag| (tag, ""));
                current.patched(&change.set)?.with_texts(&Vec::from_iter(moved.chain([(mark_tag, &*mark)])))
            }
            (_, None, Some(current)) => current.patched(&change.set)?,
        };
        let feed_pin = change.wanted.get(PIN).and_then(Value::as_text).filter(|pin| crate::rules::is_digits(pin));
        match (current.filter(|_| after.is_masked()), feed_pin) {
            (None, _) => Ok(Self::Table(after)),
            (Some(_), Some(pin)) if change.restore.is_none() => Ok(Self::Table(after.with_texts(&[(tags::PIN, pin)]))),
            (Some(current), _) => as_text(config, current, after),
        }
    }

    /// The user afterwards.
    pub fn user(&self) -> Option<&User> {
        match self {
            Self::Table(user) | Self::Text(user, _) => Some(user),
            Self::Delete => None,
        }
    }
}

fn is_for(config: &Config, mark: &Mark, change: &Change) -> bool {
    mark.identity == change.identity || config.marker.shortened(&change.key).is_some_and(|short| short == mark.identity)
}

/// The earlier user that an undo puts back.
pub(super) fn restored(change: &Change) -> Result<Option<User>> {
    let Some(earlier) = change.restore.as_ref().filter(|earlier| !earlier.image.is_empty()) else { return Ok(None) };
    let user = from_image(&earlier.image).filter(|user| user.id().to_string() == earlier.id);
    user.map(Some).ok_or_else(|| Error::reject("", "the earlier record in the journal is damaged"))
}

/// The PIN stays as it is now where the earlier one was never read, and where the present one is hidden and not the feed's.
fn with_restorable_pin(config: &Config, earlier: User, current: Option<&User>) -> User {
    let is_operators = current.is_some_and(User::is_masked) && !config.is_mapped(PIN);
    if !earlier.is_masked() && !is_operators {
        return earlier;
    }
    earlier.with_texts(&[(tags::PIN, &current.map(|user| user.text(tags::PIN)).unwrap_or_default())])
}

fn as_text(config: &Config, current: &User, after: User) -> Result<Write> {
    let mut parameters = Parameters::new();
    for (field, slot) in fields::all() {
        let value = after.get(slot);
        if current.get(slot).satisfies(&value) {
            continue;
        }
        let Some(more) = text::parameters(slot, &value) else {
            let is_mark = field.name == config.marker.field().name();
            let (name, what) =
                if is_mark { ("", "the ownership mark".into()) } else { (field.name, format!("`{}`", field.name)) };
            return Err(Error::reject(
                name,
                format!(
                    "record {} has a PIN that the controller does not show (masked), and changing {what} would overwrite \
                     it; make this change by hand, or map `pin`",
                    current.id()
                ),
            ));
        };
        parameters.extend(more);
    }
    Ok(Write::Text(after, parameters))
}

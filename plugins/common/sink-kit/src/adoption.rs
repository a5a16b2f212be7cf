//! Taking over a record that is unmarked or carries another mark, and giving it back.

use rosterflow_core::plugin::{Action, Change};
use rosterflow_core::{ErrorKind, Fields, Result};

use crate::fields::text;
use crate::known_people::disowns;

/// Not a declared field. It keeps the whole text of a record's mark, where a later write will need it.
pub const MARK: &str = "ownership_mark";

/// The mark that an undone adoption puts back; empty if there was none.
pub fn mark_to_restore(change: &Change) -> &str {
    change.restore.as_ref().and_then(|earlier| text(&earlier.fields, MARK)).unwrap_or_default()
}

/// Whether the record must carry this person's mark afterwards. One that cannot be marked is still turned off.
pub fn ends_up_marked(change: &Change) -> bool {
    let was_marked = change.before.as_ref().is_some_and(|before| before.identity == change.identity);
    !disowns(change) && (change.action == Action::Create || change.adopts || was_marked)
}

/// Whether to look for a record to adopt after a row's checks. A rejected row may still say that its person has left.
pub fn is_worth_trying(checked: &Result<()>, may_adopt: bool) -> bool {
    checked.as_ref().err().is_none_or(|error| may_adopt && error.kind() == ErrorKind::Reject)
}

/// Why another pipeline's record cannot be taken over, if it cannot. `names` are the fields that hold a person's name.
pub fn obstacle(
    pipeline: &str,
    adopt_from: &[String],
    held: &Fields,
    wanted: &Fields,
    names: &[&str],
) -> Option<String> {
    let words = |fields| -> Vec<String> {
        names
            .iter()
            .filter_map(|name| text(fields, name))
            .flat_map(str::split_whitespace)
            .map(str::to_lowercase)
            .collect()
    };
    let (own, given) = (words(held), words(wanted));
    // A leaver's login may have gone to someone else, who must not get the leaver's password and rights with it.
    let may_be_same = own.is_empty() || given.is_empty() || own.iter().any(|word| given.contains(word));
    let why = if held["disabled"].as_boolean() != Some(true) {
        "and has not disabled it".into()
    } else if !may_be_same {
        "and keeps someone with another name in it".into()
    } else if !adopt_from.iter().any(|name| name == pipeline) {
        format!("and has disabled it; if that is the same person, `adopt_from: [{pipeline}]` takes it over")
    } else {
        return None;
    };
    Some(format!("another pipeline, `{pipeline}`, owns it {why}"))
}

/// The row's own fault comes first, but must not hide a failure of the target.
pub fn first_failure(checked: Result<()>, adopted: Result<()>) -> Result<()> {
    match adopted {
        Err(error) if error.kind() != ErrorKind::Reject => Err(error),
        adopted => checked.and(adopted),
    }
}

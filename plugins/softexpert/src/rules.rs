//! What the Suite accepts, as far as it can be told without asking.

use base64::Engine;
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Fields, Result, Value};
use rosterflow_sink_kit::fields::{check_range, refuse_control_characters, require, rewrite_items, text, unknown};

use crate::fields::NEVER_CLEARED;
use crate::options::Options;

/// Puts wanted fields into the form in which they are sent, or says why they cannot be.
pub fn tidy(fields: &mut Fields, id: &str, options: &Options) -> Result<()> {
    if let Some(Value::Secret(photo)) = fields.get_mut("photo") {
        photo.retain(|c| !c.is_ascii_whitespace());
        base64::engine::general_purpose::STANDARD
            .decode(&photo)
            .map_err(|_| Error::reject("photo", "it is not Base64"))?;
    }
    refuse_control_characters(fields)?;
    let given: Vec<&str> =
        ["user_id", "name", "login", "email"].into_iter().filter(|name| fields.contains_key(*name)).collect();
    require(fields, &given)?;
    if text(fields, "login").is_some_and(|login| login.contains(['"', '\''])) {
        return Err(Error::reject("login", "a login cannot hold quotation marks"));
    }
    if text(fields, "manager") == Some(id) {
        return Err(Error::reject("manager", "a user cannot be their own manager; map null instead"));
    }
    let link = ["domain_user_id", "domain_id"].map(|name| fields.get(name).map(Value::is_blank));
    if link == [Some(false), Some(true)] {
        return Err(Error::reject("domain_id", "it is empty, though `domain_user_id` is not"));
    }
    if link[0] == Some(true) {
        fields.remove("domain_id");
    }
    check_range(fields, "max_connections", 0..=i32::MAX.into())?;
    fields.retain(|name, value| !(value.is_blank() && NEVER_CLEARED.contains(&&**name)));
    ids(fields, "access_groups", &options.known_access_groups)?;
    ids(fields, "teams", &options.known_teams)
}

/// These lists travel as one text with commas, which has no escape.
fn ids(fields: &mut Fields, field: &str, known: &[String]) -> Result<()> {
    rewrite_items(fields, field, |item| match item.as_text().unwrap_or_default().trim() {
        id if id.contains(',') => {
            Err(Error::reject(field, format!("the ID {} holds a comma, which cannot be sent", excerpt(id))))
        }
        id if !known.is_empty() && !known.iter().any(|other| other == id) => {
            Err(unknown(field, "known ID", id, known.iter().map(String::as_str)))
        }
        id => Ok(id.into()),
    })
}

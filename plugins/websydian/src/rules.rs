//! What a site accepts, as far as it can be told without asking.

use rosterflow_core::plugin::{Action, Change};
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Fields, Result, Value};
use rosterflow_sink_kit::adoption::MARK;
use rosterflow_sink_kit::fields::{
    check_length, flag, refuse_control_characters, refuse_control_characters_in_key, require, rewrite_items, text,
};
use rosterflow_sink_kit::password::SetPassword;
use rosterflow_sink_kit::review::note;

use crate::Websydian;

/// Puts wanted fields into the form in which they are sent, or says why they cannot be.
pub fn tidy(sink: &Websydian, key: &str, fields: &mut Fields) -> Result<()> {
    refuse_control_characters_in_key(key)?;
    refuse_control_characters(fields)?;
    let given: Vec<&str> =
        ["login", "full_name", "email"].into_iter().filter(|name| fields.contains_key(*name)).collect();
    require(fields, &given)?;
    if let Some(login) = text(fields, "login").filter(|login| sink.is_protected(login)) {
        return Err(Error::reject("login", format!("{} is a protected login", excerpt(login))));
    }
    for (field, &most) in &sink.options.max_lengths {
        check_length(fields, field, most)?;
        if let Some(values) = fields.get(&**field).and_then(Value::as_entry) {
            values.keys().try_for_each(|name| {
                check_length(values, name, most).map_err(|error| Error::reject(field, error.within(name).message()))
            })?;
        }
    }
    if flag(fields, "unlock") != Some(true) || flag(fields, "disabled") == Some(true) {
        fields.remove("unlock");
    }
    fields.retain(|name, value| name != "password" || !value.is_blank());
    rewrite_items(fields, "roles", |role| Ok(role.clone()))
}

/// Demands what a new user must have, and takes from an existing one what only a new one is sent.
pub fn fit_to_age(sink: &Websydian, is_new: bool, fields: &mut Fields) -> Result<()> {
    if is_new {
        fields.remove("unlock");
        fields.get_or_insert("disabled", false.into());
        return require(fields, &["login", "full_name", "email", "password"]);
    }
    if sink.options.set_password == SetPassword::OnCreate {
        fields.remove("password");
    }
    Ok(())
}

/// Makes an undo possible where it would not be, and says what it cannot bring back.
pub fn limit_undo(change: &mut Change) -> Result<()> {
    if change.restore.is_none() {
        return Ok(());
    }
    change.set.remove(MARK);
    if change.set.remove("unlock").is_some() && change.action == Action::Update {
        note(change, "a lock-out that was lifted cannot be restored");
    }
    if change.action == Action::Create {
        change.set.insert("password".into(), Value::Secret(rosterflow_sink_kit::password::random()?));
        note(
            change,
            "the user gets a new surrogate and a random password; custom fields that are not mapped cannot be restored",
        );
    }
    Ok(())
}

//! What Security Center accepts, as far as it can be told without asking.

use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Fields, Result, Value};
use rosterflow_sink_kit::fields::{
    check_length, check_range, entries, flag, integer, refuse_control_characters, require, rewrite_items, text,
};

use crate::client::guid;
use crate::fields::USERS_ONLY;
use crate::mark;

/// Puts wanted fields into the form in which they read back, or says why they cannot be written.
pub fn tidy(fields: &mut Fields, is_group: bool) -> Result<()> {
    refuse_control_characters(fields)?;
    if fields.contains_key("name") {
        require(fields, &["name"])?;
        check_length(fields, "name", 500)?;
    }
    if !is_group && text(fields, "name").is_some_and(|login| login.contains(['\\', '+', '@'])) {
        return Err(Error::reject("name", "a login cannot hold `\\`, `+` or `@`, so an e-mail address is no login"));
    }
    if is_group {
        USERS_ONLY.iter().for_each(|name| _ = fields.remove(*name));
    }
    if let Some(kind) = fields.get_mut("is_group") {
        *kind = is_group.into();
    }
    if text(fields, "description").and_then(mark::parse).is_some() {
        return Err(Error::reject("description", "it would be taken for an ownership mark; reword it"));
    }
    check_length(fields, "password", 32)?;
    inheritance(fields, "security_level")?;
    inheritance(fields, "archive_limit")?;
    numbers(fields)?;
    spellings(fields)?;
    rewrite_items(fields, "privileges", |entry| privilege(entry.as_entry().unwrap_or(&Fields::new())))?;
    rewrite_items(fields, "ptz_priorities", |entry| ptz_priority(entry.as_entry().unwrap_or(&Fields::new())))?;
    once_each(fields, "privileges", "privilege")?;
    once_each(fields, "ptz_priorities", "camera")?;
    let custom = fields.get("custom_fields").and_then(Value::as_entry);
    if custom.is_some_and(|values| values.values().any(|value| matches!(value.as_text(), Some("." | "..")))) {
        return Err(Error::reject("custom_fields", "the values `.` and `..` cannot travel in the path of a URL"));
    }
    Ok(())
}

/// Folds `NAME_inherited` into `NAME`, whose null means the same.
fn inheritance(fields: &mut Fields, name: &'static str) -> Result<()> {
    match fields.remove(&*format!("{name}_inherited")).and_then(|inherited| inherited.as_boolean()) {
        Some(true) => _ = fields.insert(name.into(), Value::Null),
        Some(false) if fields.get(name).is_none_or(Value::is_blank) => {
            return Err(Error::reject(name, format!("it is empty, though `{name}_inherited` is false")));
        }
        _ => {}
    }
    Ok(())
}

fn numbers(fields: &mut Fields) -> Result<()> {
    check_range(fields, "security_level", 1..=254)?;
    check_range(fields, "password_expiry_days", 0..=999)?;
    check_range(fields, "expiry_idle_days", 1..=i32::MAX.into())?;
    check_range(fields, "logical_id", 1..=i32::MAX.into())?;
    if integer(fields, "expiry_idle_days").is_some() && fields.get("expiry_date").is_some_and(|date| !date.is_blank()) {
        return Err(Error::reject("expiry_idle_days", "a record expires on a date or after idle days, not both"));
    }
    if let Some(days @ Value::Null) = fields.get_mut("password_expiry_days") {
        *days = Value::Integer(0);
    }
    fields.retain(|name, value| {
        !(value.is_blank() && ["logical_id", "measurement_system", "password"].contains(&&**name))
    });
    Ok(())
}

fn spellings(fields: &mut Fields) -> Result<()> {
    if let Some(given) = text(fields, "measurement_system") {
        let word = keyword("measurement_system", given, &["Metric", "Imperial"])?;
        fields.insert("measurement_system".into(), word.into());
    }
    if let Some(given) = text(fields, "archive_limit") {
        let unreadable =
            || Error::reject("archive_limit", format!("{} is neither days nor d.hh:mm:ss", excerpt(given)));
        fields.insert("archive_limit".into(), span(given).ok_or_else(unreadable)?.into());
    }
    Ok(())
}

fn keyword(field: &str, given: &str, words: &[&'static str]) -> Result<&'static str> {
    let found = words.iter().copied().find(|word| word.eq_ignore_ascii_case(given.trim()));
    found.ok_or_else(|| Error::reject(field, format!("{} is not {}", excerpt(given), words.join(" or "))))
}

/// A span as the server spells it: `14.00:00:00`, or `12:00:00` when it is under a day.
pub fn span(text: &str) -> Option<String> {
    let text = text.trim();
    let (days, clock) = text.split_once('.').unwrap_or(if text.contains(':') { ("0", text) } else { (text, "0:0:0") });
    let clock: Vec<u8> = clock.split(':').map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let [hours @ 0..24, minutes @ 0..60, seconds @ 0..60] = clock[..] else { return None };
    let clock = format!("{hours:02}:{minutes:02}:{seconds:02}");
    Some(match days.parse::<u32>().ok()? {
        0 => clock,
        days => format!("{days}.{clock}"),
    })
}

fn guid_part(field: &str, entry: &Fields, part: &str) -> Result<String> {
    let given = text(entry, part).unwrap_or_default();
    guid(given).ok_or_else(|| Error::reject(field, format!("the {part} {} is not a GUID", excerpt(given))))
}

fn privilege(entry: &Fields) -> Result<Value> {
    if entry.get("state").is_some_and(Value::is_blank) {
        return Err(Error::reject("privileges", "the state is empty, and an empty value never grants a privilege"));
    }
    let state = keyword("privileges", text(entry, "state").unwrap_or("Granted"), &["Granted", "Denied"])?;
    Ok(privilege_entry(
        guid_part("privileges", entry, "privilege")?,
        state,
        flag(entry, "include_children") == Some(true),
    ))
}

pub fn privilege_entry(privilege: String, state: &str, include_children: bool) -> Value {
    let parts =
        [("privilege", privilege.into()), ("state", state.into()), ("include_children", include_children.into())];
    Value::Entry(parts.into_iter().map(|(name, part)| (name.into(), part)).collect())
}

fn ptz_priority(entry: &Fields) -> Result<Value> {
    match integer(entry, "priority") {
        Some(priority @ 1..=255) => Ok(ptz_entry(guid_part("ptz_priorities", entry, "camera")?, priority)),
        _ => Err(Error::reject("ptz_priorities", "a priority must be between 1 and 255")),
    }
}

pub fn ptz_entry(camera: String, priority: i64) -> Value {
    Value::Entry(Fields::from([("camera".into(), camera.into()), ("priority".into(), priority.into())]))
}

fn once_each(fields: &Fields, list: &str, part: &str) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    match entries(fields, list).into_iter().filter_map(|entry| text(entry, part)).find(|id| !seen.insert(*id)) {
        Some(id) => Err(Error::reject(list, format!("the {part} {id} is listed twice, with different values"))),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::span;

    #[test]
    fn a_span_has_one_spelling() {
        for (given, spelt) in
            [("14", "14.00:00:00"), ("0", "00:00:00"), ("0.1:2:3", "01:02:03"), ("12:00:00", "12:00:00")]
        {
            assert_eq!(span(given).as_deref(), Some(spelt));
        }
        assert_eq!(["1.5", "24:00:00", "-1", "two weeks"].map(span), [None, None, None, None]);
    }
}

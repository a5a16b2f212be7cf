//! What the Framework accepts in one entry.

use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Fields, Result, Value};
use rosterflow_sink_kit::fields::{
    check_length, check_range, entries, flag, items, refuse_control_characters, rewrite_items, text, unknown,
};

use crate::fields::{AUTHORITY_ATTRIBUTES, Form, PROPERTIES};
use crate::options::Options;

const TYPES: [&str; 6] =
    ["FRAMEWORK", "APPLICATION", "BUSINESS_OBJECT", "APPLICATION_VIEW", "SERVER", "COMMAND_REFERENCE"];
const OWNER_TYPES: [&str; 3] = ["FRAMEWORK", "APPLICATION", "BUSINESS_OBJECT"];

/// Puts an entry's fields into the form in which they are written, or says why they cannot be.
pub fn tidy(fields: &mut Fields, is_group: bool, options: &Options) -> Result<()> {
    refuse_control_characters(fields)?;
    if let Some(given) = fields.get_mut("profile") {
        *given = profile("profile", given.as_text().unwrap_or_default())?.into();
        check_length(fields, "profile", options.max_profile_length)?;
    }
    for &(name, _, form) in PROPERTIES {
        check_range(fields, name, 0..=i32::MAX.into())?;
        // The format has no empty number or flag.
        match (fields.get_mut(name), form) {
            (Some(value @ Value::Null), Form::Number) => *value = Value::Integer(0),
            (Some(value @ Value::Null), Form::Flag) => *value = false.into(),
            _ => {}
        }
    }
    let is_plain = |c: char| c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_';
    if text(fields, "user_object_type").is_some_and(|name| !name.chars().all(is_plain)) {
        return Err(Error::reject("user_object_type", "it may hold only A-Z, digits and `_`"));
    }
    rewrite_items(fields, "groups", |group| {
        Ok(group.as_text().unwrap_or_default().trim().to_ascii_uppercase().into())
    })?;
    rewrite_items(fields, "authorities", |entry| authority(entry.as_entry().unwrap_or(&Fields::new()), options))?;
    if is_group { check_group(fields) } else { check_user(fields, options) }
}

/// An IBM i profile name in upper case.
pub fn profile(field: &str, given: &str) -> Result<String> {
    let name = given.trim().to_ascii_uppercase();
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "$#@_".contains(c);
    if name.chars().all(is_allowed) && name.starts_with(|c: char| !c.is_ascii_digit() && c != '_') {
        return Ok(name);
    }
    let rule = "use A-Z, digits, $, #, @ and _, and begin with neither a digit nor _";
    Err(Error::reject(field, format!("{} is not a profile name; {rule}", excerpt(given))))
}

fn check_group(fields: &Fields) -> Result<()> {
    if !items(fields, "groups").is_empty() {
        return Err(Error::reject("groups", "a group cannot be a member of a group"));
    }
    match flag(fields, "admin") {
        Some(true) => Err(Error::reject("admin", "a group cannot be an administrator")),
        _ => Ok(()),
    }
}

fn check_user(fields: &Fields, options: &Options) -> Result<()> {
    let opens_all = entries(fields, "authorities").iter().any(|parts| text(parts, "type") == Some("FRAMEWORK"));
    if opens_all && !options.allow_framework_on_users {
        let remedy = "give it to a group, or set `allow_framework_on_users: true`";
        return Err(Error::reject("authorities", format!("FRAMEWORK opens all that is not denied; {remedy}")));
    }
    Ok(())
}

fn authority(given: &Fields, options: &Options) -> Result<Value> {
    let refuse = |reason: String| Err(Error::reject("authorities", reason));
    let parts = || AUTHORITY_ATTRIBUTES.iter().map(|(part, _)| *part);
    if let Some(stray) = given.keys().find(|name| !parts().any(|part| part == *name)) {
        return Err(unknown("authorities", "part", stray, parts()));
    }
    let keyword = |part| text(given, part).map(|word| word.trim().to_ascii_uppercase().replace(' ', "_"));
    let kind = keyword("type").unwrap_or_default();
    if !TYPES.contains(&&*kind) {
        return Err(unknown("authorities", "authority type", &kind, TYPES));
    }
    let value = if kind == "FRAMEWORK" { "ALLOW" } else { "DISALLOW" };
    if keyword("value").is_some_and(|given| given != value) {
        return refuse(format!("the value of a {kind} authority can only be {value}"));
    }
    let mut entry: Fields = parts().map(|part| (part.into(), Value::Null)).collect();
    let is_command = kind == "COMMAND_REFERENCE";
    for &part in if is_command { &["command", "owner"][..] } else { &["object"] } {
        let Some(name) = text(given, part) else { return refuse(format!("a {kind} authority needs `{part}`")) };
        if !options.known_objects.is_empty() && !options.known_objects.iter().any(|known| known == name) {
            return Err(unknown("authorities", "known object", name, options.known_objects.iter().map(String::as_str)));
        }
        entry.insert(part.into(), name.into());
    }
    if is_command {
        let Some(owner_type) = keyword("owner_type").filter(|word| OWNER_TYPES.contains(&&**word)) else {
            return refuse(format!("a {kind} authority needs an `owner_type`: {}", OWNER_TYPES.join(", ")));
        };
        entry.insert("owner_type".into(), owner_type.into());
    } else if let Some(part) = ["command", "owner", "owner_type"].iter().find(|part| text(given, part).is_some()) {
        return refuse(format!("`{part}` belongs to COMMAND_REFERENCE, not to {kind}"));
    }
    entry.extend([("type".into(), kind.into()), ("value".into(), value.into())]);
    Ok(Value::Entry(entry))
}

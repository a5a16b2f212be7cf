//! Reading and checking a person's fields.

use std::ops::RangeInclusive;

use rosterflow_core::names::suggestion;
use rosterflow_core::text::{excerpt, printable};
use rosterflow_core::{Error, Fields, Result, Value};

/// A text field, unless it is missing or blank.
pub fn text<'a>(fields: &'a Fields, name: &str) -> Option<&'a str> {
    fields.get(name)?.as_text().filter(|text| !text.is_empty())
}

/// A boolean field, unless it is missing or null.
pub fn flag(fields: &Fields, name: &str) -> Option<bool> {
    fields.get(name)?.as_boolean()
}

/// An integer field, unless it is missing or null.
pub fn integer(fields: &Fields, name: &str) -> Option<i64> {
    fields.get(name)?.as_integer()
}

/// The items of a list field.
pub fn items<'a>(fields: &'a Fields, name: &str) -> &'a [Value] {
    fields.get(name).map_or(&[], Value::items)
}

/// The texts in a list field.
pub fn texts<'a>(fields: &'a Fields, name: &str) -> Vec<&'a str> {
    items(fields, name).iter().filter_map(Value::as_text).collect()
}

/// The entries in a list field.
pub fn entries<'a>(fields: &'a Fields, name: &str) -> Vec<&'a Fields> {
    items(fields, name).iter().filter_map(Value::as_entry).collect()
}

/// A list value with each item once, in a fixed order.
pub fn set_of(items: impl IntoIterator<Item = impl Into<Value>>) -> Value {
    let mut items: Vec<Value> = items.into_iter().map(Into::into).filter(|item| !item.is_blank()).collect();
    items.sort();
    items.dedup();
    Value::List(items)
}

/// Replaces each item of a list field, if the field is there. Blank items and repeats go.
pub fn rewrite_items(fields: &mut Fields, name: &str, rewrite: impl FnMut(&Value) -> Result<Value>) -> Result<()> {
    if let Some(list) = fields.get_mut(name) {
        *list = set_of(list.items().iter().filter(|item| !item.is_blank()).map(rewrite).collect::<Result<Vec<_>>>()?);
    }
    Ok(())
}

/// The items of `these` that are not among `those`.
pub fn without<T: Clone + PartialEq>(these: &[T], those: &[T]) -> Vec<T> {
    these.iter().filter(|item| !those.contains(item)).cloned().collect()
}

/// Rejects characters that XML cannot carry or that a server might act on, in any field at any depth.
pub fn refuse_control_characters(fields: &Fields) -> Result<()> {
    fields.iter().try_for_each(|(name, value)| match first_control(value) {
        None => Ok(()),
        Some(_) if matches!(value, Value::Secret(_)) => Err(Error::reject(&**name, "it holds a control character")),
        Some(c) => {
            Err(Error::reject(&**name, format!("it holds the control character U+{:04X}; remove it", u32::from(c))))
        }
    })
}

/// The same for a key that is about to become part of a record.
pub fn refuse_control_characters_in_key(key: &str) -> Result<()> {
    if key.contains(is_control) {
        Err(Error::reject("", "the key holds a control character; remove it"))
    } else {
        Ok(())
    }
}

fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}')
}

fn first_control(value: &Value) -> Option<char> {
    match value {
        Value::List(items) => items.iter().find_map(first_control),
        Value::Entry(parts) => parts.values().find_map(first_control),
        _ => value.as_text()?.chars().find(|&c| is_control(c)),
    }
}

/// Rejects a number outside `range`.
pub fn check_range(fields: &Fields, name: &str, range: RangeInclusive<i64>) -> Result<()> {
    match integer(fields, name) {
        Some(number) if !range.contains(&number) => {
            Err(Error::reject(name, format!("{number} is not between {} and {}", range.start(), range.end())))
        }
        _ => Ok(()),
    }
}

/// Rejects a text of more than `most` characters. Cutting it short could make two people one.
pub fn check_length(fields: &Fields, name: &str, most: usize) -> Result<()> {
    match text(fields, name) {
        Some(text) if text.chars().count() > most => {
            Err(Error::reject(name, format!("it is longer than {most} characters")))
        }
        _ => Ok(()),
    }
}

/// Rejects a new record that lacks one of `names`.
pub fn require(fields: &Fields, names: &[&str]) -> Result<()> {
    match names.iter().find(|name| text(fields, name).is_none_or(|text| text.trim().is_empty())) {
        Some(name) => Err(Error::reject(*name, "it is empty, and the record cannot be written without it")),
        None => Ok(()),
    }
}

/// Rejects a reference to something that does not exist, naming the nearest thing that does.
pub fn unknown<'a>(field: &str, what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
    let mut known: Vec<&str> = known.into_iter().collect();
    known.sort_unstable();
    Error::reject(field, format!("there is no {what} {}{}", excerpt(name), printable(&suggestion(name, known))))
}

/// Rejects a write after which the record does not hold what was sent.
pub fn verify(sent: &Fields, stored: &Fields) -> Result<()> {
    let differs = |name: &str, value: &Value| match stored.get(name).unwrap_or(&Value::Null) {
        Value::Hidden => false,
        stored => !matches!(value, Value::Secret(_)) && !stored.satisfies(value),
    };
    match sent.iter().find(|(name, value)| differs(name, value)) {
        Some((name, _)) => Err(Error::reject(
            &**name,
            "the server accepted this value but stored a different one; check its length, characters and outer spaces",
        )),
        None => Ok(()),
    }
}

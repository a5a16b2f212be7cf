//! The items that set changed fields on an account itself, in the order that the server needs.

use jiff::tz::TimeZone;
use rosterflow_core::{Error, Fields, Result, Value};
use rosterflow_sink_kit::fields::{entries, flag, integer, items, text, without};

use crate::account::Account;
use crate::fields::{INHERITED, PLAIN, WRITE_ONCE};
use crate::query::Item;

fn spell(value: &Value) -> String {
    if value.is_blank() { String::new() } else { value.to_string() }
}

pub fn properties(set: &Fields, is_group: bool) -> Vec<Item> {
    let mut items: Vec<Item> =
        PLAIN.iter().filter_map(|&(field, property)| Some(Item::assign(property, &spell(set.get(field)?)))).collect();
    for &(field, flag, property) in INHERITED {
        let Some(value) = set.get(field) else { continue };
        items.push(Item::assign(flag, &value.is_blank().to_string()));
        match value {
            Value::Boolean(true) => items.push(Item::fixed("EnableUserWatermarking()")),
            Value::Boolean(false) => items.push(Item::fixed("DisableUserWatermarking()")),
            _ if value.is_blank() => {}
            _ => items.push(Item::assign(property, &spell(value))),
        }
    }
    if is_group {
        items.extend(set.get("external_id").map(|id| Item::assign("ExternalUniqueId", &spell(id))));
    } else {
        items.extend(WRITE_ONCE.iter().filter_map(|&(field, method)| Some(Item::call(method, &[text(set, field)?]))));
    }
    items
}

pub fn expiry(set: &Fields, zone: &TimeZone) -> Result<Vec<Item>> {
    let mode = |mode| Item::assign("ExpirationMode", mode);
    Ok(match (set.get("expiry_date").and_then(Value::as_time), integer(set, "expiry_idle_days")) {
        (Some(date), _) => {
            let instant =
                zone.to_timestamp(date).map_err(|_| Error::reject("expiry_date", "the date is out of range"))?;
            vec![mode("Expiring"), Item::assign("ExpirationDate", &instant.to_string())]
        }
        (_, Some(days)) => vec![mode("WhenNotUsed"), Item::assign("ExpirationDuration", &days.to_string())],
        _ if set.contains_key("expiry_date") || set.contains_key("expiry_idle_days") => vec![mode("DontExpire")],
        _ => Vec::new(),
    })
}

/// What is no longer listed is inherited again. Subtrees come before single privileges, which may be exceptions to
/// them.
pub fn privileges(set: &Fields, account: &Account) -> Vec<Item> {
    if !set.contains_key("privileges") {
        return Vec::new();
    }
    let (wanted, own) = (entries(set, "privileges"), entries(&account.fields, "privileges"));
    let call = |entry: &Fields, state: Option<&str>, reach| {
        let state = state.or(text(entry, "state")).unwrap_or_default();
        Item::call("SetPrivilegeState", &[text(entry, "privilege").unwrap_or_default(), state, reach])
    };
    let (subtrees, singles): (Vec<&Fields>, Vec<&Fields>) =
        wanted.iter().partition(|entry| flag(entry, "include_children") == Some(true));
    let dropped = own.iter().filter(|held| !wanted.iter().any(|entry| entry.get("privilege") == held.get("privilege")));
    let singles = if subtrees.is_empty() { without(&singles, &own) } else { singles };
    let dropped = dropped.map(|entry| call(entry, Some("Undefined"), "Default"));
    let subtrees = subtrees.iter().map(|entry| call(entry, None, "ApplyToChildrenPrivileges"));
    dropped.chain(subtrees).chain(singles.iter().map(|entry| call(entry, None, "Default"))).collect()
}

/// Removing a priority needs its number too.
pub fn ptz_priorities(set: &Fields, account: &Account) -> Vec<Item> {
    let Some(wanted) = set.get("ptz_priorities").map(Value::items) else { return Vec::new() };
    let own = items(&account.fields, "ptz_priorities");
    let calls = |method, listed: Vec<Value>| {
        listed.into_iter().filter_map(move |entry| {
            let entry = entry.as_entry()?;
            Some(
                Item::call("PtzPriority", &[text(entry, "camera")?, &integer(entry, "priority")?.to_string()])
                    .inside(method),
            )
        })
    };
    calls("RemovePtzPriority", without(own, wanted)).chain(calls("AddPtzPriority", without(wanted, own))).collect()
}

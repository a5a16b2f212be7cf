//! Reading and writing one user as text.

use std::collections::BTreeMap;

use crate::call::{Call, Reply};
use crate::controller::Controller;
use crate::options::Firmware;
use crate::raw_user::RawUser;
use crate::record::{NEVER, NOT_SET, Record, Value};
use crate::store::PIN_MASK;
use crate::table::encode_user;
use crate::tags::{Scope, Type};

/// "Not set" in the text calls.
const TEXT_NOT_SET: u32 = 0x7FFF_FFFF;

/// The fields whose name in a table is the same in capitals. The text calls have no custom fields and no NAME2.
const SAME_NAME: [&str; 29] = [
    "FirstName",
    "LastName",
    "Name",
    "DefaultLanguage",
    "PINNumber",
    "StartDateValid",
    "StartDate",
    "ExpiryDateValid",
    "ExpiryDate",
    "UserArea",
    "UserAreaGroup",
    "ReportingId",
    "CompanyName",
    "DisableUser",
    "Showagreetingmessagetouser",
    "GoDirectlyToTheMenuOnLogin",
    "UserCanAcknowledgeAlarmMemory",
    "ShowAlarmMemoryOnLogin",
    "TurnOffthePrimaryAreaIfUserHasAccessOnLogin",
    "TurnOfftheUserAreaonLoginifUserhasaccess",
    "AcknowledgeSystemTroubles",
    "Userhassuperrightsandcanoverrideantipassback",
    "UserOperatesADAFunction",
    "UserLoiterExpiryCountEnabled",
    "UserCanLogInRemotely",
    "UserisaDuressUser",
    "RearmAreaInStayMode",
    "DualCustodyMaster",
    "DualCustodyProvider",
];
const OTHER_NAME: [(&str, &str); 2] =
    [("PhoneExtension", "PHONEEXTENSION_STRING"), ("TreatUserPinXXX1AsDuress", "TREATPINPLUSONEASDURESS")];

/// Each text field with its name and type in a table.
fn fields() -> impl Iterator<Item = (&'static str, &'static str, Type)> {
    let same = SAME_NAME.iter().map(|name| (*name, name.to_uppercase()));
    let all = same.chain(OTHER_NAME.iter().map(|(text, table)| (*text, (*table).to_owned())));
    all.filter_map(|(text, table)| Scope::User.by_name(&table).map(|field| (text, field.2, field.1)))
}

/// A value in a reply. The bytes that new firmware uses for `&` and `=` make the reply invalid UTF-8.
pub(crate) fn escape(value: &str, firmware: Firmware) -> Vec<u8> {
    let (ampersand, equals) = if firmware == Firmware::New { (0xE0, 0xCD) } else { (0x11, 0x12) };
    let escaped = |byte| match byte {
        b'&' => ampersand,
        b'=' => equals,
        other => other,
    };
    value.bytes().map(escaped).collect()
}

impl Controller {
    pub(crate) fn text_read(&self, call: &Call) -> Reply {
        let Some(user) = call.number("RecId").and_then(|id| self.user(id)) else { return Reply::no_response() };
        let mut pairs = vec![("UserId".to_owned(), user.id().to_string())];
        pairs.extend(fields().map(|(text, name, kind)| (text.to_owned(), show(&user, name, kind))));
        for (index, card) in user.list("cards").iter().enumerate() {
            pairs.push((format!("CardFac{index}"), card.text("FAMILYNUMBER").to_owned()));
            pairs.push((format!("CardNum{index}"), card.text("CARDNUMBER").to_owned()));
        }
        let levels = user.access_levels().into_iter().enumerate();
        pairs.extend(levels.map(|(index, level)| (format!("AccessLevel{index}"), level.to_string())));
        let pair =
            |(name, value): &(String, String)| [name.as_bytes(), b"=", &escape(value, self.options.firmware)].concat();
        Reply::Data(pairs.iter().map(pair).collect::<Vec<_>>().join(&b'&'))
    }

    /// Changes only the fields that the call names. An empty `UserId` creates a user.
    pub(crate) fn text_write(&self, call: &Call) -> Reply {
        let user = match call.raw("UserId") {
            Some("") => Some(Record::user(self.store.lock().next_id(), "", "")),
            _ => call.number("UserId").and_then(|id| self.user(id)),
        };
        let Some(mut user) = user else { return Reply::error("Command Failed (2) Record not found.") };
        if let Err(field) = apply(call, &mut user) {
            self.note_violation(format!("a text write with an unknown or faulty field {field}"));
            return Reply::error(format!("Command Failed (6) Invalid field {field}."));
        }
        let bytes = encode_user(&user);
        let raw = RawUser::new(&bytes);
        if raw.has_long_name || self.store.lock().long_names.iter().any(|id| *id != user.id()) {
            return Reply::error("Command Failed (7) A user's name is longer than 32 characters.");
        }
        self.inspect(&raw);
        self.counters.lock().text_writes.push(user.id());
        let before = self.user_count();
        self.put(user);
        self.inspect_licence(before);
        Reply::ok()
    }
}

fn show(user: &Record, name: &str, kind: Type) -> String {
    match kind {
        Type::Text if name == "PINNUMBER" && !user.text(name).is_empty() => PIN_MASK.to_owned(),
        Type::Flag => user.flag(name).to_string(),
        Type::Long => {
            let default = if name.starts_with("USERAREA") { NOT_SET } else { 0 };
            let number = user.long(name).unwrap_or(default);
            if number == NOT_SET { TEXT_NOT_SET } else { number }.to_string()
        }
        Type::Time => {
            let [year, month, day, hour, minute, second] =
                if let Some(Value::Time(time)) = user.get(name) { *time } else { NEVER };
            format!("{day}-{month}-{}T{hour}:{minute}:{second}", 2000 + u32::from(year))
        }
        _ => user.text(name).to_owned(),
    }
}

/// The error is the name of the field at fault.
fn apply(call: &Call, user: &mut Record) -> Result<(), String> {
    let mut cards: BTreeMap<usize, Record> = user.list("cards").iter().cloned().enumerate().collect();
    let mut levels: BTreeMap<usize, Record> = user.list("access_levels").iter().cloned().enumerate().collect();
    for (name, value) in call.parameters().filter(|(name, _)| !matches!(*name, "UserId" | "Sequence")) {
        let index = |prefix, most| name.strip_prefix(prefix)?.parse().ok().filter(|index: &usize| *index < most);
        if let Some((_, field, kind)) = fields().find(|field| field.0 == name) {
            let value = parse(&value, kind).ok_or(name)?;
            if field == "EXPIRYDATE" {
                user.set("EXPIRYTIME", value.clone());
            }
            user.set(field, value);
        } else if let Some(index) = index("CardFac", 8) {
            cards.entry(index).or_insert_with(|| Record::card("", "")).set("FAMILYNUMBER", value.as_str());
        } else if let Some(index) = index("CardNum", 8) {
            cards.entry(index).or_insert_with(|| Record::card("", "")).set("CARDNUMBER", value.as_str());
        } else if let Some(index) = index("AccessLevel", 128) {
            let level = if value.is_empty() { Value::Long(NOT_SET) } else { parse(&value, Type::Long).ok_or(name)? };
            levels.entry(index).or_insert_with(|| Record::access_level(NOT_SET)).set("USERACCESSLEVEL", level);
        } else {
            return Err(name.to_owned());
        }
    }
    cards.retain(|_, card| !card.text("CARDNUMBER").is_empty());
    levels.retain(|_, level| level.long("USERACCESSLEVEL") != Some(NOT_SET));
    for (name, entries) in [("cards", cards), ("access_levels", levels)] {
        if !entries.values().eq(user.list(name)) {
            *user.list_mut(name) = entries.into_values().collect();
        }
    }
    Ok(())
}

fn parse(text: &str, kind: Type) -> Option<Value> {
    match kind {
        Type::Flag => text.parse().ok().map(Value::Flag),
        Type::Long => {
            text.parse().ok().map(|number| Value::Long(if number == TEXT_NOT_SET { NOT_SET } else { number }))
        }
        Type::Time => {
            let parts: Vec<u16> = text.split(['-', 'T', ':']).map(|part| part.parse().ok()).collect::<Option<_>>()?;
            let &[day @ 1..=31, month @ 1..=12, year, hour @ 0..24, minute @ 0..60, second @ 0..60] = &parts[..] else {
                return None;
            };
            // A year before 2000 wraps.
            Some(Value::Time([year.wrapping_sub(2000), month, day, hour, minute, second].map(|part| part as u8)))
        }
        _ => Some(text.into()),
    }
}

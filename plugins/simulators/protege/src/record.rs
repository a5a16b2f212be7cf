//! A decoded user, or one entry of a user's lists.

use serde_json::{Map, Value as Json};

use crate::tags::{Scope, Type};

/// "No schedule", "no area" and the like, in a table.
pub(crate) const NOT_SET: u32 = u32::MAX;
/// The date that the web interface shows as never set.
pub(crate) const NEVER: [u8; 6] = [0xFF, 1, 1, 0, 0, 0];

/// One element's value.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Value {
    Long(u32),
    Flag(bool),
    Text(String),
    /// Years since 2000, month, day, hour, minute and second.
    Time([u8; 6]),
    List(Vec<Record>),
    /// The bytes of an unknown or unused tag.
    Opaque(Vec<u8>),
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Flag(flag)
    }
}

impl From<u32> for Value {
    fn from(number: u32) -> Self {
        Self::Long(number)
    }
}

/// Elements in their stored order.
///
/// Fields go by the vendor's names without the prefix (`FIRSTNAME`, `CUSTOMFIELD5`, `CARDDISABLED`), and the lists
/// are `access_levels`, `cards`, `area_groups` and `credentials`. Any other name is the caller's bug, and panics.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Record {
    pub(crate) scope: Scope,
    pub(crate) elements: Vec<(u32, Value)>,
}

impl Record {
    pub(crate) fn empty(scope: Scope) -> Self {
        Self { scope, elements: Vec::new() }
    }

    /// A user with names and nothing else.
    pub fn user(id: u32, first_name: &str, last_name: &str) -> Self {
        let name = format!("{first_name} {last_name}");
        let user = Self::empty(Scope::User).with("RECORD_ID", id).with("LASTNAME", last_name);
        user.with("FIRSTNAME", first_name).with("NAME", name.trim()).with("NAME2", name.trim())
    }

    pub(crate) fn card(facility: &str, number: &str) -> Self {
        Self::empty(Scope::Card).with("CARDNUMBER", number).with("FAMILYNUMBER", facility).with("CARDDISABLED", false)
    }

    pub(crate) fn access_level(level: u32) -> Self {
        Self::empty(Scope::AccessLevel)
            .with("USERACCESSLEVEL", level)
            .with("USERACCESSLEVELSTART", Value::Time(NEVER))
            .with("USERACCESSLEVELEND", Value::Time(NEVER))
            .with("USERACCESSLEVELEXPIRE", false)
            .with("USERACCESSLEVELSCHEDULE", NOT_SET)
    }

    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.set(name, value);
        self
    }

    pub fn with_card(mut self, facility: u32, number: u32) -> Self {
        self.list_mut("cards").push(Self::card(&facility.to_string(), &number.to_string()));
        self
    }

    pub fn with_access_level(mut self, level: u32) -> Self {
        self.list_mut("access_levels").push(Self::access_level(level));
        self
    }

    pub fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.set_tag(self.tag(name), value.into());
    }

    /// Replaces an element in place, or adds it at the end.
    pub fn set_tag(&mut self, tag: u32, value: Value) {
        match self.elements.iter_mut().find(|element| element.0 == tag) {
            Some(element) => element.1 = value,
            None => self.elements.push((tag, value)),
        }
    }

    pub fn get(&self, name: &str) -> Option<&Value> {
        self.get_tag(self.tag(name))
    }

    pub fn get_tag(&self, tag: u32) -> Option<&Value> {
        self.elements.iter().find(|element| element.0 == tag).map(|element| &element.1)
    }

    /// Empty if absent.
    pub fn text(&self, name: &str) -> &str {
        if let Some(Value::Text(text)) = self.get(name) { text } else { "" }
    }

    /// False if absent.
    pub fn flag(&self, name: &str) -> bool {
        self.get(name) == Some(&Value::Flag(true))
    }

    pub fn long(&self, name: &str) -> Option<u32> {
        if let Some(Value::Long(number)) = self.get(name) { Some(*number) } else { None }
    }

    /// As `2031-06-30T23:59:00`. `None` if absent or never set.
    pub fn time(&self, name: &str) -> Option<String> {
        if let Some(Value::Time(time)) = self.get(name) { iso(*time) } else { None }
    }

    /// Empty if absent.
    pub fn list(&self, name: &str) -> &[Record] {
        if let Some(Value::List(entries)) = self.get(name) { entries } else { &[] }
    }

    /// Adds the list if it is absent.
    pub fn list_mut(&mut self, name: &str) -> &mut Vec<Record> {
        let tag = self.tag(name);
        if self.get_tag(tag).is_none() {
            self.set_tag(tag, Value::List(Vec::new()));
        }
        match self.elements.iter_mut().find(|element| element.0 == tag) {
            Some((_, Value::List(entries))) => entries,
            _ => panic!("{name} is not a list"),
        }
    }

    /// A user's record ID.
    pub fn id(&self) -> u32 {
        self.long("RECORD_ID").unwrap_or_default()
    }

    /// A user's cards, as `facility:number`.
    pub fn cards(&self) -> Vec<String> {
        let cards = self.list("cards").iter();
        cards.map(|card| format!("{}:{}", card.text("FAMILYNUMBER"), card.text("CARDNUMBER"))).collect()
    }

    /// The record IDs of a user's access levels.
    pub fn access_levels(&self) -> Vec<u32> {
        self.list("access_levels").iter().filter_map(|entry| entry.long("USERACCESSLEVEL")).collect()
    }

    /// Unknown tags are keyed by their number, and their bytes are hex.
    pub fn to_json(&self) -> Json {
        let entry = |(tag, value): &(u32, Value)| {
            let name = self.scope.by_tag(*tag).map_or_else(|| format!("{tag:#x}"), |field| field.2.to_owned());
            let value = match value {
                Value::Long(number) => Json::from(*number),
                Value::Flag(flag) => Json::from(*flag),
                Value::Text(text) => Json::from(text.as_str()),
                Value::Time(time) => Json::from(iso(*time)),
                Value::List(entries) => entries.iter().map(Self::to_json).collect(),
                Value::Opaque(bytes) => Json::from(const_hex::encode(bytes)),
            };
            (name, value)
        };
        Json::Object(self.elements.iter().map(entry).collect::<Map<_, _>>())
    }

    /// Puts the record in the shape that a controller with fixed columns would give back: every usable field is
    /// present, the order is the controller's own, and Protege GX's leftovers are added.
    pub(crate) fn fill(&mut self) {
        for &(tag, kind, name) in self.scope.fields() {
            let default = match (kind, name) {
                _ if self.get_tag(tag).is_some() => continue,
                (Type::Long, "USERAREA" | "USERAREAGROUP" | "USERACCESSLEVELSCHEDULE") => Value::Long(NOT_SET),
                (Type::Long, "PARENTRECORD_ID" | "CHILDRECORD_ID" | "SITE") => Value::Long(5),
                (Type::Long, _) => Value::Long(0),
                (Type::Flag, _) => Value::Flag(false),
                (Type::Text, _) => Value::from(""),
                (Type::Time, _) => Value::Time(NEVER),
                (Type::List(_), _) => Value::List(Vec::new()),
                (Type::Unused, "INACTIVITYISACTIVE") => Value::Opaque(vec![0]),
                (Type::Unused, "INACTIVITYACTION" | "INACTIVITYPERIOD") => Value::Opaque(vec![0; 4]),
                (Type::Unused, _) => continue,
            };
            self.elements.push((tag, default));
        }
        self.elements.sort_by_key(|(tag, _)| (*tag != 0x186A2, !matches!(tag, 0x186A0 | 0x186A1), *tag));
        for (_, value) in &mut self.elements {
            if let Value::List(entries) = value {
                entries.iter_mut().for_each(Self::fill);
            }
        }
    }

    fn tag(&self, name: &str) -> u32 {
        self.scope.by_name(name).unwrap_or_else(|| panic!("{:?} has no field {name}", self.scope)).0
    }
}

fn iso([year, month, day, hour, minute, second]: [u8; 6]) -> Option<String> {
    (year != 0xFF).then(|| format!("{}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}", 2000 + u32::from(year)))
}

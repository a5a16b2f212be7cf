//! The import file. The Framework's parser may be a simple one, so this keeps to the shape of its exports.

use rosterflow_core::{Fields, Value};
use rosterflow_sink_kit::fields::{items, text, without};
use rosterflow_sink_kit::xml::{escape, escape_to_ascii};

use crate::fields::{AUTHORITY_ATTRIBUTES, Form, PROPERTIES};
use crate::options::{Encoding, ImportAction, Options};

/// A file in the making. Entries appear in the order in which they are added.
pub struct Document<'a> {
    options: &'a Options,
    xml: String,
}

impl<'a> Document<'a> {
    pub fn new(options: &'a Options) -> Self {
        let mut document = Self { options, xml: "<?xml version=\"1.0\" ?>\r\n<EXTRACT>\r\n".into() };
        document.tag(1, "USERS", &[("ACTION", keyword(options.users_action))], ">");
        document
    }

    /// Writes `fields` to a user or group. `earlier` has the lists as they were last written.
    pub fn entry(&mut self, profile: &str, action: ImportAction, fields: &Fields, earlier: Option<&Fields>) {
        self.tag(2, "USER", &[("ACTION", keyword(action)), ("UUSERPROFILE", profile)], ">");
        for &(name, element, form) in PROPERTIES {
            if let Some(value) = fields.get(name).and_then(|value| spell(value, form)) {
                let language = self.options.language.as_str();
                let extra = match form {
                    Form::Number => Some(("TYPE", "N")),
                    Form::Translated => Some(("LANG", language)),
                    Form::Plain | Form::Flag => None,
                };
                self.tag(3, element, &extra.into_iter().chain([("VALUE", &*value)]).collect::<Vec<_>>(), " />");
            }
        }
        for (name, element) in [("groups", "GROUPS"), ("authorities", "AUTHORITIES")] {
            let Some(list @ (Value::List(_) | Value::Null)) = fields.get(name) else { continue };
            if self.options.list_action == ImportAction::Replace || action == ImportAction::Replace {
                self.list(element, "REPLACE", list.items());
                continue;
            }
            let dropped = without(earlier.map_or(&[], |earlier| items(earlier, name)), list.items());
            for (action, listed) in [("DELETE", &dropped[..]), ("UPDATE", list.items())] {
                if !listed.is_empty() {
                    self.list(element, action, listed);
                }
            }
        }
        self.xml.push_str("  </USER>\r\n");
    }

    /// Lists a profile and changes nothing, so that replacing the whole list keeps it.
    pub fn keep(&mut self, profile: &str) {
        self.tag(2, "USER", &[("ACTION", "UPDATE"), ("UUSERPROFILE", profile)], " />");
    }

    pub fn delete(&mut self, profile: &str) {
        self.tag(2, "USER", &[("ACTION", "DELETE"), ("UUSERPROFILE", profile)], " />");
    }

    pub fn finish(self) -> String {
        self.xml + " </USERS>\r\n</EXTRACT>\r\n"
    }

    fn list(&mut self, element: &str, action: &str, listed: &[Value]) {
        self.tag(3, element, &[("ACTION", action)], ">");
        for item in listed {
            if let Some(parts) = item.as_entry() {
                let given = AUTHORITY_ATTRIBUTES.iter().filter_map(|&(part, name)| Some((name, text(parts, part)?)));
                self.tag(4, "AUTHORITY", &given.collect::<Vec<_>>(), " />");
            } else if let Some(group) = item.as_text() {
                self.tag(4, "GROUP", &[("VALUE", group)], " />");
            }
        }
        self.xml.push_str(&format!("   </{element}>\r\n"));
    }

    fn tag(&mut self, depth: usize, element: &str, attributes: &[(&str, &str)], end: &str) {
        let escape = if self.options.encoding == Encoding::Ascii { escape_to_ascii } else { escape };
        self.xml.extend([&" ".repeat(depth), "<", element]);
        for (name, value) in attributes {
            self.xml.extend([" ", name, "=\"", &escape(value), "\""]);
        }
        self.xml.extend([end, "\r\n"]);
    }
}

fn keyword(action: ImportAction) -> &'static str {
    match action {
        ImportAction::Update => "UPDATE",
        ImportAction::Replace => "REPLACE",
    }
}

/// A property's `VALUE`; `None` for one that is not known, and so must be left out.
pub fn spell(value: &Value, form: Form) -> Option<String> {
    match (value, form) {
        (Value::Boolean(true), _) => Some("TRUE".into()),
        (Value::Boolean(false), _) | (Value::Null, Form::Flag) => Some("FALSE".into()),
        (Value::Integer(number), _) => Some(number.to_string()),
        (Value::Null, Form::Number) => Some("0".into()),
        (Value::Null, _) => Some(String::new()),
        _ => value.as_text().map(str::to_owned),
    }
}

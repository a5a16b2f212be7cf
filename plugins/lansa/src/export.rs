//! A file from "Export Users to XML": the only view of the Framework that there is.

use std::collections::HashMap;
use std::path::Path;

use rosterflow_core::{Error, Fields, Result, Value};
use rosterflow_sink_kit::fields::set_of;
use rosterflow_sink_kit::xml::Element;

use crate::fields::{AUTHORITY_ATTRIBUTES, Form, PROPERTIES};

/// Reads the entries of an export, by profile. Captions and hints are taken in `language`.
pub fn read(path: &Path, language: &str) -> Result<HashMap<String, Fields>> {
    let failed =
        |why: String| Error::stop(format!("cannot read the export {}: {why}; export the users again", path.display()));
    let root = Element::parse(&std::fs::read(path).map_err(|error| failed(error.to_string()))?).map_err(failed)?;
    let users = root.child("USERS").filter(|_| root.is("EXTRACT"));
    let users = users.ok_or_else(|| failed("it has no USERS inside an EXTRACT".into()))?;
    let entry = |user: &Element| {
        let profile = user.attribute("UUSERPROFILE").ok_or_else(|| failed("a USER has no UUSERPROFILE".into()))?;
        let profile = profile.trim().to_ascii_uppercase();
        Ok((profile.clone(), fields_of(user, profile, language)))
    };
    users.all("USER").map(entry).collect()
}

fn fields_of(user: &Element, profile: String, language: &str) -> Fields {
    let mut fields = Fields::from([("profile".into(), profile.into())]);
    for &(name, element, form) in PROPERTIES.iter().filter(|(name, ..)| *name != "password") {
        let mut found = user.all(element).filter(|found| found.attribute("LANG").is_none_or(|code| code == language));
        let spelt = found.next().and_then(|found| found.attribute("VALUE")).unwrap_or_default();
        let value = match form {
            Form::Number => Value::Integer(spelt.trim().parse().unwrap_or(0)),
            Form::Flag => spelt.trim().eq_ignore_ascii_case("TRUE").into(),
            Form::Plain | Form::Translated => spelt.into(),
        };
        fields.insert(name.into(), value);
    }
    let listed = |list| user.all(list).flat_map(|list| &list.children);
    let groups = listed("GROUPS").filter_map(|group| group.attribute("VALUE")).map(str::to_ascii_uppercase);
    let authority = |found: &Element| {
        Value::Entry(
            AUTHORITY_ATTRIBUTES.iter().map(|&(part, name)| (part.into(), found.attribute(name).into())).collect(),
        )
    };
    fields.insert("groups".into(), set_of(groups));
    fields.insert("authorities".into(), set_of(listed("AUTHORITIES").map(authority)));
    fields
}

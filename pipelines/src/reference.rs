//! The reference of options and fields, for `rosterflow plugins` and the docs. It is read from the types.

use rosterflow_core::plugin::{Plugin, Registry};
use rosterflow_core::{Field, FieldType};
use serde::Serialize;
use serde_json::Value;

use crate::config;

/// One option or field.
#[derive(Serialize)]
pub struct Entry {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub required: bool,
    pub default: Option<String>,
    pub description: String,
}

/// All that there is to say about a plugin, or about a part of the pipeline file.
#[derive(Serialize)]
pub struct Reference {
    pub kind: &'static str,
    pub name: &'static str,
    pub summary: &'static str,
    pub options: Vec<Entry>,
    pub fields: Vec<Entry>,
}

/// The sources, the transforms and the sinks, in that order.
pub fn plugins(registry: &Registry) -> Vec<Reference> {
    let of = |kind, plugin: &Plugin, fields| Reference {
        kind,
        name: plugin.name,
        summary: plugin.summary,
        options: options((plugin.options)().as_value()),
        fields: field_entries(fields, ""),
    };
    let sources = registry.sources().iter().map(|plugin| of("source", &plugin.about, &[]));
    let transforms = registry.transforms().iter().map(|plugin| of("transform", &plugin.about, &[]));
    let sinks = registry.sinks().iter().map(|plugin| of("sink", &plugin.about, plugin.fields));
    sources.chain(transforms).chain(sinks).collect()
}

/// The keys that belong to no plugin.
pub fn shared_keys() -> Vec<Reference> {
    let of = |name, summary, schema: Value| {
        let mut options = options(&schema);
        options.retain(|entry| !entry.name.starts_with("tests["));
        Reference { kind: "keys", name, summary, options, fields: Vec::new() }
    };
    vec![
        of("pipeline", "The top-level keys of a pipeline file.", config::settings_schema()),
        of("source", "The keys that every source has.", config::shared_source_schema()),
        of("sink", "The keys that every sink has.", config::shared_sink_schema()),
        of("tests", "The keys of a case under `tests:`.", config::case_schema()),
    ]
}

fn field_entries(fields: &[Field], prefix: &str) -> Vec<Entry> {
    let with_parts = |field: &Field| {
        let name = format!("{prefix}{}", field.name);
        let parts = field_entries(field.parts(), &format!("{name}[]."));
        let notes = [(field.secret, ", secret"), (field.unique && !matches!(field.kind, FieldType::Named), ", unique")];
        let kind = notes.iter().filter(|(holds, _)| *holds).fold(field.kind.to_string(), |kind, (_, note)| kind + note);
        let entry = Entry { name, kind, required: field.required, default: None, description: field.doc.into() };
        std::iter::once(entry).chain(parts)
    };
    fields.iter().flat_map(with_parts).collect()
}

fn options(schema: &Value) -> Vec<Entry> {
    let mut entries = Vec::new();
    gather(schema, "", &mut entries);
    entries
}

fn gather(schema: &Value, prefix: &str, entries: &mut Vec<Entry>) {
    for form in forms(schema) {
        for (key, option) in form["properties"].as_object().into_iter().flatten() {
            let name = format!("{prefix}{key}");
            let default = match &option["default"] {
                Value::String(text) => Some(text.clone()).filter(|text| !text.is_empty()),
                Value::Array(items) if items.is_empty() => None,
                Value::Null | Value::Object(_) => None,
                other => Some(other.to_string().replace(',', ", ")),
            };
            let required = form["required"].as_array().is_some_and(|keys| keys.iter().any(|name| name == key));
            entries.push(Entry {
                name: name.clone(),
                kind: kind(option),
                required,
                default,
                description: description(option),
            });
            gather(option, &format!("{name}."), entries);
        }
        let stem = prefix.strip_suffix('.').unwrap_or(prefix);
        if form["additionalProperties"].is_object() {
            gather(&form["additionalProperties"], &format!("{prefix}NAME."), entries);
        }
        if form["items"].is_object() && forms(schema).iter().all(|other| other.get("properties").is_none()) {
            gather(&form["items"], &format!("{stem}[]."), entries);
        }
    }
}

/// The shapes that a value may take, other than null.
fn forms(schema: &Value) -> Vec<&Value> {
    match ["anyOf", "oneOf", "allOf"].iter().find_map(|key| schema[key].as_array()) {
        Some(choices) => choices.iter().flat_map(forms).collect(),
        None if types_of(schema) == ["null"] => Vec::new(),
        None => vec![schema],
    }
}

/// The names under a schema's `type`.
pub fn types_of(schema: &Value) -> Vec<String> {
    let listed = schema["type"].as_array().map_or(std::slice::from_ref(&schema["type"]), Vec::as_slice);
    listed.iter().filter_map(|kind| kind.as_str().map(str::to_owned)).collect()
}

fn choices(form: &Value) -> Vec<&str> {
    let listed = form["enum"].as_array().map_or(std::slice::from_ref(&form["const"]), Vec::as_slice);
    listed.iter().filter_map(Value::as_str).collect()
}

fn kind(schema: &Value) -> String {
    let of_form = |form: &Value| -> Vec<String> {
        if !choices(form).is_empty() {
            return choices(form).iter().map(|choice| format!("`{choice}`")).collect();
        }
        let name = match (form["format"].as_str(), types_of(form).first().map(String::as_str)) {
            (Some("password"), _) => "secret",
            (Some("interval"), _) => "duration",
            (Some("size"), _) => "size",
            (_, Some("string")) => "text",
            (_, Some("array")) => "list",
            (_, Some("object")) | (_, None) => "map",
            (_, Some(other)) => return vec![other.to_owned()],
        };
        vec![name.to_owned()]
    };
    let mut names: Vec<String> = forms(schema).into_iter().flat_map(of_form).collect();
    names.dedup();
    match names.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} or {last}", others.join(", ")),
        _ => names.concat(),
    }
}

/// An option's own words, and those for its choices unless it explains them itself.
fn description(schema: &Value) -> String {
    let own = schema["description"].as_str().unwrap_or_default();
    let choices =
        forms(schema).into_iter().filter_map(|form| Some((form["const"].as_str()?, form["description"].as_str()?)));
    let explains_itself = choices.clone().all(|(choice, _)| own.contains(&format!("`{choice}`")));
    let explained = choices.filter(|_| !explains_itself).map(|(choice, meaning)| format!(" `{choice}`: {meaning}"));
    (own.to_owned() + &explained.collect::<String>()).split_whitespace().collect::<Vec<_>>().join(" ")
}

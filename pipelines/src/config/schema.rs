//! The JSON Schema of a pipeline file, put together from the types of its keys and of each plugin's options.

use rosterflow_core::plugin::{Plugin, Registry, options_of};
use rosterflow_core::{Field, FieldType};
use serde_json::{Map, Value, json};

use super::keys::{Case, Keys, SinkKeys, SourceKeys};

/// The top-level keys, with `source`, `transforms` and `sinks` left open.
pub fn settings_schema() -> Value {
    with_required(options_of::<Keys>().to_value(), &["name", "key", "source", "sinks"])
}

pub fn shared_source_schema() -> Value {
    with_required(options_of::<SourceKeys>().to_value(), &["type"])
}

pub fn shared_sink_schema() -> Value {
    with_required(options_of::<SinkKeys>().to_value(), &["type"])
}

pub fn case_schema() -> Value {
    options_of::<Case>().to_value()
}

/// The schema of a whole file, for editors.
pub fn pipeline_schema(registry: &Registry) -> Value {
    let sources = registry.sources().iter().map(|plugin| (plugin.about, merged(&plugin.about, shared_source_schema())));
    let sinks = registry.sinks().iter().map(|plugin| {
        let mut sink = merged(&plugin.about, shared_sink_schema());
        if !plugin.fields.is_empty() {
            extend(&mut sink["properties"]["fields"], fields_schema(plugin.fields));
        }
        // A fleet's sites may give what the sink itself leaves out.
        let required = sink.as_object_mut().and_then(|sink| sink.remove("required")).unwrap_or(json!([]));
        extend(&mut sink, json!({ "anyOf": [{ "required": required }, { "required": ["sites"] }] }));
        (plugin.about, sink)
    });
    let transforms = registry.transforms().iter().map(|plugin| (plugin.about.name.to_owned(), options(&plugin.about)));
    let transform = json!({
        "type": "object", "minProperties": 1, "maxProperties": 1, "additionalProperties": false,
        "properties": transforms.collect::<Map<_, _>>(),
    });
    let mut schema = settings_schema();
    schema["title"] = "rosterflow pipeline".into();
    extend(&mut schema["properties"]["source"], by_type(sources));
    extend(&mut schema["properties"]["transforms"], json!({ "items": transform }));
    extend(
        &mut schema["properties"]["sinks"],
        json!({ "type": "object", "minProperties": 1, "additionalProperties": by_type(sinks) }),
    );
    allow_what_yaml_allows(&mut schema);
    schema
}

fn with_required(mut schema: Value, required: &[&str]) -> Value {
    schema["required"] = json!(required);
    schema
}

fn extend(schema: &mut Value, more: Value) {
    for (key, value) in more.as_object().into_iter().flatten() {
        schema[key] = value.clone();
    }
}

fn options(plugin: &Plugin) -> Value {
    let mut schema = (plugin.options)().to_value().as_object().cloned().unwrap_or_default();
    schema.remove("$schema");
    schema.remove("title");
    schema.insert("description".into(), plugin.summary.into());
    schema.into()
}

fn merged(plugin: &Plugin, shared: Value) -> Value {
    let mut schema = options(plugin);
    extend(&mut schema["properties"], shared["properties"].clone());
    schema["additionalProperties"] = false.into();
    schema
}

/// Picks a plugin's schema by `type`, which gives editors better messages than a plain choice does.
fn by_type(plugins: impl Iterator<Item = (Plugin, Value)>) -> Value {
    let branch = |(plugin, schema): (Plugin, Value)| {
        let is_chosen = json!({ "properties": { "type": { "const": plugin.name } }, "required": ["type"] });
        (plugin.name, json!({ "if": is_chosen, "then": schema }))
    };
    let (names, branches): (Vec<_>, Vec<_>) = plugins.map(branch).unzip();
    json!({ "type": "object", "required": ["type"], "properties": { "type": { "enum": names } }, "allOf": branches })
}

fn fields_schema(fields: &[Field]) -> Value {
    let expression = json!({ "type": ["string", "number", "boolean", "null"] });
    let property = |field: &Field| {
        let mut schema = match field.kind {
            FieldType::Entries(parts) => {
                let entry = json!({ "anyOf": [expression, fields_schema(parts)] });
                json!({ "anyOf": [entry, { "type": "array", "items": entry }] })
            }
            FieldType::List(_) => json!({ "anyOf": [expression, { "type": "array", "items": expression }] }),
            FieldType::Named => json!({ "type": "object", "additionalProperties": expression }),
            _ => expression.clone(),
        };
        schema["description"] = format!("{} ({})", field.doc, field.kind).into();
        (field.name.to_owned(), schema)
    };
    let properties: Map<_, _> = fields.iter().map(property).collect();
    json!({ "type": "object", "additionalProperties": false, "properties": properties })
}

/// Text may be written as a bare number, and a number or a flag may come from a `${VARIABLE}`.
fn allow_what_yaml_allows(schema: &mut Value) {
    let types = crate::reference::types_of(schema);
    let is_one_of = |kinds: &[&str]| types.iter().any(|kind| kinds.contains(&kind.as_str()));
    if schema.get("enum").is_none() && schema.get("const").is_none() {
        if is_one_of(&["string"]) {
            let mut all: Vec<&str> = types.iter().map(String::as_str).chain(["number", "boolean"]).collect();
            all.sort_unstable();
            all.dedup();
            schema["type"] = json!(all);
        } else if is_one_of(&["integer", "number", "boolean"]) {
            let all: Vec<&str> = types.iter().map(String::as_str).chain(["string"]).collect();
            extend(schema, json!({ "type": all, "pattern": "\\$\\{|^[0-9_.]+$|^(true|false)$" }));
        }
    }
    match schema {
        Value::Object(entries) => {
            entries
                .iter_mut()
                .filter(|(key, _)| *key != "default")
                .for_each(|(_, inner)| allow_what_yaml_allows(inner));
        }
        Value::Array(items) => items.iter_mut().for_each(allow_what_yaml_allows),
        _ => {}
    }
}

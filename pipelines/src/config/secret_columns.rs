//! Which columns hold what becomes a secret field, such as a PIN, so that no command shows them.
//!
//! It goes by the words in the expressions and so needs no plugin built. Where it errs, it hides too much.

use std::collections::BTreeSet;

use rosterflow_core::Field;
use rosterflow_core::config::{Content, Node};
use rosterflow_core::names::normalize;
use rosterflow_core::plugin::Registry;

use super::{PipelineFile, redact};

/// The normal names of the columns that feed a secret field, and of those that are computed from them.
pub fn secret_columns(file: &PipelineFile, registry: &Registry) -> BTreeSet<String> {
    let mut secret = BTreeSet::new();
    for (_, sink) in file.keys.sinks.iter().flat_map(Node::entries) {
        let kind = sink.get("type").and_then(Node::as_text);
        let declared =
            registry.sinks().iter().find(|plugin| Some(plugin.about.name) == kind).map(|plugin| plugin.fields);
        sink.get("fields").inspect(|fields| gather(fields, declared.unwrap_or_default(), &mut secret));
    }
    let steps = file.keys.transforms.iter().flat_map(Node::entries);
    let computing = steps.filter(|(name, _)| matches!(name.value.as_str(), "map" | "collect"));
    let computed: Vec<(String, BTreeSet<String>)> = computing
        .flat_map(|(_, step)| step.entries())
        .map(|(name, node)| (normalize(&name.value), names(node)))
        .collect();
    for (column, inputs) in computed.iter().rev() {
        if secret.contains(column) {
            secret.extend(inputs.iter().cloned());
        }
    }
    for (column, inputs) in computed {
        if !inputs.is_disjoint(&secret) {
            secret.insert(column);
        }
    }
    secret
}

fn gather(mapped: &Node, declared: &[Field], secret: &mut BTreeSet<String>) {
    if let Content::List(entries) = &mapped.content {
        entries.iter().for_each(|entry| gather(entry, declared, secret));
    }
    for (name, node) in mapped.entries() {
        match declared.iter().find(|field| field.name == name.value) {
            Some(field) if field.secret => secret.extend(names(node)),
            Some(field) if node.as_text().is_some() && field.parts().iter().any(|part| part.secret) => {
                secret.extend(names(node));
            }
            Some(field) => gather(node, field.parts(), secret),
            None if redact::names_a_secret(&name.value) => secret.extend(names(node)),
            None => {}
        }
    }
}

/// Everything under a node that could name a column. A function's name cannot.
fn names(node: &Node) -> BTreeSet<String> {
    match &node.content {
        Content::Null => BTreeSet::new(),
        Content::List(items) => items.iter().flat_map(names).collect(),
        Content::Map(entries) => entries.iter().flat_map(|(_, node)| names(node)).collect(),
        Content::Scalar { text, .. } => {
            let pieces =
                text.split_inclusive(|c: char| !c.is_alphanumeric() && c != '_').filter(|piece| !piece.ends_with('('));
            let words = pieces.map(|piece| piece.trim_matches(|c: char| !c.is_alphanumeric() && c != '_'));
            let quoted = text.split(['"', '`']);
            words.chain(quoted).map(normalize).filter(|name| !name.is_empty()).collect()
        }
    }
}

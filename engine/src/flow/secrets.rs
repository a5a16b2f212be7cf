//! Finds the columns that must not be shown, because their values may end up in a secret field.

use std::collections::BTreeSet;

use arrow::datatypes::SchemaRef;
use rosterflow_core::config::{Content, Node};
use rosterflow_core::names::normalize;
use rosterflow_core::plugin::Scope;

use super::Recipe;

/// `stages` holds each transform's scope, in order, and `schema` is what the last one gives.
///
/// A stage does not say which input makes which column, so one that makes a secret column taints all that it reads.
pub(super) fn trace(recipe: &Recipe, stages: &[Scope], schema: &SchemaRef) -> BTreeSet<String> {
    let last = recipe.scope(schema.clone());
    for sink in &recipe.sinks {
        let holds_secret =
            |field: &&rosterflow_core::Field| field.secret || field.parts().iter().any(|part| part.secret);
        let mapped =
            sink.declared.iter().filter(holds_secret).filter_map(|field| sink.fields.as_ref()?.get(field.name));
        mapped.for_each(|node| note_inputs(node, &last));
    }
    let mut secret: BTreeSet<String> = used_in(&last).collect();
    let mut gives = schema;
    for stage in stages.iter().rev() {
        let is_made_here = |name: &String| gives.index_of(name).is_ok() && stage.schema.index_of(name).is_err();
        if secret.iter().any(is_made_here) {
            secret.extend(used_in(stage));
        }
        gives = &stage.schema;
    }
    secret.extend(schema.fields().iter().map(|field| field.name().clone()).filter(|name| sounds_secret(name)));
    secret
}

fn sounds_secret(name: &str) -> bool {
    normalize(name)
        .split('_')
        .any(|word| matches!(word, "pin" | "pincode" | "password" | "passwd" | "passwort" | "userpassword"))
}

fn used_in(scope: &Scope) -> impl Iterator<Item = String> {
    scope.schema.fields().iter().map(|field| field.name().clone()).filter(|name| scope.is_used(name))
}

fn note_inputs(node: &Node, scope: &Scope) {
    match &node.content {
        Content::Null => {}
        // The mapping has reported any mistake; compiling is only how the scope learns the inputs.
        Content::Scalar { text, .. } => drop(scope.compile(&text.as_str().into())),
        Content::List(items) => items.iter().for_each(|item| note_inputs(item, scope)),
        Content::Map(entries) => entries.iter().for_each(|(_, item)| note_inputs(item, scope)),
    }
}

//! A fleet's table of sites, written in the pipeline file or read from a file of its own.

use futures::TryStreamExt;
use rosterflow_core::config::{Content, Located, Node, Position, Problems};
use rosterflow_core::names::normalize;
use rosterflow_core::plugin::{Context, Reading};
use rosterflow_core::stream::{Batch, Completeness, Item};
use rosterflow_core::{Error, Result};

use super::{map, scalar, substitute};
use crate::feed;

/// Each site's name and keys. A table's `${...}` references must resolve only if the command `connects`.
pub async fn read(
    table: &Node,
    context: &Context,
    connects: bool,
    mistakes: &mut Problems,
) -> Vec<(Located<String>, Node)> {
    let source = source_of(table, context);
    let is_from_file = source.is_some();
    let rows = match source {
        Some(source) => {
            let rows = async { read_file(&source?, table.position, context).await }.await;
            mistakes.keep(rows.map_err(|error| placed(error, table)))
        }
        None => Some(read_inline(table)),
    };
    let Some(rows) = rows else { return Vec::new() };
    let mut sites: Vec<(Located<String>, Node)> = Vec::new();
    for (name, mut keys) in rows {
        let Some(name) = name.or_else(|| take_name(&mut keys)) else {
            mistakes.add(keys.position, "every site needs a `name`");
            continue;
        };
        if name.value.contains('/') || sites.iter().any(|(other, _)| other.value.eq_ignore_ascii_case(&name.value)) {
            mistakes.add(name.position, format!("the site name `{}` appears twice, or holds `/`", name.value));
        }
        if !matches!(keys.content, Content::Map(_) | Content::Null) {
            mistakes.add(keys.position, "expected the site's keys, such as `{ endpoint: https://... }`");
        }
        // The pipeline file's own values have been substituted already.
        if is_from_file {
            let unset = substitute(&mut keys, &context.folder).err().filter(|_| connects);
            for problem in unset.iter().flat_map(Error::problems) {
                mistakes.add(problem.position, format!("site `{}`: {}", name.value, problem.message));
            }
        }
        sites.push((name, spell_out(&keys)));
    }
    if sites.is_empty() {
        mistakes.add(table.position, "there are no sites");
    }
    sites
}

/// `over`'s keys laid over those of `under`. Maps such as `tls` are merged, but for the two ways to trust a server.
pub fn lay_over(under: &Node, over: &Node) -> Node {
    let mut merged = under.clone();
    if over.get("fingerprint").or(over.get("ca_file")).is_some() {
        merged.remove("fingerprint");
        merged.remove("ca_file");
    }
    let mut entries = merged.entries().to_vec();
    for (key, value) in over.entries() {
        let earlier = entries.iter().position(|(name, _)| name.value == key.value).map(|index| entries.remove(index).1);
        let is_map = matches!(value.content, Content::Map(_));
        let value = earlier.filter(|_| is_map).map_or_else(|| value.clone(), |earlier| lay_over(&earlier, value));
        entries.push((key.clone(), value));
    }
    Node { position: over.position.or(under.position), content: Content::Map(entries) }
}

type Row = (Option<Located<String>>, Node);

/// The source that gives the table: `sites: FILE`, `sites: { type: ... }` or `sites: { source: { type: ... } }`.
fn source_of(table: &Node, context: &Context) -> Option<Result<Node>> {
    let is_source = |node: &&Node| node.get("type").and_then(Node::as_text).is_some();
    if let Some(source) = Some(table).filter(is_source).or(table.get("source").filter(is_source)) {
        return Some(Ok(source.clone()));
    }
    let path = table.as_text()?;
    Some(feed::recognise(&context.registry, &context.path(path)).map(|kind| {
        let entries = [("type", kind), ("path", path)];
        map(entries.map(|(key, text)| (key.to_owned(), scalar(text, table.position))), table.position)
    }))
}

fn placed(error: Error, table: &Node) -> Error {
    match error.problems().iter().any(|problem| problem.position.is_some()) {
        true => error,
        false => table.error(format!("cannot read the table of sites: {error}")),
    }
}

fn read_inline(table: &Node) -> Vec<Row> {
    match &table.content {
        Content::List(items) => items.iter().map(|item| (None, item.clone())).collect(),
        _ => table.entries().iter().map(|(name, keys)| (Some(name.clone()), keys.clone())).collect(),
    }
}

/// A site that is missing from the table would lose its people, so any doubt about the file is an error.
async fn read_file(source: &Node, position: Option<Position>, context: &Context) -> Result<Vec<Row>> {
    let mut source = context.registry.build_source(source, context)?;
    if source.is_endless() {
        return Err(Error::config("it must come from a source that ends"));
    }
    source.schema().await?;
    let mut items = source.read(Reading { dry_run: true, ..Reading::default() }).await?;
    let mut rows = Vec::new();
    loop {
        match items.try_next().await? {
            Some(Item::Rows(batch)) => {
                if let Some((row, fault)) = batch.faults().next() {
                    return Err(Error::config(format!("{}: {}", batch.origin(row), fault.reason)));
                }
                rows.extend((0..batch.len()).map(|row| (None, row_keys(&batch, row, position))));
            }
            Some(Item::Unreadable { origin, reason }) => return Err(Error::config(format!("{origin}: {reason}"))),
            Some(Item::End(Completeness::Complete)) => return Ok(rows),
            Some(Item::End(Completeness::Incomplete(reason))) => return Err(Error::config(reason)),
            Some(Item::Checkpoint(_)) | None => return Err(Error::config("it ended too early")),
        }
    }
}

/// An empty cell leaves the sink's own value in force.
fn row_keys(batch: &Batch, row: usize, position: Option<Position>) -> Node {
    let cells = feed::row(batch, row)
        .into_iter()
        .filter_map(|(column, cell)| Some((normalize(&column), to_node(cell, position)?)));
    map(cells, position)
}

fn to_node(cell: serde_json::Value, position: Option<Position>) -> Option<Node> {
    use serde_json::Value;
    match cell {
        Value::Null => None,
        Value::String(text) => Some(text.trim()).filter(|text| !text.is_empty()).map(|text| scalar(text, position)),
        Value::Array(items) => {
            let items = items.into_iter().filter_map(|item| to_node(item, position));
            Some(Node { position, content: Content::List(items.collect()) })
        }
        Value::Object(parts) => {
            Some(map(parts.into_iter().filter_map(|(name, part)| Some((name, to_node(part, position)?))), position))
        }
        other => Some(scalar(other.to_string(), position)),
    }
}

fn take_name(keys: &mut Node) -> Option<Located<String>> {
    keys.remove("name").or_else(|| keys.remove("site"))?.parse().ok()
}

/// Turns the short forms that suit a table's header into the sink's own keys.
fn spell_out(keys: &Node) -> Node {
    let mut spelt = map([], keys.position);
    for (key, value) in keys.entries() {
        let path = match key.value.as_str() {
            "zone" | "time_zone" => "timezone",
            "fingerprint" => "tls.fingerprint",
            "ca_file" => "tls.ca_file",
            other => other,
        };
        let nested = path.rsplit('.').fold(value.clone(), |inner, name| map([(name.to_owned(), inner)], key.position));
        spelt = lay_over(&spelt, &nested);
    }
    spelt
}

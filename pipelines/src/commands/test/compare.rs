//! What a case expects against what came out.

use jiff::civil::{Date, DateTime};
use rosterflow_core::config::{Content, Node};
use rosterflow_core::names::suggestion;
use rosterflow_core::stream::Reject;
use rosterflow_core::text::count;
use rosterflow_core::{Result, Value};
use rosterflow_engine::{Evaluation, MappedRow, RowOutcome};
use serde::Deserialize;

use super::items;
use crate::config::Case;
use crate::render::report;

/// One text for each way in which the outcome is not as expected. `Err` is for a case that is written wrongly.
pub fn differences(case: &Case, sinks: &[String], evaluation: &Evaluation) -> Result<Vec<String>> {
    let mut expect = case.expect.clone().unwrap_or(Node { position: None, content: Content::Null });
    let rejects = expect.remove("rejects").or(case.rejects.clone());
    let mut found = Vec::new();
    for (sink, expected) in by_sink(&expect, sinks)? {
        let rows = evaluation.sinks.get(sink).into_iter().flatten();
        compare_rows(
            sink,
            items(expected),
            &rows.filter(|row| row.outcome == RowOutcome::Kept).collect::<Vec<_>>(),
            &mut found,
        )?;
    }
    let expected = rejects.iter().flat_map(items).map(ExpectedReject::read).collect::<Result<Vec<_>>>()?;
    for wanted in expected.iter().filter(|wanted| !evaluation.rejects.iter().any(|reject| wanted.matches(reject))) {
        found.push(format!("expected a reject that did not happen: {}", wanted.describe()));
    }
    for reject in evaluation.rejects.iter().filter(|reject| !expected.iter().any(|wanted| wanted.matches(reject))) {
        found.push(format!("unexpected reject: {}", report::reject_text(reject)));
    }
    Ok(found)
}

/// A pipeline with one sink need not name it.
fn by_sink<'a>(expect: &'a Node, sinks: &'a [String]) -> Result<Vec<(&'a String, &'a Node)>> {
    let holds_rows = |node: &Node| node.as_text().is_none() && !matches!(node.content, Content::Null);
    let names_sinks = expect.entries().iter().all(|(_, node)| holds_rows(node));
    match sinks {
        [only] if matches!(expect.content, Content::List(_)) || (!names_sinks && expect.get(only).is_none()) => {
            Ok(vec![(only, expect)])
        }
        _ if !matches!(expect.content, Content::Map(_) | Content::Null) => {
            Err(expect.error("expected sinks' names, each with its fields"))
        }
        _ => (expect.entries().iter())
            .map(|(name, node)| {
                let hint = || suggestion(&name.value, sinks.iter().map(String::as_str));
                let sink = sinks.iter().find(|sink| **sink == name.value);
                Ok((sink.ok_or_else(|| name.error(format!("there is no sink `{}`{}", name.value, hint())))?, node))
            })
            .collect(),
    }
}

fn compare_rows(sink: &str, expected: &[Node], rows: &[&MappedRow], found: &mut Vec<String>) -> Result<()> {
    if expected.len() != rows.len() {
        let keys: Vec<&str> = rows.iter().filter_map(|row| row.key.as_deref()).collect();
        let keys = if keys.is_empty() { String::new() } else { format!(" (key {})", keys.join(", ")) };
        found.push(format!(
            "{sink}: expected {}, but {} arrived{keys}",
            count(expected.len() as u64, "row", "rows"),
            rows.len()
        ));
        return Ok(());
    }
    for (expected, row) in expected.iter().zip(rows) {
        if !matches!(expected.content, Content::Map(_)) {
            return Err(expected.error("expected a row's fields, such as `{ last_name: Ng }`, or `[]` for no row"));
        }
        let (key, absent) = (Value::from(row.key.clone()), Value::from("(absent)"));
        for (name, wanted) in expected.entries() {
            let given = row.fields.iter().find(|(field, _)| *field == name.value).map(|(_, value)| value);
            let actual = given.or((name.value == "key").then_some(&key));
            if !matches(wanted, actual.unwrap_or(&absent)) {
                let wanted = if is_secret(actual) { "(secret)".into() } else { written(wanted) };
                let hint = || suggestion(&name.value, row.fields.iter().map(|(field, _)| field.as_str()));
                let actual = actual.map_or_else(|| format!("(absent){}", hint()), report::plain);
                found.push(format!("{sink}, key {key}: {}\n  expected  {wanted}\n  actual    {actual}", name.value));
            }
        }
    }
    Ok(())
}

fn is_secret(value: Option<&Value>) -> bool {
    match value {
        Some(Value::List(items)) => items.iter().any(|item| is_secret(Some(item))),
        Some(Value::Entry(parts)) => parts.values().any(|part| is_secret(Some(part))),
        other => matches!(other, Some(Value::Secret(_))),
    }
}

/// Lists match in any order, an entry by the parts that are named, and a time by its date if no more is written.
fn matches(expected: &Node, actual: &Value) -> bool {
    match (&expected.content, actual) {
        (Content::Null, _) => actual.is_blank(),
        (Content::List(wanted), Value::List(_) | Value::Null) => {
            let mut left: Vec<&Value> = actual.items().iter().collect();
            let mut take =
                |item| left.iter().position(|value| matches(item, value)).map(|index| left.swap_remove(index));
            wanted.len() == actual.items().len() && wanted.iter().all(|item| take(item).is_some())
        }
        (Content::Map(wanted), Value::Entry(parts)) => {
            wanted.iter().all(|(name, part)| parts.get(name.value.as_str()).is_some_and(|value| matches(part, value)))
        }
        (Content::Scalar { text, .. }, Value::Time(time)) if text.len() <= 10 => {
            text.parse().is_ok_and(|date: Date| date == time.date())
        }
        (Content::Scalar { text, .. }, Value::Time(time)) => text.parse().is_ok_and(|wanted: DateTime| wanted == *time),
        (Content::Scalar { text, .. }, Value::Boolean(flag)) => text.eq_ignore_ascii_case(&flag.to_string()),
        (Content::Scalar { text, .. }, Value::Integer(number)) => text.parse() == Ok(*number),
        (Content::Scalar { text, .. }, _) => actual.as_text() == Some(text) || (text.is_empty() && actual.is_blank()),
        _ => false,
    }
}

/// An expectation in the form in which [`report::plain`] shows a value.
fn written(node: &Node) -> String {
    match &node.content {
        Content::List(items) if !items.is_empty() => items.iter().map(written).collect::<Vec<_>>().join(", "),
        Content::Null | Content::List(_) => Value::Null.to_string(),
        Content::Scalar { text, .. } => text.clone(),
        Content::Map(parts) => {
            format!(
                "{{{}}}",
                parts
                    .iter()
                    .map(|(name, part)| format!("{}: {}", name.value, written(part)))
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        }
    }
}

#[derive(Default, Deserialize)]
struct ExpectedReject {
    key: Option<String>,
    sink: Option<String>,
    field: Option<String>,
    reason: Option<String>,
}

impl ExpectedReject {
    /// Text alone is a part of the reason.
    fn read(node: &Node) -> Result<Self> {
        node.as_text()
            .map_or_else(|| node.parse(), |reason| Ok(Self { reason: Some(reason.into()), ..Self::default() }))
    }

    fn matches(&self, reject: &Reject) -> bool {
        let same = [(&self.key, &reject.key), (&self.sink, &reject.sink), (&self.field, &reject.field)];
        same.iter().all(|(wanted, actual)| wanted.is_none() || wanted == actual)
            && self.reason.as_ref().is_none_or(|part| reject.reason.contains(part))
    }

    fn describe(&self) -> String {
        let parts = [("key", &self.key), ("sink", &self.sink), ("field", &self.field), ("reason", &self.reason)];
        let given: Vec<String> =
            parts.iter().filter_map(|(name, value)| Some(format!("{name}: {}", value.as_ref()?))).collect();
        format!("{{{}}}", given.join(", "))
    }
}

//! The expression for `disabled`, from the wordings that a feed uses. A wording that is not known never grants access.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray};
use arrow::datatypes::DataType;
use rosterflow_core::convert::to_boolean;
use rosterflow_core::text::excerpt;

use super::columns::{Meaning, find};
use super::sample::{Column, Sample};

const WORKING: &[&str] = &[
    "active",
    "a",
    "employed",
    "current",
    "enabled",
    "working",
    "active assignment",
    "active - payroll eligible",
    "aktiv",
    "actif",
    "activo",
    "ja",
    "j",
    "yes",
    "y",
    "true",
    "1",
];
const GONE: &[&str] = &[
    "inactive",
    "i",
    "terminated",
    "t",
    "term",
    "left",
    "leaver",
    "former",
    "retired",
    "resigned",
    "separated",
    "deceased",
    "dismissed",
    "withdrawn",
    "disabled",
    "discarded",
    "inaktiv",
    "ausgetreten",
    "ausgeschieden",
    "inactif",
    "nein",
    "no",
    "n",
    "false",
    "0",
];

/// The column and the expression, if there is one, and what is in doubt.
type Found<'a> = (Option<(&'a Column, String)>, Option<String>);

pub fn disabled(sample: &Sample) -> Found<'_> {
    let filled = |meaning| find(sample, meaning).into_iter().filter(|column| column.filled > 0);
    let flag = |meaning, negation: &str| {
        let column = filled(meaning).find(|column| is_flag(column))?;
        Some((Some((column, format!("{negation}{}", sample.sql(column)))), None))
    };
    let worded = || filled(Meaning::Status).chain(filled(Meaning::Active));
    let bits = || {
        let column = filled(Meaning::AccountControl).next()?;
        Some((Some((column, format!("(cast({} as bigint) & 2) = 2", sample.sql(column)))), None))
    };
    let found = flag(Meaning::Inactive, "").or_else(|| flag(Meaning::Active, "not "));
    found.or_else(|| worded().find_map(|column| by_wording(sample, column))).or_else(bits).unwrap_or_else(|| {
        let doubt = match worded().next() {
            Some(column) => format!(
                "Which of the values of `{}` ({}) mean that a person works here? Map `disabled: {} <> 'THAT VALUE'`.",
                column.name,
                listed(column.values()),
                sample.sql(column),
            ),
            None => {
                "No column is named like a status, so a person is disabled only on leaving the feed. Map `disabled` \
                     if the feed lists leavers too."
                    .into()
            }
        };
        (None, Some(doubt))
    })
}

fn is_flag(column: &Column) -> bool {
    let values: ArrayRef = Arc::new(StringArray::from_iter_values(column.values()));
    to_boolean(&values).failures.is_empty()
}

fn by_wording<'a>(sample: &Sample, column: &'a Column) -> Option<Found<'a>> {
    let is_among = |words: &[&str], value: &str| words.contains(&value.to_lowercase().as_str());
    let working: BTreeSet<String> =
        column.values().filter(|value| is_among(WORKING, value)).map(str::to_lowercase).collect();
    let name = sample.sql(column);
    let text =
        if column.kind == DataType::Utf8 { format!("lower(trim({name}))") } else { format!("cast({name} as text)") };
    let quoted: Vec<String> = working.iter().map(|value| format!("'{value}'")).collect();
    let expression = match &quoted[..] {
        [] => return None,
        [only] => format!("{text} <> {only}"),
        several => format!("{text} not in ({})", several.join(", ")),
    };
    // A digit is a code whose meaning only its HR system knows.
    let is_code = |value: &str| value.parse::<u8>().is_ok();
    let unclear = column.values().filter(|value| !is_among(WORKING, value) && !is_among(GONE, value));
    let doubt = match unclear.clone().next() {
        Some(_) if working.iter().any(|value| is_code(value)) => return None,
        Some(_) => Some(format!(
            "People whose `{}` is {} are disabled. Should they have access?",
            column.name,
            listed(unclear)
        )),
        None if working.iter().any(|value| is_code(value)) => {
            Some(format!("Does 1 in `{}` mean that a person works here?", column.name))
        }
        None => None,
    };
    Some((Some((column, expression)), doubt))
}

fn listed<'a>(values: impl Iterator<Item = &'a str> + Clone) -> String {
    const MOST: usize = 6;
    let more = values.clone().nth(MOST).map(|_| "...".to_owned());
    values.take(MOST).map(excerpt).chain(more).collect::<Vec<_>>().join(", ")
}

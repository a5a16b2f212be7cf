//! Choosing the entries that are rows, and their columns, from a count of all of them.
//!
//! A column's type comes from `columns:`, or else from the attribute's name, and only for an unknown attribute from
//! its values. Even then one odd entry costs its own row and does not change the type under a nightly pipeline.

use std::collections::HashMap;

use arrow::datatypes::{Field, Schema, SchemaRef};
use rosterflow_core::convert::{ColumnSpec, ColumnType, Columns, list_of};
use rosterflow_core::names::normalize;
use rosterflow_core::plugin::Finding;
use rosterflow_core::text::count;
use rosterflow_input::with_declared;

use super::attributes::{Count, DERIVED, is_no_person, is_secret, known};
use super::syntax::Syntax;
use crate::entry::{Attribute, Entry, Value};

/// An unknown attribute is a list if one in this many of the entries that have it have several values.
const LIST_SHARE: u64 = 10;

/// What the pipeline says about rows and columns.
#[derive(Clone, Default)]
pub(crate) struct TableOptions {
    /// Empty without a pipeline, where everything is shown as it is.
    pub key: String,
    pub columns: Columns,
    pub object_classes: Vec<String>,
}

impl TableOptions {
    fn declared(&self, name: &str) -> Option<&ColumnSpec> {
        self.columns.iter().find(|(own, _)| normalize(own) == normalize(name)).map(|(_, spec)| spec)
    }
}

#[derive(Default)]
struct Seen {
    name: String,
    entries: u64,
    with_several: u64,
    with_binary: u64,
    has_url: bool,
}

#[derive(Default)]
struct Tally {
    entries: u64,
    attributes: Vec<Seen>,
    places: HashMap<String, usize>,
}

impl Tally {
    /// With `adds`, the values join those that the entry may have.
    fn add(&mut self, attribute: &Attribute, adds: bool) {
        let place = *self.places.entry(attribute.name.to_ascii_lowercase()).or_insert_with(|| {
            self.attributes.push(Seen { name: attribute.name.clone(), ..Seen::default() });
            self.attributes.len() - 1
        });
        let is_binary = |value: &Value| matches!(value, Value::Bytes(_)) && value.as_text().is_none();
        let seen = &mut self.attributes[place];
        seen.with_several += u64::from(attribute.values.len() > 1 || (adds && seen.entries > 0));
        seen.with_binary += u64::from(attribute.values.iter().any(is_binary));
        seen.has_url |= attribute.values.contains(&Value::Url);
        seen.entries += 1;
    }
}

/// Counts entries and their attributes.
pub(crate) struct SchemaInference {
    table_options: TableOptions,
    people: Tally,
    /// Groups, folders and the like. They are the rows only where there are no people, as in a lookup of groups.
    others: Tally,
}

impl SchemaInference {
    pub fn new(table_options: TableOptions) -> Self {
        Self { table_options, people: Tally::default(), others: Tally::default() }
    }

    pub fn add(&mut self, entry: &Entry) {
        let tally = if is_chosen(&self.table_options, entry) { &mut self.people } else { &mut self.others };
        tally.entries += 1;
        entry.attributes.iter().for_each(|attribute| tally.add(attribute, false));
    }

    /// Counts an attribute that a change record sets on some entry or, with `adds`, adds to.
    pub fn add_change(&mut self, attribute: &Attribute, adds: bool) {
        self.people.add(attribute, adds);
        self.others.add(attribute, adds);
    }

    /// Whether what a changed entry's DN tells deserves columns: it is the key, or there are only changes so far.
    pub fn needs_name(&self, named: &Entry) -> bool {
        let is_key = |attribute: &Attribute| normalize(&attribute.name) == normalize(&self.table_options.key);
        self.people.entries == 0 || named.attributes.iter().any(is_key)
    }

    pub fn attributes(&self) -> usize {
        self.people.attributes.len().max(self.others.attributes.len())
    }

    pub fn plan(self, findings: &mut Vec<Finding>) -> Plan {
        let Self { table_options, people, others } = self;
        let has_key = others.attributes.iter().any(|seen| normalize(&seen.name) == normalize(&table_options.key));
        let takes_all = people.entries == 0
            && others.entries > 0
            && table_options.object_classes.is_empty()
            && (has_key || table_options.key == "dn");
        if !takes_all && others.entries > 0 {
            let number = count(others.entries, "entry", "entries");
            findings
                .push(Finding::note(format!("{number} of other classes left out; `object_class` chooses the classes")));
        }
        let tally = if takes_all { others } else { people };
        let mut columns = vec![ColumnPlan { name: "dn".into(), attribute: None, syntax: Syntax::Text, is_list: false }];
        columns.extend(tally.attributes.iter().filter_map(|seen| column(seen, &table_options, findings)));
        for (name, from, syntax, count) in DERIVED {
            let is_free = !columns.iter().any(|column| column.name.eq_ignore_ascii_case(name));
            if is_free
                && (tally.places.contains_key(&from.to_ascii_lowercase()) || table_options.declared(from).is_some())
            {
                let attribute = Some(from.to_owned());
                columns.push(ColumnPlan { name: name.into(), attribute, syntax, is_list: count == Count::Many });
            }
        }
        let found = Schema::new(columns.iter().map(ColumnPlan::field).collect::<Vec<_>>());
        let schema = with_declared(&found, &table_options.columns, "entry", findings);
        Plan { schema, rows: tally.entries, columns, table_options, takes_all }
    }
}

fn is_chosen(table_options: &TableOptions, entry: &Entry) -> bool {
    match &table_options.object_classes[..] {
        [] => table_options.key.is_empty() || !is_no_person(entry),
        classes => entry.has_class(|class| classes.iter().any(|wanted| wanted.eq_ignore_ascii_case(class))),
    }
}

fn column(seen: &Seen, table_options: &TableOptions, findings: &mut Vec<Finding>) -> Option<ColumnPlan> {
    let (name, declared) = (&seen.name, table_options.declared(&seen.name));
    if is_secret(name) && declared.is_none() {
        findings.push(Finding::note(format!("`{name}` is a secret, so it is left out unless `columns` lists it")));
        return None;
    }
    if seen.has_url {
        findings.push(Finding::warning(format!("`{name}` has values that are URLs, which are never followed")));
    }
    let is_date = |spec: &ColumnSpec| {
        matches!(spec.kind, Some(ColumnType::Date | ColumnType::Timestamp)) && spec.format.is_none()
    };
    let (syntax, count) = known(name).unzip();
    let syntax = syntax.unwrap_or(match declared {
        Some(spec) if is_date(spec) && spec.null_values.is_empty() => Syntax::DateText,
        None if 2 * seen.with_binary > seen.entries => Syntax::Binary,
        _ => Syntax::Text,
    });
    let is_list = match (declared.filter(|spec| spec.list || spec.kind.is_some()), count) {
        (Some(spec), _) => spec.list,
        (None, Some(Count::Many)) => true,
        _ if table_options.key.is_empty() => seen.with_several > 0,
        (None, Some(Count::One)) => false,
        _ if normalize(name) == normalize(&table_options.key) || seen.with_several * LIST_SHARE < seen.entries => false,
        (None, None) => {
            findings.push(Finding::note(format!(
                "`{name}` is a list because entries have several values; to keep it one, give it the type `list of text` under `columns`"
            )));
            true
        }
    };
    Some(ColumnPlan { name: name.clone(), attribute: Some(name.clone()), syntax, is_list })
}

#[derive(Clone)]
pub(super) struct ColumnPlan {
    pub name: String,
    /// `None` for the DN.
    pub attribute: Option<String>,
    pub syntax: Syntax,
    pub is_list: bool,
}

impl ColumnPlan {
    fn field(&self) -> Field {
        let item = self.syntax.data_type();
        Field::new(&self.name, if self.is_list { list_of(item) } else { item }, true)
    }
}

/// Which entries become rows, and how their attributes become columns.
pub(crate) struct Plan {
    pub schema: SchemaRef,
    pub rows: u64,
    /// The schema's columns, but for those that are only declared.
    pub(super) columns: Vec<ColumnPlan>,
    pub(super) table_options: TableOptions,
    takes_all: bool,
}

impl Plan {
    pub fn takes(&self, entry: &Entry) -> bool {
        self.takes_all || is_chosen(&self.table_options, entry)
    }

    /// Whether `columns:` lists the key, so that the pipeline can be checked even against a file with no entries.
    pub fn declares_key(&self) -> bool {
        self.table_options.declared(&self.table_options.key).is_some()
    }

    /// Whether the entry gives the pipeline's key. Without a pipeline its DN is enough.
    pub fn has_key(&self, entry: &Entry) -> bool {
        ["", "dn"].contains(&normalize(&self.table_options.key).as_str()) || self.key_of(entry).is_some()
    }

    /// Whether both give a key, and not the same one.
    pub fn key_differs(&self, before: &Entry, after: &Entry) -> bool {
        let is_renamed = normalize(&self.table_options.key) == "dn" && before.dn != after.dn;
        is_renamed || self.key_of(before).zip(self.key_of(after)).is_some_and(|(before, after)| before != after)
    }

    fn key_of<'a>(&self, entry: &'a Entry) -> Option<&'a [Value]> {
        let key = entry.attributes.iter().find(|own| normalize(&own.name) == normalize(&self.table_options.key))?;
        Some(&key.values[..]).filter(|values| !values.is_empty())
    }
}

//! A page of creates, kept as columns. It takes a sixth of the room of the same entries, and needs no values per person.

use std::borrow::Cow;

use arrow::array::{Array, AsArray};
use arrow::datatypes::{DataType, Int64Type, TimestampSecondType};
use rosterflow_core::convert::{FIELD_TIME, field_time};
use rosterflow_core::plugin::Action;
use rosterflow_core::stream::{Keyed, Origin};
use rosterflow_core::{Field, Fields, Value};
use serde::{Deserialize, Serialize};

use super::{Entry, Heading};
use crate::report::Kind;
use crate::rules::diff::Salt;

/// Identities and record IDs are in the page's headings. The serde form is part of the state store's format.
#[derive(Deserialize, Serialize)]
pub(crate) struct Created<'a> {
    /// Empty if each key is its own identity.
    keys: Vec<Cow<'a, str>>,
    /// Stretches of origins, each a text and the line or row numbers that follow it. With no number it is one origin.
    origins: Vec<(String, Vec<u64>)>,
    fields: Vec<(Cow<'a, str>, Column<'a>)>,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
enum Column<'a> {
    Null,
    Boolean(Vec<Option<bool>>),
    Integer(Vec<Option<i64>>),
    Text(Vec<Option<Cow<'a, str>>>),
    /// Seconds since 1970 on the site's wall clock.
    Time(Vec<Option<i64>>),
    /// Secrets, as digests.
    Concealed(Vec<Value>),
    /// How many items each row has, and the items.
    List(Vec<usize>, Box<Column<'a>>),
    Entry(Vec<(Cow<'a, str>, Column<'a>)>),
}

impl<'a> Created<'a> {
    /// The page for some of these rows, whose people have the given identities.
    pub fn of(keyed: &'a Keyed, first: usize, identities: &[String], declared: &[Field], salt: &Salt) -> Self {
        let rows = first..first + identities.len();
        let mut keys: Vec<Cow<str>> = rows.clone().map(|row| keyed.keys.get(row).unwrap_or_default()).collect();
        if keys == identities {
            keys.clear();
        }
        let records = keyed.rows.records();
        let fields = records.schema_ref().fields().iter().zip(records.columns()).map(|(column, values)| {
            let field = declared.iter().find(|field| field.name == column.name());
            let (parts, secret) = field.map_or((&[][..], false), |field| (field.parts(), field.secret));
            (column.name().into(), Column::of(values, rows.clone(), parts, secret, salt))
        });
        Self { keys, fields: fields.collect(), origins: stretches(rows.map(|row| keyed.rows.origin(row))) }
    }

    /// The page's entries. `None` if it is damaged.
    pub(super) fn into_entries(self, headings: Vec<Heading>) -> Option<Vec<Entry>> {
        let mut origins = self.origins.iter().flat_map(|(text, numbers)| {
            let numbered = numbers.iter().map(move |number| format!("{text}{number}"));
            numbered.chain(numbers.is_empty().then(|| text.clone()))
        });
        let (mut keys, sets) = (self.keys.into_iter(), entries(self.fields, headings.len())?);
        let entry = |(Heading(identity, id, _), set): (Heading, Fields)| Entry {
            key: keys.next().map_or_else(|| identity.clone(), Cow::into_owned),
            identity,
            id,
            action: Action::Create,
            kind: Kind::Create,
            origin: origins.next(),
            before: None,
            set,
            had_left: false,
            authorship: None,
        };
        Some(headings.into_iter().zip(sets).map(entry).collect())
    }
}

fn stretches(origins: impl Iterator<Item = Origin>) -> Vec<(String, Vec<u64>)> {
    let (mut stretches, mut previous) = (Vec::<(String, Vec<u64>)>::new(), None);
    for origin in origins {
        let (file, word, number) = match origin {
            Origin::Line { file, line } => (file, "line", line),
            Origin::Row { file, row } => (file, "row", row),
            other => {
                stretches.push((other.to_string(), Vec::new()));
                previous = None;
                continue;
            }
        };
        match stretches.last_mut().filter(|_| previous.as_ref().is_some_and(|(same, by)| (same, *by) == (&file, word)))
        {
            Some((_, numbers)) => numbers.push(number),
            None => stretches.push((format!("{file} {word} "), vec![number])),
        }
        previous = Some((file, word));
    }
    stretches
}

impl<'a> Column<'a> {
    /// It must give the values that [`field_value`](crate::mapping::field_value) does.
    fn of(array: &'a dyn Array, rows: std::ops::Range<usize>, parts: &[Field], secret: bool, salt: &Salt) -> Self {
        fn cells<T>(array: &dyn Array, rows: std::ops::Range<usize>, value: impl Fn(usize) -> T) -> Vec<Option<T>> {
            let nulls = array.nulls();
            rows.map(|row| nulls.is_none_or(|nulls| nulls.is_valid(row)).then(|| value(row))).collect()
        }
        match array.data_type() {
            DataType::Utf8 if secret => {
                let texts = array.as_string::<i32>();
                let digests = cells(array, rows, |row| salt.conceal(&Value::Secret(texts.value(row).to_owned())));
                Self::Concealed(digests.into_iter().map(Value::from).collect())
            }
            DataType::Utf8 => {
                let texts = array.as_string::<i32>();
                Self::Text(cells(array, rows, |row| texts.value(row).into()))
            }
            DataType::Int64 => {
                let numbers = array.as_primitive::<Int64Type>();
                Self::Integer(cells(array, rows, |row| numbers.value(row)))
            }
            DataType::Boolean => {
                let flags = array.as_boolean();
                Self::Boolean(cells(array, rows, |row| flags.value(row)))
            }
            DataType::List(_) => {
                let lists = array.as_list::<i32>();
                let offsets = &lists.value_offsets()[rows.start..=rows.end];
                let items = offsets[0] as usize..offsets[rows.len()] as usize;
                let lengths = offsets.windows(2).map(|ends| (ends[1] - ends[0]) as usize).collect();
                Self::List(lengths, Box::new(Self::of(lists.values(), items, parts, secret, salt)))
            }
            DataType::Struct(members) => {
                let named = members.iter().zip(array.as_struct().columns()).map(|(member, values)| {
                    let secret = secret || parts.iter().any(|part| part.secret && part.name == member.name());
                    (member.name().into(), Self::of(values, rows.clone(), &[], secret, salt))
                });
                Self::Entry(named.collect())
            }
            kind if *kind == FIELD_TIME => {
                let times = array.as_primitive::<TimestampSecondType>();
                Self::Time(cells(array, rows, |row| times.value(row)))
            }
            _ => Self::Null,
        }
    }

    fn into_values(self, rows: usize) -> Option<Vec<Value>> {
        let values: Vec<Value> = match self {
            Self::Null => vec![Value::Null; rows],
            Self::Boolean(flags) => flags.into_iter().map(Value::from).collect(),
            Self::Integer(numbers) => numbers.into_iter().map(Value::from).collect(),
            Self::Text(texts) => texts.into_iter().map(|text| text.map(Cow::into_owned).into()).collect(),
            Self::Time(times) => {
                times.into_iter().map(|time| time.and_then(field_time).map(Value::Time).into()).collect()
            }
            Self::Concealed(values) => values,
            Self::List(lengths, items) => {
                // No list field has more entries, so a damaged length allocates nothing large.
                const LONGEST: usize = u16::MAX as usize;
                let total =
                    lengths.iter().map(|length| (*length <= LONGEST).then_some(length)).sum::<Option<usize>>()?;
                let mut items = items.into_values(total)?.into_iter();
                lengths.into_iter().map(|length| Value::List(items.by_ref().take(length).collect())).collect()
            }
            Self::Entry(parts) => entries(parts, rows)?.into_iter().map(Value::Entry).collect(),
        };
        (values.len() == rows).then_some(values)
    }
}

/// Turns named columns into the fields of each row.
fn entries(columns: Vec<(Cow<str>, Column)>, rows: usize) -> Option<Vec<Fields>> {
    let read = |(name, column): (Cow<str>, Column)| Some((name.into_owned(), column.into_values(rows)?.into_iter()));
    let mut columns: Vec<_> = columns.into_iter().map(read).collect::<Option<_>>()?;
    let mut next = || columns.iter_mut().map(|(name, values)| Some((name.clone().into(), values.next()?))).collect();
    (0..rows).map(|_| next()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::examples::{PERSON, fields_in, random_rows};
    use crate::store::journal::Alarm;

    fn headings(count: usize) -> Vec<Heading> {
        (0..count).map(|line| Heading("#id".into(), Some(line.to_string()), Alarm::None)).collect()
    }

    #[test]
    fn a_page_reads_back_as_the_entries_of_its_rows_with_digests_for_secrets() {
        for seed in 0..200 {
            let (keyed, salt) = (random_rows(seed), Salt("salt".into()));
            let text =
                serde_json::to_string(&Created::of(&keyed, 2, &vec!["#id".to_owned(); 3], PERSON, &salt)).unwrap();
            let page = || serde_json::from_str::<Created>(&text).unwrap();
            for (entry, row) in page().into_entries(headings(3)).unwrap().into_iter().zip(2..) {
                assert_eq!(entry.set, salt.conceal_all(&fields_in(&keyed, row)), "seed {seed}");
                assert_eq!(entry.key, keyed.keys.get(row).unwrap());
                assert_eq!(
                    (entry.origin, entry.id),
                    (Some(keyed.rows.origin(row).to_string()), Some((row - 2).to_string()))
                );
            }
            assert!(page().into_entries(headings(4)).is_none(), "too few cells are damage");
        }
    }

    #[test]
    fn origins_of_every_kind_keep_their_order() {
        let line = |file: &str, line| Origin::Line { file: file.into(), line };
        let origins = [line("a", 2), line("a", 9), Origin::Named("cn=Bo".into()), line("a", 3), line("b", 4)];
        let expected = [("a line ", vec![2, 9]), ("cn=Bo", vec![]), ("a line ", vec![3]), ("b line ", vec![4])];
        assert_eq!(stretches(origins.into_iter()), expected.map(|(text, numbers)| (text.to_owned(), numbers)));
    }
}

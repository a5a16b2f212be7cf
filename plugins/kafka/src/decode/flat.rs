//! The quick way for the usual message: a JSON object whose values have their columns' types already.
//!
//! It builds no tree and converts nothing. Any other message is declined, and goes the general way.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanBuilder, Int64Builder, RecordBatch, StringBuilder, new_null_array};
use arrow::datatypes::{DataType, SchemaRef};
use rosterflow_core::Result;
use rosterflow_core::names::normalize;
use rosterflow_core::stream::{Batch, Origin, Presence};
use serde::de::{Deserialize, Deserializer, Error as _, IgnoredAny, MapAccess, Visitor};

/// Bounds the names that are remembered, whatever the messages hold.
const MOST_NAMES: usize = 1024;

/// The rows of one message batch, whose bytes live for `'a`.
pub(super) struct FlatRows<'a> {
    schema: SchemaRef,
    key: usize,
    /// The names seen so far, in the order in which they came, which is nearly always that of the next message.
    names: Vec<(Cow<'a, str>, Member)>,
    /// The current message's cell for each column.
    row: Vec<Option<Cell<'a>>>,
    columns: Vec<Builder>,
    absent: Vec<(usize, usize)>,
    origins: Vec<Origin>,
}

#[derive(Clone, Copy)]
enum Member {
    Column(usize),
    Unused,
    /// It is a column's name in another spelling.
    Alike,
}

enum Cell<'a> {
    Null,
    Text(Cow<'a, str>),
    Integer(i64),
    Boolean(bool),
}

enum Builder {
    Text(StringBuilder),
    Integer(Int64Builder),
    Boolean(BooleanBuilder),
    /// A column of any other type, which takes only null here.
    Other,
}

impl<'a> FlatRows<'a> {
    pub fn new(schema: SchemaRef, key: usize, capacity: usize) -> Self {
        let columns = schema.fields().iter().map(|field| match field.data_type() {
            DataType::Utf8 => Builder::Text(StringBuilder::with_capacity(capacity, 8 * capacity)),
            DataType::Int64 => Builder::Integer(Int64Builder::with_capacity(capacity)),
            DataType::Boolean => Builder::Boolean(BooleanBuilder::with_capacity(capacity)),
            _ => Builder::Other,
        });
        let (columns, row) = (columns.collect(), schema.fields().iter().map(|_| None).collect());
        Self { schema, key, names: Vec::new(), row, columns, absent: Vec::new(), origins: Vec::with_capacity(capacity) }
    }

    /// Adds a message that names its person, and returns its row. If it returns `None`, nothing has changed.
    pub fn push(&mut self, value: &'a [u8], origin: impl FnOnce() -> Origin) -> Option<usize> {
        self.row.fill_with(|| None);
        let mut json = serde_json::Deserializer::from_str(str::from_utf8(value).ok()?);
        json.deserialize_map(&mut *self).and_then(|()| json.end()).ok()?;
        self.row[self.key].as_ref().filter(|key| !matches!(key, Cell::Null))?;
        let row = self.origins.len();
        for (column, (builder, cell)) in self.columns.iter_mut().zip(&self.row).enumerate() {
            self.absent.extend(cell.is_none().then_some((row, column)));
            builder.append(cell.as_ref().unwrap_or(&Cell::Null));
        }
        self.origins.push(origin());
        Some(row)
    }

    pub fn finish(self) -> Result<Option<Batch>> {
        let rows = self.origins.len();
        if rows == 0 {
            return Ok(None);
        }
        let columns = self.columns.into_iter().zip(self.schema.fields()).map(|(builder, field)| match builder {
            Builder::Text(mut texts) => Arc::new(texts.finish()) as ArrayRef,
            Builder::Integer(mut numbers) => Arc::new(numbers.finish()),
            Builder::Boolean(mut flags) => Arc::new(flags.finish()),
            Builder::Other => new_null_array(field.data_type(), rows),
        });
        let records = RecordBatch::try_new(self.schema.clone(), columns.collect())?;
        let mut batch = Batch::new(records, self.origins.into_iter().collect());
        self.absent.into_iter().for_each(|(row, column)| batch.set_presence(row, column, Presence::Absent));
        Ok(Some(batch))
    }

    /// Looks a name up, first at `*next`, and moves that past it.
    fn member(&mut self, name: Cow<'a, str>, next: &mut usize) -> Member {
        let mut places = (*next..self.names.len()).chain(0..*next);
        if let Some(place) = places.find(|&place| self.names[place].0 == name) {
            *next = place + 1;
            return self.names[place].1;
        }
        let names = || self.schema.fields().iter().map(|field| field.name());
        let member = match names().position(|column| *column == name) {
            Some(column) => Member::Column(column),
            None if names().map(|column| normalize(column)).any(|column| column == normalize(&name)) => Member::Alike,
            None => Member::Unused,
        };
        if self.names.len() < MOST_NAMES {
            self.names.push((name, member));
        }
        member
    }
}

impl Builder {
    fn takes(&self, cell: &Cell) -> bool {
        matches!(
            (self, cell),
            (_, Cell::Null)
                | (Self::Text(_), Cell::Text(_))
                | (Self::Integer(_), Cell::Integer(_))
                | (Self::Boolean(_), Cell::Boolean(_))
        )
    }

    fn append(&mut self, cell: &Cell) {
        match (self, cell) {
            (Self::Text(texts), Cell::Text(text)) => texts.append_value(text),
            (Self::Integer(numbers), Cell::Integer(number)) => numbers.append_value(*number),
            (Self::Boolean(flags), Cell::Boolean(flag)) => flags.append_value(*flag),
            (Self::Text(texts), _) => texts.append_null(),
            (Self::Integer(numbers), _) => numbers.append_null(),
            (Self::Boolean(flags), _) => flags.append_null(),
            (Self::Other, _) => {}
        }
    }
}

impl<'a> Visitor<'a> for &mut FlatRows<'a> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut members: A) -> Result<(), A::Error> {
        let (declined, mut next) = (|| A::Error::custom("declined"), 0);
        while let Some(Cell::Text(name)) = members.next_key()? {
            match self.member(name, &mut next) {
                Member::Column(column) => {
                    let cell = Some(members.next_value()?).filter(|cell| self.columns[column].takes(cell));
                    self.row[column] = Some(cell.ok_or_else(declined)?);
                }
                Member::Unused => drop(members.next_value::<IgnoredAny>()?),
                Member::Alike => return Err(declined()),
            }
        }
        Ok(())
    }
}

impl<'a> Deserialize<'a> for Cell<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(CellVisitor)
    }
}

struct CellVisitor;

impl<'a> Visitor<'a> for CellVisitor {
    type Value = Cell<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a plain value")
    }

    fn visit_unit<E>(self) -> Result<Cell<'a>, E> {
        Ok(Cell::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Cell<'a>, E> {
        Ok(Cell::Boolean(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Cell<'a>, E> {
        Ok(Cell::Integer(number))
    }

    fn visit_u64<E: serde::de::Error>(self, number: u64) -> Result<Cell<'a>, E> {
        number.try_into().map(Cell::Integer).map_err(E::custom)
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<Cell<'a>, E> {
        Ok(Cell::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Cell<'a>, E> {
        Ok(Cell::Text(text.to_owned().into()))
    }
}

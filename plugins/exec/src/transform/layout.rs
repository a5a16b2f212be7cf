//! Which cells go to the program, and how its answers are laid over the rows.

use std::sync::Arc;

use arrow::array::new_null_array;
use arrow::compute::interleave;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use jiff::tz::TimeZone;
use rosterflow_core::Result;
use rosterflow_core::config::{Located, Node};
use rosterflow_core::convert::{ColumnSpec, ColumnTypes, to_keys};
use rosterflow_core::names::find_column;
use rosterflow_core::plugin::{Feed, Scope};
use rosterflow_core::stream::{Batch, Column, Presence, Standing};

use crate::marks::{self, MARKS, OPERATION};
use crate::options::Format;
use crate::program::Program;

pub(super) struct Layout {
    pub sent_schema: SchemaRef,
    /// The columns that an answer may set, and then the [`MARKS`].
    pub answer_schema: SchemaRef,
    pub zone: TimeZone,
    inputs: Vec<usize>,
    /// For each of the answer's own columns, its place in `merged_schema`.
    places: Vec<usize>,
    /// The places of the columns under `columns`, which hold only what the program gives.
    declared: Vec<usize>,
    /// The key's place, unless the program makes the key.
    fixed_key: Option<usize>,
    merged_schema: SchemaRef,
    types: Option<ColumnTypes>,
    feed: Feed,
}

impl Layout {
    pub fn bind(
        columns: Option<&Node>,
        inputs: Option<&[Located<String>]>,
        format: Format,
        scope: &Scope,
    ) -> Result<Self> {
        let key = scope.column(&scope.key).ok();
        let mut inputs: Vec<usize> = match inputs {
            Some(names) => names.iter().map(|name| scope.column(name)).chain(key.map(Ok)).collect::<Result<_>>()?,
            None => {
                scope.use_all_columns();
                (0..scope.schema.fields().len()).collect()
            }
        };
        inputs.sort_unstable();
        inputs.dedup();
        let (mut fields, mut declared) = (scope.schema.fields().to_vec(), Vec::new());
        for (name, spec) in columns.map_or(&[][..], Node::entries) {
            let field = Arc::new(Field::new(&name.value, spec.parse::<ColumnSpec>()?.data_type(), true));
            let place = find_column(&scope.schema, &name.value).unwrap_or(fields.len());
            fields.splice(place..fields.len().min(place + 1), [field]);
            declared.push(place);
        }
        // JSON cannot tell bytes from their base64.
        let comes_back = |place: &usize| format == Format::Arrow || *fields[*place].data_type() != DataType::Binary;
        let places: Vec<usize> = (0..fields.len())
            .filter(|place| declared.contains(place) || inputs.contains(place))
            .filter(comes_back)
            .collect();
        let merged_schema = Arc::new(Schema::new(fields.clone()));
        Ok(Self {
            sent_schema: marks::schema_with(
                inputs.iter().map(|&input| scope.schema.fields()[input].clone()),
                &[OPERATION],
            ),
            answer_schema: marks::schema_with(places.iter().map(|&place| fields[place].clone()), &MARKS),
            zone: scope.zone.clone(),
            fixed_key: key.filter(|key| !declared.contains(key)),
            types: columns
                .map(|columns| ColumnTypes::bind(columns, &scope.with_schema(merged_schema.clone())))
                .transpose()?,
            feed: scope.feed,
            inputs,
            places,
            declared,
            merged_schema,
        })
    }

    pub fn schema(&self) -> SchemaRef {
        self.types.as_ref().map_or_else(|| self.merged_schema.clone(), ColumnTypes::schema)
    }

    /// The rows to send, and their columns. Leavers need the program only if it makes their key.
    pub fn question(&self, batch: &Batch) -> Result<(Vec<usize>, Vec<Column>)> {
        let is_sent = |&row: &usize| {
            batch.is_live(row) || (self.fixed_key.is_none() && batch.standing(row) != Standing::Superseded)
        };
        let rows: Vec<usize> = (0..batch.len()).filter(is_sent).collect();
        let sent = batch.clone().project(&self.inputs)?;
        let sent = if rows.len() == batch.len() { sent } else { sent.take(&rows)? };
        let mut columns: Vec<Column> = (0..self.inputs.len()).map(|index| sent.column(index)).collect();
        if self.feed == Feed::Snapshot {
            // Every row then has every key, so one bad cell does not crash a simple program.
            for column in &mut columns {
                *column = crate::encode::absent_as_null(column)?.into();
            }
        }
        columns.push(marks::operations(rows.iter().map(|&row| batch.operation(row))));
        Ok((rows, columns))
    }

    /// Lays the answers over the rows that were `sent`.
    pub fn merge(&self, mut batch: Batch, sent: &[usize], answers: &Batch, program: &Program) -> Result<Batch> {
        let mut columns = Vec::new();
        for (place, field) in self.merged_schema.fields().iter().enumerate() {
            let before = match self.declared.contains(&place) {
                true => self.unanswered(field.data_type(), &batch, sent),
                false => batch.column(place),
            };
            let answer = self.places.iter().position(|&own| own == place);
            columns.push(match answer {
                Some(answer) if self.fixed_key == Some(place) => {
                    check_keys(&before, sent, &answers.column(answer), program)?;
                    before
                }
                Some(answer) => self.overlay(before, place, sent, answers, answer)?,
                None => before,
            });
        }
        marks::obey(answers, &mut batch, sent.iter().copied());
        let batch = batch.with_columns(self.merged_schema.clone(), columns)?;
        if let Some(types) = &self.types { types.apply(batch) } else { Ok(batch) }
    }

    /// A declared column before the answers: null where the program saw a whole row, and absent elsewhere.
    fn unanswered(&self, kind: &DataType, batch: &Batch, sent: &[usize]) -> Column {
        let mut presence = vec![Presence::Absent; batch.len()];
        let is_whole = |row: usize| self.inputs.iter().all(|&input| batch.presence(row, input) != Presence::Absent);
        sent.iter().filter(|&&row| is_whole(row)).for_each(|&row| presence[row] = Presence::Given);
        Column {
            values: new_null_array(kind, batch.len()),
            presence: presence.contains(&Presence::Absent).then(|| presence.into()),
        }
    }

    fn overlay(
        &self,
        mut column: Column,
        place: usize,
        sent: &[usize],
        answers: &Batch,
        answer: usize,
    ) -> Result<Column> {
        let (given, name) = (answers.column(answer), self.merged_schema.field(place).name());
        let nulls = given.values.logical_nulls();
        let mut picks: Vec<(usize, usize)> = (0..column.values.len()).map(|row| (0, row)).collect();
        for (at, &row) in sent.iter().enumerate() {
            let is_null = nulls.as_ref().is_some_and(|nulls| nulls.is_null(at));
            let fault = answers.fault(at);
            match (given.presence(at), column.presence(row)) {
                // The answer's cell may be the unusable one, and what was there before is no longer meant.
                (Presence::Absent, _) if fault.is_some_and(|fault| fault.field.as_ref() == Some(name)) => {
                    column.set_presence(row, Presence::Absent);
                }
                (Presence::Absent, _) => {}
                // A cell that was sent as null for being absent has come back as it went.
                (_, Presence::Absent) if is_null => {}
                (_, before) => {
                    picks[row] = (1, at);
                    column.set_presence(row, before.min(Presence::Given));
                }
            }
        }
        column.values = interleave(&[column.values.as_ref(), given.values.as_ref()], &picks)?;
        Ok(column)
    }
}

/// An answer that names another person than its row would give that person's access to this one.
fn check_keys(asked: &Column, sent: &[usize], answered: &Column, program: &Program) -> Result<()> {
    let ((ours, _), (theirs, _)) = (to_keys(&asked.values), to_keys(&answered.values));
    let is_comparable = |at, row| answered.presence(at) != Presence::Absent && asked.presence(row) != Presence::Absent;
    if sent.iter().enumerate().any(|(at, &row)| is_comparable(at, row) && ours.get(row) != theirs.get(at)) {
        return Err(program.error(
            "answered a row with another key; it must answer every row in order, and may change the key only if \
             that column is listed under `columns`",
        ));
    }
    Ok(())
}

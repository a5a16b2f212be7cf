//! Applies the `columns:` option, which gives types to a source's columns.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, ListBuilder, StringBuilder, new_empty_array};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use jiff::tz::TimeZone;

use super::cells::{as_lists, each_item, then};
use super::{ColumnSpec, ColumnType, DateFormat, can_convert, describe, naming_column, numbers, to_boolean, to_text};
use crate::Result;
use crate::config::{Content, Located, Node, Problems};
use crate::plugin::{Evaluated, Scope};
use crate::stream::{Batch, Column, Fault};

/// The `columns:` option, checked against a source's columns.
#[derive(Clone, Debug)]
pub struct ColumnTypes {
    schema: SchemaRef,
    readers: Vec<Reader>,
}

#[derive(Clone, Debug)]
struct Reader {
    column: usize,
    spec: ColumnSpec,
    dates: DateFormat,
    decimal_mark: Option<char>,
    zone: TimeZone,
}

impl ColumnTypes {
    /// Reports every mistake in the option at once.
    pub fn bind(columns: &Node, scope: &Scope) -> Result<Self> {
        if !matches!(columns.content, Content::Map(_) | Content::Null) {
            return Err(columns.error("expected column names with their types, such as `hired: { type: date }`"));
        }
        let mut problems = Problems::default();
        let mut fields: Vec<Field> = scope.schema.fields().iter().map(|field| field.as_ref().clone()).collect();
        let mut readers: Vec<Reader> = Vec::new();
        for (name, node) in columns.entries() {
            let (column, spec) = (problems.keep(scope.column(name)), problems.keep(ColumnSpec::read(node)));
            let Some((column, spec)) = column.zip(spec) else { continue };
            if readers.iter().any(|reader| reader.column == column) {
                problems.add(name.position, format!("column `{}` is listed twice", fields[column].name()));
            }
            let Some(reader) = problems.keep(Reader::new(column, spec, node, &scope.zone)) else { continue };
            if let Some(kind) = problems.keep(reader.result_type(name, scope.schema.field(column).data_type())) {
                fields[column].set_data_type(kind);
                readers.push(reader);
            }
        }
        problems.finish()?;
        Ok(Self { schema: Arc::new(Schema::new(fields)), readers })
    }

    /// The columns after conversion.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Converts the columns. A cell that cannot be converted rejects its row.
    pub fn apply(&self, mut batch: Batch) -> Result<Batch> {
        let mut converted = Vec::new();
        for reader in &self.readers {
            let Evaluated { values, failures } = reader.read(batch.records().column(reader.column));
            let name = self.schema.field(reader.column).name();
            for (row, reason) in failures {
                batch.reject_cell(row, reader.column, Fault::new(name, naming_column(&reason, name)));
            }
            converted.push((reader.column, values));
        }
        let mut columns: Vec<Column> = (0..self.schema.fields().len()).map(|index| batch.column(index)).collect();
        for (index, values) in converted {
            columns[index].values = values;
        }
        batch.with_columns(self.schema(), columns)
    }
}

impl Reader {
    fn new(column: usize, spec: ColumnSpec, node: &Node, zone: &TimeZone) -> Result<Self> {
        let (mut dates, mut decimal_mark) = (DateFormat::default(), None);
        let mistake = |message: &str| node.error_at("format", message);
        match (spec.format.as_deref(), spec.kind) {
            (None, _) => {}
            (Some(format), Some(ColumnType::Date | ColumnType::Timestamp)) => {
                dates = DateFormat::new(format).map_err(mistake)?;
            }
            (Some(format), Some(ColumnType::Integer | ColumnType::Decimal)) => {
                let example =
                    || mistake("write a number's format as an example with decimals: \"1,234.5\" or \"1.234,5\"");
                decimal_mark = Some(decimal_mark_of(format).ok_or_else(example)?);
            }
            _ => return Err(mistake("a `format` needs the `type` date, timestamp, integer or decimal")),
        }
        Ok(Self { column, spec, dates, decimal_mark, zone: zone.clone() })
    }

    fn result_type(&self, name: &Located<String>, given: &DataType) -> Result<DataType> {
        let result = self.read(&new_empty_array(given)).values.data_type().clone();
        if can_convert(given, &result) {
            return Ok(result);
        }
        Err(name.error(format!(
            "`{}` is {}, which cannot be read as {}",
            name.value,
            describe(given),
            describe(&result)
        )))
    }

    fn read(&self, array: &ArrayRef) -> Evaluated {
        // A source's list stays a list when only the type of its items is given.
        if !self.spec.list && !matches!(array.data_type(), DataType::List(_)) {
            return self.read_values(array);
        }
        then(self.split(array), |lists| each_item(&as_lists(lists), |items| self.read_values(items)))
    }

    /// Makes lists of text cells. Blank items are left out.
    fn split(&self, array: &ArrayRef) -> Evaluated {
        let lists = as_lists(array);
        let Some(texts) = lists.values().as_string_opt::<i32>() else { return array.clone().into() };
        let mut split = ListBuilder::new(StringBuilder::new());
        for (row, ends) in lists.value_offsets().windows(2).enumerate() {
            let cells =
                (ends[0] as usize..ends[1] as usize).filter(|&cell| lists.is_valid(row) && texts.is_valid(cell));
            for cell in cells.map(|cell| texts.value(cell)).filter(|cell| !self.means_null(cell)) {
                let mut add =
                    |item: &str| split.values().extend(Some(item.trim()).filter(|item| !item.is_empty()).map(Some));
                match &self.spec.separator {
                    Some(separator) => cell.split(separator.as_str()).for_each(add),
                    None => add(cell),
                }
            }
            split.append(lists.is_valid(row));
        }
        (Arc::new(split.finish()) as ArrayRef).into()
    }

    fn means_null(&self, text: &str) -> bool {
        self.spec.null_values.iter().any(|null| null == text.trim())
    }

    fn read_values(&self, array: &ArrayRef) -> Evaluated {
        let array = &self.without_null_values(array);
        match self.spec.kind {
            None => array.clone().into(),
            Some(ColumnType::Text) => to_text(array),
            Some(ColumnType::Integer) => numbers::integers(array, self.decimal_mark),
            Some(ColumnType::Decimal) => numbers::decimals(array, self.decimal_mark),
            Some(ColumnType::Boolean) => to_boolean(array),
            Some(ColumnType::Date) => self.dates.to_date(array, &self.zone),
            Some(ColumnType::Timestamp) => self.dates.to_time(array, &self.zone),
        }
    }

    fn without_null_values(&self, array: &ArrayRef) -> ArrayRef {
        if self.spec.null_values.is_empty() {
            return array.clone();
        }
        let texts = to_text(array).values;
        let listed = BooleanArray::from_unary(texts.as_string::<i32>(), |text| self.means_null(text));
        arrow::compute::nullif(array, &listed).unwrap_or_else(|_| array.clone())
    }
}

/// The decimal mark of an example such as `1.234,5`, unless it could be a thousands mark itself.
fn decimal_mark_of(example: &str) -> Option<char> {
    let at = example.rfind(['.', ','])?;
    let (before, after) = example.split_at(at);
    let mark = after.chars().next()?;
    (!before.contains(mark) && (after.len() != 4 || before.contains(['.', ',']))).then_some(mark)
}

//! Column types: how one file's are decoded, and how several files' are reconciled.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef, TimeUnit};
use rosterflow_core::convert::{describe, list_of};
use rosterflow_core::names::normalize;
use rosterflow_core::{Error, Result};

use super::options::Int96;

/// The field with dictionaries resolved and INT96 as microseconds, since nanoseconds wrap after the year 2262.
/// `is_int96` tells it for each leaf of the file in turn.
pub(super) fn decoded_as(field: &FieldRef, is_int96: &mut dyn Iterator<Item = bool>, int96: Int96) -> FieldRef {
    let mut inner = |field| decoded_as(field, is_int96, int96);
    let kind = match field.data_type() {
        DataType::List(item) => DataType::List(inner(item)),
        DataType::LargeList(item) => DataType::LargeList(inner(item)),
        DataType::ListView(item) => DataType::ListView(inner(item)),
        DataType::LargeListView(item) => DataType::LargeListView(inner(item)),
        DataType::FixedSizeList(item, length) => DataType::FixedSizeList(inner(item), *length),
        DataType::Map(entry, sorted) => DataType::Map(inner(entry), *sorted),
        DataType::Struct(parts) => DataType::Struct(parts.iter().map(inner).collect()),
        leaf => match (leaf, is_int96.next()) {
            (DataType::Timestamp(_, Some(zone)), Some(true)) => {
                DataType::Timestamp(TimeUnit::Microsecond, Some(zone.clone()))
            }
            (_, Some(true)) => DataType::Timestamp(TimeUnit::Microsecond, (int96 == Int96::Utc).then(|| "UTC".into())),
            (DataType::Dictionary(_, values), _) => values.as_ref().clone(),
            _ => leaf.clone(),
        },
    };
    Arc::new(field.as_ref().clone().with_data_type(kind))
}

/// The column with this exact name, or else with its normal form.
pub(super) fn position(schema: &Schema, name: &str) -> Option<usize> {
    let normal = normalize(name);
    let exact = schema.fields().iter().position(|field| field.name() == name);
    exact.or_else(|| schema.fields().iter().position(|field| normalize(field.name()) == normal))
}

/// Adds the columns of one more file to those of the files before it.
pub(super) fn merge(earlier: &Schema, own: &Schema, file: &str) -> Result<SchemaRef> {
    let mut fields: Vec<Field> = earlier.fields().iter().map(|field| field.as_ref().clone()).collect();
    for field in own.fields() {
        let Some(index) = position(earlier, field.name()) else {
            fields.push(field.as_ref().clone());
            continue;
        };
        let (before, here) = (fields[index].data_type(), field.data_type());
        let common = common_type(before, here).ok_or_else(|| {
            Error::stop(format!(
                "{file}: column `{}` is {} here but {} in the files before it; export them with one type",
                field.name(),
                describe(here),
                describe(before)
            ))
        })?;
        fields[index].set_data_type(common);
    }
    Ok(Arc::new(Schema::new(fields)))
}

/// A type that both become without a change of meaning.
fn common_type(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (Null, other) | (other, Null) => other.clone(),
        // One null makes pandas store that file's integers as floats.
        (Int64, Float64) | (Float64, Int64) => Float64,
        (Int64, Decimal128(_, scale)) | (Decimal128(_, scale), Int64) => Decimal128(38, *scale),
        (Decimal128(_, one), Decimal128(_, other)) => Decimal128(38, *one.max(other)),
        (Int64 | Binary, Utf8) | (Utf8, Int64 | Binary) => Utf8,
        (List(one), List(other)) => list_of(common_type(one.data_type(), other.data_type())?),
        _ => return None,
    })
}

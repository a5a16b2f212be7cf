//! Brings any Arrow type down to the few that the stream uses, without changing a value.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, ListArray, RecordBatch, RecordBatchOptions, StringArray, StructArray,
};
use arrow::compute::{CastOptions, cast_with_options, nullif};
use arrow::datatypes::{
    DataType, Date32Type, Field, Fields, Float32Type, Float64Type, Int64Type, Schema, SchemaRef, TimeUnit,
    TimestampMicrosecondType,
};
use arrow::util::display::{ArrayFormatter, FormatOptions};

use super::list_of;
use crate::{Error, Result};

/// The stream's type for an Arrow type.
pub fn normal_type(kind: &DataType) -> DataType {
    use DataType::*;
    match kind {
        Null | Boolean | Float64 | Decimal128(..) => kind.clone(),
        Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 => Int64,
        UInt64 => Decimal128(20, 0),
        Float16 | Float32 => Float32,
        Decimal32(digits, scale) | Decimal64(digits, scale) | Decimal256(digits @ ..=38, scale) => {
            Decimal128(*digits, *scale)
        }
        Date32 | Date64 => Date32,
        Timestamp(_, zone) => Timestamp(TimeUnit::Microsecond, zone.as_ref().map(|_| "UTC".into())),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Binary,
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) | Map(item, _) => {
            list_of(normal_type(item.data_type()))
        }
        Struct(fields) => Struct(normal_fields(fields)),
        Dictionary(_, values) => normal_type(values),
        RunEndEncoded(_, values) => normal_type(values.data_type()),
        Utf8 | LargeUtf8 | Utf8View | Decimal256(..) | Time32(_) | Time64(_) | Duration(_) | Interval(_)
        | Union(..) => Utf8,
    }
}

fn normal_fields(fields: &Fields) -> Fields {
    fields.iter().map(|field| Field::new(field.name(), normal_type(field.data_type()), true)).collect()
}

/// The stream's schema for an Arrow schema.
pub fn normal_schema(schema: &Schema) -> SchemaRef {
    Arc::new(Schema::new(normal_fields(schema.fields())))
}

/// [`normalize`] for every column.
pub fn normalize_batch(records: &RecordBatch) -> Result<RecordBatch> {
    let columns = records.columns().iter().map(normalize).collect::<Result<_>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(records.num_rows()));
    Ok(RecordBatch::try_new_with_options(normal_schema(records.schema_ref()), columns, &options)?)
}

/// The same values as [`normal_type`]. NaN becomes null, and times lose what is finer than a microsecond.
///
/// A time too far off to be held becomes the farthest that can, which every later conversion refuses.
pub fn normalize(array: &ArrayRef) -> Result<ArrayRef> {
    use DataType::*;
    let target = normal_type(array.data_type());
    match array.data_type() {
        Float16 => normalize(&cast(array, &Float32)?),
        Float32 => without_nan(array, array.as_primitive::<Float32Type>().values().iter().map(|x| x.is_nan())),
        Float64 => without_nan(array, array.as_primitive::<Float64Type>().values().iter().map(|x| x.is_nan())),
        Date64 => {
            let days = |millis: i64| millis.div_euclid(86_400_000).clamp(i32::MIN.into(), i32::MAX.into()) as i32;
            Ok(Arc::new(cast(array, &Int64)?.as_primitive::<Int64Type>().unary::<_, Date32Type>(days)))
        }
        Timestamp(unit, _) => {
            let counts = cast(array, &Int64)?;
            let counts = counts.as_primitive::<Int64Type>();
            let micros = match unit {
                TimeUnit::Second => counts.unary(|count| count.saturating_mul(1_000_000)),
                TimeUnit::Millisecond => counts.unary(|count| count.saturating_mul(1_000)),
                TimeUnit::Microsecond => counts.reinterpret_cast::<TimestampMicrosecondType>(),
                TimeUnit::Nanosecond => counts.unary(|count| count.div_euclid(1_000)),
            };
            Ok(Arc::new(micros.with_data_type(target)))
        }
        List(_) => {
            let lists = array.as_list::<i32>();
            let values = normalize(lists.values())?;
            let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
            Ok(Arc::new(ListArray::try_new(item, lists.offsets().clone(), values, lists.nulls().cloned())?))
        }
        LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            normalize(&cast(array, &List(item.clone()))?)
        }
        Map(entry, _) => {
            let map = array.as_map();
            let entries = Arc::new(map.entries().clone());
            let lists = ListArray::try_new(entry.clone(), map.offsets().clone(), entries, map.nulls().cloned())?;
            normalize(&(Arc::new(lists) as ArrayRef))
        }
        Struct(fields) => {
            let parts = array.as_struct().columns().iter().map(normalize).collect::<Result<_>>()?;
            let nulls = array.nulls().cloned();
            Ok(Arc::new(StructArray::try_new_with_length(normal_fields(fields), parts, nulls, array.len())?))
        }
        Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            Ok(arrow::compute::take(&normalize(dictionary.values())?, dictionary.keys(), None)?)
        }
        RunEndEncoded(_, values) => normalize(&cast(array, values.data_type())?),
        Union(..) => {
            let formatter = ArrayFormatter::try_new(array, &FormatOptions::new())?;
            let texts: StringArray = (0..array.len()).map(|row| formatter.value(row).try_to_string().ok()).collect();
            Ok(Arc::new(texts))
        }
        same if *same == target => Ok(array.clone()),
        _ => cast(array, &target),
    }
}

fn cast(array: &ArrayRef, target: &DataType) -> Result<ArrayRef> {
    // Arrow's own message may quote a value.
    cast_with_options(array, target, &CastOptions { safe: false, ..CastOptions::default() })
        .map_err(|_| Error::stop(format!("a column of type {} cannot be read as {target}", array.data_type())))
}

fn without_nan(array: &ArrayRef, is_nan: impl Iterator<Item = bool> + Clone) -> Result<ArrayRef> {
    if !is_nan.clone().any(|nan| nan) {
        return Ok(array.clone());
    }
    Ok(nullif(array, &BooleanArray::new(is_nan.collect(), None))?)
}

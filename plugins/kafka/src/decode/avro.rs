//! Avro in Confluent framing: a zero byte, a schema's ID in four bytes, and one datum.

use std::collections::HashMap;

use apache_avro::Schema;
use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::types::Value as Avro;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

use super::shape::{MICROS, MILLIS, NANOS, Shape};

/// A damaged length must not be able to claim the machine's memory.
const MOST_BYTES: usize = 16 << 20;

/// The schema's ID and the datum, if the bytes are framed.
pub(super) fn unframe(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (&[0, a, b, c, d], datum) = bytes.split_first_chunk()? else { return None };
    Some((u32::from_be_bytes([a, b, c, d]), datum))
}

/// A schema that messages were written with.
pub(super) struct WriterSchema {
    schema: Schema,
    references: Vec<Schema>,
    pub shape: Shape,
}

impl WriterSchema {
    /// Each of `references` must come after those that it uses.
    pub fn parse(text: &str, references: &[String]) -> Option<Self> {
        apache_avro::util::max_allocation_bytes(MOST_BYTES);
        let mut named = HashMap::new();
        let mut shape_of = |text: &str| Some(Shape::of_avro(&serde_json::from_str(text).ok()?, &mut named));
        references.iter().try_for_each(|reference| shape_of(reference).map(drop))?;
        let shape = shape_of(text)?;
        let (schema, references) = Schema::parse_str_with_list(text, references).ok()?;
        Some(Self { schema, references, shape })
    }

    /// `None` unless the bytes are exactly one datum. The library's errors are dropped, since they quote values.
    pub fn read(&self, mut datum: &[u8]) -> Option<Value> {
        let all = self.references.iter().chain([&self.schema]).collect();
        let reader = GenericDatumReader::builder(&self.schema).writer_schemata(all).ok()?.build().ok()?;
        let mut value = plain(reader.read_value(&mut datum).ok()?);
        self.shape.apply(&mut value);
        datum.is_empty().then_some(value)
    }
}

/// The value as Kafka Connect's JSON would have it, but with Avro's own times as text already.
fn plain(value: Avro) -> Value {
    let time = |shape: Shape, count: i64| Value::from(shape.time(count));
    let object =
        |parts: &mut dyn Iterator<Item = (String, Avro)>| parts.map(|(name, part)| (name, plain(part))).collect();
    match value {
        Avro::Null => Value::Null,
        Avro::Boolean(flag) => flag.into(),
        Avro::Int(number) => number.into(),
        Avro::Long(number) => number.into(),
        Avro::Float(number) => number.to_string().parse::<f64>().ok().into(),
        Avro::Double(number) => number.into(),
        Avro::String(text) | Avro::Enum(_, text) => text.into(),
        Avro::Bytes(bytes) | Avro::Fixed(_, bytes) => STANDARD.encode(bytes).into(),
        Avro::Union(_, chosen) => plain(*chosen),
        Avro::Array(items) => items.into_iter().map(plain).collect(),
        Avro::Map(parts) => object(&mut parts.into_iter()),
        Avro::Record(parts) => object(&mut parts.into_iter()),
        Avro::Decimal(decimal) => Vec::try_from(decimal).ok().map(|bytes| STANDARD.encode(bytes)).into(),
        Avro::BigDecimal(decimal) => decimal.to_string().into(),
        Avro::Uuid(id) => id.to_string().into(),
        Avro::Duration(duration) => STANDARD.encode(<[u8; 12]>::from(duration)).into(),
        Avro::Date(days) => time(Shape::Days, days.into()),
        Avro::TimeMillis(count) => time(Shape::TimeOfDay { unit: MILLIS }, count.into()),
        Avro::TimeMicros(count) => time(Shape::TimeOfDay { unit: MICROS }, count),
        Avro::TimestampMillis(count) => time(Shape::Instant { unit: MILLIS }, count),
        Avro::TimestampMicros(count) => time(Shape::Instant { unit: MICROS }, count),
        Avro::TimestampNanos(count) => time(Shape::Instant { unit: NANOS }, count),
        Avro::LocalTimestampMillis(count) => time(Shape::WallClock { unit: MILLIS }, count),
        Avro::LocalTimestampMicros(count) => time(Shape::WallClock { unit: MICROS }, count),
        Avro::LocalTimestampNanos(count) => time(Shape::WallClock { unit: NANOS }, count),
    }
}

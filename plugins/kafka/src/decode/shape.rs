//! What a writer's schema says about its values, and the turning of logical types into plain ones.
//!
//! Kafka Connect's JSON schemas and Avro's describe the same things in different words. Both become a [`Shape`].

use std::collections::HashMap;

use arrow::datatypes::{DataType, Field, Fields, TimeUnit};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::SignedDuration;
use jiff::civil::{DateTime, date};
use rosterflow_core::convert::{DECIMAL, WALL_CLOCK, list_of};
use serde_json::Value;

/// No conversion takes it, so the row is rejected if the pipeline uses the column.
const OUT_OF_RANGE: &str = "(out of range)";
/// What Debezium sends for PostgreSQL's timestamp `infinity`, in every unit.
const INFINITY: i64 = 9_223_372_036_825_200_000;
const NANOS_PER_DAY: i128 = 86_400_000_000_000;
const EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);

pub(super) const MILLIS: i128 = 1_000_000;
pub(super) const MICROS: i128 = 1_000;
pub(super) const NANOS: i128 = 1;

/// Units are in nanoseconds.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Shape {
    Plain(DataType),
    /// A choice of types, or a map: only a sample can tell.
    Unknown,
    Days,
    WallClock {
        unit: i128,
    },
    Instant {
        unit: i128,
    },
    TimeOfDay {
        unit: i128,
    },
    /// Base64 of a big-endian integer.
    Decimal {
        scale: i64,
    },
    /// An object of `scale` and `value`.
    VariableDecimal,
    List(Box<Shape>),
    Record(Vec<(String, Shape)>),
}

impl Shape {
    /// Reads the `schema` of a Kafka Connect JSON message.
    pub fn of_connect(schema: &Value) -> Self {
        if let Some(logical) =
            schema["name"].as_str().and_then(|name| Self::of_connect_name(name, &schema["parameters"]))
        {
            return logical;
        }
        match schema["type"].as_str().unwrap_or_default() {
            "struct" => Self::record(schema, "field", Self::of_connect),
            "array" => Self::List(Self::of_connect(&schema["items"]).into()),
            other => Self::primitive(other),
        }
    }

    /// Reads an Avro schema. `named` collects the types that have names, which later ones may refer to.
    pub fn of_avro(schema: &Value, named: &mut HashMap<String, Shape>) -> Self {
        let short = |name: &str| name.rsplit('.').next().unwrap_or(name).to_owned();
        let shape = match schema {
            Value::String(name) => {
                named.get(name).or_else(|| named.get(&short(name))).cloned().unwrap_or_else(|| Self::primitive(name))
            }
            Value::Array(choices) => {
                let shapes =
                    choices.iter().filter(|choice| *choice != "null").map(|choice| Self::of_avro(choice, named));
                <[Self; 1]>::try_from(shapes.collect::<Vec<_>>()).map_or(Self::Unknown, |[only]| only)
            }
            Value::Object(_) => Self::of_avro_logical(schema).unwrap_or_else(|| match schema["type"].as_str() {
                Some("record") => Self::record(schema, "name", |field| Self::of_avro(&field["type"], named)),
                Some("array") => Self::List(Self::of_avro(&schema["items"], named).into()),
                _ => Self::of_avro(&schema["type"], named),
            }),
            _ => Self::Unknown,
        };
        if let Some(name) = schema["name"].as_str() {
            named.extend(schema["namespace"].as_str().map(|space| (format!("{space}.{name}"), shape.clone())));
            named.extend([(name.to_owned(), shape.clone()), (short(name), shape.clone())]);
        }
        shape
    }

    fn of_avro_logical(schema: &Value) -> Option<Self> {
        let connect = schema["connect.name"].as_str();
        connect.and_then(|name| Self::of_connect_name(name, &schema["connect.parameters"])).or_else(|| {
            Some(match schema["logicalType"].as_str()? {
                "date" => Self::Days,
                "timestamp-millis" | "timestamp-micros" | "timestamp-nanos" => Self::Instant { unit: NANOS },
                "local-timestamp-millis" | "local-timestamp-micros" | "local-timestamp-nanos" => {
                    Self::WallClock { unit: NANOS }
                }
                "time-millis" | "time-micros" => Self::TimeOfDay { unit: NANOS },
                "decimal" => Self::Decimal { scale: schema["scale"].as_i64().unwrap_or(0) },
                "big-decimal" => Self::Plain(DECIMAL),
                _ => return None,
            })
        })
    }

    fn of_connect_name(name: &str, parameters: &Value) -> Option<Self> {
        Some(match name {
            "io.debezium.time.Date" | "org.apache.kafka.connect.data.Date" => Self::Days,
            "io.debezium.time.Timestamp" => Self::WallClock { unit: MILLIS },
            "io.debezium.time.MicroTimestamp" => Self::WallClock { unit: MICROS },
            "io.debezium.time.NanoTimestamp" => Self::WallClock { unit: NANOS },
            "io.debezium.time.ZonedTimestamp" | "org.apache.kafka.connect.data.Timestamp" => {
                Self::Instant { unit: MILLIS }
            }
            "io.debezium.time.Time" | "org.apache.kafka.connect.data.Time" => Self::TimeOfDay { unit: MILLIS },
            "io.debezium.time.MicroTime" => Self::TimeOfDay { unit: MICROS },
            "io.debezium.time.NanoTime" => Self::TimeOfDay { unit: NANOS },
            "io.debezium.data.VariableScaleDecimal" => Self::VariableDecimal,
            "org.apache.kafka.connect.data.Decimal" => {
                let scale = &parameters["scale"];
                Self::Decimal { scale: scale.as_i64().or_else(|| scale.as_str()?.parse().ok()).unwrap_or(0) }
            }
            _ => return None,
        })
    }

    fn primitive(name: &str) -> Self {
        Self::Plain(match name {
            "int" | "long" | "int8" | "int16" | "int32" | "int64" => DataType::Int64,
            "float" | "double" | "float32" | "float64" => DataType::Float64,
            "boolean" => DataType::Boolean,
            "string" | "bytes" | "enum" | "fixed" => DataType::Utf8,
            _ => return Self::Unknown,
        })
    }

    fn record(schema: &Value, name_key: &str, mut shape_of: impl FnMut(&Value) -> Self) -> Self {
        let fields = schema["fields"].as_array().into_iter().flatten();
        Self::Record(fields.filter_map(|field| Some((field[name_key].as_str()?.to_owned(), shape_of(field)))).collect())
    }

    /// The fields of a record; none for any other shape.
    pub fn fields(&self) -> &[(String, Shape)] {
        if let Self::Record(fields) = self { fields } else { &[] }
    }

    pub fn field(&self, name: &str) -> Option<&Shape> {
        self.fields().iter().find(|(field, _)| field == name).map(|(_, shape)| shape)
    }

    /// The type of a column of such values, if the schema settles it.
    pub fn data_type(&self) -> Option<DataType> {
        Some(match self {
            Self::Plain(kind) => kind.clone(),
            Self::Unknown => return None,
            Self::Days => DataType::Date32,
            Self::WallClock { .. } => WALL_CLOCK,
            Self::Instant { .. } => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            Self::TimeOfDay { .. } => DataType::Utf8,
            Self::Decimal { .. } | Self::VariableDecimal => DECIMAL,
            Self::List(item) => list_of(item.data_type()?),
            Self::Record(fields) => {
                let parts = fields
                    .iter()
                    .map(|(name, shape)| Field::new(name, shape.data_type().unwrap_or(DataType::Utf8), true));
                DataType::Struct(Some(parts.collect::<Fields>()).filter(|parts| !parts.is_empty())?)
            }
        })
    }

    /// Rewrites counts since 1970 as ISO 8601 and packed decimals as digits. What is text already stays.
    pub fn apply(&self, value: &mut Value) {
        let plain = match (self, &mut *value) {
            (Self::Record(fields), Value::Object(object)) => {
                for (name, shape) in fields.iter().filter(|(_, shape)| !matches!(shape, Self::Plain(_))) {
                    object.get_mut(name).into_iter().for_each(|part| shape.apply(part));
                }
                None
            }
            (Self::List(item), Value::Array(items)) => return items.iter_mut().for_each(|part| item.apply(part)),
            (Self::Decimal { scale }, Value::String(packed)) => decimal(packed, *scale),
            (Self::VariableDecimal, Value::Object(parts)) => {
                let part = |name| parts.get(name).unwrap_or(&Value::Null);
                part("value").as_str().zip(part("scale").as_i64()).and_then(|(packed, scale)| decimal(packed, scale))
            }
            (_, Value::Number(count)) => count.as_i64().and_then(|count| self.time(count)),
            _ => None,
        };
        if let Some(text) = plain {
            *value = text.into();
        }
    }

    /// `None` unless this is a shape of time.
    pub(super) fn time(&self, count: i64) -> Option<String> {
        let since_epoch = |unit: i128| {
            let nanos = i128::from(count) * unit;
            let seconds = i64::try_from(nanos.div_euclid(1_000_000_000)).ok()?;
            EPOCH.checked_add(SignedDuration::new(seconds, nanos.rem_euclid(1_000_000_000) as i32)).ok()
        };
        let text = match *self {
            Self::WallClock { .. } if count == INFINITY => Some("9999-12-31T00:00:00".to_owned()),
            Self::Days => since_epoch(NANOS_PER_DAY).map(|time| time.date().to_string()),
            Self::WallClock { unit } => since_epoch(unit).map(|time| time.to_string()),
            Self::Instant { unit } => since_epoch(unit).map(|time| format!("{time}Z")),
            Self::TimeOfDay { unit } => since_epoch(unit).map(|time| time.time().to_string()),
            _ => return None,
        };
        Some(text.unwrap_or_else(|| OUT_OF_RANGE.to_owned()))
    }
}

/// `None` leaves alone what is not packed, such as Debezium's marker for an unchanged value.
fn decimal(packed: &str, scale: i64) -> Option<String> {
    let bytes = STANDARD.decode(packed).ok()?;
    let sign = if bytes.first().is_some_and(|first| *first >= 0x80) { -1 } else { 0 };
    let whole = bytes.iter().try_fold(sign, |total: i128, byte| total.checked_mul(256)?.checked_add((*byte).into()));
    let Some(whole) = whole.filter(|_| (-38..=38).contains(&scale)) else { return Some(OUT_OF_RANGE.to_owned()) };
    let places = usize::try_from(scale).unwrap_or(0);
    let zeros = "0".repeat(usize::try_from(-scale).unwrap_or(0));
    let digits = format!("{:0>width$}{zeros}", whole.unsigned_abs(), width = places + 1);
    let (units, fraction) = digits.split_at(digits.len() - places);
    let minus = if whole < 0 { "-" } else { "" };
    Some(match fraction.trim_end_matches('0') {
        "" => format!("{minus}{units}"),
        // Three decimals alone could be taken for a thousands mark.
        fraction if fraction.len() == 3 => format!("{minus}{units}.{fraction}0"),
        fraction => format!("{minus}{units}.{fraction}"),
    })
}

//! What messages mean. Every format is first turned into plain JSON, so one set of rules serves all of them.

mod avro;
mod debezium;
mod flat;
mod registry;
mod rows;
mod shape;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use rosterflow_core::config::Node;
use rosterflow_core::convert::json::Object;
use rosterflow_core::plugin::Context;
use rosterflow_core::{ErrorKind, Result};
use serde_json::Value;

use self::debezium::Debezium;
pub(crate) use self::debezium::looks_like_envelope;
use self::registry::Registry;
pub(crate) use self::rows::Rows;
pub(crate) use self::shape::Shape;
use crate::consumer::MessageBatch;
use crate::options::{Envelope, Form, Format, KeyFormat, ShortOr, SourceOptions};

const FIRST_RETRY_WAIT: Duration = Duration::from_millis(200);
const LONGEST_RETRY_WAIT: Duration = Duration::from_secs(5);

/// What a message's value says.
#[derive(Debug, PartialEq)]
pub(crate) enum Event {
    Upsert(Object),
    /// With as much of the old row as is known.
    Delete(Object),
    Tombstone,
    /// It cannot be read, for this reason.
    Poison(String),
    /// It is about nobody.
    Nothing,
}

/// Reads the keys and values of one topic.
pub(crate) struct Decoder {
    format: Format,
    key_format: KeyFormat,
    debezium: Option<Debezium>,
    registry: Option<Registry>,
}

impl Decoder {
    pub fn new(options: &SourceOptions, node: &Node, context: &Context) -> Result<Self> {
        let registry = options.schema_registry.as_ref().map(ShortOr::read).transpose()?.map(|form| match form {
            Form::Short(url) => url.into(),
            Form::Map(registry) => registry,
        });
        let format = options.format.unwrap_or(if registry.is_some() { Format::Avro } else { Format::Json });
        if format == Format::Avro && registry.is_none() {
            return Err(node.error_at("format", "Avro needs a registry; add `schema_registry: URL`"));
        }
        let debezium = || Debezium::new(options.unavailable_value.as_deref(), &options.columns);
        Ok(Self {
            format,
            key_format: options.key_format.unwrap_or_default(),
            debezium: (options.envelope == Some(Envelope::Debezium)).then(debezium),
            registry: registry.map(|registry| Registry::new(registry, options.timeout.0, context)).transpose()?,
        })
    }

    /// Fetches the schemas that a message batch needs. An outage is waited out: for ever, or as long as `patience`.
    pub async fn prepare(&mut self, messages: &MessageBatch, patience: Option<Duration>) -> Result<()> {
        let Some(registry) = &mut self.registry else { return Ok(()) };
        let framed = messages.iter().flat_map(|message| {
            [
                message.key.filter(|_| self.key_format == KeyFormat::Auto),
                message.value.filter(|_| self.format == Format::Avro),
            ]
        });
        let ids: BTreeSet<u32> = framed.filter_map(|bytes| Some(avro::unframe(bytes?)?.0)).collect();
        let mut outage = Outage::new(patience);
        for id in ids {
            while let Err(error) = registry.fetch(id).await {
                outage.wait(error).await?;
            }
        }
        Ok(())
    }

    /// The shape of a row in the newest schema that the registry has for a topic.
    pub async fn latest_row(&self, topic: &str, patience: Duration) -> Result<Option<Shape>> {
        let Some(registry) = self.registry.as_ref().filter(|_| self.format == Format::Avro) else { return Ok(None) };
        let mut outage = Outage::new(Some(patience));
        loop {
            match registry.latest(topic).await {
                Ok(shape) => return Ok(shape.and_then(|shape| self.row_in(&shape))),
                Err(error) => outage.wait(error).await?,
            }
        }
    }

    /// The shape of the row in a message, if the message comes with a schema.
    pub fn row_shape(&self, value: &[u8]) -> Option<Shape> {
        match self.format {
            Format::Avro => self.row_in(&self.registry.as_ref()?.schema(avro::unframe(value)?.0).ok()?.shape),
            Format::Json => {
                let message = serde_json::from_slice(value).ok().filter(is_wrapped)?;
                self.row_in(&Shape::of_connect(&message["schema"]))
            }
        }
    }

    fn row_in(&self, message: &Shape) -> Option<Shape> {
        if self.debezium.is_some() { message.field("after").cloned() } else { Some(message.clone()) }
    }

    fn is_plain_json(&self) -> bool {
        self.format == Format::Json && self.debezium.is_none()
    }

    pub fn event(&self, value: Option<&[u8]>) -> Event {
        let read = match (value, self.format) {
            (None, _) => return Event::Tombstone,
            (Some([]), _) => Err("the message is empty; a tombstone has a null value, not an empty one".to_owned()),
            (Some(bytes), Format::Avro) => self.avro(bytes).map(Some),
            (Some(bytes), Format::Json) => json(bytes),
        };
        match (read, &self.debezium) {
            (Ok(Some(Value::Object(envelope))), Some(debezium)) => debezium.unwrap(envelope),
            (Ok(Some(Value::Object(row))), None) => Event::Upsert(row),
            (Ok(None), _) => Event::Tombstone,
            (Ok(Some(_)), _) => Event::Poison("the message is not an object with named fields".to_owned()),
            (Err(reason), _) => Event::Poison(reason),
        }
    }

    /// A message's key: an object of columns, or a single value.
    pub fn key(&self, key: Option<&[u8]>) -> Result<Value, String> {
        let bytes = key.filter(|bytes| !bytes.is_empty()).ok_or("the message has no key")?;
        match (self.key_format, bytes) {
            (KeyFormat::Integer, _) => {
                let short = || bytes.try_into().map(|bytes| i32::from_be_bytes(bytes).into());
                let number = bytes.try_into().map(i64::from_be_bytes).or_else(|_| short());
                number.map(Value::from).map_err(|_| "the message's key is not an integer of 4 or 8 bytes".to_owned())
            }
            (KeyFormat::Auto, [0, ..]) if self.registry.is_some() => self.avro(bytes),
            (KeyFormat::Auto, [b'{' | b'"', ..] | [0, _, _, _, _, b'{' | b'"', ..]) => json(bytes).map(Value::from),
            _ => {
                let text = str::from_utf8(bytes).ok().filter(|text| !text.trim().contains(char::is_control));
                text.map(Value::from).ok_or_else(|| "the message's key is not text; set `key_format`".to_owned())
            }
        }
    }

    fn avro(&self, bytes: &[u8]) -> Result<Value, String> {
        let framed = avro::unframe(bytes).zip(self.registry.as_ref());
        let ((id, datum), registry) =
            framed.ok_or("the message is not in Confluent framing, which starts with a zero byte and a schema's ID")?;
        registry.schema(id)?.read(datum).ok_or_else(|| format!("the message is not valid Avro of schema {id}"))
    }
}

/// Reads JSON, without Confluent's framing and Kafka Connect's wrapper. `None` is a wrapper around nothing.
fn json(bytes: &[u8]) -> Result<Option<Value>, String> {
    let framed = avro::unframe(bytes).map(|(_, rest)| rest);
    let text = framed.or_else(|| bytes.strip_prefix(b"\xef\xbb\xbf")).unwrap_or(bytes);
    let mut message: Value = serde_json::from_slice(text).map_err(|error| {
        let hint = if framed.is_some() { "; it looks like Avro, which needs `format: avro`" } else { "" };
        format!("the message is not JSON: {error}{hint}")
    })?;
    if !is_wrapped(&message) {
        return Ok(Some(message));
    }
    let mut payload = message["payload"].take();
    Shape::of_connect(&message["schema"]).apply(&mut payload);
    Ok(Some(payload).filter(|payload| !payload.is_null()))
}

fn is_wrapped(message: &Value) -> bool {
    message.as_object().is_some_and(|parts| {
        let is_schema = |schema: &Value| schema.is_null() || schema.is_object();
        parts.len() == 2 && parts.contains_key("payload") && parts.get("schema").is_some_and(is_schema)
    })
}

/// Backs off while the registry is down.
struct Outage {
    deadline: Option<Instant>,
    wait: Duration,
}

impl Outage {
    fn new(patience: Option<Duration>) -> Self {
        Self { deadline: patience.map(|patience| Instant::now() + patience), wait: FIRST_RETRY_WAIT }
    }

    async fn wait(&mut self, error: rosterflow_core::Error) -> Result<()> {
        if error.kind() != ErrorKind::Retry || self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Err(error);
        }
        tracing::warn!("{error}; trying again");
        tokio::time::sleep(self.wait).await;
        self.wait = LONGEST_RETRY_WAIT.min(self.wait * 2);
        Ok(())
    }
}

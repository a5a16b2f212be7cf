//! From a batch of messages to a batch of rows.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use rosterflow_core::Result;
use rosterflow_core::convert::json::{JsonRows, Object};
use rosterflow_core::names::normalize;
use rosterflow_core::stream::{Batch, Fault, Item, Message, Operation, Origin};
use serde_json::Value;

use super::flat::FlatRows;
use super::{Decoder, Event};
use crate::consumer::{MessageBatch, Raw};

pub(crate) struct Rows {
    schema: SchemaRef,
    rows: JsonRows,
    /// The key column, spelt as in the messages if they have it.
    key: String,
    group: Arc<str>,
    topic: Arc<str>,
    /// For each partition, the key of its last message if that was a delete event. Its tombstone says nothing new.
    just_deleted: HashMap<i32, Vec<u8>>,
}

enum Place {
    Flat(usize),
    General(usize),
}

/// One message as a row.
enum Row {
    Upsert(Object),
    Delete(Object),
    /// Only the key can be read.
    Faulty(Object, String),
    Unreadable(String),
}

impl Rows {
    pub fn new(schema: SchemaRef, key: &str, group: Arc<str>, topic: Arc<str>) -> Self {
        let mut names = schema.fields().iter().map(|field| field.name().as_str());
        let key = names.find(|name| normalize(name) == normalize(key)).unwrap_or(key).to_owned();
        Self { rows: JsonRows::new(schema.clone()), schema, key, group, topic, just_deleted: HashMap::new() }
    }

    /// The decoder must have been prepared for the message batch.
    pub fn items(&mut self, messages: &MessageBatch, decoder: &Decoder) -> Result<Vec<Item>> {
        let flat_key = self.schema.index_of(&self.key).ok().filter(|_| decoder.is_plain_json());
        let mut flat = flat_key.map(|key| FlatRows::new(self.schema.clone(), key, messages.len()));
        // Copies of their own, since counting references to one name from two threads is slow.
        let (group, topic) = (Arc::<str>::from(&*self.group), Arc::<str>::from(&*self.topic));
        let (mut items, mut deletes, mut faults) = (Vec::new(), Vec::new(), Vec::new());
        let mut order = Vec::with_capacity(messages.len());
        for message @ Raw { partition, offset, timestamp, .. } in messages.iter() {
            let origin = || {
                Origin::Message(Message { group: group.clone(), topic: topic.clone(), partition, offset, timestamp })
            };
            if let Some(row) = flat.as_mut().zip(message.value).and_then(|(flat, value)| flat.push(value, origin)) {
                order.push(Place::Flat(row));
                continue;
            }
            let cells = match self.row(message, decoder) {
                Some(Row::Upsert(cells)) => cells,
                Some(Row::Delete(cells)) => {
                    deletes.push(order.len());
                    cells
                }
                Some(Row::Faulty(cells, reason)) => {
                    faults.push((order.len(), reason));
                    cells
                }
                Some(Row::Unreadable(reason)) => {
                    items.push(Item::Unreadable { origin: origin(), reason });
                    continue;
                }
                None => continue,
            };
            order.push(Place::General(self.rows.push(cells, origin())));
        }
        if let Some(mut batch) = self.join(flat, &order)? {
            deletes.into_iter().for_each(|row| batch.set_operation(row, Operation::Delete));
            faults.into_iter().for_each(|(row, reason)| batch.reject(row, Fault::new("", reason)));
            items.push(Item::Rows(batch));
        }
        Ok(items)
    }

    /// Puts the rows that went either way back into the order of their messages.
    fn join(&mut self, flat: Option<FlatRows>, order: &[Place]) -> Result<Option<Batch>> {
        let general = (!self.rows.is_empty()).then(|| self.rows.finish()).transpose()?;
        match (flat.map(FlatRows::finish).transpose()?.flatten(), general) {
            (Some(flat), Some(general)) => {
                let row = |place: &Place| match *place {
                    Place::Flat(row) => row,
                    Place::General(row) => flat.len() + row,
                };
                let rows: Vec<usize> = order.iter().map(row).collect();
                Batch::concat(&self.schema, &[flat, general])?.take(&rows).map(Some)
            }
            (flat, general) => Ok(flat.or(general)),
        }
    }

    fn row(&mut self, message: Raw<'_>, decoder: &Decoder) -> Option<Row> {
        let follows_delete = !self.just_deleted.is_empty()
            && self.just_deleted.remove(&message.partition).is_some_and(|key| Some(&key[..]) == message.key);
        Some(match decoder.event(message.value) {
            Event::Nothing => return None,
            Event::Tombstone if follows_delete => return None,
            Event::Upsert(cells) if self.key_in(&cells).is_some() => Row::Upsert(cells),
            Event::Upsert(cells) => {
                let mut whole = self.message_key(message, decoder).unwrap_or_default();
                whole.extend(cells);
                Row::Upsert(whole)
            }
            Event::Delete(mut old) => {
                self.just_deleted.extend(message.key.map(|key| (message.partition, key.to_vec())));
                // A single value in the message's key may be some other ID, but named columns there are exact.
                match decoder.key(message.key) {
                    Ok(Value::Object(columns)) => old.extend(columns),
                    Ok(single) if self.key_in(&old).is_none() => drop(old.insert(self.key.clone(), single)),
                    _ => {}
                }
                Row::Delete(self.only_key(old))
            }
            Event::Tombstone => match self.message_key(message, decoder) {
                Ok(cells) => Row::Delete(self.only_key(cells)),
                Err(reason) => Row::Unreadable(format!("a tombstone names its person by its key, but {reason}")),
            },
            Event::Poison(reason) => match self.message_key(message, decoder) {
                Ok(cells) if self.key_in(&cells).is_some() => Row::Faulty(self.only_key(cells), reason),
                _ => Row::Unreadable(reason),
            },
        })
    }

    fn message_key(&self, message: Raw<'_>, decoder: &Decoder) -> Result<Object, String> {
        Ok(match decoder.key(message.key)? {
            Value::Object(columns) => columns,
            single => Object::from_iter([(self.key.clone(), single)]),
        })
    }

    fn key_in<'a>(&self, cells: &'a Object) -> Option<&'a Value> {
        let alike = || cells.iter().find(|(name, _)| normalize(name) == normalize(&self.key)).map(|(_, value)| value);
        cells.get(&self.key).or_else(alike).filter(|value| !value.is_null())
    }

    /// The other cells of an old row may be placeholders. They stay only if a transform must work the key out.
    fn only_key(&self, cells: Object) -> Object {
        self.key_in(&cells).cloned().map_or(cells, |key| Object::from_iter([(self.key.clone(), key)]))
    }
}

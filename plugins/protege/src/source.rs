//! The `protege` source, which reads a controller's users for audit or migration.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, Int64Array, ListArray, RecordBatch, StringArray, StructArray, TimestampMicrosecondArray,
};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{Field, SchemaRef};
use async_trait::async_trait;
use futures::StreamExt;
use jiff::civil::{DateTime, datetime};
use rosterflow_core::config::Node;
use rosterflow_core::plugin::{Context, Plugin, Reading, Source, SourcePlugin, options_of};
use rosterflow_core::stream::{Batch, Completeness, Fault, Item, ItemStream, Origin};
use rosterflow_core::{Result, Value};

use crate::client::{Client, Connection};
use crate::fields::{self, Slot};
use crate::mark::MarkField;
use crate::options::SourceOptions;
use crate::table::{User, tags};

const BATCH_ROWS: usize = 2048;
const EPOCH: DateTime = datetime(1970, 1, 1, 0, 0, 0, 0);

pub(crate) const PLUGIN: SourcePlugin = SourcePlugin {
    about: Plugin {
        name: "protege",
        summary: "Reads the users of an ICT Protege WX controller, with a column for each field of the sink.",
        options: options_of::<SourceOptions>,
    },
    recognise: None,
    build,
};

struct Users {
    connection: Connection,
    include_pins: bool,
    mark_field: MarkField,
}

fn build(node: &Node, context: &Context) -> Result<Box<dyn Source>> {
    let mut own = node.clone();
    own.remove("columns");
    let options: SourceOptions = own.parse()?;
    let SourceOptions { include_pins, mark_field, .. } = options;
    Ok(Box::new(Users { connection: options.connection(node, context)?, include_pins, mark_field }))
}

#[async_trait]
impl Source for Users {
    async fn schema(&mut self) -> Result<SchemaRef> {
        Ok(self.records(&[])?.schema())
    }

    /// Reads everyone before the first row, so the session is closed however the stream is used.
    async fn read(self: Box<Self>, _: Reading) -> Result<ItemStream> {
        let mut client = Client::new(self.connection.clone());
        let everyone = self.read_users(&mut client).await;
        client.close().await;
        let batches =
            futures::stream::iter(everyone?).chunks(BATCH_ROWS).map(move |users| self.batch(&users).map(Item::Rows));
        Ok(batches.chain(futures::stream::iter([Ok(Item::End(Completeness::Complete))])).boxed())
    }
}

impl Users {
    /// A PIN that is hidden as empty must not pass for none, or a migration would silently drop it.
    async fn read_users(&self, client: &mut Client) -> Result<Vec<User>> {
        let mut users: Vec<User> = client.read_everyone().await?.into_values().collect();
        if self.include_pins && users.iter().all(|user| user.get(Slot::Pin).is_blank()) {
            for user in &mut users {
                if client.has_pin(user.id()).await? {
                    *user = user.masked();
                }
            }
        }
        Ok(users)
    }

    fn batch(&self, users: &[User]) -> Result<Batch> {
        let origin = |user: &User| Origin::Named(format!("{} record {}", self.connection.endpoint, user.id()).into());
        let mut batch = Batch::new(self.records(users)?, users.iter().map(origin).collect());
        for (column, (name, slot)) in self.fields().enumerate() {
            let may_be_unreadable = matches!(slot, Slot::Pin | Slot::Start | Slot::Expiry | Slot::List(_));
            for (row, user) in users.iter().enumerate().filter(|_| may_be_unreadable) {
                if let Some(reason) = unreadable(slot, &user.get(slot)) {
                    batch.reject_cell(row, column, Fault::new(name, reason));
                }
            }
        }
        Ok(batch)
    }

    fn fields(&self) -> impl Iterator<Item = (&'static str, Slot)> {
        fields::all().filter(|(field, _)| self.include_pins || !field.secret).map(|(field, slot)| (field.name, slot))
    }

    fn records(&self, users: &[User]) -> Result<RecordBatch> {
        let values = |slot| users.iter().map(|user| user.get(slot)).collect::<Vec<_>>();
        let mut columns =
            self.fields().map(|(name, slot)| Ok((name, column(slot, &values(slot))?))).collect::<Result<Vec<_>>>()?;
        let marks: Vec<String> = users.iter().map(|user| user.text(self.mark_field.tag())).collect();
        let halves = || marks.iter().map(|mark| mark.split_once(':'));
        columns.push(("mark_pipeline", Arc::new(halves().map(|mark| Some(mark?.0)).collect::<StringArray>())));
        columns.push(("mark_key", Arc::new(halves().map(|mark| Some(mark?.1)).collect::<StringArray>())));
        Ok(RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|(name, values)| (name, values, true)))?)
    }
}

/// Why a value cannot go into its column. As null it would mean no PIN, no card or no expiry.
fn unreadable(slot: Slot, value: &Value) -> Option<&'static str> {
    match (slot, value) {
        (_, Value::Hidden) => Some("the controller does not show this PIN; leave `include_pins` out"),
        (Slot::Start | Slot::Expiry | Slot::LevelStart | Slot::LevelEnd, Value::Text(_)) => {
            Some("the stored date is impossible")
        }
        (Slot::Digits(tags::CARD_NUMBER | tags::CARD_FACILITY), Value::Text(_)) => {
            Some("a stored card is not a number")
        }
        (Slot::List(list), Value::List(entries)) => entries
            .iter()
            .filter_map(Value::as_entry)
            .find_map(|entry| list.parts().find_map(|(part, slot)| unreadable(slot, entry.get(part.name)?))),
        _ => None,
    }
}

fn column(slot: Slot, values: &[Value]) -> Result<ArrayRef> {
    let micros = |value: &Value| Some(value.as_time()?.duration_since(EPOCH).as_secs() * 1_000_000);
    Ok(match slot {
        Slot::Name(_) | Slot::DisplayName | Slot::Text(_) | Slot::Code(_) | Slot::Pin => {
            Arc::new(values.iter().map(Value::as_text).collect::<StringArray>())
        }
        Slot::RecordId | Slot::Digits(_) | Slot::Number(_) | Slot::Reference(..) => {
            Arc::new(values.iter().map(Value::as_integer).collect::<Int64Array>())
        }
        Slot::Flag(_) => Arc::new(values.iter().map(Value::as_boolean).collect::<BooleanArray>()),
        Slot::Start | Slot::Expiry | Slot::LevelStart | Slot::LevelEnd | Slot::Time(_) => {
            Arc::new(values.iter().map(micros).collect::<TimestampMicrosecondArray>())
        }
        Slot::List(list) => {
            let mut parts = Vec::new();
            for (part, slot) in list.parts() {
                let cell = |entry: &Value| {
                    entry.as_entry().and_then(|entry| entry.get(part.name)).cloned().unwrap_or(Value::Null)
                };
                let cells = column(slot, &values.iter().flat_map(Value::items).map(cell).collect::<Vec<_>>())?;
                parts.push((Arc::new(Field::new(part.name, cells.data_type().clone(), true)), cells));
            }
            let entries: ArrayRef = Arc::new(StructArray::from(parts));
            let offsets = OffsetBuffer::from_lengths(values.iter().map(|value| value.items().len()));
            Arc::new(ListArray::try_new(
                Arc::new(Field::new_list_field(entries.data_type().clone(), true)),
                offsets,
                entries,
                None,
            )?)
        }
    })
}

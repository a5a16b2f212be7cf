//! The `kafka` sink: people as JSON under their keys, and leavers as tombstones.

use std::collections::VecDeque;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use rosterflow_core::config::Node;
use rosterflow_core::convert::json::Object;
use rosterflow_core::convert::to_json;
use rosterflow_core::plugin::{Destination, Finding, Output, Selection, Sink, SinkContext};
use rosterflow_core::stream::{Batch, Fault, Origin, Presence};
use rosterflow_core::text::count;
use rosterflow_core::{Error, ErrorKind, Result};

use crate::client::{Onlooker, blocking};
use crate::options::{Format, SinkOptions, check_topic};
use crate::producer::{Producer, Receipt};
use crate::settings::{self, Cluster, Written};

const MOST_UNCONFIRMED: usize = 20_000;

pub(crate) fn build(node: &Node, context: &SinkContext) -> Result<Box<dyn Sink>> {
    let options: SinkOptions = node.parse()?;
    check_topic(&options.topic)?;
    if options.format == Some(Format::Avro) {
        return Err(node.error_at("format", "this sink writes JSON only"));
    }
    let written = Written {
        node,
        brokers: &options.brokers.0,
        tls: options.tls.as_ref(),
        sasl: options.sasl.as_ref(),
        properties: options.properties.as_ref(),
        timeout: options.timeout.0,
    };
    let cluster = Cluster::new(&written, settings::PRODUCER, &context.pipeline)?;
    Ok(Box::new(Topic { cluster, name: options.topic.value }))
}

#[derive(Clone)]
struct Topic {
    cluster: Cluster,
    name: String,
}

impl Sink for Topic {
    fn destination(&self) -> Result<Destination> {
        Ok(Destination::Output(Box::new(Writer { topic: self.clone(), round: None })))
    }
}

struct Writer {
    topic: Topic,
    /// Taken out during each call and put back only on success, so a failure discards all that is unconfirmed.
    round: Option<Round>,
}

struct Round {
    producer: Producer,
    /// A tombstone has no origin.
    unconfirmed: VecDeque<(Option<Origin>, Receipt)>,
    refused: Vec<(Origin, Fault)>,
}

impl Writer {
    fn take_round(&mut self) -> Result<Round> {
        if let Some(round) = self.round.take() {
            return Ok(round);
        }
        let producer = Producer::new(&self.topic.cluster, &self.topic.name)?;
        Ok(Round { producer, unconfirmed: VecDeque::new(), refused: Vec::new() })
    }
}

impl Round {
    async fn send(&mut self, key: &str, value: Option<&[u8]>, origin: Option<Origin>) -> Result<()> {
        let receipt = self.producer.send(Some(key.as_bytes()), value, None).await;
        self.unconfirmed.push_back((origin, receipt));
        self.confirm_all_but(MOST_UNCONFIRMED).await
    }

    async fn confirm_all_but(&mut self, newest: usize) -> Result<()> {
        while self.unconfirmed.len() > newest
            && let Some((origin, receipt)) = self.unconfirmed.pop_front()
        {
            match (self.producer.confirm(receipt).await, origin) {
                (Err(error), Some(origin)) if error.kind() == ErrorKind::Reject => {
                    self.refused.push((origin, error.into()))
                }
                (Err(error), None) if error.kind() == ErrorKind::Reject => {
                    return Err(Error::stop(format!("a leaver's tombstone was not written: {error}")));
                }
                (confirmed, _) => confirmed?,
            }
        }
        Ok(())
    }
}

#[async_trait]
impl Output for Writer {
    fn takes_leavers(&self) -> bool {
        true
    }

    async fn probe(&mut self) -> Result<Vec<Finding>> {
        let Topic { cluster, name } = self.topic.clone();
        blocking(move || {
            Ok(vec![match Onlooker::new(&cluster, &cluster.observer())?.partitions(&name)? {
                Some(found) => {
                    Finding::note(format!("`{name}` has {}", count(found.len() as u64, "partition", "partitions")))
                }
                None => Finding::warning(format!("there is no topic `{name}`; create it, unless the brokers do")),
            }])
        })
        .await
    }

    async fn start(&mut self, _: SchemaRef) -> Result<()> {
        Ok(())
    }

    async fn write(&mut self, rows: Selection) -> Result<()> {
        let mut round = self.take_round()?;
        for (keyed, row) in rows.iter() {
            let key = keyed.keys.get(row).ok_or_else(|| Error::stop("a row with no key reached the Kafka sink"))?;
            round.send(&key, Some(json_of(&keyed.rows, row).as_bytes()), Some(keyed.rows.origin(row))).await?;
        }
        self.round = Some(round);
        Ok(())
    }

    async fn leave(&mut self, keys: Vec<String>) -> Result<()> {
        let mut round = self.take_round()?;
        for key in keys {
            round.send(&key, None, None).await?;
        }
        self.round = Some(round);
        Ok(())
    }

    async fn commit(&mut self) -> Result<Vec<(Origin, Fault)>> {
        let Some(mut round) = self.round.take() else { return Ok(Vec::new()) };
        round.confirm_all_but(0).await?;
        Ok(std::mem::take(&mut self.round.insert(round).refused))
    }
}

/// An absent cell is left out, so that a partial event stays partial.
fn json_of(rows: &Batch, row: usize) -> String {
    let records = rows.records();
    let columns = records.schema_ref().fields().iter().zip(records.columns()).enumerate();
    let given = columns.filter(|(index, _)| rows.presence(row, *index) != Presence::Absent);
    let object: Object = given.map(|(_, (field, values))| (field.name().clone(), to_json(values, row))).collect();
    serde_json::Value::Object(object).to_string()
}

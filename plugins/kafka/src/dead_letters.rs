//! Copies of rejected messages, with the reason in their headers.

use std::collections::HashMap;
use std::time::Duration;

use rdkafka::message::{Header, OwnedHeaders};
use rosterflow_core::stream::{Origin, Reject};
use rosterflow_core::{Error, ErrorKind, Result};
use tokio::sync::Mutex;

use crate::consumer::{MessageBatch, Raw};
use crate::producer::Producer;
use crate::settings::Cluster;

const RETRY_WAIT: Duration = Duration::from_secs(1);

pub(crate) struct DeadLetters {
    cluster: Cluster,
    topic: String,
    /// Made for the first letter, and anew after a failure.
    producer: Mutex<Option<Producer>>,
}

/// One message, and every reject that it caused.
struct Letter<'a> {
    message: Raw<'a>,
    rejects: Vec<&'a Reject>,
}

impl DeadLetters {
    pub fn new(cluster: Cluster, topic: String) -> Self {
        Self { cluster, topic, producer: Mutex::new(None) }
    }

    /// Returns once the brokers have a copy of each rejected message of the batch, or they are no longer `wanted`.
    pub async fn post(&self, messages: &MessageBatch, rejects: &[Reject], wanted: impl Fn() -> bool) -> Result<()> {
        let letters = letters(messages, rejects);
        if letters.is_empty() {
            return Ok(());
        }
        let mut kept = self.producer.lock().await;
        loop {
            let producer = kept.take().map_or_else(|| Producer::new(&self.cluster, &self.topic), Ok)?;
            match deliver(&producer, &letters).await {
                Ok(()) => {
                    *kept = Some(producer);
                    return Ok(());
                }
                Err(error) if error.kind() != ErrorKind::Retry => {
                    return Err(Error::stop(format!("dead letters: {error}")));
                }
                Err(_) if !wanted() => return Ok(()),
                Err(error) => tracing::warn!("dead letters: {error}; trying again"),
            }
            tokio::time::sleep(RETRY_WAIT).await;
        }
    }
}

fn letters<'a>(messages: &'a MessageBatch, rejects: &'a [Reject]) -> Vec<Letter<'a>> {
    let mut by_place: HashMap<(i32, i64), Vec<&Reject>> = HashMap::new();
    for reject in rejects {
        if let Origin::Message(at) = &reject.origin {
            by_place.entry((at.partition, at.offset)).or_default().push(reject);
        }
    }
    let letter =
        |message: Raw<'a>| Some(Letter { rejects: by_place.remove(&(message.partition, message.offset))?, message });
    messages.iter().filter_map(letter).collect()
}

async fn deliver(producer: &Producer, letters: &[Letter<'_>]) -> Result<()> {
    let mut receipts = Vec::new();
    for letter in letters {
        let headers = letter.headers(letter.message.headers.cloned().unwrap_or_default());
        receipts.push(producer.send(letter.message.key, letter.message.value, Some(headers)).await);
    }
    for (letter, receipt) in letters.iter().zip(receipts) {
        match producer.confirm(receipt).await {
            // A message that this topic will never take must not hold the stream up; its place is enough to find it.
            Err(error) if error.kind() == ErrorKind::Reject => {
                let headers = with_header(letter.headers(OwnedHeaders::new()), "rosterflow.omitted", error.message());
                producer.confirm(producer.send(Some(b""), Some(b""), Some(headers)).await).await?;
            }
            confirmed => confirmed?,
        }
    }
    Ok(())
}

impl Letter<'_> {
    fn headers(&self, mut headers: OwnedHeaders) -> OwnedHeaders {
        if let Some(Origin::Message(at)) = self.rejects.first().map(|reject| &reject.origin) {
            headers = with_header(headers, "rosterflow.topic", &at.topic);
            headers = with_header(headers, "rosterflow.partition", &at.partition.to_string());
            headers = with_header(headers, "rosterflow.offset", &at.offset.to_string());
        }
        for Reject { reason, sink, field, .. } in &self.rejects {
            let parts = [
                ("rosterflow.reason", Some(reason)),
                ("rosterflow.sink", sink.as_ref()),
                ("rosterflow.field", field.as_ref()),
            ];
            for (name, value) in parts.into_iter().filter_map(|(name, value)| Some((name, value?))) {
                headers = with_header(headers, name, value);
            }
        }
        headers
    }
}

fn with_header(headers: OwnedHeaders, key: &str, value: &str) -> OwnedHeaders {
    headers.insert(Header { key, value: Some(value) })
}

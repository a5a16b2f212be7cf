//! An idempotent producer for one topic, shared by the sink and the dead letters.

use std::time::Duration;

use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::OwnedHeaders;
use rdkafka::producer::{DeliveryFuture, FutureProducer, FutureRecord, Producer as _, PurgeConfig};
use rosterflow_core::{Error, Result};

use crate::client::{self, Log};
use crate::settings::Cluster;

const FULL_QUEUE_WAIT: Duration = Duration::from_millis(5);

pub(crate) struct Producer {
    inner: FutureProducer<Log>,
    topic: String,
    log: Log,
}

/// A message on its way, or why it never set off.
pub(crate) struct Receipt(Result<DeliveryFuture, KafkaError>);

impl Producer {
    pub fn new(cluster: &Cluster, topic: &str) -> Result<Self> {
        let log = Log::aloud();
        let inner = cluster.producer().create_with_context(log.clone()).map_err(client::not_created)?;
        Ok(Self { inner, topic: topic.to_owned(), log })
    }

    /// Queues a message, waiting for room. Room always comes, since queued messages time out.
    pub async fn send(&self, key: Option<&[u8]>, payload: Option<&[u8]>, headers: Option<OwnedHeaders>) -> Receipt {
        let mut record = FutureRecord { key, payload, headers, ..FutureRecord::to(&self.topic) };
        loop {
            match self.inner.send_result(record) {
                Err((KafkaError::MessageProduction(Code::QueueFull), unsent)) => record = unsent,
                queued => return Receipt(queued.map_err(|(error, _)| error)),
            }
            tokio::time::sleep(FULL_QUEUE_WAIT).await;
        }
    }

    /// Waits until the brokers have the message. A `Reject` error concerns that message alone.
    pub async fn confirm(&self, receipt: Receipt) -> Result<()> {
        let delivered = receipt.0.map_err(|error| self.explain(&error))?.await;
        let delivered = delivered.map_err(|_| self.explain(&KafkaError::Canceled))?;
        delivered.map(drop).map_err(|(error, _)| self.explain(&error))
    }

    fn explain(&self, error: &KafkaError) -> Error {
        let (topic, code) = (&self.topic, error.rdkafka_error_code());
        let failed = || format!("cannot write to `{topic}`: {}", self.log.explain(&code.unwrap_or(Code::Fail)));
        match code {
            Some(Code::MessageSizeTooLarge) => Error::reject("", format!("the message is too large for `{topic}`")),
            Some(Code::InvalidRecord) => Error::reject("", format!("the brokers refused the message for `{topic}`")),
            Some(Code::UnknownTopic | Code::UnknownTopicOrPartition) => {
                Error::stop(format!("there is no topic `{topic}`; create it"))
            }
            Some(Code::TopicAuthorizationFailed | Code::ClusterAuthorizationFailed | Code::Authentication) => {
                Error::stop(format!("{}; this user needs the right to write to it", failed()))
            }
            _ => Error::retry(failed()),
        }
    }
}

impl Drop for Producer {
    /// What was not confirmed is sent again by whoever comes next, and an old copy must not follow it.
    fn drop(&mut self) {
        self.inner.purge(PurgeConfig::default().queue().inflight());
    }
}

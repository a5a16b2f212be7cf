//! What every librdkafka client here shares: its log, and questions about a topic.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer as _, ConsumerContext};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::{ClientConfig, ClientContext, Offset, TopicPartitionList};
use rosterflow_core::text::printable;
use rosterflow_core::{Error, Result};

use crate::settings::Cluster;

/// An outage is one warning in this time, not one for each try.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);
const FIRST_ANSWER_WAIT: Duration = Duration::from_millis(250);

/// Takes librdkafka's log, and remembers the last failure, which says more than the time-out that follows it.
#[derive(Clone, Default)]
pub(crate) struct Log {
    aloud: bool,
    heard: Arc<Mutex<Heard>>,
}

#[derive(Default)]
struct Heard {
    failure: Option<String>,
    /// The brokers have refused this client's login, or it their certificate.
    refused: bool,
    last_warning: Option<Instant>,
}

impl Log {
    /// A log that also warns the operator. The default one only remembers.
    pub fn aloud() -> Self {
        Self { aloud: true, ..Self::default() }
    }

    pub fn explain(&self, error: &dyn Display) -> String {
        self.heard.lock().failure.as_ref().map_or_else(|| error.to_string(), |failure| format!("{error} ({failure})"))
    }

    fn warn(&self, message: &str) {
        let mut heard = self.heard.lock();
        if self.aloud && heard.last_warning.is_none_or(|last| last.elapsed() >= WARNING_INTERVAL) {
            heard.last_warning = Some(Instant::now());
            tracing::warn!("Kafka: {}", printable(message));
        }
    }
}

impl ClientContext for Log {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        // A failed connection is reported as an error too, and one set of properties serves consumer and producer.
        if matches!(level, RDKafkaLogLevel::Debug) || matches!(facility, "FAIL" | "CONFWARN") {
            tracing::debug!("Kafka: {facility}: {}", printable(message));
        } else if self.aloud {
            tracing::warn!("Kafka: {}", printable(message.split_once("]: ").map_or(message, |(_thread, text)| text)));
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        let code = error.rdkafka_error_code();
        if matches!(code, Some(Code::PartitionEOF | Code::AllBrokersDown)) {
            return;
        }
        self.warn(reason);
        let mut heard = self.heard.lock();
        heard.refused = code == Some(Code::Authentication) || reason.contains("certificate verify failed");
        heard.failure = Some(printable(reason).into_owned());
    }
}

impl ConsumerContext for Log {}

/// A client that looks at the cluster and joins nothing.
pub(crate) struct Onlooker {
    pub consumer: BaseConsumer<Log>,
    pub cluster: Cluster,
}

impl Onlooker {
    pub fn new(cluster: &Cluster, config: &ClientConfig) -> Result<Self> {
        let consumer = config.create_with_context(Log::default()).map_err(not_created)?;
        Ok(Self { consumer, cluster: cluster.clone() })
    }

    /// The partitions of a topic, or `None` if there is no such topic. It blocks.
    pub fn partitions(&self, topic: &str) -> Result<Option<Vec<i32>>> {
        let (start, mut wait) = (Instant::now(), FIRST_ANSWER_WAIT);
        loop {
            let left = self.cluster.timeout.saturating_sub(start.elapsed());
            let metadata = self.consumer.fetch_metadata(Some(topic), wait.min(left));
            if let Some(found) = metadata.as_ref().ok().and_then(|metadata| metadata.topics().first()) {
                match found.error().map(Code::from) {
                    None => return Ok(Some(found.partitions().iter().map(|partition| partition.id()).collect())),
                    Some(Code::UnknownTopicOrPartition | Code::UnknownTopic) => return Ok(None),
                    Some(Code::TopicAuthorizationFailed) => {
                        return Err(Error::stop(format!("this user may not see the topic `{topic}`")));
                    }
                    Some(_) => {}
                }
            }
            while self.consumer.poll(Duration::from_millis(20)).is_some() {}
            if self.consumer.context().heard.lock().refused || start.elapsed() >= self.cluster.timeout {
                return Err(self.unreachable());
            }
            wait *= 2;
        }
    }

    pub fn unreachable(&self) -> Error {
        let log = self.consumer.context();
        let message = log.explain(&format_args!("cannot reach Kafka at {}", self.cluster.brokers));
        if log.heard.lock().refused {
            Error::stop(format!("{message}; check `sasl` and `tls`"))
        } else {
            Error::retry(format!("{message}; check `brokers`, `tls` and the network"))
        }
    }
}

/// Runs a call that blocks, off the async runtime's threads.
pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let done = tokio::task::spawn_blocking(work).await;
    done.unwrap_or_else(|_| Err(Error::stop("a call to Kafka ended unexpectedly")))
}

pub(crate) fn not_created(error: KafkaError) -> Error {
    match error {
        // This variant shows the value, which may be a password.
        KafkaError::ClientConfig(_, _, name, _) => Error::config(format!("librdkafka does not take this `{name}`")),
        other => Error::config(format!("the Kafka settings cannot be used: {other}")),
    }
}

pub(crate) fn partition_list(
    topic: &str,
    offsets: impl IntoIterator<Item = (i32, Offset)>,
) -> KafkaResult<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    offsets.into_iter().try_for_each(|(partition, offset)| list.add_partition_offset(topic, partition, offset))?;
    Ok(list)
}

/// The partitions of a list that have a real offset.
pub(crate) fn known_offsets(list: &TopicPartitionList) -> BTreeMap<i32, i64> {
    let known = |offset| if let Offset::Offset(offset) = offset { Some(offset) } else { None };
    list.elements().iter().filter_map(|element| Some((element.partition(), known(element.offset())?))).collect()
}

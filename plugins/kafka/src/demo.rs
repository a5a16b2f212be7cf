//! A broker inside this process, for a demo that needs nothing installed.

use std::sync::mpsc;
use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer as _};
use rosterflow_core::{Error, Result};

const CONFIRM_WAIT: Duration = Duration::from_secs(30);

/// librdkafka's mock broker on loopback, with one topic. It keeps only the last few megabytes, and ends when dropped.
pub struct DemoBroker {
    producer: BaseProducer,
    brokers: String,
    topic: String,
    /// The cluster cannot move between threads, so it lives on one of its own until this is dropped.
    _running: mpsc::Sender<()>,
}

impl DemoBroker {
    /// Starts a broker that has an empty topic of one partition.
    pub fn start(topic: &str) -> Result<Self> {
        let (running, dropped) = mpsc::channel();
        let (report, started) = mpsc::channel();
        let name = topic.to_owned();
        std::thread::spawn(move || {
            crate::start_openssl();
            let cluster = MockCluster::new(1).and_then(|cluster| cluster.create_topic(&name, 1, 1).map(|()| cluster));
            report.send(cluster.as_ref().map(MockCluster::bootstrap_servers).map_err(Clone::clone)).ok();
            dropped.recv().ok();
        });
        let brokers: KafkaResult<String> = started.recv().unwrap_or(Err(KafkaError::Canceled));
        let brokers = brokers.map_err(failed)?;
        let mut config = ClientConfig::new();
        let producer = config.set("bootstrap.servers", &brokers).set("linger.ms", "0").create().map_err(failed)?;
        Ok(Self { producer, brokers, topic: topic.to_owned(), _running: running })
    }

    /// The value for a pipeline's `brokers`.
    pub fn brokers(&self) -> &str {
        &self.brokers
    }

    /// Writes a message, or with no value a tombstone, and blocks until the broker has it.
    pub fn produce(&self, key: &str, value: Option<&str>) -> Result<()> {
        let record = BaseRecord { payload: value, ..BaseRecord::to(&self.topic).key(key) };
        self.producer.send(record).map_err(|(error, _)| failed(error))?;
        let start = std::time::Instant::now();
        while self.producer.in_flight_count() > 0 {
            if start.elapsed() > CONFIRM_WAIT {
                return Err(Error::stop("the demo's broker does not answer"));
            }
            self.producer.poll(Duration::from_millis(1));
        }
        Ok(())
    }
}

fn failed(error: KafkaError) -> Error {
    Error::stop(format!("the demo's broker failed: {error}"))
}

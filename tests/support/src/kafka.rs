//! A Kafka broker on loopback, and topics on it.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::{Duration, Instant};

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::message::OwnedMessage;
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseProducer, BaseRecord, DefaultProducerContext, Producer};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};
use serde_json::Value;

use crate::{Background, DEADLINE, Scratch, free_port, repository, wait_for, wait_for_port};

/// The cluster that `KAFKA_BROKERS` names, or else one that ends with the last of its topics.
struct Broker {
    address: String,
    mock: Option<MockCluster<'static, DefaultProducerContext>>,
    _process: Option<(Background, Scratch)>,
}

impl Broker {
    fn given() -> Option<Self> {
        std::env::var("KAFKA_BROKERS").ok().map(|address| Self { address, mock: None, _process: None })
    }

    fn noida() -> Self {
        let (folder, port) = (Scratch::in_memory(), free_port());
        let mut command = folder.program(noida());
        command.args(["start", "--only", "kafka", "--host", "127.0.0.1", "--data-dir", "data"]);
        let mut process = Background::spawn(command.args(["--kafka-port", &port.to_string()]));
        process.wait_for_line(&format!("127.0.0.1:{port}"));
        wait_for_port(port);
        Self { address: format!("127.0.0.1:{port}"), mock: None, _process: Some((process, folder)) }
    }

    fn mock() -> Self {
        let cluster = MockCluster::new(1).expect("a mock cluster");
        Self { address: cluster.bootstrap_servers(), mock: Some(cluster), _process: None }
    }

    fn create(&self, topic: &str, partitions: i32) {
        if let Some(cluster) = &self.mock {
            return cluster.create_topic(topic, partitions, 1).expect("a topic");
        }
        let admin: AdminClient<_> = self.config().create().expect("an admin client");
        let wanted = [NewTopic::new(topic, partitions, TopicReplication::Fixed(1))];
        let created = futures::executor::block_on(admin.create_topics(&wanted, &AdminOptions::new()));
        assert!(matches!(created.as_deref(), Ok([Ok(_)])), "cannot create a topic: {created:?}");
    }

    fn config(&self) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.address);
        config
    }
}

/// The program itself: its Python wrapper would start it as a child that outlives the test.
fn noida() -> PathBuf {
    let libraries = std::fs::read_dir(repository().join(".tools/venv/lib")).into_iter().flatten().flatten();
    let mut candidates = libraries.map(|python| python.path().join("site-packages/noida_db/noida-db"));
    let path = candidates.find(|path| path.exists()).expect("noida-db is missing; scripts/test installs it");
    if path.metadata().is_ok_and(|found| found.permissions().mode() & 0o100 == 0) {
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o755)).expect("noida-db is made executable");
    }
    path
}

/// A new, empty topic. Its name is unique, and serves as the name of its consumer group too.
pub struct Topic {
    pub name: String,
    partitions: i32,
    producer: BaseProducer,
    onlooker: BaseConsumer,
    broker: Rc<Broker>,
}

impl Topic {
    /// On noida-db, in a process of its own.
    pub fn new(partitions: i32) -> Self {
        Self::on(Rc::new(Broker::given().unwrap_or_else(Broker::noida)), partitions)
    }

    /// On librdkafka's mock cluster, which unlike noida-db drops a member that has gone silent. It keeps only 5 MB a
    /// partition, and does not answer [`group`](Self::group).
    pub fn with_session_timeouts(partitions: i32) -> Self {
        Self::on(Rc::new(Broker::given().unwrap_or_else(Broker::mock)), partitions)
    }

    /// Another topic on the same broker.
    pub fn sibling(&self, partitions: i32) -> Self {
        Self::on(self.broker.clone(), partitions)
    }

    fn on(broker: Rc<Broker>, partitions: i32) -> Self {
        let name = format!("rosterflow-test-{:012x}", fastrand::u64(..1 << 48));
        broker.create(&name, partitions);
        let producer = broker.config().set("enable.idempotence", "true").create().expect("a producer");
        let mut config = broker.config();
        config.set("group.id", &name).set("enable.auto.commit", "false").set("enable.partition.eof", "true");
        let onlooker = config.set("fetch.wait.max.ms", "10").create().expect("a consumer");
        Self { name, partitions, producer, onlooker, broker }
    }

    pub fn brokers(&self) -> &str {
        &self.broker.address
    }

    /// Writes messages and waits until the broker has them. A value of `None` is a tombstone.
    pub fn produce<K: AsRef<[u8]>, V: AsRef<[u8]>>(&self, messages: impl IntoIterator<Item = (K, Option<V>)>) {
        for (key, value) in messages {
            let record = BaseRecord::<[u8], [u8]>::to(&self.name).key(key.as_ref());
            let record = BaseRecord { payload: value.as_ref().map(AsRef::as_ref), ..record };
            self.producer.send(record).map_err(|(error, _)| error).expect("room for the message");
        }
        let start = Instant::now();
        while self.producer.in_flight_count() > 0 {
            assert!(start.elapsed() < DEADLINE, "the broker does not confirm messages");
            self.producer.poll(Duration::from_millis(1));
        }
    }

    pub fn send(&self, key: impl ToString, value: &Value) {
        self.produce([(key.to_string(), Some(value.to_string()))]);
    }

    pub fn send_tombstone(&self, key: impl ToString) {
        self.produce([(key.to_string(), None::<&str>)]);
    }

    /// The sum of the group's committed offsets, which is the number of messages behind them.
    pub fn committed(&self) -> i64 {
        let offsets = wait_for("the committed offsets", || self.onlooker.committed_offsets(self.all(), DEADLINE).ok());
        offsets.elements().iter().map(|at| if let Offset::Offset(offset) = at.offset() { offset } else { 0 }).sum()
    }

    /// The state of the group, and how many members it has.
    pub fn group(&self) -> (String, usize) {
        let groups = wait_for("the group", || self.onlooker.fetch_group_list(Some(&self.name), DEADLINE).ok());
        let own = groups.groups().iter().find(|group| group.name() == self.name);
        own.map_or_else(Default::default, |group| {
            // rdkafka makes a slice of a null pointer for a group that has no members.
            let members = if matches!(group.state(), "Empty" | "Dead") { 0 } else { group.members().len() };
            (group.state().to_owned(), members)
        })
    }

    /// Every message, in order within each partition.
    pub fn messages(&self) -> Vec<OwnedMessage> {
        self.onlooker.assign(&self.all()).expect("the partitions");
        let (mut messages, mut ends) = (Vec::new(), 0);
        while ends < self.partitions {
            match self.onlooker.poll(DEADLINE).expect("the end of the topic") {
                Err(KafkaError::PartitionEOF(_)) => ends += 1,
                message => messages.push(message.expect("a message").detach()),
            }
        }
        self.onlooker.unassign().expect("the partitions are given up");
        messages
    }

    fn all(&self) -> TopicPartitionList {
        let mut list = TopicPartitionList::new();
        list.add_partition_range(&self.name, 0, self.partitions - 1);
        list.set_all_offsets(Offset::Beginning).expect("a valid offset");
        list
    }
}

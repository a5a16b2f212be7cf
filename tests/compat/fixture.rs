//! One of the release's pipelines, with its store, controllers and feed as the release left them.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::PathBuf;

use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseProducer, BaseRecord, DefaultProducerContext, Producer};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};
use rosterflow_sim_protege::{Options, PinReadBack, Record, Simulator};
use rosterflow_test_support::{DEADLINE, Outcome, Postgres, Scratch, json_lines, repository, wait_for};
use serde_json::Value;
use sha2::{Digest, Sha256};

const TABLE_HEADER_DIGITS: usize = 16;

#[derive(Clone, Copy)]
pub enum Store {
    Sqlite,
    Postgres,
}

pub struct Fixture {
    pub sites: BTreeMap<String, Simulator>,
    /// What the release printed for `history` and `explain`.
    pub printed: Value,
    pub scratch: Scratch,
    name: &'static str,
    postgres: Option<Postgres>,
    broker: Option<MockCluster<'static, DefaultProducerContext>>,
}

pub fn path(name: &str) -> PathBuf {
    repository().join("tests/compat/fixtures").join(name)
}

fn read(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap_or_else(|error| panic!("cannot read the fixture {name}: {error}"))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Fixture {
    pub fn new(name: &'static str, store: Store) -> Self {
        let (printed, postgres) = match store {
            Store::Sqlite => ("sqlite.json", None),
            Store::Postgres => ("postgres.json", Some(Postgres::start())),
        };
        let printed = serde_json::from_str::<Value>(&read(printed)).unwrap()[name].take();
        let mut scratch = Scratch::in_memory();
        scratch.set_env("STATE", postgres.as_ref().map_or("state.db".into(), Postgres::url));
        scratch.write("pipeline.yaml", read(&format!("../pipelines/{name}.yaml")));
        let mut this = Self { sites: BTreeMap::new(), printed, scratch, name, postgres, broker: None };
        this.restore_store();
        if this.is_stream() {
            this.publish(&[]);
        } else {
            this.scratch.write("feed.csv", this.read("feed.csv"));
        }
        for (site, address) in this.printed["addresses"].as_object().unwrap() {
            let mut options = Options::default();
            options.listen.address = address.as_str().unwrap().parse().unwrap();
            options.users = Some(path(&format!("{name}/{site}-{}.hex", this.runs().len())));
            options.pins = if name == "hidden" { PinReadBack::Masked } else { PinReadBack::Clear };
            let controller = start_in_turn(&options);
            this.scratch.set_env(&site.to_uppercase(), controller.url());
            this.sites.insert(site.clone(), controller);
        }
        this
    }

    /// Puts back the store that only the release has opened.
    pub fn restore_store(&self) {
        if let Some(server) = &self.postgres {
            server.query(&format!("DROP SCHEMA public CASCADE; CREATE SCHEMA public; {}", read("state.sql")));
        } else {
            for side_file in ["state.db-wal", "state.db-shm"] {
                let _ = std::fs::remove_file(self.scratch.path(side_file));
            }
            self.scratch.write("state.db", std::fs::read(path("state.db")).unwrap());
        }
    }

    /// The release's runs, oldest first.
    pub fn runs(&self) -> Vec<&str> {
        self.printed["history"]["runs"]
            .as_array()
            .unwrap()
            .iter()
            .rev()
            .map(|run| run["run"].as_str().unwrap())
            .collect()
    }

    /// Gives the pipeline what the release's next run was given.
    pub fn feed_next(&mut self) {
        if self.is_stream() {
            self.publish(&json_lines(&self.read("next.jsonl")));
        } else {
            self.scratch.write("feed.csv", self.read("next.csv"));
        }
    }

    /// Serves the old events, committed, and then these.
    pub fn publish(&mut self, new: &[Value]) {
        let old = json_lines(&self.read("events.jsonl"));
        self.start_broker(old.iter().chain(new), old.len());
    }

    /// Serves the first old events as if they had never been committed.
    pub fn replay(&mut self, count: usize) {
        self.start_broker(json_lines(&self.read("events.jsonl")).iter().take(count), 0);
    }

    /// A broker of its own, since the store knows a message by its group, topic, offset and time.
    fn start_broker<'a>(&mut self, events: impl Iterator<Item = &'a Value>, committed: usize) {
        let broker = MockCluster::new(1).unwrap();
        broker.create_topic(self.name, 1, 1).unwrap();
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", broker.bootstrap_servers());
        let producer: BaseProducer = config.create().unwrap();
        for event in events {
            let value = (!event["value"].is_null()).then(|| event["value"].to_string());
            let record = BaseRecord { payload: value.as_deref(), ..BaseRecord::to(self.name) };
            let record = record.key(event["key"].as_str().unwrap()).timestamp(event["timestamp"].as_i64().unwrap());
            producer.send(record).unwrap();
        }
        producer.flush(DEADLINE).unwrap();
        let consumer: BaseConsumer = config.set("group.id", self.name).create().unwrap();
        let mut offsets = TopicPartitionList::new();
        offsets.add_partition_offset(self.name, 0, Offset::Offset(committed as i64)).unwrap();
        wait_for("the group's offset", || consumer.commit(&offsets, CommitMode::Sync).ok());
        self.scratch.set_env("BROKERS", broker.bootstrap_servers());
        self.broker = Some(broker);
    }

    /// Runs a command with `--json`. It must succeed and do a controller no harm.
    #[track_caller]
    pub fn command(&self, name: &str, more: &[&str]) -> Outcome {
        let outcome = self.scratch.run(&[&[name, "pipeline.yaml", "--json"], more].concat()).assert_success();
        for counters in self.sites.values().map(|site| site.counters()) {
            assert_eq!((counters.violations, counters.lost_in_spans), (vec![], vec![]), "{outcome}");
        }
        // Earlier and later PINs of people whom the old runs changed.
        ["77190002", "00771902", "77190004", "00771904"].into_iter().fold(outcome, Outcome::assert_never_says)
    }

    #[track_caller]
    pub fn run(&self) -> Outcome {
        self.command("run", if self.is_stream() { &["--until-idle"] } else { &[] })
    }

    /// Each site's writes since the last call.
    pub fn take_writes(&self) -> Vec<u64> {
        self.sites.values().map(|site| site.take_counters().writes()).collect()
    }

    #[track_caller]
    pub fn user(&self, site: &str, key: u32) -> Record {
        let mark = format!("{}:{key}", self.name);
        let found = self.sites[site].users().into_iter().find(|user| user.text("CUSTOMFIELD5") == mark);
        found.unwrap_or_else(|| panic!("{site} has no user {mark}"))
    }

    /// Every controller is byte for byte as it was after this many of the release's runs.
    #[track_caller]
    pub fn assert_tables_after(&self, runs: usize) {
        self.assert_users_match(&format!("{runs}.hex"), |_, bytes| hex(bytes), TABLE_HEADER_DIGITS);
    }

    /// Every controller is byte for byte as the release's next run left it.
    #[track_caller]
    pub fn assert_tables_after_next_run(&self) {
        self.assert_users_match("next.txt", |id, bytes| format!("{id} {}", hex(&Sha256::digest(bytes)[..6])), 0);
    }

    /// Compares each site's users with the lines of its file, from a column on.
    #[track_caller]
    fn assert_users_match(&self, ending: &str, as_line: fn(u32, &[u8]) -> String, column: usize) {
        for (site, controller) in &self.sites {
            let file = format!("{site}-{ending}");
            let (users, lines) = (controller.raw_users(), self.read(&file));
            for ((&id, bytes), line) in users.iter().zip(lines.lines()) {
                let is_same = as_line(id, bytes).eq_ignore_ascii_case(&line[column..]);
                assert!(is_same, "{}/{file} differs from {}", self.name, controller.user(id).unwrap().to_json());
            }
            assert_eq!(users.len(), lines.lines().count(), "the number of users in {}/{file}", self.name);
        }
    }

    fn is_stream(&self) -> bool {
        matches!(self.name, "stream" | "fleet")
    }

    fn read(&self, name: &str) -> String {
        read(&format!("{}/{name}", self.name))
    }
}

/// Stores and plans hold the controller's address, so tests of one pipeline and store take turns at it. The listening
/// socket is the lock, across processes too, and a fleet's sites are always taken in the same order.
fn start_in_turn(options: &Options) -> Simulator {
    wait_for(&format!("{} to be free", options.listen.address), || match Simulator::start(options.clone()) {
        Err(error) if error.kind() == ErrorKind::AddrInUse => None,
        started => Some(started.unwrap()),
    })
}

//! A topic, a controller, and a pipeline file between them.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::{Deref, DerefMut};

use rosterflow_sim_protege::{Options, Record, Simulator};
use rosterflow_test_support::{
    self as support, Background, Gate, Outcome, Topic, door_sink, employee, free_port, owned_users,
};
use serde_json::{Value, json};

pub struct Fixture {
    pub topic: Topic,
    pub controller: Simulator,
    base: support::Fixture,
    metrics_port: u16,
}

impl Deref for Fixture {
    type Target = support::Fixture;

    fn deref(&self) -> &Self::Target {
        &self.base
    }
}

impl DerefMut for Fixture {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.base
    }
}

impl Fixture {
    pub fn new(partitions: i32) -> Self {
        Self::on(Topic::new(partitions))
    }

    pub fn on(topic: Topic) -> Self {
        let controller = Simulator::start(Options::default()).unwrap();
        let pipeline = json!({
            "name": "hq",
            "key": "id",
            "rejects": "rejects.jsonl",
            "retry": {"first_wait": "10ms", "max_wait": "200ms"},
            "source": {"type": "kafka", "brokers": topic.brokers(), "topic": topic.name, "group": topic.name},
            "sinks": {"doors": door_sink()},
        });
        let (endpoint, base) = (controller.url(), support::Fixture::with_pipeline(pipeline));
        Self { topic, controller, base, metrics_port: free_port() }.set("sinks.doors.endpoint", endpoint)
    }

    pub fn set(mut self, path: &str, value: impl Into<Value>) -> Self {
        self.base.set(path, value);
        self
    }

    pub fn with_metrics(self) -> Self {
        let address = format!("127.0.0.1:{}", self.metrics_port);
        self.set("metrics.listen", address)
    }

    /// Sends an [`employee`] for each key.
    pub fn hire(&self, keys: impl IntoIterator<Item = u32>) {
        self.topic.produce(keys.into_iter().map(|key| (key.to_string(), Some(employee(key).to_string()))));
    }

    #[track_caller]
    pub fn catch_up(&self) -> Outcome {
        self.command("run", &["--until-idle", "--json"])
    }

    /// The rows that the source gives, with nothing committed.
    #[track_caller]
    pub fn preview(&self) -> Vec<Value> {
        self.command("preview", &["--format", "jsonl"]).json_lines()
    }

    pub fn start(&self) -> Background {
        self.spawn("run", &["--json", "--log-level", "info"])
    }

    #[track_caller]
    pub fn wait_for_commit(&self, worker: &mut Background, messages: i64) {
        worker.wait_until(&format!("{messages} committed messages"), || self.topic.committed() >= messages);
    }

    #[track_caller]
    pub fn user(&self, key: u32) -> Record {
        let Some(user) = owned_users(&self.controller).remove(&key) else { panic!("nobody is marked as {key}") };
        user
    }

    /// The keys of the owned users who are not disabled.
    pub fn active(&self) -> Vec<u32> {
        let owned = owned_users(&self.controller).into_iter();
        owned.filter(|(_, user)| !user.flag("DISABLEUSER")).map(|(key, _)| key).collect()
    }

    /// Holds the `nth` write from now before it is carried out, until the gate is dropped.
    pub fn hold_write(&self, nth: usize) -> Gate {
        Gate::hold(&self.controller, nth, |kind| kind.writes())
    }

    /// The whole reply of the worker's metrics server, or nothing if it is not listening.
    pub fn get(&self, path: &str) -> String {
        let mut reply = String::new();
        let _ = TcpStream::connect(("127.0.0.1", self.metrics_port)).and_then(|mut server| {
            server
                .write_all(format!("GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n").as_bytes())?;
            server.read_to_string(&mut reply)
        });
        reply
    }

    pub fn is_ready(&self) -> bool {
        self.get("/readyz").starts_with("HTTP/1.1 200")
    }

    pub fn metric(&self, name: &str) -> Option<i64> {
        self.get("/metrics").lines().find_map(|line| line.strip_prefix(&format!("rosterflow_{name} "))?.parse().ok())
    }
}

/// A Debezium change event with no schema.
pub fn change(op: &str, before: Value, after: Value) -> Value {
    json!({"before": before, "after": after, "source": {"table": "people"}, "op": op, "ts_ms": 1_711_893_784_000_i64})
}

/// An [`employee`] with some cells changed or added.
pub fn employee_with(key: u32, cells: Value) -> Value {
    let mut row = employee(key);
    row.as_object_mut().unwrap().extend(cells.as_object().unwrap().clone());
    row
}

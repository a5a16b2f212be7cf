//! A simulated controller, a pipeline file that points at it, and a feed.

use std::collections::BTreeMap;
use std::ops::Deref;

use rosterflow_sim_protege::{Counters, Kind, Options, Record, Simulator};
use rosterflow_test_support::{self as support, Background, Gate, Outcome, assert_includes};
use serde_json::{Value, json};

pub const PASSWORD: &str = "correct horse 42";
pub const STATE: &str = ".rosterflow/state.db";
pub const HEADER: &str = "employee_id,first_name,last_name,status,card,level,pin,hired,contract_end,site";

/// One row of the feed. Everything is text, so that a test can spoil any cell.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Person {
    pub key: String,
    pub first_name: String,
    pub last_name: String,
    pub status: String,
    pub card: String,
    pub level: String,
    pub pin: String,
    pub hired: String,
    pub contract_end: String,
    pub site: String,
}

/// An active person with card 7:(50000 + key), access level 16 and an eight-digit PIN.
pub fn person(key: u32) -> Person {
    Person {
        key: key.to_string(),
        first_name: format!("First{key}"),
        last_name: format!("Last{key}"),
        status: "Active".into(),
        card: (50_000 + key).to_string(),
        level: "16".into(),
        pin: (93_700_000 + key * 3).to_string(),
        hired: "2020-03-02".into(),
        contract_end: String::new(),
        site: "HQ".into(),
    }
}

pub fn people(keys: impl IntoIterator<Item = u32>) -> Vec<Person> {
    keys.into_iter().map(person).collect()
}

pub fn csv(people: &[Person]) -> String {
    let row = |p: &Person| {
        let cells = [
            &p.key,
            &p.first_name,
            &p.last_name,
            &p.status,
            &p.card,
            &p.level,
            &p.pin,
            &p.hired,
            &p.contract_end,
            &p.site,
        ];
        let quoted = |cell: &String| {
            if cell.contains([',', '"', '\n']) { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell.clone() }
        };
        cells.map(quoted).join(",") + "\n"
    };
    format!("{HEADER}\n{}", people.iter().map(row).collect::<String>())
}

/// The key in a user's ownership mark, if the pipeline `hq` owns the user.
pub fn owner(user: &Record) -> Option<&str> {
    user.text("CUSTOMFIELD5").strip_prefix("hq:")
}

pub struct Fixture {
    pub controller: Simulator,
    base: support::Fixture,
}

impl Deref for Fixture {
    type Target = support::Fixture;

    fn deref(&self) -> &Self::Target {
        &self.base
    }
}

impl Fixture {
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(change: impl FnOnce(&mut Options)) -> Self {
        let controller = start_controller(change);
        let mut base = support::Fixture::with_pipeline(json!({
            "name": "hq",
            "key": "employee_id",
            "rejects": "rejects.jsonl",
            "retry": {"first_wait": "1ms"},
            "source": {"type": "csv", "path": "staff.csv"},
            "sinks": {"doors": sink(&controller)},
        }));
        // No test trusts the system's certificates, and parsing them would be half the cost of a short run.
        base.scratch.set_env("SSL_CERT_FILE", "/dev/null");
        base.scratch.write("password", PASSWORD);
        Self { controller, base }
    }

    pub fn set(mut self, path: &str, value: impl Into<Value>) -> Self {
        self.base.set(path, value);
        self
    }

    /// Sets an option of the sink.
    pub fn option(self, name: &str, value: impl Into<Value>) -> Self {
        self.set(&format!("sinks.doors.{name}"), value)
    }

    /// Maps a field of the sink.
    pub fn field(self, name: &str, value: impl Into<Value>) -> Self {
        self.option(&format!("fields.{name}"), value)
    }

    /// Makes each person's key their record ID.
    pub fn with_mapped_ids(self) -> Self {
        self.field("record_id", "employee_id")
    }

    pub fn feed(&self, people: &[Person]) -> &Self {
        self.scratch.write("staff.csv", csv(people));
        self
    }

    /// Runs a command on the pipeline, with the counters started afresh. It must behave as a careful client does.
    #[track_caller]
    pub fn command(&self, name: &str, more: &[&str]) -> Outcome {
        self.controller.take_counters();
        let outcome = self.base.command(name, more);
        let counters = self.counters();
        assert!(counters.violations.is_empty(), "{:?}\n{outcome}", counters.violations);
        assert!(counters.lost_in_spans.is_empty(), "tables deleted {:?}\n{outcome}", counters.lost_in_spans);
        outcome
    }

    pub fn spawn(&self, name: &str, more: &[&str]) -> Background {
        self.controller.take_counters();
        self.base.spawn(name, more)
    }

    #[track_caller]
    pub fn run(&self) -> Outcome {
        self.command("run", &["--json"])
    }

    /// Loads a feed, which must succeed.
    #[track_caller]
    pub fn load(&self, people: &[Person]) -> Outcome {
        self.feed(people).run().assert_success()
    }

    #[track_caller]
    pub fn plan(&self) -> Outcome {
        let outcome = self.command("plan", &["--json"]);
        self.assert_no_writes();
        outcome
    }

    #[track_caller]
    pub fn undo(&self) -> Outcome {
        self.command("undo", &["--yes", "--json"])
    }

    /// The counters of the last command.
    pub fn counters(&self) -> Counters {
        self.controller.counters()
    }

    #[track_caller]
    pub fn assert_no_writes(&self) {
        let counters = self.counters();
        assert_eq!(counters.writes(), 0, "{counters:?}");
    }

    /// Another run finds nothing to do.
    #[track_caller]
    pub fn assert_settled(&self) {
        let outcome = self.run();
        assert!(matches!(outcome.code, Some(0 | 3)), "{outcome}");
        outcome.assert_doors(json!({"created": 0, "updated": 0, "disabled": 0, "deleted": 0}));
        self.assert_no_writes();
    }

    /// The owned users by key. No key may have two.
    #[track_caller]
    pub fn owned(&self) -> BTreeMap<String, Record> {
        let mut owned = BTreeMap::new();
        for user in self.controller.users() {
            if let Some(key) = owner(&user).map(str::to_owned) {
                assert!(owned.insert(key.clone(), user).is_none(), "two users are marked as {key}");
            }
        }
        owned
    }

    #[track_caller]
    pub fn user(&self, key: u32) -> Record {
        let Some(user) = self.owned().remove(&key.to_string()) else { panic!("nobody is marked as {key}") };
        user
    }

    /// An operator's edit of an owned user.
    #[track_caller]
    pub fn edit(&self, key: u32, change: impl FnOnce(&mut Record)) {
        self.controller.edit(self.user(key).id(), change);
    }

    /// The keys of the owned users who are disabled, ascending.
    pub fn disabled(&self) -> Vec<u32> {
        let disabled = self.owned().into_iter().filter(|(_, user)| user.flag("DISABLEUSER"));
        let mut keys: Vec<u32> = disabled.map(|(key, _)| key.parse().unwrap()).collect();
        keys.sort_unstable();
        keys
    }

    /// The bytes of every user whom the pipeline does not own.
    pub fn strangers(&self) -> BTreeMap<u32, Vec<u8>> {
        let mut users = self.controller.raw_users();
        for user in self.controller.users().iter().filter(|user| owner(user).is_some()) {
            users.remove(&user.id());
        }
        users
    }

    /// Holds the `nth` call of a kind before it is carried out, until the gate is dropped.
    pub fn hold(&self, kind: impl Into<Option<Kind>>, nth: usize) -> Gate {
        let kind = kind.into();
        Gate::hold(&self.controller, nth, move |called| kind.is_none_or(|kind| kind == called))
    }
}

/// A controller with the operator `loader` and access levels up to 47, of which 20 is `Lab`.
pub fn start_controller(change: impl FnOnce(&mut Options)) -> Simulator {
    let access_levels = vec!["17-47".parse().unwrap(), "20=Lab".parse().unwrap()];
    let mut options =
        Options { username: "loader".into(), password: PASSWORD.into(), access_levels, ..Options::default() };
    change(&mut options);
    Simulator::start(options).unwrap()
}

/// The usual sink, which maps everything but the PIN and the record ID.
pub fn sink(controller: &Simulator) -> Value {
    let mut sink = json!({
        "type": "protege",
        "endpoint": controller.url(),
        "username": "loader",
        "password": "${file:password}",
        "fields": {
            "first_name": "first_name",
            "last_name": "last_name",
            "start_date": "hired",
            "expiry_date": "contract_end",
            "disabled": "status <> 'Active'",
            "cards": [{"facility": "7", "number": "card"}],
            "access_levels": [{"level": "level"}],
        },
    });
    if let Some(certificate) = controller.server().certificate() {
        sink["tls"] = json!({"fingerprint": certificate.fingerprint});
    }
    sink
}

/// Assertions on the `--json` report.
pub trait Report: Sized {
    /// The report of the sink `doors` includes this.
    fn assert_doors(self, expected: Value) -> Self;

    /// The exit code is 3, and exactly these keys were rejected, each for a field whose name starts like this.
    fn assert_rejected(self, expected: &[(u32, &str)]) -> Self;
}

impl Report for Outcome {
    #[track_caller]
    fn assert_doors(self, expected: Value) -> Self {
        self.assert_json(json!({"sinks": {"doors": expected}}))
    }

    #[track_caller]
    fn assert_rejected(self, expected: &[(u32, &str)]) -> Self {
        let report = self.json();
        let found: Vec<(u32, &str)> = (report["rejects"].as_array().unwrap().iter())
            .map(|reject| (reject["key"].as_str().unwrap().parse().unwrap(), reject["field"].as_str().unwrap_or("")))
            .collect();
        let matches = |a: &(u32, &str), b: &(u32, &str)| a.0 == b.0 && a.1.starts_with(b.1);
        let same = found.iter().all(|a| expected.iter().any(|b| matches(a, b)))
            && expected.iter().all(|b| found.iter().any(|a| matches(a, b)));
        assert!(same, "expected the rejects {expected:?}, found {found:?}\n{self}");
        assert_includes(&report, &json!({"rejected": expected.len()}));
        self.assert_code(3)
    }
}

//! Simulated controllers, a state store, and a pipeline file that routes people among them.

use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use parking_lot::Mutex;
use rosterflow_sim_protege::{Options, Simulator};
use rosterflow_test_support::{
    self as support, Background, Outcome, Postgres, Topic, door_sink, owned_users, python, run,
};
use serde_json::{Map, Value, json};

pub const SQLITE_FILE: &str = ".rosterflow/state.db";
/// They stand among the IDs that the pipeline gives out, where a careless table would delete them.
const STRANGERS: [u32; 3] = [1001, 1004, 1030];

pub enum Store {
    Sqlite,
    Postgres(Box<Postgres>),
}

impl Store {
    pub fn postgres() -> Self {
        Self::Postgres(Postgres::start().into())
    }
}

pub struct Fixture {
    pub sites: Vec<Simulator>,
    pub store: Store,
    base: support::Fixture,
    /// Each time that a record was seen to pass from one person to another.
    reused_ids: Arc<Mutex<Vec<String>>>,
    strangers: Vec<BTreeMap<u32, Vec<u8>>>,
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
    /// One site is a plain sink; more are a fleet of `site0`, `site1` and so on, routed by the column `site`.
    pub fn new(sites: usize, store: Store) -> Self {
        let options = Options { strangers: STRANGERS.into(), ..Options::default() };
        let sites: Vec<Simulator> = (0..sites).map(|_| Simulator::start(options.clone()).unwrap()).collect();
        let mut sink = door_sink();
        if let [only] = &sites[..] {
            sink["endpoint"] = only.url().into();
        } else {
            let table = sites.iter().enumerate().map(|(n, site)| (format!("site{n}"), json!({"endpoint": site.url()})));
            (sink["sites"], sink["route"]) = (table.collect::<Map<_, _>>().into(), "site".into());
        }
        let pipeline = json!({
            "name": "hq",
            "key": "id",
            "state": if let Store::Postgres(server) = &store { server.url() } else { SQLITE_FILE.to_owned() },
            "retry": {"attempts": 2, "first_wait": "10ms", "max_wait": "500ms", "lock_wait": "200ms"},
            "source": {"type": "jsonl", "path": "staff.jsonl"},
            "sinks": {"doors": sink},
        });
        let reused_ids = Arc::default();
        sites.iter().for_each(|site| watch_ids(site, &reused_ids));
        let strangers = sites.iter().map(|site| site.raw_users()).collect();
        Self { sites, store, base: support::Fixture::with_pipeline(pipeline), reused_ids, strangers }
    }

    pub fn set(mut self, path: &str, value: impl Into<Value>) -> Self {
        self.base.set(path, value);
        self
    }

    pub fn reading(self, topic: &Topic) -> Self {
        let properties = json!({"session.timeout.ms": "6000"});
        let name = &topic.name;
        self.set("source", json!({"type": "kafka", "brokers": topic.brokers(), "topic": name, "group": name, "properties": properties}))
    }

    pub fn without_guard(self) -> Self {
        self.set("guard.min_people", 1_000_000)
    }

    pub fn postgres(&mut self) -> &mut Postgres {
        let Store::Postgres(server) = &mut self.store else { panic!("this store is a file") };
        server
    }

    /// Runs one statement in the state store.
    pub fn query(&self, sql: &str) -> String {
        const SCRIPT: &str = "import sqlite3, sys\n\
            for row in sqlite3.connect(sys.argv[1], isolation_level=None).execute(sys.argv[2]): print(*row, sep='|')";
        match &self.store {
            Store::Postgres(server) => server.query(sql),
            Store::Sqlite => {
                let outcome = run(self.scratch.program(python()).args(["-c", SCRIPT, SQLITE_FILE, sql]));
                outcome.assert_success().stdout.trim().to_owned()
            }
        }
    }

    pub fn feed(&self, people: &[Value]) -> &Self {
        self.scratch.write("staff.jsonl", people.iter().map(|row| format!("{row}\n")).collect::<String>());
        self
    }

    #[track_caller]
    pub fn load(&self, people: &[Value]) -> Outcome {
        self.feed(people).command("run", &["--json"])
    }

    /// Starts a command on another machine, as far as a folder with only the pipeline file can be one.
    pub fn start_elsewhere(&self, machine: &str, name: &str, more: &[&str]) -> Background {
        let pipeline = format!("{machine}/pipeline.yaml");
        self.scratch.write(&pipeline, self.scratch.read("pipeline.yaml"));
        self.scratch.spawn(&[&[name, &pipeline], more].concat())
    }

    /// For each site, the keys of the owned users who are not disabled.
    pub fn active(&self) -> Vec<Vec<u32>> {
        let of_site =
            |site| owned_users(site).into_iter().filter(|(_, user)| !user.flag("DISABLEUSER")).map(|(key, _)| key);
        self.sites.iter().map(|site| of_site(site).collect()).collect()
    }

    pub fn take_writes(&self) -> u64 {
        self.sites.iter().map(|site| site.take_counters().writes()).sum()
    }

    /// No stranger was touched, no record ID was given twice, and no controller was mistreated.
    #[track_caller]
    pub fn assert_unharmed(&self) {
        assert_eq!(*self.reused_ids.lock(), [""; 0]);
        for (site, strangers) in self.sites.iter().zip(&self.strangers) {
            let (users, counters) = (site.raw_users(), site.counters());
            assert!(strangers.iter().all(|(id, bytes)| users.get(id) == Some(bytes)), "a stranger was touched");
            assert_eq!((counters.violations, counters.lost_in_spans), (vec![], vec![]));
        }
    }
}

fn watch_ids(site: &Simulator, reused: &Arc<Mutex<Vec<String>>>) {
    let (reused, mut marks) = (reused.clone(), BTreeMap::new());
    site.after_call(move |call, controller| {
        for user in if call.kind.writes() { controller.users() } else { Vec::new() } {
            let mark = user.text("CUSTOMFIELD5").to_owned();
            if let Some(earlier) = marks.insert(user.id(), mark.clone()).filter(|earlier| *earlier != mark) {
                reused.lock().push(format!("record {} was {earlier} and became {mark}", user.id()));
            }
        }
    });
}

/// An `employee` with one cell changed.
pub fn employee_with(key: u32, column: &str, value: impl Into<Value>) -> Value {
    let mut row = rosterflow_test_support::employee(key);
    row[column] = value.into();
    row
}

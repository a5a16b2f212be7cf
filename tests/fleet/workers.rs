//! Several workers in one consumer group, with their state in PostgreSQL.

use std::sync::mpsc;
use std::time::Duration;

use rosterflow_sim_protege::{Kind, Options, Simulator};
use rosterflow_test_support::{
    Background, DEADLINE, Postgres, Roster, Signal, Topic, door_sink, employee, owned_users, wait_until,
};
use serde_json::json;

use super::fixture::{Fixture, Store, employee_with};

struct Group {
    fixture: Fixture,
    topic: Topic,
    roster: Roster,
}

impl Group {
    fn new(topic: Topic, sites: u32, people: u32) -> Self {
        let fixture = Fixture::new(sites as usize, Store::postgres()).reading(&topic);
        Self { fixture, topic, roster: Roster::new(people, sites) }
    }

    fn without_guard(self) -> Self {
        Self { fixture: self.fixture.without_guard(), ..self }
    }

    fn start(&self, machine: &str) -> Background {
        self.fixture.start_elsewhere(machine, "run", &["--log-level", "info"])
    }

    fn produce(&mut self, events: usize) {
        self.topic.produce(self.roster.take(events));
    }

    /// Sends events, and returns while the workers are in the middle of them.
    fn stir(&mut self, events: usize, witness: &mut Background) {
        let writes = |fixture: &Fixture| fixture.sites.iter().map(|site| site.counters().writes()).sum::<u64>();
        let before = writes(&self.fixture);
        self.produce(events);
        witness.wait_until("further writes", || writes(&self.fixture) > before);
    }

    #[track_caller]
    fn settle(&self, messages: i64, witness: &mut Background) {
        witness.wait_until("every offset", || self.topic.committed() == messages);
        witness.wait_until("empty queues", || self.fixture.query("SELECT COUNT(*) FROM rosterflow_queue") == "0");
    }

    #[track_caller]
    fn assert_converged(&self, mut workers: Vec<Background>) {
        self.settle(self.roster.events, &mut workers[0]);
        workers.into_iter().for_each(|worker| drop(worker.stop(Signal::Terminate).assert_success()));
        let differences =
            self.fixture.sites.iter().zip(0..).flat_map(|(site, number)| self.roster.differences(number, site));
        assert_eq!(differences.collect::<Vec<_>>(), [""; 0]);
        self.fixture.assert_unharmed();
    }
}

/// Waits until these workers, by their own logs, each read some of the six partitions and together all of them.
#[track_caller]
fn wait_until_shared<const N: usize>(mut workers: [&mut Background; N]) {
    let held = |worker: &mut Background| {
        let log = worker.stderr();
        assert!(worker.is_running(), "{log}");
        let last = log.lines().rfind(|line| line.contains(" partitions [") || line.contains("lost membership"))?;
        let (list, _) = last.split_once("reading partitions [")?.1.split_once(']')?;
        Some(list.matches(char::is_numeric).count()).filter(|count| *count > 0)
    };
    wait_until("a rebalance", || workers.iter_mut().map(|worker| held(worker)).sum::<Option<usize>>() == Some(6));
}

#[test]
fn twenty_sites_take_fifty_thousand_events_while_workers_are_killed_paused_and_added() {
    let mut group = Group::new(Topic::with_session_timeouts(6), 20, 1000).without_guard();
    group.produce(1000);
    let [mut a, mut b, mut c] = ["a", "b", "c"].map(|machine| group.start(machine));
    wait_until_shared([&mut a, &mut b, &mut c]);

    // Killed and started again at once.
    group.stir(7000, &mut a);
    b.stop(Signal::Kill);
    b = group.start("b");

    // Paused until the group has given its partitions to the others, and they have moved on.
    group.stir(7000, &mut a);
    c.signal(Signal::Stop);
    group.produce(7000);
    wait_until_shared([&mut a, &mut b]);
    a.wait_until("the paused worker's partitions", || group.topic.committed() == group.roster.events);
    c.signal(Signal::Continue);
    group.stir(7000, &mut c);
    wait_until_shared([&mut a, &mut b, &mut c]);

    // One added, and one killed for good.
    group.stir(7000, &mut b);
    let mut d = group.start("d");
    wait_until_shared([&mut a, &mut b, &mut c, &mut d]);
    group.stir(7000, &mut d);
    a.stop(Signal::Kill);
    group.produce(7000);

    assert_eq!(group.roster.events, 50_000);
    group.assert_converged(vec![b, c, d]);
}

#[test]
fn restarting_postgresql_mid_stream_loses_nothing() {
    for sites in [1, 3] {
        let mut group = Group::new(Topic::new(6), sites, 300).without_guard();
        group.produce(500);
        let [mut a, mut b] = ["a", "b"].map(|machine| group.start(machine));
        wait_until_shared([&mut a, &mut b]);
        for end in [Postgres::stop, Postgres::crash] {
            group.stir(1500, &mut a);
            end(group.fixture.postgres());
            let complaints = |worker: &Background| worker.stderr().matches("trying again").count();
            let before = complaints(&a);
            group.produce(500);
            wait_until("the outage to be noticed", || complaints(&a) > before || !a.is_running());
            assert!(group.topic.committed() < group.roster.events, "{}", a.stderr());
            group.fixture.postgres().resume();
        }
        group.assert_converged(vec![a, b]);
    }
}

#[test]
fn record_ids_cards_and_the_guards_window_hold_across_workers() {
    let mut group = Group::new(Topic::new(6), 1, 0);
    let columns =
        json!({"id": "integer", "first_name": "text", "last_name": "text", "active": "boolean", "card": "integer"});
    group.fixture = group.fixture.set("source.columns", columns);
    let mut workers = ["a", "b"].map(|machine| group.start(machine));
    wait_until_shared(workers.each_mut());
    let mut sent = 0;
    let mut send = |key: u32, value: Option<String>| {
        group.topic.produce([(key.to_string(), value)]);
        sent += 1;
        group.settle(sent, &mut workers[0]);
    };

    // One at a time, so that each worker's view of the controller is older than the other's last write.
    (1..=12).for_each(|key| send(key, Some(employee(key).to_string())));
    (21..=28).for_each(|key| send(key, Some(employee_with(key, "card", 10_012).to_string())));
    assert_eq!(owned_users(&group.fixture.sites[0]).len(), 12);
    group.fixture.assert_unharmed();
    assert_eq!(group.fixture.query("SELECT COUNT(DISTINCT run) FROM rosterflow_journal"), "2");

    (1..=5).for_each(|key| send(key, None));
    assert_eq!(group.fixture.query("SELECT COUNT(DISTINCT run) FROM rosterflow_journal WHERE alarms > 0"), "2");
    group.topic.send_tombstone(6);
    workers.into_iter().for_each(|worker| drop(worker.wait().assert_code(4)));
    assert_eq!(group.fixture.active()[0].len(), 7);
}

#[test]
fn a_site_goes_on_with_its_queue_when_its_workers_round_is_taken_back() {
    let (topic, other) = (Topic::new(1), Simulator::start(Options::default()).unwrap());
    let fixture =
        Fixture::new(2, Store::Sqlite).reading(&topic).set("retry", json!({"first_wait": "1h", "max_wait": "1h"}));
    let fixture = fixture.set("sinks.other", door_sink()).set("sinks.other.endpoint", other.url());
    topic.send(1, &employee(1));
    let mut worker = fixture.scratch.spawn(&["run", "pipeline.yaml"]);
    worker.wait_until("the first event", || topic.committed() == 1 && fixture.active()[0] == [1]);

    // The other sink keeps the round open while the worker stands still for over half its session.
    other.server().stop();
    let ((arrive, arrived), (open, opened)) = (mpsc::channel(), mpsc::channel::<()>());
    fixture.sites[0].before_call(move |call, _| {
        if call.kind == Kind::Read && arrive.send(()).is_ok() {
            let _ = opened.recv_timeout(DEADLINE);
        }
        None
    });
    topic.send_tombstone(1);
    worker.wait_until("the site's read", || arrived.try_recv().is_ok());
    worker.signal(Signal::Stop);
    std::thread::sleep(Duration::from_secs(4));
    drop(open);
    worker.signal(Signal::Continue);
    worker.wait_until("the leaver", || fixture.active()[0].is_empty());
}

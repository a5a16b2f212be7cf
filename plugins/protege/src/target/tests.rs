//! The sink's calls, and its index between the rounds of a stream, against the simulator.

use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use rosterflow_core::config::Node;
use rosterflow_core::plugin::{Action, Attempt, Context, Feed, Leavers, Reread};
use rosterflow_core::stream::Fault;
use rosterflow_core::{ErrorKind, Fields, Value};
use rosterflow_sim_protege::{Fault as Mishap, Kind, Options, Record, Simulator};

use super::*;
use crate::table::tests::{cards, fields_of};

#[derive(Default)]
struct Tally {
    done: Mutex<usize>,
    refused: Mutex<Vec<Fault>>,
}

#[async_trait]
impl WriteLog for Tally {
    async fn before(&self, _: Vec<Attempt>) -> Result<()> {
        Ok(())
    }

    fn done(&self, _: usize, _: Option<Stored>) {
        *self.done.lock() += 1;
    }

    fn refused(&self, _: usize, fault: Fault) {
        self.refused.lock().push(fault);
    }
}

fn sink(simulator: &Simulator, password: &str) -> Controller {
    sink_mapping(simulator, password, &["last_name", "disabled", "cards"])
}

pub(super) fn sink_mapping(simulator: &Simulator, password: &str, mapped: &[&str]) -> Controller {
    let context = SinkContext {
        pipeline: Context { pipeline: "hq".into(), ..Context::standalone(Arc::default()) },
        name: "doors".into(),
        feed: Feed::Changes,
        endless: true,
        leavers: Leavers::Disable,
        mapped: mapped.iter().map(|name| (*name).to_owned()).collect(),
    };
    let node =
        Node::from_yaml(&format!("{{ endpoint: '{}', username: admin, password: {password} }}", simulator.url()));
    Controller::new(Arc::new(Config::new(&node.unwrap(), &context).unwrap()))
}

/// A controller where the person with key N is record N and holds card N, and a sink that has read it.
async fn site(people: u32) -> (Simulator, Controller) {
    let simulator = Simulator::start(Options::default()).unwrap();
    (1000..1000 + people).for_each(|id| simulator.put(owned(id)));
    let mut sink = sink(&simulator, "admin");
    assert_eq!(sink.read(ReadRequest { only: None, known: &[], rejected: &[] }).await.unwrap().len(), people as usize);
    (simulator, sink)
}

fn owned(id: u32) -> Record {
    Record::user(id, "Bo", "Ng").with_card(10, id).with("CUSTOMFIELD5", format!("hq:{id}").as_str())
}

/// Plans one event as the engine would.
async fn plan(sink: &mut Controller, key: &str, set: Fields, written_elsewhere: &[String]) -> (Vec<Change>, Review) {
    let only = Some(Reread { keys: &[key.to_owned()], written_elsewhere });
    let before = sink.read(ReadRequest { only, known: &[], rejected: &[] }).await.unwrap().pop();
    let action = if before.is_some() { Action::Update } else { Action::Create };
    let mut changes = vec![Change { set, ..Change::new(key.into(), key.into(), action, before) }];
    let review = sink.review(&mut changes).await.unwrap();
    (changes, review)
}

async fn apply(sink: &mut Controller, changes: &[Change]) -> usize {
    let tally = Tally::default();
    sink.apply(changes, &tally).await.unwrap();
    tally.done.into_inner()
}

fn with_card(number: i64) -> Fields {
    fields_of([("cards", cards(&[number]))])
}

#[tokio::test]
async fn a_full_read_takes_one_call_per_350_users_and_an_event_a_few_small_ones() {
    let (simulator, mut sink) = site(1397).await;
    assert_eq!(simulator.take_counters().count(Kind::Read), 4 + 1);
    let (changes, _) = plan(&mut sink, "1700", fields_of([("disabled", true.into())]), &[]).await;
    assert_eq!(apply(&mut sink, &changes).await, 1);
    let counters = simulator.counters();
    assert_eq!((counters.count(Kind::Read), counters.count(Kind::List), counters.tables), (3, 0, vec![vec![1700]]));
    assert!(counters.bytes_sent < 20_000, "{}", counters.bytes_sent);
}

#[tokio::test]
async fn the_read_back_of_one_table_is_also_the_read_before_the_next() {
    let (simulator, mut sink) = site(100).await;
    let stored = sink.read(ReadRequest { only: None, known: &[], rejected: &[] }).await.unwrap();
    let disable = |before: &Stored| Change {
        set: fields_of([("disabled", true.into())]),
        ..Change::new(before.identity.clone(), before.identity.clone(), Action::Update, Some(before.clone()))
    };
    simulator.take_counters();
    assert_eq!(apply(&mut sink, &stored.iter().step_by(10).map(disable).collect::<Vec<_>>()).await, 10);
    assert_eq!((simulator.counters().count(Kind::Read), simulator.counters().tables.len()), (11, 10));
}

#[tokio::test]
async fn what_another_worker_wrote_is_seen() {
    let (simulator, mut sink) = site(3).await;
    simulator.put(owned(1003));
    let elsewhere = ["1003".to_owned()];
    let (changes, review) = plan(&mut sink, "new", with_card(7), &elsewhere).await;
    assert_eq!((changes[0].id.as_deref(), review.refused.len()), (Some("1004"), 0));
    assert_eq!(plan(&mut sink, "1003", Fields::new(), &[]).await.0[0].action, Action::Update);
}

#[tokio::test]
async fn a_card_is_refused_by_what_the_controller_holds_now_and_not_by_the_index() {
    let (simulator, mut sink) = site(3).await;
    simulator.edit(1001, |user| user.list_mut("cards").clear());
    simulator.put(Record::user(7, "Added", "Since").with_card(10, 77));
    assert!(plan(&mut sink, "new", with_card(1001), &[]).await.1.refused.is_empty());
    for taken in [1002, 77] {
        let refused = plan(&mut sink, "new", with_card(taken), &[]).await.1.refused;
        assert!(refused[0].1.reason.contains("duplicate"), "{refused:?}");
    }
}

#[tokio::test]
async fn a_leaver_releases_a_card_urgently_and_does_not_take_it_back() {
    let (simulator, mut sink) = site(3).await;
    simulator.edit(1001, |user| user.set("DISABLEUSER", true));
    let (changes, review) = plan(&mut sink, "new", with_card(1001), &[]).await;
    assert!(review.further[0].urgent && review.further[0].set == fields_of([("cards", Value::List(Vec::new()))]));
    assert_eq!(apply(&mut sink, &review.further).await + apply(&mut sink, &changes).await, 2);
    let (changes, review) = plan(&mut sink, "1001", with_card(1001), &[]).await;
    assert!(changes[0].set.is_empty() && review.refused.is_empty() && review.further.is_empty());
}

#[tokio::test]
async fn a_create_whose_id_was_taken_is_left_for_the_next_plan() {
    let (simulator, mut sink) = site(3).await;
    let (changes, _) = plan(&mut sink, "new", with_card(7), &[]).await;
    simulator.put(Record::user(1003, "Added", "Since"));
    assert_eq!((apply(&mut sink, &changes).await, simulator.counters().writes()), (0, 0));
    assert_eq!(plan(&mut sink, "new", with_card(7), &[]).await.0[0].id.as_deref(), Some("1004"));
}

#[tokio::test]
async fn an_empty_reply_never_makes_the_index_forget_users() {
    let (simulator, mut sink) = site(3).await;
    simulator.inject(Kind::Read, 1, Mishap::Answer(String::new()));
    let only = Some(Reread { keys: &["1001".to_owned()], written_elsewhere: &[] });
    assert_eq!(sink.read(ReadRequest { only, known: &[], rejected: &[] }).await.unwrap_err().kind(), ErrorKind::Retry);
    simulator.remove(1002);
    assert_eq!(plan(&mut sink, "1002", Fields::new(), &[]).await.0[0].action, Action::Create);
}

#[tokio::test]
async fn a_change_that_never_reads_back_is_rejected_in_the_end_unless_it_removes_access() {
    for (urgent, rejected) in [(false, 1), (true, 0)] {
        let ((simulator, mut sink), tally) = (site(1).await, Tally::default());
        simulator.before_call(|call, _| (call.kind == Kind::Write).then_some(Mishap::LostWrite));
        for _ in 0..3 {
            let (mut changes, _) = plan(&mut sink, "1000", with_card(7), &[]).await;
            changes[0].urgent = urgent;
            assert_eq!(sink.apply(&changes, &tally).await.is_err(), tally.refused.lock().is_empty());
        }
        assert_eq!((tally.done.into_inner(), tally.refused.into_inner().len()), (0, rejected));
    }
}

#[tokio::test]
async fn a_refused_password_is_not_tried_again_by_any_sink_of_the_process() {
    let simulator = Simulator::start(Options::default()).unwrap();
    for _ in 0..2 {
        assert_eq!(sink(&simulator, "wrong").probe().await.unwrap_err().kind(), ErrorKind::Stop);
    }
    assert_eq!((simulator.counters().failed_logins, simulator.counters().open_sessions), (1, 0));
}

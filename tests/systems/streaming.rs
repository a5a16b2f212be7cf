//! Kafka streams into the four systems.

use rosterflow_conformance::{Harness, Person};
use rosterflow_kafka::DemoBroker;
use rosterflow_test_support::{Scratch, Signal};
use serde_json::json;

use super::harness::{Genetec, Lansa, SoftExpert, Websydian};

const SOURCE: &str = "\
name: stream
key: id
source:
  type: kafka
  brokers: ${BROKERS}
  topic: people
  group: stream
  columns: { id: { type: integer }, login: { type: text }, name: { type: text }, email: { type: text }, password: { type: text }, active: { type: boolean } }
sinks:
";

fn holds(system: &impl Harness, people: &[Person]) -> bool {
    let mut records = system.records();
    records.retain(|record| record.login.starts_with("U7"));
    records.sort();
    records == people.iter().map(Person::to_record).collect::<Vec<_>>()
}

#[test]
fn events_reach_every_system_and_cost_no_read_of_everyone() {
    let (mut folder, broker) = (Scratch::new(), DemoBroker::start("people").unwrap());
    let (genetec, suite, site) =
        (Genetec::start(folder.root()), SoftExpert::start(folder.root()), Websydian::start(folder.root()));
    let mut lansa = Lansa::start(folder.root());
    let sinks = [
        ("video", genetec.sink()),
        ("quality", suite.sink()),
        ("portal", site.sink()),
        ("framework", lansa.sink().replace("export: export.xml\n", "")),
    ];
    let sinks: String =
        sinks.iter().map(|(name, sink)| format!("  {name}:\n    {}\n", sink.replace('\n', "\n    "))).collect();
    folder.set_env("BROKERS", broker.brokers()).write("pipeline.yaml", SOURCE.to_owned() + &sinks);
    let send = |id: u32, event: Option<serde_json::Value>| {
        broker.produce(&id.to_string(), event.map(|event| event.to_string()).as_deref()).unwrap()
    };
    let mut people = Person::first(40);
    people.iter().for_each(|person| send(person.id, Some(person.to_row())));

    let mut worker = folder.spawn(&["run", "pipeline.yaml"]);
    let mut settles = |what, people: &[Person]| {
        worker.wait_until(what, || {
            lansa.after_command();
            holds(&genetec, people) && holds(&suite, people) && holds(&site, people) && holds(&lansa, people)
        });
    };
    settles("the first load", &people);

    let requests = || [genetec.0.traffic().requests, suite.0.traffic().requests, site.0.traffic().requests];
    let before = requests();
    send(7001, Some(json!({"id": 7001, "name": "New Name"})));
    send(7002, None);
    (people[0].name, people[1].active) = ("New Name".into(), false);
    settles("a partial event and a tombstone", &people);
    assert!(requests().iter().zip(before).all(|(now, before)| now - before < 40), "{before:?} became {:?}", requests());

    (people[1].active, people[2].active) = (true, false);
    people.push(Person::number(41));
    [1, 2, 40].into_iter().for_each(|index| send(people[index].id, Some(people[index].to_row())));
    settles("a rehire, a leaver and a joiner", &people);
    worker.stop(Signal::Terminate).assert_success().assert_never_says("-hush");
}

fn tries_a_refused_login_once(sink: String, requests: impl Fn() -> u64) {
    let (mut folder, broker) = (Scratch::new(), DemoBroker::start("people").unwrap());
    let sink = sink.replacen("-hush", "-wrong-hush", 1).replace('\n', "\n    ");
    folder.set_env("BROKERS", broker.brokers()).write("pipeline.yaml", format!("{SOURCE}  target:\n    {sink}\n"));
    broker.produce("7001", Some(&Person::number(1).to_row().to_string())).unwrap();
    let start = || folder.spawn(&["run", "pipeline.yaml"]).wait().assert_code(1).assert_never_says("-hush");
    start().assert_says("401");
    let before = requests();
    start().assert_says("refused this login a short while ago");
    assert_eq!(requests(), before);
}

#[test]
fn a_restarted_stream_does_not_repeat_a_refused_login() {
    let folder = Scratch::new();
    let (genetec, suite, site) =
        (Genetec::start(folder.root()), SoftExpert::start(folder.root()), Websydian::start(folder.root()));
    tries_a_refused_login_once(genetec.sink(), || genetec.0.traffic().requests);
    tries_a_refused_login_once(suite.sink(), || suite.0.traffic().requests);
    tries_a_refused_login_once(site.sink(), || site.0.traffic().requests);
}

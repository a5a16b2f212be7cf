//! A nightly file that feeds a topic.

use rdkafka::Message;
use rosterflow_test_support::{Outcome, Topic, free_port};
use serde_json::{Value, json};

use super::fixture::Fixture;

const HEADER: &str = "id,first_name,last_name,active,card";

fn publish(fixture: &Fixture, brokers: &str, rows: &[&str]) -> Outcome {
    let pipeline = json!({
        "name": "export", "key": "id", "retry": {"attempts": 1},
        "source": {"type": "csv", "path": "staff.csv", "columns": {"active": "boolean", "card": "integer"}},
        "sinks": {"topic": {
            "type": "kafka", "brokers": brokers, "topic": fixture.topic.name, "properties": {"message.max.bytes": "2000"},
            "timeout": if brokers == fixture.topic.brokers() { "60s" } else { "300ms" },
        }},
    });
    fixture.scratch.write("export.yaml", pipeline.to_string());
    fixture.scratch.write("staff.csv", format!("{HEADER}\n{}\n", rows.join("\n")));
    fixture.scratch.run(&["run", "export.yaml", "--json"])
}

/// The values written under a key, with null for a tombstone.
fn values_of(topic: &Topic, key: &str) -> Vec<Value> {
    let messages = topic.messages().into_iter().filter(|message| message.key() == Some(key.as_bytes()));
    messages
        .map(|message| message.payload().map(|value| serde_json::from_slice::<Value>(value).unwrap()).into())
        .collect()
}

#[test]
fn a_file_feeds_a_topic_whose_tombstones_reach_the_doors() {
    let fixture = Fixture::new(3);
    let rows = ["1,Zoë,Müller,yes,501", "2,Bo,Ng,yes,502"];
    publish(&fixture, fixture.topic.brokers(), &rows).assert_success();
    fixture.catch_up().assert_success();
    assert_eq!(fixture.active(), [1, 2]);

    for _ in 0..2 {
        publish(&fixture, fixture.topic.brokers(), &rows[..1]).assert_success();
    }
    let row = json!({"id": "2", "first_name": "Bo", "last_name": "Ng", "active": true, "card": 502});
    assert_eq!(values_of(&fixture.topic, "2"), [row, Value::Null]);
    fixture.catch_up().assert_success().assert_json(json!({"sinks": {"doors": {"disabled": 1, "updated": 0}}}));
    assert_eq!(fixture.active(), [1]);
}

#[test]
fn a_message_that_is_too_large_costs_one_row_and_makes_no_leaver() {
    let fixture = Fixture::new(1);
    publish(&fixture, fixture.topic.brokers(), &["1,Zoë,Müller,yes,501", "2,Bo,Ng,yes,502"]).assert_success();
    let long = format!("1,{},Müller,yes,501", "o".repeat(3000));
    publish(&fixture, fixture.topic.brokers(), &[&long, "2,Bo,Ng,yes,502"]).assert_code(3).assert_says("too large");
    assert_eq!((values_of(&fixture.topic, "1").len(), values_of(&fixture.topic, "2").len()), (1, 2));
}

#[test]
fn a_tombstone_that_could_not_be_written_is_written_by_the_next_run() {
    let fixture = Fixture::new(1);
    let rows = ["1,Zoë,Müller,yes,501", "2,Bo,Ng,yes,502"];
    publish(&fixture, fixture.topic.brokers(), &rows).assert_success();
    publish(&fixture, &format!("127.0.0.1:{}", free_port()), &rows[..1]).assert_code(1).assert_says("cannot write");
    publish(&fixture, fixture.topic.brokers(), &rows[..1]).assert_success();
    assert_eq!(values_of(&fixture.topic, "2").last(), Some(&Value::Null));
}

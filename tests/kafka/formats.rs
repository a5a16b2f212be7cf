//! Messages from independent writers, and how a topic's columns are found.

use rdkafka::ClientConfig;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rosterflow_test_support::{DEADLINE, Signal, assert_includes, employee, repository, run};
use serde_json::{Value, json};

use super::fixture::{Fixture, change, employee_with};
use super::registry::{Registry, person_schema};

#[test]
fn json_from_kcat_is_read_with_every_codec() {
    let fixture = Fixture::new(2);
    let codecs = ["none", "gzip", "snappy", "lz4", "zstd"];
    for (codec, key) in codecs.into_iter().zip(1..) {
        let row = employee_with(key, json!({"last_name": "Müller 李", "padding": "compressible ".repeat(50)}));
        let lines = fixture.scratch.write("lines", format!("{key}|{row}\n{}", if key == 5 { "2|\n" } else { "" }));
        let mut kcat = fixture.scratch.program("kcat");
        kcat.args(["-P", "-b", fixture.topic.brokers(), "-t", &fixture.topic.name, "-K|", "-Z", "-z", codec, "-l"]);
        run(kcat.arg(lines)).assert_success();
    }
    fixture.catch_up().assert_success().assert_json(json!({"read": 6}));
    assert_eq!(fixture.active(), [1, 3, 4, 5]);
    assert_eq!((fixture.user(5).text("LASTNAME"), fixture.user(5).cards()), ("Müller 李", vec!["7:10005".to_owned()]));
}

#[test]
fn avro_from_fastavro_keeps_its_logical_types() {
    let registry = Registry::start();
    let fixture = Fixture::new(1).set("source.schema_registry", registry.server.url());
    let id = registry.add(&person_schema(&[
        json!({"name": "hired", "type": {"type": "int", "logicalType": "date"}}),
        json!({"name": "ends", "type": ["null", {"type": "long", "logicalType": "timestamp-millis"}]}),
        json!({"name": "share", "type": {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 3}}),
        json!({"name": "kind", "type": {"type": "enum", "name": "Kind", "symbols": ["STAFF", "GUEST"]}}),
        json!({"name": "levels", "type": {"type": "array", "items": "int"}}),
        json!({"name": "desk", "type": {"type": "record", "name": "Desk", "fields": [{"name": "kind", "type": "Kind"}]}}),
    ]));
    let cells = json!({
        "hired": {"$date": "1969-07-21"}, "ends": {"$time": "2031-06-30T12:00:00+02:00"}, "share": {"$decimal": "-1.125"},
        "kind": "GUEST", "levels": [14, 16], "desk": {"kind": "STAFF"},
    });
    registry.produce(&fixture, json!([{"key": "1", "value": {"id": id, "datum": employee_with(1, cells)}}]));
    let expected = json!([{
        "id": 1, "active": true, "hired": "1969-07-21", "ends": "2031-06-30T10:00:00Z", "share": -1.125,
        "kind": "GUEST", "levels": [14, 16], "desk": {"kind": "STAFF"},
    }]);
    assert_includes(&fixture.preview().into(), &expected);
}

#[test]
fn a_new_avro_schema_does_not_stop_the_stream_and_each_is_fetched_once() {
    let registry = Registry::start();
    let fixture = Fixture::new(1)
        .set("source.format", "avro")
        .set("source.schema_registry", json!({"url": registry.server.url()}));
    let first = registry.add(&person_schema(&[]));
    let mut worker = fixture.start();
    worker.wait_for_line("reading partitions");

    let wider = registry.add(&person_schema(&[json!({"name": "phone", "type": "string"})]));
    let key = registry.add(&json!({"type": "record", "name": "Key", "fields": [{"name": "id", "type": "long"}]}));
    let message =
        |id, key: u32| json!({"key": key, "value": {"id": id, "datum": employee_with(key, json!({"phone": "1"}))}});
    registry.produce(&fixture, json!([message(first, 1), message(wider, 2)]));
    fixture.wait_for_commit(&mut worker, 2);
    registry.produce(&fixture, json!([message(wider, 3), {"key": {"id": key, "datum": {"id": 1}}, "value": null}]));
    fixture.wait_for_commit(&mut worker, 4);
    assert_eq!((fixture.active(), registry.requests_for(wider)), (vec![2, 3], 1));
    worker.stop(Signal::Terminate).assert_success();
}

#[test]
fn debezium_in_avro_is_unwrapped_with_its_dates() {
    let registry = Registry::start();
    let fixture =
        Fixture::new(1).set("source.schema_registry", registry.server.url()).set("source.envelope", "debezium");
    let fixture = fixture.set("sinks.doors.fields.start_date", "hired");
    let hired = json!({"name": "hired", "type": {"type": "int", "connect.name": "io.debezium.time.Date"}});
    let id = registry.add(&json!({"type": "record", "name": "Envelope", "namespace": "hr", "fields": [
        {"name": "before", "type": ["null", person_schema(&[hired])]},
        {"name": "after", "type": ["null", "Person"]},
        {"name": "op", "type": "string"},
    ]}));
    let row = |key| employee_with(key, json!({"hired": 19_813}));
    let message = |key: u32, datum| json!({"key": key, "value": {"id": id, "datum": datum}});
    let creates = [1, 2].map(|key| message(key, change("r", Value::Null, row(key))));
    registry.produce(&fixture, json!([creates[0], creates[1], message(2, change("d", row(2), Value::Null))]));
    fixture.catch_up().assert_success();
    assert_eq!(fixture.active(), [1]);
    assert!(fixture.user(1).time("STARTDATE").unwrap().starts_with("2024-03-31"));
}

#[test]
fn an_aborted_transaction_never_reaches_the_controller() {
    let fixture = Fixture::new(1);
    let mut config = ClientConfig::new();
    config.set("bootstrap.servers", fixture.topic.brokers()).set("transactional.id", &fixture.topic.name);
    let producer: BaseProducer = config.create().unwrap();
    producer.init_transactions(DEADLINE).unwrap();
    for key in 1..=3 {
        producer.begin_transaction().unwrap();
        producer.send(BaseRecord::to(&fixture.topic.name).key("").payload(&employee(key).to_string())).unwrap();
        producer.flush(DEADLINE).unwrap();
        if key == 2 { producer.commit_transaction(DEADLINE) } else { producer.abort_transaction(DEADLINE) }.unwrap();
    }
    fixture.catch_up().assert_success().assert_json(json!({"read": 1}));
    assert_eq!(fixture.active(), [2]);
}

#[test]
fn a_stream_on_an_empty_topic_waits_for_its_columns() {
    let fixture = Fixture::new(2).set("source.columns", json!({"id": {"type": "integer"}}));
    fixture.catch_up().assert_success().assert_json(json!({"read": 0})).assert_says("the topic is empty");
    let mut worker = fixture.start();
    worker.wait_for_line("waiting for");
    fixture.hire([1]);
    fixture.wait_for_commit(&mut worker, 1);
    assert_eq!(fixture.active(), [1]);
}

#[test]
fn a_field_that_the_sample_missed_is_looked_for_and_a_slip_is_still_an_error() {
    let fixture = Fixture::new(1).set("sinks.doors.fields.custom_field_1", "phone");
    fixture.hire([1; 1100]);
    fixture.topic.send(1, &json!({"phone": "555"}));
    fixture.hire([1; 1100]);
    fixture.catch_up().assert_success();
    assert_eq!(fixture.user(1).text("CUSTOMFIELD1"), "555");
    fixture.set("sinks.doors.fields.custom_field_1", "phnoe").command("run", &[]).assert_code(2).assert_says("`phone`");
}

#[test]
fn the_example_pipeline_loads_change_events() {
    let mut fixture = Fixture::new(1);
    let example = std::fs::read_to_string(repository().join("pipelines/examples/debezium-stream.yaml")).unwrap();
    let dead_letters = fixture.topic.sibling(1);
    let example = example.replace("hr.public.people.rejected", &dead_letters.name).replace("9598", "0");
    let example = example.replace("hr.public.people", &fixture.topic.name).replace("name: hq-doors", "name: hq");
    fixture
        .scratch
        .write("pipeline.yaml", example.replace("group: hq-doors", &format!("group: {}", fixture.topic.name)));
    let (brokers, endpoint) = (fixture.topic.brokers().to_owned(), fixture.controller.url());
    fixture.scratch.set_env("KAFKA_BROKERS", brokers).set_env("WX_ENDPOINT", endpoint).set_env("WX_PASSWORD", "admin");
    fixture.scratch.set_env("WX_USERNAME", "admin");
    fixture.command("test", &[]).assert_success();

    let row = |key: u32, status| {
        json!({"employee_id": key, "first_name": "Zoë", "last_name": "Ng", "status": status, "card": 500 + key,
            "level": 16, "hired": 19_813, "contract_end": null})
    };
    for (op, key, status) in [("c", 1, "Active"), ("c", 2, "Active"), ("u", 1, "Terminated")] {
        fixture.topic.send(json!({"employee_id": key}), &change(op, Value::Null, row(key, status)));
    }
    fixture.catch_up().assert_success();
    assert_eq!((fixture.active(), fixture.user(2).access_levels()), (vec![2], vec![16]));
}

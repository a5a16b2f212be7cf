//! Messages from independent writers, and how a topic's columns are found.

use rdkafka::ClientConfig;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rosterflow_test_support::{DEADLINE, Signal, assert_includes, employee, repository, run};
use serde_json::{Value, json};

use super::registry::{Registry, person_schema};
use super::rig::{Rig, change, employee_with};

#[test]
fn json_from_kcat_is_read_with_every_codec() {
    let rig = Rig::new(2);
    let codecs = ["none", "gzip", "snappy", "lz4", "zstd"];
    for (codec, key) in codecs.into_iter().zip(1..) {
        let row = employee_with(key, json!({"last_name": "Müller 李", "padding": "compressible ".repeat(50)}));
        let lines = rig.scratch.write("lines", format!("{key}|{row}\n{}", if key == 5 { "2|\n" } else { "" }));
        let mut kcat = rig.scratch.program("kcat");
        kcat.args(["-P", "-b", rig.topic.brokers(), "-t", &rig.topic.name, "-K|", "-Z", "-z", codec, "-l"]);
        run(kcat.arg(lines)).assert_success();
    }
    rig.catch_up().assert_success().assert_json(json!({"read": 6}));
    assert_eq!(rig.active(), [1, 3, 4, 5]);
    assert_eq!((rig.user(5).text("LASTNAME"), rig.user(5).cards()), ("Müller 李", vec!["7:10005".to_owned()]));
}

#[test]
fn avro_from_fastavro_keeps_its_logical_types() {
    let registry = Registry::start();
    let rig = Rig::new(1).set("source.schema_registry", registry.server.url());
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
    registry.produce(&rig, json!([{"key": "1", "value": {"id": id, "datum": employee_with(1, cells)}}]));
    let expected = json!([{
        "id": 1, "active": true, "hired": "1969-07-21", "ends": "2031-06-30T10:00:00Z", "share": -1.125,
        "kind": "GUEST", "levels": [14, 16], "desk": {"kind": "STAFF"},
    }]);
    assert_includes(&rig.preview().into(), &expected);
}

#[test]
fn a_new_avro_schema_does_not_stop_the_stream_and_each_is_fetched_once() {
    let registry = Registry::start();
    let rig =
        Rig::new(1).set("source.format", "avro").set("source.schema_registry", json!({"url": registry.server.url()}));
    let first = registry.add(&person_schema(&[]));
    let mut worker = rig.start();
    worker.wait_for_line("reading partitions");

    let wider = registry.add(&person_schema(&[json!({"name": "phone", "type": "string"})]));
    let key = registry.add(&json!({"type": "record", "name": "Key", "fields": [{"name": "id", "type": "long"}]}));
    let message =
        |id, key: u32| json!({"key": key, "value": {"id": id, "datum": employee_with(key, json!({"phone": "1"}))}});
    registry.produce(&rig, json!([message(first, 1), message(wider, 2)]));
    rig.wait_for_commit(&mut worker, 2);
    registry.produce(&rig, json!([message(wider, 3), {"key": {"id": key, "datum": {"id": 1}}, "value": null}]));
    rig.wait_for_commit(&mut worker, 4);
    assert_eq!((rig.active(), registry.requests_for(wider)), (vec![2, 3], 1));
    worker.stop(Signal::Terminate).assert_success();
}

#[test]
fn debezium_in_avro_is_unwrapped_with_its_dates() {
    let registry = Registry::start();
    let rig = Rig::new(1).set("source.schema_registry", registry.server.url()).set("source.envelope", "debezium");
    let rig = rig.set("sinks.doors.fields.start_date", "hired");
    let hired = json!({"name": "hired", "type": {"type": "int", "connect.name": "io.debezium.time.Date"}});
    let id = registry.add(&json!({"type": "record", "name": "Envelope", "namespace": "hr", "fields": [
        {"name": "before", "type": ["null", person_schema(&[hired])]},
        {"name": "after", "type": ["null", "Person"]},
        {"name": "op", "type": "string"},
    ]}));
    let row = |key| employee_with(key, json!({"hired": 19_813}));
    let message = |key: u32, datum| json!({"key": key, "value": {"id": id, "datum": datum}});
    let creates = [1, 2].map(|key| message(key, change("r", Value::Null, row(key))));
    registry.produce(&rig, json!([creates[0], creates[1], message(2, change("d", row(2), Value::Null))]));
    rig.catch_up().assert_success();
    assert_eq!(rig.active(), [1]);
    assert!(rig.user(1).time("STARTDATE").unwrap().starts_with("2024-03-31"));
}

#[test]
fn an_aborted_transaction_never_reaches_the_controller() {
    let rig = Rig::new(1);
    let mut config = ClientConfig::new();
    config.set("bootstrap.servers", rig.topic.brokers()).set("transactional.id", &rig.topic.name);
    let producer: BaseProducer = config.create().unwrap();
    producer.init_transactions(DEADLINE).unwrap();
    for key in 1..=3 {
        producer.begin_transaction().unwrap();
        producer.send(BaseRecord::to(&rig.topic.name).key("").payload(&employee(key).to_string())).unwrap();
        producer.flush(DEADLINE).unwrap();
        if key == 2 { producer.commit_transaction(DEADLINE) } else { producer.abort_transaction(DEADLINE) }.unwrap();
    }
    rig.catch_up().assert_success().assert_json(json!({"read": 1}));
    assert_eq!(rig.active(), [2]);
}

#[test]
fn a_stream_on_an_empty_topic_waits_for_its_columns() {
    let rig = Rig::new(2).set("source.columns", json!({"id": {"type": "integer"}}));
    rig.catch_up().assert_success().assert_json(json!({"read": 0})).assert_says("the topic is empty");
    let mut worker = rig.start();
    worker.wait_for_line("waiting for");
    rig.hire([1]);
    rig.wait_for_commit(&mut worker, 1);
    assert_eq!(rig.active(), [1]);
}

#[test]
fn a_field_that_the_sample_missed_is_looked_for_and_a_slip_is_still_an_error() {
    let rig = Rig::new(1).set("sinks.doors.fields.custom_field_1", "phone");
    rig.hire([1; 1100]);
    rig.topic.send(1, &json!({"phone": "555"}));
    rig.hire([1; 1100]);
    rig.catch_up().assert_success();
    assert_eq!(rig.user(1).text("CUSTOMFIELD1"), "555");
    rig.set("sinks.doors.fields.custom_field_1", "phnoe").command("run", &[]).assert_code(2).assert_says("`phone`");
}

#[test]
fn the_example_pipeline_loads_change_events() {
    let mut rig = Rig::new(1);
    let example = std::fs::read_to_string(repository().join("pipelines/examples/debezium-stream.yaml")).unwrap();
    let dead_letters = rig.topic.sibling(1);
    let example = example.replace("hr.public.people.rejected", &dead_letters.name).replace("9598", "0");
    let example = example.replace("hr.public.people", &rig.topic.name).replace("name: hq-doors", "name: hq");
    rig.scratch.write("pipeline.yaml", example.replace("group: hq-doors", &format!("group: {}", rig.topic.name)));
    let (brokers, endpoint) = (rig.topic.brokers().to_owned(), rig.controller.url());
    rig.scratch.set_env("KAFKA_BROKERS", brokers).set_env("WX_ENDPOINT", endpoint).set_env("WX_PASSWORD", "admin");
    rig.scratch.set_env("WX_USERNAME", "admin");
    rig.command("test", &[]).assert_success();

    let row = |key: u32, status| {
        json!({"employee_id": key, "first_name": "Zoë", "last_name": "Ng", "status": status, "card": 500 + key,
            "level": 16, "hired": 19_813, "contract_end": null})
    };
    for (op, key, status) in [("c", 1, "Active"), ("c", 2, "Active"), ("u", 1, "Terminated")] {
        rig.topic.send(json!({"employee_id": key}), &change(op, Value::Null, row(key, status)));
    }
    rig.catch_up().assert_success();
    assert_eq!((rig.active(), rig.user(2).access_levels()), (vec![2], vec![16]));
}

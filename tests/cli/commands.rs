//! Each command's ordinary work.

use rosterflow_test_support::{Scratch, Signal};
use serde_json::json;

use super::fixture::{Fixture, people, pipeline};

#[test]
fn a_plan_gives_counts_then_losses_of_access_then_the_rest_and_changes_nothing() {
    let fixture = Fixture::loaded();
    let state = fixture.scratch.read_bytes(".rosterflow/state.db");
    fixture.feed(&people(2..40).replace("Last5,", "Married,"));
    let plan = fixture.run("plan").assert_success().assert_never_says("7719").stdout;
    let landmarks = [
        "doors: 19 to create, 1 to update, 1 to disable, 0 to delete, 18 unchanged",
        "Losing access at doors (1)",
        "- disable 1  First1 Last1",
        "# missing from the feed",
        "\"Last5\" -> \"Married\"",
        "New at doors (19)",
        "and 9 more; --all lists them",
    ];
    let places = landmarks.map(|text| plan.find(text).unwrap_or_else(|| panic!("no {text:?} in\n{plan}")));
    assert!(places.is_sorted(), "{plan}");
    assert_eq!(fixture.run("plan --all").stdout.matches("+ create").count(), 19);
    assert_eq!((fixture.writes(), fixture.scratch.read_bytes(".rosterflow/state.db")), (0, state));
}

#[test]
fn exit_codes_tell_rejects_the_guard_and_a_failure_apart_and_json_is_one_object_each_time() {
    let fixture = Fixture::new();
    let counts = json!({"created": 20, "updated": 0, "disabled": 0, "deleted": 0, "unchanged": 0, "rejected": 0});
    fixture
        .run("run --json")
        .assert_success()
        .assert_json(json!({"read": 20, "rejected": 0, "sinks": {"doors": counts}}));
    fixture.edit("staff.csv", "5003", "no card");
    fixture.run("run --json").assert_code(3).assert_json(json!({"rejected": 1}));
    fixture.feed(&people(1..5));
    fixture
        .run("run --json")
        .assert_code(4)
        .assert_json(json!({"status": "guarded"}))
        .assert_stderr("--allow-mass-change");
    fixture
        .run("run --json --allow-mass-change")
        .assert_success()
        .assert_json(json!({"sinks": {"doors": {"disabled": 16}}}));
    fixture.edit("pipeline.yaml", "password: admin", "password: wrong");
    let refused = fixture.run("run --json").assert_code(1).assert_json(json!({"status": "failed"}));
    assert_eq!(refused.stderr.lines().count(), 1, "{refused}");
    fixture.run("run --json --no-such-flag").assert_code(2).assert_json(json!({"status": "failed"}));
}

#[test]
fn check_contacts_the_controller_unless_offline() {
    let fixture = Fixture::new();
    fixture.run("check --offline").assert_success();
    assert_eq!(fixture.controller.counters().logins, 0);
    fixture.run("check").assert_success().assert_stdout("firmware");
    assert_eq!((fixture.controller.counters().logins, fixture.writes()), (1, 0));
    fixture.controller.server().stop();
    fixture.run("check --json").assert_code(1).assert_json(json!({"status": "failed"})).assert_stderr("doors");
}

#[test]
fn preview_shows_transformed_rows_and_hides_whatever_feeds_a_secret() {
    let fixture = Fixture::new();
    let transforms = "transforms:\n  - filter: id <> '2'\n  \
                      - map: { last: upper(last), code: trim(pin), hint: \"left(pin, 6)\" }\nsinks:";
    fixture.edit("pipeline.yaml", "sinks:", transforms);
    fixture.edit("pipeline.yaml", "pin: pin", "pin: code");
    fixture
        .run("preview")
        .assert_success()
        .assert_stdout("LAST1")
        .assert_stdout("19 rows, 1 filtered")
        .assert_never_says("7719");
    let rows = fixture.run("preview --format jsonl").assert_never_says("7719").json_lines();
    assert_eq!((rows.len(), &rows[1]["id"], &rows[1]["code"]), (19, &json!("3"), &json!("(secret)")));
}

#[test]
fn inspect_goes_by_content_says_what_it_detected_and_takes_overrides() {
    let folder = Scratch::new();
    folder.write("export.dat", b"Nr;Name\r\n007;M\xfcller\r\n");
    let shown = folder.run(&["inspect", "export.dat", "--format", "jsonl"]).assert_success().assert_stderr("as csv");
    assert_eq!(shown.json_lines(), [json!({"Nr": "007", "Name": "Müller"})]);
    let overridden =
        folder.run(&["inspect", "export.dat", "--format", "jsonl", "--encoding", "koi8-r"]).assert_success();
    assert_eq!(overridden.json_lines(), [json!({"Nr": "007", "Name": "MЭller"})]);
    folder.write("people.txt", "{\"id\": 1}\n{\"id\": 2}\n");
    folder.run(&["inspect", "people.txt"]).assert_success().assert_stderr("as jsonl").assert_stdout("integer");
    folder.run_with_input(&["inspect", "-"], "a,b\n1,2\n").assert_success().assert_stdout("1 row.");
    folder.run(&["inspect", "missing.csv"]).assert_code(1).assert_stderr("missing.csv");
}

#[test]
fn history_explain_and_undo_work_when_the_feed_is_gone() {
    let fixture = Fixture::loaded();
    let before = fixture.controller.raw_users();
    fixture.edit("staff.csv", "Last5,", "Married,");
    let run = fixture.run("run --json").json()["run"].as_str().unwrap().to_owned();
    fixture.run("explain 5").assert_success().assert_stdout("staff.csv line 6").assert_never_says("7719");
    std::fs::remove_file(fixture.scratch.path("staff.csv")).unwrap();

    fixture.run("history").assert_success().assert_stdout(&run);
    fixture.run("history --json").assert_json(json!({"runs": [{"run": run}, {}]}));
    fixture.run("explain 5").assert_success().assert_stdout("\"Last5\" -> \"Married\"").assert_stdout(&run);
    fixture.run("explain 5 --json").assert_json(json!({"key": "5"})).assert_never_says("7719");
    fixture.run(&format!("undo {run} --yes")).assert_success().assert_stdout("\"Married\" -> \"Last5\"");
    assert_eq!(fixture.controller.raw_users(), before);
    fixture.run("history").assert_stdout(&format!("undoes {run}"));
}

#[test]
fn undo_and_selftest_change_nothing_without_consent() {
    let fixture = Fixture::loaded();
    fixture.run("undo").assert_code(2).assert_stdout("20 to delete").assert_stderr("--yes");
    fixture.run("undo --json").assert_code(2).assert_json(json!({"planned": true}));
    fixture.run("protege selftest").assert_code(2).assert_stderr("--yes");
    assert_eq!(fixture.writes(), 0);
    let before = fixture.controller.raw_users();
    fixture.run("protege selftest --yes").assert_success().assert_stdout("holds");
    assert!(fixture.writes() > 0);
    assert_eq!(fixture.controller.raw_users(), before);
}

#[test]
fn each_simulator_prints_the_keys_of_a_sink_that_passes_check() {
    for (system, rest) in [
        ("protege", "fields: { last_name: id }"),
        ("genetec", "fields: { name: id }"),
        ("softexpert", "password_on_edit: omit\n    fields: { login: id, name: id, email: id, password: id }"),
        ("websydian", "fields: { login: id, full_name: id, email: id, password: id }"),
    ] {
        let folder = Scratch::new();
        let mut simulator = folder.spawn(&["simulate", system, "--listen", "127.0.0.1:0", "--https"]);
        simulator.wait_for_line("fingerprint");
        let keys: String = simulator.stdout().lines().map(|line| format!("    {line}\n")).collect();
        folder.write("staff.csv", "id\n1\n");
        let head = "name: hq\nkey: id\nsource: { type: csv, path: staff.csv }\nsinks:\n  target:\n";
        folder.write("pipeline.yaml", format!("{head}    type: {system}\n{keys}    {rest}\n"));
        folder.run(&["check"]).assert_success();
        simulator.stop(Signal::Terminate).assert_success();
    }
}

#[test]
fn protege_decode_gives_a_line_for_each_user_and_names_a_damaged_line() {
    let fixture = Fixture::new();
    let head = pipeline("").split("    endpoint").next().unwrap().replace("protege", "protege_file");
    fixture.scratch.write(
        "pipeline.yaml",
        head + "    path: out.hex\n    fields: { record_id: card, last_name: last, pin: pin }\n",
    );
    fixture.run("run").assert_success().assert_stdout("20 rows written");
    let users = fixture
        .scratch
        .run(&["protege", "decode", "out.hex"])
        .assert_success()
        .assert_stdout("Last20")
        .assert_never_says("7719");
    assert_eq!(users.json_lines().len(), 20);
    let damaged = fixture.scratch.read("out.hex") + "C8000000FF\n";
    fixture.scratch.run_with_input(&["protege", "decode", "-"], damaged).assert_code(1).assert_stderr("line 2");
}

#[test]
fn plugins_schema_and_completions_describe_the_program() {
    let folder = Scratch::new();
    folder.run(&["plugins"]).assert_success().assert_stdout("protege_file").assert_stdout("dedupe");
    folder.run(&["plugins", "protege"]).assert_stdout("tls.fingerprint").assert_stdout("cards[].number");
    folder.run(&["plugins", "protoge"]).assert_code(2).assert_stderr("did you mean `protege`?");
    let schema = folder.run(&["schema"]).assert_json(json!({"required": ["name", "key", "source", "sinks"]})).json();
    let sinks = schema["properties"]["sinks"]["additionalProperties"]["allOf"].as_array().unwrap();
    let protege = &sinks.iter().find(|sink| sink["if"]["properties"]["type"]["const"] == "protege").unwrap()["then"];
    assert!(
        protege["properties"]["endpoint"].is_object()
            && protege["properties"]["fields"]["properties"]["cards"].is_object()
    );
    for shell in ["bash", "zsh", "fish"] {
        folder.run(&["completions", shell]).assert_success().assert_stdout("allow-mass-change");
    }
}

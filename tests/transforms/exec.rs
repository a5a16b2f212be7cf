//! Programs as source, transform and sink.

use rosterflow_test_support::{Scratch, python, repository};
use serde_json::json;

use super::{Job, controller, user};

/// The `command` option that runs a script, which has `json`, `os`, `sys` and `rows` at hand.
fn script(job: &Job, name: &str, code: &str) -> String {
    job.0.write(name, format!("import json, os, sys\nrows = map(json.loads, sys.stdin)\n{code}\n"));
    format!("command: ['{}', {name}]", python().display())
}

fn source(job: &Job, code: &str, options: &str) -> String {
    format!("source: {{type: exec, {}, {options}}}", script(job, "source.py", code))
}

fn transform(job: &Job, code: &str, options: &str) -> String {
    format!("transforms: [exec: {{{}, {options}}}]", script(job, "transform.py", code))
}

fn large_job() -> Job {
    let rows: String = (0..20_000).map(|id| format!("{id},name {id}\n")).collect();
    Job::new(&format!("id,name\n{rows}"))
}

#[test]
fn the_example_loads_rejects_and_removes_a_leaver() {
    let (mut folder, example) = (Scratch::new(), repository().join("pipelines/examples/exec"));
    for file in folder.files(&example) {
        folder.write(file.file_name().unwrap(), std::fs::read(&file).unwrap());
    }
    folder.set_env("PATH", python().parent().unwrap());
    let holders = |folder: &Scratch| {
        let query = "import sqlite3; print(*sqlite3.connect('holders.db').execute('select * from holders order by 1'))";
        String::from_utf8(folder.program(python()).args(["-X", "utf8", "-c", query]).output().unwrap().stdout).unwrap()
    };
    folder.run(&["check", "pipeline.yaml"]).assert_success();
    folder.run(&["run", "pipeline.yaml", "--json"]).assert_code(3).assert_json(json!({"read": 3, "rejected": 1}));
    assert_eq!(holders(&folder), "('00417', 'Zoë Müller', 50417) ('00418', 'Bo Ng', 50418)\n");
    let without_bo: Vec<_> =
        folder.read("source.py").lines().filter(|line| !line.contains("00418")).map(String::from).collect();
    folder.write("source.py", without_bo.join("\n").replace("lost", "7-50417"));
    folder.run(&["run", "pipeline.yaml"]).assert_code(3).assert_says("someone else holds this card");
    assert_eq!(holders(&folder), "('00417', 'Zoë Müller', 50417)\n");
}

#[test]
fn a_source_that_crashes_or_hangs_is_never_a_complete_snapshot() {
    let (job, controller) = (Job::new(""), controller());
    let people = |count: u32, end: &str| {
        format!("for id in range({count}): print(json.dumps({{'id': 1001 + id}}), flush=True)\n{end}")
    };
    job.run_to_doors(&controller, &source(&job, &people(2, ""), ""), "").assert_success();
    let ends = [
        (1, "sys.exit('the HR system is down')", "failed (exit status: 1): the HR system is down"),
        (1_500, "os.kill(os.getpid(), 9)", "SIGKILL"),
        (1, "import time; time.sleep(60)", "raise `timeout`"),
    ];
    for (count, end, words) in ends {
        let timeout = if end.contains("sleep") { "timeout: 500ms" } else { "" };
        job.run_to_doors(&controller, &source(&job, &people(count, end), timeout), "")
            .assert_code(1)
            .assert_says(words);
        assert!(!user(&controller, 1002).flag("DISABLEUSER"));
        assert!(controller.users().iter().all(|user| user.id() != 1003));
    }
}

#[test]
fn a_source_rejects_rows_and_a_stray_line_costs_only_itself() {
    let job = Job::new("");
    let code =
        r#"print('{"id": 1}\nhello\n\n{"id": 2, "_reject": "on hold", "_field": "id"}\n{"id": 3, "_op": "filter"}')"#;
    job.run_to_file(&source(&job, code, "columns: {later: date}"), "id: id, later: later").assert_code(3);
    assert_eq!(job.written(), json!([{"id": 1, "later": null}]));
    job.assert_rejects(&[("2", "id", "on hold"), ("", "", "not a JSON object")]);
}

#[test]
fn an_arrow_source_keeps_its_types_and_a_cut_stream_fails() {
    let job = Job::new("");
    let stream = "import datetime, io, pyarrow as pa
table = pa.table({'id': pa.array([1], pa.uint8()), 'day': [datetime.date(2031, 6, 30)], 'site': pa.array(['HQ']).dictionary_encode()})
out = io.BytesIO()
with pa.ipc.new_stream(out, table.schema) as writer: writer.write_table(table)
sys.stdout.buffer.write(out.getvalue()";
    job.run_to_file(&source(&job, &format!("{stream})"), "format: arrow"), "").assert_success();
    assert_eq!(job.written(), json!([{"id": 1, "day": "2031-06-30", "site": "HQ"}]));
    for code in [format!("{stream}[:-20])"), "print('{}')".to_owned()] {
        job.run_to_file(&source(&job, &code, "format: arrow"), "").assert_code(1).assert_says("Arrow IPC stream");
    }
}

#[test]
fn a_transform_may_answer_at_once_or_only_at_the_end() {
    let job = large_job();
    for rows in ["rows", "list(rows)"] {
        let code = format!(
            "for row in {rows}: print(json.dumps({{'name': row['name'].upper(), 'twice': int(row['id']) * 2}}))"
        );
        job.run_to_file(&transform(&job, &code, "columns: {twice: integer}"), "").assert_success();
        assert_eq!(job.written()[19_999], json!({"id": "19999", "name": "NAME 19999", "twice": 39_998}));
    }
}

#[test]
fn a_transform_that_loses_or_mixes_up_rows_stops_the_run() {
    let job = Job::new("id,name\n1,a\n2,b\n");
    let scripts = [
        ("print(json.dumps(list(rows)[0]))", "left 1 of its rows unanswered"),
        ("for row in list(rows)[::-1]: print(json.dumps(row))", "another key"),
        ("for row in rows: print('{}\\n{}')", "more rows than it was sent"),
        ("for row in rows: print('working')", "no JSON object"),
        ("for row in rows: row['nmae']", "KeyError: 'nmae'"),
    ];
    for (code, words) in scripts {
        job.run_to_file(&transform(&job, code, ""), "").assert_code(1).assert_says(words);
        assert!(!job.0.path("out.jsonl").exists());
    }
}

#[test]
fn a_transform_leaves_alone_what_a_partial_event_leaves_out() {
    let job = Job::new("");
    job.0.write("feed.jsonl", "{\"id\": 1, \"a\": \"x\", \"b\": 0.125}\n{\"id\": 2, \"b\": null}\n");
    let keys = "feed: changes\nsource: {type: jsonl, path: feed.jsonl}\ntransforms:\n- exec: {command: [cat]}\n- exec: {command: [cat], format: arrow}";
    job.run(keys, "{type: exec, command: [tee, out.jsonl]}").assert_success();
    assert_eq!(
        job.written(),
        json!([{"id": 1, "a": "x", "b": 0.125, "_key": "1", "_op": "upsert"}, {"id": 2, "b": null, "_key": "2", "_op": "upsert"}])
    );
}

#[test]
fn a_sink_fails_unless_its_program_takes_every_row_and_ends_well() {
    let job = large_job();
    let sink = |code: &str, options: &str| format!("{{type: exec, {}, {options}}}", script(&job, "sink.py", code));
    job.run("", &sink("", "")).assert_code(1).assert_says("before it had read all the rows");
    job.run("", &sink("list(rows); sys.exit(9)", "")).assert_code(1).assert_says("exit status: 9");
    let count =
        "import pyarrow as pa\nopen('count', 'w').write(str(len(pa.ipc.open_stream(sys.stdin.buffer).read_all())))";
    job.run("", &sink(count, "format: arrow")).assert_success();
    assert_eq!(job.0.read("count"), "20000");
}

#[test]
fn a_sink_that_asks_for_it_is_tried_again() {
    let job = Job::new("id,name\n1,a\n");
    let code = "names = [row['name'] for row in rows]\nfirst = not os.path.exists('log')\nprint(*names, file=open('log', 'a'))\nsys.exit(75 if first else 0)";
    job.run("", &format!("{{type: exec, {}}}", script(&job, "sink.py", code))).assert_success();
    assert_eq!(job.0.read("log"), "a\na\n");
}

#[test]
fn no_shell_is_involved() {
    let job = Job::new("id,name\n1,a\n");
    job.run("", "{type: exec, command: tee out.jsonl}").assert_code(2).assert_says("as a list");
    job.run("", "{type: exec, command: [tee, 'a b; $HOME']}").assert_success();
    assert!(job.0.path("a b; $HOME").exists());
    job.run("", "{type: exec, command: [./missing]}").assert_code(1).assert_says("cannot be started");
}

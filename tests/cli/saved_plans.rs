//! `plan --out` and `run --plan`.

use serde_json::json;

use super::fixture::{Fixture, people};

fn reviewed() -> Fixture {
    let fixture = Fixture::loaded();
    fixture.feed(&people(2..22));
    fixture.run("plan --out reviewed.plan").assert_success();
    fixture
}

#[test]
fn a_saved_plan_is_applied_once_and_holds_no_secret() {
    let fixture = reviewed();
    let saved = fixture.scratch.read("reviewed.plan");
    assert!(saved.contains("\"version\": 1") && !saved.contains("77190") && !saved.contains("admin"), "{saved}");
    fixture.edit("pipeline.yaml", "key: id", "key: id  # a comment changes nothing");
    let counts = json!({"sinks": {"doors": {"created": 1, "disabled": 1}}});
    fixture.run("run --plan reviewed.plan --json").assert_success().assert_json(counts);
    fixture.run("run --plan reviewed.plan").assert_code(1);
}

#[test]
fn a_saved_plan_is_refused_if_feed_pipeline_or_target_has_changed() {
    type Change = fn(&Fixture);
    let changes: [(&str, Change); 4] = [
        ("feed", |fixture| fixture.edit("staff.csv", "Last21", "Other")),
        ("feed", |fixture| fixture.edit("staff.csv", "77190021", "77190099")),
        ("pipeline", |fixture| fixture.edit("pipeline.yaml", "key: id", "key: id\nleavers: delete")),
        ("doors", |fixture| assert!(fixture.controller.edit(1005, |user| user.set("LASTNAME", "By hand")))),
    ];
    for (what, change) in changes {
        let fixture = reviewed();
        change(&fixture);
        fixture.run("run --plan reviewed.plan").assert_code(1).assert_stderr(what).assert_stderr("nothing was written");
        assert_eq!(fixture.writes(), 0);
    }
}

#[test]
fn a_plan_of_a_later_format_or_another_file_is_refused() {
    let fixture = reviewed();
    fixture.edit("reviewed.plan", "\"version\": 1", "\"version\": 2");
    fixture.run("run --plan reviewed.plan").assert_code(1).assert_stderr("format version 2");
    fixture.run("run --plan staff.csv").assert_code(1).assert_stderr("not a saved plan");
    assert_eq!(fixture.writes(), 0);
}

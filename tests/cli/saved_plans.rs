//! `plan --out` and `run --plan`.

use serde_json::json;

use super::site::{Site, people};

fn reviewed() -> Site {
    let site = Site::loaded();
    site.feed(&people(2..22));
    site.run("plan --out reviewed.plan").assert_success();
    site
}

#[test]
fn a_saved_plan_is_applied_once_and_holds_no_secret() {
    let site = reviewed();
    let saved = site.folder.read("reviewed.plan");
    assert!(saved.contains("\"version\": 1") && !saved.contains("77190") && !saved.contains("admin"), "{saved}");
    site.edit("pipeline.yaml", "key: id", "key: id  # a comment changes nothing");
    let counts = json!({"sinks": {"doors": {"created": 1, "disabled": 1}}});
    site.run("run --plan reviewed.plan --json").assert_success().assert_json(counts);
    site.run("run --plan reviewed.plan").assert_code(1);
}

#[test]
fn a_saved_plan_is_refused_if_feed_pipeline_or_target_has_changed() {
    type Change = fn(&Site);
    let changes: [(&str, Change); 4] = [
        ("feed", |site| site.edit("staff.csv", "Last21", "Other")),
        ("feed", |site| site.edit("staff.csv", "77190021", "77190099")),
        ("pipeline", |site| site.edit("pipeline.yaml", "key: id", "key: id\nleavers: delete")),
        ("doors", |site| assert!(site.controller.edit(1005, |user| user.set("LASTNAME", "By hand")))),
    ];
    for (what, change) in changes {
        let site = reviewed();
        change(&site);
        site.run("run --plan reviewed.plan").assert_code(1).assert_stderr(what).assert_stderr("nothing was written");
        assert_eq!(site.writes(), 0);
    }
}

#[test]
fn a_plan_of_a_later_format_or_another_file_is_refused() {
    let site = reviewed();
    site.edit("reviewed.plan", "\"version\": 1", "\"version\": 2");
    site.run("run --plan reviewed.plan").assert_code(1).assert_stderr("format version 2");
    site.run("run --plan staff.csv").assert_code(1).assert_stderr("not a saved plan");
    assert_eq!(site.writes(), 0);
}

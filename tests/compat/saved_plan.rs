//! The release's saved plan. It holds a digest of the pipeline, whose `state` is the SQLite file.

use serde_json::json;

use super::fixture::{Fixture, Store, path};

fn reviewed() -> Fixture {
    let mut fixture = Fixture::new("nightly", Store::Sqlite);
    fixture.feed_next();
    fixture.scratch.write("nightly.plan", std::fs::read(path("nightly.plan")).unwrap());
    fixture
}

#[test]
fn it_is_applied_as_the_release_would_and_can_be_undone() {
    let fixture = reviewed();
    let counts = json!({"created": 360, "updated": 2, "disabled": 2, "rejected": 0});
    fixture.command("run", &["--plan", "nightly.plan"]).assert_json(json!({"sinks": {"doors": counts}}));
    let (leaver, joiner) = (fixture.user("main", 6), fixture.user("main", 280));
    assert!(leaver.flag("DISABLEUSER") && leaver.cards().is_empty());
    assert_eq!(joiner.cards(), ["7:10006"]);
    fixture.assert_tables_after_next_run();
    fixture.command("undo", &["--yes"]);
    fixture.assert_tables_after(fixture.runs().len());
}

#[test]
fn it_is_refused_if_the_feed_or_the_controller_has_changed() {
    type Change = fn(&Fixture);
    let changes: [(&str, Change); 2] = [
        ("feed", |it| drop(it.scratch.write("feed.csv", it.scratch.read("feed.csv").replace("Last459", "Other")))),
        ("doors", |it| assert!(it.sites["main"].edit(it.user("main", 9).id(), |user| user.set("LASTNAME", "Other")))),
    ];
    for (what, change) in changes {
        let fixture = reviewed();
        change(&fixture);
        let outcome = fixture.scratch.run(&["run", "pipeline.yaml", "--plan", "nightly.plan"]);
        outcome.assert_code(1).assert_stderr(what).assert_stderr("nothing was written");
        assert_eq!(fixture.take_writes(), [0]);
    }
}

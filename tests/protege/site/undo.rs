//! An undo must not let in someone who has really left since.

use serde_json::json;

use super::{Warned, site};
use crate::protege::fixture::{Fixture, Person, Report, people};

fn with_status(keys: impl IntoIterator<Item = u32>, status: &str) -> Vec<Person> {
    people(keys).into_iter().map(|person| Person { status: status.into(), ..person }).collect()
}

/// Loads a hundred people, and then this feed. Gives the second run's ID.
fn bad_run(site: &Fixture, feed: &[Person]) -> String {
    site.load(&people(1..=100));
    site.load(feed).assert_doors(json!({"disabled": 8})).json()["run"].as_str().unwrap().to_owned()
}

#[track_caller]
fn assert_only_the_third_stays_off(site: &Fixture, run: &str) {
    let undone = site.command("undo", &[run, "--yes", "--json"]).assert_code(3);
    undone.assert_warned(&[("undo_skipped", &["3"])]).assert_doors(json!({"skipped": [{"key": "3"}]}));
    assert_eq!(site.disabled(), [3]);
}

#[test]
fn a_termination_in_a_later_file_of_changes_is_not_undone() {
    let site = site().set("feed", "changes");
    let run = bad_run(&site, &with_status(1..=8, "Oops"));
    site.load(&with_status([3], "Terminated"));
    site.assert_no_writes();
    assert_only_the_third_stays_off(&site, &run);
}

#[test]
fn someone_whom_a_corrected_snapshot_leaves_off_is_not_undone() {
    let site = site();
    let run = bad_run(&site, &[with_status(1..=8, "Terminated"), people(9..=100)].concat());
    site.load(&[people(1..=2), with_status([3], "Terminated"), people(4..=100)].concat());
    assert_only_the_third_stays_off(&site, &run);
}

#[test]
fn someone_who_was_missing_and_is_now_listed_as_terminated_is_not_undone() {
    let site = site();
    let run = bad_run(&site, &people(9..=100));
    site.load(&[with_status([3], "Terminated"), people(9..=100)].concat());
    let undone = site.command("undo", &[&run, "--yes", "--json"]).assert_code(3);
    undone.assert_warned(&[("undo_outdated", &["1", "2", "4", "5", "6", "7", "8"]), ("undo_skipped", &["3"])]);
    assert_eq!(site.disabled(), [3]);
}

#[test]
fn a_termination_that_was_applied_alone_is_not_undone() {
    let site = site();
    let run = bad_run(&site, &[with_status(1..=8, "Oops"), people(9..=100)].concat());
    site.feed(&[with_status([3], "Terminated"), people(9..=100)].concat());
    site.command("run", &["--only", "3"]).assert_success();
    assert_only_the_third_stays_off(&site, &run);
}

#[test]
fn what_an_undo_turns_off_counts_as_turned_off_by_the_pipeline() {
    let site = site();
    site.load(&with_status([1], "Left"));
    site.load(&people([1]));
    site.undo().assert_success();
    site.run().assert_warned(&[]);
    assert!(site.disabled().is_empty());
}

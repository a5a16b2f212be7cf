//! `rosterflow test`.

use rosterflow_test_support::Scratch;
use serde_json::json;

use super::fixture::{HEADER, pipeline};

/// A pipeline with no feed, whose endpoint and password come from variables that are not set.
fn with_cases(cases: &str) -> Scratch {
    let folder = Scratch::new();
    let pipeline = pipeline("${UNSET_ENDPOINT}").replace("password: admin", "password: ${UNSET_PASSWORD}");
    folder.write("pipeline.yaml", format!("{pipeline}tests:\n{cases}"));
    folder
}

#[test]
fn cases_pass_with_no_target_and_with_or_without_the_feed() {
    let folder = with_cases(
        "  - name: leavers are disabled
    input:
      - { id: 007, first: Ann, status: Left, card: 12, pin: '0123' }
      - { id: 8, status: Active }
    expect:
      doors:
        - { key: '007', first_name: Ann, disabled: true, cards: [{ number: 12 }], pin: '0123' }
        - { first_name: null, disabled: false, cards: [] }
  - input: { id: 9, status: Active, card: many }
    rejects: [{ key: 9, sink: doors }]
  - input: { id: 10, status: Active }
    expect: { disabled: false }
",
    );
    folder.run(&["test"]).assert_success().assert_stdout("3 passed, 0 failed");
    folder.write("staff.csv", HEADER);
    folder.run(&["test", "--json"]).assert_success().assert_json(json!({"passed": 3, "failed": 0}));
    assert!(!folder.path(".rosterflow").exists());
}

#[test]
fn what_a_controller_could_never_hold_is_rejected_with_no_controller() {
    let folder = with_cases(
        "  - input: { id: 1, status: Active, first: Aroha-Maria Wilhelmina Josephine Te Rangi }
    rejects: [{ key: 1, field: first_name }]
  - input: { id: 2, status: Active, card: 99999999999 }
    rejects: [{ key: 2, field: cards.number }]
",
    );
    folder.run(&["test"]).assert_success().assert_stdout("2 passed, 0 failed");
}

#[test]
fn a_failing_case_shows_the_difference_but_no_secret() {
    let folder = with_cases(
        "  - name: wrong fields
    input: { id: 1, first: Ann, status: Active, pin: 77190001 }
    expect: { doors: { first_name: Anne, pin: 77190002, frist_name: Ann } }
  - name: wrong rejects
    input: { id: 2 }
    expect: { doors: { disabled: true } }
    rejects: [{ field: cards }]
",
    );
    folder
        .run(&["test"])
        .assert_code(1)
        .assert_stdout("FAILED  wrong fields  (pipeline.yaml:19)")
        .assert_stdout("doors, key 1: first_name\n            expected  Anne\n            actual    Ann\n")
        .assert_stdout("did you mean `first_name`?")
        .assert_stdout("expected 1 row, but 0 arrived")
        .assert_stdout("expected a reject that did not happen: {field: cards}")
        .assert_stdout("unexpected reject: input row 1, key 2")
        .assert_never_says("7719");
}

#[test]
fn a_case_that_is_written_wrongly_is_a_mistake_in_the_file() {
    let folder = with_cases("  - { input: { id: 1, status: Active }, expect: { dors: [] } }\n");
    folder.run(&["test"]).assert_code(2).assert_stderr("did you mean `doors`?");
    with_cases("  - { input: { id: 1 } }\n").run(&["test"]).assert_code(2).assert_stderr("expects nothing");
    with_cases("  []").run(&["test"]).assert_code(2).assert_stderr("no cases");
}

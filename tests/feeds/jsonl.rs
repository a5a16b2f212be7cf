//! JSON Lines and JSON arrays.

use serde_json::json;

use super::fixture::{Fixture, column, rows, utf16};

#[test]
fn lines_arrays_and_indented_objects_give_the_same_rows() {
    let people =
        json!([{"id": "007", "name": "Zoë \"]}\"", "cards": [1, 2]}, {"id": "008", "name": null, "cards": []}]);
    let lines = format!("{}\r\n\r\n{}", people[0], people[1]);
    let texts = [
        lines.clone(),
        lines.replace("007", " 007 "),
        people.to_string(),
        format!("{people:#}"),
        format!("{:#}\n{:#}\n", people[0], people[1]),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain([utf16(&format!("\u{feff}{lines}"))]) {
        assert_eq!(rows(&Fixture::with("staff.json", bytes).inspect("staff.json").assert_success()), people);
    }
    let fixture = Fixture::with("staff.json", json!({"Report_Entry": people}).to_string());
    fixture.inspect("staff.json").assert_says("set `records: Report_Entry`");
    assert_eq!(rows(&fixture.preview("id", "type: jsonl, path: staff.json, records: Report_Entry")), people);
}

#[test]
fn a_key_that_first_appears_late_or_in_another_case_is_read() {
    let early: String = (1..3000).map(|id| format!("{{\"id\":{id}}}\n")).collect();
    let fixture = Fixture::with("staff.jsonl", early + "{\"ID\":3000,\"leaves\":\"2031-06-30\"}\n");
    let outcome = fixture.inspect("staff.jsonl").assert_success();
    assert_eq!(outcome.json_lines()[2999], json!({"id": 3000, "leaves": "2031-06-30"}));
}

#[test]
fn a_missing_key_clears_in_a_snapshot_and_leaves_alone_in_a_feed_of_changes() {
    for (feed, first_name) in [("snapshot", ""), ("changes", "Bo")] {
        let top =
            format!("key: id\nfeed: {feed}\nsource: {{ type: jsonl, path: staff.jsonl, columns: {{ first: text }} }}");
        let fixture = Fixture::loading(&top, "first_name: first, last_name: last");
        fixture.load_file("staff.jsonl", r#"{"id":1,"first":"Bo","last":"Ng"}"#).assert_success();
        fixture.load_file("staff.jsonl", r#"{"id":1,"last":"Wu"}"#).assert_success();
        assert_eq!(
            [fixture.people()["1"].text("FIRSTNAME"), fixture.people()["1"].text("LASTNAME")],
            [first_name, "Wu"]
        );
    }
}

#[test]
fn a_bad_line_costs_one_row() {
    let text = "{\"id\":1,\n{\"id\":2,\"on\":true,\"on\":false}\n[3]\n{\"id\":4,\"on\":true}\n";
    let outcome = Fixture::with("staff.jsonl", text).inspect("staff.jsonl").assert_code(3);
    assert_eq!(column(&outcome, "id"), json!([4]));
    outcome.assert_says("line 1").assert_says("twice").assert_says("not a JSON object");
}

#[test]
fn a_cut_file_makes_no_leavers() {
    let fixture = Fixture::loading(
        "key: id\nunreadable_keys: ignore\nsource: { type: jsonl, path: staff.json }",
        "last_name: id",
    );
    fixture.load_file("staff.json", r#"[{"id":1},{"id":2}]"#).assert_success();
    for cut in [r#"[{"id":1},"#, r#"[{"id":1}"#, r#"[{"id":1},{"id":"#, "{\"id\":1}\n{\"id\":2"] {
        fixture.load_file("staff.json", cut).assert_code(3).assert_says("cut off");
        assert_eq!(fixture.enabled(), ["1", "2"]);
    }
}

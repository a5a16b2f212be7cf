//! CSV as people, Windows and spreadsheets save it, and as failures leave it.

use std::io::Write;

use rosterflow_test_support::Background;
use serde_json::json;

use super::fixture::{Fixture, column, rows, staff, utf16};

const CLEAN: &str = "id,name,card\n007,Zoë Müller,1\n008,\"Ng, Jr.\",\n";

#[test]
fn every_way_of_saving_gives_the_same_rows() {
    let expected =
        json!([{"id": "007", "name": "Zoë Müller", "card": "1"}, {"id": "008", "name": "Ng, Jr.", "card": null}]);
    let texts = [
        CLEAN.to_owned(),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\r\r\n"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('ë', "e\u{308}"),
        CLEAN.trim_end().to_owned(),
        format!("Staff, as of today\n\n{CLEAN}  \n,,\n\u{1a}"),
        "sep=|\nid|name|card\n=\"007\"| Zoë Müller |1\n008|Ng, Jr.|\n".to_owned(),
        "id\tname\tcard\n007\tZoë Müller\t1\n\u{feff}id\tname\tcard\n008\tNg, Jr.\t\n".to_owned(),
        "id, name, card\n007, Zoë Müller, 1,\n008, \"Ng, Jr.\", ,\n".to_owned(),
    ];
    let latin = CLEAN.chars().map(|c| c as u8).collect();
    let packed = Fixture::with("a", CLEAN).gzip("a");
    for bytes in texts.map(String::into_bytes).into_iter().chain([
        utf16(&format!("\u{feff}{CLEAN}")),
        utf16(CLEAN),
        latin,
        packed,
    ]) {
        let outcome = Fixture::with("staff.csv", &bytes).inspect("staff.csv").assert_success();
        assert_eq!(rows(&outcome), expected, "{}", bytes.escape_ascii());
    }
}

#[test]
fn standard_input_is_a_feed() {
    let fixture = Fixture::loading("key: id\nsource: { type: csv, path: '-' }", "last_name: name");
    fixture.run_with_input(&["run", "pipeline.yaml"], CLEAN).assert_success();
    assert_eq!(fixture.enabled(), ["007", "008"]);
}

#[test]
fn files_in_a_folder_may_differ_in_dialect_and_order_but_not_lack_a_column() {
    let fixture = Fixture::with("in/a.csv", "id,name\n1,Bo\n");
    fixture.write("in/b.CSV", "Name;ID;extra\r\nAna;2;x\r\n");
    fixture.write("in/.draft.csv", "id,name\n3,Ki\n");
    for path in ["in", "'in/*'"] {
        let outcome = fixture.preview("id", &format!("type: csv, path: {path}")).assert_success();
        assert_eq!(rows(&outcome), json!([{"id": "1", "name": "Bo"}, {"id": "2", "name": "Ana"}]));
    }
    fixture.write("in/c.csv", "id,surname\n4,Wu\n");
    fixture.preview("id", "type: csv, path: in").assert_code(1).assert_says("in/c.csv has no column `name`");
    fixture.preview("id", "type: csv, path: 'in/*.tsv'").assert_code(1).assert_says("no file matches");
}

#[test]
fn a_byte_order_mark_does_not_hide_the_first_column_and_a_missing_column_stops_the_run() {
    let fixture = Fixture::for_csv("");
    fixture.load_file("staff.csv", format!("\u{feff}{}", staff(1..3))).assert_success();
    fixture.load_file("staff.csv", "id,name,badge\n1,Bo,7\n").assert_code(2).assert_says("no column `card`");
    assert_eq!(fixture.people()["1"].cards(), ["1:51"]);
}

#[test]
fn leading_zeros_stay_until_a_type_is_asked_for() {
    let fixture = Fixture::with("staff.csv", "id,code\n00417,0042\n417,0042\n");
    let outcome =
        fixture.preview("id", "type: csv, path: staff.csv, columns: { code: { type: integer } }").assert_success();
    assert_eq!(rows(&outcome), json!([{"id": "00417", "code": 42}, {"id": "417", "code": 42}]));
}

#[test]
fn undecodable_bytes_are_reported_with_their_line_and_never_loaded() {
    let fixture = Fixture::with("staff.csv", b"id,site\n1,Z\xc3\xbcrich\n2,K\xf6ln\n3,Bern\n");
    let outcome = fixture.preview("id", "type: csv, path: staff.csv").assert_code(3);
    assert_eq!(column(&outcome.assert_says("line 3").assert_says("`encoding`"), "site"), json!(["Zürich", "Bern"]));
    fixture.write("staff.csv", b"id,site\n1,\xcc\xee\xf1\xea\xe2\xe0\n");
    fixture.preview("id", "type: csv, path: staff.csv").assert_code(1).assert_says("line 2").assert_says("`encoding`");
    assert_eq!(
        column(&fixture.preview("id", "type: csv, path: staff.csv, encoding: cp1251"), "site"),
        json!(["Москва"])
    );
}

#[test]
fn windows_1252_is_noticed_however_late_it_shows() {
    let bytes = [staff(1..20_000).as_bytes(), b"20000,M\xfcller,1\n"].concat();
    Fixture::with("staff.csv", bytes).inspect("staff.csv").assert_success().assert_stdout("Müller");
}

#[test]
fn a_wrong_delimiter_gets_the_right_one_suggested() {
    let fixture = Fixture::with("staff.csv", "id;name\n1;Bo\n");
    fixture
        .preview("id", "type: csv, path: staff.csv, delimiter: ','")
        .assert_code(1)
        .assert_says("set `delimiter: \";\"`");
    fixture.preview("id", "type: csv, path: staff.csv, separator: ';'").assert_success();
}

#[test]
fn header_mistakes_are_named_and_can_be_settled() {
    let fixture = Fixture::with("staff.csv", "id,card,Card\n1,2,3\n");
    fixture.inspect("staff.csv").assert_code(1).assert_says("columns 2 and 3 are both \"Card\"");
    assert_eq!(column(&fixture.preview("id", "type: csv, path: staff.csv, names: [id, a, b]"), "b"), json!(["3"]));
    fixture.write("staff.csv", "1,Bo\n2,Ana\n");
    fixture.inspect("staff.csv").assert_says("`header: false`");
    let outcome =
        fixture.preview("id", "type: csv, path: staff.csv, header: false, names: [id, name]").assert_success();
    assert_eq!(column(&outcome, "name"), json!(["Bo", "Ana"]));
    fixture.write("staff.csv", "1,Bo\n2,Ana\nid,name\n3,Ki\n");
    fixture.preview("id", "type: csv, path: staff.csv").assert_code(1).assert_says("above the header");
    assert_eq!(column(&fixture.preview("id", "type: csv, path: staff.csv, header_row: 3"), "id"), json!(["3"]));
    fixture.write("staff.csv", "id,,name\n1,x,Bo\n");
    fixture.inspect("staff.csv").assert_says("column 2 has no name");
}

#[test]
fn a_ragged_row_is_never_loaded_and_withholds_leavers_unless_its_key_is_sure() {
    let fixture = Fixture::for_csv("");
    fixture.load_file("staff.csv", staff(11..16)).assert_success();
    for damaged in ["Name12,512\n", "12,Name12,51213,Name13,513\n"] {
        fixture.load_file("staff.csv", format!("id,name,card\n11,Name11,511\n{damaged}14,Name14,514\n")).assert_code(3);
        assert_eq!(fixture.enabled(), ["11", "12", "13", "14", "15"]);
    }
    let outcome = fixture.load_file("staff.csv", staff(11..15).replace("Name12", "Ng, Jr.")).assert_code(3);
    outcome.assert_json(json!({"rejects": [{"key": "12", "origin": "staff.csv line 3"}]}));
    assert_eq!(fixture.enabled(), ["11", "12", "13", "14"]);
    assert_eq!(fixture.people()["12"].text("LASTNAME"), "Name12");
}

#[test]
fn a_stray_quote_swallows_nobody() {
    let read = |text: &str| Fixture::with("staff.csv", text).inspect("staff.csv").assert_code(3).assert_says("line 2");
    let never_closed = read("id,name,card\n1,\"Bo,5\n2,Ana,6\n3,Ki,7\n").assert_says("cut off");
    assert_eq!(column(&never_closed, "id"), json!(["2", "3"]));
    assert_eq!(column(&read("id,name,card\n1,\"Bo,5\n2,Ana,6\n3,\"Ki\",7\n"), "id"), json!(["2", "3"]));
    let closed_by_another = read("id,name,card\n1,\"Bo,5\n2,Ana,6\n3,Ki\",7\n4,Wu,8\n").assert_says("`multiline`");
    assert_eq!(column(&closed_by_another, "id"), json!(["4"]));
}

#[test]
fn a_cell_may_span_lines_and_later_lines_keep_their_numbers() {
    let fixture = Fixture::with("staff.csv", "id,name,address\r\n1,Bo,\"1 Main St\r\nApt 4, Town, NZ\"\r\n2\r\n");
    assert_eq!(
        column(&fixture.inspect("staff.csv").assert_says("line 4"), "address"),
        json!(["1 Main St\r\nApt 4, Town, NZ"])
    );
}

#[test]
fn a_row_of_totals_is_nobody_and_a_declared_footer_proves_the_end() {
    let with_total = format!("{}Total,,102\n", staff(1..3));
    let fixture = Fixture::for_csv("");
    fixture.load_file("staff.csv", &with_total).assert_code(3).assert_says("`footer`");
    assert_eq!(fixture.enabled(), ["1", "2"]);
    let fixture = Fixture::for_csv("footer: Total");
    fixture.load_file("staff.csv", &with_total).assert_success();
    fixture.load_file("staff.csv", staff(1..2)).assert_code(3).assert_says("cut off");
    assert_eq!(fixture.enabled(), ["1", "2"]);
}

#[test]
fn a_last_cell_without_its_line_end_can_be_declared_cut() {
    let fixture = Fixture::for_csv("require_final_newline: true");
    fixture.load_file("staff.csv", "id,name,card\n1,Bo,50001\n2,Ana,500").assert_code(3).assert_says("cut off");
    assert_eq!(fixture.enabled(), ["1"]);
}

#[test]
fn a_truncated_gzip_is_incomplete_and_a_corrupt_one_loads_nothing() {
    let fixture = Fixture::with("staff.csv", staff(1000..3000));
    let mut packed = fixture.gzip("staff.csv");
    for kept in [packed.len() / 2, packed.len() - 4] {
        fixture.write("staff.csv.gz", &packed[..kept]);
        let outcome = fixture.inspect("staff.csv.gz").assert_code(3).assert_says("gzip data ends early");
        assert!(outcome.json_lines().iter().all(|row| row["card"].as_str().unwrap().len() == 5));
    }
    let checksum = packed.len() - 6;
    packed[checksum] ^= 1;
    fixture.write("staff.csv.gz", packed);
    fixture.inspect("staff.csv.gz").assert_code(1).assert_says("damaged gzip");
}

#[test]
fn a_file_that_grows_while_it_is_read_is_incomplete() {
    let fixture = Fixture::with("staff.csv", staff(1..40_000));
    rosterflow_test_support::run(fixture.program("mkfifo").arg("levels.csv")).assert_success();
    let lookup =
        "transforms: [{ lookup: { source: { type: csv, path: levels.csv }, on: { card: card }, missing: keep } }]";
    fixture.write("p.yaml", format!("name: hq\nkey: id\nsource: {{ type: csv, path: staff.csv }}\n{lookup}\nsinks: {{ out: {{ type: file, path: out.csv }} }}"));
    let running = Background::spawn(&mut fixture.command(&["run", "p.yaml"]));
    // The lookup opens its pipe after the feed's header has been read, and waits there.
    let mut pipe = std::fs::File::options().write(true).open(fixture.path("levels.csv")).unwrap();
    std::fs::File::options()
        .append(true)
        .open(fixture.path("staff.csv"))
        .unwrap()
        .write_all(b"40000,Late,1\n")
        .unwrap();
    std::fs::rename(fixture.write("plain.csv", "card,level\n1,16\n"), fixture.path("levels.csv")).unwrap();
    pipe.write_all(b"card,level\n1,16\n").unwrap();
    drop(pipe);
    running.wait().assert_says("changed while it was being read");
}

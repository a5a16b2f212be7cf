//! Each file in `tests/samples` gives its right result.

use rosterflow_test_support::assert_includes;
use serde_json::json;

use super::fixture::{Fixture, rows, sample};

#[test]
fn ldifde_exports_give_the_same_three_people_in_either_encoding() {
    let [ansi, unicode] =
        ["ldifde.ldf", "ldifde-unicode.ldf"].map(|name| Fixture::with(name, sample(name)).inspect(name));
    assert_eq!(rows(&ansi), rows(&unicode.assert_success().assert_stderr("UTF-16")));
    let expected = json!([
        {"employeeID": "00417", "givenName": "Zoë", "sn": "Müller", "disabled": false, "accountExpires": null,
         "objectGUID": "0f8e2a41-7b3c-4d95-a1e6-52c9d07b3f18", "groups": ["Doors HQ", "Lab, Level 2"],
         "whenCreated": "2021-03-01T08:30:00Z"},
        {"employeeID": "00418", "disabled": true, "accountExpires": null, "telephoneNumber": null},
        {"employeeID": "00419", "disabled": false, "accountExpires": "2031-06-30T12:00:00Z", "telephoneNumber": "+64 9 555 0100"},
    ]);
    assert_includes(&rows(&ansi.assert_success()), &expected);
}

#[test]
fn a_cut_off_ldapsearch_makes_no_leavers_and_names_the_size_limit() {
    let fixture = Fixture::loading("key: uid\nsource: { type: ldif, path: people.ldif }", "last_name: sn");
    fixture
        .load_file("people.ldif", "dn: uid=bng\nuid: bng\nsn: Ng\n\ndn: uid=ana\nuid: ana\nsn: Reyes\n")
        .assert_success();
    let outcome = fixture.load_file("people.ldif", sample("ldapsearch-cut-off.ldif"));
    outcome.assert_code(3).assert_json(json!({"read": 1, "rejected": 0})).assert_says("size limit");
    assert_eq!(fixture.enabled(), ["ana", "bng"]);
}

#[test]
fn german_excel_csv_loads_with_its_dates() {
    let top = "key: personalnr\nsource: { type: csv, path: staff.csv, columns: {
        eintritt: { type: date, format: '%d.%m.%Y' }, austritt: { type: date, format: '%d.%m.%Y' } } }";
    let fixture =
        Fixture::loading(top, "first_name: vorname, last_name: nachname, start_date: eintritt, expiry_date: austritt");
    fixture.load_file("staff.csv", sample("excel-german.csv")).assert_success().assert_json(json!({"read": 2}));
    let people = fixture.people();
    assert_eq!([people["00417"].text("FIRSTNAME"), people["00417"].text("LASTNAME")], ["Zoë", "Müller"]);
    assert_eq!(people["00418"].text("LASTNAME"), "Ng; Jr.");
    assert_eq!(people["00418"].time("STARTDATE").unwrap(), "2022-04-02T00:00:00");
    assert_eq!([fixture.expiry("00417"), fixture.expiry("00418")], [None, Some("2031-06-30T23:59:00".into())]);
    fixture
        .inspect("staff.csv")
        .assert_stderr("encoding Windows-1252, delimiter \";\", CRLF line ends, header on line 3");
}

#[test]
fn a_csv_cut_in_mid_row_rejects_that_row_and_makes_no_leavers() {
    let fixture = Fixture::loading("key: employee_id\nsource: { type: csv, path: staff.csv }", "last_name: last_name");
    fixture.load_file("staff.csv", "employee_id,last_name\n1003,Lo\n1004,Wu\n").assert_success();
    let outcome = fixture.load_file("staff.csv", sample("cut-mid-row.csv")).assert_code(3).assert_says("cut off");
    outcome.assert_json(json!({"read": 3, "rejects": [{"origin": "staff.csv line 4"}]}));
    assert_eq!(fixture.enabled(), ["1001", "1002", "1003", "1004"]);
    assert_eq!(fixture.people()["1003"].text("LASTNAME"), "Lo");
}

#[test]
fn parquet_from_pandas_and_spark_gives_whole_keys_and_an_open_end() {
    let fields = "last_name: department, expiry_date: contract_end, cards: [{ facility: 1, number: card }], access_levels: [{ level: level }]";
    let fixture = Fixture::loading("key: employee_id\nsource: { type: parquet, path: staff.parquet }", fields);
    let outcome =
        fixture.load_file("staff.parquet", sample("pandas-spark.parquet")).assert_code(3).assert_says("whole number");
    outcome.assert_json(json!({"read": 3, "rejects": [{"origin": "staff.parquet row 3"}]}));
    let people = fixture.people();
    assert_eq!((people["1001"].cards(), people["1001"].access_levels()), (vec!["1:50001".to_owned()], vec![16]));
    assert_eq!((fixture.expiry("1001"), people["1002"].cards(), people.len()), (None, vec![], 2));
}

#[test]
fn inspect_tells_each_format_by_its_content() {
    let files = [
        ("ldifde-unicode.ldf", "ldif"),
        ("ldapsearch-cut-off.ldif", "ldif"),
        ("excel-german.csv", "csv"),
        ("pandas-spark.parquet", "parquet"),
    ];
    for (name, format) in files {
        Fixture::with("export.dat", sample(name)).inspect("export.dat").assert_stderr(&format!("as {format}"));
    }
    Fixture::with("wrong.csv", "{\"id\": 1}\n").inspect("wrong.csv").assert_stderr("as jsonl");
}

//! The same people give the same controller, whichever way they arrive.

use rosterflow_test_support::Slapd;
use serde_json::json;

use super::fixture::Fixture;
use super::ldap;

const PEOPLE: u32 = 2500;
const COLUMNS: [&str; 6] = ["employeeNumber", "givenName", "sn", "roomNumber", "departmentNumber", "employeeType"];
const FIELDS: &str = "first_name: givenName, last_name: sn, disabled: employeeType <> 'Active', \
                      cards: [{ facility: 1, number: roomNumber }], access_levels: [{ level: departmentNumber }]";

fn person(n: u32) -> [String; 6] {
    let first = ["Zoë", "Bo", "Łukasz", "王", "𠮷田", "Māui", "Ana"][n as usize % 7];
    let last = format!("{} {n}", ["Müller", "Ng, Jr.", "O'Neil", "\"Ki\" Lo", "Nguyễn"][n as usize % 5]);
    let card = if n.is_multiple_of(11) { String::new() } else { (50_000 + n).to_string() };
    let status = if n.is_multiple_of(13) { "Left" } else { "Active" };
    [format!("{n:05}"), first.into(), last, card, (14 + n % 3).to_string(), status.into()]
}

fn write_files(fixture: &Fixture) {
    let quoted =
        |cells: &[String]| cells.iter().map(|cell| format!("\"{}\"", cell.replace('"', "\"\""))).collect::<Vec<_>>();
    let lines = (1..=PEOPLE).map(|n| quoted(&person(n)).join(";") + "\r\n");
    fixture.write("staff.csv", format!("\u{feff}{}\r\n{}", COLUMNS.join(";"), lines.collect::<String>()));
    let mut book = rust_xlsxwriter::Workbook::new();
    let sheet = book.add_worksheet().write_row(0, 0, COLUMNS).unwrap();
    for (n, (column, cell)) in (1..=PEOPLE).flat_map(|n| (0..).zip(person(n)).map(move |cell| (n, cell))) {
        match cell.parse::<f64>() {
            Ok(number) if column > 0 => sheet.write(n, column, number),
            _ => sheet.write(n, column, cell),
        }
        .unwrap();
    }
    book.save(fixture.path("staff.xlsx")).unwrap();
    fixture.python(
        "import pyarrow.csv as c
types = c.ConvertOptions(column_types={'employeeNumber': pa.string(), 'roomNumber': pa.float64()})
table = c.read_csv('staff.csv', parse_options=c.ParseOptions(delimiter=';'), convert_options=types)
pq.write_table(table, 'staff.parquet', row_group_size=1000)",
    );
}

fn entry(n: u32) -> String {
    let given = COLUMNS.into_iter().zip(person(n)).filter(|(_, value)| !value.is_empty());
    let attributes: String = given.map(|(name, value)| format!("{name}: {value}\n")).collect();
    format!("dn: cn=p{n},ou=people,dc=example,dc=org\nobjectClass: inetOrgPerson\ncn: p{n}\n{attributes}\n")
}

#[test]
fn slapd_slapcat_csv_xlsx_and_parquet_give_identical_controllers() {
    let server = Slapd::start(&(1..=PEOPLE).map(entry).collect::<String>(), "unlimited");
    let files = Fixture::with("staff.ldif", server.slapcat());
    write_files(&files);
    let controller = |source: &str| {
        let fixture = Fixture::loading(&format!("key: employeeNumber\nsource: {{ {source} }}"), FIELDS);
        fixture.load().assert_success().assert_json(json!({"read": PEOPLE, "sinks": {"doors": {"created": PEOPLE}}}));
        fixture
    };
    let live = controller(&ldap::source(&format!("ldap://127.0.0.1:{}", server.port), ""));
    let third = &live.people()["00003"];
    assert_eq!(
        (third.text("FIRSTNAME"), third.text("LASTNAME"), third.cards()),
        ("王", "\"Ki\" Lo 3", vec!["1:50003".into()])
    );
    for format in ["ldif", "csv", "xlsx", "parquet"] {
        let fixture =
            controller(&format!("type: {format}, path: '{}'", files.path(format!("staff.{format}")).display()));
        assert!(
            fixture.controller.raw_users() == live.controller.raw_users(),
            "{format} differs from the live directory"
        );
    }
}

//! Excel workbooks.

use rust_xlsxwriter::{ExcelDateTime, Format, Formula, Workbook, Worksheet};
use serde_json::json;

use super::fixture::{Fixture, column, rows};

fn fixture(sheets: Vec<Worksheet>) -> Fixture {
    let mut book = Workbook::new();
    sheets.into_iter().for_each(|sheet| book.push_worksheet(sheet));
    Fixture::with("staff.xlsx", book.save_to_buffer().unwrap())
}

fn sheet(name: &str, rows: &[&[&str]]) -> Worksheet {
    let mut sheet = Worksheet::new();
    sheet.set_name(name).unwrap().write_row_matrix(0, 0, rows.iter().map(|row| row.iter().copied())).unwrap();
    sheet
}

#[test]
fn cells_read_as_excel_shows_them() {
    let mut staff = sheet("Staff", &[&["Staff list"], &[], &["id", "card", "hired", "active", "site"]]);
    let date = Format::new().set_num_format("dd/mm/yyyy");
    staff.write_with_format(3, 0, 417, &Format::new().set_num_format("00000")).unwrap().write(3, 1, 50001.0).unwrap();
    staff
        .write_with_format(3, 2, ExcelDateTime::from_ymd(2022, 4, 2).unwrap(), &date)
        .unwrap()
        .write(3, 3, true)
        .unwrap();
    staff.write(4, 0, " 00418 ").unwrap().write(4, 1, Formula::new("B4+1").set_result("50002")).unwrap();
    staff.write(4, 2, "13/03/2021").unwrap().merge_range(3, 4, 4, 4, "HQ", &Format::new()).unwrap();
    let source = "type: xlsx, path: staff.xlsx, columns: { hired: { type: date, format: '%d/%m/%Y' } }";
    let expected = json!([
        {"id": "00417", "card": "50001", "hired": "2022-04-02", "active": "true", "site": "HQ"},
        {"id": "00418", "card": "50002", "hired": "2021-03-13", "active": null, "site": "HQ"},
    ]);
    assert_eq!(rows(&fixture(vec![staff]).preview("id", source).assert_success()), expected);
}

#[test]
fn a_cell_whose_value_is_lost_rejects_its_row() {
    let mut staff = sheet("Staff", &[&["id", "card"], &["1"], &["2"], &["3"], &["4", "7"]]);
    staff
        .write(1, 1, Formula::new("NA()").set_result("#N/A"))
        .unwrap()
        .write(2, 1, 1_234_567_890_123_456_789.0)
        .unwrap();
    staff.write(3, 1, Formula::new("1+1")).unwrap();
    let fixture = fixture(vec![staff]);
    // This is how openpyxl leaves a formula.
    fixture.python(
        "import zipfile
with zipfile.ZipFile('staff.xlsx') as book: parts = {name: book.read(name) for name in book.namelist()}
with zipfile.ZipFile('staff.xlsx', 'w') as book:
    for name, part in parts.items(): book.writestr(name, part.replace(b'<v>0</v></c></row>', b'<v></v></c></row>'))",
    );
    let outcome = fixture.inspect("staff.xlsx").assert_code(3).assert_says("#N/A").assert_says("15 digits");
    assert_eq!(column(&outcome.assert_says("row 4").assert_says("never saved"), "id"), json!(["4"]));
}

#[test]
fn the_sheet_is_the_one_with_the_key_and_doubt_asks_for_a_choice() {
    let people = |name, id| sheet(name, &[&["id", "name"], &[id, "Bo"]]);
    let notes = || sheet("Notes", &[&["Exported by", "HR"], &["Pages", "one"]]);
    let ids = |fixture: &Fixture, option| {
        column(&fixture.preview("id", &format!("type: xlsx, path: staff.xlsx, {option}")), "id")
    };
    assert_eq!(ids(&fixture(vec![notes(), people("Staff", "1")]), ""), json!(["1"]));
    let two = fixture(vec![people("Leavers", "1"), people("Staff", "2")]);
    two.preview("id", "type: xlsx, path: staff.xlsx").assert_code(1).assert_says("\"Leavers\", \"Staff\"");
    assert_eq!([ids(&two, "sheet: staff"), ids(&two, "sheet: 1")], [json!(["2"]), json!(["1"])]);
    two.preview("id", "type: xlsx, path: staff.xlsx, sheet: Staf").assert_says("did you mean `Staff`");
}

#[test]
fn a_cut_or_old_workbook_is_refused_with_the_remedy() {
    let fixture = fixture(vec![sheet("Staff", &[&["id"], &["1"]])]);
    let whole = fixture.read_bytes("staff.xlsx");
    fixture.write("staff.xlsx", &whole[..whole.len() - 40]);
    fixture.inspect("staff.xlsx").assert_code(1).assert_says("cut off");
    fixture.write("staff.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1");
    fixture.inspect("staff.xls").assert_code(1).assert_says("save it as .xlsx");
}

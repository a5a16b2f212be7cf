//! Past a limit comes a clear refusal.

use serde_json::json;

use super::fixture::{Fixture, column};

const MIB: usize = 1 << 20;

#[test]
fn a_line_past_the_limit_stops_the_read() {
    let endless = "x".repeat(17 * MIB);
    for (name, start) in
        [("a.csv", "id,name\n1,Bo\n2,"), ("a.jsonl", "{\"id\":1}\n{\"id\":\""), ("a.ldif", "dn: uid=a\nsn: ")]
    {
        Fixture::with(name, format!("{start}{endless}")).inspect(name).assert_code(1).assert_says("limit of 16 MiB");
    }
}

#[test]
fn a_value_past_the_limit_costs_its_row() {
    let large = "x".repeat(MIB + 1);
    let files = [
        ("a.csv", format!("id,note\n1,{large}\n2,y\n")),
        ("a.jsonl", format!("{{\"id\":\"1\",\"note\":\"{large}\"}}\n{{\"id\":\"2\"}}\n")),
        ("a.ldif", format!("dn: id=1\nid: 1\nnote: {large}\n\ndn: id=2\nid: 2\n")),
    ];
    for (name, text) in files {
        let outcome = Fixture::with(name, text).inspect(name).assert_code(3).assert_says("limit of 1 MiB");
        assert_eq!(column(&outcome, "id"), json!(["2"]));
    }
}

#[test]
fn too_many_columns_and_too_large_an_entry_are_refused() {
    Fixture::with("a.csv", "a,".repeat(20_000)).inspect("a.csv").assert_code(1).assert_says("limit of 16384");
    let entry = format!("dn: cn=a\n{}", format!("a: {}\n", "x".repeat(MIB)).repeat(65));
    Fixture::with("a.ldif", entry).inspect("a.ldif").assert_code(1).assert_says("limit of 64 MiB");
}

#[test]
fn deep_nesting_is_refused() {
    for depth in [40, 100_000] {
        let text = format!("{{\"id\":1,\"a\":{}{}}}\n{{\"id\":2}}\n", "[".repeat(depth), "]".repeat(depth));
        Fixture::with("a.jsonl", text).inspect("a.jsonl").assert_code(3).assert_says("limit of 32 levels");
    }
    let fixture = Fixture::new();
    fixture.python(
        "value = 1\nfor _ in range(40): value = [value]\npq.write_table(pa.table({'a': [value]}), 'a.parquet')",
    );
    fixture.inspect("a.parquet").assert_code(1).assert_says("limit of 32 levels");
}

#[test]
fn a_small_file_that_expands_hugely_is_refused() {
    let fixture = Fixture::new();
    fixture.python(
        "import gzip, zipfile
line = b'#' + b'x' * 2**20 + b'\\n'
open('a.ldif.gz', 'wb').write(gzip.compress(line) * 65)
with zipfile.ZipFile('a.xlsx', 'w', zipfile.ZIP_DEFLATED, compresslevel=1) as book, book.open('xl/workbook.xml', 'w') as part:
    for _ in range(65): part.write(line)
pq.write_table(pa.table({'a': pa.chunked_array([pa.array([line])] * 65)}), 'a.parquet', compression='zstd', use_dictionary=False)",
    );
    for name in ["a.ldif.gz", "a.xlsx", "a.parquet"] {
        fixture.inspect(name).assert_code(1).assert_says("limit on decompressed size");
    }
}

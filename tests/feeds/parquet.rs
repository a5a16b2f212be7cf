//! Parquet files that pyarrow wrote.

use serde_json::json;

use super::fixture::{Fixture, column, rows, sample};

#[test]
fn every_codec_reads() {
    let fixture = Fixture::new();
    fixture.python(
        "for n, codec in enumerate(['none', 'snappy', 'gzip', 'brotli', 'lz4', 'zstd']):
            pq.write_table(pa.table({'id': [n]}), f'{n}.parquet', compression=codec)",
    );
    assert_eq!(column(&fixture.inspect("*.parquet").assert_success(), "id"), json!([0, 1, 2, 3, 4, 5]));
}

#[test]
fn an_int96_in_the_year_9999_does_not_wrap_into_the_past() {
    let source = |int96| {
        format!("key: id\ntimezone: Pacific/Auckland\nsource: {{ type: parquet, path: a.parquet, int96: {int96} }}")
    };
    let fixture = Fixture::loading(&source("local"), "last_name: id, expiry_date: ends");
    fixture.python(
        "ends = pa.array([dt.datetime(9999, 12, 31, 23, 59, 59), dt.datetime(2031, 6, 30, 6)], pa.timestamp('us'))
table = pa.table({'nested': [[end] for end in ends.to_pylist()], 'id': [1, 2], 'ends': ends})
pq.write_table(table, 'a.parquet', use_deprecated_int96_timestamps=True, store_schema=False)",
    );
    assert_eq!(fixture.inspect("a.parquet").json_lines()[0]["nested"], json!(["9999-12-31T23:59:59"]));
    for (int96, end) in [("local", "2031-06-30T06:00:00"), ("utc", "2031-06-30T18:00:00")] {
        fixture.configure(&source(int96), "last_name: id, expiry_date: ends");
        fixture.load().assert_success();
        assert_eq!([fixture.expiry("1"), fixture.expiry("2")], [None, Some(end.into())]);
    }
}

#[test]
fn a_float_key_counts_only_while_it_is_whole_and_exact() {
    for (kind, limit) in [("float64", 1u64 << 53), ("float32", 1 << 24)] {
        let fixture = Fixture::loading("key: id\nsource: { type: parquet, path: a.parquet }", "last_name: name");
        let ids = format!("pa.array([1001.0, {}.0, {limit}.0, 1.5, float('nan')], pa.{kind}())", limit - 1);
        fixture.python(&format!("pq.write_table(pa.table({{'id': {ids}, 'name': list('abcde')}}), 'a.parquet')"));
        fixture.load().assert_code(3).assert_json(json!({"rejected": 3}));
        assert_eq!(fixture.enabled(), ["1001".to_owned(), (limit - 1).to_string()]);
    }
}

#[test]
fn dictionaries_of_any_key_width_resolve_across_row_groups() {
    let fixture = Fixture::new();
    fixture.python(
        "def chunk(key, names): return pa.DictionaryArray.from_arrays(pa.array([1, None, 0], key), names)
keys = [pa.int8(), pa.uint8(), pa.int16(), pa.int32(), pa.uint32(), pa.int64()]
columns = {str(key): pa.chunked_array([chunk(key, ['a', 'b']), chunk(key, ['c', 'd'])]) for key in keys}
pq.write_table(pa.table(columns), 'a.parquet', row_group_size=3)",
    );
    let outcome = fixture.inspect("a.parquet").assert_success();
    for name in ["int8", "uint8", "int16", "int32", "uint32", "int64"] {
        assert_eq!(column(&outcome, name), json!(["b", null, "a", "d", null, "c"]), "{name}");
    }
}

#[test]
fn decimals_keep_every_digit_in_all_four_physical_forms() {
    use parquet::data_type::{ByteArray, ByteArrayType};
    let fixture = Fixture::new();
    fixture.python(
        "def decimals(text, digits): return pa.array([decimal.Decimal(text)], pa.decimal128(digits, 2))
table = pa.table({'int32': decimals('-12.34', 9), 'int64': decimals('9007199254740993.01', 18),
                  'fixed': decimals('12345678901234567890123.45', 30)})
pq.write_table(table, 'a.parquet', store_decimal_as_integer=True)",
    );
    let expected = json!([{"int32": -12.34, "int64": "9007199254740993.01", "fixed": "12345678901234567890123.45"}]);
    assert_eq!(rows(&fixture.inspect("a.parquet")), expected);

    let schema = parquet::schema::parser::parse_message_type("message m { required binary bytes (DECIMAL(20, 2)); }");
    let file = std::fs::File::create(fixture.path("b.parquet")).unwrap();
    let mut writer =
        parquet::file::writer::SerializedFileWriter::new(file, schema.unwrap().into(), Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut values = group.next_column().unwrap().unwrap();
    values.typed::<ByteArrayType>().write_batch(&[ByteArray::from(vec![0xfb, 0x2e])], None, None).unwrap();
    values.close().unwrap();
    group.close().unwrap();
    writer.close().unwrap();
    assert_eq!(rows(&fixture.inspect("b.parquet")), json!([{"bytes": -12.34}]));
}

#[test]
fn a_hive_folder_gives_its_partitions_whatever_the_order_of_columns() {
    let fixture = Fixture::with("staff/_SUCCESS", "");
    fixture.python(
        "for site, table in [('HQ%2F2', {'id': [1], 'cards': [[7]], 'job': [{'level': 16}]}),
                     ('__HIVE_DEFAULT_PARTITION__', {'job': [{'level': 14}], 'cards': [[]], 'ID': [2.0]})]:
            os.makedirs(f'staff/site={site}')
            pq.write_table(pa.table(table), f'staff/site={site}/000000_0')",
    );
    let expected = json!([
        {"id": 1, "cards": [7], "job": {"level": 16}, "site": "HQ/2"},
        {"id": 2, "cards": [], "job": {"level": 14}, "site": null},
    ]);
    for path in ["staff", "'staff/*/*'"] {
        assert_eq!(rows(&fixture.preview("id", &format!("type: parquet, path: {path}")).assert_success()), expected);
    }
    fixture.write("staff/_temporary/0/part", "");
    fixture.preview("id", "type: parquet, path: staff").assert_code(3).assert_says("has not finished");
}

#[test]
fn a_used_column_that_one_file_lacks_stops_the_run() {
    let fixture = Fixture::new();
    fixture.python("pq.write_table(pa.table({'id': [1], 'ends': ['x']}), 'a.parquet'); pq.write_table(pa.table({'id': [2]}), 'b.parquet')");
    fixture
        .preview("id", "type: parquet, path: '*.parquet'")
        .assert_code(1)
        .assert_says("b.parquet has no column `ends`");
    let allowed =
        fixture.preview("id", "type: parquet, path: '*.parquet', allow_missing_columns: true").assert_success();
    assert_eq!(column(&allowed, "ends"), json!(["x", null]));
}

#[test]
fn only_the_columns_in_use_are_read_and_their_checksums_are_checked() {
    let top = "key: id\nsource: { type: parquet, path: a.parquet }";
    let fixture = Fixture::loading(top, "last_name: id");
    fixture.python(
        "pq.write_table(pa.table({'id': [1], 'note': ['intact']}), 'a.parquet', compression='none', write_page_checksum=True)
data = open('a.parquet', 'rb').read(); open('a.parquet', 'wb').write(data.replace(b'intact', b'broken'))",
    );
    fixture.load().assert_success();
    fixture.configure(top, "last_name: note");
    fixture.load().assert_code(1).assert_says("damaged");
}

#[test]
fn a_cut_or_corrupt_file_is_an_error_and_never_a_crash() {
    let whole = sample("pandas-spark.parquet");
    let fixture = Fixture::with("a.parquet", &whole[..900]);
    fixture.inspect("a.parquet").assert_code(1).assert_says("cut off");
    for at in (5..whole.len()).step_by(23) {
        let mut corrupt = whole.clone();
        corrupt[at] ^= 0xff;
        fixture.write("a.parquet", corrupt);
        let outcome = fixture.inspect("a.parquet").assert_never_says("panicked");
        assert!(matches!(outcome.code, Some(0 | 1 | 3)), "byte {at}: {outcome}");
    }
}

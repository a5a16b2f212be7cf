//! The columnar encoder against the plain one, with every set of instructions that this processor has.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, Int64Array, ListArray, RecordBatch, StringArray, StructArray, TimestampSecondArray,
};
use arrow::buffer::OffsetBuffer;
use jiff::civil::{DateTime, datetime};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rosterflow_core::stream::{Batch, Keyed, Keys, Origins};
use rosterflow_core::{Field, FieldType, Fields, Role, Value};

use super::*;
use crate::fields::{self, FIELDS};
use crate::mark::MarkField;
use crate::table::User;

const EPOCH: DateTime = datetime(1970, 1, 1, 0, 0, 0, 0);

fn time(seconds: i64) -> DateTime {
    EPOCH.checked_add(std::time::Duration::from_secs(seconds as u64)).unwrap()
}

/// The mapped column that holds these values. An entry's parts are mapped if the first entry of `like` has them.
fn column(field: &Field, values: &[&Value], like: &[&Value]) -> ArrayRef {
    let cells = values.iter();
    match field.kind {
        FieldType::Reference if like.iter().any(|value| value.as_text().is_some()) => {
            Arc::new(cells.map(|value| value.as_text()).collect::<StringArray>())
        }
        FieldType::Text => Arc::new(cells.map(|value| value.as_text()).collect::<StringArray>()),
        FieldType::Boolean => Arc::new(cells.map(|value| value.as_boolean()).collect::<BooleanArray>()),
        FieldType::Start | FieldType::End => {
            let seconds = cells.map(|value| value.as_time().map(|time| time.duration_since(EPOCH).as_secs()));
            Arc::new(seconds.collect::<TimestampSecondArray>())
        }
        FieldType::Entries(parts) => {
            let entries = |lists: &[&Value]| -> Vec<Fields> {
                lists.iter().flat_map(|list| list.items()).map(|entry| entry.as_entry().unwrap().clone()).collect()
            };
            let (entries, like) = (entries(values), entries(like));
            let items: ArrayRef = Arc::new(StructArray::from(records(parts, &entries, &like)));
            let item = Arc::new(arrow::datatypes::Field::new_list_field(items.data_type().clone(), true));
            let offsets = OffsetBuffer::from_lengths(cells.clone().map(|value| value.items().len()));
            Arc::new(ListArray::new(item, offsets, items, Some(cells.map(|value| **value != Value::Null).collect())))
        }
        _ => Arc::new(cells.map(|value| value.as_integer()).collect::<Int64Array>()),
    }
}

fn records(declared: &[Field], rows: &[Fields], like: &[Fields]) -> RecordBatch {
    fn cells<'a>(rows: &'a [Fields], name: &str) -> Vec<&'a Value> {
        rows.iter().map(|row| row.get(name).unwrap_or(&Value::Null)).collect()
    }
    let mapped = declared.iter().filter(|field| field.required || like.iter().any(|row| row.contains_key(field.name)));
    let columns =
        mapped.map(|field| (field.name, column(field, &cells(rows, field.name), &cells(like, field.name)), true));
    RecordBatch::try_from_iter_with_nullable(columns).unwrap()
}

/// A batch of `rows` with the columns that `like` has.
pub(crate) fn keyed(keys: Keys, rows: &[Fields], like: &[Fields]) -> Keyed {
    Keyed { keys, rows: Batch::new(records(FIELDS, rows, like), Origins::Rows { file: "feed".into(), first: 1 }) }
}

fn any_text() -> impl Strategy<Value = String> {
    let character = prop_oneof![
        6 => prop::char::range(' ', '~'),
        2 => prop::sample::select(vec!['ë', 'Ł', 'ễ', '王', '𠮷', '\u{7ff}', '\u{800}', '\u{ffff}', '\u{10ffff}']),
        1 => any::<char>(),
    ];
    prop_oneof!["[ -~]{0,40}", prop::collection::vec(character, 0..20).prop_map(String::from_iter), "[a𠮷]{8,20}",]
}

fn any_value(field: &Field) -> BoxedStrategy<Value> {
    let number = prop_oneof![0..300i64, (0..32u32, any::<u32>()).prop_map(|(shift, bits)| i64::from(bits >> shift))];
    let value = match field.kind {
        FieldType::Text => any_text().prop_map(Value::Text).boxed(),
        FieldType::Boolean => any::<bool>().prop_map(Value::Boolean).boxed(),
        FieldType::Start | FieldType::End => CENTURY.prop_map(|seconds| Value::Time(time(seconds))).boxed(),
        FieldType::Entries(parts) => {
            prop::collection::vec(any_fields(parts).prop_map(Value::Entry), 0..4).prop_map(Value::List).boxed()
        }
        _ => number.prop_map(Value::Integer).boxed(),
    };
    prop_oneof![5 => value, 1 => Just(Value::Null)].boxed()
}

fn any_fields(declared: &'static [Field]) -> impl Strategy<Value = Fields> {
    let values: Vec<_> = declared.iter().map(any_value).collect();
    values.prop_map(|values| declared.iter().map(|field| field.name.into()).zip(values).collect())
}

/// Leaves out the fields and the optional parts that `unmapped` picks by name.
fn unmap(declared: &[Field], row: &mut Fields, unmapped: &dyn Fn(&str) -> bool) {
    for field in declared {
        if !field.required && unmapped(field.name) {
            row.remove(field.name);
        } else if let Some(Value::List(entries)) = row.get_mut(field.name) {
            for entry in entries {
                let Value::Entry(parts) = entry else { unreachable!() };
                unmap(field.parts(), parts, unmapped);
            }
        }
    }
}

fn plain_user(row: &Fields, key: &str, marker: &Marker) -> User {
    let mut row = row.clone();
    for field in FIELDS {
        if let Some(Value::List(entries)) = row.get_mut(field.name) {
            let main = field.parts().iter().find(|part| part.role == Role::Main).unwrap();
            entries.retain(|entry| !entry.as_entry().unwrap()[main.name].is_blank());
        }
    }
    let id = row[fields::RECORD_ID].as_integer().unwrap() as u32;
    User::new(id, &row, marker.field().tag(), &marker.mark(key)).unwrap()
}

fn plain_lines(users: &[User], table_size: usize) -> String {
    let tables = users.chunk_by(|a, b| a.id() + 1 == b.id()).flat_map(|run| run.chunks(table_size));
    tables
        .map(|users| table::encode(users).iter().map(|byte| format!("{byte:02X}")).collect::<String>() + "\n")
        .collect()
}

fn columnar_lines(selections: &[Selection], marker: &Marker, table_size: usize, kernels: Kernels) -> Result<String> {
    let (mut encoder, mut lines) = (Encoder::new(marker.clone(), table_size, kernels), Buffer::default());
    selections.iter().try_for_each(|selection| encoder.encode(selection, &mut lines))?;
    encoder.end_table(&mut lines)?;
    Ok(String::from_utf8(lines.to_vec()).unwrap())
}

/// Deals the rows to three batches in turn, and selects them in their order, a few at a time.
fn scattered(rows: &[Fields], keys: &[String], numeric_keys: bool, per_selection: usize) -> Vec<Selection> {
    let batch = |batch: usize| {
        let keys = keys.iter().skip(batch).step_by(3);
        let keys = match numeric_keys {
            true => Keys::Integer(keys.map(|key| key.parse::<i64>().ok()).collect()),
            false => Keys::Text(keys.map(Some).collect()),
        };
        keyed(keys, &rows.iter().skip(batch).step_by(3).cloned().collect::<Vec<_>>(), rows)
    };
    let batches: Arc<[Keyed]> = (0..3).map(batch).collect();
    let order: Vec<RowRef> = (0..rows.len() as u32).map(|index| RowRef { batch: index % 3, row: index / 3 }).collect();
    order.chunks(per_selection).map(|rows| Selection { batches: batches.clone(), rows: rows.to_vec() }).collect()
}

fn marker() -> Marker {
    Marker::new("tür-an-der-straße", MarkField::Custom2).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_kernel_writes_what_the_plain_encoder_does(
        people in prop::collection::vec((any_fields(FIELDS), any_text(), any::<i64>(), 0..64u32, 0..6i64), 1..14),
        unmapped in prop_oneof![Just(0u64), any::<u64>()],
        (numeric_keys, table_size, per_selection) in (any::<bool>(), 1..8usize, 1..20usize),
    ) {
        let marker = marker();
        let is_unmapped = |name: &str| unmapped >> (name.bytes().map(u64::from).sum::<u64>() % 64) & 1 == 1;
        let (mut id, mut rows, mut keys) = (999, Vec::new(), Vec::new());
        for (mut row, text, number, shift, step) in people {
            unmap(FIELDS, &mut row, &|name| name == marker.field().name() || is_unmapped(name));
            id += if step == 0 { 2 } else { 1 };
            row.insert(fields::RECORD_ID.into(), id.into());
            rows.push(row);
            keys.push(if numeric_keys { (number >> shift).to_string() } else { text });
        }
        let users: Vec<User> = rows.iter().zip(&keys).map(|(row, key)| plain_user(row, key, &marker)).collect();
        let (expected, selections) = (plain_lines(&users, table_size), scattered(&rows, &keys, numeric_keys, per_selection));
        for kernels in Kernels::available() {
            prop_assert_eq!(&columnar_lines(&selections, &marker, table_size, kernels).unwrap(), &expected, "{}", kernels.name());
        }
    }

    #[test]
    fn every_kernel_writes_hex_and_stops_at_the_first_byte_that_is_not_ascii(
        start in "[ -~]{0,150}", rest in prop::collection::vec(any::<u8>(), 0..150),
    ) {
        let bytes = [start.as_bytes(), &rest].concat();
        let units: Vec<u8> = bytes.iter().take_while(|byte| byte.is_ascii()).flat_map(|&byte| [byte, 0]).collect();
        for kernels in Kernels::available() {
            let mut out = vec![0xAA; 2 * bytes.len()];
            let ascii = kernels.widen_ascii(&bytes, &mut out);
            prop_assert_eq!(&out[..2 * ascii], &units[..]);
            kernels.hex(&bytes, &mut out);
            prop_assert_eq!(out, bytes.iter().flat_map(|byte| format!("{byte:02X}").into_bytes()).collect::<Vec<_>>());
        }
    }
}

#[test]
fn every_day_of_the_century_has_the_plain_encoders_bytes() {
    let seconds: Vec<i64> = CENTURY.step_by(86_399).chain([times::LATEST, CENTURY.end - 1]).collect();
    for (&seconds, word) in seconds.iter().zip(times::encode(&seconds).unwrap()) {
        assert_eq!(word.to_le_bytes()[..6], table::element::time_value(time(seconds)).unwrap());
    }
    assert_eq!((time(times::EARLIEST), time(times::LATEST)), (crate::rules::EARLIEST, crate::rules::LATEST));
}

#[test]
fn numbers_of_every_length_are_written_in_decimal() {
    let edges = (0..10).flat_map(|power| [10u32.pow(power) - 1, 10u32.pow(power)]);
    let numbers: Vec<u32> = edges.chain((0..10_000).map(|digits| digits * 10_001)).chain([u32::MAX]).collect();
    let texts = texts::Texts::of_numbers(&numbers, Kernels::best());
    for (number, ends) in numbers.iter().zip(texts.offsets.windows(2)) {
        assert_eq!(
            texts.bytes[ends[0]..ends[1]],
            number.to_string().bytes().flat_map(|digit| [digit, 0]).collect::<Vec<_>>()
        );
    }
}

#[test]
fn a_long_run_of_ids_fills_tables_of_350() {
    let rows: Vec<Fields> = (1000..3500).map(|id| Fields::from([(fields::RECORD_ID.into(), id.into())])).collect();
    let keys: Vec<String> = (0..rows.len()).map(|key| key.to_string()).collect();
    let users: Vec<User> = rows.iter().zip(&keys).map(|(row, key)| plain_user(row, key, &marker())).collect();
    let lines =
        columnar_lines(&scattered(&rows, &keys, true, usize::MAX), &marker(), usize::MAX, Kernels::best()).unwrap();
    assert_eq!((lines.lines().count(), lines), (8, plain_lines(&users, 350)));
}

#[test]
fn a_value_that_escaped_the_checks_stops_the_encoder_instead_of_wrapping_round() {
    for (name, value) in [("reporting_id", Value::Integer(1 << 32)), ("expiry_date", Value::Time(time(CENTURY.end)))] {
        let rows = [Fields::from([(fields::RECORD_ID.into(), 1000.into()), (name.into(), value)])];
        let error =
            columnar_lines(&scattered(&rows, &["1".into()], true, 1), &marker(), 350, Kernels::best()).unwrap_err();
        assert!(error.message().contains(name), "{error}");
    }
}

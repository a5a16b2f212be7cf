//! Numbers, booleans, text, keys and Arrow's many types.

use arrow::array::*;
use arrow::datatypes::*;
use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::*;
use crate::convert::*;

fn keys(array: impl Array + 'static) -> Vec<Option<String>> {
    let array = normalize(&(Arc::new(array) as ArrayRef)).unwrap();
    let (keys, failures) = to_keys(&array);
    let keys: Vec<_> = (0..array.len()).map(|row| keys.get(row).map(String::from)).collect();
    let missing: Vec<usize> = (0..keys.len()).filter(|&row| keys[row].is_none()).collect();
    assert_eq!(failures.iter().map(|failure| failure.0).collect::<Vec<_>>(), missing);
    keys
}

#[test]
fn integers_are_whole_and_never_guessed() {
    check(
        to_integer,
        &[
            ("00417", "417"),
            (" -5\u{a0}", "-5"),
            ("16.0", "16"),
            ("16,00", "16"),
            ("1,234,567", "1234567"),
            (" ", "null"),
            ("9223372036854775807", "9223372036854775807"),
            ("9223372036854775808", "!too large"),
            ("1.5", "!whole"),
            ("1.000", "!thousands"),
            ("1,000", "!thousands"),
            ("1.23457E+11", "!scientific"),
            ("5.0001E+04", "50001"),
            ("5E+04", "!scientific"),
            ("12a", "!not a number"),
            ("-", "!not a number"),
            ("1 2", "!not a number"),
            ("1.2.3", "!not a number"),
        ],
    );
}

#[test]
fn decimals_keep_every_digit() {
    check(
        to_decimal,
        &[
            ("0.125", "0.125"),
            ("12,5", "12.5"),
            ("1.234,56", "1234.56"),
            ("1,234.56", "1234.56"),
            ("1234.567", "1234.567"),
            ("-.5", "-0.5"),
            ("1.234", "!thousands"),
            ("1,234", "!thousands"),
            ("0.1234567890123456789", "!18 decimal"),
            ("99999999999999999999.5", "99999999999999999999.5"),
            ("100000000000000000000", "!too large"),
        ],
    );
}

#[test]
fn booleans_take_the_usual_spellings_only() {
    check(
        to_boolean,
        &[
            ("Yes", "true"),
            (" tRUE ", "true"),
            ("WAHR", "true"),
            ("ИСТИНА", "true"),
            ("on", "true"),
            ("n", "false"),
            ("FAUX", "false"),
            ("0", "false"),
            ("", "null"),
            ("Active", "!neither"),
            ("2", "!neither"),
        ],
    );
}

#[test]
fn one_person_has_one_key_in_every_format() {
    let expected = [Some("1001".to_owned())];
    assert_eq!(keys(StringArray::from(vec![" 1001 "])), expected);
    assert_eq!(keys(StringViewArray::from(vec!["1001.0"])), expected);
    assert_eq!(keys(UInt16Array::from(vec![1001])), expected);
    assert_eq!(keys(UInt64Array::from(vec![1001])), expected);
    assert_eq!(keys(Float32Array::from(vec![1001.0])), expected);
    assert_eq!(keys(Decimal128Array::from(vec![100_100]).with_precision_and_scale(9, 2).unwrap()), expected);
    assert_eq!(keys(StringArray::from(vec!["00417"])), [Some("00417".to_owned())]);
    assert_eq!(keys(UInt64Array::from(vec![u64::MAX])), [Some(u64::MAX.to_string())]);
}

#[test]
fn a_key_that_may_have_lost_digits_is_refused() {
    assert_eq!(keys(Float32Array::from(vec![16_777_215.0, 16_777_216.0])), [Some("16777215".to_owned()), None]);
    assert_eq!(keys(Float64Array::from(vec![2_f64.powi(53), 1.5, f64::NAN, f64::INFINITY])), [None, None, None, None]);
    assert_eq!(keys(StringArray::from(vec![Some("1.23457E+11"), Some(" "), Some(""), None])), [None, None, None, None]);
}

#[test]
fn numbers_as_text_have_no_needless_fraction() {
    let floats: ArrayRef = Arc::new(Float64Array::from(vec![50001.0, 0.5, -0.0]));
    assert_eq!(shown(to_text(&floats)), ["50001", "0.5", "0"]);
    let decimals = Decimal128Array::from(vec![10_000, -5, 0]).with_precision_and_scale(9, 2).unwrap();
    assert_eq!(shown(to_text(&(Arc::new(decimals) as ArrayRef))), ["100", "-0.05", "0"]);
}

#[test]
fn every_arrow_type_keeps_its_values() {
    let mut map = MapBuilder::new(None, LargeStringBuilder::new(), Int8Builder::new());
    map.keys().append_value("a");
    map.values().append_value(1);
    map.append(true).unwrap();
    let entry = map.finish();
    let names: Vec<_> = entry.entries().column_names().into_iter().map(String::from).collect();
    let cases: Vec<(ArrayRef, String)> = vec![
        (Arc::new(DictionaryArray::<UInt8Type>::from_iter(["x"])), "x".into()),
        (Arc::new(Date64Array::from(vec![-1])), "1969-12-31".into()),
        (Arc::new(TimestampSecondArray::from(vec![253_402_214_400])), "9999-12-31T00:00:00".into()),
        (Arc::new(TimestampSecondArray::from(vec![i64::MAX])), "(out of range)".into()),
        (
            Arc::new(TimestampNanosecondArray::from(vec![1_500]).with_timezone("+02:00")),
            "1970-01-01T00:00:00.000001Z".into(),
        ),
        (Arc::new(Time32SecondArray::from(vec![60])), "00:01:00".into()),
        (Arc::new(Float32Array::from(vec![1.1])), "1.1".into()),
        (Arc::new(Float64Array::from(vec![f64::NAN])), "null".into()),
        (Arc::new(LargeListArray::from_iter_primitive::<Int32Type, _, _>([Some([Some(1), None])])), "[1,null]".into()),
        (Arc::new(entry), format!("[{{{}:a,{}:1}}]", names[0], names[1])),
    ];
    for (array, expected) in cases {
        let normal = normalize(&array).unwrap();
        assert_eq!(*normal.data_type(), normal_type(array.data_type()));
        assert_eq!(normal_type(normal.data_type()), *normal.data_type());
        assert_eq!(shown(normal.into()), [expected]);
    }
}

#[test]
fn a_list_of_one_is_its_item() {
    let lists = [Some(vec![Some(7)]), Some(vec![]), Some(vec![Some(1), Some(2)])];
    let found = shown(to_text(&(Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(lists)) as ArrayRef)));
    assert_eq!(found[..2], ["7", "null"]);
    assert!(found[2].starts_with("!there are 2 values"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn integers_survive_text(numbers: Vec<i64>) {
        let array: ArrayRef = Arc::new(Int64Array::from(numbers));
        prop_assert_eq!(&to_integer(&to_text(&array).values).values, &array);
        prop_assert_eq!(&to_integer(&to_decimal(&array).values).values, &array);
    }

    #[test]
    fn no_text_causes_a_panic_or_is_quoted(text in "[0-9]{0,9}[-+.,:/ TZeé0-9]{0,24}") {
        let zone = TimeZone::get("Pacific/Auckland").unwrap();
        let kinds = [DataType::Int64, DataType::Float64, DECIMAL, DataType::Boolean, DataType::Date32, instant_type(&zone)];
        for kind in kinds {
            let read = to_type(&texts(&[&text]), &kind, &zone);
            prop_assert_eq!(read.values.data_type(), &kind);
            prop_assert!(text.len() < 6 || read.failures.iter().all(|failure| !failure.1.contains(&text)));
        }
    }
}

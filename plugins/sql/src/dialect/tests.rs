//! Expressions on a small feed. An expected `!words` is a failure whose reason has those words.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rosterflow_core::convert::json::{JsonRows, Object, infer_schema};
use rosterflow_core::convert::to_json;
use rosterflow_core::stream::Origin;
use serde_json::json;

use super::*;

fn feed() -> RecordBatch {
    let rows = json!([
        {"First Name": " Zoë ", "active": "Yes", "level": "10", "n": 7, "fte": 0.5, "hired": "13.03.2021",
         "ends": "2031-06-30", "seen": "2026-07-01T13:00:00Z", "groups": ["Lab", "HQ"], "ids": [1, 2],
         "home": {"City": "Oslo"}, "cards": [{"no": 1}, {"no": 2}], "user": "z", "a.b": "dotted"},
        {"First Name": "Bo", "active": "0", "level": "9", "n": 0, "fte": 1.0, "hired": "2999-01-02",
         "ends": "9999-12-31", "seen": "2026-01-01 08:00", "groups": [], "ids": [], "home": null, "cards": []},
        {"First Name": null, "active": "s3cret", "level": "s3cret", "n": i64::MAX, "hired": "01/02/2024"},
    ]);
    let rows: Vec<Object> = serde_json::from_value(rows).unwrap();
    let mut builder = JsonRows::new(infer_schema(&rows));
    for row in rows {
        builder.push(row, Origin::Named("test".into()));
    }
    builder.finish().unwrap().records().clone()
}

fn compile(sql: &str) -> Result<Arc<dyn Expression>> {
    SqlDialect.compile(&sql.into(), &feed().schema(), &TimeZone::get("Pacific/Auckland").unwrap())
}

fn results(sql: &str) -> Result<Vec<String>> {
    let expression = compile(sql)?;
    let Evaluated { values, failures } = expression.evaluate(&feed())?;
    assert_eq!(values.data_type(), expression.data_type(), "{sql}");
    assert!(expression.evaluate(&feed().slice(0, 0))?.values.is_empty(), "{sql}");
    let mut cells: Vec<String> = (0..3).map(|row| to_json(&values, row).to_string().replace('"', "")).collect();
    for (row, reason) in failures {
        assert!(cells[row] == "null" && !reason.contains("s3cret"), "{sql}: {reason}");
        cells[row] = format!("!{reason}");
    }
    Ok(cells)
}

/// Each line is an expression, `=>`, and the results of the first rows with ` | ` between them.
#[track_caller]
fn check(cases: &str) {
    let fits = |(expected, found): (&str, &String)| match expected.strip_prefix('!') {
        Some(words) => found.starts_with('!') && found.contains(words),
        None => found == expected,
    };
    let wrong = cases.lines().filter_map(|line| line.trim().split_once(" => ")).filter_map(|(sql, expected)| {
        let found = results(sql).unwrap_or_else(|error| vec![format!("mistake: {error}")]);
        let is_right = match expected.strip_prefix("mistake: ") {
            Some(words) => found[0].starts_with("mistake: ") && found[0].contains(words),
            None => expected.split(" | ").zip(&found).all(fits),
        };
        (!is_right).then(|| format!("{sql} gave {found:?}"))
    });
    let wrong: Vec<String> = wrong.collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn names_match_as_everywhere_else() {
    check(
        r#"
        trim(FIRST_NAME) => Zoë | Bo | null
        trim("First Name") || user => Zoëz
        First Name =>  Zoë  | Bo
        home.city => Oslo | null
        home['City'] => Oslo
        cards.no => [1,2] | [] | null
        cards[2].no => 2 | null
        a.b => dotted
        frist_name => mistake: did you mean `First Name`?
        upper(levle) => mistake: did you mean `level`?
        home.town => mistake: no member `town`
        Acme => mistake: single quotes
        level = "x y" => mistake: single quotes
        lowr(level) => mistake: did you mean `lower`?
        level > => mistake: not an SQL expression
        level 5 => mistake: character 7
        (select 1) => mistake: query
        sum(n) => mistake: no function
    "#,
    );
}

#[test]
fn text_takes_the_type_that_is_asked_for() {
    check(
        "
        not active => false | true | !`active`: the value is neither
        active and n > 0 => true | false | !neither
        active = true => true | false | !neither
        active is not true => false | true | !neither
        level > 9 => true | false | !not a number
        level > '9' => true | false | !in order
        level in (9, 11) => false | true | !not a number
        level in ('9', 's') => false | true | false
        level between 9.5 and 10 => true | false | !not a number
        level + 1 => 11 | 10 | !not a number
        level / 4 * 1.5 * 1000000 => 3750000 | 3375000
        -level => -10
        -(level + n) * -1 => 17
        not not active => true | false
        not null => null
        (level + 1 > 10) is not true => false | true
        cast(level + 1 as text)[1] => 11
        floor(level + 0.5) + ceil(level / 4) => 13
        (level + 1 || 'x') is null => mistake: not a number
        (level + 1) = any([10]) => false | true
        not (level + 1 > 10) => false | true
        level & 2 = 2 => true | false
        n = '7' => true | false
        fte * 100 => 50 | 100 | null
        fte >= 0.6 => false | true
        cast(level as int) / 4 => 2 | 2 | !not a number
        try_cast(level as int) => 10 | 9 | null
        cast(fte as int) => !whole | 1
        cast(level / 3 as decimal(9, 2)) => 3.33
        cast(fte as varchar) || n => 0.57 | 10
        n = 'x' => mistake: not a number
        n <> '' => mistake: is null
        not groups[1] => !neither | null
        not home => mistake: `home` is struct, where boolean is needed
        0123 => 0123
    ",
    );
}

#[test]
fn a_failure_costs_only_the_rows_that_need_the_result() {
    check(
        "
        14 / n => 2 | !divides by zero | 0
        n + 1 => 8 | 1 | !too large
        level % n => 3 | !divides by zero
        case when n <> 0 then 14 / n else -1 end => 2 | -1 | 0
        n > 100 or level > 9 => true | false | true
        level > 9 and n < 100 => true | false | false
        coalesce(n, 1 / n) => 7 | 0
        coalesce(14 / n, 1) => 2 | !zero
        (14 / n) is null => false | !zero
        chr(n + 58) => A | : | !too large
        chr(n) is null => false | false | !`chr` cannot be worked out
        regexp_like(level, '(') => mistake: cannot be worked out
        1 / 0 => mistake: divides by zero
    ",
    );
}

#[test]
fn choices_keep_text_as_it_is() {
    check(
        "
        coalesce(first_name, 'none') => \u{20}Zoë  | Bo | none
        coalesce(level, 0) => 10 | 9 | s3cret
        coalesce(fte, 0) => 0.5 | 1 | 0
        ifnull(user, null) => z | null
        nvl2(user, 1, 2) => 1 | 2
        nullif(n, 0) => 7 | null
        nullif(level, '9') => 10 | null
        nullif(n, '') => 7 | 0
        case level when '10' then 16 when '9' then 'Staff' end => 16 | Staff | null
        case n when 7 then null else true end => null | true
        greatest(level, '9') => 10 | 9 | !in order
        least(n, level) => 7 | 0
        null => null
    ",
    );
}

#[test]
fn dates_are_read_in_the_zone_of_the_site() {
    check(
        "
        hired < current_date => true | false | !columns: {hired: {type: date
        hired > '2021-03-12' => true | true | !in order
        hired < ends => true | true | null
        cast(hired as date) => 2021-03-13 | 2999-01-02 | !day-first
        to_date(hired, '%d/%m/%Y') => !format | 2999-01-02 | 2024-02-01
        cast(seen as date) => 2026-07-02 | 2026-01-01
        cast(seen as timestamp) => 2026-07-02T01:00:00 | 2026-01-01T08:00:00
        to_timestamp(seen) => 2026-07-02T01:00:00+12:00
        to_char(to_timestamp(seen), '%d %H') => 02 01 | 01 08
        to_char(ends, '%d.%m.%Y') => 30.06.2031 | 31.12.9999
        from_unixtime(n) => 1970-01-01T12:00:07+12:00
        to_unixtime(seen) => 1782910800
        extract(year from ends) => 2031 | 9999
        date_trunc('month', ends::date) => 2031-06-01T00:00:00 | 9999-12-31T00:00:00
        ends + interval '1 month' => 2031-07-30 | 9999-12-31
        ends::date + 1 => 2031-07-01 | 9999-12-31
        ends - interval '1 hour' => 2031-06-29T23:00:00
        ends::date - hired => 3761
        now() - to_timestamp(seen) > interval '1 second' and ends > now() => true | true
        ends between current_date - 1 and date '9999-12-31' => true | true
        coalesce(ends::date, seen::timestamp) => 2031-06-30
        make_date(level + 2000, 1, 2) => 2010-01-02
        current_date = cast(now() as date) => true
        2024-01-31 => 2024-01-31
        ends::date > 2024-01-31 => mistake: date '2024-01-31'
    ",
    );
}

#[test]
fn string_and_list_functions_work_on_any_column() {
    check(
        r"
        lower(trim(first_name)) like 'z%' => true | false | null
        first_name ilike 'bo' => false | true
        n like '7%' => true | false
        level ~ '^\d+$' => true | true | false
        regexp_replace(level, '(\d)0', '\1x') => 1x
        regexp_match(level, '(\d)(\d)')[2] => 0 | null
        lpad(n, 3, '0') => 007 | 000
        substr('abcdefghijk', level) => jk | ijk
        substring(level from 1 for 1) => 1
        position('0' in level) => 2 | 0
        concat(n, '-', fte, user) => 7-0.5z | 0-1
        split_part(ends, '-', 1) => 2031
        length(first_name) => 5 | 2
        abs(level) => 10
        round(level / 3, 1) => 3.3
        floor(level / 4) => 2
        array_has(groups, 'Lab') => true | false | null
        array_has(ids, '2') => true | false
        'HQ' = any(groups) => true | false
        array_has_any(groups, ['HQ', 'x']) => true | false
        array_length(groups) => 2 | 0
        array_to_string(groups, ';') => Lab;HQ
        string_to_array(ends, '-') => [2031,06,30]
        [n, level] => [7,10]
        groups || ['x'] => [Lab,HQ,x] | [x]
        named_struct('number', n) => {number:7}
        lower(home) => mistake: `lower` cannot take (struct)
    ",
    );
}

#[test]
fn the_clock_moves_on_between_batches() {
    let now = compile("now()").unwrap();
    let first = now.evaluate(&feed()).unwrap().values;
    std::thread::sleep(std::time::Duration::from_millis(2));
    assert_ne!(&first, &now.evaluate(&feed()).unwrap().values);
}

#[test]
fn deep_nesting_is_a_mistake_and_not_a_crash() {
    let nested = |open: &str, close: &str, times| format!("{}n{}", open.repeat(times), close.repeat(times));
    let forms =
        [("(", ")"), ("", "+1"), ("not ", ""), ("abs(", ")"), ("", "[1]"), ("", "::int"), ("", " is null"), ("[", "]")];
    for (open, close) in forms {
        assert!(compile(&nested(open, close, 20_000)).is_err(), "{open}{close}");
    }
    assert!(compile(&nested("nullif(", ", 1)", 40)).is_err());
    assert_eq!(results(&nested("", "+1", 250)).unwrap()[0], "257");
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, cases: 400, ..Config::default() })]

    #[test]
    fn whatever_compiles_also_runs(sql in any_sql()) {
        if compile(&sql).is_ok() {
            prop_assert!(results(&sql).is_ok(), "{sql}: {:?}", results(&sql));
        }
    }
}

fn any_sql() -> impl Strategy<Value = String> {
    let leaves = vec![
        "level",
        "n",
        "fte",
        "active",
        "ends",
        "groups",
        "ids",
        "home",
        "cards",
        "null",
        "1",
        "0.5",
        "'x'",
        "true",
        "now()",
        "current_date",
        "interval '1 day'",
        "[]",
    ];
    let forms = vec![
        "(A + B)",
        "(A - B)",
        "(A / B)",
        "(A = B)",
        "(A < B)",
        "(A or B)",
        "(A || B)",
        "coalesce(A, B)",
        "nullif(A, B)",
        "(A in (B, 1))",
        "[A, B]",
        "(case when A then B end)",
        "greatest(A, B)",
        "array_has(A, B)",
        "left(A, B)",
        "cast(A as date)",
        "cast(A as text)",
        "(A is null)",
        "round(A)",
    ];
    prop::sample::select(leaves).prop_map(String::from).prop_recursive(2, 8, 2, move |inner| {
        (prop::sample::select(forms.clone()), inner.clone(), inner)
            .prop_map(|(form, a, b)| form.replace('A', &a).replace('B', &b))
    })
}

#[test]
fn a_missing_column_is_named_as_data_wherever_it_stands() {
    let schema = Arc::new(Schema::empty());
    for (text, missing) in [("site", Some("site")), ("upper(Site)", Some("Site")), ("lowr('a')", None), ("1 +", None)] {
        let error = SqlDialect.compile(&text.into(), &schema, &TimeZone::UTC).err().unwrap();
        assert_eq!(error.missing_columns().next(), missing, "{text}");
    }
}

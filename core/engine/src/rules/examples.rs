//! The small sink and the values with which the rules' tables are written.

use arrow::datatypes::{DataType, Field as Column, Schema};
use jiff::civil::date;
use jiff::tz::TimeZone;
use rosterflow_core::convert::FIELD_TIME;
use rosterflow_core::plugin::{Abilities, Leavers, Stored};
use rosterflow_core::stream::{Batch, Keyed, Keys, Origin, Origins};
use rosterflow_core::{Field, FieldType, Fields, Role, Value};
use serde_json::json;

use super::access::Access;
use super::diff::Salt;
use super::event::{Event, EventKind};
use super::last_written::LastWritten;
use super::state::PersonState;
use super::target::TargetRules;
use crate::Suspensions;
use crate::dataflow::mapping::field_value;

const CARD: &[Field] = &[
    Field::new("facility", FieldType::Integer, "").with_role(Role::Qualifier),
    Field::new("number", FieldType::Integer, "").with_role(Role::Main),
    Field::new("disabled", FieldType::Boolean, "").with_role(Role::Disabled),
];
pub const PERSON: &[Field] = &[
    Field::new("name", FieldType::Text, ""),
    Field::new("disabled", FieldType::Boolean, "").with_role(Role::Disabled),
    Field::new("start", FieldType::Start, "").with_role(Role::Start),
    Field::new("end", FieldType::End, "").with_role(Role::Expiry),
    Field::new("pin", FieldType::Text, "").with_role(Role::Pin).secret(),
    Field::new("cards", FieldType::Entries(CARD), "").with_role(Role::Grants),
    Field::new("groups", FieldType::List(&FieldType::Text), "").with_role(Role::Grants),
];
pub const ACCESS: Access = Access { declared: PERSON, now: date(2030, 6, 15).at(12, 0, 0, 0) };

pub fn rules(mapped: &[&str]) -> TargetRules {
    TargetRules {
        declared: PERSON,
        mapped: mapped.iter().map(|name| (*name).to_owned()).collect(),
        abilities: Abilities::default(),
        leavers: Leavers::Disable,
        zone: TimeZone::UTC,
        salt: Salt("salt".into()),
        suspensions: Suspensions::Keep,
        keep_added: Vec::new(),
    }
}

pub fn fields(pairs: &[(&'static str, Value)]) -> Fields {
    pairs.iter().map(|(name, value)| ((*name).into(), value.clone())).collect()
}

pub fn cards(numbers: &[i64]) -> Value {
    Value::List(numbers.iter().map(|number| Value::Entry(fields(&[("number", (*number).into())]))).collect())
}

/// A person in shorthand: `on` or `off`; cards such as `1`, `2x` if off and `3+` if said to be on; groups such as
/// `Lab`; and `-` for no cards. What is not given is left out.
pub fn person(text: &str) -> Fields {
    let mut person = Fields::new();
    for word in text.split_whitespace() {
        let (list, item) = match word.trim_end_matches(['x', '+']).parse::<i64>() {
            _ if matches!(word, "on" | "off") => {
                person.insert("disabled".into(), (word == "off").into());
                continue;
            }
            _ if word == "-" => ("cards", None),
            Ok(number) => {
                let mut card = fields(&[("number", number.into())]);
                card.extend(word.ends_with(['x', '+']).then(|| ("disabled".into(), word.ends_with('x').into())));
                ("cards", Some(Value::Entry(card)))
            }
            Err(_) => ("groups", Some(word.into())),
        };
        if let Value::List(items) = person.get_or_insert(list, Value::List(Vec::new())) {
            items.extend(item);
        }
    }
    person
}

/// The same shorthand, as what was last written.
pub fn last(text: &str) -> LastWritten {
    let (written, mut last) = (person(text), LastWritten::default());
    last.note(PERSON, |name| written.get(name));
    last
}

pub fn event(kind: EventKind) -> Event {
    Event::new(Origin::Named("a row".into()), kind, false)
}

pub fn upsert(pairs: &[(&'static str, Value)], whole: bool) -> Event {
    event(EventKind::Upsert { fields: fields(pairs), whole, decided: true })
}

/// Bo's record.
pub fn record(disabled: bool) -> Stored {
    let fields = fields(&[("name", "Bo".into()), ("disabled", disabled.into())]);
    Stored { identity: "7".into(), id: "1000".into(), fields, image: String::new() }
}

/// The state of someone who has a record.
pub fn held(disabled_as_leaver: bool) -> PersonState {
    PersonState { id: Some("1000".into()), has_no_record: false, disabled_as_leaver, ..PersonState::blank("7", "7") }
}

/// Whole rows for some of the fields of [`PERSON`], with awkward keys and texts.
pub fn random_rows(seed: u64) -> Keyed {
    let mut random = fastrand::Rng::with_seed(seed);
    let text =
        |random: &mut fastrand::Rng| random.choice(["", "0042", "Zoë \"Z\"", "a\\b\n"]).filter(|_| random.u8(..5) > 0);
    let card = [("number", DataType::Int64), ("facility", DataType::Int64), ("disabled", DataType::Boolean)];
    let card = card[..random.usize(1..=3)].iter().map(|(name, kind)| Column::new(*name, kind.clone(), true));
    let list = |item| DataType::List(Column::new_list_field(item, true).into());
    let mut columns = vec![
        ("name", DataType::Utf8),
        ("disabled", DataType::Boolean),
        ("end", FIELD_TIME),
        ("pin", DataType::Utf8),
        ("cards", list(DataType::Struct(card.collect()))),
        ("groups", list(DataType::Utf8)),
    ];
    random.shuffle(&mut columns);
    columns.truncate(random.usize(1..=6));
    let schema = Schema::new(columns.into_iter().map(|(name, kind)| Column::new(name, kind, true)).collect::<Vec<_>>());
    let row = |_| {
        let cards =
            (0..random.u8(..3)).map(|_| json!({"number": random.u32(..), "facility": 7, "disabled": random.bool()}));
        let cards: Vec<_> = cards.collect();
        let groups: Vec<_> = (0..random.u8(..3)).filter_map(|_| text(&mut random)).collect();
        let (name, pin, end) = (text(&mut random), text(&mut random), random.bool().then(|| random.u32(..)));
        json!({"name": name, "disabled": random.bool(), "end": end, "pin": pin, "cards": cards, "groups": groups})
    };
    let rows: Vec<_> = (0..6).map(row).collect();
    let mut decoder = arrow::json::ReaderBuilder::new(schema.into()).build_decoder().unwrap();
    decoder.serialize(&rows).unwrap();
    let keys = Keys::Text((0..6).map(|row| Some(format!("k\"{row}"))).collect());
    Keyed { keys, rows: Batch::new(decoder.flush().unwrap().unwrap(), Origins::Rows { file: "feed".into(), first: 1 }) }
}

/// One of those rows, as a person's fields.
pub fn fields_in(keyed: &Keyed, row: usize) -> Fields {
    let value = |field: &'static Field| {
        Some((field.name.into(), field_value(field, keyed.rows.records().column_by_name(field.name)?, row)))
    };
    PERSON.iter().filter_map(value).collect()
}

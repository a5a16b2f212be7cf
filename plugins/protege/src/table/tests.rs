//! Tests of the table format against known bytes, and on damaged input.

use jiff::civil::datetime;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rosterflow_core::{Fields, Value};

use super::element::put;
use super::tags::{Kind, Scope, TAGS};
use super::*;
use crate::fields::{self, Slot};

/// User 100 with access level 16, card 10:4 and the names Bob Ng.
const SMALL_TABLE: &str = "\
    C8000000E6000000C9000000DE000000A28601000C00000064000000000000004D000000010000004500000065000000\
    0C00000010000000660000000E00000012090A000000670000000E00000012090A000000680000000900000000690000\
    000C000000FFFFFFFF0200000037000000030000002F000000C90000000E000000010000003400CA0000001000000002\
    00000031003000CB00000009000000000100640010000000020000004E00670002006400120000000300000042006F00\
    620003006400120000000300000042006F00620004006400120000000300000042006F006200";

/// A fixed seed and no regression files.
pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(350), failure_persistence: None, ..Config::default() }
}

pub(crate) fn fields_of<const N: usize>(pairs: [(&'static str, Value); N]) -> Fields {
    pairs.into_iter().map(|(name, value)| (name.into(), value)).collect()
}

pub(crate) fn cards(numbers: &[i64]) -> Value {
    let card = |&number: &i64| Value::Entry(fields_of([("facility", 10.into()), ("number", number.into())]));
    Value::List(numbers.iter().map(card).collect())
}

fn one_entry<const N: usize>(parts: [(&'static str, Value); N]) -> Value {
    Value::List(vec![Value::Entry(fields_of(parts))])
}

fn small_table() -> Vec<u8> {
    const_hex::decode(SMALL_TABLE).unwrap()
}

fn element(tag: u32, value: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    put(&mut bytes, tag, value);
    bytes
}

#[test]
fn the_small_table_is_encoded_byte_for_byte() {
    // Its level has dates that are not in force, which only a stored user can have.
    let day = [0x12, 9, 10, 0, 0, 0];
    let level = [
        element(tags::LEVEL, &16u32.to_le_bytes()),
        element(tags::LEVEL_START, &day),
        element(tags::LEVEL_END, &day),
        element(tags::LEVEL_EXPIRES, &[0]),
        element(tags::LEVEL_SCHEDULE, &[0xFF; 4]),
    ];
    let levels = element(tags::LEVEL_TABLE, &element(tags::LEVEL_ENTRY, &level.concat()));
    let stored = User::from_bytes(&element(tags::USER, &[User::empty(100).body(), &levels].concat())).unwrap();
    let set = fields_of([
        ("access_levels", one_entry([("level", 16.into()), ("end", Value::Null)])),
        ("cards", cards(&[4])),
        ("first_name", "Bob".into()),
        ("last_name", "Ng".into()),
        ("display_name", "Bob".into()),
    ]);
    let table = encode([&stored.patched(&set).unwrap()]);
    assert_eq!((table.len(), const_hex::encode_upper(&table).as_str()), (230, SMALL_TABLE));
    assert_eq!(validate(&table), Ok(Span { first: 100, last: 100, users: 1 }));
}

#[test]
fn the_small_table_is_decoded_under_the_names_of_its_containers() {
    let users = decode_line(SMALL_TABLE, Pins::Masked).unwrap();
    assert_eq!(
        users[0]["cards"],
        serde_json::json!([{ "CARDNUMBER": "4", "FAMILYNUMBER": "10", "CARDDISABLED": false }])
    );
    assert_eq!(users[0]["access_levels"][0]["USERACCESSLEVELSTART"], "2018-09-10T00:00:00");
    assert_eq!((&users[0]["RECORD_ID"], &users[0]["LASTNAME"]), (&100.into(), &"Ng".into()));
}

#[test]
fn a_new_user_has_the_bytes_of_the_baseline_script() {
    let fields = fields_of([
        ("first_name", "Zoë".into()),
        ("last_name", "𠮷田".into()),
        ("custom_field_1", "Lab".into()),
        ("start_date", Value::Time(datetime(2020, 2, 29, 0, 0, 0, 0))),
        ("expiry_date", Value::Null),
        ("disabled", false.into()),
        ("cards", cards(&[77])),
        ("access_levels", one_entry([("level", 16.into())])),
    ]);
    let user = User::new(1001, &fields, tags::CUSTOM_FIELD_5, "bench:1001").unwrap();
    let expected = "\
        C900000069010000A28601000C000000E9030000000000004D0000000100000045000000650000000C0000001000000066000000\
        0E000000FF0101000000670000000E000000FF0101000000680000000900000000690000000C000000FFFFFFFF02000000390000\
        000300000031000000C9000000100000000200000037003700CA000000100000000200000031003000CB00000009000000000100\
        6400120000000300000042D8B7DF30750200640012000000030000005A006F00EB00030064001A000000070000005A006F00EB00\
        200042D8B7DF3075040064001A000000070000005A006F00EB00200042D8B7DF30752C0064000E000000FF01010000002D006400\
        0E000000FF01010000003300640009000000003F00640012000000030000004C006100620043006400200000000A000000620065\
        006E00630068003A003100300030003100510064000900000000520064000E00000014021D000000530064000900000001";
    assert_eq!(const_hex::encode_upper(user.to_bytes()), expected);
}

#[test]
fn a_pin_is_masked_unless_asked_for() {
    let table = const_hex::encode(encode([&User::empty(1).with_texts(&[(tags::PIN, "0471")])]));
    let pin = |pins| decode_line(&table, pins).unwrap()[0]["PINNUMBER"].clone();
    assert_eq!((pin(Pins::Masked), pin(Pins::Shown)), ("********".into(), "0471".into()));
}

#[test]
fn tables_that_must_not_be_sent_are_refused() {
    let reason =
        |ids: &[u32]| validate(&encode(&ids.iter().map(|&id| User::empty(id)).collect::<Vec<_>>())).unwrap_err().reason;
    assert!(reason(&[]).contains("no users"));
    assert!(reason(&[2, 2]).contains("ascend"));
    assert!(reason(&Vec::from_iter(0..351)).contains("350"));
    // The vendor's published example stops in the middle of its first user.
    assert!(decode_line("C800000016050000C90000000E050000", Pins::Masked).unwrap_err().message().contains("truncated"));
}

#[test]
fn an_update_keeps_unknown_elements_and_an_operators_lost_card_flag() {
    let text = |text: &str| {
        let units = text.encode_utf16().flat_map(u16::to_le_bytes);
        (text.len() as u32).to_le_bytes().into_iter().chain(units).collect::<Vec<u8>>()
    };
    let lost = [
        element(tags::CARD_NUMBER, &text("004")),
        element(tags::CARD_FACILITY, &text("10")),
        element(tags::CARD_DISABLED, &[1]),
        element(0xCC, b"odd"),
    ];
    let lost = element(tags::CARD_ENTRY, &lost.concat());
    let (unknown_table, unknown_field) = (element(0x06, b"opaque"), element(0x64_00F0, &[1, 2, 3]));
    let body = [User::empty(5).body(), &element(tags::CARD_TABLE, &lost), &unknown_table, &unknown_field].concat();
    let stored = User::from_bytes(&element(tags::USER, &body)).unwrap();
    let after = stored.patched(&fields_of([("cards", cards(&[9, 4])), ("disabled", true.into())])).unwrap();
    for kept in [lost, unknown_table, unknown_field] {
        assert!(after.body().windows(kept.len()).any(|window| window == kept));
    }
    assert!(after.get(fields::slot("cards").unwrap()).satisfies(&cards(&[4, 9])));
}

#[test]
fn a_level_with_one_date_is_open_at_its_other_end() {
    let end = Value::Time(datetime(2031, 6, 30, 23, 59, 0, 0));
    let wanted = one_entry([("level", 16.into()), ("start", Value::Null), ("end", end)]);
    let user = User::empty(1).patched(&fields_of([("access_levels", wanted.clone())])).unwrap();
    assert!(user.get(fields::slot("access_levels").unwrap()).satisfies(&wanted));
    let json = decode_line(&const_hex::encode(encode([&user])), Pins::Masked).unwrap();
    assert_eq!(json[0]["access_levels"][0]["USERACCESSLEVELSTART"], "2000-01-01T00:00:00");
    assert_eq!(json[0]["access_levels"][0]["USERACCESSLEVELEXPIRE"], true);
}

fn sample(slot: Slot) -> Value {
    match slot {
        Slot::Name(_) | Slot::DisplayName | Slot::Text(_) | Slot::Code(_) => "Zoë".into(),
        Slot::Pin => Value::Secret("007".into()),
        Slot::RecordId | Slot::Digits(_) | Slot::Number(_) | Slot::Reference(..) => 7.into(),
        Slot::Flag(_) => true.into(),
        Slot::List(list) => {
            Value::List(vec![Value::Entry(list.parts().map(|(part, slot)| (part.name.into(), sample(slot))).collect())])
        }
        _ => Value::Time(datetime(2031, 6, 30, 12, 1, 2, 0)),
    }
}

#[test]
fn every_usable_user_tag_has_a_field_that_reads_back() {
    let everything: Fields = fields::all().map(|(field, slot)| (field.name.into(), sample(slot))).collect();
    let user = decode(&encode([&User::empty(7).patched(&everything).unwrap()])).unwrap().remove(0);
    for (field, slot) in fields::all() {
        assert_eq!(user.get(slot), sample(slot), "{}", field.name);
    }
    let in_user =
        TAGS.iter().filter(|tag| tags::lookup(Scope::User, tag.value).is_some_and(|found| found.1.name == tag.name));
    for tag in in_user.filter(|tag| tag.kind != Kind::Unused && tag.value != tags::PARENT_RECORD_ID) {
        assert!(element::find(user.body(), tag.value).is_some(), "{}", tag.name);
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn damaged_tables_are_refused_or_decoded_without_loss(
        edits in prop::collection::vec((0..230usize, prop_oneof![any::<u8>(), Just(0), Just(0xFF)]), 1..4),
        length in prop_oneof![4 => Just(230usize), 1 => 0..240usize],
    ) {
        let mut table = small_table();
        edits.into_iter().for_each(|(at, byte)| table[at] = byte);
        table.resize(length, 0);
        let as_json = decode_line(&const_hex::encode(&table), Pins::Shown);
        let Ok(users) = decode(&table) else {
            prop_assert!(as_json.is_err() && validate(&table).is_err());
            return Ok(());
        };
        prop_assert_eq!(&encode(&users), &table);
        for user in users {
            let patched = user.patched(&fields_of([("cards", cards(&[4, 5])), ("disabled", true.into())])).unwrap();
            prop_assert!(validate(&encode([&patched])).is_ok());
            fields::all().for_each(|(_, slot)| drop(user.get(slot)));
        }
    }
}

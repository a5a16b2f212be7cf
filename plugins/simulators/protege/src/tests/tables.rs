//! The table parser.

use crate::{Record, Value, encode_table, parse_table, stranger};

/// User 100, Bob Ng, with access level 16 and card 10:4.
const BOB: &str = concat!(
    "C8000000E6000000C9000000DE000000A28601000C00000064000000000000004D000000010000004500000065000000",
    "0C00000010000000660000000E00000012090A000000670000000E00000012090A000000680000000900000000690000",
    "000C000000FFFFFFFF0200000037000000030000002F000000C90000000E000000010000003400CA0000001000000002",
    "00000031003000CB00000009000000000100640010000000020000004E00670002006400120000000300000042006F00",
    "620003006400120000000300000042006F00620004006400120000000300000042006F006200",
);

#[test]
fn reads_a_table_and_writes_the_same_bytes() {
    let bytes = const_hex::decode(BOB).unwrap();
    let users = parse_table(&bytes).unwrap();
    let bob = &users[0];
    assert_eq!((bob.id(), bob.text("LASTNAME"), bob.text("NAME")), (100, "Ng", "Bob"));
    assert_eq!((bob.cards(), bob.access_levels()), (vec!["10:4".to_owned()], vec![16]));
    assert_eq!(bob.list("access_levels")[0].time("USERACCESSLEVELSTART").unwrap(), "2018-09-10T00:00:00");
    assert_eq!(encode_table(&users), bytes);
}

#[test]
fn damaged_bytes_are_refused_or_kept_exactly() {
    let bytes = const_hex::decode(BOB).unwrap();
    assert!((0..bytes.len()).all(|length| parse_table(&bytes[..length]).is_err()));
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let mut damaged = bytes.clone();
        damaged[random.usize(..bytes.len())] = random.u8(..);
        if let Ok(users) = parse_table(&damaged) {
            assert_eq!(encode_table(&users), damaged);
        }
    }
}

#[test]
fn refuses_what_must_never_be_submitted() {
    let nine_cards = (0..9).fold(Record::user(1, "A", "B"), |user, number| user.with_card(1, number));
    let cases = [
        (vec![], "0 users"),
        ((0..351).map(stranger).collect(), "351 users"),
        (vec![stranger(2), stranger(2)], "ascend"),
        (vec![nine_cards], "more than 8"),
        (vec![stranger(1).with("STARTDATE", Value::Time([20, 13, 1, 0, 0, 0]))], "no such date"),
        (vec![stranger(1).with("DISABLEUSER", Value::Opaque(vec![2]))], "DISABLEUSER"),
        (vec![stranger(1).with("NAME", Value::Opaque(vec![1, 0, 0, 0, 0, 0xD8]))], "surrogate"),
    ];
    for (users, fault) in cases {
        let error = parse_table(&encode_table(&users)).unwrap_err();
        assert!(error.contains(fault), "{error}");
    }
}

#[test]
fn half_a_surrogate_pair_is_found_wherever_it_lies() {
    for (length, at) in (1..14_u8).flat_map(|length| (0..usize::from(length)).map(move |at| (length, at))) {
        let mut text = [vec![length, 0, 0, 0], b"a\0".repeat(length.into())].concat();
        text[5 + 2 * at] = 0xDC;
        assert!(parse_table(&encode_table(&[stranger(1).with("NAME", Value::Opaque(text))])).is_err());
    }
    assert!(parse_table(&encode_table(&[stranger(1).with("NAME", "𠮷田")])).is_ok());
}

#[test]
fn a_known_tag_may_appear_only_once() {
    let with = |tag| {
        let mut user = stranger(1);
        user.elements.extend([(tag, Value::from("A")), (tag, Value::from("B"))]);
        parse_table(&encode_table(&[user]))
    };
    assert_eq!(with(0x64003F).unwrap_err(), "CUSTOMFIELD1 appears twice");
    assert!(with(0x64013F).is_ok());
}

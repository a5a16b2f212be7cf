//! The Protege table decoder: whatever it accepts is kept without loss, and stays sound when it is patched.
#![no_main]

mod capped;

use libfuzzer_sys::fuzz_target;
use rosterflow_core::Fields;
use rosterflow_protege::fields::{self, Slot};
use rosterflow_protege::{Pins, decode_line, table};

fuzz_target!(|bytes: &[u8]| {
    check(bytes);
    // A changed length seldom fits the two lengths around it, so the bytes are also tried as the inside of a user.
    let (mut user, mut wrapped) = (Vec::new(), Vec::new());
    table::element::put(&mut user, table::tags::USER, bytes);
    table::element::put(&mut wrapped, table::tags::USER_TABLE, &user);
    check(&wrapped);
});

fn check(bytes: &[u8]) {
    let Ok(users) = table::decode(bytes) else {
        assert!(table::validate(bytes).is_err());
        return;
    };
    assert_eq!(table::encode(&users), bytes);
    let json = decode_line(&const_hex::encode(bytes), Pins::Shown);
    assert!(json.is_err() || json.is_ok_and(|objects| objects.len() == users.len()));
    for user in users {
        for (field, slot) in fields::all() {
            let value = user.get(slot);
            if let Slot::List(_) = slot {
                let patched = user.patched(&Fields::from([(field.name.into(), value.clone())])).unwrap();
                assert!(table::validate(&table::encode([&patched])).is_ok());
                assert_eq!(patched.get(slot), value);
            }
        }
    }
}

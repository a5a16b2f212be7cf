//! The work on columns against the work on one person, which is the authority.

use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use rosterflow_core::plugin::Candidate;
use rosterflow_core::stream::Keys;
use rosterflow_core::{Field, FieldType, Fields, Role, Value};
use rosterflow_sim_protege::{Options, Simulator};

use super::*;
use crate::encode::tests::keyed;
use crate::fields::{self, FIELDS};
use crate::rules::{EARLIEST, LATEST};
use crate::table::User;
use crate::table::tests::seeded;
use crate::target::tests::sink_mapping;

const ID: u32 = 1000;

/// Few values of each kind, so that two draws are often equal. Some are invalid, and some mean "none".
fn any_value(field: &'static Field, mapped_parts: u64) -> BoxedStrategy<Value> {
    let time = |year| Value::Time(jiff::civil::date(year, 3, 2).at(0, 0, 0, 0));
    let choices: Vec<Value> = match field.kind {
        FieldType::Entries(parts) => {
            let mapped = parts.iter().zip(0..).filter(|(part, bit)| part.required || mapped_parts >> bit & 1 == 1);
            let entry = any_fields(mapped.map(|(part, _)| part).collect(), 0).prop_map(Value::Entry);
            return prop::collection::vec(entry, 0..3).prop_map(Value::List).boxed();
        }
        _ if field.name == fields::RECORD_ID => vec![i64::from(ID).into()],
        _ if field.secret => ["", "0042", "7", "x"].map(|pin| Value::Secret(pin.into())).into(),
        FieldType::Text => ["Zoë", "Bo", "Bo", &"n".repeat(33)].map(Value::from).into(),
        FieldType::Boolean => vec![true.into(), false.into()],
        FieldType::Start | FieldType::End => {
            vec![time(1995), Value::Time(EARLIEST), time(2030), time(2031), Value::Time(LATEST)]
        }
        FieldType::Reference => [0, 1, 1, 13, 13, 15, 16, 16].map(Value::from).into(),
        _ => [0, 7, 7, 8, 8, -1].map(Value::from).into(),
    };
    let choices = prop::sample::select(choices);
    if field.role == Role::Main { choices.boxed() } else { prop_oneof![3 => choices, 1 => Just(Value::Null)].boxed() }
}

fn any_fields(mapped: Vec<&'static Field>, mapped_parts: u64) -> impl Strategy<Value = Fields> {
    let values: Vec<_> = mapped.iter().map(|field| any_value(field, mapped_parts)).collect();
    values.prop_map(move |values| mapped.iter().map(|field| field.name.into()).zip(values).collect())
}

/// A row for a few fields, and what an operator then sets: some of the same fields, with all their parts, or others.
fn any_case() -> impl Strategy<Value = (Fields, Fields)> {
    let usable = || FIELDS.iter().take(29).filter(|field| field.name != "custom_field_5").collect::<Vec<_>>();
    (prop::sample::subsequence(usable(), 1..5), prop::sample::select(usable()), any::<u64>()).prop_flat_map(
        |(mapped, other, parts)| {
            let edited = prop::sample::subsequence([&mapped[..], &[other]].concat(), 0..=2);
            (any_fields(mapped, parts), edited.prop_flat_map(|edited| any_fields(edited, u64::MAX)))
        },
    )
}

/// What the person-by-person way would write, or `None` if it would reject the row.
async fn differences(sink: &mut Controller, row: &Fields, user: Option<&User>) -> Option<Fields> {
    let stored = user.map(|user| without_image(&sink.config, user, "7".into(), false));
    let mut candidate = Candidate { key: "7".into(), wanted: row.clone(), stored, notes: Vec::new() };
    sink.resolve_candidate(&mut candidate).await.ok()?;
    let held = |name: &str| user.zip(fields::slot(name)).map(|(user, slot)| user.get(slot));
    candidate.wanted.retain(|name, value| !held(name).is_some_and(|held| held.satisfies(value)));
    Some(candidate.wanted)
}

/// Returns whether the row was vouched for, and if so whether the edited user still has its digest.
async fn check(simulator: &Simulator, row: &Fields, edit: &Fields) -> Option<bool> {
    let mut sink = sink_mapping(simulator, "admin", &row.keys().map(|name| &**name).collect::<Vec<_>>());
    let rows = std::slice::from_ref(row);
    let resolved = sink.resolve_rows(keyed(Keys::Integer(vec![7].into()), rows, rows)).await.unwrap();
    let digest = sink.digests(&resolved).unwrap()[0]?;
    let wanted = differences(&mut sink, row, None).await.expect("a row that is vouched for is valid");
    sink.client.close().await;

    let (marker, mut encoded) = (&sink.config.marker, Buffer::default());
    encode::append_users(&resolved, &[0], Extras { ids: Some(&[ID]), unset: &[] }, marker, &mut encoded).unwrap();
    let created = User::new(ID, &wanted, marker.field().tag(), &marker.mark("7")).unwrap();
    assert_eq!(encoded[..], created.to_bytes(), "a newcomer has the bytes of an ordinary create");
    let digester = sink.round.columns.digester.clone().unwrap();
    assert_eq!(digester.digest(created.body()), digest);

    let edited = created.patched(edit).ok()?;
    let is_equal = digester.digest(edited.body()) == digest;
    if is_equal {
        assert_eq!(differences(&mut sink, row, Some(&edited)).await, Some(Fields::new()), "a difference went unseen");
    } else {
        // Being turned off may be a suspension, so it counts whatever is mapped.
        let counts = |name: &str| row.contains_key(name) || name == "disabled";
        assert!(edit.keys().any(|name| counts(name)), "a field that is not mapped changed the digest");
    }
    Some(is_equal)
}

#[test]
fn a_record_with_the_digest_of_its_row_needs_no_write() {
    let simulator = Simulator::start(Options::default()).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let seen = std::cell::RefCell::new(Vec::new());
    let run = TestRunner::new(seeded(1500)).run(&any_case(), |(row, edit)| {
        seen.borrow_mut().push(runtime.block_on(check(&simulator, &row, &edit)));
        Ok(())
    });
    run.unwrap();
    for outcome in [None, Some(true), Some(false)] {
        assert!(seen.borrow().iter().filter(|seen| **seen == outcome).count() > 100, "too few cases gave {outcome:?}");
    }
}

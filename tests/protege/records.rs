//! What is written on a record, what is kept, and whose it is.

use rosterflow_sim_protege::{Record, Value, stranger};
use rosterflow_test_support::assert_includes;
use serde_json::json;

use super::fixture::{Fixture, Report, STATE, people};

#[test]
fn mapped_values_arrive_in_their_tags() {
    let fixture = Fixture::new()
        .field("pin", "'0042'")
        .field("company_name", "site")
        .field("custom_field_1", "upper(last_name)")
        .field("area_groups", json!([{"group": "13"}]))
        .field("credentials", json!([{"type": "2", "value": "'ABC123'"}]));
    let mut staff = people([7]);
    (staff[0].first_name, staff[0].contract_end) = ("Zoë".into(), "2091-06-30".into());
    fixture.load(&staff);
    let expected = json!({
        "RECORD_ID": 1000, "FIRSTNAME": "Zoë", "LASTNAME": "Last7", "NAME": "Zoë Last7", "NAME2": "Zoë Last7",
        "PINNUMBER": "0042", "COMPANYNAME": "HQ", "CUSTOMFIELD1": "LAST7", "CUSTOMFIELD5": "hq:7", "DISABLEUSER": false,
        "STARTDATE": "2020-03-02T00:00:00", "STARTDATEVALID": true,
        "EXPIRYDATE": "2091-06-30T23:59:00", "EXPIRYTIME": "2091-06-30T23:59:00", "EXPIRYDATEVALID": true,
        "cards": [{"FAMILYNUMBER": "7", "CARDNUMBER": "50007", "CARDDISABLED": false}],
        "access_levels": [{"USERACCESSLEVEL": 16, "USERACCESSLEVELEXPIRE": false, "USERACCESSLEVELSCHEDULE": u32::MAX}],
        "area_groups": [{"USERAREAGROUP": 13}],
        "credentials": [{"TYPE": 2, "CREDENTIAL": "ABC123"}],
    });
    assert_includes(&fixture.user(7).to_json(), &expected);
    fixture.assert_settled();
}

#[test]
fn an_instant_is_written_in_the_sinks_own_time_zone() {
    let fixture = Fixture::new().set("timezone", "Europe/London").option("timezone", "Pacific/Auckland");
    let mut staff = people([1]);
    staff[0].contract_end = "2091-06-30T12:30:00Z".into();
    fixture.load(&staff);
    assert_eq!(fixture.user(1).time("EXPIRYDATE").unwrap(), "2091-07-01T00:30:00");
}

#[test]
fn null_clears_a_mapped_field_and_drops_a_list_entry() {
    let (fixture, mut staff) = (Fixture::new().field("company_name", "site"), people([1]));
    staff[0].contract_end = "2091-06-30".into();
    fixture.load(&staff);
    (staff[0].contract_end, staff[0].card, staff[0].site) = Default::default();
    fixture.load(&staff);
    let user = fixture.user(1);
    assert_eq!((user.flag("EXPIRYDATEVALID"), user.cards(), user.text("COMPANYNAME")), (false, vec![], ""));
    fixture.assert_settled();
}

#[test]
fn an_update_keeps_every_unmapped_and_unknown_element_byte_for_byte() {
    let (fixture, mut staff) = (Fixture::with(|options| options.fill_records = true), people([1]));
    fixture.load(&staff);
    fixture.edit(1, |user| {
        user.set("CUSTOMNOTEFIELD1", "A note that is much longer than thirty-two characters");
        user.set("PINNUMBER", "2468");
        user.set("USERAREA", 0);
        user.set_tag(0x0064_0FFF, Value::Opaque(vec![1, 2, 3]));
        user.set_tag(0x06, Value::Opaque(vec![]));
        user.list_mut("cards")[0].set("CARDDISABLED", true);
        user.list_mut("cards")[0].set_tag(0xCC, Value::Opaque(vec![9; 5]));
        user.list_mut("access_levels")[0].set("USERACCESSLEVELSCHEDULE", 0);
    });
    fixture.assert_settled();
    let before = fixture.user(1);
    staff[0].first_name = "New".into();
    let fixture =
        fixture.field("cards", json!([{"facility": "8", "number": "card"}, {"facility": "7", "number": "card"}]));
    fixture.load(&staff);

    let mut after = fixture.user(1);
    after.list_mut("cards").retain(|card| card.text("FAMILYNUMBER") != "8");
    assert_eq!(after, before.with("FIRSTNAME", "New").with("NAME", "New Last1").with("NAME2", "New Last1"));
    assert_eq!(fixture.user(1).cards().len(), 2);
}

#[test]
fn drift_in_a_mapped_field_shows_in_the_plan_and_is_corrected() {
    let fixture = Fixture::new();
    fixture.load(&people(1..=3));
    let before = fixture.user(1);
    fixture.edit(1, |user| {
        *user = user.clone().with("LASTNAME", "Typo").with_access_level(15).with("COMPANYNAME", "Acme")
    });
    fixture.controller.remove(fixture.user(2).id());
    fixture.command("plan", &[]).assert_success().assert_stdout("Typo").assert_stdout("access_levels");
    fixture.run().assert_success().assert_doors(json!({"created": 1, "updated": 1, "unchanged": 1}));
    assert_eq!(fixture.user(1), before.with("COMPANYNAME", "Acme"));
}

#[test]
fn a_leaver_whom_an_operator_enables_is_disabled_again() {
    let fixture = Fixture::new();
    fixture.load(&people(1..=3));
    fixture.load(&people(1..=2));
    fixture.edit(3, |user| user.set("DISABLEUSER", false));
    fixture.run().assert_doors(json!({"disabled": 1}));
}

#[test]
fn losing_the_state_store_loses_no_identity() {
    let (fixture, mut staff) = (Fixture::new().field("pin", "pin"), people(1..=6));
    staff[0].key = "a-key-that-is-far-too-long-for-the-mark".into();
    fixture.load(&staff);
    fixture.load(&staff[..5]);
    assert!(fixture.scratch.path(STATE).exists());
    std::fs::remove_dir_all(fixture.scratch.path(".rosterflow")).unwrap();
    fixture.assert_settled();

    std::fs::remove_dir_all(fixture.scratch.path(".rosterflow")).unwrap();
    fixture.load(&staff[1..5]).assert_doors(json!({"disabled": 1}));
    let (mark, user) = fixture.owned().into_iter().find(|(mark, _)| mark.starts_with('#')).unwrap();
    assert!(mark.len() + "hq:".len() <= 32 && user.flag("DISABLEUSER"), "{mark}");
}

#[test]
fn another_pipelines_people_are_strangers() {
    let fixture = Fixture::new();
    for (id, mark) in [(1000, "hq2:1"), (1001, "h:1"), (1002, "hq"), (1003, "x hq:1")] {
        fixture.controller.put(stranger(id).with("CUSTOMFIELD5", mark));
    }
    let strangers = fixture.strangers();
    fixture.load(&people([1])).assert_doors(json!({"created": 1, "disabled": 0}));
    assert_eq!(fixture.strangers(), strangers);
}

#[test]
fn the_mark_field_can_be_chosen_but_never_mapped() {
    let fixture = Fixture::new().field("custom_field_5", "site");
    fixture.feed(&people([1])).command("run", &[]).assert_code(2).assert_stderr("custom_field_5");
    let fixture = fixture.option("mark_field", "custom_field_2");
    fixture.run().assert_success();
    let user = fixture.controller.user(1000).unwrap();
    assert_eq!((user.text("CUSTOMFIELD2"), user.text("CUSTOMFIELD5")), ("hq:1", "HQ"));
    fixture.assert_settled();
    fixture.set("name", "a-name-that-leaves-no-room-for-a-hash").command("run", &[]).assert_code(2);
}

#[test]
fn two_records_with_one_mark_are_reported_and_a_leaver_loses_both() {
    let (fixture, mut staff) = (Fixture::new(), people(1..=2));
    fixture.load(&staff);
    fixture.controller.put(Record::user(2000, "A", "Copy").with("CUSTOMFIELD5", "hq:1"));
    staff[0].last_name = "New".into();
    fixture.feed(&staff).run().assert_rejected(&[(1, "")]).assert_says("2000");
    fixture.assert_no_writes();
    fixture.feed(&staff[1..]).run();
    assert!([1000, 2000].iter().all(|id| fixture.controller.user(*id).unwrap().flag("DISABLEUSER")));
}

#[test]
fn a_changed_record_id_is_reported_and_makes_no_duplicate() {
    let fixture = Fixture::new().with_mapped_ids();
    fixture.load(&people([1000]));
    let fixture = fixture.field("record_id", "cast(employee_id as int) + 5");
    fixture.run().assert_rejected(&[(1000, "record_id")]);
    fixture.assert_no_writes();
}

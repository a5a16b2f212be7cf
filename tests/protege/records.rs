//! What is written on a record, what is kept, and whose it is.

use rosterflow_sim_protege::{Record, Value, stranger};
use rosterflow_test_support::assert_includes;
use serde_json::json;

use super::site::{Report, STATE, Site, people};

#[test]
fn mapped_values_arrive_in_their_tags() {
    let site = Site::new()
        .field("pin", "'0042'")
        .field("company_name", "site")
        .field("custom_field_1", "upper(last_name)")
        .field("area_groups", json!([{"group": "13"}]))
        .field("credentials", json!([{"type": "2", "value": "'ABC123'"}]));
    let mut staff = people([7]);
    (staff[0].first_name, staff[0].contract_end) = ("Zoë".into(), "2091-06-30".into());
    site.load(&staff);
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
    assert_includes(&site.user(7).to_json(), &expected);
    site.assert_settled();
}

#[test]
fn an_instant_is_written_in_the_sinks_own_time_zone() {
    let site = Site::new().set("timezone", "Europe/London").option("timezone", "Pacific/Auckland");
    let mut staff = people([1]);
    staff[0].contract_end = "2091-06-30T12:30:00Z".into();
    site.load(&staff);
    assert_eq!(site.user(1).time("EXPIRYDATE").unwrap(), "2091-07-01T00:30:00");
}

#[test]
fn null_clears_a_mapped_field_and_drops_a_list_entry() {
    let (site, mut staff) = (Site::new().field("company_name", "site"), people([1]));
    staff[0].contract_end = "2091-06-30".into();
    site.load(&staff);
    (staff[0].contract_end, staff[0].card, staff[0].site) = Default::default();
    site.load(&staff);
    let user = site.user(1);
    assert_eq!((user.flag("EXPIRYDATEVALID"), user.cards(), user.text("COMPANYNAME")), (false, vec![], ""));
    site.assert_settled();
}

#[test]
fn an_update_keeps_every_unmapped_and_unknown_element_byte_for_byte() {
    let (site, mut staff) = (Site::with(|options| options.fill_records = true), people([1]));
    site.load(&staff);
    site.edit(1, |user| {
        user.set("CUSTOMNOTEFIELD1", "A note that is much longer than thirty-two characters");
        user.set("PINNUMBER", "2468");
        user.set("USERAREA", 0);
        user.set_tag(0x0064_0FFF, Value::Opaque(vec![1, 2, 3]));
        user.set_tag(0x06, Value::Opaque(vec![]));
        user.list_mut("cards")[0].set("CARDDISABLED", true);
        user.list_mut("cards")[0].set_tag(0xCC, Value::Opaque(vec![9; 5]));
        user.list_mut("access_levels")[0].set("USERACCESSLEVELSCHEDULE", 0);
    });
    site.assert_settled();
    let before = site.user(1);
    staff[0].first_name = "New".into();
    let site = site.field("cards", json!([{"facility": "8", "number": "card"}, {"facility": "7", "number": "card"}]));
    site.load(&staff);

    let mut after = site.user(1);
    after.list_mut("cards").retain(|card| card.text("FAMILYNUMBER") != "8");
    assert_eq!(after, before.with("FIRSTNAME", "New").with("NAME", "New Last1").with("NAME2", "New Last1"));
    assert_eq!(site.user(1).cards().len(), 2);
}

#[test]
fn drift_in_a_mapped_field_shows_in_the_plan_and_is_corrected() {
    let site = Site::new();
    site.load(&people(1..=3));
    let before = site.user(1);
    site.edit(1, |user| {
        *user = user.clone().with("LASTNAME", "Typo").with_access_level(15).with("COMPANYNAME", "Acme")
    });
    site.controller.remove(site.user(2).id());
    site.command("plan", &[]).assert_success().assert_stdout("Typo").assert_stdout("access_levels");
    site.run().assert_success().assert_doors(json!({"created": 1, "updated": 1, "unchanged": 1}));
    assert_eq!(site.user(1), before.with("COMPANYNAME", "Acme"));
}

#[test]
fn a_leaver_whom_an_operator_enables_is_disabled_again() {
    let site = Site::new();
    site.load(&people(1..=3));
    site.load(&people(1..=2));
    site.edit(3, |user| user.set("DISABLEUSER", false));
    site.run().assert_doors(json!({"disabled": 1}));
}

#[test]
fn losing_the_state_store_loses_no_identity() {
    let (site, mut staff) = (Site::new().field("pin", "pin"), people(1..=6));
    staff[0].key = "a-key-that-is-far-too-long-for-the-mark".into();
    site.load(&staff);
    site.load(&staff[..5]);
    assert!(site.scratch.path(STATE).exists());
    std::fs::remove_dir_all(site.scratch.path(".rosterflow")).unwrap();
    site.assert_settled();

    std::fs::remove_dir_all(site.scratch.path(".rosterflow")).unwrap();
    site.load(&staff[1..5]).assert_doors(json!({"disabled": 1}));
    let (mark, user) = site.owned().into_iter().find(|(mark, _)| mark.starts_with('#')).unwrap();
    assert!(mark.len() + "hq:".len() <= 32 && user.flag("DISABLEUSER"), "{mark}");
}

#[test]
fn another_pipelines_people_are_strangers() {
    let site = Site::new();
    for (id, mark) in [(1000, "hq2:1"), (1001, "h:1"), (1002, "hq"), (1003, "x hq:1")] {
        site.controller.put(stranger(id).with("CUSTOMFIELD5", mark));
    }
    let strangers = site.strangers();
    site.load(&people([1])).assert_doors(json!({"created": 1, "disabled": 0}));
    assert_eq!(site.strangers(), strangers);
}

#[test]
fn the_mark_field_can_be_chosen_but_never_mapped() {
    let site = Site::new().field("custom_field_5", "site");
    site.feed(&people([1])).command("run", &[]).assert_code(2).assert_stderr("custom_field_5");
    let site = site.option("mark_field", "custom_field_2");
    site.run().assert_success();
    let user = site.controller.user(1000).unwrap();
    assert_eq!((user.text("CUSTOMFIELD2"), user.text("CUSTOMFIELD5")), ("hq:1", "HQ"));
    site.assert_settled();
    site.set("name", "a-name-that-leaves-no-room-for-a-hash").command("run", &[]).assert_code(2);
}

#[test]
fn two_records_with_one_mark_are_reported_and_a_leaver_loses_both() {
    let (site, mut staff) = (Site::new(), people(1..=2));
    site.load(&staff);
    site.controller.put(Record::user(2000, "A", "Copy").with("CUSTOMFIELD5", "hq:1"));
    staff[0].last_name = "New".into();
    site.feed(&staff).run().assert_rejected(&[(1, "")]).assert_says("2000");
    site.assert_no_writes();
    site.feed(&staff[1..]).run();
    assert!([1000, 2000].iter().all(|id| site.controller.user(*id).unwrap().flag("DISABLEUSER")));
}

#[test]
fn a_changed_record_id_is_reported_and_makes_no_duplicate() {
    let site = Site::new().with_mapped_ids();
    site.load(&people([1000]));
    let site = site.field("record_id", "cast(employee_id as int) + 5");
    site.run().assert_rejected(&[(1000, "record_id")]);
    site.assert_no_writes();
}

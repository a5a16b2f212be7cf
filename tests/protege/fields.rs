//! Every field reaches its own tag, by the simulator's separate list of tags.

use rosterflow_sim_protege::{PinReadBack, Record};
use rosterflow_test_support::assert_includes;
use serde_json::json;

use super::fixture::{Fixture, people};

/// The flags that the single-user text call covers.
const TEXT_FLAGS: [(&str, &str); 16] = [
    ("show_greeting", "SHOWAGREETINGMESSAGETOUSER"),
    ("go_to_menu_on_login", "GODIRECTLYTOTHEMENUONLOGIN"),
    ("can_acknowledge_alarm_memory", "USERCANACKNOWLEDGEALARMMEMORY"),
    ("show_alarm_memory_on_login", "SHOWALARMMEMORYONLOGIN"),
    ("disarm_primary_area_on_login", "TURNOFFTHEPRIMARYAREAIFUSERHASACCESSONLOGIN"),
    ("disarm_user_area_on_login", "TURNOFFTHEUSERAREAONLOGINIFUSERHASACCESS"),
    ("can_acknowledge_system_troubles", "ACKNOWLEDGESYSTEMTROUBLES"),
    ("super_rights", "USERHASSUPERRIGHTSANDCANOVERRIDEANTIPASSBACK"),
    ("extended_door_time", "USEROPERATESADAFUNCTION"),
    ("loiter_expiry_count", "USERLOITEREXPIRYCOUNTENABLED"),
    ("can_log_in_remotely", "USERCANLOGINREMOTELY"),
    ("duress_user", "USERISADURESSUSER"),
    ("pin_plus_one_is_duress", "TREATPINPLUSONEASDURESS"),
    ("rearm_area_in_stay_mode", "REARMAREAINSTAYMODE"),
    ("dual_custody_master", "DUALCUSTODYMASTER"),
    ("dual_custody_provider", "DUALCUSTODYPROVIDER"),
];

const OTHER_FLAGS: [(&str, &str); 16] = [
    ("trace_user", "TRACEUSER"),
    ("can_change_own_pin", "USERCANMODIFYTHEIROWNCODE"),
    ("condo_can_only_arm", "CONDOUSERCANONLYARM"),
    ("condo_can_view_user_menu", "CONDOUSERCANVIEWUSERMENU"),
    ("condo_disarm_on_single_badge", "CONDOUSERDISARMONSINGLEBADGE"),
    ("condo_arm_on_3_badges", "CONDOUSERARMON3BADGE"),
    ("condo_latch_door_toggle", "CONDOUSER3BADGELATCHDOORTOGGLE"),
    ("condo_latch_door_2_hours", "CONDOUSER3BADGELATCHDOOR2HOURS"),
    ("condo_latch_door_4_hours", "CONDOUSER3BADGELATCHDOOR4HOURS"),
    ("condo_latch_door_8_hours", "CONDOUSER3BADGELATCHDOOR8HOURS"),
    ("elevator_vip", "HLI_VIP"),
    ("elevator_vertigo", "HLI_VERTIGO"),
    ("elevator_vertigo_2", "HLI_VERTIGO2"),
    ("elevator_split_group", "HLI_SPLIT_GROUP"),
    ("elevator_cart_service", "HLI_CART_SVC"),
    ("elevator_cim_override", "HLI_CIM_OVERRIDE"),
];

/// Gives person n the nth flag and no other, and checks that they have it.
fn load_one_flag_each(fixture: Fixture, flags: &[(&str, &str)]) -> Fixture {
    let map = |fixture: Fixture, (key, (field, _)): (usize, &(&str, &str))| {
        fixture.field(field, format!("employee_id = '{key}'"))
    };
    let fixture = flags.iter().enumerate().fold(fixture, map);
    fixture.load(&people(0..flags.len() as u32));
    for (key, user) in fixture.owned() {
        let set: Vec<&str> = flags.iter().map(|flag| flag.1).filter(|tag| user.flag(tag)).collect();
        assert_eq!(set, [flags[key.parse::<usize>().unwrap()].1]);
    }
    fixture.assert_settled();
    fixture
}

#[test]
fn each_flag_has_its_own_tag() {
    load_one_flag_each(Fixture::new(), &[TEXT_FLAGS, OTHER_FLAGS].concat());
}

#[test]
fn the_text_call_reaches_the_same_tags() {
    let fixture = Fixture::with(|options| options.pins = PinReadBack::Masked);
    fixture.load(&people(0..16));
    (0..16).for_each(|key| fixture.edit(key, |user| user.set("PINNUMBER", format!("{key}000").as_str())));
    let values = [
        ("company_name", "'Acme'"),
        ("default_language", "2"),
        ("reporting_id", "77"),
        ("user_area", "'Office'"),
        ("user_area_group", "13"),
        ("start_date", "'2021-02-03'"),
        ("expiry_date", "'2091-04-05'"),
    ];
    let fixture = load_one_flag_each(
        values.into_iter().fold(fixture, |fixture, (field, sql)| fixture.field(field, sql)),
        &TEXT_FLAGS,
    );
    let expected = json!({
        "PINNUMBER": "3000", "COMPANYNAME": "Acme", "DEFAULTLANGUAGE": 2, "REPORTINGID": 77, "USERAREA": 1,
        "USERAREAGROUP": 13, "STARTDATE": "2021-02-03T00:00:00", "EXPIRYDATE": "2091-04-05T23:59:00",
    });
    assert_includes(&fixture.user(3).to_json(), &expected);
}

#[test]
fn each_other_field_has_its_own_tag() {
    let fields = json!({
        "display_name": "'Shown'", "custom_field_2": "'two'", "custom_field_3": "'three'", "custom_field_4": "'four'",
        "custom_note_1": "'first'", "custom_note_2": "'second'", "phone_extension": "12", "phone_extension_text": "'x34'",
        "default_language": "3", "reporting_id": "56", "user_area": "0", "user_area_group": "'All Areas'",
        "pin_changed_at": "'2024-05-06 07:08:09'",
        "cards": [{"facility": "4294967295", "number": "card", "disabled": "true"}],
        "access_levels": [{"level": "16", "start": "hired", "end": "'2091-01-02'", "schedule": "'Work Hours'"}],
        "credentials": [{"type": "'Number Plate'", "value": "'ABC123'", "disabled": "true"}],
    });
    let fixture = Fixture::new().option("fields", fields);
    fixture.load(&people([1]));
    let expected = json!({
        "NAME": "Shown", "NAME2": "Shown", "CUSTOMFIELD2": "two", "CUSTOMFIELD3": "three", "CUSTOMFIELD4": "four",
        "CUSTOMNOTEFIELD1": "first", "CUSTOMNOTEFIELD2": "second", "PHONEEXTENSION": 12, "PHONEEXTENSION_STRING": "x34",
        "DEFAULTLANGUAGE": 3, "REPORTINGID": 56, "USERAREA": 0, "USERAREAGROUP": 13,
        "DATEOFLASTPINUPDATE": "2024-05-06T07:08:09",
        "cards": [{"FAMILYNUMBER": "4294967295", "CARDDISABLED": true}],
        "access_levels": [{
            "USERACCESSLEVELSTART": "2020-03-02T00:00:00", "USERACCESSLEVELEND": "2091-01-02T23:59:00",
            "USERACCESSLEVELEXPIRE": true, "USERACCESSLEVELSCHEDULE": 0,
        }],
        "credentials": [{"TYPE": 2, "DISABLED": true}],
    });
    assert_includes(&fixture.user(1).to_json(), &expected);
    fixture.assert_settled();
}

#[test]
fn a_new_users_areas_are_written_as_not_set_where_the_controller_has_them() {
    let fixture = Fixture::new();
    fixture.controller.put(Record::user(41, "Installer", "").with("USERAREA", 0).with("USERAREAGROUP", 13));
    fixture.load(&people([1]));
    assert_eq!(["USERAREA", "USERAREAGROUP"].map(|tag| fixture.user(1).long(tag)), [Some(u32::MAX); 2]);
    fixture.edit(1, |user| user.set("USERAREA", 1));
    fixture.assert_settled();
}

#[test]
fn a_pin_that_is_someone_elses_duress_code_is_a_duplicate() {
    for pins in [PinReadBack::Clear, PinReadBack::Masked] {
        let fixture =
            Fixture::with(|options| options.pins = pins).field("pin", "pin").field("pin_plus_one_is_duress", "true");
        fixture
            .controller
            .put(Record::user(500, "A", "B").with("PINNUMBER", "1239").with("TREATPINPLUSONEASDURESS", true));
        fixture.controller.put(Record::user(501, "C", "D").with("PINNUMBER", "5556"));
        let mut staff = people(1..=3);
        (staff[0].pin, staff[1].pin) = ("1230".into(), "5555".into());
        fixture.feed(&staff).run().assert_code(3);
        assert_eq!(Vec::from_iter(fixture.owned().into_keys()), ["3"], "{pins:?}");
        fixture.assert_settled();
    }
}

#[test]
fn people_read_a_reference_by_its_name_and_programs_by_its_id() {
    let (fixture, mut staff) = (Fixture::new(), people(1..=1));
    fixture.load(&staff);
    staff[0].level = "Master".into();
    let text = fixture.feed(&staff).command("plan", &["--html", "plan.html"]).assert_success();
    text.assert_stdout("{level: 16 (User)} -> {level: 15 (Master)}");
    assert!(fixture.scratch.read("plan.html").contains("level: 15 (Master)"));
    assert_eq!(fixture.plan().json()["sinks"]["doors"]["changes"][0]["fields"][0]["after"], json!([{"level": 15}]));
}

//! LDIF as directories export it.

use serde_json::json;

use super::fixture::{Fixture, column, rows};

const SOURCE: &str = "type: ldif, path: a.ldif";

fn inspect(text: &str) -> rosterflow_test_support::Outcome {
    Fixture::with("a.ldif", text).inspect("a.ldif")
}

fn person(uid: &str, more: &str) -> String {
    format!("dn: uid={uid},ou=people\nobjectClass: person\nuid: {uid}\n{more}\n\n")
}

#[test]
fn a_big_group_written_as_an_add_and_a_modify_keeps_all_its_members() {
    let members = |range: std::ops::Range<u32>| range.map(|n| format!("member: cn=p{n}\n")).collect::<String>();
    let (first, rest) = (members(0..1500), members(1500..1700));
    let text = format!(
        "dn: CN=All,DC=x\nchangetype: add\n{first}\ndn: cn=all, dc=X\nchangetype: modify\nadd: member\n{rest}-\n"
    );
    let groups = inspect(&text).assert_success().json_lines();
    assert_eq!((groups.len(), groups[0]["member"].as_array().unwrap().len()), (1, 1700));
}

#[test]
fn every_change_type_applies_in_file_order() {
    let text = [
        person("a", "sn: Old\nmail: a@example.invalid"),
        person("b", "sn: Gone"),
        person("c", "sn: First"),
        "dn: uid=a,ou=people\nchangetype: modrdn\nnewrdn: uid=z\ndeleteoldrdn: 1\nnewsuperior: ou=moved\n\n".into(),
        "dn: uid=z,ou=moved\nchangetype: modify\nreplace: sn\nsn: New\n-\ndelete: mail\nmail: A@example.invalid\n-\n\n"
            .into(),
        "dn: uid=b,ou=people\nchangetype: delete\n\ndn: uid=c,ou=people\nchangetype: delete\n\n".into(),
        person("c", "sn: Second"),
    ];
    let fixture = Fixture::loading(
        "key: uid\nsource: { type: ldif, path: a.ldif }",
        "last_name: sn, custom_field_1: dn, custom_field_2: mail",
    );
    fixture.load_file("a.ldif", text[1].as_str().to_owned() + &text[0].replace("uid: a", "uid: z")).assert_success();
    fixture.load_file("a.ldif", text.concat()).assert_success();
    assert_eq!(fixture.enabled(), ["c", "z"]);
    let people = fixture.people();
    assert_eq!(
        ["LASTNAME", "CUSTOMFIELD1", "CUSTOMFIELD2"].map(|name| people["z"].text(name)),
        ["New", "uid=z,ou=moved", ""]
    );
    assert_eq!(people["c"].text("LASTNAME"), "Second");
}

#[test]
fn changes_to_unlisted_entries_apply_in_a_feed_of_changes_and_are_refused_by_name_in_a_snapshot() {
    let top = |feed| format!("key: uid\nfeed: {feed}\nsource: {{ {SOURCE}, columns: {{ givenName: text }} }}");
    let fixture = Fixture::loading(&top("snapshot"), "first_name: givenName, last_name: sn");
    fixture
        .load_file("a.ldif", ["a", "b", "c"].map(|uid| person(uid, "givenName: Bo\nsn: Ng")).concat())
        .assert_success();
    let modify = "dn: uid=a,ou=people\nchangetype: modify\nreplace: sn\nsn: Wu\n-\n\n";
    fixture.load_file("a.ldif", person("b", "givenName: Bo\nsn: Ng") + modify).assert_code(3).assert_says("`modify`");
    assert_eq!(fixture.enabled(), ["a", "b", "c"]);
    fixture.configure(&top("changes"), "first_name: givenName, last_name: sn");
    fixture.load_file("a.ldif", format!("{modify}dn: uid=b,ou=people\nchangetype: delete\n")).assert_success();
    assert_eq!(fixture.enabled(), ["a", "c"]);
    assert_eq!(["FIRSTNAME", "LASTNAME"].map(|name| fixture.people()["a"].text(name).to_owned()), ["Bo", "Wu"]);
    fixture
        .load_file("a.ldif", format!("{modify}dn: cn=Ki,ou=people\nchangetype: delete\n"))
        .assert_code(3)
        .assert_says("`delete`");
}

#[test]
fn a_folded_line_is_joined_before_it_is_decoded() {
    let text = b"dn: cn=A very long na\n me,ou=Two\n  words\nsn:: TcO8b \n Gxlcg==\ncn: Zo\xc3\n \xab\n";
    let outcome = Fixture::with("a.ldif", text).inspect("a.ldif").assert_success();
    assert_eq!(rows(&outcome), json!([{"dn": "cn=A very long name,ou=Two words", "sn": "Müller", "cn": "Zoë"}]));
}

#[test]
fn spaces_that_pad_every_line_are_not_part_of_a_folded_value() {
    let text = person("a", "memberOf: cn=Doors \n H\n Q");
    for saved in [text.replace('\n', "  \n"), text] {
        assert_eq!(column(&inspect(&saved).assert_success(), "groups"), json!([["Doors HQ"]]));
    }
}

#[test]
fn windows_line_ends_change_nothing() {
    let text = person("a", "sn: Folded\n  name") + &person("b", "sn:: Tmc=");
    assert_eq!(column(&inspect(&text.replace('\n', "\r\n")).assert_success(), "sn"), json!(["Folded name", "Ng"]));
}

#[test]
fn the_version_line_and_comments_are_accepted_and_other_stray_text_is_reported() {
    let text = format!("# made\n  today\nversion: 1\n{}", person("a", "# a note\nsn: Ng"));
    assert_eq!(column(&inspect(&text).assert_success(), "sn"), json!(["Ng"]));
    let outcome = inspect(&format!("{text}Size limit exceeded (4)\n\n{}", person("b", "sn: Wu"))).assert_code(3);
    assert_eq!(column(&outcome.assert_says("line 10").assert_says("stray text"), "sn"), json!(["Ng", "Wu"]));
}

#[test]
fn both_values_that_mean_never_are_no_expiry_and_others_are_checked() {
    let values = ["0", "9223372036854775807", "135850608000000000", "9000000000000000000", "-1", "soon"];
    let outcome =
        inspect(&values.map(|value| person(value, &format!("accountExpires: {value}"))).concat()).assert_code(3);
    assert_eq!(column(&outcome, "accountExpires"), json!([null, null, "2031-06-30T12:00:00Z"]));
}

#[test]
fn the_disabled_bit_decides_whatever_the_other_flags() {
    let text =
        ["512", "514", "66048", "66050", "262690"].map(|flags| person(flags, &format!("useraccountcontrol: {flags}")));
    assert_eq!(column(&inspect(&text.concat()), "disabled"), json!([false, true, false, true, true]));
}

#[test]
fn a_guid_is_sixteen_bytes_even_when_they_happen_to_be_text() {
    let outcome =
        inspect(&(person("a", "objectGUID:: QSqODzx7lU2h5lLJ0Hs/GA==") + &person("b", "objectGUID: ABCDEFGHIJKLMNOP")));
    let expected = json!(["0f8e2a41-7b3c-4d95-a1e6-52c9d07b3f18", "44434241-4645-4847-494a-4b4c4d4e4f50"]);
    assert_eq!(column(&outcome, "objectGUID"), expected);
}

#[test]
fn an_unfinished_range_is_an_error_and_never_a_smaller_group() {
    let first = "dn: cn=All\nmember;range=0-1: cn=a\nmember;range=0-1: cn=b\n";
    assert_eq!(rows(&inspect(first).assert_code(3).assert_says("from 2 on are missing")), json!([]));
    let rest = "\ndn: cn=All\nchangetype: modify\nadd: member;range=2-*\nmember;range=2-*: cn=c\n-\n";
    assert_eq!(
        column(&inspect(&format!("{first}{rest}")).assert_success(), "member"),
        json!([["cn=a", "cn=b", "cn=c"]])
    );
}

#[test]
fn a_url_is_never_followed_and_a_password_never_shown() {
    let fixture = Fixture::with("private.txt", "the file's content");
    fixture.write(
        "a.ldif",
        person("a", &format!("userPassword: hunter2\nsn:< file://{}", fixture.path("private.txt").display())),
    );
    fixture
        .inspect("a.ldif")
        .assert_says("never followed")
        .assert_never_says("file's content")
        .assert_never_says("hunter2");
    fixture.preview("uid", SOURCE).assert_code(3).assert_says("`sn` is a URL");
}

#[test]
fn one_odd_entry_costs_its_own_row_and_changes_no_type() {
    let usual: String =
        (0..20).map(|n| person(&format!("p{n}"), "sn: Ng\nroomNumber: R1\nmemberOf: cn=Doors")).collect();
    let top = format!("key: uid\nsource: {{ {SOURCE}, columns: {{ carLicense: text }} }}");
    let fixture = Fixture::loading(
        &top,
        "last_name: upper(sn), custom_field_1: lower(roomNumber), custom_field_2: 'groups[1]', custom_field_3: carLicense",
    );
    fixture.load_file("a.ldif", &usual).assert_success();
    let odd = person("x", "sn: Ng\nsn: Wu")
        + &person("y", "sn: Ng\nroomNumber: R1\nroomNumber: R2")
        + &person("z", "sn: Lo\ncarLicense: K1");
    fixture
        .load_file("a.ldif", usual + &odd)
        .assert_code(3)
        .assert_says("list of text")
        .assert_json(json!({"rejected": 2}));
    assert_eq!(
        [fixture.people()["z"].text("CUSTOMFIELD3"), fixture.people()["p0"].text("CUSTOMFIELD2")],
        ["K1", "Doors"]
    );
}

#[test]
fn folders_groups_and_computers_are_not_people() {
    let others = "dn: ou=people\nobjectClass: organizationalUnit\n\ndn: cn=Doors\nobjectClass: group\ncn: Doors\n\n";
    let fixture = Fixture::with(
        "a.ldif",
        [others.into(), person("pc", "objectClass: computer\ncn: PC"), person("a", "cn: Bo")].concat(),
    );
    assert_eq!(column(&fixture.preview("cn", SOURCE).assert_success(), "cn"), json!(["Bo"]));
    assert_eq!(column(&fixture.preview("cn", &format!("{SOURCE}, object_class: group")), "cn"), json!(["Doors"]));
}

#[test]
fn a_file_cut_inside_an_entry_is_incomplete_and_that_entry_is_not_loaded() {
    let whole = person("a", "employeeID: 00417\naccountExpires: 0");
    for cut in [
        format!("{whole}dn: uid=b\nemployeeID: 004"),
        format!("# extended LDIF\n{whole}dn: uid=b\nemployeeID: 00418\n"),
    ] {
        assert_eq!(column(&inspect(&cut).assert_code(3).assert_says("cut off"), "employeeID"), json!(["00417"]));
    }
}

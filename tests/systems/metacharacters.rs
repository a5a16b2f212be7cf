//! Awkward text in every kind of place that a format has. The conformance suite does the same for one name.

use rosterflow_conformance::{Harness, Person, Stage, awkward_texts};
use serde_json::{Value, json};

use super::harness::{Genetec, Lansa, SoftExpert, Websydian, WebsydianFiles};
use super::rows::{fields, row};

const PEOPLE: u32 = 100;

/// Loads people whose columns `a` to `d` are awkward. Each must be rejected with a reason and be absent, or else
/// be stored as `expect` says. `stored` gives all that the system holds of a person, so any side effect shows.
fn property<H: Harness>(
    mapped: &[&str],
    expect: impl Fn(&Person, [&str; 4]) -> Value,
    stored: impl Fn(&H, &Person) -> Value,
) {
    let mut stage = Stage::<H>::start();
    stage.sink += &fields(mapped);
    let columns = [11, 12, 13, 14].map(|seed| awkward_texts(seed, PEOPLE as usize));
    let texts = |number: u32| columns.each_ref().map(|column| &*column[number as usize - 1]);
    let run = stage.load_rows((1..=PEOPLE).map(|number| {
        let [a, b, c, d] = texts(number);
        row(number, json!({"a": a, "b": b, "c": c, "d": d, "password": password(d)}))
    }));
    let rejected = run.rejected_keys();
    for number in 1..=PEOPLE {
        let (person, texts) = (Person::number(number), texts(number));
        let has_control = texts.concat().contains(|c: char| c.is_control() || c == '\u{ffff}');
        assert_eq!(rejected.contains(&person.id), has_control, "{texts:?}\n{}", run.printed);
        assert_eq!(stored(&stage.harness, &person), if has_control { Value::Null } else { expect(&person, texts) });
    }
    assert_eq!(stage.records().len(), PEOPLE as usize - rejected.len());
    stage.is_settled();
}

fn password(d: &str) -> String {
    format!("{}-hush-pad", d.chars().take(20).collect::<String>())
}

#[test]
fn genetec_values_arguments_and_path_segments() {
    property::<Genetec>(
        &["first_name: a", "domain: b", "custom_fields: { Cost centre: c }", "email: d"],
        |_, [a, b, c, d]| json!([a, b, {"Cost centre": c}, d, password(d), "Activated", []]),
        |server, person| {
            let directory = server.0.state();
            directory.named(&person.login).map_or(Value::Null, |user| {
                let text = |name| user.text(name);
                json!([
                    text("FirstName"),
                    text("Domain"),
                    user.custom_fields,
                    text("EmailAddress"),
                    user.password,
                    text("UserStatus"),
                    user.groups
                ])
            })
        },
    );
}

#[test]
fn softexpert_elements() {
    property::<SoftExpert>(
        &["phone: a", "departments: [{ department: b, department_name: c, position: d, position_name: d }]"],
        |_, [a, b, _, d]| json!([{"UserPhone": a}, [[b, d]], password(d), true, false]),
        |server, person| {
            let suite = server.0.state();
            suite
                .users
                .get(&person.id.to_string())
                .map_or(Value::Null, |user| json!([user.details, user.pairs, user.password, user.active, user.blocked]))
        },
    );
}

#[test]
fn lansa_attributes() {
    property::<Lansa>(
        &["hint: a", "email: b", "temp_directory: c", "authorities: [{ type: \"'SERVER'\", object: d }]"],
        |person, [a, b, c, d]| {
            let properties = json!({"UCAPTION": person.name, "UHINT": a, "UEMAILADDRESS": b,
                "UTEMPDIRECTORY": c, "UPASSWORD": password(d), "UDISABLED": "FALSE"});
            json!([properties, [format!("SERVER {d} DISALLOW")]])
        },
        |lansa, person| {
            lansa
                .framework
                .0
                .get(&person.login)
                .map_or(Value::Null, |entry| json!([entry.properties, entry.authorities]))
        },
    );
}

fn websydian<H: Harness>(site: fn(&H) -> &Websydian) {
    property::<H>(
        &["custom_fields: { note: a || b, branch: c || d }"],
        |person, [a, b, c, d]| {
            json!([{"note": a.to_owned() + b, "branch": c.to_owned() + d,
            "rosterflow": format!("conformance:{}", person.id)}, password(d), "A"])
        },
        |harness, person| {
            site(harness)
                .0
                .state()
                .user(&person.login)
                .map_or(Value::Null, |user| json!([user.custom_fields, user.password, user.status]))
        },
    );
}

#[test]
fn websydian_inputs() {
    websydian::<Websydian>(|site| site);
}

#[test]
fn websydian_inputs_in_a_file() {
    websydian::<WebsydianFiles>(|files| &files.site);
}

/// The key goes into the ownership mark, or is the user's ID, and the login into searches.
fn awkward_keys_and_logins<H: Harness>() {
    let mut stage = Stage::<H>::start();
    let texts = awkward_texts(15, 40);
    let rows = (1..)
        .zip(&texts)
        .map(|(n, text)| row(n, json!({"id": format!("k{text}{n}"), "login": format!("l{text}{n}"), "name": text})));
    let report = stage.load_rows(rows).report;
    let records = stage.records();
    assert!(records.len() > 10 && report["rejected"] == texts.len() - records.len(), "{report}");
    assert!(records.iter().all(|record| record.enabled && record.login.starts_with(&format!("l{}", record.name))));
    stage.is_settled();
}

#[test]
fn keys_and_logins_stay_text() {
    awkward_keys_and_logins::<Genetec>();
    awkward_keys_and_logins::<SoftExpert>();
    awkward_keys_and_logins::<Websydian>();
}

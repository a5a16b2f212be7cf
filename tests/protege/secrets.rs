//! Secrets stay secret, and feed text stays text.

use std::os::unix::fs::PermissionsExt;

use rosterflow_sim_protege::{Fault, Kind, PinReadBack, stranger};
use serde_json::json;

use super::fixture::{Fixture, PASSWORD, people, person};

const STRANGERS_PIN: &str = "86420975";
const FAULTY_PIN: &str = "7531x864";
const PASSWORD_SHA1: &str = "5aac0c2531f7229672f3e8fba2eb2bae1e14476a";

/// A secret as text, and as it looks inside a hex table.
fn spellings(secret: &str) -> [String; 2] {
    [secret.to_uppercase(), secret.bytes().map(|byte| format!("{byte:02X}00")).collect()]
}

#[test]
fn no_password_or_pin_is_in_any_output_at_any_log_level() {
    for (pins, https, log_format) in [(PinReadBack::Clear, true, "text"), (PinReadBack::Masked, false, "json")] {
        let fixture = Fixture::with(|options| (options.pins, options.listen.https) = (pins, https)).field("pin", "pin");
        fixture.controller.put(stranger(500).with("PINNUMBER", STRANGERS_PIN));
        let mut outputs = Vec::new();
        let mut record = |name: &str, more: &[&str]| {
            let logging = ["--log-level", "trace", "--log-format", log_format];
            let outcome = fixture.command(name, &[more, &logging].concat());
            assert_ne!(outcome.code, Some(2), "{outcome}");
            let files = ["rejects.jsonl", "report.html"].into_iter().filter(|name| fixture.scratch.path(name).exists());
            let files: String = files.map(|name| fixture.scratch.read(name)).collect();
            outputs.push((outcome.command.clone(), format!("{}{}{files}", outcome.stdout, outcome.stderr)));
        };

        let mut staff = people(1..=6);
        fixture.feed(&staff);
        record("run", &["--all"]);
        (staff[0].pin, staff[1].pin, staff[2].pin) = (person(9).pin, STRANGERS_PIN.into(), FAULTY_PIN.into());
        (staff[3].hired, staff[5].key) = ("soon".into(), "5".into());
        fixture.feed(&staff);
        for (name, more) in
            [("check", &[][..]), ("preview", &[]), ("plan", &["--html", "report.html"]), ("plan", &["--json"])]
        {
            record(name, more);
        }
        // An error page that quotes the request is the likeliest way for a secret to reach a message.
        let mut echoes = 2;
        fixture.controller.before_call(move |call, _| {
            (matches!(call.kind, Kind::Write | Kind::TextWrite) && echoes > 0).then(|| {
                echoes -= 1;
                Fault::Answer(format!(
                    "Command Failed (9) Bad request: {}",
                    &call.text()[call.text().len().saturating_sub(330)..]
                ))
            })
        });
        fixture.controller.inject(Kind::DuplicateCheck, 1, Fault::DropRequest);
        record("run", &["--json"]);
        fixture.controller.heal();
        record("run", &["--html", "report.html"]);
        for (name, more) in
            [("explain", &["1"][..]), ("explain", &["3", "--json"]), ("history", &[]), ("undo", &["--yes"])]
        {
            record(name, more);
        }
        fixture.controller.server().stop();
        record("run", &[]);

        let planted = (1..=9)
            .map(|key| person(key).pin)
            .chain([PASSWORD, PASSWORD_SHA1, STRANGERS_PIN, FAULTY_PIN].map(String::from));
        for secret in planted.flat_map(|secret| spellings(&secret)) {
            for (command, output) in &outputs {
                assert!(!output.to_uppercase().contains(&secret), "{secret} is in the output of {command}:\n{output}");
            }
        }
    }
}

#[test]
fn files_that_may_hold_secrets_are_readable_by_their_owner_only() {
    let tables =
        json!({"type": "protege_file", "path": "out/tables.hex", "fields": {"record_id": "employee_id", "pin": "pin"}});
    let fixture = Fixture::new()
        .field("pin", "pin")
        .option("backup", "out")
        .set("sinks.tables", tables)
        .set("rejects", json!(null));
    let mut staff = people(1000..=1002);
    staff[0].hired = "soon".into();
    fixture.feed(&staff).run().assert_code(3);
    let files = [fixture.scratch.files(".rosterflow"), fixture.scratch.files("out")].concat();
    assert!(files.len() >= 4, "{files:?}");
    for file in files {
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o077, 0, "{}", file.display());
        assert!(!fixture.scratch.read(&file).contains(PASSWORD), "{}", file.display());
    }
}

#[test]
fn feed_text_stays_text_on_the_controller_the_terminal_and_the_page() {
    let names =
        ["x&DisableUser=false", "'); drop table people;--", "<script>alert(1)</script>", "${HOME} %26", "ThisCount=9"];
    let (fixture, mut staff) = (Fixture::new(), people(1..=6));
    staff.iter_mut().zip(names).for_each(|(person, name)| person.last_name = name.into());
    staff[1].key = "2' or '1'='1".into();
    (staff[5].last_name, staff[5].key) = ("\u{1B}[2Jgone".into(), "\u{1B}[31m6".into());
    fixture.feed(&staff).command("plan", &["--html", "plan.html"]).assert_never_says("\u{1B}");
    assert!(!fixture.scratch.read("plan.html").contains("<script>alert"));

    fixture.command("run", &["--all"]).assert_code(3).assert_never_says("\u{1B}");
    let stored: Vec<String> = fixture.owned().values().map(|user| user.text("LASTNAME").to_owned()).collect();
    assert_eq!(stored, names);
    fixture.assert_settled();
}

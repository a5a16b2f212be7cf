//! Reaching a controller: certificates, passwords and sessions.

use rosterflow_sim_protege::{Firmware, Kind};
use serde_json::{Value, json};

use super::fixture::{Fixture, people, start_controller};

fn https_site() -> Fixture {
    let fixture = Fixture::with(|options| options.listen.https = true);
    fixture.feed(&people([1]));
    fixture
}

#[test]
fn a_ca_file_or_a_fingerprint_in_any_spelling_is_trusted() {
    let fixture = https_site();
    let certificate = fixture.controller.server().certificate().unwrap().clone();
    fixture.scratch.write("ca.pem", certificate.pem);
    let fixture = fixture.option("tls", json!({"ca_file": "ca.pem"}));
    fixture.run().assert_success();
    fixture
        .option("tls", json!({"fingerprint": certificate.fingerprint.replace(':', "").to_lowercase()}))
        .run()
        .assert_success();
}

#[test]
fn nothing_is_sent_to_a_controller_with_another_certificate() {
    let other = start_controller(|options| options.listen.https = true);
    let other = other.server().certificate().unwrap();
    for tls in [json!({"fingerprint": other.fingerprint}), json!({"ca_file": "ca.pem"}), Value::Null] {
        let fixture = https_site().option("tls", tls);
        fixture.scratch.write("ca.pem", &other.pem);
        fixture.command("run", &[]).assert_code(1).assert_says("certificate");
        assert_eq!(fixture.counters().bytes_received, 0);
    }
}

#[test]
fn https_never_falls_back_to_http() {
    let fixture = Fixture::new();
    let endpoint = fixture.controller.url().replace("http:", "https:");
    let fixture = fixture.option("endpoint", endpoint);
    fixture.feed(&people([1])).command("run", &[]).assert_code(1);
    assert_eq!(fixture.counters().bytes_received, 0);
}

#[test]
fn a_refused_password_is_tried_once_and_its_session_released() {
    for (firmware, https) in [Firmware::New, Firmware::Old].into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let fixture = Fixture::with(|options| (options.firmware, options.listen.https) = (firmware, https));
        fixture.scratch.write("password", "wrong horse");
        let outcome = fixture.feed(&people([1])).command("run", &[]).assert_code(1).assert_never_says("wrong horse");
        let output = format!("{}{}", outcome.stdout, outcome.stderr);
        assert_eq!(output.lines().filter(|line| line.contains("password")).count(), 1, "{outcome}");
        let counters = fixture.counters();
        assert_eq!((counters.count(Kind::Login), counters.open_sessions), (1, 0), "{firmware:?}, HTTPS {https}");
    }
}

#[test]
fn a_lock_out_is_reported_with_its_wait() {
    let fixture = Fixture::new();
    fixture.controller.inject(Kind::Login, 1, rosterflow_sim_protege::Fault::Answer("FAIL 60".into()));
    fixture.feed(&people([1])).command("run", &[]).assert_code(1).assert_says("60 s");
    assert_eq!(fixture.counters().count(Kind::Login), 1);
}

#[test]
fn an_unreachable_controller_is_named_and_nothing_is_lost() {
    let fixture = Fixture::new();
    fixture.controller.server().stop();
    let address = fixture.controller.server().address().to_string();
    fixture.feed(&people(1..=3)).command("run", &[]).assert_code(1).assert_stderr(&address);
    fixture.controller.server().restart().unwrap();
    fixture.run().assert_success();
    assert_eq!(fixture.owned().len(), 3);
}

#[test]
fn every_command_uses_one_session_and_closes_it() {
    let fixture = Fixture::with(|options| options.firmware = Firmware::Old);
    fixture.feed(&people(1..=3));
    let commands: [(&str, &[&str]); 4] = [("check", &[]), ("plan", &[]), ("run", &[]), ("explain", &["2"])];
    for (name, more) in commands {
        fixture.command(name, more).assert_success();
        let counters = fixture.counters();
        assert_eq!((counters.logins, counters.open_sessions), (1, 0), "{name}");
    }
    fixture.undo().assert_success();
    assert_eq!(fixture.counters().open_sessions, 0);
}

#[test]
fn firmware_without_the_bulk_api_is_found_out_before_any_write() {
    let fixture = Fixture::with(|options| options.no_bulk_api = true);
    fixture.feed(&people([1])).command("run", &[]).assert_code(1).assert_says("bulk");
    fixture.assert_no_writes();
    fixture.command("check", &[]).assert_code(1).assert_says("bulk");
}

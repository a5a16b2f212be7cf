//! Reaching a controller: certificates, passwords and sessions.

use rosterflow_sim_protege::{Firmware, Kind};
use serde_json::{Value, json};

use super::site::{Site, people, start_controller};

fn https_site() -> Site {
    let site = Site::with(|options| options.listen.https = true);
    site.feed(&people([1]));
    site
}

#[test]
fn a_ca_file_or_a_fingerprint_in_any_spelling_is_trusted() {
    let site = https_site();
    let certificate = site.controller.server().certificate().unwrap().clone();
    site.scratch.write("ca.pem", certificate.pem);
    let site = site.option("tls", json!({"ca_file": "ca.pem"}));
    site.run().assert_success();
    site.option("tls", json!({"fingerprint": certificate.fingerprint.replace(':', "").to_lowercase()}))
        .run()
        .assert_success();
}

#[test]
fn nothing_is_sent_to_a_controller_with_another_certificate() {
    let other = start_controller(|options| options.listen.https = true);
    let other = other.server().certificate().unwrap();
    for tls in [json!({"fingerprint": other.fingerprint}), json!({"ca_file": "ca.pem"}), Value::Null] {
        let site = https_site().option("tls", tls);
        site.scratch.write("ca.pem", &other.pem);
        site.command("run", &[]).assert_code(1).assert_says("certificate");
        assert_eq!(site.counters().bytes_received, 0);
    }
}

#[test]
fn https_never_falls_back_to_http() {
    let site = Site::new();
    let endpoint = site.controller.url().replace("http:", "https:");
    let site = site.option("endpoint", endpoint);
    site.feed(&people([1])).command("run", &[]).assert_code(1);
    assert_eq!(site.counters().bytes_received, 0);
}

#[test]
fn a_refused_password_is_tried_once_and_its_session_released() {
    for (firmware, https) in [Firmware::New, Firmware::Old].into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let site = Site::with(|options| (options.firmware, options.listen.https) = (firmware, https));
        site.scratch.write("password", "wrong horse");
        let outcome = site.feed(&people([1])).command("run", &[]).assert_code(1).assert_never_says("wrong horse");
        let output = format!("{}{}", outcome.stdout, outcome.stderr);
        assert_eq!(output.lines().filter(|line| line.contains("password")).count(), 1, "{outcome}");
        let counters = site.counters();
        assert_eq!((counters.count(Kind::Login), counters.open_sessions), (1, 0), "{firmware:?}, HTTPS {https}");
    }
}

#[test]
fn a_lock_out_is_reported_with_its_wait() {
    let site = Site::new();
    site.controller.inject(Kind::Login, 1, rosterflow_sim_protege::Fault::Answer("FAIL 60".into()));
    site.feed(&people([1])).command("run", &[]).assert_code(1).assert_says("60 s");
    assert_eq!(site.counters().count(Kind::Login), 1);
}

#[test]
fn an_unreachable_controller_is_named_and_nothing_is_lost() {
    let site = Site::new();
    site.controller.server().stop();
    let address = site.controller.server().address().to_string();
    site.feed(&people(1..=3)).command("run", &[]).assert_code(1).assert_stderr(&address);
    site.controller.server().restart().unwrap();
    site.run().assert_success();
    assert_eq!(site.owned().len(), 3);
}

#[test]
fn every_command_uses_one_session_and_closes_it() {
    let site = Site::with(|options| options.firmware = Firmware::Old);
    site.feed(&people(1..=3));
    let commands: [(&str, &[&str]); 4] = [("check", &[]), ("plan", &[]), ("run", &[]), ("explain", &["2"])];
    for (name, more) in commands {
        site.command(name, more).assert_success();
        let counters = site.counters();
        assert_eq!((counters.logins, counters.open_sessions), (1, 0), "{name}");
    }
    site.undo().assert_success();
    assert_eq!(site.counters().open_sessions, 0);
}

#[test]
fn firmware_without_the_bulk_api_is_found_out_before_any_write() {
    let site = Site::with(|options| options.no_bulk_api = true);
    site.feed(&people([1])).command("run", &[]).assert_code(1).assert_says("bulk");
    site.assert_no_writes();
    site.command("check", &[]).assert_code(1).assert_says("bulk");
}

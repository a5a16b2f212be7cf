//! Live searches of a real OpenLDAP server.

use std::io::Read;
use std::net::{Shutdown, TcpListener, TcpStream};

use rosterflow_test_support::{Slapd, free_port};
use serde_json::json;

use super::fixture::{Fixture, column};
use super::ranged_server;

fn people(count: u32) -> String {
    let entry = |n| {
        format!(
            "dn: uid=p{n},ou=people,dc=example,dc=org\nobjectClass: inetOrgPerson\nuid: p{n}\ncn: P {n}\nsn: Name{n}\n\n"
        )
    };
    (0..count).map(entry).collect()
}

pub fn source(endpoint: &str, more: &str) -> String {
    let (reader, password) = (Slapd::READER, Slapd::PASSWORD);
    format!(
        "type: ldap, endpoint: '{endpoint}', base: 'dc=example,dc=org', bind_dn: '{reader}', password: {password}, {more}"
    )
}

fn top(port: u16) -> String {
    format!("key: uid\nsource: {{ {} }}", source(&format!("ldap://127.0.0.1:{port}"), "page_size: 100"))
}

/// Passes one connection on, and drops it after `bytes` of replies.
fn flaky_line(to: u16, bytes: u64) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        let (client, server) = (listener.accept().unwrap().0, TcpStream::connect(("127.0.0.1", to)).unwrap());
        std::thread::scope(|scope| {
            scope.spawn(|| std::io::copy(&mut &client, &mut &server));
            let _ = std::io::copy(&mut (&server).take(bytes), &mut &client);
            let _ = client.shutdown(Shutdown::Both);
        });
    });
    port
}

#[test]
fn paging_gets_past_a_limit_of_500_and_a_size_limit_makes_no_leavers() {
    let (open, limited) = (Slapd::start(&people(600), "unlimited"), Slapd::start(&people(600), "598"));
    let fixture = Fixture::loading(&top(open.port), "last_name: sn");
    fixture.load().assert_success().assert_json(json!({"read": 600}));
    fixture.configure(&top(limited.port), "last_name: sn");
    fixture.load().assert_code(3).assert_json(json!({"read": 598})).assert_says("size limit");
    assert_eq!(fixture.enabled().len(), 600);
}

#[test]
fn ldapsearch_output_is_complete_only_with_its_final_result() {
    let server = Slapd::start(&people(600), "unlimited");
    let paged = server.ldapsearch(&["-E", "pr=200/noprompt"]);
    let inspect = |text: &str| Fixture::with("a.ldif", text).inspect("a.ldif");
    assert_eq!(inspect(&paged).assert_success().json_lines().len(), 600);
    inspect(&paged[..paged.rfind("# extended LDIF").unwrap()]).assert_code(3).assert_says("cut off");
    inspect(&server.ldapsearch(&[])).assert_code(3).assert_says("size limit");
}

#[test]
fn a_failed_or_dropped_search_is_not_a_departure() {
    let server = Slapd::start(&people(250), "unlimited");
    let fixture = Fixture::loading(&top(server.port), "last_name: sn");
    fixture.load().assert_success();
    fixture.configure(&top(flaky_line(server.port, 40_000)), "last_name: sn");
    fixture.load().assert_code(3).assert_says("was lost after");
    fixture.configure(&top(free_port()), "last_name: sn");
    fixture.load().assert_code(1).assert_says("cannot reach");
    fixture.configure(&top(server.port).replace("base: '", "base: 'ou=typo,"), "last_name: sn");
    fixture.load().assert_code(1).assert_says("check `base`");
    fixture.configure(&top(server.port).replace(Slapd::PASSWORD, "not-the-password"), "last_name: sn");
    fixture.load().assert_code(1).assert_says("invalid credentials").assert_never_says("not-the-password");
    fixture.configure(&top(server.port).replace(Slapd::PASSWORD, "''"), "last_name: sn");
    fixture.load().assert_code(2);
    assert_eq!(fixture.enabled().len(), 250);
}

#[test]
fn starttls_and_ldaps_need_a_trusted_certificate() {
    let (server, fixture) = (Slapd::start(&people(2), "unlimited"), Fixture::new());
    let certificate = server.certificate();
    let printed = rosterflow_test_support::run(
        fixture.program("openssl").args(["x509", "-noout", "-fingerprint", "-sha256", "-in"]).arg(&certificate),
    );
    let fingerprint = printed.stdout.trim().rsplit('=').next().unwrap().to_owned();
    for endpoint in [format!("ldap://127.0.0.1:{}", server.port), format!("ldaps://127.0.0.1:{}", server.tls_port)] {
        let search = |tls: String| fixture.preview("uid", &source(&endpoint, &format!("starttls: true, {tls}")));
        let trusted = search(format!("tls: {{ ca_file: '{}' }}", certificate.display())).assert_success();
        assert_eq!(column(&trusted, "sn"), json!(["Name0", "Name1"]));
        search(format!("tls: {{ fingerprint: '{fingerprint}' }}")).assert_success();
        search(format!("tls: {{ fingerprint: '{}' }}", "AB".repeat(32))).assert_code(1).assert_says(&fingerprint);
        search(String::new()).assert_code(1).assert_says("ca_file");
    }
}

#[test]
fn every_slice_of_a_big_group_is_fetched_or_the_group_is_rejected() {
    let search = |port| {
        Fixture::new().preview("cn", &format!("type: ldap, endpoint: 'ldap://127.0.0.1:{port}', base: 'dc=example'"))
    };
    let whole = search(ranged_server::start(3001, usize::MAX)).assert_success().json_lines();
    assert_eq!(whole[0]["member"], json!((0..3001).map(|n| format!("cn=p{n}")).collect::<Vec<_>>()));
    let unfinished = search(ranged_server::start(3001, 3000)).assert_code(3).assert_says("from 3000 on are missing");
    assert_eq!(unfinished.assert_says("cn=All,dc=example").stdout, "");
}

//! Logins, sessions and the ways of carrying a call.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::{Client, controller};
use crate::{Firmware, Options, Simulator, crypto};

const LIST: &str = "Request&Type=List&SubType=GXT_USERS_TBL";
const BUILT_IN: &str = "41=Installer&42=Master&43=User (Demo)";

#[test]
fn hashes_and_cipher_match_the_vectors_of_public_clients() {
    assert_eq!(crypto::name_proof("loader", 305419896), "F90D9C74FF63599D21AAD2D471C804825B1F8C50");
    assert_eq!(crypto::password_proof("correct horse 42", 305419896), "FDA354CE4138595DBD3E5E277CBAEBBB14C35174");
    assert_eq!(crypto::name_proof("etl.operator", 255), "B9132188252E48966EEB6FA343D2D49F87274505");
    assert_eq!(crypto::password_proof("admin", 4000000000), "B8EEAC4BB0E283BD7241211B9CD8D25AE088CC72");
    assert_eq!(&crypto::session_key("P@ss&word=1", 7), b"4F4151A66C7E7FD6");
    let key = crypto::session_key("correct horse 42", 2271560481);
    let wire = "303132333435363738396162636465662AE1B14B32C9DC2790C594C6B8DBF776";
    assert_eq!(crypto::seal_with(&key, *b"0123456789abcdef", b"OK"), wire.as_bytes());
    assert_eq!(crypto::open(&key, wire).unwrap(), "OK");
}

#[test]
fn all_four_logins_work_and_only_http_is_encrypted() {
    for (firmware, https) in [Firmware::New, Firmware::Old].into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let controller = controller(|options| (options.firmware, options.listen.https) = (firmware, https));
        let mut client = Client::logged_in(&controller);
        assert_eq!(client.cookie.is_some(), firmware == Firmware::New);
        assert_eq!(client.call(LIST), BUILT_IN);
        assert_eq!(client.call_raw(LIST) == BUILT_IN, https);
        client.call("Command&Type=Session&SubType=CloseSession");
        assert_eq!(client.call_raw(LIST), "<invalid session>");
        let counters = controller.counters();
        assert_eq!((counters.logins, counters.open_sessions, counters.violations), (1, 0, vec![]));
    }
}

#[test]
fn an_aes_session_refuses_clear_calls_and_sends_errors_in_clear() {
    let controller = controller(|_| {});
    let mut client = Client::logged_in(&controller);
    assert!(client.send(LIST).contains("not encrypted"));
    let reply = client.call_raw("Command&Type=Delete&SubType=GXT_USERS_TBL&RecId=7");
    assert_eq!(reply, "Command Failed (2) Record not found.");
}

#[test]
fn a_repeated_sequence_number_is_noted() {
    let controller = controller(|options| options.firmware = Firmware::Old);
    let mut client = Client::logged_in(&controller);
    client.call(LIST);
    client.sequence = 0;
    client.call(LIST);
    assert_eq!(controller.counters().violations.len(), 1);
}

#[test]
fn the_eighty_first_session_throws_out_the_first() {
    let controller = controller(|_| {});
    let mut clients: Vec<_> = (0..81).map(|_| Client::logged_in(&controller)).collect();
    assert_eq!(controller.counters().open_sessions, 80);
    assert_eq!(clients[0].call(LIST), "<invalid session>");
    assert_eq!(clients[1].call(LIST), BUILT_IN);
}

#[test]
fn three_bad_logins_lock_out_the_right_password_too() {
    let controller = controller(|_| {});
    let replies = ["a", "b", "c", "admin"].map(|password| Client::log_in(&controller, password).err().unwrap());
    assert_eq!(replies, ["FAIL", "FAIL", "FAIL 5", "FAIL 5"]);
}

#[test]
fn a_call_may_be_a_body_a_posted_query_or_a_get() {
    let simulator = Simulator::start(Options::default()).unwrap();
    let call = "Command&Type=Session&SubType=InitSession";
    for (method, query, body) in [("POST", "", call), ("POST", call, ""), ("GET", call, "")] {
        let mut stream = TcpStream::connect(simulator.server().address()).unwrap();
        let head = format!("Host: localhost\r\nConnection: close\r\nContent-Length: {}", body.len());
        write!(stream, "{method} /PRT_CTRL_DIN_ISAPI.dll?{query} HTTP/1.1\r\n{head}\r\n\r\n{body}").unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        assert!(reply.contains("SESSID=") && reply.lines().last().unwrap().parse::<u32>().is_ok(), "{reply}");
    }
}

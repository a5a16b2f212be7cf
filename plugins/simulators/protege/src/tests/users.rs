//! Reading and writing users, with the traps and faults.

use super::{Client, controller};
use crate::{Controller, Fault, Kind, PinReadBack, Record, parse_table, stranger};

const EDIT: &str = "Command&Type=Submit&SubType=GXT_USERS_TBL&UserId=";

fn ids(controller: &Controller) -> Vec<u32> {
    controller.raw_users().into_keys().collect()
}

#[test]
fn a_table_deletes_whoever_it_spans_even_the_built_in_users() {
    let controller = controller(|options| options.strangers = (1..=7).collect());
    let mut client = Client::logged_in(&controller);
    assert_eq!(client.post(&[2, 4, 6].map(stranger)), "OK");
    assert_eq!(ids(&controller), [1, 2, 4, 6, 7, 41, 42, 43]);
    client.post(&[7, 350].map(stranger));
    assert_eq!(controller.counters().lost_in_spans, [3, 5, 41, 42, 43]);
}

#[test]
fn a_read_starts_at_the_next_user_and_shows_pins_as_configured() {
    for (pins, shown) in [(PinReadBack::Clear, "000000"), (PinReadBack::Masked, "********"), (PinReadBack::Empty, "")] {
        let controller = controller(|options| options.pins = pins);
        let mut client = Client::logged_in(&controller);
        let users = parse_table(&const_hex::decode(client.read(5, 2)).unwrap()).unwrap();
        assert_eq!((users.len(), users[0].id(), users[0].text("PINNUMBER")), (2, 41, shown));
        assert_eq!(client.read(44, 350), "");
        assert!(client.call("Request&Type=Detail&SubType=GXT_USERS_TBL&RecId=41").contains("&PINNumber=********&"));
    }
}

#[test]
fn a_long_name_is_stored_and_blocks_text_edits_until_it_is_shortened() {
    let controller = controller(|_| {});
    let mut client = Client::logged_in(&controller);
    assert_eq!(client.post(&[stranger(5).with("LASTNAME", "x".repeat(33).as_str())]), "OK");
    assert!(client.call(&format!("{EDIT}43&DisableUser=true")).starts_with("Command Failed"));
    assert_eq!(client.call(&format!("{EDIT}5&LastName=R%11D%20Zo%C3%AB")), "OK");
    assert_eq!(client.call(&format!("{EDIT}43&DisableUser=true")), "OK");
    assert_eq!(controller.user(5).unwrap(), stranger(5).with("LASTNAME", "R&D Zoë"));
}

#[test]
fn a_text_write_changes_only_what_it_names() {
    let controller = controller(|options| options.strangers = vec![5]);
    let fields = "Name=Al&CardFac1=2&CardNum1=3&AccessLevel0=2147483647&ExpiryDate=15-4-2031T23:59:0";
    assert_eq!(Client::logged_in(&controller).call(&format!("{EDIT}5&{fields}")), "OK");
    let user = controller.user(5).unwrap();
    assert_eq!((user.text("NAME"), user.text("NAME2")), ("Al", "Visitor 5"));
    assert_eq!((user.cards().join(" "), user.access_levels()), ("999:5 2:3".into(), vec![]));
    assert_eq!(user.time("EXPIRYDATE").unwrap(), "2031-04-15T23:59:00");
}

#[test]
fn the_user_list_pages_with_the_count_stuck_to_the_last_name() {
    let controller = controller(|options| options.strangers = (0..2600).collect());
    let mut client = Client::logged_in(&controller);
    let mut page =
        |after: u32| client.call(&format!("Request&Type=List&SubType=GXT_USERS_TBL&str=&StartAfterId={after}"));
    let first = page(0);
    assert!(first.starts_with("0=Visitor 0&") && first.ends_with("2499=Visitor 2499ThisCount=2500&TotalCount=2600"));
    assert!(page(2499).starts_with("2500="));
    assert_eq!(page(2599), "");
}

#[test]
fn the_duplicate_check_leaves_out_the_named_user_and_knows_duress_codes() {
    let controller = controller(|_| {});
    controller.put(Record::user(5, "A", "B").with("PINNUMBER", "1230").with_card(1, 2));
    let mut client = Client::logged_in(&controller);
    let mut free =
        |query: &str| client.call(&format!("Request&Type=DuplicateCheck&SubType=GXT_USERS_TBL&{query}")) == "No match";
    assert!(!free("PINNumber=1230&User=6&TreatPlusOne=0") && free("PINNumber=1230&User=5&TreatPlusOne=0"));
    assert!(!free("PINNumber=1239&User=6&TreatPlusOne=1") && free("PINNumber=1239&User=6&TreatPlusOne=0"));
    assert!(!free("CardFac=1&CardNum=2&User=6") && free("CardFac=2&CardNum=2&User=6"));
}

#[test]
fn faults_strike_once_at_their_call() {
    let controller = controller(|options| options.faults = vec!["drop-reply@write:2".parse().unwrap()]);
    controller.inject(Kind::Write, 3, Fault::PartialWrite);
    let mut client = Client::logged_in(&controller);
    let replies = [100, 200, 300, 400].map(|id| client.post(&[stranger(id), stranger(id + 1)]));
    assert_eq!(replies.map(|reply| reply.split(' ').next().unwrap().to_owned()), ["OK", "(no", "Command", "OK"]);
    assert_eq!(ids(&controller)[3..], [100, 101, 200, 201, 300, 400, 401]);
}

#[test]
fn a_masked_pin_written_back_and_an_exceeded_licence_are_noted() {
    let controller = controller(|options| options.licence = Some(3));
    assert_eq!(Client::logged_in(&controller).post(&[stranger(5).with("PINNUMBER", "********")]), "OK");
    assert_eq!(controller.counters().violations.len(), 2);
}

#[test]
fn the_duplicate_check_follows_later_writes() {
    let controller = controller(|options| options.strangers = vec![5, 6, 7]);
    let mut client = Client::logged_in(&controller);
    let held = |client: &mut Client| {
        let query = "Request&Type=DuplicateCheck&SubType=GXT_USERS_TBL&CardFac=999&CardNum=";
        (5..=8).filter(|card| client.call(&format!("{query}{card}")) != "No match").collect::<Vec<_>>()
    };
    assert_eq!(held(&mut client), [5, 6, 7]);
    client.post(&[Record::user(5, "A", "B").with_card(999, 8), stranger(7)]);
    assert_eq!(held(&mut client), [7, 8]);
}

#[test]
fn a_filtered_list_counts_every_match() {
    let controller = controller(|options| options.strangers = vec![5, 6, 50]);
    let page = Client::logged_in(&controller).call("Request&Type=List&SubType=GXT_USERS_TBL&str=OR%205&StartAfterId=5");
    assert_eq!(page, "50=Visitor 50ThisCount=1&TotalCount=2");
}

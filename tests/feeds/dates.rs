//! When access ends.

use super::fixture::Fixture;

fn in_zone(zone: &str, source: &str, end: &str) -> Fixture {
    Fixture::loading(
        &format!("key: id\ntimezone: {zone}\nsource: {{ {source} }}"),
        &format!("last_name: id, expiry_date: '{end}'"),
    )
}

#[test]
fn placeholder_dates_mean_no_date_only_when_named_and_are_never_clamped() {
    let source = "type: csv, path: a.csv, columns: { ends: { type: date, format: '%Y%m%d', null_values: ['99991231', '00000000'] } }";
    let fixture = in_zone("UTC", source, "ends");
    fixture
        .load_file("a.csv", "id,ends\n1,99991231\n2,00000000\n3,20310630\n4,47121231\n")
        .assert_code(3)
        .assert_says("2099");
    assert_eq!(fixture.enabled(), ["1", "2", "3"]);
    assert_eq!(["1", "2", "3"].map(|key| fixture.expiry(key)), [None, None, Some("2031-06-30T23:59:00".into())]);
}

#[test]
fn the_chosen_date_ends_access_on_the_controller_itself_with_its_last_day_included() {
    let fixture = in_zone("UTC", "type: csv, path: a.csv", "coalesce(last_day_worked, terminated)");
    fixture
        .load_file("a.csv", "id,last_day_worked,terminated\n1,2031-06-13,2031-06-30\n2,,2031-06-30\n")
        .assert_success();
    assert_eq!(["1", "2"].map(|key| fixture.expiry(key).unwrap()), ["2031-06-13T23:59:00", "2031-06-30T23:59:00"]);
}

#[test]
fn a_calendar_date_is_the_same_day_in_every_zone() {
    for zone in ["Pacific/Auckland", "America/Los_Angeles"] {
        let fixture = in_zone(zone, "type: csv, path: a.csv", "ends");
        fixture.load_file("a.csv", "id,ends\n1,2031-06-30\n2,9999-12-31\n3,9999-12-31T23:59:59Z\n").assert_success();
        assert_eq!(["1", "2", "3"].map(|key| fixture.expiry(key)), [Some("2031-06-30T23:59:00".into()), None, None]);
    }
}

#[test]
fn an_instant_is_converted_once_on_either_side_of_utc_and_of_a_clock_change() {
    let cases = [
        ("Pacific/Auckland", "2031-04-05T13:30:00Z", ["2031-04-06T02:30:00", "2031-04-06T03:30:00"]),
        ("Pacific/Auckland", "2031-09-27T13:30:00Z", ["2031-09-28T01:30:00", "2031-09-28T04:30:00"]),
        ("America/Los_Angeles", "2031-03-09T09:30:00Z", ["2031-03-09T01:30:00", "2031-03-09T04:30:00"]),
        ("America/Los_Angeles", "2031-11-02T08:30:00Z", ["2031-11-02T01:30:00", "2031-11-02T02:30:00"]),
    ];
    for (zone, before, expected) in cases {
        let seconds = before.parse::<jiff::Timestamp>().unwrap().as_second() + 11_644_473_600;
        let entry = |id, later: i64| format!("dn: id={id}\nid: {id}\naccountExpires: {}0000000\n\n", seconds + later);
        let fixture = in_zone(zone, "type: ldif, path: a.ldif", "accountExpires");
        fixture.load_file("a.ldif", entry(1, 0) + &entry(2, 7200)).assert_success();
        assert_eq!(["1", "2"].map(|key| fixture.expiry(key).unwrap()), expected, "{zone}");
    }
}

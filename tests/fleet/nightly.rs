//! A fleet that is loaded from a file, on one machine.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rosterflow_sim_protege::Kind;
use rosterflow_test_support::{owned_users, wait_until};
use serde_json::{Value, json};

use super::fixture::{Fixture, Store, employee_with};

/// Person n + 1 works at the sites listed in place n.
fn placed(sites: &[&[usize]]) -> Vec<Value> {
    let names = |sites: &[usize]| sites.iter().map(|site| format!("site{site}")).collect::<Vec<_>>();
    sites.iter().zip(1..).map(|(sites, key)| employee_with(key, "site", names(sites))).collect()
}

#[test]
fn people_go_to_their_sites_and_one_who_moves_is_a_leaver_at_the_old_one() {
    let fixture = Fixture::new(3, Store::Sqlite);
    let report = json!({"sinks": {"doors": {"created": 5, "sites": {"site1": {"created": 2}}}}});
    fixture.load(&placed(&[&[0], &[1], &[0, 1, 2]])).assert_success().assert_json(report);
    assert_eq!(fixture.active(), [vec![1, 3], vec![2, 3], vec![3]]);

    let moved = placed(&[&[2], &[1], &[0]]);
    fixture.load(&moved).assert_success();
    assert_eq!(fixture.active(), [[3], [2], [1]]);
    fixture.assert_unharmed();
    fixture.take_writes();
    fixture.load(&moved).assert_success();
    assert_eq!(fixture.take_writes(), 0);

    fixture.command("undo", &["--yes"]).assert_success();
    assert_eq!(fixture.active(), [vec![1, 3], vec![2, 3], vec![3]]);
}

#[test]
fn an_unknown_site_rejects_the_row_and_makes_no_leaver() {
    let fixture = Fixture::new(2, Store::Sqlite);
    fixture.load(&placed(&[&[0], &[1]])).assert_success();
    fixture.load(&placed(&[&[7], &[1]])).assert_code(3).assert_json(json!({"rejected": 1})).assert_says("site7");
    assert_eq!(fixture.active(), [[1], [2]]);
}

#[test]
fn a_table_of_sites_gives_each_its_credentials_and_its_zone() {
    let mut fixture =
        Fixture::new(2, Store::Sqlite).set("sinks.doors.sites", "sites.csv").set("sinks.doors.password", "wrong");
    let rows = ["Pacific/Auckland", "America/Chicago"].into_iter().zip(&fixture.sites).enumerate();
    let rows: String =
        rows.map(|(n, (zone, site))| format!("site{n},{},${{SITE_PASSWORD}},{zone}\n", site.url())).collect();
    fixture
        .scratch
        .set_env("SITE_PASSWORD", "admin")
        .write("sites.csv", format!("name,endpoint,password,timezone\n{rows}"));
    let fixture = fixture.set("sinks.doors.fields.expiry_date", "'2031-06-30T12:00:00Z'");
    fixture.load(&placed(&[&[0, 1]])).assert_success();
    let expiries =
        fixture.sites.iter().map(|site| owned_users(site)[&1].time("EXPIRYDATE").unwrap()[..16].replace('T', " "));
    assert_eq!(expiries.collect::<Vec<_>>(), ["2031-07-01 00:00", "2031-06-30 07:00"]);
}

#[test]
fn a_dead_site_holds_nobody_up_and_catches_up_on_the_next_run() {
    for feed in ["snapshot", "changes"] {
        let fixture = Fixture::new(3, Store::Sqlite).set("feed", feed);
        fixture.load(&placed(&[&[0], &[1], &[1]])).assert_success();
        fixture.sites[1].server().stop();
        let next_day = placed(&[&[0], &[2], &[1], &[1]]);
        let report = json!({"sinks": {"doors": {"sites": {"site1": {"status": "failed"}, "site2": {"created": 1}}}}});
        fixture.load(&next_day).assert_code(1).assert_json(report);
        assert_eq!(fixture.active(), [vec![1], vec![2, 3], vec![2]]);

        fixture.sites[1].server().restart().unwrap();
        // A feed of changes does not say it all again, so only the queue knows.
        fixture.load(if feed == "changes" { &next_day[..1] } else { &next_day }).assert_success();
        assert_eq!(fixture.active(), [vec![1], vec![3, 4], vec![2]], "{feed}");
        assert_eq!(fixture.query("SELECT COUNT(*) FROM rosterflow_queue"), "0");
    }
}

#[test]
fn one_sites_guard_stops_every_site_before_the_first_write() {
    let fixture = Fixture::new(2, Store::Sqlite);
    fixture.load(&placed(&[&[0][..]; 8])).assert_success();
    fixture.take_writes();
    fixture.load(&placed(&[&[1][..]; 8])).assert_code(4).assert_says("site0");
    assert_eq!(fixture.take_writes(), 0);
}

#[test]
fn sites_are_written_together_up_to_the_limit() {
    let fixture = Fixture::new(6, Store::Sqlite).set("sinks.doors.parallel", 3);
    let (writing, most) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    for site in &fixture.sites {
        let (writing, most) = (writing.clone(), most.clone());
        site.before_call(move |call, _| {
            if call.kind == Kind::Write {
                most.fetch_max(writing.fetch_add(1, Ordering::SeqCst) + 1, Ordering::SeqCst);
                wait_until("three writes at once", || most.load(Ordering::SeqCst) >= 3);
                std::thread::sleep(std::time::Duration::from_millis(100));
                writing.fetch_sub(1, Ordering::SeqCst);
            }
            None
        });
    }
    fixture.load(&placed(&[&[0, 1, 2, 3, 4, 5]])).assert_success();
    assert_eq!(most.load(Ordering::SeqCst), 3);
}

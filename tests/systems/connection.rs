//! What the three HTTP sinks do about a server that fails, redirects or refuses the credentials.

use rosterflow_conformance::{Harness, Person, Stage};
use rosterflow_sim_server::Traffic;

use super::harness::{Genetec, SoftExpert, Websydian};

/// Lends a simulator's traffic to a closure.
type WithTraffic<H> = fn(&H, &mut dyn FnMut(&mut Traffic));

fn handles_statuses<H: Harness>(traffic: WithTraffic<H>) {
    let (mut stage, people) = (Stage::<H>::start(), Person::first(2));
    for status in [307, 401] {
        traffic(&stage.harness, &mut |traffic| {
            traffic.requests = 0;
            traffic.fail(1000, status);
        });
        stage.load(&people).exits(1).says(&format!("HTTP {status}"));
        traffic(&stage.harness, &mut |traffic| {
            assert_eq!(traffic.requests, 1, "HTTP {status} was followed or tried again")
        });
    }
    for (status, count) in [(429, 1), (503, 2)] {
        traffic(&stage.harness, &mut |traffic| traffic.fail(2, status));
        stage.load(&people[..count]).exits(0).counts(&[("created", 1)]);
    }
    stage.command("check", &[]).exits(0);
    stage.sink = stage.sink.replacen("-hush", "-wrong-hush", 1);
    stage.command("check", &[]).exits(1).says("401");
}

#[test]
fn genetec() {
    handles_statuses::<Genetec>(|server, act| act(&mut server.0.traffic()));
}

#[test]
fn softexpert() {
    handles_statuses::<SoftExpert>(|server, act| act(&mut server.0.traffic()));
}

#[test]
fn websydian() {
    handles_statuses::<Websydian>(|server, act| act(&mut server.0.traffic()));
}

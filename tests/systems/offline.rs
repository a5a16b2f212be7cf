//! `rosterflow test` shows the rejects that need no target.

use rosterflow_conformance::{Harness, Stage};
use serde_json::json;

use super::harness::{Genetec, Lansa, SoftExpert, Websydian};
use super::rows::row;

fn foresees<H: Harness>(login: &str, field: &str) {
    let mut stage = Stage::<H>::start();
    let input = [row(1, json!({})), row(2, json!({"login": login}))];
    stage.settings = format!("tests: {}", json!([{"input": input, "rejects": [{"key": "7002", "field": field}]}]));
    stage.command("test", &[]).exits(0);
}

#[test]
fn each_sink_refuses_a_login_that_it_could_never_write() {
    foresees::<Genetec>("a@b", "name");
    foresees::<SoftExpert>("o'x", "login");
    foresees::<Lansa>("A.B", "profile");
    foresees::<Websydian>("admin", "login");
}

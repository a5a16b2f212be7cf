//! A site that people also work on, with `version: 2` unless a test says otherwise.

mod audit;
mod guard;
mod hand_edits;
mod identity;
mod narrowing;
mod single_faults;
mod takeover;
mod undo;

use rosterflow_sim_protege::Record;
use rosterflow_test_support::{Outcome, python, run};
use serde_json::{Value, json};

use super::fixture::{Fixture, STATE};

const MASTER: u32 = 15;
const LONG_NAME: &str = "Wolfeschlegelsteinhausenbergerdorff";

fn site() -> Fixture {
    Fixture::new().set("version", 2)
}

/// The cards with which a user gets in.
fn working_cards(user: &Record) -> Vec<String> {
    let cards = user.cards().into_iter().zip(user.list("cards"));
    cards.filter(|(_, card)| !user.flag("DISABLEUSER") && !card.flag("CARDDISABLED")).map(|(card, _)| card).collect()
}

fn disable(user: &mut Record) {
    user.set("DISABLEUSER", true);
}

fn flag_as_lost(user: &mut Record) {
    user.list_mut("cards")[0].set("CARDDISABLED", true);
}

/// Runs a statement on the state store, and gives its rows.
fn sql(site: &Fixture, statement: &str) -> Value {
    let script = "import json, sqlite3, sys\n\
        with sqlite3.connect(sys.argv[1]) as store: print(json.dumps(store.execute(sys.argv[2]).fetchall()))";
    run(site.scratch.program(python()).args(["-c", script, STATE, statement])).assert_success().json()
}

/// The audit's findings but for unowned records, each as its kind and key, and its exit code.
fn audited(site: &Fixture) -> (Vec<String>, i32) {
    let outcome = site.command("audit", &["--json"]);
    site.assert_no_writes();
    let findings = outcome.json()["findings"].take();
    let notable = findings.as_array().unwrap().iter().filter(|finding| finding["kind"] != "unowned");
    let shown =
        notable.map(|finding| format!("{} {}", finding["kind"].as_str().unwrap(), finding["key"].as_str().unwrap()));
    (shown.collect(), outcome.code.unwrap())
}

#[track_caller]
fn assert_audit(site: &Fixture, findings: &[&str], code: i32) {
    assert_eq!(audited(site), (findings.iter().map(|finding| (*finding).to_owned()).collect(), code));
}

trait Warned: Sized {
    /// Exactly these warnings were raised, each for these keys, in `--json` and on standard error.
    fn assert_warned(self, expected: &[(&str, &[&str])]) -> Self;
}

impl Warned for Outcome {
    #[track_caller]
    fn assert_warned(self, expected: &[(&str, &[&str])]) -> Self {
        let warnings = self.json()["warnings"].take();
        let found: Vec<Value> =
            warnings.as_array().unwrap().iter().map(|one| json!([one["code"], one["keys"]])).collect();
        assert_eq!(json!(found), json!(expected), "{self}");
        expected.iter().fold(self, |outcome, (code, _)| outcome.assert_stderr(&format!("warning[{code}]: ")))
    }
}

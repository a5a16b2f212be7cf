//! A simulated Protege WX controller. It has no logins, so the first name stands for one, and the card is what clashes.

use std::path::{Path, PathBuf};

use rosterflow_conformance::{Harness, Person, Record};
use rosterflow_sim_protege::{Fault, Kind, Options, Record as User, Simulator};

pub struct Protege(pub Simulator);

impl Harness for Protege {
    const LISTS_STRANGERS: bool = true;
    const CARRIES_RECORDS_OVER: bool = true;
    const REFUSED_NAME: &'static str = "A name of more than thirty-two characters";

    fn start(_: &Path) -> Self {
        Self(Simulator::start(Options::default()).unwrap())
    }

    fn program(&self) -> PathBuf {
        rosterflow_test_support::binary()
    }

    fn sink(&self) -> String {
        format!(
            "\
type: protege
endpoint: {}
username: admin
password: admin
fields:
  first_name: login
  last_name: name
  disabled: not active
  cards: [{{ facility: 1, number: id }}]",
            self.0.url()
        )
    }

    fn sink_with_privilege(&self) -> Option<String> {
        Some(self.sink() + "\n  super_rights: privileged")
    }

    fn records(&self) -> Vec<Record> {
        let record = |user: &User| Record {
            login: user.text("FIRSTNAME").into(),
            name: user.text("LASTNAME").into(),
            enabled: !user.flag("DISABLEUSER"),
            unmapped: user.text("CUSTOMFIELD1").into(),
        };
        self.0.users().iter().map(record).collect()
    }

    /// At one of the first IDs that the pipeline would use.
    fn add_stranger(&mut self, person: &Person) {
        self.0.put(User::user(998 + person.id % 100, &person.login, &person.name).with_card(1, person.id));
    }

    fn set_unmapped(&mut self, login: &str, text: &str) {
        let id = self.0.users().iter().find(|user| user.text("FIRSTNAME") == login).unwrap().id();
        self.0.edit(id, |user| user.set("CUSTOMFIELD1", text));
    }

    fn set_enabled(&mut self, login: &str, enabled: bool) -> bool {
        let id = self.0.users().iter().find(|user| user.text("FIRSTNAME") == login).unwrap().id();
        self.0.edit(id, |user| user.set("DISABLEUSER", !enabled));
        true
    }

    fn writes(&self) -> u64 {
        self.0.counters().writes() as _
    }

    fn lose_reply(&mut self, nth: u64) {
        self.0.inject(Kind::Write, nth as _, Fault::DropReply);
    }
}

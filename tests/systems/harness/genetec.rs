//! A simulated Security Center, over HTTPS.

use std::path::{Path, PathBuf};

use rosterflow_conformance::{Harness, Person, Record};
use rosterflow_sim_genetec::{Entity, Kind, Options, Simulator};
use rosterflow_sim_server::Listen;

pub struct Genetec(pub Simulator);

impl Genetec {
    #[track_caller]
    pub fn entity(&self, name: &str) -> Entity {
        self.0.state().named(name).unwrap_or_else(|| panic!("there is no {name}")).clone()
    }

    pub fn groups_of(&self, name: &str) -> Vec<String> {
        let groups = self.entity(name).groups;
        self.0.state().names(&groups)
    }

    /// The sink's YAML up to its fields.
    pub fn connection(&self) -> String {
        let (endpoint, fingerprint) = (self.0.endpoint(), &self.0.server().certificate().unwrap().fingerprint);
        format!(
            "\
type: genetec
endpoint: {endpoint}
tls: {{ fingerprint: '{fingerprint}' }}
username: loader
password: caller-hush
application_id: Ab+/Cd
"
        )
    }
}

impl Harness for Genetec {
    const LISTS_STRANGERS: bool = true;
    const CARRIES_RECORDS_OVER: bool = true;

    fn start(_: &Path) -> Self {
        let options = Options {
            listen: Listen::https(),
            password: "caller-hush".into(),
            application_id: "Ab+/Cd".into(),
            partitions: vec!["North".into(), "South".into()],
            custom_fields: vec!["Cost centre".into(), "Owner".into()],
            ..Options::default()
        };
        Self(rosterflow_sim_genetec::start(&options).unwrap())
    }

    fn program(&self) -> PathBuf {
        rosterflow_test_support::binary()
    }

    fn sink(&self) -> String {
        self.connection() + "fields:\n  name: login\n  last_name: name\n  password: password\n  disabled: not active"
    }

    fn sink_with_privilege(&self) -> Option<String> {
        Some(self.sink() + "\n  security_level: case when privileged then 1 else 200 end")
    }

    fn records(&self) -> Vec<Record> {
        let record = |user: &Entity| Record {
            login: user.text("Name").into(),
            name: user.text("LastName").into(),
            enabled: user.text("UserStatus") == "Activated",
            unmapped: user.text("FirstName").into(),
        };
        let directory = self.0.state();
        assert_eq!(directory.activated_without_password, 0);
        directory.entities.values().filter(|entity| entity.kind == Kind::User).map(record).collect()
    }

    fn add_stranger(&mut self, person: &Person) {
        self.0.state().add(Kind::User, &person.login).set("LastName", &*person.name);
    }

    fn set_unmapped(&mut self, login: &str, text: &str) {
        self.0.state().named_mut(login).unwrap().set("FirstName", text);
    }

    fn set_enabled(&mut self, login: &str, enabled: bool) -> bool {
        self.0.state().named_mut(login).unwrap().set("UserStatus", if enabled { "Activated" } else { "Deactivated" });
        true
    }

    fn writes(&self) -> u64 {
        self.0.traffic().writes
    }

    fn lose_reply(&mut self, nth: u64) {
        self.0.traffic().lose_reply(nth);
    }
}

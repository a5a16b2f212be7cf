//! A simulated SoftExpert Suite, with no rate limit to speak of.

use std::path::{Path, PathBuf};

use rosterflow_conformance::{Harness, Person, Record};
use rosterflow_sim_softexpert::{Options, Simulator, User};

pub struct SoftExpert(pub Simulator);

impl SoftExpert {
    #[track_caller]
    pub fn user(&self, id: u32) -> User {
        self.0.state().users[&id.to_string()].clone()
    }

    pub fn calls(&self, operation: &str) -> u64 {
        self.0.state().calls.get(operation).copied().unwrap_or(0)
    }
}

impl Harness for SoftExpert {
    const READS_STATUS: bool = false;
    const CARRIES_RECORDS_OVER: bool = true;
    const CAN_DELETE: bool = false;
    const MARKS_RECORDS: bool = false;

    fn start(_: &Path) -> Self {
        Self(
            rosterflow_sim_softexpert::start(&Options {
                rate_limit: 100_000,
                api_key: "key-hush".into(),
                ..Options::default()
            })
            .unwrap(),
        )
    }

    fn program(&self) -> PathBuf {
        rosterflow_test_support::binary()
    }

    fn sink(&self) -> String {
        format!(
            "\
type: softexpert
endpoint: {}
api_key: key-hush
requests_per_second: 10000
password_on_edit: reset
default_password: default-hush
fields:
  login: login
  name: name
  email: email
  password: password
  disabled: not active",
            self.0.endpoint()
        )
    }

    fn sink_with_privilege(&self) -> Option<String> {
        Some(self.sink() + "\n  max_connections: case when privileged then 9 else 1 end")
    }

    fn records(&self) -> Vec<Record> {
        let record = |user: &User| Record {
            login: user.login.clone(),
            name: user.name.clone(),
            enabled: user.active && !user.blocked,
            unmapped: user.details.get("UserPhone").cloned().unwrap_or_default(),
        };
        self.0.state().users.values().map(record).collect()
    }

    fn add_stranger(&mut self, person: &Person) {
        let user = User { login: person.login.clone(), name: person.name.clone(), active: true, ..User::default() };
        self.0.state().users.insert(person.id.to_string(), user);
    }

    fn set_unmapped(&mut self, login: &str, text: &str) {
        let mut suite = self.0.state();
        suite
            .users
            .values_mut()
            .find(|user| user.login == login)
            .unwrap()
            .details
            .insert("UserPhone".into(), text.into());
    }

    fn writes(&self) -> u64 {
        self.0.traffic().writes
    }

    fn lose_reply(&mut self, nth: u64) {
        self.0.traffic().lose_reply(nth);
    }
}

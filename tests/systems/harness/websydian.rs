//! A simulated WebsydianExpress site, behind a handler or fed by a batch job.

use std::path::{Path, PathBuf};

use rosterflow_conformance::{Harness, Person, Record};
use rosterflow_sim_websydian::{Options, Simulator, User};

use super::Outbox;

const FIELDS: &str =
    "fields:\n  login: login\n  full_name: name\n  email: email\n  password: password\n  disabled: not active";

pub struct Websydian(pub Simulator);

impl Websydian {
    #[track_caller]
    pub fn user(&self, login: &str) -> User {
        self.0.state().user(login).unwrap_or_else(|| panic!("there is no {login}")).clone()
    }

    pub fn roles_of(&self, login: &str) -> Vec<String> {
        let user = self.user(login);
        self.0.state().role_names(&user)
    }
}

impl Harness for Websydian {
    const LISTS_STRANGERS: bool = true;
    const CARRIES_RECORDS_OVER: bool = true;

    fn start(_: &Path) -> Self {
        let (custom_fields, folder_lists) =
            (vec!["note".into(), "branch".into()], vec!["Default".into(), "Wide".into()]);
        Self(
            rosterflow_sim_websydian::start(&Options {
                custom_fields,
                folder_lists,
                password: "caller-hush".into(),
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
            "type: websydian\nendpoint: {}\nsite: main\nusername: loader\npassword: caller-hush\n{FIELDS}",
            self.0.endpoint()
        )
    }

    fn sink_with_privilege(&self) -> Option<String> {
        Some(self.sink() + "\n  folder_list: case when privileged then 'Wide' else 'Default' end")
    }

    fn records(&self) -> Vec<Record> {
        let record = |user: &User| Record {
            login: user.login.clone(),
            name: user.full_name.clone(),
            enabled: user.status != "I",
            unmapped: user.folder_list.strip_prefix("list ").unwrap_or_default().into(),
        };
        self.0.state().users.values().map(record).collect()
    }

    fn add_stranger(&mut self, person: &Person) {
        self.0.state().add_user(&person.login).full_name = person.name.clone();
    }

    /// The folder list, because an update that did not merge would erase it.
    fn set_unmapped(&mut self, login: &str, text: &str) {
        let mut site = self.0.state();
        site.folder_lists.insert(format!("list {text}"), text.into());
        site.user_mut(login).unwrap().folder_list = format!("list {text}");
    }

    fn set_enabled(&mut self, login: &str, enabled: bool) -> bool {
        self.0.state().user_mut(login).unwrap().status = if enabled { "A" } else { "I" }.into();
        true
    }

    fn writes(&self) -> u64 {
        self.0.traffic().writes
    }

    fn lose_reply(&mut self, nth: u64) {
        self.0.traffic().lose_reply(nth);
    }
}

pub struct WebsydianFiles {
    pub site: Websydian,
    pub outbox: Outbox,
    /// The groups that the job could not finish.
    pub abandoned: Vec<String>,
}

impl Harness for WebsydianFiles {
    const READS_STATUS: bool = false;
    const CARRIES_RECORDS_OVER: bool = true;
    const MARKS_RECORDS: bool = false;
    const SEES_STRANGERS: bool = false;

    fn start(folder: &Path) -> Self {
        Self { site: Websydian::start(folder), outbox: Outbox::new(folder), abandoned: Vec::new() }
    }

    fn program(&self) -> PathBuf {
        rosterflow_test_support::binary()
    }

    fn sink(&self) -> String {
        format!("type: websydian\npath: out\nsite: main\n{FIELDS}")
    }

    fn sink_with_privilege(&self) -> Option<String> {
        Some(self.sink() + "\n  folder_list: case when privileged then 'Wide' else 'Default' end")
    }

    fn records(&self) -> Vec<Record> {
        self.site.records()
    }

    fn add_stranger(&mut self, person: &Person) {
        self.site.add_stranger(person);
    }

    fn set_unmapped(&mut self, login: &str, text: &str) {
        self.site.set_unmapped(login, text);
    }

    fn writes(&self) -> u64 {
        self.outbox.paths().len() as u64
    }

    fn lose_reply(&mut self, _: u64) {
        self.outbox.block();
    }

    /// Each file is run twice, as it would be by a job that died just before it noted the first time.
    fn after_command(&mut self) {
        for xml in self.outbox.take() {
            self.abandoned.extend(self.site.0.state().run_file(&xml).unwrap());
            self.site.0.state().run_file(&xml).unwrap();
        }
    }
}

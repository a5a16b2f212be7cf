//! What the suite needs to know about a sink and the system behind it.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

/// A sink under test, with a way to look at its system and change it behind the sink's back.
///
/// Methods panic when they cannot do their work, as tests do.
pub trait Harness {
    /// The system can delete a record. If not, leavers and undone creates must end up disabled.
    const CAN_DELETE: bool = true;
    /// The sink puts an ownership mark on each record, so it finds its people again without the state store.
    const MARKS_RECORDS: bool = true;
    /// The sink can tell that a login is a stranger's, and so rejects the row.
    const SEES_STRANGERS: bool = true;
    /// The sink reads each record's status from the system. If not, `check` must say that suspensions are not seen.
    const READS_STATUS: bool = true;
    /// The sink lists the records that it does not own. If not, `audit` must say so.
    const LISTS_STRANGERS: bool = false;
    /// The sink keeps its records under `previous_names` and `previous_key`.
    const CARRIES_RECORDS_OVER: bool = false;
    /// A name that the sink or its system refuses.
    const REFUSED_NAME: &'static str = "Bad\u{1}Name";

    /// Starts a system that holds none of the suite's people. `folder` is empty and will hold the pipeline file.
    fn start(folder: &Path) -> Self;

    /// The program that has the sink: `rosterflow`, or your own build of it.
    fn program(&self) -> PathBuf;

    /// The sink's YAML, from `type:` on, with no indentation of its own and no `leavers`.
    ///
    /// It maps the columns `login` and `name`, and `disabled: not active`. It may use `id`, `email` and `password`.
    fn sink(&self) -> String;

    /// Every person's record in the system, in any order. Built-in ones may be among them.
    fn records(&self) -> Vec<Record>;

    /// Adds an enabled record that the pipeline does not own, holding whatever would clash with this person.
    fn add_stranger(&mut self, person: &Person);

    /// Sets a field that the sink does not map, as an operator would.
    fn set_unmapped(&mut self, login: &str, text: &str);

    /// How many writes the system has been sent so far, whether or not they changed anything.
    fn writes(&self) -> u64;

    /// Makes the system carry out the `nth` write from now, counted from 1, and not confirm it.
    fn lose_reply(&mut self, nth: u64);

    /// Turns a record on or off, as an operator would. The default returns false, which skips what needs it.
    fn set_enabled(&mut self, _login: &str, _enabled: bool) -> bool {
        false
    }

    /// Like [`sink`](Self::sink), with one more field that gives more access where the column `privileged` is true.
    /// The default, `None`, skips the test of `guard.max_changed_percent`.
    fn sink_with_privilege(&self) -> Option<String> {
        None
    }

    /// Called after each command. A sink that writes files has them loaded here.
    fn after_command(&mut self) {}
}

/// One row of the feed.
#[derive(Clone, Debug, PartialEq)]
pub struct Person {
    /// The key.
    pub id: u32,
    pub login: String,
    pub name: String,
    pub active: bool,
}

impl Person {
    /// The active person with this number, from 1.
    pub fn number(number: u32) -> Self {
        let id = 7000 + number;
        Self { id, login: format!("U{id}"), name: format!("Person {number}"), active: true }
    }

    /// The first `count` people.
    pub fn first(count: u32) -> Vec<Self> {
        (1..=count).map(Self::number).collect()
    }

    /// The password in this person's row, which must appear in no output.
    pub fn password(&self) -> String {
        format!("Hush-{}-hush", self.id)
    }

    pub fn to_row(&self) -> Value {
        let Self { id, login, name, active } = self;
        let email = format!("{id}@example.invalid");
        json!({ "id": id, "login": login, "name": name, "email": email, "password": self.password(), "active": active })
    }

    /// The record that stands for this person, with nothing unmapped in it.
    pub fn to_record(&self) -> Record {
        Record { login: self.login.clone(), name: self.name.clone(), enabled: self.active, unmapped: String::new() }
    }
}

/// One record, as the system holds it.
#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Record {
    pub login: String,
    pub name: String,
    pub enabled: bool,
    /// What [`Harness::set_unmapped`] sets; empty at first.
    pub unmapped: String,
}

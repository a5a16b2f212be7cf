//! A folder with a feed and a pipeline, and the simulated controller that it loads.

use std::ops::{Deref, DerefMut, Range};

use rosterflow_sim_protege::{Options, Simulator};
use rosterflow_test_support::{self as support, Outcome, Scratch};

pub const HEADER: &str = "id,first,last,status,card,pin\n";

pub struct Fixture {
    base: support::Fixture,
    pub controller: Simulator,
}

pub fn simulator() -> Simulator {
    Simulator::start(Options::default()).unwrap()
}

/// Active people whose PINs all start with 7719.
pub fn people(ids: Range<u32>) -> String {
    ids.map(|id| format!("{id},First{id},Last{id},Active,{},7719{id:04}\n", 5000 + id)).collect()
}

pub fn pipeline(endpoint: &str) -> String {
    format!(
        "name: hq
key: id
retry: {{ attempts: 1 }}
source: {{ type: csv, path: staff.csv }}
sinks:
  doors:
    type: protege
    endpoint: {endpoint}
    username: admin
    password: admin
    fields:
      first_name: first
      last_name: last
      disabled: status <> 'Active'
      pin: pin
      cards: [{{ facility: 12, number: card }}]
"
    )
}

impl Deref for Fixture {
    type Target = support::Fixture;

    fn deref(&self) -> &Self::Target {
        &self.base
    }
}

impl DerefMut for Fixture {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.base
    }
}

impl Fixture {
    /// Twenty people, not yet loaded.
    pub fn new() -> Self {
        let fixture = Self { base: support::Fixture::new(Scratch::new()), controller: simulator() };
        fixture.scratch.write("pipeline.yaml", pipeline(&fixture.controller.url()));
        fixture.feed(&people(1..21));
        fixture
    }

    pub fn loaded() -> Self {
        let fixture = Self::new();
        fixture.run("run").assert_success();
        fixture.controller.take_counters();
        fixture
    }

    pub fn feed(&self, rows: &str) {
        self.scratch.write("staff.csv", format!("{HEADER}{rows}"));
    }

    pub fn edit(&self, file: &str, from: &str, to: &str) {
        let text = self.scratch.read(file);
        assert!(text.contains(from), "{file} has no {from:?}");
        self.scratch.write(file, text.replace(from, to));
    }

    /// Runs a command, given as its words, on the pipeline.
    #[track_caller]
    pub fn run(&self, command: &str) -> Outcome {
        let words: Vec<&str> = command.split(' ').collect();
        let (name, more) = words.split_at(if words[0] == "protege" { 2 } else { 1 });
        self.command(&name.join(" "), more)
    }

    pub fn writes(&self) -> u64 {
        self.controller.counters().writes()
    }
}

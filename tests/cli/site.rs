//! A folder with a feed and a pipeline, and the simulated controller that it loads.

use std::ops::Range;

use rosterflow_sim_protege::{Options, Simulator};
use rosterflow_test_support::{Outcome, Scratch};

pub const HEADER: &str = "id,first,last,status,card,pin\n";

pub struct Site {
    pub folder: Scratch,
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

impl Site {
    /// Twenty people, not yet loaded.
    pub fn new() -> Self {
        let site = Self { folder: Scratch::new(), controller: simulator() };
        site.folder.write("pipeline.yaml", pipeline(&site.controller.url()));
        site.feed(&people(1..21));
        site
    }

    pub fn loaded() -> Self {
        let site = Self::new();
        site.run("run").assert_success();
        site.controller.take_counters();
        site
    }

    pub fn feed(&self, rows: &str) {
        self.folder.write("staff.csv", format!("{HEADER}{rows}"));
    }

    pub fn edit(&self, file: &str, from: &str, to: &str) {
        let text = self.folder.read(file);
        assert!(text.contains(from), "{file} has no {from:?}");
        self.folder.write(file, text.replace(from, to));
    }

    /// Runs a command, given as its words, on the pipeline.
    #[track_caller]
    pub fn run(&self, command: &str) -> Outcome {
        let mut words: Vec<&str> = command.split(' ').collect();
        words.insert(if words[0] == "protege" { 2 } else { 1 }, "pipeline.yaml");
        self.folder.run(&words)
    }

    pub fn writes(&self) -> u64 {
        self.controller.counters().writes()
    }
}

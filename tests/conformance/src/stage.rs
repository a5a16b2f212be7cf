//! One pipeline in a temporary folder, and the system that it writes to.

use std::fs;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::{Harness, Person, Record};

/// A pipeline with a JSON Lines feed and the harness's sink. Use it for a sink's own tests too.
pub struct Stage<H> {
    pub harness: H,
    /// The pipeline's name, at first `conformance`.
    pub name: String,
    /// The key's column, at first `id`.
    pub key: String,
    /// Further top-level lines of the pipeline file.
    pub settings: String,
    /// Further lines under `source:`, with no indentation.
    pub source: String,
    /// The sink's YAML, at first the harness's.
    pub sink: String,
    built_in: Vec<Record>,
    folder: TempDir,
}

impl<H: Harness> Stage<H> {
    pub fn start() -> Self {
        let folder = tempfile::tempdir().expect("a temporary folder");
        let harness = H::start(folder.path());
        let (sink, built_in) = (harness.sink().trim().to_owned() + "\n", harness.records());
        let (name, key) = ("conformance".into(), "id".into());
        Self { harness, name, key, settings: String::new(), source: String::new(), sink, built_in, folder }
    }

    /// A stage whose first `count` people have been loaded.
    #[track_caller]
    pub fn loaded(count: u32) -> (Self, Vec<Person>) {
        let (mut stage, people) = (Self::start(), Person::first(count));
        stage.load(&people).exits(0).counts(&[("created", count.into())]);
        (stage, people)
    }

    pub fn folder(&self) -> &std::path::Path {
        self.folder.path()
    }

    pub fn feed(&self, rows: impl IntoIterator<Item = Value>) {
        let lines: String = rows.into_iter().map(|row| format!("{row}\n")).collect();
        fs::write(self.folder().join("feed.jsonl"), lines).expect("the feed is written");
    }

    /// Runs the pipeline on these people.
    pub fn load(&mut self, people: &[Person]) -> Run {
        self.load_rows(people.iter().map(Person::to_row))
    }

    pub fn load_rows(&mut self, rows: impl IntoIterator<Item = Value>) -> Run {
        self.feed(rows);
        self.command("run", &[])
    }

    pub fn undo(&mut self) -> Run {
        self.command("undo", &["--yes"])
    }

    /// Runs a command that takes `--json` on the pipeline.
    pub fn command(&mut self, name: &str, flags: &[&str]) -> Run {
        let indented = |text: &str, by: &str| text.lines().map(|line| format!("{by}{line}\n")).collect::<String>();
        let pipeline = format!(
            "name: {}\nkey: {}\nretry: {{ first_wait: 10ms, max_wait: 50ms }}\n{}\n\
             source:\n  type: jsonl\n  path: feed.jsonl\n  trim: false\n{}sinks:\n  target:\n{}",
            self.name,
            self.key,
            self.settings,
            indented(&self.source, "  "),
            indented(&self.sink, "    ")
        );
        fs::write(self.folder().join("pipeline.yaml"), pipeline).expect("the pipeline is written");
        let mut command = Command::new(self.harness.program());
        command.current_dir(self.folder()).args([name, "pipeline.yaml", "--json"]).args(flags).stdin(Stdio::null());
        let output =
            command.output().unwrap_or_else(|error| panic!("cannot start {:?}: {error}", command.get_program()));
        self.harness.after_command();
        let printed = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes)).concat();
        assert!(!printed.contains("-hush"), "a password was printed:\n{printed}");
        Run { code: output.status.code(), report: serde_json::from_slice(&output.stdout).unwrap_or_default(), printed }
    }

    /// Deletes the state store.
    pub fn lose_state(&self) {
        fs::remove_dir_all(self.folder().join(".rosterflow")).expect("the state store is deleted");
    }

    /// The records that were not there at the start, sorted. Those that were must be as they were.
    #[track_caller]
    pub fn records(&self) -> Vec<Record> {
        let mut records = self.harness.records();
        for built_in in &self.built_in {
            let index = records.iter().position(|record| record == built_in);
            records.swap_remove(index.unwrap_or_else(|| panic!("a record from the start was changed: {built_in:?}")));
        }
        records.sort();
        records
    }

    /// Asserts that the system holds exactly these people, once each.
    #[track_caller]
    pub fn holds(&self, people: &[Person]) {
        let mut expected: Vec<Record> = people.iter().map(Person::to_record).collect();
        expected.sort();
        assert_eq!(self.records(), expected);
    }

    /// Asserts that running the last feed again sends no write.
    #[track_caller]
    pub fn is_settled(&mut self) {
        let writes = self.harness.writes();
        let run = self.command("run", &[]).counts(&[]);
        assert!(matches!(run.code, Some(0 | 3)), "the second run failed:\n{}", run.printed);
        assert_eq!(self.harness.writes(), writes, "a run with nothing to change wrote:\n{}", run.printed);
    }
}

/// A finished command. Assertions return it, so they chain.
pub struct Run {
    pub code: Option<i32>,
    /// Its `--json` output; null if there was none.
    pub report: Value,
    /// All that it printed.
    pub printed: String,
}

impl Run {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.printed);
        self
    }

    /// Of the counts of records written, those that are not given must be 0.
    #[track_caller]
    pub fn counts(self, given: &[(&str, u64)]) -> Self {
        let others = ["created", "updated", "disabled", "deleted"]
            .into_iter()
            .filter(|name| given.iter().all(|(other, _)| other != name));
        for (name, count) in given.iter().copied().chain(others.map(|name| (name, 0))) {
            assert_eq!(self.report["sinks"]["target"][name], count, "the count of `{name}` in:\n{}", self.printed);
        }
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.printed.contains(text), "expected {text:?} in:\n{}", self.printed);
        self
    }

    /// The keys that the warnings with this code name, sorted.
    pub fn warned_of(&self, code: &str) -> Vec<u32> {
        let warnings = self.report["warnings"].as_array().into_iter().flatten().filter(|found| found["code"] == code);
        let keys = warnings.flat_map(|warning| warning["keys"].as_array().into_iter().flatten());
        let mut keys: Vec<u32> = keys.filter_map(|key| key.as_str()?.parse().ok()).collect();
        keys.sort_unstable();
        keys
    }

    #[track_caller]
    pub fn has_no_warning(self) -> Self {
        assert!(self.report["warnings"].as_array().is_none_or(Vec::is_empty), "a warning in:\n{}", self.printed);
        self
    }

    /// One member, such as `key` or `name`, of each of an audit's findings of this kind, sorted.
    pub fn findings(&self, kind: &str, member: &str) -> Vec<String> {
        let findings = self.report["findings"].as_array().into_iter().flatten().filter(|found| found["kind"] == kind);
        let mut values: Vec<String> = findings.map(|found| found[member].as_str().unwrap_or_default().into()).collect();
        values.sort();
        values
    }

    /// The keys of the rejected rows, sorted. Each must have a reason.
    #[track_caller]
    pub fn rejected_keys(&self) -> Vec<u32> {
        let key = |reject: &Value| {
            assert!(reject["reason"].as_str().is_some_and(|reason| !reason.is_empty()), "no reason in {reject}");
            reject["key"].as_str().and_then(|key| key.parse().ok()).unwrap_or_else(|| panic!("no key in {reject}"))
        };
        let mut keys: Vec<u32> = self.report["rejects"].as_array().into_iter().flatten().map(key).collect();
        keys.sort_unstable();
        keys
    }
}

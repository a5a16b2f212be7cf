//! Expressions, transforms, dates and `exec`, through the real binary.

mod dates;
mod exec;
mod fields;
mod grouping;
mod lookup;
mod rows;

use rosterflow_sim_protege::{Options, Simulator};
use rosterflow_test_support::{Outcome, Scratch};
use serde_json::Value;

/// A folder with `feed.csv`, keyed by `id`.
struct Job(Scratch);

impl Job {
    fn new(feed: &str) -> Self {
        let folder = Scratch::new();
        folder.write("feed.csv", feed);
        Self(folder)
    }

    /// `keys` are further top-level keys, and may replace the source.
    fn write_pipeline(&self, keys: &str, sink: &str) {
        let has_source = keys.lines().any(|line| line.starts_with("source:"));
        let source = if has_source { "" } else { "source: {type: csv, path: feed.csv}" };
        self.0.write(
            "p.yaml",
            format!("name: hq\nkey: id\nrejects: rejects.jsonl\n{source}\n{keys}\nsinks:\n  out: {sink}\n"),
        );
    }

    fn run(&self, keys: &str, sink: &str) -> Outcome {
        self.write_pipeline(keys, sink);
        self.0.run(&["run", "p.yaml", "--json"])
    }

    fn run_to_file(&self, keys: &str, fields: &str) -> Outcome {
        self.run(keys, &format!("{{type: file, path: out.jsonl, fields: {{{fields}}}}}"))
    }

    fn run_to_doors(&self, controller: &Simulator, keys: &str, fields: &str) -> Outcome {
        let login = format!("endpoint: '{}', username: admin, password: admin", controller.url());
        self.run(keys, &format!("{{type: protege, {login}, fields: {{record_id: id, last_name: id, {fields}}}}}"))
    }

    fn written(&self) -> Value {
        self.0.read_json_lines("out.jsonl").into()
    }

    /// Checks the rejects, each as its key, its field and some words of its reason.
    #[track_caller]
    fn assert_rejects(&self, expected: &[(&str, &str, &str)]) {
        let mut rejects = self.0.read_json_lines("rejects.jsonl");
        rejects.sort_by_key(|reject| reject["key"].to_string());
        let fits = |(reject, (key, field, words)): (&Value, &(&str, &str, &str))| {
            let text = |name: &str| reject[name].as_str().unwrap_or_default();
            text("key") == *key && text("field") == *field && text("reason").contains(words)
        };
        assert!(rejects.len() == expected.len() && rejects.iter().zip(expected).all(fits), "{rejects:#?}");
    }
}

fn controller() -> Simulator {
    Simulator::start(Options::default()).unwrap()
}

fn user(controller: &Simulator, id: u32) -> rosterflow_sim_protege::Record {
    controller.users().into_iter().find(|user| user.id() == id).unwrap()
}

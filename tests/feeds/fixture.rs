//! A folder with a pipeline, and a simulated controller for it to load.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::ops::Deref;

use rosterflow_sim_protege::{Options, Record, Simulator};
use rosterflow_test_support::{self as support, Outcome, Scratch, python, repository, run};
use serde_json::Value;

/// A scratch folder in which feeds are read.
pub struct Fixture {
    base: support::Fixture,
    /// Starts when first used, since most tests only read a feed.
    pub controller: LazyCell<Simulator>,
}

impl Deref for Fixture {
    type Target = Scratch;

    fn deref(&self) -> &Scratch {
        &self.base.scratch
    }
}

impl Fixture {
    pub fn new() -> Self {
        let controller: LazyCell<Simulator> = LazyCell::new(|| Simulator::start(Options::default()).unwrap());
        Self { base: support::Fixture::new(Scratch::in_memory()), controller }
    }

    pub fn with(name: &str, contents: impl AsRef<[u8]>) -> Self {
        let fixture = Self::new();
        fixture.write(name, contents);
        fixture
    }

    pub fn inspect(&self, name: &str) -> Outcome {
        self.run(&["inspect", name, "--format", "jsonl"])
    }

    /// Shows every column of a source, given as the inside of a YAML map, in a pipeline whose key is `key`.
    pub fn preview(&self, key: &str, source: &str) -> Outcome {
        self.write(
            "p.yaml",
            format!(
                "name: hq\nkey: {key}\nsource: {{ {source} }}\nsinks: {{ out: {{ type: file, path: out.jsonl }} }}\n"
            ),
        );
        self.run(&["preview", "p.yaml", "--format", "jsonl"])
    }

    /// Runs Python with pyarrow as `pa` and `pq`.
    pub fn python(&self, script: &str) -> String {
        let script = format!("import datetime as dt, decimal, os, pyarrow as pa, pyarrow.parquet as pq\n{script}");
        run(self.program(python()).args(["-c", &script])).assert_success().stdout
    }

    /// Compresses a file in place, adding `.gz` to its name.
    pub fn gzip(&self, name: &str) -> Vec<u8> {
        run(self.program("gzip").arg(name)).assert_success();
        self.read_bytes(format!("{name}.gz"))
    }

    /// `top` is the pipeline between its name and its sinks, and `fields` the inside of the sink's `fields` map.
    pub fn loading(top: &str, fields: &str) -> Self {
        let fixture = Self::new();
        fixture.configure(top, fields);
        fixture
    }

    /// Loads `staff.csv`, which has the columns `id`, `name` and `card`.
    pub fn for_csv(options: &str) -> Self {
        let top = format!("key: id\nsource: {{ type: csv, path: staff.csv, {options} }}");
        Self::loading(&top, "last_name: name, cards: [{ facility: 1, number: card }]")
    }

    pub fn configure(&self, top: &str, fields: &str) {
        let url = self.controller.url();
        let sink =
            format!("{{ type: protege, endpoint: '{url}', username: admin, password: admin, fields: {{ {fields} }} }}");
        self.write("pipeline.yaml", format!("name: hq\n{top}\nsinks:\n  doors: {sink}\n"));
    }

    pub fn load(&self) -> Outcome {
        self.base.command("run", &["--json"])
    }

    pub fn load_file(&self, name: &str, contents: impl AsRef<[u8]>) -> Outcome {
        self.write(name, contents);
        self.load()
    }

    /// The pipeline's users by key.
    pub fn people(&self) -> BTreeMap<String, Record> {
        let owned = |user: Record| Some((user.text("CUSTOMFIELD5").strip_prefix("hq:")?.to_owned(), user));
        self.controller.users().into_iter().filter_map(owned).collect()
    }

    pub fn enabled(&self) -> Vec<String> {
        self.people().into_iter().filter(|(_, user)| !user.flag("DISABLEUSER")).map(|(key, _)| key).collect()
    }

    /// When a person's access ends on the controller's clock, if it does.
    pub fn expiry(&self, key: &str) -> Option<String> {
        let user = &self.people()[key];
        user.time("EXPIRYDATE").filter(|_| user.flag("EXPIRYDATEVALID"))
    }
}

/// A file from `tests/samples`.
pub fn sample(name: &str) -> Vec<u8> {
    std::fs::read(repository().join("tests/samples").join(name)).unwrap()
}

/// The rows that were printed, as one JSON array.
pub fn rows(outcome: &Outcome) -> Value {
    outcome.json_lines().into()
}

/// One column of the rows that were printed.
pub fn column(outcome: &Outcome, name: &str) -> Value {
    outcome.json_lines().iter().map(|row| row[name].clone()).collect()
}

pub fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// CSV for [`Fixture::for_csv`].
pub fn staff(ids: impl IntoIterator<Item = u32>) -> String {
    let rows = ids.into_iter().map(|id| format!("{id},Name{id},5{id}\n"));
    format!("id,name,card\n{}", rows.collect::<String>())
}

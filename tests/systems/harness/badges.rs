//! The folder of badges that pipelines/examples/custom_sink.rs keeps.

use std::collections::BTreeSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rosterflow_conformance::{Harness, Person, Record};
use serde_json::{Value, json};

/// With `RELEASED`, the program is the example as it was released.
pub struct Badges<const RELEASED: bool = false> {
    folder: PathBuf,
    /// Every version of a file that has been seen, by inode and time.
    versions: BTreeSet<(u64, i64, i64)>,
}

impl<const RELEASED: bool> Badges<RELEASED> {
    fn files(&self) -> impl Iterator<Item = PathBuf> + use<RELEASED> {
        self.folder.read_dir().unwrap().map(|file| file.unwrap().path()).filter(|path| path.is_file())
    }
}

fn read(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

impl<const RELEASED: bool> Harness for Badges<RELEASED> {
    fn start(folder: &Path) -> Self {
        std::fs::create_dir(folder.join("badges")).unwrap();
        Self { folder: folder.join("badges"), versions: BTreeSet::new() }
    }

    fn program(&self) -> PathBuf {
        let example = if RELEASED { "released_custom_sink" } else { "custom_sink" };
        let path = rosterflow_test_support::binary().with_file_name("examples").join(example);
        assert!(path.exists(), "run `cargo build --example {example}`, or `cargo test` with no --test");
        path
    }

    fn sink(&self) -> String {
        "type: badges\npath: badges\nfields: { login: login, name: name, disabled: not active }".into()
    }

    fn records(&self) -> Vec<Record> {
        let record = |badge: Value| {
            let text = |name: &str| badge[name].as_str().unwrap_or_default().to_owned();
            Record {
                login: text("login"),
                name: text("name"),
                enabled: badge["disabled"] != true,
                unmapped: text("colour"),
            }
        };
        self.files().map(|path| record(read(&path))).collect()
    }

    fn add_stranger(&mut self, person: &Person) {
        let badge = json!({ "login": person.login, "name": person.name });
        std::fs::write(self.folder.join(&person.login), badge.to_string()).unwrap();
    }

    fn set_unmapped(&mut self, login: &str, text: &str) {
        let mut badge = read(&self.folder.join(login));
        badge["colour"] = text.into();
        std::fs::write(self.folder.join(login), badge.to_string()).unwrap();
    }

    fn set_enabled(&mut self, login: &str, enabled: bool) -> bool {
        let mut badge = read(&self.folder.join(login));
        badge["disabled"] = (!enabled).into();
        std::fs::write(self.folder.join(login), badge.to_string()).unwrap();
        self.after_command();
        true
    }

    fn writes(&self) -> u64 {
        self.versions.len() as u64
    }

    /// A file has no reply to lose. A folder in the draft's way fails the write after the engine has recorded its
    /// start.
    fn lose_reply(&mut self, _: u64) {
        std::fs::create_dir(self.folder.join(".draft")).unwrap();
    }

    fn after_command(&mut self) {
        let _ = std::fs::remove_dir(self.folder.join(".draft"));
        let versions = self.files().map(|path| path.metadata().unwrap());
        self.versions.extend(versions.map(|file| (file.ino(), file.mtime(), file.mtime_nsec())));
    }
}

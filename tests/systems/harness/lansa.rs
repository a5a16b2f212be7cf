//! A Framework whose administrator imports each file and then exports the users again.

use std::path::{Path, PathBuf};

use rosterflow_conformance::{Harness, Person, Record};

use super::Outbox;
use super::framework::{Entry, Framework};

pub struct Lansa {
    pub framework: Framework,
    pub outbox: Outbox,
    /// Whether new files are imported after each command.
    pub imports: bool,
    export: PathBuf,
}

impl Lansa {
    pub fn entry(&self, profile: &str) -> &Entry {
        &self.framework.0[profile]
    }

    pub fn set(&mut self, profile: &str, property: &str, value: &str) {
        self.framework.0.entry(profile.into()).or_default().properties.insert(property.into(), value.into());
        self.export();
    }

    fn export(&self) {
        std::fs::write(&self.export, self.framework.export()).unwrap();
    }
}

impl Harness for Lansa {
    const READS_STATUS: bool = false;
    const LISTS_STRANGERS: bool = true;
    const CARRIES_RECORDS_OVER: bool = true;
    const MARKS_RECORDS: bool = false;

    fn start(folder: &Path) -> Self {
        let mut lansa = Self {
            framework: Framework::default(),
            outbox: Outbox::new(folder),
            imports: true,
            export: folder.join("export.xml"),
        };
        lansa.set("QSECOFR", "UADMIN", "TRUE");
        lansa
    }

    fn program(&self) -> PathBuf {
        rosterflow_test_support::binary()
    }

    fn sink(&self) -> String {
        "\
type: lansa
path: out
export: export.xml
fields:
  profile: login
  caption: name
  password: password
  disabled: not active"
            .into()
    }

    fn sink_with_privilege(&self) -> Option<String> {
        Some(self.sink() + "\n  admin: privileged")
    }

    fn records(&self) -> Vec<Record> {
        let record = |(profile, entry): (&String, &Entry)| Record {
            login: profile.clone(),
            name: entry.get("UCAPTION").into(),
            enabled: entry.get("UDISABLED") != "TRUE",
            unmapped: [entry.get("UHINT"), if entry.get("UADMIN") == "TRUE" { "admin" } else { "" }].concat(),
        };
        self.framework.0.iter().map(record).collect()
    }

    fn add_stranger(&mut self, person: &Person) {
        self.set(&person.login, "UCAPTION", &person.name);
    }

    fn set_unmapped(&mut self, login: &str, text: &str) {
        self.set(login, "UHINT", text);
    }

    fn writes(&self) -> u64 {
        self.outbox.paths().len() as u64
    }

    fn lose_reply(&mut self, _: u64) {
        self.outbox.block();
    }

    /// Each file is imported twice, as it would be by an administrator who is not sure that the first time worked.
    fn after_command(&mut self) {
        if self.imports {
            self.outbox.take().iter().flat_map(|xml| [xml, xml]).for_each(|xml| self.framework.import(xml));
            self.export();
        }
    }
}

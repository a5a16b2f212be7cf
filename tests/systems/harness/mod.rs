//! Each system as the conformance suite sees it.

mod badges;
mod framework;
mod genetec;
mod lansa;
mod protege;
mod softexpert;
mod websydian;

use std::path::{Path, PathBuf};

pub use badges::Badges;
pub use genetec::Genetec;
pub use lansa::Lansa;
pub use protege::Protege;
pub use softexpert::SoftExpert;
pub use websydian::{Websydian, WebsydianFiles};

/// The folder that a sink writes numbered files to.
pub struct Outbox {
    folder: PathBuf,
    taken: usize,
    is_blocked: bool,
}

impl Outbox {
    fn new(parent: &Path) -> Self {
        Self { folder: parent.join("out"), taken: 0, is_blocked: false }
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        let mut paths: Vec<_> = self.folder.read_dir().into_iter().flatten().map(|file| file.unwrap().path()).collect();
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "xml"));
        paths.sort();
        paths
    }

    pub fn last(&self) -> String {
        std::fs::read_to_string(self.paths().last().unwrap()).unwrap()
    }

    /// A file has no reply to lose. The nearest thing is a write that fails after the engine has recorded its start.
    fn block(&mut self) {
        std::fs::create_dir_all(&self.folder).unwrap();
        std::fs::rename(&self.folder, self.folder.with_extension("aside")).unwrap();
        std::fs::write(&self.folder, "").unwrap();
        self.is_blocked = true;
    }

    /// The files that have come since the last call.
    fn take(&mut self) -> Vec<String> {
        if std::mem::take(&mut self.is_blocked) {
            std::fs::remove_file(&self.folder).unwrap();
            std::fs::rename(self.folder.with_extension("aside"), &self.folder).unwrap();
        }
        let new: Vec<String> =
            self.paths()[self.taken..].iter().map(|path| std::fs::read_to_string(path).unwrap()).collect();
        self.taken += new.len();
        new
    }
}

//! A folder of numbered XML files that someone else loads in order.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use rosterflow_core::plugin::{Action, Attempt, Change, Finding, WriteLog};
use rosterflow_core::private_file::{AtomicFile, write_error};
use rosterflow_core::{Error, Result};

use crate::known_people::{KnownPeople, assumed};

/// The files `STEM-000001.xml`, `STEM-000002.xml` and so on.
pub struct NumberedFiles {
    folder: PathBuf,
    stem: &'static str,
}

impl NumberedFiles {
    pub fn new(folder: PathBuf, stem: &'static str) -> Self {
        Self { folder, stem }
    }

    /// Names the folder, however the pipeline file spells it.
    pub fn address(&self) -> String {
        let folder = std::path::absolute(&self.folder).unwrap_or_else(|_| self.folder.clone());
        format!("file://{}", folder.components().collect::<PathBuf>().display())
    }

    /// Says which file comes next.
    pub fn probe(&self) -> Result<Finding> {
        Ok(Finding::note(format!("the next file will be {}", self.next_path()?.display())))
    }

    /// Adds the file that holds these indexed changes, telling the write log and `known_people`. Returns a note for the operator.
    pub async fn deliver(
        &self,
        content: &str,
        changes: &[(usize, &Change)],
        known_people: &mut KnownPeople,
        log: &dyn WriteLog,
    ) -> Result<Finding> {
        // A record whose ID follows its key keeps the earlier one until the file exists.
        let attempt = |&(index, change): &(usize, &Change)| Attempt {
            id: change.before.as_ref().map(|before| before.id.clone()).or_else(|| change.id.clone()),
            ..Attempt::as_planned(index, change)
        };
        log.before(changes.iter().map(attempt).collect()).await?;
        let path = self.add(content)?;
        for &(index, change) in changes {
            let after = (change.action != Action::Delete).then(|| assumed(change, change.fields_after()));
            known_people.confirm(&change.key, after.as_ref());
            log.done(index, after);
        }
        Ok(Finding::note(format!("wrote {}; nothing changes until it is loaded", path.display())))
    }

    /// Adds a private file, whole or not at all. It never replaces one, since that may not have been loaded yet.
    fn add(&self, content: &str) -> Result<PathBuf> {
        let path = self.next_path()?;
        let draft = AtomicFile::create(&path)?;
        draft.file().write_all(content.as_bytes()).map_err(|error| write_error(&path, &error))?;
        draft.commit_new()?;
        Ok(path)
    }

    fn next_path(&self) -> Result<PathBuf> {
        let unreadable = |error| Error::stop(format!("cannot list the folder {}: {error}", self.folder.display()));
        let mut last = 0;
        match std::fs::read_dir(&self.folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            listing => {
                for entry in listing.map_err(unreadable)? {
                    last = last.max(self.number_of(&entry.map_err(unreadable)?.path()).unwrap_or(0));
                }
            }
        }
        Ok(self.folder.join(format!("{}-{:06}.xml", self.stem, last.saturating_add(1))))
    }

    /// A file that was renamed to `users-000007.xml.done` still holds its number.
    fn number_of(&self, path: &Path) -> Option<u64> {
        let rest = path.file_name()?.to_str()?.strip_prefix(self.stem)?.strip_prefix('-')?;
        rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_go_on_after_a_file_is_marked_as_loaded() {
        let folder = tempfile::tempdir().unwrap();
        let files = NumberedFiles::new(folder.path().join("out"), "users");
        let first = files.add("one").unwrap();
        assert!(first.ends_with("out/users-000001.xml"));
        std::fs::rename(&first, first.with_extension("xml.done")).unwrap();
        assert!(files.add("two").unwrap().ends_with("users-000002.xml"));
    }
}

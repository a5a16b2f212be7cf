//! Files that may hold personal data or PINs: readable by their owner only, and whole or not there at all.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::{Error, Result};

/// The folder that holds `path`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Creates a folder and its parents. Those that are new are private.
pub fn create_folder(path: &Path) -> Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(|error| write_error(path, &error))
}

/// Opens a private file for appending, creating it and its folder if need be.
pub fn append(path: &Path) -> Result<File> {
    create_folder(folder_of(path))?;
    OpenOptions::new().append(true).create(true).mode(0o600).open(path).map_err(|error| write_error(path, &error))
}

/// Explains a failed write, with the remedy where there is a usual one.
pub fn write_error(path: &Path, error: &io::Error) -> Error {
    let remedy = match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
            "; the disk is full: free some space and run again"
        }
        io::ErrorKind::PermissionDenied => "; check the permissions of the file and its folder",
        _ => "",
    };
    Error::stop(format!("cannot write {}: {error}{remedy}", path.display()))
}

/// A file that appears under its name only when it is complete. Dropping it leaves nothing behind and, where the
/// system has files without names, neither does a crash.
pub struct AtomicFile {
    draft: File,
    /// `None` while the draft has no name at all.
    draft_name: Option<TempPath>,
    path: PathBuf,
}

impl AtomicFile {
    /// Starts a draft beside `path`, creating the folder if need be.
    pub fn create(path: &Path) -> Result<Self> {
        create_folder(folder_of(path))?;
        if let Some(draft) = nameless::create(folder_of(path)) {
            return Ok(Self { draft, draft_name: None, path: path.to_owned() });
        }
        let named = draft_names().tempfile_in(folder_of(path)).map_err(|error| write_error(path, &error))?;
        let (draft, name) = named.into_parts();
        Ok(Self { draft, draft_name: Some(name), path: path.to_owned() })
    }

    /// The draft, to write to. `&File` implements `Write`.
    pub fn file(&self) -> &File {
        &self.draft
    }

    /// Makes the content durable and gives it its name, replacing any earlier file.
    pub fn commit(self) -> Result<()> {
        self.publish(|draft, path| draft.persist(path))
    }

    /// Like [`commit`](Self::commit), but fails if the name is taken.
    pub fn commit_new(self) -> Result<()> {
        self.publish(|draft, path| draft.persist_noclobber(path))
    }

    fn publish(self, rename: impl FnOnce(TempPath, &Path) -> Result<(), tempfile::PathPersistError>) -> Result<()> {
        let (folder, failed) = (folder_of(&self.path), |error: io::Error| write_error(&self.path, &error));
        self.draft.sync_all().map_err(failed)?;
        let draft_name = match self.draft_name {
            Some(name) => name,
            // Only a rename can replace a file in one step, and that needs a name to start from.
            None => draft_names()
                .make_in(folder, |name| nameless::link(&self.draft, name))
                .map_err(failed)?
                .into_temp_path(),
        };
        rename(draft_name, &self.path).map_err(|error| failed(error.error))?;
        File::open(folder).and_then(|folder| folder.sync_all()).map_err(failed)
    }
}

fn draft_names() -> tempfile::Builder<'static, 'static> {
    let mut names = tempfile::Builder::new();
    names.prefix(".rosterflow-");
    names
}

/// Files that get their first name after they are written. Only Linux has them, and not on every file system.
mod nameless {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, linkat};

    use super::*;

    fn handle(file: &File) -> String {
        format!("/proc/self/fd/{}", file.as_raw_fd())
    }

    #[cfg(target_os = "linux")]
    pub fn create(folder: &Path) -> Option<File> {
        let flags = rustix::fs::OFlags::TMPFILE.bits().cast_signed();
        let file = OpenOptions::new().read(true).write(true).mode(0o600).custom_flags(flags).open(folder);
        file.ok().filter(|file| Path::new(&handle(file)).exists())
    }

    #[cfg(not(target_os = "linux"))]
    pub fn create(_folder: &Path) -> Option<File> {
        None
    }

    pub fn link(file: &File, name: &Path) -> io::Result<()> {
        Ok(linkat(CWD, handle(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_draft_replaces_the_file_only_when_committed_and_leaves_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let draft = |text: &str| {
            let draft = AtomicFile::create(&path).unwrap();
            draft.file().write_all(text.as_bytes()).unwrap();
            draft
        };
        draft("first").commit_new().unwrap();
        draft("second").commit().unwrap();
        assert!(draft("third").commit_new().is_err());
        drop(draft("fourth"));
        assert_eq!(std::fs::read_to_string(&path).unwrap(), "second");
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}

//! Files that may hold personal data or PINs: readable by their owner only, and whole or not there at all.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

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

/// A file that appears under its name only when it is complete. Dropping it leaves nothing behind.
pub struct AtomicFile {
    draft: NamedTempFile,
    path: PathBuf,
}

impl AtomicFile {
    /// Starts a draft beside `path`, creating the folder if need be.
    pub fn create(path: &Path) -> Result<Self> {
        create_folder(folder_of(path))?;
        let draft = tempfile::Builder::new().prefix(".rosterflow-").tempfile_in(folder_of(path));
        Ok(Self { draft: draft.map_err(|error| write_error(path, &error))?, path: path.to_owned() })
    }

    /// The draft, to write to. `&File` implements `Write`.
    pub fn file(&self) -> &File {
        self.draft.as_file()
    }

    /// Makes the content durable and gives it its name, replacing any earlier file.
    pub fn commit(self) -> Result<()> {
        self.publish(|draft, path| draft.persist(path))
    }

    /// Like [`commit`](Self::commit), but fails if the name is taken.
    pub fn commit_new(self) -> Result<()> {
        self.publish(|draft, path| draft.persist_noclobber(path))
    }

    fn publish(self, name: impl FnOnce(NamedTempFile, &Path) -> Result<File, tempfile::PersistError>) -> Result<()> {
        let failed = |error: io::Error| write_error(&self.path, &error);
        self.draft.as_file().sync_all().map_err(failed)?;
        name(self.draft, &self.path).map_err(|error| failed(error.error))?;
        File::open(folder_of(&self.path)).and_then(|folder| folder.sync_all()).map_err(failed)
    }
}

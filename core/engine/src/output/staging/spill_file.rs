//! The file that holds what does not fit in memory. It has no name, so nobody else can open it and the system
//! removes it when the process ends, however it ends.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::buffer::{Buffer, MutableBuffer};
use rosterflow_core::{Error, Result, private_file};

/// A handle on the file. Several threads may append at once.
#[derive(Clone)]
pub(crate) struct SpillFile(Arc<Shared>);

struct Shared {
    file: File,
    length: AtomicU64,
    folder: PathBuf,
}

/// The bytes of one append.
pub(crate) struct Extent {
    file: SpillFile,
    offset: u64,
    length: usize,
}

impl SpillFile {
    pub fn create(folder: &Path) -> Result<Self> {
        private_file::create_folder(folder)?;
        let failed = |error| write_error(folder, &error);
        let file = tempfile::tempfile_in(folder).map_err(failed)?;
        file.set_permissions(PermissionsExt::from_mode(0o600)).map_err(failed)?;
        Ok(Self(Arc::new(Shared { file, length: AtomicU64::new(0), folder: folder.to_owned() })))
    }

    pub fn append(&self, bytes: &[u8]) -> Result<Extent> {
        let offset = self.0.length.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        self.0.file.write_all_at(bytes, offset).map_err(|error| write_error(&self.0.folder, &error))?;
        Ok(Extent { file: self.clone(), offset, length: bytes.len() })
    }
}

fn write_error(folder: &Path, error: &std::io::Error) -> Error {
    private_file::write_error(folder, error).within("the feed is larger than `memory_limit` and must spill to disk")
}

impl Extent {
    pub fn read(&self) -> Result<Buffer> {
        self.read_part(0..self.length)
    }

    pub fn read_part(&self, part: Range<usize>) -> Result<Buffer> {
        let Shared { file, folder, .. } = &*self.file.0;
        let mut bytes = MutableBuffer::from_len_zeroed(part.len());
        file.read_exact_at(&mut bytes, self.offset + part.start as u64).map_err(|error| {
            Error::stop(format!("cannot read back the spill file in {}: {error}; check that disk", folder.display()))
        })?;
        Ok(bytes.into())
    }
}

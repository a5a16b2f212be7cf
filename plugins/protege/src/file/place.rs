//! Where the lines go: a file that is replaced or added to, or a device or pipe that is only written to.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rosterflow_core::Result;
use rosterflow_core::private_file::{self, AtomicFile, write_error};

/// The path that means standard output.
pub(super) const STANDARD_OUTPUT: &str = "-";

/// An open destination.
pub(super) enum Place {
    Replacing(AtomicFile),
    Adding(File, PathBuf),
    Passing(File),
}

impl Place {
    pub fn open(path: &Path, adds: bool) -> Result<Self> {
        let failed = |error: io::Error| write_error(path, &error);
        if path == Path::new(STANDARD_OUTPUT) || path == Path::new("/dev/stdout") {
            return Ok(Self::Passing(io::stdout().as_fd().try_clone_to_owned().map_err(failed)?.into()));
        }
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return OpenOptions::new().write(true).open(path).map(Self::Passing).map_err(failed);
        }
        if adds {
            let file = private_file::append(path)?;
            drop_partial_line(&file, path).map_err(failed)?;
            return Ok(Self::Adding(file, path.to_owned()));
        }
        // A link stays a link: it is the file behind it that is replaced.
        AtomicFile::create(&path.canonicalize().unwrap_or_else(|_| path.to_owned())).map(Self::Replacing)
    }

    pub fn file(&self) -> &File {
        match self {
            Self::Replacing(draft) => draft.file(),
            Self::Adding(file, _) | Self::Passing(file) => file,
        }
    }

    pub fn commit(self) -> Result<()> {
        match self {
            Self::Replacing(draft) => draft.commit(),
            Self::Adding(file, path) => file.sync_all().map_err(|error| write_error(&path, &error)),
            Self::Passing(_) => Ok(()),
        }
    }

    /// Leaves no half-written table. A failure here is put right when the file is next opened.
    pub fn abandon(self) {
        if let Self::Adding(file, path) = self {
            drop_partial_line(&file, &path).ok();
        }
    }
}

/// Cuts off what a crash or a full disk left after the last whole line.
fn drop_partial_line(file: &File, path: &Path) -> io::Result<()> {
    let (reader, length) = (File::open(path)?, file.metadata()?.len());
    let (mut end, mut block) = (length, [0; 4096]);
    while end > 0 {
        let start = end.saturating_sub(block.len() as u64);
        let block = &mut block[..(end - start) as usize];
        reader.read_exact_at(block, start)?;
        let last_break = block.iter().rposition(|&byte| byte == b'\n');
        end = last_break.map_or(start, |at| start + at as u64 + 1);
        if last_break.is_some() {
            break;
        }
    }
    if end < length { file.set_len(end) } else { Ok(()) }
}

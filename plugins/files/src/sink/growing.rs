//! A text file that a stream appends to, round by round and across restarts.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;

use rosterflow_core::private_file::{append, folder_of, write_error};
use rosterflow_core::{Error, Result};

use super::text::TextFormat;

const BLOCK: usize = 1 << 20;

pub(super) struct GrowingFile {
    path: PathBuf,
    format: TextFormat,
    header: Vec<u8>,
    /// The file's inode and length after the last round, up to which it is known to hold whole rows.
    known: Option<(u64, u64)>,
}

impl GrowingFile {
    pub fn new(path: PathBuf, format: TextFormat, header: Vec<u8>) -> Self {
        Self { path, format, header, known: None }
    }

    /// Adds whole rows durably, or nothing. The file is opened anew each time, so that it can be rotated by renaming,
    /// and locked, so that workers can share it.
    pub fn add(&mut self, rows: &[u8]) -> Result<()> {
        let failed = |error: io::Error| write_error(&self.path, &error);
        let mut file = append(&self.path)?;
        file.lock().map_err(failed)?;
        let about = file.metadata().map_err(failed)?;
        let known = self.known.filter(|(inode, length)| *inode == about.ino() && *length <= about.len());
        let mut sound = known.map_or(0, |(_, length)| length);
        if sound < about.len() {
            sound = self.sound_length(sound, about.len())?;
            file.set_len(sound).map_err(failed)?;
        }
        let header = if sound == 0 { &self.header[..] } else { &[] };
        if let Err(error) = file.write_all(header).and_then(|()| file.write_all(rows)).and_then(|()| file.sync_data()) {
            // If this fails too, the next round removes the torn row.
            let _ = file.set_len(sound);
            return Err(failed(error));
        }
        if sound == 0 {
            File::open(folder_of(&self.path)).and_then(|folder| folder.sync_all()).map_err(failed)?;
        }
        self.known = Some((about.ino(), sound + (header.len() + rows.len()) as u64));
        Ok(())
    }

    /// Where the last whole row ends. A crash may have left part of one more, which was never acknowledged.
    fn sound_length(&self, from: u64, length: u64) -> Result<u64> {
        let failed = |error: io::Error| write_error(&self.path, &error);
        let file = File::open(&self.path).map_err(failed)?;
        let read = |at: u64, most: usize| {
            let mut block = vec![0; (length - at).min(most as u64) as usize];
            file.read_exact_at(&mut block, at).map(|()| block).map_err(failed)
        };
        let opening = if self.header.is_empty() { b"{" } else { &self.header[..] };
        if !opening.starts_with(&read(0, opening.len())?) {
            let path = self.path.display();
            return Err(Error::stop(format!(
                "cannot append to {path}: it has other columns or another format; move it away"
            )));
        }
        let is_csv = matches!(self.format, TextFormat::Csv { .. });
        if !is_csv && read(length - 1, 1)? == b"\n" {
            return Ok(length);
        }
        // A CSV cell may hold a line end, so only reading from the start tells which ones end rows.
        let (mut sound, mut in_quotes) = (from, false);
        for at in (from..length).step_by(BLOCK) {
            let block = read(at, BLOCK)?;
            for found in memchr::memchr2_iter(b'\n', if is_csv { b'"' } else { b'\n' }, &block) {
                in_quotes ^= block[found] == b'"';
                if block[found] == b'\n' && !in_quotes {
                    sound = at + found as u64 + 1;
                }
            }
        }
        Ok(sound)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_restart(format: TextFormat, header: &str, earlier: &str, rows: &str) -> Result<String> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        std::fs::write(&path, earlier).unwrap();
        GrowingFile::new(path.clone(), format, header.into()).add(rows.as_bytes())?;
        Ok(std::fs::read_to_string(path).unwrap())
    }

    #[test]
    fn a_restart_keeps_whole_rows_and_drops_a_torn_one() {
        let csv =
            |earlier| after_restart(TextFormat::Csv { delimiter: b',', bom: false }, "id,note\n", earlier, "3,c\n");
        assert_eq!(csv("").unwrap(), "id,note\n3,c\n");
        assert_eq!(csv("id,no").unwrap(), "id,note\n3,c\n");
        assert_eq!(csv("id,note\n1,\"a\nb\"\n2,\"torn\n").unwrap(), "id,note\n1,\"a\nb\"\n3,c\n");
        assert!(csv("id,name\n1,Bo\n").unwrap_err().message().contains("other columns"));
        let json = after_restart(TextFormat::Jsonl, "", "{\"id\":1}\n{\"id", "{\"id\":2}\n");
        assert_eq!(json.unwrap(), "{\"id\":1}\n{\"id\":2}\n");
    }
}

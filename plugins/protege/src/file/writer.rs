//! Writes on a thread of its own, while the next lines are encoded.
//!
//! One writer is the fastest way to fill a file: the kernel lets only one `write` into it at a time, and mapping it
//! into memory costs a fault for each page.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

use rosterflow_core::private_file::write_error;
use rosterflow_core::{Error, Result};

use crate::encode::{Buffer, Lines};

/// A buffer is handed over once it holds this many bytes.
const HAND_OVER: usize = 512 << 10;
/// Enough to keep the writer busy while the encoder fetches its next rows.
const BUFFERS: usize = 12;

pub(super) struct Writer {
    path: PathBuf,
    filling: Buffer,
    full: Sender<Buffer>,
    empty: Receiver<Buffer>,
    thread: Option<JoinHandle<io::Result<()>>>,
}

impl Writer {
    pub fn start(file: &File, path: &Path) -> Result<Self> {
        let failed = |error: io::Error| write_error(path, &error);
        let mut file = file.try_clone().map_err(failed)?;
        let ((full, to_write), (written, empty)) = (mpsc::channel::<Buffer>(), mpsc::channel());
        let write = move || {
            (1..BUFFERS).for_each(|_| drop(written.send(Buffer::default())));
            for mut buffer in to_write {
                file.write_all(&buffer)?;
                buffer.clear();
                // Nobody wants it back once the encoder has finished.
                written.send(buffer).ok();
            }
            Ok(())
        };
        let thread = thread::Builder::new().name("write".into()).spawn(write).map_err(failed)?;
        Ok(Self { path: path.to_owned(), filling: Buffer::default(), full, empty, thread: Some(thread) })
    }

    /// Waits until everything is written.
    pub fn finish(self) -> Result<()> {
        // If the thread has gone, joining it says why.
        self.full.send(self.filling).ok();
        drop(self.full);
        outcome(self.thread, &self.path)
    }
}

fn outcome(thread: Option<JoinHandle<io::Result<()>>>, path: &Path) -> Result<()> {
    match thread.map(JoinHandle::join) {
        Some(Ok(written)) => written.map_err(|error| write_error(path, &error)),
        _ => Err(stopped(path)),
    }
}

fn stopped(path: &Path) -> Error {
    Error::stop(format!("cannot write {}: the thread that writes it has stopped", path.display()))
}

impl Lines for Writer {
    fn buffer(&mut self) -> Result<&mut Buffer> {
        if self.filling.len() >= HAND_OVER {
            let sent = self.full.send(std::mem::take(&mut self.filling));
            match sent.ok().and_then(|()| self.empty.recv().ok()) {
                Some(buffer) => self.filling = buffer,
                None => return outcome(self.thread.take(), &self.path).and(Err(stopped(&self.path))),
            }
        }
        Ok(&mut self.filling)
    }
}

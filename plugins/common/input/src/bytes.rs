//! A file's bytes, unpacked, and whether all of them arrived.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use flate2::read::MultiGzDecoder;
use rosterflow_core::{Error, Result};

use crate::encoding::marked_encoding;
use crate::files::read_error;
use crate::{Input, limits};

const GZIP: &[u8] = b"\x1f\x8b";

/// A file's size and time of writing, to tell later whether it changed.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Stamp(Option<(u64, SystemTime)>);

impl Stamp {
    pub fn of(file: &File) -> Self {
        Self(file.metadata().and_then(|about| Ok((about.len(), about.modified()?))).ok())
    }

    /// Why the snapshot is incomplete, if the file is no longer as it was.
    pub fn change(&self, file: &File, name: &str) -> Option<String> {
        (*self != Self::of(file)).then(|| {
            format!("{name} changed while it was being read; have the export write under another name and then rename")
        })
    }
}

type Stream = io::Chain<Cursor<Vec<u8>>, Box<dyn Read + Send>>;

enum Reader {
    Plain(Stream),
    /// The `Take` counts the compressed bytes.
    Gzip(Box<MultiGzDecoder<io::Take<Stream>>>),
}

pub(crate) struct Bytes {
    name: Arc<str>,
    reader: Reader,
    given: u64,
    watched: Option<(File, Stamp)>,
    /// Why the end that was reached is not the file's true end.
    pub shortfall: Option<String>,
}

impl Bytes {
    pub fn open(input: &Input) -> Result<Self> {
        let (mut stream, handle) = input.open_stream()?;
        let watched = handle.map(|file| (Stamp::of(&file), file)).map(|(stamp, file)| (file, stamp));
        let mut magic = Vec::new();
        stream.by_ref().take(GZIP.len() as u64).read_to_end(&mut magic).map_err(|error| input.error(&error))?;
        let is_gzip = magic == GZIP;
        let stream = Cursor::new(magic).chain(stream);
        let reader = if is_gzip {
            Reader::Gzip(Box::new(MultiGzDecoder::new(stream.take(u64::MAX))))
        } else {
            Reader::Plain(stream)
        };
        Ok(Self { name: input.name().clone(), reader, given: 0, watched, shortfall: None })
    }

    pub fn is_gzip(&self) -> bool {
        matches!(self.reader, Reader::Gzip(_))
    }

    pub fn stamp(&self) -> Option<&Stamp> {
        self.watched.as_ref().map(|(_, stamp)| stamp)
    }

    pub fn expect_stamp(&mut self, earlier: &Stamp) {
        if let Some((_, stamp)) = &mut self.watched {
            *stamp = earlier.clone();
        }
    }

    /// Appends `wanted` bytes. Returns false, having appended fewer, at the end.
    pub fn fill(&mut self, out: &mut Vec<u8>, wanted: usize) -> Result<bool> {
        let before = out.len();
        out.reserve(wanted);
        let read = match &mut self.reader {
            Reader::Plain(stream) => stream.take(wanted as u64).read_to_end(out),
            Reader::Gzip(stream) => stream.take(wanted as u64).read_to_end(out),
        };
        let added = out.len() - before;
        self.given += added as u64;
        if let Err(error) = read {
            self.shortfall = Some(self.explain(&error)?);
        }
        if let Reader::Gzip(stream) = &self.reader
            && self.given > limits::unpacked(u64::MAX - stream.get_ref().limit())
        {
            return Err(limits::expands_too_far(&self.name));
        }
        let more = added == wanted && self.shortfall.is_none();
        if !more {
            self.shortfall = self.change().or(self.shortfall.take());
        }
        Ok(more)
    }

    pub fn change(&self) -> Option<String> {
        self.watched.as_ref().and_then(|(file, stamp)| stamp.change(file, &self.name))
    }

    /// What came before a cut is sound. What came before a wrong checksum may not be.
    fn explain(&self, error: &io::Error) -> Result<String> {
        let name = &self.name;
        match error.kind() {
            io::ErrorKind::UnexpectedEof if self.is_gzip() => {
                Ok(format!("{name} is cut off: its gzip data ends early"))
            }
            io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData if self.is_gzip() => {
                Err(Error::stop(format!("{name} is a damaged gzip file ({error}); export or copy it again")))
            }
            _ => Err(read_error(name, error)),
        }
    }
}

/// Whether the name ends in one of `extensions`, in any case and with or without `.gz` behind it.
pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let name = name.strip_suffix(".gz").unwrap_or(&name);
    extensions.contains(&name.rsplit_once('.').map_or("", |(_, extension)| extension))
}

/// The first bytes of a file as text, good enough to tell its format.
pub fn preview(head: &[u8]) -> String {
    const ENOUGH: u64 = 1 << 16;
    let mut unpacked = Vec::new();
    let head = if head.starts_with(GZIP) {
        // The head ends in mid-stream, so an error is the usual outcome.
        let _ = MultiGzDecoder::new(head).take(ENOUGH).read_to_end(&mut unpacked);
        &unpacked
    } else {
        head
    };
    marked_encoding(head).unwrap_or(encoding_rs::UTF_8).decode(head).0.into_owned()
}

/// What kind of file this is, if it plainly is not text.
pub(crate) fn binary_kind(head: &[u8]) -> Option<&'static str> {
    const KINDS: [(&[u8], &str); 9] = [
        (b"PK\x03\x04", "a zip archive or an Excel workbook; unpack it, or use `type: xlsx`"),
        (b"PAR1\x15", "a Parquet file; use `type: parquet`"),
        (b"\xd0\xcf\x11\xe0", "an old or password-protected Excel workbook; save it as .xlsx or CSV"),
        (b"%PDF-", "a PDF document"),
        (b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it, or use gzip"),
        (b"\xfd7zXZ", "compressed with xz; unpack it, or use gzip"),
        (b"BZh91AY", "compressed with bzip2; unpack it, or use gzip"),
        (b"\xff\xfe\0\0", "in the encoding UTF-32; save it as UTF-8"),
        (b"\0\0\xfe\xff", "in the encoding UTF-32; save it as UTF-8"),
    ];
    KINDS.iter().find(|(magic, _)| head.starts_with(magic)).map(|(_, kind)| *kind)
}

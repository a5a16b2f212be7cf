//! A text file as UTF-8, whatever it was saved as.

use std::sync::Arc;

use encoding_rs::{Decoder, DecoderResult, UTF_8, WINDOWS_1252};
use rosterflow_core::{Error, Result};

use crate::bytes::{Bytes, binary_kind};
use crate::encoding::{foreign_words, has_loose_accents, is_in_word, is_mostly_utf8, is_western, marked_encoding};
use crate::{Encoding, Input, Stamp, compose};

const CHUNK: usize = 256 << 10;
/// Stands for what cannot be decoded. It is never valid in UTF-8, so the reader finds it in the value that it spoils.
const SPOILT: u8 = 0xff;

enum Mode {
    /// Nothing but ASCII so far.
    Undecided,
    Utf8,
    /// Windows-1252 by inference, so every word is checked for sense.
    Western,
    Known(Decoder),
}

/// Reads a file in chunks, unpacking and decoding it. What it cannot decode comes out as invalid UTF-8.
pub struct Text {
    name: Arc<str>,
    bytes: Bytes,
    mode: Mode,
    /// Read, but not yet decoded.
    raw: Vec<u8>,
    more: bool,
    started: bool,
    shortfall: Option<String>,
}

impl Text {
    /// A byte-order mark outranks a `declared` encoding.
    pub fn open(input: &Input, declared: Option<Encoding>) -> Result<Self> {
        let mut bytes = Bytes::open(input)?;
        let mut raw = Vec::new();
        let more = bytes.fill(&mut raw, CHUNK)?;
        if let Some(kind) = binary_kind(&raw) {
            return Err(Error::stop(format!("{} cannot be read as text: it is {kind}", input.name())));
        }
        let mark = encoding_rs::Encoding::for_bom(&raw);
        let encoding =
            mark.map(|(marked, _)| marked).or(declared.map(|known| known.0)).or_else(|| marked_encoding(&raw));
        raw.drain(..mark.map_or(0, |(_, length)| length));
        let mode = match encoding {
            None => Mode::Undecided,
            Some(encoding) if encoding == UTF_8 => Mode::Utf8,
            Some(encoding) => Mode::Known(encoding.new_decoder_without_bom_handling()),
        };
        Ok(Self { name: input.name().clone(), bytes, mode, raw, more, started: false, shortfall: None })
    }

    pub fn name(&self) -> &Arc<str> {
        &self.name
    }

    /// The file as it was when it was opened.
    pub fn stamp(&self) -> Option<Stamp> {
        self.bytes.stamp().cloned()
    }

    /// Counts any change since an earlier pass over the same file as a change during this one.
    pub fn since(mut self, earlier: Option<&Stamp>) -> Self {
        if let Some(earlier) = earlier {
            self.bytes.expect_stamp(earlier);
            self.shortfall = self.bytes.change();
        }
        self
    }

    fn encoding(&self) -> &'static str {
        match &self.mode {
            Mode::Undecided | Mode::Utf8 => "UTF-8",
            Mode::Western => "Windows-1252",
            Mode::Known(decoder) if decoder.encoding() == WINDOWS_1252 => "Windows-1252",
            Mode::Known(decoder) => decoder.encoding().name(),
        }
    }

    /// The encoding and compression, as far as the text so far shows them.
    pub fn describe(&self) -> String {
        format!("{}encoding {}", if self.bytes.is_gzip() { "gzip, " } else { "" }, self.encoding())
    }

    /// The reason to give for a value that came out as invalid UTF-8.
    pub fn undecodable(&self) -> String {
        format!(
            "it holds bytes that are not {} text; set `encoding` to the file's encoding, or mend the line",
            self.encoding()
        )
    }

    /// Once the end is reached: why it may not be the true end. An unfinished last line cannot be trusted then.
    pub fn shortfall(&self) -> Option<&String> {
        self.bytes.shortfall.as_ref().or(self.shortfall.as_ref())
    }

    /// Appends the next chunk. Returns false once that was the last.
    pub fn fill(&mut self, out: &mut Vec<u8>) -> Result<bool> {
        if self.started && self.more {
            self.more = self.bytes.fill(&mut self.raw, CHUNK)?;
        }
        let start = out.len();
        let ready = if self.more { self.last_boundary() } else { self.raw.len() };
        if matches!(self.mode, Mode::Undecided) && !self.raw[..ready].is_ascii() {
            self.decide(ready)?;
        }
        self.started = true;
        let raw = &self.raw[..ready];
        match &mut self.mode {
            Mode::Undecided | Mode::Utf8 => out.extend_from_slice(raw),
            Mode::Western => decode_western(raw, out),
            Mode::Known(decoder) => decode(decoder, raw, false, out),
        }
        self.raw.drain(..ready);
        compose_from(out, start);
        if !self.more {
            self.finish(out);
        }
        Ok(self.more)
    }

    /// Where to end a chunk so that no word, and so no character or accent, is split.
    fn last_boundary(&self) -> usize {
        const LONGEST_WORD: usize = 1024;
        let word = self.raw.iter().rev().take(LONGEST_WORD).take_while(|&&byte| is_in_word(byte)).count();
        self.raw.len() - word
    }

    fn decide(&mut self, ready: usize) -> Result<()> {
        let raw = &self.raw[..ready];
        if is_mostly_utf8(raw) {
            self.mode = Mode::Utf8;
            return Ok(());
        }
        let (western, odd): (Vec<_>, Vec<_>) = foreign_words(raw).partition(|word| is_western(&raw[word.clone()]));
        if let Some(first) = odd.first().filter(|_| 4 * odd.len() > western.len()) {
            let line = 1 + memchr::memchr_iter(b'\n', &raw[..first.start]).count();
            let place = if self.started { self.name.to_string() } else { format!("{} line {line}", self.name) };
            return Err(Error::stop(format!(
                "{place}: the text is neither UTF-8 nor plausible as Windows-1252; \
                 set `encoding`, for example to windows-1250, windows-1251, gbk or shift_jis"
            )));
        }
        if self.started {
            tracing::info!("{}: encoding Windows-1252, which shows only further down the file", self.name);
        }
        self.mode = Mode::Western;
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) {
        let mut rest = Vec::new();
        if let Mode::Known(decoder) = &mut self.mode {
            let mut spent = std::mem::replace(decoder, decoder.encoding().new_decoder_without_bom_handling());
            decode(&mut spent, &[], true, &mut rest);
        }
        if rest.contains(&SPOILT) {
            self.shortfall = Some(format!("{} is cut off in the middle of a character", self.name));
        } else if out.ends_with(&[0, 0]) {
            self.shortfall = Some(format!("{} ends in zero bytes, as an unfinished copy does", self.name));
        }
        out.append(&mut rest);
        // DOS programs end a file with Ctrl-Z.
        out.pop_if(|byte| *byte == 0x1a);
    }
}

fn decode(decoder: &mut Decoder, mut raw: &[u8], last: bool, out: &mut Vec<u8>) {
    let mut piece = [0; 4096];
    loop {
        let (result, read, written) = decoder.decode_to_utf8_without_replacement(raw, &mut piece, last);
        out.extend_from_slice(&piece[..written]);
        raw = &raw[read..];
        match result {
            DecoderResult::InputEmpty => return,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => out.push(SPOILT),
        }
    }
}

fn decode_western(raw: &[u8], out: &mut Vec<u8>) {
    let mut done = 0;
    for word in foreign_words(raw) {
        out.extend_from_slice(&raw[done..word.start]);
        done = word.end;
        let word = &raw[word];
        if is_western(word) {
            out.extend_from_slice(WINDOWS_1252.decode_without_bom_handling(word).0.as_bytes());
        } else {
            out.push(SPOILT);
        }
    }
    out.extend_from_slice(&raw[done..]);
}

fn compose_from(out: &mut Vec<u8>, start: usize) {
    if has_loose_accents(&out[start..]) {
        for chunk in out.split_off(start).utf8_chunks() {
            out.extend_from_slice(compose(chunk.valid()).as_bytes());
            out.extend_from_slice(chunk.invalid());
        }
    }
}

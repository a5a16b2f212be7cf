//! Working out a file's delimiter from its first rows.

use std::collections::BTreeMap;

use super::options::{LineEnds, Options};
use super::split::{Cells, Dialect, Split};
use crate::table::{Record, SAMPLE_ROWS, SampleRow};

const USUAL_DELIMITERS: [u8; 4] = *b",;\t|";

/// The top of a file.
pub(super) struct Head<'a> {
    pub text: &'a [u8],
    pub is_all: bool,
    /// The line on which `text` starts.
    pub line: u64,
}

impl Head<'_> {
    /// The first rows that are not blank. Lines with broken quotes are left for the reader to report.
    pub fn sample(&self, dialect: &Dialect) -> Vec<SampleRow> {
        let (mut text, mut cells) = (self.text.to_vec(), Cells::default());
        let (mut rows, mut at, mut number) = (Vec::new(), 0, self.line);
        while at < text.len() && rows.len() < SAMPLE_ROWS {
            if let Split::Row { next, inner_lines, .. } = dialect.split(&text, at, self.is_all, &mut cells) {
                cells.unescape(&mut text, dialect);
                let record = Record { number, bytes: &text, cells: &cells.ranges };
                rows.extend((!record.is_blank()).then(|| record.to_sample()));
                (at, number) = (next, number + inner_lines + 1);
            } else {
                let Some(next) = dialect.next_line(&text, at, self.is_all) else { break };
                (at, number) = (next, number + 1);
            }
        }
        rows
    }

    /// The usual delimiter that splits off the key column's name, and then the one that gives the most rows of one width.
    pub fn likely_delimiter(&self, dialect: Dialect, key: &str) -> u8 {
        let score = |delimiter: &u8| {
            let sample = self.sample(&Dialect { delimiter: *delimiter, ..dialect });
            let mut rows_by_width = BTreeMap::new();
            for row in sample.iter().filter(|row| row.cells.len() > 1) {
                *rows_by_width.entry(row.cells.len()).or_insert(0) += 1;
            }
            let commonest = rows_by_width.into_iter().map(|(width, rows)| (rows, width)).max();
            let named = sample.iter().any(|row| row.cells.len() > 1 && row.names(key));
            let first_is_split = sample.first().is_some_and(|row| row.cells.len() > 1);
            (named, commonest.filter(|(rows, _)| *rows > 1 || first_is_split), first_is_split)
        };
        USUAL_DELIMITERS.into_iter().rev().max_by_key(score).unwrap_or(b',')
    }
}

/// The dialect as far as the options settle it.
pub(super) fn configured(options: &Options) -> Dialect {
    Dialect {
        delimiter: options.delimiter.map_or(b',', |delimiter| delimiter.0),
        quote: options.quote.map_or(Some(b'"'), |quote| quote.0),
        line_ends: match options.line_ends {
            None => *b"\n\r",
            Some(LineEnds::Lf | LineEnds::Crlf) => *b"\n\n",
            Some(LineEnds::Cr) => *b"\r\r",
        },
        trims_plain: options.trim != Some(false),
        trims_quoted: options.trim == Some(true),
    }
}

/// The delimiter that Excel's `sep=;` line names, if the text starts with one.
pub(super) fn announced_delimiter(text: &[u8]) -> Option<u8> {
    let (word, rest) = text.strip_prefix(b"\"").unwrap_or(text).split_at_checked(4)?;
    let (delimiter, rest) = rest.split_first()?;
    let is_alone = rest.iter().take_while(|byte| !b"\r\n".contains(byte)).all(|byte| b"\",;\t ".contains(byte));
    (word.eq_ignore_ascii_case(b"sep=") && is_alone && (delimiter.is_ascii_punctuation() || *delimiter == b'\t'))
        .then_some(*delimiter)
}

/// A delimiter that would split a header which came out as a single column.
pub(super) fn better_delimiter(only_name: &str) -> Option<u8> {
    let times = |delimiter: &u8| only_name.bytes().filter(|byte| byte == delimiter).count();
    USUAL_DELIMITERS.into_iter().chain(*b"^~\x01\x1f").filter(|delimiter| times(delimiter) > 0).max_by_key(times)
}

/// A delimiter as a pipeline file would write it.
pub(super) fn show(delimiter: u8) -> String {
    if delimiter == b'\t' { "tab".into() } else { format!("\"{}\"", delimiter.escape_ascii()) }
}

pub(super) fn first_line_end(text: &[u8]) -> &'static str {
    match memchr::memchr2(b'\r', b'\n', text).map(|at| &text[at..]) {
        Some([b'\r', b'\n', ..]) => "CRLF",
        Some([b'\r', ..]) => "CR",
        _ => "LF",
    }
}

//! Cutting one row of delimited text into cells.
//!
//! The `csv` crate forgives a stray quote by reading on to the next one, which turns the people in between into one
//! cell. This splitter reports it instead, so that the reader can give up one line and go on.

use std::ops::Range;

use rosterflow_input::limits;

/// How a file is punctuated.
#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub delimiter: u8,
    pub quote: Option<u8>,
    /// The bytes that end a row. They are the same if only one does.
    pub line_ends: [u8; 2],
    pub trims_plain: bool,
    pub trims_quoted: bool,
}

/// What stands at a place in the text.
#[derive(Debug, PartialEq)]
pub(super) enum Split {
    Row {
        /// Where the next row starts.
        next: usize,
        is_finished: bool,
        /// The line ends inside its quoted cells.
        inner_lines: u64,
    },
    /// The text ends inside a quoted cell.
    UnclosedQuote,
    /// Text follows a closing quote.
    StrayQuote,
    TooManyCells,
    /// More text is needed to tell.
    Unfinished,
}

/// A row's cells, as places in the text.
#[derive(Default)]
pub(super) struct Cells {
    pub ranges: Vec<Range<usize>>,
    /// The cells that hold doubled quotes.
    escaped: Vec<usize>,
}

impl Cells {
    /// Makes one quote of each doubled one, in place. The row cannot be split again afterwards.
    #[inline]
    pub fn unescape(&mut self, text: &mut [u8], dialect: &Dialect) {
        for &index in &self.escaped {
            let cell = &mut self.ranges[index];
            let (mut from, mut to) = (cell.start, cell.start);
            while from < cell.end {
                text[to] = text[from];
                from += if Some(text[from]) == dialect.quote { 2 } else { 1 };
                to += 1;
            }
            *cell = without_formula(text, cell.start..to);
        }
    }
}

impl Dialect {
    /// Splits the row that starts at `start`. `is_all` says that no more text will come.
    #[inline]
    pub fn split(&self, text: &[u8], start: usize, is_all: bool, cells: &mut Cells) -> Split {
        cells.ranges.clear();
        cells.escaped.clear();
        let (mut at, mut inner_lines) = (start, 0);
        loop {
            let opening = self.skip_spaces(text, at);
            if let Some(quote) = self.quote.filter(|quote| text.get(opening) == Some(quote)) {
                let Some(closing) = self.closing_quote(text, opening + 1, quote, cells, &mut inner_lines) else {
                    return if is_all { Split::UnclosedQuote } else { Split::Unfinished };
                };
                at = self.skip_spaces(text, closing + 1);
                at += usize::from(self.line_ends[1] == b'\n' && text.get(at) == Some(&b'\r'));
                if text.get(at).is_some_and(|byte| *byte != self.delimiter && !self.line_ends.contains(byte)) {
                    return Split::StrayQuote;
                }
                let cell = opening + 1..closing;
                cells.ranges.push(if self.trims_quoted { trim(text, cell) } else { cell });
            } else {
                let end = find_any(text, opening, [self.delimiter, self.line_ends[0], self.line_ends[1]]);
                cells.ranges.push(self.plain_cell(text, at..end));
                at = end;
            }
            if text.get(at) != Some(&self.delimiter) {
                return match self.after_line_end(text, at, is_all) {
                    Some(next) => Split::Row { next, is_finished: next > at, inner_lines },
                    None => Split::Unfinished,
                };
            }
            if cells.ranges.len() >= limits::COLUMNS {
                return Split::TooManyCells;
            }
            at += 1;
        }
    }

    /// Where the line after the one at `start` begins, whatever its quotes. `None` if more text is needed.
    pub fn next_line(&self, text: &[u8], start: usize, is_all: bool) -> Option<usize> {
        let end = memchr::memchr2(self.line_ends[0], self.line_ends[1], &text[start..]);
        self.after_line_end(text, end.map_or(text.len(), |end| start + end), is_all)
    }

    #[inline]
    fn after_line_end(&self, text: &[u8], at: usize, is_all: bool) -> Option<usize> {
        match text[at..] {
            [] | [b'\r'] if !is_all => None,
            [] => Some(at),
            [b'\r', b'\n', ..] => Some(at + 2),
            _ => Some(at + 1),
        }
    }

    #[inline]
    fn skip_spaces(&self, text: &[u8], mut at: usize) -> usize {
        while text.get(at) == Some(&b' ') && self.delimiter != b' ' {
            at += 1;
        }
        at
    }

    #[inline]
    fn closing_quote(
        &self,
        text: &[u8],
        mut at: usize,
        quote: u8,
        cells: &mut Cells,
        lines: &mut u64,
    ) -> Option<usize> {
        loop {
            at = find_any(text, at, [quote, self.line_ends[0], self.line_ends[1]]);
            let (found, next) = (*text.get(at)?, text.get(at + 1).copied());
            if found != quote {
                *lines += u64::from(!(found == b'\r' && next == Some(b'\n')));
                at += 1;
            } else if next == Some(quote) {
                if cells.escaped.last() != Some(&cells.ranges.len()) {
                    cells.escaped.push(cells.ranges.len());
                }
                at += 2;
            } else {
                return Some(at);
            }
        }
    }

    #[inline]
    fn plain_cell(&self, text: &[u8], mut cell: Range<usize>) -> Range<usize> {
        let is_ordinary = |byte: u8| byte > b' ' && !matches!(byte, b'=' | 0xa0 | 0xc2);
        if cell.is_empty() || (is_ordinary(text[cell.start]) && is_ordinary(text[cell.end - 1])) {
            return cell;
        }
        cell.end -= usize::from(text[cell.end - 1] == b'\r');
        without_formula(text, if self.trims_plain { trim(text, cell) } else { cell })
    }
}

/// Removes spaces, tabs and no-break spaces.
fn trim(text: &[u8], cell: Range<usize>) -> Range<usize> {
    let mut rest = &text[cell.clone()];
    while let [b' ' | b'\t', after @ ..] | [0xc2, 0xa0, after @ ..] = rest {
        rest = after;
    }
    let start = cell.end - rest.len();
    while let [before @ .., b' ' | b'\t'] | [before @ .., 0xc2, 0xa0] = rest {
        rest = before;
    }
    start..start + rest.len()
}

/// Exports write `="00417"` to make Excel keep the zeros.
fn without_formula(text: &[u8], cell: Range<usize>) -> Range<usize> {
    match &text[cell.clone()] {
        [b'=', b'"', inner @ .., b'"'] if !inner.contains(&b'"') => cell.start + 2..cell.end - 1,
        _ => cell,
    }
}

/// The first of three bytes from `at` on, or the end. Most cells are shorter than a call to `memchr` is worth, so
/// the first eight bytes are searched as one word.
#[inline]
fn find_any(text: &[u8], mut at: usize, wanted: [u8; 3]) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    if let Some(word) = text[at..].first_chunk::<8>() {
        let word = u64::from_le_bytes(*word);
        let hits = |byte: u8| {
            let differences = word ^ (ONES * u64::from(byte));
            differences.wrapping_sub(ONES) & !differences & (ONES << 7)
        };
        let found = hits(wanted[0]) | hits(wanted[1]) | hits(wanted[2]);
        if found != 0 {
            return at + found.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    memchr::memchr3(wanted[0], wanted[1], wanted[2], &text[at..]).map_or(text.len(), |found| at + found)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const EXACT: Dialect =
        Dialect { delimiter: b',', quote: Some(b'"'), line_ends: *b"\n\r", trims_plain: false, trims_quoted: false };

    fn rows(mut text: Vec<u8>, dialect: Dialect) -> Vec<Vec<String>> {
        let (mut rows, mut at, mut cells) = (Vec::new(), 0, Cells::default());
        while at < text.len() {
            let Split::Row { next, .. } = dialect.split(&text, at, true, &mut cells) else { panic!("no row at {at}") };
            cells.unescape(&mut text, &dialect);
            rows.push(
                cells.ranges.iter().map(|cell| String::from_utf8(text[cell.clone()].to_vec()).unwrap()).collect(),
            );
            at = next;
        }
        rows
    }

    #[test]
    fn padding_goes_and_quoted_spaces_stay() {
        let text = " a\u{a0}, \" b \" ,5'10\",=\"007\",\"=\"\"08\"\"\",voilà\r\n";
        let row = &rows(text.into(), Dialect { trims_plain: true, ..EXACT })[0];
        assert_eq!(row, &["a", " b ", "5'10\"", "007", "08", "voilà"]);
    }

    #[test]
    fn a_quote_that_does_not_close_properly_is_reported() {
        let split = |text: &[u8]| EXACT.split(text, 0, true, &mut Cells::default());
        assert_eq!(split(b"1,\"Bo\n2,Ana\n"), Split::UnclosedQuote);
        assert_eq!(split(b"1,\"Bo\n2,\"Ana\"\n"), Split::StrayQuote);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

        #[test]
        fn what_the_csv_crate_writes_reads_back(table in prop::collection::vec(["[a-cé ,\"\r\n]{0,12}"; 3], 1..6)) {
            let mut writer = csv::Writer::from_writer(Vec::new());
            table.iter().for_each(|row| writer.write_record(row).unwrap());
            prop_assert_eq!(rows(writer.into_inner().unwrap(), EXACT), table);
        }

        #[test]
        fn the_end_of_a_chunk_never_changes_a_row(text in "[a ,\"\r\n]{0,24}", cut in 0..24usize) {
            let text = text.as_bytes();
            let (mut early, mut whole) = (Cells::default(), Cells::default());
            let split = EXACT.split(&text[..cut.min(text.len())], 0, false, &mut early);
            if split != Split::Unfinished {
                prop_assert_eq!(split, EXACT.split(text, 0, true, &mut whole));
                prop_assert_eq!(early.ranges, whole.ranges);
            }
        }
    }
}

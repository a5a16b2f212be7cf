//! Reading one delimited file.

use std::num::NonZeroU64;

use rosterflow_core::plugin::Finding;
use rosterflow_core::{Error, Result};
use rosterflow_input::{Input, Outlet, Text, limits};

use super::detect::{self, Head};
use super::options::Options;
use super::split::{Cells, Dialect, Split};
use crate::table::{Header, HeaderOptions, Numbering, Record, Rows, Wanted, shape};

/// The part of a file's text that is in memory.
struct Window {
    text: Text,
    buffer: Vec<u8>,
    /// Where the next row starts, and on which line.
    at: usize,
    line: u64,
    is_all: bool,
}

impl Window {
    fn is_done(&self) -> bool {
        self.is_all && self.at == self.buffer.len()
    }

    fn is_full(&self) -> bool {
        self.buffer.len() - self.at > limits::LINE
    }

    /// At least doubles what is held, so that a long row is not split over and over.
    fn extend(&mut self) -> Result<()> {
        if self.is_full() {
            return Err(limits::refuse_size(self.place(), "the line", limits::LINE));
        }
        self.buffer.drain(..std::mem::take(&mut self.at));
        let enough = (2 * self.buffer.len()).min(limits::LINE);
        while !self.is_all && self.buffer.len() <= enough {
            self.is_all = !self.text.fill(&mut self.buffer)?;
        }
        Ok(())
    }

    fn skip_line(&mut self, dialect: &Dialect) -> Result<()> {
        loop {
            if let Some(next) = dialect.next_line(&self.buffer, self.at, self.is_all) {
                (self.at, self.line) = (next, self.line + 1);
                return Ok(());
            }
            self.extend()?;
        }
    }

    fn skip_to(&mut self, line: u64, dialect: &Dialect) -> Result<()> {
        while self.line < line && !self.is_done() {
            self.skip_line(dialect)?;
        }
        Ok(())
    }

    fn head(&self) -> Head<'_> {
        Head { text: &self.buffer[self.at..], is_all: self.is_all, line: self.line }
    }

    fn place(&self) -> String {
        format!("{} line {}", self.text.name(), self.line)
    }
}

/// A file whose dialect and header are known.
pub(super) struct CsvFile {
    window: Window,
    dialect: Dialect,
    pub header: Header,
    pub findings: Vec<Finding>,
}

impl CsvFile {
    /// `key` is the normal form of the key column's name.
    pub fn open(input: &Input, options: &Options, key: &str) -> Result<Self> {
        let text = Text::open(input, options.encoding)?;
        let mut window = Window { text, buffer: Vec::new(), at: 0, line: 1, is_all: false };
        window.extend()?;
        let line_ends = detect::first_line_end(&window.buffer);
        let mut dialect = detect::configured(options);
        let announced = detect::announced_delimiter(&window.buffer);
        let skipped = options.skip_rows.max(announced.is_some().into()).saturating_add(1);
        window.skip_to(skipped.max(options.header_row.map_or(0, NonZeroU64::get)), &dialect)?;
        while !window.is_all && window.head().sample(&dialect).len() < 2 {
            window.extend()?;
        }
        if options.delimiter.is_none() {
            dialect.delimiter = announced.unwrap_or_else(|| window.head().likely_delimiter(dialect, key));
        }
        let header = find_header(&window, &dialect, options, key)?;
        let found = header.describe("line");
        let (name, encoding, delimiter) = (input.name(), window.text.describe(), detect::show(dialect.delimiter));
        let mut findings =
            vec![Finding::note(format!("{name}: {encoding}, delimiter {delimiter}, {line_ends} line ends, {found}"))];
        findings.extend(header.warnings.iter().cloned());
        window.skip_to(header.number, &dialect)?;
        Ok(Self { window, dialect, header, findings })
    }

    /// Sends every row. Returns why people may be missing, if they may.
    pub fn read(self, wanted: &Wanted, options: &Options, outlet: &Outlet) -> Result<Option<String>> {
        let Self { window, dialect, header, .. } = self;
        let mut rows = Rows::new(wanted, &header, window.text.name().clone(), Numbering::Lines, outlet)?;
        rows.undecodable = window.text.undecodable();
        let cells = Cells::default();
        let mut body =
            Body { window, dialect, options, header: &header, rows, cells, shortfall: None, short_row: None };
        while !body.window.is_done() {
            body.step()?;
        }
        body.finish()
    }
}

fn find_header(window: &Window, dialect: &Dialect, options: &Options, key: &str) -> Result<Header> {
    let (name, head) = (window.text.name(), window.head());
    match dialect.split(head.text, 0, head.is_all, &mut Cells::default()) {
        Split::TooManyCells => return Err(limits::refuse_columns(window.place())),
        Split::Row { next, .. } if next > limits::LINE => {
            return Err(limits::refuse_size(window.place(), "the line", limits::LINE));
        }
        _ => {}
    }
    let (row, is_missing) = (options.header_row, options.header == Some(false));
    let header_options = HeaderOptions { key: key.into(), row, is_missing, names: options.names.clone() };
    let sample = head.sample(dialect);
    let header = Header::find(name, &sample, &header_options)
        .map_err(|error| window.text.shortfall().map_or(error, Error::stop))?;
    let refuse = |reason: String| Err(Error::stop(format!("{name} line {}: {reason}", header.number)));
    if header.written.iter().any(|cell| cell.contains(['\0', char::REPLACEMENT_CHARACTER])) {
        return refuse(format!("the header cannot be read: {}", window.text.undecodable()));
    }
    if sample.first().is_some_and(|row| row.cells[0].starts_with("<!") || row.cells[0].starts_with("<html")) {
        return refuse("this is a web page, not CSV; the download may have failed".into());
    }
    if let [only] = &header.written[..]
        && let Some(better) = detect::better_delimiter(only).filter(|better| *better != dialect.delimiter)
    {
        return refuse(format!("the header is a single column; set `delimiter: {}`", detect::show(better)));
    }
    Ok(header)
}

/// The rows from the header on.
struct Body<'a> {
    window: Window,
    dialect: Dialect,
    options: &'a Options,
    header: &'a Header,
    rows: Rows<'a>,
    cells: Cells,
    shortfall: Option<String>,
    /// The line of the latest row, if it is the beginning of a person's row and no more.
    short_row: Option<u64>,
}

impl Body<'_> {
    fn step(&mut self) -> Result<()> {
        const UNCLOSED: &str = "a quote is opened and never closed";
        let window = &mut self.window;
        match self.dialect.split(&window.buffer, window.at, window.is_all, &mut self.cells) {
            Split::Row { next, .. } if next - window.at > limits::LINE => {
                Err(limits::refuse_size(window.place(), "the row", limits::LINE))
            }
            Split::Row { inner_lines: 1.., .. } if self.options.multiline == Some(false) => {
                self.give_up_line("a quote is not closed on its line")
            }
            Split::Row { next, is_finished, inner_lines } => {
                if inner_lines > 0 && self.options.multiline.is_none() && self.swallows_rows(next) {
                    self.refuse_span(inner_lines)?;
                } else if self.window.line > self.header.number {
                    self.take_row(is_finished)?;
                }
                (self.window.at, self.window.line) = (next, self.window.line + inner_lines + 1);
                Ok(())
            }
            Split::UnclosedQuote => self.cut_in_quotes(UNCLOSED),
            Split::Unfinished if window.is_full() => self.cut_in_quotes(UNCLOSED),
            Split::Unfinished => window.extend().map(|()| self.rows.undecodable = window.text.undecodable()),
            Split::StrayQuote => self.give_up_line("a quote is not closed where its cell ends"),
            Split::TooManyCells => Err(limits::refuse_columns(window.place())),
        }
    }

    #[inline]
    fn take_row(&mut self, is_finished: bool) -> Result<()> {
        self.cells.unescape(&mut self.window.buffer, &self.dialect);
        let record = Record { number: self.window.line, bytes: &self.window.buffer, cells: &self.cells.ranges };
        if self.rows.skips(record)? {
            return Ok(());
        }
        let (found, width) = (record.cells.len(), self.header.names.len());
        self.short_row = (found < width && self.rows.is_key_sure(record)).then_some(record.number);
        if !is_finished
            && (found < width || self.options.require_final_newline || self.window.text.shortfall().is_some())
        {
            self.short_row = Some(record.number);
            let cells = if found < width { format!(", after {found} of its {width} cells") } else { String::new() };
            return self.rows.damaged(record, format!("the file is cut off in this row{cells}"));
        }
        if found == width { self.rows.push(record, &[]) } else { self.rows.ragged(record) }
    }

    fn cut_in_quotes(&mut self, reason: &str) -> Result<()> {
        let place = self.window.place();
        self.shortfall.get_or_insert_with(|| format!("{place}: {reason}, so the file may be cut off"));
        self.give_up_line(reason)
    }

    /// Rejects one line and goes on with the next, so that a stray quote costs one person.
    fn give_up_line(&mut self, reason: &str) -> Result<()> {
        let remedy = "write a quote inside a cell twice, or set `quote: none`";
        self.rows.unreadable(self.window.line, format!("{reason}; {remedy}"))?;
        self.window.skip_line(&self.dialect)
    }

    /// Two stray quotes make a well-formed cell of everything between them. It shows in that the row's first line
    /// and a later one are each a whole row by themselves, with keys of the same kind.
    fn swallows_rows(&self, next: usize) -> bool {
        let (width, key_cell) = (self.header.names.len(), self.rows.key_cell());
        let lines = self.window.buffer[self.window.at..next].split(|byte| self.dialect.line_ends.contains(byte));
        let mut keys = lines.map(|line| {
            let cells: Vec<&[u8]> = line.split(|byte| *byte == self.dialect.delimiter).collect();
            let key = cells.get(key_cell).filter(|_| cells.len() >= width)?.trim_ascii();
            Some(shape(key).into_iter().filter(|byte| Some(*byte) != self.dialect.quote).collect::<Vec<_>>())
        });
        let own = keys.next().flatten();
        self.window.line > self.header.number && width > 1 && own.is_some() && keys.any(|key| key == own)
    }

    /// The lines are not read as people either: if they really are one cell, its text must not admit anyone.
    fn refuse_span(&mut self, inner_lines: u64) -> Result<()> {
        let last = self.window.line + inner_lines;
        let reason = format!(
            "a quoted cell runs on to line {last} and takes in what look like other people's rows; \
             mend the quote, or set `multiline` to say whether cells may span lines"
        );
        let place = self.window.place();
        self.shortfall.get_or_insert_with(|| format!("{place}: {reason}"));
        self.rows.unreadable(self.window.line, reason)
    }

    fn finish(self) -> Result<Option<String>> {
        let name = self.window.text.name();
        let cut = self.short_row.map(|line| {
            format!("{name} is cut off in the middle of line {line}; if that line is a footer, set `footer` to its first word")
        });
        let lacks_footer = self.rows.finish()?;
        Ok(self.window.text.shortfall().cloned().or(self.shortfall).or(cut).or(lacks_footer))
    }
}

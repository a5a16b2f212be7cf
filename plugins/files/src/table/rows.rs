//! Turning the records below a header into batches, and telling people from what only looks like them.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use rosterflow_core::stream::{Batch, Fault, Origin, Origins, Presence};
use rosterflow_core::text::count;
use rosterflow_core::{Error, Result};
use rosterflow_input::{Outlet, limits};

use super::columns::TextColumn;
use super::{Header, Record};

const TOTALS: [&str; 9] =
    ["total", "totals", "grand total", "subtotal", "summe", "gesamt", "gesamtergebnis", "totaal", "totale"];

/// What a source's tables are read for.
pub(crate) struct Wanted {
    /// The columns to give.
    pub schema: SchemaRef,
    pub key: String,
    pub footer: Option<String>,
    pub rejects_empty_rows: bool,
}

/// Whether origins count lines or rows.
#[derive(Clone, Copy)]
pub(crate) enum Numbering {
    Lines,
    Rows,
}

/// The rows of one table on their way into batches.
pub(crate) struct Rows<'a> {
    wanted: &'a Wanted,
    header: &'a Header,
    outlet: &'a Outlet,
    file: Arc<str>,
    numbering: Numbering,
    /// Each column with the cell that it is filled from.
    columns: Vec<(usize, TextColumn)>,
    /// Cells of unnamed columns, which must stay empty.
    unnamed: Vec<usize>,
    key_cell: usize,
    last_key: Vec<u8>,
    numbers: Vec<u64>,
    bytes: usize,
    /// By row and column. Without a column, only the row's key is sound.
    faults: Vec<(usize, Option<usize>, String)>,
    saw_footer: bool,
    /// The reason to give for a cell that is not UTF-8.
    pub undecodable: String,
}

impl<'a> Rows<'a> {
    pub fn new(
        wanted: &'a Wanted,
        header: &'a Header,
        file: Arc<str>,
        numbering: Numbering,
        outlet: &'a Outlet,
    ) -> Result<Self> {
        let columns = wanted.schema.fields().iter().map(|field| {
            let missing = || Error::stop(format!("{file} has no column `{}`, which the first file has", field.name()));
            Ok((header.position(field.name()).ok_or_else(missing)?, TextColumn::with_capacity(0, 0)))
        });
        Ok(Self {
            columns: columns.collect::<Result<_>>()?,
            unnamed: (0..header.names.len()).filter(|&cell| header.names[cell].is_none()).collect(),
            key_cell: header.position(&wanted.key).unwrap_or(0),
            last_key: Vec::new(),
            numbers: Vec::new(),
            bytes: 0,
            faults: Vec::new(),
            saw_footer: false,
            undecodable: String::new(),
            wanted,
            header,
            outlet,
            file,
            numbering,
        })
    }

    pub fn ignoring_unnamed(self) -> Self {
        Self { unnamed: Vec::new(), ..self }
    }

    pub fn key_cell(&self) -> usize {
        self.key_cell
    }

    pub fn origin(&self, number: u64) -> Origin {
        match self.numbering {
            Numbering::Lines => Origin::Line { file: self.file.clone(), line: number },
            Numbering::Rows => Origin::Row { file: self.file.clone(), row: number },
        }
    }

    /// Deals with a record that is nobody: blank, the footer, or the header again. Returns whether it was one.
    #[inline]
    pub fn skips(&mut self, record: Record) -> Result<bool> {
        let first = record.cell(0);
        if first.first().is_none_or(u8::is_ascii_whitespace) && record.is_blank() {
            if self.wanted.rejects_empty_rows {
                self.unreadable(record.number, "the row is empty".into())?;
            }
            return Ok(true);
        }
        if let Some(footer) = &self.wanted.footer {
            let mut cells = (0..record.cells.len()).map(|index| record.cell(index));
            if cells.find(|cell| !cell.is_empty()).is_some_and(|cell| cell.starts_with(footer.as_bytes())) {
                self.saw_footer = true;
                return Ok(true);
            }
        }
        let written = &self.header.written;
        let first_named = written.iter().enumerate().find(|(_, name)| !name.is_empty());
        let may_repeat = first_named.is_some_and(|(cell, name)| record.cell(cell).ends_with(name.as_bytes()));
        Ok(may_repeat && record.to_sample().cells == *written)
    }

    /// Takes a record that has as many cells as the header. `spoilt` gives the cells that are unusable, and why.
    #[inline]
    pub fn push(&mut self, record: Record, spoilt: &[(usize, String)]) -> Result<()> {
        let key = record.cell(self.key_cell);
        if key.first().is_some_and(u8::is_ascii_alphabetic) && is_totals(record, key) {
            let reason = "this looks like a row of totals, not a person; set `footer` to its first word to skip it";
            return self.unreadable(record.number, reason.into());
        }
        if let Some(cell) = self.unnamed.iter().find(|&&cell| !record.cell(cell).is_empty()) {
            let reason =
                format!("cell {} has a value but no name in the header, so the cells may have shifted", cell + 1);
            return self.damaged(record, reason);
        }
        let row = self.numbers.len();
        for (index, (cell, column)) in self.columns.iter_mut().enumerate() {
            let mut value = record.cell(*cell);
            if value.len() > limits::FIELD {
                self.faults.push((row, Some(index), limits::too_large("the cell", limits::FIELD)));
                value = &[];
            }
            self.bytes += value.len() + size_of::<i32>();
            column.push(value);
        }
        for (cell, reason) in spoilt {
            let column = self.columns.iter().position(|(own, _)| own == cell);
            self.faults.extend(column.map(|column| (row, Some(column), reason.clone())));
        }
        self.last_key.clear();
        self.last_key.extend_from_slice(key);
        self.end_row(record.number)
    }

    /// Rejects a record whose number of cells is not the header's.
    pub fn ragged(&mut self, record: Record) -> Result<()> {
        let (found, width) = (record.cells.len(), self.header.names.len());
        let advice = match found {
            _ if found > width => "a value that holds the separator needs quotes",
            _ if self.is_key_sure(record) => "mend the line",
            _ => "mend the line or, if it is a footer, set `footer` to its first word",
        };
        self.damaged(
            record,
            format!("the row has {}, but the header has {width}; {advice}", count(found as u64, "cell", "cells")),
        )
    }

    /// Whether a damaged record's key can be trusted: nothing before it can have shifted it, it looks like the key
    /// of the last sound row, and the record is too short to hide a second person.
    pub fn is_key_sure(&self, record: Record) -> bool {
        let (key, width) = (record.cell(0), self.header.names.len());
        self.key_cell == 0
            && (2..(width + 3).min(2 * width - 1)).contains(&record.cells.len())
            && key.iter().any(u8::is_ascii_digit)
            && key.len() == self.last_key.len()
            && shape(key) == shape(&self.last_key)
    }

    /// Rejects a record of which at most the key is sound.
    pub fn damaged(&mut self, record: Record, reason: String) -> Result<()> {
        if !self.is_key_sure(record) || !self.columns.iter().any(|(cell, _)| *cell == self.key_cell) {
            return self.unreadable(record.number, reason);
        }
        for (cell, column) in &mut self.columns {
            column.push(if *cell == self.key_cell { record.cell(*cell) } else { &[] });
        }
        self.bytes += self.columns.len() * size_of::<i32>() + self.last_key.len();
        self.faults.push((self.numbers.len(), None, reason));
        self.end_row(record.number)
    }

    pub fn unreadable(&self, number: u64, reason: String) -> Result<()> {
        self.outlet.unreadable(self.origin(number), reason)
    }

    fn end_row(&mut self, number: u64) -> Result<()> {
        self.numbers.push(number);
        if self.numbers.len() >= limits::BATCH_ROWS || self.bytes >= limits::BATCH_BYTES {
            self.flush()
        } else {
            Ok(())
        }
    }

    fn flush(&mut self) -> Result<()> {
        let rows = self.numbers.len();
        let numbers = std::mem::replace(&mut self.numbers, Vec::with_capacity(rows));
        self.bytes = 0;
        let mut arrays = Vec::with_capacity(self.columns.len());
        for (index, (_, column)) in self.columns.iter_mut().enumerate() {
            let (array, spoilt) = column.finish();
            arrays.push(array);
            self.faults.extend(spoilt.into_iter().map(|row| (row, Some(index), self.undecodable.clone())));
        }
        let origins = match self.numbering {
            Numbering::Lines => Origins::Lines { file: self.file.clone(), lines: numbers.into() },
            Numbering::Rows => Origins::SomeRows { file: self.file.clone(), rows: numbers.into() },
        };
        let schema = &self.wanted.schema;
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let mut batch = Batch::new(RecordBatch::try_new_with_options(schema.clone(), arrays, &options)?, origins);
        for (row, column, reason) in self.faults.drain(..) {
            if let Some(column) = column {
                batch.reject_cell(row, column, Fault::new(schema.field(column).name(), reason));
                continue;
            }
            batch.reject(row, Fault::new("", reason));
            for (column, _) in self.columns.iter().enumerate().filter(|(_, (cell, _))| *cell != self.key_cell) {
                batch.set_presence(row, column, Presence::Absent);
            }
        }
        self.outlet.rows(batch)
    }

    /// Sends the last rows. Returns why the table is incomplete, if it lacks the footer that it should have.
    pub fn finish(mut self) -> Result<Option<String>> {
        if !self.numbers.is_empty() {
            self.flush()?;
        }
        let lacks_footer = self.wanted.footer.is_some() && !self.saw_footer;
        Ok(lacks_footer
            .then(|| format!("{} has no row that starts with its `footer`, so it may be cut off", self.file)))
    }
}

fn is_totals(record: Record, key: &[u8]) -> bool {
    let word = key.strip_suffix(b":").unwrap_or(key);
    TOTALS.iter().any(|total| word.eq_ignore_ascii_case(total.as_bytes()))
        && record.cells.iter().any(|cell| cell.is_empty())
}

/// A value with each run of digits or letters reduced to one: `E-1001` and `AB-7` are both `a-0`.
pub(crate) fn shape(value: &[u8]) -> Vec<u8> {
    let class = |byte: &u8| match byte {
        b'0'..=b'9' => b'0',
        b'A'..=b'Z' | b'a'..=b'z' | 0x80.. => b'a',
        other => *other,
    };
    let mut classes: Vec<u8> = value.iter().map(class).collect();
    classes.dedup();
    classes
}

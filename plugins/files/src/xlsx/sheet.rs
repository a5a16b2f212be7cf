//! Walking a worksheet row by row.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs::File;
use std::io::BufReader;
use std::ops::{ControlFlow, Range};

use calamine::{DataRef, Xlsx, XlsxError};
use rosterflow_core::text::printable;
use rosterflow_core::{Error, Result};
use rosterflow_input::limits;

use super::cell;
use crate::table::Record;

const NO_RESULT: &str = "the cell is a formula whose result was never saved; open the workbook in Excel and save it";

pub(super) type Book = Xlsx<BufReader<File>>;

/// One row's cells as text.
#[derive(Default)]
pub(super) struct Row {
    number: u64,
    bytes: Vec<u8>,
    cells: Vec<Range<usize>>,
    /// The cells that cannot be used, and why.
    pub spoilt: Vec<(usize, String)>,
}

impl Row {
    /// The row with at least `width` cells.
    pub fn record(&mut self, width: usize) -> Record<'_> {
        self.cells.resize(self.cells.len().max(width), 0..0);
        Record { number: self.number, bytes: &self.bytes, cells: &self.cells }
    }

    fn set(&mut self, column: usize, text: Result<&str, &str>) {
        let start = self.bytes.len();
        // A spoilt cell is not empty, so that its row does not pass for blank.
        self.bytes.extend_from_slice(text.unwrap_or("#").as_bytes());
        self.spoilt.extend(text.err().map(|reason| (column, reason.to_owned())));
        self.cells.resize(self.cells.len().max(column + 1), 0..0);
        self.cells[column] = start..self.bytes.len();
    }
}

/// What would make a cell with a value look empty. Finding it takes passes of its own over the sheet.
#[derive(Default)]
pub(super) struct Pitfalls {
    without_result: HashSet<(u32, u32)>,
    /// The last row of each merged range that spans rows, by its first cell.
    merged_down: HashMap<(u32, u32), u32>,
}

/// One sheet of an open workbook.
pub(super) struct Sheet<'a> {
    pub book: &'a mut Book,
    pub name: &'a str,
    /// What messages call it.
    pub place: &'a str,
    pub trims: bool,
}

impl Sheet<'_> {
    /// Finds the pitfalls in the rows after `header`.
    pub fn pitfalls(&mut self, header: u64) -> Result<Pitfalls> {
        let fail = |error| damaged(self.place, &error);
        let merged = self.book.merge_cells_by_sheet_name(self.name).map_err(fail)?.into_iter();
        let merged = merged.filter(|range| range.end.0 > range.start.0 && u64::from(range.start.0) >= header);
        let mut found =
            Pitfalls { merged_down: merged.map(|range| (range.start, range.end.0)).collect(), ..Default::default() };
        let mut cells = self.book.worksheet_cells_reader(self.name).map_err(fail)?;
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(fail)? {
            if cell.formula.is_some() && cell.value == DataRef::Empty {
                found.without_result.insert(cell.pos);
            }
        }
        Ok(found)
    }

    /// Visits the rows that have values, in order.
    pub fn each_row(
        &mut self,
        pitfalls: &Pitfalls,
        mut visit: impl FnMut(&mut Row) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let fail = |error| damaged(self.place, &error);
        let mut cells = self.book.worksheet_cells_reader(self.name).map_err(fail)?;
        let mut row = Row::default();
        let mut carried: BTreeMap<usize, (u32, Result<String, String>)> = BTreeMap::new();
        while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(fail)? {
            let position @ (index, column) = cell.get_position();
            let (number, column) = (u64::from(index) + 1, column as usize);
            let text = match pitfalls.without_result.contains(&position) {
                true => Err(NO_RESULT.to_owned()),
                false => cell::text(cell.get_value(), cells.styles().get(style)),
            };
            let text = text.as_deref().map(|text| if self.trims { text.trim() } else { text }).map_err(String::as_str);
            if text == Ok("") {
                continue;
            }
            if number != row.number {
                if row.number > 0 && visit(&mut row)?.is_break() {
                    return Ok(());
                }
                row = Row { number, ..Row::default() };
                carried.retain(|_, (last, _)| *last >= index);
                carried
                    .iter()
                    .for_each(|(column, (_, text))| row.set(*column, text.as_deref().map_err(String::as_str)));
            }
            if column >= limits::COLUMNS {
                return Err(limits::refuse_columns(self.place));
            } else if row.bytes.len() > limits::LINE {
                return Err(limits::refuse_size(format_args!("{} row {number}", self.place), "the row", limits::LINE));
            }
            row.set(column, text);
            if let Some(last) = pitfalls.merged_down.get(&position) {
                carried.insert(column, (*last, text.map(str::to_owned).map_err(str::to_owned)));
            }
        }
        if row.number > 0 { visit(&mut row).map(drop) } else { Ok(()) }
    }
}

pub(super) fn damaged(place: &str, error: &XlsxError) -> Error {
    let cause = match error {
        // These quote a cell.
        XlsxError::Unrecognized { typ, .. } => format!("a wrong {typ}"),
        other => printable(&other.to_string()).into_owned(),
    };
    Error::stop(format!("{place} is damaged ({cause}); open it in Excel and save it again"))
}

//! Opening a workbook, choosing its sheet and reading it.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::num::NonZeroU64;
use std::ops::ControlFlow;

use calamine::{Reader, SheetType, SheetVisible};
use rosterflow_core::names::suggestion;
use rosterflow_core::plugin::Finding;
use rosterflow_core::text::{excerpt, printable};
use rosterflow_core::{Error, Result};
use rosterflow_input::{Input, Outlet, Stamp, limits};

use super::options::Options;
use super::sheet::{Book, Pitfalls, Sheet, damaged};
use crate::table::{Header, HeaderOptions, Numbering, Rows, SAMPLE_ROWS, SampleRow, Wanted};

pub(super) const ZIP: &[u8] = b"PK\x03\x04";
/// The container of `.xls` files and of encrypted workbooks.
pub(super) const COMPOUND: &[u8] = b"\xd0\xcf\x11\xe0";

/// A workbook whose sheet and header are known.
pub(super) struct Workbook {
    input: Input,
    file: File,
    stamp: Stamp,
    book: Book,
    sheet: String,
    pub header: Header,
    pub findings: Vec<Finding>,
}

impl Workbook {
    /// `key` is the normal form of the key column's name.
    pub fn open(input: &Input, options: &Options, key: &str) -> Result<Self> {
        let (name, file) = (input.name(), input.open()?);
        let stamp = Stamp::of(&file);
        check_archive(&file, input)?;
        let handle = file.try_clone().map_err(|error| input.error(&error))?;
        let mut book = Book::new(BufReader::new(handle)).map_err(|error| damaged(name, &error))?;
        let mut findings = Vec::new();
        let (sheet, sample) = match &options.sheet {
            Some(wanted) => {
                let sheet = named_sheet(&book, wanted, name)?;
                let sample = sample(&mut book, &sheet, name, options)?;
                (sheet, sample)
            }
            None => likely_sheet(&mut book, name, options, key, &mut findings)?,
        };
        let (row, is_missing) = (options.header_row, options.header == Some(false));
        let header_options = HeaderOptions { key: key.into(), row, is_missing, names: options.names.clone() };
        let header = Header::find(name, &sample, &header_options)?;
        findings.insert(0, Finding::note(format!("{name}: sheet {}, {}", excerpt(&sheet), header.describe("row"))));
        findings.extend(header.warnings.iter().cloned());
        Ok(Self { input: input.clone(), file, stamp, book, sheet, header, findings })
    }

    /// Sends every row. Returns why people may be missing, if they may.
    pub fn read(mut self, wanted: &Wanted, options: &Options, outlet: &Outlet) -> Result<Option<String>> {
        let name = self.input.name();
        let (above, width) = (self.header.number.max(options.skip_rows), self.header.names.len());
        // Cells cannot shift in a sheet, so a note beside the table is only a note.
        let mut rows = Rows::new(wanted, &self.header, name.clone(), Numbering::Rows, outlet)?.ignoring_unnamed();
        let mut sheet =
            Sheet { book: &mut self.book, name: &self.sheet, place: name, trims: options.trim != Some(false) };
        let pitfalls = sheet.pitfalls(above)?;
        sheet.each_row(&pitfalls, |row| {
            let spoilt = std::mem::take(&mut row.spoilt);
            let record = row.record(width);
            if record.number > above && !rows.skips(record)? {
                rows.push(record, &spoilt)?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        let lacks_footer = rows.finish()?;
        Ok(self.stamp.change(&self.file, name).or(lacks_footer))
    }
}

/// Unpacks every part once, to nowhere: the sizes that an archive declares may be false, and this checks its sums.
fn check_archive(mut file: &File, input: &Input) -> Result<()> {
    let name = input.name();
    let refuse = |trouble: &str| Error::stop(format!("{name} {trouble}"));
    let mut magic = Vec::new();
    let size = file.take(4).read_to_end(&mut magic).and_then(|_| file.seek(io::SeekFrom::End(0)));
    let mut allowed = limits::unpacked(size.map_err(|error| input.error(&error))?);
    match &magic[..] {
        ZIP => {}
        [] => return Err(refuse("is empty")),
        COMPOUND => return Err(refuse("is an old .xls workbook or has a password; save it as .xlsx without one")),
        _ => return Err(refuse("is not an Excel workbook; `rosterflow inspect` tells what it is")),
    }
    let broken = || refuse("is cut off or damaged: it is not a whole zip archive; export or copy it again");
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(|_| broken())?;
    let mut is_workbook = false;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(|_| broken())?;
        is_workbook |= part.name_raw().to_ascii_lowercase().ends_with(b"workbook.xml");
        let size = if part.size() > allowed {
            Ok(part.size())
        } else {
            io::copy(&mut part.take(allowed + 1), &mut io::sink())
        };
        allowed = allowed.checked_sub(size.map_err(|_| broken())?).ok_or_else(|| limits::expands_too_far(name))?;
    }
    is_workbook
        .then_some(())
        .ok_or_else(|| refuse("is a zip archive but no .xlsx workbook; unpack it, or save it as .xlsx"))
}

fn named_sheet(book: &Book, wanted: &str, file: &str) -> Result<String> {
    let names = book.sheet_names();
    let by_name = names.iter().find(|name| name.trim().to_lowercase() == wanted.trim().to_lowercase());
    let by_number = || names.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
    by_name.or_else(by_number).cloned().ok_or_else(|| {
        let choice = suggestion(wanted, names.iter().map(String::as_str));
        Error::stop(format!("{file} has no sheet `{wanted}`{}", printable(&choice)))
    })
}

fn likely_sheet(
    book: &mut Book,
    file: &str,
    options: &Options,
    key: &str,
    findings: &mut Vec<Finding>,
) -> Result<(String, Vec<SampleRow>)> {
    let visible = book.sheets_metadata().iter().filter(|sheet| sheet.visible == SheetVisible::Visible);
    let names: Vec<_> =
        visible.filter(|sheet| sheet.typ == SheetType::WorkSheet).map(|sheet| sheet.name.clone()).collect();
    let mut sheets = Vec::new();
    for name in names {
        let sample = sample(book, &name, file, options)?;
        sheets.extend((!sample.is_empty()).then_some((name, sample)));
    }
    let has_key = |(_, sample): &(String, Vec<SampleRow>)| sample.iter().any(|row| row.names(key));
    let is_table = |(_, sample): &(String, Vec<SampleRow>)| sample.len() > 1 && sample[0].cells.len() > 1;
    if sheets.iter().any(has_key) {
        sheets.retain(has_key);
    } else if sheets.iter().any(is_table) {
        sheets.retain(is_table);
    }
    if sheets.len() > 1 {
        let list = sheets.iter().map(|(name, _)| excerpt(name)).collect::<Vec<_>>().join(", ");
        let doubt = format!("{file} has several sheets that could be the feed ({list}); choose one with `sheet`");
        if !key.is_empty() {
            return Err(Error::stop(doubt));
        }
        findings.push(Finding::warning(doubt));
    }
    sheets.into_iter().next().ok_or_else(|| Error::stop(format!("{file} is empty: no visible sheet has any rows")))
}

/// The first rows, all of one width.
fn sample(book: &mut Book, sheet: &str, file: &str, options: &Options) -> Result<Vec<SampleRow>> {
    let first = options.skip_rows.saturating_add(1).max(options.header_row.map_or(0, NonZeroU64::get));
    let mut rows = Vec::new();
    Sheet { book, name: sheet, place: file, trims: true }.each_row(&Pitfalls::default(), |row| {
        rows.extend(Some(row.record(0).to_sample()).filter(|row| row.number >= first));
        Ok(if rows.len() < SAMPLE_ROWS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    })?;
    let width = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0).max(options.names.len());
    rows.iter_mut().for_each(|row| row.cells.resize(width, String::new()));
    Ok(rows)
}

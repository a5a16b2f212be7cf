//! Finding the header among a table's first rows.

use std::collections::HashMap;
use std::num::NonZeroU64;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use rosterflow_core::names::normalize;
use rosterflow_core::plugin::Finding;
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Result};

use super::shape;

/// How many rows that are not blank are looked at.
pub(crate) const SAMPLE_ROWS: usize = 100;

/// One of a table's first rows. It is not blank.
pub(crate) struct SampleRow {
    pub number: u64,
    pub cells: Vec<String>,
}

impl SampleRow {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    fn has_numbers(&self) -> bool {
        self.cells.iter().any(|cell| is_number_or_date(cell))
    }

    /// Whether a cell is the column name whose normal form is `key`.
    pub fn names(&self, key: &str) -> bool {
        !key.is_empty() && self.cells.iter().any(|cell| normalize(cell) == key)
    }
}

fn is_number_or_date(cell: &str) -> bool {
    cell.contains(|c: char| c.is_ascii_digit()) && !cell.contains(char::is_alphabetic)
}

pub(super) fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

/// What the pipeline says about the header.
#[derive(Clone, Default)]
pub(crate) struct HeaderOptions {
    /// The normal form of the key column's name; empty without a pipeline.
    pub key: String,
    pub row: Option<NonZeroU64>,
    pub is_missing: bool,
    pub names: Vec<String>,
}

/// A table's columns.
#[derive(Clone)]
pub(crate) struct Header {
    /// The header's line or row, or 0 if there is none.
    pub number: u64,
    /// One per cell of a whole row. A column with no name and no values has `None`.
    pub names: Vec<Option<String>>,
    /// The header's cells as the file has them.
    pub written: Vec<String>,
    /// Whether there is anything above it.
    has_title: bool,
    pub warnings: Vec<Finding>,
}

impl Header {
    pub fn find(file: &str, sample: &[SampleRow], options: &HeaderOptions) -> Result<Self> {
        let first =
            sample.first().ok_or_else(|| Error::stop(format!("{file} is empty: it has no header and no rows")))?;
        let (number, written, below) = if options.is_missing {
            (
                0,
                vec![String::new(); if options.names.is_empty() { first.cells.len() } else { options.names.len() }],
                sample,
            )
        } else {
            let index = locate(file, sample, options)?;
            refuse_people_above(file, sample, index, &options.key)?;
            (sample[index].number, sample[index].cells.clone(), &sample[index + 1..])
        };
        let has_title = number > first.number;
        let mut header = Self { number, names: Vec::new(), written, has_title, warnings: Vec::new() };
        header.name_columns(file, below, options)?;
        header.refuse_duplicates(file)?;
        Ok(header)
    }

    fn name_columns(&mut self, file: &str, below: &[SampleRow], options: &HeaderOptions) -> Result<()> {
        let given = if options.names.is_empty() { &self.written } else { &options.names };
        let named = |cells: &[String]| cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        if !options.names.is_empty() && !(named(&self.written)..=self.written.len()).contains(&given.len()) {
            let (listed, found) = (given.len(), self.written.len());
            return Err(Error::stop(format!("`names` lists {listed} columns, but the header of {file} has {found}")));
        }
        let mut width = self.written.len();
        // Some programs end every row with a separator but not the header, or the reverse.
        if let [first, rest @ ..] = below
            && first.cells.len().abs_diff(width) == 1
            && first.cells.len() >= named(given)
            && (first.cells.len() < width || !rest.is_empty())
            && below.iter().all(|row| row.cells.len() == first.cells.len() && named(&row.cells) <= width)
        {
            self.warnings.extend((first.cells.len() > width).then(|| {
                Finding::warning(format!(
                    "{file}: the rows end in a separator and the header does not; check that no cell has shifted"
                ))
            }));
            width = first.cells.len();
        }
        for index in 0..width {
            let name = given.get(index).filter(|name| !name.is_empty()).cloned();
            let has_value = |row: &SampleRow| row.cells.len() == width && !row.cells[index].is_empty();
            let made_up = (name.is_none() && (options.is_missing || below.iter().any(has_value)))
                .then(|| format!("column_{}", index + 1));
            if let Some(made_up) = made_up.as_ref().filter(|_| !options.is_missing) {
                let message =
                    format!("{file}: column {} has no name in the header, so it is called {made_up}", index + 1);
                self.warnings.push(Finding::warning(message));
            }
            self.names.push(name.or(made_up));
        }
        if options.names.is_empty() && self.written.iter().any(|cell| is_number_or_date(cell)) {
            self.warnings.push(Finding::warning(format!(
                "{file}: the header looks like a row of data; if it is, set `header: false` and list the `names`"
            )));
        }
        Ok(())
    }

    fn refuse_duplicates(&self, file: &str) -> Result<()> {
        let mut seen = HashMap::new();
        for (index, name) in self.names.iter().enumerate() {
            if let Some(name) = name
                && let Some(earlier) = seen.insert(name.to_lowercase(), index)
            {
                return Err(Error::stop(format!(
                    "{file}: the header has a duplicate name: columns {} and {} are both {}; rename one, \
                     list all the `names`, or set `header_row` if the header is not on row {}",
                    earlier + 1,
                    index + 1,
                    excerpt(name),
                    self.number
                )));
            }
        }
        Ok(())
    }

    /// Where it is, counted in `unit`s.
    pub fn describe(&self, unit: &str) -> String {
        match self.number {
            0 => "no header".into(),
            number => format!("header on {unit} {number}{}", if self.has_title { " below a title" } else { "" }),
        }
    }

    pub fn schema(&self) -> SchemaRef {
        let fields = self.names.iter().flatten().map(|name| Field::new(name, DataType::Utf8, true));
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    }

    /// The cell that holds a column, by its exact name or else its normal form.
    pub fn position(&self, name: &str) -> Option<usize> {
        let normal = normalize(name);
        let exact = self.names.iter().position(|own| own.as_deref() == Some(name));
        exact.or_else(|| self.names.iter().position(|own| own.as_deref().is_some_and(|own| normalize(own) == normal)))
    }
}

fn locate(file: &str, sample: &[SampleRow], options: &HeaderOptions) -> Result<usize> {
    if let Some(wanted) = options.row {
        let found = sample.iter().position(|row| row.number == wanted.get());
        return found.ok_or_else(|| Error::stop(format!("{file}: `header_row` is {wanted}, but that row is empty")));
    }
    let likely = likely_header(sample);
    // A title may name the key too ("Sorted by, Employee ID"), so the likely header is asked first.
    let mut candidates = std::iter::once(likely).chain(0..sample.len());
    Ok(candidates.find(|&index| sample[index].names(&options.key)).unwrap_or(likely))
}

/// Sorting a file can move its header down. The people above it must not pass for a title.
fn refuse_people_above(file: &str, sample: &[SampleRow], index: usize, key: &str) -> Result<()> {
    let header = &sample[index];
    let Some(key_cell) = header.cells.iter().position(|cell| !key.is_empty() && normalize(cell) == key) else {
        return Ok(());
    };
    let key_shape = |row: &SampleRow| row.cells.get(key_cell).map(|cell| shape(cell.as_bytes()));
    let usual = sample.get(index + 1).and_then(key_shape);
    let is_person = |row: &&SampleRow| {
        let has_like_key =
            key_shape(row).is_some_and(|own| own.contains(&b'0') && usual.as_ref().is_none_or(|usual| *usual == own));
        has_like_key && row.cells.len() == header.cells.len() && 2 * row.filled() > header.filled()
    };
    sample[..index].iter().find(is_person).map_or(Ok(()), |person| {
        Err(Error::stop(format!(
            "{file}: row {} looks like a person, but stands above the header; move the header to the top, \
             or set `header_row: {}` to skip what is above it",
            person.number, header.number
        )))
    })
}

/// A title, export details and group names all fill fewer cells than the header below them.
fn likely_header(sample: &[SampleRow]) -> usize {
    let (mut best, mut after_gap) = (0, false);
    for (index, row) in sample.iter().enumerate().skip(1) {
        let (held, filled) = (sample[best].filled(), row.filled());
        after_gap |= row.number > sample[index - 1].number + 1;
        let is_better = match row.has_numbers() {
            true if held >= 3 && !after_gap => break,
            true => held == 1 && filled >= 3 && sample[index + 1..].iter().any(|next| next.filled() > 1),
            false => filled > held && (held == 1 || filled >= held + 2 || after_gap),
        };
        if is_better {
            (best, after_gap) = (index, false);
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(text: &str, key: &str) -> Result<Header> {
        let rows = (1..).zip(text.lines()).filter(|(_, line)| !line.trim_matches(',').is_empty());
        let sample: Vec<_> =
            rows.map(|(number, line)| SampleRow { number, cells: line.split(',').map(Into::into).collect() }).collect();
        Header::find("staff.csv", &sample, &HeaderOptions { key: key.into(), ..Default::default() })
    }

    #[test]
    fn the_header_is_found_below_whatever_stands_above_it() {
        for (above, number) in [("", 1), ("Staff,,,\n,,,\n", 3), ("By,Bo\nOn,2026-01-01\n", 3), ("Person,,Job,\n", 2)] {
            let text = format!("{above}id,name,site,level\n1,Bo,HQ,16\n2,Ana,,\n");
            assert_eq!(find(&text, "").unwrap().number, number, "{above}");
        }
    }

    #[test]
    fn a_title_that_names_the_key_is_not_the_header() {
        assert_eq!(find("Sorted by,id\n\nid,name,site\n1,Bo,HQ", "id").unwrap().number, 3);
    }

    #[test]
    fn a_column_without_a_name_gets_one_only_if_it_has_values() {
        let header = find(",id,name,\n0,a,Bo,\n1,b,Ana,", "").unwrap();
        assert_eq!(header.names, [Some("column_1".into()), Some("id".into()), Some("name".into()), None]);
    }

    #[test]
    fn a_duplicate_name_is_refused_with_both_places() {
        let error = find("id,Card,name,card\n1,2,Bo,3", "id").err().unwrap();
        assert!(error.message().contains("columns 2 and 4 are both \"card\""), "{error}");
    }
}

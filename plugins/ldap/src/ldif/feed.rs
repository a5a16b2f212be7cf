//! Reading LDIF files in two passes: one for the columns and the change records, and one for the rows.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use rosterflow_core::plugin::Finding;
use rosterflow_core::stream::{Completeness, Origin};
use rosterflow_core::text::{count, printable};
use rosterflow_core::{Error, Result};
use rosterflow_input::{DetectedSchema, Encoding, Input, Listing, Outlet, Stamp, Text, limits};

use super::changes::{Change, Changes, Fate, Verb, entry_named};
use super::paragraphs::{Paragraph, Paragraphs};
use super::record::{Damage, Record, parse};
use crate::entry::Entry;
use crate::table::{Extent, Plan, Rows, SchemaInference, TableOptions};

/// What origins show.
#[derive(Clone, Copy)]
pub(crate) enum Naming {
    Lines,
    /// For a copy of a search, whose lines mean nothing to anyone.
    Dns,
}

/// How to read a set of LDIF files.
pub(crate) struct Feed {
    pub table_options: TableOptions,
    pub encoding: Option<Encoding>,
    pub naming: Naming,
    /// What is already known about the files, and why they are incomplete if they are.
    pub findings: Vec<Finding>,
    pub shortfall: Option<String>,
}

impl Feed {
    pub fn detect_schema(self, listing: Listing) -> Result<DetectedSchema> {
        let Self { table_options, encoding, naming, mut findings, shortfall } = self;
        let (listing, mut inference) = (listing.rewindable()?, SchemaInference::new(table_options));
        let first_passes =
            listing.inputs().iter().map(|input| first_pass(input, encoding, naming, &mut inference, &mut findings));
        let first_passes = first_passes.collect::<Result<Vec<_>>>()?;
        let plan = inference.plan(&mut findings);
        let (schema, rows) = (plan.schema.clone(), plan.rows);
        if let Some(reason) = first_passes.iter().map(|pass| pass.emptiness.clone()).collect::<Option<Vec<_>>>()
            && !plan.declares_key()
        {
            return Err(Error::stop(shortfall.unwrap_or_else(|| reason.join("; "))));
        }
        let detected = DetectedSchema::new(schema, findings, move |schema, outlet| {
            let mut first_passes = first_passes.into_iter();
            let completeness = listing.read_each(|input| {
                let Some(FirstPass { stamp, changes, .. }) = first_passes.next() else { return Ok(None) };
                let text = Text::open(input, encoding)?.since(stamp.as_ref());
                SecondPass::new(&plan, &schema, changes, naming, input, outlet).read(text)
            })?;
            Ok(shortfall.map_or(completeness, Completeness::Incomplete))
        });
        Ok(detected.with_expected_rows(rows))
    }
}

/// Parses a file's records, and works out whether they are all there.
struct Records {
    paragraphs: Paragraphs,
    /// The attribute with which the previous entry ended.
    last_attribute: Option<String>,
    shortfall: Option<String>,
    awaits_result: bool,
    is_empty: bool,
}

/// A record with the line on which it starts.
type Placed = (u64, Result<Record, Damage>);

impl Records {
    fn new(text: Text) -> Self {
        Self {
            paragraphs: Paragraphs::new(text),
            last_attribute: None,
            shortfall: None,
            awaits_result: true,
            is_empty: true,
        }
    }

    fn text(&self) -> &Text {
        self.paragraphs.text()
    }

    fn next(&mut self) -> Result<Option<(Placed, Paragraph)>> {
        let Some(paragraph) = self.paragraphs.next()? else { return Ok(None) };
        let line = paragraph.lines.first().map_or(0, |first| first.number);
        let mut record = parse(&paragraph.lines, self.text());
        let name = self.text().name().clone();
        if paragraph.is_last
            && matches!(record, Ok(Record::Entry(_) | Record::Change { .. }))
            && self.is_cut(&paragraph, &record)
        {
            record = Err((line, "the file is cut off in this entry".into()));
        }
        self.awaits_result = match &record {
            Ok(Record::Outcome { has_more_pages, .. }) => *has_more_pages,
            _ => true,
        };
        let trouble = match &record {
            Ok(Record::Outcome { failure: Some(result), .. }) => Some(search_failure(&name, result)),
            Ok(Record::Outcome { .. }) => None,
            Err((at, reason)) => {
                Some(format!("{name} line {at}: {reason}")).filter(|_| paragraph.is_last || !starts_entry(&paragraph))
            }
            Ok(_) => {
                paragraph.is_unfinished.then(|| format!("{name} does not end with a line end, so it may be cut off"))
            }
        };
        self.shortfall = self.shortfall.take().or(trouble);
        self.is_empty &= !matches!(record, Ok(Record::Entry(_) | Record::Change { .. }));
        if let Ok(Record::Entry(entry)) = &record {
            self.last_attribute = entry.attributes.last().map(|attribute| attribute.name.clone());
        }
        Ok(Some(((line, record), paragraph)))
    }

    /// Exports end every line. A file typed by hand may not, but then its last entry ends as the one before it does.
    fn is_cut(&self, last: &Paragraph, record: &Result<Record, Damage>) -> bool {
        let ends_as_usual = match (record, &self.last_attribute) {
            (Ok(Record::Entry(entry)), Some(usual)) => entry.attributes.last().is_some_and(|own| own.name == *usual),
            _ => last.lines.len() > 1,
        };
        self.text().shortfall().is_some() || self.paragraphs.promises_result || (last.is_unfinished && !ends_as_usual)
    }

    fn shortfall(&self) -> Option<String> {
        let name = self.text().name();
        let lacks_result = self.paragraphs.promises_result && self.awaits_result;
        (self.text().shortfall().or(self.shortfall.as_ref()).cloned())
            .or(lacks_result.then(|| format!("{name} is cut off: it ends before ldapsearch's final `result:` line")))
            .or(self.is_empty.then(|| format!("{name} is empty: it has no entries")))
    }
}

fn starts_entry(paragraph: &Paragraph) -> bool {
    paragraph.lines.first().and_then(|line| line.bytes.get(..3)).is_some_and(|name| name.eq_ignore_ascii_case(b"dn:"))
}

fn search_failure(file: &str, result: &str) -> String {
    match result.starts_with("\"4 ") {
        true => {
            format!("{file} stops at the server's size limit ({result}); export it in pages, with `-E pr=500/noprompt`")
        }
        false => format!("{file} is from a search that failed with {result}"),
    }
}

struct FirstPass {
    stamp: Option<Stamp>,
    changes: Changes,
    /// Why the file has no entries, if it has none.
    emptiness: Option<String>,
}

fn first_pass(
    input: &Input,
    encoding: Option<Encoding>,
    naming: Naming,
    inference: &mut SchemaInference,
    findings: &mut Vec<Finding>,
) -> Result<FirstPass> {
    let text = Text::open(input, encoding)?;
    let (name, stamp) = (input.name(), text.stamp());
    let (mut records, mut changes, mut referrals) = (Records::new(text), Changes::default(), 0);
    while let Some(((line, record), paragraph)) = records.next()? {
        match record {
            Ok(Record::Entry(entry)) => {
                inference.add(&entry);
                changes.note_entry(&entry.dn, line);
            }
            Ok(Record::Change { dn, change }) => {
                count_change(inference, &dn, &change);
                changes.note(&dn, line, change);
            }
            Ok(Record::Referral) => referrals += 1,
            Ok(Record::Outcome { .. } | Record::Nothing) => {}
            Err(_) => {
                if let Some(Ok(Record::Entry(named))) =
                    paragraph.lines.get(..1).map(|first| parse(first, records.text()))
                {
                    changes.note_damage(&named.dn, line);
                }
            }
        }
        if inference.attributes() > limits::COLUMNS {
            return Err(limits::refuse_columns(name));
        }
    }
    if matches!(naming, Naming::Lines) {
        findings.push(Finding::note(format!("{name}: LDIF, {}", records.text().describe())));
    }
    if referrals > 0 {
        findings.push(Finding::note(format!("{name}: {} not followed", count(referrals, "referral", "referrals"))));
    }
    Ok(FirstPass { stamp, changes, emptiness: records.shortfall().filter(|_| records.is_empty) })
}

/// Counts the attributes that a change names.
fn count_change(inference: &mut SchemaInference, dn: &str, change: &Change) {
    let needs_name = matches!(change, Change::Rename { .. }) || inference.needs_name(&entry_named(dn.to_owned()));
    let mut count =
        |entry: Entry, adds| entry.attributes.iter().for_each(|attribute| inference.add_change(attribute, adds));
    if needs_name {
        count(entry_named(dn.to_owned()), false);
    }
    match change {
        Change::Modify(modifications) => {
            modifications.iter().for_each(|one| inference.add_change(&one.attribute, one.verb == Verb::Add));
        }
        Change::Rename { name, keeps_old_name, .. } => count(entry_named(name.clone()), *keeps_old_name),
        Change::Delete => {}
    }
}

struct SecondPass<'a> {
    plan: &'a Plan,
    rows: Rows<'a>,
    changes: Changes,
    naming: Naming,
    file: Arc<str>,
    outlet: &'a Outlet,
    has_orphans: bool,
}

impl<'a> SecondPass<'a> {
    fn new(
        plan: &'a Plan,
        schema: &SchemaRef,
        changes: Changes,
        naming: Naming,
        input: &Input,
        outlet: &'a Outlet,
    ) -> Self {
        let (rows, file) = (Rows::new(plan, schema.clone()), input.name().clone());
        Self { plan, rows, changes, naming, file, outlet, has_orphans: false }
    }

    fn read(mut self, text: Text) -> Result<Option<String>> {
        let mut records = Records::new(text);
        while let Some(((line, record), _)) = records.next()? {
            match record {
                Ok(Record::Entry(entry)) => self.entry(entry, line)?,
                Ok(Record::Change { dn, change }) if self.changes.is_waiting(&dn, line) => {
                    self.orphan(dn, &change, line)?
                }
                Ok(_) => {}
                Err((at, reason)) => self.outlet.unreadable(self.origin(at, "an entry"), reason)?,
            }
            if self.rows.is_full() {
                self.flush()?;
            }
        }
        self.flush()?;
        let orphans = self.has_orphans.then(|| {
            format!(
                "{} changes entries that it does not list; if it holds only changes, set `feed: changes`",
                self.file
            )
        });
        Ok(records.shortfall().or(orphans))
    }

    fn entry(&mut self, mut entry: Entry, line: u64) -> Result<()> {
        let fate = self.changes.apply(&mut entry, Extent::Whole, line);
        let origin = self.origin(line, &entry.dn);
        match fate {
            _ if !self.plan.takes(&entry) => {}
            Fate::Row(extent) => self.rows.push(&entry, extent, origin),
            Fate::Replaced => {}
            Fate::Unknown(reason) => self.outlet.unreadable(origin, reason)?,
        }
        Ok(())
    }

    /// A change to an entry that the file does not list. It is a row if it tells whose entry that is.
    fn orphan(&mut self, dn: String, change: &Change, line: u64) -> Result<()> {
        let (mut entry, kind) = (entry_named(dn), change.name());
        let (origin, named_before) = (self.origin(line, &entry.dn), entry.clone());
        let refusal = match self.changes.apply(&mut entry, Extent::Partial, line - 1) {
            Fate::Replaced => return Ok(()),
            Fate::Unknown(reason) => reason,
            Fate::Row(Extent::Partial) if !self.outlet.takes_partial_rows() => {
                format!("this `{kind}` is for an entry that the file does not list, which needs `feed: changes`")
            }
            Fate::Row(_) if !self.plan.has_key(&entry) => {
                format!("this `{kind}` is for an entry that the file does not list, and its DN does not give the key")
            }
            Fate::Row(_) if self.plan.key_differs(&named_before, &entry) => {
                format!("this `{kind}` changes the key of an entry that the file does not list")
            }
            Fate::Row(extent) => {
                self.rows.push(&entry, extent, origin);
                self.has_orphans |= !self.outlet.takes_partial_rows();
                return Ok(());
            }
        };
        self.has_orphans |= !self.outlet.takes_partial_rows();
        self.outlet.unreadable(origin, refusal)
    }

    fn origin(&self, line: u64, dn: &str) -> Origin {
        match self.naming {
            Naming::Lines => Origin::Line { file: self.file.clone(), line },
            Naming::Dns => Origin::Named(printable(dn).into()),
        }
    }

    fn flush(&mut self) -> Result<()> {
        self.rows.finish()?.map_or(Ok(()), |batch| self.outlet.rows(batch))
    }
}

//! Decides about rows that share a key or a unique value.
//!
//! Fingerprints only name the suspects. A sound feed has none and is never read again; otherwise the suspects are
//! fetched, as many at a time as fit in memory, and compared by their exact values.

use std::collections::BTreeMap;

use arrow::array::UInt32Array;
use arrow::row::{RowConverter, SortField};
use foldhash::HashSet;
use rosterflow_core::stream::{Batch, Keyed, Origin, Presence, Reject};
use rosterflow_core::text::excerpt;
use rosterflow_core::{Field, Result};
use sha2::{Digest, Sha256};

use super::claims::{Rule, Rules};
use super::fingerprints::{BUCKETS, Fingerprints, stored_form};
use super::{RowSet, Store};
use crate::rules::duplicates;

/// Roughly what a repeated fingerprint costs while it is examined: two [`Holder`]s and their texts.
const BYTES_PER_REPEAT: u64 = 512;

/// The rows that must not be written.
#[derive(Default)]
pub(super) struct Verdicts {
    pub superseded: RowSet,
    /// By serial number, each with the index of the first rule that it breaks.
    pub rejected: BTreeMap<u64, (usize, Reject)>,
}

/// A row that claims a suspect value.
struct Holder {
    rule: usize,
    value: Vec<String>,
    serial: u64,
    key: String,
    origin: Origin,
    /// For a claim to a key by a sound row: a digest of its fields.
    content: Option<[u8; 32]>,
}

pub(super) fn judge(rules: &Rules, fingerprints: &Fingerprints, store: &Store, memory: u64) -> Result<Verdicts> {
    let mut verdicts = Verdicts::default();
    let (mut suspects, mut repeats, mut slots) = (HashSet::default(), 0, Vec::new());
    for bucket in 0..BUCKETS {
        let repeated = fingerprints.repeated(bucket, &mut slots)?;
        repeats += repeated.len() as u64;
        suspects.extend(repeated);
        if repeats > 0 && (repeats * BYTES_PER_REPEAT >= memory || bucket == BUCKETS - 1) {
            let mut holders = Vec::new();
            store.scan(|rows, serial_of| find_holders(rules, &suspects, rows, serial_of, &mut holders))?;
            verdicts.decide(rules, holders);
            (suspects, repeats) = (HashSet::default(), 0);
        }
    }
    let Verdicts { superseded, rejected } = &mut verdicts;
    rejected.retain(|serial, _| !superseded.contains(*serial));
    Ok(verdicts)
}

fn find_holders(
    rules: &Rules,
    suspects: &HashSet<u64>,
    rows: &Keyed,
    serial_of: &dyn Fn(usize) -> u64,
    holders: &mut Vec<Holder>,
) -> Result<()> {
    for rule in 0..rules.list.len() {
        let claims = rules.claims(rule, rows)?;
        let mut found = Vec::new();
        claims.for_each(|claim| found.extend(suspects.contains(&stored_form(claim.fingerprint)).then_some(claim)));
        let contents = match rules.list[rule] {
            Rule::Key if !found.is_empty() => digests(&rows.rows, found.iter().map(|claim| claim.row).collect())?,
            _ => Vec::new(),
        };
        for (index, claim) in found.iter().enumerate() {
            holders.push(Holder {
                rule,
                value: claims.value(claim.item)?,
                serial: serial_of(claim.row),
                key: rows.keys.get(claim.row).unwrap_or_default().into_owned(),
                origin: rows.rows.origin(claim.row),
                content: contents.get(index).copied().filter(|_| rows.rows.fault(claim.row).is_none()),
            });
        }
    }
    Ok(())
}

fn digests(batch: &Batch, rows: Vec<usize>) -> Result<Vec<[u8; 32]>> {
    let indices = UInt32Array::from_iter_values(rows.iter().map(|&row| row as u32));
    let mut digests = vec![Sha256::new(); rows.len()];
    for (index, column) in batch.records().columns().iter().enumerate() {
        let converter = RowConverter::new(vec![SortField::new(column.data_type().clone())])?;
        let cells = converter.convert_columns(&[arrow::compute::take(column, &indices, None)?])?;
        for ((digest, &row), cell) in digests.iter_mut().zip(&rows).zip(&cells) {
            let bytes = if batch.presence(row, index) == Presence::Absent { &[] } else { cell.data() };
            digest.update(bytes.len().to_le_bytes());
            digest.update(bytes);
        }
    }
    Ok(digests.into_iter().map(|digest| digest.finalize().into()).collect())
}

impl Verdicts {
    fn decide(&mut self, rules: &Rules, mut holders: Vec<Holder>) {
        holders.sort_unstable_by(|a, b| (a.rule, &a.value, a.serial).cmp(&(b.rule, &b.value, b.serial)));
        for group in holders.chunk_by(|a, b| a.rule == b.rule && a.value == b.value) {
            match &rules.list[group[0].rule] {
                Rule::Key => self.decide_key(group),
                Rule::Unique(field) => self.decide_value(field, group),
            }
        }
    }

    fn decide_key(&mut self, group: &[Holder]) {
        let contents: Vec<_> = group.iter().map(|holder| holder.content).collect();
        let Some(others) = duplicates::conflicts(&contents) else {
            let copies = group[1..].iter().filter(|holder| holder.content.is_some());
            return copies.for_each(|copy| self.superseded.insert(copy.serial));
        };
        for (holder, other) in group.iter().zip(others).filter(|(holder, _)| holder.content.is_some()) {
            self.reject(holder, None, duplicates::reason(&group[other].origin));
        }
    }

    fn decide_value(&mut self, field: &Field, group: &[Holder]) {
        let first = &group[0];
        let Some(different) = group.iter().find(|holder| holder.key != first.key) else { return };
        let is_secret = field.secret || field.parts().iter().any(|part| part.secret);
        // A qualifier is written before its main value, as in facility:number.
        let shown = || excerpt(&first.value.iter().rev().map(String::as_str).collect::<Vec<_>>().join(":"));
        for holder in group {
            let other = if holder.key == first.key { different } else { first };
            let (key, origin) = (excerpt(&other.key), &other.origin);
            let reason = match is_secret {
                // Naming the other holder would give their secret away.
                true => "the value is also given to someone else; no two people may share it".to_owned(),
                false => format!("{} is also given to {key} ({origin}); no two people may share it", shown()),
            };
            self.reject(holder, Some(field.name), reason);
        }
    }

    /// Keeps one reason per row, the same one in whichever order the suspects are examined.
    fn reject(&mut self, holder: &Holder, field: Option<&str>, reason: String) {
        let earlier = self.rejected.get(&holder.serial);
        if earlier.is_none_or(|(rule, reject)| (holder.rule, &reason) < (*rule, &reject.reason)) {
            let (origin, key) = (holder.origin.clone(), Some(holder.key.clone()));
            let reject = Reject { origin, key, sink: None, field: field.map(str::to_owned), reason };
            self.rejected.insert(holder.serial, (holder.rule, reject));
        }
    }
}

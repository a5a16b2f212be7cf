//! Holds rows back and sorts them by person, for the transforms that need all of a person's rows.

use arrow::array::{DynComparator, make_comparator};
use arrow::compute::SortOptions;
use foldhash::HashMap;
use rosterflow_core::Result;
use rosterflow_core::convert::to_keys;
use rosterflow_core::plugin::Scope;
use rosterflow_core::stream::{Batch, Keys, Presence};

/// The rows since the last flush.
pub(super) struct Held {
    pub scope: Scope,
    key: usize,
    batches: Vec<Batch>,
}

impl Held {
    pub fn new(scope: &Scope) -> Result<Self> {
        Ok(Self { key: scope.column(&scope.key)?, scope: scope.clone(), batches: Vec::new() })
    }

    pub fn push(&mut self, batch: Batch) {
        self.batches.push(batch);
    }

    /// All the rows as one batch, unless there are none.
    pub fn take(&mut self) -> Result<Option<Batch>> {
        let batches = std::mem::take(&mut self.batches);
        (!batches.is_empty()).then(|| Batch::concat(&self.scope.schema, &batches)).transpose()
    }

    /// For each person who has several of the rows that `counts`, those rows in the feed's order.
    pub fn groups(&self, batch: &Batch, counts: impl Fn(usize) -> bool) -> Vec<Vec<usize>> {
        let (keys, _) = to_keys(batch.records().column(self.key));
        let counts = |row| counts(row) && batch.presence(row, self.key) != Presence::Absent;
        match &keys {
            Keys::Integer(keys) => repeated(keys.iter(), counts),
            Keys::Text(keys) => repeated(keys.iter(), counts),
        }
    }

    /// Compares rows in the columns that later stages and the sinks use, but for the key and `ignored`.
    pub fn differences<'a>(&self, batch: &'a Batch, ignored: &[usize]) -> Result<Differences<'a>> {
        let mut columns = Vec::new();
        for (index, (field, values)) in self.scope.schema.fields().iter().zip(batch.records().columns()).enumerate() {
            if index != self.key
                && !ignored.contains(&index)
                && self.scope.is_used_later(field.name())
                && !field.data_type().is_null()
            {
                columns.push((index, make_comparator(values, values, SortOptions::default())?));
            }
        }
        Ok(Differences { batch, columns })
    }
}

fn repeated<K: Eq + std::hash::Hash>(
    keys: impl Iterator<Item = Option<K>>,
    counts: impl Fn(usize) -> bool,
) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    // A person's first row, and their group once there is a second.
    let mut seen: HashMap<K, (usize, Option<usize>)> = HashMap::default();
    for (row, key) in keys.enumerate().filter_map(|(row, key)| Some((row, key?))).filter(|(row, _)| counts(*row)) {
        let (first, group) = seen.entry(key).or_insert((row, None));
        if *first != row {
            let group = *group.get_or_insert_with(|| {
                groups.push(vec![*first]);
                groups.len() - 1
            });
            groups[group].push(row);
        }
    }
    groups
}

pub(super) struct Differences<'a> {
    batch: &'a Batch,
    columns: Vec<(usize, DynComparator)>,
}

impl Differences<'_> {
    /// The name of the first column in which the rows are not all the same.
    pub fn first(&self, rows: &[usize]) -> Option<String> {
        let differs = |(column, compare): &&(usize, DynComparator)| {
            let is_absent = |row| self.batch.presence(row, *column) == Presence::Absent;
            rows.windows(2).any(|pair| match (is_absent(pair[0]), is_absent(pair[1])) {
                (false, false) => compare(pair[0], pair[1]).is_ne(),
                (one, other) => one != other,
            })
        };
        self.columns
            .iter()
            .find(differs)
            .map(|(column, _)| self.batch.records().schema_ref().field(*column).name().clone())
    }
}

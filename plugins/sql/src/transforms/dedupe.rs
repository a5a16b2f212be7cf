//! `dedupe`: picks one of a person's rows by a declared rule.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{Array, make_comparator};
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, SchemaRef};
use async_trait::async_trait;
use rosterflow_core::Result;
use rosterflow_core::config::{OneOrMany, Problems, Sql};
use rosterflow_core::plugin::{Expression, Feed, Plugin, Scope, Stage, Transform, TransformPlugin, options_of};
use rosterflow_core::stream::{Batch, Fault, Presence, Standing};
use schemars::JsonSchema;
use serde::Deserialize;

use super::groups::{Differences, Held};
use crate::order::{TextOrder, UNORDERED};

pub(super) const PLUGIN: TransformPlugin = TransformPlugin {
    about: Plugin {
        name: "dedupe",
        summary: "Keeps one row for each person who has several.",
        options: options_of::<Dedupe>,
    },
    build: |node, _| Ok(Box::new(node.parse::<Dedupe>()?)),
};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Dedupe {
    /// Which of a person's rows to keep: `last` (the default) or `first`.
    #[serde(default)]
    keep: Keep,
    /// An SQL expression, or a list of them, that puts the rows in order; each may end in `desc`. By default the
    /// order is the feed's.
    #[serde(default)]
    order_by: OneOrMany<Sql>,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Keep {
    First,
    #[default]
    Last,
}

#[async_trait]
impl Transform for Dedupe {
    async fn bind(&self, scope: &Scope) -> Result<Box<dyn Stage>> {
        let mut problems = Problems::default();
        let order = self.order_by.0.iter().filter_map(|sql| problems.keep(Criterion::bind(sql, scope))).collect();
        problems.finish()?;
        Ok(Box::new(Deduping { keep: self.keep, order, held: Held::new(scope)? }))
    }
}

struct Criterion {
    expression: Arc<dyn Expression>,
    descending: bool,
    name: String,
}

/// A criterion's values in one batch.
struct Ranks<'a> {
    criterion: &'a Criterion,
    known: Vec<bool>,
    compare: Box<dyn Fn(usize, usize) -> Option<Ordering>>,
}

impl Criterion {
    fn bind(sql: &Sql, scope: &Scope) -> Result<Self> {
        let text = sql.value.trim();
        let split = text.rsplit_once(' ').map(|(rest, last)| (rest, last.to_lowercase()));
        let split = split.filter(|(_, last)| last == "asc" || last == "desc");
        let name = split.as_ref().map_or(text, |(rest, _)| rest).to_owned();
        let expression = scope.compile(&Sql { value: name.clone(), position: sql.position })?;
        if expression.inputs().is_empty() {
            return Err(sql.error("`order_by` needs a value that differs from row to row"));
        }
        Ok(Self { expression, descending: split.is_some_and(|(_, last)| last == "desc"), name })
    }

    /// A value that fails matters only to a person with several rows, so it rejects nothing by itself.
    fn ranks(&self, batch: &Batch, scope: &Scope) -> Result<Ranks<'_>> {
        let values = self.expression.evaluate(batch.records())?.values;
        let is_there =
            |row| self.expression.inputs().iter().all(|&input| batch.presence(row, input) != Presence::Absent);
        let mut known: Vec<bool> = (0..batch.len())
            .map(|row| !values.data_type().is_null() && values.is_valid(row) && is_there(row))
            .collect();
        let compare: Box<dyn Fn(usize, usize) -> Option<Ordering>> = if *values.data_type() == DataType::Utf8 {
            let order = TextOrder::new(&values, &scope.zone);
            known.iter_mut().enumerate().for_each(|(row, known)| *known &= !order.is_blank(row));
            Box::new(move |one, other| order.compare(one, &order, other))
        } else {
            let compare = make_comparator(&values, &values, SortOptions::default())?;
            Box::new(move |one, other| Some(compare(one, other)))
        };
        Ok(Ranks { criterion: self, known, compare })
    }
}

struct Deduping {
    keep: Keep,
    order: Vec<Criterion>,
    held: Held,
}

/// What becomes of one person's rows. Those that are not named go on as they are.
#[derive(Default)]
struct Verdict {
    superseded: Vec<usize>,
    rejected: Option<(Vec<usize>, Fault)>,
}

impl Deduping {
    fn judge(&self, rows: &[usize], batch: &Batch, ranks: &[Ranks], differences: &Differences) -> Verdict {
        let is_changes = self.held.scope.feed == Feed::Changes;
        let same_operation = |rows: &[usize]| rows.iter().all(|&row| batch.operation(row) == batch.operation(rows[0]));
        let are_same = |rows: &[usize]| same_operation(rows) && differences.first(rows).is_none();
        let (best, fault) = match self.best(rows, ranks) {
            Ok(best) => (best, None),
            // Events have an order of their own, and a tombstone has no other.
            Err(_) if is_changes && rows.iter().any(|&row| !batch.is_live(row) || is_partial(batch, row)) => {
                return Verdict::default();
            }
            Err(fault) => (rows.to_vec(), Some(fault)),
        };
        let mut superseded: Vec<usize> = rows.iter().copied().filter(|row| best.binary_search(row).is_err()).collect();
        if !are_same(&best) {
            let tie = || Fault::new(&self.order[0].name, "the person has rows that differ but are equal in `order_by`");
            return Verdict { superseded, rejected: Some((best, fault.unwrap_or_else(tie))) };
        }
        let winner = best.iter().copied().find(|&row| batch.fault(row).is_some()).unwrap_or(best[0]);
        superseded.extend(best.iter().filter(|&&row| row != winner));
        // A partial event builds on those before it, and a faulty one must not hide a termination among them.
        if is_changes && (is_partial(batch, winner) || batch.fault(winner).is_some()) {
            superseded.retain(|&row| row > winner);
        }
        Verdict { superseded, rejected: None }
    }

    /// The rows that the rule cannot tell from the one to keep, in the feed's order.
    fn best(&self, rows: &[usize], ranks: &[Ranks]) -> Result<Vec<usize>, Fault> {
        if ranks.is_empty() {
            return Ok(if self.keep == Keep::First { rows.first() } else { rows.last() }
                .into_iter()
                .copied()
                .collect());
        }
        let mut best = rows.to_vec();
        for Ranks { criterion, known, compare } in ranks {
            if best.len() > 1 && !best.iter().all(|&row| known[row]) {
                let reason = "the person has several rows, and `order_by` is empty or unreadable in one of them";
                return Err(Fault::new(&criterion.name, reason));
            }
            let wanted =
                if (self.keep == Keep::Last) != criterion.descending { Ordering::Greater } else { Ordering::Less };
            let mut leaders = vec![best[0]];
            for &row in &best[1..] {
                match compare(row, leaders[0]).ok_or_else(|| Fault::new(&criterion.name, UNORDERED))? {
                    Ordering::Equal => leaders.push(row),
                    order if order == wanted => leaders = vec![row],
                    _ => {}
                }
            }
            best = leaders;
        }
        Ok(best)
    }

    fn verdicts(&self, batch: &Batch) -> Result<Vec<Verdict>> {
        let groups = self.held.groups(batch, |row| batch.standing(row) <= Standing::Undecided);
        if groups.is_empty() {
            return Ok(Vec::new());
        }
        let ranks =
            self.order.iter().map(|criterion| criterion.ranks(batch, &self.held.scope)).collect::<Result<Vec<_>>>()?;
        let differences = self.held.differences(batch, &[])?;
        Ok(groups.iter().map(|rows| self.judge(rows, batch, &ranks, &differences)).collect())
    }
}

/// A carried cell is a gap too: only the earlier event that gave it writes it.
fn is_partial(batch: &Batch, row: usize) -> bool {
    let has_gap = (0..batch.records().num_columns()).any(|column| batch.presence(row, column) != Presence::Given);
    has_gap && batch.is_live(row) && batch.fault(row).is_none()
}

#[async_trait]
impl Stage for Deduping {
    fn schema(&self) -> SchemaRef {
        self.held.scope.schema.clone()
    }

    async fn push(&mut self, batch: Batch) -> Result<Vec<Batch>> {
        self.held.push(batch);
        Ok(Vec::new())
    }

    async fn flush(&mut self) -> Result<Vec<Batch>> {
        let Some(mut batch) = self.held.take()? else { return Ok(Vec::new()) };
        for Verdict { superseded, rejected } in self.verdicts(&batch)? {
            superseded.into_iter().for_each(|row| batch.set_standing(row, Standing::Superseded));
            if let Some((rows, fault)) = rejected {
                rows.into_iter().for_each(|row| batch.reject(row, fault.clone()));
            }
        }
        Ok(vec![batch])
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{ArrayRef, RecordBatch, StringArray};
    use futures::executor::block_on;
    use jiff::tz::TimeZone;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};
    use rosterflow_core::stream::Origins;

    use super::*;
    use crate::dialect::SqlDialect;

    /// A key, a time and a value.
    type Row = [u8; 3];

    fn survivors(rows: &[Row], batch_size: usize) -> Vec<Row> {
        let batch = |rows: &[Row]| {
            let column =
                |at: usize| Arc::new(StringArray::from_iter_values(rows.iter().map(|row| row[at].to_string())));
            let columns =
                ["id", "at", "value"].into_iter().enumerate().map(|(at, name)| (name, column(at) as ArrayRef));
            Batch::new(RecordBatch::try_from_iter(columns).unwrap(), Origins::Rows { file: "feed".into(), first: 1 })
        };
        let scope =
            Scope::new(batch(&[]).records().schema(), "id".into(), TimeZone::UTC, Feed::Snapshot, Arc::new(SqlDialect));
        let dedupe = Dedupe { keep: Keep::Last, order_by: OneOrMany(vec!["at".into()]) };
        let mut stage = block_on(dedupe.bind(&scope)).unwrap();
        rows.chunks(batch_size).for_each(|rows| assert!(block_on(stage.push(batch(rows))).unwrap().is_empty()));
        let all = block_on(stage.flush()).unwrap().remove(0);
        let sound = (0..all.len()).filter(|&row| all.is_live(row) && all.fault(row).is_none());
        let mut survivors: Vec<Row> = sound.map(|row| rows[row]).collect();
        survivors.sort_unstable();
        survivors
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

        #[test]
        fn only_an_undisputed_latest_row_survives(
            rows in prop::collection::vec([0..4_u8, 8..12_u8, 0..2_u8], 1..16),
            batch_size in 1..8_usize,
        ) {
            let is_undisputed = |row: &Row| rows.iter().all(|other| other[0] != row[0] || other[1] < row[1] || other == row);
            let mut expected: Vec<Row> = rows.iter().copied().filter(is_undisputed).collect();
            expected.sort_unstable();
            expected.dedup();
            prop_assert_eq!(survivors(&rows, batch_size), expected);
        }
    }
}

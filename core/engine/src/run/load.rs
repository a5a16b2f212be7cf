//! A run over a feed that ends: read it all, plan every sink, ask the guard, and only then write.

use std::sync::Arc;

use arrow::row::{RowConverter, SortField};
use futures::StreamExt;
use rosterflow_core::plugin::{Feed, Source};
use rosterflow_core::stream::{Batch, Completeness, Item, ItemStream, Keyed};
use rosterflow_core::{Error, Result};
use sha2::{Digest, Sha256};

use crate::dataflow::BoundPipeline;
use crate::report::{Fingerprint, Report, RowCounts, Status};
use crate::rules::absence::{Absence, FeedFacts};
use crate::run::sinks::Sinks;
use crate::run::{Run, interrupted};

const EMPTY: &str = "the guard stopped this: the feed is empty, which is taken for a failed export and never for everyone \
                     leaving; nothing was written, so check the export and run again";

/// Reads a feed to its end through the transforms.
pub(crate) struct Reader {
    pub flow: BoundPipeline,
    /// Set once the source has ended.
    pub completeness: Option<Completeness>,
    items: ItemStream,
    /// A file of changes, kept until its end, since a partial event builds on any earlier one for its person.
    held: Vec<Batch>,
    held_rows: u64,
    expected: Option<u64>,
    run: Arc<Run>,
}

impl Reader {
    pub async fn open(run: &Arc<Run>, source: Box<dyn Source>, flow: BoundPipeline) -> Result<Self> {
        let expected = source.expected_rows();
        let items = source.read(flow.reading(run)).await?;
        Ok(Self { flow, completeness: None, items, held: Vec::new(), held_rows: 0, expected, run: run.clone() })
    }

    /// The next rows, which may be none; `None` at the end. `peek` sees each batch as the source gives it.
    pub async fn next(&mut self, peek: impl FnOnce(&Batch)) -> Result<Option<Vec<Keyed>>> {
        if self.completeness.is_some() {
            return Ok(None);
        }
        let item = self.run.options.stop.run_until_cancelled(self.items.next()).await.ok_or_else(interrupted)?;
        let ready = match item.transpose()? {
            Some(Item::Rows(batch)) => {
                peek(&batch);
                self.take(batch).await?
            }
            Some(Item::Unreadable { origin, reason }) => {
                self.flow.unreadable(origin, reason, &self.run);
                Vec::new()
            }
            Some(Item::Checkpoint(_)) => Vec::new(),
            Some(Item::End(completeness)) => self.end(completeness).await?,
            None if self.run.is_stream() => self.end(Completeness::Complete).await?,
            None => {
                self.end(Completeness::Incomplete("the source stopped without saying that it had finished".into()))
                    .await?
            }
        };
        self.run.observer().reading(self.flow.tally.read + self.held_rows, self.expected);
        Ok(Some(ready))
    }

    async fn take(&mut self, batch: Batch) -> Result<Vec<Keyed>> {
        if self.run.settings.feed == Feed::Snapshot || self.run.is_stream() {
            return self.flow.push(batch, &self.run).await;
        }
        self.held_rows += batch.len() as u64;
        self.held.push(batch);
        Ok(Vec::new())
    }

    async fn end(&mut self, completeness: Completeness) -> Result<Vec<Keyed>> {
        self.completeness = Some(completeness);
        self.held_rows = 0;
        let mut held = std::mem::take(&mut self.held);
        let has_gaps =
            |batch: &Batch| (0..batch.records().num_columns()).any(|column| batch.column(column).presence.is_some());
        if held.iter().any(has_gaps) {
            held = vec![self.flow.join(held)?];
        }
        let mut ready = Vec::new();
        for batch in held {
            ready.extend(self.flow.push(batch, &self.run).await?);
        }
        ready.extend(self.flow.flush(&self.run).await?);
        Ok(ready)
    }

    pub fn incomplete(&self) -> Option<String> {
        if let Some(Completeness::Incomplete(reason)) = &self.completeness { Some(reason.clone()) } else { None }
    }

    /// What absence from the rows read so far means.
    pub fn absence(&self) -> Absence {
        let (settings, tally, incomplete) = (&self.run.settings, &self.flow.tally, self.incomplete());
        let facts = FeedFacts {
            rows: tally.read,
            keyed: tally.keyed,
            unreadable_keys: tally.unreadable_keys,
            incomplete: incomplete.as_deref(),
        };
        Absence::from_feed(settings.feed, settings.unreadable_keys, facts)
    }
}

pub(crate) async fn load(
    run: &Arc<Run>,
    source: Box<dyn Source>,
    flow: BoundPipeline,
    mut sinks: Sinks,
    mut report: Report,
) -> Report {
    if run.overrides.is_for_everyone() {
        run.rejects.lock().start_afresh(run.settings.feed);
    }
    if let Err(error) = read_and_settle(run, source, flow, &mut sinks, &mut report).await {
        report.fail(Status::Failed, error.message());
    }
    sinks.close(&mut report).await;
    report
}

/// Returns the rows that no sink has seen, or `None` if the feed is empty and nothing is planned.
pub(crate) async fn read_and_plan(
    run: &Arc<Run>,
    source: Box<dyn Source>,
    flow: BoundPipeline,
    sinks: &mut Sinks,
    report: &mut Report,
) -> Result<Option<RowCounts>> {
    let mut reader = Reader::open(run, source, flow).await?;
    let mut feed_hash = run.options.fingerprint.then(Sha256::new);
    while let Some(ready) = reader.next(|_| {}).await? {
        reader.flow.tally.fill(report);
        for rows in ready {
            feed_hash.iter_mut().try_for_each(|hasher| hash_rows(hasher, &rows))?;
            sinks.push(&reader.flow.branches, &rows)?;
        }
    }
    report.incomplete = reader.incomplete();
    let (absence, tally) = (reader.absence(), reader.flow.tally);
    drop(reader);
    if run.settings.feed == Feed::Snapshot && tally.read == 0 {
        report.fail(Status::Guarded, EMPTY);
        return Ok(None);
    }

    sinks.begin(&absence, tally.unseen)?;
    sinks.plan(&absence).await;
    let targets = sinks
        .reconcilers
        .iter()
        .filter_map(|reconciler| Some((reconciler.id.lane.clone(), reconciler.round.fingerprint.clone()?)));
    let feed = feed_hash.map(|hasher| hex::encode(hasher.chain_update(tally.read.to_le_bytes()).finalize()));
    report.fingerprint = Fingerprint { feed: feed.unwrap_or_default(), targets: targets.collect() };
    Ok(Some(tally.unseen))
}

async fn read_and_settle(
    run: &Arc<Run>,
    source: Box<dyn Source>,
    flow: BoundPipeline,
    sinks: &mut Sinks,
    report: &mut Report,
) -> Result<()> {
    let Some(unseen) = read_and_plan(run, source, flow, sinks, report).await? else { return Ok(()) };
    let mut outcome = run.options.reviewed.as_ref().map_or(Ok(()), |reviewed| compare(reviewed, &report.fingerprint));
    // A row of a feed of changes does not come again, so its reject must be safe before anything is written.
    outcome = outcome.and_then(|()| run.rejects.lock().sync());
    if outcome.is_ok() {
        sinks.complete_unless_guarded().await;
    }
    sinks.end_round(unseen).await;
    outcome
}

fn hash_rows(hasher: &mut Sha256, Keyed { rows, .. }: &Keyed) -> Result<()> {
    let columns = rows.records().columns();
    let converter =
        RowConverter::new(columns.iter().map(|column| SortField::new(column.data_type().clone())).collect())?;
    for (index, row) in converter.convert_columns(columns)?.iter().enumerate() {
        hasher.update(row);
        hasher.update([rows.operation(index) as u8, rows.standing(index) as u8, rows.fault(index).is_some().into()]);
    }
    Ok(())
}

fn compare(reviewed: &Fingerprint, current: &Fingerprint) -> Result<()> {
    let differs = |name: &&String| reviewed.targets.get(*name) != current.targets.get(*name);
    let what = match reviewed.targets.keys().chain(current.targets.keys()).find(differs) {
        _ if reviewed.feed != current.feed => "the feed has changed".to_owned(),
        Some(name) if !current.targets.contains_key(name) => {
            format!("the target `{name}` cannot be read, and may have changed")
        }
        Some(name) => format!("the target `{name}` has changed"),
        None => return Ok(()),
    };
    Err(Error::stop(format!("{what} since the plan was made, so nothing was written; make a new plan and review it")))
}

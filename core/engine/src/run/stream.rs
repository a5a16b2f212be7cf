//! A run over an endless feed: the same rounds as a load, each acknowledged once every sink has confirmed it.

use std::sync::Arc;

use futures::{FutureExt, StreamExt};
use rosterflow_core::Result;
use rosterflow_core::plugin::Source;
use rosterflow_core::stream::{Batch, Item, ItemStream};
use tokio::time::{Instant, sleep_until};

use super::fleet::Fleets;
use crate::dataflow::BoundPipeline;
use crate::reconcile::Round;
use crate::report::{Report, RowCounts, Status};
use crate::rules::absence::Absence;
use crate::run::sinks::Sinks;
use crate::run::{Run, is_interruption};

/// A round takes what is waiting, up to about this much. Larger rounds fill more tables but confirm later.
const ROUND_ROWS: usize = 20_000;
const ROUND_ROWS_FOR_PLAIN_OUTPUTS: usize = 200_000;
const ROUND_BYTES: usize = 32 << 20;

struct Follower<'a> {
    run: &'a Arc<Run>,
    flow: BoundPipeline,
    sinks: Sinks,
    fleets: Fleets,
    most_rows: usize,
}

#[derive(Eq, PartialEq)]
enum Next {
    GoOn,
    End,
}

pub(crate) async fn follow(
    run: &Arc<Run>,
    source: Box<dyn Source>,
    flow: BoundPipeline,
    mut sinks: Sinks,
    mut report: Report,
) -> Report {
    let most_rows = if sinks.reconcilers.is_empty() { ROUND_ROWS_FOR_PLAIN_OUTPUTS } else { ROUND_ROWS };
    let fleets = Fleets::start(run, &mut sinks.reconcilers);
    let mut follower = Follower { run, flow, sinks, fleets, most_rows };
    let followed = follower.follow(source, &report).await;
    let Follower { flow, mut sinks, fleets, .. } = follower;
    let drains = followed.is_ok() && !sinks.is_guarded() && sinks.failures().next().is_none();
    sinks.reconcilers.extend(fleets.finish(drains).await);
    if let Some(error) = followed.err().filter(|error| !is_interruption(error)) {
        report.fail(Status::Failed, error.message());
    }
    flow.tally.fill(&mut report);
    sinks.close(&mut report).await;
    report
}

impl Follower<'_> {
    async fn follow(&mut self, source: Box<dyn Source>, started: &Report) -> Result<()> {
        let mut items = source.read(self.flow.reading(self.run)).await?;
        let mut refresh_at = Instant::now();
        let mut has_ended = false;
        while !has_ended && !self.run.is_stopping() {
            let next = if Instant::now() >= refresh_at {
                let next = self.refresh(started).await;
                refresh_at = Instant::now() + self.run.settings.refresh;
                // However short the interval, events get their turn before the next refresh.
                match (next, items.next().now_or_never()) {
                    (Next::GoOn, Some(first)) => self.take_round(first, &mut items, &mut has_ended).await?,
                    (next, _) => next,
                }
            } else {
                tokio::select! {
                    () = self.run.options.stop.cancelled() => Next::End,
                    () = sleep_until(refresh_at) => Next::GoOn,
                    first = items.next() => self.take_round(first, &mut items, &mut has_ended).await?,
                }
            };
            has_ended |= next == Next::End;
        }
        Ok(())
    }

    /// Reads the targets whole, repairs their drift, and applies the retention.
    async fn refresh(&mut self, started: &Report) -> Next {
        if let Err(error) = self.run.record(started, false).await {
            tracing::warn!("old journal entries were not removed: {error}");
        }
        self.run.warn_of_clock_jump();
        self.sinks.reconcilers.iter_mut().for_each(|reconciler| reconciler.begin(Round::repair()));
        let outputs = std::mem::take(&mut self.sinks.outputs);
        let (_, next) = self.settle(RowCounts::default()).await;
        self.sinks.outputs = outputs;
        next
    }

    /// Takes `first` and whatever else is waiting, up to a checkpoint, and settles it.
    async fn take_round(
        &mut self,
        first: Option<Result<Item>>,
        items: &mut ItemStream,
        has_ended: &mut bool,
    ) -> Result<Next> {
        let mut batches: Vec<Batch> = Vec::new();
        let (mut rows, mut bytes) = (0, 0);
        let mut item = first;
        loop {
            let is_checkpoint = matches!(item, Some(Ok(Item::Checkpoint(_))));
            match item.transpose()? {
                Some(Item::Rows(batch)) => {
                    (rows, bytes) = (rows + batch.len(), bytes + batch.bytes());
                    batches.push(batch);
                }
                Some(Item::Unreadable { origin, reason }) => {
                    rows += 1;
                    self.flow.unreadable(origin, reason, self.run);
                }
                Some(Item::Checkpoint(checkpoint)) => self.run.checkpoints.lock().push(checkpoint),
                Some(Item::End(_)) | None => break *has_ended = true,
            }
            let following = match is_checkpoint {
                true if rows >= self.most_rows || bytes >= ROUND_BYTES => None,
                true => items.next().now_or_never(),
                false => Some(
                    self.run
                        .options
                        .stop
                        .run_until_cancelled(items.next())
                        .await
                        .ok_or_else(crate::run::interrupted)?,
                ),
            };
            let Some(following) = following else { break };
            item = following;
        }
        let (is_confirmed, next) = match rows {
            0 => (true, Next::GoOn),
            _ if self.run.is_revoked() => (false, Next::GoOn),
            _ => self.settle_rows(batches).await?,
        };
        self.answer_source(is_confirmed).await?;
        Ok(next)
    }

    async fn settle_rows(&mut self, batches: Vec<Batch>) -> Result<(bool, Next)> {
        let batch = self.flow.join(batches)?;
        let mut ready = self.flow.push(batch, self.run).await?;
        ready.extend(self.flow.flush(self.run).await?);
        ready.iter().try_for_each(|rows| self.sinks.push(&self.flow.branches, rows))?;
        self.run.observer().reading(self.flow.tally.read, None);
        let unseen = std::mem::take(&mut self.flow.tally.unseen);
        let for_fleets = self.fleets.take_people(&mut self.sinks);
        self.sinks.begin(&Absence::Nothing, unseen)?;
        self.sinks.plan(&Absence::Nothing).await;
        let is_queued = self.sinks.is_guarded()
            || match self.fleets.enqueue(for_fleets).await {
                Err(error) if is_interruption(&error) => false,
                queued => queued.map(|()| true)?,
            };
        let (is_confirmed, next) = self.complete(unseen).await;
        Ok((is_queued && is_confirmed, next))
    }

    async fn settle(&mut self, unseen: RowCounts) -> (bool, Next) {
        self.sinks.plan(&Absence::Nothing).await;
        self.complete(unseen).await
    }

    /// Applies a planned round. Returns whether every sink has confirmed it, and whether the stream goes on.
    async fn complete(&mut self, unseen: RowCounts) -> (bool, Next) {
        self.sinks.complete_unless_guarded().await;
        let is_confirmed = !self.sinks.is_guarded() && self.sinks.failures().next().is_none();
        self.sinks.clear_interruptions();
        let must_end = self.sinks.is_guarded() || self.sinks.failures().next().is_some();
        self.sinks.end_round(unseen).await;
        (is_confirmed, if must_end { Next::End } else { Next::GoOn })
    }

    async fn answer_source(&mut self, is_confirmed: bool) -> Result<()> {
        let checkpoints = std::mem::take(&mut *self.run.checkpoints.lock());
        let rejects = {
            let mut log = self.run.rejects.lock();
            log.sync()?;
            log.end_round()
        };
        self.flow.tally.unseen = RowCounts::default();
        self.run.previous_keys.lock().clear();
        for checkpoint in checkpoints {
            if is_confirmed { checkpoint.acknowledge(&rejects).await? } else { checkpoint.abandon().await? }
        }
        Ok(())
    }
}

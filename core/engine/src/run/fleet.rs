//! A stream's fleets. Events go into each site's durable queue, and each site works through its own at its own pace.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use rosterflow_core::Result;
use rosterflow_core::plugin::Sink;
use tokio::sync::{Notify, Semaphore};
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::IntervalStream;
use tokio_util::sync::CancellationToken;

use crate::dataflow::Routed;
use crate::reconcile::{Reconciler, Round, RoundFailure};
use crate::rules::backoff::Backoff;
use crate::run::sinks::Sinks;
use crate::run::{Run, interrupted, is_interruption};
use crate::store::people::{self, LaneId};
use crate::store::queue::{self, QueueRows};

/// How often a worker looks for events that another has queued and not finished.
const LOOK_AROUND: Duration = Duration::from_secs(1);
/// How long a site waits before it asks again for a lock that another worker holds.
const LOCK_PAUSE: Duration = Duration::from_millis(25);

pub(super) struct Fleets {
    run: Arc<Run>,
    fleets: Vec<Fleet>,
    workers: Vec<JoinHandle<Reconciler>>,
    lookout: Option<JoinHandle<()>>,
    /// The source has ended, so a site ends when its queue is empty.
    draining: CancellationToken,
}

struct Fleet {
    sink: String,
    configured: Arc<dyn Sink>,
    sites: Vec<(LaneId, Arc<Notify>)>,
}

impl Fleets {
    /// Takes the sites out of `lanes` and sets each to work.
    pub fn start(run: &Arc<Run>, reconcilers: &mut Vec<Reconciler>) -> Self {
        let draining = CancellationToken::new();
        let (mut fleets, mut workers) = (Vec::<Fleet>::new(), Vec::new());
        // Sites that are failing take turns here, and leave the sink's own slots to those that answer.
        let failing_site_slots = Arc::new(Semaphore::new(16));
        for reconciler in reconcilers.extract_if(.., |reconciler| reconciler.site.is_some()) {
            let wake = Arc::new(Notify::new());
            if fleets.last().is_none_or(|fleet| fleet.sink != reconciler.sink) {
                fleets.push(Fleet {
                    sink: reconciler.sink.clone(),
                    configured: reconciler.configured.clone(),
                    sites: Vec::new(),
                });
            }
            fleets.last_mut().iter_mut().for_each(|fleet| fleet.sites.push((reconciler.id.clone(), wake.clone())));
            let site = SiteWorker {
                run: run.clone(),
                reconciler,
                wake,
                draining: draining.clone(),
                failing_site_slots: failing_site_slots.clone(),
            };
            workers.push(tokio::spawn(site.work()));
        }
        let wakes =
            fleets.iter().flat_map(|fleet| &fleet.sites).map(|(id, wake)| (id.lane.clone(), wake.clone())).collect();
        let lookout = (!workers.is_empty()).then(|| tokio::spawn(look_around(run.clone(), wakes)));
        Self { run: run.clone(), fleets, workers, lookout, draining }
    }

    /// Takes the round's people for each fleet.
    pub fn take_people(&self, sinks: &mut Sinks) -> Vec<Vec<Routed>> {
        self.fleets.iter().map(|fleet| sinks.take_people(&fleet.sink)).collect()
    }

    /// Makes the events durable in the queues of the sites that they name, and of those that hold their people.
    pub async fn enqueue(&mut self, people: Vec<Vec<Routed>>) -> Result<()> {
        let run = &self.run;
        for (fleet, people) in self.fleets.iter_mut().zip(people).filter(|(_, people)| !people.is_empty()) {
            let identities: Arc<[String]> =
                people.iter().map(|routed| fleet.configured.identity(&routed.key)).collect();
            let find_holders = || {
                let (pipeline, identities) = (run.settings.name.clone(), identities.clone());
                run.store.call(move |session| people::holders(session, &pipeline, &identities))
            };
            let holders = run.persist(&fleet.sink, find_holders).await?;
            let places: HashMap<&str, usize> = fleet.sites.iter().map(|(id, _)| &*id.lane).zip(0..).collect();
            let (mut rows, mut woken) = (QueueRows::default(), BTreeSet::new());
            for (routed, identity) in people.iter().zip(identities.iter()) {
                let holding =
                    holders.get(identity).into_iter().flatten().filter_map(|lane| places.get(&**lane).copied());
                let mut sites: BTreeSet<usize> = routed.sites().chain(holding).collect();
                if sites.is_empty() && routed.seeks_holders() {
                    // With a new state store, nobody is known to hold the person yet.
                    sites.extend(0..fleet.sites.len());
                }
                for &site in &sites {
                    routed.events_at(site).iter().try_for_each(|event| {
                        rows.add(&fleet.sites[site].0, &routed.key, identity, &run.for_queue(&routed.key, event))
                    })?;
                }
                woken.append(&mut sites);
            }
            let push = || {
                let rows = rows.clone();
                // After a long wait for the store, another worker may have these events and later ones.
                let pushed = (!run.is_revoked()).then(|| run.store.write(move |session| queue::push(session, rows)));
                async { pushed.ok_or_else(interrupted)?.await }
            };
            run.persist(&fleet.sink, push).await?;
            woken.into_iter().for_each(|site| fleet.sites[site].1.notify_one());
        }
        Ok(())
    }

    /// Ends the sites' work, after their queues if `drains`, and gives the lanes back.
    pub async fn finish(self, drains: bool) -> Vec<Reconciler> {
        if drains {
            self.draining.cancel()
        } else if !self.workers.is_empty() {
            self.run.options.stop.cancel()
        }
        let mut reconcilers = Vec::new();
        for worker in self.workers {
            reconcilers.push(worker.await.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic())));
        }
        let Some(lookout) = self.lookout else { return reconcilers };
        lookout.abort();
        let lengths = queue_lengths(&self.run).await;
        let lengths = lengths.inspect_err(|error| tracing::warn!("the events still queued are not counted: {error}"));
        let lengths: HashMap<String, u64> = lengths.into_iter().flatten().collect();
        reconcilers.iter_mut().for_each(|reconciler| {
            reconciler.report.queued = lengths.get(&reconciler.id.lane).copied().unwrap_or_default()
        });
        reconcilers
    }
}

async fn queue_lengths(run: &Run) -> Result<Vec<(String, u64)>> {
    let pipeline = run.settings.name.clone();
    run.store.call(move |session| queue::lengths(session, &pipeline)).await
}

async fn look_around(run: Arc<Run>, wakes: HashMap<String, Arc<Notify>>) {
    let mut ticks = IntervalStream::new(tokio::time::interval_at(Instant::now() + LOOK_AROUND, LOOK_AROUND));
    while ticks.next().await.is_some() {
        // The sites themselves report a store that cannot be reached.
        let waiting = queue_lengths(&run).await.unwrap_or_default();
        waiting.iter().filter_map(|(lane, _)| wakes.get(lane)).for_each(|wake| wake.notify_one());
        // A slow store still gets a whole pause between two questions.
        ticks.as_mut().reset();
    }
}

struct SiteWorker {
    run: Arc<Run>,
    reconciler: Reconciler,
    wake: Arc<Notify>,
    draining: CancellationToken,
    failing_site_slots: Arc<Semaphore>,
}

enum Turn {
    Worked,
    QueueEmpty,
    LockedOut,
}

impl SiteWorker {
    async fn work(mut self) -> Reconciler {
        let run = self.run.clone();
        let mut backoff = Backoff::new(run.settings.retry);
        let mut refresh_at = Instant::now();
        let mut just_repaired = false;
        while !run.is_stopping() {
            // Read first: an event queued after this still wakes the site, or is seen by its next turn.
            let is_last_call = self.draining.is_cancelled();
            let repairs = Instant::now() >= refresh_at && !just_repaired;
            let turn = self.take_turn(repairs, backoff.failures() > 0).await;
            match (self.reconciler.failure.clone(), turn) {
                (Some(RoundFailure::Guard(_)), _) => run.options.stop.cancel(),
                (Some(RoundFailure::Error(error)), _) => {
                    let Err(error) = run.back_off(&mut backoff, &self.reconciler.id.lane, error, !is_last_call).await
                    else {
                        continue;
                    };
                    if !is_interruption(&error) {
                        tracing::error!("{}: {error}; its events stay in its queue", self.reconciler.id.lane);
                        self.reconciler.report.error = Some(error.message().to_owned());
                        return self.reconciler;
                    }
                }
                (None, Turn::LockedOut) => run.pause(LOCK_PAUSE).await,
                (None, Turn::Worked) => {
                    backoff.reset();
                    just_repaired = repairs;
                    if repairs {
                        refresh_at = Instant::now() + run.settings.refresh;
                    }
                }
                (None, Turn::QueueEmpty) if is_last_call => break,
                (None, Turn::QueueEmpty) => {
                    backoff.reset();
                    just_repaired = false;
                    tokio::select! {
                        () = self.wake.notified() => {}
                        () = self.draining.cancelled() => {}
                        () = run.options.stop.cancelled() => {}
                        () = tokio::time::sleep_until(refresh_at) => {}
                    }
                }
            }
        }
        self.reconciler.clear_failure();
        self.reconciler
    }

    /// One round under the site's lock. The queue is read afresh each time, since another worker may have served it.
    async fn take_turn(&mut self, repairs: bool, is_failing: bool) -> Turn {
        let slots = if is_failing { self.failing_site_slots.clone() } else { self.reconciler.slots.clone() };
        let _slot = slots.acquire_owned().await;
        self.reconciler.begin(if repairs { Round::repair() } else { Round::default() });
        match self.try_turn(repairs).await {
            Ok(Turn::Worked) => self.reconciler.note(Ok(())),
            Ok(idle) => {
                if is_failing && matches!(idle, Turn::QueueEmpty) {
                    self.reconciler.note(Ok(()));
                }
                self.reconciler.unlock().await;
                return idle;
            }
            Err(error) => self.reconciler.note(Err(error)),
        }
        self.reconciler.end_round().await;
        Turn::Worked
    }

    async fn try_turn(&mut self, repairs: bool) -> Result<Turn> {
        if !self.reconciler.lock(Duration::ZERO).await? {
            return Ok(Turn::LockedOut);
        }
        self.reconciler.take_backlog().await?;
        if !repairs && !self.reconciler.took_backlog() {
            return Ok(Turn::QueueEmpty);
        }
        self.reconciler.attempt(false).await.map(|()| Turn::Worked)
    }
}

//! All the sinks of a run: fanning rows out to them, and settling a round in all of them together.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;

use rosterflow_core::plugin::Destination;
use rosterflow_core::stream::Keyed;
use rosterflow_core::{Error, Fields, Result};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::lane_thread::LaneThread;
use crate::SinkSpec;
use crate::dataflow::{Branch, Grouping, Routed, StagedFeed, Stager};
use crate::output::OutputWriter;
use crate::reconcile::{FleetExposure, Person, Reconciler, Round, RoundFailure};
use crate::report::{Report, RowCounts, SinkReport, WarningCode};
use crate::rules::absence::Absence;
use crate::run::Run;
use crate::store::rename;

pub(crate) struct Sinks {
    pub reconcilers: Vec<Reconciler>,
    pub outputs: Vec<OutputWriter>,
    /// A load's rows for each sink that is a target, by the sink's name.
    stagers: HashMap<String, Stager>,
    /// The same for a stream's current round.
    groupings: HashMap<String, Grouping>,
    /// The plain outputs that this run leaves alone.
    pub unopened: Vec<String>,
    /// For an audit, by the sink's name: the key and the fields of each row that is filtered out or a delete.
    pub left_out: HashMap<String, Vec<(String, Fields)>>,
    /// By lane. A fleet's sites have none, and share the caller's threads.
    threads: HashMap<String, LaneThread>,
    run: Arc<Run>,
}

/// Runs a step on every item at once, each in a task of its own.
async fn in_parallel<T: Send + 'static, F>(items: &mut Vec<T>, runtime: impl Fn(&T) -> Handle, step: impl Fn(T) -> F)
where
    F: Future<Output = T> + Send + 'static,
{
    let tasks: Vec<_> = items.drain(..).map(|item| runtime(&item).spawn(step(item))).collect();
    for task in tasks {
        match task.await {
            Ok(item) => items.push(item),
            Err(error) => std::panic::resume_unwind(error.into_panic()),
        }
    }
}

fn runtime_in(threads: &HashMap<String, LaneThread>) -> impl Fn(&Reconciler) -> Handle {
    |reconciler| threads.get(&reconciler.id.lane).map_or_else(Handle::current, |thread| thread.handle.clone())
}

impl Sinks {
    /// Makes every sink's destinations. Without `branches`, plain outputs are left out.
    pub fn open(run: &Arc<Run>, specs: &[SinkSpec], branches: &[Branch]) -> Result<Self> {
        let mut sinks = Self {
            reconcilers: Vec::new(),
            outputs: Vec::new(),
            stagers: HashMap::new(),
            groupings: HashMap::new(),
            unopened: Vec::new(),
            left_out: HashMap::new(),
            threads: HashMap::new(),
            run: run.clone(),
        };
        for (index, spec) in specs.iter().enumerate() {
            let slots = Arc::new(Semaphore::new(spec.parallel.clamp(1, Semaphore::MAX_PERMITS)));
            let fleet = spec.route.as_ref().map(|_| Arc::new(FleetExposure::new(spec.sites.len())));
            for (site, destination) in spec.sites.iter().map(|site| site.sink.destination()).enumerate() {
                match destination? {
                    Destination::Output(_) if spec.route.is_some() => {
                        return Err(spec
                            .name
                            .error("a plain output cannot have `sites`; give each site a sink with a `where`"));
                    }
                    // It is given every row, so a run of a few people would empty it.
                    Destination::Output(_) if run.is_audit || !run.overrides.is_for_everyone() => {
                        sinks.unopened.push(spec.name.value.clone())
                    }
                    Destination::Output(output) => {
                        sinks.outputs.extend(branches.get(index).map(|branch| OutputWriter::new(run, branch, output)))
                    }
                    Destination::Target(target) => {
                        let mut reconciler = Reconciler::new(run, spec, site, target, slots.clone());
                        reconciler.fleet.clone_from(&fleet);
                        if let Some(other) = sinks.reconcilers.iter().find(|other| other.address == reconciler.address)
                        {
                            let (first, second) = (&other.id.lane, &reconciler.id.lane);
                            let clash = format!(
                                "`{first}` and `{second}` write to the same target, where each would undo the other"
                            );
                            return Err(spec.name.error(clash));
                        }
                        if reconciler.site.is_none() {
                            sinks.threads.insert(reconciler.id.lane.clone(), LaneThread::start()?);
                        }
                        sinks.reconcilers.push(reconciler);
                    }
                }
            }
        }
        Ok(sinks)
    }

    /// A command that changes nothing leaves the state where it is, which may be under a previous name.
    pub async fn find_state(&mut self) -> Result<()> {
        let (name, previous) = (self.run.settings.name.clone(), self.run.safeguards.previous_names.clone());
        if self.run.dry_run && !previous.is_empty() && !self.reconcilers.is_empty() {
            let name = self.run.store.call(move |session| rename::name_in_use(session, name, previous)).await?;
            self.reconcilers.iter_mut().for_each(|reconciler| reconciler.id.pipeline.clone_from(&name));
        }
        Ok(())
    }

    /// Maps a batch for every sink and adds it to the round.
    pub fn push(&mut self, branches: &[Branch], rows: &Keyed) -> Result<()> {
        for branch in branches {
            if self.unopened.contains(&branch.sink) {
                continue;
            }
            let mapped = branch.apply(rows, &self.run)?;
            if self.run.is_audit {
                self.left_out.entry(branch.sink.clone()).or_default().extend(mapped.left_out(branch.declared));
            }
            let (sink, settings) = (branch.sink.clone(), &self.run.settings);
            match self.outputs.iter_mut().find(|output| output.id.lane == branch.sink) {
                Some(output) => mapped.by_zone.into_iter().for_each(|keyed| output.push(keyed)),
                None if self.run.policy.follows_events => {
                    self.groupings.entry(sink).or_insert_with(|| branch.grouping()).add(mapped)
                }
                None => self.stagers.entry(sink).or_insert_with(|| branch.stager(settings)).push(mapped)?,
            }
        }
        Ok(())
    }

    /// Takes the people of a stream's round for one sink.
    pub fn take_people(&mut self, sink: &str) -> Vec<Routed> {
        self.groupings.remove(sink).map(Grouping::into_people).unwrap_or_default()
    }

    /// Gives every target its round, from the rows pushed since the last one.
    pub fn begin(&mut self, absence: &Absence, unseen: RowCounts) -> Result<()> {
        let feeds: HashMap<String, Arc<StagedFeed>> =
            self.stagers.drain().map(|(sink, stager)| (sink, Arc::new(stager.finish()))).collect();
        for reconciler in &mut self.reconcilers {
            let people = self.groupings.remove(&reconciler.sink).map(Grouping::into_people).unwrap_or_default();
            let person = |(key, events): (String, _)| Person::with_rows(key.clone(), reconciler.identity(&key), events);
            let mut round = Round::of(people.into_iter().map(Routed::into_events).map(person).collect());
            (round.absence, round.unseen) = (absence.clone(), unseen);
            reconciler.begin(round);
            feeds.get(&reconciler.sink).map_or(Ok(()), |feed| reconciler.take_feed(feed.clone()))?;
        }
        Ok(())
    }

    /// Plans the round in every sink. Nothing is written.
    pub async fn plan(&mut self, absence: &Absence) {
        if !self.run.dry_run {
            self.wait_for_locks().await;
        }
        let reconcilers = in_parallel(&mut self.reconcilers, runtime_in(&self.threads), |mut reconciler| async move {
            reconciler.first_plan().await;
            reconciler
        });
        tokio::join!(
            reconcilers,
            futures::future::join_all(self.outputs.iter_mut().map(|output| output.plan(absence)))
        );
        self.reconcilers.iter_mut().for_each(Reconciler::guard_fleet);
    }

    /// Takes the locks in one order, so that two workers never hold one each and wait for the other.
    async fn wait_for_locks(&mut self) {
        let (started, patience) = (Instant::now(), self.run.settings.retry.lock_wait.0);
        let mut reconcilers: Vec<&mut Reconciler> = self.reconcilers.iter_mut().collect();
        reconcilers.sort_by(|a, b| a.address.cmp(&b.address));
        for reconciler in reconcilers {
            // The target's own plan reports a lock that it does not have.
            let _ = reconciler.lock(patience.saturating_sub(started.elapsed())).await;
        }
    }

    pub fn is_guarded(&self) -> bool {
        self.reconcilers.iter().any(|reconciler| matches!(reconciler.failure, Some(RoundFailure::Guard(_))))
    }

    /// Applies the plans as far as the guard lets it.
    pub async fn complete_unless_guarded(&mut self) {
        let is_stopped = |reconciler: &&Reconciler| matches!(reconciler.failure, Some(RoundFailure::Guard(_)));
        if self.run.dry_run || !self.is_guarded() {
            self.complete().await;
        } else if self.reconcilers.iter().filter(is_stopped).all(|reconciler| reconciler.round.lets_leavers_through) {
            let write = |mut reconciler: Reconciler| async move {
                let _slot = reconciler.slots.clone().acquire_owned().await;
                reconciler.complete_leavers().await;
                reconciler
            };
            in_parallel(&mut self.reconcilers, runtime_in(&self.threads), write).await;
        }
    }

    /// Applies the plans. A sink that fails does not hold up the others.
    pub async fn complete(&mut self) {
        let is_stream = self.run.is_stream();
        let reconcilers = in_parallel(&mut self.reconcilers, runtime_in(&self.threads), |mut reconciler| async move {
            reconciler.complete().await;
            // Another sink may be down for long, and other writers need not wait for it.
            if is_stream {
                reconciler.unlock().await
            } else {
                reconciler.close().await
            }
            reconciler
        });
        let outputs = in_parallel(
            &mut self.outputs,
            |_| Handle::current(),
            |mut output| async move {
                output.complete().await;
                output
            },
        );
        tokio::join!(reconcilers, outputs);
    }

    /// Why the sinks that did not finish the round failed.
    pub fn failures(&self) -> impl Iterator<Item = &Error> {
        let of_lanes = self.reconcilers.iter().filter_map(|reconciler| {
            if let Some(RoundFailure::Error(error)) = &reconciler.failure { Some(error) } else { None }
        });
        of_lanes.chain(self.outputs.iter().filter_map(|output| output.failure.as_ref()))
    }

    /// Makes an unfinished round no failure, since its rows will be read again.
    pub fn clear_interruptions(&mut self) {
        for reconciler in &mut self.reconcilers {
            reconciler
                .failure
                .take_if(|trouble| matches!(trouble, RoundFailure::Error(error) if crate::run::is_interruption(error)));
        }
        self.outputs
            .iter_mut()
            .for_each(|output| drop(output.failure.take_if(|error| crate::run::is_interruption(error))));
    }

    pub async fn end_round(&mut self, unseen: RowCounts) {
        for reconciler in &mut self.reconcilers {
            reconciler.end_round().await;
        }
        self.outputs.iter_mut().for_each(|output| output.end_round(unseen));
    }

    /// Ends every session and puts the sinks into the report.
    pub async fn close(mut self, report: &mut Report) {
        futures::future::join_all(self.reconcilers.iter_mut().map(Reconciler::close)).await;
        let mut fleets: BTreeMap<String, SinkReport> = BTreeMap::new();
        for Reconciler { sink, site, report: own, .. } in self.reconcilers {
            match site {
                None => drop(report.sinks.insert(sink, own)),
                Some((site, _)) => fleets.entry(sink).or_default().add_site(site, own, report.read),
            }
        }
        report.sinks.extend(fleets);
        for output in &self.outputs {
            self.run.warn_of(&output.report.findings, WarningCode::Target, Some(&output.id.lane));
        }
        report.sinks.extend(self.outputs.into_iter().map(|output| (output.id.lane, output.report)));
    }
}

//! A reconciler keeps one target equal to the feed, a round at a time: read, plan, guard, apply, journal.
//!
//! It does the I/O, and asks `rules` for every decision. A *lane* is its name in the state store: a sink, or `sink/site`.

mod apply;
mod audit;
mod backlog;
mod columns;
mod decide;
mod fingerprint;
mod guard;
mod identity;
mod journal_writer;
mod listing;
mod logins;
mod lost_cards;
mod plan;
mod read;
mod restore;
mod revoke;
mod round;
mod state_builder;
mod stock;
mod strangers;
mod warnings;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use guard::FleetExposure;
use jiff::Timestamp;
pub(crate) use listing::describe_entry;
pub(crate) use restore::{LaterFeed, Undoing};
use rosterflow_core::plugin::{Finding, Sink, Target};
use rosterflow_core::{Error, ErrorKind, Result};
pub(crate) use round::{Goal, Person, Round};
use tokio::sync::Semaphore;

use self::identity::KeyIndex;
use self::strangers::Strangers;
use crate::report::{Differences, SinkReport, SinkStatus};
use crate::rules::access::Access;
use crate::rules::backoff::Backoff;
use crate::rules::diff::Salt;
use crate::rules::target::TargetRules;
use crate::run::{Run, interrupted};
use crate::store::journal::AlarmWindow;
use crate::store::people::LaneId;
use crate::{SinkSpec, Site};

pub(crate) struct Reconciler {
    pub id: LaneId,
    pub sink: String,
    /// The site's name and its index within the sink, for a fleet.
    pub site: Option<(String, usize)>,
    pub address: String,
    pub report: SinkReport,
    pub round: Round,
    /// Why the current round did not finish.
    pub failure: Option<RoundFailure>,
    target: Box<dyn Target>,
    run: Arc<Run>,
    rules: TargetRules,
    view: View,
    /// Limits how many of a fleet's sites work at once.
    pub slots: Arc<Semaphore>,
    /// The sink as configured for this site.
    pub configured: Arc<dyn Sink>,
    pub fleet: Option<Arc<FleetExposure>>,
    /// The keys of the people whose suspensions are still to be lifted.
    lifts: BTreeSet<String>,
    has_checked_login: bool,
    locked: bool,
}

/// Why a round did not finish.
#[derive(Clone, Debug)]
pub(crate) enum RoundFailure {
    Guard(String),
    Error(Error),
}

/// What the last full read found, kept up to date by this reconciler's own writes.
#[derive(Default)]
struct View {
    /// False until the first full read, and after anything that leaves the target in doubt.
    is_fresh: bool,
    active: u64,
    has_records: bool,
    journal_position: i64,
    /// `None` if the target cannot list them.
    strangers: Option<Strangers>,
    /// Made when a feed of changes first brings a new key.
    keys: Option<KeyIndex>,
    lost_cards: lost_cards::LostCards,
    /// By identity.
    differences: HashMap<String, Differences>,
    alarms: AlarmWindow,
    warned_of_mass_change: Option<Instant>,
}

impl Reconciler {
    pub fn new(run: &Arc<Run>, spec: &SinkSpec, index: usize, target: Box<dyn Target>, slots: Arc<Semaphore>) -> Self {
        let Site { name: site, zone, .. } = &spec.sites[index];
        let sink = spec.name.value.clone();
        let lane = site.as_ref().map_or_else(|| sink.clone(), |site| format!("{sink}/{site}"));
        let safeguards = run.safeguards.sinks.get(&sink).cloned().unwrap_or_default();
        let rules = TargetRules {
            suspensions: safeguards.suspensions.unwrap_or(run.safeguards.version.suspensions()),
            keep_added: safeguards.keep_added,
            declared: spec.declared,
            mapped: crate::dataflow::mapping::mapped_names(spec.fields.as_ref()),
            abilities: target.abilities(),
            leavers: spec.leavers,
            zone: zone.clone(),
            salt: Salt::default(),
        };
        let mut report = SinkReport::default();
        if rules.abilities.relies_on_state {
            let note = "this target cannot be read back in full, so the rest is compared with the state store";
            report.findings.push(Finding::note(note));
        }
        Self {
            id: LaneId { pipeline: run.settings.name.clone(), lane },
            sink,
            site: site.clone().map(|name| (name, index)),
            address: target.address(),
            report,
            round: Round::default(),
            failure: None,
            target,
            run: run.clone(),
            rules,
            view: View::default(),
            slots,
            configured: spec.sites[index].sink.clone(),
            fleet: None,
            lifts: run.overrides.lift.clone(),
            has_checked_login: false,
            locked: false,
        }
    }

    pub fn identity(&self, key: &str) -> String {
        self.configured.identity(key)
    }

    /// The site's index within its sink; 0 unless the sink is a fleet.
    fn site_index(&self) -> usize {
        self.site.as_ref().map_or(0, |site| site.1)
    }

    pub fn access(&self) -> Access {
        self.rules.access(Timestamp::now())
    }

    pub fn begin(&mut self, round: Round) {
        self.view.is_fresh &= !round.repairs;
        self.round = round;
        self.failure = None;
    }

    /// Tries once to plan the round and pass the guard. It writes nothing, and does not wait for the lock.
    pub async fn first_plan(&mut self) {
        let _slot = self.slots.clone().acquire_owned().await;
        let planned = self.lock_and_plan(Duration::ZERO).await;
        self.note(planned);
    }

    /// Applies the plan, reading and planning again after each transient failure.
    pub async fn complete(&mut self) {
        let mut backoff = Backoff::new(self.run.settings.retry);
        loop {
            let mut is_planned = true;
            match self.failure.take() {
                None => {}
                Some(RoundFailure::Error(error)) => {
                    if let Err(error) = self.wait_to_retry(&mut backoff, error).await {
                        self.failure = Some(RoundFailure::Error(error));
                        return self.queue_unfinished().await;
                    }
                    is_planned = false;
                }
                guarded => return self.failure = guarded,
            }
            let _slot = self.slots.clone().acquire_owned().await;
            let settled_before = self.round.settled_count();
            let result = self.attempt(is_planned).await;
            if self.round.settled_count() > settled_before {
                backoff.reset();
            }
            self.note(result);
            if self.failure.is_none() {
                return;
            }
        }
    }

    /// Plans if need be and applies, without waiting or trying again after a failure.
    pub async fn attempt(&mut self, is_planned: bool) -> Result<()> {
        if !is_planned {
            self.lock_and_plan(self.run.settings.retry.lock_wait.0).await?;
            self.guard_fleet();
        }
        if self.failure.is_some() {
            if self.round.lets_leavers_through && !self.run.dry_run {
                self.complete_leavers().await;
            }
            return Ok(());
        }
        self.apply_all().await?;
        self.clear_backlog().await
    }

    /// A refusal may leave a removal of access to be planned and written.
    async fn apply_all(&mut self) -> Result<()> {
        while !self.apply().await? {
            self.plan().await?;
        }
        Ok(())
    }

    /// Writes only the leavers and disables of a round that the guard has stopped, here or at another sink.
    pub async fn complete_leavers(&mut self) {
        if matches!(self.failure, Some(RoundFailure::Error(_))) || !self.restrain() {
            return;
        }
        let mut reason = match self.failure.take() {
            Some(RoundFailure::Guard(reason)) => reason,
            _ => "the guard stopped this at another sink or site, so only leavers and disables are written".into(),
        };
        let mut backoff = Backoff::new(self.run.settings.retry);
        loop {
            let written = self.lock_and_plan(self.run.settings.retry.lock_wait.0).await;
            let Err(error) = (if written.is_ok() { self.apply_all().await } else { written }) else { break };
            self.view.is_fresh = false;
            if let Err(error) = self.run.back_off(&mut backoff, &self.id.lane, error, false).await {
                reason = format!("{reason}; not all of the leavers could be written: {error}");
                break;
            }
        }
        self.failure = Some(RoundFailure::Guard(reason));
    }

    /// Keeps a failure as the round's, and tells the observer.
    pub fn note(&mut self, result: Result<()>) {
        self.run.observer().reachable(&self.id.lane, result.is_ok());
        if let Err(error) = result {
            self.view.is_fresh = false;
            self.failure = Some(RoundFailure::Error(error));
        }
    }

    async fn wait_to_retry(&mut self, backoff: &mut Backoff, error: Error) -> Result<()> {
        if self.run.policy.outlasts_failures {
            self.unlock().await;
        }
        if error.kind() == ErrorKind::Retry && self.run.is_revoked() {
            return Err(interrupted());
        }
        self.run.back_off(backoff, &self.id.lane, error, self.run.policy.outlasts_failures).await
    }

    async fn lock_and_plan(&mut self, patience: Duration) -> Result<()> {
        if !self.run.dry_run && !self.lock(patience).await? {
            let busy = format!("another run is writing to {} and holds its lock; wait for it to end", self.address);
            return Err(if self.run.policy.outlasts_failures { Error::retry(busy) } else { Error::stop(busy) });
        }
        self.check_login().await?;
        self.take_backlog().await?;
        self.plan().await?;
        self.guard().await
    }

    /// Takes the target's lock, waiting at most so long for its holder.
    pub async fn lock(&mut self, patience: Duration) -> Result<bool> {
        let started = Instant::now();
        loop {
            let address = self.address.clone();
            self.locked = self.run.store.call(move |session| session.try_lock(&address)).await?;
            if self.locked || started.elapsed() >= patience {
                return Ok(self.locked);
            }
            self.run.pause(Duration::from_millis(fastrand::u64(2..20))).await;
            if self.run.is_stopping() {
                return Err(interrupted());
            }
        }
    }

    pub async fn unlock(&mut self) {
        if std::mem::take(&mut self.locked) {
            let address = self.address.clone();
            // A failure here ends the connection, and the lock with it.
            let _ = self.run.store.call(move |session| session.unlock(&address)).await;
        }
    }

    /// Adds the round to the report and lets other writers in.
    pub async fn end_round(&mut self) {
        self.unlock().await;
        self.remember_refused_login().await;
        self.count_round();
        self.report_differences();
        if self.round.was_applied && self.failure.is_none() {
            self.lifts.clear();
        }
        for finding in self.target.findings() {
            self.report_finding(finding);
        }
        (self.report.status, self.report.error) = match &self.failure {
            Some(RoundFailure::Guard(reason)) => (SinkStatus::Guarded, Some(reason.clone())),
            Some(RoundFailure::Error(error)) => (SinkStatus::Failed, Some(error.message().to_owned())),
            None if self.run.dry_run || !self.round.was_applied => (SinkStatus::Planned, None),
            None if self.rules.abilities.writes_file => (SinkStatus::Written, None),
            None => (SinkStatus::Applied, None),
        };
        std::mem::take(&mut self.round).discard();
    }

    /// A site that was failing when its stream was told to stop has not failed: its events are safe in its queue.
    pub fn clear_failure(&mut self) {
        if self.report.status == SinkStatus::Failed {
            (self.report.status, self.report.error) = (SinkStatus::Applied, None);
        }
    }

    pub async fn probe(&mut self) -> Result<Vec<Finding>> {
        let _slot = self.slots.clone().acquire_owned().await;
        let findings = self.target.probe().await;
        self.target.close().await;
        let blind = "this target cannot be read back in full, so suspensions and other edits by hand may not be seen";
        let blind = self.rules.abilities.relies_on_state.then(|| Finding::note(blind));
        findings.map(|findings| findings.into_iter().chain(blind).collect())
    }

    pub async fn close(&mut self) {
        self.target.close().await;
        self.unlock().await;
    }
}

//! What all the parts of one run share, and its entry in the history.

mod fleet;
mod lane_thread;
pub(crate) mod load;
mod policy;
pub(crate) mod sinks;
pub(crate) mod stream;
mod warnings;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use rosterflow_core::stream::{Checkpoint, Fault, Origin, Reject};
use rosterflow_core::{Error, ErrorKind, Result};

use self::policy::Policy;
use crate::dataflow::PipelineSpec;
use crate::options::Unwatched;
use crate::rejects::{self, RejectLog};
use crate::report::{Report, SinkStatus, Status, Warning};
use crate::rules::backoff::Backoff;
use crate::rules::event::Event;
use crate::rules::version::Hazard;
use crate::store::journal::Pages;
use crate::store::rename;
use crate::store::runs::{self, RunKind, RunRecord};
use crate::{Observer, Overrides, RunOptions, Safeguards, Settings, Store};

/// As in `20300615-120000-9f3a1c`.
pub(crate) const RUN_ID_LENGTH: usize = 22;

pub(crate) struct Run {
    pub id: String,
    pub kind: RunKind,
    /// Neither target nor state may change.
    pub dry_run: bool,
    pub policy: Policy,
    pub settings: Settings,
    pub safeguards: Safeguards,
    pub overrides: Overrides,
    pub options: RunOptions,
    /// It looks at every record, and not only at those that the feed changes.
    pub is_audit: bool,
    /// By key, for the rows of a load or of a stream's current round.
    pub previous_keys: Mutex<HashMap<String, String>>,
    pub store: Store,
    pub rejects: Mutex<RejectLog>,
    /// The source's receipts for a stream's current round.
    pub checkpoints: Mutex<Vec<Box<dyn Checkpoint>>>,
    started: Timestamp,
    journal_pages: AtomicI64,
    warnings: Mutex<Vec<Warning>>,
    found_keys: Mutex<HashSet<String>>,
    pruning: Arc<Mutex<Pruning>>,
}

/// A clock that is far ahead would make all history look old.
#[derive(Default)]
struct Pruning {
    is_withheld: bool,
    /// The days since the last run.
    unreported_gap: Option<i64>,
}

const LONGEST_GAP_DAYS: i64 = 30;
const DAY: i64 = 86_400_000;

/// The time in milliseconds since 1970.
pub(crate) fn now() -> i64 {
    Timestamp::now().as_millisecond()
}

/// The time that long ago, in milliseconds since 1970.
pub(crate) fn ago(time: Duration) -> i64 {
    now().saturating_sub(i64::try_from(time.as_millis()).unwrap_or(i64::MAX))
}

impl Run {
    pub fn new(kind: RunKind, dry_run: bool, spec: &PipelineSpec, store: &Store, mut options: RunOptions) -> Arc<Self> {
        let (settings, safeguards, overrides) =
            (spec.settings.clone(), spec.safeguards.clone(), spec.overrides.clone());
        let started = Timestamp::now();
        let id = format!("{}-{:06x}", started.strftime("%Y%m%d-%H%M%S"), fastrand::u32(..1 << 24));
        // The run may stop itself without stopping its caller.
        options.stop = options.stop.child_token();
        options.fingerprint |= options.reviewed.is_some();
        options.list_changes = (dry_run && !overrides.audits) || (options.list_changes && kind != RunKind::Stream);
        let rejects = Mutex::new(RejectLog::new(&settings, &id, dry_run, kind == RunKind::Stream));
        let store = if dry_run { store.reader() } else { store.clone() };
        let (checkpoints, journal_pages) = (Mutex::default(), AtomicI64::new(0));
        let policy = Policy::of(kind, dry_run, overrides.is_for_everyone());
        Arc::new(Self {
            id,
            kind,
            dry_run,
            policy,
            settings,
            safeguards,
            is_audit: overrides.audits,
            overrides,
            options,
            previous_keys: Mutex::default(),
            warnings: Mutex::default(),
            found_keys: Mutex::default(),
            pruning: Arc::default(),
            store,
            rejects,
            checkpoints,
            started,
            journal_pages,
        })
    }

    pub fn observer(&self) -> &dyn Observer {
        self.options.observer.as_deref().unwrap_or(&Unwatched)
    }

    pub fn is_stream(&self) -> bool {
        self.kind == RunKind::Stream
    }

    pub fn is_stopping(&self) -> bool {
        self.options.stop.is_cancelled()
    }

    /// Whether the rows of the current round may have gone to another worker.
    pub fn is_revoked(&self) -> bool {
        self.checkpoints.lock().iter().any(|checkpoint| !checkpoint.is_current())
    }

    /// Fails if nothing more may be written. A site's events stay in order in its queue, whoever has their partitions.
    pub fn check_may_write(&self, is_site: bool) -> Result<()> {
        if self.is_stopping() || (!is_site && self.is_revoked()) { Err(interrupted()) } else { Ok(()) }
    }

    pub fn new_journal_pages(&self) -> Pages<'_> {
        Pages::new(&self.id, &self.journal_pages)
    }

    pub fn previous_key(&self, key: &str) -> Option<String> {
        self.safeguards.previous_key.as_ref().and_then(|_| self.previous_keys.lock().get(key).cloned())
    }

    pub fn previous_keys(&self) -> Vec<String> {
        self.previous_keys.lock().values().cloned().collect()
    }

    /// An event with all that a site needs to apply it in a later round.
    pub fn for_queue<'a>(&self, key: &str, event: &'a Event) -> std::borrow::Cow<'a, Event> {
        let mut event = std::borrow::Cow::Borrowed(event);
        self.previous_key(key).into_iter().for_each(|previous| event.to_mut().previous_key = Some(previous));
        event
    }

    pub fn reject(&self, origin: Origin, key: Option<&str>, sink: Option<&str>, fault: Fault) {
        if key.is_some_and(|key| !self.overrides.covers(key)) {
            return;
        }
        let (key, sink) = (key.map(str::to_owned), sink.map(str::to_owned));
        self.rejects.lock().add(Reject { origin, key, sink, field: fault.field, reason: fault.reason });
    }

    /// Waits, unless the run is told to stop.
    pub async fn pause(&self, time: Duration) {
        self.options.stop.run_until_cancelled(tokio::time::sleep(time)).await;
    }

    /// Waits before the next try after `error`, or gives the error back if there is to be none.
    pub async fn back_off(&self, backoff: &mut Backoff, what: &str, error: Error, for_ever: bool) -> Result<()> {
        if error.kind() != ErrorKind::Retry {
            return Err(error);
        }
        let wait = backoff.fail(fastrand::f64(), error.retry_after());
        if backoff.is_exhausted() && !for_ever {
            return Err(Error::stop(format!("{error} (tried {} times)", backoff.failures())));
        }
        tracing::warn!("{what}: {error}; trying again in {:.1} s", wait.as_secs_f64());
        self.pause(wait).await;
        if self.is_stopping() { Err(interrupted()) } else { Ok(()) }
    }

    /// Repeats a step that may fail for a while. A stream does so for ever.
    pub async fn persist<T, F: Future<Output = Result<T>>>(&self, what: &str, step: impl Fn() -> F) -> Result<T> {
        let mut backoff = Backoff::new(self.settings.retry);
        loop {
            match step().await {
                Ok(value) => return Ok(value),
                Err(error) => self.back_off(&mut backoff, what, error, self.policy.outlasts_failures).await?,
            }
        }
    }

    /// An empty report of this run.
    pub fn report(&self) -> Report {
        Report {
            run: self.id.clone(),
            pipeline: self.settings.name.clone(),
            planned: self.dry_run,
            ..Report::default()
        }
    }

    /// Enters the run in the history as it stands, and forgets what is past its retention.
    pub fn record(&self, report: &Report, finished: bool) -> impl Future<Output = Result<()>> + Send + use<> {
        let record = RunRecord {
            run: self.id.clone(),
            kind: self.kind,
            undoes: report.undoes.clone(),
            started: self.started,
            finished: finished.then(Timestamp::now),
            status: finished.then_some(report.status),
            read: report.read,
            rejected: report.rejected,
            sinks: report.sinks.iter().map(|(name, sink)| (name.clone(), sink.counts)).collect(),
            journalled: 0,
            partial: !self.overrides.is_for_everyone(),
        };
        let pipeline = self.settings.name.clone();
        // A stream's guard counts from the journal, which must therefore outlast its window.
        let window = if self.policy.guard_has_window { self.settings.guard.window.0 } else { Duration::ZERO };
        let horizon = ago(self.settings.retention.max(window));
        let (pruning, settings) = (self.pruning.clone(), self.settings.clone());
        let previous_names = self.safeguards.previous_names.clone();
        let saving = (!self.dry_run).then(|| {
            self.store.write(move |session| {
                previous_names.iter().try_for_each(|name| rename::rename(session, name, &pipeline))?;
                let gap = runs::check_in(session, &pipeline, now())?.map_or(0, |last| now() - last);
                let mut pruning = pruning.lock();
                if gap > LONGEST_GAP_DAYS * DAY && !finished {
                    *pruning = Pruning { is_withheld: true, unreported_gap: Some(gap / DAY) };
                }
                if !finished && !pruning.is_withheld {
                    runs::forget_before(session, &pipeline, horizon)?;
                    rejects::forget_old_files(&settings);
                }
                runs::save(session, &pipeline, &record)
            })
        });
        async { futures::future::OptionFuture::from(saving).await.unwrap_or(Ok(())) }
    }

    /// Completes the report and the run's entry in the history.
    pub async fn finish(&self, mut report: Report) -> Report {
        let synced = {
            let mut rejects = self.rejects.lock();
            rejects.fill(&mut report);
            rejects.sync()
        };
        if let Err(error) = synced {
            report.fail(Status::Failed, error.message());
        }
        let of_sinks = report.sinks.values().map(|sink| match sink.status {
            SinkStatus::Guarded => Status::Guarded,
            SinkStatus::Failed => Status::Failed,
            _ => Status::Done,
        });
        let of_sinks = of_sinks.max().unwrap_or_default();
        self.fill_warnings(&mut report);
        let has_skips = report
            .sinks
            .values()
            .flat_map(|sink| sink.sites.values().chain([sink]))
            .any(|sink| !sink.skipped.is_empty());
        let has_rejects = report.rejected > 0
            || report.incomplete.is_some()
            || (has_skips && self.safeguards.version.acts_on(Hazard::UndoSkips))
            || (self.overrides.strict && !report.warnings.is_empty());
        // A stream that is told to stop has done nothing wrong, whatever it rejected on the way.
        let of_rows =
            if has_rejects && !(self.is_stream() && self.is_stopping()) { Status::Rejects } else { Status::Done };
        report.status = report.status.max(of_rows).max(of_sinks);
        if let Err(error) = self.record(&report, true).await {
            tracing::warn!("the run's result is not in its history: {error}");
        }
        report
    }
}

const INTERRUPTED: &str = "stopped on request before everything was written; the next run does the rest";

/// The error with which work ends when the run is told to stop.
pub(crate) fn interrupted() -> Error {
    Error::interruption(INTERRUPTED)
}

pub(crate) fn is_interruption(error: &Error) -> bool {
    error.is_interruption()
}

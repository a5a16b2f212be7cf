//! Taking a run back, from its journal.

use std::collections::{HashMap, HashSet};

use rosterflow_core::plugin::{Action, Feed, Finding};
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Result};

use crate::dataflow::PipelineSpec;
use crate::reconcile::{Goal, LaterFeed, Person, Reconciler, Round, Undoing};
use crate::report::{Report, RowCounts, Status, WarningCode};
use crate::rules::absence::Absence;
use crate::run::Run;
use crate::run::sinks::Sinks;
use crate::store::journal::{self, Recorded};
use crate::store::runs;
use crate::{Job, Pipeline, RunKind, RunOptions, RunRecord, Store};

/// [`Job::plan_undo`], with the default safeguards.
pub async fn plan_undo(pipeline: Pipeline, store: &Store, run: Option<&str>, options: RunOptions) -> Result<Report> {
    Job::new(pipeline).plan_undo(store, run, options).await
}

/// [`Job::undo`], with the default safeguards.
pub async fn undo(pipeline: Pipeline, store: &Store, run: Option<&str>, options: RunOptions) -> Result<Report> {
    Job::new(pipeline).undo(store, run, options).await
}

impl Job {
    /// Says what [`undo`](Self::undo) would do. `Report::undoes` names the run: by default the last that changed something.
    pub async fn plan_undo(self, store: &Store, run: Option<&str>, options: RunOptions) -> Result<Report> {
        take_back(self, store, run, options, true).await
    }

    /// Puts back the records that a run changed and removes those that it created. Anyone changed since is skipped.
    /// It is itself a run. The guard does not apply, since the caller has shown the plan.
    pub async fn undo(self, store: &Store, run: Option<&str>, options: RunOptions) -> Result<Report> {
        take_back(self, store, run, options, false).await
    }
}

async fn take_back(job: Job, store: &Store, which: Option<&str>, options: RunOptions, dry_run: bool) -> Result<Report> {
    let (_, spec) = PipelineSpec::split(job);
    let (run, reader) = (Run::new(RunKind::Undo, dry_run, &spec, store, options), store.reader());
    let (undone, entries) = find_entries(&reader, &run.settings.name, which).await?;
    let later_loads = if run.settings.feed == Feed::Snapshot {
        loads_after(&reader, &run.settings.name, &undone).await?
    } else {
        HashSet::new()
    };
    let mut report = Report { undoes: Some(undone), ..run.report() };
    let mut by_lane: HashMap<String, Vec<Recorded>> = HashMap::new();
    entries.into_iter().for_each(|recorded| by_lane.entry(recorded.lane.clone()).or_default().push(recorded));

    let mut sinks = Sinks::open(&run, &spec.sinks, &[])?;
    sinks.reconcilers.retain(|reconciler| by_lane.contains_key(&reconciler.id.lane));
    for reconciler in &mut sinks.reconcilers {
        let entries = by_lane.remove(&reconciler.id.lane).unwrap_or_default();
        if let Some(elsewhere) = entries.iter().find(|recorded| recorded.address != reconciler.address) {
            let (name, then, now) = (&reconciler.id.lane, &elsewhere.address, &reconciler.address);
            report
                .findings
                .push(Finding::warning(format!("that run wrote `{name}` to {then}, and it now points to {now}")));
        }
        let later_feed = later_feed(&reader, reconciler, &entries, &later_loads).await?;
        reconciler.begin(Round::of(people_to_restore(entries, later_feed)));
    }
    for lane in by_lane.into_keys() {
        report
            .findings
            .push(Finding::warning(format!("`{lane}` is no longer in the pipeline file, so its changes stay")));
    }
    run.warn_of(&report.findings, WarningCode::Target, None);
    run.record(&report, false).await?;
    sinks.plan(&Absence::Nothing).await;
    sinks.complete().await;
    sinks.end_round(RowCounts::default()).await;
    sinks.close(&mut report).await;
    Ok(run.finish(report).await)
}

async fn find_entries(store: &Store, pipeline: &str, which: Option<&str>) -> Result<(String, Vec<Recorded>)> {
    let (pipeline, which) = (pipeline.to_owned(), which.map(str::to_owned));
    let find = store.call(move |session| {
        let run = match which {
            None => journal::last_run(session, &pipeline)?,
            Some(which) if runs::list(session, &pipeline)?.iter().any(|record| record.run == which) => Some(which),
            Some(which) => {
                return Err(Error::stop(format!("there is no run {}; `history` lists the runs", excerpt(&which))));
            }
        };
        let run =
            run.ok_or_else(|| Error::stop("there is nothing to undo: the journal holds no change by this pipeline"))?;
        Ok((journal::of_run(session, &run)?, run))
    });
    find.await.map(|(entries, run)| (run, entries))
}

/// The IDs of the later runs that brought the targets into line with a whole snapshot.
async fn loads_after(store: &Store, pipeline: &str, run: &str) -> Result<HashSet<String>> {
    let pipeline = pipeline.to_owned();
    let newest_first = store.call(move |session| runs::list(session, &pipeline)).await?;
    let is_whole_load = |record: &RunRecord| {
        record.kind == RunKind::Load && !record.partial && matches!(record.status, Some(Status::Done | Status::Rejects))
    };
    Ok(newest_first
        .into_iter()
        .take_while(|record| record.run != run)
        .filter(is_whole_load)
        .map(|record| record.run)
        .collect())
}

/// What those loads have made of the people whom these entries turned off.
async fn later_feed(
    store: &Store,
    at: &Reconciler,
    entries: &[Recorded],
    loads: &HashSet<String>,
) -> Result<LaterFeed> {
    let access = at.access();
    let effect = |recorded: &Recorded| {
        let (before, entry) = (recorded.entry.before.as_ref().map(|before| &before.fields), &recorded.entry);
        access.effect(before, (entry.action != Action::Delete).then_some(&entry.set))
    };
    let turned_off = entries.iter().filter(|recorded| effect(recorded).was_active && !effect(recorded).is_active);
    let turned_off: HashSet<String> = turned_off.map(|recorded| recorded.entry.identity.clone()).collect();
    if loads.is_empty() || turned_off.is_empty() {
        return Ok(LaterFeed::None);
    }
    let lane = at.id.clone();
    let since = store.call(move |session| journal::of_people(session, &lane, &turned_off)).await?;
    let is_back = |recorded: &Recorded| loads.contains(&recorded.run) && effect(recorded).is_active;
    Ok(if since.iter().any(is_back) { LaterFeed::Corrected } else { LaterFeed::Unchanged })
}

/// One person for each record, with everything that the run did to it.
fn people_to_restore(entries: Vec<Recorded>, later_feed: LaterFeed) -> Vec<Person> {
    let mut people: Vec<Person> = Vec::new();
    let mut places: HashMap<String, usize> = HashMap::new();
    for Recorded { entry, outcome, at, .. } in entries {
        match places.get(&entry.identity).map(|&place| &mut people[place].goal) {
            Some(Goal::Restore(undoing)) if undoing.continues_with(&entry) => undoing.extend(entry, outcome, at),
            _ => {
                places.insert(entry.identity.clone(), people.len());
                people.push(Person::new(
                    entry.key.clone(),
                    entry.identity.clone(),
                    Goal::Restore(Box::new(Undoing::new(entry, outcome, at, later_feed))),
                ));
            }
        }
    }
    people
}

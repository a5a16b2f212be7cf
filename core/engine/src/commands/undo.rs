//! Taking a run back, from its journal.

use std::collections::HashMap;

use rosterflow_core::plugin::Finding;
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Result};

use crate::reconcile::{Goal, Person, Round, Undoing};
use crate::report::{Report, RowCounts};
use crate::rules::absence::Absence;
use crate::run::Run;
use crate::run::sinks::Sinks;
use crate::store::journal::{self, Recorded};
use crate::store::runs;
use crate::{Pipeline, RunKind, RunOptions, Store};

/// Says what [`undo`] would do. `Report::undoes` names the run: by default the last that changed something.
pub async fn plan_undo(pipeline: Pipeline, store: &Store, run: Option<&str>, options: RunOptions) -> Result<Report> {
    take_back(pipeline, store, run, options, true).await
}

/// Puts back the records that a run changed and removes those that it created. Anyone changed since is skipped.
/// It is itself a run. The guard does not apply, since the caller has shown the plan.
pub async fn undo(pipeline: Pipeline, store: &Store, run: Option<&str>, options: RunOptions) -> Result<Report> {
    take_back(pipeline, store, run, options, false).await
}

async fn take_back(
    pipeline: Pipeline,
    store: &Store,
    which: Option<&str>,
    options: RunOptions,
    dry_run: bool,
) -> Result<Report> {
    let run = Run::new(RunKind::Undo, dry_run, pipeline.settings, store, options);
    let (undone, entries) = find_entries(&store.reader(), &run.settings.name, which).await?;
    let mut report = Report { undoes: Some(undone), ..run.report() };
    let mut by_lane: HashMap<String, Vec<Recorded>> = HashMap::new();
    entries.into_iter().for_each(|recorded| by_lane.entry(recorded.lane.clone()).or_default().push(recorded));

    let mut sinks = Sinks::open(&run, &pipeline.sinks, &[])?;
    sinks.reconcilers.retain(|reconciler| by_lane.contains_key(&reconciler.id.lane));
    for reconciler in &mut sinks.reconcilers {
        let entries = by_lane.remove(&reconciler.id.lane).unwrap_or_default();
        if let Some(elsewhere) = entries.iter().find(|recorded| recorded.address != reconciler.address) {
            let (name, then, now) = (&reconciler.id.lane, &elsewhere.address, &reconciler.address);
            report
                .findings
                .push(Finding::warning(format!("that run wrote `{name}` to {then}, and it now points to {now}")));
        }
        reconciler.begin(Round::of(people_to_restore(entries)));
    }
    for lane in by_lane.into_keys() {
        report
            .findings
            .push(Finding::warning(format!("`{lane}` is no longer in the pipeline file, so its changes stay")));
    }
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

/// One person for each record, with everything that the run did to it.
fn people_to_restore(entries: Vec<Recorded>) -> Vec<Person> {
    let mut people: Vec<Person> = Vec::new();
    let mut places: HashMap<String, usize> = HashMap::new();
    for Recorded { entry, outcome, .. } in entries {
        match places.get(&entry.identity).map(|&place| &mut people[place].goal) {
            Some(Goal::Restore(undoing)) if undoing.continues_with(&entry) => undoing.extend(entry, outcome),
            _ => {
                places.insert(entry.identity.clone(), people.len());
                people.push(Person::new(
                    entry.key.clone(),
                    entry.identity.clone(),
                    Goal::Restore(Box::new(Undoing::new(entry, outcome))),
                ));
            }
        }
    }
    people
}

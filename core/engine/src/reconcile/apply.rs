//! Applying a round's plan, and counting what came of it.

use std::ops::Range;
use std::time::Instant;

use rosterflow_core::plugin::Target;
use rosterflow_core::{Error, ErrorKind, Result};

use super::columns::FeedShare;
use super::journal_writer::{JournalWriter, Phase, Results};
use super::listing::Highlights;
use super::round::Progress;
use super::state_builder::StateBuilder;
use super::{Goal, Person, Reconciler};
use crate::report::{Kind, PersonChange};

impl Reconciler {
    /// Writes the plan, removals of access first. Returns false if refusals have left people to plan again.
    pub(super) async fn apply(&mut self) -> Result<bool> {
        self.round.was_applied = true;
        if self.run.dry_run {
            self.pretend();
            return Ok(true);
        }
        let has_writes =
            !self.round.changes.is_empty() || self.round.share.as_ref().is_some_and(|share| share.newcomer_count() > 0);
        self.round.share.iter_mut().for_each(FeedShare::settle_unchanged);
        let started = Instant::now();
        let (results, written) = self.write().await;
        if has_writes {
            self.run.observer().wrote(&self.id.lane, started.elapsed());
        }
        let had_refusals = self.take_results(results);
        // A `Reject` returned by `apply` names no change, so trying again would loop. It is taken as fatal.
        written
            .map_err(|error| if error.kind() == ErrorKind::Reject { Error::stop(error.message()) } else { error })?;
        match self.round.pending_count() {
            0 => Ok(true),
            _ if had_refusals => Ok(false),
            pending => {
                Err(Error::retry(format!("the target changed during the write, which leaves {pending} to plan again")))
            }
        }
    }

    /// Settles everyone as planned, with no write.
    fn pretend(&mut self) {
        let round = &mut self.round;
        round.share.iter_mut().for_each(FeedShare::pretend);
        round.quiet.drain(..).for_each(|settled| round.people[settled.person].progress = settled.progress);
        round.steps.iter().for_each(|step| round.people[step.person].progress = Progress::Changed(step.kind));
    }

    /// Removals of access go first, then the newcomers, then the rest.
    async fn write(&mut self) -> (Results, Result<()>) {
        let builder = StateBuilder { rules: &self.rules, access: self.access(), run: &self.run };
        let (changes, is_site) = (&self.round.changes[..], self.site.is_some());
        let newcomers = self.round.share.as_ref().map_or(0, FeedShare::newcomer_count) as u64;
        let writer = JournalWriter {
            builder,
            lane: &self.id,
            address: &self.address,
            is_site,
            people: &self.round.people,
            changes,
            steps: &self.round.steps,
            total: changes.len() as u64 + newcomers,
            results: Results::new(changes.len(), std::mem::take(&mut self.round.quiet)).into(),
            saving: tokio::sync::Mutex::new(()),
        };
        let urgent = if self.rules.abilities.writes_file { 0 } else { changes.partition_point(|change| change.urgent) };
        let (target, share, sink) = (&mut *self.target, &mut self.round.share, &*self.configured);
        let phases = async {
            // The rest may rely on this phase, for a card that it frees, say.
            if !write_phase(target, &writer, 0..urgent).await? {
                return Ok(());
            }
            if let Some((share, columnar)) = share.as_mut().filter(|_| newcomers > 0).zip(target.columnar()) {
                writer.save(Vec::new()).await?;
                share.create_newcomers(columnar, &writer, sink).await?;
            }
            write_phase(target, &writer, urgent..changes.len()).await?;
            match share.as_mut().zip(target.columnar()) {
                Some((share, columnar)) => share.update_states(columnar, &writer, sink).await,
                None => Ok(()),
            }
        };
        let written = phases.await;
        let saved = writer.save(Vec::new()).await;
        (writer.results.into_inner(), written.and(saved))
    }

    /// Moves people on as the results say. Returns whether any refusal made a person ask for less.
    fn take_results(&mut self, results: Results) -> bool {
        let round = &mut self.round;
        for (step, place) in round.steps.iter().zip(&results.places) {
            let person = &mut round.people[step.person];
            if let Some(place) = place {
                person.in_flight = Some((person.in_flight.map_or(step.kind, |(kind, _)| kind), *place));
            }
        }
        for (index, progress, last_written) in &results.saved {
            round.people[*index].progress = *progress;
            if let Some((keys, last_written)) = self.view.keys.as_mut().zip(last_written.as_ref()) {
                keys.add(self.rules.declared, &round.people[*index].key, last_written);
            }
        }
        for ((step, change), done) in round.steps.iter().zip(&round.changes).zip(&results.done) {
            if *done {
                let was_owned = change.before.as_ref().is_none_or(|before| !before.identity.is_empty());
                let was_counted = step.effect.was_active && was_owned;
                self.view.has_records = true;
                if let Some((strangers, id)) = self.view.strangers.as_mut().zip(change.id.as_ref()) {
                    strangers.remove(id);
                }
                self.view.active =
                    (self.view.active + u64::from(step.effect.is_active)).saturating_sub(was_counted.into());
            } else {
                round.people[step.person].progress = Progress::Pending;
            }
        }
        let mut asks_for_less = false;
        for (change, fault) in results.refused {
            let index = self.round.steps[change].person;
            // A further write that the target itself asked for will be asked for again, so it needs a back-off.
            asks_for_less |= self.round.people[index].refusals < 2;
            self.refuse(index, fault);
        }
        asks_for_less
    }

    /// Adds the round's people and rows to the report.
    pub(super) fn count_round(&mut self) {
        if self.run.dry_run && self.round.has_others && !self.round.was_applied {
            self.pretend();
        }
        let (report, mut rows) = (&mut self.report, self.round.unseen);
        if let Some(in_columns) = self.round.share.as_ref().map(FeedShare::row_counts) {
            rows += in_columns;
            report.counts.created += in_columns.applied;
            report.counts.unchanged += in_columns.unchanged;
        }
        self.round.people.sort_by_key(Person::rank);
        for person in &mut self.round.people {
            let own_rows = person.row_counts();
            rows += own_rows;
            match person.progress {
                Progress::Changed(Kind::Create) => report.counts.created += 1,
                Progress::Changed(Kind::Update) => report.counts.updated += 1,
                Progress::Changed(Kind::Disable) => report.counts.disabled += 1,
                Progress::Changed(Kind::Delete) => report.counts.deleted += 1,
                Progress::Unchanged if matches!(person.goal, Goal::Restore(_)) => {
                    report.counts.unchanged += u64::from(person.refusals == 0)
                }
                Progress::Unchanged => report.counts.unchanged += own_rows.unchanged,
                Progress::Pending | Progress::Held => {}
            }
            // A run that the guard stopped still shows what it would have done.
            if matches!(person.progress, Progress::Changed(_)) || !self.round.was_applied {
                let listed = if self.run.options.list_changes { &mut report.changes } else { &mut report.highlights };
                listed.append(&mut person.listing);
            }
        }
        Highlights::trim(&mut report.highlights);
        report.changes.sort_by_key(|change: &PersonChange| (change.loses_access.is_none(), change.action));
        report.rows += rows;
        report.counts.rejected = report.rows.rejected;
        self.run.observer().rows(&self.id.lane, rows);
    }
}

/// Has the target write some of the changes. Returns whether it has confirmed them all.
async fn write_phase(target: &mut dyn Target, writer: &JournalWriter<'_>, phase: Range<usize>) -> Result<bool> {
    if !phase.is_empty() {
        let done = writer.results.lock().done_count;
        writer.builder.run.observer().writing(&writer.lane.lane, done, writer.total);
        target.apply(&writer.changes[phase.clone()], &Phase { writer, first: phase.start }).await?;
    }
    Ok(!writer.results.lock().done[phase].contains(&false))
}

//! Asking the guard about a round's plan, and letting the leavers through where it allows that.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rosterflow_core::Result;

use super::round::{Progress, Step};
use super::{Reconciler, RoundFailure};
use crate::RunKind;
use crate::report::{Warning, WarningCode};
use crate::rules::guard::{Alarms, Exposure};
use crate::rules::version::Hazard;
use crate::run::ago;

const CHECK: &str = "check the feed with `plan`, and if it is right";

/// What each site of a fleet last showed the guard, and when.
pub(crate) struct FleetExposure {
    sites: usize,
    shown: Mutex<BTreeMap<usize, (Exposure, Instant)>>,
}

impl FleetExposure {
    pub fn new(sites: usize) -> Self {
        Self { sites, shown: Mutex::default() }
    }

    /// A site that has not been read counts as one of average size at which nothing changes.
    fn sum(&self, window: Option<Duration>) -> Exposure {
        let (shown, mut sum) = (self.shown.lock(), Exposure::default());
        for (exposure, at) in shown.values() {
            match window.is_some_and(|window| at.elapsed() > window) {
                true => sum.base += exposure.base,
                false => sum += exposure,
            }
        }
        sum.base = sum.base * self.sites as u64 / shown.len().max(1) as u64;
        sum
    }
}

impl Reconciler {
    /// Judges the round's first plan. A later one only finishes what was let through.
    pub(super) async fn guard(&mut self) -> Result<()> {
        if self.round.passed_guard {
            return Ok(());
        }
        let limits = self.run.settings.guard;
        let mut exposure = self.exposure().await?;
        let stops = exposure.mass_loss(&limits).is_some()
            || (self.acts_on(Hazard::MassChange) && self.mass_change(&exposure).is_some());
        if stops && self.run.policy.reads_only_round && !self.round.has_others {
            // Other workers may have added people since they were last counted.
            self.view.is_fresh = false;
            self.plan().await?;
            exposure = self.exposure().await?;
        }
        let alarms = self.alarms();
        self.report.active = self.active();
        self.report.losing_access += alarms.losing;
        self.report.enabled_again += alarms.enabling;
        self.round.passed_guard = true;
        self.run.observer().guard(&self.id.lane, false);
        let lane = self.id.lane.clone();
        match self.round.renamed.take().filter(|_| !self.run.options.allow_mass_change) {
            Some(reason) if self.acts_on(Hazard::Renamed) => self.stop(&format!("{reason}; otherwise"), false),
            Some(reason) => self.run.warn(Warning::new(WarningCode::Renamed, Some(&lane), reason)),
            None => {}
        }
        match (exposure.mass_loss(&limits), self.mass_change(&exposure)) {
            _ if self.failure.is_some() => {}
            (Some(reason), _) => self.stop(&format!("{reason}; {CHECK}"), false),
            (None, Some(reason)) => self.meet_mass_change(&lane, &reason, true),
            (None, None) => {}
        }
        if let Some((fleet, (_, site))) = self.fleet.as_ref().zip(self.site.as_ref()) {
            fleet.shown.lock().insert(*site, (exposure, Instant::now()));
            self.round.awaits_fleet = true;
        }
        Ok(())
    }

    /// Judges a site's first plan together with those of the other sites.
    pub fn guard_fleet(&mut self) {
        let is_due = std::mem::take(&mut self.round.awaits_fleet) && self.alarms() != Alarms::default();
        let is_open = self.failure.is_none() || self.round.lets_leavers_through;
        let Some(fleet) = self.fleet.as_ref().filter(|_| is_due && is_open && self.is_guarded()) else { return };
        let (limits, sink) = (self.run.settings.guard, self.sink.clone());
        let exposure = fleet.sum(self.run.policy.guard_has_window.then_some(limits.window.0));
        match (exposure.mass_loss(&limits), self.mass_change(&exposure)) {
            (Some(reason), _) => self.meet_mass_change(&sink, &format!("over all sites, {reason}"), false),
            (None, Some(reason)) if self.failure.is_none() => {
                self.meet_mass_change(&sink, &format!("over all sites, {reason}"), true)
            }
            _ => {}
        }
    }

    fn meet_mass_change(&mut self, name: &str, reason: &str, lets_leavers_through: bool) {
        if self.acts_on(Hazard::MassChange) {
            let written = if lets_leavers_through { "only leavers and disables are written; " } else { "" };
            return self.stop(&format!("{reason}; {written}{CHECK}"), lets_leavers_through);
        }
        // A stream would otherwise say it for each event.
        let window = self.run.settings.guard.window.0;
        if self.view.warned_of_mass_change.is_none_or(|then| then.elapsed() > window) {
            self.view.warned_of_mass_change = Some(Instant::now());
            let message = format!("{reason}; with `version: 2` the guard would stop this");
            self.run.warn(Warning::new(WarningCode::MassChange, Some(name), message));
        }
    }

    /// `reason` ends with the condition under which the run may go on.
    fn stop(&mut self, reason: &str, lets_leavers_through: bool) {
        let how = if self.run.policy.guard_has_window { "run once with --until-idle" } else { "run again with" };
        self.failure =
            Some(RoundFailure::Guard(format!("the guard stopped this: {reason}, {how} --allow-mass-change")));
        (self.round.passed_guard, self.round.lets_leavers_through) = (false, lets_leavers_through);
        self.run.observer().guard(&self.id.lane, true);
    }

    fn acts_on(&self, hazard: Hazard) -> bool {
        self.run.safeguards.version.acts_on(hazard)
    }

    /// An undo has shown its plan, and `--only` has named each of its people.
    fn is_guarded(&self) -> bool {
        !self.run.options.allow_mass_change && self.run.kind != RunKind::Undo && self.run.overrides.is_for_everyone()
    }

    fn mass_change(&self, exposure: &Exposure) -> Option<String> {
        exposure.mass_change(&self.run.settings.guard, self.run.safeguards.max_changed_percent)
    }

    fn alarms(&self) -> Alarms {
        let count = |test: fn(&&Step) -> bool| self.round.steps.iter().filter(test).count() as u64;
        Alarms {
            losing: count(|step| step.effect.loses.is_some()),
            enabling: count(|step| step.effect.enables),
            changing: count(|step| !step.effect.changes.is_empty()),
        }
    }

    /// The owned, active people, counting those about to be adopted.
    fn active(&self) -> u64 {
        let is_unowned = |change: &rosterflow_core::plugin::Change| {
            change.before.as_ref().is_some_and(|before| before.identity.is_empty())
        };
        let planned = self.round.changes.iter().zip(&self.round.steps);
        self.view.active + planned.filter(|(change, step)| is_unowned(change) && step.effect.was_active).count() as u64
    }

    async fn exposure(&mut self) -> Result<Exposure> {
        let planned = if self.is_guarded() { self.alarms() } else { Alarms::default() };
        let mut earlier = Alarms::default();
        // The other sites must know what this one has done, even if it plans nothing.
        let is_needed = planned != Alarms::default() || (self.fleet.is_some() && self.is_guarded());
        if self.run.policy.guard_has_window && is_needed {
            let (lane, since) = (self.id.clone(), ago(self.run.settings.guard.window.0));
            let mut window = std::mem::take(&mut self.view.alarms);
            let counted = self.run.store.call(move |session| Ok((window.count_since(session, &lane, since)?, window)));
            (earlier, self.view.alarms) = counted.await?;
        }
        let mut exposure = Exposure::new(self.active(), planned, earlier);
        for what in self.round.steps.iter().flat_map(|step| &step.effect.changes) {
            *exposure.changes.entry(what.clone()).or_default() += 1;
        }
        Ok(exposure)
    }

    /// Cuts a stopped round down to its leavers and disables. Returns whether there are any.
    pub(super) fn restrain(&mut self) -> bool {
        let (access, round) = (self.access(), &mut self.round);
        let mut is_due = vec![false; round.people.len()];
        for (change, step) in round.changes.iter().zip(&round.steps).filter(|(change, _)| change.before.is_some()) {
            is_due[step.person] |=
                step.kind == crate::report::Kind::Delete || !access.revocation(&change.set).is_empty();
        }
        if !is_due.contains(&true) || self.rules.abilities.needs_whole_feed {
            return false;
        }
        let held: Vec<usize> = round.pending().filter(|&index| !is_due[index]).collect();
        held.into_iter().for_each(|index| round.people[index].progress = Progress::Held);
        round.share.iter_mut().for_each(|share| share.hold_back());
        (round.is_restrained, round.passed_guard, round.has_others) = (true, true, true);
        // Of those who would have been enabled again, none is.
        self.report.enabled_again -= self.alarms().enabling.min(self.report.enabled_again);
        true
    }
}

//! Gathering a run's warnings.

use rosterflow_core::plugin::{Finding, Severity};

use super::Run;
use crate::report::{Report, Warning, WarningCode};

/// A stream may run for months.
const MOST_KEPT: usize = 1000;

impl Run {
    pub fn warn(&self, warning: Warning) {
        if self.policy.logs_warnings && !self.dry_run {
            tracing::warn!(code = warning.code.name(), "{}", rosterflow_core::text::printable(&warning.to_string()));
        }
        self.observer().warning(&warning);
        let mut kept = self.warnings.lock();
        if kept.len() < MOST_KEPT && !kept.contains(&warning) {
            kept.push(warning);
        }
    }

    /// Raises the warnings among a plugin's findings.
    pub fn warn_of(&self, findings: &[Finding], code: WarningCode, sink: Option<&str>) {
        let warnings = findings.iter().filter(|finding| finding.severity == Severity::Warning);
        warnings.for_each(|finding| self.warn(Warning::new(code, sink, &finding.message)));
    }

    /// Someone whom `--only` or `--lift` may name has a row or a record.
    pub fn note_found(&self, key: &str) {
        if self.overrides.only.contains(key) || self.overrides.lift.contains(key) {
            self.found_keys.lock().insert(key.to_owned());
        }
    }

    pub fn warn_of_clock_jump(&self) {
        if let Some(days) = self.pruning.lock().unreported_gap.take() {
            let message = format!(
                "the last run was {days} days ago by this machine's clock, so no history was removed; check the clock, \
                 since the next run removes what is older than `retention`"
            );
            self.warn(Warning::new(WarningCode::ClockJump, None, message));
        }
    }

    /// Adds the warnings about the run as a whole, and puts them all into the report.
    pub(super) fn fill_warnings(&self, report: &mut Report) {
        self.warn_of_clock_jump();
        if let Some(reason) = &report.incomplete {
            let message = format!("the snapshot is incomplete, so nobody is a leaver by absence: {reason}");
            self.warn(Warning::new(WarningCode::IncompleteSnapshot, None, message));
        }
        let named = self.overrides.only.union(&self.overrides.lift).filter(|key| self.overrides.covers(key));
        let unknown: Vec<String> = named.filter(|key| !self.found_keys.lock().contains(*key)).cloned().collect();
        if !unknown.is_empty() && report.error.is_none() && report.sinks.values().all(|sink| sink.error.is_none()) {
            let message = format!("neither the feed nor a target has the key {}; check it", unknown.join(", "));
            self.warn(Warning::new(WarningCode::UnknownKey, None, message).with_keys(unknown));
        }
        report.warnings = std::mem::take(&mut self.warnings.lock());
    }
}

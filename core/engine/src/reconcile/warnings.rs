//! What a round has to say beside its counts: warnings, and the differences that are known.

use std::collections::BTreeMap;

use rosterflow_core::plugin::{Finding, Leavers, Severity};
use rosterflow_core::text::count;

use super::round::Progress;
use super::{Goal, Person, Reconciler};
use crate::report::{Differences, Warning, WarningCode};
use crate::rules::access::Access;
use crate::rules::audit::describe_dates;
use crate::warning::Notice;

const MOST_FINDINGS: usize = 200;

impl Reconciler {
    /// Takes what the target, or the state store, has to say.
    pub(super) fn report_finding(&mut self, finding: Finding) {
        if !self.report.findings.contains(&finding) && finding.severity == Severity::Warning {
            self.run.warn(Warning::new(WarningCode::Target, Some(&self.id.lane), &finding.message));
        }
        self.keep_finding(finding);
    }

    /// For the warnings that `--json` also has among a sink's findings.
    pub(super) fn warn_as_finding(&mut self, code: WarningCode, message: String, key: String) {
        self.run.warn(Warning::new(code, Some(&self.id.lane), &message).with_keys(vec![key]));
        self.keep_finding(Finding::warning(message));
    }

    fn keep_finding(&mut self, finding: Finding) {
        if !self.report.findings.contains(&finding) && self.report.findings.len() < MOST_FINDINGS {
            self.report.findings.push(finding);
        }
    }

    /// Gathers what was noticed about the round's people into one warning of each kind.
    pub(super) fn report_differences(&mut self) {
        let access = self.access();
        let mut by_code: BTreeMap<WarningCode, Vec<(String, String)>> = BTreeMap::new();
        for person in &self.round.people {
            // What a write would have done has not happened to someone who is still waiting for it.
            let is_settled = !matches!(person.progress, Progress::Pending | Progress::Held);
            let holds =
                |notice: &&Notice| is_settled || matches!(notice.code, WarningCode::Suspended | WarningCode::MarkLost);
            let mut notices: Vec<Notice> = person.notices.iter().filter(holds).cloned().collect();
            notices.extend(inverted_dates(person, access).filter(|_| is_settled));
            if person.stored.is_some() || !person.events().is_empty() {
                self.run.note_found(&person.key);
            }
            for Notice { code, detail } in notices {
                by_code.entry(code).or_default().push((person.key.clone(), format!("{}: {detail}", person.label())));
            }
            match self.differences_of(person, access) {
                none if none == Differences::default() => drop(self.view.differences.remove(&person.identity)),
                some => drop(self.view.differences.insert(person.identity.clone(), some)),
            }
        }
        by_code.into_iter().for_each(|(code, people)| self.run.warn(Warning::about(code, &self.id.lane, people)));
        self.report.differences = Differences::default();
        self.view.differences.values().for_each(|one| self.report.differences += *one);
        if self.round.has_others {
            self.report.unowned = self.view.strangers.as_ref().map(|strangers| strangers.count());
        }
        if !self.report.skipped.is_empty() {
            let skipped =
                self.report.skipped.iter().map(|one| (one.key.clone(), format!("{}: {}", one.key, one.reason)));
            self.run.warn(Warning::about(WarningCode::UndoSkipped, &self.id.lane, skipped.collect()));
        }
        if let Some(reason) = self.report.withheld_reason.as_ref().filter(|_| !self.report.withheld.is_empty()) {
            let people = count(self.report.withheld.len() as u64, "person who is", "people who are");
            let message = format!("access stays for {people} missing from the feed, since {reason}");
            let warning = Warning::new(WarningCode::LeaversWithheld, Some(&self.id.lane), message);
            self.run.warn(warning.with_keys(self.report.withheld.clone()));
        }
    }

    fn differences_of(&self, person: &Person, access: Access) -> Differences {
        if matches!(person.goal, Goal::Restore(_)) {
            return Differences::default();
        }
        let was_on = person.stored.as_ref().is_some_and(|stored| access.revocation(&stored.fields).is_empty());
        let stays_on = was_on && access.revocation(&person.said).is_empty();
        let is_kept = person.watch.has_left || (person.desired.is_leaver && self.rules.leavers == Leavers::Keep);
        Differences {
            suspended: (!person.weighed.withheld.is_empty()).into(),
            added_by_hand: (stays_on && person.weighed.added.iter().any(|(_, stays)| *stays)).into(),
            namesakes: (!person.watch.namesakes.is_empty()).into(),
            leavers_kept: (stays_on && is_kept).into(),
        }
    }
}

fn inverted_dates(person: &Person, access: Access) -> Option<Notice> {
    if person.desired.is_leaver || person.said.is_empty() {
        return None;
    }
    let (start, expiry) = match &person.stored {
        None => access.inverted_dates(&person.said)?,
        Some(stored) => {
            access.inverted_dates(&stored.fields.clone().into_iter().chain(person.said.clone()).collect())?
        }
    };
    Some(Notice::new(WarningCode::ExpiryBeforeStart, describe_dates(start, expiry)))
}

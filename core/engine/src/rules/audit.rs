//! What an access review says about one person whom the feed, or the pipeline's records, know.

use rosterflow_core::{Fields, Role, Value};

use super::access::Access;
use super::entries::{EntryId, is_off};
use super::hand_edits::Weighed;
use crate::AuditKind;

/// The feed's latest word on a person.
#[derive(Clone, Copy)]
pub(crate) enum Word<'a> {
    /// They are to have no access, for this reason.
    Out(&'static str),
    /// They are to have these fields, as far as it gives any.
    In(&'a Fields),
    Silent,
}

impl Access {
    /// The findings about one of a person's records, or about their having none.
    pub fn audit(self, word: Word, record: Option<&Fields>, weighed: &Weighed) -> Vec<(AuditKind, String)> {
        let is_live = record.is_some_and(|record| self.revocation(record).is_empty());
        let mut findings = Vec::new();
        match word {
            Word::Out(reason) if is_live => {
                return vec![(AuditKind::LeaverHasAccess, format!("{reason}, and the record is on"))];
            }
            Word::Out(_) => return findings,
            Word::In(given) => {
                findings.extend(self.lock_out(given, record, weighed).map(|why| (AuditKind::LockedOut, why)));
            }
            Word::Silent => {}
        }
        findings.extend(weighed.withheld.iter().map(|what| (AuditKind::Suspended, what.clone())));
        let added = weighed.added.iter().filter(|_| is_live).map(|(entry, stays)| {
            (
                AuditKind::AddedByHand,
                format!("{entry}, which {}", if *stays { "stays" } else { "the next run takes away" }),
            )
        });
        findings.extend(added);
        findings
    }

    /// Why someone lacks access that the feed gives and no suspension withholds.
    fn lock_out(self, given: &Fields, record: Option<&Fields>, weighed: &Weighed) -> Option<String> {
        let mut wanted = given.clone();
        wanted.extend(weighed.wanted.clone());
        if let Some((start, expiry)) = self.inverted_dates(&wanted) {
            return Some(describe_dates(start, expiry));
        }
        if !self.is_active(&wanted) {
            return None;
        }
        let Some(record) = record else { return Some("they have no record".into()) };
        let is_suspended = weighed.remaining.iter().any(|suspension| suspension.entry.is_none());
        if !self.is_active(record) && !is_suspended {
            return Some(format!("the record is {}", if self.is_off(record) { "off" } else { "outside its dates" }));
        }
        let lists =
            self.declared.iter().filter(|field| field.role == Role::Grants && record[field.name] != Value::Hidden);
        let missing = lists.flat_map(|field| {
            let parts = Self { declared: field.parts(), ..self };
            let is_in_force = move |item: &&Value| item.as_entry().is_none_or(|entry| parts.is_active(entry));
            let is_withheld = move |id: &EntryId| {
                let mut suspended = weighed.remaining.iter().filter_map(|suspension| suspension.entry.as_ref());
                suspended.any(|entry| entry.matches(id))
            };
            let due =
                weighed.wanted[field.name].items().iter().filter(is_in_force).map(|item| EntryId::of(field, item));
            let is_held =
                move |id: &EntryId| id.find_in(field, &record[field.name]).is_some_and(|item| !is_off(field, item));
            due.filter(move |id| !is_held(id) && !is_withheld(id)).map(|id| id.describe(field.name))
        });
        let missing: Vec<String> = missing.collect();
        (!missing.is_empty() && !is_suspended).then(|| format!("the record lacks {}", missing.join(" and ")))
    }
}

pub(crate) fn describe_dates(start: jiff::civil::DateTime, expiry: jiff::civil::DateTime) -> String {
    format!("the expiry, {}, lies before the start, {}", expiry.date(), start.date())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::examples::{ACCESS, last, person, rules};
    use crate::rules::hand_edits::{Sides, Stance};

    #[test]
    fn each_difference_has_one_kind() {
        use AuditKind::{AddedByHand, LeaverHasAccess, LockedOut, Suspended};
        for (feed, written, record, expected) in [
            ("on 1 Lab", "on 1 Lab", Some("on 1 Lab"), &[][..]),
            ("off 1", "on 1", Some("on 1"), &[LeaverHasAccess]),
            ("off 1", "on 1", Some("off 1 Roof"), &[]),
            ("off 1", "", None, &[]),
            ("on 1", "", None, &[LockedOut]),
            ("on 1", "off 1", Some("off 1"), &[LockedOut]),
            ("on 2", "on 1", Some("on 1"), &[LockedOut]),
            ("on 1", "on 1", Some("off 1"), &[Suspended]),
            ("on 1", "on 1", Some("on 1x"), &[Suspended]),
            ("on 1", "on 1", Some("on 2"), &[Suspended, AddedByHand]),
        ] {
            let (given, stored, rules) = (person(feed), record.map(person), &rules(&["disabled", "cards", "groups"]));
            let (last, stored) = (&last(written), stored.as_ref());
            let sides = Sides {
                rules,
                feed: &given,
                last,
                recorded: &[],
                stored,
                is_leaver: false,
                is_absent: false,
                adopts: false,
            };
            let word = if feed.starts_with("off") { Word::Out("left") } else { Word::In(&given) };
            let kinds: Vec<_> =
                ACCESS.audit(word, stored, &sides.weigh(Stance::Keep)).into_iter().map(|found| found.0).collect();
            assert_eq!(kinds, expected, "{feed} with {record:?}");
        }
    }
}

//! One target's part of an audit, from a plan that has looked at every record.

use std::collections::{HashMap, HashSet};

use rosterflow_core::plugin::{Stored, Stranger, Target};
use rosterflow_core::{Field, Fields, Result, Role, Value};

use super::read::Found;
use super::{Goal, Person, Reconciler, RoundFailure};
use crate::rules::absence::Absence;
use crate::rules::access::Access;
use crate::rules::audit::Word;
use crate::rules::entries::{EntryId, holds_credentials, is_off};
use crate::rules::event::EventKind;
use crate::rules::hand_edits::Weighed;
use crate::rules::identity::{Likeness, name_in};
use crate::{Audit, AuditFinding, AuditKind, AuditedRecord};

/// Someone who is to have no access, and what a stranger's record could have in common with them.
struct Departed<'a> {
    key: &'a str,
    reason: &'static str,
    likeness: Likeness,
}

impl Reconciler {
    /// `left_out` are the rows that a filter keeps from the sink, and its deletes.
    pub async fn audit(&mut self, left_out: &[(String, Fields)], audit: &mut Audit) -> Result<()> {
        if let Some(RoundFailure::Error(error)) = &self.failure {
            return Err(error.clone());
        }
        let Some(found) = self.round.found.take() else { return Ok(()) };
        self.target.read_names().await?;
        let unowned = self.view.strangers.iter().flat_map(|strangers| &strangers.all);
        let inherited: HashSet<&str> = found.records.values().flatten().map(|record| record.id.as_str()).collect();
        let ids = unowned.map(|stranger| stranger.id.clone()).filter(|id| !inherited.contains(id.as_str()));
        let unowned = self.target.read_strangers(&ids.collect::<Vec<_>>()).await?;

        let lane = &self.id.lane;
        if self.view.strangers.is_none() {
            audit.notes.push(format!(
                "`{lane}` cannot list the records that this pipeline does not own, so they are not reviewed"
            ));
        }
        if self.rules.abilities.relies_on_state {
            audit
                .notes
                .push(format!("`{lane}` cannot be read back in full, so the rest is taken from the state store"));
        }
        let mut departed = self.audit_people(&found, audit);
        let present = self.round.people.iter().filter(|person| self.reason_to_be_out(person).is_none());
        let present: HashSet<&str> = present.map(|person| person.key.as_str()).collect();
        departed.extend(left_out.iter().filter(|(key, _)| !present.contains(key.as_str())).map(|(key, fields)| {
            Departed { key, reason: "the feed leaves them out", likeness: Likeness::of(self.rules.declared, fields) }
        }));
        self.audit_strangers(&unowned, &departed, audit);
        Ok(())
    }

    fn reason_to_be_out(&self, person: &Person) -> Option<&'static str> {
        let (access, disabled) = (self.access(), self.rules.disabled_field().unwrap_or_default());
        let is_silent =
            person.events().is_empty() && matches!(&person.goal, Goal::Desired(desired) if !desired.is_leaver);
        let is_inverted = access.inverted_dates(&person.desired.fields).is_some();
        let gives_status = person.desired.reinstates || person.given().contains_key(disabled);
        match person.events().iter().rfind(|event| !event.muted).map(|event| &event.kind) {
            Some(EventKind::Filtered) if person.desired.is_leaver => Some("the feed leaves them out"),
            None if person.desired.is_leaver => Some("they are missing from the feed"),
            _ if person.desired.is_leaver || person.watch.has_left => Some("they have left"),
            _ if !access.revocation(&person.desired.fields).is_empty() && !is_inverted => {
                Some("the feed has ended their access")
            }
            _ if is_silent && matches!(self.round.absence, Absence::Withheld(_)) => {
                Some("they are missing from the feed, and are withheld from the leavers")
            }
            _ if !gives_status && (person.state.disabled_as_leaver || person.last.status(disabled) == Some(true)) => {
                Some("the feed last had them off")
            }
            _ => None,
        }
    }

    fn audit_people<'a>(&'a self, found: &Found, audit: &mut Audit) -> Vec<Departed<'a>> {
        let (access, mut departed) = (self.access(), Vec::new());
        for person in &self.round.people {
            let records = found.records.get(&person.identity).map_or(&[][..], Vec::as_slice);
            let known = records.first().map(|record| found.known_fields(record));
            // Of a field that is mapped, the record has the feed's last word.
            let mut given = known.clone().unwrap_or_default();
            given.retain(|name, _| self.rules.is_mapped(name) && Some(&**name) != access.disabled_field());
            given.extend(person.desired.fields.clone());
            let has_word = !person.given().is_empty() || !person.desired.is_empty() || known.is_some();
            let word = match self.reason_to_be_out(person) {
                Some(reason) => Word::Out(reason),
                None if has_word || person.state.confirmed_id().is_some() || person.watch.lacks_record => {
                    Word::In(&given)
                }
                None => Word::Silent,
            };
            let name = name_in(&person.given()).or_else(|| name_in(known.as_ref()?));
            let mut add = |record: Option<&String>, (kind, detail): (AuditKind, String)| {
                let is_rejected = kind == AuditKind::LockedOut && person.events().iter().any(|event| event.rejected);
                let detail = if is_rejected { detail + ", and their row is rejected" } else { detail };
                audit.findings.push(self.finding(kind, record.cloned(), Some(&person.key), name.clone(), detail));
            };
            // A record that is about to be adopted is what lets them in for now.
            let own = person.stored.as_ref();
            let is_adopted = records.is_empty() && matches!(word, Word::In(_));
            let shown = own.filter(|_| !records.is_empty() || is_adopted);
            access
                .audit(word, shown.map(|own| &own.fields), &self.with_rejected_grants(person))
                .into_iter()
                .for_each(|finding| add(shown.map(|own| &own.id), finding));
            for copy in records.iter().skip(1).filter(|_| matches!(word, Word::Out(_))) {
                access
                    .audit(word, Some(&copy.fields), &person.weighed)
                    .into_iter()
                    .for_each(|finding| add(Some(&copy.id), finding));
            }
            let is_on = |id: &&String| self.view.strangers.as_ref().is_some_and(|strangers| strangers.is_on(id));
            if let Some(id) = person.watch.unmarked.as_ref().filter(is_on) {
                add(Some(id), (AuditKind::MarkLost, "the record was theirs, has lost its mark and is on".into()));
            }
            if let Word::Out(reason) = word {
                let both = known.iter().cloned().chain([person.given()]);
                departed.extend(both.map(|fields| Departed {
                    key: &person.key,
                    reason,
                    likeness: Likeness::of(access.declared, &fields),
                }));
            }
            let owner = Some(self.run.settings.name.clone());
            let row = |record: &Stored| AuditedRecord {
                key: Some(person.key.clone()),
                owner: owner.clone(),
                ..self.audited(record, &found.known_fields(record))
            };
            audit.records.extend(records.iter().map(row));
        }
        departed
    }

    /// What the person is to hold, with the cards that a rejected row gives. Its levels may be names that were never
    /// looked up, so they count only where the record has none.
    fn with_rejected_grants(&self, person: &Person) -> Weighed {
        let (mut weighed, given) = (person.weighed.clone(), person.given());
        if let Some(record) = person.stored.as_ref().filter(|_| person.events().last().is_some_and(|row| row.rejected))
        {
            for field in self.rules.declared.iter().filter(|field| field.role == Role::Grants && field.is_list()) {
                let is_comparable = holds_credentials(field) || record.fields[field.name].is_blank();
                let items = given[field.name].items().iter().filter(|item| is_comparable && !is_off(field, item));
                let items: Vec<Value> = items.cloned().collect();
                weighed.wanted.extend((!items.is_empty()).then(|| (field.name.into(), Value::List(items))));
            }
        }
        weighed
    }

    fn audit_strangers(&self, records: &[Stored], departed: &[Departed], audit: &mut Audit) {
        let Some(strangers) = &self.view.strangers else { return };
        let mut suspects: HashMap<&str, (&Departed, Option<String>)> = HashMap::new();
        for person in departed {
            for (stranger, credential) in strangers.resembling(&person.likeness) {
                if suspects.get(stranger.id.as_str()).is_none_or(|(_, known)| known.is_none()) {
                    suspects.insert(&stranger.id, (person, credential));
                }
            }
        }
        for record in records {
            let mark = strangers.get(&record.id).and_then(|stranger: &Stranger| stranger.mark.as_ref());
            let row =
                AuditedRecord { owner: mark.map(|mark| mark.pipeline.clone()), ..self.audited(record, &record.fields) };
            let finding =
                |kind, key, detail| self.finding(kind, Some(record.id.clone()), key, row.name.clone(), detail);
            if let Some((Departed { key, reason, .. }, credential)) = suspects.get(record.id.as_str()) {
                let shared = credential.as_deref().unwrap_or("name");
                let detail = format!("{reason}, and a record that no pipeline owns is on and has their {shared}");
                audit.findings.push(AuditFinding {
                    serious: credential.is_some(),
                    ..finding(AuditKind::LeaverHasAccess, Some(key), detail)
                });
            }
            let detail = match (&row.owner, strangers.get(&record.id).is_some_and(|stranger| stranger.is_built_in)) {
                (Some(owner), _) => format!("{}; it belongs to the pipeline `{owner}`", row.status),
                (None, true) => format!("{}; it is built in", row.status),
                (None, false) => format!("{}; no pipeline owns it", row.status),
            };
            audit.findings.push(finding(AuditKind::Unowned, None, detail));
            audit.records.push(row);
        }
    }

    fn finding(
        &self,
        kind: AuditKind,
        record: Option<String>,
        key: Option<&str>,
        name: Option<String>,
        detail: String,
    ) -> AuditFinding {
        let (sink, serious) = (self.id.lane.clone(), kind <= AuditKind::MarkLost);
        AuditFinding { kind, sink, record, key: key.map(str::to_owned), name, detail, serious }
    }

    fn audited(&self, record: &Stored, fields: &Fields) -> AuditedRecord {
        let access = self.access();
        let date = |role| {
            access.declared.iter().filter(|field| field.role == role).find_map(|field| fields[field.name].as_time())
        };
        let (start, expiry) = (date(Role::Start), date(Role::Expiry));
        let granting = access.declared.iter().filter(|field| field.role == Role::Grants && !field.secret);
        let (cards, levels): (Vec<&Field>, Vec<&Field>) = granting.partition(|field| holds_credentials(field));
        let items = |lists: Vec<&Field>| {
            lists.into_iter().flat_map(|field| shown(&*self.target, access, field, &fields[field.name])).collect()
        };
        AuditedRecord {
            sink: self.id.lane.clone(),
            record: record.id.clone(),
            name: name_in(fields),
            status: match () {
                () if access.is_off(fields) => "disabled",
                () if !access.is_within(None, expiry) => "expired",
                () if !access.is_within(start, None) => "not started",
                () => "active",
            },
            start,
            expiry,
            cards: items(cards),
            levels: items(levels),
            ..AuditedRecord::default()
        }
    }
}

/// Each item of a list by name, or a privilege that is set.
fn shown(target: &dyn Target, access: Access, field: &Field, value: &Value) -> Vec<String> {
    if *value == Value::Boolean(true) {
        return vec![field.name.to_owned()];
    }
    let (named, parts) = (target.with_names(field.name, value), Access { declared: field.parts(), ..access });
    let show = |item: &Value| {
        let remark = match item.as_entry() {
            Some(_) if is_off(field, item) => " (off)",
            Some(entry) if !parts.is_active(entry) => " (outside its dates)",
            _ => "",
        };
        EntryId::of(field, item).to_string() + remark
    };
    named.as_ref().unwrap_or(value).items().iter().map(show).collect()
}

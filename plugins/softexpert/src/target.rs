//! The Suite as a target. It cannot list its users and has no place for a mark, so the state store says who is ours.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt, stream};
use rosterflow_core::config::Secret;
use rosterflow_core::plugin::{
    Abilities, Action, Attempt, Candidate, Change, Finding, Known, ReadRequest, Review, Stored, Target, WriteLog,
};
use rosterflow_core::stream::Fault;
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, ErrorKind, Fields, Result, Value};
use rosterflow_sink_kit::adoption::{first_failure, is_worth_trying};
use rosterflow_sink_kit::fields::{flag, items, refuse_control_characters_in_key, require, set_of, text, without};
use rosterflow_sink_kit::known_people::{KnownPeople, assumed, recall, unreadable};
use rosterflow_sink_kit::review::{clashes, note, verdict};
use rosterflow_sink_kit::{login, write};

use crate::client::Service;
use crate::fields::{FIELDS, NEVER_CLEARED};
use crate::managers::{Newcomers, dependencies, in_circles};
use crate::options::{Lists, PasswordOnEdit};
use crate::write::{Extras, Write, edits};
use crate::{SoftExpert, departments, rules};

pub struct Suite {
    sink: SoftExpert,
    service: Service,
    known_people: KnownPeople,
    extras: HashMap<String, Extras>,
    /// User IDs that were found free. Planning again after a failure does not ask for each once more.
    free: HashSet<String>,
    newcomers: Newcomers,
}

impl Suite {
    pub fn new(sink: &SoftExpert) -> Result<Self> {
        let (known_people, extras, free, newcomers) = Default::default();
        Ok(Self { sink: sink.clone(), service: Service::new(sink)?, known_people, extras, free, newcomers })
    }

    fn extras_of(&self, change: &Change) -> Extras {
        self.extras.get(&change.key).filter(|_| change.restore.is_none()).cloned().unwrap_or_default()
    }

    fn is_new(&self, change: &Change) -> bool {
        change.action == Action::Create || (self.known_people.is_unfinished(&change.key) && !change.adopts)
    }

    async fn read_one(&self, known: Known) -> Result<Option<Stored>> {
        let Some(mut stored) = recall(&Known { in_doubt: false, ..known.clone() }, FIELDS) else { return Ok(None) };
        if known.in_doubt {
            // These can be sent again without an edit, or bar the user, so they are worth doubting.
            let is_doubted = |name: &str, value: &Value| match name {
                "blocked" => *value == Value::Boolean(true),
                _ => ["disabled", "access_groups", "teams"].contains(&name),
            };
            stored
                .fields
                .iter_mut()
                .filter(|(name, value)| is_doubted(name, value))
                .for_each(|(_, value)| *value = Value::Hidden);
        }
        if known.in_doubt || self.sink.options.read_back {
            let found = self.service.user(&stored.id).await.map_err(|error| match error.kind() {
                ErrorKind::Reject => Error::stop(format!("cannot read user {}: {error}", excerpt(&stored.id))),
                _ => error,
            });
            let Some(readable) = found? else { return Ok(None) };
            stored.fields.extend(readable);
        }
        Ok(Some(stored))
    }

    /// Takes over, or refuses, someone else's user with the ID that a new person wants. An import would overwrite them.
    async fn meet_stranger(&mut self, key: &str, id: &str) -> Result<Option<Stored>> {
        if self.free.contains(id) {
            return Ok(None);
        }
        let Some(readable) = self.service.user(id).await? else {
            self.free.insert(id.into());
            return Ok(None);
        };
        let own_login = self.sink.options.username.as_deref().and_then(|name| name.rsplit('\\').next());
        let why = if text(&readable, "login").zip(own_login).is_some_and(|(login, own)| login.eq_ignore_ascii_case(own))
        {
            "it is the calling account"
        } else if !self.sink.options.adopts() {
            "set `adopt: user_id` to take it over"
        } else if self.known_people.everyone().any(|known| known.id.as_deref() == Some(id) && known.key != key) {
            "it is another person's in this feed"
        } else {
            let mut stored = unreadable("", id, FIELDS);
            stored.fields.extend(readable.into_iter().chain([("user_id".into(), id.into())]));
            return Ok(Some(stored));
        };
        Err(Error::reject(
            "user_id",
            format!("user {} exists, and this pipeline did not create it for this person; {why}", excerpt(id)),
        ))
    }

    async fn leave_out_missing_managers(&mut self, changes: &mut [Change]) -> Result<()> {
        let mut missing = BTreeSet::new();
        for id in self.newcomers.needed_by(changes) {
            let is_missing = self.free.contains(&id)
                || match self.service.user(&id).await {
                    // The Suite will not even look such an ID up.
                    Err(error) if error.kind() == ErrorKind::Reject => true,
                    found => found?.is_none(),
                };
            if is_missing {
                missing.insert(id);
            } else {
                self.newcomers.ids.remove(&id);
            }
        }
        self.newcomers.do_without(missing, changes);
        Ok(())
    }

    /// Keeps in `wanted` the items that are not to be taken away, or cannot be.
    fn keep_items(&self, candidate: &mut Candidate) -> Result<()> {
        let earlier = self
            .known_people
            .written(&candidate.key)
            .filter(|_| candidate.stored.is_some())
            .cloned()
            .unwrap_or_default();
        let only_adds = self.sink.options.lists == Lists::Add;
        for field in ["access_groups", "teams"].into_iter().filter(|_| only_adds) {
            if let Some(list) = candidate.wanted.get_mut(field) {
                let read = candidate.stored.as_ref().map_or(&[][..], |stored| items(&stored.fields, field));
                *list = set_of([list.items(), items(&earlier, field), read].concat());
            }
        }
        if candidate.wanted.contains_key("departments") {
            let (mut pairs, held) = (departments::pairs(&candidate.wanted)?, departments::pairs(&earlier)?);
            if only_adds {
                pairs = [held.clone(), without(&pairs, &held)].concat();
            } else if pairs.is_empty() && !held.is_empty() {
                candidate.notes.push("the default department stays, since it cannot be removed".into());
                pairs.extend(held.into_iter().take(1));
            }
            candidate.wanted.insert("departments".into(), departments::to_value(&pairs));
        }
        Ok(())
    }

    /// Says what an edit will do to the password, or does without the edit, or refuses it.
    fn review_edit(&self, change: &mut Change) -> Option<Fault> {
        let extras = self.extras_of(change);
        if change.restore.is_some() {
            limit_undo(change, self.sink.can_edit(&extras));
        }
        if self.is_new(change) && change.wanted.contains_key("name") {
            let missing = Fault::new("password", "a new user needs one; map `password` or set `default_password`");
            return self.sink.password(&extras).is_none().then_some(missing);
        }
        let resets = self.sink.options.password_on_edit == Some(PasswordOnEdit::Reset);
        let Some(&field) = edits(change).first() else {
            if resets && change.set.contains_key("departments") && extras.pairs.iter().any(|pair| pair.names.is_some())
            {
                note(change, "if a department or position has to be created, that resets the password");
            }
            return None;
        };
        let is_whole =
            ["name", "login", "email"].iter().all(|name| change.after(name).and_then(Value::as_text).is_some());
        if self.sink.can_edit(&extras) && is_whole {
            if resets {
                note(change, "this edit resets the password");
            }
            return None;
        }
        if field == "blocked" && change.wanted.len() == 1 && change.after("disabled") != Some(&Value::Boolean(true)) {
            change.set = Fields::from([("disabled".into(), true.into())]);
            note(change, "blocking needs an edit, which is not possible, so the user is made inactive");
            return None;
        }
        let why = match self.sink.options.password_on_edit {
            Some(PasswordOnEdit::Reject) => "`password_on_edit` is `reject`",
            _ if is_whole => "the row has no password to send with it; set `default_password`",
            _ => "the name, login and e-mail address that it must hold are not all known",
        };
        Some(Fault::new(field, format!("changing it needs an edit, which may reset the password, and {why}")))
    }

    fn holders(&self, field: &str) -> HashMap<String, String> {
        let held = |known: &Known| Some((text(known.written.as_ref()?, field)?.to_lowercase(), known.id.clone()?));
        self.known_people.everyone().filter_map(held).collect()
    }

    async fn write(&self, index: usize, change: &Change, log: &dyn WriteLog) -> Result<Option<Stored>> {
        let mut before = change.before.as_ref().map(|before| before.fields.clone()).unwrap_or_default();
        for field in ["access_groups", "teams"].into_iter().filter(|field| change.set.contains_key(*field)) {
            // After a write in doubt, all that should go is removed and all that should stay is added.
            if let Some(list @ Value::Hidden) = before.get_mut(field) {
                let written = self.known_people.written(&change.key).map_or(&[][..], |written| items(written, field));
                *list = set_of(without(written, items(&change.set, field)));
            }
        }
        log.before(vec![Attempt::as_planned(index, change)]).await?;
        let (extras, is_new) = (self.extras_of(change), self.is_new(change) && change.wanted.contains_key("name"));
        let mut write =
            Write { service: &self.service, sink: &self.sink, change, extras: &extras, is_new, now: before.clone() };
        let outcome = write.run().await;
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Reject) && write.now != before {
            // The calls before the refused one stand, and nothing but the state store will know of them.
            let mut part = write.now.clone();
            // The engine would take an unreadable field for written.
            part.iter_mut()
                .filter(|(name, value)| **value == Value::Hidden && change.set.contains_key(*name))
                .for_each(|(_, value)| *value = Value::Null);
            log.done(index, Some(assumed(change, part)));
        }
        outcome.map(|()| Some(assumed(change, write.now)))
    }
}

/// Takes out of an undo what cannot be put back, and says so.
fn limit_undo(change: &mut Change, can_edit: bool) {
    let stuck = NEVER_CLEARED
        .iter()
        .chain(&["departments"])
        .copied()
        .filter(|name| change.set.get(*name).is_some_and(Value::is_blank));
    for field in stuck.collect::<Vec<_>>() {
        change.set.remove(field);
        note(change, format!("`{field}` cannot be emptied again"));
    }
    for field in edits(change).into_iter().filter(|_| !can_edit) {
        if change.set.remove(field) == Some(Value::Boolean(true)) {
            change.set.insert("disabled".into(), true.into());
            note(change, "the user is made inactive in place of being blocked again");
        }
        note(
            change,
            format!(
                "`{field}` cannot be restored: that needs an edit, with `default_password` or `password_on_edit: omit`"
            ),
        );
    }
}

#[async_trait]
impl Target for Suite {
    fn address(&self) -> String {
        self.sink.options.endpoint.to_string()
    }

    fn credentials(&self) -> Option<Secret> {
        let options = &self.sink.options;
        login::credentials(options.username.as_deref(), &[options.password.as_ref(), options.api_key.as_ref()])
    }

    fn abilities(&self) -> Abilities {
        Abilities { relies_on_state: true, cannot_delete: true, ..Abilities::default() }
    }

    async fn probe(&mut self) -> Result<Vec<Finding>> {
        self.service.user("rosterflow-check").await.map_err(|error| Error::stop(error.message()))?;
        Ok(vec![Finding::note(
            "SoftExpert accepts the credentials; whether their licence may create users shows only on a write",
        )])
    }

    async fn read(&mut self, survey: ReadRequest<'_>) -> Result<Vec<Stored>> {
        self.known_people.update(survey);
        self.extras.clear();
        if survey.only.is_some() {
            self.free.clear();
        }
        self.newcomers.ids.extend(survey.rejected.iter().cloned());
        for id in survey.known.iter().filter_map(|known| known.id.as_ref()) {
            self.free.remove(id);
            self.newcomers.ids.remove(id);
        }
        let reads = stream::iter(survey.known.to_vec()).map(|known| self.read_one(known));
        let found: Vec<_> = reads.buffered(self.sink.options.concurrency.get().into()).try_collect().await?;
        Ok(found.into_iter().flatten().collect())
    }

    async fn resolve(&mut self, candidate: &mut Candidate) -> Result<()> {
        let Candidate { key, wanted, stored, notes } = candidate;
        let id = text(wanted, "user_id").or(stored.as_ref().map(|stored| &*stored.id)).unwrap_or(key).to_owned();
        self.newcomers.ids.extend(stored.is_none().then(|| id.clone()));
        refuse_control_characters_in_key(key)?;
        self.known_people.follow(key, stored.as_ref());
        let mut checked = rules::tidy(wanted, &id, &self.sink.options);
        if stored.is_none() {
            let maps_id = self.sink.is_mapped("user_id");
            checked = checked.and(require(wanted, &["user_id", "name", "login", "email"][usize::from(!maps_id)..]));
            // Where the ID is mapped and empty, the key could be anyone's ID.
            let has_id =
                (!maps_id || require(wanted, &["user_id"]).is_ok()) && refuse_control_characters_in_key(&id).is_ok();
            if is_worth_trying(&checked, has_id && self.sink.options.adopts()) {
                checked = first_failure(checked, self.meet_stranger(key, &id).await.map(|found| *stored = found));
            }
        }
        checked?;
        if let Some(stored) = stored.as_ref().filter(|stored| stored.id != id) {
            return Err(Error::reject(
                "user_id",
                format!("it was {}, and a user's ID cannot change", excerpt(&stored.id)),
            ));
        }
        if [Some(&*id), text(wanted, "login")].into_iter().flatten().any(|text| text.chars().count() > 50) {
            notes.push("the ID or login is longer than 50 characters, which SoftExpert may refuse".into());
        }
        // Where the status is not known and not mapped, a person in the feed is active, as a new one would be.
        let is_unknown = |stored: &Stored| stored.fields.get("disabled") == Some(&Value::Hidden);
        if stored.as_ref().is_none_or(is_unknown) && !self.sink.is_mapped("disabled") {
            let was_off = self.known_people.written(key).and_then(|written| flag(written, "disabled"));
            wanted.get_or_insert("disabled", (stored.is_some() && was_off == Some(true)).into());
        }
        let pairs = departments::pairs(wanted)?;
        let mut take = |name| {
            wanted.remove(name).and_then(|value| value.as_text().filter(|text| !text.is_empty()).map(str::to_owned))
        };
        self.extras.insert(key.clone(), Extras { password: take("password"), countersign: take("countersign"), pairs });
        self.keep_items(candidate)
    }

    async fn review(&mut self, changes: &mut [Change]) -> Result<Review> {
        self.known_people.follow_all(changes);
        let mut refused = clashes(changes, "login", &self.holders("login"));
        refused.extend(clashes(changes, "user_id", &self.holders("user_id")));
        for change in changes.iter_mut() {
            change.id.get_or_insert_with(|| text(&change.set, "user_id").unwrap_or(&change.key).to_owned());
        }
        self.leave_out_missing_managers(changes).await?;
        for (index, change) in changes.iter_mut().enumerate() {
            refused.extend(self.review_edit(change).map(|fault| (index, fault)));
        }
        let needs = dependencies(changes);
        let circle = Fault::new(
            "manager",
            "the chain of new managers goes round in a circle; load one of them without a manager first",
        );
        refused.extend(in_circles(&needs).into_iter().map(|index| (index, circle.clone())));
        needs.pass_on_urgency(changes);
        Ok(verdict(refused))
    }

    async fn apply(&mut self, changes: &[Change], log: &dyn WriteLog) -> Result<()> {
        let (this, concurrency) = (&*self, self.sink.options.concurrency.get().into());
        let needs = dependencies(changes);
        let written: Vec<AtomicBool> = changes.iter().map(|_| AtomicBool::new(false)).collect();
        let written = &written;
        let one = |index: usize| async move {
            let outcome = this.write(index, &changes[index], log).await;
            written[index].store(outcome.is_ok(), Ordering::Relaxed);
            outcome
        };
        for mut round in needs.rounds().0 {
            // The reports of a refused manager stay unsettled, so the engine plans them again.
            round.retain(|&index| needs.0[index].iter().all(|&manager| written[manager].load(Ordering::Relaxed)));
            write::each(round, concurrency, log, one).await?;
        }
        Ok(())
    }

    fn findings(&mut self) -> Vec<Finding> {
        self.newcomers.findings()
    }
}

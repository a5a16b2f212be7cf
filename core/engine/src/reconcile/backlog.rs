//! A fleet site's durable queue, as its reconciler takes events from it and, in a load, leaves events in it.

use std::collections::{HashMap, HashSet};

use rosterflow_core::Result;
use rosterflow_core::plugin::{Feed, Finding};
use rosterflow_core::stream::Origin;

use super::columns::Elsewhere;
use super::{Goal, Person, Reconciler};
use crate::rules::absence::Absence;
use crate::rules::event::{Event, EventKind};
use crate::store::people;
use crate::store::queue::{self, QueueRows};
use crate::store::runs::RunKind;

/// Bounds a stream's memory, however long a site was away.
const EVENTS_PER_ROUND: i64 = 5000;

impl Reconciler {
    /// Puts the site's queued events in front of the round's own.
    pub async fn take_backlog(&mut self) -> Result<()> {
        if self.site.is_none() || self.round.backlog.is_some() || self.round.repairs || self.run.kind == RunKind::Undo {
            return Ok(());
        }
        let (lane, follows_events) = (self.id.clone(), self.run.policy.follows_events);
        let limit = if follows_events { EVENTS_PER_ROUND } else { i64::MAX };
        let mut queued = self.run.store.call(move |session| queue::peek(session, &lane, limit)).await?;
        queued.retain(|queued| self.run.overrides.covers(&queued.key));
        self.round.backlog = Some(queued.iter().map(|queued| queued.seq).collect());
        if matches!(self.round.absence, Absence::Leaver) {
            // A complete snapshot says everything that the queue does, and is newer.
            return Ok(());
        }
        let is_snapshot = self.run.settings.feed == Feed::Snapshot;
        let identities: Vec<String> = queued.iter().map(|queued| self.identity(&queued.key)).collect();
        self.round.has_queued_events = !queued.is_empty();
        self.enlist(identities.iter().map(String::as_str), Elsewhere::Counts)?;
        let people = &mut self.round.people;
        let own_people = people.len();
        let mut places: HashMap<String, usize> = people.iter().map(|person| person.key.clone()).zip(0..).collect();
        for (queue::Queued { key, event, .. }, identity) in queued.into_iter().zip(identities) {
            let place = *places.entry(key).or_insert_with_key(|key| {
                people.push(Person::with_rows(key.clone(), identity, Vec::new()));
                people.len() - 1
            });
            let is_listed = place < own_people;
            match &mut people[place].goal {
                Goal::Rows { events, .. } if follows_events => events.push(event),
                Goal::Rows { events, earlier } if !(is_snapshot && is_listed) => {
                    events.insert(*earlier, event);
                    *earlier += 1;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Whether the round has taken anything from the queue.
    pub fn took_backlog(&self) -> bool {
        self.round.backlog.as_ref().is_some_and(|taken| !taken.is_empty())
    }

    /// Removes the events that the round has settled.
    pub(super) async fn clear_backlog(&mut self) -> Result<()> {
        let Some(taken) = self.round.backlog.clone().filter(|taken| !taken.is_empty() && !self.run.dry_run) else {
            return Ok(());
        };
        self.run.rejects.lock().sync()?;
        self.run.store.write(move |session| queue::remove(session, &taken)).await
    }

    /// Leaves what a load could not finish in the site's queue, for the next run.
    pub(super) async fn queue_unfinished(&mut self) {
        let keeps_queue = self.site.is_some() && self.run.kind == RunKind::Load && !self.run.dry_run;
        if keeps_queue && let Err(error) = self.replace_backlog().await {
            self.report_finding(Finding::warning(format!("nothing could be queued: {error}")));
        }
    }

    async fn replace_backlog(&mut self) -> Result<()> {
        self.take_backlog().await?;
        self.enlist_pending_rows()?;
        if !std::mem::replace(&mut self.round.has_others, true) {
            // The site could not be read, so the state store says whom it holds.
            let lane = self.id.clone();
            let states = self.run.store.call(move |session| people::load(session, &lane, None)).await?;
            let held = || states.values().filter(|state| !state.has_no_record);
            let possible_leavers: HashSet<&str> =
                held().filter(|state| !state.disabled_as_leaver).map(|state| &*state.identity).collect();
            self.add_unlisted(held().map(|state| &*state.identity), &possible_leavers, &states)?;
        }
        let mut rows = QueueRows::default();
        let absent = [Event::new(Origin::Named("absent from the feed".into()), EventKind::Delete, false)];
        for person in self.round.pending().map(|index| &self.round.people[index]) {
            let events = if matches!(&person.goal, Goal::Desired(desired) if desired.is_leaver) {
                &absent
            } else {
                person.events()
            };
            for event in events {
                rows.add(&self.id, &person.key, &person.identity, &self.run.for_queue(&person.key, event))?;
                self.report.queued += 1;
            }
        }
        let taken = self.round.backlog.clone().unwrap_or_default();
        let replace = self
            .run
            .store
            .write(move |session| queue::remove(session, &taken).and_then(|()| queue::push(session, rows)));
        replace.await
    }
}

//! The checks on a whole plan before its first write, and the allocation of record IDs.
//!
//! Each stage runs only on a plan that the stages before it accept, so nobody is refused for the sake of a change that
//! will not be made.

use std::collections::{HashMap, HashSet};

use rosterflow_core::plugin::{Action, Change, Review};
use rosterflow_core::stream::Fault;
use rosterflow_core::{Error, ErrorKind, Result, Value};

use super::Controller;
use super::adopt::describe;
use super::write::{Write, restored};
use crate::fields::{self, DISABLED, PIN, RECORD_ID, Slot};
use crate::rules;
use crate::table::{MAX_USERS, User};

pub(super) type Refusals = Vec<(usize, Fault)>;

/// One change as the user before and after. A new user's record ID is not final yet.
pub(super) struct Foreseen {
    pub before: Option<User>,
    pub after: Option<User>,
}

pub(super) fn id_of(change: &Change) -> Option<u32> {
    change.id.as_ref()?.parse().ok()
}

impl Controller {
    pub(super) async fn review_changes(&mut self, changes: &mut [Change]) -> Result<Review> {
        let mut review = Review { refused: self.check_given_ids(changes).await?, further: Vec::new() };
        let mut foreseen = Vec::with_capacity(changes.len());
        for (place, change) in changes.iter_mut().enumerate() {
            match self.foresee(change).await {
                Ok(outcome) => foreseen.push(outcome),
                Err(error) if error.kind() == ErrorKind::Reject => review.refused.push((place, error.into())),
                Err(error) => return Err(error),
            }
        }
        if review.refused.is_empty() {
            review = self.settle_claims(changes, &foreseen).await?;
        }
        if review.refused.is_empty() {
            review.refused = self.check_licence(changes).await?;
        }
        if review.refused.is_empty() {
            review.refused = self.allocate(changes);
        }
        Ok(review)
    }

    /// A record ID that comes from the feed, or from an undo, must be free and wanted by one person only.
    async fn check_given_ids(&mut self, changes: &mut [Change]) -> Result<Refusals> {
        let deleted: HashSet<u32> =
            changes.iter().filter(|change| change.action == Action::Delete).filter_map(id_of).collect();
        let mut wanted: HashMap<u32, Vec<usize>> = HashMap::new();
        for (place, change) in changes.iter_mut().enumerate().filter(|(_, change)| change.action == Action::Create) {
            let mapped = || change.set.get(RECORD_ID)?.as_integer().map(|id| id.to_string());
            change.id = change.restore.as_ref().map(|earlier| earlier.id.clone()).or_else(mapped);
            id_of(change).into_iter().for_each(|id| wanted.entry(id).or_default().push(place));
        }
        self.confirm(wanted.keys().copied().filter(|id| self.index.contains(*id)).collect()).await?;
        let mut refused = Refusals::new();
        for (id, places) in wanted {
            let reason = match self.index.get(id).filter(|_| !deleted.contains(&id)) {
                Some(user) if self.index.is_owned(id) => {
                    format!("{} is another person of this pipeline", describe(user))
                }
                Some(user) => {
                    format!("{} is taken by a user whom this pipeline does not own; see `adopt`", describe(user))
                }
                None if places.len() > 1 => format!("{} people have record ID {id} (a duplicate)", places.len()),
                None => continue,
            };
            refused.extend(places.into_iter().map(|place| (place, Fault::new(RECORD_ID, &reason))));
        }
        refused.sort_by_key(|refusal| refusal.0);
        Ok(refused)
    }

    /// Works out what a change makes of its user, and refuses one that cannot be written.
    async fn foresee(&mut self, change: &mut Change) -> Result<Foreseen> {
        let id = id_of(change).unwrap_or_default();
        let stored = self.index.get(id).filter(|_| change.action != Action::Create).cloned();
        let unowned = stored.as_ref().filter(|_| !self.index.is_owned(id));
        if let Some(reason) = unowned.and_then(|user| self.rivals_for(user, &change.key)) {
            return Err(Error::reject("", reason));
        }
        // Entries that an operator added may have been kept beside the feed's.
        for (name, value) in &change.set {
            if let Some(Slot::List(list)) = fields::slot(name) {
                rules::entries(list, value.items().len()).map_err(|reason| Error::reject(name.clone(), reason))?;
            }
        }
        // Whether an empty PIN is a hidden one matters here only if it would lead to a refusal or a note.
        if let Some(user) = stored.as_ref().filter(|_| !self.index.shows_pins())
            && (change.restore.is_some() || Write::plan(&self.config, change, id, Some(&user.masked())).is_err())
        {
            self.ask_about_pin(id).await?;
        }
        let before = stored.map(|user| self.view().revealed(&user));
        let write = Write::plan(&self.config, change, id, before.as_ref())?;
        if restored(change)?.is_some_and(|earlier| earlier.is_masked())
            && (before.is_none() || self.config.is_mapped(PIN))
        {
            const LOST: &str = "the earlier PIN could not be read, so it cannot be restored";
            if matches!(&write, Write::Text(_, parameters) if parameters.is_empty()) {
                return Err(Error::reject(PIN, LOST));
            }
            change.notes.push(LOST.into());
        }
        Ok(Foreseen { before, after: write.user().cloned() })
    }

    /// Refuses the new users who do not fit, disabled ones first. Nothing else is ever held up by the licence.
    async fn check_licence(&mut self, changes: &[Change]) -> Result<Refusals> {
        let mut creates: Vec<usize> =
            (0..changes.len()).filter(|&place| changes[place].action == Action::Create).collect();
        if creates.is_empty() {
            return Ok(Refusals::new());
        }
        let mut stored = self.index.stored().len();
        if self.is_cached() && stored + creates.len() + MAX_USERS > self.licence().await? {
            // So near the limit, what operators have done since the last full read matters.
            self.cache.licence = None;
            stored = self.client.count_users().await?;
        }
        let limit = self.licence().await?;
        let staying = stored.saturating_sub(changes.iter().filter(|change| change.action == Action::Delete).count());
        creates.sort_by_key(|&place| changes[place].after(DISABLED) == Some(&Value::Boolean(true)));
        let reason = format!(
            "the controller's licence allows {limit} users, and there is no room for this one; delete some or extend it"
        );
        Ok(creates
            .into_iter()
            .skip(limit.saturating_sub(staying))
            .map(|place| (place, Fault::new("", &reason)))
            .collect())
    }

    pub(super) async fn licence(&mut self) -> Result<usize> {
        if self.cache.licence.is_none() {
            let limit = self.client.licensed_users().await?;
            if limit.is_none() {
                self.warn(
                    "the controller does not say how many users its licence allows, so that was not checked".into(),
                );
            }
            self.cache.licence = limit.or(Some(u32::MAX));
        }
        Ok(self.cache.licence.unwrap_or(u32::MAX) as usize)
    }

    /// Gives new users the next free record IDs, in the order of the plan.
    fn allocate(&self, changes: &mut [Change]) -> Refusals {
        let range = self.config.id_range;
        let given: HashSet<u32> = changes.iter().filter_map(id_of).collect();
        let mut free = self.index.free_ids(range).filter(|id| !given.contains(id));
        let mut refused = Refusals::new();
        for (place, change) in changes.iter_mut().enumerate().filter(|(_, change)| change.id.is_none()) {
            change.id = free.next().map(|id| id.to_string());
            if change.id.is_none() {
                let reason =
                    format!("no record ID is free in `id_range` ({} to {}); widen it", range.first, range.last);
                refused.push((place, Fault::new(RECORD_ID, reason)));
            }
        }
        refused
    }
}

//! Reading the controller into the index: all of it, or only the spans that a round is about.

use std::collections::{BTreeSet, HashSet};
use std::ops::RangeInclusive;

use rosterflow_core::plugin::{ReadRequest, Reread, Stored};
use rosterflow_core::{Error, Result, Value};

use super::{Cache, Controller, Round, View};
use crate::fields::Slot;
use crate::table::{MAX_USERS, User};

/// Reading past this many users that nobody asked for costs more than another call.
const NEARBY: usize = 32;

impl Controller {
    pub(super) async fn survey(&mut self, survey: ReadRequest<'_>) -> Result<Vec<Stored>> {
        let confirmed = survey.known.iter().filter(|known| !known.in_doubt);
        let certain = confirmed.filter_map(|known| known.id.as_ref()?.parse().ok()).collect();
        let Some(Reread { keys, written_elsewhere }) = survey.only.filter(|_| self.cache.is_loaded) else {
            self.load().await?;
            self.round.certain = certain;
            return Ok(self.index.owned().map(|user| self.view().stored(user)).collect());
        };
        self.round = Round { confirmed: Some(HashSet::new()), certain, ..Round::default() };
        let remembered = survey.known.iter().filter_map(|known| known.id.as_ref());
        let given = remembered.chain(written_elsewhere).filter_map(|id| id.parse().ok());
        self.confirm(self.records_of(keys).into_iter().chain(given).collect::<Vec<_>>()).await?;
        Ok(self
            .records_of(keys)
            .into_iter()
            .filter_map(|id| self.index.get(id))
            .map(|user| self.view().stored(user))
            .collect())
    }

    fn records_of(&self, keys: &[String]) -> BTreeSet<u32> {
        keys.iter().flat_map(|key| self.index.marked(&self.config.marker.identity(key))).collect()
    }

    /// Reads every user, and forgets whatever else was known.
    pub(super) async fn load(&mut self) -> Result<()> {
        (self.cache, self.round) = Default::default();
        let users = self.client.read_everyone().await?;
        self.index.replace(0..=u32::MAX, users.into_values().collect());
        self.cache = Cache { is_loaded: true, ..Cache::default() };
        Ok(())
    }

    /// Whether the round relies on what earlier rounds read.
    pub(super) fn is_cached(&self) -> bool {
        self.round.confirmed.is_some()
    }

    /// Reads those of these records that the round has not read yet, neighbours together.
    pub(super) async fn confirm(&mut self, mut ids: Vec<u32>) -> Result<()> {
        let Some(confirmed) = &mut self.round.confirmed else { return Ok(()) };
        ids.retain(|id| confirmed.insert(*id));
        ids.sort_unstable();
        let is_near = |a: &u32, b: &u32| self.index.users().range(a..b).nth(NEARBY + 1).is_none();
        let groups: Vec<&[u32]> = ids.chunk_by(is_near).collect();
        for group in groups {
            let unseen = group.iter().filter(|id| self.index.get(**id).is_none()).count();
            self.refresh(group[0]..=group[group.len() - 1], unseen).await?;
        }
        Ok(())
    }

    /// Reads a span afresh. `unseen` users may be there beside those in the index.
    ///
    /// It is done only when a user at or past the span's end has come, or the controller has no more.
    pub(super) async fn refresh(&mut self, span: RangeInclusive<u32>, unseen: usize) -> Result<()> {
        let (mut first, last) = span.into_inner();
        // One more than expected, so that a user who has slipped in costs no further call.
        let mut count = self.index.users().range(first..=last).take(MAX_USERS).count() + unseen + 1;
        loop {
            let users = self.client.read_users(first, count).await?;
            let Some(reached) = users.last().map(User::id) else { return self.note_end(first).await };
            self.index.replace(first..=reached, users);
            if reached >= last {
                return Ok(());
            }
            first = reached + 1;
            count = self.index.users().range(first..=last).take(MAX_USERS).count() + unseen + NEARBY;
        }
    }

    /// An empty reply says that there is no user from `first` on. To forget known users on that alone is not safe.
    async fn note_end(&mut self, first: u32) -> Result<()> {
        if self.index.users().range(first..).next().is_none() {
            return Ok(());
        }
        if !self.client.list_users(first).await?.is_empty() {
            let message = format!("a read from record {first} on came back empty, though the user list goes on");
            return Err(Error::retry(message).within(self.client.endpoint()));
        }
        self.index.replace(first..=u32::MAX, Vec::new());
        Ok(())
    }
}

impl View<'_> {
    /// A user as the engine sees them. The identity is empty unless the user is ours.
    pub(super) fn stored(&self, user: &User) -> Stored {
        let value = |slot| match slot {
            Slot::Pin if self.config.is_mapped(crate::fields::PIN) && self.index.may_hide_pin(user) => Value::Hidden,
            slot => user.get(slot),
        };
        Stored {
            identity: self.index.owner(user).unwrap_or_default(),
            id: user.id().to_string(),
            fields: self.config.shown.iter().map(|(name, slot)| ((*name).into(), value(*slot))).collect(),
            image: image_of(user),
        }
    }
}

/// A user in the journal: the whole user element in hex. It is the controller's own format, so it needs no version.
pub(super) fn image_of(user: &User) -> String {
    const_hex::encode_upper(user.to_bytes())
}

pub(super) fn from_image(image: &str) -> Option<User> {
    User::from_bytes(&const_hex::decode(image).ok()?).ok()
}

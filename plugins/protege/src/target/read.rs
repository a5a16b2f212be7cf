//! Reading the controller into the index: all of it, or only the spans that a round is about.

use std::collections::{BTreeSet, HashSet};
use std::ops::RangeInclusive;

use rosterflow_core::plugin::{Known, ReadRequest, Reread, Stored};
use rosterflow_core::{Error, Result, Value};

use super::index::Index;
use super::outline::Outline;
use super::strangers::Strangers;
use super::{Cache, Config, Controller, Round, View};
use crate::fields::{PIN, Slot};
use crate::table::element::push_text;
use crate::table::{MAX_USERS, Page, User, UserRef};

/// Reading past this many users that nobody asked for costs more than another call.
const NEARBY: usize = 32;

/// A controller with more users than this takes over a hundred calls to read.
const LARGE: usize = 100 * MAX_USERS;

/// A user during a read of the whole controller.
pub(super) struct Sighting<'a> {
    pub user: UserRef<'a>,
    pub outline: Outline<'a>,
    /// The text of the mark field.
    pub mark: &'a str,
    /// The identity in it, if the user is ours.
    pub identity: Option<&'a str>,
}

impl Controller {
    pub(super) async fn read_requested(&mut self, request: ReadRequest<'_>) -> Result<Vec<Stored>> {
        let Some(Reread { keys, written_elsewhere }) = request.only.filter(|_| self.cache.is_loaded) else {
            self.forget();
            self.load(|_| true).await?;
            self.cache.is_loaded = true;
            return Ok(self.owned_records(
                self.index.owned().map(|(id, _)| id).collect::<Vec<_>>(),
                request.known,
                true,
            ));
        };
        self.round = Round { confirmed: Some(HashSet::new()), ..Round::default() };
        let remembered = request.known.iter().filter_map(|known| known.id.as_ref());
        let given = remembered.chain(written_elsewhere).filter_map(|id| id.parse().ok());
        self.confirm(self.records_of(keys).into_iter().chain(given).collect::<Vec<_>>()).await?;
        Ok(self.owned_records(self.records_of(keys), request.known, true))
    }

    /// Those of these users who are held and ours. It also notes whose last write the state store is certain of.
    pub(super) fn owned_records(
        &mut self,
        ids: impl IntoIterator<Item = u32>,
        known: &[Known],
        with_images: bool,
    ) -> Vec<Stored> {
        let confirmed = known.iter().filter(|known| !known.in_doubt);
        self.round.certain = confirmed.filter_map(|known| known.id.as_ref()?.parse().ok()).collect();
        let owned = ids.into_iter().filter(|id| self.index.is_owned(*id));
        let show = |user| if with_images { self.view().stored(user) } else { self.view().without_image(user) };
        owned.filter_map(|id| self.index.get(id)).map(show).collect()
    }

    fn records_of(&self, keys: &[String]) -> BTreeSet<u32> {
        keys.iter().flat_map(|key| self.index.marked(&self.config.marker.identity(key))).collect()
    }

    /// Forgets everything that was known about the controller.
    pub(super) fn forget(&mut self) {
        (self.cache, self.round, self.index) = (Cache::default(), Round::default(), Index::new(&self.config));
    }

    /// Reads every user into an empty index. `holds` says whom it keeps whole.
    pub(super) async fn load(&mut self, mut holds: impl FnMut(&Sighting) -> bool + Send) -> Result<()> {
        self.load_pages(|page, _| page.iter().map(&mut holds).collect()).await
    }

    /// The same, with `holds` asked about a page at a time. It is also shown the users of the pages before.
    pub(super) async fn load_pages(
        &mut self,
        mut holds: impl FnMut(&[Sighting], &Index) -> Vec<bool> + Send,
    ) -> Result<()> {
        let (index, mut marks) = (&mut self.index, vec![String::new(); MAX_USERS]);
        let (config, mut strangers) = (&*self.config, Strangers::new());
        let read = self.client.read_each(|users| {
            let sight = |(user, mark): (&_, _)| Sighting::of(*user, mark, index);
            let page: Vec<Sighting> = users.iter().zip(&mut marks).map(sight).collect();
            page.iter()
                .filter(|sighting| sighting.identity.is_none())
                .for_each(|sighting| strangers.add(config, sighting));
            for (Sighting { user, outline, identity, .. }, holds) in page.iter().zip(holds(&page, index)) {
                // The first user shows how this controller lays its records out.
                index.add(*user, outline, identity.is_some(), holds || index.stored().is_empty());
            }
        });
        read.await?;
        self.index.seal();
        self.cache.strangers = strangers.all;
        Ok(())
    }

    /// Reads only these records of a large controller, if they are all there and ours.
    pub(super) async fn read_known(&mut self, known: &[Known]) -> Result<Option<Vec<Stored>>> {
        self.forget();
        let ids: Option<Vec<u32>> = known.iter().map(|known| known.id.as_ref()?.parse().ok()).collect();
        let Some(ids) = ids.filter(|ids| !ids.is_empty()) else { return Ok(None) };
        if self.client.count_users().await? <= LARGE {
            return Ok(None);
        }
        self.round = Round { confirmed: Some(HashSet::new()), is_spot_check: true, ..Round::default() };
        self.confirm(ids.clone()).await?;
        let records = self.owned_records(ids, known, true);
        let is_found =
            |known: &Known| records.iter().any(|stored| stored.identity == self.config.marker.identity(&known.key));
        Ok(known.iter().all(is_found).then_some(records))
    }

    /// Turns a spot check into a read of the whole controller.
    pub(super) async fn read_rest(&mut self) -> Result<()> {
        let earlier = std::mem::replace(&mut self.index, Index::new(&self.config));
        (self.round.confirmed, self.round.is_spot_check) = (None, false);
        self.load(|sighting| earlier.contains(sighting.user.id)).await
    }

    /// Whether the round relies on what earlier rounds read.
    pub(super) fn is_cached(&self) -> bool {
        self.round.confirmed.is_some()
    }

    /// Makes sure that those of these records that exist are held, as read in this round. Neighbours share a call.
    pub(super) async fn confirm(&mut self, mut ids: Vec<u32>) -> Result<()> {
        match &mut self.round.confirmed {
            Some(confirmed) => ids.retain(|id| confirmed.insert(*id)),
            None => ids.retain(|id| self.index.is_brief(*id)),
        }
        ids.sort_unstable();
        let is_near = |a: &u32, b: &u32| self.index.stored().range(a..b).nth(NEARBY + 1).is_none();
        let groups: Vec<&[u32]> = ids.chunk_by(is_near).collect();
        for group in groups {
            let unseen = group.iter().filter(|id| !self.index.contains(**id)).count();
            let holds = |user: UserRef, was_known: bool| !was_known || group.binary_search(&user.id).is_ok();
            self.refresh_holding(group[0]..=group[group.len() - 1], unseen, holds).await?;
        }
        Ok(())
    }

    /// Reads a span afresh. `unseen` users may be there beside those in the index.
    pub(super) async fn refresh(&mut self, span: RangeInclusive<u32>, unseen: usize) -> Result<()> {
        self.refresh_holding(span, unseen, |_, was_known| !was_known).await
    }

    /// The same, with `holds` as in [`Index::replace`].
    ///
    /// It is done only when a user at or past the span's end has come, or the controller has no more.
    pub(super) async fn refresh_holding(
        &mut self,
        span: RangeInclusive<u32>,
        unseen: usize,
        mut holds: impl FnMut(UserRef, bool) -> bool + Send,
    ) -> Result<()> {
        let (mut first, last) = span.into_inner();
        // One more than expected, so that a user who has slipped in costs no further call.
        let mut count = self.index.stored().range(first..=last).take(MAX_USERS).count() + unseen + 1;
        loop {
            let page = self.client.read_page(first, count).await?;
            let Some(reached) = page.last_id() else { return self.note_end(first).await };
            self.index.replace(first..=reached, &page, &mut holds);
            if reached >= last {
                return Ok(());
            }
            first = reached + 1;
            count = self.index.stored().range(first..=last).take(MAX_USERS).count() + unseen + NEARBY;
        }
    }

    /// An empty reply says that there is no user from `first` on. To forget known users on that alone is not safe.
    async fn note_end(&mut self, first: u32) -> Result<()> {
        if self.index.stored().range(first..).next().is_none() {
            return Ok(());
        }
        if !self.client.list_users(first).await?.is_empty() {
            let message = format!("a read from record {first} on came back empty, though the user list goes on");
            return Err(Error::retry(message).within(self.client.endpoint()));
        }
        self.index.replace(first..=u32::MAX, &Page::default(), |_, _| false);
        Ok(())
    }
}

impl<'a> Sighting<'a> {
    /// `mark` is room for the text of the mark field.
    fn of(user: UserRef<'a>, mark: &'a mut String, index: &Index) -> Self {
        let outline = index.outline(user.body());
        mark.clear();
        push_text(mark, outline.mark);
        Self { user, outline, identity: index.identity_in(user.id, mark), mark }
    }
}

impl View<'_> {
    /// A user as the engine sees them. The identity is empty unless the user is ours.
    pub(super) fn stored(&self, user: &User) -> Stored {
        Stored { image: image_of(user), ..self.without_image(user) }
    }

    fn without_image(&self, user: &User) -> Stored {
        let hides_pin =
            self.config.is_mapped(PIN) && self.index.may_be_hidden(self.index.outline(user.body()).pin_shown());
        without_image(self.config, user, self.index.owner(user).unwrap_or_default(), hides_pin)
    }
}

pub(super) fn without_image(config: &Config, user: &User, identity: String, hides_pin: bool) -> Stored {
    let value = |slot| if hides_pin && matches!(slot, Slot::Pin) { Value::Hidden } else { user.get(slot) };
    Stored {
        identity,
        id: user.id().to_string(),
        fields: config.shown.iter().map(|(name, slot)| ((*name).into(), value(*slot))).collect(),
        image: String::new(),
    }
}

/// A user in the journal: the whole user element in hex. It is the controller's own format, so it needs no version.
pub(super) fn image_of(user: &User) -> String {
    const_hex::encode_upper(user.to_bytes())
}

pub(super) fn from_image(image: &str) -> Option<User> {
    User::from_bytes(&const_hex::decode(image).ok()?).ok()
}

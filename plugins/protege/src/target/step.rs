//! The next call that a queue of changes needs, worked out from the index. No I/O.

use std::ops::RangeInclusive;

use rosterflow_core::Result;
use rosterflow_core::plugin::{Action, Change};

use super::View;
use super::read::image_of;
use super::review::id_of;
use super::write::Write;
use crate::client::Client;
use crate::table::User;

/// A change in the order of writing.
#[derive(Clone, Copy)]
pub(super) struct Queued<'a> {
    /// Its index among the changes given to `apply`.
    pub place: usize,
    pub id: u32,
    pub change: &'a Change,
}

/// Deletes first, since they free record IDs and room in the licence; then by record ID.
pub(super) fn queue(changes: &[Change]) -> Vec<Queued<'_>> {
    let numbered =
        changes.iter().enumerate().filter_map(|(place, change)| Some(Queued { place, id: id_of(change)?, change }));
    let mut queue: Vec<Queued> = numbered.collect();
    queue.sort_by_key(|queued| (queued.change.action != Action::Delete, queued.id));
    queue
}

/// One change within a step.
pub(super) struct Item<'a> {
    pub queued: Queued<'a>,
    /// The user as the bulk read gave them.
    pub read: Option<User>,
    pub write: Write,
}

/// One call, ready to be sent: a table, or one user's text write or delete.
pub(super) struct Step<'a> {
    pub items: Vec<Item<'a>>,
    pub span: RangeInclusive<u32>,
    /// Empty unless the call is a table.
    pub table_call: String,
}

impl View<'_> {
    /// The step for the head of the queue. `None` if that change no longer fits the controller and must be planned again.
    pub(super) fn next_step<'a>(&self, queue: &[Queued<'a>]) -> Result<Option<Step<'a>>> {
        let Some(head) = queue.first().map(|head| self.item(*head)).transpose()?.flatten() else { return Ok(None) };
        let (first, mut table_call) = (head.queued.id, String::new());
        let mut items = vec![head];
        if matches!(items[0].write, Write::Table(_)) {
            let others = queue[1..self.longest_table(queue)].iter();
            items.extend(
                others
                    .map_while(|queued| self.item(*queued).ok()?.filter(|item| matches!(item.write, Write::Table(_)))),
            );
            table_call = Client::table_call(items.iter().filter_map(|item| item.write.user()))?;
        }
        let span = first..=items.last().map_or(first, |item| item.queued.id);
        Ok(Some(Step { items, span, table_call }))
    }

    /// How many changes from the head of the queue one table could hold.
    pub(super) fn longest_table(&self, queue: &[Queued]) -> usize {
        self.config.chunker.first_table(queue.iter().map(|queued| queued.id), self.index.stored())
    }

    /// Whether a step's span still holds exactly the users that it was made from.
    pub(super) fn is_current(&self, step: &Step) -> bool {
        let stored = self.index.stored().range(step.span.clone()).map(|(id, _)| self.index.get(*id));
        stored.eq(step.items.iter().filter_map(|item| item.read.as_ref()).map(Some))
    }

    fn item<'a>(&self, queued: Queued<'a>) -> Result<Option<Item<'a>>> {
        let read = self.index.get(queued.id);
        if self.index.is_brief(queued.id) || !self.still_fits(queued.change, read) {
            return Ok(None);
        }
        let write = Write::plan(self.config, queued.change, queued.id, read.map(|user| self.revealed(user)).as_ref())?;
        Ok(Some(Item { queued, read: read.cloned(), write }))
    }

    /// An update is merged with what an operator has edited meanwhile. Any other change was decided on the whole
    /// user, and is decided again.
    fn still_fits(&self, change: &Change, stored: Option<&User>) -> bool {
        let is_marked = change.before.as_ref().is_none_or(|before| before.identity == change.identity);
        match (change.action, stored) {
            (Action::Create, stored) => stored.is_none(),
            (_, None) => false,
            (Action::Update, Some(user)) if is_marked && !change.adopts && change.restore.is_none() => {
                self.index.owner(user).is_some_and(|identity| identity == change.identity)
            }
            (_, Some(user)) => change.before.as_ref().is_some_and(|before| before.image == image_of(user)),
        }
    }
}

//! Comparing what was written with what reads back. Only that settles a change, whatever the controller answered.

use rosterflow_core::plugin::WriteLog;
use rosterflow_core::stream::Fault;
use rosterflow_core::{Result, Value};

use super::Controller;
use super::step::{Item, Queued, Step};
use super::write::Write;
use crate::client::{Answer, Duplicate};
use crate::fields::{self, PIN, Slot};
use crate::table::User;

/// After this many failures in a row a change is rejected, so that one user cannot stall a stream for ever.
const MOST_STRIKES: u32 = 3;
/// What a delete answers for a record that the controller protects.
const SYSTEM_RECORD: u32 = 5;

impl Controller {
    /// Remembers the PINs in a step that will not read back.
    pub(super) fn note_sent_pins(&mut self, step: &Step<'_>) {
        let gives_pin = |item: &&Item| item.queued.change.restore.is_some() || item.queued.change.set.contains_key(PIN);
        for item in step.items.iter().filter(|item| self.index.may_hide_pins() && gives_pin(item)) {
            match item.write.user().map(|user| user.get(Slot::Pin)) {
                Some(Value::Secret(pin)) => self.sent_pins.insert(item.queued.id, pin),
                _ => self.sent_pins.remove(&item.queued.id),
            };
        }
    }

    /// Tells the write log of each change that reads back. Returns what is wrong with the first that does not.
    ///
    /// A change that shows only in a hidden PIN, which someone else holds too, cannot be told yet and joins `shared`.
    pub(super) async fn verify<'a>(
        &mut self,
        step: &Step<'a>,
        answer: &Answer,
        log: &dyn WriteLog,
        shared: &mut Vec<Queued<'a>>,
    ) -> Result<Option<String>> {
        let mut trouble = None;
        for item in &step.items {
            let (place, id, change) = (item.queued.place, item.queued.id, item.queued.change);
            let Some(field) = self.difference(item).await? else {
                if item.read.as_ref() == self.index.get(id) && self.another_has_sent_pin(id).await? {
                    shared.push(item.queued);
                } else {
                    self.settle(item.queued, log);
                }
                continue;
            };
            let what = if field.is_empty() { format!("record {id}") } else { format!("`{field}` of record {id}") };
            let said = answer.as_ref().err().map(|failure| format!(" (the controller said: {})", failure.text));
            let message = format!("{what} did not read back as written{}", said.unwrap_or_default());
            let is_protected =
                matches!((&item.write, answer), (Write::Delete, Err(failure)) if failure.code == Some(SYSTEM_RECORD));
            // A failed table says nothing about any one user, and a removal of access is never given up.
            let is_own_fault = !field.is_empty() && !change.urgent && (answer.is_ok() || step.table_call.is_empty());
            if is_protected || (is_own_fault && self.strike(&change.identity)) {
                log.refused(place, Fault::new(field, message));
            } else {
                trouble = trouble.or(Some(message));
            }
        }
        Ok(trouble)
    }

    /// Settles the changes whose PIN was still with its last holder, now that they have been written too.
    pub(super) async fn verify_shared_pins(
        &mut self,
        shared: Vec<Queued<'_>>,
        log: &dyn WriteLog,
    ) -> Result<Option<String>> {
        let mut trouble = None;
        for queued in shared {
            let pin = self.sent_pins.get(&queued.id).cloned().unwrap_or_default();
            let is_held = self.is_taken(Duplicate::Pin(&pin), None).await? != Some(false);
            if is_held && !self.another_has_sent_pin(queued.id).await? {
                self.settle(queued, log);
            } else {
                trouble = trouble.or(Some(format!("`{PIN}` of record {} did not read back as written", queued.id)));
            }
        }
        Ok(trouble)
    }

    async fn another_has_sent_pin(&mut self, id: u32) -> Result<bool> {
        let Some(pin) = self.sent_pins.get(&id).cloned() else { return Ok(false) };
        Ok(self.is_taken(Duplicate::Pin(&pin), Some(id)).await? == Some(true))
    }

    fn settle(&mut self, queued: Queued<'_>, log: &dyn WriteLog) {
        self.strikes.remove(&queued.change.identity);
        self.sent_pins.remove(&queued.id);
        self.round.releasing.remove(&queued.id);
        log.done(queued.place, self.index.get(queued.id).map(|user| self.view().stored(user)));
    }

    /// Counts a failure. True if it is one too many.
    fn strike(&mut self, identity: &str) -> bool {
        let strikes = self.strikes.remove(identity).unwrap_or(0) + 1;
        self.strikes.extend((strikes < MOST_STRIKES).then(|| (identity.to_owned(), strikes)));
        strikes >= MOST_STRIKES
    }

    /// The first field that is not as written, which is empty if the whole user is missing or still there.
    async fn difference(&mut self, item: &Item<'_>) -> Result<Option<&'static str>> {
        let (written, read) = match (item.write.user(), self.index.get(item.queued.id)) {
            (None, None) => return Ok(None),
            (Some(written), Some(read)) => (written, read.clone()),
            _ => return Ok(Some("")),
        };
        let change = item.queued.change;
        let mark = self.config.marker.field();
        if written.text(mark.tag()) != read.text(mark.tag()) {
            return Ok(Some(""));
        }
        // The controller may add elements of its own, so equal bytes are enough but are not required.
        let is_meant = |name: &str| change.restore.is_some() || change.set.contains_key(name);
        let mut meant = fields::all().filter(|(field, _)| *written != read && is_meant(field.name));
        let is_hidden = self.index.may_hide_pin(read.id());
        let agrees = |slot| (is_hidden && matches!(slot, Slot::Pin)) || read.get(slot).satisfies(&written.get(slot));
        if let Some((field, _)) = meant.find(|(_, slot)| !agrees(*slot)) {
            return Ok(Some(field.name));
        }
        // If anything else has changed, the write has landed, PIN and all.
        let is_unproven = is_hidden && is_meant(PIN) && item.read.as_ref() == Some(&read);
        Ok((is_unproven && !self.has_pin_of(written).await?).then_some(PIN))
    }

    async fn has_pin_of(&mut self, written: &User) -> Result<bool> {
        match written.get(Slot::Pin) {
            Value::Secret(pin) => Ok(self.is_taken(Duplicate::Pin(&pin), None).await? != Some(false)),
            Value::Null => Ok(!self.client.has_pin(written.id()).await?),
            _ => Ok(true),
        }
    }
}

//! Journals a load's steps some way ahead, so that many small writes share one commit.
//!
//! A before-image counts only if the read just before the write shows the same user. Otherwise it is withdrawn and
//! made anew.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use rosterflow_core::Result;
use rosterflow_core::plugin::{Attempt, WriteLog};

use super::View;
use super::step::{Queued, Step};
use crate::table::User;

/// It looks ahead by about as many steps as take this long, and by at most a quarter of those sent so far.
const AHEAD: Duration = Duration::from_millis(200);

pub(super) struct JournalAhead {
    /// The changes that are in the journal and not sent, by place, with the user as journalled.
    unsent: HashMap<usize, Option<User>>,
    started: Instant,
    steps_sent: usize,
}

impl JournalAhead {
    pub fn new() -> Self {
        Self { unsent: HashMap::new(), started: Instant::now(), steps_sent: 0 }
    }

    /// Returns once the step's before-images are durable. `later` are the changes that follow it.
    pub async fn journal(
        &mut self,
        view: View<'_>,
        step: &Step<'_>,
        later: &[Queued<'_>],
        log: &dyn WriteLog,
    ) -> Result<()> {
        let mut attempts: Vec<Attempt> =
            step.items.iter().filter_map(|item| self.attempt(view, item.queued, log)).collect();
        if attempts.is_empty() {
            return log.may_write().await;
        }
        attempts.extend(later.iter().take(self.reach(view)).filter_map(|queued| self.attempt(view, *queued, log)));
        log.before(attempts).await
    }

    /// `None` if the journal has the change already, with the user as they now are.
    fn attempt(&mut self, view: View, queued: Queued, log: &dyn WriteLog) -> Option<Attempt> {
        let user = view.index.get(queued.id).map(|user| view.revealed(user));
        match self.unsent.insert(queued.place, user.clone()) {
            Some(journalled) if journalled == user => return None,
            Some(_) => log.withdraw(queued.place),
            None => {}
        }
        Some(Attempt {
            change: queued.place,
            id: queued.change.id.clone(),
            before: user.map(|user| view.stored(&user)),
        })
    }

    /// A stream's rounds are short, and its guard counts from the journal. A PIN that may be hidden is asked about
    /// just before its write, which changes the before-image.
    fn reach(&self, view: View) -> usize {
        if view.config.context.endless || !view.index.shows_pins() {
            return 0;
        }
        (self.steps_sent as f64 * AHEAD.div_duration_f64(self.started.elapsed()).min(0.25)) as usize
    }

    pub fn note_sent(&mut self, step: &Step) {
        self.steps_sent += 1;
        step.items.iter().for_each(|item| drop(self.unsent.remove(&item.queued.place)));
    }

    pub fn withdraw_unsent(self, log: &dyn WriteLog) {
        self.unsent.into_keys().for_each(|place| log.withdraw(place));
    }
}

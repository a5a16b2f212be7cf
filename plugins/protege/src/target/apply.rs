//! Writing: for each step, read its span, journal it, send it once, and read it back.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use rosterflow_core::plugin::{Change, WriteLog};
use rosterflow_core::text::printable;
use rosterflow_core::{Error, ErrorKind, Result, Value};

use super::journal_ahead::JournalAhead;
use super::step::{Queued, Step, queue};
use super::write::Write;
use super::{Controller, View};
use crate::client::{Answer, Client, Failure};
use crate::fields::{CARDS, PIN};
use crate::table::MAX_USERS;

/// A span that was read longer ago than this, because the journal was slow, is read again before its post.
pub(super) const STALE: Duration = Duration::from_secs(1);
/// How often in a row a step is made anew because its span has changed.
pub(super) const MOST_RECUTS: u32 = 5;

/// The step after the one that was sent, and when its span was read, if it was.
type Ahead<'a> = Option<(Step<'a>, Option<Instant>)>;

impl Controller {
    pub(super) async fn apply_changes(&mut self, changes: &[Change], log: &dyn WriteLog) -> Result<()> {
        self.back_up().await?;
        self.forget_missing_pins();
        // A release is planned only while its new holder has yet to gain. So it must land first, or a failure between
        // the two writes would leave the card or PIN with both for good.
        let (releases, mut others): (Vec<_>, Vec<_>) = queue(changes)
            .into_iter()
            .filter(|queued| !self.round.postponed.contains(&queued.id))
            .partition(|queued| self.round.releasing.contains(&queued.id));
        let trouble = self.write_queue(&releases, log).await?;
        if releases.iter().any(|queued| self.round.releasing.contains(&queued.id)) {
            let is_given = |value: &Value| !value.is_blank();
            others.retain(|queued| ![CARDS, PIN].iter().filter_map(|name| queued.change.set.get(*name)).any(is_given));
        }
        let trouble = trouble.or(self.write_queue(&others, log).await?);
        self.check_health().await;
        trouble.map_or(Ok(()), |message| Err(Error::retry(message).within(self.client.endpoint())))
    }

    /// Returns what is wrong with the first change that did not read back.
    async fn write_queue(&mut self, queue: &[Queued<'_>], log: &dyn WriteLog) -> Result<Option<String>> {
        let mut journal = JournalAhead::new();
        let written = self.write_steps(queue, &mut journal, log).await;
        journal.withdraw_unsent(log);
        written
    }

    async fn write_steps(
        &mut self,
        queue: &[Queued<'_>],
        journal: &mut JournalAhead,
        log: &dyn WriteLog,
    ) -> Result<Option<String>> {
        let (mut rest, mut ahead, mut recuts, mut trouble) = (queue, None, 0, None);
        let mut shared = Vec::new();
        while !rest.is_empty() {
            let Some((step, read_at)) = self.take_step(&mut rest, ahead.take(), log).await? else { continue };
            if !self.clear_for_sending(&step, read_at, &rest[step.items.len()..], journal, log).await? {
                recuts += 1;
                if recuts > MOST_RECUTS {
                    return Err(keeps_changing(&step.span));
                }
                continue;
            }
            (rest, recuts) = (&rest[step.items.len()..], 0);
            journal.note_sent(&step);
            self.note_sent_pins(&step);
            let (answer, next) = self.send(&step, rest).await;
            let answer = answer?;
            ahead = self.read_back(&step, next).await?;
            let unconfirmed = self.verify(&step, &answer, log, &mut shared).await?;
            match (answer, unconfirmed) {
                (Err(failure), Some(_)) if !step.table_call.is_empty() || failure.is_lasting() => {
                    return Err(self.write_failed(&step.span, &failure));
                }
                // One user's trouble must not hold up the others, who may be leavers.
                (_, unconfirmed) => trouble = trouble.or(unconfirmed),
            }
        }
        Ok(trouble.or(self.verify_shared_pins(shared, log).await?))
    }

    /// The step for the head of the queue. With `None`, the head has been refused or left for the next plan.
    async fn take_step<'a>(
        &mut self,
        rest: &mut &[Queued<'a>],
        ahead: Ahead<'a>,
        log: &dyn WriteLog,
    ) -> Result<Ahead<'a>> {
        if ahead.is_some() {
            return Ok(ahead);
        }
        if !self.index.shows_pins() {
            for queued in &rest[..self.view().longest_table(rest)] {
                self.ask_about_pin(queued.id).await?;
            }
        }
        match self.view().next_step(rest) {
            Ok(Some(step)) => return Ok(Some((step, None))),
            Ok(None) => {}
            Err(error) if error.kind() == ErrorKind::Reject => log.refused(rest[0].place, error.into()),
            Err(error) => return Err(error),
        }
        *rest = &rest[1..];
        Ok(None)
    }

    /// Reads the span and journals the step. False if the span has changed, so that the step must be made anew.
    async fn clear_for_sending(
        &mut self,
        step: &Step<'_>,
        read_at: Option<Instant>,
        later: &[Queued<'_>],
        journal: &mut JournalAhead,
        log: &dyn WriteLog,
    ) -> Result<bool> {
        if read_at.is_none() {
            self.refresh(step.span.clone(), 0).await?;
        }
        let read_at = read_at.unwrap_or_else(Instant::now);
        if !self.view().is_current(step) {
            return Ok(false);
        }
        journal.journal(self.view(), step, later, log).await?;
        if read_at.elapsed() > STALE {
            self.refresh(step.span.clone(), 0).await?;
            log.before(Vec::new()).await?;
        }
        Ok(self.view().is_current(step))
    }

    /// Sends a step, and prepares the one after it while the call is in flight.
    async fn send<'a>(&mut self, step: &Step<'a>, rest: &[Queued<'a>]) -> (Result<Answer>, Option<Step<'a>>) {
        let view = View { config: &self.config, index: &self.index, pins: &self.round.pins };
        let prepare = async {
            tokio::task::yield_now().await;
            // Where an empty PIN may be a hidden one, the text read has to come first.
            let needs_asking = !view.index.shows_pins()
                && rest[..view.longest_table(rest)].iter().any(|next| view.index.get(next.id).is_some());
            if needs_asking { None } else { view.next_step(rest).ok().flatten() }
        };
        tokio::join!(call(&mut self.client, step), prepare)
    }

    /// Reads a step's span after its write. If the next span fits in the same call, that is its read before writing.
    async fn read_back<'a>(&mut self, step: &Step<'_>, next: Option<Step<'a>>) -> Result<Ahead<'a>> {
        let (first, last) = (*step.span.start(), *step.span.end());
        let created = step.items.iter().filter(|item| item.read.is_none()).count();
        if matches!(step.items[0].write, Write::Delete) {
            self.index.remove(first);
        }
        let joint_end = next.as_ref().and_then(|next| self.joint_end(&step.span, created, &next.span));
        self.refresh(first..=joint_end.unwrap_or(last), created).await?;
        Ok(next.map(|next| (next, joint_end.map(|_| Instant::now()))))
    }

    /// The end of the next span, if one call can read from the start of this one to there.
    pub(super) fn joint_end(
        &self,
        span: &RangeInclusive<u32>,
        created: usize,
        next: &RangeInclusive<u32>,
    ) -> Option<u32> {
        let users = || self.index.stored().range(*span.start()..=*next.end()).take(MAX_USERS).count() + created;
        (next.start() > span.end() && users() < MAX_USERS).then_some(*next.end())
    }

    pub(super) fn write_failed(&self, span: &RangeInclusive<u32>, failure: &Failure) -> Error {
        let message = format!("the write of {} failed (the controller said: {})", records(span), failure.text);
        let error = if failure.is_lasting() { Error::stop(message) } else { Error::retry(message) };
        error.within(self.client.endpoint())
    }

    /// Reports the health list, where the controller may ask for a module update. A stream asks once per full read.
    pub(super) async fn check_health(&mut self) {
        if std::mem::replace(&mut self.cache.has_health, true) && self.config.context.endless {
            return;
        }
        match self.client.health().await {
            Ok(messages) => {
                messages.iter().for_each(|message| self.warn(format!("the controller reports: {}", printable(message))))
            }
            Err(error) => tracing::debug!(%error, "the health list could not be read"),
        }
    }
}

async fn call(client: &mut Client, step: &Step<'_>) -> Result<Answer> {
    let id = *step.span.start();
    tracing::debug!(first = id, last = step.span.end(), users = step.items.len(), "writing");
    match &step.items[0].write {
        Write::Table(_) => client.write_table(&step.table_call).await,
        Write::Text(_, parameters) if parameters.is_empty() => Ok(Ok(())),
        Write::Text(_, parameters) => client.write_text(id, parameters).await,
        Write::Delete => client.delete_user(id).await,
    }
}

pub(super) fn keeps_changing(span: &RangeInclusive<u32>) -> Error {
    Error::retry(format!("{} keep changing while they are being written", records(span)))
}

fn records(span: &RangeInclusive<u32>) -> String {
    format!("records {} to {}", span.start(), span.end())
}

//! Writing newcomers: each table is encoded from the columns while the one before it is in flight.
//!
//! As for any table, its span is read before the post and must be empty, and only the read afterwards confirms a user.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Instant;

use bytes::Bytes;
use rosterflow_core::plugin::Newcomers;
use rosterflow_core::stream::Keyed;
use rosterflow_core::{Error, Result};

use super::digest::Digester;
use super::resolve::resolve;
use crate::client::Client;
use crate::encode::{self, Buffer, Extras};
use crate::table::element::{Elements, HEADER};
use crate::table::{self, UserRef};
use crate::target::apply::{MOST_RECUTS, STALE, keeps_changing};
use crate::target::index::Index;
use crate::target::{Cache, Config, Controller};

/// A record ID and its whole user element.
type NewUser = (u32, Bytes);

/// A table that is ready to be posted.
struct Table {
    users: Vec<NewUser>,
    span: RangeInclusive<u32>,
    call: String,
}

/// The newcomers who are not in a table yet. It encodes no further ahead than the next table needs.
struct Queue<'a> {
    log: &'a mut dyn Newcomers,
    unset: &'a [u32],
    /// The rows that the engine gave last, with their record IDs and how many of them are encoded.
    chunk: Option<(Keyed, Vec<u32>, usize)>,
    has_ended: bool,
    encoded: VecDeque<NewUser>,
    buffer: Buffer,
    /// The users who have read back, as they did. The engine is told while the next table is in flight.
    confirmed: Vec<NewUser>,
}

impl Queue<'_> {
    async fn next_table(&mut self, config: &Config, cache: &Cache, index: &Index) -> Result<Option<Table>> {
        loop {
            self.fill(config, cache).await?;
            // Someone whose ID has been taken meanwhile is left for the next plan.
            while self.encoded.pop_front_if(|(id, _)| index.contains(*id)).is_some() {}
            if self.has_ended || self.encoded.len() >= config.chunker.most_users {
                break;
            }
        }
        let free = self.encoded.iter().map(|(id, _)| *id).take_while(|id| !index.contains(*id));
        let users: Vec<NewUser> = self.encoded.drain(..config.chunker.first_table(free, index.stored())).collect();
        let (Some((first, _)), Some((last, _))) = (users.first(), users.last()) else { return Ok(None) };
        let call = Client::call_for(&table::join(users.iter().map(|(_, bytes)| &bytes[..])))?;
        Ok(Some(Table { span: *first..=*last, users, call }))
    }

    /// Encodes until a whole table's users are waiting, or there are no more.
    async fn fill(&mut self, config: &Config, cache: &Cache) -> Result<()> {
        while !self.has_ended && self.encoded.len() < config.chunker.most_users {
            let Some((keyed, ids, done)) = self.chunk.as_mut().filter(|(_, ids, done)| *done < ids.len()) else {
                let next = self.log.next(&|rows| resolve(config, &cache.names, rows)).await?;
                self.has_ended = next.is_none();
                self.chunk = next.map(|(keyed, ids)| (keyed, ids, 0));
                continue;
            };
            let rows = *done..ids.len().min(*done + table::MAX_USERS);
            let (ids, rows) = (&ids[rows.clone()], Vec::from_iter(rows));
            self.buffer.clear();
            encode::append_users(
                keyed,
                &rows,
                Extras { ids: Some(ids), unset: self.unset },
                &config.marker,
                &mut self.buffer,
            )?;
            let bytes = Bytes::copy_from_slice(&self.buffer);
            let users = Elements::of(&bytes)
                .flatten()
                .map(|user| bytes.slice(user.offset..user.offset + HEADER + user.value.len()));
            self.encoded.extend(ids.iter().copied().zip(users));
            *done += rows.len();
        }
        Ok(())
    }

    fn report_confirmed(&mut self) {
        let mut image = Vec::new();
        for (id, bytes) in self.confirmed.drain(..) {
            image.resize(2 * bytes.len(), 0);
            self.log.done(id, const_hex::encode_to_str_upper(&bytes, &mut image).map_or("", |image| image));
        }
    }

    fn put_back(&mut self, table: Table) {
        table.users.into_iter().rev().for_each(|user| self.encoded.push_front(user));
    }
}

impl Controller {
    pub(super) async fn create_newcomers(&mut self, log: &mut dyn Newcomers) -> Result<()> {
        self.back_up().await?;
        let unset: Vec<u32> =
            self.default_areas().filter(|(name, _)| !self.config.is_mapped(name)).map(|(_, tag)| tag).collect();
        let digester = self.round.columns.digester.clone().map(|digester| digester.with_references(&unset));
        let digester = digester.ok_or_else(|| Error::stop("newcomers were given before any row was resolved"))?;
        let (encoded, buffer, confirmed) = Default::default();
        let mut queue = Queue { log, unset: &unset, chunk: None, has_ended: false, encoded, buffer, confirmed };
        let written = self.write_tables(&mut queue, &digester).await;
        queue.report_confirmed();
        written
    }

    async fn write_tables(&mut self, queue: &mut Queue<'_>, digester: &Digester) -> Result<()> {
        let mut next = queue.next_table(&self.config, &self.cache, &self.index).await?;
        let (mut read_at, mut recuts, mut unconfirmed) = (None, 0, None);
        while let Some(table) = next {
            if !self.clear_span(&table, read_at.take(), queue.log).await? {
                recuts += 1;
                if recuts > MOST_RECUTS {
                    return Err(keeps_changing(&table.span));
                }
                queue.put_back(table);
                next = queue.next_table(&self.config, &self.cache, &self.index).await?;
                continue;
            }
            recuts = 0;
            tracing::debug!(
                first = table.span.start(),
                last = table.span.end(),
                users = table.users.len(),
                "writing newcomers"
            );
            let prepare = async {
                // The post goes out first.
                tokio::task::yield_now().await;
                queue.report_confirmed();
                queue.next_table(&self.config, &self.cache, &self.index).await
            };
            let (answer, prepared) = tokio::join!(self.client.write_table(&table.call), prepare);
            let (answer, following) = (answer?, prepared.as_ref().ok().and_then(Option::as_ref));
            let joint_end = following.and_then(|next| self.joint_end(&table.span, table.users.len(), &next.span));
            let missing = self.confirm_table(&table, joint_end, digester, &mut queue.confirmed).await?;
            if let (Err(failure), Some(_)) = (answer, missing) {
                return Err(self.write_failed(&table.span, &failure));
            }
            (next, read_at, unconfirmed) = (prepared?, joint_end.map(|_| Instant::now()), unconfirmed.or(missing));
        }
        self.check_health().await;
        let trouble =
            |id| Error::retry(format!("record {id} did not read back as written")).within(self.client.endpoint());
        unconfirmed.map(trouble).map_or(Ok(()), Err)
    }

    /// Reads a table's span and announces the post. False if someone is there, so that it must be cut anew.
    async fn clear_span(&mut self, table: &Table, read_at: Option<Instant>, log: &mut dyn Newcomers) -> Result<bool> {
        let mut read_at = read_at;
        // A slow state store may make the first read stale. It is not waited for twice.
        for _ in 0..2 {
            if read_at.is_none() {
                self.refresh(table.span.clone(), 0).await?;
            }
            if self.index.stored().range(table.span.clone()).next().is_some() {
                return Ok(false);
            }
            let read_at = read_at.take().unwrap_or_else(Instant::now);
            log.may_write().await?;
            if read_at.elapsed() <= STALE {
                break;
            }
        }
        log.sending(&table.users.iter().map(|(id, _)| *id).collect::<Vec<_>>());
        Ok(true)
    }

    /// Reads a table back, up to `joint_end` if given, and confirms its users. Returns the first that is not as written.
    async fn confirm_table(
        &mut self,
        table: &Table,
        joint_end: Option<u32>,
        digester: &Digester,
        as_read: &mut Vec<NewUser>,
    ) -> Result<Option<u32>> {
        let mut confirmed = vec![false; table.users.len()];
        let confirm = |read: UserRef, was_known: bool| {
            let Ok(place) = table.users.binary_search_by_key(&read.id, |(id, _)| *id) else { return !was_known };
            let written = &table.users[place].1;
            // The controller may add elements of its own, so equal bytes are enough but are not required.
            let is_same = read.bytes == written;
            confirmed[place] = is_same || digester.digest(read.body()) == digester.digest(&written[HEADER..]);
            if confirmed[place] {
                as_read.push((read.id, if is_same { written.clone() } else { Bytes::copy_from_slice(read.bytes) }));
            }
            false
        };
        let span = *table.span.start()..=joint_end.unwrap_or(*table.span.end());
        self.refresh_holding(span, table.users.len(), confirm).await?;
        Ok(confirmed.iter().position(|confirmed| !confirmed).map(|place| table.users[place].0))
    }
}

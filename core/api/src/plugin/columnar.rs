//! Targets that can be compared, and given new people, a column at a time.
//!
//! This is optional, and only for speed: a [`Target`](super::Target) alone decides every person correctly. A columnar
//! target vouches for the easy cases, and whoever it is not sure of takes the ordinary way. In a load the engine calls:
//!
//! 1. [`begin`](Columnar::begin), then [`resolve_rows`](Columnar::resolve_rows) and [`digests`](Columnar::digests) on
//!    the feed;
//! 2. [`scan`](Columnar::scan) in place of `read`. A record with the digest of its row is unchanged;
//! 3. [`offer`](Columnar::offer) for the other rows, and [`admit`](Columnar::admit) to learn which are *newcomers*:
//!    people with no record, whose creation can clash with nothing;
//! 4. [`records`](Columnar::records), then `resolve` and `review`, for everyone who is neither;
//! 5. [`number_newcomers`](Columnar::number_newcomers) and, once the changes that take access away are written,
//!    [`create`](Columnar::create).

use async_trait::async_trait;
use jiff::civil::DateTime;

use super::{Change, Known, Stored};
use crate::Result;
use crate::stream::Keyed;

/// A target whose records have numbers for IDs, and that can be read in full.
#[async_trait]
pub trait Columnar: Send {
    /// Starts a new reading of the target, and forgets the last one.
    fn begin(&mut self);

    /// Does for whole rows what `resolve` does for one person. A row for which that might go differently gets a
    /// fault, which is never reported. Until the next `begin`, the same row must give the same result.
    async fn resolve_rows(&mut self, rows: Keyed) -> Result<Keyed>;

    /// The digest of each resolved row; `None` where it has a fault. It equals a [`Record::digest`] only if the record
    /// needs no write. Seed it at random, so that a collision cannot come twice.
    fn digests(&self, rows: &Keyed) -> Result<Vec<Option<u64>>>;

    /// Reads the whole target, and shows the owned records to `keeps`, a page at a time. Only the records for which
    /// that gives true need stay in memory. A read that may be incomplete is an error.
    async fn scan(&mut self, keeps: &mut Keeps<'_>) -> Result<()>;

    /// For `explain`, in place of a scan: reads only the records that the state store names. `None` if one is not
    /// there, or if the target is so small that it may as well be scanned. Nothing is written afterwards.
    async fn spot_check(&mut self, _known: &[Known]) -> Result<Option<Vec<Stored>>> {
        Ok(None)
    }

    /// The owned records with these numbers, as `read` gives them. Any that were not kept are read again.
    ///
    /// Images are most of a record's size, so they are left out unless `with_images`. Only updates then follow.
    async fn records(&mut self, numbers: &[u32], known: &[Known], with_images: bool) -> Result<Vec<Stored>>;

    /// Shows rows that may lead to a write, in feed order. Those that are `new` are resolved and have no record.
    /// The others may have faults, and matter only for what they could take from a new one, such as a card.
    fn offer(&mut self, rows: &Keyed, new: &[bool]) -> Result<()>;

    /// Says of each new row that was offered whether it is a newcomer.
    async fn admit(&mut self) -> Result<Vec<bool>>;

    /// Gives each newcomer's record number, in feed order. `review` has numbered the other creates as if there were no
    /// newcomers, so they may be numbered again: `ahead` says for each change how many newcomers precede it.
    fn number_newcomers(&mut self, changes: &mut [Change], ahead: &[usize]) -> Vec<u32>;

    /// Creates the newcomers, writing each at most once. Whoever is not confirmed is planned again the ordinary way.
    async fn create(&mut self, newcomers: &mut dyn Newcomers) -> Result<()>;
}

/// Says of each record on a page whether it is needed whole.
pub type Keeps<'a> = dyn FnMut(&[&dyn Record]) -> Vec<bool> + Send + 'a;

/// An owned record during a [`Columnar::scan`].
pub trait Record {
    /// As [`Stored::identity`].
    fn identity(&self) -> &str;

    /// The record's ID.
    fn number(&self) -> u32;

    /// The digest of its mapped fields. `None` if some of them may not be what they seem, such as a hidden PIN.
    fn digest(&self) -> Option<u64>;

    /// Whether the field with [`Role::Disabled`](crate::Role) turns the person off.
    fn is_disabled(&self) -> bool;

    /// The start and the expiry of the person's access, where they are set.
    fn dates(&self) -> (Option<DateTime>, Option<DateTime>);

    /// The record as `read` would give it. It is asked only of a record that has a digest.
    fn to_stored(&self) -> Stored;
}

/// The engine's side of [`Columnar::create`].
#[async_trait]
pub trait Newcomers: Send {
    /// The next rows and their record numbers, ascending. They are in the journal. `None` after the last.
    ///
    /// `resolve` does what [`Columnar::resolve_rows`] did, which by now needs no call.
    async fn next(&mut self, resolve: &(dyn Fn(Keyed) -> Result<Keyed> + Sync)) -> Result<Option<(Keyed, Vec<u32>)>>;

    /// Ask before each write. It fails when none may be sent, as [`WriteLog::before`](super::WriteLog::before) does.
    async fn may_write(&mut self) -> Result<()>;

    /// These records are being sent, and so are in doubt until they are confirmed.
    fn sending(&mut self, numbers: &[u32]);

    /// The target has confirmed a record, whose [`Stored::image`] this is.
    fn done(&mut self, number: u32, image: &str);
}

//! Running a blocking reader on a thread of its own.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use futures::StreamExt;
use rosterflow_core::plugin::Feed;
use rosterflow_core::stream::{Batch, Completeness, Item, ItemStream, Origin, Sender, channel};
use rosterflow_core::{Error, Result};

const READ_AHEAD: usize = 8 << 20;
/// Parquet's decoder recurses over a schema before its depth can be checked. Unused stack costs nothing.
const STACK: usize = 256 << 20;

thread_local! {
    static IS_READER: Cell<bool> = const { Cell::new(false) };
}

/// Where a reader's thread puts what it has read. Its methods fail once nobody listens, which ends the reader.
pub struct Outlet {
    sender: Sender<Result<Item>>,
    feed: Option<Feed>,
}

impl Outlet {
    /// Whether an absent cell leaves the target alone. In a snapshot it would be taken for null.
    pub fn takes_partial_rows(&self) -> bool {
        self.feed != Some(Feed::Snapshot)
    }

    /// Whether no rows at all are a quiet day, and not a failed export.
    pub fn may_be_empty(&self) -> bool {
        self.feed == Some(Feed::Changes)
    }

    pub fn rows(&self, batch: Batch) -> Result<()> {
        self.send(Item::Rows(batch))
    }

    pub fn unreadable(&self, origin: Origin, reason: String) -> Result<()> {
        self.send(Item::Unreadable { origin, reason })
    }

    fn send(&self, item: Item) -> Result<()> {
        let bytes = item.bytes();
        self.sender.blocking_send(Ok(item), bytes).then_some(()).ok_or_else(|| Error::stop("reading was stopped"))
    }
}

/// Streams what `read` puts out, and then its verdict. A panic in it becomes an error about `what`.
pub(crate) fn stream_from_thread(
    what: String,
    feed: Option<Feed>,
    read: impl FnOnce(&Outlet) -> Result<Completeness> + Send + 'static,
) -> Result<ItemStream> {
    let (sender, receiver) = channel(READ_AHEAD);
    spawn(move || {
        let outlet = Outlet { sender, feed };
        let verdict = contain(&what, || read(&outlet));
        outlet.sender.blocking_send(verdict.map(Item::End), 1);
    })?;
    Ok(receiver.boxed())
}

/// Waits for blocking `work`. A panic in it becomes an error about `what`.
pub(crate) async fn off_runtime<T: Send + 'static>(
    what: String,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (sender, receiver) = tokio::sync::oneshot::channel();
    spawn(move || drop(sender.send(contain(&what, work))))?;
    receiver.await.unwrap_or_else(|_| Err(Error::stop("the reading thread ended early")))
}

/// Not tokio's blocking pool: the runtime would wait at exit for a thread that is stuck on a pipe.
fn spawn(work: impl FnOnce() + Send + 'static) -> Result<()> {
    let started = std::thread::Builder::new().name("reader".into()).stack_size(STACK).spawn(work);
    started.map(drop).map_err(|error| Error::stop(format!("cannot start a thread for reading: {error}")))
}

/// Some decoders panic on a corrupt file. The panic's own text is withheld, since it may quote the feed.
fn contain<T>(what: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    static QUIET_HOOK: Once = Once::new();
    QUIET_HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| match info.location() {
            Some(place) if IS_READER.get() => tracing::debug!("the decoder gave up at {place}"),
            _ => usual(info),
        }));
    });
    IS_READER.set(true);
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        Err(Error::stop(format!("{what} is damaged and cannot be decoded; export or copy it again")))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_decoder_that_panics_gives_an_error() {
        let mut stream = stream_from_thread("staff.parquet".into(), None, |_| panic!("index out of bounds")).unwrap();
        let error = stream.next().await.unwrap().err().unwrap();
        assert_eq!(error.message(), "staff.parquet is damaged and cannot be decoded; export or copy it again");
    }
}

//! Sending changes a few at a time, with the write log told of each.

use std::sync::OnceLock;

use futures::StreamExt;
use rosterflow_core::plugin::{Stored, WriteLog};
use rosterflow_core::{ErrorKind, Result};

/// Runs `write` for each change, at most `concurrency` at once.
///
/// `write` calls [`WriteLog::before`] itself. A `Reject` costs its change only. After any other error no new write
/// begins, but those under way finish, so that as few as possible are left in doubt.
pub async fn each<F: Future<Output = Result<Option<Stored>>>>(
    changes: Vec<usize>,
    concurrency: usize,
    log: &dyn WriteLog,
    write: impl Fn(usize) -> F,
) -> Result<()> {
    let failure = OnceLock::new();
    let one = |index| {
        let (failure, write) = (&failure, &write);
        async move {
            if failure.get().is_some() {
                return;
            }
            match write(index).await {
                Ok(after) => log.done(index, after),
                Err(error) if error.kind() == ErrorKind::Reject => log.refused(index, error.into()),
                Err(error) => drop(failure.set(error)),
            }
        }
    };
    futures::stream::iter(changes).for_each_concurrent(concurrency.max(1), one).await;
    failure.into_inner().map_or(Ok(()), Err)
}

//! A thread of its own for one target.
//!
//! A target makes one call after another. If its connection lives on the same thread, no call has to wake a second
//! one, which saves a fifth of the time against a target that answers quickly.

use rosterflow_core::{Error, Result};
use tokio::runtime::{Builder, Handle, Runtime};

/// The tasks that are spawned on it, such as connections, end when it is dropped.
pub(super) struct LaneThread {
    pub handle: Handle,
    runtime: Option<Runtime>,
}

impl LaneThread {
    pub fn start() -> Result<Self> {
        let runtime = Builder::new_multi_thread().worker_threads(1).thread_name("target").enable_all().build();
        let runtime = runtime.map_err(|error| Error::stop(format!("cannot start a thread: {error}")))?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }
}

impl Drop for LaneThread {
    fn drop(&mut self) {
        // An ordinary drop would block, which is not allowed inside the caller's runtime.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

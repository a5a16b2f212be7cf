//! The stream of people: Arrow batches, and what travels beside their columns.

mod batch;
mod channel;
mod keys;
mod origin;
mod reject;

pub use batch::{Batch, Column, Operation, Presence, Standing};
pub use channel::{Receiver, Sender, channel};
pub use keys::{Keyed, Keys};
pub use origin::{Message, Origin, Origins, Version};
pub use reject::{Fault, Reject};

use crate::Result;

/// What a source yields. An `Err` ends the run, and a snapshot that fails writes nothing.
pub type ItemStream = futures::stream::BoxStream<'static, Result<Item>>;

/// One step of a source's stream.
pub enum Item {
    Rows(Batch),
    /// A row so damaged that none of its cells can be trusted. Prefer a row with a fault wherever the key is sure.
    Unreadable {
        origin: Origin,
        reason: String,
    },
    /// Marks the rows so far as one unit of an endless source's progress.
    Checkpoint(Box<dyn Checkpoint>),
    /// The last item. A stream that ends without it counts as incomplete.
    End(Completeness),
}

/// Whether absence from the rows that were read means anything.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Completeness {
    Complete,
    /// People may be missing, for the reason given.
    Incomplete(String),
}

/// An endless source's receipt for the rows since its previous checkpoint.
#[async_trait::async_trait]
pub trait Checkpoint: Send + Sync {
    /// False once these rows may have gone to another worker. The engine asks before every write, and then drops
    /// everything it has taken from the stream but not yet acknowledged, calling [`abandon`](Self::abandon) on it.
    fn is_current(&self) -> bool;

    /// Every sink has confirmed the rows and their rejects are durable. Checkpoints are acknowledged in order.
    /// `rejects` may include rows of neighbouring checkpoints.
    async fn acknowledge(self: Box<Self>, rejects: &[Reject]) -> Result<()>;

    /// The rows were not finished. The source must deliver again those that are still its own, and must not
    /// acknowledge anything past them.
    async fn abandon(self: Box<Self>) -> Result<()>;
}

impl Item {
    /// Roughly how much memory the item holds.
    pub fn bytes(&self) -> usize {
        const SMALLEST: usize = 256;
        SMALLEST + if let Self::Rows(batch) = self { batch.bytes() } else { 0 }
    }
}

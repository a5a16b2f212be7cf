//! The source's stream: message batches are decoded in a task of their own, and each is followed by its checkpoint.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::StreamExt;
use rosterflow_core::Result;
use rosterflow_core::stream::{Checkpoint, Completeness, Item, ItemStream, Reject, Sender, channel};
use tokio::task::JoinHandle;

use crate::consumer::{Deliveries, Delivery, MessageBatch, Session, Ticket};
use crate::dead_letters::DeadLetters;
use crate::decode::{Decoder, Rows};

const CHANNEL_BYTES: usize = 8 << 20;

/// Turns deliveries into items.
pub(crate) struct Decoding {
    pub decoder: Decoder,
    pub rows: Rows,
    /// How long to wait for the registry; `None` for ever.
    pub patience: Option<Duration>,
    pub dead_letters: Option<DeadLetters>,
}

enum Decoded {
    /// The messages are kept only for dead letters.
    Items(Vec<Item>, Ticket, Option<MessageBatch>),
    CaughtUp,
}

/// What the stream and its checkpoints keep alive. The consumer leaves its group when the last of them goes.
struct Running {
    decoding: JoinHandle<()>,
    session: Session,
    dead_letters: Option<DeadLetters>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.decoding.abort();
    }
}

impl Decoding {
    pub fn start(mut self, session: Session, deliveries: Deliveries) -> ItemStream {
        let (sender, receiver) = channel(CHANNEL_BYTES);
        let dead_letters = self.dead_letters.take();
        let decoding = tokio::spawn(self.run(deliveries, sender, dead_letters.is_some()));
        let running = Arc::new(Running { decoding, session, dead_letters });
        receiver.flat_map(move |decoded| futures::stream::iter(items(decoded, &running))).boxed()
    }

    async fn run(mut self, mut deliveries: Deliveries, sender: Sender<Result<Decoded>>, keeps_messages: bool) {
        loop {
            let (decoded, bytes) = match self.next(&mut deliveries, keeps_messages).await {
                Ok(Decoded::Items(items, ticket, messages)) => {
                    let bytes = items.iter().map(Item::bytes).chain(messages.iter().map(MessageBatch::bytes)).sum();
                    (Decoded::Items(items, ticket, messages), bytes)
                }
                last => {
                    sender.send(last, 0).await;
                    return;
                }
            };
            if !sender.send(Ok(decoded), bytes).await {
                return;
            }
        }
    }

    async fn next(&mut self, deliveries: &mut Deliveries, keeps_messages: bool) -> Result<Decoded> {
        let Delivery::Messages(messages, ticket) = deliveries.next().await? else { return Ok(Decoded::CaughtUp) };
        self.decoder.prepare(&messages, self.patience).await?;
        Ok(Decoded::Items(self.rows.items(&messages, &self.decoder)?, ticket, keeps_messages.then_some(messages)))
    }
}

fn items(decoded: Result<Decoded>, running: &Arc<Running>) -> Vec<Result<Item>> {
    match decoded {
        // These messages will come again, here or to another worker.
        Ok(Decoded::Items(_, ticket, _)) if !running.session.group.offsets.lock().is_current(ticket) => Vec::new(),
        Ok(Decoded::Items(items, ticket, messages)) => {
            let checkpoint = Item::Checkpoint(Box::new(Receipt { ticket, messages, running: running.clone() }));
            items.into_iter().chain([checkpoint]).map(Ok).collect()
        }
        Ok(Decoded::CaughtUp) => vec![Ok(Item::End(Completeness::Complete))],
        Err(error) => vec![Err(error)],
    }
}

struct Receipt {
    ticket: Ticket,
    messages: Option<MessageBatch>,
    running: Arc<Running>,
}

#[async_trait]
impl Checkpoint for Receipt {
    fn is_current(&self) -> bool {
        self.running.session.group.is_current(self.ticket)
    }

    async fn acknowledge(self: Box<Self>, rejects: &[Reject]) -> Result<()> {
        let group = &self.running.session.group;
        if let Some((dead_letters, messages)) = self.running.dead_letters.as_ref().zip(self.messages.as_ref()) {
            // A void ticket commits nothing, so its letters may be left to whoever reads the messages next.
            dead_letters.post(messages, rejects, || group.offsets.lock().is_current(self.ticket)).await?;
        }
        group.finish(self.ticket);
        Ok(())
    }

    async fn abandon(self: Box<Self>) -> Result<()> {
        self.running.session.group.offsets.lock().abandon(self.ticket);
        Ok(())
    }
}

//! The source's stream: parcels are decoded in a task of their own, and each is followed by its checkpoint.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::StreamExt;
use rosterflow_core::Result;
use rosterflow_core::stream::{Checkpoint, Completeness, Item, ItemStream, Reject, Sender, channel};
use tokio::task::JoinHandle;

use crate::consumer::{Deliveries, Delivery, Parcel, Session, Ticket};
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
    /// The parcel is kept only for dead letters.
    Items(Vec<Item>, Ticket, Option<Parcel>),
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

    async fn run(mut self, mut deliveries: Deliveries, sender: Sender<Result<Decoded>>, keeps_parcels: bool) {
        loop {
            let (decoded, bytes) = match self.next(&mut deliveries, keeps_parcels).await {
                Ok(Decoded::Items(items, ticket, parcel)) => {
                    let bytes = items.iter().map(Item::bytes).chain(parcel.iter().map(Parcel::bytes)).sum();
                    (Decoded::Items(items, ticket, parcel), bytes)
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

    async fn next(&mut self, deliveries: &mut Deliveries, keeps_parcel: bool) -> Result<Decoded> {
        let Delivery::Messages(parcel, ticket) = deliveries.next().await? else { return Ok(Decoded::CaughtUp) };
        self.decoder.prepare(&parcel, self.patience).await?;
        Ok(Decoded::Items(self.rows.items(&parcel, &self.decoder)?, ticket, keeps_parcel.then_some(parcel)))
    }
}

fn items(decoded: Result<Decoded>, running: &Arc<Running>) -> Vec<Result<Item>> {
    match decoded {
        // These messages will come again, here or to another worker.
        Ok(Decoded::Items(_, ticket, _)) if !running.session.group.offsets.lock().is_current(ticket) => Vec::new(),
        Ok(Decoded::Items(items, ticket, parcel)) => {
            let checkpoint = Item::Checkpoint(Box::new(Receipt { ticket, parcel, running: running.clone() }));
            items.into_iter().chain([checkpoint]).map(Ok).collect()
        }
        Ok(Decoded::CaughtUp) => vec![Ok(Item::End(Completeness::Complete))],
        Err(error) => vec![Err(error)],
    }
}

struct Receipt {
    ticket: Ticket,
    parcel: Option<Parcel>,
    running: Arc<Running>,
}

#[async_trait]
impl Checkpoint for Receipt {
    fn is_current(&self) -> bool {
        self.running.session.group.is_current(self.ticket)
    }

    async fn acknowledge(self: Box<Self>, rejects: &[Reject]) -> Result<()> {
        let group = &self.running.session.group;
        if let Some((dead_letters, parcel)) = self.running.dead_letters.as_ref().zip(self.parcel.as_ref()) {
            // A void ticket commits nothing, so its letters may be left to whoever reads the messages next.
            dead_letters.post(parcel, rejects, || group.offsets.lock().is_current(self.ticket)).await?;
        }
        group.finish(self.ticket);
        Ok(())
    }

    async fn abandon(self: Box<Self>) -> Result<()> {
        self.running.session.group.offsets.lock().abandon(self.ticket);
        Ok(())
    }
}

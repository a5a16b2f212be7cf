//! A channel bounded in bytes, so that a slow receiver pauses the sender however large the batches are.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_stream::Stream;
use tokio_stream::wrappers::UnboundedReceiverStream;

/// Makes a channel that holds at most `capacity` bytes. One larger value passes when the channel is empty.
pub fn channel<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let capacity = u32::try_from(capacity).unwrap_or(u32::MAX).max(1);
    let room = Arc::new(Semaphore::new(capacity as usize));
    let (queue, receiver) = mpsc::unbounded_channel();
    (Sender { queue, room: room.clone(), capacity }, Receiver { queue: UnboundedReceiverStream::new(receiver), room })
}

/// The sending half of [`channel`].
pub struct Sender<T> {
    queue: mpsc::UnboundedSender<(T, OwnedSemaphorePermit)>,
    room: Arc<Semaphore>,
    capacity: u32,
}

impl<T> Sender<T> {
    fn share(&self, bytes: usize) -> u32 {
        u32::try_from(bytes).unwrap_or(u32::MAX).clamp(1, self.capacity)
    }

    /// Waits for room, then sends. Returns false if the receiver is gone.
    pub async fn send(&self, value: T, bytes: usize) -> bool {
        let Ok(permit) = self.room.clone().acquire_many_owned(self.share(bytes)).await else { return false };
        self.queue.send((value, permit)).is_ok()
    }

    /// [`send`](Self::send) for a thread outside the async runtime.
    pub fn blocking_send(&self, value: T, bytes: usize) -> bool {
        futures::executor::block_on(self.send(value, bytes))
    }

    /// Sends if there is room now, and gives the value back if there is not or the receiver is gone.
    pub fn try_send(&self, value: T, bytes: usize) -> Result<(), T> {
        let Ok(permit) = self.room.clone().try_acquire_many_owned(self.share(bytes)) else { return Err(value) };
        self.queue.send((value, permit)).map_err(|unsent| unsent.0.0)
    }

    pub fn is_closed(&self) -> bool {
        self.queue.is_closed()
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self { queue: self.queue.clone(), room: self.room.clone(), capacity: self.capacity }
    }
}

/// The receiving half of [`channel`], which is a `Stream`.
pub struct Receiver<T> {
    queue: UnboundedReceiverStream<(T, OwnedSemaphorePermit)>,
    room: Arc<Semaphore>,
}

impl<T> Receiver<T> {
    /// The next value, if one is waiting.
    pub fn try_next_now(&mut self) -> Option<T> {
        self.queue.as_mut().try_recv().ok().map(|(value, _room)| value)
    }
}

impl<T> Stream for Receiver<T> {
    type Item = T;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        Pin::new(&mut self.queue).poll_next(context).map(|next| next.map(|(value, _room)| value))
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.room.close();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bound_is_in_bytes_and_receiving_makes_room() {
        let (sender, mut receiver) = channel(100);
        assert_eq!(sender.try_send("a", 60), Ok(()));
        assert_eq!(sender.try_send("b", 60), Err("b"));
        assert_eq!(receiver.try_next_now(), Some("a"));
        assert_eq!(sender.try_send("larger than the channel", 500), Ok(()));
        drop(receiver);
        assert!(!sender.blocking_send("c", 60));
    }
}

//! Reading a topic as a member of a consumer group. What the messages mean is for `decode`.

mod group;
mod health;
mod identity;
mod message_batch;
mod offsets;
mod poller;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::Thread;
use std::time::Duration;

use futures::StreamExt;
use parking_lot::Mutex;
use rdkafka::consumer::Consumer as _;
use rdkafka::{ClientConfig, Offset};
use rosterflow_core::plugin::Meter;
use rosterflow_core::stream::{Receiver, channel};
use rosterflow_core::{Error, Result};

pub(crate) use self::group::Group;
use self::group::{Callbacks, Consumer};
pub(crate) use self::identity::Identity;
pub(crate) use self::message_batch::{MessageBatch, Raw};
pub(crate) use self::offsets::Ticket;
use self::poller::Poller;
use crate::client::{self, Log};

const CHANNEL_BYTES: usize = 4 << 20;
/// How long a shutdown waits for brokers that do not answer the last commit.
const LEAVE_WAIT: Duration = Duration::from_secs(10);

/// What the polling thread sends.
pub(crate) enum Delivery {
    Messages(MessageBatch, Ticket),
    CaughtUp,
}

impl Delivery {
    fn bytes(&self) -> usize {
        if let Self::Messages(messages, _) = self { messages.bytes() } else { 0 }
    }
}

/// How to read.
#[derive(Clone, Copy)]
pub(crate) struct Manner {
    pub until_idle: bool,
    pub dry_run: bool,
    pub keeps_headers: bool,
    /// How long a run that should end waits without hearing from the brokers.
    pub longest_silence: Duration,
}

/// Everything that starting a consumer needs.
pub(crate) struct Subscription {
    pub config: ClientConfig,
    pub topic: Arc<str>,
    /// The topic's partitions, which a dry run reads without joining the group.
    pub partitions: Vec<i32>,
    pub session_timeout: Duration,
    pub manner: Manner,
    pub identity: Option<Identity>,
    pub meter: Option<Arc<dyn Meter>>,
}

/// A running consumer. Dropping it commits what was acknowledged and leaves the group.
pub(crate) struct Session {
    pub group: Arc<Group>,
    stop: Arc<AtomicBool>,
    threads: Vec<Thread>,
    /// Disconnects when the threads have ended.
    ended: Mutex<mpsc::Receiver<()>>,
    _identity: Option<Identity>,
}

/// The receiving end of a [`Session`].
pub(crate) struct Deliveries {
    receiver: Receiver<Result<Delivery>>,
    poller: Thread,
}

impl Deliveries {
    pub async fn next(&mut self) -> Result<Delivery> {
        let next = self.receiver.next().await;
        self.poller.unpark();
        next.unwrap_or_else(|| Err(Error::stop("the Kafka consumer ended unexpectedly")))
    }
}

impl Subscription {
    pub fn start(self) -> Result<(Session, Deliveries)> {
        let group = Arc::new(Group::new(self.topic.clone(), self.session_timeout / 2));
        let consumer = Arc::new(self.connect(&group)?);
        let (sender, receiver) = channel(CHANNEL_BYTES);
        let (running, ended) = mpsc::channel();
        let mut session =
            Session { group, stop: Arc::default(), threads: Vec::new(), ended: ended.into(), _identity: self.identity };

        if let Some(meter) = self.meter {
            let consumer = consumer.clone();
            session.spawn("kafka-health", running.clone(), move |stop| health::watch(&consumer, &*meter, stop))?;
        }
        let poller = Poller::new(consumer, self.manner, sender);
        let poller = session.spawn("kafka-poll", running, move |stop| poller.run(stop))?;
        Ok((session, Deliveries { receiver, poller }))
    }

    fn connect(&self, group: &Arc<Group>) -> Result<Consumer> {
        let callbacks = Callbacks { group: group.clone(), log: Log::aloud() };
        let consumer: Consumer = self.config.create_with_context(callbacks).map_err(client::not_created)?;
        let started = if self.manner.dry_run {
            group.assign(self.partitions.iter().copied());
            group.owned_at(Offset::Stored).and_then(|partitions| consumer.assign(&partitions))
        } else {
            consumer.subscribe(&[&self.topic])
        };
        started.map_err(|error| Error::stop(format!("cannot read `{}`: {error}", self.topic)))?;
        Ok(consumer)
    }
}

impl Session {
    fn spawn(
        &mut self,
        name: &str,
        running: mpsc::Sender<()>,
        work: impl FnOnce(&AtomicBool) + Send + 'static,
    ) -> Result<Thread> {
        let stop = self.stop.clone();
        let spawned = std::thread::Builder::new().name(name.to_owned()).spawn(move || {
            work(&stop);
            drop(running);
        });
        let thread = spawned.map_err(|error| Error::stop(format!("cannot start a thread: {error}")))?.thread().clone();
        self.threads.push(thread.clone());
        Ok(thread)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::SeqCst);
        self.threads.iter().for_each(Thread::unpark);
        if self.ended.get_mut().recv_timeout(LEAVE_WAIT) == Err(mpsc::RecvTimeoutError::Timeout) {
            tracing::warn!("the brokers did not confirm the last commit, so some events may be read again");
        }
    }
}

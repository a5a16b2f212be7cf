//! The thread that polls the broker. It never waits long for anything else, so the group never misses it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rdkafka::Offset;
use rdkafka::consumer::{CommitMode, Consumer as _};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::message::{BorrowedHeaders, Message as _};
use rosterflow_core::stream::Sender;
use rosterflow_core::{Error, Result};

use super::group::{Consumer, Group};
use super::offsets::{Epoch, Spans};
use super::{Delivery, Manner, MessageBatch, Raw};

const POLL_WAIT: Duration = Duration::from_millis(50);
const COMMIT_INTERVAL: Duration = Duration::from_millis(100);
/// Pausing throws away what librdkafka has fetched ahead, so a receiver that is merely busy is waited for.
const PATIENCE: Duration = Duration::from_millis(500);
const SEEK_WAIT: Duration = Duration::from_secs(1);
const MOST_MESSAGES: usize = 4096;
const MOST_BYTES: usize = 2 << 20;

pub(super) struct Poller {
    consumer: Arc<Consumer>,
    group: Arc<Group>,
    manner: Manner,
    sender: Sender<Result<Delivery>>,
    /// Read, but not yet taken by the channel.
    waiting: VecDeque<Delivery>,
    /// The epoch in which the consumer was last moved to where reading must go on.
    positioned: Epoch,
    paused: bool,
    last_commit: Instant,
    last_progress: Instant,
}

impl Poller {
    pub fn new(consumer: Arc<Consumer>, manner: Manner, sender: Sender<Result<Delivery>>) -> Self {
        let group = consumer.context().group.clone();
        let (waiting, positioned, now) = (VecDeque::new(), Epoch::default(), Instant::now());
        Self {
            consumer,
            group,
            manner,
            sender,
            waiting,
            positioned,
            paused: false,
            last_commit: now,
            last_progress: now,
        }
    }

    /// Reads until told to stop, then commits and leaves the group.
    pub fn run(mut self, stop: &AtomicBool) {
        let mut last_word = None;
        while last_word.is_none() && !stop.load(Ordering::SeqCst) {
            last_word = self.turn().transpose();
        }
        // Checkpoints that are still out may yet be acknowledged, so membership is kept up until the end.
        self.pause();
        while !stop.load(Ordering::SeqCst) {
            last_word = last_word.and_then(|word| self.sender.try_send(word, 0).err());
            self.group.renew_lease();
            self.commit_if_due();
            std::thread::park_timeout(POLL_WAIT);
            self.consumer.poll(Duration::ZERO);
        }
        self.leave();
    }

    /// Returns the stream's last word, if it has come to that.
    fn turn(&mut self) -> Result<Option<Delivery>> {
        self.group.renew_lease();
        self.commit_if_due();
        let epoch = self.group.offsets.lock().epoch();
        if epoch != self.positioned {
            self.waiting.clear();
        }
        if epoch != self.positioned || (self.paused && self.waiting.is_empty() && !self.is_winding_down()) {
            self.reposition(epoch);
        }
        let gathered = self.gather(if self.paused { Duration::ZERO } else { POLL_WAIT })?;
        let all_taken = self.hand_over(if self.paused { POLL_WAIT } else { PATIENCE });
        if !all_taken && !self.paused {
            tracing::info!("pausing `{}` until the sinks have caught up", self.group.topic);
        }
        if (!all_taken || self.is_winding_down()) && (gathered || !self.paused) {
            self.pause();
        }
        if all_taken && self.is_winding_down() {
            if self.manner.dry_run || self.group.offsets.lock().unfinished() == 0 {
                return Ok(Some(Delivery::CaughtUp));
            }
            std::thread::park_timeout(POLL_WAIT / 10);
        }
        self.check_progress().map(|()| None)
    }

    /// Whether all that is left of a run that should end is to see its messages finished.
    fn is_winding_down(&self) -> bool {
        self.manner.until_idle && self.group.is_member() && self.group.offsets.lock().has_reached_end()
    }

    /// Waits for one message and takes whatever else is there already. Returns whether there were any.
    fn gather(&mut self, wait: Duration) -> Result<bool> {
        let (mut messages, mut spans, mut ends) = (MessageBatch::default(), Spans::default(), Vec::new());
        while messages.len() < MOST_MESSAGES && messages.bytes() < MOST_BYTES {
            match self.consumer.poll(if messages.is_empty() && ends.is_empty() { wait } else { Duration::ZERO }) {
                None => break,
                Some(Ok(message)) => {
                    let headers = self.manner.keeps_headers.then(|| message.headers().map(BorrowedHeaders::detach));
                    spans.add(message.partition(), message.offset());
                    messages.push(Raw { headers: headers.flatten().as_ref(), ..Raw::without_headers(&message) });
                }
                Some(Err(KafkaError::PartitionEOF(partition))) => ends.push(partition),
                Some(Err(error)) => {
                    self.judge(&error)?;
                    break;
                }
            }
        }
        let gathered = !messages.is_empty();
        if gathered || !ends.is_empty() {
            self.last_progress = Instant::now();
        }
        let mut offsets = self.group.offsets.lock();
        if gathered && let Some(ticket) = offsets.issue(self.positioned, spans) {
            self.waiting.push_back(Delivery::Messages(messages, ticket));
        }
        ends.into_iter().for_each(|partition| offsets.reach_end(self.positioned, partition));
        Ok(gathered)
    }

    /// librdkafka recovers from most errors by itself, and has logged them.
    fn judge(&self, error: &KafkaError) -> Result<()> {
        let advice = match error.rdkafka_error_code() {
            Some(Code::TopicAuthorizationFailed | Code::GroupAuthorizationFailed) => {
                "this user needs the right to read the topic and the group"
            }
            Some(Code::InvalidSessionTimeout) => "set a `session.timeout.ms` that the broker allows under `properties`",
            Some(Code::InconsistentGroupProtocol) => "another program uses this `group`; choose another name",
            Some(Code::AutoOffsetReset) => "the committed offset is no longer in the topic",
            Some(Code::BadCompression | Code::BadMessage | Code::NotImplemented) => {
                "if this comes again, a batch of messages is damaged, and the group's offset must be moved past it"
            }
            Some(Code::UnknownTopicOrPartition | Code::UnknownTopic) if self.manner.until_idle => "check `topic`",
            _ => match self.consumer.client().fatal_error() {
                Some((Code::FencedInstanceId, _)) => {
                    "another worker has the same `group.instance.id`; give each its own"
                }
                Some((_, reason)) => return Err(Error::stop(format!("cannot read `{}`: {reason}", self.group.topic))),
                None => return Ok(()),
            },
        };
        let reason = self.consumer.context().log.explain(error);
        Err(Error::stop(format!("cannot read `{}`: {reason}; {advice}", self.group.topic)))
    }

    /// Returns whether the channel took everything in time. Its receiver wakes this thread when it makes room.
    fn hand_over(&mut self, patience: Duration) -> bool {
        let start = Instant::now();
        while let Some(delivery) = self.waiting.pop_front() {
            let bytes = delivery.bytes();
            if let Err(Ok(unsent)) = self.sender.try_send(Ok(delivery), bytes) {
                self.waiting.push_front(unsent);
                if start.elapsed() >= patience || self.sender.is_closed() {
                    return false;
                }
                self.commit_if_due();
                std::thread::park_timeout(POLL_WAIT);
            }
        }
        true
    }

    fn pause(&mut self) {
        self.paused = true;
        if let Err(error) = self.group.owned_at(Offset::Invalid).and_then(|owned| self.consumer.pause(&owned)) {
            tracing::warn!("partitions of `{}` could not be paused: {error}", self.group.topic);
        }
    }

    /// Where librdkafka goes on after a pause depends on what came before it, so the place is always given.
    fn reposition(&mut self, epoch: Epoch) {
        match self.resume_and_seek() {
            Ok(()) => (self.positioned, self.paused) = (epoch, false),
            Err(error) => {
                tracing::debug!("partitions of `{}` could not be moved yet: {error}", self.group.topic);
                self.group.offsets.lock().rewind();
            }
        }
    }

    fn resume_and_seek(&self) -> KafkaResult<()> {
        self.consumer.resume(&self.group.owned_at(Offset::Invalid)?)?;
        let positions = self.group.offsets.lock().positions();
        if positions.is_empty() {
            return Ok(());
        }
        let moved = self.consumer.seek_partitions(self.group.at_offsets(&positions)?, SEEK_WAIT)?;
        moved.elements().iter().try_for_each(|partition| partition.error())
    }

    fn commit_if_due(&mut self) {
        if self.last_commit.elapsed() >= COMMIT_INTERVAL && !self.manner.dry_run && self.group.take_commit_due() {
            self.group.commit(&self.consumer, CommitMode::Async);
            self.last_commit = Instant::now();
        }
    }

    /// A stream waits for its brokers for ever, but a run that is meant to end must not.
    fn check_progress(&mut self) -> Result<()> {
        if self.paused {
            self.last_progress = Instant::now();
        }
        if self.manner.until_idle && self.last_progress.elapsed() > self.manner.longest_silence {
            let reason = self.consumer.context().log.explain(&"the brokers do not answer");
            return Err(Error::retry(format!("gave up reading `{}`: {reason}", self.group.topic)));
        }
        Ok(())
    }

    /// A member with a lasting name tells the group that it has gone only if it unsubscribes before it closes.
    fn leave(self) {
        if self.manner.dry_run {
            return;
        }
        self.group.commit(&self.consumer, CommitMode::Sync);
        self.consumer.unsubscribe();
        let start = Instant::now();
        while self.group.offsets.lock().owned().next().is_some() && start.elapsed() < SEEK_WAIT {
            self.consumer.poll(Duration::from_millis(5));
        }
        // Closing sooner would overtake the request to leave. The question waits for librdkafka's thread to catch up.
        drop(self.consumer.assignment());
        self.consumer.poll(Duration::from_millis(20));
    }
}

//! This worker's standing in its consumer group, which the polling thread and the checkpoints share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer as _, ConsumerContext, Rebalance, RebalanceProtocol};
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::{ClientContext, Offset, TopicPartitionList};

use super::offsets::{Offsets, Ticket};
use crate::client::Log;

pub(super) type Consumer = BaseConsumer<Callbacks>;

pub(crate) struct Group {
    pub topic: Arc<str>,
    pub offsets: Mutex<Offsets>,
    /// Something was finished that the broker has not been told of.
    commit_due: AtomicBool,
    member: AtomicBool,
    last_poll: Mutex<Instant>,
    /// A process that stood still for this long may have been replaced without having heard of it yet.
    lease: Duration,
}

impl Group {
    pub(super) fn new(topic: Arc<str>, lease: Duration) -> Self {
        let (offsets, last_poll) = (Mutex::default(), Mutex::new(Instant::now()));
        Self { topic, offsets, commit_due: false.into(), member: false.into(), last_poll, lease }
    }

    pub fn is_current(&self, ticket: Ticket) -> bool {
        self.last_poll.lock().elapsed() < self.lease && self.offsets.lock().is_current(ticket)
    }

    pub fn finish(&self, ticket: Ticket) {
        self.offsets.lock().finish(ticket);
        self.commit_due.store(true, Ordering::SeqCst);
    }

    pub(super) fn is_member(&self) -> bool {
        self.member.load(Ordering::SeqCst)
    }

    pub(super) fn assign(&self, partitions: impl IntoIterator<Item = i32>) {
        self.offsets.lock().assign(partitions);
        self.member.store(true, Ordering::SeqCst);
    }

    /// Notes that the polling thread is alive. After a long gap, what was handed out before it is void.
    pub(super) fn renew_lease(&self) {
        let mut last_poll = self.last_poll.lock();
        if last_poll.elapsed() >= self.lease {
            self.offsets.lock().rewind();
        }
        *last_poll = Instant::now();
    }

    pub(super) fn take_commit_due(&self) -> bool {
        self.commit_due.swap(false, Ordering::SeqCst)
    }

    /// Tells the broker what has been acknowledged. A commit that fails only means that events are read again.
    pub(super) fn commit(&self, consumer: &Consumer, mode: CommitMode) {
        let finished = self.offsets.lock().committable();
        if !finished.is_empty()
            && let Err(error) = self.at_offsets(&finished).and_then(|offsets| consumer.commit(&offsets, mode))
        {
            tracing::info!(
                "the offsets of `{}` were not committed, so some events will be read again: {error}",
                self.topic
            );
        }
    }

    pub(super) fn at_offsets(&self, offsets: &[(i32, i64)]) -> KafkaResult<TopicPartitionList> {
        crate::client::partition_list(&self.topic, offsets.iter().map(|&(number, at)| (number, Offset::Offset(at))))
    }

    /// The owned partitions, each with this offset.
    pub(super) fn owned_at(&self, offset: Offset) -> KafkaResult<TopicPartitionList> {
        crate::client::partition_list(&self.topic, self.offsets.lock().owned().map(|number| (number, offset)))
    }
}

/// What librdkafka calls, always on the polling thread.
pub(super) struct Callbacks {
    pub group: Arc<Group>,
    pub log: Log,
}

impl ClientContext for Callbacks {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.log.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.log.error(error, reason);
    }
}

impl ConsumerContext for Callbacks {
    fn pre_rebalance(&self, consumer: &Consumer, rebalance: &Rebalance<'_>) {
        let group = &self.group;
        let revoked = match rebalance {
            Rebalance::Assign(_) => return,
            Rebalance::Revoke(partitions) => numbers(partitions),
            Rebalance::Error(_) => group.offsets.lock().owned().collect(),
        };
        let lost = consumer.assignment_lost();
        let keeps_some = !lost && matches!(consumer.rebalance_protocol(), RebalanceProtocol::Cooperative);
        group.member.store(keeps_some, Ordering::SeqCst);
        // Writing must stop now, and the commit may take a while.
        group.offsets.lock().rewind();
        if lost {
            tracing::warn!("lost membership of the consumer group of `{}`; joining again", group.topic);
        } else {
            tracing::info!("giving up partitions {revoked:?} of `{}`", group.topic);
            group.commit(consumer, CommitMode::Sync);
        }
        group.offsets.lock().revoke(revoked);
    }

    fn post_rebalance(&self, consumer: &Consumer, rebalance: &Rebalance<'_>) {
        let Rebalance::Assign(partitions) = rebalance else { return };
        // librdkafka remembers a pause from an earlier assignment.
        if let Err(error) = consumer.resume(partitions) {
            tracing::warn!("partitions of `{}` could not be resumed: {error}", self.group.topic);
        }
        tracing::info!("reading partitions {:?} of `{}`", numbers(partitions), self.group.topic);
        self.group.assign(numbers(partitions));
    }

    fn commit_callback(&self, result: KafkaResult<()>, _: &TopicPartitionList) {
        if result.is_err() {
            self.group.commit_due.store(true, Ordering::SeqCst);
        }
    }
}

fn numbers(partitions: &TopicPartitionList) -> Vec<i32> {
    partitions.elements().iter().map(|element| element.partition()).collect()
}

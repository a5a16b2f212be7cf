//! Reads some of a topic's messages without joining its group, to learn their columns.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rdkafka::Offset;
use rdkafka::consumer::Consumer as _;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rosterflow_core::{Error, Result};

use crate::client::{Onlooker, partition_list};
use crate::consumer::{MessageBatch, Raw};
use crate::settings::Cluster;

const FEWEST_PER_PARTITION: usize = 10;
const MOST_BYTES: usize = 64 << 20;

/// The oldest and the newest messages of each partition.
pub(crate) struct Sample {
    /// `None` if there is no such topic.
    pub partitions: Option<Vec<i32>>,
    pub messages: MessageBatch,
    /// It holds every message of the topic.
    pub whole: bool,
}

impl Sample {
    /// Takes about `size` messages from each end of the topic. It blocks.
    pub fn take(cluster: &Cluster, group: &str, topic: &str, size: usize) -> Result<Self> {
        let mut config = cluster.consumer(group);
        config.set("fetch.wait.max.ms", "10").set("auto.offset.reset", "earliest").remove("group.instance.id");
        config.set("allow.auto.create.topics", "false");
        let onlooker = Onlooker::new(cluster, &config)?;
        let mut sample =
            Self { partitions: onlooker.partitions(topic)?, messages: MessageBatch::default(), whole: true };
        let partitions = sample.partitions.clone().unwrap_or_default();
        let quota = (size / partitions.len().max(1)).max(FEWEST_PER_PARTITION);
        let longer = sample.read(&onlooker, topic, &partitions, Offset::Beginning, quota)?;
        sample.whole = longer.is_empty();
        sample.read(&onlooker, topic, &longer, Offset::OffsetTail(quota as i64), quota)?;
        Ok(sample)
    }

    /// Returns the partitions that have more than `quota` messages from `start` on.
    fn read(
        &mut self,
        onlooker: &Onlooker,
        topic: &str,
        partitions: &[i32],
        start: Offset,
        quota: usize,
    ) -> Result<Vec<i32>> {
        let failed = |error: KafkaError| Error::stop(format!("cannot read `{topic}`: {error}"));
        let list = |partitions: &[i32]| {
            partition_list(topic, partitions.iter().map(|&number| (number, start))).map_err(failed)
        };
        let consumer = &onlooker.consumer;
        consumer.resume(&list(partitions)?).ok();
        consumer.assign(&list(partitions)?).map_err(failed)?;
        let mut wanted: BTreeMap<i32, usize> = partitions.iter().map(|&number| (number, quota)).collect();
        let (mut longer, mut last_heard) = (Vec::new(), Instant::now());
        while !wanted.is_empty() && self.messages.bytes() < MOST_BYTES {
            match consumer.poll(Duration::from_millis(100)) {
                Some(Ok(message)) => {
                    let message = Raw::without_headers(&message);
                    let Some(left) = wanted.get_mut(&message.partition) else { continue };
                    self.messages.push(message);
                    (*left, last_heard) = (*left - 1, Instant::now());
                    if *left == 0 {
                        wanted.remove(&message.partition);
                        longer.push(message.partition);
                        consumer.pause(&list(&[message.partition])?).map_err(failed)?;
                    }
                }
                Some(Err(KafkaError::PartitionEOF(partition))) => drop(wanted.remove(&partition)),
                Some(Err(error)) if error.rdkafka_error_code() == Some(Code::TopicAuthorizationFailed) => {
                    return Err(failed(error));
                }
                _ if last_heard.elapsed() < onlooker.cluster.timeout => {}
                // One partition without a leader must not keep the others from being read.
                _ if wanted.len() < partitions.len() => break,
                _ => return Err(onlooker.unreachable()),
            }
        }
        Ok(longer)
    }
}

//! Reports lag and membership. It asks the brokers itself, since a paused consumer hears nothing of new messages.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rdkafka::Offset;
use rdkafka::consumer::Consumer as _;
use rdkafka::error::KafkaResult;
use rosterflow_core::plugin::Meter;

use super::group::{Consumer, Group};
use crate::client::known_offsets;

const INTERVAL: Duration = Duration::from_secs(1);
const WHILE_JOINING: Duration = Duration::from_millis(50);
const ANSWER_WAIT: Duration = Duration::from_secs(3);

pub(super) fn watch(consumer: &Consumer, meter: &dyn Meter, stop: &AtomicBool) {
    let group = &consumer.context().group;
    while !stop.load(Ordering::SeqCst) {
        let member = group.is_member();
        let lag = if member { lag(consumer, group).ok() } else { None };
        meter.connected(lag.is_some() && group.is_member());
        if let Some(lag) = lag {
            meter.lag(lag);
        }
        std::thread::park_timeout(if member { INTERVAL } else { WHILE_JOINING });
    }
    meter.connected(false);
}

fn lag(consumer: &Consumer, group: &Group) -> KafkaResult<u64> {
    let owned = group.owned_at(Offset::End)?;
    if owned.count() == 0 {
        return Ok(0);
    }
    let ends = known_offsets(&consumer.offsets_for_times(owned, ANSWER_WAIT)?);
    let mut positions = known_offsets(&consumer.position()?);
    let unfinished = group.offsets.lock().unfinished();
    let lacks_some = |positions: &BTreeMap<i32, i64>| ends.keys().any(|number| !positions.contains_key(number));
    if lacks_some(&positions) {
        positions = known_offsets(&consumer.committed(ANSWER_WAIT)?).into_iter().chain(positions).collect();
    }
    if lacks_some(&positions) {
        let starts = consumer.offsets_for_times(group.owned_at(Offset::Beginning)?, ANSWER_WAIT)?;
        positions = known_offsets(&starts).into_iter().chain(positions).collect();
    }
    let unread = ends.iter().filter_map(|(number, end)| u64::try_from(end - positions.get(number)?).ok());
    Ok(unread.sum::<u64>() + unfinished)
}

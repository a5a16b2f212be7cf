//! Which offsets may be committed, and where reading must go on. There is no I/O here.
//!
//! Messages are handed out under tickets. Losing a partition, or giving up on a ticket, starts a new epoch: every
//! open ticket becomes void, and each partition that is still ours goes back to its first unfinished message.

use std::collections::{BTreeMap, VecDeque};

/// A time in which nothing was taken back.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(crate) struct Epoch(u64);

/// The receipt for some messages.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) struct Ticket {
    pub epoch: Epoch,
    number: u64,
}

/// The messages that one ticket holds of one partition.
#[derive(Clone, Copy, Debug)]
struct Span {
    first: i64,
    last: i64,
}

/// The offsets of some messages, by partition.
#[derive(Debug, Default)]
pub(crate) struct Spans {
    partitions: BTreeMap<i32, Span>,
    messages: u64,
}

impl Spans {
    pub fn add(&mut self, partition: i32, offset: i64) {
        self.partitions.entry(partition).or_insert(Span { first: offset, last: offset }).last = offset;
        self.messages += 1;
    }
}

struct Open {
    ticket: Ticket,
    spans: Spans,
    finished: bool,
}

#[derive(Default)]
struct Partition {
    /// `None` until its first message arrives.
    progress: Option<Progress>,
    reached_end: bool,
}

struct Progress {
    first_unfinished: i64,
    next_to_read: i64,
    any_finished: bool,
}

/// The progress of the partitions that this worker owns.
#[derive(Default)]
pub(crate) struct Offsets {
    epoch: Epoch,
    issued: u64,
    partitions: BTreeMap<i32, Partition>,
    open: VecDeque<Open>,
}

impl Offsets {
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub fn owned(&self) -> impl Iterator<Item = i32> {
        self.partitions.keys().copied()
    }

    pub fn assign(&mut self, partitions: impl IntoIterator<Item = i32>) {
        self.partitions.extend(partitions.into_iter().map(|partition| (partition, Partition::default())));
    }

    pub fn revoke(&mut self, partitions: impl IntoIterator<Item = i32>) {
        for partition in partitions {
            self.partitions.remove(&partition);
        }
        self.rewind();
    }

    /// Voids every open ticket. The reader must then move to [`positions`](Self::positions).
    pub fn rewind(&mut self) {
        self.epoch.0 += 1;
        self.open.clear();
        for partition in self.partitions.values_mut() {
            if let Some(progress) = &mut partition.progress {
                progress.next_to_read = progress.first_unfinished;
                partition.reached_end = false;
            }
        }
    }

    /// Takes messages from a reader that was last positioned in `epoch`. Without a ticket they must be thrown away;
    /// they come again once the reader has moved.
    pub fn issue(&mut self, epoch: Epoch, spans: Spans) -> Option<Ticket> {
        let current = epoch == self.epoch;
        for (number, span) in &spans.partitions {
            let Some(partition) = self.partitions.get_mut(number) else { continue };
            let start = Progress { first_unfinished: span.first, next_to_read: span.first, any_finished: false };
            let progress = partition.progress.get_or_insert(start);
            if current {
                progress.next_to_read = span.last.saturating_add(1);
            } else {
                partition.reached_end = false;
            }
        }
        current.then(|| {
            self.issued += 1;
            let ticket = Ticket { epoch, number: self.issued };
            self.open.push_back(Open { ticket, spans, finished: false });
            ticket
        })
    }

    /// A reader that was last positioned in `epoch` has found no more in a partition.
    pub fn reach_end(&mut self, epoch: Epoch, partition: i32) {
        if let Some(partition) = self.partitions.get_mut(&partition) {
            partition.reached_end |= epoch == self.epoch || partition.progress.is_none();
        }
    }

    pub fn is_current(&self, ticket: Ticket) -> bool {
        ticket.epoch == self.epoch
    }

    /// Marks a ticket's messages as done. They count once all before them are done too.
    pub fn finish(&mut self, ticket: Ticket) {
        if let Some(open) = self.open.iter_mut().find(|open| open.ticket == ticket) {
            open.finished = true;
        }
        while let Some(open) = self.open.pop_front_if(|open| open.finished) {
            for (number, span) in open.spans.partitions {
                if let Some(Partition { progress: Some(progress), .. }) = self.partitions.get_mut(&number) {
                    progress.first_unfinished = span.last.saturating_add(1);
                    progress.any_finished = true;
                }
            }
        }
    }

    /// Gives up on a ticket's messages, so that they are read again.
    pub fn abandon(&mut self, ticket: Ticket) {
        if self.is_current(ticket) {
            self.rewind();
        }
    }

    /// For each partition in which something was finished, the offset to commit.
    pub fn committable(&self) -> Vec<(i32, i64)> {
        self.started().filter(|(_, at)| at.any_finished).map(|(number, at)| (number, at.first_unfinished)).collect()
    }

    /// For each partition that has given a message, the next offset to read.
    pub fn positions(&self) -> Vec<(i32, i64)> {
        self.started().map(|(number, at)| (number, at.next_to_read)).collect()
    }

    /// How many messages were handed out and do not count as done yet.
    pub fn unfinished(&self) -> u64 {
        self.open.iter().map(|open| open.spans.messages).sum()
    }

    /// Whether every partition has been read to its end at least once.
    pub fn has_reached_end(&self) -> bool {
        self.partitions.values().all(|partition| partition.reached_end)
    }

    fn started(&self) -> impl Iterator<Item = (i32, &Progress)> {
        self.partitions.iter().filter_map(|(number, partition)| Some((*number, partition.progress.as_ref()?)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    const PARTITIONS: i32 = 3;
    /// Compaction and transactions leave gaps between offsets.
    const STRIDE: i64 = 2;
    const LOG_END: i64 = 40;

    #[derive(Clone, Debug)]
    enum Step {
        Read(Vec<i32>),
        Reposition,
        Finish(usize),
        Abandon(usize),
        Commit,
        Revoke(i32),
        Assign(i32),
        Crash,
    }

    fn step() -> impl Strategy<Value = Step> {
        prop_oneof![
            8 => prop::collection::vec(0..PARTITIONS, 1..6).prop_map(Step::Read),
            4 => Just(Step::Reposition),
            6 => (0..3_usize).prop_map(Step::Finish),
            1 => (0..3_usize).prop_map(Step::Abandon),
            3 => Just(Step::Commit),
            1 => (0..PARTITIONS).prop_map(Step::Revoke),
            4 => (0..PARTITIONS).prop_map(Step::Assign),
            1 => Just(Step::Crash),
        ]
    }

    /// A broker, a reader and an engine around the tracker.
    #[derive(Default)]
    struct World {
        offsets: Offsets,
        positioned: Epoch,
        reader: BTreeMap<i32, i64>,
        committed: BTreeMap<i32, i64>,
        held: Vec<(Ticket, Vec<(i32, i64)>)>,
        done: BTreeSet<(i32, i64)>,
    }

    impl World {
        fn apply(&mut self, step: Step) {
            match step {
                Step::Read(partitions) => self.read(&partitions),
                Step::Reposition if self.positioned != self.offsets.epoch() => {
                    self.reader.extend(self.offsets.positions());
                    self.positioned = self.offsets.epoch();
                }
                Step::Finish(index) if index < self.held.len() => {
                    let (ticket, messages) = self.held.remove(index);
                    if self.offsets.is_current(ticket) {
                        self.done.extend(messages);
                    }
                    self.offsets.finish(ticket);
                }
                Step::Abandon(index) if index < self.held.len() => self.offsets.abandon(self.held.remove(index).0),
                Step::Commit => self.commit(),
                Step::Revoke(partition) => {
                    self.reader.remove(&partition);
                    self.offsets.revoke([partition]);
                    assert!(!self.held.iter().any(|(ticket, _)| self.offsets.is_current(*ticket)));
                }
                Step::Assign(partition) if !self.reader.contains_key(&partition) => {
                    self.reader.insert(partition, self.committed.get(&partition).copied().unwrap_or(0));
                    self.offsets.assign([partition]);
                }
                Step::Crash => {
                    *self = Self { committed: self.committed.clone(), done: self.done.clone(), ..Self::default() };
                }
                _ => {}
            }
        }

        fn read(&mut self, partitions: &[i32]) {
            let (mut spans, mut messages, mut ends) = (Spans::default(), Vec::new(), Vec::new());
            for &partition in partitions {
                let Some(position) = self.reader.get_mut(&partition) else { continue };
                let offset = (*position + STRIDE - 1) / STRIDE * STRIDE;
                if offset >= LOG_END {
                    ends.push(partition);
                    continue;
                }
                *position = offset + 1;
                spans.add(partition, offset);
                messages.push((partition, offset));
            }
            self.held.extend(self.offsets.issue(self.positioned, spans).map(|ticket| (ticket, messages)));
            ends.into_iter().for_each(|partition| self.offsets.reach_end(self.positioned, partition));
        }

        fn commit(&mut self) {
            for (partition, offset) in self.offsets.committable() {
                assert!(self.reader.contains_key(&partition), "committed a partition that is not ours");
                assert!(self.is_done_below(partition, offset), "committed past an unfinished message");
                assert!(self.committed.insert(partition, offset).is_none_or(|earlier| earlier <= offset));
            }
        }

        fn is_done_below(&self, partition: i32, end: i64) -> bool {
            (0..end).step_by(STRIDE as usize).all(|offset| self.done.contains(&(partition, offset)))
        }
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(25), failure_persistence: None, ..Config::default() })]

        #[test]
        fn nothing_unfinished_is_committed_and_nothing_is_skipped(steps in prop::collection::vec(step(), 0..200)) {
            let mut world = World::default();
            steps.into_iter().for_each(|step| world.apply(step));

            (0..PARTITIONS).for_each(|partition| world.apply(Step::Assign(partition)));
            for _ in 0..200 {
                if world.offsets.has_reached_end() && world.offsets.unfinished() == 0 {
                    break;
                }
                [Step::Reposition, Step::Read((0..PARTITIONS).collect()), Step::Finish(0), Step::Finish(0)]
                    .into_iter()
                    .for_each(|step| world.apply(step));
            }
            world.commit();
            for partition in 0..PARTITIONS {
                prop_assert!(world.is_done_below(partition, LOG_END));
                prop_assert_eq!(world.committed[&partition], LOG_END - STRIDE + 1);
            }
        }
    }
}

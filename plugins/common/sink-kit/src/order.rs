//! Writing a record only after those that it refers to, such as its group or its manager.

use rosterflow_core::plugin::{Action, Change};

/// For each change, the changes that must be written before it.
pub struct Dependencies(pub Vec<Vec<usize>>);

impl Dependencies {
    /// Rounds of changes that need only earlier rounds, and then those that wait on a circle.
    pub fn rounds(&self) -> (Vec<Vec<usize>>, Vec<usize>) {
        let mut waits: Vec<usize> = self.0.iter().map(Vec::len).collect();
        let mut followers = vec![Vec::new(); waits.len()];
        for (change, needs) in self.0.iter().enumerate() {
            needs.iter().for_each(|&needed| followers[needed].push(change));
        }
        let mut rounds = Vec::new();
        let mut ready: Vec<usize> = (0..waits.len()).filter(|&change| waits[change] == 0).collect();
        while !ready.is_empty() {
            let mut next = Vec::new();
            for &follower in ready.iter().flat_map(|&change| &followers[change]) {
                waits[follower] -= 1;
                next.extend((waits[follower] == 0).then_some(follower));
            }
            rounds.push(std::mem::replace(&mut ready, next));
        }
        (rounds, (0..waits.len()).filter(|&change| waits[change] > 0).collect())
    }

    /// Makes urgent whatever a change to an existing record needs. Such a change may take access away, and the engine,
    /// which works that out after the review, then applies it before all that is not urgent.
    pub fn pass_on_urgency(&self, changes: &mut [Change]) {
        let mut open: Vec<usize> =
            (0..changes.len()).filter(|&change| changes[change].action != Action::Create).collect();
        while let Some(change) = open.pop() {
            for &needed in &self.0[change] {
                if !std::mem::replace(&mut changes[needed].urgent, true) {
                    open.push(needed);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_change_comes_once_and_after_all_that_it_needs() {
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..500 {
            let count = random.usize(1..12);
            let needs: Vec<Vec<usize>> =
                (0..count).map(|_| (0..random.usize(0..3)).map(|_| random.usize(0..count)).collect()).collect();
            let (rounds, stuck) = Dependencies(needs.clone()).rounds();
            let mut written = Vec::new();
            for round in rounds {
                assert!(round.iter().all(|&change| needs[change].iter().all(|needed| written.contains(needed))));
                written.extend(round);
            }
            assert!(stuck.iter().all(|&change| needs[change].iter().any(|needed| stuck.contains(needed))));
            written.extend(stuck);
            written.sort_unstable();
            assert_eq!(written, (0..count).collect::<Vec<_>>());
        }
    }
}

//! Finds the least of several changing ranks, as a tree of losers.
//!
//! A heap would branch at every level, and on shuffled rows half of those branches are mispredicted. Here each step
//! takes the same path upwards whatever the ranks are.

/// A rank above its player's number, so that one comparison also breaks ties.
type Entry = u128;

const RETIRED: Entry = Entry::MAX;

pub(super) struct Tournament {
    /// The winner, and then the loser of each match. The two matches below `n` are `2n` and `2n + 1`.
    tree: Vec<Entry>,
}

fn entry(rank: i64, player: usize) -> Entry {
    Entry::from(rank.abs_diff(i64::MIN)) << 64 | player as Entry
}

impl Tournament {
    /// Players are numbered in the order of their first ranks.
    pub fn new(ranks: impl IntoIterator<Item = i64>) -> Self {
        let players: Vec<Entry> = ranks.into_iter().enumerate().map(|(player, rank)| entry(rank, player)).collect();
        let size = players.len().next_power_of_two();
        let (mut tree, mut winners) = (vec![RETIRED; size], vec![RETIRED; 2 * size]);
        winners[size..][..players.len()].copy_from_slice(&players);
        for node in (1..size).rev() {
            let (left, right) = (winners[2 * node], winners[2 * node + 1]);
            (winners[node], tree[node]) = (left.min(right), left.max(right));
        }
        tree[0] = winners[1];
        Self { tree }
    }

    /// The player with the least rank, and of equals the first. `None` once all have retired.
    pub fn winner(&self) -> Option<usize> {
        (self.tree[0] != RETIRED).then_some(self.tree[0] as u64 as usize)
    }

    /// Gives the winner their next rank, or retires them.
    pub fn replace_winner(&mut self, rank: Option<i64>) {
        let Some(player) = self.winner() else { return };
        let mut rising = rank.map_or(RETIRED, |rank| entry(rank, player));
        let mut node = (self.tree.len() + player) / 2;
        while node > 0 {
            let waiting = self.tree[node];
            let winner = std::hint::select_unpredictable(waiting < rising, waiting, rising);
            (self.tree[node], rising) = (waiting ^ rising ^ winner, winner);
            node /= 2;
        }
        self.tree[0] = rising;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sorted_lists_merge_in_order_and_ties_go_to_the_earlier_list() {
        let mut random = fastrand::Rng::with_seed(3);
        for players in 0..70 {
            let mut list = || {
                let mut ranks: Vec<i64> = (0..random.usize(1..9))
                    .map(|_| random.choice([i64::MIN, -1, 0, 1, 2, i64::MAX]).unwrap())
                    .collect();
                ranks.sort_by(|a, b| b.cmp(a));
                ranks
            };
            let mut lists: Vec<Vec<i64>> = (0..players).map(|_| list()).collect();
            let mut expected: Vec<(i64, usize)> =
                lists.iter().zip(0..).flat_map(|(list, player)| list.iter().map(move |rank| (*rank, player))).collect();
            expected.sort();
            let mut tournament = Tournament::new(lists.iter().map(|list| *list.last().unwrap()));
            let mut merged = Vec::new();
            while let Some(player) = tournament.winner() {
                merged.push((lists[player].pop().unwrap(), player));
                tournament.replace_winner(lists[player].last().copied());
            }
            assert_eq!(merged, expected);
        }
    }
}

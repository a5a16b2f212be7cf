//! Where to cut tables, given that a table deletes every stored user inside its span whom it does not hold. No I/O.

use std::collections::BTreeMap;

use crate::rules::{BUILT_IN, IdRange};

#[derive(Clone, Copy, Debug)]
pub(super) struct Chunker {
    pub most_users: usize,
    /// Where a table may span unused IDs, if anywhere.
    pub gaps_within: Option<IdRange>,
}

impl Chunker {
    /// How many of these ascending record IDs go into the first table.
    pub fn first_table<T>(self, ids: impl IntoIterator<Item = u32>, stored: &BTreeMap<u32, T>) -> usize {
        let mut previous = None;
        let follows = |id: &u32| previous.replace(*id).is_none_or(|previous| self.may_follow(previous, *id, stored));
        ids.into_iter().take(self.most_users).take_while(follows).count()
    }

    fn may_follow<T>(self, previous: u32, id: u32, stored: &BTreeMap<u32, T>) -> bool {
        match id.checked_sub(previous) {
            None | Some(0) => false,
            Some(1) => true,
            Some(_) => {
                let (first, last) = (previous + 1, id - 1);
                let meets_built_ins = first <= *BUILT_IN.end() && last >= *BUILT_IN.start();
                let is_ours = self.gaps_within.is_some_and(|range| range.contains(first) && range.contains(last));
                is_ours && !meets_built_ins && stored.range(first..=last).next().is_none()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::table::MAX_USERS;
    use crate::table::tests::seeded;

    fn tables(chunker: Chunker, mut ids: &[u32], stored: &BTreeMap<u32, ()>) -> Vec<Vec<u32>> {
        let mut tables = Vec::new();
        while !ids.is_empty() {
            let (table, rest) = ids.split_at(chunker.first_table(ids.iter().copied(), stored));
            tables.push(table.to_vec());
            ids = rest;
        }
        tables
    }

    #[test]
    fn ten_thousand_new_users_make_29_tables() {
        let chunker = Chunker { most_users: MAX_USERS, gaps_within: None };
        assert_eq!(tables(chunker, &Vec::from_iter(1000..11_000), &BTreeMap::new()).len(), 29);
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn no_table_holds_a_stranger_is_too_long_or_could_be_longer(
            dice in prop::collection::vec(0..1000u32, 1..1500),
            strangers in prop::sample::select(vec![0, 2, 30, 300]),
            unused in prop::sample::select(vec![0, 2, 30, 600]),
            most_users in prop_oneof![Just(MAX_USERS), 1..20usize],
            gaps in prop::option::weighted(0.8, (0..200u32, 0..1500u32)),
        ) {
            let with = |test: &dyn Fn(u32) -> bool| (0..).zip(&dice).filter(|(_, die)| test(**die)).map(|(id, _)| id).collect::<Vec<u32>>();
            let changed = with(&|die| die >= strangers + unused);
            let stored = with(&|die| die < strangers || (die >= strangers + unused && die % 2 == 0));
            let stored: BTreeMap<u32, ()> = stored.into_iter().map(|id| (id, ())).collect();
            let gaps_within = gaps.map(|(first, width)| IdRange { first, last: first + width });
            let may_be_swept = |id: u32| !stored.contains_key(&id) && !BUILT_IN.contains(&id) && gaps_within.is_some_and(|range| range.contains(id));
            let is_safe = |table: &[u32]| {
                let mut span = table[0]..=table[table.len() - 1];
                table.len() <= most_users && span.all(|id| table.binary_search(&id).is_ok() || may_be_swept(id))
            };

            let tables = tables(Chunker { most_users, gaps_within }, &changed, &stored);
            prop_assert_eq!(tables.concat(), changed);
            prop_assert!(tables.iter().all(|table| is_safe(table)));
            prop_assert!(tables.windows(2).all(|pair| !is_safe(&[&pair[0], &pair[1][..1]].concat())));
        }
    }
}

//! Finds a person's rows by the hash of their identity, at about 16 bytes a row.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

#[derive(Default)]
pub(super) struct IdentityIndex {
    hasher: RandomState,
    /// By serial number.
    hashes: Vec<u64>,
    /// The serial number of each person's first row.
    firsts: HashTable<u32>,
    /// All the rows of those who have several.
    repeated: HashMap<u64, Vec<u32>>,
}

impl IdentityIndex {
    pub fn hash(&self, identity: &str) -> u64 {
        self.hasher.hash_one(identity)
    }

    /// Adds the next row.
    pub fn push(&mut self, identity: &str) {
        self.hashes.push(self.hash(identity));
    }

    /// Makes these rows, which ascend, the ones that can be found.
    pub fn seal(&mut self, serials: impl Iterator<Item = u32>) {
        self.hashes.shrink_to_fit();
        let hash_of = |serial: &u32| self.hashes[*serial as usize];
        self.firsts = HashTable::with_capacity(self.hashes.len());
        for serial in serials {
            let hash = hash_of(&serial);
            match self.firsts.entry(hash, |first| hash_of(first) == hash, hash_of) {
                Entry::Vacant(place) => drop(place.insert(serial)),
                Entry::Occupied(first) => self.repeated.entry(hash).or_insert_with(|| vec![*first.get()]).push(serial),
            }
        }
    }

    pub fn hash_of_row(&self, serial: u32) -> u64 {
        self.hashes[serial as usize]
    }

    pub fn rows_of(&self, hash: u64) -> &[u32] {
        let only = || self.firsts.find(hash, |first| self.hash_of_row(*first) == hash).map(std::slice::from_ref);
        self.repeated.get(&hash).map(Vec::as_slice).or_else(only).unwrap_or_default()
    }

    /// The rows of the people who have several.
    pub fn repeated_rows(&self) -> impl Iterator<Item = u32> {
        self.repeated.values().flatten().copied()
    }
}

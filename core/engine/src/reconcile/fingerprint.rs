//! The hash by which `run --plan` knows that a target, and what is planned for it, are as they were reviewed.
//!
//! Saved plans hold it, so neither what goes into it nor the order may change.

use rosterflow_core::plugin::{Change, Stored};
use serde::Serialize;

use super::read::Found;
use crate::rules::diff::hash;

/// The hashes of records that were not kept, each with its identity.
#[derive(Default)]
pub(super) struct RecordHashes(Vec<(String, String)>);

impl RecordHashes {
    pub fn add(&mut self, stored: Stored) {
        let hash = hash_of(&stored);
        self.0.push((stored.identity, hash));
    }
}

pub(super) fn fingerprint(address: &str, found: &Found, changes: &[Change]) -> String {
    let kept = found
        .records
        .iter()
        .flat_map(|(identity, copies)| copies.iter().map(move |stored| (identity, hash_of(stored))));
    let kept: Vec<(&String, String)> = kept.collect();
    // The first of two records with one mark was passed over, and then read again.
    let others = found.other_hashes.0.iter().filter(|(identity, _)| !found.records.contains_key(identity));
    let mut stored: Vec<(&String, &String)> = others.map(|(identity, hash)| (identity, hash)).collect();
    stored.extend(kept.iter().map(|(identity, hash)| (*identity, hash)));
    stored.sort_by_key(|(identity, _)| *identity);
    let planned: Vec<String> =
        changes.iter().map(|change| hash_of(&(&change.identity, change.action, &change.id, &change.set))).collect();
    let hashes = stored.into_iter().map(|(_, hash)| hash).chain(&planned).map(String::as_str);
    hash(&std::iter::once(address).chain(hashes).collect::<Vec<_>>())
}

/// It has no salt: a plan may be made before there is a store.
fn hash_of(value: &impl Serialize) -> String {
    hash(&[&serde_json::to_string(value).unwrap_or_default()])
}

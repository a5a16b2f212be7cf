//! Checks of changes against each other.

use std::collections::{BTreeMap, HashMap, HashSet};

use rosterflow_core::plugin::{Action, Change, Review};
use rosterflow_core::stream::Fault;
use rosterflow_core::text::excerpt;

use crate::fields::text;

/// Finds the changes that would give two records the same `field`, ignoring case.
///
/// `holders` has the ID of the record that holds each lower-case value now. A delete frees a value at once; a rename
/// frees it for the next run, so that the order of two writes never matters.
pub fn clashes(changes: &[Change], field: &str, holders: &HashMap<String, String>) -> Vec<(usize, Fault)> {
    let deletes = changes.iter().filter(|change| change.action == Action::Delete);
    let deleted: HashSet<&str> = deletes.filter_map(|change| change.id.as_deref()).collect();
    let mut claims: HashMap<String, Vec<(usize, &str)>> = HashMap::new();
    for (index, change) in changes.iter().enumerate().filter(|(_, change)| change.action != Action::Delete) {
        if let Some(value) = text(&change.set, field) {
            claims.entry(value.to_lowercase()).or_default().push((index, value));
        }
    }
    let mut refused = Vec::new();
    for (folded, claimants) in &claims {
        let holder = holders.get(folded).filter(|id| !deleted.contains(id.as_str()));
        for &(index, value) in claimants {
            let why = match holder {
                Some(id) if changes[index].before.as_ref().is_some_and(|before| before.id == *id) => continue,
                Some(_) => "belongs to another record",
                None if claimants.len() > 1 => "is given to more than one person in the feed",
                None => continue,
            };
            refused.push((index, Fault::new(field, format!("{} {why}", excerpt(value)))));
        }
    }
    refused
}

/// A verdict with one fault per refused change: the first that was found.
pub fn verdict(refused: impl IntoIterator<Item = (usize, Fault)>) -> Review {
    let mut first = BTreeMap::new();
    for (index, fault) in refused {
        first.entry(index).or_insert(fault);
    }
    Review { refused: first.into_iter().collect(), further: Vec::new() }
}

/// Adds a remark for the plan once, however often the change is reviewed.
pub fn note(change: &mut Change, remark: impl Into<String>) {
    let remark = remark.into();
    if !change.notes.contains(&remark) {
        change.notes.push(remark);
    }
}

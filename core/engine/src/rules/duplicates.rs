//! Rows of a snapshot that share a key. Targets and plain outputs follow the same rule, on different data.

use rosterflow_core::stream::{Fault, Origin};

use super::access::Access;
use super::event::{Event, EventKind};

/// For rows that share a key: `None` if they are all equal, and so count as one. Otherwise all are rejected, and this
/// gives for each row the index of one that differs from it.
pub(crate) fn conflicts<T: PartialEq>(rows: &[T]) -> Option<impl Iterator<Item = usize>> {
    let first = rows.first()?;
    let different = rows.iter().position(|row| row != first)?;
    Some(rows.iter().map(move |row| if row == first { different } else { 0 }))
}

/// Why a row is rejected that conflicts with the one at `other`.
pub(crate) fn reason(other: &Origin) -> String {
    format!(
        "{other} has the same key and different values (a duplicate key); correct the feed, or add `dedupe` to keep \
         one row or `collect` to merge them"
    )
}

/// Settles one person's rows at a target, and returns those that are newly rejected.
///
/// A filtered row yields to any other. Rows that conflict turn the person off only if every one of them does.
pub(crate) fn settle_duplicates(events: &mut [Event], access: Access) -> Vec<(Origin, Fault)> {
    let rivals: Vec<usize> = (0..events.len()).filter(|&index| events[index].kind != EventKind::Filtered).collect();
    let (Some(&first), true) = (rivals.first(), events.len() > 1) else { return Vec::new() };
    let contents: Vec<_> = rivals.iter().map(|&index| (&events[index].kind, events[index].rejected)).collect();
    let others: Vec<usize> = conflicts(&contents).into_iter().flatten().collect();
    let all_turn_off = rivals.iter().all(|&index| events[index].turns_off(access));
    // Of rows that all turn the person off, a delete is the one that cannot be taken back.
    let mildest = rivals.iter().copied().find(|&index| events[index].kind != EventKind::Delete).unwrap_or(first);
    let speaker = (others.is_empty() || all_turn_off).then_some(mildest);
    events.iter_mut().enumerate().for_each(|(index, event)| event.muted = Some(index) != speaker);
    let mut rejects = Vec::new();
    for (&index, other) in rivals.iter().zip(others) {
        if !std::mem::replace(&mut events[index].rejected, true) {
            rejects.push((events[index].origin.clone(), Fault::new("", reason(&events[rivals[other]].origin))));
        }
    }
    rejects
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::desired::DesiredState;
    use crate::rules::examples::{ACCESS, event, fields, upsert};

    fn person(name: &str, disabled: bool) -> Event {
        upsert(&[("name", name.into()), ("disabled", disabled.into())], true)
    }

    fn settle(mut events: Vec<Event>) -> (usize, DesiredState) {
        (settle_duplicates(&mut events, ACCESS).len(), DesiredState::of(&events, ACCESS))
    }

    #[test]
    fn each_conflicting_row_names_one_that_differs_from_it() {
        for (rows, others) in [("", None), ("aa", None), ("ab", Some(vec![1, 0])), ("aabc", Some(vec![2, 2, 0, 0]))] {
            assert_eq!(conflicts(rows.as_bytes()).map(Vec::from_iter), others, "{rows}");
        }
    }

    #[test]
    fn equal_rows_are_one_and_a_filtered_row_yields() {
        let (rejects, desired) = settle(vec![person("Bo", false), person("Bo", false), event(EventKind::Filtered)]);
        assert_eq!((rejects, desired.is_leaver, desired.fields.len()), (0, false, 2));
    }

    #[test]
    fn rows_that_differ_turn_a_person_off_only_if_all_of_them_do() {
        assert_eq!(settle(vec![person("Bo", true), person("Bob", false)]), (2, DesiredState::default()));
        assert_eq!(settle(vec![event(EventKind::Delete), person("Bo", false)]), (2, DesiredState::default()));
        let (rejects, desired) = settle(vec![person("Bo", true), person("Bob", true)]);
        assert_eq!((rejects, desired.fields), (2, fields(&[("disabled", true.into())])));
    }
}

//! Managers, whom the Suite must have before anyone can report to them.

use std::collections::{BTreeSet, HashMap, HashSet};

use rosterflow_core::plugin::{Action, Change, Finding};
use rosterflow_core::text::excerpt;
use rosterflow_sink_kit::fields::text;
use rosterflow_sink_kit::order::Dependencies;
use rosterflow_sink_kit::review::note;

/// The people in the feed whom the Suite may lack. Their reports do not pay for a row that is rejected.
#[derive(Default)]
pub struct Newcomers {
    /// Their user IDs.
    pub ids: HashSet<String>,
    /// Those whose reports have been planned without them.
    missed: BTreeSet<String>,
}

impl Newcomers {
    /// The newcomers whom these changes name as managers and do not create.
    pub fn needed_by(&self, changes: &[Change]) -> BTreeSet<String> {
        let coming = creates(changes);
        let managers = changes.iter().filter_map(|change| text(&change.set, "manager"));
        managers.filter(|id| self.ids.contains(*id) && !coming.contains_key(id)).map(str::to_owned).collect()
    }

    /// Leaves these managers out of the changes. The field then still differs, so a later run sets it.
    pub fn do_without(&mut self, missing: BTreeSet<String>, changes: &mut [Change]) {
        for change in changes {
            if text(&change.set, "manager").is_some_and(|id| missing.contains(id)) {
                change.set.remove("manager");
                change.wanted.remove("manager");
                note(change, "the manager is left out, since their own row was rejected");
            }
        }
        self.missed.extend(missing);
    }

    pub fn findings(&mut self) -> Vec<Finding> {
        let warn = |id: String| {
            let id = excerpt(&id);
            Finding::warning(format!("{id} is not set as anyone's manager until their own row loads"))
        };
        std::mem::take(&mut self.missed).into_iter().map(warn).collect()
    }
}

/// The index of each create, by user ID.
fn creates(changes: &[Change]) -> HashMap<&str, usize> {
    let creates = changes.iter().enumerate().filter(|(_, change)| change.action == Action::Create);
    creates.filter_map(|(index, change)| Some((change.id.as_deref()?, index))).collect()
}

/// A person waits for a manager who is created in the same run.
pub fn dependencies(changes: &[Change]) -> Dependencies {
    let coming = creates(changes);
    let needs =
        |change: &Change| text(&change.set, "manager").and_then(|id| coming.get(id).copied()).into_iter().collect();
    Dependencies(changes.iter().map(needs).collect())
}

/// The changes whose chain of managers leads back to themselves, and not those that only wait on such a circle.
pub fn in_circles(needs: &Dependencies) -> Vec<usize> {
    let is_own_ancestor = |&start: &usize| {
        let mut seen = HashSet::new();
        let above = std::iter::successors(Some(start), |&change| needs.0[change].first().copied());
        above.skip(1).take_while(|&change| seen.insert(change)).any(|change| change == start)
    };
    needs.rounds().1.into_iter().filter(is_own_ancestor).collect()
}

//! Checking the changes against each other and against what is stored.

use std::collections::{HashMap, HashSet};

use rosterflow_core::plugin::{Action, Change, Review};
use rosterflow_core::stream::Fault;
use rosterflow_core::{Error, Result, Value};
use rosterflow_sink_kit::adoption::MARK;
use rosterflow_sink_kit::fields::{flag, rewrite_items, text, texts};
use rosterflow_sink_kit::known_people::disowns;
use rosterflow_sink_kit::order::Dependencies;
use rosterflow_sink_kit::review::{clashes, note, verdict};

use crate::Genetec;
use crate::directory::Directory;
use crate::fields::{USERS_ONLY, WRITE_ONCE};
use crate::mark::Place;
use crate::marking::place_for_mark;
use crate::target::is_group;

pub fn review(changes: &mut [Change], directory: &Directory, sink: &Genetec) -> Review {
    let holders = |change: &Change| {
        let name = text(&change.set, "name")?;
        let holder = directory
            .named(name, is_group(change))
            .into_iter()
            .min_by_key(|holder| Some(&holder.guid) == change.id.as_ref())?;
        Some((name.to_lowercase(), holder.guid.clone()))
    };
    let mut refused = clashes(changes, "name", &changes.iter().filter_map(holders).collect());
    let deletes = changes.iter().filter(|change| change.action == Action::Delete);
    let deleted: HashSet<String> = deletes.filter_map(|change| change.id.clone()).collect();
    let coming: HashMap<String, String> =
        named_groups(changes).map(|(name, _)| (name.to_lowercase(), name.to_owned())).collect();
    let regrouped =
        changes.iter().filter(|change| change.action == Action::Delete || change.set.contains_key("groups"));
    let leaving: HashSet<String> = regrouped.filter_map(|change| change.id.clone()).collect();
    for (index, change) in changes.iter_mut().enumerate() {
        if change.restore.is_some() {
            limit_undo(change, directory);
        }
        if let Some(account) = change.id.as_ref().and_then(|guid| directory.get(guid)).filter(|_| change.adopts) {
            refused.extend(place_for_mark(sink, account, true, &change.set).err().map(|error| (index, error.into())));
        }
        let fault = check_groups(change, directory, &coming, &deleted).err().map(Fault::from);
        refused.extend(fault.or_else(|| check_group_change(change, directory, &leaving)).map(|fault| (index, fault)));
    }
    let needs = dependencies(changes);
    let circle = Fault::new("groups", "these groups would be inside each other");
    let stuck = needs.rounds().1.into_iter().filter(|&index| is_group(&changes[index]));
    refused.extend(stuck.map(|index| (index, circle.clone())));
    needs.pass_on_urgency(changes);
    verdict(refused)
}

/// A member waits for a group that is getting its name in the same run, and a group's delete for its members.
pub fn dependencies(changes: &[Change]) -> Dependencies {
    let mut needs = vec![Vec::new(); changes.len()];
    let coming: HashMap<String, usize> =
        named_groups(changes).map(|(name, index)| (name.to_lowercase(), index)).collect();
    let deletes = changes.iter().enumerate().filter(|(_, change)| is_group(change) && change.action == Action::Delete);
    let going: HashMap<&str, usize> =
        deletes.filter_map(|(index, change)| Some((change.after("name")?.as_text()?, index))).collect();
    for (index, change) in changes.iter().enumerate() {
        needs[index].extend(texts(&change.set, "groups").iter().filter_map(|name| coming.get(&name.to_lowercase())));
        let left = change.before.iter().flat_map(|before| texts(&before.fields, "groups"));
        left.filter_map(|name| going.get(name)).for_each(|&group| needs[group].push(index));
    }
    Dependencies(needs)
}

fn named_groups(changes: &[Change]) -> impl Iterator<Item = (&str, usize)> {
    let groups = changes.iter().enumerate().filter(|(_, change)| is_group(change) && change.action != Action::Delete);
    groups.filter_map(|(index, change)| Some((text(&change.set, "name")?, index)))
}

fn check_groups(
    change: &mut Change,
    directory: &Directory,
    coming: &HashMap<String, String>,
    deleted: &HashSet<String>,
) -> Result<()> {
    rewrite_items(&mut change.set, "groups", |item| {
        let name = item.as_text().unwrap_or_default();
        match coming.get(&name.to_lowercase()) {
            Some(spelt) => Ok(spelt.as_str().into()),
            None if deleted.contains(&directory.group(name)?.guid) => {
                Err(Error::reject("groups", "one of the groups is being deleted"))
            }
            None => Ok(item.clone()),
        }
    })
}

/// `leaving` has the GUIDs that this run deletes, or gives other groups.
fn check_group_change(change: &Change, directory: &Directory, leaving: &HashSet<String>) -> Option<Fault> {
    if !is_group(change) {
        return None;
    }
    if flag(&change.set, "disabled") == Some(true) {
        return Some(Fault::new("disabled", "a user group cannot be disabled; set `leavers` to delete or keep"));
    }
    let group = directory.get(change.id.as_ref()?).filter(|_| change.action == Action::Delete)?;
    let stays = group.children.iter().any(|member| !leaving.contains(member));
    stays.then(|| Fault::new("", "the group still has members, who would lose what it gives them; remove them first"))
}

/// Takes out of an undo what the server cannot put back, and says so.
fn limit_undo(change: &mut Change, directory: &Directory) {
    change.set.remove(MARK);
    if change.action == Action::Create {
        note(
            change,
            "it gets a new GUID; its password, and privileges and links that are not mapped, cannot be restored",
        );
    }
    if is_group(change) {
        USERS_ONLY.iter().for_each(|name| _ = change.set.remove(*name));
    } else if change.action == Action::Update {
        for (field, _) in WRITE_ONCE {
            if change.set.remove(*field).is_some() {
                note(change, format!("`{field}` can be set only once, so it cannot be restored"));
            }
        }
        let place = change.id.as_ref().and_then(|guid| directory.get(guid)?.mark.as_ref()).map(|(_, place)| place);
        if disowns(change) && place == Some(&Place::ExternalId) {
            note(change, "the ownership mark is in the write-once external ID, so the user stays this pipeline's");
        }
    }
    if change.set.get("logical_id") == Some(&Value::Null) && change.action == Action::Update {
        change.set.remove("logical_id");
        note(change, "`logical_id` cannot be cleared again");
    }
}

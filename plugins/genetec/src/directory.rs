//! The users, groups and partitions as they were last read, and their names.

use std::collections::{BTreeSet, HashMap};

use rosterflow_core::plugin::Stored;
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Fields, Result, Value};
use rosterflow_sink_kit::adoption::MARK;
use rosterflow_sink_kit::fields::{flag, items, set_of, text, unknown};

use crate::Genetec;
use crate::account::{Account, is_built_in};
use crate::client::guid;

pub struct Partition {
    pub guid: String,
    pub name: String,
    /// Who may see it, by their own right or through a group.
    pub seen_by: BTreeSet<String>,
}

#[derive(Default)]
pub struct Directory {
    accounts: HashMap<String, Account>,
    /// GUIDs by kind and lower-case name.
    names: HashMap<(bool, String), BTreeSet<String>>,
    /// The GUIDs of marked accounts, by mark.
    marks: HashMap<String, BTreeSet<String>>,
    pub partitions: Vec<Partition>,
}

impl Directory {
    pub fn get(&self, guid: &str) -> Option<&Account> {
        self.accounts.get(guid)
    }

    pub fn accounts(&self) -> impl Iterator<Item = &Account> {
        self.accounts.values()
    }

    /// Replaces what is known of an account; `None` if it is gone.
    pub fn put(&mut self, guid: &str, account: Option<Account>) {
        if let Some(old) = self.accounts.remove(guid) {
            self.names.entry((old.is_group, old.name().to_lowercase())).or_default().remove(guid);
            old.mark.into_iter().for_each(|(mark, _)| _ = self.marks.entry(mark).or_default().remove(guid));
        }
        if let Some(new) = account {
            self.names.entry((new.is_group, new.name().to_lowercase())).or_default().insert(guid.into());
            new.mark.iter().for_each(|(mark, _)| _ = self.marks.entry(mark.clone()).or_default().insert(guid.into()));
            self.accounts.insert(guid.into(), new);
        }
    }

    /// The users or groups with this name, in any case.
    pub fn named(&self, name: &str, is_group: bool) -> Vec<&Account> {
        self.names
            .get(&(is_group, name.to_lowercase()))
            .into_iter()
            .flatten()
            .filter_map(|guid| self.get(guid))
            .collect()
    }

    pub fn marked(&self, mark: &str) -> impl Iterator<Item = &String> + use<'_> {
        self.marks.get(mark).into_iter().flatten()
    }

    /// The group that a feed means by a name or GUID.
    pub fn group(&self, given: &str) -> Result<&Account> {
        let by_guid = guid(given).and_then(|guid| self.get(&guid)).filter(|account| account.is_group);
        match by_guid.map_or_else(|| self.named(given, true), |group| vec![group])[..] {
            [group] if group.is_protected => {
                Err(Error::reject("groups", format!("{} is a built-in group, which is never changed", excerpt(given))))
            }
            [group] => Ok(group),
            [] => {
                let groups = self.accounts().filter(|account| account.is_group && !account.is_protected);
                Err(unknown("groups", "user group", given, groups.map(Account::name)))
            }
            _ => Err(Error::reject("groups", format!("several groups are called {}; use the GUID", excerpt(given)))),
        }
    }

    /// What a group is called in the `groups` field: its name, unless another has that too.
    pub fn label_of_group<'a>(&self, group: &'a Account) -> &'a str {
        if self.named(group.name(), true).len() > 1 { &group.guid } else { group.name() }
    }

    /// The groups of an account that the feed decides about. Built-in groups and those that cannot be seen are left
    /// alone.
    pub fn groups_of<'a>(&'a self, account: &'a Account) -> impl Iterator<Item = &'a Account> {
        account.parents.iter().filter_map(|guid| self.get(guid)).filter(|group| !group.is_protected)
    }

    /// The partition that a feed means by a name or GUID.
    pub fn partition(&self, field: &str, given: &str) -> Result<&Partition> {
        let (id, name) = (guid(given), given.to_lowercase());
        let fits =
            |partition: &&Partition| Some(&partition.guid) == id.as_ref() || partition.name.to_lowercase() == name;
        match self.partitions.iter().filter(fits).collect::<Vec<_>>()[..] {
            [partition] if field == "partition_access" && is_built_in(&partition.guid) => {
                Err(Error::reject(field, format!("{} is a built-in partition, which is never changed", excerpt(given))))
            }
            [partition] => Ok(partition),
            [] => Err(unknown(field, "partition", given, self.partitions.iter().map(|partition| &*partition.name))),
            _ => Err(Error::reject(field, format!("several partitions are called {}; use the GUID", excerpt(given)))),
        }
    }

    pub fn label_of_partition<'a>(&self, partition: &'a Partition) -> &'a str {
        if self.partition("", &partition.name).is_ok() { &partition.name } else { &partition.guid }
    }

    /// The partitions that an account is in. The built-in one counts only if `listed` names it.
    pub fn partitions_of<'a>(
        &'a self,
        account: &'a Account,
        listed: &'a [Value],
    ) -> impl Iterator<Item = &'a Partition> {
        let counts = |partition: &Partition| !is_built_in(&partition.guid) || self.is_listed(partition, listed);
        self.partitions
            .iter()
            .filter(move |partition| account.partitions.contains(&partition.guid) && counts(partition))
    }

    /// The partitions that an account sees. Access that a group explains counts only if `listed` names it.
    pub fn access_of<'a>(&'a self, account: &'a Account, listed: &'a [Value]) -> impl Iterator<Item = &'a Partition> {
        let is_inherited =
            |partition: &Partition| account.parents.iter().any(|group| partition.seen_by.contains(group));
        let seen = self
            .partitions
            .iter()
            .filter(|partition| partition.seen_by.contains(&account.guid) && !is_built_in(&partition.guid));
        seen.filter(move |partition| !is_inherited(partition) || self.is_listed(partition, listed))
    }

    fn is_listed(&self, partition: &Partition, listed: &[Value]) -> bool {
        listed.iter().any(|label| label.as_text() == Some(self.label_of_partition(partition)))
    }

    /// An account for the planner. Some lists cannot be told from what follows from them, such as a privilege from its
    /// children; `claimed` says what they are meant to be, and is believed as far as the server bears it out.
    pub fn stored(&self, account: &Account, sink: &Genetec, claimed: &Fields) -> Stored {
        let mut fields = account.fields.clone();
        if let Some((_, place)) = account.mark.as_ref().filter(|(_, place)| !sink.reads(&place.field())) {
            fields.remove(&*place.field());
        }
        if let Some((mark, _)) = account.mark.as_ref().filter(|_| account.key(sink).is_none()) {
            fields.insert(MARK.into(), mark.as_str().into());
        }
        fields.insert("groups".into(), set_of(self.groups_of(account).map(|group| self.label_of_group(group))));
        let label = |partition| self.label_of_partition(partition);
        if sink.reads("partitions") {
            fields.insert(
                "partitions".into(),
                set_of(self.partitions_of(account, items(claimed, "partitions")).map(label)),
            );
        }
        if sink.reads("partition_access") {
            let seen = self.access_of(account, items(claimed, "partition_access"));
            fields.insert("partition_access".into(), set_of(seen.map(label)));
        }
        if bears_out(items(&fields, "privileges"), items(claimed, "privileges")) {
            fields.insert("privileges".into(), Value::List(items(claimed, "privileges").to_vec()));
        }
        let unreadable = ["password", "must_change_password"].into_iter().filter(|name| sink.reads(name));
        fields.extend(unreadable.map(|name| (name.into(), Value::Hidden)));
        Stored {
            identity: account.key(sink).unwrap_or_default().into(),
            id: account.guid.clone(),
            fields,
            image: String::new(),
        }
    }
}

/// Whether `claimed` sets whole subtrees, and every privilege that it names has the state that it gives.
fn bears_out(own: &[Value], claimed: &[Value]) -> bool {
    let claimed = || claimed.iter().filter_map(Value::as_entry);
    let same = |a, b| ["privilege", "state"].iter().all(|part| text(a, part) == text(b, part));
    claimed().any(|entry| flag(entry, "include_children") == Some(true))
        && claimed().all(|entry| own.iter().filter_map(Value::as_entry).any(|held| same(held, entry)))
}

//! Applying change records to the entries that they follow.

use std::collections::{HashMap, VecDeque};

use crate::dn;
use crate::entry::{Attribute, Entry, Value};
use crate::table::Extent;

#[derive(Debug, PartialEq)]
pub(super) enum Change {
    Modify(Vec<Modification>),
    Rename { name: String, keeps_old_name: bool, parent: Option<String> },
    Delete,
}

#[derive(Debug, PartialEq)]
pub(super) struct Modification {
    pub verb: Verb,
    pub attribute: Attribute,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Verb {
    Add,
    Delete,
    Replace,
}

impl Change {
    /// Its `changetype`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Modify(_) => "modify",
            Self::Rename { .. } => "modrdn",
            Self::Delete => "delete",
        }
    }

    fn apply(self, entry: &mut Entry, extent: Extent) -> Extent {
        match self {
            Self::Modify(modifications) => modifications.into_iter().for_each(|one| one.apply(entry, extent)),
            Self::Rename { name, keeps_old_name, parent } => rename(entry, &name, keeps_old_name, parent),
            Self::Delete => return Extent::Deleted,
        }
        extent
    }
}

impl Modification {
    fn apply(self, entry: &mut Entry, extent: Extent) {
        let Self { verb, attribute: given } = self;
        let is_unknown = extent == Extent::Partial && entry.get(&given.name).is_none();
        let attribute = entry.attribute(&given.name);
        match verb {
            Verb::Replace => *attribute = given,
            Verb::Delete if given.values.is_empty() => attribute.clear(),
            _ if is_unknown => attribute.values.push(Value::Spoilt(
                "single values are added or deleted, but the file does not give the others; export `replace` instead"
                    .into(),
            )),
            Verb::Add => attribute.extend(given),
            Verb::Delete => attribute.values.retain(|value| !given.values.iter().any(|gone| gone.matches(value))),
        }
    }
}

fn rename(entry: &mut Entry, name: &str, keeps_old_name: bool, parent: Option<String>) {
    let old = std::mem::take(&mut entry.dn);
    for (attribute, value) in dn::naming_values(&old).filter(|_| !keeps_old_name) {
        let value = Value::Bytes(value.into());
        entry.attribute(attribute).values.retain(|own| !own.matches(&value));
    }
    add_naming_values(entry, name);
    entry.dn =
        parent.as_deref().or(dn::parent(&old)).map_or_else(|| name.to_owned(), |parent| format!("{name},{parent}"));
}

fn add_naming_values(entry: &mut Entry, name: &str) {
    for (attribute, value) in dn::naming_values(name) {
        let (values, value) = (&mut entry.attribute(attribute).values, Value::Bytes(value.into()));
        if !values.iter().any(|own| own.matches(&value)) {
            values.push(value);
        }
    }
}

/// All that a DN alone tells about its entry.
pub(super) fn entry_named(dn: String) -> Entry {
    let mut entry = Entry::new(dn.clone());
    add_naming_values(&mut entry, &dn);
    entry
}

enum Event {
    Change(Change),
    /// The DN is added again, so what follows is about another entry.
    Added,
    /// A change to it cannot be read.
    Damaged,
}

/// A file's change records, which are gathered in a first pass so that the entries themselves need not be held.
#[derive(Default)]
pub(super) struct Changes {
    /// By normal DN, in the order of their lines.
    events: HashMap<String, VecDeque<(u64, Event)>>,
    /// The last line on which each DN is renamed or deleted.
    moved: HashMap<String, u64>,
}

/// What became of an entry.
pub(super) enum Fate {
    Row(Extent),
    /// It was deleted and then added again, and the later entry speaks for it.
    Replaced,
    Unknown(String),
}

impl Changes {
    pub fn note(&mut self, dn: &str, line: u64, change: Change) {
        if !matches!(change, Change::Modify(_)) {
            self.moved.insert(dn::normal(dn), line);
        }
        self.events.entry(dn::normal(dn)).or_default().push_back((line, Event::Change(change)));
    }

    pub fn note_damage(&mut self, dn: &str, line: u64) {
        self.events.entry(dn::normal(dn)).or_default().push_back((line, Event::Damaged));
    }

    pub fn note_entry(&mut self, dn: &str, line: u64) {
        if !self.events.is_empty()
            && let Some(events) = self.events.get_mut(&dn::normal(dn))
        {
            events.push_back((line, Event::Added));
        }
    }

    /// Whether the change on `line` is still waiting, which means that no earlier entry has its DN.
    pub fn is_waiting(&self, dn: &str, line: u64) -> bool {
        self.events.get(&dn::normal(dn)).is_some_and(|events| events.binary_search_by_key(&line, |(at, _)| *at).is_ok())
    }

    /// Applies, and uses up, the changes after `line`.
    pub fn apply(&mut self, entry: &mut Entry, mut extent: Extent, mut line: u64) -> Fate {
        while !self.events.is_empty() {
            let name = dn::normal(&entry.dn);
            let Some(events) = self.events.get_mut(&name) else { break };
            let next = events.partition_point(|(at, _)| *at <= line);
            match (events.get(next), extent) {
                (Some((_, Event::Added)), Extent::Deleted) => return Fate::Replaced,
                (None | Some((_, Event::Added)), _) | (_, Extent::Deleted) => break,
                (Some((at, Event::Damaged)), _) => {
                    return Fate::Unknown(format!("its change on line {at} cannot be read"));
                }
                (Some((_, Event::Change(_))), _) => {}
            }
            if let Some((at, Event::Change(change))) = events.remove(next) {
                (extent, line) = (change.apply(entry, extent), at);
            }
        }
        self.moved_above(&entry.dn, line).filter(|_| extent != Extent::Deleted).map_or(Fate::Row(extent), |at| {
            Fate::Unknown(format!("line {at} renames or deletes the subtree that holds it, which is not supported"))
        })
    }

    fn moved_above(&self, dn: &str, line: u64) -> Option<u64> {
        let name = (!self.moved.is_empty()).then(|| dn::normal(dn))?;
        let mut ancestors = std::iter::successors(dn::parent(&name), |ancestor| dn::parent(ancestor));
        ancestors.find_map(|ancestor| self.moved.get(ancestor).copied().filter(|at| *at > line))
    }
}

//! The Framework as a target. It cannot be read, so what was last written stands for what it holds.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use async_trait::async_trait;
use rosterflow_core::plugin::{
    Abilities, Action, Attempt, Candidate, Change, Finding, ReadRequest, Review, Stored, Stranger, Target, WriteLog,
};
use rosterflow_core::stream::Fault;
use rosterflow_core::text::{count, excerpt};
use rosterflow_core::{Error, Fields, Result, Value};
use rosterflow_sink_kit::fields::{flag, items, require, set_of, text, texts, unknown, without};
use rosterflow_sink_kit::known_people::{KnownPeople, assumed, recall};
use rosterflow_sink_kit::numbered::NumberedFiles;
use rosterflow_sink_kit::review::{clashes, note, verdict};

use crate::document::Document;
use crate::fields::FIELDS;
use crate::options::ImportAction;
use crate::strangers::changed_kind;
use crate::{Lansa, export};

/// Not a property. It makes a member differ when `groups:` defines one of their groups anew, so that a file is written.
const DEFINITIONS: &str = "group_definitions";

pub struct Framework {
    pub(crate) sink: Lansa,
    files: NumberedFiles,
    pub(crate) known_people: KnownPeople,
    pub(crate) exported: HashMap<String, Fields>,
    findings: Vec<Finding>,
}

impl Framework {
    pub fn new(sink: Lansa) -> Self {
        let files = NumberedFiles::new(sink.options.path.clone(), "users");
        Self { sink, files, known_people: KnownPeople::default(), exported: HashMap::new(), findings: Vec::new() }
    }

    fn load_export(&mut self) -> Result<()> {
        if let Some(path) = &self.sink.options.export {
            self.exported = export::read(path, &self.sink.options.language)?;
        }
        Ok(())
    }

    /// Writing a group under a user's profile would turn that user into a group.
    fn check_defined_groups(&self) -> Result<()> {
        let is_user = |profile: &&String| {
            self.exported.get(*profile).is_some_and(|entry| flag(entry, "is_group") != Some(true))
                || self.known_people.everyone().any(|known| known.id.as_ref() == Some(*profile))
        };
        match self.sink.groups.keys().find(is_user) {
            Some(profile) => Err(Error::stop(format!(
                "`groups` defines {profile}, which is another entry's profile; rename the group"
            ))),
            None => Ok(()),
        }
    }

    /// Says whether the export shows what has been written, which is the only confirmation of an import.
    fn compare_with_export(&self) -> Option<Finding> {
        self.sink.options.export.as_ref().zip(self.known_people.everyone().next())?;
        let keeps_more = self.sink.options.list_action == ImportAction::Update;
        let agrees = |written: &Value, exported: &Value| match written {
            Value::Hidden | Value::Digest(_) => true,
            Value::List(listed) if keeps_more => without(listed, exported.items()).is_empty(),
            _ => exported.satisfies(written),
        };
        let mut behind = BTreeSet::new();
        for (profile, written) in
            self.known_people.everyone().filter_map(|known| known.id.as_ref().zip(known.written.as_ref()))
        {
            let shows =
                |entry: &Fields| written.iter().all(|(name, value)| entry.get(name).is_none_or(|is| agrees(value, is)));
            if !self.exported.get(profile).is_some_and(shows) {
                behind.insert(profile);
            }
        }
        let Some(first) = behind.first() else {
            return Some(Finding::note("the export agrees with every file written so far"));
        };
        let entries = count(behind.len() as u64, "entry", "entries");
        Some(Finding::warning(format!(
            "the export differs from what was written for {entries}, such as {first}: import the files, then \
             export again"
        )))
    }

    fn is_group(&self, change: &Change) -> bool {
        let earlier = || flag(self.known_people.written(&change.key)?, "is_group");
        change.after("is_group").and_then(Value::as_boolean).or_else(earlier) == Some(true)
    }

    /// The groups that will be in the Framework once these changes are imported.
    fn groups_after(&self, changes: &[Change]) -> BTreeSet<String> {
        let written = self.known_people.everyone().filter_map(|known| known.id.as_ref().zip(known.written.as_ref()));
        let entries = written.chain(&self.exported).chain(&self.sink.groups);
        let groups = entries.filter(|(_, fields)| flag(fields, "is_group") == Some(true)).map(|(profile, _)| profile);
        let mut groups: BTreeSet<String> = groups.chain(&self.sink.options.known_groups).cloned().collect();
        for change in changes.iter().filter(|change| self.is_group(change)) {
            match (change.action, &change.id) {
                (Action::Delete, Some(profile)) => _ = groups.remove(profile),
                (_, profile) => groups.extend(profile.clone()),
            }
        }
        groups
    }

    /// Who holds each lower-case value of a field.
    fn holders(&self, field: &str) -> HashMap<String, String> {
        let written = self.known_people.everyone().filter_map(|known| known.id.as_ref().zip(known.written.as_ref()));
        let held = written.filter_map(|(profile, fields)| Some((text(fields, field)?.to_lowercase(), profile.clone())));
        held.collect()
    }

    fn document(&self, changes: &[Change]) -> String {
        let options = &self.sink.options;
        let mut document = Document::new(options);
        for (profile, fields) in &self.sink.groups {
            document.entry(profile, ImportAction::Update, fields, None);
        }
        let mut unchanged: BTreeMap<&str, bool> = BTreeMap::new();
        if options.users_action == ImportAction::Replace {
            let groups = self.groups_after(changes);
            let owned = self.known_people.everyone().filter_map(|known| known.id.as_ref());
            let exported_groups = self.exported.keys().filter(|profile| groups.contains(*profile));
            let kept = owned.chain(exported_groups).chain(&options.known_groups).chain(&options.protected);
            unchanged.extend(kept.map(|profile| (profile.as_str(), groups.contains(profile))));
            for profile in changes.iter().filter_map(|change| change.id.as_ref()).chain(self.sink.groups.keys()) {
                unchanged.remove(profile.as_str());
            }
        }
        for groups in [true, false] {
            unchanged
                .iter()
                .filter(|(_, is_group)| **is_group == groups)
                .for_each(|(profile, _)| document.keep(profile));
            let writes =
                changes.iter().filter(|change| change.action != Action::Delete && self.is_group(change) == groups);
            writes.for_each(|change| self.write_entry(&mut document, change));
        }
        for change in changes.iter().filter(|change| change.action == Action::Delete) {
            document.delete(change.id.as_deref().unwrap_or_default());
        }
        document.finish()
    }

    fn write_entry(&self, document: &mut Document<'_>, change: &Change) {
        let profile = change.id.as_deref().unwrap_or_default();
        // A leaver, an undo and a rejected row have no whole record to replace the stored one with.
        let is_whole =
            change.restore.is_none() && self.sink.mapped.iter().all(|name| change.wanted.contains_key(&**name));
        if self.sink.options.user_action == ImportAction::Replace && is_whole {
            let mut fields = change.wanted.clone();
            fields.extend(change.set.clone());
            document.entry(profile, ImportAction::Replace, &fields, None);
        } else {
            document.entry(profile, ImportAction::Update, &change.set, self.known_people.written(&change.key));
        }
    }
}

#[async_trait]
impl Target for Framework {
    fn address(&self) -> String {
        self.files.address()
    }

    fn abilities(&self) -> Abilities {
        let needs_whole_feed = self.sink.options.users_action == ImportAction::Replace;
        Abilities { writes_file: true, relies_on_state: true, needs_whole_feed, ..Abilities::default() }
    }

    async fn probe(&mut self) -> Result<Vec<Finding>> {
        self.load_export()?;
        let listed = self.sink.options.export.as_ref().map(|_| count(self.exported.len() as u64, "entry", "entries"));
        Ok([self.files.probe()?]
            .into_iter()
            .chain(listed.map(|n| Finding::note(format!("the export has {n}"))))
            .collect())
    }

    async fn read(&mut self, survey: ReadRequest<'_>) -> Result<Vec<Stored>> {
        self.known_people.update(survey);
        if survey.only.is_none() {
            self.load_export()?;
            self.check_defined_groups()?;
            self.findings.extend(self.compare_with_export());
        }
        let is_protected = |stored: &Stored| self.sink.options.protected.contains(&stored.id);
        Ok(survey
            .known
            .iter()
            .filter_map(|known| recall(known, FIELDS))
            .filter(|stored| !is_protected(stored))
            .collect())
    }

    async fn resolve(&mut self, candidate: &mut Candidate) -> Result<()> {
        let Candidate { key, wanted, stored, .. } = candidate;
        self.known_people.follow(key, stored.as_ref());
        let was_group = self.known_people.written(key).map(|written| flag(written, "is_group") == Some(true));
        let is_group = flag(wanted, "is_group").or(was_group) == Some(true);
        let mut checked = self.sink.tidy(wanted, is_group);
        if stored.is_none() {
            let profile = text(wanted, "profile").unwrap_or_default().trim().to_ascii_uppercase();
            checked = checked.and(require(wanted, &["profile"]));
            // Also for a rejected row, which may still say that its person has left.
            checked = checked.and(self.meet_stranger(&profile, is_group).map(|found| *stored = found));
        }
        checked?;
        if let Some(Stored { id, .. }) = stored
            && text(wanted, "profile").is_some_and(|profile| profile != id)
        {
            let reason = format!("it was {}, and the Framework cannot rename a profile", excerpt(id));
            return Err(Error::reject("profile", reason));
        }
        let was_group = was_group.or_else(|| flag(&stored.as_ref()?.fields, "is_group"));
        if was_group.is_some_and(|was| was != is_group) {
            return Err(changed_kind());
        }
        let is_new = stored.is_none() || self.known_people.is_unfinished(key);
        let replaces = self.sink.options.user_action == ImportAction::Replace;
        if is_group || text(wanted, "password").is_none() || !(is_new || replaces) {
            wanted.remove("password");
        }
        if is_new {
            wanted.get_or_insert("disabled", false.into());
        }
        if text(wanted, "caption").is_none() && (is_new || wanted.contains_key("caption")) {
            let profile = text(wanted, "profile").or(stored.as_ref().map(|stored| &*stored.id));
            wanted.insert("caption".into(), profile.map(str::to_owned).into());
        }
        if wanted.contains_key("groups") && !self.sink.groups.is_empty() {
            let defined = texts(wanted, "groups").into_iter().filter_map(|group| self.sink.groups.get(group));
            wanted.insert(DEFINITIONS.into(), set_of(defined.map(summary).collect::<Vec<_>>()));
        }
        Ok(())
    }

    async fn review(&mut self, changes: &mut [Change]) -> Result<Review> {
        self.known_people.follow_all(changes);
        for change in changes.iter_mut().filter(|change| change.action == Action::Create) {
            change.id = text(&change.set, "profile").map(str::to_owned);
            if change.restore.is_some() {
                note(change, "the password and unmapped properties cannot be restored");
            }
        }
        let profiles =
            self.known_people.everyone().filter_map(|known| known.id.clone()).map(|id| (id.to_lowercase(), id));
        let mut refused = clashes(changes, "profile", &profiles.collect());
        refused.extend(clashes(changes, "user_object_type", &self.holders("user_object_type")));
        let groups = self.groups_after(changes);
        for (index, change) in changes.iter_mut().enumerate() {
            if change.id.is_none() {
                refused.push((index, Fault::new("profile", "a new entry needs a profile")));
            }
            if let Some(group) = texts(&change.set, "groups").into_iter().find(|group| !groups.contains(*group)) {
                let error = unknown("groups", "group", group, groups.iter().map(String::as_str));
                let reason = format!("{error} (define it under `groups`, or list it under `known_groups`)");
                refused.push((index, Fault::new("groups", reason)));
            }
            let earlier =
                self.known_people.written(&change.key).map_or(&[][..], |written| items(written, "authorities"));
            let dropped = change.set.get("authorities").map(|now| without(earlier, now.items())).unwrap_or_default();
            if dropped.iter().filter_map(Value::as_entry).any(|parts| text(parts, "value") == Some("DISALLOW")) {
                note(change, "a denial is dropped, which widens access");
            }
            if change.after("admin") == Some(&Value::Boolean(true)) && !items(&change.set, "authorities").is_empty() {
                note(change, "in VLF-ONE, authorities do not apply to an administrator");
            }
        }
        Ok(verdict(refused))
    }

    async fn apply(&mut self, changes: &[Change], log: &dyn WriteLog) -> Result<()> {
        let (rekeyed, others): (Vec<_>, Vec<_>) =
            changes.iter().enumerate().partition(|(_, change)| only_rekeys(change));
        if !rekeyed.is_empty() {
            log.before(rekeyed.iter().map(|&(index, change)| Attempt::as_planned(index, change)).collect()).await?;
            rekeyed.iter().for_each(|&(index, change)| log.done(index, Some(assumed(change, change.fields_after()))));
        }
        // A profile may stand only once in a file, so a delete that frees one for a newcomer gets an earlier file.
        let creates = changes.iter().filter(|change| change.action == Action::Create);
        let claimed: BTreeSet<_> = creates.map(|change| &change.id).collect();
        let frees = |(_, change): &(usize, &Change)| change.action == Action::Delete && claimed.contains(&change.id);
        let (first, rest): (Vec<_>, Vec<_>) = others.into_iter().partition(frees);
        for part in [first, rest].iter().filter(|part| !part.is_empty()) {
            let document = self.document(&part.iter().map(|&(_, change)| change.clone()).collect::<Vec<_>>());
            self.findings.push(self.files.deliver(&document, part, &mut self.known_people, log).await?);
        }
        Ok(())
    }

    fn strangers(&mut self) -> Option<Vec<Stranger>> {
        self.list_unowned()
    }

    async fn read_strangers(&mut self, ids: &[String]) -> Result<Vec<Stored>> {
        Ok(ids.iter().filter_map(|profile| self.as_exported(profile)).collect())
    }

    fn findings(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.findings)
    }
}

/// The Framework holds no key, so a new one concerns only the state store.
fn only_rekeys(change: &Change) -> bool {
    change.adopts && change.set.is_empty() && change.before.as_ref().is_some_and(|before| !before.identity.is_empty())
}

/// A group's definition in one line.
fn summary(group: &Fields) -> String {
    let authority = |entry: &Value| {
        let parts = entry.as_entry().into_iter().flat_map(|parts| parts.values().rev());
        parts.filter_map(Value::as_text).collect::<Vec<_>>().join(" ")
    };
    let names = ["profile", "caption", "hint"].into_iter().filter_map(|name| text(group, name).map(str::to_owned));
    names.chain(items(group, "authorities").iter().map(authority)).collect::<Vec<_>>().join("; ")
}

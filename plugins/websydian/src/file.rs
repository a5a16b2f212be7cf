//! The same calls as a file for a batch job. Nothing comes back, so what was last written stands for what is stored.

use std::collections::{BTreeSet, HashMap};

use async_trait::async_trait;
use parking_lot::Mutex;
use rosterflow_core::plugin::{
    Abilities, Action, Candidate, Change, Finding, Known, ReadRequest, Review, Stored, Target, WriteLog,
};
use rosterflow_core::{Fields, Result, Value};
use rosterflow_sink_kit::adoption::MARK;
use rosterflow_sink_kit::fields::{items, set_of, text, texts, without};
use rosterflow_sink_kit::known_people::{KnownPeople, recall};
use rosterflow_sink_kit::numbered::NumberedFiles;
use rosterflow_sink_kit::review::{clashes, verdict};
use rosterflow_sink_kit::xml::escape;

use crate::call::{Call, Channel, Input, Outputs, VERSION};
use crate::fields::FIELDS;
use crate::steps::{Steps, find_marked};
use crate::{Websydian, rules};

/// The calls for one person or role. The job abandons a group at its first failure.
struct Group<'a> {
    sink: &'a Websydian,
    calls: Mutex<Vec<String>>,
}

impl<'a> Group<'a> {
    fn new(sink: &'a Websydian) -> Self {
        Self { sink, calls: Mutex::default() }
    }

    fn steps(&self) -> Steps<'_> {
        Steps { sink: self.sink, channel: self }
    }

    fn add(&self, call: &Call, attributes: &str) -> Outputs {
        let mut calls = self.calls.lock();
        let id = calls.len() + 1;
        calls.push(format!("  {}\n", call.to_xml(&format!("id=\"{id}\"{attributes}"))));
        Outputs::Awaited { call: id }
    }

    fn find(&self, mark: &str) -> Input {
        self.add(&find_marked(self.sink, mark).with("Position", "Y").with("InstanceKey", ""), "").get("InstanceKey")
    }

    fn to_xml(&self, element: &str, key: &str) -> String {
        format!(" <{element} key=\"{}\">\n{} </{element}>\n", escape(key), self.calls.lock().concat())
    }
}

#[async_trait]
impl Channel for Group<'_> {
    async fn call(&self, call: Call, _: &str) -> Result<Outputs> {
        Ok(self.add(&call, ""))
    }

    async fn call_if_needed(&self, call: Call, _: &str) -> Result<()> {
        self.add(&call, " optional=\"true\"");
        Ok(())
    }

    async fn role(&self, name: &str) -> Result<Input> {
        let call = Call::new("Role.GetByName").with("RoleSiteKey", self.sink.site()).with("RoleName", name);
        Ok(self.add(&call, "").get("RoleSurrogate"))
    }

    async fn folder_list(&self, name: &str) -> Result<Input> {
        let call = Call::new("FolderListSingleFetchSiteName").with("FolderListSiteKey", self.sink.site());
        Ok(self.add(&call.with("FolderListName", name), "").get("FolderListID"))
    }
}

pub struct CallFiles {
    sink: Websydian,
    files: NumberedFiles,
    known_people: KnownPeople,
    findings: Vec<Finding>,
}

impl CallFiles {
    pub fn new(sink: &Websydian, folder: std::path::PathBuf) -> Self {
        Self {
            sink: sink.clone(),
            files: NumberedFiles::new(folder, "calls"),
            known_people: KnownPeople::default(),
            findings: Vec::new(),
        }
    }

    /// A login that is taken fails the group's first write, so a stranger is never changed.
    async fn create(&self, change: &Change) -> Result<String> {
        let group = Group::new(&self.sink);
        let user = group.steps().create("UserCreate", &change.set).await?;
        group.steps().complete(&user, &change.identity, &change.set).await?;
        Ok(group.to_xml("Person", &change.key))
    }

    /// Replaces a mark from a previous name or key. Each try is a group of its own, so that a miss stops nothing else.
    async fn renew_mark(&self, change: &Change, before: &Stored) -> Result<String> {
        let earlier = match self.known_people.written(&change.key).and_then(|written| text(written, MARK)) {
            Some(mark) => vec![mark.to_owned()],
            None => {
                let names = self.sink.options.previous_names.iter().flat_map(|names| &names.0);
                names.chain([&self.sink.pipeline]).map(|name| format!("{name}:{}", before.id)).collect()
            }
        };
        let (own, mut xml) = (self.sink.mark(&change.identity), String::new());
        for mark in earlier.iter().filter(|mark| **mark != own) {
            let group = Group::new(&self.sink);
            group.steps().set_mark(&group.find(mark), &own).await?;
            xml.push_str(&group.to_xml("Person", &change.key));
        }
        Ok(xml)
    }

    /// The user is found by their mark, never by their login.
    async fn alter(&self, change: &Change, before: &Stored) -> Result<String> {
        let group = Group::new(&self.sink);
        let user = group.find(&self.sink.mark(&change.identity));
        if change.action == Action::Delete {
            group.steps().set_status(&user, "I").await?;
            group.add(&Call::on(&user, "User.DeleteValidation"), "");
            group.steps().delete(&user).await?;
        } else {
            group.steps().update(&user, &self.with_doubtful_roles(change, before), &change.set).await?;
        }
        Ok(group.to_xml("Person", &change.key))
    }

    /// After a file in doubt, all roles that should go are removed and all that should stay are added.
    fn with_doubtful_roles(&self, change: &Change, before: &Stored) -> Fields {
        let mut fields = before.fields.clone();
        if let Some(roles @ Value::Hidden) = fields.get_mut("roles") {
            let written = self.known_people.written(&change.key).map_or(&[][..], |written| items(written, "roles"));
            *roles = set_of(without(written, items(&change.set, "roles")));
        }
        fields
    }

    async fn document(&self, changes: &[Change]) -> Result<String> {
        let mut xml = format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Calls version=\"{VERSION}\">\n");
        let needed: BTreeSet<&str> = changes.iter().flat_map(|change| texts(&change.set, "roles")).collect();
        for (name, role) in self.sink.options.create_roles.iter().filter(|(name, _)| needed.contains(name.as_str())) {
            let group = Group::new(&self.sink);
            group.steps().create_role(name, role).await?;
            xml.push_str(&group.to_xml("Role", name));
            // In a group of its own, which also runs when the create fails because the role exists.
            if role.intranet_only {
                let group = Group::new(&self.sink);
                group.steps().restrict_role(&group.role(name).await?, role).await?;
                xml.push_str(&group.to_xml("Role", name));
            }
        }
        // A delete may free a login for someone else in the same file.
        let (deletes, others): (Vec<_>, Vec<_>) = changes.iter().partition(|change| change.action == Action::Delete);
        for change in deletes.into_iter().chain(others) {
            // A file in doubt may not have been written, so its create comes again, and then an update.
            if change.before.is_none()
                || (self.known_people.is_unfinished(&change.key) && change.set.contains_key("password"))
            {
                xml.push_str(&self.create(change).await?);
            }
            if let Some(before) = &change.before {
                xml.push_str(&self.renew_mark(change, before).await?);
                xml.push_str(&self.alter(change, before).await?);
            }
        }
        Ok(xml + "</Calls>\n")
    }
}

#[async_trait]
impl Target for CallFiles {
    fn address(&self) -> String {
        self.files.address()
    }

    fn abilities(&self) -> Abilities {
        Abilities { writes_file: true, relies_on_state: true, ..Abilities::default() }
    }

    async fn probe(&mut self) -> Result<Vec<Finding>> {
        Ok(vec![self.files.probe()?])
    }

    async fn read(&mut self, survey: ReadRequest<'_>) -> Result<Vec<Stored>> {
        self.known_people.update(survey);
        Ok(survey.known.iter().filter_map(|known| recall(known, FIELDS)).collect())
    }

    async fn resolve(&mut self, candidate: &mut Candidate) -> Result<()> {
        self.known_people.follow(&candidate.key, candidate.stored.as_ref());
        rules::tidy(&self.sink, &candidate.key, &mut candidate.wanted)?;
        let is_new = candidate.stored.is_none() || self.known_people.is_unfinished(&candidate.key);
        rules::fit_to_age(&self.sink, is_new, &mut candidate.wanted)
    }

    async fn review(&mut self, changes: &mut [Change]) -> Result<Review> {
        self.known_people.follow_all(changes);
        for change in changes.iter_mut() {
            change.id = Some(change.identity.clone());
            rules::limit_undo(change)?;
        }
        let held = |known: &Known| Some((text(known.written.as_ref()?, "login")?.to_lowercase(), known.id.clone()?));
        let holders: HashMap<String, String> = self.known_people.everyone().filter_map(held).collect();
        Ok(verdict(clashes(changes, "login", &holders)))
    }

    async fn apply(&mut self, changes: &[Change], log: &dyn WriteLog) -> Result<()> {
        let document = self.document(changes).await?;
        // The site cannot be asked, so the state store keeps each mark for the day when the pipeline is renamed.
        let mut changes = changes.to_vec();
        for change in &mut changes {
            change.set.insert(MARK.into(), self.sink.mark(&change.identity).into());
        }
        let changes: Vec<_> = changes.iter().enumerate().collect();
        self.findings.push(self.files.deliver(&document, &changes, &mut self.known_people, log).await?);
        Ok(())
    }

    fn findings(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.findings)
    }
}

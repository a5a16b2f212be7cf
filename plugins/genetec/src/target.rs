//! Security Center as a target: reading it, and matching the feed's people to its accounts.

use std::collections::{BTreeSet, HashSet};

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use rosterflow_core::config::Secret;
use rosterflow_core::plugin::{
    Abilities, Action, Candidate, Change, Finding, ReadRequest, Review, Stored, Stranger, Target, WriteLog,
};
use rosterflow_core::text::count;
use rosterflow_core::{Error, ErrorKind, Fields, Result, Value};
use rosterflow_sink_kit::adoption::{first_failure, is_worth_trying};
use rosterflow_sink_kit::fields::{flag, refuse_control_characters_in_key, require, rewrite_items, text, texts};
use rosterflow_sink_kit::known_people::KnownPeople;
use rosterflow_sink_kit::password::SetPassword;
use rosterflow_sink_kit::{login, write};

use crate::account::{Account, guids};
use crate::client::{WebSdk, report_of};
use crate::directory::{Directory, Partition};
use crate::fields::WRITE_ONCE;
use crate::mark::mark;
use crate::query::Item;
use crate::{Genetec, review, rules};

pub struct SecurityCenter {
    pub(crate) sink: Genetec,
    pub(crate) sdk: WebSdk,
    pub(crate) directory: Mutex<Directory>,
    pub(crate) known_people: KnownPeople,
    is_loaded: bool,
    /// After a survey of a few people the directory may be stale, so names are looked up, once each.
    looked_up: Option<HashSet<(String, bool)>>,
    findings: Vec<Finding>,
}

pub fn is_group(change: &Change) -> bool {
    change.after("is_group").and_then(Value::as_boolean) == Some(true)
}

impl SecurityCenter {
    pub fn new(sink: &Genetec) -> Result<Self> {
        let (directory, known_people) = Default::default();
        Ok(Self {
            sink: sink.clone(),
            sdk: WebSdk::new(sink)?,
            directory,
            known_people,
            is_loaded: false,
            looked_up: None,
            findings: Vec::new(),
        })
    }

    pub(crate) fn concurrency(&self) -> usize {
        self.sink.options.concurrency.get().into()
    }

    /// Reads accounts, given by GUID and whether they are groups, into the directory.
    async fn load(&self, accounts: Vec<(String, bool)>) -> Result<()> {
        let one = |(guid, is_group): (String, bool)| async move {
            let account = Account::read(&self.sdk, &self.sink, &guid, is_group).await?;
            self.directory.lock().put(&guid, account);
            Ok(())
        };
        stream::iter(accounts).map(one).buffer_unordered(self.concurrency()).try_collect().await
    }

    pub(crate) async fn look_up(&self, name: &str, is_group: bool) -> Result<()> {
        let mut guids = self.sdk.find(name, is_group).await?;
        guids.extend(self.directory.lock().named(name, is_group).iter().map(|known| known.guid.clone()));
        for guid in guids {
            let account = Account::read(&self.sdk, &self.sink, &guid, is_group).await?;
            self.directory.lock().put(&guid, account);
        }
        Ok(())
    }

    pub(crate) async fn look_up_if_stale(&mut self, name: &str, is_group: bool) -> Result<()> {
        let is_first = self.looked_up.as_mut().is_some_and(|seen| seen.insert((name.to_lowercase(), is_group)));
        if is_first { self.look_up(name, is_group).await } else { Ok(()) }
    }

    pub(crate) async fn read_partition(&self, guid: String) -> Result<Option<Partition>> {
        let access = self.sink.reads("partition_access").then(|| Item::fixed("UserAccesses"));
        let json = self.sdk.read(&guid, &[Item::fixed("Name")].into_iter().chain(access).collect::<Vec<_>>()).await?;
        Ok(json.map(|json| {
            let name = json["Name"].as_str().unwrap_or_default().into();
            Partition { guid, name, seen_by: guids(&json["UserAccesses"]).into_iter().collect() }
        }))
    }

    async fn load_partitions(&self) -> Result<()> {
        if self.sink.reads("partitions") || self.sink.reads("partition_access") {
            let listed = self.sdk.list("EntityConfiguration", &[Item::fixed("EntityTypes@Partition")]).await?;
            let reads = stream::iter(listed).map(|guid| self.read_partition(guid)).buffered(self.concurrency());
            let partitions: Vec<_> = reads.try_collect().await?;
            self.directory.lock().partitions = partitions.into_iter().flatten().collect();
        }
        Ok(())
    }

    /// Reads the accounts that the state store knows and the directory does not: a report may lag behind a write.
    async fn load_unlisted(&self, survey: ReadRequest<'_>) -> Result<()> {
        for guid in survey.known.iter().filter_map(|known| known.id.as_ref()) {
            if self.directory.lock().get(guid).is_none() {
                match self.load(vec![(guid.clone(), false)]).await {
                    // A group has none of a user's properties.
                    Err(error) if error.kind() == ErrorKind::Stop && !error.is_refused_login() => {
                        self.load(vec![(guid.clone(), true)]).await?
                    }
                    outcome => outcome?,
                }
            }
        }
        Ok(())
    }

    async fn load_all(&mut self, survey: ReadRequest<'_>) -> Result<()> {
        self.is_loaded = false;
        let mut accounts = Vec::new();
        for is_group in [false, true] {
            accounts.extend(self.sdk.list(report_of(is_group), &[]).await?.into_iter().map(|guid| (guid, is_group)));
        }
        *self.directory.get_mut() = Directory::default();
        self.load(accounts).await?;
        self.load_unlisted(survey).await?;
        (self.is_loaded, self.looked_up) = (true, None);
        Ok(())
    }

    /// Reads a few people again, with their groups, and returns their GUIDs.
    async fn load_some(&mut self, survey: ReadRequest<'_>, keys: &[String]) -> Result<Vec<String>> {
        let directory = &*self.directory.get_mut();
        let marked = keys.iter().flat_map(|key| directory.marked(&mark(&self.sink.pipeline, key)));
        let remembered = survey.known.iter().filter_map(|known| known.id.as_ref());
        let guids: BTreeSet<String> = marked.chain(remembered).cloned().collect();
        let accounts = guids.iter().filter_map(|guid| Some((guid.clone(), directory.get(guid)?.is_group))).collect();
        self.load(accounts).await?;
        self.load_unlisted(survey).await?;
        let directory = &*self.directory.get_mut();
        let parents = guids.iter().filter_map(|guid| directory.get(guid)).flat_map(|account| &account.parents);
        let groups: BTreeSet<_> = parents.map(|guid| (guid.clone(), true)).collect();
        self.load(groups.into_iter().collect()).await?;
        self.looked_up = Some(HashSet::new());
        Ok(guids.into_iter().collect())
    }

    /// Puts a row into the form in which it reads back, or rejects it.
    async fn prepare(&mut self, key: &str, wanted: &mut Fields, is_group: bool) -> Result<()> {
        refuse_control_characters_in_key(key)?;
        rules::tidy(wanted, is_group)?;
        if let Some(Value::Time(time)) = wanted.get_mut("expiry_date") {
            // A time that daylight saving skips reads back as another.
            *time = self.sink.zone.to_timestamp(*time).map_or(*time, |instant| self.sink.zone.to_datetime(instant));
        }
        self.resolve_names(wanted).await
    }

    /// Spells groups and partitions as they read back. A group that is not known may be created by this run.
    async fn resolve_names(&mut self, wanted: &mut Fields) -> Result<()> {
        for name in texts(wanted, "groups") {
            self.look_up_if_stale(name, true).await?;
        }
        let directory = &*self.directory.get_mut();
        rewrite_items(wanted, "groups", |item| {
            let group = directory.group(item.as_text().unwrap_or_default());
            Ok(group.map_or_else(|_| item.clone(), |group| directory.label_of_group(group).into()))
        })?;
        ["partitions", "partition_access"].into_iter().try_for_each(|field| {
            rewrite_items(wanted, field, |item| {
                Ok(directory.label_of_partition(directory.partition(field, item.as_text().unwrap_or_default())?).into())
            })
        })
    }

    /// Leaves in `wanted` what only a new user is sent, if the create may have stopped before that was set.
    fn finish_create(&self, key: &str, stored: &Stored, wanted: &mut Fields) {
        let is_off = !stored.identity.is_empty() && flag(&stored.fields, "disabled") == Some(true);
        if is_off && self.known_people.awaits_id(key) {
            wanted.get_or_insert("disabled", false.into());
            return;
        }
        let may_lack_password = is_off && !self.known_people.knows(key) && flag(wanted, "disabled") == Some(false);
        if self.sink.options.set_password == SetPassword::OnCreate && !may_lack_password {
            wanted.retain(|name, _| name != "password" && name != "must_change_password");
        }
    }
}

#[async_trait]
impl Target for SecurityCenter {
    fn address(&self) -> String {
        self.sink.options.endpoint.to_string()
    }

    fn credentials(&self) -> Option<Secret> {
        let options = &self.sink.options;
        login::credentials(Some(&options.username), &[Some(&options.password), Some(&options.application_id)])
    }

    fn abilities(&self) -> Abilities {
        let unreadable = ["privileges.include_children", "partition_access"].iter().any(|field| self.sink.reads(field));
        let compares_password = self.sink.options.set_password == SetPassword::OnChange;
        Abilities { relies_on_state: unreadable || compares_password, ..Abilities::default() }
    }

    async fn probe(&mut self) -> Result<Vec<Finding>> {
        let (users, groups) = (self.sdk.list(report_of(false), &[]).await?, self.sdk.list(report_of(true), &[]).await?);
        if let Some(guid) = users.first()
            && let Some(mut account) = Account::read(&self.sdk, &self.sink, guid, false).await?
        {
            account.read_details(&self.sdk, &self.sink).await?;
        }
        let (users, groups) =
            (count(users.len() as u64, "user", "users"), count(groups.len() as u64, "group", "groups"));
        Ok(vec![Finding::note(format!(
            "Security Center shows {users} and {groups}; marks go in `{}`",
            self.sink.place.field()
        ))])
    }

    async fn read(&mut self, survey: ReadRequest<'_>) -> Result<Vec<Stored>> {
        self.known_people.update(survey);
        let guids = match survey.only.filter(|_| self.is_loaded) {
            Some(only) => self.load_some(survey, only.keys).await?,
            None => {
                self.load_all(survey).await?;
                self.directory.get_mut().accounts().map(|account| account.guid.clone()).collect()
            }
        };
        self.load_partitions().await?;
        let (directory, nothing) = (&*self.directory.get_mut(), Fields::new());
        let stored = |account: &Account| {
            let claimed = self.known_people.written(account.key(&self.sink)?).unwrap_or(&nothing);
            Some(directory.stored(account, &self.sink, claimed))
        };
        Ok(guids.iter().filter_map(|guid| stored(directory.get(guid)?)).collect())
    }

    async fn resolve(&mut self, candidate: &mut Candidate) -> Result<()> {
        let Candidate { key, wanted, stored, .. } = candidate;
        let was_group = stored.as_ref().and_then(|stored| flag(&stored.fields, "is_group"));
        let is_group = flag(wanted, "is_group").or(was_group) == Some(true);
        if was_group.is_some_and(|was| was != is_group) {
            return Err(Error::reject("is_group", "a user cannot become a group, nor a group a user"));
        }
        self.known_people.follow(key, stored.as_ref());
        let mut checked = self.prepare(key, wanted, is_group).await;
        let may_adopt = self.sink.options.adopts() && refuse_control_characters_in_key(key).is_ok();
        if stored.is_none() && is_worth_trying(&checked, may_adopt) {
            checked = checked.and(require(wanted, &["name"]));
            checked = first_failure(checked, self.meet_stranger(candidate, is_group).await);
        }
        checked?;
        let Candidate { key, wanted, stored: Some(stored), .. } = candidate else { return Ok(()) };
        for (field, _) in WRITE_ONCE.iter().filter(|_| !is_group) {
            if text(&stored.fields, field).is_some()
                && wanted.get(*field).is_some_and(|value| Some(value) != stored.fields.get(*field))
            {
                return Err(Error::reject(
                    *field,
                    "it differs from the stored value, which can be set only once; settle this in Config Tool",
                ));
            }
        }
        let directory = &*self.directory.get_mut();
        if let Some(account) = directory.get(&stored.id) {
            let mut as_wanted = directory.stored(account, &self.sink, wanted).fields;
            as_wanted.retain(|name, _| name.starts_with("partition") && wanted.contains_key(name));
            stored.fields.extend(as_wanted);
        }
        self.finish_create(key, stored, wanted);
        Ok(())
    }

    async fn review(&mut self, changes: &mut [Change]) -> Result<Review> {
        self.known_people.follow_all(changes);
        for change in changes.iter().filter(|change| change.action == Action::Update) {
            if let Some(name) = text(&change.set, "name") {
                self.look_up_if_stale(name, is_group(change)).await?;
            }
        }
        let options = &self.sink.options;
        let is_open = |change: &Change| {
            change.action == Action::Create && !is_group(change) && text(&change.set, "password").is_none()
        };
        if !(options.random_password && options.endpoint.is_https()) && changes.iter().any(is_open) {
            self.findings =
                vec![Finding::warning("new users get no password; check that the site lets nobody log on without one")];
        }
        Ok(review::review(changes, self.directory.get_mut(), &self.sink))
    }

    async fn apply(&mut self, changes: &[Change], log: &dyn WriteLog) -> Result<()> {
        let this = &*self;
        for round in review::dependencies(changes).rounds().0 {
            write::each(round, this.concurrency(), log, |index| this.write(index, &changes[index], log)).await?;
        }
        Ok(())
    }

    fn strangers(&mut self) -> Option<Vec<Stranger>> {
        Some(self.list_unowned())
    }

    async fn read_strangers(&mut self, ids: &[String]) -> Result<Vec<Stored>> {
        self.read_unowned(ids).await
    }

    fn findings(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.findings)
    }
}

//! A site behind a handler, as a target.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt, stream};
use rosterflow_core::config::Secret;
use rosterflow_core::plugin::{
    Abilities, Action, Candidate, Change, Finding, ReadRequest, Review, Stored, Stranger, Target, WriteLog,
};
use rosterflow_core::text::{count, excerpt};
use rosterflow_core::{Error, ErrorKind, Fields, Result};
use rosterflow_sink_kit::adoption::{ends_up_marked, first_failure, is_worth_trying, mark_to_restore};
use rosterflow_sink_kit::fields::{items, refuse_control_characters_in_key, rewrite_items, text, texts, verify};
use rosterflow_sink_kit::known_people::{KnownPeople, disowns};
use rosterflow_sink_kit::password::SetPassword;
use rosterflow_sink_kit::review::{clashes, note, verdict};
use rosterflow_sink_kit::xml::Element;
use rosterflow_sink_kit::{login, write};

use crate::call::{Call, Channel, Input};
use crate::options::Role;
use crate::rules;
use crate::site::{Site, User};
use crate::steps::{Steps, find_marked};

pub struct Express {
    pub(crate) site: Site,
    pub(crate) known_people: KnownPeople,
    /// The users whom the last whole survey passed over, by surrogate.
    pub(crate) unowned: BTreeMap<String, User>,
    /// The surrogate of each lower-case login, as of the last whole survey. `None` after a survey of a few people.
    logins: Option<HashMap<String, String>>,
    findings: Vec<Finding>,
}

impl Express {
    pub fn new(site: Site) -> Self {
        Self {
            site,
            known_people: KnownPeople::default(),
            unowned: BTreeMap::new(),
            logins: None,
            findings: Vec::new(),
        }
    }

    fn steps(&self) -> Steps<'_> {
        Steps { sink: &self.site.sink, channel: &self.site }
    }

    pub(crate) fn concurrency(&self) -> usize {
        self.site.sink.options.concurrency.get().into()
    }

    async fn if_owned(&self, user: Option<User>) -> Result<Option<Stored>> {
        match user.filter(|user| self.site.key_of(user).is_some()) {
            Some(user) => self.site.stored(&user).await.map(Some),
            None => Ok(None),
        }
    }

    /// A user from the list, with their record in full if it is this pipeline's.
    async fn read_listed(&self, record: Element) -> Result<(User, Option<Stored>)> {
        let user = self.site.with_mark(record).await?;
        let stored = if self.site.key_of(&user).is_some() { Some(self.site.stored(&user).await?) } else { None };
        Ok((user, stored))
    }

    async fn read_marked(&self, key: String) -> Result<Vec<Stored>> {
        let mut found = Vec::new();
        for row in self
            .site
            .handler
            .fetch_all(&find_marked(&self.site.sink, &self.site.sink.mark(&key)), "InstanceKey")
            .await?
        {
            found.extend(self.if_owned(self.site.by_surrogate(&row.text_of("InstanceKey").into()).await?).await?);
        }
        Ok(found)
    }

    pub(crate) async fn holder_of(&self, login: &str) -> Result<Option<User>> {
        match self.logins.as_ref().map(|logins| logins.get(&login.to_lowercase())) {
            Some(Some(surrogate)) => self.site.by_surrogate(&surrogate.as_str().into()).await,
            Some(None) => Ok(None),
            None => self.site.by_login(login).await,
        }
    }

    /// Puts a row into the form in which it reads back, or rejects it.
    fn prepare(&self, key: &str, wanted: &mut Fields) -> Result<()> {
        rules::tidy(&self.site.sink, key, wanted)?;
        rewrite_items(wanted, "roles", |role| Ok(self.site.role_name(role.as_text().unwrap_or_default())?.into()))?;
        if let Some(name) = text(wanted, "folder_list") {
            wanted.insert("folder_list".into(), self.site.folder_list_name(name)?.into());
        }
        Ok(())
    }

    fn missing_roles<'a>(&self, change: &'a Change) -> Vec<&'a str> {
        let roles = self.site.roles.lock();
        let is_missing =
            |name: &&str| !roles.contains_key(*name) && self.site.sink.options.create_roles.contains_key(*name);
        texts(&change.set, "roles").into_iter().filter(is_missing).collect()
    }

    /// The restriction is sent for an existing role too: an earlier run may have stopped just after creating it.
    async fn provide_role(&self, name: &str, role: &Role) -> Result<()> {
        let existing = self.site.roles.lock().get(name).map(|surrogate| Input::from(surrogate.as_str()));
        let surrogate = match existing {
            Some(surrogate) => surrogate,
            None => self.steps().create_role(name, role).await?,
        };
        self.steps().restrict_role(&surrogate, role).await?;
        if let Input::Text(surrogate) = surrogate {
            self.site.roles.lock().insert(name.into(), surrogate);
        }
        Ok(())
    }

    async fn write(&self, index: usize, change: &Change, log: &dyn WriteLog) -> Result<Option<Stored>> {
        if change.action == Action::Create {
            // This also shows that the login is free, on which recognising a lost create relies.
            self.steps().create("UserCreateValidation", &change.set).await?;
        }
        log.before(vec![self.known_people.attempt(index, change)]).await?;
        let Some(before) = &change.before else { return self.create(change).await.map(Some) };
        let user = Input::from(before.id.as_str());
        if change.action == Action::Delete {
            return self.delete(&user, before).await.map(|()| None);
        }
        if change.adopts {
            self.steps().set_mark(&user, &self.site.sink.mark(&change.identity)).await?;
        }
        self.steps().update(&user, &before.fields, &change.set).await?;
        if disowns(change) {
            self.steps().set_mark(&user, mark_to_restore(change)).await?;
        }
        self.read_back(&user, change).await.map(Some)
    }

    /// A user who cannot be completed is deleted again, so that a rejected row leaves nothing behind.
    async fn create(&self, change: &Change) -> Result<Stored> {
        let steps = self.steps();
        let user = steps.create("UserCreate", &change.set).await?;
        if user == Input::from("") {
            return Err(self.site.handler.strange("UserCreate", "has no UserSurrogate"));
        }
        let completed = async {
            steps.complete(&user, &change.identity, &change.set).await?;
            self.read_back(&user, change).await
        };
        match completed.await {
            Err(error) if error.kind() == ErrorKind::Reject => steps.delete(&user).await.and(Err(error)),
            outcome => outcome,
        }
    }

    /// The user is made inactive first, so that a refused delete still takes their access away.
    async fn delete(&self, user: &Input, before: &Stored) -> Result<()> {
        self.steps().set_status(user, "I").await?;
        if let Err(error) = self.site.call(Call::on(user, "User.DeleteValidation"), "").await {
            // The texts cannot be told apart, but for a user who has created nobody only the roles can be in the way.
            let has_roles = error.kind() == ErrorKind::Reject && !items(&before.fields, "roles").is_empty();
            if !has_roles || !self.site.list(Some(("CrtByUserSgt", user))).await?.is_empty() {
                return Err(error);
            }
        }
        self.steps().delete(user).await
    }

    /// Field lengths are not documented, and a site may cut a value without saying so.
    async fn read_back(&self, user: &Input, change: &Change) -> Result<Stored> {
        let now = self
            .site
            .by_surrogate(user)
            .await?
            .ok_or_else(|| Error::retry("a user went missing just after being written"))?;
        let stored = self.site.stored(&now).await?;
        if stored.identity != change.identity && ends_up_marked(change) {
            return Err(Error::reject(
                "",
                "the site did not keep the ownership mark whole; make its custom field longer",
            ));
        }
        verify(&change.set, &stored.fields).map(|()| stored)
    }
}

#[async_trait]
impl Target for Express {
    fn address(&self) -> String {
        format!("{} site {}", self.site.handler.address(), self.site.sink.site())
    }

    fn credentials(&self) -> Option<Secret> {
        let options = &self.site.sink.options;
        login::credentials(options.username.as_deref(), &[options.password.as_ref(), options.token.as_ref()])
    }

    fn abilities(&self) -> Abilities {
        Abilities {
            relies_on_state: self.site.sink.options.set_password == SetPassword::OnChange,
            ..Abilities::default()
        }
    }

    async fn probe(&mut self) -> Result<Vec<Finding>> {
        self.site.load_catalogues().await?;
        let users = self.site.list(None).await?;
        let Some(first) = users.first() else {
            return Ok(vec![Finding::warning("the site shows no users at all; check `site`")]);
        };
        self.site.stored(&self.site.with_mark(first.clone()).await?).await?;
        let (users, roles) =
            (count(users.len() as u64, "user", "users"), count(self.site.roles.lock().len() as u64, "role", "roles"));
        Ok(vec![Finding::note(format!(
            "the handler speaks rosterflow's own call format, version 1; the site has {users} and {roles}"
        ))])
    }

    async fn read(&mut self, survey: ReadRequest<'_>) -> Result<Vec<Stored>> {
        self.known_people.update(survey);
        self.site.load_catalogues().await?;
        self.logins = None;
        if let Some(only) = survey.only {
            return stream::iter(only.keys.to_vec())
                .map(|key| self.read_marked(key))
                .buffered(self.concurrency())
                .try_concat()
                .await;
        }
        let records = self.site.list(None).await?;
        let entry =
            |record: &Element| (record.text_of("LoginName").to_lowercase(), record.text_of("UserSurrogate").to_owned());
        self.logins = Some(records.iter().map(entry).collect());
        let found: Vec<_> = stream::iter(records)
            .map(|record| self.read_listed(record))
            .buffered(self.concurrency())
            .try_collect()
            .await?;
        let (owned, unowned): (Vec<_>, Vec<_>) = found.into_iter().partition(|(_, stored)| stored.is_some());
        self.unowned =
            unowned.into_iter().map(|(user, _)| (user.record.text_of("UserSurrogate").to_owned(), user)).collect();
        Ok(owned.into_iter().filter_map(|(_, stored)| stored).collect())
    }

    async fn resolve(&mut self, candidate: &mut Candidate) -> Result<()> {
        let mut checked = self.prepare(&candidate.key, &mut candidate.wanted);
        let may_adopt = self.site.sink.options.adopts() && refuse_control_characters_in_key(&candidate.key).is_ok();
        if candidate.stored.is_none() && is_worth_trying(&checked, may_adopt) {
            checked = first_failure(checked, self.meet_stranger(candidate).await);
        }
        checked?;
        let Candidate { key, wanted, stored, .. } = candidate;
        if self.known_people.awaits_id(key) {
            wanted.get_or_insert("disabled", false.into());
        }
        rules::fit_to_age(&self.site.sink, stored.is_none(), wanted)
    }

    async fn review(&mut self, changes: &mut [Change]) -> Result<Review> {
        let mut holders = self.logins.clone().unwrap_or_default();
        for change in changes.iter_mut() {
            rules::limit_undo(change)?;
            for role in self.missing_roles(change).into_iter().map(excerpt).collect::<Vec<_>>() {
                note(change, format!("the role {role} is created first; an undo does not delete it"));
            }
            if let Some(login) = text(&change.set, "login").filter(|_| self.logins.is_none()) {
                let holder = self.site.by_login(login).await?;
                holders
                    .extend(holder.map(|user| (login.to_lowercase(), user.record.text_of("UserSurrogate").to_owned())));
            }
        }
        Ok(verdict(clashes(changes, "login", &holders)))
    }

    async fn apply(&mut self, changes: &[Change], log: &dyn WriteLog) -> Result<()> {
        let needed: BTreeSet<&str> = changes.iter().flat_map(|change| texts(&change.set, "roles")).collect();
        for (name, role) in
            self.site.sink.options.create_roles.iter().filter(|(name, _)| needed.contains(name.as_str()))
        {
            // With nothing to record, this only asks whether writing is still allowed.
            log.before(Vec::new()).await?;
            match self.provide_role(name, role).await {
                Err(error) if error.kind() == ErrorKind::Reject => {
                    self.site.roles.lock().remove(name);
                    self.findings.push(Finding::warning(format!("the role {name} could not be set up: {error}")));
                }
                outcome => outcome?,
            }
        }
        let this = &*self;
        write::each((0..changes.len()).collect(), this.concurrency(), log, |index| {
            this.write(index, &changes[index], log)
        })
        .await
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

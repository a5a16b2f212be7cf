//! Carrying out one change. Nothing is atomic, so access is taken away first and given last.

use rosterflow_core::plugin::{Action, Change, Stored, WriteLog};
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, ErrorKind, Fields, Result, Value};
use rosterflow_sink_kit::adoption::ends_up_marked;
use rosterflow_sink_kit::fields::{flag, items, text, texts, verify, without};
use rosterflow_sink_kit::known_people::disowns;

use crate::account::{Account, guids};
use crate::client::report_of;
use crate::items;
use crate::mark::{Place, mark};
use crate::marking::mark_item;
use crate::query::Item;
use crate::target::{SecurityCenter, is_group};

/// One request that changes what an account belongs to: the field, the entity to call, the method and its argument.
type Link = (&'static str, String, Item);

impl SecurityCenter {
    pub(crate) async fn write(&self, index: usize, change: &Change, log: &dyn WriteLog) -> Result<Option<Stored>> {
        if change.action == Action::Create {
            self.refuse_taken_name(change).await?;
        }
        log.before(vec![self.known_people.attempt(index, change)]).await?;
        if change.action == Action::Create {
            return self.create(change).await.map(Some);
        }
        let guid = change.id.as_deref().unwrap_or_default();
        let account = self.directory.lock().get(guid).filter(|account| !account.is_protected).cloned();
        let account = account.ok_or_else(|| Error::reject("", "the record is gone or protected"))?;
        if change.action == Action::Update {
            return self.update(&account, change, change.set.clone()).await.map(Some);
        }
        self.sdk.delete(guid).await?;
        self.directory.lock().put(guid, None);
        Ok(None)
    }

    /// The server may allow two users with one login, so this asks just before each create.
    async fn refuse_taken_name(&self, change: &Change) -> Result<()> {
        let name = text(&change.set, "name").ok_or_else(|| Error::reject("name", "a new record needs a name"))?;
        self.look_up(name, is_group(change)).await?;
        match self.directory.lock().named(name, is_group(change)).first() {
            None => Ok(()),
            Some(own) if own.key(&self.sink) == Some(&change.identity) => {
                Err(Error::retry("an earlier create has only now shown up"))
            }
            Some(_) => Err(Error::reject("name", format!("{} belongs to another record", excerpt(name)))),
        }
    }

    /// A new user is switched off and marked before it has a name, so that a lost reply leaves nothing open or unknown.
    async fn create(&self, change: &Change) -> Result<Stored> {
        let is_group = is_group(change);
        let mut set: Fields = change.set.clone().into_iter().filter(|(_, value)| !value.is_blank()).collect();
        set.get_or_insert("disabled", false.into());
        let own_mark = mark(&self.sink.pipeline, &change.identity);
        // A custom field takes a request of its own, so until then the description holds the mark.
        let interim = matches!(self.sink.place, Place::CustomField(_));
        let place = if interim { Place::Description } else { self.sink.place.clone() };
        if interim {
            set.get_or_insert("description", Value::Null);
        }
        let status = (!is_group).then(|| Item::fixed("UserStatus=Deactivated"));
        let name = Item::assign("Name", text(&set, "name").unwrap_or_default());
        let first: Vec<Item> = status.into_iter().chain([mark_item(&place, &own_mark, is_group), name]).collect();
        let guid = match self.sdk.create(is_group, &first).await {
            Err(error) if error.kind() == ErrorKind::Reject => {
                return self.delete_remnant(change).await.and(Err(error));
            }
            outcome => outcome?,
        };
        let fields = Fields::from([("disabled".into(), (!is_group).into())]);
        let mut account = Account { guid, is_group, mark: Some((own_mark, place)), fields, ..Account::default() };
        account.partitions = self.partitions_of_new(&account, &set).await?;
        match self.update(&account, change, set).await {
            Err(error) if error.kind() == ErrorKind::Reject => {
                self.sdk.delete(&account.guid).await?;
                self.directory.lock().put(&account.guid, None);
                Err(error)
            }
            outcome => outcome,
        }
    }

    /// A refused create gives no GUID, but may have got as far as a marked entity with no name.
    async fn delete_remnant(&self, change: &Change) -> Result<()> {
        let mut unseen = self.sdk.list(report_of(is_group(change)), &[]).await?;
        unseen.retain(|guid| self.directory.lock().get(guid).is_none());
        for guid in unseen {
            let account = Account::read(&self.sdk, &self.sink, &guid, is_group(change)).await?;
            let is_bare = |account: &Account| account.is_group || flag(&account.fields, "disabled") == Some(true);
            if account.is_some_and(|account| account.key(&self.sink) == Some(&change.identity) && is_bare(&account)) {
                self.sdk.delete(&guid).await?;
            }
        }
        Ok(())
    }

    /// The server puts a new entity into partitions of its own choice.
    async fn partitions_of_new(&self, account: &Account, set: &Fields) -> Result<Vec<String>> {
        if !set.contains_key("partitions") {
            return Ok(Vec::new());
        }
        let json = self.sdk.read(&account.guid, &[Item::fixed("GetPartitions()")]).await?.unwrap_or_default();
        Ok(guids(&json["GetPartitions"]))
    }

    async fn update(&self, account: &Account, change: &Change, mut set: Fields) -> Result<Stored> {
        let (guid, was_off) = (&*account.guid, flag(&account.fields, "disabled") == Some(true));
        let activates = was_off && flag(&set, "disabled") == Some(false);
        if !disowns(change) {
            self.write_mark(account, change, &set).await?;
        }
        if !was_off && flag(&set, "disabled") == Some(true) {
            self.sdk.write(guid, "disabled", &[Item::fixed("UserStatus=Deactivated")]).await?;
        }
        self.sdk.write(guid, "expiry_date", &items::expiry(&set, &self.sink.zone)?).await?;
        let (removals, additions) = self.links(account, &set)?;
        self.send_links(removals).await?;

        self.sdk.write(guid, "privileges", &items::privileges(&set, account)).await?;
        self.sdk.write(guid, "", &items::properties(&set, account.is_group)).await?;
        self.sdk.write(guid, "ptz_priorities", &items::ptz_priorities(&set, account)).await?;
        self.write_custom_fields(account, &set).await?;
        self.write_password(account, change, &set).await?;
        self.send_links(additions).await?;
        if disowns(change) {
            self.restore_mark(account, change).await?;
        }
        if activates {
            set.remove("disabled");
            self.read_back(account, change, &set).await?;
            self.sdk.write(guid, "disabled", &[Item::fixed("UserStatus=Activated")]).await?;
            set.insert("disabled".into(), false.into());
        }
        self.read_back(account, change, &set).await
    }

    async fn write_custom_fields(&self, account: &Account, set: &Fields) -> Result<()> {
        let own = account.fields.get("custom_fields").and_then(Value::as_entry);
        for (name, value) in set.get("custom_fields").and_then(Value::as_entry).into_iter().flatten() {
            if !own.and_then(|own| own.get(name)).unwrap_or(&Value::Null).satisfies(value) {
                self.sdk.set_custom_field(&account.guid, name, value.as_text().unwrap_or_default()).await?;
            }
        }
        Ok(())
    }

    async fn write_password(&self, account: &Account, change: &Change, set: &Fields) -> Result<()> {
        let options = &self.sink.options;
        let is_new = change.action == Action::Create || self.known_people.awaits_id(&change.key);
        let needs_one =
            is_new && !change.adopts && !account.is_group && options.random_password && options.endpoint.is_https();
        let password = match text(set, "password") {
            None if needs_one => Some(rosterflow_sink_kit::password::random()?),
            given => given.map(str::to_owned),
        };
        if let Some(password) = &password {
            self.sdk.write(&account.guid, "password", &[Item::call("SetPassword", &[password])]).await?;
        }
        // Setting a password resets this flag.
        let must_change = flag(if password.is_some() { &change.wanted } else { set }, "must_change_password");
        let item = must_change.map(|must| Item::assign("NeedChangePassword", &must.to_string()));
        self.sdk.write(&account.guid, "must_change_password", item.as_slice()).await
    }

    /// The memberships to end and to begin. Only the difference is sent.
    fn links(&self, account: &Account, set: &Fields) -> Result<(Vec<Link>, Vec<Link>)> {
        let directory = self.directory.lock();
        let (mut removals, mut additions) = (Vec::new(), Vec::new());
        let kinds = [
            ("groups", "RemoveChild", "AddChild"),
            ("partitions", "RemoveFromPartition", "InsertIntoPartition"),
            ("partition_access", "RemoveUserAccess", "AddUserAccess"),
        ];
        for (field, remove, add) in kinds.into_iter().filter(|(field, ..)| set.contains_key(*field)) {
            let find = |name| match field {
                "groups" => Ok(directory.group(name)?.guid.clone()),
                _ => Ok(directory.partition(field, name)?.guid.clone()),
            };
            let wanted: Vec<String> = texts(set, field).into_iter().map(find).collect::<Result<_>>()?;
            let held: Vec<String> = match field {
                "groups" => directory.groups_of(account).map(|group| group.guid.clone()).collect(),
                "partitions" => {
                    directory.partitions_of(account, items(set, field)).map(|found| found.guid.clone()).collect()
                }
                _ => directory.access_of(account, &[]).map(|found| found.guid.clone()).collect(),
            };
            let link = |method, other: String| match field {
                "partitions" => (field, account.guid.clone(), Item::call(method, &[&other])),
                _ => (field, other, Item::call(method, &[&account.guid])),
            };
            removals.extend(without(&held, &wanted).into_iter().map(|other| link(remove, other)));
            additions.extend(without(&wanted, &held).into_iter().map(|other| link(add, other)));
        }
        Ok((removals, additions))
    }

    async fn send_links(&self, links: Vec<Link>) -> Result<()> {
        for (field, entity, item) in links {
            self.sdk.write(&entity, field, &[item]).await?;
        }
        Ok(())
    }

    /// The server may cut or trim a value without saying so.
    async fn read_back(&self, account: &Account, change: &Change, set: &Fields) -> Result<Stored> {
        let now = Account::read(&self.sdk, &self.sink, &account.guid, account.is_group).await?;
        let mut now = now.ok_or_else(|| Error::retry("a record went missing just after it was written"))?;
        if now.key(&self.sink) != Some(&change.identity) {
            if ends_up_marked(change) {
                return Err(Error::reject(
                    "",
                    "the server did not keep the ownership mark whole; use a shorter key or another `mark_field`",
                ));
            }
            now.read_details(&self.sdk, &self.sink).await?;
        }
        if set.contains_key("partition_access") {
            let before = change.before.as_ref().map(|before| texts(&before.fields, "partition_access"));
            self.refresh_access(&[texts(set, "partition_access"), before.unwrap_or_default()].concat(), &now).await?;
        }
        let mut directory = self.directory.lock();
        let stored = directory.stored(&now, &self.sink, &change.fields_after());
        directory.put(&account.guid, Some(now));
        verify(set, &stored.fields).map(|()| stored)
    }

    /// Reads again whether one account sees these partitions. Other accounts are being written at the same time.
    async fn refresh_access(&self, labels: &[&str], account: &Account) -> Result<()> {
        for label in labels {
            let guid = self.directory.lock().partition("partition_access", label)?.guid.clone();
            let seen_by = self.read_partition(guid.clone()).await?.map(|now| now.seen_by).unwrap_or_default();
            if let Some(known) = self.directory.lock().partitions.iter_mut().find(|known| known.guid == guid) {
                known.seen_by.remove(&account.guid);
                known.seen_by.extend(seen_by.get(&account.guid).cloned());
            }
        }
        Ok(())
    }
}

//! A site behind a handler: its roles and folder lists, and reading its users.

use std::collections::BTreeMap;

use async_trait::async_trait;
use parking_lot::Mutex;
use rosterflow_core::plugin::Stored;
use rosterflow_core::{Error, Fields, Result, Value};
use rosterflow_sink_kit::adoption::MARK;
use rosterflow_sink_kit::fields::{set_of, unknown};
use rosterflow_sink_kit::xml::Element;

use crate::Websydian;
use crate::call::{Call, Channel, Input, Outputs};
use crate::client::Handler;
use crate::fields::RECORD;

/// Keys by name.
type Catalogue = BTreeMap<String, String>;

pub struct Site {
    pub sink: Websydian,
    pub handler: Handler,
    pub roles: Mutex<Catalogue>,
    folder_lists: Catalogue,
}

/// A user record, and the ownership mark beside it.
#[derive(Clone)]
pub struct User {
    pub record: Element,
    pub mark: String,
}

impl Site {
    pub fn new(sink: &Websydian, handler: Handler) -> Self {
        Self { sink: sink.clone(), handler, roles: Mutex::default(), folder_lists: Catalogue::new() }
    }

    pub async fn load_catalogues(&mut self) -> Result<()> {
        let site = self.sink.site();
        let pairs = |rows: Vec<Element>, name, key| {
            rows.iter().map(|row| (row.text_of(name).into(), row.text_of(key).into())).collect()
        };
        let roles =
            self.handler.fetch_all(&Call::new("Role.GetRolesByName").with("RoleSiteKey", site), "RoleName").await?;
        *self.roles.get_mut() = pairs(roles, "RoleName", "RoleSurrogate");
        let call = Call::new("FolderListBlockFetchBySite").with("FolderListSiteKey", site);
        self.folder_lists =
            pairs(self.handler.fetch_all(&call, "FolderListName").await?, "FolderListName", "FolderListID");
        Ok(())
    }

    /// The user records, or those that pass one filter.
    pub async fn list(&self, filter: Option<(&'static str, &Input)>) -> Result<Vec<Element>> {
        let call = Call::new("User.BlockFetchByLogin").with("UserSiteKey", self.sink.site());
        self.handler
            .fetch_all(&filter.into_iter().fold(call, |call, (name, value)| call.with(name, value)), "LoginName")
            .await
    }

    pub async fn by_surrogate(&self, user: &Input) -> Result<Option<User>> {
        self.fetch(Call::on(user, "User.SingleFetch")).await
    }

    pub async fn by_login(&self, login: &str) -> Result<Option<User>> {
        self.fetch(
            Call::new("User.SingleFetchSiteLogin").with("UserSiteKey", self.sink.site()).with("LoginName", login),
        )
        .await
    }

    async fn fetch(&self, call: Call) -> Result<Option<User>> {
        let Some(record) = self.handler.fetch(&call).await? else { return Ok(None) };
        self.with_mark(record).await.map(Some)
    }

    pub async fn with_mark(&self, record: Element) -> Result<User> {
        if ["UserSurrogate", "LoginName", "UserStatus"].iter().any(|name| record.text_of(name).is_empty()) {
            return Err(self.handler.strange("a fetch", "has a user with no surrogate, login or status"));
        }
        Ok(User {
            mark: self.custom_field(record.text_of("UserSurrogate"), &self.sink.options.mark_field).await?,
            record,
        })
    }

    async fn custom_field(&self, surrogate: &str, name: &str) -> Result<String> {
        let call = Call::new("CustomField.GetValue").with("Entity", "User").with("InstanceKey", surrogate);
        let outputs = self.handler.fetch(&call.with("PropertyName", name)).await?;
        Ok(outputs.map(|outputs| outputs.text_of("Value").to_owned()).unwrap_or_default())
    }

    /// The key of the person whom this pipeline keeps in a record.
    pub fn key_of<'a>(&self, user: &'a User) -> Option<&'a str> {
        user.mark
            .strip_prefix(&self.sink.mark(""))
            .filter(|_| !self.sink.is_protected(user.record.text_of("LoginName")))
    }

    /// A user for the planner, with their roles and mapped custom fields.
    pub async fn stored(&self, user: &User) -> Result<Stored> {
        let (surrogate, status) = (user.record.text_of("UserSurrogate"), user.record.text_of("UserStatus").trim());
        let mut fields: Fields =
            RECORD.iter().map(|&(field, name)| (field.into(), user.record.text_of(name).into())).collect();
        let roles =
            self.handler.fetch_all(&Call::on(&surrogate.into(), "User.GetAuthorizedRolesByName"), "RoleName").await?;
        let own_list = self.folder_lists.iter().find(|(_, id)| *id == user.record.text_of("UserFolderListID"));
        fields.extend([
            ("disabled".into(), (status == "I").into()),
            ("roles".into(), set_of(roles.iter().map(|role| role.text_of("RoleName")))),
            ("folder_list".into(), own_list.map(|(name, _)| name.as_str()).into()),
            ("password".into(), Value::Hidden),
        ]);
        fields.extend(self.sink.is_mapped("unlock").then(|| ("unlock".into(), (status != "F").into())));
        let mut custom = Fields::new();
        for name in self.sink.mapped.iter().filter_map(|name| name.strip_prefix("custom_fields.")) {
            custom.insert(name.to_owned().into(), self.custom_field(surrogate, name).await?.into());
        }
        fields.extend((!custom.is_empty()).then(|| ("custom_fields".into(), Value::Entry(custom))));
        if self.key_of(user).is_none() && !user.mark.is_empty() {
            fields.insert(MARK.into(), user.mark.as_str().into());
        }
        Ok(Stored {
            identity: self.key_of(user).unwrap_or_default().into(),
            id: surrogate.into(),
            fields,
            image: String::new(),
        })
    }

    /// A role's name as the site spells it, or as `create_roles` does.
    pub fn role_name(&self, given: &str) -> Result<String> {
        spelling("roles", "role", given, self.roles.lock().keys().chain(self.sink.options.create_roles.keys()))
    }

    pub fn folder_list_name(&self, given: &str) -> Result<String> {
        spelling("folder_list", "folder list", given, self.folder_lists.keys())
    }
}

fn spelling<'a>(
    field: &str,
    what: &str,
    given: &str,
    names: impl Iterator<Item = &'a String> + Clone,
) -> Result<String> {
    let alike = || names.clone().find(|name| name.to_lowercase() == given.trim().to_lowercase());
    let found = names.clone().find(|name| *name == given).or_else(alike);
    found.cloned().ok_or_else(|| unknown(field, what, given, names.map(String::as_str)))
}

#[async_trait]
impl Channel for Site {
    async fn call(&self, call: Call, field: &str) -> Result<Outputs> {
        let reply = self.handler.send(&call, field).await?;
        let reply = reply.ok_or_else(|| Error::reject(field, format!("{} did not find its record", call.function)))?;
        Ok(Outputs::Returned(reply.child("Output").cloned().unwrap_or_default()))
    }

    async fn role(&self, name: &str) -> Result<Input> {
        let spelt = self.role_name(name)?;
        let surrogate = self.roles.lock().get(&spelt).map(|surrogate| surrogate.as_str().into());
        surrogate.ok_or_else(|| Error::reject("roles", "a role could not be created"))
    }

    async fn folder_list(&self, name: &str) -> Result<Input> {
        Ok(self.folder_lists.get(&self.folder_list_name(name)?).map_or("", String::as_str).into())
    }
}

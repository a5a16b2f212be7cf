//! The calls that carry out a change, the same for a handler and for a file. None of them is part of a transaction.

use rosterflow_core::{Fields, Result, Value};
use rosterflow_sink_kit::fields::{flag, text, texts, without};

use crate::Websydian;
use crate::call::{Call, Channel, Input, Outputs};
use crate::fields::RECORD;
use crate::options::Role;

pub struct Steps<'a> {
    pub sink: &'a Websydian,
    pub channel: &'a dyn Channel,
}

impl Steps<'_> {
    /// `UserCreate` or its validation. The user is inactive until all else is set, and has no creator, since a
    /// creator can never be deleted.
    pub async fn create(&self, function: &'static str, set: &Fields) -> Result<Input> {
        let mut call = Call::new(function).with("UserSiteKey", self.sink.site());
        for &(field, name) in RECORD.iter().chain(&[("password", "UserPassword")]) {
            call = call.with(name, text(set, field).unwrap_or_default());
        }
        let call =
            call.with("UserStatus", "I").with("UserFolderListID", self.folder_list(text(set, "folder_list")).await?);
        Ok(self.channel.call(call, "").await?.get("UserSurrogate"))
    }

    /// What is left to do for a user who has just been created.
    pub async fn complete(&self, user: &Input, key: &str, set: &Fields) -> Result<()> {
        self.set_mark(user, &self.sink.mark(key)).await?;
        let mut rest = set.clone();
        rest.retain(|name, _| ["roles", "custom_fields", "disabled"].contains(&&**name));
        rest.get_or_insert("disabled", false.into());
        let blank = Fields::from([("disabled".into(), true.into())]);
        self.update(user, &blank, &rest).await
    }

    pub async fn set_mark(&self, user: &Input, mark: &str) -> Result<()> {
        self.set_custom_field(user, &self.sink.options.mark_field, mark, "").await
    }

    /// Takes access away first and gives it last.
    pub async fn update(&self, user: &Input, before: &Fields, set: &Fields) -> Result<()> {
        let (was_off, is_off) = (flag(before, "disabled"), flag(set, "disabled"));
        if is_off == Some(true) && was_off != Some(true) {
            self.set_status(user, "I").await?;
        }
        let (held, wanted) = (texts(before, "roles"), texts(set, "roles"));
        for role in without(&held, &wanted).into_iter().filter(|_| set.contains_key("roles")) {
            self.assign(user, "User.RemoveRole", role).await?;
        }
        if ["login", "full_name", "email", "folder_list"].iter().any(|field| set.contains_key(*field)) {
            self.merge(user, set).await?;
        }
        if let Some(password) = text(set, "password") {
            self.channel.call(Call::on(user, "User.PasswordUpdate").with("UserPassword", password), "password").await?;
        }
        let earlier = before.get("custom_fields");
        for (name, value) in set.get("custom_fields").and_then(Value::as_entry).into_iter().flatten() {
            let stored = earlier.map_or(Some(&Value::Null), |earlier| earlier.as_entry()?.get(name));
            if !stored.is_some_and(|stored| stored.satisfies(value)) {
                self.set_custom_field(user, name, value.as_text().unwrap_or_default(), "custom_fields").await?;
            }
        }
        for role in without(&wanted, &held) {
            self.assign(user, "User.AddRole", role).await?;
        }
        let unlocks = flag(set, "unlock") == Some(true) && is_off.or(was_off) == Some(false);
        if unlocks {
            self.channel.call(Call::on(user, "User.ResetFailedLogins"), "unlock").await?;
        }
        if unlocks || (is_off == Some(false) && was_off != Some(false)) {
            self.set_status(user, "A").await?;
        }
        Ok(())
    }

    pub async fn set_status(&self, user: &Input, status: &str) -> Result<()> {
        self.channel.call(Call::on(user, "User.StateChange").with("UserStatus", status), "disabled").await.map(drop)
    }

    /// Only after `User.DeleteValidation`, or a refused delete would leave the user without their roles.
    pub async fn delete(&self, user: &Input) -> Result<()> {
        self.channel.call(Call::on(user, "User.RemoveAllRoles"), "roles").await?;
        self.channel.call(Call::on(user, "User.Delete"), "").await.map(drop)
    }

    /// Creates a role and returns its surrogate.
    pub async fn create_role(&self, name: &str, role: &Role) -> Result<Input> {
        let mut call = Call::new("Role.CreateRole").with("RoleSiteKey", self.sink.site()).with("RoleName", name);
        let priority = role.priority.map(|priority| priority.to_string());
        for (input, value) in
            [("RoleDescription", &role.description), ("RoleComment", &role.comment), ("RolePriority", &priority)]
        {
            call = value.iter().fold(call, |call, value| call.with(input, value.as_str()));
        }
        let call = call.with("RoleFolderListID", self.channel.folder_list(&role.folder_list).await?);
        Ok(self.channel.call(call, "roles").await?.get("RoleSurrogate"))
    }

    pub async fn restrict_role(&self, surrogate: &Input, role: &Role) -> Result<()> {
        if role.intranet_only {
            self.channel.call(Call::new("Role.SetIntranetOnly").with("RoleSurrogate", surrogate), "roles").await?;
        }
        Ok(())
    }

    /// `Update` takes the whole record, so what does not change is fetched and passed back, a lock-out included.
    async fn merge(&self, user: &Input, set: &Fields) -> Result<()> {
        let folder_list = match set.get("folder_list") {
            Some(name) => Some(self.folder_list(name.as_text().filter(|name| !name.is_empty())).await?),
            None => None,
        };
        let stored: Outputs = self.channel.call(Call::on(user, "User.SingleFetch"), "").await?;
        let mut call = Call::on(user, "User.Update").with("UserSiteKey", self.sink.site());
        for &(field, name) in RECORD {
            call = call.with(name, text(set, field).map_or_else(|| stored.get(name), Input::from));
        }
        let call = call.with("UserStatus", stored.get("UserStatus"));
        self.channel
            .call(call.with("UserFolderListID", folder_list.unwrap_or_else(|| stored.get("UserFolderListID"))), "")
            .await
            .map(drop)
    }

    async fn folder_list(&self, name: Option<&str>) -> Result<Input> {
        match name {
            Some(name) => self.channel.folder_list(name).await,
            None => Ok("".into()),
        }
    }

    async fn assign(&self, user: &Input, function: &'static str, role: &str) -> Result<()> {
        self.channel
            .call_if_needed(Call::on(user, function).with("RoleSurrogate", self.channel.role(role).await?), "roles")
            .await
    }

    async fn set_custom_field(&self, user: &Input, name: &str, value: &str, field: &str) -> Result<()> {
        let call = Call::new("CustomField.SetValue").with("Entity", "User").with("InstanceKey", user);
        self.channel.call(call.with("PropertyName", name).with("Value", value), field).await.map(drop)
    }
}

/// The call that finds the users with a mark.
pub fn find_marked(sink: &Websydian, mark: &str) -> Call {
    let call =
        Call::new("CustomField.GetInstances").with("CustomFieldSiteKey", sink.site()).with("CustomFieldEntity", "User");
    call.with("CustomFieldName", sink.options.mark_field.as_str()).with("Value", mark)
}

//! What one WebsydianExpress site stores.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::Options;

/// Values under the vendor's field names.
pub type Record = BTreeMap<String, String>;

/// One user, with everything that the API hides too.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct User {
    pub login: String,
    pub full_name: String,
    pub email: String,
    #[serde(skip)]
    pub password: String,
    /// `A` active, `I` inactive or `F` locked out.
    pub status: String,
    pub failed_logins: u32,
    pub folder_list: String,
    /// The surrogate of the user who created this one.
    pub creator: String,
    /// The surrogates of the user's roles.
    pub roles: BTreeSet<String>,
    pub custom_fields: BTreeMap<String, String>,
}

/// The site's users, roles and definitions. Keys are surrogates.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Site {
    pub key: String,
    pub users: BTreeMap<String, User>,
    pub roles: BTreeMap<String, Record>,
    /// Names by ID.
    pub folder_lists: BTreeMap<String, String>,
    /// The custom fields that are defined for users.
    pub custom_fields: BTreeSet<String>,
    /// Cuts logins and full names to this many characters without saying so.
    pub cuts_text_at: Option<usize>,
    /// A function that fails with a system fault.
    pub broken_function: Option<String>,
    /// How often each function has been called.
    pub calls: BTreeMap<String, u64>,
    surrogates: u64,
}

impl Site {
    pub(crate) fn new(options: &Options) -> Self {
        let mut site = Self { key: options.site.clone(), ..Self::default() };
        site.custom_fields.extend(options.custom_fields.iter().cloned().chain(["rosterflow".into()]));
        for name in &options.folder_lists {
            let id = site.next_surrogate();
            site.folder_lists.insert(id, name.clone());
        }
        options.roles.iter().for_each(|name| _ = site.add_role(name));
        for login in ["ADMIN", "ANONYMOUS"] {
            site.add_user(login);
        }
        site
    }

    pub(crate) fn next_surrogate(&mut self) -> String {
        self.surrogates += 1;
        (1000 + self.surrogates).to_string()
    }

    /// Adds an active user, as an administrator would.
    pub fn add_user(&mut self, login: &str) -> &mut User {
        let email = "someone@example.invalid".into();
        let user = User { login: login.into(), full_name: login.into(), email, status: "A".into(), ..User::default() };
        let surrogate = self.next_surrogate();
        self.users.entry(surrogate).or_insert(user)
    }

    /// Adds a role and returns its surrogate.
    pub fn add_role(&mut self, name: &str) -> String {
        let surrogate = self.next_surrogate();
        let role = record([("RoleSurrogate", &surrogate), ("RoleSiteKey", &self.key), ("RoleName", name)]);
        self.roles.insert(surrogate.clone(), role);
        surrogate
    }

    pub fn user(&self, login: &str) -> Option<&User> {
        self.users.values().find(|user| user.login == login)
    }

    pub fn user_mut(&mut self, login: &str) -> Option<&mut User> {
        self.users.values_mut().find(|user| user.login == login)
    }

    /// The names of a user's roles, sorted.
    pub fn role_names(&self, user: &User) -> Vec<String> {
        let names = user.roles.iter().filter_map(|surrogate| self.roles.get(surrogate)?.get("RoleName").cloned());
        names.collect::<BTreeSet<_>>().into_iter().collect()
    }
}

pub fn record<const N: usize>(fields: [(&str, &str); N]) -> Record {
    fields.into_iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect()
}

//! What the Suite stores.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

/// A department and a position.
pub type Pair = (String, String);

/// One user, with everything that the service hides too.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct User {
    pub name: String,
    pub login: String,
    #[serde(skip)]
    pub password: String,
    #[serde(skip)]
    pub countersign: String,
    pub email: String,
    pub active: bool,
    pub blocked: bool,
    pub leader: Option<String>,
    /// Language, connections, phone, photo and the directory link, under the names of their elements.
    pub details: BTreeMap<String, String>,
    pub access_groups: BTreeSet<String>,
    pub teams: BTreeSet<String>,
    pub pairs: BTreeSet<Pair>,
    pub default_pair: Option<Pair>,
}

/// The users, and what they can belong to.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Suite {
    /// By user ID.
    pub users: BTreeMap<String, User>,
    pub access_groups: BTreeSet<String>,
    pub teams: BTreeSet<String>,
    /// Names by ID.
    pub departments: BTreeMap<String, String>,
    pub positions: BTreeMap<String, String>,
    /// The positions that exist in each department.
    pub links: BTreeSet<Pair>,
    /// An edit with no password keeps the old one. Otherwise it fails.
    pub keeps_password: bool,
    /// `deleteUserAccessGroup` takes the user as `ID`, as the vendor's field table says, not as its sample's `USERID`.
    pub follows_field_table: bool,
    /// How often each operation has been called.
    pub calls: BTreeMap<String, u64>,
    /// How many requests came too fast.
    pub throttled: u64,
}

/// An error code and its localized detail.
pub struct Failure(pub u32, pub &'static str);

impl Suite {
    pub(crate) fn user(&mut self, id: &str) -> Result<&mut User, Failure> {
        if id.is_empty() {
            return Err(Failure(7, "Matrícula não informada"));
        }
        self.users.get_mut(id).ok_or(Failure(12, "Usuário não encontrado"))
    }
}

//! What the server stores: users, user groups and partitions.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::Options;

pub const ADMINISTRATORS: &str = "00000000-0000-0000-0000-000000000002";
pub const ADMIN: &str = "00000000-0000-0000-0000-000000000003";
const ROOT_PARTITION: &str = "00000000-0000-0000-0000-00000000000b";

/// How many privileges there are. They form a tree in which `n` is the parent of `10n` to `10n + 9`.
pub const PRIVILEGES: u32 = 645;

/// The GUID of the privilege with this number, from 1.
pub fn privilege(number: u32) -> String {
    format!("50000000-0000-0000-0000-{number:012}")
}

/// A failure's `SdkErrorCode` and message.
pub struct Failure(pub &'static str, pub String);

#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
pub enum Kind {
    User,
    UserGroup,
    Partition,
}

/// One entity, with everything that the Web SDK hides too.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Entity {
    pub guid: String,
    pub kind: Kind,
    /// The plain fields, under the vendor's names.
    pub fields: Map<String, Value>,
    #[serde(skip)]
    pub password: Option<String>,
    /// The groups that it is directly in.
    pub groups: BTreeSet<String>,
    /// The partitions that it is in.
    pub partitions: BTreeSet<String>,
    /// The partitions that it has been given access to.
    pub access: BTreeSet<String>,
    /// Its own states, other than `Undefined`.
    pub privileges: BTreeMap<String, String>,
    pub ptz_priorities: BTreeMap<String, u8>,
    pub custom_fields: BTreeMap<String, String>,
}

impl Entity {
    /// A text field; empty if it is not set.
    pub fn text(&self, field: &str) -> &str {
        self.fields.get(field).and_then(Value::as_str).unwrap_or_default()
    }

    pub fn set(&mut self, field: &str, value: impl Into<Value>) {
        self.fields.insert(field.into(), value.into());
    }

    pub(crate) fn is(&self, flag: &str) -> bool {
        self.fields.get(flag) == Some(&Value::Bool(true))
    }
}

/// The server's entities and settings.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Directory {
    pub entities: BTreeMap<String, Entity>,
    /// The custom fields that are defined.
    pub custom_fields: BTreeSet<String>,
    /// Cuts descriptions and people's names to this many characters without saying so.
    pub cuts_text_at: Option<usize>,
    /// Reports leave out their last row and say `Partial`.
    pub partial_reports: bool,
    /// Reports give all their rows on every page.
    pub ignores_paging: bool,
    /// A property that cannot be asked for by name, as on a version that lacks it.
    pub unknown_property: Option<String>,
    /// The web server in front answers HTTP 400 to a URL that holds this.
    pub refused_in_url: Option<String>,
    /// How many times a user was activated while they had no password.
    pub activated_without_password: u64,
    /// The most requests that were in flight at once.
    pub most_in_flight: usize,
    created: u64,
}

impl Directory {
    pub(crate) fn new(options: &Options) -> Self {
        let mut directory = Self { custom_fields: options.custom_fields.iter().cloned().collect(), ..Self::default() };
        directory
            .insert(ADMINISTRATORS, Kind::UserGroup, "Administrators")
            .set("IsSystemAdministratorsUserGroup", true);
        directory.insert(ROOT_PARTITION, Kind::Partition, "Root");
        let admin = directory.insert(ADMIN, Kind::User, "Admin");
        admin.groups.insert(ADMINISTRATORS.into());
        admin.set("IsSystemAdministratorUser", true);
        if directory.named(&options.username).is_none() {
            directory.add(Kind::User, &options.username);
        }
        options.groups.iter().for_each(|name| _ = directory.add(Kind::UserGroup, name));
        options.partitions.iter().for_each(|name| _ = directory.add(Kind::Partition, name));
        directory
    }

    /// Adds an entity, as an administrator would.
    pub fn add(&mut self, kind: Kind, name: &str) -> &mut Entity {
        self.created += 1;
        // Scattered, so that a listing's order is not the order of creation.
        let guid =
            format!("{:08x}-5a1d-4c0d-9e00-{:012x}", self.created.wrapping_mul(0x9e37_79b1) as u32, self.created);
        self.insert(&guid, kind, name)
    }

    fn insert(&mut self, guid: &str, kind: Kind, name: &str) -> &mut Entity {
        let shared = json!({
            "EmailAddress": "", "ExpirationMode": "DontExpire", "ExpirationDate": "0001-01-01T00:00:00",
            "ExpirationDuration": 0, "ExpirationIsInherited": false, "SecurityLevel": 254,
            "IsSecurityLevelInherited": true, "ArchiveViewingLimitation": "00:00:00",
            "IsArchiveViewingLimitationInherited": true, "IsUserWatermarkingConfigurationInherited": true,
            "IsUserWatermarkingConfigurationEnabled": false,
        });
        let own = match kind {
            Kind::User => json!({
                "FirstName": "", "LastName": "", "UserStatus": "Activated", "NeedChangePassword": false,
                "PasswordExpiration": 0, "DefaultMeasurementSystem": "Metric", "Domain": "",
                "IsSystemAdministratorUser": false,
            }),
            Kind::UserGroup => json!({ "ExternalUniqueId": null, "IsSystemAdministratorsUserGroup": false }),
            Kind::Partition => Value::Null,
        };
        let every = json!({ "Guid": guid, "Name": name, "Description": "", "LogicalId": null });
        let parts = [every, if kind == Kind::Partition { Value::Null } else { shared }, own];
        let entity = Entity {
            guid: guid.into(),
            kind,
            fields: parts.iter().filter_map(Value::as_object).flat_map(Map::clone).collect(),
            password: None,
            groups: BTreeSet::new(),
            partitions: BTreeSet::new(),
            access: BTreeSet::new(),
            privileges: BTreeMap::new(),
            ptz_priorities: BTreeMap::new(),
            custom_fields: BTreeMap::new(),
        };
        self.entities.entry(guid.into()).or_insert(entity)
    }

    pub fn named(&self, name: &str) -> Option<&Entity> {
        self.entities.values().find(|entity| entity.text("Name") == name)
    }

    pub fn named_mut(&mut self, name: &str) -> Option<&mut Entity> {
        self.entities.values_mut().find(|entity| entity.text("Name") == name)
    }

    /// The names of the entities with these GUIDs, sorted.
    pub fn names(&self, guids: &BTreeSet<String>) -> Vec<String> {
        let found = guids.iter().filter_map(|guid| self.entities.get(guid));
        found.map(|entity| entity.text("Name").to_owned()).collect::<BTreeSet<_>>().into_iter().collect()
    }

    pub(crate) fn get(&self, guid: &str) -> Result<&Entity, Failure> {
        self.entities.get(&guid.to_lowercase()).ok_or_else(|| missing(guid))
    }

    pub(crate) fn get_mut(&mut self, guid: &str) -> Result<&mut Entity, Failure> {
        self.entities.get_mut(&guid.to_lowercase()).ok_or_else(|| missing(guid))
    }

    /// The entity and every group above it.
    pub(crate) fn lineage<'a>(&'a self, entity: &'a Entity) -> Vec<&'a Entity> {
        let (mut found, mut next) = (vec![entity], 0);
        while let Some(&member) = found.get(next) {
            for parent in member.groups.iter().filter_map(|guid| self.entities.get(guid)) {
                if !found.iter().any(|seen| seen.guid == parent.guid) {
                    found.push(parent);
                }
            }
            next += 1;
        }
        found
    }

    pub(crate) fn delete(&mut self, guid: &str) -> Result<(), Failure> {
        let guid = self.get(guid)?.guid.clone();
        if [ADMIN, ADMINISTRATORS, ROOT_PARTITION].contains(&&*guid) {
            return Err(Failure("InvalidOperation", "A system entity cannot be deleted".into()));
        }
        self.entities.remove(&guid);
        self.entities.values_mut().for_each(|entity| _ = entity.groups.remove(&guid));
        Ok(())
    }
}

fn missing(guid: &str) -> Failure {
    Failure("UnableToRetrieveEntity", format!("Unable to retrieve entity {guid}"))
}

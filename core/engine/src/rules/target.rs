//! What the pipeline file and the sink say about one target.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use rosterflow_core::plugin::{Abilities, Leavers};
use rosterflow_core::{Field, Role};

use super::access::Access;
use super::diff::Salt;
use crate::Suspensions;

pub(crate) struct TargetRules {
    pub declared: &'static [Field],
    pub mapped: Vec<String>,
    pub abilities: Abilities,
    pub leavers: Leavers,
    pub zone: TimeZone,
    pub salt: Salt,
    pub suspensions: Suspensions,
    pub keep_added: Vec<String>,
}

impl TargetRules {
    pub fn access(&self, now: Timestamp) -> Access {
        Access { declared: self.declared, now: self.zone.to_datetime(now) }
    }

    /// Whether the feed gives a status or an expiry date. If it does not, only the filters say who has access.
    pub fn maps_status(&self) -> bool {
        let is_status = |field: &&Field| matches!(field.role, Role::Disabled | Role::Blocked | Role::Expiry);
        self.declared.iter().filter(is_status).any(|field| self.is_mapped(field.name))
    }

    /// The field that turns a leaver off.
    pub fn disabled_field(&self) -> Option<&'static str> {
        self.access(Timestamp::UNIX_EPOCH).disabled_field()
    }

    pub fn is_mapped(&self, field: &str) -> bool {
        self.mapped.iter().any(|name| name == field)
    }

    pub fn keeps_added(&self, field: &str) -> bool {
        self.keep_added.iter().any(|name| name == field)
    }

    pub fn maps_secrets(&self) -> bool {
        self.mapped.iter().any(|name| self.is_secret(name))
    }

    pub fn is_secret(&self, field: &str) -> bool {
        self.declared.iter().any(|declared| declared.secret && declared.name == field)
    }

    /// The leaver policy in force: a target that cannot delete disables.
    pub fn leaver_policy(&self) -> Leavers {
        match self.leavers {
            Leavers::Delete if self.abilities.cannot_delete => Leavers::Disable,
            policy => policy,
        }
    }
}

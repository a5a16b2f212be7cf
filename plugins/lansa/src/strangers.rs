//! The entries in the export that are not this pipeline's: listing them, and taking one over.

use std::collections::HashSet;

use rosterflow_core::plugin::{Stored, Stranger};
use rosterflow_core::text::excerpt;
use rosterflow_core::{Error, Result};
use rosterflow_sink_kit::fields::flag;

use crate::target::Framework;

impl Framework {
    /// `None` without an export.
    pub(crate) fn list_unowned(&self) -> Option<Vec<Stranger>> {
        let options = &self.sink.options;
        options.export.as_ref()?;
        let written = self.known_people.everyone().filter_map(|known| known.id.as_ref());
        let own: HashSet<&String> = written.chain(self.sink.groups.keys()).collect();
        let others = self.exported.iter().filter(|(profile, _)| !own.contains(profile));
        let mut all: Vec<Stranger> = others
            .map(|(profile, entry)| {
                Stranger::new(profile.clone(), entry.clone()).built_in(options.protected.contains(profile))
            })
            .collect();
        all.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        Some(all)
    }

    pub(crate) fn as_exported(&self, profile: &str) -> Option<Stored> {
        Some(Stored { id: profile.into(), fields: self.exported.get(profile)?.clone(), ..Stored::default() })
    }

    /// Takes over, or refuses, someone else's entry with the profile that a new person wants.
    pub(crate) fn meet_stranger(&self, profile: &str, is_group: bool) -> Result<Option<Stored>> {
        let Some(entry) = self.as_exported(profile).filter(|_| !self.sink.is_reserved(profile)) else {
            return Ok(None);
        };
        if self.known_people.everyone().any(|known| known.id.as_deref() == Some(profile)) {
            return Ok(None);
        }
        let remedy = if flag(&entry.fields, "admin") == Some(true) {
            "it is an administrator's, which is never adopted"
        } else if !self.sink.options.adopts() {
            "set `adopt: profile` to take it over"
        } else if flag(&entry.fields, "is_group") != Some(is_group) {
            return Err(changed_kind());
        } else {
            return Ok(Some(entry));
        };
        Err(Error::reject(
            "profile",
            format!("{} is in the export, and is not this pipeline's; {remedy}", excerpt(profile)),
        ))
    }
}

pub fn changed_kind() -> Error {
    Error::reject("is_group", "a user cannot become a group, nor a group a user")
}

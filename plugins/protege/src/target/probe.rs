//! What `check` reports about a controller. It changes nothing.

use std::collections::HashSet;

use rosterflow_core::plugin::Finding;
use rosterflow_core::text::{count, printable};
use rosterflow_core::{Field, Result};

use super::Controller;
use crate::fields::{self, Slot};
use crate::rules::NAME_UNITS;
use crate::table::{element, tags};

/// How many users the text read is asked about, to tell hidden PINs from none. The built-in ones come early.
const SAMPLE: usize = 8;

impl Controller {
    pub(super) async fn describe(&mut self) -> Result<Vec<Finding>> {
        self.forget();
        self.load(|sighting| has_long_name(sighting.user.body())).await?;
        self.make_other_reads().await?;
        let version = self.client.firmware().await?;
        let generation = if self.client.has_old_login() { "older" } else { "current" };
        let channel = if self.client.endpoint().is_https() { "HTTPS" } else { "HTTP with AES" };
        let version = printable(version.as_deref().unwrap_or("of unknown version"));
        let (stored, owned) = (self.index.stored().len(), self.index.owned().count());
        let mut findings = vec![
            Finding::note(format!("firmware {version}, with the {generation} login over {channel}")),
            Finding::note(format!(
                "the bulk API is supported: read {}, {owned} of them this pipeline's",
                count(stored as u64, "user", "users")
            )),
            headroom(self.client.licensed_users().await?, stored),
            self.pin_read_back().await?,
        ];
        findings.extend(self.index.held().values().find(|user| has_long_name(user.body())).map(|user| {
            Finding::warning(format!(
                "record {} has a name of over 32 characters, which blocks edits to users; shorten it",
                user.id()
            ))
        }));
        let health = self.client.health().await?;
        findings.extend(
            health.iter().map(|message| Finding::warning(format!("the controller reports: {}", printable(message)))),
        );
        Ok(findings)
    }

    /// The reads that a run needs beside that of the users. The operator's role may allow only some.
    async fn make_other_reads(&mut self) -> Result<()> {
        let mut catalogs = HashSet::new();
        for (field, slot) in fields::all().filter(|(field, _)| self.config.is_mapped(field.name)) {
            let is_given =
                |part: &Field| part.required || self.config.is_mapped(&format!("{}.{}", field.name, part.name));
            let slots = match slot {
                Slot::List(list) => list.parts().filter(|(part, _)| is_given(part)).map(|(_, slot)| slot).collect(),
                slot => vec![slot],
            };
            catalogs.extend(
                slots
                    .into_iter()
                    .filter_map(|slot| if let Slot::Reference(_, catalog) = slot { Some(catalog) } else { None }),
            );
        }
        for catalog in catalogs {
            self.list_names(catalog).await?;
        }
        if let Some((&id, _)) = self.index.stored().first_key_value().filter(|_| self.index.may_hide_pins()) {
            self.client.has_pin(id).await?;
        }
        Ok(())
    }

    async fn pin_read_back(&mut self) -> Result<Finding> {
        const CONSEQUENCE: &str =
            "unless `pin` is mapped, the cards and access levels of a user with a PIN cannot be changed";
        if self.index.masks_pins() {
            return Ok(Finding::warning(format!("PINs read back masked; {CONSEQUENCE}")));
        }
        if self.index.shows_pins() {
            return Ok(Finding::note("PINs read back"));
        }
        for id in self.index.stored().keys().copied().take(SAMPLE).collect::<Vec<_>>() {
            if self.client.has_pin(id).await? {
                return Ok(Finding::warning(format!("PINs are hidden, and read back empty; {CONSEQUENCE}")));
            }
        }
        Ok(Finding::note(
            "no user shows a PIN, so whether PINs read back is not known; each user is asked about before a rewrite",
        ))
    }
}

fn headroom(limit: Option<u32>, stored: usize) -> Finding {
    match limit.map(|limit| (limit, (limit as usize).saturating_sub(stored))) {
        None => Finding::warning("the controller does not say how many users its licence allows"),
        Some((u32::MAX, _)) => Finding::note("the licence sets no limit on users"),
        Some((limit, 0)) => Finding::warning(format!(
            "the licence allows {limit} users and has no room left, so new people are rejected"
        )),
        Some((limit, room)) => {
            Finding::note(format!("the licence allows {limit} users, which leaves room for {room} more"))
        }
    }
}

fn has_long_name(body: &[u8]) -> bool {
    let names = [tags::FIRST_NAME, tags::LAST_NAME, tags::NAME].into_iter().filter_map(|tag| element::find(body, tag));
    names.map(|name| element::read_units(name).count()).any(|units| units > NAME_UNITS)
}

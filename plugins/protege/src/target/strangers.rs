//! The users who are not this pipeline's, as the engine is told of them.

use rosterflow_core::plugin::{Mark, Stored, Stranger};
use rosterflow_core::{Fields, Result, Role, Value};

use super::adopt::looks_like_mark;
use super::read::Sighting;
use super::{Config, Controller};
use crate::fields::{self, CARDS, DISABLED, DISPLAY_NAME, FIRST_NAME, LAST_NAME, Slot};
use crate::rules::BUILT_IN;
use crate::table::element::{find, read_text};
use crate::table::tags;

impl Config {
    /// The custom fields that the feed leaves alone, the mark field first.
    pub(super) fn mark_places(&self) -> impl Iterator<Item = u32> {
        let others = fields::all().filter_map(|(field, slot)| match slot {
            Slot::Text(tag @ tags::CUSTOM_FIELD_1..=tags::CUSTOM_FIELD_5) if !self.is_mapped(field.name) => Some(tag),
            _ => None,
        });
        let own = self.marker.field().tag();
        [own].into_iter().chain(others.filter(move |tag| *tag != own))
    }

    pub(super) fn mark_in(&self, text: &str) -> Option<Mark> {
        let (pipeline, key) = text.split_once(':').filter(|_| looks_like_mark(text))?;
        Some(Mark::new(pipeline, self.marker.identity(key)))
    }

    /// A mark in any field, on a user who is not ours.
    fn foreign_mark(&self, sighting: &Sighting) -> Option<Mark> {
        let mut texts = self.mark_places().skip(1).filter_map(|tag| find(sighting.user.body(), tag)).map(read_text);
        let elsewhere = || texts.find_map(|text| self.mark_in(&text).filter(|mark| !mark.identity.contains(' ')));
        self.mark_in(sighting.mark).or_else(elsewhere).filter(|_| !BUILT_IN.contains(&sighting.user.id))
    }
}

/// Collects the strangers during a read of the whole controller.
pub(super) struct Strangers {
    pub all: Vec<Stranger>,
    /// The status of a user who is on, and of one who is off. Another pipeline's many users share them.
    statuses: [Fields; 2],
}

impl Strangers {
    pub fn new() -> Self {
        Self { all: Vec::new(), statuses: [false, true].map(|is_off| [(DISABLED.into(), is_off.into())].into()) }
    }

    pub fn add(&mut self, config: &Config, sighting: &Sighting) {
        let (id, mark) = (sighting.user.id, config.foreign_mark(sighting));
        let mut known = self.statuses[usize::from(sighting.outline.is_disabled)].clone();
        if mark.is_none() {
            let user = sighting.user.to_user();
            let tells = |name| [FIRST_NAME, LAST_NAME, DISPLAY_NAME, CARDS, "credentials"].contains(&name);
            let telling = fields::all().filter(|(field, _)| tells(field.name) || field.role == Role::Expiry);
            known.extend(
                telling.map(|(field, slot)| (field.name.into(), user.get(slot))).filter(|(_, value)| !value.is_blank()),
            );
        }
        self.all.push(Stranger::new(id.to_string(), known).with_mark(mark).built_in(BUILT_IN.contains(&id)));
    }
}

impl Controller {
    /// Each also shows the privileges that it has.
    pub(super) async fn read_unowned(&mut self, ids: &[String]) -> Result<Vec<Stored>> {
        let mut ids: Vec<u32> = ids.iter().filter_map(|id| id.parse().ok()).collect();
        ids.sort_unstable();
        self.confirm(ids.clone()).await?;
        let users = ids.into_iter().filter(|id| !self.index.is_owned(*id)).filter_map(|id| self.index.get(id));
        let show = |user| {
            let mut stored = self.view().stored(user);
            let privileges =
                fields::all().filter(|(field, slot)| field.role == Role::Grants && user.get(*slot) == true.into());
            stored.fields.extend(privileges.map(|(field, _)| (field.name.into(), Value::Boolean(true))));
            stored
        };
        Ok(users.map(show).collect())
    }
}

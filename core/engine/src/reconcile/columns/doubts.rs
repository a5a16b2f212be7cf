//! The new rows that cannot be created from their columns, since they may be someone who has a record already.

use std::collections::HashSet;

use arrow::array::{Array, AsArray, StringArray};
use arrow::datatypes::TimestampSecondType;
use rosterflow_core::Role;
use rosterflow_core::plugin::Sink;
use rosterflow_core::stream::Keyed;

use crate::reconcile::strangers::Strangers;
use crate::rules::identity::{NAME_PARTS, WHOLE_NAMES, loose_key, name_from, plain_name};
use crate::rules::target::TargetRules;
use crate::run::Run;

pub(super) struct Doubts<'a> {
    pub run: &'a Run,
    pub rules: &'a TargetRules,
    pub sink: &'a dyn Sink,
    pub strangers: Option<&'a Strangers>,
    /// The loose keys of the people who are missing from the feed.
    pub missing: HashSet<String>,
    /// The identities in other names' marks, if the pipeline has no records.
    pub marked: HashSet<&'a str>,
}

impl Doubts<'_> {
    /// Says of each row whether it needs a closer look.
    pub fn about(&self, keyed: &Keyed) -> Vec<bool> {
        let records = keyed.rows.records();
        let names = NAME_PARTS.iter().chain(&WHOLE_NAMES);
        let names: Vec<(&str, &StringArray)> =
            names.filter_map(|name| Some((*name, records.column_by_name(name)?.as_string_opt()?))).collect();
        let dates = |role| {
            let field = self.rules.declared.iter().find(|field| field.role == role)?;
            records.column_by_name(field.name)?.as_primitive_opt::<TimestampSecondType>()
        };
        let dates = dates(Role::Start).zip(dates(Role::Expiry));
        let strangers = self.strangers.filter(|strangers| strangers.has_names());
        let looks_at_keys =
            !self.missing.is_empty() || !self.marked.is_empty() || self.run.safeguards.previous_key.is_some();
        let is_doubtful = |row: usize| {
            let text = |field: &str| {
                names
                    .iter()
                    .find(|(name, texts)| *name == field && texts.is_valid(row))
                    .map(|(_, texts)| texts.value(row))
            };
            let has_namesake =
                |strangers: &Strangers| name_from(text).is_some_and(|name| strangers.is_named(&plain_name(&name)));
            dates.is_some_and(|(start, end)| {
                start.is_valid(row) && end.is_valid(row) && end.value(row) < start.value(row)
            }) || strangers.is_some_and(has_namesake)
                || (looks_at_keys && keyed.keys.get(row).is_some_and(|key| self.knows_key(&key)))
        };
        (0..keyed.rows.len()).map(is_doubtful).collect()
    }

    fn knows_key(&self, key: &str) -> bool {
        let is_marked = || {
            let mut identities = self.sink.shortened_identity(key).into_iter().chain([self.sink.identity(key)]);
            identities.any(|identity| self.marked.contains(&*identity))
        };
        self.missing.contains(&loose_key(key))
            || self.run.previous_key(key).is_some()
            || (!self.marked.is_empty() && is_marked())
    }
}

//! The sink's options, checked against each other and against its mapped fields.

use std::path::PathBuf;

use rosterflow_core::config::{Located, Node, Problems};
use rosterflow_core::plugin::{Feed, SinkContext};
use rosterflow_core::{Error, Field, Result, Role};

use super::chunker::Chunker;
use crate::client::Connection;
use crate::fields::{self, Slot};
use crate::mark::Marker;
use crate::options::{Adopt, SinkOptions};
use crate::rules::{IdRange, LongNames};
use crate::table::MAX_USERS;

pub(crate) struct Config {
    pub connection: Connection,
    pub id_range: IdRange,
    pub(super) marker: Marker,
    pub(super) adopt: Vec<Adopt>,
    pub(super) adopt_from: Vec<String>,
    pub(super) long_names: LongNames,
    pub(super) max_text_length: usize,
    pub(super) chunker: Chunker,
    pub(super) backup: Option<PathBuf>,
    pub(super) compare_hidden_pins: bool,
    /// The fields that the engine is shown of each user: those that are mapped or open doors, and the names.
    /// Saved plans hold a hash of them.
    pub(super) shown: Vec<(&'static str, Slot)>,
    pub(super) context: SinkContext,
}

impl Config {
    pub fn new(node: &Node, context: &SinkContext) -> Result<Self> {
        let mut problems = Problems::default();
        let config =
            node.parse_into(&mut problems).and_then(|options| Self::checked(options, node, context, &mut problems));
        problems.finish()?;
        config.ok_or_else(|| Error::config("the options of the `protege` sink cannot be read"))
    }

    fn checked(options: SinkOptions, node: &Node, context: &SinkContext, problems: &mut Problems) -> Option<Self> {
        let connection = problems.keep(options.connection(node, &context.pipeline));
        let marker = problems.keep(Marker::for_sink(options.mark_field.as_ref(), context));
        let adopt = options.adopt.map(|ways| ways.0).unwrap_or_default();
        problems.keep(adopt.iter().try_for_each(|adopt| check_adopt(adopt, context)));
        if let Some(size) = options.batch_size.as_ref().filter(|size| !(1..=MAX_USERS).contains(&size.value)) {
            problems.add(size.position, format!("`batch_size` must be from 1 to {MAX_USERS}"));
        }
        let spans_gaps = options.span_gaps && context.feed == Feed::Snapshot && !context.endless;
        let is_name = |name| [fields::FIRST_NAME, fields::LAST_NAME, fields::DISPLAY_NAME].contains(&name);
        let shown = fields::all()
            .filter(|(field, _)| opens_doors(field) || is_name(field.name) || context.is_mapped(field.name));
        Some(Self {
            connection: Connection { is_lasting: context.endless, ..connection? },
            id_range: options.id_range,
            marker: marker?,
            adopt: adopt.into_iter().map(|adopt| adopt.value).collect(),
            adopt_from: options.adopt_from.map(|names| names.0).unwrap_or_default(),
            long_names: options.long_names,
            max_text_length: options.max_text_length.into(),
            chunker: Chunker {
                most_users: options.batch_size.map_or(MAX_USERS, |size| size.value),
                gaps_within: spans_gaps.then_some(options.id_range),
            },
            backup: options.backup.map(|folder| context.pipeline.path(folder)),
            compare_hidden_pins: options.compare_hidden_pins,
            shown: shown.map(|(field, slot)| (field.name, slot)).collect(),
            context: context.clone(),
        })
    }

    pub(super) fn maps_record_id(&self) -> bool {
        self.is_mapped(fields::RECORD_ID)
    }

    pub(super) fn is_mapped(&self, field: &str) -> bool {
        self.context.is_mapped(field)
    }
}

fn opens_doors(field: &Field) -> bool {
    !matches!(field.role, Role::Plain | Role::Qualifier) && (field.role != Role::Grants || field.is_list())
}

fn check_adopt(adopt: &Located<Adopt>, context: &SinkContext) -> Result<()> {
    let has_names = context.is_mapped(fields::FIRST_NAME) && context.is_mapped(fields::LAST_NAME);
    let (is_possible, needed) = match adopt.value {
        Adopt::Card => (context.is_mapped(fields::CARDS), "`cards`"),
        Adopt::RecordId => (context.is_mapped(fields::RECORD_ID), "`record_id`"),
        Adopt::Name => {
            (has_names || context.is_mapped(fields::DISPLAY_NAME), "`first_name` and `last_name`, or `display_name`")
        }
    };
    if is_possible {
        Ok(())
    } else {
        Err(adopt.error(format!("there is nothing to match users by; map {needed} under `fields`")))
    }
}

//! The `protege_file` sink, which writes the tables that a controller would be sent.

mod options;
mod output;
mod place;
#[cfg(test)]
mod tests;
mod writer;

use std::path::Path;
use std::sync::Arc;

use rosterflow_core::config::Node;
use rosterflow_core::plugin::{Destination, Plugin, Sink, SinkContext, SinkPlugin, options_of};
use rosterflow_core::stream::Keyed;
use rosterflow_core::{Field, Result};

use self::options::Options;
use self::output::{Settings, TableFile};
use crate::checks::Checks;
use crate::fields;
use crate::mark::Marker;
use crate::table::MAX_USERS;

pub(crate) const PLUGIN: SinkPlugin = SinkPlugin {
    about: Plugin {
        name: "protege_file",
        summary: "Writes Protege WX user tables to a file as hex, with no controller and no diff.",
        options: options_of::<Options>,
    },
    fields: &FIELDS,
    build,
};

/// The controller's fields, but with no controller to allocate the record ID, which is the first.
const FIELDS: [Field; fields::FIELDS.len()] = {
    let mut all = *fields::FIELDS.first_chunk().unwrap();
    all[0] = Field { doc: "The user's record ID, inside `id_range`.", ..all[0] }.required();
    all
};

struct FileSink {
    checks: Checks,
    settings: Arc<Settings>,
}

fn build(node: &Node, context: &SinkContext) -> Result<Box<dyn Sink>> {
    let options: Options = node.parse()?;
    let table_size = match &options.batch_size {
        Some(size) if !(1..=MAX_USERS).contains(&size.value) => {
            return Err(size.error(format!("`batch_size` must be from 1 to {MAX_USERS}")));
        }
        size => size.as_ref().map_or(MAX_USERS, |size| size.value),
    };
    let is_standard_output = options.path == Path::new(place::STANDARD_OUTPUT);
    let path = if is_standard_output { options.path } else { context.pipeline.path(options.path) };
    let marker = Marker::for_sink(options.mark_field.as_ref(), context)?;
    let Options { id_range, long_names, max_text_length, .. } = options;
    Ok(Box::new(FileSink {
        checks: Checks { id_range, long_names, max_text_length: max_text_length.into() },
        settings: Arc::new(Settings { path, adds: context.endless, marker, table_size }),
    }))
}

impl Sink for FileSink {
    fn check(&self, Keyed { keys, rows }: Keyed) -> Result<Keyed> {
        Ok(Keyed { keys, rows: self.checks.apply(rows)? })
    }

    fn destination(&self) -> Result<Destination> {
        Ok(Destination::Output(Box::new(TableFile::new(self.settings.clone()))))
    }
}

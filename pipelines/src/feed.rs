//! Reading a feed with no pipeline around it, for `inspect`, `init` and tables of sites.

use std::io::{BufRead, Read};
use std::path::Path;
use std::sync::Arc;

use rosterflow_core::convert::to_json;
use rosterflow_core::plugin::{Context, Registry, Source};
use rosterflow_core::stream::{Batch, Presence};
use rosterflow_core::{Error, Result};
use serde_json::{Map, Value};

use crate::args::FeedArgs;
use crate::config::{map, scalar};

/// The source that reads a file, going by its name and its first bytes.
pub fn recognise(registry: &Registry, path: &Path) -> Result<&'static str> {
    const HEAD: u64 = 64 * 1024;
    let sample = first_file(path)?;
    let mut head = Vec::new();
    let failed = |error| Error::stop(format!("cannot read {}: {error}", sample.display()));
    // Reading from a pipe would use up its first bytes, but those of standard input stay in its buffer.
    if sample == Path::new("-") {
        head.extend(std::io::stdin().lock().fill_buf().map_err(failed)?);
    } else if sample.is_file() {
        std::fs::File::open(&sample).and_then(|file| file.take(HEAD).read_to_end(&mut head)).map_err(failed)?;
    }
    let scored =
        registry.sources().iter().filter_map(|plugin| Some((plugin.recognise?(&sample, &head), plugin.about.name)));
    let best = scored.rev().filter(|(score, _)| *score > 0).max_by_key(|(score, _)| *score);
    best.map(|(_, name)| name).or((head.is_empty()).then_some("csv")).ok_or_else(|| {
        let readers = registry.sources().iter().filter(|plugin| plugin.recognise.is_some());
        let names: Vec<&str> = readers.map(|plugin| plugin.about.name).collect();
        Error::stop(format!(
            "{} is in no format that can be recognised; name one with --type: {}",
            path.display(),
            names.join(", ")
        ))
    })
}

/// The file that speaks for a folder or a glob.
fn first_file(path: &Path) -> Result<std::path::PathBuf> {
    let pattern = match std::fs::metadata(path) {
        Ok(found) if found.is_dir() => format!("{}/**/*", glob::Pattern::escape(&path.to_string_lossy())),
        Ok(_) => return Ok(path.to_owned()),
        Err(_) if path == Path::new("-") => return Ok(path.to_owned()),
        Err(_) if path.to_string_lossy().contains(['*', '?', '[']) => path.to_string_lossy().into_owned(),
        Err(error) => return Err(Error::stop(format!("cannot read {}: {error}", path.display()))),
    };
    let is_data = |file: &Path| {
        file.is_file() && file.file_name().is_some_and(|name| !name.to_string_lossy().starts_with(['.', '_', '~']))
    };
    let found = glob::glob(&pattern).into_iter().flatten().flatten().find(|file| is_data(file));
    found.ok_or_else(|| Error::stop(format!("there are no files in {}", path.display())))
}

/// The keys of a `source:` for the file and the options on the command line, `type` first.
pub fn source_keys(registry: &Registry, args: &FeedArgs) -> Result<Vec<(String, String)>> {
    let kind = match &args.kind {
        Some(kind) => kind.clone(),
        None => recognise(registry, &args.file)?.to_owned(),
    };
    let mut keys = vec![("type".to_owned(), kind), ("path".to_owned(), args.file.to_string_lossy().into_owned())];
    let named = [("encoding", &args.encoding), ("delimiter", &args.delimiter), ("sheet", &args.sheet)];
    keys.extend(named.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value.clone()?))));
    keys.extend(args.options.iter().cloned());
    Ok(keys)
}

pub fn open(registry: &Arc<Registry>, keys: &[(String, String)]) -> Result<Box<dyn Source>> {
    let node = map(keys.iter().map(|(key, value)| (key.clone(), scalar(value, None))), None);
    registry.build_source(&node, &Context::standalone(registry.clone()))
}

/// One row under its columns' own names, without the cells that are absent.
pub fn row(batch: &Batch, row: usize) -> Map<String, Value> {
    let records = batch.records();
    let columns = records.schema_ref().fields().iter().zip(records.columns()).enumerate();
    let given = columns.filter(|(column, _)| batch.presence(row, *column) != Presence::Absent);
    given.map(|(_, (field, values))| (field.name().clone(), to_json(values.as_ref(), row))).collect()
}

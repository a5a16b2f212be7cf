//! The rejects of one run: counted, sampled for the report, and written as JSON lines.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::hash::BuildHasher;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use rosterflow_core::plugin::Feed;
use rosterflow_core::stream::Reject;
use rosterflow_core::{Error, Result, private_file};

use crate::Settings;
use crate::report::Report;

/// How many rejects the report carries.
const SAMPLE: usize = 10_000;
const DEFAULT_FOLDER: &str = "rejects";

/// Counts rows once each, however many sinks reject them.
#[derive(Default)]
struct Rows {
    count: u64,
    seen: HashSet<u64>,
}

#[derive(Default)]
pub(crate) struct RejectLog {
    /// `None` when nothing may be written.
    path: Option<PathBuf>,
    file: Option<BufWriter<File>>,
    unsynced: bool,
    failure: Option<Error>,
    hasher: foldhash::quality::RandomState,
    anywhere: Rows,
    upstream: u64,
    at_sink: HashMap<String, Rows>,
    sample: Vec<Reject>,
    /// Those of a stream's current round, for its source's dead letters.
    round: Option<Vec<Reject>>,
}

impl RejectLog {
    pub fn new(settings: &Settings, run: &str, dry_run: bool, endless: bool) -> Self {
        let own_file = || settings.work_folder.join(DEFAULT_FOLDER).join(format!("{}-{run}.jsonl", settings.name));
        let path = (!dry_run).then(|| settings.rejects.clone().unwrap_or_else(own_file));
        Self { path, round: (endless && !dry_run).then(Vec::new), ..Self::default() }
    }

    /// Empties a snapshot's file, since the rows that are still bad will be in it again. Changes do not come again.
    pub fn start_afresh(&mut self, feed: Feed) {
        if let Some(path) = self.path.as_ref().filter(|path| feed == Feed::Snapshot && path.is_file()) {
            self.failure = File::create(path).err().map(|error| private_file::write_error(path, &error));
        }
    }

    pub fn add(&mut self, reject: Reject) {
        let row = self.hasher.hash_one((&reject.origin, &reject.key));
        self.anywhere.count += u64::from(self.anywhere.seen.insert(row) || reject.sink.is_none());
        match reject.sink.as_deref().and_then(|lane| lane.split('/').next()) {
            None => self.upstream += 1,
            Some(sink) => {
                let rows = self.at_sink.entry(sink.to_owned()).or_default();
                rows.count += u64::from(rows.seen.insert(row));
            }
        }
        if self.failure.is_none() {
            self.failure = self.write(&reject).err();
        }
        if let Some(round) = &mut self.round {
            round.push(reject.clone());
        }
        if self.sample.len() < SAMPLE {
            self.sample.push(reject);
        }
    }

    fn write(&mut self, reject: &Reject) -> Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(BufWriter::new(private_file::append(path)?)),
        };
        self.unsynced = true;
        // One write per line, so that the lines of workers who share the file never interleave.
        let line = serde_json::to_string(reject).map_err(std::io::Error::other);
        line.and_then(|line| file.write_all((line + "\n").as_bytes()))
            .map_err(|error| private_file::write_error(path, &error))
    }

    /// How many rows were rejected before any sink.
    pub fn upstream(&self) -> u64 {
        self.upstream
    }

    /// Makes the rejects so far durable.
    pub fn sync(&mut self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let (Some(file), Some(path), true) = (&mut self.file, &self.path, self.unsynced) else { return Ok(()) };
        self.unsynced = false;
        let synced = file.flush().and_then(|()| if path.is_file() { file.get_ref().sync_data() } else { Ok(()) });
        synced.map_err(|error| private_file::write_error(path, &error))
    }

    /// Ends a stream's round, so that memory does not grow, and returns its rejects.
    pub fn end_round(&mut self) -> Vec<Reject> {
        self.anywhere.seen.clear();
        self.at_sink.values_mut().for_each(|rows| rows.seen.clear());
        self.round.as_mut().map(std::mem::take).unwrap_or_default()
    }

    pub fn fill(&mut self, report: &mut Report) {
        report.rejected = self.anywhere.count;
        report.rejects = std::mem::take(&mut self.sample);
        report.rejects_file = self.path.clone().filter(|_| self.file.is_some());
        for (name, sink) in &mut report.sinks {
            sink.counts.rejected = self.upstream + self.at_sink.get(name).map_or(0, |rows| rows.count);
        }
    }
}

/// Removes this pipeline's default rejects files that are past its retention. A file that resists waits for next time.
pub(crate) fn forget_old_files(settings: &Settings) {
    let is_ours = |path: &Path| {
        let run = path.file_stem().and_then(|stem| stem.to_str()?.strip_prefix(&settings.name)?.strip_prefix('-'));
        run.is_some_and(|run| run.len() == crate::run::RUN_ID_LENGTH)
    };
    let is_old = |modified: SystemTime| modified.elapsed().is_ok_and(|age| age > settings.retention);
    for entry in std::fs::read_dir(settings.work_folder.join(DEFAULT_FOLDER)).into_iter().flatten().flatten() {
        if is_ours(&entry.path()) && entry.metadata().and_then(|about| about.modified()).is_ok_and(is_old) {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}

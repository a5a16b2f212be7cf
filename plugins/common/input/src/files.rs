//! From a source's `path` to the files that it means.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rosterflow_core::plugin::{Context, Finding};
use rosterflow_core::stream::Completeness;
use rosterflow_core::text::{count, printable};
use rosterflow_core::{Error, Result};

use crate::has_extension;

const DEEPEST_FOLDER: usize = 16;

/// A file, a folder, a glob, or `-` for standard input. Making one does no I/O.
#[derive(Clone, Debug)]
pub struct Location {
    folder: PathBuf,
    written: PathBuf,
    extensions: &'static [&'static str],
    copy: Option<Arc<File>>,
}

impl Location {
    /// In a folder, only files with one of `extensions` are read. An empty one stands for files that have none.
    pub fn new(context: &Context, written: &Path, extensions: &'static [&'static str]) -> Self {
        Self { folder: context.folder.clone(), written: written.to_owned(), extensions, copy: None }
    }

    /// A file that the source has written itself, under the name that messages should use.
    pub fn of_copy(name: &str, file: File) -> Self {
        Self { folder: PathBuf::new(), written: name.into(), extensions: &[], copy: Some(Arc::new(file)) }
    }

    /// Finds the files, in the order of their names. There is at least one.
    pub fn list(&self) -> Result<Listing> {
        let mut listing = Listing { location: self.clone(), inputs: Vec::new(), skipped: Vec::new() };
        if let Some(place) = self.copy.clone().map(Place::Copy).or(self.is_stdin().then_some(Place::Stdin)) {
            listing.inputs.push(Input { name: self.to_string().into(), below: PathBuf::new(), place });
            return Ok(listing);
        }
        let path = self.folder.join(&self.written);
        let is_glob = path.symlink_metadata().is_err() && is_pattern(&self.written);
        let (root, matches) = if is_glob { self.expand_glob()? } else { (path.clone(), vec![path]) };
        for found in matches {
            if found.is_dir() { listing.add_folder(&root, &found, 0)? } else { listing.add_file(&root, found) }
        }
        listing.inputs.sort_by(|a, b| a.name.cmp(&b.name));
        listing.inputs.dedup_by(|a, b| a.name == b.name);
        if listing.inputs.is_empty() {
            let written = self.written.display();
            return Err(Error::stop(match self.extensions.first() {
                Some(usual) if !is_glob => format!("the folder {written} holds no .{usual} file; check `path`"),
                _ => format!("no file matches {written}; check `path`"),
            }));
        }
        Ok(listing)
    }

    /// The folder in front of the first wildcard, and the matches.
    fn expand_glob(&self) -> Result<(PathBuf, Vec<PathBuf>)> {
        let fixed: PathBuf = self.written.iter().take_while(|part| !is_pattern(Path::new(part))).collect();
        let pattern = Path::new(&glob::Pattern::escape(&self.folder.to_string_lossy())).join(&self.written);
        let matches = glob::glob(&pattern.to_string_lossy())
            .map_err(|error| Error::config(format!("`path` is not a valid glob: {}", error.msg)))?;
        let mut matches = matches
            .collect::<Result<Vec<_>, _>>()
            .map_err(|error| read_error(&self.name_of(error.path()), error.error()))?;
        let root = self.folder.join(fixed);
        matches.retain(|found| !relative(found, &root).iter().any(|part| is_hidden(&part.to_string_lossy())));
        Ok((root, matches))
    }

    fn is_stdin(&self) -> bool {
        self.written == Path::new("-")
    }

    fn name_of(&self, path: &Path) -> Arc<str> {
        let shown = if self.written.is_absolute() { path } else { relative(path, &self.folder) };
        printable(&shown.to_string_lossy()).into()
    }
}

impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.is_stdin() { f.write_str("standard input") } else { self.written.display().fmt(f) }
    }
}

/// `path` without `folder` in front. A glob's matches lose a leading `./`, so neither side's counts.
fn relative<'a>(path: &'a Path, folder: &Path) -> &'a Path {
    let path = path.strip_prefix(".").unwrap_or(path);
    path.strip_prefix(folder.strip_prefix(".").unwrap_or(folder)).unwrap_or(path)
}

fn is_pattern(path: &Path) -> bool {
    path.to_string_lossy().contains(['*', '?', '['])
}

/// Hidden files, Office's lock files, and the markers and drafts of Spark and Hive.
fn is_hidden(name: &str) -> bool {
    const MARKERS: [&str; 8] = [
        "_SUCCESS",
        "_temporary",
        "_metadata",
        "_common_metadata",
        "_started_",
        "_committed_",
        "_spark_",
        "_delta_log",
    ];
    name.starts_with('.') || name.starts_with("~$") || MARKERS.iter().any(|marker| name.starts_with(marker))
}

/// The files of a [`Location`] at one moment.
#[derive(Clone, Debug)]
pub struct Listing {
    location: Location,
    inputs: Vec<Input>,
    skipped: Vec<Arc<str>>,
}

impl Listing {
    pub fn inputs(&self) -> &[Input] {
        &self.inputs
    }

    pub fn first(&self) -> &Input {
        &self.inputs[0]
    }

    /// Lets every input be opened more than once, by copying a pipe into a private, nameless file.
    pub fn rewindable(mut self) -> Result<Self> {
        for input in &mut self.inputs {
            if !input.is_regular() {
                let mut reader = input.open_stream()?.0;
                let copied = tempfile::tempfile().and_then(|mut copy| io::copy(&mut reader, &mut copy).map(|_| copy));
                input.place = Place::Copy(Arc::new(copied.map_err(|error| input.error(&error))?));
            }
        }
        Ok(self)
    }

    /// What an operator should know about the choice of files.
    pub fn findings(&self) -> Vec<Finding> {
        let files = |number: usize| count(number as u64, "file", "files");
        let written = self.location.written.display();
        let many = (self.inputs.len() > 1).then(|| Finding::note(format!("{written}: {}", files(self.inputs.len()))));
        let skipped = self.skipped.first().map(|first| {
            let number = files(self.skipped.len());
            Finding::warning(format!(
                "{written}: {number} of another kind left out, such as {first}; a glob takes any kind"
            ))
        });
        many.into_iter().chain(skipped).collect()
    }

    /// Reads every input in turn. The result is complete if each was, and no file came or went meanwhile.
    pub fn read_each(&self, mut read: impl FnMut(&Input) -> Result<Option<String>>) -> Result<Completeness> {
        let mut shortfall = None;
        for input in &self.inputs {
            shortfall = shortfall.or(read(input)?);
        }
        Ok(shortfall.or_else(|| self.change()).map_or(Completeness::Complete, Completeness::Incomplete))
    }

    fn change(&self) -> Option<String> {
        let names = |listing: &Self| listing.inputs.iter().map(|input| input.name.clone()).collect::<Vec<_>>();
        let written = self.location.written.display();
        if self.location.folder.join(&self.location.written).join("_temporary").is_dir() {
            return Some(format!("{written} holds a _temporary folder, so the job that writes it has not finished"));
        }
        let same = self.location.list().is_ok_and(|now| names(&now) == names(self));
        (!same).then(|| format!("files came or went in {written} while it was being read"))
    }

    fn add_file(&mut self, root: &Path, path: PathBuf) {
        let below = relative(&path, root).parent().unwrap_or(Path::new("")).to_owned();
        self.inputs.push(Input { name: self.location.name_of(&path), below, place: Place::Path(path) });
    }

    fn add_folder(&mut self, root: &Path, folder: &Path, depth: usize) -> Result<()> {
        let name = self.location.name_of(folder);
        if depth > DEEPEST_FOLDER {
            return Err(Error::stop(format!("{name}: folders are nested deeper than the limit of {DEEPEST_FOLDER}")));
        }
        for entry in folder.read_dir().map_err(|error| read_error(&name, &error))? {
            let entry = entry.map_err(|error| read_error(&name, &error))?;
            let path = entry.path();
            if is_hidden(&entry.file_name().to_string_lossy()) {
                continue;
            } else if path.is_dir() {
                self.add_folder(root, &path, depth + 1)?;
            } else if has_extension(&path, self.location.extensions) {
                self.add_file(root, path);
            } else {
                self.skipped.push(self.location.name_of(&path));
            }
        }
        Ok(())
    }
}

/// One file, or standard input.
#[derive(Clone, Debug)]
pub struct Input {
    name: Arc<str>,
    below: PathBuf,
    place: Place,
}

#[derive(Clone, Debug)]
enum Place {
    Path(PathBuf),
    Stdin,
    Copy(Arc<File>),
}

impl Input {
    /// What messages and origins call it.
    pub fn name(&self) -> &Arc<str> {
        &self.name
    }

    /// The folders between the source's `path` and this file.
    pub fn folders(&self) -> &Path {
        &self.below
    }

    /// Opens an input of a [rewindable](Listing::rewindable) listing at its start.
    pub fn open(&self) -> Result<File> {
        let opened = match &self.place {
            Place::Path(path) => File::open(path),
            Place::Copy(copy) => copy.try_clone().and_then(|mut file| file.rewind().map(|()| file)),
            Place::Stdin => Err(io::ErrorKind::NotSeekable.into()),
        };
        opened.map_err(|error| self.error(&error))
    }

    /// A reader, and a second handle if it is a file on disk.
    pub(crate) fn open_stream(&self) -> Result<(Box<dyn Read + Send>, Option<File>)> {
        if matches!(self.place, Place::Stdin) {
            return Ok((Box::new(io::stdin()), None));
        }
        let file = self.open()?;
        let handle = self.is_regular().then(|| file.try_clone()).transpose().map_err(|error| self.error(&error))?;
        Ok((Box::new(file), handle))
    }

    fn is_regular(&self) -> bool {
        match &self.place {
            Place::Path(path) => path.is_file(),
            Place::Copy(_) => true,
            Place::Stdin => false,
        }
    }

    /// Explains a failed read.
    pub fn error(&self, error: &io::Error) -> Error {
        read_error(&self.name, error)
    }
}

pub(crate) fn read_error(name: &str, error: &io::Error) -> Error {
    Error::stop(match error.kind() {
        io::ErrorKind::NotFound => format!("cannot read {name}: there is no such file; check the path"),
        io::ErrorKind::PermissionDenied => format!("cannot read {name}: permission denied; check its owner and mode"),
        _ => format!("cannot read {name}: {error}"),
    })
}

//! A temporary folder in which programs run.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::{Background, Outcome, binary, json_lines, run};

/// Settings of the developer's shell that would change what the program prints or where it connects.
const UNSET: [&str; 9] = [
    "RUST_LOG",
    "ROSTERFLOW_LOG",
    "CLICOLOR_FORCE",
    "http_proxy",
    "https_proxy",
    "all_proxy",
    "HTTP_PROXY",
    "HTTPS_PROXY",
    "ALL_PROXY",
];

/// A folder that is removed when dropped, with the environment for the programs that run in it.
pub struct Scratch {
    folder: TempDir,
    env: BTreeMap<String, OsString>,
}

impl Default for Scratch {
    fn default() -> Self {
        Self::new()
    }
}

impl Scratch {
    pub fn new() -> Self {
        Self::inside(&std::env::temp_dir())
    }

    /// On a memory file system if there is one, for tests that would spend their time syncing.
    pub fn in_memory() -> Self {
        let memory = Path::new("/dev/shm");
        if memory.is_dir() { Self::inside(memory) } else { Self::new() }
    }

    fn inside(parent: &Path) -> Self {
        let folder = tempfile::Builder::new().prefix("rosterflow-test-").tempdir_in(parent).expect("a scratch folder");
        Self { folder, env: BTreeMap::new() }
    }

    pub fn root(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.root().join(name)
    }

    /// Sets a variable for every later program.
    pub fn set_env(&mut self, name: &str, value: impl AsRef<OsStr>) -> &mut Self {
        self.env.insert(name.to_owned(), value.as_ref().to_owned());
        self
    }

    /// Writes a file, making its folders, and returns its full path.
    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        let written = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&path, contents));
        written.unwrap_or_else(|error| panic!("cannot write {}: {error}", path.display()));
        path
    }

    pub fn read_bytes(&self, name: impl AsRef<Path>) -> Vec<u8> {
        let path = self.path(name);
        fs::read(&path).unwrap_or_else(|error| panic!("cannot read {}: {error}", path.display()))
    }

    pub fn read(&self, name: impl AsRef<Path>) -> String {
        String::from_utf8_lossy(&self.read_bytes(name)).into_owned()
    }

    pub fn read_json_lines(&self, name: impl AsRef<Path>) -> Vec<Value> {
        json_lines(&self.read(name))
    }

    /// Every file under a folder, at any depth, sorted. Empty if the folder does not exist.
    pub fn files(&self, folder: impl AsRef<Path>) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten().flatten().map(|entry| entry.path());
        let mut files: Vec<_> =
            entries.flat_map(|path| if path.is_dir() { self.files(path) } else { vec![path] }).collect();
        files.sort();
        files
    }

    /// Any program, set to run in this folder with its environment.
    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        for name in UNSET {
            command.env_remove(name);
        }
        command.current_dir(self.root()).envs(&self.env);
        command
    }

    /// `rosterflow` with these arguments, not yet started.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = self.program(binary());
        command.args(args);
        command
    }

    /// Runs `rosterflow` to its end.
    #[track_caller]
    pub fn run(&self, args: &[&str]) -> Outcome {
        run(&mut self.command(args))
    }

    /// Runs `rosterflow` to its end, with this on standard input.
    #[track_caller]
    pub fn run_with_input(&self, args: &[&str], input: impl AsRef<[u8]>) -> Outcome {
        let file = tempfile::NamedTempFile::new().expect("a file for the input");
        fs::write(file.path(), input).expect("the input is written");
        Background::spawn_with_input(&mut self.command(args), file.reopen().expect("the input file")).wait()
    }

    /// Starts `rosterflow` in the background.
    #[track_caller]
    pub fn spawn(&self, args: &[&str]) -> Background {
        Background::spawn(&mut self.command(args))
    }
}

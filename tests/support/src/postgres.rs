//! A real PostgreSQL server that dies with the test.

use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::{Background, Scratch, Signal, free_port, run};

/// A server on loopback whose superuser `postgres` needs no password.
pub struct Postgres {
    server: Option<Background>,
    folder: Scratch,
    programs: PathBuf,
    port: u16,
    /// The server refuses to run as root, so root runs it as this user and group.
    owner: Option<(u32, u32)>,
}

impl Postgres {
    pub fn start() -> Self {
        let folder = Scratch::in_memory();
        let is_root = folder.root().metadata().is_ok_and(|found| found.uid() == 0);
        let id = |flag| output(Command::new("id").args([flag, "postgres"])).parse().expect("the user `postgres`");
        let owner = is_root.then(|| (id("-u"), id("-g")));
        let programs = programs();
        let mut this = Self { server: None, folder, programs, port: free_port(), owner };
        this.hand_over(this.folder.root());
        output(this.program("initdb").args(["-A", "trust", "-U", "postgres", "-E", "UTF8", "--no-sync", "data"]));
        this.resume();
        this
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn url(&self) -> String {
        format!("postgres://postgres@127.0.0.1:{}/postgres", self.port)
    }

    /// Runs SQL and returns its rows, with `|` between cells.
    #[track_caller]
    pub fn query(&self, sql: &str) -> String {
        output(self.program("psql").args(["-XAtq", "-d", &self.url(), "-c", sql]))
    }

    /// Puts a file in the data folder, where settings look for it. It takes effect after a restart.
    pub fn install(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.folder.write(Path::new("data").join(name), contents);
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).expect("the file is made private");
        self.hand_over(&path);
    }

    /// Ends every session and shuts down.
    pub fn stop(&mut self) {
        self.server.take().map(|server| server.stop(Signal::Interrupt));
    }

    /// Ends at once, so that the next start must recover from the log.
    pub fn crash(&mut self) {
        output(self.program("pg_ctl").args(["stop", "-D", "data", "-m", "immediate", "--no-wait"]));
        self.server.take().map(Background::wait);
    }

    /// Starts again on the same port, with the same data.
    pub fn resume(&mut self) {
        let mut command = self.program("postgres");
        command.args(["-D", "data", "-h", "127.0.0.1", "-k", "", "-p", &self.port.to_string()]);
        let server = self.server.insert(Background::spawn(command.args(["-c", "shared_buffers=32MB"])));
        server.wait_for_line("ready to accept connections");
    }

    fn program(&self, name: &str) -> Command {
        let mut command = self.folder.program(self.programs.join(name));
        if let Some((user, group)) = self.owner {
            command.uid(user).gid(group);
        }
        command.env("LC_ALL", "C").env("HOME", self.folder.root());
        command
    }

    fn hand_over(&self, path: &Path) {
        if let Some((user, group)) = self.owner {
            chown(path, Some(user), Some(group)).expect("the server's files are given to its user");
        }
    }
}

impl Drop for Postgres {
    /// Killing it would leave its shared memory behind.
    fn drop(&mut self) {
        self.stop();
    }
}

/// Debian keeps them off the `PATH`, in a folder for each version. Elsewhere the folder is empty, and the `PATH` serves.
fn programs() -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    versions
        .map(|version| version.path().join("bin"))
        .filter(|bin| bin.join("initdb").exists())
        .max()
        .unwrap_or_default()
}

#[track_caller]
fn output(command: &mut Command) -> String {
    run(command).assert_success().stdout.trim().to_owned()
}

//! Starts the child process, talks to it, and finds out how it ended.

use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};
use std::sync::Arc;
use std::time::Duration;

use rosterflow_core::config::{Content, Secret};
use rosterflow_core::plugin::Context;
use rosterflow_core::text::printable;
use rosterflow_core::{Error, Result};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStderr, ChildStdin, Command};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::decode::{self, Chunk};
use crate::options::{Format, ProgramOptions};

const PROTOCOL: &str = "1";
/// `EX_TEMPFAIL` of `sysexits.h`.
const TRY_AGAIN: i32 = 75;
const LONGEST_LOG_LINE: u64 = 2_000;

/// A program as configured.
#[derive(Clone)]
pub(crate) struct Program {
    /// How messages name it. Its arguments are left out, since they may hold secrets.
    pub name: Arc<str>,
    pub format: Format,
    role: &'static str,
    path: PathBuf,
    arguments: Vec<String>,
    env: Vec<(String, Secret)>,
    folder: PathBuf,
    patience: Duration,
    /// It is kept from the terminal's Ctrl-C, after which a stream still finishes its round.
    shielded: bool,
}

impl Program {
    pub fn new(options: ProgramOptions, role: &'static str, context: &Context) -> Result<Self> {
        let usage =
            || options.command.error("write the command as a list, such as [python3, feed.py]; no shell is involved");
        let words: Vec<String> = match options.command.content {
            Content::List(_) => options.command.parse()?,
            _ => return Err(usage()),
        };
        let (program, arguments) = words.split_first().filter(|(program, _)| !program.is_empty()).ok_or_else(usage)?;
        let folder = std::path::absolute(context.path("."))
            .map_err(|error| Error::stop(format!("cannot find the pipeline file's folder: {error}")))?;
        let format = if options.format == Format::Arrow { "arrow" } else { "jsonl" };
        let ours = [("PROTOCOL", PROTOCOL), ("FORMAT", format), ("PIPELINE", &context.pipeline), ("KEY", &context.key)];
        let ours = ours.into_iter().map(|(name, value)| (format!("ROSTERFLOW_{name}"), Secret::new(value)));
        Ok(Self {
            name: printable(program).into(),
            format: options.format,
            role,
            path: if program.contains(std::path::is_separator) { folder.join(program) } else { program.into() },
            arguments: arguments.to_vec(),
            env: ours.chain(options.env).collect(),
            folder,
            patience: options.timeout.map_or(Duration::from_secs(600), |timeout| timeout.0),
            shielded: false,
        })
    }

    pub fn shielded(self, shielded: bool) -> Self {
        Self { shielded, ..self }
    }

    pub fn error(&self, what: impl std::fmt::Display) -> Error {
        Error::stop(format!("the exec {} `{}` {what}", self.role, self.name))
    }

    /// Looks for the program without starting it.
    pub fn find(&self) -> Result<()> {
        let own = self.env.iter().find(|(name, _)| name == "PATH").map(|(_, path)| path.expose().into());
        let folders = own.or_else(|| std::env::var_os("PATH")).unwrap_or_default();
        let is_there = std::env::split_paths(&folders).any(|folder| folder.join(&self.path).is_file());
        if is_there { Ok(()) } else { Err(self.error("cannot be found; give its path, or put it on the PATH")) }
    }

    /// `output` is the format of what the program writes.
    pub fn start(&self, output: Format) -> Result<Running> {
        let mut command = Command::new(&self.path);
        command.args(&self.arguments).current_dir(&self.folder).kill_on_drop(true);
        command.envs(self.env.iter().map(|(name, value)| (name, value.expose())));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        #[cfg(unix)]
        if self.shielded {
            command.process_group(0);
        }
        let mut child = command.spawn().map_err(|error| self.error(format!("cannot be started: {error}")))?;
        let (stdout, stderr) =
            child.stdout.take().zip(child.stderr.take()).ok_or_else(|| self.error("has no pipes"))?;
        // While nobody takes the chunks, the pipe fills and the program waits.
        let (sender, chunks) = mpsc::channel(2);
        let decoding = tokio::spawn(decode::read(stdout, output, sender));
        let logging = tokio::spawn(log(stderr, self.name.clone()));
        Ok(Running { input: child.stdin.take(), child, chunks, decoding, logging, program: self.clone() })
    }
}

/// A started program. Dropping it kills the program before its input closes, so it cannot take that for the end.
pub(crate) struct Running {
    child: Child,
    input: Option<ChildStdin>,
    chunks: mpsc::Receiver<Chunk>,
    decoding: JoinHandle<Result<(), String>>,
    logging: JoinHandle<Option<String>>,
    program: Program,
}

impl Running {
    /// Writes to the program, and takes what it writes meanwhile, so that neither waits for the other.
    pub async fn send(&mut self, mut bytes: &[u8], mut take: impl FnMut(Chunk) -> Result<()>) -> Result<()> {
        while let Some(input) = self.input.as_mut().filter(|_| !bytes.is_empty()) {
            tokio::select! {
                written = input.write(bytes) => match written {
                    Ok(count @ 1..) => bytes = &bytes[count..],
                    _ => {
                        self.drain(&mut take).await?;
                        return Err(self.program.error("ended before it had read all the rows"));
                    }
                },
                Some(chunk) = self.chunks.recv() => take(chunk)?,
                () = tokio::time::sleep(self.program.patience) => return Err(self.silence()),
            }
        }
        Ok(())
    }

    /// Closes the program's input and takes the rest of its output.
    pub async fn drain(&mut self, mut take: impl FnMut(Chunk) -> Result<()>) -> Result<()> {
        while let Some(chunk) = self.next().await? {
            take(chunk)?;
        }
        Ok(())
    }

    /// Closes the program's input and gives its next output. `None`, once, means that it has ended well.
    pub async fn next(&mut self) -> Result<Option<Chunk>> {
        self.input = None;
        match timeout(self.program.patience, self.chunks.recv()).await.map_err(|_| self.silence())? {
            Some(chunk) => Ok(Some(chunk)),
            None => self.end().await.map(|()| None),
        }
    }

    async fn end(&mut self) -> Result<()> {
        let decoded = (&mut self.decoding).await.unwrap_or_else(|_| Err("wrote output that cannot be read".to_owned()));
        // Output that is cut off is best explained by the crash that cut it.
        let wait = if decoded.is_ok() { self.program.patience } else { Duration::from_secs(1) };
        match (timeout(wait, self.child.wait()).await, decoded) {
            (Ok(Ok(status)), decoded) if !status.success() => Err(self.failure(status, decoded.err()).await),
            (_, Err(what)) => Err(self.program.error(what)),
            (Ok(Ok(_)), Ok(())) => Ok(()),
            (Ok(Err(error)), Ok(())) => Err(self.program.error(format!("was lost: {error}"))),
            (Err(_), Ok(())) => Err(self.silence()),
        }
    }

    async fn failure(&mut self, status: ExitStatus, damage: Option<String>) -> Error {
        let last_words = timeout(Duration::from_secs(1), &mut self.logging).await.ok().and_then(Result::ok).flatten();
        let damage = damage.map(|damage| format!("{damage}, and ")).unwrap_or_default();
        let last_words = last_words.map(|line| format!(": {line}")).unwrap_or_default();
        let error = self.program.error(format!("{damage}failed ({status}){last_words}"));
        if status.code() == Some(TRY_AGAIN) { Error::retry(error.message()) } else { error }
    }

    fn silence(&self) -> Error {
        self.program.error(format!("did nothing for {:?}; raise `timeout` if it needs longer", self.program.patience))
    }
}

/// Logs what the program writes to standard error, and returns the last line.
async fn log(stderr: ChildStderr, name: Arc<str>) -> Option<String> {
    let (mut stderr, mut line, mut last) = (BufReader::new(stderr), Vec::new(), None);
    while let Ok(1..) = (&mut stderr).take(LONGEST_LOG_LINE).read_until(b'\n', &mut line).await {
        let text = printable(String::from_utf8_lossy(&line).trim_end()).into_owned();
        if !text.is_empty() {
            tracing::warn!("{name}: {text}");
            last = Some(text);
        }
        line.clear();
    }
    last
}

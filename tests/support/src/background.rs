//! A running program that dies with the test.

use std::process::{Child, Command, Stdio};

use rustix::process::{self, Pid};
use tempfile::NamedTempFile;

use crate::Outcome;
use crate::wait::poll;

/// A signal that a test can send.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Signal {
    Interrupt,
    Terminate,
    Kill,
    /// Freezes the process.
    Stop,
    /// Thaws it.
    Continue,
}

/// A child process that is killed when dropped. Its output goes to files, so it never blocks on a full pipe.
pub struct Background {
    command: String,
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Background {
    /// Starts a command with no input.
    #[track_caller]
    pub fn spawn(command: &mut Command) -> Self {
        Self::spawn_with_input(command, Stdio::null())
    }

    #[track_caller]
    pub fn spawn_with_input(command: &mut Command, input: impl Into<Stdio>) -> Self {
        let words = std::iter::once(command.get_program()).chain(command.get_args());
        let text = words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ");
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().expect("a file for the output"));
        let [out, err] = [&stdout, &stderr].map(|file| file.reopen().expect("the output file"));
        match command.stdin(input).stdout(out).stderr(err).spawn() {
            Ok(child) => Self { command: text, child, stdout, stderr },
            Err(error) => panic!("cannot start `{text}`: {error}"),
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().expect("the child's status").is_none()
    }

    /// Does nothing if the process has ended.
    pub fn signal(&mut self, signal: Signal) {
        let number = match signal {
            Signal::Interrupt => process::Signal::INT,
            Signal::Terminate => process::Signal::TERM,
            Signal::Kill => process::Signal::KILL,
            Signal::Stop => process::Signal::STOP,
            Signal::Continue => process::Signal::CONT,
        };
        if self.is_running() {
            // The child has not been reaped, so the ID is still its own.
            _ = process::kill_process(Pid::from_child(&self.child), number);
        }
    }

    /// Standard output so far.
    pub fn stdout(&self) -> String {
        read(&self.stdout)
    }

    /// Standard error so far.
    pub fn stderr(&self) -> String {
        read(&self.stderr)
    }

    /// Waits for a condition, and fails at once, showing the output, if the process ends without it.
    #[track_caller]
    pub fn wait_until(&mut self, what: &str, mut condition: impl FnMut() -> bool) {
        self.watch(what, |_| condition());
    }

    /// Waits for a line that holds the text, on either stream, and returns that line.
    #[track_caller]
    pub fn wait_for_line(&mut self, text: &str) -> String {
        let find = |this: &Self| {
            let streams = [this.stdout(), this.stderr()];
            let mut lines = streams.iter().flat_map(|stream| stream.split_inclusive('\n'));
            lines.find(|line| line.contains(text) && line.ends_with('\n')).map(|line| line.trim_end().to_owned())
        };
        self.watch(&format!("{text:?} in the output"), |this| find(this).is_some());
        find(self).unwrap_or_default()
    }

    /// Waits for the process to end.
    #[track_caller]
    pub fn wait(mut self) -> Outcome {
        let ended = poll(|| (!self.is_running()).then_some(()));
        assert!(ended.is_some(), "timed out waiting for the program to end\n{}", self.outcome());
        self.outcome()
    }

    /// Sends a signal and waits for the process to end.
    #[track_caller]
    pub fn stop(mut self, signal: Signal) -> Outcome {
        self.signal(signal);
        self.wait()
    }

    #[track_caller]
    fn watch(&mut self, what: &str, mut condition: impl FnMut(&Self) -> bool) {
        let met = poll(|| {
            let running = self.is_running();
            let met = condition(self);
            (met || !running).then_some(met)
        });
        assert!(met == Some(true), "gave up waiting for {what}\n{}", self.outcome());
    }

    fn outcome(&mut self) -> Outcome {
        let code = self.child.try_wait().ok().flatten().and_then(|status| status.code());
        Outcome { command: self.command.clone(), code, stdout: self.stdout(), stderr: self.stderr() }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn read(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&std::fs::read(file.path()).expect("the output file")).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signal_reaches_the_process_and_its_output_is_kept() {
        let script = "trap 'echo bye >&2; exit 7' TERM; echo ready now; while :; do sleep 0.02; done";
        let mut process = Background::spawn(Command::new("sh").args(["-c", script]));
        assert_eq!(process.wait_for_line("ready"), "ready now");
        process.stop(Signal::Terminate).assert_code(7).assert_stderr("bye");
    }
}

//! Child processes whose output can be looked at while they run.

use crate::wait_until;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use std::io::Write;
use std::process::{Child, Command, Stdio};
use tempfile::NamedTempFile;

/// Runs a shell command, which must succeed.
#[track_caller]
pub fn sh(command: &str) -> String {
    let output = Command::new("sh").args(["-ec", command]).output().unwrap();
    assert!(
        output.status.success(),
        "`{command}` failed: {}{}",
        String::from_utf8_lossy(&output.stdout),
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// A running program. It is killed on drop, and its output is shown if the test has failed.
pub struct Process {
    command: String,
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

fn text(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&std::fs::read(file).unwrap()).into_owned()
}

impl Process {
    /// Starts `command`, which is split at spaces.
    pub fn start(command: &str) -> Self {
        Self::start_with(command, |_| {})
    }

    /// The same, after `prepare` has had its say.
    pub fn start_with(command: &str, prepare: impl FnOnce(&mut Command)) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        let mut words = command.split_whitespace();
        let mut builder = Command::new(words.next().unwrap());
        builder
            .args(words)
            .stdin(Stdio::piped())
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap());
        prepare(&mut builder);
        let child =
            builder.spawn().unwrap_or_else(|error| panic!("cannot start `{command}`: {error}"));
        Self { command: command.to_owned(), child, stdout, stderr }
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// What it has written to standard output.
    pub fn output(&self) -> String {
        text(&self.stdout)
    }

    /// What it has written to standard error.
    pub fn log(&self) -> String {
        text(&self.stderr)
    }

    /// Waits until its log has `phrase`.
    #[track_caller]
    pub fn await_log(&self, phrase: &str) {
        wait_until(&format!("`{}` logs `{phrase}`", self.command), || self.log().contains(phrase));
    }

    /// Types a line.
    pub fn say(&mut self, line: &str) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    /// Waits for its end, and returns its exit status, or `None` if a signal killed it.
    #[track_caller]
    pub fn wait(&mut self) -> Option<i32> {
        wait_until(&format!("`{}` ends", self.command), || {
            self.child.try_wait().unwrap().is_some()
        });
        self.child.wait().unwrap().code()
    }

    /// Waits for its end with exit status `code`, and returns its output as JSON.
    #[track_caller]
    pub fn json(&mut self, code: i32) -> serde_json::Value {
        assert_eq!(self.wait(), Some(code));
        serde_json::from_str(&self.output()).unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- {}\n{}{}", self.command, self.log(), self.output());
        }
    }
}

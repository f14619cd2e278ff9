//! Running the binary under test and the tools around it.

use std::process::{Child, Command, ExitStatus, Output};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

/// The binary under test, with `args` split at spaces. Add awkward arguments with `.arg`.
pub fn tierlens(args: &str) -> Command {
    let binary = std::env::var_os("TIERLENS_BIN")
        .expect("TIERLENS_BIN names the binary under test: use `cargo xtask test`");
    let mut command = Command::new(binary);
    command.args(args.split_whitespace());
    command
}

/// Runs a command to its end, whatever its status.
pub fn output(command: &mut Command) -> Output {
    command.output().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"))
}

/// Runs a command that must succeed.
#[track_caller]
pub fn stdout(command: &mut Command) -> String {
    let out = output(command);
    let text = String::from_utf8_lossy(&out.stdout).into_owned();
    let log = String::from_utf8_lossy(&out.stderr);
    assert!(out.status.success(), "{command:?}: {}\n{text}{log}", out.status);
    text
}

/// Runs a command that must succeed and print JSON.
#[track_caller]
pub fn json(command: &mut Command) -> serde_json::Value {
    let text = stdout(command);
    serde_json::from_str(&text).unwrap_or_else(|error| panic!("{command:?}: {error}\n{text}"))
}

/// Runs a command that must exit 1 with an error holding each of `words`.
#[track_caller]
pub fn refused(command: &mut Command, words: &[&str]) {
    let out = output(command);
    let log = String::from_utf8_lossy(&out.stderr);
    assert_eq!(out.status.code(), Some(1), "{command:?}: {log}");
    for word in words {
        assert!(log.contains(word), "{command:?}: no {word:?} in: {log}");
    }
}

/// Runs a bash script that must succeed, and gives its trimmed output.
#[track_caller]
pub fn sh(script: &str) -> String {
    let text = stdout(Command::new("bash").args(["-euo", "pipefail", "-c", script]));
    text.trim().to_owned()
}

/// Polls until `done` holds. The limit only turns a hang into a failure.
#[track_caller]
pub fn wait_until(what: &str, limit_seconds: u64, mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(limit_seconds);
    while !done() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(200));
    }
}

/// A child that is killed when its test ends.
pub struct Running(pub Child);

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let child = command.spawn();
        Self(child.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}")))
    }

    pub fn is_alive(&mut self) -> bool {
        self.0.try_wait().expect("wait").is_none()
    }

    pub fn signal(&mut self, signal: Signal) {
        assert!(self.is_alive(), "the process had already ended");
        kill_process(Pid::from_child(&self.0), signal).expect("kill");
    }

    /// Sends `signal` and waits for the end.
    pub fn stop(mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.0.wait().expect("wait")
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

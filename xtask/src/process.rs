//! Running other programs.

use std::env;
use std::ffi::OsString;
use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// This process's PATH, with the administrator's folders that a user's PATH may lack.
pub fn search_path() -> OsString {
    let mut path = env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
    path.push(":/usr/sbin:/sbin");
    path
}

pub fn find(program: &str) -> Option<PathBuf> {
    env::split_paths(&search_path()).map(|dir| dir.join(program)).find(|path| path.is_file())
}

/// A system tool, with its messages in English so that they can be parsed.
pub fn tool(program: &str) -> Command {
    let mut command = Command::new(program);
    command.env("PATH", search_path()).env("LC_ALL", "C");
    command
}

/// `command` as root: through sudo, unless we are root already.
pub fn as_root(command: Command) -> Result<Command> {
    if fs::metadata("/proc/self")?.uid() == 0 {
        return Ok(command);
    }
    ensure!(
        find("sudo").is_some(),
        "{} needs root, and sudo is missing: run this task as root",
        command.get_program().display()
    );
    let mut sudo = Command::new("sudo");
    sudo.arg("env");
    for (name, value) in command.get_envs() {
        sudo.arg([name, value.unwrap_or_default()].join("=".as_ref()));
    }
    sudo.arg(command.get_program()).args(command.get_args());
    if let Some(folder) = command.get_current_dir() {
        sudo.current_dir(folder);
    }
    Ok(sudo)
}

/// Runs a command that must succeed, and gives its stdout. Its stderr is shown if it fails.
pub fn capture(command: &mut Command) -> Result<String> {
    let name = command.get_program().display().to_string();
    let output = command.output().with_context(|| format!("cannot start {name}"))?;
    let log = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{name} failed ({})\n{}", output.status, log.trim_end());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Runs a command, handing over each line of its stdout as it comes. Tells whether it succeeded.
pub fn stream(command: &mut Command, mut on_line: impl FnMut(&str)) -> Result<bool> {
    let started = command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn();
    let mut child =
        started.with_context(|| format!("cannot start {}", command.get_program().display()))?;
    lines(child.stdout.take().context("no pipe")?).for_each(|line| on_line(&line));
    Ok(child.wait()?.success())
}

/// The lines of `input`, whether or not they are UTF-8.
pub fn lines(input: impl Read) -> impl Iterator<Item = String> {
    let lines = BufReader::new(input).split(b'\n').map_while(Result::ok);
    lines.map(|line| String::from_utf8_lossy(&line).into_owned())
}

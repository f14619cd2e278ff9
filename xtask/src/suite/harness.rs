//! Rust's test harness: its options, and what it prints.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::guest::path_in_guest;
use crate::process::capture;
use crate::workspace::TestProgram;

/// Make the harness print each test's duration. On stable Rust it needs the variable too.
pub const TIMING_OPTIONS: [&str; 2] = ["-Zunstable-options", "--report-time"];
pub const TIMING_VARIABLE: (&str, &str) = ("RUSTC_BOOTSTRAP", "1");

/// The names of the tests that `program` would run with `args`. It runs none of them.
pub fn list(program: &TestProgram, args: &[String]) -> Result<Vec<String>> {
    let listing = capture(Command::new(&program.path).arg("--list").args(args))?;
    Ok(listing.lines().filter_map(|line| line.strip_suffix(": test")).map(Into::into).collect())
}

/// Runs `program` in a guest with the options among `args`, and none of the filters. That suits
/// tests of several boots, each of which builds on the one before.
pub fn unfiltered(program: &TestProgram, args: &[String]) -> Vec<PathBuf> {
    let mut command = vec![path_in_guest(&program.path), "--test-threads=1".into()];
    command.extend(TIMING_OPTIONS.map(PathBuf::from));
    let options = args.iter().filter(|arg| arg.starts_with('-') && *arg != "--exact");
    command.extend(options.map(PathBuf::from));
    command
}

/// Whether `line` is the first that the harness prints.
pub fn is_start(line: &str) -> bool {
    let words: Vec<_> = line.split(' ').collect();
    matches!(words[..], ["running", count, "test" | "tests"] if count.parse::<u64>().is_ok())
}

/// The passes and failures in the last line that the harness prints.
pub fn parse_result(line: &str) -> Option<(u64, u64)> {
    let (_, counts) = line.strip_prefix("test result: ")?.split_once(". ")?;
    let mut counts = counts.split("; ");
    let mut next = |label| counts.next()?.strip_suffix(label)?.parse().ok();
    Some((next(" passed")?, next(" failed")?))
}

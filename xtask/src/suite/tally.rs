//! Adds up the verdicts of test programs.

use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;

#[derive(Default)]
pub struct Tally {
    passed: u64,
    failed: u64,
    failed_programs: Vec<String>,
}

impl Tally {
    /// Counts the tests of one program. `run` passes on its lines, and tells whether it succeeded.
    pub fn run(&mut self, title: &str, run: impl FnOnce(&mut dyn FnMut(&str)) -> Result<bool>) {
        println!("\n== {title}");
        self.count(title, Score::of(run, |line| println!("{line}")));
    }

    pub fn count(&mut self, title: &str, score: Score) {
        println!("{title} took {} s", score.took.as_secs());
        self.add(title, score.passed, score.failed);
    }

    /// Counts a check that xtask makes itself as one test.
    pub fn check(&mut self, title: &str, outcome: Result<()>) {
        println!("\n== {title}");
        match &outcome {
            Ok(()) => println!("ok"),
            Err(error) => println!("error: {error:#}"),
        }
        self.add(title, outcome.is_ok().into(), outcome.is_err().into());
    }

    fn add(&mut self, title: &str, passed: u64, failed: u64) {
        self.passed += passed;
        self.failed += failed;
        if failed > 0 {
            self.failed_programs.push(title.into());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.passed + self.failed == 0
    }

    pub fn conclude(self) -> ExitCode {
        println!();
        for title in &self.failed_programs {
            println!("FAILED: {title}");
        }
        println!("{} passed, {} failed", self.passed, self.failed);
        if self.failed == 0 && self.passed > 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }
}

/// How one program did.
pub struct Score {
    passed: u64,
    failed: u64,
    took: Duration,
}

impl Score {
    /// A program that fails, or gives no verdict, counts as at least one failed test.
    pub fn of(
        run: impl FnOnce(&mut dyn FnMut(&str)) -> Result<bool>,
        mut show: impl FnMut(&str),
    ) -> Self {
        let (start, mut verdicts) = (Instant::now(), Vec::new());
        let outcome = run(&mut |line| {
            if !line.is_empty() {
                show(line);
            }
            verdicts.extend(parse_verdict(line));
        });
        let succeeded = outcome.unwrap_or_else(|error| {
            show(&format!("error: {error:#}"));
            false
        });
        // A guest that reboots gives a verdict for each boot.
        let sum = verdicts.into_iter().reduce(|a, b| (a.0 + b.0, a.1 + b.1));
        let (passed, failed) = sum.unwrap_or((0, 1));
        Self { passed, failed: failed.max((!succeeded).into()), took: start.elapsed() }
    }
}

/// The passes and failures in the last line of Rust's test harness.
fn parse_verdict(line: &str) -> Option<(u64, u64)> {
    let (_, counts) = line.strip_prefix("test result: ")?.split_once(". ")?;
    let mut counts = counts.split("; ");
    let mut next = |label| counts.next()?.strip_suffix(label)?.parse().ok();
    Some((next(" passed")?, next(" failed")?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counts(line: &str, outcome: Result<bool>) -> (u64, u64) {
        let mut tally = Tally::default();
        tally.run("example", |on_line| {
            on_line(line);
            outcome
        });
        (tally.passed, tally.failed)
    }

    #[test]
    fn only_a_verdict_with_a_clean_exit_passes() {
        let ok = "test result: ok. 3 passed; 0 failed; 0 ignored";
        assert_eq!(counts(ok, Ok(true)), (3, 0));
        assert_eq!(counts(ok, Ok(false)), (3, 1));
        assert_eq!(counts(ok, Err(anyhow::anyhow!("timeout"))), (3, 1));
        assert_eq!(counts("running 3 tests", Ok(true)), (0, 1));
        assert_eq!(counts("test result: FAILED. 1 passed; 2 failed; 0 ignored", Ok(false)), (1, 2));
    }
}

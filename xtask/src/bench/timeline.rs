//! Every request of one run, and what follows from them.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::figures::Samples;

/// The end of a run that counts as steady, in seconds.
pub const STEADY: f64 = 20.0;
/// The rate at an instant is the mean over this many seconds around it.
const SMOOTHING: f64 = 4.0;
/// A run has converged when its rate reaches this share of the steady one.
const CONVERGED: f64 = 0.8;

/// When each request ended and how long it took, in seconds, in order of the first.
pub struct Timeline(Vec<(f64, f64)>);

impl Timeline {
    /// Reads lines that start with a time in milliseconds and a latency in nanoseconds, as in fio's
    /// latency log. With `one_at_a_time`, a request lasts from the end of the one before.
    pub fn read(log: &Path, one_at_a_time: bool) -> Result<Self> {
        let text = fs::read_to_string(log).with_context(|| format!("no {}", log.display()))?;
        let mut previous = 0.0;
        let requests = text.lines().filter_map(|line| {
            let mut fields = line.split(',').map(|field| field.trim().parse::<f64>().ok());
            let (end, latency) = (fields.next()?? / 1e3, fields.next()?? / 1e9);
            let since = end - std::mem::replace(&mut previous, end);
            Some((end, if one_at_a_time { since } else { latency }))
        });
        let requests: Vec<_> = requests.collect();
        ensure!(!requests.is_empty(), "{} holds no request", log.display());
        Ok(Self(requests))
    }

    pub fn requests(&self) -> usize {
        self.0.len()
    }

    pub fn seconds(&self) -> f64 {
        self.0.last().map_or(0.0, |last| last.0)
    }

    /// The longest request, in milliseconds.
    pub fn longest(&self) -> f64 {
        self.0.iter().map(|request| request.1 * 1e3).fold(0.0, f64::max)
    }

    fn between(&self, start: f64, end: f64) -> &[(f64, f64)] {
        let [start, end] = [start, end].map(|time| self.0.partition_point(|at| at.0 <= time));
        &self.0[start..end]
    }

    /// The rate, and the 99th percentile of latency in milliseconds, over the last `seconds`.
    pub fn last(&self, seconds: f64) -> (f64, f64) {
        let seconds = seconds.min(self.seconds());
        self.figures(self.seconds() - seconds, seconds)
    }

    /// The rate over the first `seconds`.
    pub fn first(&self, seconds: f64) -> f64 {
        self.figures(0.0, seconds).0
    }

    fn figures(&self, start: f64, seconds: f64) -> (f64, f64) {
        let requests = self.between(start, start + seconds);
        let latencies: Samples = requests.iter().map(|request| request.1 * 1e3).collect();
        (requests.len() as f64 / seconds, latencies.quantile(0.99))
    }

    /// The first whole second at which the rate has converged on `steady`, or infinity.
    pub fn converged(&self, steady: f64) -> f64 {
        let rate = |at: f64| {
            let (start, end) = ((at - SMOOTHING / 2.0).max(0.0), at + SMOOTHING / 2.0);
            self.between(start, end).len() as f64 / (end - start)
        };
        let mut seconds = (0..self.seconds() as u32).map(f64::from);
        seconds.find(|at| rate(*at) >= CONVERGED * steady).unwrap_or(f64::INFINITY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_in_the_rate_is_found() {
        let slow = (1..=300).map(|n| (f64::from(n) / 10.0, 0.1));
        let fast = (1..=3000).map(|n| (30.0 + f64::from(n) / 100.0, 0.01));
        let run = Timeline(slow.chain(fast).collect());
        assert_eq!(run.last(STEADY), (100.0, 10.0));
        assert_eq!(run.first(5.0), 10.0);
        assert_eq!([100.0, 200.0].map(|steady| run.converged(steady)), [32.0, f64::INFINITY]);
    }
}

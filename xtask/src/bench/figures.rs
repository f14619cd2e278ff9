//! Repeated measurements, and how they are shown.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result};

/// One value for each round.
#[derive(Clone, Debug, Default)]
pub struct Samples(pub Vec<f64>);

impl FromIterator<f64> for Samples {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        Self(values.into_iter().collect())
    }
}

impl Samples {
    /// Not a number if there are no values.
    pub fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let position = share * sorted.len().saturating_sub(1) as f64;
        match [position.floor(), position.ceil()].map(|at| sorted.get(at as usize)) {
            [Some(low), Some(high)] if low == high => *low,
            [Some(low), Some(high)] => low + (high - low) * position.fract(),
            _ => f64::NAN,
        }
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    pub fn map(&self, each: impl Fn(f64) -> f64) -> Self {
        self.0.iter().copied().map(each).collect()
    }

    /// Combines values of the same round, which shared the machine's mood.
    pub fn paired(&self, other: &Self, each: impl Fn(f64, f64) -> f64) -> Self {
        self.0.iter().zip(&other.0).map(|(a, b)| each(*a, *b)).collect()
    }

    pub fn over(&self, other: &Self) -> Self {
        self.paired(other, |a, b| a / b)
    }
}

/// The median and the spread: the range of a few rounds, and the middle half of many.
impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = f.precision().unwrap_or(0);
        let tail = if self.0.len() > 7 { 0.25 } else { 0.0 };
        let [median, low, high] = [0.5, tail, 1.0 - tail].map(|share| match self.quantile(share) {
            value if value.is_infinite() => "never".into(),
            value => format!("{value:.digits$}"),
        });
        if low == high { write!(f, "{median}") } else { write!(f, "{median} ({low} to {high})") }
    }
}

/// Samples by name.
#[derive(Default)]
pub struct Measurements(BTreeMap<String, Samples>);

impl Measurements {
    pub fn add(&mut self, name: &str, value: f64) {
        self.0.entry(name.into()).or_default().0.push(value);
    }

    /// Takes a script's line `sample NAME VALUE`, and shows any other.
    pub fn take_line(&mut self, line: &str) {
        let sample = line.strip_prefix("sample ").and_then(|rest| rest.rsplit_once(' '));
        match sample.and_then(|(name, value)| Some((name, value.parse().ok()?))) {
            Some((name, value)) => self.add(name, value),
            None => eprintln!("{line}"),
        }
    }

    pub fn get(&self, name: &str) -> Result<&Samples> {
        self.0.get(name).with_context(|| format!("{name} was not measured"))
    }
}

/// Starts a Markdown table, whose first `labels` columns hold text.
pub fn heading(title: &str, labels: usize, columns: &[&str]) {
    let rule: String =
        (0..columns.len()).map(|at| if at < labels { "---|" } else { "--:|" }).collect();
    println!("\n{title}\n\n| {} |\n|{rule}", columns.join(" | "));
}

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
    Below(f64),
    None,
}

pub fn targets_heading(title: &str) {
    heading(title, 1, &["Measure", "Result", "Target", "Met"]);
}

impl Target {
    fn is_met(self, value: f64) -> bool {
        match self {
            Self::AtLeast(least) => value >= least,
            Self::AtMost(most) => value <= most,
            Self::Below(limit) => value < limit,
            Self::None => true,
        }
    }

    /// The cells "Target" and "Met". The median is judged.
    pub fn verdict(self, found: &Samples) -> String {
        let met = if self.is_met(found.median()) { "yes" } else { "**no**" };
        match self {
            Self::AtLeast(least) => format!("≥ {least} | {met}"),
            Self::AtMost(most) => format!("≤ {most} | {met}"),
            Self::Below(limit) => format!("< {} | {met}", Samples(vec![limit])),
            Self::None => "|".into(),
        }
    }

    /// A row under [`targets_heading`].
    pub fn row(self, measure: &str, digits: usize, found: &Samples) {
        println!("| {measure} | {found:.digits$} | {} |", self.verdict(found));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_that_never_converged_counts_as_the_longest() {
        assert_eq!(Samples(vec![f64::INFINITY, 3.0, 9.0]).to_string(), "9 (3 to never)");
        assert_eq!(Samples(vec![f64::INFINITY; 2]).to_string(), "never");
        assert_eq!(Samples((0..9).map(f64::from).collect()).to_string(), "4 (2 to 6)");
    }

    #[test]
    fn nothing_measured_meets_no_target() {
        let nothing = Samples::default().median();
        assert!(!Target::AtLeast(0.0).is_met(nothing) && !Target::AtMost(1.0).is_met(nothing));
    }
}

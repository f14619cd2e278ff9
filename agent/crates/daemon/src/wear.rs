//! What moves and the write buffer have written to the SSD, and what they may still write.
//!
//! Half of a day's budget can be spent at once. The rest comes hour by hour, so that moves wait in line
//! and the best go first.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tierlens_core::units::{Bytes, Nanos};

const VERSION: u32 = 1;
const HOUR: Nanos = Nanos::seconds(3600);
/// A consumer SSD is rated for about 600 times its size, which is a third of it a day for five years.
/// Over half of that is left to the applications, and to the SSD's own housekeeping.
const DAYS_TO_FILL: u64 = 7;
/// A small member is part of a larger SSD, and the smallest of those are rated for twice this.
const LEAST: Bytes = Bytes::mib(16 << 10);

pub fn default_budget(ssd: Bytes) -> Bytes {
    Bytes(ssd.0 / DAYS_TO_FILL).max(LEAST)
}

/// It is kept as JSON beside the heat.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Wear {
    version: u32,
    written_bytes: Bytes,
    /// By the hour since the Unix epoch, for the last day.
    hours: BTreeMap<u64, Bytes>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WearStatus {
    /// Since the first agent that had this SSD.
    pub written_bytes: Bytes,
    pub last_day_bytes: Bytes,
    pub budget_bytes: Bytes,
    pub left_bytes: Bytes,
    /// The part of that which may be spent now.
    pub available_bytes: Bytes,
}

impl Default for Wear {
    fn default() -> Self {
        Self { version: VERSION, written_bytes: Bytes(0), hours: BTreeMap::new() }
    }
}

impl Wear {
    pub fn decode(text: &[u8]) -> Option<Self> {
        serde_json::from_slice(text).ok().filter(|it: &Self| it.version == VERSION)
    }

    pub fn written(&self) -> Bytes {
        self.written_bytes
    }

    /// What a clock that was set back has left in the future counts as written now.
    pub fn add(&mut self, now: Nanos, bytes: Bytes) {
        let hour = now.0 / HOUR.0;
        let ahead = self.hours.split_off(&(hour + 1)).into_values();
        *self.hours.entry(hour).or_default() += ahead.fold(bytes, |sum, more| sum + more);
        self.hours = self.hours.split_off(&hour.saturating_sub(24));
        self.written_bytes += bytes;
    }

    /// As of the last [`Self::add`].
    pub fn status(&self, budget: Bytes) -> WearStatus {
        let last_day = self.hours.values().fold(Bytes(0), |sum, bytes| sum + *bytes);
        let this_hour = self.hours.values().next_back().copied().unwrap_or_default();
        let left = budget - last_day;
        let hourly = left.min(Bytes(budget.0 / 24) - this_hour);
        WearStatus {
            written_bytes: self.written_bytes,
            last_day_bytes: last_day,
            budget_bytes: budget,
            left_bytes: left,
            available_bytes: hourly.max(left - Bytes(budget.0 / 2)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_greedy_load_gets_nearly_the_budget_and_no_day_has_more() {
        let (mut wear, budget, mut spent) = (Wear::default(), Bytes(2400), Vec::new());
        for minute in 0..10 * 1440 {
            let now = Nanos::seconds(60 * minute);
            wear.add(now, Bytes(0));
            let available = wear.status(budget).available_bytes;
            wear.add(now, available);
            spent.push(available.0);
        }
        assert_eq!((spent[0], spent[1], spent[60]), (1200, 0, 100));
        assert!(spent.windows(1440).all(|day| day.iter().sum::<u64>() <= budget.0));
        assert!(wear.written() > Bytes(9 * budget.0), "{}", wear.written());
    }

    #[test]
    fn a_clock_that_is_set_back_neither_frees_the_budget_nor_keeps_it_spent() {
        let (mut wear, budget) = (Wear::default(), Bytes(100));
        wear.add(Nanos::seconds(1000 * 3600), budget);
        wear.add(Nanos(0), Bytes(0));
        assert_eq!(wear.status(budget).left_bytes, Bytes(0));
        wear.add(Nanos::seconds(25 * 3600), Bytes(0));
        assert_eq!(wear.status(budget).left_bytes, budget);
    }

    #[test]
    fn the_default_lasts_five_years_on_consumer_ssds() {
        // Sizes and rated terabytes written.
        for (gigabytes, rated) in [(120, 40), (500, 150), (1000, 360), (4000, 1440)] {
            let written = default_budget(Bytes(gigabytes * 1_000_000_000)).0 * 1826;
            assert!(written < rated * 1_000_000_000_000, "{gigabytes}");
        }
    }

    #[test]
    fn the_first_version_of_the_file_reads_whole() {
        let text = r#"{"version":1,"written_bytes":900,"hours":{"499000":200,"499003":100}}"#;
        let wear = Wear::decode(text.as_bytes()).unwrap();
        assert_eq!(serde_json::to_string(&wear).unwrap(), text);
        assert_eq!(wear.status(Bytes(1000)).left_bytes, Bytes(700));
    }
}

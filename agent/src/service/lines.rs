//! How long the tables may be.

use crate::analysis::{Cycle, DeviceModel};
use crate::units::Nanos;
use crate::volume::LineBudget;

/// What one line adds to one flush, on a slow processor.
const LINE_COST: Nanos = Nanos(10_000);
/// The share of a load's time on the slow disk alone that its flushes may spend on lines.
const SHARE: f64 = 0.25;
const FEWEST: f64 = 64.0;
/// After the flushes have eased, the budget doubles in this time.
const RECOVERY: Nanos = Nanos::seconds(600);
/// Lines are shed only when there are this many times too many, so that noise moves nothing.
const TOLERANCE: f64 = 1.25;

/// A budget that is the user's, or else the kernel's and shrinks under heavy flushing.
pub struct Lines {
    most: Option<LineBudget>,
    follows_flushes: bool,
    /// What the last cycle could afford, and the least that any has lately.
    affordable: f64,
    lately: f64,
}

impl Lines {
    pub fn new(most: Option<LineBudget>, follows_flushes: bool) -> Self {
        Self { most, follows_flushes, affordable: f64::INFINITY, lately: f64::INFINITY }
    }

    pub fn observe(&mut self, cycle: &Cycle, model: &DeviceModel) {
        if !self.follows_flushes {
            return;
        }
        let loads = cycle.extents.values();
        let untiered: f64 =
            loads.map(|it| model.slow_time(it.random_requests(), it.total_bytes())).sum();
        // A light load can spare a share of the cycle itself.
        let spare = SHARE * untiered.max(cycle.length.as_seconds());
        self.affordable = match cycle.flushes {
            0 => f64::INFINITY,
            flushes => (spare / flushes as f64 / LINE_COST.as_seconds()).max(FEWEST),
        };
        let growth = (cycle.length.as_seconds() / RECOVERY.as_seconds()).exp2();
        self.lately = self.affordable.min(self.lately * growth);
    }

    pub fn budget(&self) -> Option<LineBudget> {
        self.most.map(|most| LineBudget(most.0.min(self.lately as u64)))
    }

    /// How many of `lines` should go.
    pub fn excess(&self, lines: u64) -> u64 {
        if lines as f64 > TOLERANCE * self.affordable { lines - self.affordable as u64 } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::{Address, Attributes};

    fn cycle(seconds: u64, writes: u32, flushes: u64) -> Cycle {
        let load = Attributes { requests: [0, writes, 0, 0], ..Attributes::default() };
        let extents = [(Address::default(), load)].into_iter().collect();
        Cycle { length: Nanos::seconds(seconds), extents, flushes, discards: 0 }
    }

    #[test]
    fn only_heavy_flushing_sheds_lines_and_the_budget_returns_slowly() {
        let mut lines = Lines::new(Some(LineBudget(1024)), true);
        let mut after = |cycle| {
            lines.observe(&cycle, &DeviceModel::default());
            (lines.budget().unwrap().0.next_multiple_of(8), lines.excess(1000) > 0)
        };
        assert_eq!(after(cycle(10, 100, 100)), (1024, false));
        assert_eq!(after(cycle(10, 20_000, 2000)), (1024, false));
        assert_eq!(after(cycle(10, 2000, 2000)), (200, true));
        assert_eq!(after(cycle(600, 0, 0)), (400, false));
        assert_eq!(after(cycle(6000, 0, 0)), (1024, false));
    }

    #[test]
    fn a_budget_of_the_users_own_stands() {
        let mut lines = Lines::new(Some(LineBudget(5000)), false);
        lines.observe(&cycle(10, 2000, 2000), &DeviceModel::default());
        assert_eq!((lines.budget().unwrap().0, lines.excess(5000)), (5000, 0));
    }
}

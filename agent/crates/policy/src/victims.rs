//! Measures what the coldest residents go on to earn, and so what demoting them would lose.
//!
//! An overloaded volume serves too few requests to show that one resident is idle. It soon shows
//! that many are.

use tierlens_core::OrderedMap;
use tierlens_core::units::Extent;

use crate::demand::Demand;
use crate::pressure::{HORIZON, greatest_seeks};

/// Enough for two batches.
pub const WATCHED: usize = 128;
/// Even a group that has had no request may have been due this many.
const UNSEEN: f64 = 3.0;

#[derive(Clone, Copy, Default)]
struct Earnings {
    seeks: f64,
    variance: f64,
}

#[derive(Default)]
pub struct Victims {
    /// The coldest first, as they were when the watch began.
    watched: OrderedMap<Extent, Earnings>,
    seconds: f64,
}

impl Victims {
    pub fn watch(coldest: &[Extent]) -> Self {
        let watched = coldest.iter().map(|extent| (*extent, Earnings::default())).collect();
        Self { watched, seconds: 0.0 }
    }

    /// `seconds` is the part of the cycle that applications had.
    pub fn observe(&mut self, demand: &Demand, seconds: f64) {
        if self.watched.is_empty() {
            return;
        }
        self.seconds += seconds;
        for touch in &demand.touches {
            if let Some(earnings) = self.watched.get_mut(&touch.extent) {
                earnings.seeks += touch.awaited;
                earnings.variance += touch.awaited * touch.awaited;
            }
        }
    }

    /// Whether it is time to watch others.
    pub fn are_spent(&self, is_resident: impl Fn(Extent) -> bool) -> bool {
        let left = self.watched.keys().filter(|extent| is_resident(**extent)).count();
        2 * left <= self.watched.len() || self.seconds > HORIZON
    }

    /// The most seeks a second that a resident may be earning: no more than those that were at least
    /// as cold, together with any number of warmer ones.
    pub fn greatest_rate(&self, extent: Extent) -> f64 {
        let Some(position) = self.watched.get_index_of(&extent) else { return f64::INFINITY };
        let mut sum = Earnings::default();
        let rates = (1..).zip(self.watched.values()).map(|(count, earnings)| {
            sum.seeks += earnings.seeks;
            sum.variance += earnings.variance;
            (greatest_seeks(sum.seeks, sum.variance) + UNSEEN) / (f64::from(count) * self.seconds)
        });
        rates.skip(position).fold(f64::INFINITY, f64::min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn idle_residents_vouch_for_each_other_and_not_for_warmer_ones() {
        let mut victims = Victims::watch(&(0..100).map(Extent).collect::<Vec<_>>());
        assert_eq!(victims.greatest_rate(Extent(0)), f64::INFINITY);
        victims.seconds = 2.0;
        for (_, earnings) in victims.watched.iter_mut().skip(50) {
            *earnings = Earnings { seeks: 10.0, variance: 50.0 };
        }
        assert_eq!([0, 49].map(|it| victims.greatest_rate(Extent(it))), [3.0 / (50.0 * 2.0); 2]);
        assert!(victims.greatest_rate(Extent(99)) > 500.0 / (100.0 * 2.0));
        assert_eq!(victims.greatest_rate(Extent(100)), f64::INFINITY);
    }
}

//! Decides what may move while applications keep the slow device busy.
//!
//! Then every move delays them, and one extent's few requests can't tell lasting heat from chance or
//! from a burst that is over. Many extents together can: this follows the slow extents that each
//! cycle touched, grouped by their heat, and measures what they go on to earn. A move that this
//! shows to repay itself soon is made at once. All others share a small ration of the device's time.

use std::collections::VecDeque;

use tierlens_core::units::Extent;

use crate::Config;
use crate::demand::Demand;
use crate::heat::HeatMap;
use crate::load::{Address, Cycle};
use crate::victims::Victims;

/// The slow device is busy when applications need more than this share of its time.
const BUSY: f64 = 0.25;
/// Applications are taken to have had at least this share of a cycle, whatever was moved in it.
const LEAST_SHARE: f64 = 0.3;
/// Moves that are not shown to repay soon get this much time for each second that applications use,
const RATION: f64 = 0.03;
/// or up to this much if they will repay in the end, and the fast tier can take the whole load.
const GREATEST_RATION: f64 = 0.5;
/// They wait until there is time for this many.
const LEAST_BATCH: f64 = 8.0;
/// "Soon" is within this many seconds.
pub const HORIZON: f64 = 15.0;
/// Extents are watched from this many seconds after the cycle that chose them, so that the tail of a
/// burst does not look like a return.
const DELAY: f64 = 0.9;
const MOST_WATCHED: usize = 4096;
/// Each band holds twice the heat of the one before.
const BANDS: usize = 8;
/// A band remembers about this many seeks, so it adapts as fast as evidence comes.
const MEMORY: f64 = 64.0;
/// The rate of the band below counts for as much as this many extents watched for a cycle.
const BORROWED: f64 = 4.0;
/// Standard deviations that are taken off a band's seeks.
const CAUTION: f64 = 2.0;
/// Residents get this much more credit, since in some cycle even an unlikely lead turns up.
const MARGIN: f64 = 1.25;

#[derive(Clone, Copy, Default)]
struct Evidence {
    /// Summed over the extents watched.
    seconds: f64,
    seeks: f64,
    variance: f64,
}

impl Evidence {
    fn add(&mut self, new: Self, ageing: f64) {
        let expected =
            if self.seconds > 0.0 { self.seeks / self.seconds * new.seconds } else { 0.0 };
        let kept = (-ageing - new.seeks.max(expected) / MEMORY).exp();
        self.seconds = self.seconds * kept + new.seconds;
        self.seeks = self.seeks * kept + new.seeks;
        self.variance = self.variance * kept * kept + new.variance;
    }
}

/// Extents that one cycle touched, each with its band.
struct Cohort {
    extents: Vec<(Extent, usize)>,
    /// Seconds since that cycle ended.
    age: f64,
}

#[derive(Default)]
pub struct Pressure {
    /// The share of the slow device's time that applications need. It rises at once, and halves
    /// each second.
    load: f64,
    busy_seconds: f64,
    /// Seconds of the slow device's time that are left for moves that are not shown to repay.
    ration: f64,
    /// It is saved up until it covers several moves, since they share the cost of their batch.
    is_due: bool,
    has_paid_for_batch: bool,
    cohorts: VecDeque<Cohort>,
    evidence: [Evidence; BANDS],
    /// Seeks a second that an extent of each band is sure to earn.
    rates: [f64; BANDS],
    /// What the movable slots of the fast tier have earned.
    residents: Evidence,
    pub victims: Victims,
}

/// The most seeks that residents may have been due, if they got these.
pub fn greatest_seeks(seeks: f64, variance: f64) -> f64 {
    MARGIN * (seeks + CAUTION * variance.sqrt())
}

fn band(seeks: f64) -> usize {
    ((seeks / 0.75).max(1.0).log2() as usize).min(BANDS - 1)
}

impl Pressure {
    /// `heat` has the cycle in it already.
    pub fn observe(&mut self, cycle: &Cycle, demand: &Demand, heat: &HeatMap, config: &Config) {
        let one_move = config.move_seconds();
        // Moves hold a saturated device's load back, which must not pass for the load's end.
        let moving = if self.is_busy() { demand.moves as f64 * one_move } else { 0.0 };
        let seconds = (demand.seconds - moving).max(LEAST_SHARE * demand.seconds).max(1e-3);
        self.load =
            (demand.slow_seconds / seconds).min(1.0).max(self.load * (-demand.seconds).exp2());
        if !self.is_busy() {
            *self = Self { load: self.load, ration: self.ration, ..Self::default() };
            return;
        }
        self.busy_seconds += demand.seconds;
        self.learn(cycle, demand, seconds);
        self.victims.observe(demand, seconds);

        let touched = demand.on_slow().filter(|touch| touch.awaited > 0.0);
        let stride = touched.clone().count().div_ceil(MOST_WATCHED).max(1);
        let extents =
            touched.step_by(stride).map(|it| (it.extent, band(heat.get(it.extent).seeks)));
        let extents: Vec<_> = extents.collect();
        let rates = extents.iter().map(|(_, band)| self.rates[*band]);
        let gain = rates.sum::<f64>() / extents.len().max(1) as f64 - self.resident_rate();
        // The share of the slow device's load that the fast tier would take if it were filled with them.
        let seeks = demand.on_slow().map(|touch| touch.awaited).sum::<f64>().max(1.0);
        let relief = (gain * seconds * demand.movable as f64 / seeks).clamp(0.0, 1.0);
        let repays = gain * self.busy_seconds * config.model.seek_saving() > one_move;
        let share = if repays { GREATEST_RATION * relief * relief } else { 0.0 };
        let earned = share.max(RATION) * demand.slow_seconds;
        let least = config.batch_seconds() + LEAST_BATCH * one_move;
        self.ration = (self.ration + earned).min(earned + least);
        (self.is_due, self.has_paid_for_batch) = (self.ration >= least, false);
        // A long cycle has few bursts at its very end.
        let age = if demand.seconds > 4.0 * DELAY { DELAY } else { 0.0 };
        self.cohorts.push_back(Cohort { extents, age });
    }

    fn learn(&mut self, cycle: &Cycle, demand: &Demand, seconds: f64) {
        let device = cycle.extents.first().map(|(address, _)| address.device).unwrap_or_default();
        let mut found = [Evidence::default(); BANDS];
        while let Some(cohort) = self.cohorts.pop_front_if(|cohort| cohort.age >= DELAY) {
            for (extent, band) in cohort.extents {
                let index = cycle.extents.get_index_of(&Address { device, extent });
                let seeks = index.map_or(0.0, |index| demand.touches[index].awaited);
                found[band].seconds += seconds;
                found[band].seeks += seeks;
                found[band].variance += seeks * seeks;
            }
        }
        self.cohorts.iter_mut().for_each(|cohort| cohort.age += demand.seconds);
        let (served, slot_seconds) =
            (demand.resident_seeks, seconds * demand.movable.max(1) as f64);
        let (ageing, borrowed, mut below) =
            (seconds / HORIZON.max(self.busy_seconds / 4.0), BORROWED * seconds, 0.0);
        for ((evidence, new), rate) in self.evidence.iter_mut().zip(found).zip(&mut self.rates) {
            evidence.add(new, ageing);
            let sure = (evidence.seeks - CAUTION * evidence.variance.sqrt()).max(0.0);
            *rate = (sure + below * borrowed) / (evidence.seconds + borrowed);
            below = *rate;
        }
        self.residents
            .add(Evidence { seconds: slot_seconds, seeks: served, variance: served }, ageing);
    }

    /// Takes the seconds of some moves from the ration, and once in a cycle those of their batches.
    /// Unless they are `urgent`, they wait for company.
    pub fn pay(&mut self, moves: f64, batches: f64, urgent: bool) -> bool {
        if !self.is_busy() {
            return true;
        } else if !(self.is_due || urgent) || self.ration <= 0.0 {
            return false;
        }
        let is_first = !std::mem::replace(&mut self.has_paid_for_batch, true);
        self.ration -= moves + if is_first { batches } else { 0.0 };
        true
    }

    pub fn is_busy(&self) -> bool {
        self.load > BUSY
    }

    /// The seconds within which a resize must repay its cost. It is rare, so the load is expected to
    /// last as long again.
    pub fn long_horizon(&self) -> f64 {
        HORIZON.max(self.busy_seconds)
    }

    /// The most seeks a second that the average slot of the fast tier may be earning.
    pub fn resident_rate(&self) -> f64 {
        let Evidence { seconds, seeks, variance } = self.residents;
        greatest_seeks(seeks, variance) / seconds.max(1e-9)
    }

    /// The seeks a second that a slow extent with this heat will earn, if the last cycle touched it.
    pub fn rate(&self, seeks: f64) -> f64 {
        self.rates[band(seeks)]
    }
}

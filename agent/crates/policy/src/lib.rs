//! Decides which extents belong on the fast tier.
//!
//! [`load`] counts requests for each extent and cycle, and prices them with a model of the two
//! devices. [`graphlens`] clusters the extents and labels them hot, warm or cold. [`Policy`] keeps
//! their heat from cycle to cycle, and plans the moves that repay their cost. The agent and the
//! simulator run the same code.
//!
//! It does no I/O and reads no clock: data goes in, and data comes out. It may use only
//! `tierlens-core`.
//!
//! This crate is internal to tierlens, and may change in any release.

mod bursts;
mod calendar;
mod demand;
mod explain;
pub mod graphlens;
mod heat;
pub mod load;
mod placement;
mod plan;
mod queues;
mod saved;
mod shift;
mod swap_trial;
#[cfg(test)]
mod tests;
mod window;

use serde::{Deserialize, Serialize};

pub use explain::Explanation;
pub use placement::Placement;
pub use plan::{Hold, Plan};

use tierlens_core::units::{Extent, ExtentSize, Nanos};

use crate::graphlens::{Cluster, Clustering, Label, LabelCounts, Parameters};
use crate::load::{Cycle, DeviceModel, PerPattern};
use demand::Demand;
use heat::{Heat, HeatMap};
use queues::{Queues, Rank};
use swap_trial::SwapTrial;

/// The time between two plans, for the agent and the simulator alike.
pub const DEFAULT_CYCLE: Nanos = Nanos::seconds(1);

#[derive(Clone, Copy, Debug)]
pub struct Config {
    pub extent_size: ExtentSize,
    pub model: DeviceModel,
    /// Whether the clusters' labels set the order of moves.
    pub clusters: bool,
    /// Whether extents are promoted ahead of daily and weekly jobs.
    pub look_ahead: bool,
}

impl Config {
    pub fn new(extent_size: ExtentSize) -> Self {
        Self { extent_size, model: DeviceModel::default(), clusters: true, look_ahead: true }
    }

    /// The cost of one move, in savings on a small random request.
    fn move_seeks(&self) -> f64 {
        self.model.move_cost(self.extent_size) / self.model.seek_saving()
    }

    /// The same for a swap, which is two moves.
    fn swap_seeks(&self) -> f64 {
        2.0 * self.move_seeks()
    }
}

/// The labels and clusters as of the latest review.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub labels: LabelCounts,
    /// The hottest first.
    pub clusters: Vec<Cluster>,
    pub weights: PerPattern<f64>,
}

/// The policy of one volume. Give it each cycle with [`Self::observe`], then ask for a
/// [`Self::plan`].
pub struct Policy {
    config: Config,
    heat: HeatMap,
    clustering: Option<Clustering>,
    queues: Queues,
    /// Work that may be spent on the next review, in extents. Saving up for each keeps the cost
    /// of a cycle in step with the extents it touched.
    credit: u64,
    demand: Demand,
    trial: SwapTrial,
}

/// Credit for each extent touched, and for each plan.
const TOUCH_CREDIT: u64 = 4;
const PLAN_CREDIT: u64 = 32;

impl Policy {
    pub fn new(config: Config) -> Self {
        let heat = HeatMap::new(&config);
        Self {
            config,
            heat,
            clustering: None,
            queues: Queues::default(),
            credit: u64::MAX,
            demand: Demand::default(),
            trial: SwapTrial::default(),
        }
    }

    /// Takes in a cycle that ended at `now`, since the Unix epoch. Devices are not told apart.
    ///
    /// Heat ages with the load and the length of the cycles, never with the time between them, so
    /// a stopped agent or a stepped clock loses nothing.
    pub fn observe(&mut self, now: Nanos, cycle: &Cycle, _placement: &impl Placement) {
        self.heat.add(cycle);
        if self.config.look_ahead && self.heat.turn_calendar(now) {
            self.credit = u64::MAX;
        }
        self.demand = Demand::new(cycle, &self.config.model);
        self.trial.observe(cycle);
        self.queues.reconsider(self.trial.proven.iter().copied());
        self.queues.reconsider(cycle.extents.keys().map(|address| address.extent));
        self.credit = self.credit.saturating_add(TOUCH_CREDIT * cycle.extents.len() as u64);
    }

    /// The next time, since the Unix epoch, at which look-ahead may want a move without any I/O.
    pub fn next_forecast(&self) -> Option<Nanos> {
        self.heat.calendar.next_turn()
    }

    /// What a place on the fast tier is expected to earn, to compare with other extents.
    pub fn value(&self, extent: Extent) -> f64 {
        self.heat.get(extent).value
    }

    pub fn summary(&self) -> Summary {
        self.clustering.as_ref().map_or_else(Summary::default, |clustering| Summary {
            labels: clustering.label_counts(),
            clusters: clustering.clusters.clone(),
            weights: clustering.weights.into(),
        })
    }

    /// Looks at every extent again, if that is due: clusters them and rebuilds the queues.
    fn review(&mut self, placement: &impl Placement) {
        self.credit = self.credit.saturating_add(PLAN_CREDIT);
        if self.credit < (self.heat.entries.len() + self.queues.residents()) as u64 {
            return;
        }
        self.credit = 0;
        self.heat.forget_the_cold();
        if self.config.clusters {
            let unit = self.config.model.seek_saving();
            let extents = self.heat.iter().map(|(_, heat)| (heat.counts, heat.seeks * unit));
            let parameters = Parameters { precision: 1, ..Parameters::default() };
            self.clustering = Some(Clustering::new(extents, unit, &parameters));
        }
        let residents: Vec<_> = placement.fast_extents().map(|extent| self.rank(extent)).collect();
        self.heat.capacity = (residents.len() as u64).saturating_add(placement.fast_room());
        let worthy = self.heat.iter().filter(|(_, heat)| heat.value > self.move_cost());
        let worthy = worthy.map(|(extent, _)| extent).chain(self.heat.calendar.due());
        self.queues = Queues::new(residents, worthy);
    }

    fn label(&self, heat: &Heat) -> Label {
        match &self.clustering {
            Some(_) if heat.due => Label::Hot,
            Some(clustering) => clustering.label_of(&heat.counts),
            None => Label::Cold,
        }
    }

    fn rank(&self, extent: Extent) -> Rank {
        let heat = self.heat.get(extent);
        Rank::new(self.label(&heat), heat.value, extent)
    }

    /// The cost of one move, in the unit of [`Heat::value`].
    fn move_cost(&self) -> f64 {
        self.config.move_seeks() * self.heat.short.compression()
    }

    /// The same for a swap.
    fn swap_cost(&self) -> f64 {
        2.0 * self.move_cost()
    }
}

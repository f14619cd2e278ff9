//! Decides which extents belong on the fast tier.
//!
//! [`load`] counts requests for each extent and cycle, and prices them with a model of the two
//! devices. [`graphlens`] clusters the extents and labels them hot, warm or cold. [`Policy`] keeps
//! their heat from cycle to cycle, plans the moves that repay their cost, and chooses the write
//! buffer's size and mode. The agent and the simulator run the same code.
//!
//! It does no I/O and reads no clock: data goes in, and data comes out. It may use only
//! `tierlens-core`.
//!
//! This crate is internal to tierlens, and may change in any release.

mod buffer;
mod calendar;
mod demand;
mod discards;
mod draft;
mod explain;
pub mod graphlens;
mod heat;
mod labels;
pub mod load;
mod placement;
mod plan;
mod pressure;
mod queues;
mod relief;
mod review;
mod saved;
mod victims;

use std::collections::BTreeSet;

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

pub use explain::Explanation;
pub use placement::Placement;
pub use plan::{Hold, Plan};

use tierlens_core::Mode;
use tierlens_core::units::{Bytes, Extent, ExtentSize, Nanos};

use crate::graphlens::{Cluster, LabelCounts};
use crate::load::{Cycle, DeviceModel, PerPattern};
use buffer::{ModeRule, SizeRule};
use demand::Demand;
use heat::HeatMap;
use labels::Labels;
use pressure::Pressure;
use queues::{Queues, Rank};

/// The time between two plans, for the agent and the simulator alike.
pub const DEFAULT_CYCLE: Nanos = Nanos::seconds(1);

#[derive(Clone, Copy, Debug)]
pub struct Config {
    pub extent_size: ExtentSize,
    pub model: DeviceModel,
    /// Whether an extent's value depends on its cluster.
    pub clusters: bool,
    /// Whether extents are promoted ahead of daily and weekly jobs.
    pub look_ahead: bool,
    pub mode: Mode,
}

impl Config {
    pub fn new(extent_size: ExtentSize) -> Self {
        Self {
            extent_size,
            model: DeviceModel::default(),
            clusters: true,
            look_ahead: true,
            mode: Mode::Tier,
        }
    }

    /// The cost of one move, in savings on a small random request.
    fn move_seeks(&self) -> f64 {
        self.model.move_cost(self.extent_size) / self.model.seek_saving()
    }

    /// The moves of a swap that cost anything. A copy is given up for free.
    fn moves_in_a_swap(&self) -> f64 {
        if self.mode == Mode::WriteThrough { 1.0 } else { 2.0 }
    }

    /// The time for which one move occupies the slow device. The mover reads its source twice.
    fn move_seconds(&self) -> f64 {
        self.model.slow_time(1, self.extent_size.times(2))
    }

    /// What a batch takes from a busy device besides its moves: a commit, and two pauses in which
    /// its queue runs dry.
    fn batch_seconds(&self) -> f64 {
        self.model.slow_time(BATCH_SEEKS, Bytes(0))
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
    labels: Labels,
    queues: Queues,
    /// Work that may be spent on the next review, in extents. Saving up for each keeps the cost
    /// of a cycle in step with the extents it touched.
    credit: u64,
    /// As of the last review: the slots that the policy may fill, and those of the write buffer.
    movable: u64,
    buffer_slots: u64,
    /// Whether most residents then had no heat, as on a volume that has just been created.
    is_mostly_unused: bool,
    /// The last cycle.
    demand: Demand,
    /// The slow extents that applications waited for in the cycles that the next plan answers. There
    /// are several if a batch has lasted that long.
    awaited: FxHashSet<Extent>,
    has_planned: bool,
    /// Residents that have been discarded whole, and not written since.
    discarded: BTreeSet<Extent>,
    pressure: Pressure,
    mode_rule: ModeRule,
    size_rule: SizeRule,
}

/// A free slot goes to an extent whose value is this share of a move's cost. With the default model
/// and extents of 1 MiB, that is two requests.
const EAGERNESS: f64 = 0.8;
/// See [`Config::batch_seconds`].
const BATCH_SEEKS: u64 = 12;
/// Credit for each extent touched.
const TOUCH_CREDIT: u64 = 4;

impl Policy {
    pub fn new(config: Config) -> Self {
        Self {
            config,
            heat: HeatMap::new(),
            labels: Labels::default(),
            queues: Queues::default(),
            credit: u64::MAX,
            movable: 0,
            buffer_slots: 0,
            is_mostly_unused: false,
            demand: Demand::default(),
            awaited: FxHashSet::default(),
            has_planned: false,
            discarded: BTreeSet::new(),
            pressure: Pressure::default(),
            mode_rule: ModeRule::default(),
            size_rule: SizeRule::default(),
        }
    }

    /// Takes in a cycle that ended at `now`, since the Unix epoch, even one without requests.
    /// Devices are not told apart.
    ///
    /// Heat ages with the load and the length of the cycles, never with the time between them, so
    /// a stopped agent or a stepped clock loses nothing.
    pub fn observe(&mut self, now: Nanos, cycle: &Cycle, placement: &impl Placement) {
        if self.heat.needs_rescaling() {
            self.heat.rescale();
            self.labels.stop_watching();
            self.credit = u64::MAX;
        }
        let moves = self.queues.planned.iter().filter(|it| placement.tier(it.extent) == it.to);
        let (moves, movable) = (moves.count() as u64, self.movable);
        self.demand = Demand {
            moves,
            movable,
            ..Demand::new(cycle, &self.config, placement, self.mode_rule.drains())
        };
        if self.heat.entries.is_empty() && !cycle.extents.is_empty() {
            // The first load gets its labels at once.
            self.credit = u64::MAX;
        }
        self.heat.add(&self.demand);
        self.note_discards(cycle, placement);
        if self.config.look_ahead && self.heat.turn_calendar(now) {
            self.credit = u64::MAX;
        }
        self.pressure.observe(cycle, &self.demand, &self.heat, &self.config);
        let buffer = self.config.extent_size.times(placement.buffer().slots);
        self.mode_rule.observe(&self.demand, buffer, placement.dirty());
        self.size_rule.observe(&self.demand, placement.dirty());
        self.credit = self.credit.saturating_add(TOUCH_CREDIT * cycle.extents.len() as u64);
        self.queue_the_touched();
        if std::mem::take(&mut self.has_planned) {
            self.awaited = FxHashSet::default();
        }
        let awaited =
            self.demand.on_slow().filter(|it| self.pressure.is_busy() && it.awaited > 0.0);
        self.awaited.extend(awaited.map(|touch| touch.extent));
    }

    fn queue_the_touched(&mut self) {
        let mut waiting = std::mem::take(&mut self.queues.waiting);
        let touched = self.demand.on_slow().filter(|touch| touch.earned > 0.0);
        let worthy = touched.filter(|touch| self.is_worthy(touch.extent));
        waiting.extend(worthy.map(|touch| self.rank(touch.extent)));
        self.queues.waiting = waiting;
    }

    /// The next time, since the Unix epoch, at which look-ahead may want a move without any I/O.
    pub fn next_forecast(&self) -> Option<Nanos> {
        self.heat.calendar.next_turn()
    }

    /// How long after the last cycle the write buffer starts to drain, if no request comes.
    pub fn time_to_drain(&self) -> Option<Nanos> {
        self.mode_rule.drain_in.map(|seconds| Nanos((seconds * 1e9) as u64))
    }

    /// The seeks that a place on the fast tier is expected to earn.
    pub fn value(&self, extent: Extent) -> f64 {
        let heat = self.heat.get(extent);
        heat.seeks * self.labels.factor(&heat.counts) + self.heat.calendar.promise(extent)
    }

    pub fn summary(&self) -> Summary {
        self.labels.clustering.as_ref().map_or_else(Summary::default, |clustering| Summary {
            labels: clustering.label_counts(),
            clusters: clustering.clusters.clone(),
            weights: clustering.weights.into(),
        })
    }

    fn rank(&self, extent: Extent) -> Rank {
        Rank::new(self.value(extent) * self.heat.scale, extent)
    }

    /// Whether an extent is worth a free slot while the slow device is idle.
    fn is_worthy(&self, extent: Extent) -> bool {
        self.value(extent) > EAGERNESS * self.config.move_seeks()
    }
}

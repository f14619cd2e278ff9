//! Everything that `analyze` finds in a trace's block events.

mod summary;
mod text;

use anyhow::Result;
use serde::Serialize;

pub use summary::Summary;

use super::graphlens::{Cluster, Clustering, LabelCounts, Parameters};
use super::{Address, Attributes, Cycle, Cycles, DeviceModel, OrderedMap, PerPattern};
use crate::trace::{BlockEvent, Sink, TraceInfo};
use crate::units::{ExtentSize, Nanos};

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Settings {
    #[serde(rename = "extent_size_bytes")]
    pub extent_size: ExtentSize,
    #[serde(rename = "cycle_ns")]
    pub cycle: Nanos,
    pub graphlens: Parameters,
    pub model: DeviceModel,
}

#[derive(Serialize)]
pub struct Study {
    pub trace: TraceInfo,
    pub settings: Settings,
    pub summary: Summary,
    pub labels: LabelCounts,
    pub weights: PerPattern<f64>,
    pub iterations: u32,
    pub clusters: Vec<Cluster>,
}

/// Takes a trace's events, and then gives its [`Study`].
pub struct Analyzer {
    cycles: Cycles,
    tally: Tally,
}

struct Tally {
    settings: Settings,
    summary: Summary,
    extents: OrderedMap<Address, Attributes>,
}

impl Tally {
    fn add(&mut self, _start: Nanos, cycle: &Cycle) {
        self.summary.flushes += cycle.flushes;
        self.summary.discards += cycle.discards;
        for (address, load) in &cycle.extents {
            self.summary.add(load);
            *self.extents.entry(*address).or_default() += load;
        }
    }
}

impl Analyzer {
    pub fn new(settings: Settings) -> Self {
        let tally = Tally { settings, summary: Summary::default(), extents: OrderedMap::default() };
        Self { cycles: Cycles::new(settings.extent_size, settings.cycle), tally }
    }

    pub fn finish(mut self, trace: TraceInfo) -> Study {
        self.cycles.finish(|start, cycle| self.tally.add(start, cycle));
        let Tally { settings, mut summary, extents } = self.tally;
        let rows = extents.values().map(|load| (load.counts(), settings.model.saving(load)));
        let clustering = Clustering::new(rows, settings.model.seek_saving(), &settings.graphlens);
        summary.lost = trace.lost;
        summary.extents = extents.len() as u64;
        Study {
            trace,
            settings,
            summary,
            labels: clustering.label_counts(),
            weights: clustering.weights.into(),
            iterations: clustering.iterations,
            clusters: clustering.clusters,
        }
    }
}

impl Sink for Analyzer {
    fn blocks(&mut self, events: &[BlockEvent]) -> Result<()> {
        self.cycles.add(events, |start, cycle| self.tally.add(start, cycle));
        Ok(())
    }
}

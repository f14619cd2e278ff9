//! Clusters the extents with GraphLens, and learns how far each kind of cluster lives up to its heat.
//!
//! Clusters are made afresh each time, so what is learnt is kept by kind: a cluster's label and its
//! main pattern.

use tierlens_core::units::Extent;

use crate::graphlens::{Cluster, Clustering, Counts, Label, Parameters};
use crate::heat::{Heat, HeatMap};

const KINDS: usize = 12;
const MOST_WATCHED: usize = 4096;
/// The seeks that a kind is credited with before it has shown anything.
const PRIOR: f64 = 64.0;
const GREATEST_FACTOR: f64 = 2.0;

#[derive(Clone, Copy, Default)]
struct Record {
    /// The seeks that the kind's share of the heat promised, and those that came.
    promised: f64,
    earned: f64,
}

#[derive(Default)]
pub struct Labels {
    pub clustering: Option<Clustering>,
    /// For each cluster, what its extents' heat is multiplied by.
    factors: Vec<f64>,
    records: [Record; KINDS],
    /// Some extents, with their kind and their stored heat at the last clustering.
    watched: Vec<(Extent, usize, f64)>,
}

fn kind(cluster: &Cluster) -> usize {
    let requests = cluster.mean_requests.values();
    let main = (0..4).max_by(|&a, &b| requests[a].total_cmp(requests[b])).unwrap_or(0);
    4 * cluster.label as usize + main
}

impl Labels {
    /// `unit` is one seek in seconds.
    pub fn update(&mut self, heat: &HeatMap, unit: f64) {
        self.learn(heat);
        let extents = heat.iter().map(|(_, heat)| (heat.counts, heat.seeks * unit));
        let parameters = Parameters { precision: 1, ..Parameters::default() };
        let clustering = Clustering::new(extents, unit, &parameters);
        let kinds: Vec<_> = clustering.clusters.iter().map(kind).collect();
        let factor = |&kind: &usize| {
            let Record { promised, earned } = self.records[kind];
            ((earned + PRIOR) / (promised + PRIOR)).clamp(1.0 / GREATEST_FACTOR, GREATEST_FACTOR)
        };
        self.factors = kinds.iter().map(factor).collect();
        let sample = heat.iter().step_by(heat.entries.len().div_ceil(MOST_WATCHED).max(1));
        let watch = |(extent, found): (Extent, Heat)| {
            Some((extent, kinds[clustering.cluster_of(&found.counts)?], found.seeks * heat.scale))
        };
        self.watched = sample.filter_map(watch).collect();
        self.clustering = Some(clustering);
    }

    /// Compares each kind's share of what the watched extents have earned with its share of their heat.
    fn learn(&mut self, heat: &HeatMap) {
        let mut found = [Record::default(); KINDS];
        for (extent, kind, stored) in self.watched.drain(..) {
            let before = stored / heat.scale;
            found[kind].promised += before;
            found[kind].earned += (heat.get(extent).seeks - before).max(0.0);
        }
        let had: f64 = found.iter().map(|record| record.promised).sum();
        let earned: f64 = found.iter().map(|record| record.earned).sum();
        let kept = had / (had + earned);
        for (record, new) in self.records.iter_mut().zip(found).filter(|_| had > 0.0) {
            record.promised = record.promised * kept + new.promised / had * earned;
            record.earned = record.earned * kept + new.earned;
        }
    }

    /// The heat's scale has changed, so the stored values no longer compare.
    pub fn stop_watching(&mut self) {
        self.watched.clear();
    }

    pub fn cluster_of(&self, counts: &Counts) -> Option<usize> {
        self.clustering.as_ref()?.cluster_of(counts)
    }

    pub fn label_of(&self, counts: &Counts) -> Label {
        self.clustering.as_ref().map_or(Label::Cold, |clustering| clustering.label_of(counts))
    }

    /// What an extent with these counts goes on to earn, relative to others with the same heat.
    pub fn factor(&self, counts: &Counts) -> f64 {
        self.cluster_of(counts).map_or(1.0, |cluster| self.factors[cluster])
    }
}

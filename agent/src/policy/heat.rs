//! What each extent has earned lately. The unit is the seek: the saving on one small random request.
//!
//! Heat is kept over a short and a long window. Both are measured in load, as multiples of the fast
//! tier's capacity, so a busy volume adapts as soon as it has the evidence and an idle one forgets
//! nothing.

use super::Config;
use crate::analysis::graphlens::Counts;
use crate::analysis::{Attributes, Cycle, OrderedMap};
use crate::units::{Bytes, Extent};

/// Half-lives, in seeks for each extent of the fast tier.
const SHORT_HALF_LIFE: f64 = 12.0;
const LONG_HALF_LIFE: f64 = 192.0;
/// Half-life under no load at all, in seconds.
const IDLE_HALF_LIFE: f64 = 7.0 * 86_400.0;
/// A smaller fast tier would give windows too short to tell heat from chance.
const LEAST_CAPACITY: u64 = 128;
/// The most half-lives that one cycle can age a window, so that no one cycle erases history.
const MOST_AGEING: f64 = 1.0;
/// Long heat counts in full up to about this many seeks, and then by its logarithm.
const LONG_KNEE: f64 = 2.0;
/// Standard deviations between two extents' heat that chance does not explain.
const SIGNIFICANT: f64 = 5.0;
/// An extent with fewer decayed requests than this is dropped.
const FORGOTTEN: f64 = 0.01;

#[derive(Clone, Copy, Debug, Default)]
pub struct Heat {
    pub short: f64,
    pub long: f64,
    /// The mean of both windows, at the long one's scale.
    pub blend: f64,
    /// Requests by pattern, at the scale of `blend`.
    pub counts: Counts,
    /// What a place on the fast tier is expected to earn.
    pub value: f64,
}

/// Heat times its window's `scale`, so that ageing needs no pass over the extents.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub short: f32,
    pub long: f32,
    /// Over the long window.
    pub counts: [f32; 4],
}

#[derive(Clone, Copy)]
pub struct Window {
    pub scale: f64,
    /// The heat of all extents.
    pub total: f64,
    /// The variance of `total` if requests came at random.
    pub variance: f64,
    /// What `total` would be if heavy cycles had not been scaled down to fit.
    pub unscaled: f64,
}

impl Window {
    const EMPTY: Self = Self { scale: 1.0, total: 0.0, variance: 0.0, unscaled: 0.0 };

    /// Ages the window by a cycle, and gives the factor from that cycle's seeks to stored heat.
    fn advance(&mut self, load: f64, variance: f64, half_life: f64, seconds: f64) -> f64 {
        let weight = (MOST_AGEING * half_life / load).min(1.0);
        let half_lives = load * weight / half_life + (seconds / IDLE_HALF_LIFE).min(MOST_AGEING);
        let kept = (-half_lives).exp2();
        self.scale /= kept;
        self.total = self.total * kept + load * weight;
        self.unscaled = self.unscaled * kept + load;
        self.variance = self.variance * kept * kept + variance * weight * weight;
        weight * self.scale
    }

    /// Whether `high` exceeds `low` by more than Poisson noise. Square roots even out its variance.
    fn separates(&self, high: f64, low: f64) -> bool {
        let root = |heat: f64| (heat * self.total / self.variance + 0.375).sqrt();
        self.variance > 0.0 && (root(high) - root(low)) * 2f64.sqrt() > SIGNIFICANT
    }
}

pub struct HeatMap {
    config: Config,
    /// Extents that the fast tier holds.
    pub capacity: u64,
    pub short: Window,
    pub long: Window,
    pub entries: OrderedMap<Extent, Entry>,
}

impl HeatMap {
    pub fn new(config: &Config) -> Self {
        let (short, long, entries) = (Window::EMPTY, Window::EMPTY, OrderedMap::default());
        Self { config: *config, capacity: 0, short, long, entries }
    }

    pub fn set_capacity(&mut self, extents: u64) {
        self.capacity = extents;
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The seeks that a cycle's load would save on the fast tier. One sequential pass over the
    /// extent is what a backup does, and counts for nothing.
    fn earning(&self, load: &Attributes) -> f64 {
        let Config { model, extent_size, .. } = &self.config;
        let ([rr, rw, ..], [read, written, ..]) = (load.requests, load.bytes);
        let random =
            Attributes { requests: [rr, rw, 0, 0], bytes: [read, written, Bytes(0), Bytes(0)] };
        let random = model.saving(&random);
        let streamed = load.sequential_bytes();
        let repeated = (streamed - extent_size.bytes()).0 as f64 / streamed.0.max(1) as f64;
        (random + repeated * (model.saving(load) - random)).max(0.0) / model.seek_saving()
    }

    pub fn add(&mut self, cycle: &Cycle) {
        let earnings: Vec<_> = cycle.extents.values().map(|load| self.earning(load)).collect();
        let (mut load, mut variance) = (0.0, 0.0);
        for (earning, attributes) in earnings.iter().zip(cycle.extents.values()) {
            load += earning;
            variance += earning * earning / attributes.total_requests().max(1) as f64;
        }
        let capacity = self.capacity.max(LEAST_CAPACITY) as f64;
        let seconds = cycle.length.as_seconds();
        let short = self.short.advance(load, variance, SHORT_HALF_LIFE * capacity, seconds);
        let long = self.long.advance(load, variance, LONG_HALF_LIFE * capacity, seconds);
        for ((address, attributes), earning) in cycle.extents.iter().zip(earnings) {
            let entry = self.entries.entry(address.extent).or_default();
            entry.short += (earning * short) as f32;
            entry.long += (earning * long) as f32;
            for (sum, count) in entry.counts.iter_mut().zip(attributes.counts()) {
                *sum += (count * long) as f32;
            }
        }
        if self.short.scale > 1e15 {
            self.rescale();
        }
    }

    /// Brings stored values back to where `f32` has room.
    fn rescale(&mut self) {
        let (short, long) = (self.short.scale as f32, self.long.scale as f32);
        for entry in self.entries.values_mut() {
            entry.short /= short;
            entry.long /= long;
            entry.counts = entry.counts.map(|count| count / long);
        }
        (self.short.scale, self.long.scale) = (1.0, 1.0);
    }

    pub fn forget_the_cold(&mut self) {
        let least = (FORGOTTEN * self.long.scale) as f32;
        self.entries.retain(|_, entry| entry.counts.iter().sum::<f32>() >= least);
    }

    fn heat(&self, entry: &Entry) -> Heat {
        let short = f64::from(entry.short) / self.short.scale;
        let long = f64::from(entry.long) / self.long.scale;
        let blend = (long + short * self.long.total / self.short.total.max(1e-9)) / 2.0;
        let factor = if long > FORGOTTEN { blend / long } else { 1.0 } / self.long.scale;
        let counts = entry.counts.map(|count| f64::from(count) * factor);
        // Traces of a pattern that has died out would only split rows of the graph.
        let counts = counts.map(|count| if count < FORGOTTEN { 0.0 } else { count });
        let value = (short + LONG_KNEE * (long / LONG_KNEE).ln_1p()) / 2.0;
        Heat { short, long, blend, counts, value }
    }

    pub fn get(&self, extent: Extent) -> Heat {
        self.entries.get(&extent).map(|entry| self.heat(entry)).unwrap_or_default()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Extent, Heat)> {
        self.entries.iter().map(|(extent, entry)| (*extent, self.heat(entry)))
    }

    /// The heat that one real seek has added of late: below 1 under very heavy load.
    pub fn compression(&self) -> f64 {
        if self.short.unscaled > 0.0 { self.short.total / self.short.unscaled } else { 1.0 }
    }

    /// Whether `high` is hotter than `low` beyond chance, in either window.
    pub fn separates(&self, high: &Heat, low: &Heat) -> bool {
        self.short.separates(high.short, low.short) || self.long.separates(high.long, low.long)
    }
}

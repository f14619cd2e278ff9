//! What each extent has earned lately, in seeks: one decaying sum.
//!
//! It decays mainly with load, measured against the fast tier's capacity. So a busy volume adapts as
//! soon as it has the evidence, and an idle one keeps its ranking.

use tierlens_core::OrderedMap;
use tierlens_core::units::{Extent, Nanos};

use crate::calendar::Calendar;
use crate::demand::Demand;
use crate::graphlens::Counts;

/// Heat falls by a factor of e with this many seeks for each extent that the fast tier holds,
pub const WINDOW: f64 = 64.0;
/// and also in this many seconds.
const LIFE_SECONDS: f64 = 86_400.0;
/// In a second an extent gains at most this many seeks, plus this many times the heat that it has.
/// So one burst, however large, earns no move until the extent is used again.
const FIRST_SEEKS: f64 = 1.5;
const GROWTH: f64 = 4.0;
/// A smaller fast tier would give a window too short to tell heat from chance.
const LEAST_CAPACITY: u64 = 128;
/// How many extents are remembered beyond those that the fast tier holds, at about 55 bytes each.
const SPARE_ENTRIES: u64 = 1 << 19;
/// Fewer decayed requests than this are none.
const FORGOTTEN: f64 = 0.01;
/// Stored values are brought back to a scale of 1 before `f32` runs out of range.
const GREATEST_SCALE: f64 = 1e15;

#[derive(Clone, Copy, Debug, Default)]
pub struct Heat {
    pub seeks: f64,
    /// Requests by pattern, decayed alike.
    pub counts: Counts,
}

/// `seeks` and `counts` are stored times [`HeatMap::scale`].
#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub seeks: f32,
    pub counts: [f32; 4],
    /// Seeks in the calendar's current slot.
    pub slot: f32,
}

pub struct HeatMap {
    /// Extents that the fast tier holds, or would without a write buffer.
    pub capacity: u64,
    /// Grows as heat decays, so that ageing needs no pass over the extents and keeps their order.
    pub scale: f64,
    /// What the write buffer has saved on the slow tier, stored like an extent's seeks.
    buffered: f64,
    /// The bytes that it has taken in, stored alike.
    absorbed: f64,
    faded: bool,
    pub calendar: Calendar,
    pub entries: OrderedMap<Extent, Entry>,
}

impl HeatMap {
    pub fn new() -> Self {
        let (calendar, entries) = Default::default();
        Self {
            capacity: 0,
            scale: 1.0,
            buffered: 0.0,
            absorbed: 0.0,
            faded: false,
            calendar,
            entries,
        }
    }

    pub fn add(&mut self, demand: &Demand) {
        let earned: f64 = demand.touches.iter().map(|touch| touch.earned).sum();
        let window = WINDOW * self.capacity.max(LEAST_CAPACITY) as f64;
        // No single cycle erases history.
        self.scale *=
            ((earned / window).min(1.0) + (demand.seconds / LIFE_SECONDS).min(20.0)).exp();
        self.faded = false;
        self.credit(demand, self.scale);
        for touch in &demand.touches {
            if let Some(entry) = self.entries.get_mut(&touch.extent) {
                entry.slot += touch.earned as f32;
            }
        }
    }

    /// Multiplies all heat by `kept`, except what the `latest` cycle added. It does so at most once
    /// in a cycle.
    pub fn fade(&mut self, kept: f64, latest: &Demand) {
        if std::mem::replace(&mut self.faded, true) {
            return;
        }
        let before = self.scale;
        self.scale /= kept.max(1e-4);
        self.credit(latest, self.scale - before);
    }

    fn credit(&mut self, demand: &Demand, weight: f64) {
        self.absorbed += weight * demand.new_bytes;
        self.buffered += weight * demand.on_slow().map(|touch| touch.spared).sum::<f64>();
        for touch in &demand.touches {
            if self.entries.len() as u64 >= self.capacity.saturating_add(SPARE_ENTRIES) {
                self.forget_the_coldest();
            }
            let entry = self.entries.entry(touch.extent).or_default();
            let known = f64::from(entry.seeks) / self.scale;
            let most = FIRST_SEEKS * demand.seconds.max(1.0) + GROWTH * known * demand.seconds;
            entry.seeks += (touch.earned.min(most) * weight) as f32;
            for (sum, count) in entry.counts.iter_mut().zip(touch.counts) {
                *sum += (count * weight) as f32;
            }
        }
    }

    /// Makes room for a quarter of the spare entries.
    fn forget_the_coldest(&mut self) {
        let mut seeks: Vec<_> = self.entries.values().map(|entry| entry.seeks).collect();
        let excess = seeks.len() - (self.capacity + SPARE_ENTRIES / 4 * 3) as usize;
        let (colder, &mut bar, _) = seeks.select_nth_unstable_by(excess, f32::total_cmp);
        let mut ties = colder.iter().filter(|seeks| **seeks == bar).count();
        self.entries.retain(|_, entry| {
            let tied = entry.seeks == bar && ties > 0;
            ties -= usize::from(tied);
            entry.seeks >= bar && !tied
        });
    }

    /// The next review drops the entry.
    pub fn erase(&mut self, extent: Extent) {
        if let Some(entry) = self.entries.get_mut(&extent) {
            *entry = Entry::default();
        }
    }

    pub fn needs_rescaling(&self) -> bool {
        self.scale > GREATEST_SCALE
    }

    pub fn rescale(&mut self) {
        let scale = std::mem::replace(&mut self.scale, 1.0);
        (self.buffered, self.absorbed) = (self.buffered / scale, self.absorbed / scale);
        for entry in self.entries.values_mut() {
            entry.seeks /= scale as f32;
            entry.counts = entry.counts.map(|count| count / scale as f32);
        }
    }

    /// Moves the calendar on to `now`, and tells whether that may have changed any value.
    pub fn turn_calendar(&mut self, now: Nanos) -> bool {
        let slot = Calendar::slot_at(now);
        if slot == self.calendar.current {
            return false;
        }
        let any_due = self.calendar.due().next().is_some();
        let capacity = self.capacity.max(LEAST_CAPACITY) as usize;
        let earned = self.entries.iter_mut();
        let earned = earned.map(|(extent, entry)| (*extent, std::mem::take(&mut entry.slot)));
        self.calendar.turn(slot, earned, capacity);
        any_due || self.calendar.due().next().is_some()
    }

    pub fn forget_the_cold(&mut self) {
        let least = (FORGOTTEN * FORGOTTEN * self.scale) as f32;
        self.entries
            .retain(|_, entry| entry.slot > 0.0 || entry.counts.iter().sum::<f32>() >= least);
    }

    fn heat(&self, entry: &Entry) -> Heat {
        let counts = entry.counts.map(|stored| f64::from(stored) / self.scale);
        Heat {
            seeks: f64::from(entry.seeks) / self.scale,
            counts: counts.map(|count| if count < FORGOTTEN { 0.0 } else { count }),
        }
    }

    pub fn get(&self, extent: Extent) -> Heat {
        self.entries.get(&extent).map_or_else(Heat::default, |entry| self.heat(entry))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Extent, Heat)> {
        self.entries.iter().map(|(extent, entry)| (*extent, self.heat(entry)))
    }

    /// The write buffer's own heat.
    pub fn buffered(&self) -> f64 {
        self.buffered / self.scale
    }

    /// The bytes that the buffer took in while it earned that.
    pub fn absorbed(&self) -> f64 {
        self.absorbed / self.scale
    }
}

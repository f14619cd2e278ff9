//! A trace's footprint, from a first pass over it: the extents that it touches, what each would
//! save on the fast tier, and so the best fixed placement.

use std::collections::BTreeMap;

use anyhow::Result;
use tierlens_core::units::{Bytes, Extent, ExtentSize};
use tierlens_core::{BlockEvent, OrderedMap};
use tierlens_policy::load::{Address, Cycle, Cycles};
use tierlens_trace::TraceInfo;

use super::Settings;
use super::score::{Contender, RunTotals, Score};
use super::spool::SpooledTrace;

#[derive(Clone, Copy, Default)]
pub struct Total {
    requests: u64,
    saving: f64,
}

pub struct Footprint {
    extent_size: ExtentSize,
    /// In order of first access. Positions here number the extents of all devices as one volume.
    pub extents: OrderedMap<Address, Total>,
    pub requests: u64,
    /// Device time with everything on the slow tier.
    pub slow_seconds: f64,
    pub late: u64,
}

impl Footprint {
    pub fn measure(spooled: &SpooledTrace, settings: &Settings) -> Result<Self> {
        let Settings { extent_size, model, .. } = *settings;
        let mut extents = OrderedMap::<_, Total>::default();
        let (mut requests, mut slow_seconds) = (0, 0.0);
        let mut count = |_, cycle: &Cycle| {
            for (address, load) in &cycle.extents {
                let total = extents.entry(*address).or_default();
                total.requests += load.total_requests();
                total.saving += model.saving(load);
                requests += load.total_requests();
                slow_seconds += model.slow_time(load.random_requests(), load.total_bytes());
            }
        };
        let mut cycles = Cycles::new(extent_size, settings.cycle);
        spooled.replay(|events| cycles.add(events, &mut count))?;
        cycles.finish(&mut count);
        Ok(Self { extent_size, extents, requests, slow_seconds, late: cycles.late })
    }

    fn number(&self, address: &Address) -> Option<Extent> {
        self.extents.get_index_of(address).map(|position| Extent(position as u64))
    }

    /// The extent in which a request counts, with all devices as one volume.
    pub fn extent_of(&self, event: &BlockEvent) -> Option<Extent> {
        self.number(&Address {
            device: event.device,
            extent: self.extent_size.extent_at(event.offset),
        })
    }

    /// A cycle of this trace, with all devices as one volume.
    pub fn numbered(&self, cycle: &Cycle) -> Cycle {
        let extents = cycle.extents.iter().filter_map(|(address, load)| {
            Some((Address { extent: self.number(address)?, ..Address::default() }, *load))
        });
        let emptied = cycle.emptied.iter().flat_map(|(device, range)| {
            // Whichever is shorter to go through: the range, or all the extents.
            let is_short = range.end.0 - range.start.0 < self.extents.len() as u64;
            let each = is_short.then(|| {
                (range.start.0..range.end.0).map(move |it| Address { device, extent: Extent(it) })
            });
            let all = self.extents.keys().copied().take(if is_short { 0 } else { usize::MAX });
            each.into_iter()
                .flatten()
                .chain(all.filter(move |it| it.device == device && range.contains(&it.extent)))
        });
        let emptied = emptied.filter_map(|address| self.number(&address)).collect();
        Cycle { extents: extents.collect(), held: cycle.held.clone(), emptied, ..*cycle }
    }

    /// The size of this share of the extents touched, and of at least one.
    pub fn percent(&self, percent: u64) -> Bytes {
        self.extent_size.times((self.extents.len() as u64 * percent / 100).max(1))
    }

    /// The size of the devices in use. One of unknown size ends with its last extent touched.
    pub fn volume(&self, trace: &TraceInfo) -> Bytes {
        let mut sizes = BTreeMap::new();
        for Address { device, extent } in self.extents.keys() {
            let known = || trace.devices.get(device.0 as usize)?.size;
            let size = sizes.entry(device).or_insert_with(|| known().unwrap_or_default());
            *size = self.extent_size.times(extent.0 + 1).max(*size);
        }
        sizes.into_values().fold(Bytes(0), |sum, size| sum + size)
    }

    /// Compares a run with the slow tier alone.
    pub fn score(&self, name: Contender, run: &RunTotals) -> Score {
        Score {
            name,
            speedup: self.slow_seconds / run.seconds,
            fast_share: run.fast_requests as f64 / self.requests as f64,
            moved_bytes: run.moved,
            device_seconds: run.seconds,
        }
    }

    /// The best fixed placement of `capacity` extents, each moved once before the trace starts.
    pub fn hindsight(&self, settings: &Settings, capacity: u64) -> RunTotals {
        let cost = settings.model.move_cost(self.extent_size);
        let mut worthy: Vec<_> =
            self.extents.values().filter(|total| total.saving > cost).collect();
        worthy.sort_by(|a, b| b.saving.total_cmp(&a.saving));
        worthy.truncate(capacity as usize);
        RunTotals {
            seconds: self.slow_seconds - worthy.iter().map(|t| t.saving - cost).sum::<f64>(),
            fast_requests: worthy.iter().map(|total| total.requests).sum(),
            moved: self.extent_size.times(worthy.len() as u64),
        }
    }
}

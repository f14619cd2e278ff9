//! The baseline of plain decayed frequency: no clusters, and no test against chance.

use std::collections::BTreeSet;

use anyhow::Result;
use tierlens_core::units::{Extent, Nanos};
use tierlens_core::{Move, Tier};
use tierlens_policy::load::{Cycle, Cycles, DeviceModel};

use super::Bench;
use super::score::RunTotals;
use super::tiering::Tiers;

const HALF_LIFE_SECONDS: f64 = 3600.0;
/// A move must gain this many times its cost.
const MARGIN: f64 = 1.2;

pub fn run(bench: &Bench, capacity: u64) -> Result<RunTotals> {
    let (mut frequency, mut tiers) = (Frequency::new(bench), Tiers::new(capacity));
    let mut totals = RunTotals { seconds: bench.footprint.slow_seconds, ..RunTotals::default() };
    // The last cycle with I/O and its end. Its moves are made once the trace is known to go on.
    let mut last: Option<(Nanos, Cycle)> = None;
    let mut serve = |start: Nanos, cycle: &Cycle| {
        if let Some((end, cycle)) = last.take() {
            tiers.apply(&frequency.moves(&cycle, &tiers), &bench.settings, &mut totals);
            frequency.age(start - end);
        }
        let cycle = bench.footprint.numbered(cycle);
        for (address, load) in &cycle.extents {
            if tiers.tier(address.extent) == Tier::Fast {
                totals.seconds -= bench.settings.model.saving(load);
                totals.fast_requests += load.total_requests();
            }
        }
        last = Some((start + cycle.length, cycle));
    };
    let mut cycles = Cycles::new(bench.settings.extent_size, bench.settings.cycle);
    bench.spooled.replay(|events| cycles.add(events, &mut serve))?;
    cycles.finish(&mut serve);
    Ok(totals)
}

struct Frequency {
    model: DeviceModel,
    move_cost: f64,
    /// Each extent's decayed saving, times `scale`.
    savings: Vec<f64>,
    scale: f64,
    /// The fast tier by the bits of its savings, which sort as the savings do.
    residents: BTreeSet<(u64, Extent)>,
}

impl Frequency {
    fn new(bench: &Bench) -> Self {
        let model = bench.settings.model;
        Self {
            model,
            move_cost: model.move_cost(bench.settings.extent_size),
            savings: vec![0.0; bench.footprint.extents.len()],
            scale: 1.0,
            residents: BTreeSet::new(),
        }
    }

    fn key(&self, extent: Extent) -> (u64, Extent) {
        (self.savings[extent.0 as usize].to_bits(), extent)
    }

    fn age(&mut self, time: Nanos) {
        self.scale *= (time.as_seconds() / HALF_LIFE_SECONDS).min(64.0).exp2();
        if self.scale > 1e200 {
            self.savings.iter_mut().for_each(|saving| *saving /= self.scale);
            self.residents = self.residents.iter().map(|(_, extent)| self.key(*extent)).collect();
            self.scale = 1.0;
        }
    }

    fn moves(&mut self, cycle: &Cycle, tiers: &Tiers) -> Vec<Move> {
        self.age(cycle.length);
        let mut candidates = Vec::new();
        for (address, load) in &cycle.extents {
            let resident = self.residents.remove(&self.key(address.extent));
            let saving = &mut self.savings[address.extent.0 as usize];
            *saving = (*saving + self.model.saving(load) * self.scale).max(0.0);
            if resident {
                self.residents.insert(self.key(address.extent));
            } else {
                candidates.push(self.key(address.extent));
            }
        }
        candidates.sort_unstable();

        let bar = MARGIN * self.move_cost * self.scale;
        let mut room = tiers.fast_room();
        let mut moves = Vec::new();
        while let Some((bits, extent)) = candidates.pop() {
            let saving = f64::from_bits(bits);
            match self.residents.first() {
                _ if room > 0 && saving > bar => room -= 1,
                Some(&(least, rival)) if saving - f64::from_bits(least) > 2.0 * bar => {
                    self.residents.pop_first();
                    moves.push(Move { extent: rival, to: Tier::Slow });
                }
                _ => break,
            }
            self.residents.insert((bits, extent));
            moves.push(Move { extent, to: Tier::Fast });
        }
        moves
    }
}

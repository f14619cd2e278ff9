//! Runs a policy that moves extents at the end of each cycle.

use std::collections::BTreeSet;

use anyhow::Result;
use tierlens_core::units::{Extent, Nanos};
use tierlens_core::{Move, Tier};
use tierlens_policy::load::{Address, Cycle, Cycles};
use tierlens_policy::{Config, Hold, Placement, Policy};

use super::Bench;
use super::score::RunTotals;

/// The simulated volume. Its fast tier starts empty.
pub struct Tiers {
    capacity: u64,
    fast: BTreeSet<Extent>,
}

impl Placement for Tiers {
    fn tier(&self, extent: Extent) -> Tier {
        if self.fast.contains(&extent) { Tier::Fast } else { Tier::Slow }
    }

    fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        self.fast.iter().copied()
    }

    fn fast_room(&self) -> u64 {
        self.capacity - self.fast.len() as u64
    }

    fn is_fixed(&self, _: Extent) -> bool {
        false
    }
}

pub trait Mover {
    /// The moves to make after a cycle that ended at `now`.
    fn moves(&mut self, now: Nanos, cycle: &Cycle, tiers: &Tiers) -> Vec<Move>;

    /// When to ask again if no I/O comes. Other idle cycles are skipped.
    fn alarm(&self) -> Option<Nanos> {
        None
    }
}

/// The agent's policy, under the agent's rate limit.
pub struct Agent {
    policy: Policy,
    epoch: Nanos,
    /// Moves allowed for each cycle, and the fraction of one left over from the last.
    allowance: f64,
    carried: f64,
    waiting: bool,
}

impl Agent {
    pub fn new(bench: &Bench) -> Self {
        let super::Settings { extent_size, model, clusters, look_ahead, .. } = bench.settings;
        let bytes = bench.settings.max_rate.0.0 as f64 * bench.settings.cycle.as_seconds();
        Self {
            policy: Policy::new(Config { extent_size, model, clusters, look_ahead }),
            epoch: bench.epoch,
            allowance: bytes / extent_size.bytes().0 as f64,
            carried: 0.0,
            waiting: false,
        }
    }
}

impl Mover for Agent {
    fn moves(&mut self, now: Nanos, cycle: &Cycle, tiers: &Tiers) -> Vec<Move> {
        let budget = self.carried + self.allowance;
        self.carried = budget.fract();
        self.policy.observe(self.epoch + now, cycle, tiers);
        let plan = self.policy.plan(tiers, budget as u64);
        let active = !cycle.extents.is_empty() || !plan.moves.is_empty();
        self.waiting = active && matches!(plan.reason, Hold::Busy | Hold::Budget);
        plan.moves
    }

    fn alarm(&self) -> Option<Nanos> {
        if self.waiting { Some(Nanos(0)) } else { Some(self.policy.next_forecast()? - self.epoch) }
    }
}

struct Run<'a, M> {
    bench: &'a Bench<'a>,
    mover: M,
    tiers: Tiers,
    totals: RunTotals,
    /// The last cycle with I/O and its end. The mover sees it once the trace is known to go on.
    last: Option<(Nanos, Cycle)>,
}

pub fn run(bench: &Bench, capacity: u64, mover: impl Mover) -> Result<RunTotals> {
    let tiers = Tiers { capacity, fast: BTreeSet::new() };
    let totals = RunTotals { seconds: bench.footprint.slow_seconds, ..RunTotals::default() };
    let mut run = Run { bench, mover, tiers, totals, last: None };
    let mut cycles = Cycles::new(bench.settings.extent_size, bench.settings.cycle);
    bench.spooled.replay(|events| cycles.add(events, |start, cycle| run.serve(start, cycle)))?;
    cycles.finish(|start, cycle| run.serve(start, cycle));
    Ok(run.totals)
}

impl<M: Mover> Run<'_, M> {
    fn serve(&mut self, start: Nanos, cycle: &Cycle) {
        self.catch_up(start);
        let mut numbered = Cycle { length: cycle.length, ..Cycle::default() };
        numbered.extents.reserve(cycle.extents.len());
        for (address, load) in &cycle.extents {
            let Some(number) = self.bench.footprint.extents.get_index_of(address) else { continue };
            let extent = Extent(number as u64);
            if self.tiers.tier(extent) == Tier::Fast {
                self.totals.seconds -= self.bench.settings.model.saving(load);
                self.totals.fast_requests += load.total_requests();
            }
            numbered.extents.insert(Address { extent, ..Address::default() }, *load);
        }
        self.last = Some((start + cycle.length, numbered));
    }

    /// Makes the moves that fall after the last cycle with I/O, up to `until`.
    fn catch_up(&mut self, until: Nanos) {
        let Some((mut now, cycle)) = self.last.take() else { return };
        self.step(now, &cycle);
        while now < until {
            let length = cycle.length.0;
            let alarm = self.mover.alarm().unwrap_or(until).0.div_ceil(length);
            let next = Nanos(alarm.saturating_mul(length)).max(now + cycle.length).min(until);
            self.step(next, &Cycle { length: next - now, ..Cycle::default() });
            now = next;
        }
    }

    fn step(&mut self, now: Nanos, cycle: &Cycle) {
        let size = self.bench.settings.extent_size;
        for Move { extent, to } in self.mover.moves(now, cycle, &self.tiers) {
            let moved = match to {
                Tier::Fast => self.tiers.fast_room() > 0 && self.tiers.fast.insert(extent),
                Tier::Slow => self.tiers.fast.remove(&extent),
            };
            debug_assert!(moved, "an impossible move of {extent:?} to the {to} tier");
            self.totals.seconds += self.bench.settings.model.move_cost(size);
            self.totals.moved += size.bytes();
        }
    }
}

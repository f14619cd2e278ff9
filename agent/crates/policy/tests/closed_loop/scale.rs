//! What the policy costs on a large volume, counted in questions and entries and never in time.

use std::cell::Cell;
use std::ops::Range;

use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent, ExtentSize, Nanos};
use tierlens_policy::load::{Address, Attributes, Cycle};
use tierlens_policy::{Config, Placement, Policy};

/// A fast tier that is full of the first extents. It counts how often it is asked about one.
struct Counting {
    residents: u64,
    questions: Cell<u64>,
}

impl Placement for Counting {
    fn tier(&self, extent: Extent) -> Tier {
        self.questions.set(self.questions.get() + 1);
        if extent.0 < self.residents { Tier::Fast } else { Tier::Slow }
    }

    fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        (0..self.residents).map(Extent).inspect(|extent| _ = self.tier(*extent))
    }

    fn fast_room(&self) -> u64 {
        0
    }

    fn is_fixed(&self, _: Extent) -> bool {
        false
    }
}

fn cycle(policy: &mut Policy, volume: &Counting, extents: Range<u64>) {
    let load = Attributes { requests: [1, 0, 0, 0], bytes: [4096, 0, 0, 0].map(Bytes) };
    let extents = extents.map(|at| (Address { extent: Extent(at), ..Address::default() }, load));
    let cycle = Cycle { length: Nanos::seconds(1), extents: extents.collect(), ..Cycle::default() };
    policy.observe(Nanos(0), &cycle, volume);
    policy.plan(volume, 50);
}

#[test]
fn a_cycle_costs_in_step_with_the_extents_that_it_touched() {
    let volume = Counting { residents: 1_000_000, questions: Cell::new(0) };
    let mut policy = Policy::new(Config::new(ExtentSize::MIB));
    cycle(&mut policy, &volume, 0..10);
    volume.questions.set(0);
    (0..100).for_each(|_| cycle(&mut policy, &volume, 2_000_000..2_000_200));
    assert!(volume.questions.get() < 100 * 200 * 10, "{:?}", volume.questions);
}

#[test]
fn the_extents_remembered_are_bounded_and_the_hottest_stay() {
    let volume = Counting { residents: 100_000, questions: Cell::new(0) };
    let mut policy = Policy::new(Config { clusters: false, ..Config::new(ExtentSize::MIB) });
    (0..10).for_each(|_| cycle(&mut policy, &volume, 0..100));
    (1..=12).for_each(|step| cycle(&mut policy, &volume, step * 100_000..(step + 1) * 100_000));
    let remembered = policy.hottest(usize::MAX, |_| true);
    assert!(remembered.len() <= 100_000 + (1 << 19), "{}", remembered.len());
    assert!(remembered[..100].iter().all(|extent| extent.0 < 100));
}

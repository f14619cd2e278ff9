//! The heat file, and the plans that a policy makes from it.

use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent, ExtentSize, Nanos};
use tierlens_mutate::Mutation;
use tierlens_policy::load::{Address, Attributes, Cycle};
use tierlens_policy::{Config, Placement, Policy};

use crate::support::sealed;

/// Of 64 extents, the first two are on a full fast tier.
struct Volume;

impl Placement for Volume {
    fn tier(&self, extent: Extent) -> Tier {
        if extent.0 < 2 { Tier::Fast } else { Tier::Slow }
    }

    fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        (0..2).map(Extent)
    }

    fn fast_room(&self) -> u64 {
        0
    }

    fn is_fixed(&self, extent: Extent) -> bool {
        extent.0 >= 64
    }
}

fn observe(policy: &mut Policy, day: u64) {
    let mut cycle = Cycle { length: Nanos::seconds(60), ..Cycle::default() };
    for n in 1..5 {
        let (requests, bytes) = ([50 * n as u32, 9, 0, 0], [n << 18, 36_864, 0, 0].map(Bytes));
        let address = Address { extent: Extent(n), ..Address::default() };
        cycle.extents.insert(address, Attributes { requests, bytes });
    }
    policy.observe(Nanos::seconds(1_700_000_000 + 86_400 * day), &cycle, &Volume);
}

#[test]
fn damage_behind_the_checksum_is_planned_with() {
    let config = Config::new(ExtentSize::MIB);
    let mut policy = Policy::new(config);
    (0..3).for_each(|day| observe(&mut policy, day));
    let saved = policy.save();
    Mutation::of([&saved[..saved.len() - 4]]).mutants(1000).run(move |body| {
        let _ = Policy::restore(config, body);
        let Ok(mut policy) = Policy::restore(config, &sealed(body)) else { return false };
        for day in 3..5 {
            assert!(policy.plan(&Volume, 8).moves.iter().all(|it| !Volume.is_fixed(it.extent)));
            observe(&mut policy, day);
        }
        for extent in policy.hottest(3, |_| true) {
            policy.explain(&Volume, extent);
        }
        policy.next_forecast();
        !policy.save().is_empty()
    });
}

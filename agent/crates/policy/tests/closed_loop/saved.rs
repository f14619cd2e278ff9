//! Heat across a restart.

use std::collections::BTreeSet;

use tierlens_core::BufferRoom;
use tierlens_core::units::Extent;
use tierlens_policy::{Config, Policy};

use crate::loads::*;
use crate::volume::{SLOTS, Volume};

#[test]
fn a_restart_after_a_month_reshuffles_nothing() {
    let mut volume = Volume::full(1.0);
    volume.run(100, zoned(HOT));
    volume.idle(60);
    let saved = volume.policy.save();
    volume.policy = Policy::restore(volume.config, &saved).unwrap();
    assert_eq!(volume.policy.save(), saved);
    volume.clock += 30.0 * 86_400.0;
    assert_eq!(volume.end_cycle(), 0);
    volume.run(10, uniform(1900..1950));
    assert_eq!(volume.fast_share(HOT), 1.0);
}

#[test]
fn damaged_heat_is_refused() {
    let mut volume = Volume::full(1.0);
    volume.run(2, uniform(500..504));
    let (config, saved) = (volume.config, volume.policy.save());
    for at in 0..saved.len() {
        let mut flipped = saved.clone();
        flipped[at] ^= 0x10;
        assert!(Policy::restore(config, &flipped).is_err());
        assert!(Policy::restore(config, &saved[..at]).is_err());
    }
    let error = Policy::restore(Config::new("4MiB".parse().unwrap()), &saved).err().unwrap();
    assert!(error.to_string().contains("extents of 1 MiB"), "{error}");
}

/// Each file has heat on extents 500 to 503, and a daily job that is about to need them.
#[test]
fn heat_saved_in_every_version_is_restored() {
    let volume = Volume::new(1.0, SLOTS, BufferRoom::default());
    for saved in [&include_bytes!("fixtures/v1.heat")[..], include_bytes!("fixtures/v2.heat")] {
        let mut policy = Policy::restore(volume.config, saved).unwrap();
        let moved = policy.plan(&volume.tiers, 10).moves.into_iter().map(|it| it.extent.0);
        assert_eq!(moved.collect::<BTreeSet<_>>(), (500..504).collect());
        let explained = policy.explain(&volume.tiers, Extent(500));
        assert!(explained.reason.contains("daily or weekly"), "{explained:?}");
        assert!(explained.requests.rr > 1.0, "{explained:?}");
        assert_eq!(policy.hottest(9, |_| true).len(), 4);
    }
}

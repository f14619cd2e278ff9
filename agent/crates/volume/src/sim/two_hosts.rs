//! A second host on the same disks.

use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use super::{Sim, Unobserved, created_geometry};
use crate::{ByteRange, Tiered, Volume};

fn promote(volume: &mut Volume, extent: u64) -> anyhow::Result<()> {
    let range = ByteRange { offset: Bytes::kib(64 * extent), length: Some(Bytes(1)) };
    volume.move_ranges(&[range], Tier::Fast, &mut Unobserved)
}

/// Each host has its own kernel, so the second sees an inactive volume.
fn on_another_host(sim: &Sim, work: impl FnOnce(&mut Volume)) {
    let ours = std::mem::take(&mut sim.world().kernel);
    work(&mut sim.open().unwrap());
    sim.world().kernel = ours;
}

#[test]
fn any_commit_by_another_host_stops_our_moves_wherever_the_log_stands() {
    // The log has 16 blocks, so both hosts' records come to lie at each place in both areas.
    for (ours, theirs) in (0..20).flat_map(|ours| [0, 1, 20].map(|theirs| (ours, theirs))) {
        let sim = Sim::new(created_geometry());
        let mut volume = sim.create().unwrap();
        volume.activate(|| ()).unwrap();
        (0..ours).for_each(|extent| promote(&mut volume, extent).unwrap());
        assert!(!volume.summary().unwrap().second_writer);
        if ours % 2 == 1 {
            // As after a commit that a suspend refused.
            volume.store.forget_logs();
        }
        on_another_host(&sim, |other| {
            other.activate(|| ()).unwrap();
            (0..theirs).for_each(|extent| promote(other, 30 + extent).unwrap());
        });

        let written = sim.world().bytes_written;
        let error = promote(&mut volume, 60).unwrap_err().to_string();
        assert!(error.contains("another host"), "{ours}, {theirs}: {error}");
        let free = volume.state.map.free_slots(Tier::Slow).next().unwrap();
        volume.state.mark_bad(free);
        assert!(volume.retest_bad_slots().is_err());
        assert!(volume.summary().unwrap().second_writer && !volume.has_helper().unwrap());
        volume.deactivate().unwrap();
        assert_eq!(sim.world().bytes_written, written, "{ours}, {theirs}");
    }
}

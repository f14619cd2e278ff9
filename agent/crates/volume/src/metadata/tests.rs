//! The format against damage, clones, hostile bytes and its own past.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};

use super::record::{self, Header, Stamp};
use super::*;
use crate::Tiered;
use crate::geometry::BLOCK;
use crate::geometry::{Geometry, Shape, Slot};
use crate::sim::{Faults, Sim, Unobserved, adopted_geometry, created_geometry};
use crate::state::{Counters, State};
use crate::{ByteRange, Volume};

fn range(volume: &Volume, first: u64, count: u64) -> [ByteRange; 1] {
    let size = volume.geometry().extent_size;
    [ByteRange { offset: size.times(first), length: Some(size.times(count)) }]
}

/// A volume whose last commit is a move, so that losing that commit gives a wrong map.
fn tiered(geometry: Geometry) -> (Sim, Volume) {
    let sim = Sim::new(geometry);
    let mut volume = sim.create().unwrap();
    volume.activate(|| ()).unwrap();
    volume.pin(&range(&volume, 2, 2), Some(Tier::Fast), &mut Unobserved).unwrap();
    for first in [6, 8] {
        volume.move_ranges(&range(&volume, first, 1), Tier::Fast, &mut Unobserved).unwrap();
    }
    (sim, volume)
}

fn refusal(sim: &Sim) -> String {
    format!("{:#}", sim.open().err().expect("it opened"))
}

#[test]
fn any_one_damaged_block_is_survived_and_repaired() {
    for geometry in [created_geometry(), adopted_geometry()] {
        let (start, volume) = tiered(geometry);
        let blocks = (0..geometry.areas.end().0).step_by(BLOCK.0 as usize).map(Bytes);
        let mut noticed = 0;
        for (tier, offset) in blocks.flat_map(|offset| Tier::BOTH.map(|tier| (tier, offset))) {
            for flipped in [0..4096, 30..31, 110..111] {
                let sim = start.fork();
                let disk = &sim.members()[tier];
                let mut block = disk.read(offset..offset + BLOCK).unwrap();
                block[flipped].iter_mut().for_each(|byte| *byte ^= 0x10);
                disk.write(offset, &block).unwrap();
                let mut damaged = sim.open().unwrap();
                assert_eq!(damaged.state(), volume.state(), "{tier} {offset:?}");
                let findings = damaged.check(true).unwrap();
                assert_eq!(findings.problems, [""; 0]);
                noticed += findings.repaired.len();
            }
        }
        assert!(noticed >= 30, "{noticed}");
    }
}

#[test]
fn the_same_record_lost_on_both_members_is_refused() {
    let (sim, mut volume) = tiered(created_geometry());
    volume.deactivate().unwrap();
    let areas = volume.geometry().areas;
    for (tier, area) in Tier::BOTH.into_iter().flat_map(|tier| [(tier, 0), (tier, 1)]) {
        let first = areas.area(area).start + areas.log_offset(0);
        sim.members()[tier].fill(first..first + BLOCK, 0).unwrap();
    }
    assert!(refusal(&sim).contains("no sound copy"));
}

#[test]
fn unreadable_metadata_is_not_guessed_at() {
    let (sim, volume) = tiered(created_geometry());
    sim.world().faults = Faults { chance: 1.0, outage: 1, both: false, ..Faults::default() };
    let error =
        Survey::read(volume.identity(), &*sim.members().fast, Unreadable::Refuse).err().unwrap();
    assert!(format!("{error:#}").contains("--repair"));
}

#[test]
fn a_clone_from_before_any_use_is_stale() {
    for tier in Tier::BOTH {
        let (sim, mut volume) = tiered(created_geometry());
        volume.deactivate().unwrap();
        let (clone, other_life) = (sim.fork(), sim.fork());
        sim.open().unwrap().activate(|| ()).unwrap();
        other_life.open().unwrap().activate(|| ()).unwrap();
        for other in [clone, other_life] {
            let mixed = sim.fork();
            mixed.world().disks[tier] = other.world().disks[tier].clone();
            assert!(refusal(&mixed).contains("is a stale"));
        }
    }
}

#[test]
fn a_backup_restores_until_an_extent_moves() {
    let (sim, mut volume) = tiered(created_geometry());
    let backup = Backup::decode(&volume.backup().unwrap()).unwrap();
    volume.deactivate().unwrap();
    backup.restore(&sim.members(), false).unwrap();

    let mut volume = sim.open().unwrap();
    volume.move_ranges(&range(&volume, 20, 1), Tier::Fast, &mut Unobserved).unwrap();
    assert!(backup.restore(&sim.members(), false).unwrap_err().to_string().contains("stale"));
    assert_eq!(sim.open().unwrap().state(), volume.state());
    backup.restore(&sim.members(), true).unwrap();
    assert_eq!(*sim.open().unwrap().state(), backup.state);
}

#[test]
fn the_bytes_of_a_commit_do_not_follow_the_size_of_the_volume() {
    for (fast, slow) in [(1 << 28, 1 << 32), (1 << 40, 16 << 40)] {
        let [fast, slow] = [fast, slow].map(|size| Shape { size: Bytes(size), block: Bytes(512) });
        let extent_size = crate::geometry::coarse_extent_size(fast.size, slow.size, false);
        let sim = Sim::new(Geometry::created(fast, slow, extent_size).unwrap());
        let mut volume = sim.create().unwrap();
        sim.world().bytes_written = 0;
        (0..400).for_each(|_| volume.commit(Change::Placements(&[])).unwrap());
        let blocks_per_member = sim.world().bytes_written / 400 / 2 / BLOCK.0;
        assert!(blocks_per_member <= 5, "{blocks_per_member}");
    }
}

/// Both members of `tiered(adopted_geometry())` up to the end of the metadata, and its backup.
#[test]
fn version_1_still_opens() {
    let image = zstd::decode_all(&include_bytes!("fixtures/members-v1.zst")[..]).unwrap();
    let backup = Backup::decode(include_bytes!("fixtures/backup-v1")).unwrap();
    let sim = Sim::new(backup.identity.geometry);
    for (tier, head) in Tier::BOTH.into_iter().zip(image.chunks(image.len() / 2)) {
        sim.members()[tier].write(Bytes(0), head).unwrap();
    }
    let volume = sim.open().unwrap();
    assert_eq!((volume.identity(), volume.state()), (&backup.identity, &backup.state));
    assert_eq!(
        volume.state().map.fast_extents().map(|extent| extent.0).collect::<Vec<_>>(),
        [0, 2, 3, 6, 8, 19, 20]
    );
    assert_eq!(volume.state().map.get(Extent(6)), Some(Slot { tier: Tier::Fast, index: 6 }));
    assert_eq!(volume.state().pins.tier(Extent(3)), Some(Tier::Fast));
    assert_eq!(volume.geometry().size, Bytes(20_973_056));
}

#[test]
fn a_later_version_is_refused_by_number() {
    let mut label =
        Sim::new(created_geometry()).world().identity.label(Tier::Fast, super::Version::Second);
    label[8] = 3;
    assert!(Label::decode(&resealed(label)).unwrap_err().to_string().contains("version 3"));
}

fn resealed(mut label: Vec<u8>) -> Vec<u8> {
    let checksum = crc32c::crc32c(&label[..500]);
    label[500..504].copy_from_slice(&checksum.to_le_bytes());
    label
}

fn edited(mut bytes: Vec<u8>, within: usize, edits: Vec<(usize, u8)>) -> Vec<u8> {
    edits.into_iter().for_each(|(position, byte)| bytes[position % within] = byte);
    bytes
}

/// Every extent has a slot of its own, inside its member.
fn assert_sound(state: &State) {
    let geometry = state.map.geometry();
    let mut slots = std::collections::BTreeSet::new();
    for extent in (0..geometry.extents()).map(Extent) {
        let slot = state.map.get(extent).unwrap();
        let end = geometry.offset_of(slot.next());
        assert!(
            slots.insert(slot)
                && geometry.offset_of(slot) >= geometry.areas.end()
                && end < geometry.span(slot.tier).size
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 500, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_label_with_a_good_checksum_is_refused_or_sound(adopted: bool, edits in prop::collection::vec(any::<(usize, u8)>(), 1..3)) {
        let geometry = if adopted { adopted_geometry() } else { created_geometry() };
        let label = Sim::new(geometry).world().identity.label(Tier::Slow, super::Version::First);
        if let Ok(Some(label)) = Label::decode(&resealed(edited(label, 168, edits))) {
            assert_sound(&State::initial(label.identity.geometry, crate::state::Phase::Ready).unwrap());
        }
    }

    #[test]
    fn a_body_with_a_good_checksum_is_refused_or_sound(edits in prop::collection::vec(any::<(usize, u8)>(), 0..3), cut in 0..2usize) {
        let (_, volume) = tiered(created_geometry());
        let (body, untouched) = (record::encode_snapshot(volume.state()), edits.is_empty() && cut == 0);
        let len = body.len();
        let decoded = record::decode_snapshot(*volume.geometry(), volume.state().counters, &edited(body, len, edits)[..len - cut]);
        match decoded {
            Ok(state) if untouched => assert_eq!(&state, volume.state()),
            Ok(state) => assert_sound(&state),
            Err(_) => assert!(!untouched),
        }
    }

    #[test]
    fn a_changed_record_never_passes(body: Vec<u8>, position: usize, flip in 1..=255u8) {
        let (uuid, stamp) = (uuid::Uuid::from_u128(1), Stamp { sequence: 7, id: 9 });
        let header = Header { stamp, base: Stamp::NONE, parent: 4, counters: Counters::default() };
        let mut sealed = record::seal(uuid, &header, &body);
        assert_eq!(record::unseal(uuid, &sealed), Some((header, Some(&body[..]))));
        sealed[position % (100 + body.len())] ^= flip;
        assert!(record::unseal(uuid, &sealed).is_none_or(|(_, body)| body.is_none()));
    }
}

/// Of a created volume that has grown, and then had its SSD replaced.
#[test]
fn the_backup_of_a_revised_volume_reads_whole() {
    let file = include_bytes!("fixtures/backup-revised");
    let super::Backup { identity, state } = super::Backup::decode(file).unwrap();
    let geometry = identity.geometry;
    assert!(geometry.revision >> 32 == 3 && geometry.ssd != 0 && geometry.joint.is_none());
    assert_eq!((geometry.fast.size, geometry.slow.size), (Bytes::mib(10), Bytes::mib(12)));
    assert_eq!(state.pins.count(Tier::Fast), 2);
    assert_eq!(super::Backup::encode(&identity, &state), file);
}

//! Mutation tests of labels, records and backups, and of the ranges that a command can name.

use std::collections::BTreeSet;

use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};
use tierlens_mutate::Mutation;

use super::record;
use super::{Backup, Label, label};
use crate::Tiered;
use crate::sim::{Sim, Unobserved, adopted_geometry, created_geometry};
use crate::{ByteRange, State, Volume};

/// The bytes of a label that hold fields, and those that its checksum covers.
const LABEL_FIELDS: usize = 168;
const LABEL_COVERED: usize = label::LEN - 12;
const BLOCK: usize = 4096;
/// Where a record has its stamps and counters, which its body's length and two checksums follow.
const NUMBERS: std::ops::Range<usize> = 24..88;

/// A created volume and an adopted one, each with a pin and some moves.
fn volumes() -> [(Sim, Volume); 2] {
    [created_geometry(), adopted_geometry()].map(|geometry| {
        let (sim, size) = (Sim::new(geometry), geometry.extent_size);
        let range = |at| [ByteRange { offset: size.times(at), length: Some(size.bytes()) }];
        let mut volume = sim.create().unwrap();
        volume.activate(|| ()).unwrap();
        volume.pin(&range(2), Some(Tier::Fast), &mut Unobserved).unwrap();
        for at in [6, 8] {
            volume.move_ranges(&range(at), Tier::Fast, &mut Unobserved).unwrap();
        }
        (sim, volume)
    })
}

/// Each of the first extents has a slot of its own, inside its member and clear of the metadata.
fn assert_sound(state: &State) {
    let (geometry, mut slots) = (state.map.geometry(), BTreeSet::new());
    for slot in (0..geometry.extents().min(512)).map(|at| state.map.get(Extent(at)).unwrap()) {
        assert!(slots.insert(slot), "{slot:?} is used twice");
        assert!(geometry.offset_of(slot) >= geometry.areas.end());
        assert!(geometry.offset_of(slot.next()) < geometry.span(slot.tier).size);
    }
}

/// `sound` with other numbers and another body, under good checksums.
fn resealed(sound: &[u8], numbers: &[u8], body: &[u8]) -> Vec<u8> {
    let mut record = [&sound[..NUMBERS.start], numbers].concat();
    record.resize(NUMBERS.end, 0);
    record.extend((body.len() as u32).to_le_bytes());
    record.extend(crc32c::crc32c(body).to_le_bytes());
    record.extend(crc32c::crc32c(&record).to_le_bytes());
    record.extend(body);
    record.resize(record.len().next_multiple_of(BLOCK), 0);
    record
}

#[test]
fn a_damaged_backup_is_refused_or_unchanged() {
    for (_, volume) in volumes() {
        let file = volume.backup().unwrap();
        let whole = Backup::decode(&file).unwrap();
        Mutation::of([file]).mutants(500).run(move |file| {
            Backup::decode(file).inspect(|found| assert_eq!(*found, whole)).is_ok()
        });
    }
}

#[test]
fn a_backups_label_and_snapshot_behind_their_checksums() {
    for (_, volume) in volumes() {
        let (file, body) = (volume.backup().unwrap(), record::encode_snapshot(volume.state()));
        // A short label can describe the largest volume, whose map lists every free slot.
        Mutation::of([&file[..LABEL_FIELDS], &body]).allow_mib(256).run_parts(move |parts| {
            let mut label = parts[0].clone();
            label.resize(LABEL_COVERED, 0);
            label.extend(crc32c::crc32c(&label).to_le_bytes());
            label.resize(label::LEN, 0);
            if let Ok(Some(Label { identity, tier, .. })) = Label::decode(&label) {
                assert_eq!(
                    Label::decode(&identity.label(tier, super::Version::Second))
                        .unwrap()
                        .unwrap()
                        .identity,
                    identity
                );
            }
            let sound = &file[label::LEN..];
            let backup = [label, resealed(sound, &sound[NUMBERS], &parts[1])].concat();
            // Few of these are consistent, so what counts is a verdict from behind the checksums.
            let decoded = Backup::decode(&backup).inspect(|backup| assert_sound(&backup.state));
            decoded.err().is_none_or(|error| !error.to_string().contains("it is damaged"))
        });
    }
}

#[test]
fn the_records_on_both_members_behind_their_checksums() {
    for (start, volume) in volumes() {
        let (uuid, areas) = (volume.identity().uuid, volume.geometry().areas);
        let first = areas.area(0).start;
        let stored = start.members()[Tier::Fast].read(first..areas.end()).unwrap();
        let (mut places, mut parts) = (Vec::new(), Vec::new());
        for at in (0..stored.len()).step_by(BLOCK) {
            let Some((_, Some(body))) = record::unseal(uuid, &stored[at..]) else { continue };
            places.push(at);
            parts.extend([stored[at..][NUMBERS].to_vec(), body.to_vec()]);
        }
        assert!(places.len() >= 3, "there is no log to mutate");
        Mutation::of(parts).mutants(150).allow_mib(16).run_parts(move |parts| {
            let sim = start.fork();
            for (at, part) in places.iter().zip(parts.chunks(2)) {
                let record = resealed(&stored[*at..], &part[0], &part[1]);
                for tier in Tier::BOTH {
                    sim.members()[tier].write(first + Bytes(*at as u64), &record).unwrap();
                }
            }
            let Ok(mut volume) = sim.open() else { return false };
            assert_sound(volume.state());
            let size = volume.geometry().extent_size;
            let range = [ByteRange { offset: size.times(6), length: Some(size.bytes()) }];
            let _ = (volume.summary(), volume.check(true));
            let _ = volume.move_ranges(&range, Tier::Slow, &mut Unobserved);
            true
        });
    }
}

#[test]
fn a_commands_ranges_leave_a_sound_map_on_the_members() {
    // Two ranges, each an offset and a length. The largest length stands for none.
    let sample = [4 << 20, 65_537, 5 << 20, 512].map(u64::to_le_bytes).concat();
    for (start, _) in volumes() {
        Mutation::of([&sample]).mutants(150).allow_mib(32).run(move |bytes| {
            let numbers: Vec<_> =
                bytes.as_chunks().0.iter().take(16).map(|it| u64::from_le_bytes(*it)).collect();
            let ranges = numbers.as_chunks().0.iter().map(|&[offset, length]| ByteRange {
                offset: Bytes(offset),
                length: (length < u64::MAX).then_some(Bytes(length)),
            });
            let ranges: Vec<_> = ranges.collect();
            let sim = start.fork();
            let mut volume = sim.open().unwrap();
            let moved = volume.move_ranges(&ranges, Tier::Fast, &mut Unobserved);
            let _ = volume.pin(&ranges, Some(Tier::Slow), &mut Unobserved);
            assert_sound(volume.state());
            assert_eq!(sim.open().unwrap().state().map, volume.state().map);
            moved.is_ok()
        });
    }
}

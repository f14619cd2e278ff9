//! What users see of the buffer. Its crashes are in the simulation's schedules.

use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};
use tierlens_mutate::Mutation;

use super::{BufferSetting, BufferState, Format};
use crate::Tiered;
use crate::metadata::Unreadable;
use crate::sim::{Sim, Unobserved, adopted_geometry, created_geometry};
use crate::{ByteRange, Volume};

/// The first sector of an extent that is at home.
const WRITTEN: Bytes = Bytes::mib(5);

/// An inactive volume with a buffer of two slots, whose first block holds [`WRITTEN`].
fn dirty() -> (Sim, Volume) {
    let sim = Sim::new(adopted_geometry());
    let mut volume = sim.create_with(BufferSetting::Auto).unwrap();
    volume.activate(|| ()).unwrap();
    assert!(sim.world().write_data(Tier::Slow, WRITTEN.0 / 512, Some([7; 512].into()), false));
    volume.deactivate().unwrap();
    (sim, volume)
}

fn at_home(sim: &Sim) -> Vec<u8> {
    sim.members().slow.read(WRITTEN..WRITTEN + Bytes(512)).unwrap()
}

#[test]
fn a_rescue_table_reads_dirty_blocks_from_the_buffer() {
    let (sim, volume) = dirty();
    assert_eq!(at_home(&sim), [0; 512]);
    // Slots 6 and 7 start at 7 MiB, and 3971 entries with the superblock take 125 sectors.
    let table = volume.rescue_table().unwrap();
    let lines =
        "2048 8192 linear hdd 2048\n10240 1 linear ssd 14461\n10241 28671 linear hdd 10241\n";
    assert!(table.contains(lines), "{table}");
    assert_eq!(sim.world().disks.fast.read(14461).unwrap()[..], [7; 512]);
}

#[test]
fn going_around_a_buffer_saves_what_it_can_and_names_the_rest() {
    let lose = |sector: Option<u64>| {
        let (sim, mut volume) = dirty();
        sim.world().unreadable.fast.extend(sector);
        let stale = volume.abandon_buffer().unwrap();
        volume.activate(|| ()).unwrap();
        assert_eq!(volume.summary().unwrap().write_buffer.state, BufferState::Off);
        (at_home(&sim)[0], stale.ranges.first().cloned(), stale.unknown_bytes)
    };
    assert_eq!(lose(None), (7, None, Bytes(0)));
    assert_eq!(lose(Some(14461)), (0, Some(WRITTEN..WRITTEN + Bytes(512)), Bytes(0)));
    // A sector of 32 other entries, and then the superblock.
    assert_eq!(lose(Some(14337)), (7, None, Bytes(32 * 512)));
    assert_eq!(lose(Some(14336)), (0, None, Bytes::mib(2)));
}

#[test]
fn a_wiped_buffer_is_not_taken_for_an_empty_one() {
    let (sim, mut volume) = dirty();
    sim.world().disks.fast.write(14336, None);
    let error = format!("{:#}", volume.activate(|| ()).unwrap_err());
    assert!(error.contains("--without-buffer") && error.contains("superblock"), "{error}");
    assert_eq!(volume.check(false).unwrap().problems, [error]);
}

#[test]
fn the_labels_are_of_version_2_only_while_a_buffer_is_set() {
    let (sim, mut volume) = dirty();
    let versions = || {
        let disks = sim.world().disks.clone();
        [&disks.fast, &disks.slow].map(|disk| [0, 8].map(|at| disk.read(at).unwrap()[8]))
    };
    assert_eq!(versions(), [[2; 2]; 2]);
    volume.set_write_buffer(BufferSetting::NONE, &mut Unobserved).unwrap();
    assert_eq!((versions(), at_home(&sim)[0]), ([[1; 2]; 2], 7));
    volume.set_write_buffer(BufferSetting::Size(Bytes(1)), &mut Unobserved).unwrap();
    assert_eq!((versions(), sim.open().unwrap().state.buffer.slots), ([[2; 2]; 2], 1));
}

#[test]
fn pins_take_room_from_an_automatic_buffer_and_never_from_a_fixed_one() {
    let (_, mut volume) = dirty();
    volume.activate(|| ()).unwrap();
    // Of 8 slots the disk's ends have 3.
    let four = [ByteRange { offset: Bytes::mib(2), length: Some(Bytes::mib(4)) }];
    volume.set_write_buffer(BufferSetting::Size(Bytes::mib(2)), &mut Unobserved).unwrap();
    let error = volume.pin(&four, Some(Tier::Fast), &mut Unobserved).unwrap_err();
    assert!(error.to_string().contains("has room for 3 MiB"), "{error}");
    volume.set_write_buffer(BufferSetting::Auto, &mut Unobserved).unwrap();
    volume.pin(&four, Some(Tier::Fast), &mut Unobserved).unwrap();
    assert_eq!((volume.state.buffer.slots, volume.state.map.tier(Extent(5))), (1, Tier::Fast));
    let error = volume.set_write_buffer(BufferSetting::Size(Bytes::mib(2)), &mut Unobserved);
    assert!(error.unwrap_err().to_string().contains("its pins need the rest"));
}

#[test]
fn a_created_volume_with_no_room_left_for_one_gets_a_buffer_from_its_spare_slots() {
    let sim = Sim::new(created_geometry());
    let mut volume = sim.create().unwrap();
    volume.activate(|| ()).unwrap();
    let mut set = |slots: u64| {
        volume.set_write_buffer(BufferSetting::Size(Bytes::kib(64 * slots)), &mut Unobserved)
    };
    assert!(set(13).unwrap_err().to_string().contains("at most 768 KiB"));
    set(12).unwrap();
    assert_eq!(volume.summary().unwrap().write_buffer.size_bytes, Bytes::kib(768));
    assert_eq!(volume.state.map.empty_tail(), 12);
}

#[test]
fn damaged_entries_are_refused_or_stay_within_both_members() {
    let (sim, volume) = dirty();
    let (geometry, format) = (*volume.geometry(), Format::new(volume.geometry(), 2));
    let start = format.place.start;
    let first = sim.members().fast.read(start..start + Bytes(512)).unwrap();
    Mutation::of([first]).run(move |bytes| {
        let (fast, mut sector) = (sim.fork().members().fast, bytes.to_vec());
        sector.resize(512, 0xff);
        fast.write(start, &sector).unwrap();
        for run in format.read(&*fast, Unreadable::Skip).unwrap().runs {
            assert!(
                geometry.slow.start <= run.home.start
                    && run.home.end <= geometry.slots_end(Tier::Slow)
            );
            assert!(format.place.contains(&run.copy));
        }
        format.read(&*fast, Unreadable::Refuse).is_ok()
    });
}

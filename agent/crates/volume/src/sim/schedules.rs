//! Seeded runs, each repeated with a crash before every one of its steps.

use std::ops::Range;

use anyhow::{Context, Result, anyhow, ensure};
use rayon::prelude::*;
use tierlens_core::units::{Bytes, Extent};
use tierlens_core::{BufferMode, Move, Tier};

use super::world::{Faults, Host, Mistake, SSD_SECTORS, Sim, World};
use super::{Unobserved, adopted_geometry, created_geometry, segmented_geometry};
use crate::geometry::Geometry;
use crate::mapper::Mapper;
use crate::metadata::Label;
use crate::table::Node;
use crate::{BufferSetting, ByteRange, Contents, Tiered, Volume};

/// Few enough that the application often hits a moving extent.
pub(super) fn busy_extents(geometry: &Geometry) -> [Extent; 8] {
    let count = geometry.extents();
    [0, 1, 2, 3, count / 2, count - 3, count - 2, count - 1].map(Extent)
}

/// The first and last sector of each busy extent, and those where a member keeps its metadata.
pub(super) fn busy_sectors(geometry: &Geometry) -> Vec<u64> {
    let ends = busy_extents(geometry).into_iter().flat_map(|extent| {
        let bytes = geometry.bytes_of(extent..Extent(extent.0 + 1));
        [bytes.start.whole_sectors().0, bytes.end.whole_sectors().0 - 1]
    });
    ends.chain([2, 8, 256, 257]).collect()
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Start {
    PlainDisk,
    Volume(BufferSetting),
    /// Active with no gate, as the first release leaves it.
    OldVolume,
}

pub(super) const UNBUFFERED: Start = Start::Volume(BufferSetting::NONE);
pub(super) const BUFFERED: Start = Start::Volume(BufferSetting::Auto);

/// A disk with the application's data, or an active volume with it.
pub(super) fn prepared(geometry: Geometry, start: Start) -> Sim {
    let (sim, as_volume) = (Sim::new(geometry), start != Start::PlainDisk);
    if as_volume {
        let buffer = if let Start::Volume(buffer) = start { buffer } else { BufferSetting::NONE };
        sim.world().host =
            if start == Start::OldVolume { Host::LacksSwitch } else { Host::Current };
        let mut volume = sim.create_with(buffer).unwrap();
        volume.activate(|| ()).unwrap();
        // Extents make way where the volume was created with no room for it.
        volume.set_write_buffer(buffer, &mut Unobserved).unwrap();
        assert_eq!(sim.world().kernel.cache.is_some(), start == BUFFERED);
    }
    let mut world = sim.world();
    for number in busy_sectors(&geometry) {
        let data = world.application.begin_write(number);
        if as_volume {
            world.volume_write(number, data);
        } else {
            world.disks.slow.write(number, data);
            world.application.write_acknowledged(number);
        }
    }
    assert!(Tier::BOTH.into_iter().all(|tier| world.flush_data(tier)));
    world.application.flush_acknowledged();
    drop(world);
    sim
}

/// Moves busy extents about. Errors are what the faults are for, so it goes on after them.
pub(super) fn tier(volume: &mut Volume, random: &mut fastrand::Rng) {
    let geometry = *volume.geometry();
    for _ in 0..3 {
        let to = random.choice(Tier::BOTH).unwrap();
        let chosen = busy_extents(&geometry).into_iter().filter(|_| random.bool());
        let ranges: Vec<_> = chosen
            .map(|extent| ByteRange {
                offset: geometry.extent_size.start_of(extent),
                length: Some(Bytes(1)),
            })
            .collect();
        let size = geometry.extent_size.times(random.u64(..4));
        let mode = random
            .choice([BufferMode::Absorb, BufferMode::Bypass, BufferMode::Drain, BufferMode::Rest])
            .unwrap();
        let _ = match random.u8(..17) {
            0 => volume.pin(&ranges, random.bool().then_some(to), &mut Unobserved),
            1 => volume.check(true).map(drop),
            2 => volume.deactivate(),
            3 => volume.set_write_buffer(BufferSetting::Size(size), &mut Unobserved),
            4 => volume.set_write_buffer(BufferSetting::Auto, &mut Unobserved),
            5 | 6 => volume.set_buffer_mode(mode),
            // As the agent does, with moves between the steps.
            7 => volume.resize_buffer(random.u64(..3), &|| false).map(drop),
            _ => volume.move_ranges(&ranges, to, &mut Unobserved),
        };
    }
}

fn run_agent(sim: &Sim, random: &mut fastrand::Rng) -> Result<()> {
    let mut volume = sim.open()?;
    volume.activate(|| ())?;
    tier(&mut volume, random);
    Ok(())
}

/// Promotes an extent, discards it and demotes it. The application may write it again at any time.
fn run_discards(sim: &Sim, random: &mut fastrand::Rng) -> Result<()> {
    let mut volume = sim.open()?;
    volume.activate(|| ())?;
    let geometry = *volume.geometry();
    let extent = busy_extents(&geometry)[random.usize(1..5)];
    let bytes = geometry.bytes_of(extent..Extent(extent.0 + 1));
    volume.move_ranges(
        &[ByteRange { offset: bytes.start, length: Some(Bytes(1)) }],
        Tier::Fast,
        &mut Unobserved,
    )?;
    let mut world = sim.world();
    for number in busy_sectors(&geometry).into_iter().filter(|it| bytes.contains(&Bytes(it * 512)))
    {
        let zeros = world.application.begin_zeroing(number);
        world.volume_write(number, zeros);
    }
    world.calm = random.u32(10..70);
    drop(world);
    let hops = volume.next_batch(&mut [Move { extent, to: Tier::Slow }].into(), 1)?;
    volume.move_batch(&hops, Contents::Discarded, &|| false).map(drop)
}

fn is_member(sim: &Sim) -> bool {
    let first = sim.world().disks.slow.read(0);
    first.is_some_and(|sector| Label::decode(&sector).unwrap().is_some())
}

fn run_handover(sim: &Sim, random: &mut fastrand::Rng) -> Result<()> {
    let buffer = random.choice([BufferSetting::NONE, BufferSetting::Auto]).unwrap();
    let mut volume = if is_member(sim) { sim.open()? } else { sim.create_with(buffer)? };
    if random.u8(..4) > 0 {
        volume.activate(|| ())?;
        tier(&mut volume, random);
    }
    volume.deactivate()?;
    volume.detach(&mut Unobserved)
}

/// Ends the process, and maybe the power.
pub(super) fn crash(sim: &Sim, cut_power: bool) {
    let mut world = sim.world();
    (0..4).for_each(|_| world.pass_time());
    if cut_power {
        world.cut_power();
        let hosts = [Host::Current, Host::Current, Host::IgnoresFua, Host::LacksSwitch];
        world.host = world.random.choice(hosts).unwrap();
    }
    world.lifetime = u64::MAX;
}

/// With sound disks, whatever is there must come up with every promise kept.
pub(super) fn verify(sim: &Sim) -> Result<()> {
    sim.world().mend();
    let sectors: Vec<_> = sim.world().application.sectors().collect();
    if sim.world().identity.geometry.adopted && !is_member(sim) {
        let world = sim.world();
        sectors
            .iter()
            .try_for_each(|number| {
                world.application.check(*number, &world.disks.slow.read(*number))
            })
            .map_err(|why| anyhow!(why))?;
        let ends =
            [0..2048, world.identity.geometry.slots_end(Tier::Slow).whole_sectors().0..u64::MAX];
        let stray = ends
            .into_iter()
            .flat_map(|end| world.disks.slow.written(end))
            .find(|(number, _)| !sectors.contains(number));
        ensure!(stray.is_none(), "the plain disk keeps a sector of ours");
    } else {
        let mut volume = sim.open().context("cannot open")?;
        // A buffer that has failed needs this.
        if volume.require_sound_buffer().is_err() {
            volume.deactivate().context("cannot deactivate")?;
        }
        volume.activate(|| ()).context("cannot activate")?;
        ensure!(volume.buffer_problem()?.is_none(), "the buffer is not in place");
        let is_gated = volume.summary()?.gate;
        ensure!(is_gated == volume.mapper.can_gate(), "the gate is missing");
        ensure!(volume.differing_tables()?.is_empty(), "the tables differ from the map");
        let mut world = sim.world();
        ensure!(
            !world.kernel.tables.contains_key(&Node::Helper) && !world.kernel.is_holding(),
            "a move is left over"
        );
        ensure!(
            world.kernel.cache.is_none() || world.host == Host::Current,
            "an unsafe buffer is live"
        );
        let fast_label = world
            .disks
            .fast
            .read(u64::from(volume.geometry().ssd) * SSD_SECTORS)
            .context("no label")?;
        ensure!(
            volume.state.buffer.slots == 0 || fast_label[8] == 2,
            "the first release would misread it"
        );
        world.has_erred = false;
        sectors.iter().for_each(|number| world.read_back(*number));
    }
    sim.world().violation.take().map_or(Ok(()), |why| Err(anyhow!(why)))
}

/// One that the application never reads, in an extent that it does.
fn plant_bad_sector(world: &mut World, random: &mut fastrand::Rng) {
    let geometry = world.identity.geometry;
    let extent = busy_extents(&geometry)[random.usize(1..6)];
    let number = geometry.extent_size.start_of(extent).whole_sectors().0 + 5;
    let place = if world.is_live(Node::Volume) {
        world.place_of(number)
    } else {
        Some((Tier::Slow, number))
    };
    place.into_iter().for_each(|(tier, at)| _ = world.unreadable[tier].insert(at));
}

/// With a member gone, a new process must free every request, keep serving what is whole on the
/// other member, and deactivate. The member is back after the next boot.
pub(super) fn survive_loss(sim: &Sim) -> Result<()> {
    let mut world = sim.world();
    let Some(left) = Tier::BOTH.into_iter().find(|tier| world.missing[tier.other()]) else {
        return Ok(());
    };
    world.mend();
    if world.is_live(Node::Volume) {
        let sectors = world.application.sectors();
        let mut whole: Vec<_> = sectors.filter(|number| world.is_whole_on(left, *number)).collect();
        // After an error of its own, the leg that is left is no longer trusted.
        whole.retain(|number| !world.has_erred || world.place_of(*number).is_some());
        drop(world);
        let mut volume = sim.open().context("cannot open with a member gone")?;
        let refusal = volume.recover().err().context("the loss went unnoticed")?;
        world = sim.world();
        // If an error kept the last commit from the member that is left, its map is too old to take
        // the helper away by. That is harmless once the helper has no mirror.
        let has_helper = world.kernel.tables.contains_key(&Node::Helper);
        let is_stuck = !world.kernel.mirrors.is_empty() || (has_helper && !world.has_erred);
        ensure!(!is_stuck && !world.kernel.is_holding(), "requests hang: {refusal:#}");
        for number in whole {
            let found = world
                .volume_read(number)
                .with_context(|| format!("sector {number} is whole, and fails"))?;
            world.application.check(number, &found).map_err(|why| anyhow!(why))?;
        }
        drop(world);
        volume.deactivate().context("cannot deactivate with a member gone")?;
        world = sim.world();
        ensure!(world.kernel.tables.is_empty(), "devices are left");
    }
    world.cut_power();
    Ok(())
}

pub(super) type Script = fn(&Sim, &mut fastrand::Rng) -> Result<()>;

/// Gives the steps that the script took before it ended or died.
pub(super) fn schedule(
    start: &Sim,
    script: Script,
    seed: u64,
    lifetime: u64,
    cut_power: bool,
) -> Result<u64> {
    let sim = start.fork();
    let mut random = fastrand::Rng::with_seed(seed);
    let mut world = sim.world();
    world.random = random.fork();
    // The binary is upgraded under an old volume.
    if world.host == Host::LacksSwitch && random.u8(..4) > 0 {
        world.host = Host::Current;
    }
    let chance = random.choice([0.0, 0.0, 0.002, 0.005, 0.02]).unwrap();
    let vanish =
        (random.u8(..4) == 0).then(|| (random.choice(Tier::BOTH).unwrap(), random.u64(20..200)));
    let suspend = random.choice([0.0, 0.0, 0.02]).unwrap();
    if random.u8(..3) == 0 {
        plant_bad_sector(&mut world, &mut random);
    }
    world.faults = Faults {
        chance,
        outage: random.choice([1, 4, 30]).unwrap(),
        both: random.u8(..4) == 0,
        vanish,
        suspend,
        spares_slow: false,
    };
    (world.steps, world.lifetime) = (0, lifetime);
    drop(world);
    let _ = script(&sim, &mut random);
    let steps = sim.world().steps;
    crash(&sim, cut_power);

    // The next process dies too, at a step of its own.
    let mut random = fastrand::Rng::with_seed(seed << 32 | steps);
    if random.bool() {
        sim.world().lifetime = steps + random.u64(..steps.clamp(1, 150));
        let _ = script(&sim, &mut random);
        crash(&sim, random.bool());
    }
    survive_loss(&sim)?;
    verify(&sim)?;
    crash(&sim, true);
    verify(&sim).map(|()| steps)
}

/// Gives the number of schedules that ran, or the first that failed.
pub(super) fn explore(start: &Sim, script: Script, seeds: Range<u64>) -> Result<u64> {
    let explore_seed = |seed| {
        let run = |lifetime, cut_power| {
            let replay =
                || format!("seed {seed}, death after {lifetime} steps, power cut: {cut_power}");
            let run =
                std::panic::AssertUnwindSafe(|| schedule(start, script, seed, lifetime, cut_power));
            std::panic::catch_unwind(run)
                .unwrap_or_else(|_| Err(anyhow!("panic")))
                .with_context(replay)
        };
        let steps = run(u64::MAX, true)?;
        (0..steps)
            .try_for_each(|lifetime| run(lifetime, true).and(run(lifetime, false)).map(drop))?;
        Ok(2 * steps + 1)
    };
    seeds.into_par_iter().map(explore_seed).sum()
}

/// Runs at least so many schedules: the first count, or with `--full` the second. The second counts
/// of these tests come to over a million.
fn assert_safe(geometry: Geometry, start: Start, script: Script, counts: [u64; 2]) {
    let least = counts[usize::from(std::env::var_os("TIERLENS_FULL").is_some())];
    let as_volume = start != Start::PlainDisk;
    let (start, mut seeds, mut schedules) = (prepared(geometry, start), 0..0, 0);
    while schedules < least {
        seeds = seeds.end..seeds.end + if as_volume { 8 } else { 2 };
        schedules +=
            explore(&start, script, seeds.clone()).unwrap_or_else(|error| panic!("{error:#}"));
    }
    println!("{schedules} schedules from {} seeds", seeds.end);
}

#[test]
fn slow_moves_in_a_created_volume_lose_nothing() {
    assert_safe(created_geometry(), BUFFERED, run_agent, [20_000, 600_000]);
}

#[test]
fn slow_moves_with_no_buffer_lose_nothing() {
    assert_safe(created_geometry(), UNBUFFERED, run_agent, [8_000, 160_000]);
}

#[test]
fn an_old_volume_gains_the_gate_and_a_buffer_and_loses_nothing() {
    assert_safe(created_geometry(), Start::OldVolume, run_agent, [4_000, 140_000]);
    assert_safe(segmented_geometry(), Start::OldVolume, run_agent, [2_000, 20_000]);
}

#[test]
fn moves_in_an_adopted_volume_lose_nothing() {
    assert_safe(adopted_geometry(), BUFFERED, run_agent, [4_000, 40_000]);
}

#[test]
fn moves_in_a_segmented_volume_lose_nothing() {
    assert_safe(segmented_geometry(), BUFFERED, run_agent, [4_000, 40_000]);
}

#[test]
fn demotions_with_no_copy_lose_nothing() {
    assert_safe(adopted_geometry(), BUFFERED, run_discards, [2_000, 20_000]);
    assert_safe(created_geometry(), UNBUFFERED, run_discards, [2_000, 20_000]);
}

#[test]
fn a_copy_that_is_left_out_after_a_write_is_caught() {
    let start = prepared(adopted_geometry(), UNBUFFERED);
    start.world().mistake = Some(Mistake::BlindTwins);
    let error =
        (0..5000).find_map(|seed| schedule(&start, run_discards, seed, u64::MAX, true).err());
    assert!(error.is_some_and(|error| error.to_string().contains("lost write")));
}

#[test]
fn adopt_and_detach_lose_nothing() {
    assert_safe(adopted_geometry(), Start::PlainDisk, run_handover, [1_000, 10_000]);
}

#[test]
fn slow_mistakes_in_the_protocol_are_caught() {
    for (mistake, start, harm) in [
        (Mistake::NoDestinationFlush, UNBUFFERED, "lost write"),
        (Mistake::NoDestinationFlush, BUFFERED, "lost write"),
        (Mistake::EarlyFree, UNBUFFERED, "lost write"),
        (Mistake::UnreadSource, UNBUFFERED, "failed read"),
        (Mistake::NoGateFlush(Tier::Fast), UNBUFFERED, "lost write"),
        (Mistake::NoGateFlush(Tier::Slow), BUFFERED, "lost write"),
        (Mistake::NoFuaProbe, BUFFERED, "lost write"),
        (Mistake::NoLastDrain, BUFFERED, "lost write"),
        (Mistake::BlindReload, BUFFERED, "lost write"),
    ] {
        let start = prepared(created_geometry(), start);
        start.world().mistake = Some(mistake);
        // A reload puts the mistake in the gate.
        let gate = start.world().kernel.tables[&Node::Gate].clone();
        start.clone().load(Node::Gate, &gate).unwrap();
        // Runs with no crash are cheap, and some mistakes need none.
        let whole = |seed| {
            schedule(&start, run_agent, seed, u64::MAX, true)
                .context(format!("seed {seed}"))
                .map(drop)
        };
        let error = (0..5000).try_for_each(whole).and_then(|()| explore(&start, run_agent, 0..200));
        let error = error.expect_err(&format!("{mistake:?} went unnoticed"));
        let error = format!("{error:#}");
        assert!(error.contains("seed") && error.contains(harm), "{mistake:?}: {error}");
    }
}

/// Something mounted the disk, whose superblock was still there, between a power cut and activation.
#[test]
fn a_write_to_the_disk_during_an_interrupted_adoption_is_kept() {
    let start = prepared(adopted_geometry(), Start::PlainDisk);
    let sim = (0..).map(|lifetime| {
        let sim = start.fork();
        sim.world().lifetime = lifetime;
        assert!(sim.create().is_err());
        crash(&sim, false);
        sim
    });
    let sim = { sim }.find(is_member).unwrap();
    let mut world = sim.world();
    let data = world.application.begin_write(2);
    world.disks.slow.write(2, data);
    world.application.write_acknowledged(2);
    drop(world);
    verify(&sim).unwrap();
}

/// The last move reached the metadata of the fast member alone, and then that member vanished.
#[test]
fn deactivating_with_a_member_gone_never_makes_an_older_map_win() {
    let sim = prepared(adopted_geometry(), UNBUFFERED);
    let older = sim.world().disks.slow.clone();
    let range = ByteRange { offset: Bytes::mib(2), length: Some(Bytes(1)) };
    sim.open().unwrap().move_ranges(&[range], Tier::Fast, &mut Unobserved).unwrap();
    let mut world = sim.world();
    let number = range.offset.whole_sectors().0;
    let data = world.application.begin_write(number);
    world.volume_write(number, data);
    world.volume_flush();
    // Of the two commits, the slow member keeps only the one before the move.
    let metadata = 0..world.identity.geometry.areas.end().whole_sectors().0;
    let newer = world
        .disks
        .slow
        .written(metadata)
        .filter(|(at, data)| older.read(*at).as_deref() != Some(data));
    let (last, _) = newer.last().unwrap();
    world.disks.slow.write(last, None);
    world.disks.slow.flush();
    world.vanish(Tier::Fast);
    drop(world);

    let mut volume = sim.open().unwrap();
    assert_eq!(volume.state().map.tier(Extent(2)), Tier::Slow);
    volume.deactivate().unwrap();
    crash(&sim, true);
    verify(&sim).unwrap();
}

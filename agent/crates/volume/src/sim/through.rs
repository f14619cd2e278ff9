//! A write-through volume whose SSD fails and vanishes, with a crash before each step.

use anyhow::{Context, Result, anyhow, ensure};
use rayon::prelude::*;
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use super::schedules::{Start, busy_extents, busy_sectors, prepared};
use super::world::{Faults, Mistake, Sim};
use super::{Unobserved, shape, small_extents};
use crate::geometry::Geometry;
use crate::metadata::Identity;
use crate::table::Node;
use crate::through::WriteThrough;
use crate::{ByteRange, Pins, Tiered};

/// Four slots, and two segments.
fn geometry() -> Geometry {
    let slow = shape(Bytes::mib(1100) + Bytes(1536));
    Geometry::copied(Bytes::kib(2048 + 256), slow, small_extents()).unwrap()
}

fn identity(sim: &Sim) -> Identity {
    let world = sim.world();
    let geometry =
        Geometry::copied(world.ssd_sizes[0], shape(world.slow_size), small_extents()).unwrap();
    Identity { geometry, ..world.identity.clone() }
}

fn active(sim: &Sim) -> Result<WriteThrough> {
    let (members, mapper) = sim.reopen(&identity(sim))?;
    let mut volume = WriteThrough::open(identity(sim), members, mapper, Pins::default())?;
    volume.activate()?;
    Ok(volume)
}

fn script(sim: &Sim, random: &mut fastrand::Rng) -> Result<()> {
    let mut volume = active(sim)?;
    for _ in 0..4 {
        let chosen = busy_extents(&geometry()).into_iter().filter(|_| random.u8(..3) == 0);
        let range =
            |extent| ByteRange { offset: small_extents().start_of(extent), length: Some(Bytes(1)) };
        let ranges: Vec<_> = chosen.map(range).collect();
        let _ = match random.u8(..12) {
            0 => volume.deactivate().and_then(|()| volume.activate()),
            1 => volume.retest(),
            2 => {
                let mut world = sim.world();
                world.ssd_sizes[0] += Bytes::kib(64);
                world.slow_size += Bytes::kib(100);
                drop(world);
                let (members, mapper) = sim.reopen(&identity(sim))?;
                volume.change_devices(identity(sim), members, mapper, || ())
            }
            3 | 4 => volume.move_ranges(&ranges, Tier::Slow, &mut Unobserved),
            _ => volume.move_ranges(&ranges, Tier::Fast, &mut Unobserved),
        };
    }
    Ok(())
}

fn check_bare_disk(sim: &Sim) -> Result<()> {
    let world = sim.world();
    let mut sectors = world.application.sectors();
    sectors
        .try_for_each(|number| world.application.check(number, &world.disks.slow.read(number)))
        .map_err(|why| anyhow!(why))
}

/// Gives the steps that the script took.
fn schedule(start: &Sim, seed: u64, lifetime: u64) -> Result<u64> {
    let (sim, mut random) = (start.fork(), fastrand::Rng::with_seed(seed));
    let mut world = sim.world();
    world.random = random.fork();
    world.faults = Faults {
        chance: random.choice([0.0, 0.003, 0.02]).unwrap(),
        outage: random.choice([1, 1, 30]).unwrap(),
        vanish: (random.u8(..3) == 0).then(|| (Tier::Fast, random.u64(5..150))),
        suspend: random.choice([0.0, 0.0, 0.02]).unwrap(),
        spares_slow: random.u8(..4) > 0,
        both: false,
    };
    (world.steps, world.lifetime) = (0, lifetime);
    drop(world);
    let _ = script(&sim, &mut random);

    // With no process, only the guard can free a write.
    let mut world = sim.world();
    let steps = world.steps;
    (world.lifetime, world.suspended) = (u64::MAX, 0);
    (0..20).for_each(|_| world.pass_time());
    ensure!(!world.kernel.is_holding() || world.kernel.is_guarded, "a write hangs");
    drop(world);
    check_bare_disk(&sim)?;

    let mut world = sim.world();
    if lifetime.is_multiple_of(2) {
        world.cut_power();
        // Another machine writes the bare disk.
        for number in busy_sectors(&geometry()).into_iter().step_by(2) {
            let data = world.application.begin_write(number);
            world.disks.slow.write(number, data);
            world.application.write_acknowledged(number);
        }
    }
    drop(world);
    check_bare_disk(&sim)?;
    let _ = script(&sim, &mut random);
    sim.world().mend();
    let mut volume = active(&sim).context("cannot activate")?;
    let mut world = sim.world();
    ensure!(
        !world.kernel.is_holding() && !world.kernel.tables.contains_key(&Node::Helper),
        "a move is left over"
    );
    ensure!(world.missing.fast || world.is_live(Node::Pair), "the SSD is not used again");
    world.faults.spares_slow = true;
    busy_sectors(&geometry()).into_iter().for_each(|number| world.read_back(number));
    drop(world);
    volume.deactivate()?;
    check_bare_disk(&sim)?;
    let mut world = sim.world();
    ensure!(world.kernel.tables.is_empty(), "devices are left");
    world.violation.take().map_or(Ok(steps), |why| Err(anyhow!(why)))
}

fn explore(start: &Sim, seed: u64) -> Result<u64> {
    let run = |lifetime| {
        schedule(start, seed, lifetime)
            .with_context(|| format!("seed {seed}, death after {lifetime} steps"))
    };
    let steps = run(u64::MAX)?;
    (0..steps).try_for_each(|lifetime| run(lifetime).map(drop)).map(|()| steps)
}

#[test]
fn a_write_through_volume_loses_nothing_and_fails_no_request_for_its_ssd() {
    let start = prepared(geometry(), Start::PlainDisk);
    let seeds = if std::env::var_os("TIERLENS_FULL").is_some() { 1000 } else { 40 };
    let schedules: Result<u64> = (0..seeds).into_par_iter().map(|seed| explore(&start, seed)).sum();
    println!("{} schedules", schedules.unwrap_or_else(|error| panic!("{error:#}")));
}

#[test]
fn slow_a_copy_that_is_read_after_it_missed_a_write_is_caught() {
    let start = prepared(geometry(), Start::PlainDisk);
    start.world().mistake = Some(Mistake::PairKept);
    let error =
        (0..200_000).into_par_iter().find_map_first(|seed| schedule(&start, seed, u64::MAX).err());
    assert!(error.is_some_and(|error| error.to_string().contains("lost write")));
}

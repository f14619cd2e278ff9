//! `grow` and `replace`, with a crash before each step.

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};

use super::schedules::{
    BUFFERED, Script, Start, UNBUFFERED, crash, prepared, schedule, tier, verify,
};
use super::world::{Mistake, Sim};
use super::{Unobserved, adopted_geometry, created_geometry, shape, small_extents};
use crate::geometry::{Areas, Geometry};
use crate::{NewSsd, Volume};

/// Its areas fill the room before the slots, so that larger ones displace extents.
fn cramped(geometry: Geometry) -> Geometry {
    Geometry { areas: Areas { snapshot_blocks: 14, log_blocks: 96 }, ..geometry }
        .validated()
        .unwrap()
}

fn cramped_adopted() -> Geometry {
    let (fast, slow) = (shape(Bytes::kib(4608)), shape(Bytes::mib(40) + Bytes(1536)));
    cramped(Geometry::adopted(fast, slow, small_extents(), Bytes(0)).unwrap())
}

fn active(sim: &Sim) -> Result<Volume> {
    let mut volume = sim.open()?;
    volume.activate(|| ())?;
    Ok(volume)
}

fn grow(sim: &Sim, random: &mut fastrand::Rng) -> Result<()> {
    let mut volume = active(sim)?;
    if random.u8(..4) == 0 {
        volume.deactivate()?;
    }
    let grown = volume.grow(&|identity| sim.reopen(identity), &mut Unobserved);
    // An agent goes on after a command has failed.
    if grown.is_err() || random.u8(..4) == 0 {
        tier(&mut volume, random);
    }
    grown.map(drop)
}

fn replace_by(volume: &mut Volume, sim: &Sim, goal: u32) -> Result<()> {
    let reopen = &|identity: &_| sim.reopen(identity);
    if volume.geometry().keeping(goal).is_none() {
        let new =
            NewSsd { disk: &*sim.disk(Tier::Fast, goal), number: goal, has_write_cache: true };
        volume.join_ssd(&new, || (), reopen, &mut Unobserved)?;
    }
    volume.keep_ssd(goal, reopen, &mut Unobserved)
}

/// One that was cut short sometimes goes back to the first SSD.
fn replace(sim: &Sim, random: &mut fastrand::Rng) -> Result<()> {
    let mut volume = active(sim)?;
    let goes_back = volume.geometry().joint.is_some() && random.bool();
    let replaced = replace_by(&mut volume, sim, u32::from(!goes_back));
    if replaced.is_err() {
        tier(&mut volume, random);
    }
    replaced
}

struct Case {
    start: Sim,
    script: Script,
}

impl Case {
    fn grown(geometry: Geometry, start: Start, [fast, slow]: [Bytes; 2]) -> Self {
        let start = prepared(geometry, start);
        let mut world = start.world();
        world.ssd_sizes[0] += fast;
        world.slow_size += slow;
        drop(world);
        Self { start, script: grow }
    }

    fn replaced(geometry: Geometry, start: Start, size: Bytes) -> Self {
        let start = prepared(geometry, start);
        start.world().ssd_sizes.push(size);
        Self { start, script: replace }
    }

    /// With no fault, it must end with all the room in use, and with new bytes that hold data.
    fn finished(&self) -> Result<Geometry> {
        let sim = self.start.fork();
        let (first, mut random) =
            (self.start.world().identity.geometry, fastrand::Rng::with_seed(1));
        (self.script)(&sim, &mut random)?;
        let geometry = *active(&sim)?.geometry();
        let mut world = sim.world();
        let new =
            (first.extents()..geometry.extents()).step_by(1 + geometry.extents() as usize / 500);
        for bytes in new.map(|it| geometry.bytes_of(Extent(it)..Extent(it + 1))) {
            let number = bytes.end.whole_sectors().0 - 1;
            let data = world.application.begin_write(number);
            world.volume_write(number, data);
        }
        world.volume_flush();
        drop(world);
        crash(&sim, true);
        verify(&sim)?;
        ensure!(
            !active(&sim)?.grow(&|identity| sim.reopen(identity), &mut Unobserved)?
                || geometry.ssd > 0,
            "it grew twice"
        );
        Ok(geometry)
    }

    /// Each seed takes every twelfth step, and the seeds take turns, so that every step is tried. They
    /// go round several times.
    fn assert_safe(&self) -> Geometry {
        const STRIDE: u64 = 12;
        let finished = self.finished().unwrap();
        let rounds = if std::env::var_os("TIERLENS_FULL").is_some() { 100 } else { 4 };
        let count = |seed: u64| -> Result<u64> {
            let run = |lifetime: u64| {
                let cut_power = (lifetime / STRIDE + seed / STRIDE).is_multiple_of(2);
                schedule(&self.start, self.script, seed, lifetime, cut_power)
                    .with_context(|| format!("seed {seed}, death after {lifetime} steps"))
            };
            let lifetimes = (seed % STRIDE..run(u64::MAX)?).step_by(STRIDE as usize);
            lifetimes.map(|lifetime| run(lifetime).map(|_| 1u64)).sum()
        };
        let schedules: Result<u64> = (0..rounds * STRIDE).into_par_iter().map(count).sum();
        println!("{} schedules", schedules.unwrap_or_else(|error| panic!("{error:#}")));
        finished
    }
}

#[test]
fn slow_growth_of_a_created_volume_loses_nothing() {
    let (before, more) = (cramped(created_geometry()), [Bytes::mib(20), Bytes::mib(3)]);
    let after = Case::grown(before, BUFFERED, more).assert_safe();
    assert!(after.first_native > 0 && after.size > before.size + Bytes::mib(19), "{after:?}");
    // It gains segments, with a gate and without.
    let after = Case::grown(created_geometry(), Start::OldVolume, [Bytes(0), Bytes::mib(2100)])
        .assert_safe();
    assert!(after.size > Bytes::mib(2100), "{after:?}");
}

#[test]
fn slow_growth_of_an_adopted_volume_loses_nothing() {
    let (before, more) = (cramped_adopted(), [Bytes::mib(34), Bytes(5_000_192)]);
    let after = Case::grown(before, BUFFERED, more).assert_safe();
    assert!(after.first_native > before.first_native && after.size == before.size + more[1]);
    let after = Case::grown(adopted_geometry(), UNBUFFERED, [Bytes(0), Bytes(1024)]).assert_safe();
    assert_eq!(after.size, adopted_geometry().size + Bytes(1024));
}

#[test]
fn slow_replacement_by_a_larger_ssd_loses_nothing() {
    for before in [cramped(created_geometry()), cramped_adopted()] {
        let after = Case::replaced(before, BUFFERED, Bytes::mib(40)).assert_safe();
        assert!(after.ssd == 1 && after.fast.slots > 550 && after.size == before.size, "{after:?}");
    }
}

#[test]
fn slow_replacement_by_a_smaller_ssd_loses_nothing() {
    let after =
        Case::replaced(created_geometry(), Start::OldVolume, Bytes::kib(5632)).assert_safe();
    assert_eq!((after.ssd, after.fast.slots), (1, 56));
    let refusal = Case::replaced(created_geometry(), UNBUFFERED, Bytes::mib(4)).finished();
    assert!(refusal.unwrap_err().to_string().contains("use a larger device"));
}

#[test]
fn a_flush_that_misses_the_old_ssd_is_caught() {
    let Case { start, script } = Case::replaced(created_geometry(), UNBUFFERED, Bytes::mib(6));
    start.world().mistake = Some(Mistake::NoFlushOfOldSsd);
    let error = (0..400).find_map(|seed| schedule(&start, script, seed, 100 + seed, true).err());
    assert!(error.is_some_and(|error| error.to_string().contains("lost write")));
}

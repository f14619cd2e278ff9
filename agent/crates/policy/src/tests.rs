//! The policy on a model of a small volume under a closed-loop load.

use std::collections::BTreeSet;
use std::ops::Range;

use fastrand::Rng;
use tierlens_core::units::Bytes;
use tierlens_core::{BlockEvent, DeviceId, Op};
use tierlens_core::{Move, Tier};

use super::*;
use crate::load::{Address, Attributes, Collector};
use crate::plan::Plan;

const EXTENTS: u64 = 2304;
const FAST: u64 = 270;
const HOT: Range<u64> = 922..1037;

#[derive(Clone)]
struct Tiers {
    fast: BTreeSet<u64>,
    pinned: Range<u64>,
}

impl Placement for Tiers {
    fn tier(&self, extent: Extent) -> Tier {
        if self.fast.contains(&extent.0) { Tier::Fast } else { Tier::Slow }
    }

    fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        self.fast.iter().copied().map(Extent)
    }

    fn fast_room(&self) -> u64 {
        FAST - self.fast.len() as u64
    }

    fn is_fixed(&self, extent: Extent) -> bool {
        self.pinned.contains(&extent.0)
    }
}

/// The slow disk serves 200 requests a second, moves included, and the fast one 20,000.
struct Volume {
    tiers: Tiers,
    policy: Policy,
    collector: Collector,
    random: Rng,
    cycle: u64,
    clock: u64,
    budget: u64,
    last: Plan,
}

impl Volume {
    /// The fast tier starts full of extents that nothing has accessed.
    fn new(cycle: u64, seed: u64) -> Self {
        Self {
            tiers: Tiers { fast: (0..FAST).collect(), pinned: 0..0 },
            policy: Policy::new(Config::new(ExtentSize::MIB)),
            collector: Collector::new(ExtentSize::MIB),
            random: Rng::with_seed(seed),
            cycle,
            clock: 0,
            budget: 50 * cycle,
            last: Plan {
                moves: Vec::new(),
                reason: Hold::NoLoad,
                buffer_slots: 0,
                buffer_mode: Default::default(),
            },
        }
    }

    /// Runs a load that gives each request's offset and length. Returns the number of moves.
    fn run(&mut self, seconds: u64, mut load: impl FnMut(&mut Rng) -> (u64, u64)) -> usize {
        let mut moves = 0;
        for _ in 0..seconds / self.cycle {
            let mut busy = self.last.moves.len() as f64 / 200.0;
            while busy < self.cycle as f64 {
                let (offset, len) = load(&mut self.random);
                busy += if self.tiers.fast.contains(&(offset >> 20)) { 0.000_05 } else { 0.005 };
                let op = if len == 4096 && self.random.u8(..10) < 3 { Op::Write } else { Op::Read };
                let (time, device, offset, len) =
                    (Nanos(0), DeviceId(0), Bytes(offset), Bytes(len));
                self.collector.add(&[BlockEvent { time, device, op, offset, len }]);
            }
            moves += self.end_cycle();
        }
        moves
    }

    fn end_cycle(&mut self) -> usize {
        self.clock += self.cycle;
        let cycle = self.collector.take(Nanos::seconds(self.cycle));
        self.policy.observe(Nanos::seconds(self.clock), &cycle, &self.tiers);
        self.last = self.policy.plan(&self.tiers, self.budget);
        assert!(self.last.moves.len() as u64 <= self.budget);
        for &Move { extent, to } in &self.last.moves {
            assert!(!self.tiers.is_fixed(extent));
            match to {
                Tier::Fast => {
                    assert!(self.tiers.fast_room() > 0 && self.tiers.fast.insert(extent.0))
                }
                Tier::Slow => assert!(self.tiers.fast.remove(&extent.0)),
            }
        }
        self.last.moves.len()
    }

    fn fast_share(&self, extents: Range<u64>) -> f64 {
        self.tiers.fast.range(extents.clone()).count() as f64 / extents.count() as f64
    }
}

fn uniform(extents: Range<u64>) -> impl FnMut(&mut Rng) -> (u64, u64) {
    move |random| (random.u64(extents.start << 8..extents.end << 8) << 12, 4096)
}

/// 95% of requests go to `hot`, and the rest to the upper 55% of the volume.
fn zoned(hot: Range<u64>) -> impl FnMut(&mut Rng) -> (u64, u64) {
    move |random| uniform(if random.u8(..20) > 0 { hot.clone() } else { 1037..EXTENTS })(random)
}

fn scan(request: u64) -> impl FnMut(&mut Rng) -> (u64, u64) {
    let mut offsets = (0..EXTENTS << 20).step_by(request as usize).cycle();
    move |_| (offsets.next().unwrap(), request)
}

fn volumes() -> impl Iterator<Item = Volume> {
    [(2, 1), (3, 2), (5, 3)].into_iter().map(|(cycle, seed)| Volume::new(cycle, seed))
}

#[test]
fn a_hot_range_is_promoted_and_then_left_alone() {
    for mut volume in volumes() {
        volume.run(30, zoned(HOT));
        assert_eq!(volume.fast_share(HOT), 1.0);
        volume.run(300, zoned(HOT));
        let moves = volume.run(300, zoned(HOT));
        assert!(moves <= 10, "{moves} moves");
        let summary = volume.policy.summary();
        assert!((110..=120).contains(&summary.labels.hot), "{summary:?}");
    }
}

#[test]
fn a_shift_is_followed_when_the_fast_tier_is_full_of_old_heat() {
    for mut volume in volumes() {
        volume.run(300, zoned(400..400 + FAST));
        assert!(volume.fast_share(400..400 + FAST) > 0.99);
        volume.run(60, zoned(HOT));
        assert!(volume.fast_share(HOT) > 0.98, "{}", volume.fast_share(HOT));
    }
}

#[test]
fn a_shift_that_saturates_the_slow_disk_is_followed_at_once() {
    for mut volume in volumes().chain([Volume::new(10, 4)]) {
        volume.run(300, zoned(400..600));
        volume.run(30, zoned(700..900));
        assert!(volume.fast_share(700..900) > 0.95, "{}", volume.fast_share(700..900));
        volume.run(30, zoned(700..900));
        let moves = volume.run(300, zoned(700..900));
        // The 70 old extents that were not needed at once may still go, and little else.
        assert!(moves <= 160, "{moves} moves");
    }
}

#[test]
fn two_busy_seconds_are_no_shift() {
    let mut volume = Volume::new(1, 1);
    volume.tiers.pinned = 0..FAST - 20;
    volume.run(20, uniform(400..420));
    volume.run(2, uniform(700..720));
    assert_eq!(volume.fast_share(400..420), 1.0);
}

#[test]
fn a_load_that_roams_is_no_shift() {
    let mut volume = Volume::new(10, 1);
    volume.run(300, zoned(400..400 + FAST));
    for start in (700..2200).step_by(300) {
        volume.run(10, uniform(start..start + 200));
    }
    assert!(volume.fast_share(400..400 + FAST) > 0.9, "{}", volume.fast_share(400..400 + FAST));
}

#[test]
fn a_scan_displaces_nothing() {
    for (mut volume, request) in volumes().zip([1 << 20, 128 << 10, 1 << 20]) {
        volume.run(60, zoned(HOT));
        volume.end_cycle();
        let moves = volume.run(600, scan(request));
        assert!(moves <= 10, "{moves} moves");
        assert_eq!(volume.fast_share(HOT), 1.0);
    }
}

#[test]
fn uniform_load_causes_no_churn() {
    for mut volume in volumes().chain([Volume::new(60, 4)]) {
        volume.run(120, uniform(0..EXTENTS));
        let moves = volume.run(1800, uniform(0..EXTENTS));
        assert!(moves <= 30, "{moves} moves");
        assert!(matches!(volume.last.reason, Hold::Chance | Hold::NoGain), "{:?}", volume.last);
    }
}

#[test]
fn pins_and_the_budget_are_obeyed() {
    let mut volume = Volume::new(2, 1);
    volume.tiers.pinned = 0..FAST;
    assert_eq!(volume.run(30, zoned(HOT)), 0);
    assert_eq!(volume.last.reason, Hold::NoRoom);

    (volume.tiers.pinned, volume.budget) = (100..1000, 1);
    assert_eq!(volume.run(40, zoned(HOT)), 20);
    assert_eq!(volume.last.reason, Hold::Budget);
    assert_eq!(volume.tiers.fast.range(1000..HOT.end).count(), 10);
}

#[test]
fn a_plan_that_is_not_carried_out_comes_again() {
    let mut volume = Volume::new(5, 1);
    volume.budget = 0;
    volume.run(30, zoned(HOT));
    let plan = volume.policy.plan(&volume.tiers, 40);
    assert_eq!(
        plan.moves.iter().map(|m| m.to).collect::<Vec<_>>(),
        [Tier::Slow, Tier::Fast].repeat(20)
    );
    assert_eq!(volume.policy.plan(&volume.tiers, 40), plan);

    let explained = volume.policy.explain(&volume.tiers, plan.moves[1].extent);
    assert_eq!((explained.label, explained.tier), (Label::Hot, Tier::Slow));
    assert!(explained.reason.contains("in line") && explained.saving > explained.move_cost);
    assert!(volume.policy.explain(&volume.tiers, Extent(500)).reason.contains("no recent I/O"));
}

#[test]
fn a_restart_after_a_month_reshuffles_nothing() {
    let mut volume = Volume::new(5, 1);
    volume.run(300, zoned(HOT));
    volume.end_cycle();
    let saved = volume.policy.save();
    volume.policy = Policy::restore(volume.policy.config, &saved).unwrap();
    assert_eq!(volume.policy.save(), saved);
    volume.clock += 30 * 86_400;
    assert_eq!(volume.end_cycle(), 0);
    volume.run(10, uniform(2000..2100));
    assert_eq!(volume.fast_share(HOT), 1.0);
}

#[test]
fn damaged_heat_is_refused() {
    let mut volume = Volume::new(2, 1);
    volume.run(2, uniform(500..504));
    let (config, saved) = (volume.policy.config, volume.policy.save());
    for at in 0..saved.len() {
        let mut flipped = saved.clone();
        flipped[at] ^= 0x10;
        assert!(Policy::restore(config, &flipped).is_err());
        assert!(Policy::restore(config, &saved[..at]).is_err());
    }
    let error = Policy::restore(Config::new("4MiB".parse().unwrap()), &saved).err().unwrap();
    assert!(error.to_string().contains("extents of 1 MiB"), "{error}");
}

#[test]
fn heat_saved_in_version_1_is_restored() {
    let saved = include_bytes!("fixtures/v1.heat");
    let mut policy = Policy::restore(Config::new(ExtentSize::MIB), saved).unwrap();
    let tiers = Tiers { fast: BTreeSet::new(), pinned: 0..0 };
    let moved = policy.plan(&tiers, 10).moves.into_iter().map(|planned| planned.extent.0);
    assert_eq!(moved.collect::<BTreeSet<_>>(), (500..504).collect());
    assert!(policy.explain(&tiers, Extent(500)).reason.contains("daily or weekly"));
}

#[test]
fn one_off_bursts_earn_no_moves() {
    let mut volume = Volume::new(2, 1);
    volume.tiers.fast.clear();
    let mut requests = 0;
    let mut bursts = |random: &mut Rng| {
        requests += 1;
        uniform(requests / 40..requests / 40 + 1)(random)
    };
    volume.run(60, &mut bursts);
    // Of 1,500 bursts, a few straddle two cycles and so look as if they lasted.
    let moves = volume.run(300, &mut bursts);
    assert!(moves <= 30, "{moves} moves");
}

#[test]
fn a_move_of_little_gain_waits_for_idle_time() {
    let mut volume = Volume::new(2, 1);
    volume.tiers.fast.clear();
    let seeks = |count| Attributes { requests: [count, 0, 0, 0], ..Attributes::default() };
    let at = |extent| Address { extent: Extent(extent), ..Address::default() };
    volume.collector.add_counts(at(1), &seeks(3));
    volume.collector.add_counts(at(2), &seeks(200));
    assert_eq!(volume.end_cycle(), 1);
    assert_eq!((volume.tiers.tier(Extent(2)), volume.last.reason), (Tier::Fast, Hold::Busy));
    assert_eq!(volume.end_cycle(), 1);
    assert_eq!(volume.tiers.tier(Extent(1)), Tier::Fast);
}

#[test]
fn a_job_that_came_twice_is_awaited_the_third_time() {
    const JOB: Range<u64> = 1500..1550;
    for period in [86_400, 7 * 86_400] {
        let mut volume = Volume::new(5, 1);
        let mut ready = Vec::new();
        for start in [1, 2, 3].map(|turn| turn * period) {
            volume.clock = start - 7200;
            volume.end_cycle();
            volume.run(120, uniform(400..400 + FAST));
            assert_eq!(volume.fast_share(JOB), 0.0);
            volume.clock = start - 3600;
            while volume.clock < start {
                volume.end_cycle();
            }
            ready.push(volume.fast_share(JOB));
            volume.run(30, uniform(JOB));
        }
        assert_eq!(ready, [0.0, 0.0, 1.0]);
    }
}

#[test]
fn scattered_hot_blocks_find_their_way_onto_a_full_fast_tier() {
    let mut random = Rng::with_seed(1);
    let mut weights = vec![0.0; EXTENTS as usize];
    (1..=EXTENTS << 8)
        .for_each(|rank| weights[random.usize(..EXTENTS as usize)] += (rank as f64).powf(-1.2));
    let sums: Vec<f64> = weights
        .iter()
        .scan(0.0, |sum, weight| {
            *sum += weight;
            Some(*sum)
        })
        .collect();
    let zipf = |random: &mut Rng| {
        let at = random.f64() * sums[sums.len() - 1];
        let extent = sums.partition_point(|sum| *sum < at) as u64;
        uniform(extent..extent + 1)(random)
    };
    let total = sums[sums.len() - 1];
    let mut best = weights.clone();
    best.sort_by(|a, b| b.total_cmp(a));
    let mut volume = Volume::new(10, 1);
    volume.run(120, zipf);
    let served: f64 = volume.tiers.fast.iter().map(|extent| weights[*extent as usize]).sum();
    let of_the_best = (total - best[..FAST as usize].iter().sum::<f64>()) / (total - served);
    assert!(of_the_best > 0.93, "{of_the_best} of the IOPS of the best placement");
}

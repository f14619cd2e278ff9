//! Cases small enough to work out by hand, and loads whose verdict is known.

use fastrand::Rng;
use tierlens_core::{BlockEvent, DeviceId, Op};
use tierlens_trace::Sink;

use super::advice::Verdict;
use super::*;

/// A random request of 4 KiB on each device, and a move of 1 MiB, in seconds.
const SLOW: f64 = 0.008 + 4096.0 / 150e6;
const FAST: f64 = 0.0001 + 4096.0 / 500e6;
const MOVE: f64 = 0.0081 + 1_048_576.0 / 150e6 + 1_048_576.0 / 500e6;

fn read(second: u64, offset: Bytes) -> BlockEvent {
    let (time, len) = (Nanos::seconds(second), Bytes(4096));
    BlockEvent { time, device: DeviceId(0), op: Op::Read, offset, len }
}

fn run(events: &[BlockEvent], fast_size: Option<Bytes>) -> Simulation {
    run_buffered(events, fast_size, None)
}

fn run_buffered(
    events: &[BlockEvent],
    fast_size: Option<Bytes>,
    write_buffer: Option<Bytes>,
) -> Simulation {
    let settings = Settings {
        fast_size,
        extent_size: ExtentSize::MIB,
        cycle: Nanos::seconds(10),
        max_rate: Rate::MOVES,
        write_buffer,
        clusters: true,
        look_ahead: true,
        sweep: fast_size.is_none(),
        model: DeviceModel::default(),
    };
    let mut spool = Spool::new().unwrap();
    spool.blocks(events).unwrap();
    simulate(spool, TraceInfo::default(), settings, &|| ()).unwrap()
}

#[track_caller]
fn assert_score(simulation: &Simulation, contender: Contender, seconds: f64, moved: Bytes) {
    let score = simulation.policies[contender as usize];
    assert_eq!((score.name, score.moved_bytes), (contender, moved));
    assert!((score.device_seconds - seconds).abs() < 1e-12, "{score:?} against {seconds}");
}

#[test]
fn every_policy_matches_a_case_worked_by_hand() {
    // Ten reads of one block in each of two cycles: tiering can catch only the second ten.
    let events = [[read(0, Bytes(0)); 10], [read(10, Bytes(0)); 10]].concat();
    let found = run(&events, Some(Bytes::mib(1)));
    let (extent, fill) = (Bytes::mib(1), 0.0081 + 65536.0 / 150e6 + 65536.0 / 500e6);
    assert_score(&found, Contender::SlowOnly, 20.0 * SLOW, Bytes(0));
    assert_score(&found, Contender::Tierlens, 10.0 * (SLOW + FAST) + MOVE, extent);
    assert_score(&found, Contender::Frequency, 10.0 * (SLOW + FAST) + MOVE, extent);
    assert_score(&found, Contender::Hindsight, 20.0 * FAST + MOVE, extent);
    assert_score(&found, Contender::ExtentLru, 20.0 * FAST + MOVE, extent);
    assert_score(&found, Contender::BlockCache, 20.0 * FAST + fill, lru::BLOCK);
    let Score { speedup, fast_share, .. } = found.policies[0];
    assert!((speedup - 20.0 * SLOW / (10.0 * (SLOW + FAST) + MOVE)).abs() < 1e-12);
    assert_eq!(fast_share, 0.5);
}

#[test]
fn the_cache_evicts_the_oldest_and_writes_back_only_what_is_dirty() {
    let other_device = BlockEvent { device: DeviceId(1), ..read(0, Bytes(0)) };
    let write = BlockEvent { op: Op::Write, ..read(0, Bytes(0)) };
    let [a, c, d] = [0, 5, 9].map(|extent| read(0, Bytes::mib(extent)));
    // Four fills; c evicts the clean extent of the other device, and d the dirty a.
    let found = run(&[write, other_device, a, c, d], Some(Bytes::mib(2)));
    assert_score(&found, Contender::ExtentLru, 5.0 * FAST + 5.0 * MOVE, Bytes::mib(5));
}

fn write(second: u64, block: u64) -> BlockEvent {
    BlockEvent { op: Op::Write, ..read(second, Bytes(block * 4096)) }
}

fn all_buffer(events: &[BlockEvent]) -> Simulation {
    run_buffered(events, Some(Bytes::mib(1)), Some(Bytes::mib(1)))
}

/// One request that writes back this many blocks.
fn write_back(blocks: f64) -> f64 {
    0.0081 + blocks * (4096.0 / 150e6 + 4096.0 / 500e6)
}

#[test]
fn the_buffer_takes_writes_and_serves_only_the_reads_of_dirty_blocks() {
    let events = [write(0, 7), write(0, 7), read(0, Bytes(7 * 4096)), read(0, Bytes(0))];
    let found = all_buffer(&events);
    assert_score(&found, Contender::Tierlens, 3.0 * FAST + SLOW, Bytes(0));
    assert_eq!(found.policies[0].fast_share, 0.75);
}

#[test]
fn a_drain_is_charged_and_joins_neighbours() {
    let events = [write(0, 8), write(0, 7), write(0, 20), read(100, Bytes(7 * 4096))];
    let seconds = 3.0 * FAST + write_back(2.0) + write_back(1.0) + SLOW;
    assert_score(&all_buffer(&events), Contender::Tierlens, seconds, Bytes(0));
}

#[test]
fn a_full_buffer_writes_back_its_oldest_blocks() {
    // It holds 230 blocks before it writes back.
    let mut events: Vec<_> = (0..240).map(|at| write(0, 2 * at)).collect();
    events.extend([9, 10].map(|at| read(0, Bytes(2 * at * 4096))));
    let seconds = 241.0 * FAST + 10.0 * write_back(1.0) + SLOW;
    assert_score(&all_buffer(&events), Contender::Tierlens, seconds, Bytes(0));
}

/// Ten minutes of 50 reads a second.
fn load(mut offset: impl FnMut(&mut Rng) -> u64) -> Vec<BlockEvent> {
    let mut random = Rng::with_seed(1);
    (0..30_000).map(|at| read(at / 50, Bytes(offset(&mut random) & !4095))).collect()
}

#[test]
fn a_hot_range_is_told_to_tier_and_sized() {
    let events = load(|random| {
        let span = if random.u8(..20) > 0 { 64 << 20 } else { 4 << 30 };
        random.u64(..span)
    });
    let Advice { verdict, fast_size, extent_size, text } = run(&events, None).advice;
    assert_eq!(verdict, Verdict::Tier, "{text}");
    assert!((Bytes::mib(64)..Bytes::mib(200)).contains(&fast_size.unwrap()), "{text}");
    assert!(extent_size.is_some());
}

#[test]
fn scattered_hot_blocks_are_told_to_cache() {
    let events = load(|random| random.u64(..2000) << 20);
    assert_eq!(run(&events, Some(Bytes::mib(200))).advice.verdict, Verdict::Cache);
}

#[test]
fn an_even_load_and_a_scan_are_told_that_nothing_helps() {
    let mut offsets = (0..).step_by(4096);
    for events in [load(|random| random.u64(..4 << 30)), load(|_| offsets.next().unwrap())] {
        let Simulation { advice, policies, .. } = run(&events, None);
        assert_eq!((advice.verdict, advice.fast_size), (Verdict::Nothing, None), "{}", advice.text);
        assert!(policies[0].speedup >= 0.99, "{policies:?}");
    }
}

#[test]
fn jumps_of_the_clock_and_huge_requests_end() {
    let far = BlockEvent { len: Bytes(u64::MAX), ..read(1 << 33, Bytes(u64::MAX - 1)) };
    let long = BlockEvent { len: Bytes(1 << 60), ..read(u64::MAX, Bytes(0)) };
    let events = [&[read(0, Bytes(0)); 50][..], &[far, long, long, read(5, Bytes(0))]].concat();
    let found = run(&events, None);
    assert!(found.policies.iter().all(|score| score.speedup.is_finite()));
    assert!(found.trace.warnings[0].contains("out of order"));
}

#[test]
fn write_through_gains_on_reads_alone_and_pays_for_writes_twice() {
    let write = |second, offset| BlockEvent { op: Op::Write, ..read(second, offset) };
    // The second extent is only written, and so gets no copy.
    let cycle = |second| {
        [
            [read(second, Bytes(0)); 10],
            [write(second, Bytes(0)); 10],
            [write(second, Bytes::mib(5)); 10],
        ]
    };
    let found = run(&[cycle(0).concat(), cycle(10).concat()].concat(), Some(Bytes::mib(2)));
    assert_score(&found, Contender::WriteThrough, 50.0 * SLOW + 20.0 * FAST + MOVE, Bytes::mib(1));
}

#[test]
fn a_discarded_extent_gives_up_its_slot_at_no_cost() {
    let discard = BlockEvent { op: Op::Discard, len: Bytes::mib(1), ..read(10, Bytes(0)) };
    let events = [&[read(0, Bytes(0)); 10][..], &[discard], &[read(30, Bytes(0)); 1]].concat();
    let found = run_buffered(&events, Some(Bytes::mib(1)), Some(Bytes(0)));
    assert_score(&found, Contender::Tierlens, 11.0 * SLOW + MOVE, Bytes::mib(1));
}

//! Loads like those of `tests/fio`, on a volume of 2 GiB.

use std::ops::Range;

use fastrand::Rng;
use tierlens_core::Op;

pub const BLOCK: u64 = 4096;
pub const EXTENTS: u64 = 2080;
pub const HOT: Range<u64> = 832..936;

/// Gives each request's direction, offset and length.
pub trait Load: FnMut(&mut Rng) -> (Op, u64, u64) {}
impl<T: FnMut(&mut Rng) -> (Op, u64, u64)> Load for T {}

/// 70% of the requests are reads.
fn request(random: &mut Rng, block: u64) -> (Op, u64, u64) {
    (if random.u8(..10) < 7 { Op::Read } else { Op::Write }, block * BLOCK, BLOCK)
}

pub fn uniform(extents: Range<u64>) -> impl Load {
    move |random: &mut Rng| {
        let block = random.u64(extents.start << 8..extents.end << 8);
        request(random, block)
    }
}

pub fn only(op: Op, mut load: impl Load) -> impl Load {
    move |random: &mut Rng| {
        let (_, offset, len) = load(random);
        (op, offset, len)
    }
}

/// `percent` of the requests come from the first load.
pub fn mixed(percent: u8, mut first: impl Load, mut second: impl Load) -> impl Load {
    move |random: &mut Rng| if random.u8(..100) < percent { first(random) } else { second(random) }
}

/// 95% of the requests go to `hot`, and the rest to the upper 55% of the volume.
pub fn zoned(hot: Range<u64>) -> impl Load {
    mixed(95, uniform(hot), uniform(HOT.end..EXTENTS))
}

/// Hot blocks that are scattered over the volume, with an exponent of 1.2.
pub fn zipf() -> impl Load {
    let mut blocks: Vec<_> = (0..EXTENTS << 8).collect();
    Rng::with_seed(1).shuffle(&mut blocks);
    let mut sum = 0.0;
    let weights = (1..=blocks.len()).map(|rank| (rank as f64).powf(-1.2));
    let sums: Vec<_> = weights
        .map(|weight| {
            sum += weight;
            sum
        })
        .collect();
    move |random: &mut Rng| {
        let at = random.f64() * sum;
        request(random, blocks[sums.partition_point(|sum| *sum < at)])
    }
}

/// 95% of the requests go to 200 extents that are scattered among 8 million.
pub fn sparse() -> impl Load {
    let hot = |random: &mut Rng| {
        let extent = random.u64(..200) * 39_989;
        uniform(extent..extent + 1)(random)
    };
    mixed(95, hot, uniform(0..8_000_000))
}

pub fn stream(op: Op, request: u64) -> impl Load {
    let mut offsets = (0..EXTENTS << 20).step_by(request as usize).cycle();
    move |_: &mut Rng| (op, offsets.next().unwrap(), request)
}

/// 37 reads of each extent, which is then never read again.
pub fn bursts() -> impl Load {
    let mut requests = 0;
    only(Op::Read, move |random: &mut Rng| {
        requests += 1;
        uniform(requests / 37..requests / 37 + 1)(random)
    })
}

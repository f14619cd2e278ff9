//! Which extents are on the fast tier, for those who can't ask the backend: the thread that counts
//! requests, and `top`.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent, ExtentSize};

/// An outline has at most this many ranges, which is more than a terminal has cells for them.
const REGIONS: u64 = 8192;

/// A bit for each extent, and a count for each region. Only making one takes time in step with the
/// extents.
pub struct FastMap {
    extent_size: ExtentSize,
    bits: Vec<u64>,
    /// The extents in a region.
    region: u64,
    counts: Vec<u64>,
}

impl FastMap {
    pub fn new(size: Bytes, extent_size: ExtentSize, fast: impl Iterator<Item = Extent>) -> Self {
        let extents = size.0.div_ceil(extent_size.bytes().0);
        let region = extents.div_ceil(REGIONS).next_power_of_two();
        let zeros = |each: u64| vec![0; extents.div_ceil(each) as usize];
        let mut map = Self { extent_size, bits: zeros(64), region, counts: zeros(region) };
        fast.for_each(|extent| map.set(extent, Tier::Fast));
        map
    }

    pub fn set(&mut self, Extent(number): Extent, tier: Tier) {
        let word = self.bits.get_mut((number / 64) as usize);
        let count = self.counts.get_mut((number / self.region) as usize);
        let Some((word, count)) = word.zip(count) else { return };
        let bit = 1 << (number % 64);
        if (*word & bit != 0) != (tier == Tier::Fast) {
            *word ^= bit;
            *count = if tier == Tier::Fast { *count + 1 } else { *count - 1 };
        }
    }

    pub fn contains(&self, offset: Bytes) -> bool {
        let Extent(number) = self.extent_size.extent_at(offset);
        self.bits.get((number / 64) as usize).is_some_and(|word| word >> (number % 64) & 1 == 1)
    }

    /// Each region's fast bytes, as if they lay at its start. It is exact for a small volume.
    pub fn outline(&self) -> FastRanges {
        let regions = (0..).zip(&self.counts).filter(|(_, count)| **count > 0);
        let start_of = |number| self.extent_size.start_of(Extent(number));
        regions
            .map(|(at, count)| start_of(at * self.region)..start_of(at * self.region + count))
            .collect()
    }
}

/// The bytes of a volume that are on the fast tier, in ascending order.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Vec<Range<Bytes>>", into = "Vec<Range<Bytes>>")]
pub struct FastRanges {
    ranges: Vec<Range<Bytes>>,
    /// The size of all the ranges before each.
    before: Vec<Bytes>,
}

impl FastRanges {
    pub fn new(extents: impl Iterator<Item = Extent>, size: ExtentSize) -> Self {
        extents.map(|extent| size.start_of(extent)).map(|at| at..at + size.bytes()).collect()
    }

    pub fn contains(&self, offset: Bytes) -> bool {
        self.within(offset..offset + Bytes(1)) > Bytes(0)
    }

    /// How much of `bytes` is on the fast tier.
    pub fn within(&self, bytes: Range<Bytes>) -> Bytes {
        self.below(bytes.end) - self.below(bytes.start)
    }

    fn below(&self, offset: Bytes) -> Bytes {
        let last = self.ranges.partition_point(|range| range.start < offset).checked_sub(1);
        last.map_or(Bytes(0), |at| {
            self.before[at] + (self.ranges[at].end.min(offset) - self.ranges[at].start)
        })
    }
}

impl FromIterator<Range<Bytes>> for FastRanges {
    fn from_iter<I: IntoIterator<Item = Range<Bytes>>>(ranges: I) -> Self {
        let (mut all, mut total) = (Self::default(), Bytes(0));
        for range in ranges {
            let size = range.end - range.start;
            match all.ranges.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => {
                    all.ranges.push(range);
                    all.before.push(total);
                }
            }
            total += size;
        }
        all
    }
}

impl From<Vec<Range<Bytes>>> for FastRanges {
    fn from(ranges: Vec<Range<Bytes>>) -> Self {
        ranges.into_iter().collect()
    }
}

impl From<FastRanges> for Vec<Range<Bytes>> {
    fn from(fast: FastRanges) -> Self {
        fast.ranges
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::line;

    #[test]
    fn a_small_volume_has_an_exact_outline_that_follows_moves() {
        let mut map =
            FastMap::new(Bytes::mib(70), ExtentSize::MIB, [1, 2, 69].map(Extent).into_iter());
        for (number, tier) in [(3, Tier::Fast), (3, Tier::Fast), (1, Tier::Slow), (500, Tier::Fast)]
        {
            map.set(Extent(number), tier);
        }
        let outline = map.outline();
        for mib in 0..80 {
            let (offset, is_fast) = (Bytes::mib(mib) + Bytes(512), [2, 3, 69].contains(&mib));
            assert_eq!([map.contains(offset), outline.contains(offset)], [is_fast; 2], "{mib}");
        }
        assert_eq!(outline.within(Bytes::kib(2560)..Bytes::mib(99)), Bytes::kib(2560));
    }

    #[test]
    fn the_outline_of_a_million_scattered_extents_is_small_and_keeps_their_sum() {
        let size = Bytes::mib(34_000_000);
        let map = FastMap::new(size, ExtentSize::MIB, (0..1_000_000).map(|n| Extent(34 * n)));
        let sent = line(&map.outline()).unwrap();
        assert!(sent.len() < 400_000, "{}", sent.len());
        let outline: FastRanges = serde_json::from_slice(&sent).unwrap();
        assert_eq!(outline.within(Bytes(0)..size), Bytes::mib(1_000_000));
        assert_eq!(outline.within(Bytes(0)..Bytes::mib(34 << 13)), Bytes::mib(1 << 13));
    }
}

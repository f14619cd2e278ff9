//! What the policy knows of some extents.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent, ExtentSize};
use tierlens_policy::{Explanation, Placement, Policy};
use tierlens_volume::{BufferSummary, ByteRange, PerTier, Pins, Summary};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Subject {
    /// With none, the whole volume.
    pub ranges: Vec<ByteRange>,
    /// How many of their extents to explain, the hottest first.
    pub most: usize,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Explained {
    pub extent_size_bytes: ExtentSize,
    /// The size of the subject's extents on each tier.
    pub bytes_on: PerTier<Bytes>,
    /// Whether the heat is live, and not as an agent last saved it.
    pub live: bool,
    #[serde(default)]
    pub write_buffer: BufferSummary,
    pub extents: Vec<Explanation>,
}

impl Subject {
    pub(super) fn explain(
        &self,
        policy: &Policy,
        placement: &impl Placement,
        volume: &Summary,
        live: bool,
    ) -> Result<Explained> {
        let (size, tier) = (volume.extent_size_bytes, Some(Tier::Fast));
        let whole = [ByteRange { offset: Bytes(0), length: None }];
        let mut chosen = Pins::default();
        chosen.set_bytes(
            if self.ranges.is_empty() { &whole } else { &self.ranges },
            tier,
            volume.size_bytes,
            size,
        )?;
        let is_chosen = |extent| chosen.tier(extent).is_some();

        let mut extents = policy.hottest(self.most, is_chosen);
        if !self.ranges.is_empty() {
            let all = chosen
                .ranges()
                .iter()
                .flat_map(|pin| pin.extents.start.0..pin.extents.end.0)
                .map(Extent);
            let idle: Vec<_> = all
                .filter(|extent| !extents.contains(extent))
                .take(self.most - extents.len())
                .collect();
            extents.extend(idle);
        }
        let fast =
            size.times(placement.fast_extents().filter(|extent| is_chosen(*extent)).count() as u64);
        Ok(Explained {
            extent_size_bytes: size,
            bytes_on: PerTier { fast, slow: size.times(chosen.count(Tier::Fast)) - fast },
            live,
            write_buffer: volume.write_buffer.clone(),
            extents: extents.into_iter().map(|extent| policy.explain(placement, extent)).collect(),
        })
    }
}

//! What the user asks of the write buffer, and the sizes that follow from it.

use std::fmt;
use std::str::FromStr;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use tierlens_core::units::Bytes;
use tierlens_core::{BufferRoom, Tier};

use crate::Volume;
use crate::geometry::Geometry;

/// What dm-writecache keeps in the kernel for each block.
const ENTRY: Bytes = Bytes(80);
/// Under `auto` those entries get this share of the host's memory, up to a limit: the kernel goes
/// through them all, with I/O paused, at each change of mode.
const AUTO_SHARE: u64 = 32;
const AUTO_MEMORY: Bytes = Bytes::mib(256);
/// The share that a size of the user's own may take. A reload needs it twice over.
const MOST_SHARE: u64 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BufferSetting {
    /// The agent gives it the room that extents aren't earning.
    Auto,
    /// Rounded up to whole extents. Zero is no buffer.
    #[serde(untagged)]
    Size(Bytes),
}

impl Default for BufferSetting {
    fn default() -> Self {
        Self::NONE
    }
}

impl BufferSetting {
    pub const NONE: Self = Self::Size(Bytes(0));

    /// The most slots that it gives a buffer on a host with this much memory.
    pub(crate) fn most_slots(self, geometry: &Geometry, memory: Bytes) -> u64 {
        match self {
            Self::Auto => indexed_by(geometry, Bytes(memory.0 / AUTO_SHARE).min(AUTO_MEMORY))
                .min(u64::from(geometry.fast.slots) * 7 / 8),
            Self::Size(size) => size.0.div_ceil(geometry.extent_size.bytes().0),
        }
    }

    /// A created volume with the capacity of both members, less the room for this buffer.
    pub fn fit(self, whole: Geometry, memory: Bytes) -> Result<Geometry> {
        let slots = self.most_slots(&whole, memory);
        // Unless the user says otherwise, a volume is larger than its slow member.
        let gained = whole.extent_size.extent_at(whole.size - whole.slow.size - Bytes(1)).0;
        whole.sparing(if self == Self::Auto { slots.min(gained) } else { slots })
    }
}

/// The slots whose blocks this much memory can keep track of.
fn indexed_by(geometry: &Geometry, memory: Bytes) -> u64 {
    geometry.extent_size.extent_at(Bytes(memory.0 / ENTRY.0 * geometry.block.0)).0
}

impl FromStr for BufferSetting {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        text.parse().map(Self::Size).map_err(|why| format!("{why}; or `auto`, or 0 for none"))
    }
}

impl fmt::Display for BufferSetting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.pad("auto"),
            Self::Size(size) => size.fmt(f),
        }
    }
}

impl Volume {
    /// The slots that the volume's data and its pins leave, and a few for extents to trade places.
    fn spare_slots(&self) -> u64 {
        let (geometry, state) = (self.geometry(), &self.state);
        let held = if geometry.adopted { geometry.guest_count() } else { 0 };
        let unpinned =
            u64::from(geometry.fast.slots).saturating_sub(held + state.pins.count(Tier::Fast) + 1);
        let empty = Tier::BOTH.map(|tier| state.map.empty_count(tier)).into_iter().sum::<u64>();
        let kept = if geometry.adopted { 0 } else { (empty / 4).clamp(1, 16) };
        unpinned.min(empty.saturating_sub(kept))
    }

    /// The largest buffer that the setting and the volume allow. It must hold no bad slot.
    pub(super) fn most_buffer_slots(&self) -> u64 {
        let (geometry, state) = (self.geometry(), &self.state);
        if geometry.joint.is_some() {
            return 0;
        }
        let last_bad = state.bad.iter().rfind(|slot| slot.tier == Tier::Fast);
        let sound = geometry.fast.slots - last_bad.map_or(0, |slot| slot.index + 1);
        let wanted = state.buffer.setting.most_slots(geometry, self.mapper.memory());
        wanted.min(self.spare_slots()).min(self.most_for_memory()).min(sound.into())
    }

    fn most_for_memory(&self) -> u64 {
        indexed_by(self.geometry(), Bytes(self.mapper.memory().0 / MOST_SHARE))
    }

    pub fn buffer_room(&self) -> BufferRoom {
        let slots = u64::from(self.state.buffer.slots);
        let can_be = slots > 0 || self.wants_buffer() && self.buffer_obstacle().is_none();
        let most = if can_be { self.most_buffer_slots() } else { 0 };
        match self.state.buffer.setting {
            BufferSetting::Auto => BufferRoom { slots, least: 0, most: most.max(slots) },
            BufferSetting::Size(_) => BufferRoom { slots, least: most, most },
        }
    }

    pub(super) fn wants_buffer(&self) -> bool {
        self.state.buffer.setting != BufferSetting::NONE
    }

    pub(crate) fn check_buffer_setting(&self, setting: BufferSetting) -> Result<()> {
        let BufferSetting::Size(size) = setting else { return Ok(()) };
        let (geometry, memory) = (self.geometry(), self.mapper.memory());
        let (slots, size_of) =
            (setting.most_slots(geometry, memory), |n| geometry.extent_size.times(n));
        ensure!(
            slots <= self.spare_slots(),
            "{} has room for a write buffer of at most {}, since its data and its pins need the rest: \
             choose a smaller one, or `auto`",
            self.identity().name,
            size_of(self.spare_slots())
        );
        ensure!(
            slots <= self.most_for_memory(),
            "a write buffer of {size} needs over a quarter of this host's memory: choose at most {}",
            size_of(self.most_for_memory())
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use tierlens_core::units::ExtentSize;

    use super::*;
    use crate::geometry::Shape;

    fn whole(fast_mib: u64, block: u64) -> Geometry {
        let shape = |mib| Shape { size: Bytes::mib(mib), block: Bytes(block) };
        Geometry::created(shape(fast_mib), shape(8 << 20), ExtentSize::MIB).unwrap()
    }

    #[test]
    fn auto_is_bounded_by_memory_on_a_large_ssd_and_by_the_ssd_on_a_small_one() {
        let most = |fast, block, gib: u64| {
            BufferSetting::Auto.most_slots(&whole(fast, block), Bytes::mib(gib << 10))
        };
        assert_eq!(most(1 << 20, 512, 2), 409);
        assert_eq!([8, 512].map(|gib| most(1 << 20, 512, gib)), [1638; 2]);
        assert_eq!(most(1 << 20, 4096, 8), 13_107);
        assert_eq!(most(288, 512, 2), 250);
    }

    #[test]
    fn a_created_volume_leaves_the_room_and_stays_larger_than_its_slow_member() {
        let (memory, size) = (Bytes::mib(2048), |mib| BufferSetting::Size(Bytes::mib(mib)));
        let small = whole(32, 512);
        assert!(BufferSetting::Auto.fit(small, memory).unwrap().size > small.slow.size);
        assert_eq!(size(10).fit(small, memory).unwrap().size, small.size - Bytes::mib(10));
        assert_eq!(size(0).fit(small, memory).unwrap(), small);
        assert!(size(30).fit(small, memory).unwrap_err().to_string().contains("at most 29 MiB"));
    }

    #[test]
    fn settings_read_and_print_alike() {
        for (text, json) in [("auto", "\"auto\""), ("0", "0"), ("64 MiB", "67108864")] {
            let setting: BufferSetting = text.parse().unwrap();
            assert_eq!(serde_json::to_string(&setting).unwrap(), json);
            assert_eq!(serde_json::from_str::<BufferSetting>(json).unwrap(), setting);
            assert_eq!(setting.to_string().parse(), Ok(setting));
        }
        assert!("half".parse::<BufferSetting>().unwrap_err().contains("`auto`"));
    }
}

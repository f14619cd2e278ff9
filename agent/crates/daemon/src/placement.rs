//! A tierlens volume's map, as the policy sees it.

use tierlens_core::units::Extent;
use tierlens_core::{BufferRoom, Tier};
use tierlens_policy::Placement;
use tierlens_volume::{State, Tiered};

pub struct MapPlacement<'a> {
    state: &'a State,
    volume: &'a dyn Tiered,
}

impl<'a> MapPlacement<'a> {
    pub fn new(volume: &'a dyn Tiered) -> Self {
        Self { state: volume.state(), volume }
    }
}

impl Placement for MapPlacement<'_> {
    fn tier(&self, extent: Extent) -> Tier {
        self.state.map.tier(extent)
    }

    fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        self.state.map.fast_extents()
    }

    fn fast_room(&self) -> u64 {
        let bad = self
            .state
            .bad
            .iter()
            .filter(|slot| slot.tier == Tier::Fast && self.state.map.is_free(**slot));
        self.state.map.free_count(Tier::Fast) - bad.count() as u64
    }

    fn buffer(&self) -> BufferRoom {
        self.volume.buffer_room()
    }

    fn can_demote(&self, _: Extent) -> bool {
        self.state.map.geometry().adopted || self.state.map.free_count(Tier::Slow) > 0
    }

    fn is_fixed(&self, extent: Extent) -> bool {
        let geometry = self.state.map.geometry();
        extent.0 >= geometry.extents()
            || geometry.is_held(extent)
            || self.state.pins.tier(extent).is_some()
            || self.state.touches_bad_slot(extent)
    }
}

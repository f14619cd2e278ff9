//! Chooses the geometry of a new volume from the sizes of its devices.

use anyhow::{Result, ensure};
use tierlens_core::units::{Bytes, ExtentSize};

use super::{Areas, Geometry, MARGIN, MAX_EXTENTS, MAX_FAST_SLOTS, MIN_EXTENT, Shape, Span};
use crate::batch::MAX_BATCH;

/// Slow slots left empty in a created volume, so that extents can trade places: a whole batch of
/// them, unless the smaller member has few `slots`.
pub(super) fn spare_slots(slots: u64) -> u64 {
    (slots / 64).clamp(16, MAX_BATCH as u64).min(slots / 4)
}

/// 1 MiB, unless the devices would then have too many extents.
pub fn default_extent_size(fast: Bytes, slow: Bytes) -> ExtentSize {
    at_least(fast.0.div_ceil(MAX_FAST_SLOTS).max((fast + slow).0.div_ceil(MAX_EXTENTS)))
}

/// For a device with no gate, whose tables must stay short: the more so where a flush goes down
/// each of their lines.
pub fn coarse_extent_size(fast: Bytes, slow: Bytes, flushes_every_line: bool) -> ExtentSize {
    let for_lines = if flushes_every_line { (fast.0 >> 12).min(Bytes::mib(32).0) } else { 0 };
    at_least((fast.0 >> 16).max(slow.0 >> 20).max(for_lines))
}

fn at_least(wanted: u64) -> ExtentSize {
    let size = wanted.clamp(Bytes::mib(1).0, Bytes::mib(1024).0).next_power_of_two();
    Bytes(size).try_into().unwrap_or(ExtentSize::MIB)
}

impl Geometry {
    /// A volume with the capacity of both members.
    pub fn created(fast: Shape, slow: Shape, extent_size: ExtentSize) -> Result<Self> {
        check_limits(fast, fast.size + slow.size, extent_size)?;
        let areas = Areas::holding(2 * extent_size.extent_at(fast.size).0);
        let fast_span = Span::after_metadata(fast.size, areas, extent_size);
        let slow_span = Span::after_metadata(slow.size, areas, extent_size);
        let spare = spare_slots(fast_span.slots.min(slow_span.slots).into());
        let natives = u64::from(slow_span.slots) - spare;
        let size = extent_size.times(natives + u64::from(fast_span.slots));
        ensure!(
            spare > 0 && size > slow.size,
            "devices of {} and {} are too small for extents of {extent_size}: \
             use larger devices or a smaller --extent-size",
            fast.size,
            slow.size
        );
        Self {
            adopted: false,
            extent_size,
            size,
            block: fast.block.max(slow.block),
            first_native: 0,
            natives: natives as u32,
            areas,
            fast: fast_span,
            slow: slow_span,
            revision: 0,
            ssd: 0,
            joint: None,
        }
        .validated()
    }

    /// A created volume that is smaller by `slots`, which it then has to spare.
    pub fn sparing(self, slots: u64) -> Result<Self> {
        ensure!(
            slots < self.guest_count(),
            "the fast device has room for a write buffer of at most {}: choose a smaller one",
            self.extent_size.times(self.guest_count() - 1)
        );
        Self { size: self.size - self.extent_size.times(slots), ..self }.validated()
    }

    /// A volume that is the slow member byte for byte. Its signatures end within `signed` bytes.
    pub fn adopted(
        fast: Shape,
        slow: Shape,
        extent_size: ExtentSize,
        signed: Bytes,
    ) -> Result<Self> {
        check_limits(fast, slow.size, extent_size)?;
        ensure!(
            fast.block <= slow.block,
            "the fast device has {}-byte sectors and the data on the slow one expects {}-byte \
             sectors: reformat the fast device to match, or use `volume create`",
            fast.block.0,
            slow.block.0
        );
        let areas = Areas::holding(extent_size.extent_at(fast.size.min(slow.size)).0);
        let first_native = areas.end().max(signed).max(MARGIN).0.div_ceil(extent_size.bytes().0);
        let natives = extent_size.extent_at(slow.size - MARGIN).0.saturating_sub(first_native);
        let fast_span = Span::after_metadata(fast.size, areas, extent_size);
        // One extent always stays on the slow member, which so never leaves the table.
        let most_fast = slow.size.0.div_ceil(extent_size.bytes().0).saturating_sub(1);
        let geometry = Self {
            adopted: true,
            extent_size,
            size: slow.size,
            block: slow.block,
            first_native: first_native as u32,
            natives: natives as u32,
            areas,
            fast: Span { slots: u64::from(fast_span.slots).min(most_fast) as u32, ..fast_span },
            slow: Span {
                size: slow.size,
                start: extent_size.times(first_native),
                slots: natives as u32,
            },
            revision: 0,
            ssd: 0,
            joint: None,
        };
        ensure!(
            natives > 0 && u64::from(geometry.fast.slots) > geometry.guest_count(),
            "devices of {} and {} are too small for extents of {extent_size}: \
             use larger devices or a smaller --extent-size",
            fast.size,
            slow.size
        );
        geometry.validated()
    }

    /// A write-through volume: the whole extents of a slow member that has no metadata, and the
    /// slots for their copies. It is never stored.
    pub fn copied(fast: Bytes, slow: Shape, extent_size: ExtentSize) -> Result<Self> {
        check_limits(Shape { size: Bytes(0), ..slow }, slow.size, extent_size)?;
        let extents = extent_size.extent_at(slow.size).0;
        ensure!(
            extents > 0 && slow.size >= Bytes(4 * MARGIN.0),
            "a slow device of {} is too small for extents of {extent_size}: use a larger device or a smaller --extent-size",
            slow.size
        );
        let slots =
            extent_size.extent_at(fast - MARGIN - MARGIN).0.min(MAX_FAST_SLOTS).min(extents);
        Ok(Self {
            adopted: true,
            extent_size,
            size: extent_size.times(extents),
            block: slow.block,
            first_native: 0,
            natives: extents as u32,
            areas: Areas::holding(0),
            fast: Span { size: fast, start: MARGIN, slots: slots as u32 },
            slow: Span { size: slow.size, start: Bytes(0), slots: extents as u32 },
            revision: 0,
            ssd: 0,
            joint: None,
        })
    }
}

impl Span {
    pub(super) fn after_metadata(size: Bytes, areas: Areas, extent_size: ExtentSize) -> Self {
        let start = Bytes(areas.end().0.next_multiple_of(MARGIN.0));
        Self { size, start, slots: extent_size.extent_at(size - start - MARGIN).0 as u32 }
    }
}

fn check_limits(fast: Shape, size: Bytes, extent_size: ExtentSize) -> Result<()> {
    let least =
        size.0.div_ceil(MAX_EXTENTS).max(fast.size.0.div_ceil(MAX_FAST_SLOTS)).max(MIN_EXTENT.0);
    ensure!(
        extent_size.bytes().0 >= least,
        "extents of {extent_size} are too small: a volume has at most {MAX_EXTENTS} extents of at \
         least {MIN_EXTENT}, {MAX_FAST_SLOTS} of them fast; use --extent-size {} or more",
        Bytes(least.next_power_of_two()).to_string().replace(' ', "")
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use tierlens_core::units::Extent;

    use super::*;

    fn shape(size: u64, block: u64) -> Shape {
        Shape { size: Bytes(size), block: Bytes(block) }
    }

    #[test]
    fn a_created_volume_has_nearly_the_capacity_of_both() {
        let geometry =
            Geometry::created(shape(288 << 20, 512), shape(2 << 30, 4096), ExtentSize::MIB)
                .unwrap();
        assert_eq!(geometry.size, Bytes::mib(288 + 2048 - 4 - 16));
        assert_eq!(geometry.block, Bytes(4096));
    }

    #[test]
    fn an_adopted_volume_keeps_every_offset() {
        let slow = shape((1 << 30) + 1536, 512);
        let geometry =
            Geometry::adopted(shape(64 << 20, 512), slow, ExtentSize::MIB, Bytes(0)).unwrap();
        assert_eq!(geometry.size, slow.size);
        assert_eq!(geometry.guests().collect::<Vec<_>>(), [Extent(0), Extent(1023), Extent(1024)]);
        assert_eq!(geometry.offset_of(geometry.home(Extent(7)).unwrap()), Bytes::mib(7));
        assert_eq!(geometry.len_of(Extent(1024)), Bytes(1536));
    }

    #[test]
    fn a_larger_fast_member_never_takes_every_extent() {
        let geometry = Geometry::adopted(
            shape(1 << 30, 512),
            shape(64 << 20, 4096),
            ExtentSize::MIB,
            Bytes(0),
        );
        assert_eq!(geometry.unwrap().fast.slots, 63);
    }

    #[test]
    fn the_default_extent_is_small_up_to_the_limits() {
        let size = |fast: u64, slow: u64| default_extent_size(Bytes(fast), Bytes(slow));
        assert_eq!(size(288 << 20, 2 << 30), ExtentSize::MIB);
        assert_eq!(size(4 << 40, 60 << 40), ExtentSize::MIB);
        assert_eq!(size(4 << 40, 61 << 40).bytes(), Bytes::mib(2));
        assert_eq!(size(9 << 40, 16 << 40).bytes(), Bytes::mib(4));
        Geometry::created(shape(4 << 40, 512), shape(60 << 40, 512), ExtentSize::MIB).unwrap();
    }

    #[test]
    fn with_no_gate_the_extent_grows_with_the_devices() {
        let size = |every_line| coarse_extent_size(Bytes(1 << 40), Bytes(16 << 40), every_line);
        assert_eq!([false, true].map(|it| size(it).bytes()), [16, 32].map(Bytes::mib));
    }

    #[test]
    fn unfit_devices_are_refused_with_the_remedy() {
        let refusal = |fast, slow| {
            Geometry::adopted(fast, slow, ExtentSize::MIB, Bytes(0)).unwrap_err().to_string()
        };
        assert!(refusal(shape(1 << 30, 4096), shape(4 << 30, 512)).contains("4096-byte sectors"));
        assert!(refusal(shape(3 << 20, 512), shape(4 << 30, 512)).contains("too small"));
        assert!(refusal(shape(1 << 30, 512), shape(0, 512)).contains("too small"));
        assert!(refusal(shape(1 << 30, 512), shape(256 << 40, 512)).contains("--extent-size 4MiB"));
    }
}

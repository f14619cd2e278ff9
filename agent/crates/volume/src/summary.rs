//! What a volume's metadata says of it, for people and scripts.

use std::fmt;
use std::ops::Range;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use tierlens_core::text::printable;
use tierlens_core::units::{Bytes, Extent, ExtentSize};
use tierlens_core::{Mode, Tier};
use uuid::Uuid;

use crate::buffer::{BufferSetting, BufferSummary};
use crate::disk::PerTier;
use crate::metadata::Backup;
use crate::state::{Phase, State};
use crate::{Name, Tiered, Volume};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    pub name: Name,
    pub uuid: Uuid,
    pub active: bool,
    pub adopted: bool,
    pub size_bytes: Bytes,
    pub extent_size_bytes: ExtentSize,
    pub tiers: PerTier<TierUse>,
    pub pins: Vec<PinnedRange>,
    pub moves: MoveCounts,
    pub table_lines: u64,
    #[serde(default)]
    pub stuck_extents: Vec<StuckExtent>,
    /// Whether another host has been seen to write the metadata.
    #[serde(default)]
    pub second_writer: bool,
    /// Whether a flush of the active volume goes to each member only once.
    #[serde(default)]
    pub gate: bool,
    #[serde(default)]
    pub write_buffer: BufferSummary,
    #[serde(default)]
    pub mode: Mode,
    /// Why no extent can move, where that is not for a member's health to tell.
    #[serde(default)]
    pub halted: Option<String>,
}

/// An extent that stays where it is, because that place gave an I/O error.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct StuckExtent {
    pub extent: Extent,
    pub offset_bytes: Bytes,
    pub length_bytes: Bytes,
    pub tier: Tier,
}

impl StuckExtent {
    pub fn new(extent: Extent, bytes: Range<Bytes>, tier: Tier) -> Self {
        Self { extent, offset_bytes: bytes.start, length_bytes: bytes.end - bytes.start, tier }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TierUse {
    pub device: String,
    pub capacity_bytes: Bytes,
    pub used_bytes: Bytes,
    pub pinned_bytes: Bytes,
    pub bad_slots: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PinnedRange {
    pub offset_bytes: Bytes,
    pub length_bytes: Bytes,
    pub tier: Tier,
}

/// Extents, over the volume's whole life.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct MoveCounts {
    pub completed: u64,
    pub failed: u64,
}

impl Summary {
    /// What follows from the state alone, as of an inactive volume.
    pub(super) fn of(name: &Name, uuid: Uuid, state: &State, devices: PerTier<&str>) -> Self {
        let geometry = state.map.geometry();
        let size = |extents| geometry.extent_size.times(extents);
        let pins = state.pins.ranges().iter().map(|pin| {
            let bytes = geometry.bytes_of(pin.extents.clone());
            PinnedRange {
                offset_bytes: bytes.start,
                length_bytes: bytes.end - bytes.start,
                tier: pin.tier,
            }
        });
        let stuck = state.bad.iter().filter_map(|slot| {
            let extent = state.map.occupant(*slot)?;
            Some(StuckExtent::new(
                extent,
                geometry.bytes_of(extent..Extent(extent.0 + 1)),
                slot.tier,
            ))
        });
        Self {
            name: name.clone(),
            uuid,
            active: false,
            adopted: geometry.adopted,
            size_bytes: geometry.size,
            extent_size_bytes: geometry.extent_size,
            tiers: PerTier::from_fn(|tier| {
                let slots = u64::from(geometry.span(tier).slots);
                TierUse {
                    device: devices[tier].into(),
                    capacity_bytes: size(geometry.usable_slots(tier)),
                    used_bytes: size(slots - state.map.empty_count(tier)),
                    pinned_bytes: size(state.pins.count(tier)),
                    bad_slots: state.bad.iter().filter(|slot| slot.tier == tier).count() as u64,
                }
            }),
            pins: pins.collect(),
            moves: MoveCounts {
                completed: state.counters.completed,
                failed: state.counters.failed,
            },
            table_lines: 0,
            stuck_extents: stuck.collect(),
            second_writer: false,
            gate: false,
            write_buffer: BufferSummary::default(),
            mode: Mode::Tier,
            halted: None,
        }
    }
}

impl Volume {
    pub fn summary(&self) -> Result<Summary> {
        let (identity, active) = (self.identity(), self.is_active()?);
        let devices = PerTier::from_fn(|tier| self.members[tier].name());
        Ok(Summary {
            active,
            table_lines: self.stack.line_count(&self.state.map),
            second_writer: self.store.has_second_writer(),
            gate: active && self.stack.gated,
            write_buffer: self.buffer_summary(active)?,
            halted: self.halted(),
            ..Summary::of(&identity.name, identity.uuid, &self.state, devices)
        })
    }

    pub fn backup(&self) -> Result<Vec<u8>> {
        self.require_ready()?;
        Ok(Backup::encode(self.identity(), &self.state))
    }

    pub(super) fn require_ready(&self) -> Result<()> {
        let name = &self.identity().name;
        ensure!(
            self.state.phase == Phase::Ready,
            "an adopt or detach of {name} was interrupted: activate or detach it first"
        );
        self.require_one_ssd()
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = if self.active {
            format!("active at {}", self.name.device_path())
        } else {
            "inactive".into()
        };
        writeln!(
            f,
            "volume    {}, {} in extents of {}, {state}",
            self.name, self.size_bytes, self.extent_size_bytes
        )?;
        if self.mode == Mode::WriteThrough {
            writeln!(f, "mode      write-through: the slow member holds all the data")?;
        }
        for tier in Tier::BOTH {
            let used = &self.tiers[tier];
            write!(
                f,
                "{tier:<10}{}, {} of {} used",
                printable(&used.device),
                used.used_bytes,
                used.capacity_bytes
            )?;
            if used.pinned_bytes > Bytes(0) {
                write!(f, ", {} pinned", used.pinned_bytes)?;
            }
            if used.bad_slots > 0 {
                write!(f, ", {} slots avoided after I/O errors", used.bad_slots)?;
            }
            writeln!(f)?;
        }
        if self.write_buffer.setting != BufferSetting::NONE
            || self.write_buffer.size_bytes > Bytes(0)
        {
            writeln!(f, "buffer    {}", self.write_buffer)?;
        }
        const SHOWN: usize = 8;
        for StuckExtent { extent, offset_bytes, length_bytes, tier } in
            self.stuck_extents.iter().take(SHOWN)
        {
            writeln!(
                f,
                "stuck     extent {} (bytes {}..{}) gave an I/O error, and stays on the {tier} tier",
                extent.0,
                offset_bytes.0,
                (*offset_bytes + *length_bytes).0
            )?;
        }
        if self.stuck_extents.len() > SHOWN {
            writeln!(
                f,
                "stuck     {} more extents, which --json lists",
                self.stuck_extents.len() - SHOWN
            )?;
        }
        writeln!(f, "moves     {} completed, {} failed", self.moves.completed, self.moves.failed)
    }
}

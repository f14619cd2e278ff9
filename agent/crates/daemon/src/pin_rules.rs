//! The pins of the configuration file. They live only in the agent, so they go when their lines do.

use std::time::{Duration, Instant};

use anyhow::Result;
use tierlens_core::units::{Bytes, Extent};
use tierlens_core::{BufferRoom, Tier};
use tierlens_linux::{Block, file_ranges};
use tierlens_policy::Placement;
use tierlens_volume::{Pins, Summary};

use crate::config::PinRule;

/// Files grow and are replaced, so their blocks are looked up again this often.
const INTERVAL: Duration = Duration::from_secs(300);
/// A file may not be there yet, as before its filesystem is mounted.
const RETRY: Duration = Duration::from_secs(5);
/// Fast slots that neither pins nor the buffer get: for swaps, and the ends of an adopted disk.
const KEPT_SLOTS: u64 = 4;

#[derive(Default)]
pub struct RulePins {
    pub pins: Pins,
    due: Option<Instant>,
    /// The rules that could not be applied, as was last logged.
    problems: Vec<String>,
}

impl RulePins {
    pub fn is_due(&self) -> bool {
        self.due.is_none_or(|due| Instant::now() >= due)
    }

    /// Looks the rules up again. Tells whether the moves that they call for are worth a new look.
    pub fn update(&mut self, rules: &[PinRule], device: Block, volume: &Summary) -> bool {
        let mut pins = Pins::default();
        let mut apply = |rule: &PinRule| -> Result<()> {
            let ranges = rule
                .file
                .as_ref()
                .map_or(Ok(vec![rule.range()]), |file| file_ranges(file, device))?;
            pins.set_bytes(&ranges, Some(rule.tier), volume.size_bytes, volume.extent_size_bytes)
        };
        let mut problems: Vec<_> = rules
            .iter()
            .filter_map(|rule| apply(rule).err())
            .map(|error| format!("{error:#}"))
            .collect();
        for tier in Tier::BOTH {
            let (pinned, room) = (
                volume.extent_size_bytes.times(pins.count(tier)),
                volume.tiers[tier].capacity_bytes,
            );
            problems.extend(
                (pinned > room)
                    .then(|| format!("{pinned} is pinned to the {tier} tier, which holds {room}")),
            );
        }
        for problem in problems.iter().filter(|problem| !self.problems.contains(problem)) {
            log::warn!("a pin in the configuration has no effect: {problem}");
        }
        let wait = if problems.is_empty() { INTERVAL } else { RETRY };
        let is_news = problems.is_empty() || pins != self.pins;
        *self = Self { pins, due: Some(Instant::now() + wait), problems };
        is_news
    }

    /// The policy's whole view: the backend's placement, under these pins and with the buffer as
    /// last seen.
    pub fn over<'a, P>(&'a self, placement: P, volume: &'a Summary) -> Pinned<'a, P> {
        Pinned { placement, pins: &self.pins, volume, allowance: Bytes(u64::MAX) }
    }
}

pub struct Pinned<'a, P> {
    placement: P,
    pins: &'a Pins,
    volume: &'a Summary,
    /// What the wear budget allows now.
    pub allowance: Bytes,
}

impl<P: Placement> Placement for Pinned<'_, P> {
    fn tier(&self, extent: Extent) -> Tier {
        self.placement.tier(extent)
    }

    fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        self.placement.fast_extents()
    }

    fn fast_room(&self) -> u64 {
        self.placement.fast_room()
    }

    /// Pinned extents have the first claim on the fast tier.
    fn buffer(&self) -> BufferRoom {
        let (room, fast) = (self.placement.buffer(), &self.volume.tiers.fast);
        let unpinned =
            self.volume.extent_size_bytes.extent_at(fast.capacity_bytes - fast.pinned_bytes);
        let left = match self.pins.count(Tier::Fast) {
            0 => room.most,
            pinned => unpinned.0.saturating_sub(pinned + KEPT_SLOTS),
        };
        BufferRoom { most: room.most.min(left).max(room.least), ..room }
    }

    fn can_demote(&self, extent: Extent) -> bool {
        self.placement.can_demote(extent)
    }

    fn promotions_left(&self) -> u64 {
        self.volume.extent_size_bytes.extent_at(self.allowance).0
    }

    fn dirty(&self) -> Bytes {
        self.volume.write_buffer.dirty_bytes.unwrap_or_default()
    }

    fn is_fixed(&self, extent: Extent) -> bool {
        self.pins.tier(extent).is_some() || self.placement.is_fixed(extent)
    }
}

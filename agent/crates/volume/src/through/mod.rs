//! Write-through volumes. The slow member has all the data and no metadata, and promoted extents are
//! copies. docs/internals/write-through.md explains the steps.
//!
//! Only the live tables know of the copies, so none outlasts a deactivation or a crash. Whatever goes
//! wrong, the way out is the same: send all I/O to the slow member, and forget them.

mod mover;
mod tables;

use anyhow::{Context, Result, anyhow, ensure};
use tierlens_core::units::Bytes;
use tierlens_core::{Mode, Tier};

use crate::disk::{Members, PerTier};
use crate::geometry::{BLOCK, Geometry, MARGIN, Shape};
use crate::map::Map;
use crate::mapper::{Mapper, Suspended};
use crate::metadata::Identity;
use crate::stack::Stack;
use crate::state::{Phase, State};
use crate::table::Node;
use crate::{Contents, Hop, Name, Pins, Summary, Tiered};

/// Whoever opens one holds its lock. Opening changes nothing.
pub struct WriteThrough {
    identity: Identity,
    pub members: Members,
    mapper: Box<dyn Mapper>,
    state: State,
    /// Whether the live tables are those of the map, with a sound pair.
    has_copies: bool,
    /// Whether the kernel may have tables that are neither those nor the plain one.
    is_unsettled: bool,
    /// Why there are no copies, if an error is known.
    fault: Option<String>,
}

impl WriteThrough {
    /// The geometry is that of the devices as they are now. An active volume keeps the sizes that it
    /// has. The fast member may be a missing one.
    pub fn open(
        identity: Identity,
        members: Members,
        mapper: Box<dyn Mapper>,
        pins: Pins,
    ) -> Result<Self> {
        let mut geometry = identity.geometry;
        let top = mapper.table(Node::Volume)?.unwrap_or_default();
        if !top.is_empty() {
            let size = top.iter().fold(Bytes(0), |sum, line| sum + line.len.bytes());
            geometry = Geometry::copied(
                geometry.fast.size,
                Shape { size, block: geometry.block },
                geometry.extent_size,
            )?;
        }
        if let Some([_, slots, _]) = mapper.table(Node::Pair)?.as_deref() {
            let live = geometry.extent_size.extent_at(slots.len.bytes()).0;
            geometry.fast.slots = live.min(geometry.fast.slots.into()) as u32;
        }
        let mut state = State { pins, ..State::initial(geometry, Phase::Ready)? };
        let map = live_map(&geometry, &*mapper)?;
        let has_copies = map.is_some();
        state.map = map.unwrap_or(state.map);
        let identity = Identity { geometry, ..identity };
        Ok(Self { identity, members, mapper, state, has_copies, is_unsettled: true, fault: None })
    }

    pub fn geometry(&self) -> &Geometry {
        &self.identity.geometry
    }

    pub fn is_active(&self) -> Result<bool> {
        self.mapper.is_live(Node::Volume)
    }

    fn require_resumed(&self) -> Result<()> {
        ensure!(!self.mapper.is_suspended(Node::Volume)?, Suspended(self.identity.name.clone()));
        Ok(())
    }

    /// Works with no SSD too. For an active volume, it starts copies again if they can be had.
    pub fn activate(&mut self) -> Result<()> {
        self.settle()?;
        if !self.is_active()? {
            self.load_plain()?;
        }
        self.start_copies()
    }

    fn load_plain(&mut self) -> Result<()> {
        self.mapper
            .load(Node::Volume, &tables::plain(self.geometry().slow.size, self.mapper.can_gate()))
    }

    /// A failure of the SSD is no error here. The summary tells of it.
    fn start_copies(&mut self) -> Result<()> {
        let geometry = *self.geometry();
        let is_possible =
            self.mapper.can_gate() && geometry.fast.slots > 0 && !self.is_missing(Tier::Fast);
        if self.has_copies || !is_possible {
            return Ok(());
        }
        self.require_resumed()?;
        self.is_unsettled = true;
        match self.try_ssd().and_then(|()| self.load_stack()) {
            Ok(()) => (self.has_copies, self.fault) = (true, None),
            Err(error) if error.is::<Suspended>() => return Err(error),
            Err(error) => self.fault = Some(format!("{error:#}")),
        }
        self.settle()
    }

    /// Writes and reads the block before the first slot, which holds nothing.
    fn try_ssd(&self) -> Result<()> {
        let (fast, spare) = (&self.members.fast, MARGIN - BLOCK..MARGIN);
        fast.fill(spare.clone(), 0)?;
        fast.read(spare).map(drop)
    }

    fn load_stack(&mut self) -> Result<()> {
        let geometry = *self.geometry();
        for number in tables::home_segments(&geometry) {
            self.mapper.load(
                Node::HomeSegment(number),
                &tables::home_segment(&self.state.map, number, &[]),
            )?;
        }
        self.mapper.load(Node::Homes, &tables::homes(&geometry))?;
        self.mapper.load(Node::Pair, &tables::pair(&geometry))?;
        for node in Stack::new(geometry, true).segments() {
            self.mapper.load(node, &tables::segment(&self.state.map, node, &[]))?;
        }
        self.mapper.load(Node::Volume, &tables::top(&geometry))
    }

    /// Leaves the plain table, and lets go of the SSD.
    pub fn drop_copies(&mut self) -> Result<()> {
        (self.has_copies, self.is_unsettled) = (false, true);
        self.state.map = Map::initial(*self.geometry())?;
        self.mapper.release_copies()?;
        if let Some(top) = self.mapper.table(Node::Volume)?.filter(|top| !top.is_empty()) {
            self.mapper.reset(Node::Volume)?;
            if ![true, false]
                .into_iter()
                .any(|gate| top == tables::plain(self.geometry().slow.size, gate))
            {
                self.load_plain()?;
            }
        }
        self.remove_all(Node::Segment)?;
        [Node::Helper, Node::Pair, Node::Homes]
            .into_iter()
            .try_for_each(|node| self.mapper.remove(node))?;
        self.remove_all(Node::HomeSegment)?;
        self.is_unsettled = false;
        Ok(())
    }

    /// The last goes first, so that those that are left are always the first.
    fn remove_all(&mut self, node: fn(u32) -> Node) -> Result<()> {
        let mut count = 0;
        while self.mapper.exists(node(count))? {
            count += 1;
        }
        (0..count).rev().try_for_each(|number| self.mapper.remove(node(number)))
    }

    fn is_sound(&self) -> Result<bool> {
        let is_paired = self.mapper.table(Node::Pair)? == Some(tables::pair(self.geometry()));
        Ok(is_paired && !self.is_missing(Tier::Fast) && !self.mapper.have_copies_failed()?)
    }

    /// Leaves every completed write durable.
    pub fn deactivate(&mut self) -> Result<()> {
        // Writes that are held would keep it open. One that is in use keeps sound copies.
        if self.has_copies && !self.is_sound()? {
            self.mapper.release_copies()?;
        }
        self.mapper.remove(Node::Volume)?;
        self.drop_copies()?;
        if self.is_missing(Tier::Slow) {
            return Ok(());
        }
        self.members
            .slow
            .flush()
            .context("the volume is inactive, but its last writes may not be durable")
    }

    /// Goes on with these devices, at their present sizes, and with no copies. `release` gives up our
    /// claim on a new SSD, just before the kernel takes its own.
    pub fn change_devices(
        &mut self,
        identity: Identity,
        members: Members,
        mapper: Box<dyn Mapper>,
        release: impl FnOnce(),
    ) -> Result<()> {
        let (old, new) = (self.geometry().slow.size, identity.geometry.slow.size);
        ensure!(
            new >= old,
            "{} has shrunk from {old} to {new}: restore its size",
            members.slow.name()
        );
        self.drop_copies()?;
        self.state.map = Map::initial(identity.geometry)?;
        self.state.bad.clear();
        (self.identity, self.members, self.mapper, self.fault) = (identity, members, mapper, None);
        release();
        if self.is_active()? {
            self.is_unsettled = true;
            self.load_plain()?;
            self.start_copies()?;
        }
        Ok(())
    }
}

/// `None` unless the live tables are exactly those of some map, with no move under way.
fn live_map(geometry: &Geometry, mapper: &dyn Mapper) -> Result<Option<Map>> {
    let is_whole = mapper.table(Node::Volume)? == Some(tables::top(geometry))
        && mapper.table(Node::Pair)? == Some(tables::pair(geometry))
        && mapper.table(Node::Homes)? == Some(tables::homes(geometry))
        && !mapper.exists(Node::Helper)?;
    if !is_whole {
        return Ok(None);
    }
    let (stack, mut copies) = (Stack::new(*geometry, true), Vec::new());
    for node in stack.segments() {
        copies.extend(tables::copies_in(geometry, node, &mapper.table(node)?.unwrap_or_default()));
    }
    let Ok(map) = Map::from_entries(*geometry, &copies) else { return Ok(None) };
    for node in stack.segments() {
        if mapper.table(node)? != Some(tables::segment(&map, node, &[])) {
            return Ok(None);
        }
    }
    Ok(Some(map))
}

impl Tiered for WriteThrough {
    fn name(&self) -> &Name {
        &self.identity.name
    }

    fn state(&self) -> &State {
        &self.state
    }

    fn state_mut(&mut self) -> &mut State {
        &mut self.state
    }

    fn mapper(&self) -> &dyn Mapper {
        &*self.mapper
    }

    fn summary(&self) -> Result<Summary> {
        let (geometry, active) = (self.geometry(), self.is_active()?);
        let devices = PerTier::from_fn(|tier| self.members[tier].name());
        let mut summary = Summary {
            active,
            size_bytes: geometry.slow.size,
            table_lines: self.state.map.run_count(),
            gate: active && self.mapper.can_gate(),
            mode: Mode::WriteThrough,
            halted: self.halted().filter(|_| active),
            ..Summary::of(&self.identity.name, self.identity.uuid, &self.state, devices)
        };
        let slow = &mut summary.tiers.slow;
        (slow.capacity_bytes, slow.used_bytes) = (geometry.slow.size, geometry.slow.size);
        Ok(summary)
    }

    fn is_missing(&self, tier: Tier) -> bool {
        self.members[tier].is_missing()
    }

    fn answers(&self, tier: Tier) -> bool {
        self.members[tier].answers()
    }

    fn halted(&self) -> Option<String> {
        let name = self.name();
        let why = match &self.fault {
            _ if self.has_copies => return None,
            _ if !self.is_active().unwrap_or(true) => "the volume is inactive".into(),
            _ if self.is_missing(Tier::Fast) => format!(
                "the SSD is missing: attach it, or run `tierlens volume replace {name} --fast DEV`"
            ),
            _ if !self.mapper.can_gate() => {
                "the kernel lacks dm-switch: see `tierlens doctor`".into()
            }
            Some(fault) => {
                format!("{fault}; `tierlens volume activate {name}` tries the SSD again")
            }
            None => {
                format!("they were given up: `tierlens volume activate {name}` starts them again")
            }
        };
        Some(format!("the slow member serves all I/O, with no copies, since {why}"))
    }

    fn recover(&mut self) -> Result<()> {
        self.is_unsettled = true;
        self.settle()?;
        if self.state.map.entries().len() > 0 {
            self.mapper.guard_copies()?;
        }
        if self.is_active()? { self.start_copies() } else { Ok(()) }
    }

    fn settle(&mut self) -> Result<()> {
        if self.has_copies && !self.is_sound()? {
            self.has_copies = false;
            self.is_unsettled = true;
            self.fault = Some("a member gave an I/O error (see dmesg)".into());
        }
        if self.is_unsettled && !self.has_copies {
            return self.drop_copies();
        }
        self.is_unsettled = false;
        Ok(())
    }

    fn look_around(&mut self, thorough: bool) -> bool {
        let had_copies = self.has_copies;
        let _ = self.settle();
        if thorough && self.state.map.entries().len() > 0 {
            let _ = self.mapper.guard_copies();
        }
        had_copies != self.has_copies
    }

    fn retest(&mut self) -> Result<()> {
        let (geometry, slow) = (self.identity.geometry, &self.members.slow);
        self.state.bad.retain(|slot| {
            let start = geometry.offset_of(*slot);
            slow.try_reading(start..start + geometry.extent_size.bytes()).is_err()
        });
        self.recover()
    }

    fn move_batch(
        &mut self,
        hops: &[Hop],
        _: Contents,
        cancelled: &dyn Fn() -> bool,
    ) -> Result<bool> {
        self.settle()?;
        self.halted().map_or(Ok(()), |why| Err(anyhow!(why)))?;
        self.copy_or_drop(hops, cancelled)
    }

    /// Whoever opened the volume keeps them.
    fn commit_pins(&mut self) -> Result<()> {
        Ok(())
    }
}

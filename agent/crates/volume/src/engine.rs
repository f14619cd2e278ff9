//! An open volume, and its activation.

use anyhow::{Context, Result, bail, ensure};
use tierlens_core::units::Extent;
use tierlens_core::{BufferMode, BufferRoom, Tier};

use crate::disk::{Members, PerTier};
use crate::geometry::Geometry;
use crate::mapper::{Mapper, Suspended};
use crate::metadata::{Change, Identity, Store, Survey, Unreadable, Version};
use crate::stack::Stack;
use crate::state::{Phase, State};
use crate::table::{Node, Table};
use crate::{Contents, Hop, Name, Observer, Summary, Tiered};

#[derive(Debug, thiserror::Error)]
#[error(
    "the live table of {0} differs from its metadata, so nothing will be moved; see `tierlens volume check {0}`"
)]
pub struct TableDiffers(pub(crate) Name);

/// Whoever opens a volume holds its lock. Opening changes nothing.
pub struct Volume {
    pub members: Members,
    pub(super) mapper: Box<dyn Mapper>,
    pub(super) store: Store,
    pub(super) state: State,
    /// Of the live tables, if there are any.
    pub(super) stack: Stack,
    /// Whether a change of the buffer may have been left half done.
    pub(super) unsure_of_buffer: bool,
    /// Whether some label may still be that of the last revision.
    pub(super) unsure_of_labels: bool,
}

impl Volume {
    pub fn open(
        identity: Identity,
        members: Members,
        mapper: Box<dyn Mapper>,
        unreadable: Unreadable,
    ) -> Result<Self> {
        check_members(&identity, &members)?;
        // The members of an active volume are the right ones, and its live table shows up a wrong
        // map. So it opens with one disk dead, which is when writes may be waiting for us.
        let active = mapper.is_live(Node::Volume)?;
        let unreadable = if active { Unreadable::Skip } else { unreadable };
        let surveys =
            PerTier::try_from_fn(|tier| Survey::read(&identity, &*members[tier], unreadable))?;
        let stack =
            Stack::under(identity.geometry, &mapper.table(Node::Volume)?.unwrap_or_default());
        let (store, state) = Store::open(identity, &members, surveys, active)?;
        let unsure_of_labels = state.is_revised;
        Ok(Self { members, mapper, store, state, stack, unsure_of_buffer: true, unsure_of_labels })
    }

    pub fn identity(&self) -> &Identity {
        self.store.identity()
    }

    pub fn geometry(&self) -> &Geometry {
        &self.identity().geometry
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn is_active(&self) -> Result<bool> {
        self.mapper.is_live(Node::Volume)
    }

    /// Whether a move is under way, or was left unfinished.
    pub fn has_helper(&self) -> Result<bool> {
        Ok(self.mapper.table(Node::Helper)?.is_some())
    }

    pub fn is_missing(&self, tier: Tier) -> bool {
        self.members[tier].is_missing()
    }

    pub(super) fn require_members(&self) -> Result<()> {
        match Tier::BOTH.into_iter().find(|tier| self.is_missing(*tier)) {
            Some(tier) => bail!(
                "the {tier} member of {0} ({1}) is gone: unmount the volume, run `tierlens volume \
                 deactivate {0}`, attach the device and activate again",
                self.identity().name,
                self.members[tier].name()
            ),
            None => Ok(()),
        }
    }

    /// Whether the member gives its first block.
    pub fn answers(&self, tier: Tier) -> bool {
        self.members[tier].answers()
    }

    pub(super) fn require_resumed(&self) -> Result<()> {
        ensure!(!self.mapper.is_suspended(Node::Volume)?, Suspended(self.identity().name.clone()));
        Ok(())
    }

    /// Fails if another host has written the metadata. A commit goes to the fast member first, so
    /// the slow one is not woken for this.
    pub fn check_sole_writer(&mut self) -> Result<()> {
        self.store.check_sole_writer(&self.members, Tier::Fast)
    }

    /// While the volume is suspended its members must not change, or snapshots of them would not
    /// fit together.
    pub(super) fn may_commit(&mut self) -> Result<()> {
        self.require_resumed()?;
        self.check_sole_writer()?;
        // A commit may overwrite the records that the earlier labels lead to.
        if self.unsure_of_labels {
            self.write_labels(Version::Second)?;
            self.unsure_of_labels = false;
        }
        Ok(())
    }

    pub(super) fn commit(&mut self, change: Change) -> Result<()> {
        // The caller's change is in the state and in no log.
        self.may_commit().inspect_err(|_| self.store.forget_logs())?;
        self.store.commit(&self.members, &self.state, change)
    }

    /// Commits twice, after which any earlier clone of a member shows as stale.
    pub(super) fn stamp(&mut self) -> Result<()> {
        self.commit(Change::Placements(&[]))?;
        self.commit(Change::Placements(&[]))
    }

    /// The slow member goes first: it is the one that every revision has.
    pub(super) fn write_labels(&self, version: Version) -> Result<()> {
        let mut tiers = [Tier::Slow, Tier::Fast].into_iter();
        tiers.try_for_each(|tier| self.identity().write_labels(tier, version, &*self.members[tier]))
    }

    /// What the map says of a node, with the batch `moving` in the helper.
    pub(super) fn table(&self, node: Node, moving: &[Extent]) -> Table {
        self.stack.table(&self.state.map, node, moving)
    }

    pub(super) fn live_table(&self, node: Node) -> Result<Option<Table>> {
        Ok(self.mapper.table(node)?.map(|table| self.stack.direct(table)))
    }

    pub(super) fn load(&mut self, node: Node, table: Table) -> Result<()> {
        self.mapper.load(node, &self.stack.routed(table))
    }

    /// Finishes what a crash or a kill interrupted, and makes sure that the metadata is on both
    /// members and agrees with the kernel. Comes before any change to an opened volume.
    pub fn recover(&mut self) -> Result<()> {
        if self.is_active()? {
            // Requests that wait in a node keep those above it from being changed.
            for node in self.stack.all_nodes().rev() {
                self.mapper.reset(node)?;
            }
            self.leave_helper()?;
            self.finish_revision()?;
            ensure!(
                self.differing_tables()?.is_empty(),
                TableDiffers(self.identity().name.clone())
            );
            self.settle()?;
            if !self.stack.gated && self.mapper.can_gate() {
                self.load_stack(true)?;
            }
            return Ok(());
        }
        self.remove_nodes()?;
        if self.state.phase == Phase::Handover {
            self.finish_adoption()?;
        }
        self.settle()
    }

    /// Ends any move or change of the buffer that is half done, and brings both copies of the
    /// metadata up to date.
    pub fn settle(&mut self) -> Result<()> {
        self.leave_helper()?;
        self.require_members()?;
        self.finish_revision()?;
        if !self.store.is_on_both() {
            self.commit(Change::Placements(&[]))?;
        }
        self.settle_buffer()
    }

    /// The nodes whose live table is not what the map says.
    pub(super) fn differing_tables(&self) -> Result<Vec<Node>> {
        let mut differing = Vec::new();
        for node in self.stack.nodes() {
            if self.live_table(node)? != Some(self.table(node, &[])) {
                differing.push(node);
            }
        }
        Ok(differing)
    }

    /// Starts no mirror. `release` gives up our claim on the members, just before the kernel takes
    /// its own.
    pub fn activate(&mut self, release: impl FnOnce()) -> Result<()> {
        self.recover()?;
        if self.is_active()? {
            return Ok(());
        }
        self.prepare_buffer()?;
        self.stamp()?;
        release();
        self.load_stack(self.mapper.can_gate()).inspect_err(|_| drop(self.remove_nodes()))
    }

    /// Loads every table, from the bottom up. Over a live stack with no gate, each swap changes
    /// only the way to the same places, and the last brings the gate into use.
    pub(super) fn load_stack(&mut self, gated: bool) -> Result<()> {
        let stack = self.stack.with_gate(gated);
        if gated {
            self.load_slow()?;
        }
        for node in stack.nodes() {
            let table = stack.routed(stack.table(&self.state.map, node, &[]));
            let loaded = self.mapper.load(node, &table);
            if node == Node::Volume {
                // A load can fail after its table has gone live.
                let is_live = loaded.is_ok() || self.mapper.table(node)? == Some(table);
                self.stack = if is_live { stack } else { self.stack };
            }
            loaded?;
        }
        Ok(())
    }

    /// Leaves every completed write durable, on each member that still answers.
    pub fn deactivate(&mut self) -> Result<()> {
        let (mut is_current, mut buffered) = (true, Ok(()));
        if self.is_active()? {
            // Requests may wait there for a swap that was cut short.
            let _ = self.mapper.reset(Node::Slow);
            // A failed mirror may hold writes. Failing disks must not prevent the removal, though.
            if let Err(error) = self.leave_helper()
                && error.is::<Suspended>()
            {
                return Err(error);
            }
            is_current = self.has_helper()? || self.differing_tables()?.is_empty();
            self.mapper.remove(Node::Volume)?;
            buffered = self.flush_buffer();
        }
        self.remove_nodes()?;
        if buffered.is_err() {
            log::warn!("the write buffer has failed, and may lack writes that were not flushed");
        }
        if self.state.phase == Phase::Handover {
            return Ok(());
        }
        let unsure = "the volume is inactive, but its last writes may not be durable";
        let is_lost = PerTier::from_fn(|tier| self.is_missing(tier) || !self.answers(tier));
        // The newest map may be on a member that can't be read, or another host's. A commit of
        // ours would outrank it.
        if is_current && !is_lost.fast && !is_lost.slow && self.check_sole_writer().is_ok() {
            return self.stamp().context(unsure);
        }
        for tier in Tier::BOTH {
            if is_lost[tier] {
                log::warn!("the {tier} member is lost, and may lack writes that were not flushed");
            } else {
                self.members[tier].flush().context(unsure)?;
            }
        }
        Ok(())
    }

    pub fn remove_nodes(&mut self) -> Result<()> {
        self.stack.all_nodes().try_for_each(|node| self.mapper.remove(node))
    }
}

impl Tiered for Volume {
    fn name(&self) -> &Name {
        &self.identity().name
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
        self.summary()
    }

    fn is_missing(&self, tier: Tier) -> bool {
        self.is_missing(tier)
    }

    fn answers(&self, tier: Tier) -> bool {
        self.answers(tier)
    }

    fn halted(&self) -> Option<String> {
        let (geometry, name) = (self.geometry(), &self.identity().name);
        let is_cramped = geometry.areas_for(0) != geometry.areas;
        let growing = || {
            is_cramped.then(|| format!("a grow or a replace of {name} has not ended: run it again"))
        };
        self.require_one_ssd().err().map(|error| error.to_string()).or_else(growing)
    }

    fn recover(&mut self) -> Result<()> {
        self.recover()
    }

    fn settle(&mut self) -> Result<()> {
        self.settle()
    }

    /// The summary shows what this finds.
    fn look_around(&mut self, thorough: bool) -> bool {
        let _ = thorough.then(|| self.check_sole_writer());
        false
    }

    fn retest(&mut self) -> Result<()> {
        self.retest_bad_slots()
    }

    fn move_batch(
        &mut self,
        hops: &[Hop],
        contents: Contents,
        cancelled: &dyn Fn() -> bool,
    ) -> Result<bool> {
        self.move_batch(hops, contents, cancelled)
    }

    fn commit_pins(&mut self) -> Result<()> {
        self.require_room_for(0)?;
        self.commit(Change::Other).inspect_err(|_| self.store.forget_logs())
    }

    fn buffer_room(&self) -> BufferRoom {
        self.buffer_room()
    }

    fn resize_buffer(&mut self, slots: u64, cancelled: &dyn Fn() -> bool) -> Result<bool> {
        self.resize_buffer(slots, cancelled)
    }

    fn set_buffer_mode(&mut self, mode: BufferMode) -> Result<()> {
        self.set_buffer_mode(mode)
    }

    fn yield_buffer_to(&mut self, extents: u64, observer: &mut dyn Observer) -> Result<()> {
        self.yield_buffer_to(extents, observer)
    }
}

pub fn check_members(identity: &Identity, members: &Members) -> Result<()> {
    let geometry = &identity.geometry;
    for tier in Tier::BOTH {
        let (size, needed) = (members[tier].shape().size, geometry.span(tier).size);
        ensure!(
            size >= needed,
            "{} has shrunk to {} bytes, and the {tier} member of {} needs {}: restore its size",
            members[tier].name(),
            size.0,
            identity.name,
            needed.0
        );
    }
    let blocks = PerTier::from_fn(|tier| members[tier].shape().block);
    ensure!(
        blocks.fast.max(blocks.slow) == geometry.block,
        "{} was made with {}-byte sectors, but {} now has {} and {} has {}: attach the devices as they were",
        identity.name,
        geometry.block.0,
        members.fast.name(),
        blocks.fast.0,
        members.slow.name(),
        blocks.slow.0
    );
    Ok(())
}

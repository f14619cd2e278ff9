//! The narrow interface to device-mapper, real or simulated.

use anyhow::Result;
use tierlens_core::units::{Bytes, Nanos};

use crate::Name;
use crate::disk::Disk;
use crate::table::{Node, Table};

/// What the kernel says of one mirror in the helper.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MirrorStatus {
    pub copied: bool,
    /// Whether the source, and the destination, are marked as failed.
    pub failed: [bool; 2],
}

#[derive(Clone, Debug, Default)]
pub struct Mirrors {
    /// In the order of the helper's table.
    pub each: Vec<MirrorStatus>,
    /// The events that the helper has raised: one when a copy ends, and one for an error.
    pub events: u32,
}

impl Mirrors {
    /// The marks alone won't do. After a failed flush the kernel wipes them, and then
    /// acknowledges writes that reach one leg only.
    pub fn have_failed(&self) -> bool {
        let copied = self.each.iter().filter(|mirror| mirror.copied).count();
        self.events as usize > copied
            || self.each.iter().any(|mirror| mirror.failed.contains(&true))
    }
}

/// What the kernel says of the write buffer. Its counts start again with each table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BufferStatus {
    /// It then fails every write and flush, and commits nothing more.
    pub failed: bool,
    pub dirty: Bytes,
    pub read_hits: Bytes,
    pub absorbed: Bytes,
    /// To the SSD, its own records included. This count lasts as long as the buffer.
    pub written: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Swap {
    Done,
    /// A mirror or the buffer failed, and may hold writes. The table did not go live.
    Blocked,
}

/// Nothing was done, because someone else has suspended the volume, as to take snapshots of its
/// members. The work can go on once they have resumed it.
#[derive(Debug, thiserror::Error)]
#[error("another program has suspended {0}: wait for it, or run `dmsetup resume {0}`")]
pub struct Suspended(pub Name);

/// No call leaves a device suspended, even if the process is killed during it. So a suspend is
/// someone else's, and a call that would end it fails with [`Suspended`].
pub trait Mapper: Send {
    /// The live table. `None` when there is no such device, and empty when it has no table yet.
    fn table(&self, node: Node) -> Result<Option<Table>>;

    fn is_live(&self, node: Node) -> Result<bool>;

    fn exists(&self, node: Node) -> Result<bool>;

    /// Whether this node is suspended, or the volume or a device of a move is.
    fn is_suspended(&self, node: Node) -> Result<bool>;

    /// Makes `table` live, creating the device if need be. I/O in flight ends first.
    fn load(&mut self, node: Node, table: &Table) -> Result<()>;

    /// Like `load`, for a node that has I/O in the helper's mirrors.
    fn load_past_mirrors(&mut self, node: Node, table: &Table) -> Result<Swap>;

    /// Replaces the helper's mirrors, and sends the writes they hold to the new table.
    fn release_mirrors(&mut self, table: &Table) -> Result<()>;

    fn mirrors(&self) -> Result<Mirrors>;

    /// Gives the linear helper this table, if `is_blank` holds and no write has passed the helper since
    /// just before that was asked.
    fn load_unless_written(&mut self, table: &Table, is_blank: &dyn Fn() -> bool) -> Result<Swap>;

    /// Whether a mirror of a write-through volume has had an error, and so may hold writes.
    fn have_copies_failed(&self) -> Result<bool>;

    /// Sends all I/O in [`Node::Pair`], and then in the helper, to the slow member alone.
    fn release_copies(&mut self) -> Result<()>;

    /// Makes sure that a process of its own does that after any error, for as long as there is a pair.
    fn guard_copies(&self) -> Result<()>;

    /// Whether the kernel has made the destination the primary leg of the mirror at this
    /// position, as it does when the source fails after the copy. The primary leg has every
    /// write that was acknowledged.
    fn destination_leads(&self, position: u64) -> Result<bool>;

    /// Whether the kernel has the target that the gate needs, and what is on the volume can bear it.
    fn can_gate(&self) -> bool;

    /// Why the kernel can't be trusted with a write buffer, if it can't.
    fn buffer_obstacle(&self) -> Option<String>;

    /// The host's memory.
    fn memory(&self) -> Bytes;

    /// Whether a live node takes flushes and FUA. The kernel strips them on one that does not.
    fn has_write_cache(&self, node: Node) -> Result<bool>;

    /// [`Node::Slow`], to read and to flush, and with `write` to discard.
    fn open_slow(&self, write: bool) -> Result<Box<dyn Disk>>;

    /// `None` when [`Node::Slow`] has no buffer.
    fn buffer_status(&self) -> Result<Option<BufferStatus>>;

    /// Like `load`, for [`Node::Slow`] while its buffer may hold writes. For a table with no buffer
    /// those are written back first, with I/O paused. If the buffer fails meanwhile, or the new
    /// table can't read it, the stack's fence goes live, since any other table would give old data.
    fn load_past_buffer(&mut self, table: &Table) -> Result<Swap>;

    /// Drops a table that was loaded but never made live.
    fn reset(&mut self, node: Node) -> Result<()>;

    /// Succeeds when the device is gone or never was.
    fn remove(&mut self, node: Node) -> Result<()>;

    /// Lets the mirrors copy for a moment.
    fn wait(&self);

    /// The longest time for which a swap has held up I/O.
    fn longest_pause(&self) -> Nanos;
}

//! What each activation notes on a member, outside its label and its records.
//!
//! A label is the first thing that another tool overwrites. So the tag lies
//! in the margin at the member's far end. A member may have none, and nothing else depends on it.

use anyhow::Result;
use bytes::{Buf, BufMut};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;

use super::Identity;
use crate::disk::Disk;

const MAGIC: &[u8; 8] = b"TLMEMBER";
const COVERED_LEN: usize = 34;
const BLOCK_LEN: usize = 4096;
/// Right after the labels, where a new filesystem overwrites it.
const SIGNATURE_OFFSET: Bytes = Bytes::kib(8);

/// The kind of device that a member is. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceKind {
    Disk = 0,
    Partition = 1,
    /// A logical volume, or any other device of device-mapper that is not named below.
    Mapped = 2,
    Raid = 3,
    Multipath = 4,
    Drbd = 5,
}

impl DeviceKind {
    const ALL: [Self; 6] =
        [Self::Disk, Self::Partition, Self::Mapped, Self::Raid, Self::Multipath, Self::Drbd];

    /// Whether it is built from devices that may each show all its content.
    pub fn is_redundant(self) -> bool {
        matches!(self, Self::Raid | Self::Multipath | Self::Drbd)
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Disk => "a disk",
            Self::Partition => "a partition",
            Self::Mapped => "a mapped device",
            Self::Raid => "a RAID array",
            Self::Multipath => "a multipath device",
            Self::Drbd => "a DRBD device",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag {
    pub tier: Tier,
    pub kind: DeviceKind,
    /// Random, and the same on two members that were last activated together.
    pub activation: u64,
}

impl Tag {
    /// The tag of this volume's `tier` member. An unreadable or damaged one counts as none.
    pub fn read(identity: &Identity, tier: Tier, disk: &dyn Disk) -> Option<Self> {
        let offset = identity.geometry.slots_end(tier);
        let block = disk.read(offset..offset + Bytes(BLOCK_LEN as u64)).ok()?;
        let (covered, mut rest) = block.split_at(COVERED_LEN);
        let mut input = covered.strip_prefix(MAGIC)?.strip_prefix(identity.uuid.as_bytes())?;
        let slow = input.get_u8() != 0;
        let kind = *DeviceKind::ALL.get(usize::from(input.get_u8()))?;
        let sound = rest.get_u32_le() == crc32c::crc32c(covered) && slow == (tier == Tier::Slow);
        sound.then(|| Self { tier, kind, activation: input.get_u64_le() })
    }

    /// Also writes the signature that other tools see. No handover may be under way, since it
    /// would take either block for the adopted disk's own.
    pub fn write(&self, identity: &Identity, disk: &dyn Disk) -> Result<()> {
        let mut block = MAGIC.to_vec();
        block.put_slice(identity.uuid.as_bytes());
        block.put_u8(u8::from(self.tier == Tier::Slow));
        block.put_u8(self.kind as u8);
        block.put_u64_le(self.activation);
        block.put_u32_le(crc32c::crc32c(&block));
        block.resize(BLOCK_LEN, 0);
        disk.write(identity.geometry.slots_end(self.tier), &block)?;
        disk.write(SIGNATURE_OFFSET, &signature(identity))?;
        disk.flush()
    }
}

/// What blkid calls the signature of a member.
pub const SIGNATURE_TYPE: &str = "xfs_external_log";

/// blkid doesn't know our label, and mkfs.xfs, pvcreate and installers take a device on which it
/// finds nothing for an empty one. So a member also has the header of an external XFS log. That
/// type may lie clear of the labels, is no filesystem, and nothing mounts or assembles it.
fn signature(identity: &Identity) -> Vec<u8> {
    let mut block = Vec::new();
    // The magic number, the cycle, the version and the length of the record.
    [0xfeed_babe, 1, 2, 512].into_iter().for_each(|word| block.put_u32(word));
    block.resize(300, 0);
    // The byte order of the log, and its filesystem's UUID.
    block.put_u32(1);
    block.put_slice(identity.uuid.as_bytes());
    block.resize(BLOCK_LEN, 0);
    block
}

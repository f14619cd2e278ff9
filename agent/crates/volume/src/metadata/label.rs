//! The label that makes a device a member. It fits one 512-byte sector, so it changes
//! whole or not at all.

use anyhow::{Result, anyhow, bail};
use bytes::{Buf, BufMut};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;
use uuid::Uuid;

use crate::disk::Disk;
use crate::geometry::{Areas, Geometry, Joint, Span};
use crate::name::Name;
use crate::state::{Buffer, State};

const MAGIC: &[u8; 8] = b"TIERLENS";
/// The most extents that version 1 allows.
const FIRST_MAX_EXTENTS: u64 = 1 << 24;
pub const LEN: usize = 512;
/// Two copies, close enough that reformatting the device destroys both.
pub const LABEL_OFFSETS: [Bytes; 2] = [Bytes(0), Bytes(4096)];

/// The second has more fields, where the first has zeros, and keeps out the releases that know only the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    First = 1,
    Second = 2,
}

impl Version {
    /// The oldest that can describe this state.
    pub fn of(state: &State) -> Self {
        let geometry = state.map.geometry();
        let is_new = geometry.extents() > FIRST_MAX_EXTENTS || geometry.revision > 0;
        if is_new || state.buffer != Buffer::default() { Self::Second } else { Self::First }
    }
}

/// What both members' labels say alike.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub uuid: Uuid,
    pub name: Name,
    pub geometry: Geometry,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    pub identity: Identity,
    pub tier: Tier,
    /// Which of the volume's SSDs this is or was.
    pub ssd: u32,
}

impl Identity {
    /// What its records bear. Those of another revision then look like no records at all.
    pub fn key(&self) -> Uuid {
        Uuid::from_u128(self.uuid.as_u128() ^ u128::from(self.geometry.revision))
    }

    /// A member's label, padded to one logical block of the volume.
    pub fn label(&self, tier: Tier, version: Version) -> Vec<u8> {
        self.encode(tier, self.geometry.ssd, version)
    }

    fn encode(&self, tier: Tier, ssd: u32, version: Version) -> Vec<u8> {
        let geometry = &self.geometry;
        let mut out = MAGIC.to_vec();
        out.put_u32_le(version as u32);
        out.put_u8(u8::from(tier == Tier::Slow));
        out.put_u8(u8::from(geometry.adopted));
        out.put_u16_le(geometry.block.0 as u16);
        out.put_slice(self.uuid.as_bytes());
        out.put_slice(self.name.as_str().as_bytes());
        out.put_bytes(0, Name::MAX_LEN - self.name.as_str().len());
        out.put_u64_le(geometry.extent_size.bytes().0);
        out.put_u64_le(geometry.size.0);
        out.put_u32_le(geometry.first_native);
        out.put_u32_le(geometry.natives);
        out.put_u32_le(geometry.areas.snapshot_blocks);
        out.put_u32_le(geometry.areas.log_blocks);
        for span in [geometry.fast, geometry.slow] {
            out.put_u64_le(span.size.0);
            out.put_u64_le(span.start.0);
            out.put_u32_le(span.slots);
        }
        out.put_u64_le(geometry.revision);
        out.put_u32_le(geometry.ssd);
        out.put_u32_le(ssd);
        if let Some(joint) = geometry.joint {
            out.put_u32_le(joint.ssd);
            out.put_u64_le(joint.at.0);
            out.put_u64_le(joint.first_size.0);
            out.put_u32_le(joint.first_slots);
            out.put_u32_le(joint.second_from);
        }
        // The last eight bytes stay zero, so no checksum can look like a boot sector's signature.
        out.resize(LEN - 12, 0);
        out.put_u32_le(crc32c::crc32c(&out));
        out.resize(geometry.block.0 as usize, 0);
        out
    }

    /// Writes both copies, each durable before the next is touched.
    pub fn write_labels(&self, tier: Tier, version: Version, disk: &dyn Disk) -> Result<()> {
        write_copies(disk, Bytes(0), &self.label(tier, version))?;
        let second = self.geometry.joint.filter(|_| tier == Tier::Fast);
        second.map_or(Ok(()), |it| write_copies(disk, it.at, &self.encode(tier, it.ssd, version)))
    }

    /// Marks an SSD that is about to join. Until a later revision names it, it is no member.
    pub fn mark_ssd(&self, ssd: u32, disk: &dyn Disk) -> Result<()> {
        write_copies(disk, Bytes(0), &self.encode(Tier::Fast, ssd, Version::Second))
    }
}

fn write_copies(disk: &dyn Disk, start: Bytes, label: &[u8]) -> Result<()> {
    LABEL_OFFSETS.iter().try_for_each(|offset| {
        disk.write(start + *offset, label)?;
        disk.flush()
    })
}

impl Label {
    /// `None` when this is no label, or a damaged one.
    pub fn decode(sector: &[u8]) -> Result<Option<Self>> {
        let Some((covered, mut rest)) = sector.get(..LEN).map(|sector| sector.split_at(LEN - 12))
        else {
            return Ok(None);
        };
        let Some(mut input) = covered.strip_prefix(MAGIC) else { return Ok(None) };
        if rest.get_u32_le() != crc32c::crc32c(covered) {
            return Ok(None);
        }
        let version = input.get_u32_le();
        if !(1..=Version::Second as u32).contains(&version) {
            bail!(
                "its metadata has version {version} and this tierlens reads up to version 2: upgrade tierlens"
            );
        }
        let tier = if input.get_u8() == 0 { Tier::Fast } else { Tier::Slow };
        let adopted = input.get_u8() != 0;
        let block = Bytes(input.get_u16_le().into());
        let uuid = Uuid::from_u128(input.get_u128());
        let name = input.copy_to_bytes(Name::MAX_LEN);
        let name = String::from_utf8_lossy(&name)
            .trim_end_matches('\0')
            .parse()
            .map_err(|why| anyhow!("{why}"))?;
        let extent_size =
            Bytes(input.get_u64_le()).try_into().map_err(|why| anyhow!("extent size: {why}"))?;
        let size = Bytes(input.get_u64_le());
        let (first_native, natives) = (input.get_u32_le(), input.get_u32_le());
        let areas = Areas { snapshot_blocks: input.get_u32_le(), log_blocks: input.get_u32_le() };
        let [fast, slow] = [(); 2].map(|()| Span {
            size: Bytes(input.get_u64_le()),
            start: Bytes(input.get_u64_le()),
            slots: input.get_u32_le(),
        });
        let (revision, ssd, own) = (input.get_u64_le(), input.get_u32_le(), input.get_u32_le());
        let joint = Joint {
            ssd: input.get_u32_le(),
            at: Bytes(input.get_u64_le()),
            first_size: Bytes(input.get_u64_le()),
            first_slots: input.get_u32_le(),
            second_from: input.get_u32_le(),
        };
        let geometry = Geometry {
            revision,
            ssd,
            joint: (joint.ssd != 0).then_some(joint),
            adopted,
            extent_size,
            size,
            block,
            first_native,
            natives,
            areas,
            fast,
            slow,
        };
        Ok(Some(Self {
            identity: Identity { uuid, name, geometry: geometry.validated()? },
            tier,
            ssd: own,
        }))
    }

    /// The first sound copy on a device. An unreadable copy counts as a damaged one.
    pub fn read(disk: &dyn Disk) -> Result<Option<Self>> {
        for offset in LABEL_OFFSETS {
            let Ok(block) = disk.read(offset..offset + Bytes(4096)) else { continue };
            let label = Self::decode(&block)
                .map_err(|why| why.context(format!("cannot use {}", disk.name())))?;
            if label.is_some() {
                return Ok(label);
            }
        }
        Ok(None)
    }
}

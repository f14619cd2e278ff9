//! Records: a snapshot of the whole state, or a list of placements on top of another record.

use anyhow::{Result, bail, ensure};
use bytes::{Buf, BufMut};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Extent};
use uuid::Uuid;

use crate::buffer::BufferSetting;
use crate::geometry::{BLOCK, RECORD_HEADER_LEN as HEADER_LEN};
use crate::geometry::{Geometry, Slot};
use crate::map::Map;
use crate::pins::Pins;
use crate::state::{Buffer, Counters, Phase, State};

const MAGIC: &[u8; 8] = b"TLRECORD";
/// The flags that start a snapshot.
const HANDOVER: u32 = 1;
const HAS_BUFFER: u32 = 2;
const REVISED: u32 = 4;
/// The setting `auto`, in place of a size.
const AUTO: u64 = u64::MAX;
/// The buffer's fields take the room of so many bad slots.
const BUFFER_WORDS: usize = 3;
/// As many as fit a one-block record.
pub const MAX_PLACEMENTS: usize = (BLOCK.0 as usize - HEADER_LEN - 4) / 8;

/// Names one commit. The id is random, so copies of a volume that went separate ways differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp {
    pub sequence: u64,
    pub id: u64,
}

impl Stamp {
    pub const NONE: Self = Self { sequence: 0, id: 0 };

    pub fn after(sequence: u64) -> Self {
        Self { sequence: sequence.saturating_add(1), id: Uuid::new_v4().as_u64_pair().1 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub stamp: Stamp,
    /// The last commit known to be durable on both members. A member without it is stale.
    pub base: Stamp,
    /// The id of the record that this one changes; zero in a snapshot.
    pub parent: u64,
    pub counters: Counters,
}

/// A record, padded to whole blocks.
pub fn seal(volume: Uuid, header: &Header, body: &[u8]) -> Vec<u8> {
    let Header { stamp, base, parent, counters } = *header;
    let mut out = MAGIC.to_vec();
    out.put_slice(volume.as_bytes());
    let Counters { generation, completed, failed } = counters;
    for number in
        [stamp.sequence, stamp.id, base.sequence, base.id, parent, generation, completed, failed]
    {
        out.put_u64_le(number);
    }
    out.put_u32_le(body.len() as u32);
    out.put_u32_le(crc32c::crc32c(body));
    out.put_u32_le(crc32c::crc32c(&out));
    out.put_slice(body);
    out.resize(out.len().next_multiple_of(BLOCK.0 as usize), 0);
    out
}

/// The header, if it is sound and this volume's, and the body if that is sound too.
pub fn unseal(volume: Uuid, record: &[u8]) -> Option<(Header, Option<&[u8]>)> {
    let (header, rest) = record.split_at_checked(HEADER_LEN)?;
    let (covered, mut checksum) = header.split_at(HEADER_LEN - 4);
    let mut input = covered.strip_prefix(MAGIC)?.strip_prefix(volume.as_bytes())?;
    if checksum.get_u32_le() != crc32c::crc32c(covered) {
        return None;
    }
    let [stamp, base] =
        [(); 2].map(|()| Stamp { sequence: input.get_u64_le(), id: input.get_u64_le() });
    let [parent, generation, completed, failed] = [(); 4].map(|()| input.get_u64_le());
    let (len, checksum) = (input.get_u32_le() as usize, input.get_u32_le());
    let body = rest.get(..len).filter(|body| crc32c::crc32c(body) == checksum);
    Some((
        Header { stamp, base, parent, counters: Counters { generation, completed, failed } },
        body,
    ))
}

fn get_slot(input: &mut &[u8]) -> Result<Slot> {
    Ok(Slot::from_word(input.try_get_u32_le()?))
}

fn get_extent(input: &mut &[u8]) -> Result<Extent> {
    Ok(Extent(input.try_get_u32_le()?.into()))
}

pub fn put_placements(
    out: &mut Vec<u8>,
    placements: impl ExactSizeIterator<Item = (Extent, Slot)>,
) {
    out.put_u32_le(placements.len() as u32);
    for (extent, slot) in placements {
        out.put_u32_le(extent.0 as u32);
        out.put_u32_le(slot.word());
    }
}

/// Placements end every body.
pub fn get_placements(mut input: &[u8]) -> Result<Vec<(Extent, Slot)>> {
    let count = input.try_get_u32_le()?;
    ensure!(input.len() as u64 == u64::from(count) * 8, "a record's length is wrong");
    (0..count).map(|_| Ok((get_extent(&mut input)?, get_slot(&mut input)?))).collect()
}

pub fn encode_snapshot(state: &State) -> Vec<u8> {
    let mut out = Vec::new();
    let (buffer, mut bad) = (state.buffer, state.bad.len());
    let flag = |flag, is_set| if is_set { flag } else { 0 };
    let has_buffer = buffer != Buffer::default();
    out.put_u32_le(
        flag(HANDOVER, state.phase == Phase::Handover)
            | flag(HAS_BUFFER, has_buffer)
            | flag(REVISED, state.is_revised),
    );
    if has_buffer {
        out.put_u64_le(match buffer.setting {
            BufferSetting::Auto => AUTO,
            BufferSetting::Size(size) => size.0,
        });
        out.put_u32_le(buffer.slots);
        bad = bad.min(State::MAX_BAD - BUFFER_WORDS);
    }
    out.put_u32_le(state.pins.ranges().len() as u32);
    for pin in state.pins.ranges() {
        out.put_u32_le(pin.extents.start.0 as u32);
        out.put_u32_le(pin.extents.end.0 as u32);
        out.put_u32_le(u32::from(pin.tier == Tier::Slow));
    }
    out.put_u32_le(bad as u32);
    state.bad.iter().take(bad).for_each(|slot| out.put_u32_le(slot.word()));
    put_placements(&mut out, state.map.entries());
    out
}

pub fn decode_snapshot(geometry: Geometry, counters: Counters, mut input: &[u8]) -> Result<State> {
    let flags = input.try_get_u32_le()?;
    let phase = match flags & !(HAS_BUFFER | REVISED) {
        0 => Phase::Ready,
        HANDOVER if geometry.adopted => Phase::Handover,
        other => bail!("unknown phase {other}"),
    };
    let mut buffer = Buffer::default();
    if flags & HAS_BUFFER != 0 {
        let setting = match input.try_get_u64_le()? {
            AUTO => BufferSetting::Auto,
            size => BufferSetting::Size(Bytes(size)),
        };
        buffer = Buffer { setting, slots: input.try_get_u32_le()? };
    }
    let mut pins = Pins::default();
    let count = input.try_get_u32_le()?;
    ensure!(count as usize <= Pins::MAX, "too many pins");
    for _ in 0..count {
        let extents = get_extent(&mut input)?..get_extent(&mut input)?;
        let tier = if input.try_get_u32_le()? == 0 { Tier::Fast } else { Tier::Slow };
        let in_order = pins.ranges().last().is_none_or(|last| last.extents.end <= extents.start);
        ensure!(
            in_order && !extents.is_empty() && extents.end.0 <= geometry.extents(),
            "a pin is out of range"
        );
        pins.set(extents, Some(tier));
    }
    let count = input.try_get_u32_le()?;
    ensure!(count as usize <= State::MAX_BAD, "too many bad slots");
    let bad = (0..count)
        .map(|_| get_slot(&mut input))
        .collect::<Result<std::collections::BTreeSet<_>>>()?;
    ensure!(
        bad.iter().all(|slot| slot.index < geometry.span(slot.tier).slots),
        "a bad slot is out of range"
    );
    let mut map = Map::from_entries(geometry, &get_placements(input)?)?;
    ensure!(buffer.slots <= map.empty_tail(), "an extent lies in the write buffer");
    map.reserve(buffer.slots);
    Ok(State { phase, map, pins, bad, buffer, counters, is_revised: flags & REVISED != 0 })
}

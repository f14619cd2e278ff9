//! The format of the heat file, which carries the policy's state over a restart. The caller does
//! the I/O.
//!
//! Little-endian, in this order:
//!
//! - the magic and a `u32` version;
//! - the extent size and the fast tier's capacity, as `u64`;
//! - a `u64` count of extents, each a `u64` and the upper halves of six `f32`;
//! - the calendar's current slot and its count of past slots, as `u64`; each of those is its
//!   number and its count of extents as `u64`, then each extent as a `u64` and an `f32`;
//! - a CRC-32C of everything before it.
//!
//! Version 1 had a short and a long window: 11 `f64` before the count of extents, and for each
//! extent eight halves and a `u8`.

use std::io::{self, Write};

use anyhow::{Context, Result, ensure};
use bytes::{Buf, BufMut};
use crc32c::Crc32cWriter;
use tierlens_core::units::{Bytes, Extent};

use crate::calendar::{BusyExtents, Calendar};
use crate::heat::{Entry, HeatMap};
use crate::{Config, Policy};

const MAGIC: &[u8] = b"tierheat";
const VERSION: u32 = 2;
/// The window of heat, as a share of the long one of version 1.
const OF_THE_LONG_WINDOW: f32 = 0.12;
const PIECE: usize = 1 << 16;

impl Policy {
    /// Writes in pieces, since a copy of a large volume's heat would add much to the agent's memory.
    pub fn save_to(&self, file: impl Write) -> io::Result<()> {
        let (mut file, mut out) = (Crc32cWriter::new(file), MAGIC.to_vec());
        out.put_u32_le(VERSION);
        out.put_u64_le(self.config.extent_size.bytes().0);
        write_heat(&self.heat, &mut out, &mut file)?;
        write_calendar(&self.heat.calendar, &mut out);
        file.write_all(&out)?;
        let sum = file.crc32c();
        file.into_inner().write_all(&sum.to_le_bytes())
    }

    pub fn save(&self) -> Vec<u8> {
        let mut saved = Vec::new();
        // A vector takes every write.
        let _ = self.save_to(&mut saved);
        saved
    }

    /// The policy as it was saved, however long ago that was.
    pub fn restore(config: Config, saved: &[u8]) -> Result<Self> {
        ensure!(saved.starts_with(MAGIC), "this is not heat saved by tierlens");
        let (body, sum) = saved.split_last_chunk().context("the saved heat is cut short")?;
        ensure!(crc32c::crc32c(body) == u32::from_le_bytes(*sum), "the saved heat is damaged");
        let mut body = body.get(MAGIC.len()..).unwrap_or_default();
        let version = body.try_get_u32_le()?;
        ensure!(
            (1..=VERSION).contains(&version),
            "the saved heat has version {version}: use a newer tierlens"
        );
        let size = Bytes(body.try_get_u64_le()?);
        let ours = config.extent_size;
        ensure!(size == ours.bytes(), "the heat was saved for extents of {size}, not {ours}");
        let mut heat = read_heat(version, &mut body).context("the saved heat is malformed")?;
        if config.look_ahead {
            heat.calendar = read_calendar(&mut body).context("the saved calendar is malformed")?;
        }
        Ok(Self { heat, ..Self::new(config) })
    }
}

fn amount<T: Copy + Into<f64>>(value: T) -> Result<T> {
    ensure!((0.0..f64::INFINITY).contains(&value.into()), "a value is out of range");
    Ok(value)
}

/// Passes `out` on to `file` whenever it has grown large.
fn write_heat(heat: &HeatMap, out: &mut Vec<u8>, file: &mut impl Write) -> io::Result<()> {
    out.put_u64_le(heat.capacity);
    out.put_u64_le(heat.entries.len() as u64);
    for (extent, entry) in &heat.entries {
        out.put_u64_le(extent.0);
        let decayed = [entry.seeks].into_iter().chain(entry.counts);
        for value in decayed.map(|stored| stored / heat.scale as f32).chain([entry.slot]) {
            out.put_u16_le((value.to_bits() >> 16) as u16);
        }
        if out.len() >= PIECE {
            file.write_all(out)?;
            out.clear();
        }
    }
    Ok(())
}

fn read_halves<const N: usize>(body: &mut &[u8]) -> Result<[f32; N]> {
    let mut values = [0.0; N];
    for value in &mut values {
        *value = amount(f32::from_bits(u32::from(body.try_get_u16_le()?) << 16))?;
    }
    Ok(values)
}

fn read_heat(version: u32, body: &mut &[u8]) -> Result<HeatMap> {
    let mut heat = HeatMap::new();
    heat.capacity = body.try_get_u64_le()?;
    let mut windows = [1.0; 11];
    for value in windows.iter_mut().filter(|_| version == 1) {
        *value = amount(body.try_get_f64_le()?)? as f32;
    }
    let [short_scale, short_total, _, _, long_scale, long_total, ..] = windows;
    ensure!(short_scale >= 1.0 && long_scale >= 1.0, "a scale is out of range");
    for _ in 0..body.try_get_u64_le()? {
        let extent = Extent(body.try_get_u64_le()?);
        let entry = if version == 1 {
            let [short, long, long_seeks, slot, counts @ ..] = read_halves::<8>(body)?;
            body.try_get_u8()?;
            let (short, long) = (short / short_scale, long / long_scale);
            let seeks = f32::max(short, OF_THE_LONG_WINDOW * long_seeks / long_scale);
            // The requests stay what that version showed: the mean of both windows.
            let recent = short * long_total / short_total.max(1e-9);
            let share = if long > 0.01 { (1.0 + recent / long) / 2.0 } else { 1.0 } / long_scale;
            Entry { seeks, counts: counts.map(|count| count * share), slot }
        } else {
            let [seeks, counts @ .., slot] = read_halves::<6>(body)?;
            Entry { seeks, counts, slot }
        };
        let sum = entry.seeks + entry.counts.iter().sum::<f32>();
        ensure!(sum < 1e18, "an extent's heat is out of range");
        heat.entries.insert(extent, entry);
    }
    Ok(heat)
}

fn write_calendar(calendar: &Calendar, out: &mut Vec<u8>) {
    out.put_u64_le(calendar.current);
    out.put_u64_le(calendar.past.len() as u64);
    for (slot, busy) in &calendar.past {
        out.put_u64_le(*slot);
        out.put_u64_le(busy.len() as u64);
        for (extent, seeks) in busy {
            out.put_u64_le(extent.0);
            out.put_f32_le(*seeks);
        }
    }
}

fn read_calendar(body: &mut &[u8]) -> Result<Calendar> {
    let mut calendar = Calendar::default();
    calendar.current = body.try_get_u64_le()?;
    for _ in 0..body.try_get_u64_le()? {
        let slot = body.try_get_u64_le()?;
        let busy = (0..body.try_get_u64_le()?)
            .map(|_| Ok((Extent(body.try_get_u64_le()?), amount(body.try_get_f32_le()?)?)));
        calendar.past.insert(slot, busy.collect::<Result<BusyExtents>>()?);
    }
    calendar.forecast();
    Ok(calendar)
}

//! The policy's memory as bytes, to carry it over a restart.
//!
//! Little-endian: the magic, a `u32` version, the extent size and the fast tier's capacity as
//! `u64`, the short and the long window as four `f64` each, a `u64` count of extents, each extent
//! as a `u64` and six `f32`, and a CRC-32C of everything before it.

use anyhow::{Context, Result, ensure};
use bytes::{Buf, BufMut};

use super::heat::{Entry, HeatMap, Window};
use super::{Config, Policy};
use crate::units::{Bytes, Extent};

const MAGIC: &[u8] = b"tierheat";
const VERSION: u32 = 1;

impl Policy {
    pub fn save(&self) -> Vec<u8> {
        let heat = &self.heat;
        let mut out = Vec::with_capacity(128 + 32 * heat.len());
        out.put_slice(MAGIC);
        out.put_u32_le(VERSION);
        out.put_u64_le(self.config.extent_size.bytes().0);
        out.put_u64_le(heat.capacity);
        for Window { scale, total, variance, unscaled } in [heat.short, heat.long] {
            [scale, total, variance, unscaled].into_iter().for_each(|value| out.put_f64_le(value));
        }
        out.put_u64_le(heat.len() as u64);
        for (extent, entry) in &heat.entries {
            out.put_u64_le(extent.0);
            let values = [entry.short, entry.long].into_iter().chain(entry.counts);
            values.for_each(|value| out.put_f32_le(value));
        }
        out.put_u32_le(crc32c::crc32c(&out));
        out
    }

    /// The policy as it was saved, however long ago that was.
    pub fn restore(config: Config, saved: &[u8]) -> Result<Self> {
        ensure!(saved.starts_with(MAGIC), "this is not heat saved by tierlens");
        let (body, sum) = saved.split_last_chunk().context("the saved heat is cut short")?;
        ensure!(crc32c::crc32c(body) == u32::from_le_bytes(*sum), "the saved heat is damaged");
        let mut body = body.get(MAGIC.len()..).unwrap_or_default();
        let version = body.try_get_u32_le()?;
        ensure!(version == VERSION, "the saved heat has version {version}: use a newer tierlens");
        let size = Bytes(body.try_get_u64_le()?);
        let ours = config.extent_size;
        ensure!(size == ours.bytes(), "the heat was saved for extents of {size}, not {ours}");
        let heat = read_heat(&config, &mut body).context("the saved heat is malformed")?;
        Ok(Self { heat, ..Self::new(config) })
    }
}

fn amount<T: Copy + Into<f64>>(value: T) -> Result<T> {
    ensure!((0.0..f64::INFINITY).contains(&value.into()), "a value is out of range");
    Ok(value)
}

fn read_heat(config: &Config, body: &mut &[u8]) -> Result<HeatMap> {
    let mut heat = HeatMap::new(config);
    heat.capacity = body.try_get_u64_le()?;
    for window in [&mut heat.short, &mut heat.long] {
        let mut next = || amount(body.try_get_f64_le()?);
        *window = Window { scale: next()?, total: next()?, variance: next()?, unscaled: next()? };
        ensure!(window.scale >= 1.0, "a scale is out of range");
    }
    for _ in 0..body.try_get_u64_le()? {
        let extent = Extent(body.try_get_u64_le()?);
        let mut next = || amount(body.try_get_f32_le()?);
        let (short, long, counts) = (next()?, next()?, [next()?, next()?, next()?, next()?]);
        heat.entries.insert(extent, Entry { short, long, counts });
    }
    Ok(heat)
}

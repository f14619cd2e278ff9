//! Rewrites the backup of a new volume so that its SSD holds many scattered extents.
//!
//! Real moves would take hours. docs/internals/volume-format.md gives the offsets used here, and
//! `volume restore` checks the result as it would any backup.

use anyhow::{Context, Result, ensure};

const LABEL_LEN: usize = 512;
const RECORD_HEADER_LEN: usize = 100;
/// Where the backup of an adopted volume holds that of version 1.
const INNER_BACKUP: usize = 8192;
const ON_SLOW_MEMBER: u32 = 1 << 31;

/// Which extents are on the SSD: from `first` on, one in every `stride`.
pub struct Scattered {
    pub extent_bytes: u64,
    pub first: u32,
    pub stride: u32,
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> Result<[u8; N]> {
    bytes.get(at..).and_then(<[u8]>::first_chunk).copied().context("the backup is too short")
}

fn word(bytes: &[u8], at: usize) -> Result<u32> {
    field(bytes, at).map(u32::from_le_bytes)
}

/// Gives the new backup. The extents are evenly spread over the volume, and take slots in no order.
pub fn scatter(backup: &[u8], count: u32) -> Result<(Vec<u8>, Scattered)> {
    let start = if backup.starts_with(b"TLBACKUP") { INNER_BACKUP } else { 0 };
    let label = field::<LABEL_LEN>(backup, start)?;
    let header = field::<RECORD_HEADER_LEN>(backup, start + LABEL_LEN)?;
    let body = backup[start + LABEL_LEN + RECORD_HEADER_LEN..].get(..word(&header, 88)? as usize);
    let body = body.context("the backup's snapshot is cut short")?;

    let is_adopted = label[13] != 0;
    let extent_bytes = u64::from_le_bytes(field(&label, 96)?);
    let extents = u64::from_le_bytes(field(&label, 104)?).div_ceil(extent_bytes) as u32;
    let (first, homes) = (word(&label, 112)?, word(&label, 116)?);
    // In a new volume only the guests are listed, and the list ends the body.
    let guests = extents - homes;
    let list = body.len().checked_sub(4 + 8 * guests as usize);
    let list = list.filter(|at| word(body, *at).is_ok_and(|length| length == guests));
    let list = list.context("this is not the backup of a new volume")?;
    let mut placements = (list + 4..body.len())
        .step_by(8)
        .map(|at| Ok([word(body, at)?, word(body, at + 4)?]))
        .collect::<Result<Vec<_>>>()?;
    let stride = homes / count;
    ensure!(stride > 1 && (is_adopted || count <= guests), "{count} extents are too many");

    let mut order: Vec<_> = (0..count).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut order);
    for (home, turn) in (0..).step_by(stride as usize).zip(order) {
        // A created volume is full, so a guest gives up its slot and takes the home.
        let slot = match is_adopted {
            true => guests + turn,
            false => std::mem::replace(&mut placements[turn as usize][1], ON_SLOW_MEMBER | home),
        };
        placements.push([first + home, slot]);
    }
    placements.sort_unstable();

    let mut body = body[..list].to_vec();
    body.extend((placements.len() as u32).to_le_bytes());
    body.extend(placements.as_flattened().iter().flat_map(|word| word.to_le_bytes()));
    let mut record = header[..88].to_vec();
    record.extend([body.len() as u32, crc32c::crc32c(&body)].map(u32::to_le_bytes).as_flattened());
    record.extend(crc32c::crc32c(&record).to_le_bytes());
    record.extend(body);
    record.resize(record.len().next_multiple_of(4096), 0);
    Ok(([&label[..], &record].concat(), Scattered { extent_bytes, first, stride }))
}

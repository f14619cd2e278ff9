//! Where btrfs keeps its chunks. It tells where files are in addresses of its own.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bytes::Buf;
use tierlens_core::units::Bytes;

use super::layers::Stretch;

/// `BTRFS_IOC_TREE_SEARCH`, and what it is asked for, of linux/btrfs.h and linux/btrfs_tree.h.
const TREE_SEARCH: libc::Ioctl = 0xd000_9411_u32 as libc::Ioctl;
const CHUNK_TREE: u64 = 3;
const DEVICE_ITEM: u32 = 216;
const CHUNK_ITEM: u32 = 228;
const CHUNK_LEN: usize = 48;
const STRIPE_LEN: usize = 32;

/// `struct btrfs_ioctl_search_args`. Each pair is the least key's part and the greatest's.
#[repr(C)]
struct Search {
    tree: u64,
    objects: [u64; 2],
    offsets: [u64; 2],
    transactions: [u64; 2],
    kinds: [u32; 2],
    count: u32,
    unused: [u32; 9],
    found: [u8; 3992],
}

/// The chunks of the filesystem, which must have one device.
pub fn chunks(mount: &Path) -> Result<Vec<Stretch>> {
    let failed = || format!("cannot read the chunks of the btrfs at {}", mount.display());
    let folder = File::open(mount).with_context(failed)?;
    let (mut next, mut devices, mut chunks) = ((0, 0, 0), 0, Vec::new());
    loop {
        let (object, kind, offset) = next;
        let mut search = Search {
            tree: CHUNK_TREE,
            objects: [object, u64::MAX],
            offsets: [offset, u64::MAX],
            transactions: [0, u64::MAX],
            kinds: [kind, u8::MAX.into()],
            count: u32::MAX,
            unused: [0; 9],
            found: [0; 3992],
        };
        // SAFETY: `Search` is the 4096 bytes that this request reads and fills, and outlives the call.
        if unsafe { libc::ioctl(folder.as_raw_fd(), TREE_SEARCH, &raw mut search) } < 0 {
            return Err(io::Error::last_os_error()).with_context(failed);
        }
        if search.count == 0 {
            return Ok(chunks);
        }
        let mut input = &search.found[..];
        for _ in 0..search.count {
            let [_, object, offset] =
                [input.try_get_u64_ne()?, input.try_get_u64_ne()?, input.try_get_u64_ne()?];
            let (kind, len) = (input.try_get_u32_ne()?, input.try_get_u32_ne()?);
            let item;
            (item, input) = input.split_at_checked(len as usize).with_context(failed)?;
            next = (object, kind, offset.saturating_add(1));
            devices += u32::from(kind == DEVICE_ITEM);
            ensure!(
                devices <= 1,
                "the btrfs at {} has several devices, and only one can be followed",
                mount.display()
            );
            if let Some((mut chunk, stripes)) =
                item.split_at_checked(CHUNK_LEN).filter(|_| kind == CHUNK_ITEM)
            {
                let upper = Bytes(offset)..Bytes(offset) + Bytes(chunk.get_u64_le());
                let places =
                    stripes.chunks_exact(STRIPE_LEN).map(|stripe| (&stripe[8..]).get_u64_le());
                chunks.extend(
                    places.map(|lower| Stretch { upper: upper.clone(), lower: Bytes(lower) }),
                );
            }
        }
    }
}

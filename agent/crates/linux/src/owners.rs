//! Finds the files that own a device's extents, by asking its mounted filesystems about each file.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tierlens_core::units::{Bytes, Extent, ExtentSize};
use tracer_user::Mount;

use crate::Block;
use crate::fiemap::for_each_file;
use crate::layers::Mapping;

/// Bytes of the device that belong to one file or directory.
#[derive(Clone, Debug)]
pub struct Piece {
    pub bytes: Range<Bytes>,
    pub path: Arc<Path>,
}

/// The mounted filesystems that have data on a device.
#[derive(Default)]
pub struct Filesystems {
    followed: Vec<(PathBuf, Mapping)>,
    /// Why the files of the others can't be found.
    pub obstacles: Vec<String>,
}

impl Filesystems {
    pub fn on(device: Block) -> Self {
        let (mut mounts, mut found) = (Mount::all().unwrap_or_default(), Self::default());
        mounts.retain(|mount| Block::of_mount(mount).is_some_and(|top| top.rests_on(device)));
        // A mount that shows part of what another shows adds nothing.
        mounts.sort_by_key(|mount| mount.top.as_os_str().len());
        for (index, mount) in mounts.iter().enumerate() {
            let covers = |other: &Mount| {
                other.device() == mount.device() && mount.top.starts_with(&other.top)
            };
            match Mapping::of_mount(mount, device) {
                _ if mounts[..index].iter().any(covers) => {}
                Ok(mapping) => found.followed.push((mount.point.clone(), mapping)),
                Err(error) => found.obstacles.push(format!(
                    "the files in {} cannot be found: {error:#}",
                    mount.point.display()
                )),
            }
        }
        found
    }

    pub fn any(&self) -> bool {
        !self.followed.is_empty()
    }
}

/// The pieces that touch `extents`, in ascending order. It reads every inode, and no file's data.
pub fn find(device: Block, extents: &BTreeSet<Extent>, size: ExtentSize) -> Vec<Piece> {
    let mut pieces = Vec::new();
    for (mount, mapping) in
        Filesystems::on(device).followed.into_iter().filter(|_| !extents.is_empty())
    {
        for_each_file(&mount, |path, ranges| {
            let ranges = ranges.into_iter().flat_map(|range| mapping.places(range));
            let touches = |bytes: &Range<Bytes>| {
                extents
                    .range(size.extent_at(bytes.start)..)
                    .next()
                    .is_some_and(|next| size.start_of(*next) < bytes.end)
            };
            let path: Arc<Path> = path.into();
            pieces.extend(ranges.filter(touches).map(|bytes| Piece { bytes, path: path.clone() }));
        });
    }
    pieces.sort_by_key(|piece| piece.bytes.start);
    pieces
}

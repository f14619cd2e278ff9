//! Turns the ring's records into whole calls.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr;

use tracer_ebpf::file::{FileRecord, call};

use super::Root;

/// A call that succeeded.
pub struct FileCall<'a> {
    /// Its time never goes back from one call to the next.
    pub record: &'a FileRecord,
    pub path: &'a [u8],
    /// The new name of a rename or link.
    pub to: &'a [u8],
}

#[derive(Default)]
pub struct Decoder {
    /// Records that wait for their result, by key, with their names.
    begun: HashMap<u64, (FileRecord, Box<[u8]>)>,
    paths: [Vec<u8>; 2],
    latest_ns: u64,
}

impl Decoder {
    pub fn decode(&mut self, bytes: &[u8], roots: &[Root], take: impl FnOnce(FileCall)) {
        let Some((head, mut names)) = bytes.split_first_chunk::<{ size_of::<FileRecord>() }>()
        else {
            return;
        };
        // SAFETY: the bytes are as many as a record's, and a record holds only integers.
        let mut record: FileRecord = unsafe { ptr::read_unaligned(head.as_ptr().cast()) };
        self.latest_ns = self.latest_ns.max(record.time_ns);
        let begun;
        if matches!(record.call, call::SUCCEEDED | call::FAILED) {
            begun = self.begun.remove(&record.key).filter(|_| record.call == call::SUCCEEDED);
            let Some((first, first_names)) = &begun else { return };
            let end = std::mem::replace(&mut record, *first);
            names = first_names;
            if matches!(record.call, call::READ | call::WRITE) {
                (record.offset, record.len, record.inode.size) =
                    (end.offset, end.len, end.inode.size);
            }
        } else if record.key != 0 {
            self.begun.insert(record.key, (record, names.into()));
            return;
        }
        record.time_ns = self.latest_ns;

        let used = if matches!(record.call, call::RENAME | call::LINK) { 2 } else { 1 };
        let mut start = 0;
        for (place, path) in record.places.iter().zip(&mut self.paths).take(used) {
            let own = names.get(start..place.end.into()).unwrap_or_default();
            start = place.end.into();
            path.clear();
            match roots.get(usize::from(place.root)) {
                Some(root) => {
                    path.extend(root.path().as_os_str().as_bytes());
                    append(path, own);
                }
                None => outside(path, own, roots, record.device),
            }
        }
        take(FileCall { record: &record, path: &self.paths[0], to: &self.paths[1] });
    }
}

fn append(path: &mut Vec<u8>, names: &[u8]) {
    for name in names.rsplit(|byte| *byte == 0).filter(|name| !name.is_empty()) {
        path.push(b'/');
        path.extend(name);
    }
}

/// Names a place that is under no root, by the mount through which a root was reached.
fn outside(path: &mut Vec<u8>, names: &[u8], roots: &[Root], device: u32) {
    append(path, names);
    let Some(Root { mount, .. }) = roots.iter().find(|root| root.mount.device == device) else {
        return;
    };
    let within = Path::new(OsStr::from_bytes(path));
    let within = within.strip_prefix(&mount.top).or(within.strip_prefix("/")).unwrap_or(within);
    *path = mount.point.join(within).into_os_string().into_encoded_bytes();
}

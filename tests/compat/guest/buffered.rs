//! Version 2 of the metadata, stored with a dirty write buffer as a crash leaves it.

use std::path::{Path, PathBuf};

use tierlens_tests::{sh, stdout};

use crate::rig::*;

fn file(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("compat/buffered").join(name)
}

/// The members, and the checksum of the volume.
fn attach() -> (Rig, String) {
    let data = std::fs::read_to_string(file("checksum.txt")).unwrap();
    (Rig::unpacked(&file("members.tar.zst")), data.trim().into())
}

#[test]
fn its_members_and_its_backup_hold_what_they_held() {
    let (rig, data) = attach();
    volume("activate vol");
    assert_eq!(number(&status(), "/write_buffer/size_bytes"), MIB as f64);
    assert!(dirty_bytes() > 0 && is_on(&rig.fast, 5 * MIB));
    assert_eq!(checksum(VOLUME), data);
    volume("check vol");

    volume("deactivate vol");
    for disk in rig.paths() {
        sh(&format!("dd if=/dev/zero of={disk} bs=1M count=1 oflag=direct status=none"));
    }
    sh(&format!("zstd -qdf '{}' -o /run/tmp/stored.backup", file("backup.zst").display()));
    stdout(rig.make("restore").args(["/run/tmp/stored.backup", "--force"]));
    volume("activate vol");
    assert_eq!(checksum(VOLUME), data);
}

#[test]
fn it_is_detached_whole() {
    let (rig, data) = attach();
    volume("detach vol");
    assert_eq!(checksum(&rig.slow), data);
}

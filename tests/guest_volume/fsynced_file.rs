//! A new file on ext4, and a power cut as soon as its fsync returns.
//!
//! ext4 ends a commit of its journal with a FUA write, which dm-writecache once ignored.

use tierlens_tests::sh;

use crate::recording::Recording;
use crate::rig::*;
use crate::writer::Ledger;

const FILE: &str = "/run/mnt/file";

/// Formats the rig's active volume, and leaves it inactive.
pub fn assert_a_file_survives(rig: &Rig) {
    sh(&format!(
        "mkfs.ext4 -qF -b 1024 -J location=6M -E nodiscard,lazy_itable_init=0 {VOLUME}; mkdir -p /run/mnt"
    ));
    let journal = sh(&format!("debugfs -R 'bmap <8> 1' {VOLUME} 2>/dev/null"));
    assert!(is_on(&rig.slow, journal.parse::<u64>().unwrap() * 1024), "the journal is on the SSD");
    volume("deactivate vol");

    let mut recording = Recording::start(rig, FILE, Ledger::default());
    volume("activate vol");
    sh(&format!("mount {VOLUME} /run/mnt; sync -f /run/mnt"));
    std::fs::File::create(FILE).unwrap();
    recording.ledger = Ledger::fill(FILE, 64 << 10);
    recording.cut("straight after the fsync".into(), false);
    assert!(recording.assert_nothing_lost(1).forced > 0);
}

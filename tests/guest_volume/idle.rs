//! An idle volume lets its HDD spin down.

use std::time::Duration;

use tierlens_tests::{LoopDisk, sh, stdout, tierlens, wait_until};

use crate::rig::*;

/// The volumes run side by side, since most of the test is waiting.
#[test]
fn an_idle_volume_sends_the_hdd_nothing_in_any_mode() {
    let kinds = [("create", ""), ("adopt", ""), ("adopt", "--mode write-through")];
    let disks = kinds.map(|_| [16, 24].map(|mib| LoopDisk::new(mib * MIB)));
    let logical = crate::lvm::group();
    let mut agents = vec![crate::lvm::start("")];
    for (number, ((verb, mode), [fast, slow])) in kinds.iter().zip(&disks).enumerate() {
        stdout(&mut tierlens(&format!(
            "volume {verb} vol{number} --fast {fast} --slow {slow} {mode}"
        )));
        let run = format!("run vol{number} --state-dir /run/state");
        agents.push(listening(&mut tierlens(&run), &format!("vol{number}")));
        volume(&format!("move vol{number} --offset 4MiB --length 1MiB --to fast"));
        sh(&format!(
            "dd if=/dev/urandom of=/dev/mapper/vol{number} bs=4k count=1 seek=2000 oflag=direct conv=fsync status=none"
        ));
    }
    let dirty = || {
        sh(
            "dmsetup status --noflush --target writecache | awk '$4 == \"writecache\" { print $6 - $7 }'",
        )
    };
    wait_until("both buffers have drained", 120, || dirty() == "0\n0");
    wait_until("they absorb again", 60, || !sh("dmsetup table").contains("max_age"));
    // Longer than the period of anything that an agent or the buffer does by itself.
    let counts = || (disks.each_ref().map(|[_, slow]| traffic(slow)), traffic(&logical.slow));
    let before = counts();
    std::thread::sleep(Duration::from_secs(if is_full_run() { 130 } else { 22 }));
    assert_eq!(counts(), before);
    agents.into_iter().for_each(stop_agent);
}

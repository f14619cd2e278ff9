//! Taking over a disk that holds data, and giving it back.

use rustix::process::Signal;
use tierlens_tests::{LoopDisk, output, refused, sh, stdout, tierlens, wait_until};

use crate::rig::*;
use crate::stepper::run_to;
use crate::writer::Ledger;

#[test]
fn adopt_tier_and_detach_give_the_same_disk_back() {
    let rig = Rig::of(LoopDisk::new(32 * MIB), LoopDisk::new(96 * MIB + 1536));
    let slow = &rig.slow;
    sh(&format!(
        "mkfs.ext4 -q -b 4096 {slow}; mkdir -p /run/mnt; mount {slow} /run/mnt; cd /run/mnt; \
         fallocate -l 48M big; head -c 3M /dev/urandom >kept; cksum kept >/run/sums; cd /; umount /run/mnt"
    ));
    let original = checksum(slow);
    // A buffer that held the whole load would leave nothing worth moving.
    stdout(rig.make("adopt").args(["--write-buffer", "1MiB"]));
    assert_eq!(checksum(VOLUME), original);
    assert_eq!(number(&status(), "/tiers/fast/used_bytes"), (3 * MIB) as f64);
    assert_eq!(signatures(slow), MEMBER_SIGNATURE);
    assert_eq!(signatures(&rig.fast), MEMBER_SIGNATURE);

    // A hot range inside one file that stays open.
    sh(&format!("mount {VOLUME} /run/mnt"));
    let agent = start_agent("--cycle 500ms");
    let fio = verified_load("--filename=/run/mnt/big --offset=30M --size=6M");
    wait_until("the range is hot", 180, || {
        status()["agent"]["fast_share"].as_f64() > Some(0.95) && completed_moves() >= 6.0
    });
    volume("pin vol --file /run/mnt/kept");
    let first_block = sh("filefrag -v -b1 /run/mnt/kept | awk '$1 == \"0:\" { print $4 + 0 }'");
    assert!(is_on(&rig.fast, first_block.parse().unwrap()));
    assert!((3.0..=6.0).contains(&(number(&status(), "/tiers/fast/pinned_bytes") / MIB as f64)));
    refused(&mut tierlens("volume pin vol --file /etc/passwd"), &["not on a filesystem"]);
    refused(&mut tierlens("volume move vol --file /run/mnt/kept --to slow"), &["unpin"]);
    refused(&mut tierlens("volume detach vol"), &["mounted at /run/mnt"]);
    fio.stop(Signal::KILL);
    sh("umount /run/mnt");

    let before = checksum(VOLUME);
    let detach = output(&mut tierlens("volume detach vol"));
    assert!(
        detach.status.success() && String::from_utf8_lossy(&detach.stderr).contains("moved "),
        "{detach:?}"
    );
    assert!({ agent }.0.wait().unwrap().success());
    assert_eq!(checksum(slow), before);
    assert_eq!(volume("list").trim(), "no volumes");
    sh(&format!(
        "e2fsck -fn {slow} 2>&1; mount {slow} /run/mnt; cd /run/mnt; cksum kept | diff - /run/sums"
    ));
}

#[test]
fn a_partitioned_disk_hides_its_partitions_until_it_is_detached() {
    let rig = Rig::of(LoopDisk::new(16 * MIB), LoopDisk::with_options(32 * MIB, &["--partscan"]));
    let slow = &rig.slow;
    sh(&format!("printf 'label: gpt\\n,8M\\n' | sfdisk -q {slow}"));
    let has_partition = || std::path::Path::new(&format!("{slow}p1")).exists();
    let original = checksum(slow);
    assert!(has_partition());
    stdout(&mut rig.make("adopt"));
    assert!(!has_partition());
    assert_eq!(signatures(slow), MEMBER_SIGNATURE);
    volume("detach vol");
    assert!(has_partition());
    assert_eq!(checksum(slow), original);
}

#[test]
fn a_killed_adopt_or_detach_resumes_with_the_same_command() {
    let rig =
        Rig::of(LoopDisk::new(8 * MIB), LoopDisk::with_options(8 * MIB, &["--sector-size=4096"]));
    let mut ledger = Ledger::fill(&rig.slow.path, 8 * MIB);
    let adopt = || {
        let mut adopt = rig.make("adopt");
        adopt.args(["--force", "--write-buffer", "2MiB"]);
        adopt
    };
    for step in (1..).step_by(stride(6)) {
        let mut killed = run_to(&mut adopt(), step, || false).is_some();
        if killed {
            stdout(&mut adopt());
        }
        ledger.dirty_the_buffer(VOLUME);
        volume("move vol --offset 2MiB --length 2MiB --to fast");
        if run_to(&mut tierlens("volume detach vol"), step, || false).is_some() {
            killed = true;
            // Once the last label is gone there is no volume left to detach.
            let again = output(&mut tierlens("volume detach vol"));
            assert!(again.status.success() || step >= 24, "step {step}: {again:?}");
        }
        ledger.verify(&rig.slow.path, &format!("step {step}"));
        if !killed {
            assert!(step >= 24);
            break;
        }
    }
}

//! Data that was deleted and trimmed.

use tierlens_tests::{json, sh, stdout, tierlens, wait_until};

use crate::rig::*;
use crate::stepper::{Action, run};
use crate::writer::{self, Ledger};

#[test]
fn a_trimmed_file_loses_its_heat_and_its_slots_and_is_not_copied_home() {
    for buffer in ["0", "4MiB"] {
        let rig = Rig::blank(32, 64);
        stdout(rig.make("adopt").args(["--write-buffer", "0"]));
        mount_new_filesystem(VOLUME);
        sh(
            "dd if=/dev/urandom of=/run/mnt/doomed bs=1M count=8 oflag=direct conv=fsync status=none",
        );
        let first = sh("filefrag -v -b1 /run/mnt/doomed | awk '$1 == \"0:\" { print $4 + 0 }'");
        let inside = (first.parse::<u64>().unwrap() / MIB + 1) * MIB;
        let agent = start_agent("--cycle 200ms");
        volume("move vol --file /run/mnt/doomed --to fast");
        sh("fio --name=heat --filename=/run/mnt/doomed --rw=randread --direct=1 --number_ios=300");
        let heat = || {
            number(
                &json(&mut tierlens(&format!("explain vol {inside} --json --no-files"))),
                "/extents/0/requests/rr",
            )
        };
        wait_until("it has heat", 60, || heat() > 5.0);

        sh("rm /run/mnt/doomed; sync");
        volume(&format!("set vol --write-buffer {buffer}"));
        let written = || traffic(&rig.fast).written_bytes;
        let (moves, before) = (completed_moves(), written());
        sh("fstrim /run/mnt");
        wait_until("its slots are free", 60, || {
            completed_moves() >= moves + 6.0 && is_on(&rig.slow, inside)
        });
        assert_eq!(heat(), 0.0);
        stop_agent(agent);
        // A copy would have gone to the buffer, or have filled the hole in the HDD's file.
        let data = rustix::fs::seek(rig.slow.file.as_file(), rustix::fs::SeekFrom::Data(inside));
        assert!(data.unwrap() >= inside + 6 * MIB);
        assert!(written() - before < MIB, "{} were written", written() - before);
        sh(&format!(
            "cmp -n {MIB} -i {inside}:0 {VOLUME} /dev/zero; umount /run/mnt; e2fsck -fn {VOLUME} 2>&1"
        ));
    }
}

/// The agent is held at the last moment, when it has seen that the extent is blank.
#[test]
fn a_write_just_before_the_copy_is_left_out_is_kept() {
    let rig = Rig::blank(16, 16);
    let mut ledger = Ledger::fill(&rig.slow.path, 8 * MIB);
    stdout(rig.make("adopt").args(["--write-buffer", "0"]));
    volume("move vol --offset 4MiB --length 1MiB --to fast");
    let (mut is_counting, mut has_written) = (false, false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            wait_until("the agent listens", 120, || {
                std::os::unix::net::UnixStream::connect("/run/tierlens/vol.sock").is_ok()
            });
            sh(&format!("blkdiscard -f --offset 4MiB --length 1MiB {VOLUME}"));
        });
        run(&mut tierlens("run vol --state-dir /run/state --cycle 200ms"), |step| {
            if is_counting && !has_written && step.action == Action::Load {
                ledger.write_range(&writer::open(VOLUME).unwrap(), 4 * MIB..5 * MIB).unwrap();
                has_written = true;
            }
            is_counting |= step.action == Action::Message;
            !(has_written && step.action == Action::Remove)
        });
    });
    volume("activate vol");
    assert!(has_written && is_on(&rig.slow, 4 * MIB));
    ledger.verify(VOLUME, "after the demotion");
}

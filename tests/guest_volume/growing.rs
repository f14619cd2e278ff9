//! `volume grow`.

use tierlens_tests::{markdown::checkout, sh, stdout, tierlens};

use crate::power_cuts::filled;
use crate::recording::Recording;
use crate::rig::*;
use crate::stepper::run_to;
use crate::writer::{Ledger, Writer};

#[test]
fn a_mounted_volume_grows_with_both_members_and_so_does_its_filesystem() {
    for verb in ["create", "adopt"] {
        let rig = Rig::blank(16, 32);
        stdout(rig.make(verb).args(["--write-buffer", "4MiB"]));
        mount_new_filesystem(VOLUME);
        let (agent, load) = (start_agent(""), verified_load("--filename=/run/mnt/busy"));
        assert!(log_of(&mut tierlens("volume grow vol")).contains("enlarge one of them"));
        volume("backup vol -o /run/backup");

        // So large that the records outgrow their place, and the volume gets more segments.
        enlarge(&rig.fast, 60 << 10);
        enlarge(&rig.slow, 80 << 10);
        assert!(log_of(&mut tierlens("volume grow vol")).contains("resize2fs"));
        let grown = status();
        assert_eq!(number(&grown, "/size_bytes"), size(VOLUME) as f64);
        assert!(size(VOLUME) >= (if verb == "adopt" { 80 } else { 139 } << 10) * MIB, "{grown:#}");
        assert!(number(&grown, "/tiers/fast/capacity_bytes") > ((59 << 10) * MIB) as f64);
        assert!(cache().is_some());
        sh(&format!("resize2fs {VOLUME} 200M 2>&1; fallocate -l 120M /run/mnt/more"));
        let last = size(VOLUME) / MIB - 4;
        let end = format!(
            "dd if={VOLUME} bs=1M skip={last} iflag=direct status=none | cmp - /run/mnt/still"
        );
        sh(&format!(
            "dd if=/run/mnt/still of={VOLUME} bs=1M seek={last} oflag=direct status=none; {end}"
        ));
        volume("move vol --offset 20GiB --length 2MiB --to fast");
        volume("check vol");
        stop_agent(agent);
        check_filesystem(load, || {
            volume("deactivate vol");
            tierlens_tests::refused(
                &mut tierlens("volume restore vol /run/backup"),
                &["has grown"],
            );
            volume("activate vol");
            sh(&format!("mount {VOLUME} /run/mnt; {end}; umount /run/mnt"));
            if verb == "create" {
                return VOLUME.into();
            }
            volume("detach vol");
            rig.slow.path.clone()
        });
    }
}

#[test]
fn a_kill_at_each_step_leaves_io_running_and_the_same_command_ends_it() {
    let rig = Rig::blank(6, 8);
    let ledger = Ledger::fill(&rig.slow.path, 8 * MIB);
    stdout(rig.make("adopt").args(["--extent-size", "256KiB", "--write-buffer", "512KiB"]));
    let (writer, mut mib) = (Writer::start(ledger, 0..8 * MIB, true), 8);
    for step in (0..).step_by(stride(7)) {
        mib += 1;
        enlarge(&rig.fast, mib);
        enlarge(&rig.slow, mib);
        let was_killed = run_to(&mut tierlens("volume grow vol"), step, || false).is_some();
        assert!(!anything_suspended(), "step {step}");
        writer.wait_for_progress();
        volume("grow vol");
        assert_eq!(size(VOLUME), mib * MIB, "step {step}");
        if !was_killed {
            assert!(step > 20, "{step}");
            break;
        }
    }
    let (ledger, errors) = writer.stop();
    assert_eq!(errors, 0);
    volume("check vol");
    ledger.verify(VOLUME, "after the kills");
}

#[test]
fn a_power_cut_at_each_step_loses_nothing_durable() {
    let (rig, ledger) = filled("1MiB");
    let all = 0..ledger.size();
    enlarge(&rig.fast, 7);
    enlarge(&rig.slow, 12);
    let mut recording = Recording::start(&rig, VOLUME, ledger);
    volume("activate vol");
    recording.ledger.dirty_the_buffer(VOLUME);
    recording.run("volume grow vol", Some(all.clone()));
    assert!(size(VOLUME) > all.end + 4 * MIB);
    recording.assert_nothing_lost(8);
}

#[test]
fn volumes_of_the_first_release_grow_and_get_another_ssd() {
    for layout in ["created", "adopted"] {
        let release = checkout().join("tests/compat/releases/7bcbb22");
        let rig = Rig::unpacked(&release.join(layout).join("members.tar.zst"));
        volume("activate vol");
        let (before, pins) = (size(VOLUME), status()["pins"].clone());
        let sum = || {
            sh(&format!(
                "dd if={VOLUME} bs=1M iflag=direct,count_bytes count={before} status=none | cksum"
            ))
        };
        let first = sum();
        enlarge(&rig.slow, size(&rig.slow) / MIB + 16);
        volume("grow vol");
        let new = tierlens_tests::LoopDisk::new(2 * size(&rig.fast));
        volume(&format!("replace vol --fast {new}"));
        reactivate();
        volume("check vol");
        assert!(size(VOLUME) > before + 8 * MIB);
        assert_eq!((sum(), &status()["pins"]), (first, &pins));
        clean_up();
    }
}

//! The volume commands, when the newest copy of some data is in the write buffer alone.

use std::os::unix::fs::FileExt;
use std::process::Stdio;
use std::time::{Duration, Instant};

use tierlens_tests::{LoopDisk, Running, output, refused, sh, stdout, tierlens};

use crate::rig::*;
use crate::stepper::run_to;
use crate::writer::{self, Ledger, Writer};

/// An adopted volume with a dirty buffer of 4 MiB.
pub fn dirty() -> (Rig, Ledger) {
    let rig = Rig::blank(16, 16);
    let mut ledger = Ledger::fill(&rig.slow.path, 16 * MIB);
    stdout(rig.make("adopt").args(["--write-buffer", "4MiB"]));
    ledger.dirty_the_buffer(VOLUME);
    (rig, ledger)
}

/// Where the buffer begins on the SSD.
fn buffer_sector() -> u64 {
    tables()["vol+buffer"][0].rsplit(' ').next().unwrap().parse().unwrap()
}

#[test]
fn by_default_writes_to_the_slow_tier_land_on_the_ssd_and_outlast_a_deactivation() {
    for verb in ["create", "adopt"] {
        let rig = Rig::blank(32, 64);
        stdout(&mut rig.make(verb));
        let hdd = || {
            sh(&format!("dd if={} bs=1M skip=2 count=2 iflag=direct status=none | cksum", rig.slow))
        };
        let before = hdd();
        let mut ledger = Ledger::fill(VOLUME, 3 * MIB);
        ledger.dirty_the_buffer(VOLUME);
        assert_eq!(hdd(), before);
        let shown = &status()["write_buffer"];
        assert!(shown["setting"] == "auto" && shown["state"] == "absorbing", "{shown:#}");
        assert_eq!(number(shown, "/dirty_bytes"), dirty_bytes() as f64);
        assert!(stdout(&mut tierlens("status vol")).contains("buffer"));
        volume("check vol");

        volume("deactivate vol");
        assert_eq!(mapper_attributes("name"), [""; 0]);
        volume("check vol");
        volume("activate vol");
        ledger.verify(VOLUME, verb);
    }
}

#[test]
fn no_buffer_changes_the_size_or_the_sector_size() {
    for sector in [512, 4096] {
        let disk = |mib| LoopDisk::with_options(mib * MIB, &[&format!("--sector-size={sector}")]);
        let rig = Rig::of(disk(16), disk(24));
        stdout(&mut rig.make("adopt"));
        let expected = format!("{}\n{sector}\n{sector}", 24 * MIB);
        assert_eq!(shape(), expected);
        let _user = writer::open(VOLUME).unwrap();
        for buffer in ["2MiB", "0", "auto"] {
            volume(&format!("set vol --write-buffer {buffer}"));
            assert_eq!((shape(), cache().is_some()), (expected.clone(), buffer != "0"));
            sh(&format!(
                "dd if=/dev/urandom of={VOLUME} bs={sector} seek=5001 count=1 oflag=direct status=none"
            ));
        }
        assert_eq!(dirty_bytes(), sector);
    }
}

#[test]
fn a_size_that_does_not_fit_is_refused_and_changes_nothing() {
    let (rig, ledger) = dirty();
    let before = tables();
    refused(&mut tierlens("volume set vol --write-buffer 1GiB"), &["buffer"]);
    let typo = output(&mut tierlens("volume set vol --write-buffer much"));
    assert_eq!(typo.status.code(), Some(2));
    assert_eq!(tables(), before);
    ledger.verify(VOLUME, "after the refusals");
    volume("detach vol");
    refused(rig.make("adopt").args(["--write-buffer", "1GiB"]), &["buffer"]);
    ledger.verify(&rig.slow.path, "after the refused adopt");
}

#[test]
fn a_larger_buffer_sends_home_the_extents_in_its_way() {
    let (_rig, mut ledger) = dirty();
    volume("move vol --offset 4MiB --length 8MiB --to fast");
    let writer = Writer::start(ledger, 0..16 * MIB, true);
    volume("set vol --write-buffer 8MiB");
    let errors;
    (ledger, errors) = writer.stop();
    assert!(errors == 0 && cache().unwrap().size_bytes > 7 * MIB);
    ledger.verify(VOLUME, "after the buffer grew");
    volume("check vol");
}

#[test]
fn a_kill_at_each_step_of_a_resize_leaves_io_running_and_is_recovered() {
    let (_rig, mut ledger) = dirty();
    let (before, mut kills) = (shape(), 0);
    for (first, (from, to)) in [("4MiB", "2MiB"), ("2MiB", "0"), ("0", "4MiB")].iter().enumerate() {
        for step in (first % stride(3)..).step_by(stride(3)) {
            volume(&format!("set vol --write-buffer {from}"));
            if *from != "0" {
                ledger.dirty_the_buffer(VOLUME);
            }
            let writer = Writer::start(ledger, 0..16 * MIB, true);
            let set = &mut tierlens(&format!("volume set vol --write-buffer {to}"));
            let killed = run_to(set, step, || false).is_some();
            let when = format!("step {step} from {from} to {to}");
            assert!(!anything_suspended(), "{when}");
            writer.wait_for_progress();
            volume("activate vol");
            volume("check vol");
            let errors;
            (ledger, errors) = writer.stop();
            assert_eq!((errors, shape()), (0, before.clone()), "{when}");
            ledger.verify(VOLUME, &when);
            if !killed {
                break;
            }
            kills += 1;
        }
    }
    assert!(kills >= 18 / stride(3), "{kills}");
    reactivate();
    ledger.verify(VOLUME, "after the kills");
}

/// The kernel gives a block a second entry when a write that overlaps it begins at a new block, or
/// when it is written again during its write-back.
#[test]
fn a_resize_ends_under_writes_that_overlap_and_repeat() {
    let (_rig, mut ledger) = dirty();
    let (file, mut random) = (writer::open(VOLUME).unwrap(), fastrand::Rng::with_seed(3));
    for buffer in ["2MiB", "0"] {
        let mut set = Running::start(
            tierlens("volume set vol --write-buffer").arg(buffer).stdout(Stdio::null()),
        );
        let deadline = Instant::now() + Duration::from_secs(120);
        while set.is_alive() {
            assert!(Instant::now() < deadline, "the resize does not end");
            let at = random.u64(1024..1100) * 4096;
            for range in [at..at + 4096, at - 4096..at + 4096, 8 * MIB..8 * MIB + 4096] {
                ledger.write_range(&file, range).unwrap();
            }
        }
        assert!(set.0.wait().unwrap().success());
        ledger.verify(VOLUME, buffer);
    }
}

/// A power cut in the commit of overlapping writes leaves that, and the kernel takes it for an error.
#[test]
fn two_entries_for_one_block_do_not_keep_the_volume_from_activating() {
    let (rig, ledger) = dirty();
    let start = buffer_sector() * 512;
    volume("deactivate vol");
    let ssd = rig.fast.file.as_file();
    let mut blocks = [0; 8];
    ssd.read_exact_at(&mut blocks, start + 16).unwrap();
    let blocks = u64::from_le_bytes(blocks);
    // The first entry and its block are copied to the last, which is free.
    for (first, len) in [(start + 64, 16), (start + (64 + 16 * blocks).next_multiple_of(512), 512)]
    {
        let mut bytes = vec![0; len as usize];
        ssd.read_exact_at(&mut bytes, first).unwrap();
        assert!(bytes.iter().any(|byte| *byte != 0xff), "the first entry is free");
        ssd.write_all_at(&bytes, first + (blocks - 1) * len).unwrap();
    }
    volume("activate vol");
    ledger.verify(VOLUME, "after the activation");
}

#[test]
fn detach_gives_the_disk_what_the_buffer_held() {
    for is_active in [true, false] {
        let (rig, ledger) = dirty();
        if !is_active {
            volume("deactivate vol");
        }
        volume("detach vol");
        ledger.verify(&rig.slow.path, "after the detach");
    }
}

#[test]
fn plain_dmsetup_shows_the_dirty_data_with_the_printed_table() {
    let (_rig, mut ledger) = dirty();
    volume("move vol --offset 4MiB --length 2MiB --to fast");
    ledger.dirty_the_buffer(VOLUME);
    let table = volume("table vol");
    volume("deactivate vol");
    assert_eq!(volume("table vol"), table);
    assert!(table.lines().count() > 64, "{table}");
    load_table("rescue", &table);
    ledger.verify("/dev/mapper/rescue", "through the printed table");
}

#[test]
fn a_backup_restores_the_metadata_over_a_dirty_buffer() {
    let (rig, mut ledger) = dirty();
    volume("move vol --offset 4MiB --length 2MiB --to fast");
    volume("backup vol -o /run/tmp/buffered.backup");
    ledger.dirty_the_buffer(VOLUME);
    volume("deactivate vol");
    for disk in [&rig.fast, &rig.slow] {
        sh(&format!("dd if=/dev/zero of={disk} bs=1M count=1 oflag=direct status=none"));
    }
    stdout(rig.make("restore").args(["/run/tmp/buffered.backup", "--force"]));
    volume("activate vol");
    ledger.verify(VOLUME, "after the restore");
    volume("check vol");
    std::fs::remove_file("/run/tmp/buffered.backup").unwrap();
}

#[test]
fn a_new_volume_on_the_same_disks_ignores_the_old_buffer() {
    let (rig, _) = dirty();
    volume("deactivate vol");
    let ledger = Ledger::fill(&rig.slow.path, 16 * MIB);
    stdout(rig.make("adopt").args(["--force", "--write-buffer", "4MiB"]));
    assert_eq!(dirty_bytes(), 0);
    ledger.verify(VOLUME, "on the new volume");
}

#[test]
fn a_kernel_without_dm_writecache_drains_the_buffer_and_runs_without_it() {
    let (_rig, mut ledger) = dirty();
    let before = shape();
    volume("deactivate vol");

    let lacking = Lacking::target("writecache");
    assert_doctor_says("dm-writecache");
    volume("activate vol");
    let shown = &status()["write_buffer"];
    assert!(has_gate() && cache().is_none() && shown["state"] == "off", "{shown:#}");
    assert!(shown["reason"].as_str().unwrap().contains("writecache"), "{shown:#}");
    assert_eq!(shape(), before);
    ledger.verify(VOLUME, "with no buffer");
    // What the old buffer held must not come back over this.
    ledger.write_range(&writer::open(VOLUME).unwrap(), 0..16 * MIB).unwrap();
    volume("check vol");
    volume("deactivate vol");

    drop(lacking);
    volume("activate vol");
    ledger.dirty_the_buffer(VOLUME);
    ledger.verify(VOLUME, "with the buffer again");
}

#[test]
fn a_buffer_that_cannot_be_read_is_refused_until_the_admin_goes_around_it() {
    let (rig, mut ledger) = dirty();
    let start = buffer_sector();
    volume("deactivate vol");
    let (fast, rest) = (&rig.fast, start + 8192);
    let tail = format!("{rest} {} linear {fast} {rest}", 32768 - rest);
    load_table("fast", &format!("0 {start} linear {fast} 0\n{start} 8192 error\n{tail}"));
    let activate = || with_members("activate", "/dev/mapper/fast", &rig.slow);

    refused(&mut activate(), &["--without-buffer"]);
    assert_eq!(mapper_attributes("name"), ["fast\n"]);
    let out = output(activate().arg("--without-buffer"));
    let said = String::from_utf8_lossy(&[out.stdout, out.stderr].concat()).into_owned();
    assert!(out.status.success() && said.contains("stale"), "{said}");
    assert!(cache().is_none());
    assert!(ledger.check(VOLUME).is_err(), "the buffer held nothing");
    // Each block is at worst as it was before the buffer took it.
    ledger.oldest.fill(1);
    ledger.verify(VOLUME, "without the buffer");

    // Nor does the old buffer come back over newer data once it can be read again.
    ledger.write_range(&writer::open(VOLUME).unwrap(), 0..16 * MIB).unwrap();
    volume("deactivate vol");
    sh("dmsetup remove fast");
    stdout(&mut rig.make("activate"));
    ledger.verify(VOLUME, "with the SSD mended");
}

/// dm-writecache would take a zeroed header for a new, empty buffer.
#[test]
fn a_buffer_whose_header_is_gone_is_not_taken_for_an_empty_one() {
    let (rig, _) = dirty();
    let start = buffer_sector();
    volume("deactivate vol");
    rig.fast.file.as_file().write_all_at(&[0; 4096], start * 512).unwrap();
    assert_eq!(output(&mut tierlens("volume check vol")).status.code(), Some(3));
    refused(&mut tierlens("volume activate vol"), &["--without-buffer"]);
}

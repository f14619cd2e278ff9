//! Making, using and rescuing a volume.

use std::process::Command;

use tierlens_tests::{LoopDisk, Running, json, output, refused, sh, stdout, tierlens, wait_until};

use crate::rig::*;

#[test]
fn data_and_placement_survive_deactivation() {
    let rig = Rig::with_buffer(16, 32, "2MiB");
    assert_eq!(size(VOLUME), (14 + 30 - 3 - 2) * MIB);
    fill(VOLUME);
    let data = checksum(VOLUME);
    volume("move vol --offset 3MiB --length 9MiB --to fast");
    volume("move vol --offset 5MiB --length 1 --to slow");
    assert!(is_on(&rig.fast, 4 * MIB) && is_on(&rig.slow, 5 * MIB) && is_on(&rig.fast, 11 * MIB));
    let table = placement();

    volume("deactivate vol");
    assert_eq!(sh("dmsetup ls; ls /dev/mapper"), "No devices found\ncontrol");
    assert_eq!(json(&mut tierlens("volume list --json"))["volumes"][0]["state"], "inactive");
    refused(&mut tierlens("run vol"), &["no active volume vol", "activate"]);
    volume("activate vol");
    assert_eq!((placement(), checksum(VOLUME)), (table, data.clone()));
    assert!(volume("list").contains(&format!("active         39 MiB  {}", rig.fast)));

    refused(&mut tierlens("volume move vol --all --to fast"), &["has room for"]);
    refused(&mut tierlens("volume move vol --offset 1GiB --to fast"), &["within the volume"]);
    refused(&mut tierlens("volume detach vol"), &["39 MiB", "32 MiB"]);
    assert_eq!(checksum(VOLUME), data);
}

#[test]
fn devices_in_use_or_with_data_are_refused_and_left_alone() {
    let rig = Rig::blank(16, 32);
    let slow = &rig.slow;
    sh(&format!("mkfs.ext4 -q {slow}; mkdir -p /run/mnt; mount -o ro {slow} /run/mnt"));
    let before = checksum(slow);
    refused(rig.make("create").arg("--force"), &[&slow.path, "mounted at /run/mnt"]);
    refused(&mut rig.make("adopt"), &["mounted at /run/mnt"]);
    sh("umount /run/mnt");
    load_table("other", &format!("0 8 linear {slow} 0"));
    refused(rig.make("create").arg("--force"), &["held by /dev/mapper/other"]);
    sh("dmsetup remove other");
    let writing = crate::writer::open(&slow.path).unwrap();
    refused(&mut rig.make("adopt"), &["open for writing in process"]);
    drop(writing);
    refused(&mut rig.make("create"), &["holds data", "ext4", "--force", "adopt"]);
    refused(&mut with_members("create", slow, slow), &["same device"]);
    refused(
        &mut with_members("create", "/dev/nothing", slow),
        &["no device /dev/nothing", "lsblk"],
    );
    refused(&mut with_members("create", "/etc/passwd", slow), &["not a block device"]);
    refused(rig.make("create").args(["--force", "--extent-size", "16MiB"]), &["too small"]);
    let mut nobody = Command::new("setpriv");
    nobody.args(["--reuid=65534", "tierlens"]).args(rig.make("create").get_args());
    refused(&mut nobody, &["no permission", "root"]);
    sh("mv /dev/mapper/control /dev/control");
    let without_mapper = [rig.make("create"), tierlens("run vol"), tierlens("doctor")]
        .map(|mut command| output(&mut command));
    sh("mv /dev/control /dev/mapper/control");
    for (out, code) in without_mapper.into_iter().zip([1, 1, 3]) {
        assert!(
            out.status.code() == Some(code)
                && String::from_utf8_lossy(&[out.stdout, out.stderr].concat())
                    .contains("modprobe dm-mod")
        );
    }
    assert_eq!(checksum(slow), before);

    stdout(rig.make("create").arg("--force"));
    assert_eq!([signatures(&rig.fast), signatures(slow)], [MEMBER_SIGNATURE; 2]);
    assert_eq!(signatures(VOLUME), "");
    volume("deactivate vol");
    refused(&mut rig.make("create"), &["fast member of the volume vol"]);
}

#[test]
fn any_sector_sizes_and_odd_sizes_work() {
    for (fast, slow) in [(512, 4096), (4096, 512), (4096, 4096)] {
        let disk = |mib, sector: u64| {
            LoopDisk::with_options(mib * MIB + 3 * sector, &[&format!("--sector-size={sector}")])
        };
        let rig = Rig::of(disk(12, fast), disk(16, slow));
        if fast > slow {
            refused(&mut rig.make("adopt"), &["4096-byte sectors"]);
        }
        stdout(rig.make("create").args(["--extent-size", "256KiB"]));
        fill(VOLUME);
        let data = checksum(VOLUME);
        volume("move vol --length 1MiB --to fast");
        volume("deactivate vol");
        volume("activate vol");
        assert_eq!(
            (sh(&format!("blockdev --getss {VOLUME}")), checksum(VOLUME)),
            ("4096".into(), data)
        );
    }
}

#[test]
fn a_discard_reaches_both_members_and_nothing_else() {
    let rig = Rig::with_buffer(16, 32, "2MiB");
    fill(VOLUME);
    volume("move vol --offset 2MiB --length 1MiB --to fast");
    // Each block is on its member, and some are newer in the buffer.
    sh(&format!(
        "dmsetup message vol+slow 2048 flush
         dd if=/dev/urandom of={VOLUME} bs=64k seek=15 count=2 oflag=direct status=none"
    ));
    let around = || {
        sh(&format!(
            "(dd if={VOLUME} bs=1M count=1 iflag=direct; dd if={VOLUME} bs=1M skip=4 iflag=direct) 2>/dev/null | cksum"
        ))
    };
    let allocated = || {
        [&rig.fast, &rig.slow].map(|disk| {
            std::os::unix::fs::MetadataExt::blocks(&disk.file.as_file().metadata().unwrap())
        })
    };
    let (data, before) = (around(), allocated());
    sh(&format!("blkdiscard -f -o 1M -l 3M {VOLUME} 2>&1"));
    assert_eq!((around(), allocated()), (data, [before[0] - 2048, before[1] - 4096]));
    assert_eq!(dirty_bytes(), 64 << 10);
    volume("check vol");
}

#[test]
fn plain_dmsetup_activates_the_table_and_check_sees_a_changed_one() {
    let rig = Rig::with_buffer(16, 32, "0");
    fill(VOLUME);
    volume("move vol --offset 2MiB --length 3MiB --to fast");
    let (data, table) = (checksum(VOLUME), volume("table vol"));

    load_table("vol", &format!("0 {} linear {} 0\n{} 8 linear {} 0", 8, rig.fast, 8, rig.slow));
    let check = output(&mut tierlens("volume check vol --repair"));
    assert!(
        check.status.code() == Some(3)
            && String::from_utf8_lossy(&check.stdout).contains("live table differs")
    );
    refused(
        &mut tierlens("volume move vol --length 1MiB --to fast"),
        &["differs from its metadata"],
    );
    volume("deactivate vol");

    assert_eq!(volume("table vol"), table);
    load_table("rescue", &table);
    assert_eq!(checksum("/dev/mapper/rescue"), data);
    refused(&mut tierlens("volume activate vol"), &["held by /dev/mapper/rescue"]);
}

#[test]
fn damaged_metadata_is_repaired_or_restored() {
    let rig = Rig::created(16, 32);
    fill(VOLUME);
    volume("backup vol -o /run/old.backup");
    volume("move vol --length 2MiB --to fast");
    volume("backup vol -o /run/new.backup");
    refused(&mut tierlens("volume backup vol -o /run/bin/tierlens"), &["no backup"]);
    let data = checksum(VOLUME);
    let damage = |disk: &LoopDisk, first, count| {
        sh(&format!(
            "dd if=/dev/urandom of={disk} bs=4k seek={first} count={count} oflag=direct status=none"
        ))
    };

    // While the volume is active, even a member with no metadata left is known.
    damage(&rig.slow, 0, 256);
    refused(&mut tierlens("volume restore vol /run/new.backup"), &["--slow"]);
    assert_eq!(output(&mut tierlens("volume check vol")).status.code(), Some(3));
    assert!(volume("check vol --repair").contains("repaired"));
    volume("deactivate vol");
    damage(&rig.fast, 0, 1);
    volume("activate vol");
    assert!(volume("check vol --repair").contains("repaired: the label at byte 0"));
    volume("deactivate vol");

    refused(&mut tierlens("volume restore vol /run/old.backup"), &["stale", "--force"]);
    refused(&mut tierlens("volume restore vol /etc/passwd"), &["damaged, or not"]);
    volume("restore vol /run/new.backup");
    damage(&rig.fast, 0, 256);
    damage(&rig.slow, 0, 256);
    refused(rig.make("restore").arg("/run/new.backup"), &["--force"]);
    stdout(rig.make("restore").args(["/run/new.backup", "--force"]));
    volume("activate vol");
    assert_eq!(checksum(VOLUME), data);
}

#[test]
fn it_works_with_udev_and_hides_its_helper() {
    let rig = Rig::blank(16, 32);
    let udev = Running::start(
        Command::new("/lib/systemd/systemd-udevd").stderr(std::process::Stdio::null()),
    );
    wait_until("udev answers", 60, || {
        output(Command::new("udevadm").args(["control", "--ping"])).status.success()
    });
    sh(&format!("mkfs.ext4 -q -L held {}", rig.slow));
    stdout(&mut rig.make("adopt"));
    let labelled = || sh("udevadm settle; readlink -f /dev/disk/by-label/held");
    let node = sh(&format!("readlink -f {VOLUME}"));
    assert_eq!(labelled(), node);
    crate::stepper::run(
        &mut tierlens("volume move vol --offset 1MiB --length 2MiB --to fast"),
        |_| {
            assert!(!sh("udevadm settle; ls /dev/disk/by-id").contains("move"));
            true
        },
    );
    assert!(is_on(&rig.fast, MIB));
    assert_eq!(labelled(), node);
    volume("detach vol");
    assert_eq!(labelled(), rig.slow.path);
    udev.stop(rustix::process::Signal::TERM);
    sh("rm -rf /run/udev /dev/disk");
}

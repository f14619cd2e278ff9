//! The volume after a reboot, and through the rest of the package's life.

use std::path::Path;
use std::process::Command;

use tierlens_tests::{LoopDisk, Running, sh, stdout, wait_until};

use crate::system::{
    AGENT, Journal, PATIENCE, property, settle, status, status_of, wait_for_agent,
};
use crate::upgrade;

#[test]
fn the_volume_is_mounted_and_tiered_and_outlives_the_package() {
    let _journal = Journal::on_failure();
    assert_eq!(property("local-fs.target", "ActiveState"), "active");
    the_volume_works();
    let agent = wait_for_agent();
    assert_eq!(status()["gate"], true);
    assert!(sh("dmsetup table my-data+slow").contains("writecache"), "{:#}", status());
    assert!(!sh("ls /dev/disk/by-id").contains("my-data+"), "udev shows a hidden device");
    the_agent_tiers_in_its_sandbox(&agent);
    a_logical_volume_is_tiered_in_the_sandbox();
    a_reload_changes_the_cycle(&agent);

    sh(&format!("kill -KILL {agent}"));
    let agent = wait_for_agent();
    upgrade::make_volumes();
    upgrade::go_back();
    upgrade::old_units_still_activate();
    sh("dpkg --install $TIERLENS_DEB");
    assert_ne!(wait_for_agent(), agent, "an upgrade restarts the agent");
    upgrade::only_our_volumes_activate();
    the_volume_works();

    sh(&format!("systemctl stop {AGENT} tierlens-activate@my-data.service"));
    an_event_during_a_swap_keeps_the_link();
    assert_eq!(property(AGENT, "ActiveState"), "inactive");
    the_volume_works();

    sh(&format!("systemctl start {AGENT}"));
    let removal = sh("dpkg --purge tierlens 2>&1");
    assert!(removal.contains("will not activate at the next boot"), "{removal}");
    nothing_is_left_but_the_volume();
    assert!(!Path::new("/etc/tierlens").exists() && !Path::new("/var/lib/tierlens").exists());

    sh("tar -xf $TIERLENS_TARBALL -C $TMPDIR; $TMPDIR/tierlens-*/install.sh");
    wait_for_agent();
    assert_eq!(upgrade::known(), ["my-data"], "a first install knows only what is active");
    upgrade::go_back();
    sh("$TMPDIR/tierlens-*/install.sh");
    assert_eq!(upgrade::known(), ["idle", "my-data"]);
    sh("tierlens volume forget idle; $TMPDIR/tierlens-*/install.sh");
    assert_eq!(upgrade::known(), ["my-data"], "a later upgrade adds nothing");
    sh("$TMPDIR/tierlens-*/install.sh --remove");
    nothing_is_left_but_the_volume();
}

fn the_agent_tiers_in_its_sandbox(agent: &str) {
    // The agent does this itself, so its sandbox must allow a resize.
    sh("tierlens volume set my-data --write-buffer 1MiB");
    assert_eq!(status()["write_buffer"]["size_bytes"], 1 << 20);
    let moves = || status()["moves"]["completed"].as_u64().expect("moves");
    let before = moves();
    // What the buffer holds earns no slot, so the reads start once it has drained.
    stdout(&mut job("/my-data/hot", "--rw=write --do_verify=0 --end_fsync=1"));
    wait_until("the agent has drained the buffer", PATIENCE, || {
        status()["write_buffer"]["dirty_bytes"] == 0
    });
    let mut fio = load("/my-data/hot", "randread");
    wait_until("the hot file is on the fast disk", PATIENCE, || {
        assert!(fio.is_alive(), "{}", sh("cat /run/fio.log"));
        moves() >= before + 4 && status()["agent"]["fast_share"].as_f64() > Some(0.9)
    });
    assert_eq!(status()["moves"]["failed"], 0);
    assert_eq!(sh(&format!("grep Seccomp: /proc/{agent}/status")), "Seccomp:\t2");
    drop(fio);
    let log = sh(&format!("journalctl --unit={AGENT} --output=cat"));
    assert!(!log.contains("cannot"), "the sandbox is too tight: {log}");
}

fn a_logical_volume_is_tiered_in_the_sandbox() {
    let (fast, slow) = (LoopDisk::new(64 << 20), LoopDisk::new(64 << 20));
    sh(&format!(
        r#"vgcreate vg {fast} {slow}; lvcreate --name lv --size 16M vg {slow}
        printf '[volume.vg-lv]\nlvm = "vg/lv"\nfast = "{fast}"\n' >>/etc/tierlens/tierlens.toml
        systemctl enable --now tierlens@vg-lv"#
    ));
    let mut fio = load("/dev/vg/lv", "randrw --verify_backlog=64");
    wait_until("an extent has moved", PATIENCE, || {
        assert!(fio.is_alive(), "{}", sh("cat /run/fio.log"));
        status_of("vg-lv")["moves"]["completed"].as_u64() > Some(0)
    });
    drop(fio);
    assert_eq!(status_of("vg-lv")["moves"]["failed"], 0);
    sh("systemctl stop tierlens@vg-lv; vgck vg");
    assert!(sh("lvs --noheadings --options devices vg/lv").contains(&fast.path));
}

fn job(file: &str, options: &str) -> Command {
    let common = "--name=hot --size=8M --direct=1 --bs=4k --verify=crc32c --verify_fatal=1 \
        --verify_state_save=0 --thread --output=/run/fio.log --filename";
    let mut fio = Command::new("fio");
    fio.args(common.split_whitespace()).arg(file).args(options.split_whitespace());
    fio
}

fn load(file: &str, pattern: &str) -> Running {
    let options = format!("--rw={pattern} --time_based --runtime=600 --rate_iops=100");
    Running::start(&mut job(file, &options))
}

fn a_reload_changes_the_cycle(agent: &str) {
    assert_eq!(status()["agent"]["cycle_ns"], 1_000_000_000);
    sh(&format!(
        "sed -i '/^#cycle/{{s/#//;s/1s/2s/}}' /etc/tierlens/tierlens.toml; systemctl reload {AGENT}"
    ));
    wait_until("the cycle doubles", PATIENCE, || status()["agent"]["cycle_ns"] == 2_000_000_000);
    assert_eq!(wait_for_agent(), agent);
}

fn an_event_during_a_swap_keeps_the_link() {
    let links = || sh("ls /dev/disk/by-uuid");
    let before = links();
    sh("udevadm settle; dmsetup suspend --nolockfs my-data
        udevadm trigger --settle --action=change /dev/mapper/my-data");
    let during = links();
    sh("dmsetup resume my-data");
    assert_eq!(during, before);
    settle();
}

fn nothing_is_left_but_the_volume() {
    settle();
    assert!(!Path::new("/usr/bin/tierlens").exists());
    assert_eq!(property(AGENT, "MainPID"), "0");
    the_volume_works();
}

fn the_volume_works() {
    assert_eq!(sh("findmnt --noheadings --output SOURCE /my-data"), "/dev/mapper/my-data");
    sh("dd if=/my-data/kept of=/my-data/copy bs=1M iflag=direct oflag=direct conv=fsync
        cmp /kept /my-data/copy");
}

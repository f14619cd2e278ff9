//! A logical volume. LVM keeps its layout, so all that an agent leaves of its own is a marker which
//! says that the pvmove in progress is the agent's to finish.

use std::process::{Command, Stdio};

use rustix::process::Signal;
use tierlens_tests::{Running, sh, tierlens, wait_until};

use super::facts::Facts;
use super::release::Release;
use crate::rig::*;

const SETTINGS: &str = "/run/state/lvm";
const MARKER: &str = "/run/tierlens/vg-data.pvmove";

#[test]
fn an_agents_interrupted_pvmove_is_finished_and_the_status_has_every_key() {
    let rig = Rig::blank(9, 17);
    let Rig { fast, slow } = &rig;
    let settings = "activation { udev_sync = 0 udev_rules = 0 monitoring = 0 }
        global { use_lvmpolld = 0 }
        devices { obtain_device_list_from_udev = 0 }";
    sh(&format!(
        "mkdir -p {SETTINGS} /run/tierlens; echo '{settings}' >{SETTINGS}/lvm.conf
         export LVM_SYSTEM_DIR={SETTINGS}
         vgcreate -q -s 1M vg {slow} {fast}; lvcreate -q -n data -L 4M vg {slow}
         seq 200000 | dd of=/dev/vg/data bs=1M conv=fsync status=none; touch {MARKER}"
    ));
    let data = checksum("/dev/vg/data");
    // As an agent starts it.
    let args = format!("--atomic --alloc anywhere -i +2000000000 -n vg/data {slow}:0-1 {fast}:0-1");
    let mut pvmove = Command::new("pvmove");
    pvmove.args(args.split(' ')).env("LVM_SYSTEM_DIR", SETTINGS).stdout(Stdio::null());
    let pvmove = Running::start(&mut pvmove);
    let is_moving = || mapper_attributes("name").iter().any(|name| name.contains("pvmove"));
    wait_until("the move begins", 60, is_moving);
    // This waits for the group's lock, which pvmove holds until the move is set up.
    sh(&format!("LVM_SYSTEM_DIR={SETTINGS} vgs vg"));
    pvmove.stop(Signal::KILL);

    let mut run =
        tierlens(&format!("run --lvm vg/data --fast {fast} --cycle 1d --state-dir /run/state"));
    let agent = listening(run.env("LVM_SYSTEM_DIR", SETTINGS), "vg-data");
    wait_until("the move is finished", 120, || !is_moving() && !std::fs::exists(MARKER).unwrap());
    assert_eq!(checksum("/dev/vg/data"), data);

    let mut facts = Facts::default();
    let status = facts.run("status", 0, &mut tierlens("--json status vg/data"));
    facts.values("status", &status, "/name /size_bytes /tiers/fast/used_bytes");
    facts.run("explain", 0, &mut tierlens("--json explain vg/data 0"));
    facts.run("volume check", 1, &mut tierlens("--json volume check vg/data"));
    assert!(agent.stop(Signal::TERM).success());
    Release::all().iter().for_each(|release| release.hold("lvm.txt", &facts));
}

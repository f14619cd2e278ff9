//! Follows docs/guide/getting-started.md, with the commands taken from the page itself.
//!
//! This guest has no systemd, so the reader here starts the agent by hand. Installing the package is
//! tested in `guest_package`.

use std::process::Command;

use tierlens_tests::markdown::{Page, checkout};
use tierlens_tests::{Running, json, output, sh, tierlens, wait_until};

use crate::rig::{Rig, listening, number};

const INSTALL: &str = "1. Install tierlens";
const CHECK: &str = "2. Check the host";
const ADOPT: &str = "Keep the data on the HDD";
const CREATE: &str = "Start with two empty devices";
const MOUNT: &str = "4. Mount it";
const START: &str = "5. Start the agent";
const WATCH: &str = "6. Watch it work";
const LEAVE: &str = "Going back to the plain HDD";

/// The folders that the page writes to. The guest's root is read-only, so each gets an overlay.
const WRITTEN: &str = "/etc /srv /var/lib";

/// Someone with two disks, who types what the page says.
struct Reader {
    page: Page,
    rig: Rig,
}

impl Reader {
    fn new() -> Self {
        let page = Page::read(&checkout().join("docs/guide/getting-started.md"));
        let mut sections: Vec<_> = page.commands.iter().map(|line| &line.heading).collect();
        sections.dedup();
        let known = [INSTALL, CHECK, ADOPT, CREATE, MOUNT, START, WATCH, LEAVE];
        assert_eq!(sections, known, "the page's steps have changed: follow them in this test");

        let reader = Self { page, rig: Rig::blank(32, 96) };
        sh(&format!(
            "for folder in {WRITTEN}; do
                 layer=/run/reader$folder
                 mkdir -p $layer/upper $layer/work
                 mount -t overlay -o lowerdir=$folder,upperdir=$layer/upper,workdir=$layer/work overlay $folder
             done"
        ));
        reader
    }

    /// A section's commands, for our disks. The test is root already, and has no `q` to press.
    fn commands(&self, section: &str) -> Vec<String> {
        let lines = self.page.commands.iter().filter(|line| line.heading == section);
        let adapt = |text: &str| {
            text.replace("/dev/SSD", &self.rig.fast.path)
                .replace("/dev/HDD", &self.rig.slow.path)
                .replace("sudo ", "")
                .replace("tierlens top", "tierlens top --count 1")
        };
        lines.map(|line| adapt(&line.text)).collect()
    }

    #[track_caller]
    fn follow(&self, section: &str) -> String {
        sh(&self.commands(section).join("\n"))
    }

    /// The last command of its section is the agent, which keeps running.
    fn start_agent(&self) -> Running {
        let mut commands = self.commands(START);
        let agent = format!("exec {}", commands.pop().unwrap());
        sh(&commands.join("\n"));
        listening(Command::new("bash").args(["-c", &agent]), "data")
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        let script =
            format!("umount -q /srv/data /run/mnt; umount --lazy {WRITTEN}; rm -rf /run/reader");
        output(Command::new("bash").args(["-c", &script]));
    }
}

#[test]
fn a_disk_with_data_is_tiered_and_given_back() {
    let reader = Reader::new();
    let hdd = &reader.rig.slow;
    let kept = sh(&format!(
        "mkfs.ext4 -q {hdd}; mkdir -p /run/mnt; mount {hdd} /run/mnt
         head -c 4M /dev/urandom | tee /run/mnt/kept /run/mnt/busy | cksum"
    ));

    let doctor = reader.follow(CHECK);
    for feature in ["block tracing", "device mapper"] {
        let is_ok = |line: &str| line.starts_with("ok") && line.contains(feature);
        assert!(doctor.lines().any(is_ok), "{doctor}");
    }
    reader.follow(ADOPT);
    reader.follow(MOUNT);
    assert_eq!(sh("cksum </srv/data/kept"), kept);

    let mut agent = reader.start_agent();
    // The write buffer would serve writes, and then no extent need move.
    wait_until("the SSD serves the busy file", 180, || {
        sh(
            "fio --name=busy --filename=/srv/data/busy --direct=1 --rw=randread --size=4M --rate_iops=1000",
        );
        let status = json(&mut tierlens("status data --json"));
        let moved = number(&status, "/moves/completed");
        moved >= 4.0 && number(&status, "/agent/fast_requests") > 0.0
    });
    let shown = reader.follow(WATCH);
    for name in ["load", "plan"] {
        assert!(shown.lines().any(|line| line.starts_with(name)), "no {name} line in {shown}");
    }

    // This file is on the SSD now, so the HDD has it only if leaving copies it back.
    let busy = sh("head -c 4M /dev/urandom | tee /run/reader/busy | cksum
         dd if=/run/reader/busy of=/srv/data/busy bs=1M conv=notrunc,fsync status=none");
    reader.follow(LEAVE);
    wait_until("the agent has stopped", 60, || !agent.is_alive());
    sh(&format!("mount {hdd} /run/mnt"));
    assert_eq!([sh("cksum </run/mnt/kept"), sh("cksum </run/mnt/busy")], [kept, busy]);
}

#[test]
fn two_empty_disks_become_one_filesystem() {
    let reader = Reader::new();
    reader.follow(CREATE);
    reader.follow(MOUNT);
    assert_eq!(sh("findmnt --noheadings --output SOURCE /srv/data"), "/dev/mapper/data");
    let size = |device: &str| sh(&format!("blockdev --getsize64 {device}")).parse::<u64>().unwrap();
    assert!(size("/dev/mapper/data") > size(&reader.rig.slow.path));
}

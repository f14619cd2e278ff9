//! The volumes of a release: their members, backups, heat and live tables.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::Command;

use serde_json::Value;
use tierlens_tests::{LoopDisk, json, sh, stdout, tierlens, wait_until};

use super::facts::Facts;
use super::release::Release;
use crate::rig::*;

const BLOCK: u64 = 4096;
const METADATA: &str = "/name /uuid /adopted /size_bytes /extent_size_bytes /pins /moves \
    /tiers/fast/capacity_bytes /tiers/fast/used_bytes /tiers/fast/bad_slots \
    /tiers/slow/capacity_bytes /tiers/slow/used_bytes /tiers/slow/bad_slots";

/// A release's volume on loop disks, and its agent's files in /run/state.
pub struct Stored<'a> {
    release: &'a Release,
    /// `created` or `adopted`.
    kind: &'a str,
    pub rig: Rig,
}

impl<'a> Stored<'a> {
    pub fn attach(release: &'a Release, kind: &'a str) -> Self {
        let rig = Rig::unpacked(&release.folder.join(kind).join("members.tar.zst"));
        stdout(Command::new("cp").arg("-rT").arg(release.folder.join("state")).arg("/run/state"));
        Self { release, kind, rig }
    }

    fn read(&self, name: &str) -> String {
        self.release.read(&format!("{}/{name}", self.kind))
    }

    /// Makes the devices that the release made, with none of today's code.
    pub fn activate_as_the_release_did(&self, [fast, slow]: [&str; 2]) {
        let tables = self.read("tables.txt").replace("FAST", fast).replace("SLOW", slow);
        for device in tables.split("device ").skip(1) {
            let (head, table) = device.split_once('\n').unwrap();
            let (name, uuid) = head.split_once(' ').unwrap();
            sh(&format!("dmsetup create {name} --uuid {uuid} <<<'{table}'"));
        }
    }

    /// Each block that take.sh wrote holds its own number.
    #[track_caller]
    pub fn assert_data_on(&self, device: &str) {
        let (device, stamps) = (File::open(device).unwrap(), self.read("stamps.txt"));
        // Another opener could keep pages from before a move.
        rustix::fs::fadvise(&device, 0, None, rustix::fs::Advice::DontNeed).unwrap();
        assert!(!stamps.is_empty());
        for range in stamps.lines() {
            let (first, count) = range.split_once(' ').unwrap();
            let [first, count] = [first, count].map(|number| number.parse::<u64>().unwrap());
            let mut data = vec![0; (count * BLOCK) as usize];
            device.read_exact_at(&mut data, first * BLOCK).unwrap();
            let mut expected = [b' '; BLOCK as usize];
            for (number, block) in (first..).zip(data.chunks(BLOCK as usize)) {
                let digits = format!("{number}\n");
                expected[BLOCK as usize - digits.len()..].copy_from_slice(digits.as_bytes());
                assert!(block == expected, "block {number} of the {} volume differs", self.kind);
            }
        }
    }

    /// Activates the volume, and notes what its metadata says: the sizes, the pins and the map.
    fn open(&self, subject: &str, facts: &mut Facts) {
        facts.values(subject, &json(&mut tierlens("volume activate vol --json")), METADATA);
        let Rig { fast, slow } = &self.rig;
        for line in volume("table vol").lines() {
            let named = |disk: &LoopDisk| format!(" {disk} ");
            facts
                .add(subject, line.replace(&named(fast), " FAST ").replace(&named(slow), " SLOW "));
        }
        self.assert_data_on(VOLUME);
        volume("check vol");
    }
}

#[test]
fn members_backups_and_heat_hold_what_they_held() {
    for release in Release::all() {
        let mut facts = Facts::default();
        for kind in ["created", "adopted"] {
            let stored = Stored::attach(&release, kind);
            stored.open(kind, &mut facts);
            if kind == "created" {
                let explain = "explain vol --state-dir /run/state --extents 1000 --no-files --json";
                let heat = json(&mut tierlens(explain));
                for extent in heat["extents"].as_array().unwrap() {
                    facts.values(
                        &format!("heat of extent {}", extent["extent"]),
                        extent,
                        "/requests",
                    );
                }
                assert!(number(&heat, "/extents/0/requests/rr") > 1.0, "{heat:#}");
            }

            volume("deactivate vol");
            let Rig { fast, slow } = &stored.rig;
            for member in [fast, slow] {
                let member = File::options().write(true).open(&member.path).unwrap();
                member.write_all_at(&vec![0; MIB as usize], 0).unwrap();
                member.sync_all().unwrap();
            }
            let backup = release.folder.join(kind).join("backup");
            stdout(stored.rig.make("restore").arg(backup).arg("--force"));
            stored.open(&format!("{kind}, from its backup"), &mut facts);
        }
        release.hold("volumes.txt", &facts);
    }
}

#[test]
fn a_volume_that_a_release_activated_works_on_after_an_upgrade() {
    for release in Release::all() {
        for kind in ["created", "adopted"] {
            let stored = Stored::attach(&release, kind);
            stored.activate_as_the_release_did(stored.rig.paths());
            stored.assert_data_on(VOLUME);
            // While it is open, as under a filesystem, the device can't be removed and made anew.
            let user = File::open(VOLUME).unwrap();
            assert_eq!(status()["active"], true);
            volume("check vol");

            let before = completed_moves();
            volume("move vol --offset 1920KiB --length 128KiB --to fast");
            let moved = completed_moves();
            assert!(moved >= before + 2.0 && has_gate());

            let pin = "[[volume.vol.pin]]\noffset = '1792KiB'\nlength = '64KiB'";
            fs::write("/run/state/config", pin).unwrap();
            let agent = start_agent("--cycle 200ms --config /run/state/config");
            wait_until("the agent has moved the pinned extent", 60, || {
                let explained = json(&mut tierlens("explain vol 1792KiB --no-files --json"));
                explained["extents"][0]["tier"] == "fast"
            });
            assert_eq!(status()["agent"]["last_error"], Value::Null);
            stop_agent(agent);
            stored.assert_data_on(VOLUME);
            volume("check vol");

            drop(user);
            volume("deactivate vol");
            assert_eq!(mapper_attributes("name"), [""; 0]);
            if kind == "adopted" {
                volume("detach vol");
                stored.assert_data_on(&stored.rig.slow.path);
            } else {
                volume("activate vol");
                stored.assert_data_on(VOLUME);
            }
        }
    }
}

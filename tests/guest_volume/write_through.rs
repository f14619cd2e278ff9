//! Volumes whose HDD stays whole.

use std::time::Duration;

use tierlens_tests::{LoopDisk, json, output, refused, sh, stdout, tierlens, wait_until};

use crate::recording::{LOGGED_NEW, Recording};
use crate::rig::*;
use crate::stepper::run_to;
use crate::writer::{Ledger, Writer};

pub fn adopt(fast: impl std::fmt::Display, slow: impl std::fmt::Display) {
    stdout(with_members("adopt", fast, slow).args(["--mode", "write-through"]));
}

fn copied() -> f64 {
    number(&status(), "/tiers/fast/used_bytes")
}

/// An SSD that can fail every request, or leave the machine.
enum Ssd<'a> {
    Failing(&'a LoopDisk),
    Vanishing,
}

impl Ssd<'_> {
    fn set(&self, works: bool) {
        match self {
            Self::Failing(disk) if works => load_table("fast", &format!("0 32768 linear {disk} 0")),
            Self::Failing(_) => load_table("fast", "0 32768 error"),
            Self::Vanishing => {
                drop(sh(&format!("echo {} >/sys/kernel/config/nullb/fast/power", u8::from(works))))
            }
        }
    }

    fn attach(&self) -> &'static str {
        if let Self::Failing(_) = self {
            self.set(true);
            return "/dev/mapper/fast";
        }
        sh(
            "cd /sys/kernel/config/nullb; mkdir fast; echo 16 >fast/size; echo 1 >fast/memory_backed; echo 1 >fast/power",
        );
        "/dev/fast"
    }
}

impl Drop for Ssd<'_> {
    fn drop(&mut self) {
        clean_up();
        sh("[ ! -e /sys/kernel/config/nullb/fast ] || rmdir /sys/kernel/config/nullb/fast");
    }
}

fn lose_the_ssd_under_load(rig: &Rig, ssd: &Ssd) {
    adopt(ssd.attach(), &rig.slow);
    mount_new_filesystem(VOLUME);
    let mut load = verified_load("--filename=/run/mnt/busy --fsync=16");
    let (mut random, mut in_a_move, mut agent) = (fastrand::Rng::with_seed(14), 0, None);
    let rounds = if is_full_run() { 24 } else { 4 };
    for round in 0..rounds {
        if round == rounds / 2 {
            agent = Some(start_agent("--cycle 200ms"));
        }
        volume("move vol --file /run/mnt/busy --to fast");
        volume("move vol --file /run/mnt/still --to slow");
        let mut mover = tierlens("volume move vol --file /run/mnt/still --to fast");
        std::thread::scope(|scope| {
            let moving = scope.spawn(move || output(&mut mover));
            while round % 2 == 0 && !has_helper() && !moving.is_finished() {
                std::thread::sleep(Duration::from_millis(2));
            }
            std::thread::sleep(Duration::from_millis(
                random.u64(..if round % 2 == 0 { 20 } else { 1500 }),
            ));
            in_a_move += u32::from(has_helper());
            ssd.set(false);
        });
        let before = traffic(&rig.slow).written_bytes;
        wait_until("writes go on", 60, || traffic(&rig.slow).written_bytes > before + 200_000);
        assert!(load.is_alive(), "round {round}: fio had an error");
        assert!(status()["halted"].is_string(), "round {round}");
        ssd.set(true);
        volume("activate vol");
    }
    assert!(in_a_move > 0);
    stop_agent(agent.unwrap());
    check_filesystem(load, || {
        volume("deactivate vol");
        rig.slow.path.clone()
    });
}

#[test]
fn an_ssd_that_fails_at_any_instant_costs_no_error_and_the_bare_hdd_is_clean() {
    let rig = Rig::blank(16, 48);
    lose_the_ssd_under_load(&rig, &Ssd::Failing(&rig.fast));
}

#[test]
fn an_ssd_that_vanishes_at_any_instant_costs_no_error_and_the_bare_hdd_is_clean() {
    lose_the_ssd_under_load(&Rig::blank(16, 48), &Ssd::Vanishing);
}

#[test]
fn reads_come_from_the_ssd_and_never_from_a_stale_copy() {
    let rig = Rig::blank(16, 24);
    let ssd = Ssd::Vanishing;
    let mut ledger = Ledger::fill(&rig.slow.path, 8 * MIB);
    let plain = checksum(&rig.slow);
    adopt(ssd.attach(), &rig.slow);
    assert_eq!((checksum(&rig.slow), checksum(VOLUME)), (plain.clone(), plain));
    refused(&mut tierlens("volume set vol --write-buffer 1MiB"), &["writes through"]);
    volume("pin vol --length 8MiB");
    let before = traffic(&rig.slow).read_bytes;
    ledger.verify(VOLUME, "from the copies");
    assert!(traffic(&rig.slow).read_bytes - before <= 4096);

    // As a crash would, this tells tierlens nothing.
    sh("dmsetup remove_all");
    let bare = crate::writer::open(&rig.slow.path).unwrap();
    ledger.write_range(&bare, 0..8 * MIB).unwrap();
    drop(bare);
    ssd.set(false);
    assert!(log_of(&mut tierlens("volume activate vol")).contains("SSD is missing"));
    assert_eq!(status()["health"]["fast"]["state"], "missing");
    ledger.verify(VOLUME, "with no SSD");
    let agent = start_agent("--cycle 200ms");
    ssd.set(true);
    volume("activate vol");
    ledger.verify(VOLUME, "with the SSD back");
    wait_until("the pinned extents have copies again", 60, || copied() == (8 * MIB) as f64);
    wait_until("the SSD counts as sound", 60, || status()["health"]["fast"]["state"] == "ok");
    stop_agent(agent);
    assert_eq!(copied(), (8 * MIB) as f64);
    ledger.verify(VOLUME, "from the new copies");
    assert_eq!(json(&mut tierlens("volume list --json"))["volumes"][0]["mode"], "write-through");

    // An SSD that has been given to something else is left alone.
    volume("deactivate vol");
    sh(
        "dd if=/dev/fast of=/run/header bs=4k count=1 status=none; echo , | sfdisk -q --no-reread --no-tell-kernel /dev/fast",
    );
    let partitioned = checksum("/dev/fast");
    assert!(log_of(&mut tierlens("volume activate vol")).contains("SSD is missing"));
    assert_eq!(checksum("/dev/fast"), partitioned);
    sh("dd if=/run/header of=/dev/fast oflag=direct bs=4k status=none");

    // Another host has no record, and goes by the SSD.
    clean_up();
    volume("activate vol");
    volume("detach vol");
    ledger.verify(&rig.slow.path, "after the detach");
    assert_eq!(volume("list").trim(), "no volumes");
}

#[test]
fn the_agent_copies_what_is_read_and_a_dead_ssd_is_replaced_and_the_hdd_grows() {
    let (new, rig) = (LoopDisk::new(20 * MIB), Rig::blank(16, 24));
    let (ledger, ssd) = (Ledger::fill(&rig.slow.path, 24 * MIB), Ssd::Failing(&rig.fast));
    adopt(ssd.attach(), &rig.slow);
    let agent = start_agent("--cycle 200ms");
    let writer = Writer::start(ledger, 16 * MIB..20 * MIB, true);
    sh(&format!(
        "fio --name=read --filename={VOLUME} --rw=randread --direct=1 --offset=4M --size=4M --number_ios=600 --rate_iops=200"
    ));
    wait_until("what is read has copies", 60, || copied() == (4 * MIB) as f64);
    ssd.set(false);
    volume(&format!("replace vol --fast {new}"));
    wait_until("the heat brings them back", 60, || copied() == (4 * MIB) as f64);
    enlarge(&rig.slow, 40);
    volume("grow vol");
    assert_eq!(size(VOLUME), 40 * MIB);
    let (ledger, errors) = writer.stop();
    stop_agent(agent);
    ssd.set(true);
    reactivate();
    assert!(errors == 0 && status()["tiers"]["fast"]["device"] == new.path);
    ledger.verify(VOLUME, "in the end");
}

/// Nothing but the guard is left to deal with the failure.
#[test]
fn a_kill_at_each_step_and_then_a_failing_ssd_cost_no_write() {
    let rig = Rig::blank(16, 16);
    let (ledger, ssd) = (Ledger::fill(&rig.slow.path, 8 * MIB), Ssd::Failing(&rig.fast));
    adopt(ssd.attach(), &rig.slow);
    let writer = Writer::start(ledger, 2 * MIB..6 * MIB, true);
    for step in (0..).step_by(stride(2)) {
        volume("move vol --offset 2MiB --length 1MiB --to fast");
        let mut promote = tierlens("volume move vol --offset 4MiB --length 2MiB --to fast");
        let was_killed = run_to(&mut promote, step, || false).is_some();
        ssd.set(false);
        wait_until("the guard has acted", 60, || !sh("dmsetup table").contains("mirror"));
        writer.wait_for_progress();
        ssd.set(true);
        volume("activate vol");
        if !was_killed {
            assert!(step > 10, "{step}");
            break;
        }
    }
    let (ledger, errors) = writer.stop();
    assert_eq!(errors, 0);
    ledger.verify(&rig.slow.path, "on the bare HDD");
}

#[test]
fn a_kill_at_each_step_of_a_grow_or_a_replace_costs_no_write() {
    let (other, rig) = (LoopDisk::new(6 * MIB), Rig::blank(6, 8));
    let writer = {
        let ledger = Ledger::fill(&rig.slow.path, 8 * MIB);
        adopt(&rig.fast, &rig.slow);
        Writer::start(ledger, 0..3 * MIB, true)
    };
    for (turn, step) in (0..).step_by(stride(9)).enumerate() {
        let (new, mib) = ([&other, &rig.fast][turn % 2], 9 + turn as u64);
        enlarge(&rig.slow, mib);
        let killed =
            ["grow vol".to_owned(), format!("replace vol --force --fast {new}")].map(|command| {
                volume("move vol --length 2MiB --to fast");
                let was_killed =
                    run_to(&mut tierlens(&format!("volume {command}")), step, || false).is_some();
                writer.wait_for_progress();
                volume(&command);
                was_killed
            });
        assert!(
            size(VOLUME) == mib * MIB && status()["tiers"]["fast"]["device"] == new.path,
            "step {step}"
        );
        if killed == [false; 2] {
            assert!(step > 10, "{step}");
            break;
        }
    }
    let (ledger, errors) = writer.stop();
    assert_eq!(errors, 0);
    ledger.verify(VOLUME, "after the kills");
}

#[test]
fn a_power_cut_at_each_step_leaves_all_that_is_durable_on_the_bare_hdd() {
    let (new, rig) = (LoopDisk::new(6 * MIB), Rig::blank(6, 8));
    let ledger = Ledger::fill(&rig.slow.path, 8 * MIB);
    let mut recording = Recording::with_new_ssd(&rig, Some(&new), VOLUME, ledger);
    let [fast, slow] = crate::recording::LOGGED;
    adopt(fast, slow);
    volume("move vol --length 1MiB --to fast");
    for to in ["fast", "slow"] {
        recording.run(
            &format!("volume move vol --offset 1MiB --length 2MiB --to {to}"),
            Some(0..3 * MIB),
        );
    }
    recording.run(&format!("volume replace vol --fast {LOGGED_NEW}"), Some(0..3 * MIB));
    let verdict = recording.replay_with(8, |ledger, _| {
        volume(&format!("activate vol --slow {}", rig.slow));
        let found = ledger.check(&rig.slow.path).and(ledger.check(VOLUME));
        clean_up();
        found
    });
    assert!(verdict.assert_sound(8).forced > 0);
}

//! Kills, disk errors and memory pressure, under a mounted filesystem that fio writes and verifies.

use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use tierlens_tests::{Running, refused, sh, stdout, tierlens, wait_until};

use crate::memory::Pressure;
use crate::rig::*;

const FAST_SECTORS: u64 = 96 * 2048;
const SLOW_SECTORS: u64 = 320 * 2048;
/// The agent is killed until enough kills have fallen within a move, but no more often than this.
const MOST_KILLS: u32 = 75;

/// Each round has a pattern of its own, so a write that was lost shows as a stale block.
fn write_and_verify(round: u64) {
    let engine = ["libaio", "io_uring", "psync"][round as usize % 3];
    sh(&format!(
        "fio --name=busy --filename=/run/mnt/busy --size=4M --rw=randwrite --bs=16k --ioengine={engine} --iodepth=4 \
         --direct={} --fsync=32 --rate_iops=,150 --verify=pattern --verify_pattern=0x{:08x}%o --verify_fatal=1 --verify_state_save=0",
        u8::from(engine != "psync"),
        round + 0x1000_0000
    ));
}

fn move_file(file: &str, to: &str) -> Command {
    tierlens(&format!("volume move vol --file /run/mnt/{file} --to {to}"))
}

fn kill_the_agent(times: u32) {
    let mut random = fastrand::Rng::with_seed(times.into());
    let (mut kills, mut interrupted) = (0, 0);
    while kills < times || interrupted < times / 4 {
        kills += 1;
        assert!(kills <= MOST_KILLS, "only {interrupted} kills were in the middle of a move");
        let agent = start_agent("--cycle 200ms");
        let script = "while for to in fast slow; do $TIERLENS_BIN volume move vol --file /run/mnt/busy --to $to; done; do :; done";
        let mut shuffle = Command::new("bash");
        std::os::unix::process::CommandExt::process_group(&mut shuffle, 0);
        let mut shuffle = Running::start(
            shuffle.args(["-c", script]).stdout(Stdio::null()).stderr(Stdio::null()),
        );
        let deadline = Instant::now() + Duration::from_secs(120);
        while !has_helper() {
            assert!(Instant::now() < deadline && shuffle.is_alive(), "no move began");
            std::thread::sleep(Duration::from_millis(5));
        }
        // A move takes anything from tens to hundreds of milliseconds, by the host's load.
        std::thread::sleep(Duration::from_millis(random.u64(..400) >> random.u8(..3)));
        // Stopped, the client neither cancels its move nor takes it over.
        let group = rustix::process::Pid::from_child(&shuffle.0);
        rustix::process::kill_process_group(group, Signal::STOP).unwrap();
        agent.stop(Signal::KILL);
        rustix::process::kill_process_group(group, Signal::KILL).unwrap();
        assert!(!anything_suspended());
        interrupted += u32::from(has_helper());
        sh("dd if=/dev/zero of=/run/mnt/busy-too bs=4k count=1 conv=fsync status=none");
    }
    stop_agent(start_agent("--cycle 60s"));
    println!("{interrupted} of {kills} kills were in the middle of a move");
}

/// Makes 1 MiB of a member fail. The flakey device takes no flushes, so those of the filesystem succeed.
fn break_slot(name: &str, disk: &str, sectors: u64, offset: u64) {
    let (start, end) = (offset / 512, offset / 512 + 2048);
    load_table("flakey", &format!("0 2048 flakey {disk} {start} 0 1"));
    sh(
        "echo write through >/sys/dev/block/$(dmsetup info -c --noheadings -o major,minor flakey)/queue/write_cache",
    );
    load_table(
        name,
        &format!(
            "0 {start} linear {disk} 0\n{start} 2048 linear /dev/mapper/flakey 0\n{end} {} linear {disk} {end}",
            sectors - end
        ),
    );
}

/// Fails the read and then the write of a move, on each of these members.
fn fail_each_leg(rig: &Rig, members: &[&str]) {
    let failed = number(&status(), "/moves/failed");
    let first_block = sh("filefrag -v -b1 /run/mnt/still | awk '$1 == \"0:\" { print $4 + 0 }'");
    let offset = (first_block.parse::<u64>().unwrap() + 2 * MIB) / MIB * MIB;
    let move_to = |tier: &str| {
        tierlens(&format!("volume move vol --offset {offset} --length 1MiB --to {tier}"))
    };
    let slots = ["fast", "slow"].map(|tier| {
        stdout(&mut move_to(tier));
        location(offset).1
    });
    for to in ["fast", "slow"] {
        for (name, disk, sectors, slot) in [
            ("fast", &rig.fast, FAST_SECTORS, slots[0]),
            ("slow", &rig.slow, SLOW_SECTORS, slots[1]),
        ]
        .into_iter()
        .filter(|member| members.contains(&member.0))
        {
            break_slot(name, &disk.path, sectors, slot);
            refused(&mut move_to(to), &[&format!("I/O error on /dev/mapper/{name}")]);
            load_table(name, &format!("0 {sectors} linear {disk} 0"));
            volume("check vol --repair");
        }
        stdout(&mut move_to(to));
    }
    assert_eq!(number(&status(), "/moves/failed") - failed, 2.0 * members.len() as f64);
}

fn move_and_resize_under_memory_pressure() {
    let agent = start_agent("--cycle 60s");
    let pressure = Pressure::start("/run/mnt/dirty", 48);
    for mib in [8, 16] {
        ["fast", "slow"].into_iter().for_each(|to| drop(stdout(&mut move_file("busy", to))));
        volume(&format!("set vol --write-buffer {mib}MiB"));
        assert_eq!(number(&status(), "/write_buffer/size_bytes"), (mib * MIB) as f64);
    }
    drop(pressure);
    stop_agent(agent);
}

/// Lets the load end when a failed assertion unwinds.
struct Finished<'a>(&'a AtomicBool);

impl Drop for Finished<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn stress_and_check(mkfs: &str, fsck: &str) {
    let rig = Rig::blank(FAST_SECTORS / 2048, SLOW_SECTORS / 2048);
    load_table("fast", &format!("0 {FAST_SECTORS} linear {} 0", rig.fast));
    load_table("slow", &format!("0 {SLOW_SECTORS} linear {} 0", rig.slow));
    sh(&format!("{mkfs} /dev/mapper/slow"));
    let mut adopt = with_members("adopt", "/dev/mapper/fast", "/dev/mapper/slow");
    stdout(adopt.args(["--write-buffer", "0"]));
    sh(&format!(
        "mkdir -p /run/mnt; mount {VOLUME} /run/mnt; cd /run/mnt; head -c 4M /dev/urandom >busy; cp busy before; \
         fallocate -l 5M still; dd if=/dev/urandom of=still bs=1M count=5 conv=notrunc status=none; cksum before still >/run/sums; sync"
    ));
    let finished = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| (0..).take_while(|_| !finished.load(Relaxed)).for_each(write_and_verify));
        let _finished = Finished(&finished);
        // A buffer would take the copy that is meant to fail on the HDD.
        fail_each_leg(&rig, &["fast", "slow"]);
        volume("set vol --write-buffer auto");
        wait_until("the buffer is dirty", 60, || dirty_bytes() > 0);
        fail_each_leg(&rig, &["fast"]);
        kill_the_agent(if is_full_run() { 25 } else { 8 });
        move_and_resize_under_memory_pressure();
    });
    assert!(!cache().expect("the buffer").has_failed);
    volume("check vol");
    sh("cd /run/mnt; cksum busy >>/run/sums");
    wait_until("it unmounts", 60, || {
        Command::new("umount").arg("/run/mnt").status().unwrap().success()
    });
    sh(&format!(
        "{fsck} {VOLUME} 2>&1; mount {VOLUME} /run/mnt; cd /run/mnt; cksum before still busy | diff - /run/sums"
    ));
}

#[test]
fn ext4_comes_through_clean() {
    stress_and_check("mkfs.ext4 -q -b 4096 -E lazy_itable_init=0", "e2fsck -fn");
}

#[test]
fn xfs_comes_through_clean() {
    stress_and_check("mkfs.xfs -q", "xfs_repair -n");
}

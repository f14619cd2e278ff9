//! A volume for one test, and the tools to look at it.

use std::fmt::Display;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use rustix::process::Signal;
use serde_json::Value;
use tempfile::NamedTempFile;
use tierlens_tests::{LoopDisk, Running, output, require_guest, sh, stdout, tierlens, wait_until};

pub use crate::stack::*;

pub const MIB: u64 = 1 << 20;
/// Every test calls its volume `vol`.
pub const VOLUME: &str = "/dev/mapper/vol";

/// The only signature on a member.
pub const MEMBER_SIGNATURE: &str = "xfs_external_log";

/// Two loop disks. When it is dropped, the guest is as it was, whatever the test left.
pub struct Rig {
    pub fast: LoopDisk,
    pub slow: LoopDisk,
}

impl Rig {
    pub fn blank(fast_mib: u64, slow_mib: u64) -> Self {
        Self::of(LoopDisk::new(fast_mib * MIB), LoopDisk::new(slow_mib * MIB))
    }

    pub fn of(fast: LoopDisk, slow: LoopDisk) -> Self {
        require_guest();
        Self { fast, slow }
    }

    pub fn created(fast_mib: u64, slow_mib: u64) -> Self {
        let rig = Self::blank(fast_mib, slow_mib);
        stdout(&mut rig.make("create"));
        rig
    }

    /// For a test that counts on the room that the buffer leaves.
    pub fn with_buffer(fast_mib: u64, slow_mib: u64, buffer: &str) -> Self {
        let rig = Self::blank(fast_mib, slow_mib);
        stdout(rig.make("create").args(["--write-buffer", buffer]));
        rig
    }

    /// From an archive of the sparse files `fast` and `slow`.
    pub fn unpacked(archive: &Path) -> Self {
        let folder = tempfile::tempdir().unwrap();
        stdout(Command::new("tar").arg("-xf").arg(archive).arg("-C").arg(folder.path()));
        let [fast, slow] = ["fast", "slow"].map(|member| {
            let name = NamedTempFile::new().unwrap().into_temp_path();
            fs::rename(folder.path().join(member), &name).unwrap();
            let opened = fs::File::options().read(true).write(true).open(&name).unwrap();
            let file = NamedTempFile::from_parts(opened, name);
            let path = stdout(Command::new("losetup").args(["--find", "--show"]).arg(file.path()));
            LoopDisk { path: path.trim().into(), file }
        });
        Self::of(fast, slow)
    }

    pub fn paths(&self) -> [&str; 2] {
        [&self.fast.path, &self.slow.path]
    }

    pub fn make(&self, verb: &str) -> Command {
        with_members(verb, &self.fast, &self.slow)
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        clean_up();
    }
}

pub fn clean_up() {
    let script = "umount -q /run/mnt; dmsetup remove_all; dmsetup mknodes; rm -rf /dev/vg /dev/upper /run/state /run/tierlens/{*.heat,*.wear,volumes}";
    output(Command::new("bash").args(["-c", script]));
}

/// `tierlens volume VERB vol --fast FAST --slow SLOW`
pub fn with_members(verb: &str, fast: impl Display, slow: impl Display) -> Command {
    tierlens(&format!("volume {verb} vol --fast {fast} --slow {slow}"))
}

/// Runs a volume command that must succeed.
#[track_caller]
pub fn volume(args: &str) -> String {
    stdout(&mut tierlens(&format!("volume {args}")))
}

/// Runs a command that must succeed, and gives its stderr.
#[track_caller]
pub fn log_of(command: &mut Command) -> String {
    let out = output(command);
    let log = String::from_utf8_lossy(&out.stderr).into_owned();
    assert!(out.status.success(), "{command:?}: {log}");
    log
}

pub fn status() -> Value {
    status_of("vol")
}

/// The status, whose exit code must agree with it.
pub fn status_of(name: &str) -> Value {
    let out = output(&mut tierlens(&format!("status {name} --json")));
    let log = String::from_utf8_lossy(&out.stderr);
    let status: Value = serde_json::from_slice(&out.stdout).unwrap_or_else(|_| panic!("{log}"));
    let is_ok = |tier: &str| status["health"][tier]["state"] == "ok";
    let is_well = is_ok("fast")
        && is_ok("slow")
        && status["second_writer"] == false
        && status["halted"].is_null()
        && status["write_buffer"]["state"] != "failed";
    assert_eq!(out.status.code(), Some(if is_well { 0 } else { 3 }), "{status:#}");
    status
}

#[track_caller]
pub fn number(value: &Value, pointer: &str) -> f64 {
    value
        .pointer(pointer)
        .and_then(Value::as_f64)
        .unwrap_or_else(|| panic!("no {pointer} in {value:#}"))
}

/// As `status` gives it.
pub fn buffer_state() -> String {
    status()["write_buffer"]["state"].as_str().expect("the buffer's state").into()
}

/// Fails unless `doctor` reports a limit, with this word.
#[track_caller]
pub fn assert_doctor_says(word: &str) {
    let said = String::from_utf8(output(&mut tierlens("doctor")).stdout).unwrap();
    assert!(said.lines().any(|line| line.starts_with("limited") && line.contains(word)), "{said}");
}

/// The only cure for a failed buffer.
#[track_caller]
pub fn reactivate() {
    volume("deactivate vol");
    volume("activate vol");
}

pub fn completed_moves() -> f64 {
    number(&status(), "/moves/completed")
}

/// Verified random I/O at about the rate of a hard disk, on the volume unless `options` name a file.
pub fn verified_load(options: &str) -> Running {
    let mut fio = Command::new("fio");
    fio.args(
        "--name=load --thread --ioengine=libaio --direct=1 --bs=4k --iodepth=8 --rw=randrw \
         --norandommap --time_based --runtime=600 --rate_iops=200 --verify=crc32c --verify_backlog=64 --verify_fatal=1 \
         --verify_state_save=0 --serialize_overlap=1"
            .split_whitespace(),
    );
    if !options.contains("--filename") {
        fio.arg(format!("--filename={VOLUME}"));
    }
    Running::start(fio.args(options.split_whitespace()).stdout(Stdio::null()))
}

pub fn start_agent(options: &str) -> Running {
    listening(&mut tierlens(&format!("run vol --state-dir /run/state {options}")), "vol")
}

/// Starts an agent, and waits until it takes commands.
pub fn listening(agent: &mut Command, name: &str) -> Running {
    let mut agent = Running::start(agent.env("TIERLENS_LOG", "warn").stdout(Stdio::null()));
    wait_until("the agent listens", 120, || {
        assert!(agent.is_alive(), "the agent ended");
        std::os::unix::net::UnixStream::connect(format!("/run/tierlens/{name}.sock")).is_ok()
    });
    agent
}

#[track_caller]
pub fn stop_agent(agent: Running) {
    assert!(agent.stop(Signal::TERM).success());
    assert!(!has_helper());
}

pub fn mapper_attributes(name: &str) -> Vec<String> {
    let devices = fs::read_dir("/sys/block").unwrap().flatten();
    devices
        .filter_map(|device| fs::read_to_string(device.path().join("dm").join(name)).ok())
        .collect()
}

pub fn has_helper() -> bool {
    mapper_attributes("name").contains(&"vol+move\n".into())
}

pub fn anything_suspended() -> bool {
    mapper_attributes("suspended").contains(&"1\n".into())
}

pub fn checksum(device: impl Display) -> String {
    sh(&format!("dd if={device} bs=1M iflag=direct status=none | cksum"))
}

/// The type of each signature on a device, a line each.
pub fn signatures(device: impl Display) -> String {
    sh(&format!("wipefs --noheadings --output TYPE {device}"))
}

/// A copy of a disk as it is now.
pub fn clone_of(disk: &LoopDisk) -> LoopDisk {
    let clone = LoopDisk::new(disk.file.as_file().metadata().unwrap().len());
    sh(&format!("dd if={disk} of={clone} bs=1M iflag=direct oflag=direct status=none"));
    clone
}

/// Fills a device with bytes that never repeat.
pub fn fill(device: impl Display) {
    sh(&format!(
        "fio --name=fill --filename={device} --rw=write --bs=1M --direct=1 --refill_buffers --randrepeat=0"
    ));
}

/// Enlarges a disk, as one does a LUN.
pub fn enlarge(disk: &LoopDisk, mib: u64) {
    disk.file.as_file().set_len(mib * MIB).unwrap();
    sh(&format!("losetup --set-capacity {disk}"));
}

/// What the kernel has counted of a device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Traffic {
    pub requests: u64,
    pub read_bytes: u64,
    pub written_bytes: u64,
}

pub fn traffic(device: impl Display) -> Traffic {
    let text = sh(&format!("cat /sys/dev/block/$(stat -Lc %Hr:%Lr {device})/stat"));
    let counts: Vec<u64> = text.split_whitespace().map(|it| it.parse().unwrap()).collect();
    let requests = [0, 4, 11, 15].map(|field| counts[field]).iter().sum();
    Traffic { requests, read_bytes: 512 * counts[2], written_bytes: 512 * counts[6] }
}

/// Makes an ext4 on the device, and mounts it with two files of random bytes: `busy` and `still`.
pub fn mount_new_filesystem(device: &str) {
    sh(&format!(
        "mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,nodiscard {device}; mount -m {device} /run/mnt; cd /run/mnt; \
head -c 4M /dev/urandom >busy; head -c 4M /dev/urandom >still; sync"
    ));
}

/// Ends a load on that filesystem. Afterwards `remount` must give a device that holds it, clean and
/// with the same files.
#[track_caller]
pub fn check_filesystem(mut load: Running, remount: impl FnOnce() -> String) {
    assert!(load.is_alive(), "fio had an error");
    load.stop(Signal::TERM);
    let sums = sh("cd /run/mnt; cksum busy still; cd; umount /run/mnt");
    let device = remount();
    let script = format!(
        "e2fsck -fn {device} >&2; mount -o ro {device} /run/mnt; cd /run/mnt; cksum busy still; cd; umount /run/mnt"
    );
    assert_eq!(sh(&script), sums);
}

/// Swaps the table of a device that the test made.
pub fn load_table(name: &str, table: &str) {
    sh(&format!(
        "if dmsetup info {name} &>/dev/null; then dmsetup load {name} <<<'{table}'; dmsetup resume --noflush --nolockfs {name}; \
         else dmsetup create {name} <<<'{table}'; fi"
    ));
}

/// Whether this is `cargo xtask test --full`.
pub fn is_full_run() -> bool {
    std::env::var_os("TIERLENS_FULL").is_some()
}

/// The distance between the steps that a test tries: every one in a full run.
pub fn stride(sample: usize) -> usize {
    if is_full_run() { 1 } else { sample }
}

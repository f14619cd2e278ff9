//! Power cuts that drop unflushed data. dm-log-writes records what reaches each member and when it
//! is flushed; the disks are then rebuilt as a cut at each marked moment would have left them.

use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::process::Command;

use tierlens_tests::{LoopDisk, output, sh, stdout, tierlens};

use crate::rig::*;
use crate::stepper::{self, Action, Step};
use crate::write_log::{Entry, Replay, parse};
use crate::writer::{self, Ledger};

/// The members while they are recorded.
pub const LOGGED: [&str; 2] = ["/dev/mapper/logged-fast", "/dev/mapper/logged-slow"];
pub const LOGGED_NEW: &str = "/dev/mapper/logged-new";
const LOG_SIZE: u64 = 256 * MIB;

struct Cut {
    when: String,
    /// Whether a flush was about to begin, so that it may have been cut short.
    may_tear: bool,
    /// The versions that a flush or FUA had made durable.
    durable: Vec<u64>,
}

/// Logs a rig's members while an application writes the volume, or a file on it.
pub struct Recording<'a> {
    rig: &'a Rig,
    /// What the application writes.
    target: &'a str,
    pub ledger: Ledger,
    pub random: fastrand::Rng,
    /// The rig's two, and any other.
    disks: Vec<&'a LoopDisk>,
    first: Vec<Vec<u8>>,
    logs: Vec<LoopDisk>,
    cuts: Vec<Cut>,
}

/// What the cuts of a recording showed.
#[derive(Debug)]
pub struct Verdict {
    pub checked: usize,
    /// The cuts after which the volume came back with a dirty buffer.
    pub dirty: usize,
    /// The writes with FUA that reached a member.
    pub forced: usize,
    pub losses: Vec<String>,
}

impl<'a> Recording<'a> {
    /// The volume must be inactive. `ledger` is that of `target`: the volume or a file in /run/mnt.
    pub fn start(rig: &'a Rig, target: &'a str, ledger: Ledger) -> Self {
        Self::with_new_ssd(rig, None, target, ledger)
    }

    /// A third disk is recorded as [`LOGGED_NEW`].
    pub fn with_new_ssd(
        rig: &'a Rig,
        new: Option<&'a LoopDisk>,
        target: &'a str,
        ledger: Ledger,
    ) -> Self {
        let disks: Vec<_> = [&rig.fast, &rig.slow].into_iter().chain(new).collect();
        let logs: Vec<_> = disks.iter().map(|_| LoopDisk::new(LOG_SIZE)).collect();
        let first: Vec<_> = disks.iter().map(|disk| fs::read(disk.file.path()).unwrap()).collect();
        for (member, name) in names().into_iter().enumerate().take(disks.len()) {
            let sectors = first[member].len() / 512;
            load_table(name, &format!("0 {sectors} log-writes {} {}", disks[member], logs[member]));
        }
        let random = fastrand::Rng::with_seed(11);
        Self { rig, target, ledger, random, disks, first, logs, cuts: Vec::new() }
    }

    pub fn open(&self) -> File {
        writer::open(self.target).unwrap()
    }

    /// Marks this moment as one at which the power fails.
    pub fn cut(&mut self, when: String, may_tear: bool) {
        // The buffer may write back in between. With the SSD first, the HDD is never behind it.
        for name in names().into_iter().take(self.disks.len()) {
            let mark = self.cuts.len().to_string();
            stdout(Command::new("dmsetup").args(["message", name, "0", "mark", &mark]));
        }
        self.cuts.push(Cut { when, may_tear, durable: self.ledger.durable.clone() });
    }

    /// Writes a few blocks, one of them with FUA.
    pub fn write(&mut self, within: &Range<u64>) {
        let file = self.open();
        (0..3).for_each(|_| self.ledger.write(&file, within, &mut self.random).unwrap());
        // Rarely, since this flush would also do the work of one that tierlens left out.
        if self.random.u8(..5) == 0 {
            self.ledger.flush(&file).unwrap();
        }
        self.ledger.write_with_fua(&file, within, &mut self.random);
    }

    pub fn cut_before(&mut self, step: &Step, during: &str) {
        self.cut(format!("before {step:?} of `{during}`"), step.action == Action::Flush);
    }

    /// Runs a command, with some writes and a cut before each of its steps and after the last.
    #[track_caller]
    pub fn run(&mut self, args: &str, writes: Option<Range<u64>>) {
        let status = stepper::run(&mut tierlens(args), |step| {
            writes.iter().for_each(|within| self.write(within));
            self.cut_before(step, args);
            true
        });
        assert!(status.success(), "{args}: {status}");
        writes.iter().for_each(|within| self.write(within));
        self.cut(format!("after `{args}`"), false);
    }

    /// Brings the volume back after about `sample` of the cuts, or in a full run after each.
    pub fn replay(self, sample: usize) -> Verdict {
        let (rig, target) = (self.rig, self.target);
        self.replay_with(sample, |ledger, verdict| {
            come_back(rig, target, ledger, verdict.checked % 2 == 1, &mut verdict.dirty)
        })
    }

    /// The same, where `come_back` checks the data and leaves no device.
    pub fn replay_with(
        self,
        sample: usize,
        mut come_back: impl FnMut(&Ledger, &mut Verdict) -> Result<(), String>,
    ) -> Verdict {
        let Self { mut ledger, mut random, disks, first, logs, cuts, .. } = self;
        clean_up();
        let logs = logs.iter().map(|log| {
            let file = log.file.as_file();
            let end = rustix::fs::seek(file, rustix::fs::SeekFrom::Hole(0)).unwrap();
            let mut used = vec![0; end as usize];
            file.read_exact_at(&mut used, 0).map(|()| used).unwrap()
        });
        let logs: Vec<_> = logs.collect();
        let entries: Vec<_> = logs.iter().map(|log| parse(log)).collect();
        let forced = entries.iter().flatten().filter(|it| matches!(it, Entry::Forced(..))).count();
        let mut replays: Vec<_> =
            first.into_iter().zip(&entries).map(|(first, log)| Replay::new(first, log)).collect();
        let mut verdict = Verdict { checked: 0, dirty: 0, forced, losses: Vec::new() };
        for (number, cut) in cuts.iter().enumerate().step_by(stride((cuts.len() / sample).max(1))) {
            replays.iter_mut().for_each(|replay| replay.advance(number));
            let torn = cut.may_tear && random.bool();
            // The buffer frees a block once the HDD has flushed it, which may be after this cut.
            for (index, disk) in disks.iter().enumerate() {
                let image = replays[index]
                    .image(torn && (index == 1 || replays[1].is_still()), &mut random);
                disk.file.as_file().write_all_at(&image, 0).unwrap();
            }
            ledger.oldest.clone_from(&cut.durable);
            println!("cut {number}, {}", cut.when);
            let found = come_back(&ledger, &mut verdict);
            verdict.losses.extend(found.err().map(|loss| format!("{}: {loss}", cut.when)));
            verdict.checked += 1;
        }
        println!("{} power cuts of {}", verdict.checked, cuts.len());
        verdict
    }

    /// Fails if a cut loses data, or if there were fewer cuts than `sample`.
    #[track_caller]
    pub fn assert_nothing_lost(self, sample: usize) -> Verdict {
        self.replay(sample).assert_sound(sample)
    }
}

impl Verdict {
    #[track_caller]
    pub fn assert_sound(self, sample: usize) -> Self {
        assert!(self.losses.is_empty() && self.checked >= sample, "{self:#?}");
        self
    }
}

fn names() -> [&'static str; 3] {
    [LOGGED[0], LOGGED[1], LOGGED_NEW].map(|path| path.trim_start_matches("/dev/mapper/"))
}

/// The data must be whole in the volume if there is one, else on the plain disk. With `leave`, an
/// adopted disk is detached at once.
fn come_back(
    rig: &Rig,
    target: &str,
    ledger: &Ledger,
    leave: bool,
    dirty: &mut usize,
) -> Result<(), String> {
    let check = |device: &str| {
        if target == VOLUME {
            return ledger.check(device);
        }
        sh(&format!("mount {device} /run/mnt"));
        let found = ledger.check(target);
        sh(&format!("umount /run/mnt; e2fsck -fn {device} 2>&1"));
        found
    };
    let label = || {
        let mut label = [0; 14];
        rig.slow.file.as_file().read_exact_at(&mut label, 0).map(|()| label).unwrap()
    };
    let is_member = || label().starts_with(b"TIERLENS");
    let is_adopted = label()[13] != 0;
    if !is_member() || (is_adopted && leave) {
        let detach = output(&mut tierlens("volume detach vol"));
        assert!(!is_member(), "{}", String::from_utf8_lossy(&detach.stderr));
        return check(&rig.slow.path);
    }
    stdout(&mut rig.make("activate"));
    *dirty += usize::from(cache().is_some_and(|cache| cache.dirty_bytes > 0));
    let found = check(VOLUME);
    sh("dmsetup remove_all");
    found
}

//! Runs a command that pauses before each flush and each change to device-mapper.
//!
//! A seccomp filter on the command tells this process of those calls, and lets all others pass.
//! Their arguments are read from the command's memory, so a test can find a step by what it does.

use std::fs::{self, File};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W, sock_filter};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::Signal;
use tierlens_tests::Running;

use crate::stack::is_segment;

const CREATE: u32 = 0xc138_fd03;
const REMOVE: u32 = 0xc138_fd04;
const RESUME: u32 = 0xc138_fd06;
const LOAD: u32 = 0xc138_fd09;
const MESSAGE: u32 = 0xc138_fd0e;

/// A command that takes no step for this long never will.
const HUNG: Duration = Duration::from_secs(240);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Flush,
    Create,
    Load,
    Swap,
    Message,
    Remove,
}

/// The steps of a move that tests aim at, in their order. docs/internals/moves.md explains them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    CreateHelper,
    /// Loading the table that sends the extents through the helper.
    LoadDetour,
    CreateSources,
    LoadMirror,
    StartMirror,
    FlushCopy,
    /// The map is written to one member and then to the other.
    FirstCommit,
    SecondCommit,
    /// Loading the table that goes straight to the new slots.
    LoadDirect,
    LeaveMirror,
    RemoveHelper,
}

#[derive(Clone, Debug)]
pub struct Step {
    pub action: Action,
    /// The path of what is flushed, or a name such as `vol+move`.
    pub device: String,
    pub stage: Option<Stage>,
}

/// The stage that a step begins, given the one before.
fn stage_after(last: Option<Stage>, action: Action, device: &str) -> Option<Stage> {
    use {Action::*, Stage::*};
    let device = if device == "vol" || is_segment(device) { "extents" } else { device };
    Some(match (last, action, device) {
        (_, Create, "vol+move") => CreateHelper,
        (Some(CreateHelper), Load, "extents") => LoadDetour,
        (Some(LoadDetour), Create, "vol+from") => CreateSources,
        (Some(CreateSources), Load, "vol+move") => LoadMirror,
        (Some(LoadMirror), Swap, "vol+move") => StartMirror,
        (Some(StartMirror), Flush, _) => FlushCopy,
        (Some(FlushCopy), Flush, _) => FirstCommit,
        (Some(FirstCommit), Flush, _) => SecondCommit,
        (Some(SecondCommit), Load, "extents") => LoadDirect,
        (Some(LoadDirect), Swap, "extents") => LeaveMirror,
        (Some(LeaveMirror), Remove, "vol+move") => RemoveHelper,
        _ => return None,
    })
}

/// Filters the calling thread and the processes that it starts.
fn notify_of_steps() -> OwnedFd {
    let op = |code: u32, k: u32, jt: u8, jf: u8| sock_filter { code: code as u16, k, jt, jf };
    let load = |offset| op(BPF_LD | BPF_W | BPF_ABS, offset, 0, 0);
    let skip_if = |value, yes, no| op(BPF_JMP | BPF_JEQ, value, yes, no);
    let mut filter = [
        load(0),
        skip_if(libc::SYS_fdatasync as u32, 8, 0),
        skip_if(libc::SYS_ioctl as u32, 0, 6),
        // The low half of the second argument.
        load(24),
        skip_if(CREATE, 5, 0),
        skip_if(REMOVE, 4, 0),
        skip_if(RESUME, 3, 0),
        skip_if(LOAD, 2, 0),
        skip_if(MESSAGE, 1, 0),
        op(BPF_RET, libc::SECCOMP_RET_ALLOW, 0, 0),
        op(BPF_RET, libc::SECCOMP_RET_USER_NOTIF, 0, 0),
    ];
    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
    let (operation, flags) =
        (libc::SECCOMP_SET_MODE_FILTER, libc::SECCOMP_FILTER_FLAG_NEW_LISTENER);
    // SAFETY: the program outlives the call, and what it returns is a new descriptor, ours alone.
    unsafe {
        let listener = libc::syscall(libc::SYS_seccomp, operation, flags, &raw const program);
        assert!(listener >= 0, "seccomp: {}", std::io::Error::last_os_error());
        OwnedFd::from_raw_fd(listener as i32)
    }
}

/// `None` if the caller has died meanwhile.
fn describe(call: &libc::seccomp_notif) -> Option<(Action, String)> {
    let [descriptor, request, address, ..] = call.data.args;
    if i64::from(call.data.nr) != libc::SYS_ioctl {
        let path = fs::read_link(format!("/proc/{}/fd/{}", call.pid, descriptor as u32)).ok()?;
        return Some((Action::Flush, path.display().to_string()));
    }
    let action = match request as u32 {
        CREATE => Action::Create,
        REMOVE => Action::Remove,
        RESUME => Action::Swap,
        LOAD => Action::Load,
        _ => Action::Message,
    };
    // The UUID in `struct dm_ioctl` is TIERLENS-, 32 digits, and for `vol+move` then -move.
    let mut uuid = [0; 129];
    let memory = File::open(format!("/proc/{}/mem", call.pid)).ok()?;
    memory.read_exact_at(&mut uuid, address + 176).ok()?;
    let uuid = String::from_utf8_lossy(&uuid);
    let uuid = uuid.trim_end_matches('\0');
    let volume = uuid.get(9..41).filter(|digits| digits.bytes().all(|it| it.is_ascii_hexdigit()));
    Some((action, volume.map_or(uuid.into(), |_| format!("vol{}", uuid[41..].replace('-', "+")))))
}

/// A running command. It is killed when this is dropped.
pub struct Stepped {
    pub child: Running,
    listener: OwnedFd,
    /// The call at which it waits.
    paused: Option<u64>,
    /// The folder in /proc of the last process that it started to make a swap.
    swapper: Option<PathBuf>,
    stage: Option<Stage>,
    log: tempfile::NamedTempFile,
}

impl Stepped {
    pub fn start(command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        command.stdout(Stdio::null()).stderr(log.reopen().unwrap());
        let start = || (notify_of_steps(), Running::start(command));
        let (listener, child) = std::thread::scope(|scope| scope.spawn(start).join().unwrap());
        Self { child, listener, paused: None, swapper: None, stage: None, log }
    }

    /// Lets the command go on. Gives the next step if it comes within a moment, and pauses there.
    ///
    /// Some swaps take several calls, which a child makes with the device suspended. They count as
    /// one step, so that a test can always use the volume between two polls.
    pub fn poll(&mut self) -> Option<Step> {
        let call = loop {
            match (self.next_call(), &self.swapper) {
                (Some(call), Some(swapper)) if swapper.ends_with(call.pid.to_string()) => {}
                (None, Some(swapper)) if swapper.exists() && self.child.is_alive() => {}
                (call, _) => break call?,
            }
        };
        let (mut action, device) = describe(&call)?;
        let thread = format!("/proc/{}/task/{}", self.child.0.id(), call.pid);
        if !Path::new(&thread).exists() && action != Action::Flush {
            (action, self.swapper) = (Action::Swap, Some(format!("/proc/{}", call.pid).into()));
        }
        let stage = stage_after(self.stage, action, &device);
        self.stage = stage.or(self.stage);
        Some(Step { action, device, stage })
    }

    fn next_call(&mut self) -> Option<libc::seccomp_notif> {
        let listener = self.listener.as_raw_fd();
        if let Some(id) = self.paused.take() {
            let flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32;
            let mut answer = libc::seccomp_notif_resp { id, val: 0, error: 0, flags };
            // SAFETY: the struct is of the type that this request takes.
            unsafe { libc::ioctl(listener, libc::SECCOMP_IOCTL_NOTIF_SEND, &raw mut answer) };
        }
        let mut waiting = [PollFd::new(&self.listener, PollFlags::IN)];
        poll(&mut waiting, Some(&Timespec { tv_sec: 0, tv_nsec: 20_000_000 })).unwrap();
        if !waiting[0].revents().contains(PollFlags::IN) {
            return None;
        }
        // SAFETY: the struct is plain integers, of the type that this request takes.
        let call = unsafe {
            let mut call: libc::seccomp_notif = std::mem::zeroed();
            (libc::ioctl(listener, libc::SECCOMP_IOCTL_NOTIF_RECV, &raw mut call) >= 0)
                .then_some(call)?
        };
        self.paused = Some(call.id);
        Some(call)
    }

    /// What the command has logged.
    pub fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    /// It prints at once, since a process that waits in the kernel may also keep the test from ending.
    fn report_hang(&self) -> ! {
        let script = "echo w >/proc/sysrq-trigger; tail /proc/$0/task/*/stack; dmsetup info -c; dmesg | tail -200";
        let _ = Command::new("sh").args(["-c", script, &self.child.0.id().to_string()]).status();
        panic!("the command hangs: {}", self.log());
    }

    pub fn kill(self) -> ExitStatus {
        self.child.stop(Signal::KILL)
    }
}

/// Calls `pause` before each step, and kills the command when that gives `false`.
pub fn run(command: &mut Command, mut pause: impl FnMut(&Step) -> bool) -> ExitStatus {
    let (mut stepped, mut last_step) = (Stepped::start(command), Instant::now());
    while stepped.child.is_alive() {
        match stepped.poll() {
            Some(step) if !pause(&step) => return stepped.kill(),
            Some(_) => last_step = Instant::now(),
            None if last_step.elapsed() > HUNG => stepped.report_hang(),
            None => {}
        }
    }
    let status = stepped.child.0.wait().unwrap();
    if !status.success() {
        println!("{command:?}: {status}: {}", stepped.log());
    }
    status
}

/// Runs the command, and calls `act` before the first step that is `wanted`.
fn run_until(
    command: &mut Command,
    mut wanted: impl FnMut(&Step) -> bool,
    act: impl FnOnce() -> bool,
) -> Option<ExitStatus> {
    let mut act = Some(act);
    let status = run(command, |step| act.take_if(|_| wanted(step)).is_none_or(|act| act()));
    assert!(act.is_none() || status.success(), "{command:?}: {status}");
    act.is_none().then_some(status)
}

/// Runs the command, and calls `act` before step number `at`. Gives `None` if it ended sooner.
pub fn run_to(command: &mut Command, at: usize, act: impl FnOnce() -> bool) -> Option<ExitStatus> {
    let mut numbers = 0..;
    run_until(command, |_| numbers.next() == Some(at), act)
}

/// Runs a command that moves extents, and calls `act` before this stage of its first batch.
#[track_caller]
pub fn run_to_stage(command: &mut Command, stage: Stage, act: impl FnOnce() -> bool) -> ExitStatus {
    let ended = run_until(command, |step| step.stage == Some(stage), act);
    ended.unwrap_or_else(|| panic!("{command:?} never came to {stage:?}"))
}

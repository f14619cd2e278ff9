//! Runs a command that pauses before each flush and each change to device-mapper.
//!
//! A seccomp filter on the command tells this process of those calls, and lets all others pass.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::process::{Command, ExitStatus, Stdio};

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W, sock_filter};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tierlens_tests::Running;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Flush,
    /// Creating, removing, swapping or loading a device.
    Mapper,
}

/// Filters the calling thread and the processes that it starts.
fn notify_of_steps() -> OwnedFd {
    let op = |code: u32, k: u32, jt: u8, jf: u8| sock_filter { code: code as u16, k, jt, jf };
    let load = |offset| op(BPF_LD | BPF_W | BPF_ABS, offset, 0, 0);
    let skip_if = |value, yes, no| op(BPF_JMP | BPF_JEQ, value, yes, no);
    let mut filter = [
        load(0),
        skip_if(libc::SYS_fdatasync as u32, 7, 0),
        skip_if(libc::SYS_ioctl as u32, 0, 5),
        // The low half of the second argument.
        load(24),
        skip_if(0xc138_fd03, 4, 0),
        skip_if(0xc138_fd04, 3, 0),
        skip_if(0xc138_fd06, 2, 0),
        skip_if(0xc138_fd09, 1, 0),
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

/// Calls `pause` before each step, and kills the command when that gives `false`.
pub fn run(command: &mut Command, mut pause: impl FnMut(Step) -> bool) -> ExitStatus {
    let start =
        || (notify_of_steps(), Running::start(command.stdout(Stdio::null()).stderr(Stdio::null())));
    let (listener, mut child) = std::thread::scope(|scope| scope.spawn(start).join().unwrap());
    while child.is_alive() {
        let mut waiting = [PollFd::new(&listener, PollFlags::IN)];
        poll(&mut waiting, Some(&Timespec { tv_sec: 0, tv_nsec: 20_000_000 })).unwrap();
        if !waiting[0].revents().contains(PollFlags::IN) {
            continue;
        }
        // SAFETY: both structs are plain integers, of the types that these requests take.
        unsafe {
            let mut call: libc::seccomp_notif = std::mem::zeroed();
            if libc::ioctl(listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_RECV, &raw mut call) < 0
            {
                continue;
            }
            if !pause(if i64::from(call.data.nr) == libc::SYS_ioctl {
                Step::Mapper
            } else {
                Step::Flush
            }) {
                return child.stop(rustix::process::Signal::KILL);
            }
            let flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32;
            let mut answer = libc::seccomp_notif_resp { id: call.id, val: 0, error: 0, flags };
            libc::ioctl(listener.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SEND, &raw mut answer);
        }
    }
    child.0.wait().unwrap()
}

/// Runs the command, and calls `act` before step number `at`. Gives `None` if it ended sooner.
pub fn run_to(
    command: &mut Command,
    at: usize,
    mut act: impl FnMut() -> bool,
) -> Option<ExitStatus> {
    let mut steps = 0;
    let status = run(command, |_| {
        steps += 1;
        steps != at + 1 || act()
    });
    assert!(steps > at || status.success(), "{command:?}: {status}");
    (steps > at).then_some(status)
}

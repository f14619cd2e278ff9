//! Makes an ioctl that can be interrupted, and one that can't.

use std::io;
use std::sync::Once;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use rustix::process::{Pid, WaitOptions, waitpid};

use super::ioctl::Call;

extern "C" fn ignore(_: libc::c_int) {}

/// Makes the call, which fails with EINTR if it still waits once `give_up` holds.
pub fn make_unless(mut call: Call, give_up: impl Fn() -> bool + Send) -> io::Result<()> {
    static HANDLER: Once = Once::new();
    HANDLER.call_once(|| {
        // SAFETY: all zeros is a valid `sigaction`, with no SA_RESTART, and the handler does nothing.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = ignore as extern "C" fn(libc::c_int) as usize;
            libc::sigaction(libc::SIGURG, &raw const action, std::ptr::null_mut());
        }
    });
    // SAFETY: it has no preconditions.
    let caller = unsafe { libc::pthread_self() };
    let (finished, waiting) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        std::thread::Builder::new().stack_size(128 << 10).spawn_scoped(scope, move || {
            while waiting.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout)
            {
                if give_up() {
                    // SAFETY: the caller's thread is alive, since it waits for this scope.
                    unsafe { libc::pthread_kill(caller, libc::SIGURG) };
                }
            }
        })?;
        let result = call.make();
        drop(finished);
        result
    })
}

/// Makes the calls in a child that no signal to this process, or to its group, reaches. If a swap
/// away from a busy mirror is interrupted, every later swap of that device hangs in the kernel.
/// The child shares our lock, so the next holder waits for it.
/// `work` may do nothing but make and read the calls that it is given.
pub fn make_sheltered<C>(mut calls: C, work: fn(&mut C) -> io::Result<()>) -> io::Result<()> {
    // SAFETY: the child makes only async-signal-safe calls, on memory it already has, then exits.
    let child = unsafe {
        let child = libc::fork();
        if child == 0 {
            let mut all = std::mem::zeroed();
            libc::sigfillset(&raw mut all);
            libc::sigprocmask(libc::SIG_BLOCK, &raw const all, std::ptr::null_mut());
            libc::setsid();
            // Its allocations must not wait for I/O to a device that it has suspended.
            let _ = rustix::process::configure_io_flusher_behavior(true);
            libc::_exit(
                work(&mut calls)
                    .map_or_else(|error| error.raw_os_error().unwrap_or(libc::EIO), |()| 0),
            );
        }
        child
    };
    if child < 0 {
        return Err(io::Error::last_os_error());
    }
    let status = rustix::io::retry_on_intr(|| waitpid(Pid::from_raw(child), WaitOptions::empty()))?;
    match status.and_then(|(_, status)| status.exit_status()) {
        Some(0) => Ok(()),
        Some(code) => Err(io::Error::from_raw_os_error(code)),
        None => Err(io::Error::other("the process that made the swap was killed")),
    }
}

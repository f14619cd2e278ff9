//! Booting a guest, and following its output to the end.

use std::fs;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::process::{Child, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};

use super::config::{Guest, SlowDisk};
use super::hdd::Hdd;
use super::host_files::HostFiles;
use super::{job, qemu};
use crate::process;

/// What init.sh prints on the console before it hands over.
const BOOTED: &str = "tierlens-guest-booted";
const MOST_BOOTS: u32 = 3;

impl Guest {
    /// Boots, runs `command` as root in /run, and gives its exit status. Each line of its stdout
    /// and stderr goes to `on_line` as it comes. A crash or a timeout is an error.
    pub fn run(&self, command: &[impl AsRef<Path>], on_line: impl FnMut(&str)) -> Result<u8> {
        self.boot(&HostFiles::create(self)?, command, on_line)
    }

    /// Like [`Self::run`], on the disks as the last boot with `files` left them.
    pub fn boot(
        &self,
        files: &HostFiles,
        command: &[impl AsRef<Path>],
        mut on_line: impl FnMut(&str),
    ) -> Result<u8> {
        job::write(self, command, &files.job)?;
        let mut boots = 0;
        loop {
            let mut qemu = self.start(files)?;
            let error = match self.follow(&mut qemu, &mut on_line) {
                Ok(status) => return Ok(status),
                Err(error) => error,
            };
            let console = fs::read(&files.console).unwrap_or_default();
            let lines: Vec<_> = process::lines(console.as_slice()).collect();
            boots += 1;
            if boots == MOST_BOOTS || !emulator_failed_at_boot(&lines) {
                let last = &lines[lines.len().saturating_sub(60)..];
                bail!("{error}; its console ends:\n{}", last.join("\n"));
            }
            eprintln!(
                "warning: the emulator crashed the guest before its job began; booting again"
            );
        }
    }

    fn start(&self, files: &HostFiles) -> Result<QemuProcess> {
        let mut qemu = qemu::command(self, files)?;
        let (hdd, stdin) = match self.slow_disk {
            SlowDisk::Throttled { .. } => (None, Stdio::null()),
            SlowDisk::Seeking => {
                let (hdd, socket) = Hdd::serve(files.slow_image()?)?;
                (Some(hdd), OwnedFd::from(socket).into())
            }
        };
        let child = qemu.stdin(stdin).stdout(Stdio::piped()).spawn();
        // The disk ends only when every copy of its client's socket is closed.
        drop(qemu);
        Ok(QemuProcess { child: child.context("cannot start QEMU")?, _hdd: hdd })
    }

    fn follow(&self, qemu: &mut QemuProcess, mut on_line: impl FnMut(&str)) -> Result<u8> {
        let output = qemu.child.stdout.take().context("no pipe from QEMU")?;
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || process::lines(output).try_for_each(|line| sender.send(line)));
        let deadline = Instant::now() + self.timeout;
        loop {
            let line = match deadline.checked_duration_since(Instant::now()) {
                Some(left) => lines.recv_timeout(left),
                None => Err(RecvTimeoutError::Timeout),
            };
            match line {
                Ok(line) => match line.split_once(job::ENDED) {
                    Some((unfinished, status)) => {
                        if !unfinished.is_empty() {
                            on_line(unfinished);
                        }
                        if self.systemd {
                            // systemd now reboots, which ends QEMU.
                            let end = lines.recv_timeout(self.timeout);
                            ensure!(end == Err(RecvTimeoutError::Disconnected), "the reboot hung");
                        }
                        return status.parse().context("the guest's verdict is garbled");
                    }
                    None => on_line(&line),
                },
                Err(RecvTimeoutError::Disconnected) => bail!("the guest ended with no verdict"),
                Err(RecvTimeoutError::Timeout) => {
                    qemu.child.kill()?;
                    // An unfinished line names the test that hung.
                    lines.iter().for_each(|line| on_line(&line));
                    bail!("the guest gave no verdict in {} s", self.timeout.as_secs());
                }
            }
        }
    }
}

/// While the kernel patches its own code, QEMU can let another CPU run a breakpoint that is
/// already gone.
fn emulator_failed_at_boot(console: &[String]) -> bool {
    let shows = |text| console.iter().any(|line| line.contains(text));
    shows(" int3: 0000 ") && !shows(BOOTED)
}

/// A running QEMU, which ends when this is dropped.
struct QemuProcess {
    child: Child,
    _hdd: Option<Hdd>,
}

impl Drop for QemuProcess {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

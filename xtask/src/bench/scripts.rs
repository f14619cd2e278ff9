//! Running a benchmark's shell script, and collecting the samples that it prints.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::figures::Measurements;
use crate::guest::{Guest, HostFiles};
use crate::process::{as_root, search_path, stream, tool};
use crate::workspace;

pub fn script(name: &str) -> PathBuf {
    workspace::root().join("xtask/src/bench").join(name)
}

/// Runs a script in the guest, and gives the samples that it prints.
pub fn in_guest(guest: &Guest, name: &str, args: &[impl AsRef<Path>]) -> Result<Measurements> {
    in_guest_on(guest, &HostFiles::create(guest)?, name, args)
}

/// The same on the disks as the last boot with `files` left them.
pub fn in_guest_on(
    guest: &Guest,
    files: &HostFiles,
    name: &str,
    args: &[impl AsRef<Path>],
) -> Result<Measurements> {
    let mut command = vec!["bash".into(), script(name)];
    command.extend(args.iter().map(|arg| arg.as_ref().to_owned()));
    let mut measured = Measurements::default();
    ensure!(
        guest.boot(files, &command, |line| measured.take_line(line))? == 0,
        "{name} failed in the guest"
    );
    Ok(measured)
}

/// The same on this machine, as root.
pub fn on_host(tierlens: &Path, name: &str, args: &[impl AsRef<Path>]) -> Result<Measurements> {
    let folder = tierlens.parent().context("the binary has no folder")?;
    let mut bash = tool("bash");
    bash.env("PATH", [folder.as_os_str(), &search_path()].join(":".as_ref()));
    bash.arg(script(name)).args(args.iter().map(AsRef::as_ref));
    let mut measured = Measurements::default();
    ensure!(stream(&mut as_root(bash)?, |line| measured.take_line(line))?, "{name} failed");
    Ok(measured)
}

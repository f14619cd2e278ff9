//! The guard of a write-through volume: a small process that outlives agents and commands.
//!
//! When one leg of a mirror fails, the kernel holds its writes until someone swaps the table. The
//! guard does that. It goes by the live tables alone, and so needs neither the volume's lock nor a disk.

use std::fs::File;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tierlens_volume::table::Node;
use uuid::Uuid;

use super::ioctl::{Call, Control, Spec};
use super::kernel::{KernelMapper, uuid_of};
use super::mirrors;
use super::signals::make_sheltered;
use crate::lock::{RUN_DIR, make_run_dir};

const PERIOD: Duration = Duration::from_millis(200);
const STARTING: Duration = Duration::from_secs(60);

fn lock_file(volume: Uuid, kind: &str) -> Result<File> {
    let path = format!("{RUN_DIR}/{volume}.{kind}");
    make_run_dir().and_then(|()| File::create(&path)).with_context(|| format!("cannot make {path}"))
}

/// While the file is open, nobody else releases or removes the volume's mirrors.
pub fn take_turn(volume: Uuid) -> Result<File> {
    let file = lock_file(volume, "turn")?;
    file.lock()?;
    Ok(file)
}

pub fn has_failed(control: &Control, volume: Uuid) -> Result<bool> {
    for node in [Node::Pair, Node::Helper] {
        // One that has been released keeps its count of events.
        let found = mirrors(control, &uuid_of(volume, node))?;
        if found.is_some_and(|mirrors| !mirrors.each.is_empty() && mirrors.have_failed()) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// A mirror as a linear line to its leg on the HDD: the second in the pair, and the first in a move.
fn unmirrored(line: Spec) -> Spec {
    let words: Vec<_> = line.parameters.split(' ').collect();
    let parameters = match words[..] {
        ["core", "2", _, "nosync", "2", _, _, device, offset, ..]
        | ["core", "1", _, "2", device, offset, ..]
            if line.target == "mirror" =>
        {
            format!("{device} {offset}")
        }
        _ => return line,
    };
    Spec { len: line.len, target: "linear".into(), parameters }
}

/// The pair goes first, so that no copy is read once it may have missed a write.
pub fn release(control: &Control, volume: Uuid) -> Result<()> {
    let _turn = take_turn(volume)?;
    for node in [Node::Pair, Node::Helper] {
        let uuid = uuid_of(volume, node);
        // The mover may load a table of its own in between.
        while control.info(&uuid)?.is_some()
            && let table = control.table(&uuid)?
            && table.iter().any(|line| line.target == "mirror")
        {
            let table: Vec<_> = table.into_iter().map(unmirrored).collect();
            ensure!(
                table.iter().all(|line| line.target != "mirror"),
                "a mirror of the volume is not ours"
            );
            control.load(&uuid, &table).context("the kernel refused a table (see dmesg)")?;
            make_sheltered(control.resume(&uuid, KernelMapper::cookie(node)), Call::make)?;
        }
    }
    Ok(())
}

/// Returns once a guard runs. It is this program, with the command `volume guard`.
pub fn start(volume: Uuid) -> Result<()> {
    let is_running = || lock_file(volume, "guard").map(|file| file.try_lock_shared().is_err());
    if is_running()? {
        return Ok(());
    }
    let mut command = Command::new("/proc/self/exe");
    command.arg0("tierlens").args(["volume", "guard", &volume.to_string()]).current_dir("/");
    let quiet = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    let (mut child, start) = (quiet.spawn().context("cannot start the guard")?, Instant::now());
    while !is_running()? {
        ensure!(
            child.try_wait()?.is_none() && start.elapsed() < STARTING,
            "the guard did not start"
        );
        std::thread::sleep(Duration::from_millis(10));
    }
    std::thread::Builder::new().stack_size(64 << 10).spawn(move || child.wait())?;
    Ok(())
}

/// Guards the volume for as long as it has a pair.
pub fn guard(volume: Uuid) -> Result<()> {
    let _ = rustix::process::setsid();
    let (control, lock) = (Control::open()?, lock_file(volume, "guard")?);
    let has_pair =
        || control.info(&uuid_of(volume, Node::Pair)).map_or(true, |pair| pair.is_some());
    // A new pair may come just as this one goes, so the last look is made without the lock.
    while has_pair() {
        lock.lock()?;
        while has_pair() {
            if has_failed(&control, volume).unwrap_or(false) {
                let _ = release(&control, volume);
            }
            std::thread::sleep(PERIOD);
        }
        lock.unlock()?;
    }
    Ok(())
}

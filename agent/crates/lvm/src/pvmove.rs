//! A pvmove whose copy is checked before LVM may switch to it.
//!
//! pvmove's mirror ignores I/O errors: left alone, it finishes a copy to a failing disk and the
//! data is gone. So it is started with its first poll far off, and we poll in its place. An
//! `--atomic` move keeps all data on the source until it is finished, and so can be aborted.

use std::io::Read;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tierlens_core::units::Bytes;

use super::layout::Area;
use super::tool::{self, command};
use tierlens_linux::{Block, Device, mirror_of};
use tierlens_volume::{Disk, LogicalVolume, chunks};

const POLL: Duration = Duration::from_millis(50);
/// A block that is being written may differ between the legs for a moment.
const TRIES: u32 = 100;

/// LVM's hidden volume that carries a move.
pub struct Pvmove {
    block: Block,
    /// The logical volume that is being moved.
    volume: Block,
    /// As in `vg/pvmove0`.
    name: String,
}

/// `/dev/sda:3-7:9-9`, for areas on one device.
fn spell(areas: &[Area]) -> Option<String> {
    let ranges =
        areas.iter().map(|area| format!(":{}-{}", area.extents.start, area.extents.end - 1));
    Some(areas.first()?.device.replace(':', "\\:") + &ranges.collect::<String>())
}

impl Pvmove {
    /// The move that the volume's table goes through, whoever started it.
    pub fn under(device: Block, volume: &LogicalVolume) -> Option<Self> {
        let prefix = format!("{}-pvmove", volume.group.replace('-', "--"));
        device.under().into_iter().find_map(|block| {
            let number = block.attribute("dm/name")?.strip_prefix(&prefix)?.parse::<u32>().ok()?;
            Some(Self { block, volume: device, name: format!("{}/pvmove{number}", volume.group) })
        })
    }

    /// Source, then destination, if this is an atomic move.
    fn legs(&self) -> Option<[Block; 2]> {
        let under = self.block.under();
        let leg = |suffix| {
            under
                .iter()
                .copied()
                .find(|leg| leg.attribute("dm/name").is_some_and(|name| name.ends_with(suffix)))
        };
        Some([leg("_mimage_0")?, leg("_mimage_1")?])
    }

    pub fn start(
        device: Block,
        volume: &LogicalVolume,
        from: &[Area],
        to: &[Area],
    ) -> Result<Self> {
        let mut pvmove = command("pvmove");
        pvmove.args([
            "--atomic",
            "--alloc",
            "anywhere",
            "--interval",
            "+2000000000",
            "--name",
            &volume.to_string(),
        ]);
        pvmove
            .arg(spell(from).context("nothing to move")?)
            .args(to.chunk_by(|a, b| a.device == b.device).filter_map(spell));
        let mut child = pvmove
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .context("cannot run pvmove")?;
        let mut stderr = child.stderr.take().context("pvmove has no stderr")?;
        rustix::io::ioctl_fionbio(&stderr, true)?;
        let mut text = Vec::new();
        let mut said = || {
            let _ = stderr.read_to_end(&mut text);
            tool::one_line(&text)
        };
        // Where the source has a move already, pvmove ignores our arguments and polls that one.
        let joined = |said: String| said.contains("Ignoring remaining");
        while Self::under(device, volume).is_none() && !joined(said()) {
            ensure!(child.try_wait()?.is_none(), "pvmove failed: {}", said());
            std::thread::sleep(POLL);
        }
        // This waits for the group's lock, which pvmove holds until nothing is left suspended.
        // After that it only sleeps. If the wait fails, it is left to sleep.
        tool::run(command("vgs").arg(&volume.group))?;
        let _ = child.kill();
        child.wait()?;
        ensure!(!joined(said()), "another pvmove is using this physical volume");
        Self::under(device, volume).with_context(|| format!("pvmove failed: {}", said()))
    }

    /// Finishes the move if its copy proves sound, and else aborts it. Gives `false` if cancelled.
    pub fn conclude(&self, cancelled: &dyn Fn() -> bool) -> Result<bool> {
        let sound = self.check(cancelled);
        // Finishing and aborting both resume the volume, and a suspend now is someone else's.
        while self.volume.is_suspended() {
            ensure!(!cancelled(), "the volume is suspended, so the next agent will end the move");
            std::thread::sleep(POLL);
        }
        if matches!(sound, Ok(true)) { self.finish() } else { self.abort() }?;
        sound.context("the copy is unsound, so the data stays where it was")
    }

    fn poll(&self, options: &[&str]) -> Result<()> {
        let mut poll = command("lvpoll");
        poll.args(["--polloperation", "pvmove", "--interval", "1", &self.name]).args(options);
        tool::run(&mut poll).map(drop).context("the move could not be ended; see `lvs -a`")
    }

    fn abort(&self) -> Result<()> {
        self.poll(&["--abort", "--handlemissingpvs"])
    }

    /// A write that fails now puts the mirror out of step for good, and LVM would wait for ever.
    fn finish(&self) -> Result<()> {
        let uuid = self.block.attribute("dm/uuid");
        let is_stuck = || {
            mirror_of(self.block).is_ok_and(|mirror| !mirror.copied)
                && self.block.attribute("dm/uuid") == uuid
        };
        std::thread::scope(|scope| {
            let (polling, mut aborted) = (scope.spawn(|| self.poll(&[])), false);
            while !polling.is_finished() {
                aborted = aborted || (is_stuck() && self.abort().is_ok());
                std::thread::sleep(POLL);
            }
            ensure!(
                !aborted,
                "a disk gave an I/O error (see dmesg), so the data stays where it was"
            );
            polling.join().unwrap_or_else(|_| bail!("cannot wait for lvpoll"))
        })
    }

    fn is_copied(&self) -> Result<bool> {
        let status = mirror_of(self.block)?;
        ensure!(!status.failed.contains(&true), "a disk gave an I/O error (see dmesg)");
        Ok(status.copied)
    }

    fn check(&self, cancelled: &dyn Fn() -> bool) -> Result<bool> {
        let [source, destination] = self
            .legs()
            .context("the move is not atomic")?
            .map(|leg| Device::open(&leg.node(), false));
        let (source, destination): (&dyn Disk, &dyn Disk) = (&source?, &destination?);
        while !self.is_copied()? {
            if cancelled() {
                return Ok(false);
            }
            std::thread::sleep(POLL);
        }
        destination.flush()?;
        for chunk in chunks(Bytes(0)..source.shape().size) {
            let mut differing: Vec<_> =
                (0..(chunk.end - chunk.start).0 as usize).step_by(4096).collect();
            for _ in 0..TRIES {
                let (original, copy) =
                    (source.read(chunk.clone())?, destination.read(chunk.clone())?);
                differing.retain(|&at| original[at..at + 4096] != copy[at..at + 4096]);
                if differing.is_empty() {
                    break;
                }
            }
            ensure!(differing.is_empty(), "the destination does not hold what was written to it");
            if cancelled() {
                return Ok(false);
            }
        }
        self.is_copied()
    }
}

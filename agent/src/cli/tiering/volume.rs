//! `tierlens volume ...`

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Subcommand;
use serde::Serialize;
use tierlens_core::pending_file::{PRIVATE, PendingFile};
use tierlens_core::text::printable;
use tierlens_core::units::Nanos;
use tierlens_core::{Mode, Tier};
use tierlens_daemon::{Reply, exclusive};
use tierlens_linux::{
    self as linux, Block, Definition, Layout, Opened, Replacement, Target, Through,
};
use tierlens_volume::{BufferSetting, Name, Summary, Tiered};

use super::selection::Selection;
use super::{MoveMeter, Outcome, Output, show, submit};
use crate::cli::flags::{LayoutFlags, TargetFlags, choice};

#[derive(Subcommand)]
pub enum Command {
    /// Make an empty volume with the capacity of both devices, and activate it
    Create(LayoutFlags),
    /// Make a volume of a slow device and the data on it, and activate it
    Adopt {
        #[command(flatten)]
        layout: LayoutFlags,
        /// With write-through the HDD stays whole and plain, and the SSD holds only copies
        #[arg(long, value_name = "MODE", default_value = "tier", value_parser = choice::<Mode>())]
        mode: Mode,
    },
    /// Take up the room that a member has gained, whether or not the volume is mounted
    Grow(TargetFlags),
    /// Move a volume to another SSD, whether or not it is mounted. Run it again to resume
    Replace {
        /// The volume's name
        #[arg(value_name = "VOL")]
        name: Name,
        /// The new SSD: a disk, a partition or a logical volume
        #[arg(long, value_name = "DEV")]
        fast: PathBuf,
        /// Destroy the data on it
        #[arg(long)]
        force: bool,
        /// Take it even if it is part of a RAID array, DRBD or multipath device
        #[arg(long)]
        allow_component: bool,
    },
    /// Free the writes that a failed SSD holds up in a write-through volume. tierlens starts this itself
    #[command(hide = true)]
    Guard { uuid: uuid::Uuid },
    /// Change a volume's write buffer, whether or not it is mounted
    Set {
        #[command(flatten)]
        target: TargetFlags,
        /// The part of the SSD that absorbs writes to the HDD: a size, 0 for none, or auto
        #[arg(long, value_name = "SIZE|auto")]
        write_buffer: BufferSetting,
    },
    /// List the volumes on this machine's devices
    List,
    /// Make a volume appear as /dev/mapper/VOL, now and at every boot
    Activate {
        #[command(flatten)]
        target: TargetFlags,
        /// Wait this long for a member that isn't there yet
        #[arg(long, value_name = "TIME")]
        wait: Option<Nanos>,
        /// Don't make the volume known to this host, so that it is not activated at boot
        #[arg(long)]
        once: bool,
        /// Activate it only if this host knows it already, as the boot does
        #[arg(long, conflicts_with_all = ["fast", "slow"])]
        known: bool,
        /// Go around a write buffer that can't be read, and turn it off. Prints what may be stale
        #[arg(long, conflicts_with = "known")]
        without_buffer: bool,
    },
    /// Stop activating a volume at boot. Its data stays, and `activate` undoes this
    Forget {
        /// The volume's name or UUID
        #[arg(value_name = "VOL")]
        name: Name,
    },
    /// Start this host's list of the volumes to activate at boot. The package runs this
    Enroll,
    /// Print the volume that a device belongs to, for udev
    #[command(hide = true)]
    Probe {
        device: PathBuf,
        /// Add a line if this host knows the volume
        #[arg(long)]
        known: bool,
    },
    /// Remove /dev/mapper/VOL and stop its agent. The data stays on the members
    Deactivate(TargetFlags),
    /// Bring an adopted volume's data home and leave the plain slow device. Run it again to resume
    Detach(TargetFlags),
    /// Move a range or a file to a tier. The agent may move it again
    Move {
        #[command(flatten)]
        selection: Selection,
        /// The tier to move it to
        #[arg(long, value_name = "TIER", value_parser = choice::<Tier>())]
        to: Tier,
    },
    /// Move a range or a file to a tier and keep it there
    Pin {
        #[command(flatten)]
        selection: Selection,
        /// The tier to keep it on
        #[arg(long, value_name = "TIER", default_value = "fast", value_parser = choice::<Tier>())]
        to: Tier,
    },
    /// Let the agent move a range or a file again
    Unpin(Selection),
    /// Check the metadata against its copies and the live table. Exits 3 if there is a problem
    Check {
        #[command(flatten)]
        target: TargetFlags,
        /// Rewrite damaged copies, end interrupted moves and retest bad slots
        #[arg(long)]
        repair: bool,
        /// Also relabel a member whose label another tool has overwritten
        #[arg(long, requires_all = ["repair", "fast", "slow"])]
        force: bool,
    },
    /// Print a table that `dmsetup create` takes. It holds until the next move
    Table {
        #[command(flatten)]
        target: TargetFlags,
        /// If a member is missing, map what it held to I/O errors
        #[arg(long)]
        allow_missing: bool,
        /// Map an adopted disk's two ends from this loop device over a backup
        #[arg(long, value_name = "DEV", requires = "allow_missing")]
        ends: Option<PathBuf>,
    },
    /// Save the metadata, which is current until the next move, and an adopted disk's two ends
    Backup {
        #[command(flatten)]
        target: TargetFlags,
        /// The file to write. An earlier backup is replaced
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Write a backup over the metadata of an inactive volume
    Restore {
        #[command(flatten)]
        target: TargetFlags,
        /// The output of `volume backup`
        file: PathBuf,
        /// Restore even if the backup is stale or can't be shown to be current
        #[arg(long)]
        force: bool,
    },
}

impl Command {
    pub(super) fn run(self, output: Output) -> Result<Outcome> {
        use tierlens_daemon::Command as Ask;
        let summary = |opened: Opened| {
            opened.volume.summary().map(|summary| Reply::Volume(Box::new(summary)))
        };
        let done = |volume: Name, action, path: PathBuf| {
            output
                .print(&Done { volume, action, path: path.display().to_string() })
                .map(|()| Outcome::Success)
        };
        let reply = match self {
            Self::Create(layout) => {
                let layout = Layout::from(layout);
                summary(Opened::create(|| exclusive(&layout.name), &layout)?)?
            }
            Self::Adopt { layout, mode: Mode::WriteThrough } => {
                let layout = Layout::from(layout);
                Reply::Volume(Box::new(
                    Through::adopt(|| exclusive(&layout.name), &layout)?.volume.summary()?,
                ))
            }
            Self::Grow(target) => reshape(&target.into(), &Ask::Grow)?,
            Self::Replace { name, fast, force, allow_component } => {
                // The agent has another working directory.
                let fast = std::path::absolute(fast)?;
                reshape(
                    &Target::named(name),
                    &Ask::Replace(Replacement { fast, force, allow_component }),
                )?
            }
            Self::Guard { uuid } => return tierlens_daemon::guard(uuid).map(|()| Outcome::Success),
            Self::Adopt { layout, mode: Mode::Tier } => {
                let layout = Layout::from(layout);
                summary(Opened::adopt(|| exclusive(&layout.name), &layout)?)?
            }
            Self::Set { target, write_buffer } => {
                let target = Target::from(target);
                let uuid = Block::mapped(&target.name).and_then(|block| block.attribute("dm/uuid"));
                ensure!(
                    !uuid.is_some_and(|uuid| uuid.starts_with("LVM-")),
                    "{} is a volume of LVM, which cannot have a write buffer: only one made by \
                     `tierlens volume create` or `adopt` can",
                    target.name
                );
                submit(&target, &Ask::SetWriteBuffer(write_buffer))?
            }
            Self::List => return output.print(&linux::list()?).map(|()| Outcome::Success),
            Self::Activate { target, wait, once, known, without_buffer } => {
                let target = Target { known_only: known, ..target.into() };
                target.wait_for_members(wait.unwrap_or_default().duration());
                if without_buffer {
                    let mut opened = Opened::open(exclusive(&target.name)?, &target, false)?;
                    let stale = opened.activate_without_buffer()?;
                    if !once {
                        let identity = opened.volume.identity();
                        linux::remember(identity.uuid, &identity.name);
                    }
                    return output.print(&stale).map(|()| Outcome::Success);
                }
                let reply = submit(&target, &Ask::Activate)?;
                if let (Reply::Volume(volume), false) = (&reply, once || known) {
                    linux::remember(volume.uuid, &volume.name);
                }
                reply
            }
            Self::Forget { name } => {
                linux::forget(&name)?;
                return output.print(&Forgotten { volume: name }).map(|()| Outcome::Success);
            }
            Self::Enroll => {
                let enrolled = linux::enroll(&tierlens_daemon::volumes_with_heat())?;
                return output.print(&Enrolled { enrolled }).map(|()| Outcome::Success);
            }
            Self::Probe { device, known } => {
                let found = linux::probe(&device)?;
                let known = if known && found.is_known { "\nTIERLENS_KNOWN=1" } else { "" };
                let (name, plain) =
                    (found.name, if found.is_plain_disk { "\nTIERLENS_PLAIN_DISK=1" } else { "" });
                return output
                    .print(&format!("TIERLENS_VOLUME={name}{known}{plain}"))
                    .map(|()| Outcome::Success);
            }
            Self::Deactivate(target) => {
                let target = Target::from(target);
                let reply = submit(&target, &Ask::Deactivate { to_detach: false });
                if reply.is_err()
                    && let Ok(lock) = exclusive(&target.name)
                    && linux::remove_dead_volume(&lock)?
                {
                    let path = target.name.device_path().into();
                    return done(target.name, "has lost both members, and is no longer at", path);
                }
                reply?
            }
            Self::Detach(target) => {
                let target = Target::from(target);
                if Block::mapped(&target.name).is_some_and(Block::is_live_volume) {
                    submit(&target, &Ask::Deactivate { to_detach: true })?;
                }
                let plain =
                    linux::detach(exclusive(&target.name)?, &target, &mut MoveMeter::default())?;
                return done(
                    target.name,
                    "is detached, and its data is on the plain device",
                    plain,
                );
            }
            Self::Move { selection, to } => {
                selection.submit(Some(to), |ranges| Ask::Move { ranges, to })?
            }
            Self::Pin { selection, to } => {
                selection.submit(Some(to), |ranges| Ask::Pin { ranges, tier: Some(to) })?
            }
            Self::Unpin(selection) => {
                selection.submit(None, |ranges| Ask::Pin { ranges, tier: None })?
            }
            Self::Check { target, repair, force } => {
                let target = Target::from(target);
                // The kernel's table shows which devices are the members of an active volume.
                let relabelled = if force && Block::mapped(&target.name).is_none() {
                    linux::relabel(&exclusive(&target.name)?, &target)?
                } else {
                    None
                };
                let mut reply = submit(&target, &Ask::Check { repair })?;
                if let Reply::Findings(findings) = &mut reply {
                    findings.repaired.splice(..0, relabelled);
                }
                reply
            }
            Self::Table { target, allow_missing, ends } => {
                let target = Target::from(target);
                match allow_missing
                    .then(|| linux::salvage_table(&target, ends.as_deref()))
                    .transpose()?
                    .flatten()
                {
                    Some(table) => Reply::Table(table),
                    None => submit(&target, &Ask::Table)?,
                }
            }
            Self::Backup { target, output: path } => {
                let target = Target::from(target);
                match submit(&target, &Ask::Backup)? {
                    Reply::Backup(bytes) => {
                        save_backup(&target, &path, &bytes)
                            .with_context(|| format!("cannot write {}", path.display()))?;
                        return done(target.name, "has its metadata saved in", path);
                    }
                    other => other,
                }
            }
            Self::Restore { target, file, force } => {
                let target = Target::from(target);
                linux::restore(&exclusive(&target.name)?, &target, &file, force)?;
                return done(target.name, "has its metadata restored from", file);
            }
        };
        if let Reply::Volume(volume) = &reply {
            Definition::make_lasting(volume.uuid);
        }
        show(reply, output)
    }
}

/// Grows a volume or replaces its SSD, and says what is left for the user to do.
fn reshape(target: &Target, command: &tierlens_daemon::Command) -> Result<Reply> {
    let room = |volume: &Summary| {
        (volume.size_bytes, volume.tiers.fast.capacity_bytes, volume.tiers.slow.capacity_bytes)
    };
    let before = submit(target, &tierlens_daemon::Command::Status)?;
    let reply = submit(target, command)?;
    let (Reply::Status(before), Reply::Volume(now)) = (&before, &reply) else { return Ok(reply) };
    let name = &now.name;
    if room(&before.volume) == room(now) && matches!(command, tierlens_daemon::Command::Grow) {
        log::warn!("{name} has all the room of its members already: enlarge one of them first");
    } else if now.mode == Mode::Tier {
        log::warn!(
            "earlier backups no longer fit {name}: make one with `tierlens volume backup {name} -o FILE`"
        );
    }
    if now.tiers.fast.device != before.volume.tiers.fast.device {
        log::info!(
            "{name} is now on {}, and the other SSD can be removed",
            printable(&now.tiers.fast.device)
        );
    }
    if now.size_bytes > before.volume.size_bytes {
        log::info!(
            "{name} has grown from {} to {}: now grow what is on it, as with resize2fs or xfs_growfs",
            before.volume.size_bytes,
            now.size_bytes
        );
    }
    Ok(reply)
}

/// Replaces nothing but an earlier backup, and never leaves half a file.
fn save_backup(target: &Target, path: &Path, metadata: &[u8]) -> Result<()> {
    let name = &target.name;
    if let Ok(metadata) = path.metadata() {
        let is_backup = || linux::read_backup(path).is_ok();
        if !metadata.is_file() || (metadata.len() > 0 && !is_backup()) {
            bail!("it exists and is no backup: choose another name");
        }
    }
    if Block::mapped(name).is_some_and(|volume| linux::is_stored_on(path, volume)) {
        log::warn!("the backup is on {name} itself, where it can't help: copy it to another disk");
    }
    let pending = PendingFile::create(path, PRIVATE)?;
    linux::write_backup(target, metadata, &mut pending.file())?;
    Ok(pending.commit_durably()?)
}

#[derive(Serialize)]
pub struct Table<'a> {
    pub table: &'a str,
}

impl fmt::Display for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.table)
    }
}

#[derive(Serialize)]
struct Forgotten {
    volume: Name,
}

impl fmt::Display for Forgotten {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "this host will not activate {} by itself", self.volume)
    }
}

#[derive(Serialize)]
struct Enrolled {
    enrolled: Vec<String>,
}

impl fmt::Display for Enrolled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.enrolled.is_empty() {
            return write!(f, "no volume to enroll");
        }
        write!(f, "this host goes on activating {}", self.enrolled.join(", "))
    }
}

#[derive(Serialize)]
struct Done {
    volume: Name,
    #[serde(skip)]
    action: &'static str,
    path: String,
}

impl fmt::Display for Done {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.volume, self.action, printable(&self.path))
    }
}

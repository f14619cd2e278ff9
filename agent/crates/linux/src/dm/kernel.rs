//! One volume's devices in the kernel's device-mapper.

use std::fs;
use std::io;
use std::os::unix::fs::{MetadataExt, symlink};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{CWD, FileType, Mode, mknodat};
use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Nanos, Sectors};

use uuid::Uuid;

use super::guard;
use super::ioctl::{Call, Control, Info};
use super::mirrors;
use super::signals::{make_sheltered, make_unless};
use super::stepped::{self, Purpose};
use super::support::{buffer_obstacle, gate_obstacle, host_memory};
use super::syntax::{Devices, buffer_status};
use super::unwritten;
use crate::device::Device as RawDevice;
use crate::in_use::user_of;
use crate::sysfs::{Block, UUID_PREFIX};
use tierlens_volume::disk::{Disk, PerTier};
use tierlens_volume::mapper::{BufferStatus, Mapper, Mirrors, Suspended, Swap};
use tierlens_volume::metadata::Identity;
use tierlens_volume::stack::Stack;
use tierlens_volume::table::{Device, Node, Table, Target};

/// Flags for udev's device-mapper rules. Without the first they ignore the device; the others
/// keep them from probing it or linking it under /dev/disk.
const PRIMARY_SOURCE: u32 = 0x40 << 16;
const HIDDEN: u32 = 0x0e << 16;

pub struct KernelMapper {
    control: Control,
    identity: Identity,
    members: PerTier<Block>,
    /// The SSD that is joining.
    second: Option<Block>,
    longest_pause: Duration,
}

fn suffix(node: Node) -> String {
    match node {
        Node::Volume => String::new(),
        Node::Segment(number) => format!("-{number}"),
        Node::Gate => "-gate".into(),
        Node::Slow => "-slow".into(),
        Node::Buffer => "-buffer".into(),
        Node::Pair => "-pair".into(),
        Node::Homes => "-homes".into(),
        Node::HomeSegment(number) => format!("-home{number}"),
        Node::Helper => "-move".into(),
        Node::Sources => "-from".into(),
    }
}

/// Kernels from before August 2024 answer an interrupted swap with EINVAL.
fn may_be_interruption(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EINTR | libc::EINVAL))
}

pub(super) fn uuid_of(volume: Uuid, node: Node) -> String {
    format!("{UUID_PREFIX}{}{}", volume.simple(), suffix(node))
}

pub fn is_active(volume: Uuid) -> Result<bool> {
    let info = Control::open()?.info(&uuid_of(volume, Node::Volume))?;
    Ok(info.is_some_and(|info| info.has_live_table))
}

impl KernelMapper {
    pub fn new(identity: Identity, members: PerTier<Block>, second: Option<Block>) -> Result<Self> {
        Ok(Self {
            control: Control::open()?,
            identity,
            members,
            second,
            longest_pause: Duration::ZERO,
        })
    }

    /// No volume's name has a plus sign, so these never clash with one.
    fn name(&self, node: Node) -> String {
        format!("{}{}", self.identity.name, suffix(node).replace('-', "+"))
    }

    fn uuid(&self, node: Node) -> String {
        uuid_of(self.identity.uuid, node)
    }

    pub(super) fn cookie(node: Node) -> u32 {
        PRIMARY_SOURCE | if node == Node::Volume { 0 } else { HIDDEN }
    }

    /// What the table of `node` may name.
    fn devices(&self, node: Node) -> io::Result<Devices> {
        let mut devices =
            Tier::BOTH.map(|tier| (Device::Member(tier), self.members[tier])).to_vec();
        let geometry = self.identity.geometry;
        let below: Vec<_> = match node {
            Node::Volume => vec![Node::Gate, Node::Helper],
            Node::Gate => vec![Node::Segment(0), Node::Slow],
            Node::Segment(_) => vec![Node::Helper, Node::Slow, Node::Pair],
            Node::Helper => vec![Node::Sources, Node::Slow],
            Node::Sources => vec![Node::Slow],
            Node::Slow => vec![Node::Buffer],
            Node::Pair => vec![Node::Homes],
            Node::Buffer | Node::Homes | Node::HomeSegment(_) => Vec::new(),
        };
        let series = match node {
            Node::Volume => Some(Node::Segment as fn(u32) -> Node),
            Node::Homes => Some(Node::HomeSegment as fn(u32) -> Node),
            _ => None,
        };
        for below in series.into_iter().flat_map(|series| (0..).map(series)) {
            let Some(info) = self.control.info(&self.uuid(below))? else { break };
            devices.push((Device::Node(below), info.block));
        }
        for below in below {
            devices.extend(
                self.control.info(&self.uuid(below))?.map(|info| (Device::Node(below), info.block)),
            );
        }
        let buffer = devices.iter().find(|(device, _)| *device == Device::Node(Node::Buffer));
        let sectors = buffer.and_then(|(_, block)| block.attribute("size")?.parse().ok());
        Ok(Devices {
            known: devices,
            block: geometry.block,
            buffer: Sectors(sectors.unwrap_or(0)).bytes(),
            extent: geometry.extent_size.bytes(),
            second: self.second.zip(geometry.joint.map(|joint| joint.at.whole_sectors())),
        })
    }

    /// Swaps until the table is live, or `resume` says that the swap is blocked.
    fn swap(
        &mut self,
        node: Node,
        table: &Table,
        resume: impl Fn(&Self, Call) -> io::Result<Swap>,
    ) -> Result<Swap> {
        let (uuid, name) = (self.uuid(node), self.name(node));
        let created = self.control.info(&uuid)?.is_none();
        if created {
            self.control.create(&name, &uuid).map_err(|error| match error.raw_os_error() {
                Some(libc::EBUSY) => anyhow::anyhow!(
                    "another device-mapper device is called {name}: remove or rename it"
                ),
                _ => anyhow::Error::from(error).context(format!("cannot create the device {name}")),
            })?;
        }
        let devices = self.devices(node)?;
        let specs: Option<Vec<_>> = table.iter().map(|line| devices.spell(line)).collect();
        let specs = specs.with_context(|| format!("a device under {name} is gone"))?;
        // An interrupted swap loses the loaded table on some kernels, and a restarted one then
        // succeeds without swapping. So each try loads afresh, and only the live table is proof.
        for _ in 0..100 {
            self.leave_if_suspended(node)?;
            self.control
                .load(&uuid, &specs)
                .with_context(|| format!("the kernel refused a table for {name} (see dmesg)"))?;
            // A large table takes a while to load, and the swap would end a suspend made meanwhile.
            self.leave_if_suspended(node).inspect_err(|_| drop(self.control.clear(&uuid)))?;
            let start = Instant::now();
            let resumed = resume(self, self.control.resume(&uuid, Self::cookie(node)));
            if !created {
                self.longest_pause = self.longest_pause.max(start.elapsed());
            }
            let was_refused = !matches!(resumed, Ok(Swap::Done)) && self.undo_failed_swap(node)?;
            match resumed {
                Ok(Swap::Done) if self.table(node)?.as_ref() != Some(table) => {}
                Err(error) if may_be_interruption(&error) && !was_refused => {}
                other => {
                    return other
                        .with_context(|| format!("cannot swap the table of {name} (see dmesg)"));
                }
            }
        }
        bail!("signals kept interrupting the swap of {name}")
    }

    fn is_node_suspended(&self, node: Node) -> Result<bool> {
        // A device with no table yet counts as suspended in some kernels.
        let info = self.control.info(&self.uuid(node))?;
        Ok(info.is_some_and(|info| info.suspended && info.has_live_table))
    }

    fn leave_if_suspended(&self, node: Node) -> Result<()> {
        let suspended = self.is_node_suspended(Node::Volume)? || self.is_node_suspended(node)?;
        ensure!(!suspended, Suspended(self.identity.name.clone()));
        Ok(())
    }

    /// Tells whether the kernel refused the table. It has then suspended the device and dropped
    /// the table, and that suspend is ours to end. If it could not suspend the device, because a
    /// signal came or someone else's suspend was first, a newer kernel keeps our table loaded.
    fn undo_failed_swap(&self, node: Node) -> Result<bool> {
        let uuid = self.uuid(node);
        let Some(info) = self.control.info(&uuid)? else { return Ok(true) };
        if info.has_inactive_table {
            // That table is how the next mover knows a swap in steps that was cut short.
            if !(matches!(node, Node::Slow | Node::Helper) && info.suspended) {
                self.control.clear(&uuid)?;
            }
            return self.leave_if_suspended(node).map(|()| false);
        }
        if info.suspended && info.has_live_table {
            let resumed = self.control.resume(&uuid, Self::cookie(node)).make();
            resumed.with_context(|| format!("cannot resume {}", self.name(node)))?;
        }
        Ok(info.suspended)
    }

    /// Goes back to the old table if the child that was swapping [`Node::Slow`] has been killed, as
    /// with its whole control group.
    fn end_stepped_swap(&self) -> io::Result<()> {
        let uuid = self.uuid(Node::Slow);
        let is_cut_short = |it: Info| it.suspended && it.has_live_table && it.has_inactive_table;
        if !self.control.info(&uuid)?.is_some_and(is_cut_short) {
            return Ok(());
        }
        let resume = self.control.resume(&uuid, Self::cookie(Node::Slow));
        if !self.control.table(&uuid)?.iter().any(|line| line.target == "writecache") {
            // Then the suspend is someone else's.
            return Ok(());
        }
        self.swap_in_steps(Purpose::Undo, resume).map(drop)
    }

    /// The same for the helper, while it has no mirror.
    fn end_unwritten_swap(&self) -> io::Result<()> {
        let uuid = self.uuid(Node::Helper);
        let is_cut_short = |it: Info| it.suspended && it.has_live_table && it.has_inactive_table;
        if self.control.info(&uuid)?.is_some_and(is_cut_short)
            && self.control.table(&uuid)?.iter().all(|line| line.target != "mirror")
        {
            self.control.clear(&uuid)?;
            self.control.resume(&uuid, Self::cookie(Node::Helper)).make()?;
        }
        Ok(())
    }

    fn swap_in_steps(&self, purpose: Purpose, resume: Call) -> io::Result<Swap> {
        let (devices, fence) =
            (self.devices(Node::Slow)?, Stack::new(self.identity.geometry, true).fence());
        let fence: Vec<_> = fence.iter().filter_map(|line| devices.spell(line)).collect();
        stepped::swap(&self.control, &self.uuid(Node::Slow), purpose, &fence, resume)
    }

    fn info(&self, node: Node) -> Result<Info> {
        let info = self.control.info(&self.uuid(node))?;
        info.with_context(|| format!("the device {} is gone", self.name(node)))
    }

    /// Makes the link that udev would, since there may be no udev, or it may be slow.
    fn link(&self) -> Result<()> {
        let block = self.info(Node::Volume)?.block;
        let (path, node) = (self.identity.name.device_path(), block.node());
        let leads_to_volume = |path: &std::path::Path| {
            fs::metadata(path).is_ok_and(|metadata| metadata.rdev() == block.0)
        };
        if !leads_to_volume(path.as_ref()) {
            let _ = fs::remove_file(&path);
            let made = match node.strip_prefix("/dev") {
                Ok(name) if leads_to_volume(&node) => {
                    symlink(std::path::Path::new("..").join(name), &path)
                }
                _ => mknodat(CWD, &path, FileType::BlockDevice, Mode::RUSR | Mode::WUSR, block.0)
                    .map_err(Into::into),
            };
            made.or_else(|error| if leads_to_volume(path.as_ref()) { Ok(()) } else { Err(error) })
                .with_context(|| format!("cannot create {path}"))?;
        }
        Ok(())
    }
}

impl Mapper for KernelMapper {
    fn table(&self, node: Node) -> Result<Option<Table>> {
        let uuid = self.uuid(node);
        if self.control.info(&uuid)?.is_none() {
            return Ok(None);
        }
        let specs = self
            .control
            .table(&uuid)
            .with_context(|| format!("cannot read the table of {}", self.name(node)))?;
        let devices = self.devices(node)?;
        Ok(Some(specs.iter().map(|spec| devices.parse(spec)).collect()))
    }

    fn is_live(&self, node: Node) -> Result<bool> {
        Ok(self.control.info(&self.uuid(node))?.is_some_and(|info| info.has_live_table))
    }

    fn exists(&self, node: Node) -> Result<bool> {
        Ok(self.control.info(&self.uuid(node))?.is_some())
    }

    fn is_suspended(&self, node: Node) -> Result<bool> {
        for node in [Node::Volume, Node::Helper, Node::Sources, Node::Slow, node] {
            if self.is_node_suspended(node)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn load(&mut self, node: Node, table: &Table) -> Result<()> {
        self.swap(node, table, |_, mut call| call.make().map(|()| Swap::Done))?;
        if node == Node::Volume { self.link() } else { Ok(()) }
    }

    fn load_past_mirrors(&mut self, node: Node, table: &Table) -> Result<Swap> {
        self.swap(node, table, |this, call| {
            let failed = || this.have_copies_failed().unwrap_or(false);
            match make_unless(call, failed) {
                Err(error) if may_be_interruption(&error) && failed() => Ok(Swap::Blocked),
                other => other.map(|()| Swap::Done),
            }
        })
    }

    fn release_mirrors(&mut self, table: &Table) -> Result<()> {
        self.swap(Node::Helper, table, |_, call| {
            make_sheltered(call, Call::make).map(|()| Swap::Done)
        })
        .map(drop)
    }

    fn mirrors(&self) -> Result<Mirrors> {
        let mirrors = mirrors(&self.control, &self.uuid(Node::Helper))?;
        mirrors.with_context(|| format!("the device {} is gone", self.name(Node::Helper)))
    }

    fn load_unless_written(&mut self, table: &Table, is_blank: &dyn Fn() -> bool) -> Result<Swap> {
        let uuid = self.uuid(Node::Helper);
        let region = self
            .control
            .message(&uuid, "@stats_create - /1")
            .context("cannot count the move's writes")?;
        if !is_blank() {
            return Ok(Swap::Blocked);
        }
        self.swap(Node::Helper, table, |this, resume| {
            let swapped = unwritten::swap(&this.control, &uuid, region.trim(), resume);
            swapped.or_else(|error| this.end_unwritten_swap().and(Err(error)))
        })
    }

    fn have_copies_failed(&self) -> Result<bool> {
        guard::has_failed(&self.control, self.identity.uuid)
    }

    fn release_copies(&mut self) -> Result<()> {
        guard::release(&self.control, self.identity.uuid)
    }

    fn guard_copies(&self) -> Result<()> {
        guard::start(self.identity.uuid)
    }

    /// The kernel doesn't say which leg is primary, but reads go there: so read, and see whether
    /// the source counts it. Three reads outlast any that were sent before a change of leg.
    fn destination_leads(&self, position: u64) -> Result<bool> {
        let (geometry, sources) = (&self.identity.geometry, self.uuid(Node::Sources));
        let start = geometry.batch_offset(position);
        let helper = RawDevice::open(&self.info(Node::Helper)?.block.node(), false)?;
        let ask = |message: String| {
            self.control.message(&sources, &message).context("cannot count the move's reads")
        };
        let region = ask(format!(
            "@stats_create {}+{} /1",
            start.whole_sectors().0,
            geometry.block.whole_sectors().0
        ))?;
        for _ in 0..3 {
            // With no sound leg to read, the source is as good as any.
            if helper.read_at(start, &mut vec![0; geometry.block.0 as usize]).is_err() {
                return Ok(false);
            }
            if ask(format!("@stats_print_clear {}", region.trim()))?.split(' ').nth(1) == Some("0")
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn can_gate(&self) -> bool {
        // dm-switch can't write zeroes, and a device on top that has learnt to would get errors.
        let writes_zeroes = |holder: Block| {
            holder.attribute("queue/write_zeroes_max_bytes").is_some_and(|most| most != "0")
        };
        let holders = self.info(Node::Volume).map(|info| info.block.holders()).unwrap_or_default();
        gate_obstacle().is_none() && !holders.into_iter().any(writes_zeroes)
    }

    fn buffer_obstacle(&self) -> Option<String> {
        buffer_obstacle()
    }

    fn memory(&self) -> Bytes {
        host_memory()
    }

    fn has_write_cache(&self, node: Node) -> Result<bool> {
        Ok(self.info(node)?.block.has_write_cache())
    }

    fn open_slow(&self, write: bool) -> Result<Box<dyn Disk>> {
        Ok(Box::new(RawDevice::open(&self.info(Node::Slow)?.block.node(), write)?))
    }

    fn buffer_status(&self) -> Result<Option<BufferStatus>> {
        if !self.is_live(Node::Slow)? {
            return Ok(None);
        }
        let lines = self.control.status(&self.uuid(Node::Slow));
        let lines = lines.context("cannot read the status of the write buffer")?;
        let status = lines.iter().find(|line| line.target == "writecache").map(|line| {
            buffer_status(&line.parameters, self.identity.geometry.block)
                .with_context(|| format!("unknown status of the write buffer: {}", line.parameters))
        });
        let counts = self.info(Node::Buffer).ok().and_then(|info| info.block.attribute("stat"));
        let sectors = counts.and_then(|text| text.split_whitespace().nth(6)?.parse().ok());
        let written = Sectors(sectors.unwrap_or(0)).bytes();
        Ok(status.transpose()?.map(|status| BufferStatus { written, ..status }))
    }

    fn load_past_buffer(&mut self, table: &Table) -> Result<Swap> {
        let keeps = table.iter().any(|line| matches!(line.target, Target::Buffered(_)));
        let purpose = if keeps { Purpose::Reload } else { Purpose::Remove };
        self.swap(Node::Slow, table, |this, resume| {
            let swapped = this.swap_in_steps(purpose, resume);
            swapped.or_else(|error| this.end_stepped_swap().and(Err(error)))
        })
    }

    fn reset(&mut self, node: Node) -> Result<()> {
        let uuid = self.uuid(node);
        if node == Node::Slow {
            self.end_stepped_swap().context("cannot resume the write buffer")?;
            self.end_unwritten_swap().context("cannot resume the move")?;
        }
        let Some(info) = self.control.info(&uuid)? else { return Ok(()) };
        self.leave_if_suspended(node)?;
        if info.has_inactive_table {
            let cleared = self.control.clear(&uuid);
            cleared.with_context(|| format!("cannot clear the table of {}", self.name(node)))?;
        }
        if node == Node::Volume && info.has_live_table { self.link() } else { Ok(()) }
    }

    fn remove(&mut self, node: Node) -> Result<()> {
        // The guard must not give one device a table that it made for an earlier one.
        let _turn = (matches!(node, Node::Pair | Node::Helper) && self.exists(Node::Pair)?)
            .then(|| guard::take_turn(self.identity.uuid))
            .transpose()?;
        remove(&self.control, &self.uuid(node), &self.name(node), Self::cookie(node))
    }

    fn wait(&self) {
        std::thread::sleep(Duration::from_millis(10));
    }

    fn longest_pause(&self) -> Nanos {
        self.longest_pause.into()
    }
}

pub(super) fn remove(control: &Control, uuid: &str, name: &str, cookie: u32) -> Result<()> {
    let Some(info) = control.info(uuid)? else { return Ok(()) };
    // udev opens a device for a moment after each change.
    let deadline = Instant::now() + Duration::from_secs(5);
    while let Err(error) = control.remove(uuid, cookie) {
        ensure!(error.raw_os_error() == Some(libc::EBUSY), "cannot remove {name}: {error}");
        match user_of(info.block) {
            Some(user) => bail!("{name} is in use: {user}"),
            None => ensure!(
                Instant::now() < deadline,
                "{name} is in use: a program has it open; see `fuser -v /dev/mapper/{name}`"
            ),
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    let _ = fs::remove_file(format!("/dev/mapper/{name}"));
    Ok(())
}

//! Tables and status lines as the kernel spells them.

use tierlens_core::Tier;
use tierlens_core::units::{Bytes, Sectors};

use super::ioctl::Spec;
use super::support::has_flakey;
use crate::sysfs::Block;
use tierlens_volume::mapper::{BufferStatus, MirrorStatus};
use tierlens_volume::table::{Caching, Device, Line, Node, Place, Target};

/// The devices that a table may name.
pub struct Devices {
    pub known: Vec<(Device, Block)>,
    /// The volume's sector size.
    pub block: Bytes,
    /// The size of [`Node::Buffer`].
    pub buffer: Bytes,
    pub extent: Bytes,
    /// The SSD that is joining, and where it starts within the fast member.
    pub second: Option<(Block, Sectors)>,
}

/// One path, in regions so large that it needs next to no table of them.
const SWITCH: &str = "1 1073741824 0";

/// What follows the devices in a line of dm-writecache, in the order in which the kernel prints it.
///
/// The kernel can crash when it writes back a block that is not committed yet. So it drains by age
/// and never by a watermark of 0, and commits long before a small buffer has gone round.
fn caching_options(caching: Caching, block: Bytes, buffer: Bytes) -> String {
    // Reads wait behind what is being written back.
    let at_once = Bytes::kib(if caching.drains { 512 } else { 128 }).0 / block.0;
    let uncommitted = (buffer.0 / block.0 / 8).clamp(1, 65_536);
    // A buffer that takes nothing in needs no room, and making some would slow a stream down.
    let (high, low) = if caching.absorbs { (90, 85) } else { (100, 100) };
    let mut options = format!(
        "high_watermark {high} low_watermark {low} writeback_jobs {at_once} autocommit_blocks {uncommitted}"
    );
    options.extend(caching.drains.then_some(if caching.rests {
        " max_age 5000"
    } else {
        " max_age 4000"
    }));
    options.extend((!caching.absorbs).then_some(" metadata_only"));
    // By default nothing is written back for 3 seconds after a flush, which may be for ever.
    options.push_str(" pause_writeback 0");
    format!("{} {} {options}", block.0, options.split(' ').count())
}

impl Devices {
    fn number(&self, wanted: Device) -> Option<String> {
        self.known.iter().find(|(device, _)| *device == wanted).map(|(_, block)| block.number())
    }

    fn buffered(&self) -> Option<String> {
        let [slow, buffer] = [Device::Member(Tier::Slow), Device::Node(Node::Buffer)];
        Some(format!("s {} {}", self.number(slow)?, self.number(buffer)?))
    }

    pub fn spell(&self, line: &Line) -> Option<Spec> {
        let place = |place: Place| match self.second {
            Some((block, at))
                if place.device == Device::Member(Tier::Fast) && place.offset >= at =>
            {
                Some(format!("{} {}", block.number(), (place.offset - at).0))
            }
            _ => Some(format!("{} {}", self.number(place.device)?, place.offset.0)),
        };
        let (target, parameters) = match line.target {
            Target::Linear(to) => ("linear", place(to)?),
            Target::Switch(to) => ("switch", format!("{SWITCH} {}", place(to)?)),
            Target::Buffered(caching) => (
                "writecache",
                format!(
                    "{} {}",
                    self.buffered()?,
                    caching_options(caching, self.block, self.buffer)
                ),
            ),
            // Without handle_errors, a copy to a dead disk reports success. With more than one
            // region, a failed flush can leave the copier waiting for ever on a held write.
            Target::Mirror([from, to]) => (
                "mirror",
                format!("core 1 {} 2 {} {} 1 handle_errors", line.len.0, place(from)?, place(to)?),
            ),
            Target::Twins([first, second]) => {
                let (region, legs) =
                    (self.extent.whole_sectors().0, [place(first)?, place(second)?].join(" "));
                ("mirror", format!("core 2 {region} nosync 2 {legs} 1 handle_errors"))
            }
            Target::Error => ("error", String::new()),
            Target::Failing(to) if has_flakey() => {
                ("flakey", format!("{} 0 1 1 error_writes", place(to)?))
            }
            Target::Failing(to) => ("linear", place(to)?),
            Target::Foreign => return None,
        };
        Some(Spec { len: line.len, target: target.into(), parameters })
    }

    pub fn parse(&self, spec: &Spec) -> Line {
        let place = |number: &str, offset: &str| {
            let number = Block::parse(number)?;
            let offset = Sectors(offset.parse().ok()?);
            if let Some((_, at)) = self.second.filter(|(block, _)| *block == number) {
                return Some(Place { device: Device::Member(Tier::Fast), offset: at + offset });
            }
            let (device, _) = self.known.iter().find(|(_, block)| *block == number)?;
            Some(Place { device: *device, offset })
        };
        let words: Vec<_> = spec.parameters.split_whitespace().collect();
        let target = match (spec.target.as_str(), words.as_slice()) {
            ("linear", [device, offset]) => place(device, offset).map(Target::Linear),
            (
                "mirror",
                ["core", "1", _, "2", from, from_offset, to, to_offset, "1", "handle_errors"],
            ) => place(from, from_offset)
                .zip(place(to, to_offset))
                .map(|legs| Target::Mirror(legs.into())),
            (
                "mirror",
                ["core", "2", _, "nosync", "2", first, at, second, other, "1", "handle_errors"],
            ) => place(first, at).zip(place(second, other)).map(|legs| Target::Twins(legs.into())),
            ("switch", ["1", _, "0", device, offset]) => place(device, offset).map(Target::Switch),
            // Its tuning is not compared, so that a later release may change it.
            ("writecache", [kind, slow, buffer, options @ ..]) => {
                let is_ours = self.buffered() == Some(format!("{kind} {slow} {buffer}"));
                is_ours.then_some(Target::Buffered(Caching {
                    absorbs: !options.contains(&"metadata_only"),
                    drains: options.contains(&"max_age"),
                    rests: options.windows(2).any(|it| it == ["max_age", "5000"]),
                }))
            }
            ("error", []) => Some(Target::Error),
            ("flakey", [device, offset, "0", "1", ..]) => {
                place(device, offset).map(Target::Failing)
            }
            _ => None,
        };
        Line { len: spec.len, target: target.unwrap_or(Target::Foreign) }
    }
}

/// Reads `2 8:0 8:16 3/4 1 AA 1 core`.
pub fn mirror_status(text: &str) -> Option<MirrorStatus> {
    let ["2", _, _, regions, "1", health, ..] = text.split_whitespace().collect::<Vec<_>>()[..]
    else {
        return None;
    };
    let (done, total) = regions.split_once('/')?;
    let health: [u8; 2] = health.as_bytes().try_into().ok()?;
    Some(MirrorStatus { copied: done == total, failed: health.map(|leg| leg != b'A') })
}

/// Reads `0 500 480 0 12 3 25 1 4 0 20 0 2 0`: an error, then counts of blocks.
pub fn buffer_status(text: &str, block: Bytes) -> Option<BufferStatus> {
    let (error, counts) = text.split_once(' ')?;
    let counts: Vec<u64> =
        counts.split_whitespace().map(|n| n.parse().ok()).collect::<Option<_>>()?;
    let [all, free, ..] = counts[..] else { return None };
    let size = |blocks: u64| Bytes(blocks.saturating_mul(block.0));
    let [hits, writes, around] = [4, 5, 8].map(|field| counts.get(field).copied().unwrap_or(0));
    Some(BufferStatus {
        failed: error != "0",
        dirty: size(all.checked_sub(free)?),
        read_hits: size(hits),
        absorbed: size(writes.saturating_sub(around)),
        written: Bytes(0),
    })
}

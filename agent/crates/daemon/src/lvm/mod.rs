//! A logical volume, as the agent and the policy see it.

mod budget;

use std::collections::{BTreeSet, VecDeque};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use tierlens_core::units::{Bytes, Extent, ExtentSize, Nanos};
use tierlens_core::{Move, Tier};
use tierlens_linux::{Block, Lock, Presence, RUN_DIR, table_text};
use tierlens_lvm::Choice;
use tierlens_lvm::allocator::Allocator;
use tierlens_lvm::layout::{Area, Layout};
use tierlens_lvm::pvmove::Pvmove;
use tierlens_lvm::tool::NoReport;
use tierlens_policy::Placement;
use tierlens_volume::{
    BufferSummary, MoveCounts, Observer, PerTier, Pins, StuckExtent, Summary, Suspended, TierUse,
    coarse_extent_size,
};

use crate::shared::Member;
use crate::{Backend, Batch, Command, Reply};
use budget::Budget;
pub use budget::kernel_segment_limit;

/// Other volumes take and free space without touching our table, so LVM is asked again this often
/// while the volume is in use.
const REREAD: Duration = Duration::from_secs(300);
/// The wait after LVM could not be asked.
const RETRY: Duration = Duration::from_secs(10);
/// A pvmove takes seconds to set up, so each carries several seconds' worth, up to this much.
const BATCH_SECONDS: u64 = 4;
const BATCH_BYTES: Bytes = Bytes::mib(128);

pub struct Lvm {
    choice: Choice,
    extent_size: ExtentSize,
    layout: Layout,
    /// When the layout was read, and the live table then.
    read: (Instant, String),
    /// Whether it was read since the last refresh.
    is_new: bool,
    next_try: Instant,
    budget: Budget,
    moves: MoveCounts,
    /// The extents and destinations of moves that failed, until the next retest.
    shunned: BTreeSet<Extent>,
    avoided: Vec<Area>,
    /// The extents that are shunned because they could not be read.
    unreadable: BTreeSet<Extent>,
    /// The physical volumes that the layout names, as they were when it was read.
    members: Vec<(Tier, Block, Presence)>,
    _lock: Lock,
}

impl Lvm {
    pub fn open(lock: Lock, choice: &Choice) -> Result<Self> {
        let layout = Layout::read(choice)?;
        let fast = choice.fast_size.unwrap_or(layout.fast_size).min(layout.fast_size);
        // Saved heat and history count in these extents, so the size must not follow the kernel.
        let default = coarse_extent_size(fast, layout.unit.times(layout.extent_count()), true)
            .max(layout.unit);
        let extent_size = choice.extent_size.unwrap_or(default);
        ensure!(
            extent_size >= layout.unit,
            "--extent-size must be at least the group's extent, {}",
            layout.unit
        );
        let mut lvm = Self {
            choice: choice.clone(),
            extent_size,
            read: (Instant::now(), table_text(layout.device)?),
            is_new: false,
            next_try: Instant::now(),
            budget: Budget::new(None, layout.metadata_size),
            layout,
            moves: MoveCounts::default(),
            shunned: BTreeSet::new(),
            avoided: Vec::new(),
            unreadable: BTreeSet::new(),
            members: Vec::new(),
            _lock: lock,
        };
        lvm.warn_of_shared_space();
        lvm.find_members();
        Ok(lvm)
    }

    /// LVM has no way to keep a physical volume for pvmove alone.
    fn warn_of_shared_space(&self) {
        let (fast, group) = (&self.layout.fast, &self.choice.volume.group);
        let allocator = self.allocator();
        let areas =
            self.layout.free.iter().chain(self.layout.segments.iter().map(|segment| &segment.area));
        let slow = { areas }.find(|area| allocator.tier_of(area) == Tier::Slow);
        let slow = slow.map_or("SLOW_PV", |area| &area.device);
        log::warn!(
            "a plain lvcreate or lvextend in {group} may take the free extents of {fast}. To prevent \
             that, name the slow physical volume last, as in `lvextend -L +10G {} {slow}`",
            self.choice.volume
        );
    }

    fn reread(&mut self) -> Result<()> {
        let table = table_text(self.layout.device)
            .with_context(|| format!("{} is no longer active", self.choice.volume))?;
        let mut layout = Layout::read(&self.choice)?;
        let same = (layout.uuid, layout.device, layout.unit)
            == (self.layout.uuid, self.layout.device, self.layout.unit);
        ensure!(same, "{} was replaced or reactivated: run the agent again", self.choice.volume);
        self.avoided.iter().for_each(|area| layout.avoid(area));
        (self.layout, self.read, self.is_new) = (layout, (Instant::now(), table), true);
        self.find_members();
        Ok(())
    }

    /// One that is gone stays listed for as long as LVM has no device for it.
    fn find_members(&mut self) {
        let areas = self.layout.segments.iter().map(|segment| segment.area.device.as_str());
        // During a pvmove, some segments lie on its hidden volume.
        let areas = areas.filter(|device| device.starts_with('/') || *device == "[unknown]");
        let paths: BTreeSet<_> = areas.chain([self.layout.fast.as_str()]).collect();
        let found = paths.into_iter().map(|path| {
            let block = Block(fs::metadata(path).map_or(0, |node| node.rdev()));
            let tier = if path == self.layout.fast { Tier::Fast } else { Tier::Slow };
            (tier, block, Presence::of(block))
        });
        self.members = found.collect();
    }

    /// A mirror that cannot copy one block fails all reads of what it carries, so an extent that
    /// can't be read whole is kept out of any move.
    fn read_sources(&mut self, extents: &[Extent], to: Tier) -> Result<()> {
        let mut first_error = None;
        for &extent in extents {
            let mut pieces = self.allocator().elsewhere(extent, to).collect::<Vec<_>>().into_iter();
            if let Err(cause) = pieces.try_for_each(|piece| self.layout.try_reading(&piece.area)) {
                self.shunned.insert(extent);
                self.unreadable.insert(extent);
                self.moves.failed += 1;
                first_error
                    .get_or_insert(cause.context(format!("extent {} stays where it is", extent.0)));
            }
        }
        first_error.map_or(Ok(()), Err)
    }

    fn allocator(&self) -> Allocator<'_> {
        Allocator {
            layout: &self.layout,
            extent_size: self.extent_size,
            fast_limit: self.choice.fast_size,
        }
    }

    fn in_progress(&self) -> Option<Pvmove> {
        Pvmove::under(self.layout.device, &self.choice.volume)
    }

    /// This file exists while the move in progress is an agent's, and not the admin's.
    fn marker(&self) -> PathBuf {
        format!("{RUN_DIR}/{}.pvmove", self.choice.volume.mapped_name()).into()
    }

    fn clear_marker(&self) {
        if self.in_progress().is_none() {
            let _ = fs::remove_file(self.marker());
        }
    }
}

impl Backend for Lvm {
    const IS_LVM: bool = true;
    const BATCH_TIME: Nanos = Nanos::seconds(BATCH_SECONDS);

    fn device(&self) -> Block {
        self.layout.device
    }

    fn members(&self) -> Vec<Member> {
        let members = self.members.iter();
        members
            .map(|(tier, block, presence)| (*tier, (!presence.is_missing()).then_some(*block)))
            .collect()
    }

    fn summary(&self) -> Result<Summary> {
        let unit = self.layout.unit;
        let devices =
            self.layout.segments.iter().map(|segment| &segment.area).chain(&self.layout.free);
        let slow: BTreeSet<_> = devices
            .filter(|area| self.allocator().tier_of(area) == Tier::Slow)
            .map(|area| area.device.as_str())
            .collect();
        let devices =
            PerTier { fast: self.layout.fast.clone(), slow: Vec::from_iter(slow).join(",") };
        let stuck = self.unreadable.iter().map(|&extent| {
            let logical = self.allocator().logical(extent);
            StuckExtent::new(
                extent,
                unit.times(logical.start)..unit.times(logical.end),
                self.allocator().tier(extent),
            )
        });
        Ok(Summary {
            name: self.choice.volume.mapped_name().clone(),
            uuid: self.layout.uuid,
            active: true,
            adopted: false,
            size_bytes: unit.times(self.layout.extent_count()),
            extent_size_bytes: self.extent_size,
            tiers: PerTier::from_fn(|tier| TierUse {
                device: devices[tier].clone(),
                capacity_bytes: unit
                    .times(self.allocator().used(tier) + self.allocator().room(tier)),
                used_bytes: unit.times(self.allocator().used(tier)),
                pinned_bytes: Bytes(0),
                bad_slots: self
                    .avoided
                    .iter()
                    .filter(|area| self.allocator().tier_of(area) == tier)
                    .map(Area::extent_count)
                    .sum(),
            }),
            pins: Vec::new(),
            moves: self.moves,
            table_lines: self.layout.segments.len() as u64,
            stuck_extents: stuck.collect(),
            second_writer: false,
            gate: false,
            write_buffer: BufferSummary::default(),
            mode: tierlens_core::Mode::Tier,
            halted: None,
        })
    }

    fn limit_lines(&mut self, wanted: Option<u64>) -> Option<u64> {
        self.budget = Budget::new(wanted, self.layout.metadata_size);
        Some(self.budget.0)
    }

    fn placement(&self) -> impl Placement {
        let out_of_lines = self.budget.is_spent(self.layout.segments.len());
        View { allocator: self.allocator(), shunned: &self.shunned, out_of_lines }
    }

    fn refresh(&mut self, is_idle: bool) -> Result<bool> {
        let unchanged = table_text(self.layout.device).is_ok_and(|table| table == self.read.1);
        let is_stale = !unchanged || (!is_idle && self.read.0.elapsed() >= REREAD);
        if is_stale
            && Instant::now() >= self.next_try
            && let Err(error) = self.reread()
        {
            self.next_try = Instant::now() + RETRY;
            if error.is::<NoReport>() {
                // An old layout is harmless: pvmove moves only this volume, and only to free extents.
                log::warn!("{error:#}");
            } else if self.members().iter().all(|(_, block)| block.is_some()) {
                // With a member gone the agent stays, to report the loss.
                return Err(error);
            }
        }
        Ok(std::mem::take(&mut self.is_new))
    }

    fn hindrance(&self) -> Option<String> {
        let reason = if self.in_progress().is_some() && !self.marker().exists() {
            "another pvmove is moving this volume; if it was interrupted, run `pvmove` to finish it"
        } else if self.budget.is_spent(self.layout.segments.len()) {
            "the table has used its budget of lines, so hot extents only replace others"
        } else {
            return None;
        };
        Some(reason.into())
    }

    fn moves_for_pins(&self, more: &Pins) -> VecDeque<Move> {
        let view =
            View { allocator: self.allocator(), shunned: &self.shunned, out_of_lines: false };
        let pinned = more.ranges().iter().flat_map(|pin| {
            (pin.extents.start.0..pin.extents.end.0)
                .map(|n| Move { extent: Extent(n), to: pin.tier })
        });
        let moves: Vec<_> = pinned
            .filter(|next| !view.is_fixed(next.extent) && view.tier(next.extent) != next.to)
            .collect();
        let promotions = moves.iter().filter(|next| next.to == Tier::Fast).count();
        let short = promotions.saturating_sub(view.fast_room() as usize);
        let victims: Vec<_> = view
            .fast_extents()
            .filter(|extent| more.tier(*extent).is_none() && !view.is_fixed(*extent))
            .take(short)
            .collect();
        if victims.len() < short {
            return moves.into_iter().filter(|next| next.to == Tier::Slow).collect();
        }
        victims.into_iter().map(|extent| Move { extent, to: Tier::Slow }).chain(moves).collect()
    }

    fn move_some(&mut self, wanted: &mut VecDeque<Move>, batch: &Batch) -> Result<usize> {
        if self.in_progress().is_some() {
            return Ok(0);
        }
        // Pins go past the budget, as the user asked for them.
        let promotions = if batch.for_pins {
            u64::MAX
        } else {
            self.budget.promotions_left(self.layout.segments.len())
        };
        let most = (batch.per_second as u64)
            .saturating_mul(BATCH_SECONDS)
            .min(self.extent_size.extent_at(BATCH_BYTES).0)
            .max(1);
        let choices = [(Tier::Fast, most.min(promotions)), (Tier::Slow, most)];
        let choices = choices
            .into_iter()
            .map(|(to, most)| (to, self.allocator().choose(wanted, to, most as usize)));
        let Some((to, (mut extents, mut pieces))) =
            { choices }.find(|(_, (extents, _))| !extents.is_empty())
        else {
            return Ok(0);
        };
        let destination = self.allocator().destination(&mut pieces, to);
        extents.retain(|extent| {
            pieces.iter().any(|piece| self.allocator().logical(*extent).contains(&piece.start))
        });
        self.read_sources(&extents, to)?;
        (batch.announce)(extents.iter().map(|&extent| Move { extent, to }).collect());

        let source: Vec<_> = pieces.into_iter().map(|piece| piece.area).collect();
        ensure!(
            !self.layout.device.is_suspended(),
            Suspended(self.choice.volume.mapped_name().clone())
        );
        fs::write(self.marker(), "")?;
        let started = Pvmove::start(self.layout.device, &self.choice.volume, &source, &destination);
        let moved = started.and_then(|pvmove| {
            pvmove.conclude(batch.cancelled).inspect_err(|_| {
                self.shunned.extend(&extents);
                self.avoided.extend(destination);
            })
        });
        self.clear_marker();
        match moved {
            Ok(true) => self.moves.completed += extents.len() as u64,
            Ok(false) => {}
            Err(_) => self.moves.failed += extents.len() as u64,
        }
        let reread = self.reread();
        let allocator = self.allocator();
        wanted.retain(|next| allocator.elsewhere(next.extent, next.to).next().is_some());
        moved.and(reread).map(|()| extents.len())
    }

    fn settle(&mut self) -> Result<()> {
        let ours = self.in_progress().filter(|_| self.marker().exists());
        let concluded = ours.map_or(Ok(()), |pvmove| pvmove.conclude(&|| false).and(self.reread()));
        self.clear_marker();
        concluded
    }

    fn retest(&mut self) -> Result<()> {
        let mut unreadable = std::mem::take(&mut self.unreadable);
        unreadable.retain(|extent| {
            let mut pieces = self.layout.pieces(self.allocator().logical(*extent));
            pieces.any(|piece| self.layout.try_reading(&piece.area).is_err())
        });
        (self.shunned, self.unreadable) = (unreadable.clone(), unreadable);
        self.avoided.clear();
        self.reread()
    }

    fn execute(&mut self, _: &Command, _: &mut dyn Observer) -> Result<Reply> {
        bail!(
            "{} is a volume of LVM: manage it with LVM's commands, and pin it in the configuration file",
            self.choice.volume
        )
    }
}

struct View<'a> {
    allocator: Allocator<'a>,
    shunned: &'a BTreeSet<Extent>,
    out_of_lines: bool,
}

impl Placement for View<'_> {
    fn tier(&self, extent: Extent) -> Tier {
        self.allocator.tier(extent)
    }

    fn fast_extents(&self) -> impl Iterator<Item = Extent> {
        self.allocator.fast_extents()
    }

    fn fast_room(&self) -> u64 {
        if self.out_of_lines { 0 } else { self.allocator.fast_room() }
    }

    fn is_fixed(&self, extent: Extent) -> bool {
        self.allocator.is_fixed(extent) || self.shunned.contains(&extent)
    }
}

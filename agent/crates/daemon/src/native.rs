//! A tierlens volume, as the agent and the policy see it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tierlens_core::units::Nanos;
use tierlens_core::{BufferMode, Move, Tier};
use tierlens_policy::Placement;
use tierlens_volume::linux::{Block, Opened};
use tierlens_volume::{Observer, Pins, Summary};

use crate::placement::MapPlacement;
use crate::shared::Member;
use crate::{Backend, Batch, Command, Reply};

/// How often the metadata is read to see whether another host writes it. Each commit looks as well.
const WRITER_CHECK: Duration = Duration::from_secs(10);

pub struct Native {
    opened: Opened,
    device: Block,
    next_writer_check: Instant,
}

impl Native {
    pub fn new(opened: Opened, device: Block) -> Self {
        Self { opened, device, next_writer_check: Instant::now() }
    }
}

impl Backend for Native {
    fn device(&self) -> Block {
        self.device
    }

    fn members(&self) -> Vec<Member> {
        Tier::BOTH.map(|tier| (tier, self.opened.block(tier))).into()
    }

    fn summary(&self) -> Result<Summary> {
        self.opened.volume.summary()
    }

    fn limit_lines(&mut self, wanted: Option<u64>) -> Option<u64> {
        wanted.inspect(|_| {
            log::info!("max_lines limits only volumes of LVM, so it has no effect here")
        })
    }

    fn placement(&self) -> impl Placement {
        MapPlacement::new(&self.opened.volume)
    }

    fn refresh(&mut self, _is_idle: bool) -> Result<bool> {
        let (volume, name) = (&self.opened.volume, &self.opened.volume.identity().name);
        ensure!(volume.is_active()?, "{name} was removed: activate it and run the agent again");
        if Instant::now() >= self.next_writer_check {
            self.next_writer_check = Instant::now() + WRITER_CHECK;
            // The status shows what this finds.
            let _ = self.opened.volume.check_sole_writer();
        }
        Ok(false)
    }

    fn hindrance(&self) -> Option<String> {
        let state = self.opened.volume.state();
        let mut free =
            Tier::BOTH.into_iter().flat_map(|tier| state.map.free_slots(tier)).peekable();
        (free.peek().is_some() && free.all(|slot| state.bad.contains(&slot)))
            .then(|| "the free slots gave I/O errors, and wait for a retest".into())
    }

    fn moves_for_pins(&self, more: &Pins) -> VecDeque<Move> {
        let moves = Tier::BOTH
            .into_iter()
            .filter_map(|tier| self.opened.volume.moves_for_pins(tier, more).ok());
        let state = self.opened.volume.state();
        let moves = moves.map(|mut moves| {
            moves.retain(|next| !state.touches_bad_slot(next.extent));
            moves
        });
        { moves }.find(|moves| !moves.is_empty()).unwrap_or_default()
    }

    fn move_some(&mut self, wanted: &mut VecDeque<Move>, batch: &Batch) -> Result<usize> {
        let volume = &mut self.opened.volume;
        let hops = volume.next_batch(wanted, batch.per_second)?;
        if !hops.is_empty() {
            (batch.announce)(
                hops.iter().map(|hop| Move { extent: hop.extent, to: hop.to.tier }).collect(),
            );
            volume.move_batch(&hops, batch.cancelled)?;
        }
        Ok(hops.len())
    }

    fn settle(&mut self) -> Result<()> {
        self.opened.volume.settle()
    }

    fn recover(&mut self) -> Result<()> {
        self.opened.volume.recover()
    }

    fn resize_buffer(&mut self, slots: u64, cancelled: &dyn Fn() -> bool) -> Result<bool> {
        self.opened.volume.resize_buffer(slots, cancelled)
    }

    fn set_buffer_mode(&mut self, mode: BufferMode) -> Result<()> {
        self.opened.volume.set_buffer_mode(mode)
    }

    fn may_hold_writes(&self) -> bool {
        self.device.is_suspended() || self.opened.volume.has_helper().unwrap_or(true)
    }

    fn retest(&mut self) -> Result<()> {
        self.opened.volume.retest_bad_slots()
    }

    fn execute(&mut self, command: &Command, observer: &mut dyn Observer) -> Result<Reply> {
        command.execute(&mut self.opened, observer)
    }

    fn longest_pause(&self) -> Nanos {
        self.opened.volume.longest_pause()
    }
}

//! A tierlens volume, as the agent and the policy see it.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tierlens_core::units::Nanos;
use tierlens_core::{BufferMode, Move, Tier};
use tierlens_linux::{Block, Held};
use tierlens_policy::Placement;
use tierlens_volume::table::Node;
use tierlens_volume::{Contents, Observer, Pins, Summary};

use crate::placement::MapPlacement;
use crate::shared::Member;
use crate::{Backend, Batch, Command, Reply};

/// How often the metadata is read to see whether another host writes it. Each commit looks as well.
const WRITER_CHECK: Duration = Duration::from_secs(10);

pub struct Native {
    held: Held,
    device: Block,
    next_writer_check: Instant,
}

impl Native {
    pub fn new(held: Held, device: Block) -> Self {
        Self { held, device, next_writer_check: Instant::now() }
    }
}

impl Backend for Native {
    fn device(&self) -> Block {
        self.device
    }

    fn members(&self) -> Vec<Member> {
        self.held.devices()
    }

    fn summary(&self) -> Result<Summary> {
        self.held.volume().summary()
    }

    fn limit_lines(&mut self, wanted: Option<u64>) -> Option<u64> {
        wanted.inspect(|_| {
            log::info!("max_lines limits only volumes of LVM, so it has no effect here")
        })
    }

    fn placement(&self) -> impl Placement {
        MapPlacement::new(self.held.volume())
    }

    fn refresh(&mut self, _is_idle: bool) -> Result<bool> {
        let (volume, now) = (self.held.volume_mut(), Instant::now());
        ensure!(
            volume.mapper().is_live(Node::Volume)?,
            "{} was removed: activate it and run the agent again",
            volume.name()
        );
        let thorough = now >= self.next_writer_check;
        if thorough {
            self.next_writer_check = now + WRITER_CHECK;
        }
        Ok(volume.look_around(thorough))
    }

    fn hindrance(&self) -> Option<String> {
        let state = self.held.volume().state();
        let mut free =
            Tier::BOTH.into_iter().flat_map(|tier| state.map.free_slots(tier)).peekable();
        (free.peek().is_some() && free.all(|slot| state.bad.contains(&slot)))
            .then(|| "the free slots gave I/O errors, and wait for a retest".into())
    }

    fn moves_for_pins(&self, more: &Pins) -> VecDeque<Move> {
        let moves = Tier::BOTH
            .into_iter()
            .filter_map(|tier| self.held.volume().moves_for_pins(tier, more).ok());
        let state = self.held.volume().state();
        let moves = moves.map(|mut moves| {
            moves.retain(|next| !state.touches_bad_slot(next.extent));
            moves
        });
        { moves }.find(|moves| !moves.is_empty()).unwrap_or_default()
    }

    fn move_some(&mut self, wanted: &mut VecDeque<Move>, batch: &Batch) -> Result<usize> {
        let volume = self.held.volume_mut();
        let hops = volume.next_batch(wanted, batch.per_second)?;
        if !hops.is_empty() {
            (batch.announce)(
                hops.iter().map(|hop| Move { extent: hop.extent, to: hop.to.tier }).collect(),
            );
            let is_discarded = hops.iter().all(|hop| (batch.is_discarded)(hop.extent));
            let contents = if is_discarded { Contents::Discarded } else { Contents::Data };
            volume.move_batch(&hops, contents, batch.cancelled)?;
        }
        Ok(hops.len())
    }

    fn settle(&mut self) -> Result<()> {
        self.held.volume_mut().settle()
    }

    fn recover(&mut self) -> Result<()> {
        self.held.volume_mut().recover()
    }

    fn resize_buffer(&mut self, slots: u64, cancelled: &dyn Fn() -> bool) -> Result<bool> {
        self.held.volume_mut().resize_buffer(slots, cancelled)
    }

    fn set_buffer_mode(&mut self, mode: BufferMode) -> Result<()> {
        self.held.volume_mut().set_buffer_mode(mode)
    }

    fn may_hold_writes(&self) -> bool {
        self.device.is_suspended()
            || self.held.volume().mapper().exists(Node::Helper).unwrap_or(true)
    }

    fn retest(&mut self) -> Result<()> {
        self.held.volume_mut().retest()
    }

    fn execute(&mut self, command: &Command, observer: &mut dyn Observer) -> Result<Reply> {
        command.execute(&mut self.held, observer)
    }

    fn longest_pause(&self) -> Nanos {
        self.held.volume().mapper().longest_pause()
    }
}

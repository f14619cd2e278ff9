//! A plan in the making: keeps it within its budget, and puts its moves in order.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;
use tierlens_core::units::Extent;
use tierlens_core::{Move, Tier};

use crate::Hold;

/// The most extents that the mover takes at a time.
const BATCH: usize = 64;

pub struct Draft {
    /// Each promotion, with the demotion that makes room for it.
    steps: Vec<(Option<Extent>, Option<Extent>)>,
    pub chosen: FxHashSet<Extent>,
    pub room: u64,
    budget: u64,
    /// What the wear budget allows.
    promotions: u64,

    /// Whether free slots are on their way from the buffer, so that swaps would be wasted.
    pub expects_room: bool,
}

impl Draft {
    pub fn new(room: u64, budget: u64, promotions: u64) -> Self {
        Self {
            steps: Vec::new(),
            chosen: FxHashSet::default(),
            room,
            budget,
            promotions,
            expects_room: false,
        }
    }

    pub fn add(
        &mut self,
        demoted: Option<Extent>,
        mut promoted: Option<Extent>,
    ) -> Result<(), Hold> {
        if promoted.is_some() {
            self.promotions = self.promotions.checked_sub(1).ok_or(Hold::Wear)?;
        }
        let fits = self.budget >= u64::from(demoted.is_some()) + u64::from(promoted.is_some());
        if !fits {
            // A budget of one would never fit a swap, so that takes two plans.
            if self.budget == 0 || !self.steps.is_empty() {
                return Err(Hold::Budget);
            }
            promoted = None;
        }
        for extent in demoted.into_iter().chain(promoted) {
            self.chosen.insert(extent);
            self.budget -= 1;
        }
        self.room -= u64::from(demoted.is_none());
        self.steps.push((demoted, promoted));
        if fits { Ok(()) } else { Err(Hold::Budget) }
    }

    pub fn moves(&self) -> Vec<Move> {
        let mut moves = Vec::with_capacity(self.chosen.len());
        // What has room already never waits for a demotion, or a series of plans could starve it.
        let alike = self.steps.chunk_by(|a, b| a.0.is_some() == b.0.is_some());
        for group in alike.flat_map(|steps| steps.chunks(BATCH)) {
            let start = moves.len();
            for (demoted, promoted) in group {
                moves.extend(demoted.map(|extent| Move { extent, to: Tier::Slow }));
                moves.extend(promoted.map(|extent| Move { extent, to: Tier::Fast }));
            }
            moves[start..].sort_unstable_by_key(|planned| (Reverse(planned.to), planned.extent));
        }
        moves
    }
}

//! The pair of a write-through volume, and its guard.

use tierlens_core::Tier;

use super::platter::Sector;
use super::world::{Mistake, World};
use crate::table::{Node, Target};

impl World {
    pub fn pair_read(&mut self, legs: [(Tier, u64); 2]) -> Option<Sector> {
        for (leg, (tier, at)) in legs.into_iter().enumerate() {
            if !self.kernel.pair_failed[leg] && !self.fails(tier) && self.can_read(tier, at..at + 1)
            {
                return Some(self.disks[tier].read(at));
            }
            self.kernel.pair_failed[leg] = true;
        }
        None
    }

    /// A write that reaches both legs ends, even while one of them is marked.
    pub fn pair_write(
        &mut self,
        legs: [(Tier, u64); 2],
        number: u64,
        data: Sector,
        fua: bool,
    ) -> bool {
        let written = legs.map(|(tier, at)| self.write_data(tier, at, data.clone(), fua));
        if written == [true; 2] {
            return true;
        }
        (0..2).for_each(|leg| self.kernel.pair_failed[leg] |= !written[leg]);
        if self.kernel.pair_failed.contains(&false) {
            self.kernel.held.insert(number, data);
        }
        false
    }

    pub fn release_copies(&mut self) {
        let keeps_pair =
            self.mistake == Some(Mistake::PairKept) && self.kernel.pair_failed == [false; 2];
        self.copy_regions(true);
        for node in [Node::Pair, Node::Helper].into_iter().skip(keeps_pair.into()) {
            let Some(mut table) = self.kernel.tables.get(&node).cloned() else { continue };
            for line in &mut table {
                if let Target::Twins([_, home]) | Target::Mirror([home, _]) = line.target {
                    line.target = Target::Linear(home);
                }
            }
            self.kernel.set_table(node, &table);
        }
        for (number, data) in std::mem::take(&mut self.kernel.held) {
            self.volume_write(number, data);
        }
    }
}

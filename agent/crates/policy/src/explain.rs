//! Says what the policy knows of one extent, and what it means to do with it.

use serde::{Deserialize, Serialize};
use tierlens_core::Tier;
use tierlens_core::units::Extent;

use crate::graphlens::Label;
use crate::heat::Heat;
use crate::load::PerPattern;
use crate::{Hold, Placement, Policy};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Explanation {
    pub extent: Extent,
    pub tier: Tier,
    /// Decayed, so they have fractions.
    pub requests: PerPattern<f64>,
    /// The device time that the fast tier is expected to save on this extent.
    #[serde(rename = "saving_seconds")]
    pub saving: f64,
    #[serde(rename = "move_cost_seconds")]
    pub move_cost: f64,
    /// A position in [`Summary::clusters`](super::Summary::clusters).
    pub cluster: Option<usize>,
    pub label: Label,
    /// Why it moves or stays, in plain words.
    pub reason: String,
}

impl Policy {
    /// The `most` extents with the most heat among those that are `wanted`.
    pub fn hottest(&self, most: usize, wanted: impl Fn(Extent) -> bool) -> Vec<Extent> {
        let known = self.heat.iter().filter(|(extent, _)| wanted(*extent));
        let mut known: Vec<_> = known.map(|(extent, heat)| (heat.seeks, extent)).collect();
        known.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        known.into_iter().take(most).map(|(_, extent)| extent).collect()
    }

    /// May look at the whole fast tier.
    pub fn explain(&self, placement: &impl Placement, extent: Extent) -> Explanation {
        let heat = self.heat.get(extent);
        Explanation {
            extent,
            tier: placement.tier(extent),
            requests: heat.counts.into(),
            saving: self.value(extent) * self.config.model.seek_saving(),
            move_cost: self.config.model.move_cost(self.config.extent_size),
            cluster: self.labels.cluster_of(&heat.counts),
            label: self.labels.label_of(&heat.counts),
            reason: self.reason(placement, extent, &heat).to_owned(),
        }
    }

    fn reason(&self, placement: &impl Placement, extent: Extent, heat: &Heat) -> &'static str {
        let (worthy, due) = (self.is_worthy(extent), self.heat.calendar.promise(extent) > 0.0);
        let random = heat.counts[0] + heat.counts[1];
        let buffered = placement.buffer().slots > 0 && random > 2.0 * self.config.move_seeks();
        match placement.tier(extent) {
            _ if placement.is_fixed(extent) => "stays: it is pinned or otherwise fixed",
            Tier::Fast if self.is_discarded(extent) => {
                "is in line to give up its place: it was discarded"
            }
            Tier::Fast if due => "stays: a daily or weekly job is about to need it",
            Tier::Fast if worthy => "stays: it earns its place, until a much hotter one needs it",
            Tier::Fast => "stays until a hotter extent needs its place",
            Tier::Slow if !worthy && heat.counts == [0.0; 4] => "stays: it has had no recent I/O",
            Tier::Slow if !worthy && buffered => "stays: the write buffer serves its requests",
            Tier::Slow if !worthy && self.config.mode == tierlens_core::Mode::WriteThrough => {
                "stays: it gets too few random reads to repay a copy"
            }
            Tier::Slow if !worthy => "stays: it gets too little random I/O to repay a move",
            Tier::Slow => {
                let room = placement.fast_room() > 0;
                let movable = placement.fast_extents().filter(|&other| !placement.is_fixed(other));
                let verdict = if room {
                    Ok(())
                } else {
                    let coldest = movable.map(|other| self.rank(other)).min().ok_or(Hold::NoRoom);
                    coldest.and_then(|rival| self.judge_swap(extent, rival.extent()))
                };
                let urgent = self.repays(
                    self.pressure.rate(heat.seeks),
                    if room { 1.0 } else { self.moves_of_a_swap(placement) },
                );
                match verdict {
                    Ok(()) if placement.promotions_left() == 0 => {
                        "is in line, and waits for the wear budget"
                    }
                    Ok(()) if due => "is in line, ahead of a daily or weekly job",
                    Ok(()) if self.pressure.is_busy() && !urgent => {
                        "is in line, but moves are rationed while the slow disk is busy"
                    }
                    Ok(()) if room => "is in line for free space on the fast tier",
                    Ok(()) => "is in line to replace a colder extent on the fast tier",
                    Err(Hold::NoRoom) => "stays: nothing on the fast tier may be moved",
                    Err(Hold::Chance) => {
                        "stays: its lead over the coldest extent on the fast tier may be chance"
                    }
                    Err(_) => "stays: a swap with the coldest fast extent would not repay its cost",
                }
            }
        }
    }
}

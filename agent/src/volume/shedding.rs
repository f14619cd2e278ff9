//! Shortens the tables, by sending home the extents that do least for their lines.

use std::collections::VecDeque;

use super::state::State;
use crate::policy::{Move, Tier};
use crate::units::Extent;

/// Moves that should remove about `excess` lines. `worth` gives what an extent earns on the fast
/// tier, or `None` if it must stay where it is.
pub fn moves_to_shed(
    state: &State,
    excess: u64,
    worth: impl Fn(Extent) -> Option<f64>,
) -> VecDeque<Move> {
    let (map, geometry) = (&state.map, state.map.geometry());
    let natives: Vec<_> = map.fast_extents().filter(|it| geometry.home(*it).is_some()).collect();
    // Only a whole stretch of neighbours lets the lines on either side of it join.
    let stretches = natives.chunk_by(|a, b| a.0 + 1 == b.0).filter_map(|stretch| {
        let lines = map.runs(stretch[0]..Extent(stretch[0].0 + stretch.len() as u64)).len() + 1;
        let worth: f64 = stretch.iter().map(|extent| worth(*extent)).sum::<Option<_>>()?;
        Some((worth / lines as f64, lines as u64, stretch))
    });
    let mut stretches: Vec<_> = stretches.collect();
    stretches.sort_by(|a, b| a.0.total_cmp(&b.0));

    let (mut moves, mut shed) = (VecDeque::new(), 0);
    for (_, lines, stretch) in stretches {
        if shed >= excess {
            break;
        }
        shed += lines;
        for &extent in stretch {
            moves.push_back(Move { extent, to: Tier::Slow });
            // A created volume has no room on the slow member, unless the slot's first guest returns.
            let guest = map.get(extent).and_then(|slot| geometry.first_guest_of(slot));
            if let Some(guest) =
                guest.filter(|it| map.tier(*it) == Tier::Slow && worth(*it).is_some())
            {
                moves.push_back(Move { extent: guest, to: Tier::Fast });
                shed += 1;
            }
        }
    }
    moves
}

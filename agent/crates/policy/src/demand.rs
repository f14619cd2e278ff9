//! Prices a cycle: what a slot would have saved on each extent, beyond what the write buffer saves.
//!
//! The unit is the seek: the saving on one small random request.

use rustc_hash::FxHashSet;
use tierlens_core::units::{Bytes, Extent};
use tierlens_core::{Mode, Tier};

use crate::graphlens::Counts;
use crate::load::{Attributes, Cycle};
use crate::{Config, Placement};

/// A buffer this full writes back as fast as it takes new blocks in.
const FULL: f64 = 0.8;
/// Until then, and unless it is being drained, a new block is taken to cost this share of a seek:
/// it may be written back with its neighbours, or not for a long time.
const WRITTEN_BACK: f64 = 0.5;
/// Applications that wait for this many moves' worth of seeks in a second make a move urgent.
const URGENT: f64 = 3.0;

/// One extent in one cycle.
#[derive(Clone, Copy)]
pub struct Touch {
    pub extent: Extent,
    pub tier: Tier,
    pub counts: Counts,
    /// The seeks that a slot saves in the end, write-back included.
    pub earned: f64,
    /// The part of them that applications wait for.
    pub awaited: f64,
    /// The seeks that the buffer saves in the end, while the extent is on the slow tier.
    pub spared: f64,
}

#[derive(Default)]
pub struct Demand {
    pub seconds: f64,
    /// In the order of the cycle's extents.
    pub touches: Vec<Touch>,
    /// The slow extents that are worth a batch of their own.
    pub urgent: FxHashSet<Extent>,
    /// The time for which applications occupied the slow device.
    pub slow_seconds: f64,
    /// The time that the slow tier's requests would have taken without a buffer: all of them,
    /// the sequential writes, and the random writes.
    pub unbuffered_seconds: f64,
    pub stream_seconds: f64,
    pub scattered_seconds: f64,
    /// What the writes to the slow tier add to a buffer: runs of blocks, and bytes.
    pub new_runs: f64,
    pub new_bytes: f64,
    /// The awaited seeks of the extents on the fast tier that may be moved.
    pub resident_seeks: f64,
    /// The slots that those extents may fill, and the moves that were made in the cycle.
    pub movable: u64,
    pub moves: u64,
}

impl Demand {
    /// `drains` says whether the buffer has lately been drained.
    pub fn new(cycle: &Cycle, config: &Config, placement: &impl Placement, drains: bool) -> Self {
        let Config { model, extent_size, .. } = config;
        let size = extent_size.times(placement.buffer().slots);
        let full = placement.dirty().0 as f64 >= FULL * size.0 as f64;
        // A copy saves no write.
        let saves_writes = f64::from(config.mode == Mode::Tier);
        let written_back = if drains { 1.0 } else { WRITTEN_BACK };
        let seeks = |requests: u32, bytes: Bytes| {
            let time =
                model.slow_time(requests.into(), bytes) - model.fast_time(requests.into(), bytes);
            (time / model.seek_saving()).clamp(0.0, f64::from(u32::MAX))
        };
        let mut demand = Self { seconds: cycle.length.as_seconds(), ..Self::default() };
        demand.touches.reserve_exact(cycle.extents.len());
        for (index, (address, load)) in cycle.extents.iter().enumerate() {
            let (extent, tier) = (address.extent, placement.tier(address.extent));
            let held = cycle.held.get(index).copied().unwrap_or_default();
            let missed = |pattern: usize| {
                1.0 - f64::from(held[pattern]) / f64::from(load.requests[pattern].max(1))
            };
            // A request counts in the extent where it starts, whose slot would serve no more than this.
            let bytes = [0, 1, 2, 3]
                .map(|at| load.bytes[at].min(extent_size.times(load.requests[at].into())));
            let [reads, writes] = [0, 1].map(|at| seeks(load.requests[at], bytes[at]));
            let writes = writes * saves_writes;
            let (new_reads, new_writes) = (reads * missed(0), writes * missed(1));
            let passes = repeated_passes(
                &Attributes { bytes, ..*load },
                [missed(2), missed(3) * saves_writes],
                config,
            );
            let awaited = new_reads + passes + if full { new_writes } else { 0.0 };
            let deferred = if full { 0.0 } else { written_back * new_writes };
            demand.touches.push(Touch {
                extent,
                tier,
                counts: load.counts(),
                earned: awaited + deferred,
                awaited,
                spared: reads + writes + passes - awaited - deferred,
            });
            if tier == Tier::Slow {
                if awaited > URGENT * config.move_seeks() * demand.seconds.max(1.0) {
                    demand.urgent.insert(extent);
                }
                let times = [0, 1, 2, 3].map(|at| {
                    let seeks = if at < 2 { load.requests[at] } else { 0 };
                    model.slow_time(seeks.into(), load.bytes[at])
                });
                let direct = [1.0, f64::from(full), 1.0, 1.0];
                demand.slow_seconds +=
                    (0..4).map(|at| times[at] * missed(at) * direct[at]).sum::<f64>();
                demand.unbuffered_seconds += times.iter().sum::<f64>();
                demand.stream_seconds += times[3] * missed(3);
                demand.new_runs += f64::from(load.requests[1]) * missed(1);
                demand.new_bytes +=
                    [1, 3].map(|at| load.bytes[at].0 as f64 * missed(at)).iter().sum::<f64>();
                demand.scattered_seconds += times[1];
            } else {
                let written = model.slow_time(load.requests[1].into(), load.write_bytes());
                demand.slow_seconds += (1.0 - saves_writes) * written;
                demand.resident_seeks += if placement.is_fixed(extent) { 0.0 } else { awaited };
            }
        }
        demand
    }

    pub fn on_slow(&self) -> impl Iterator<Item = &Touch> + Clone {
        self.touches.iter().filter(|touch| touch.tier == Tier::Slow)
    }
}

/// What sequential requests earn. One pass over an extent is what a backup does, and counts for
/// nothing. `missed` has the shares of the reads and of the writes that the buffer did not hold.
fn repeated_passes(load: &Attributes, missed: [f64; 2], config: &Config) -> f64 {
    let ([.., reads, writes], [.., read, written]) = (load.requests, load.bytes);
    let streamed = read.0 as f64 * missed[0] + written.0 as f64 * missed[1];
    let repeated = streamed - config.extent_size.bytes().0 as f64;
    if repeated <= 0.0 {
        return 0.0;
    }
    let bytes = [Bytes(0), Bytes(0), read, written];
    let saving = config.model.saving(&Attributes { requests: [0, 0, reads, writes], bytes });
    let share = repeated / load.sequential_bytes().0 as f64;
    (share * saving / config.model.seek_saving()).clamp(0.0, f64::from(u32::MAX))
}

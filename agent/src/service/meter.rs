//! What the agent's two threads share, and the count of requests by tier.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use super::status::{AgentStatus, Load, Status};
use crate::policy::Tier;
use crate::trace::{BlockEvent, Op};
use crate::units::{Extent, ExtentSize, Nanos};
use crate::volume::State;

pub struct Shared {
    status: Mutex<Status>,
    /// A bit for each extent, set when it is on the fast tier.
    fast: Vec<AtomicU64>,
    pub stopping: AtomicBool,
}

impl Shared {
    pub fn new(status: Status, state: &State) -> Self {
        let fast =
            (0..state.map.geometry().extents().div_ceil(64)).map(|_| AtomicU64::new(0)).collect();
        let shared = Self { status: Mutex::new(status), fast, stopping: AtomicBool::new(false) };
        state.map.fast_extents().for_each(|extent| shared.set_tier(extent, Tier::Fast));
        shared
    }

    pub fn status(&self) -> Status {
        self.edit(|status| status.clone())
    }

    pub fn edit<T>(&self, edit: impl FnOnce(&mut Status) -> T) -> T {
        edit(&mut self.status.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn edit_agent(&self, edit: impl FnOnce(&mut AgentStatus)) {
        self.edit(|status| edit(status.agent.get_or_insert_default()));
    }

    pub fn set_tier(&self, extent: Extent, tier: Tier) {
        let (word, bit) = (&self.fast[extent.0 as usize / 64], 1 << (extent.0 % 64));
        match tier {
            Tier::Fast => word.fetch_or(bit, Relaxed),
            Tier::Slow => word.fetch_and(!bit, Relaxed),
        };
    }

    fn is_fast(&self, extent: Extent) -> bool {
        self.fast
            .get(extent.0 as usize / 64)
            .is_some_and(|word| word.load(Relaxed) >> (extent.0 % 64) & 1 == 1)
    }
}

#[derive(Default)]
pub struct Meter {
    pub load: Load,
    at_cycle_start: Load,
}

impl Meter {
    pub fn count(&mut self, events: &[BlockEvent], extent_size: ExtentSize, shared: &Shared) {
        for event in events.iter().filter(|event| matches!(event.op, Op::Read | Op::Write)) {
            self.load.requests += 1;
            self.load.fast_requests +=
                u64::from(shared.is_fast(extent_size.extent_at(event.offset)));
        }
    }

    pub fn end_cycle(&mut self, length: Nanos) {
        let requests = (self.load.requests - self.at_cycle_start.requests) as f64;
        let fast = (self.load.fast_requests - self.at_cycle_start.fast_requests) as f64;
        self.load.cycles += 1;
        self.load.iops = requests / length.max(Nanos(1)).as_seconds();
        self.load.fast_share = (requests > 0.0).then(|| fast / requests);
        self.at_cycle_start = self.load;
    }
}

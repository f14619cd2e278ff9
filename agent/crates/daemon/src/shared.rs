//! What the agent's threads share.

use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tierlens_core::Tier;
use tierlens_linux::Block;
use tierlens_volume::Summary;

use crate::buffer::Served;
use crate::fast_map::FastMap;
use crate::status::{AgentStatus, Status};

/// A device under the volume, or `None` for one that is gone.
pub type Member = (Tier, Option<Block>);

pub struct Shared {
    status: Mutex<Status>,
    fast: Mutex<FastMap>,
    members: Mutex<Vec<Member>>,
    /// Cycles that have ended, and that the worker has yet to take.
    pub cycles_waiting: AtomicUsize,
    pub stopping: AtomicBool,
    pub members_changed: AtomicBool,
    /// Set when a user asks for the status, so that idle members are tried.
    pub status_asked: AtomicBool,
}

impl Shared {
    pub fn new(status: Status) -> Self {
        let volume = &status.volume;
        let fast = FastMap::new(volume.size_bytes, volume.extent_size_bytes, std::iter::empty());
        Self {
            status: Mutex::new(status),
            fast: Mutex::new(fast),
            cycles_waiting: AtomicUsize::new(0),
            members: Mutex::default(),
            stopping: AtomicBool::new(false),
            members_changed: AtomicBool::new(false),
            status_asked: AtomicBool::new(true),
        }
    }

    pub fn status(&self) -> Status {
        self.edit(|status| status.clone())
    }

    pub fn edit<T>(&self, edit: impl FnOnce(&mut Status) -> T) -> T {
        edit(&mut self.status.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn edit_agent<T>(&self, edit: impl FnOnce(&mut AgentStatus) -> T) -> T {
        self.edit(|status| edit(status.agent.get_or_insert_default()))
    }

    pub fn set_volume(&self, volume: Summary) {
        self.edit(|status| {
            let [before, now] = [&status.volume, &volume].map(|it| Served::by(&it.write_buffer));
            status.agent.get_or_insert_default().buffer_served.add(before, now);
            status.volume = volume;
        });
    }

    pub fn members(&self) -> Vec<Member> {
        self.members.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn set_members(&self, members: Vec<Member>) {
        let mut known = self.members.lock().unwrap_or_else(PoisonError::into_inner);
        self.members_changed.fetch_or(*known != members, std::sync::atomic::Ordering::Relaxed);
        *known = members;
    }

    pub fn fast(&self) -> MutexGuard<'_, FastMap> {
        self.fast.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

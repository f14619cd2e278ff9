//! Watches the members, and says when one fails requests or is gone.
//!
//! The probes count every failed request, so a member is read only to see whether it has recovered,
//! or after the volume failed a request or someone asked for the status.
//! An idle disk is otherwise left to sleep.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tierlens_core::Tier;
use tierlens_linux::{Block, Device, Presence};
use tierlens_volume::{Disk, PerTier};
use tracer_user::Failures;

use crate::shared::Shared;
use crate::status::{Health, MemberState};

const PERIOD: Duration = Duration::from_secs(1);
/// A member counts as failing for this long after its last failure.
const PROBATION: Duration = Duration::from_secs(15);

/// When a device last failed, for as long as it counts as failing.
#[derive(Default)]
struct Record {
    failed: Option<Instant>,
}

impl Record {
    fn fail(&mut self, now: Instant) {
        self.failed = Some(now);
    }

    /// Silence proves nothing of a disk that nobody uses, so only a read ends the probation.
    fn answer(&mut self, now: Instant) {
        self.failed.take_if(|failed| now >= *failed + PROBATION);
    }
}

struct Watched {
    presence: Presence,
    /// The probes' count when it was last looked at.
    failures: u64,
    record: Record,
    /// On a thread of its own, since a dying disk can take minutes to answer.
    reading: Option<JoinHandle<bool>>,
}

impl Watched {
    fn new(block: Block, failures: u64) -> Self {
        Self { presence: Presence::of(block), failures, record: Record::default(), reading: None }
    }

    fn update(&mut self, block: Block, failures: u64, asked: bool) -> MemberState {
        if self.presence.is_missing() {
            return MemberState::Missing;
        }
        let now = Instant::now();
        if std::mem::replace(&mut self.failures, failures) != failures {
            self.record.fail(now);
        }
        match self.reading.take_if(|thread| thread.is_finished()).map(JoinHandle::join) {
            Some(Ok(true)) => self.record.answer(now),
            Some(_) => self.record.fail(now),
            None => {}
        }
        let on_trial = self.record.failed.is_some_and(|failed| now >= failed + PROBATION);
        if self.reading.is_none() && (asked || on_trial) {
            let read = move || Device::open(&block.node(), false).is_ok_and(|it| it.answers());
            self.reading = std::thread::Builder::new().stack_size(128 << 10).spawn(read).ok();
        }
        if self.record.failed.is_some() { MemberState::Failing } else { MemberState::Ok }
    }
}

/// Keeps the status up to date until the agent stops.
pub fn watch(shared: &Arc<Shared>, volume: Block, failures: &Failures) {
    let mut volume_failures = 0;
    let mut watched = BTreeMap::<Block, Watched>::new();
    while !shared.stopping.load(Relaxed) {
        let (members, asked) = (shared.members(), shared.status_asked.swap(false, Relaxed));
        let members_changed = shared.members_changed.swap(false, Relaxed);
        // NVMe's own multipathing charges a failure to a hidden path, so only the volume's count rises.
        let before = std::mem::replace(&mut volume_failures, failures.of(volume.0));
        let asked = asked || volume_failures != before;
        // A device that comes later may have the number, and so the count, of one that has left.
        let is_first_look = watched.is_empty();
        watched.retain(|block, device| {
            members.iter().any(|(_, member)| *member == Some(*block))
                && (!device.presence.is_missing() || !members_changed)
        });
        let mut health = PerTier::<Health>::default();
        let mut new_failures = PerTier::<u64>::default();
        for (tier, block) in members {
            let state = block.map_or(MemberState::Missing, |block| {
                let device = watched.entry(block).or_insert_with(|| {
                    Watched::new(block, if is_first_look { 0 } else { failures.of(block.0) })
                });
                let before = device.failures;
                let state = device.update(block, failures.of(block.0), asked);
                new_failures[tier] += device.failures.saturating_sub(before);
                state
            });
            health[tier].state = health[tier].state.max(state);
        }
        // The status comes first, since a log that is on the volume may never take the line.
        let (before, status) = shared.edit(|status| {
            for tier in Tier::BOTH {
                let counted = status.health[tier].failed_requests;
                health[tier].failed_requests = counted + new_failures[tier];
            }
            let before = std::mem::replace(&mut status.health, health);
            (before, Tier::BOTH.map(|tier| status.member_problem(tier)))
        });
        for (tier, problem) in Tier::BOTH.into_iter().zip(status) {
            match problem {
                _ if before[tier].state == health[tier].state => {}
                Some(problem) => log::error!("{problem}"),
                None => log::info!("the {tier} member works again"),
            }
        }
        std::thread::sleep(PERIOD);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_read_after_a_quiet_spell_clears_a_member() {
        let (start, mut record) = (Instant::now(), Record::default());
        record.fail(start);
        record.answer(start + PROBATION / 2);
        assert!(record.failed.is_some());
        record.fail(start + PROBATION / 2);
        record.answer(start + PROBATION);
        assert!(record.failed.is_some());
        record.answer(start + 2 * PROBATION);
        assert!(record.failed.is_none());
    }
}

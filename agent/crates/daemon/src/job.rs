//! Follows a user's command inside the agent, and keeps it to the agent's rate.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use tierlens_volume::{Hop, Observer, Progress, State, Summary};
use tokio::sync::mpsc::UnboundedSender;

use crate::pace::Pace;
use crate::shared::Shared;
use crate::wire::Answer;

pub struct Job<'a> {
    pub shared: &'a Shared,
    pub answers: &'a UnboundedSender<Answer>,
    pub pace: Pace,
    /// When the batch under way began.
    pub since: Instant,
    /// The extents that it has copied to the fast member.
    pub promoted: u64,
}

impl Observer for Job<'_> {
    fn is_cancelled(&self) -> bool {
        self.answers.is_closed() || self.shared.stopping.load(Relaxed)
    }

    fn batch_limit(&self) -> usize {
        self.pace.batch()
    }

    fn ended(
        &mut self,
        state: &State,
        summary: &dyn Fn() -> anyhow::Result<Summary>,
        hops: &[Hop],
    ) {
        for hop in hops {
            self.shared.fast().set(hop.extent, state.map.tier(hop.extent));
            self.promoted += u64::from(hop.to.tier == tierlens_core::Tier::Fast);
        }
        if let Ok(summary) = summary() {
            self.shared.set_volume(summary);
        }
        let until = Instant::now() + self.pace.rest(hops.len(), self.since.elapsed());
        while !self.is_cancelled() && Instant::now() < until {
            std::thread::sleep(
                until.saturating_duration_since(Instant::now()).min(Duration::from_millis(100)),
            );
        }
        self.since = Instant::now();
    }

    fn advanced(&mut self, progress: Progress) {
        let _ = self.answers.send(Answer::Progress(progress));
    }
}

//! Threads for the questions that can take long: the agent's status, and the owners of extents.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};

use tierlens_core::units::{Extent, ExtentSize};
use tierlens_daemon::{Command, FastRanges, Reply, Status, submit};
use tierlens_linux::owners::{self, Piece};
use tierlens_linux::{Block, Target};
use tierlens_volume::{Name, Observer};

struct Quiet;

impl Observer for Quiet {}

/// Gives the status and tiers again and again, while there is a volume or an agent to ask.
pub fn tiering(device: Block) -> Receiver<Option<(Status, Arc<FastRanges>)>> {
    let (sender, answers) = mpsc::sync_channel(1);
    let Some(name) = device.attribute("dm/name").and_then(|name| name.parse::<Name>().ok()) else {
        return answers;
    };
    std::thread::spawn(move || {
        let target = Target::named(name);
        let ask = || match submit(&target, &Command::Tiers, &mut Quiet) {
            Ok(Reply::Tiers(status, fast)) => Some((*status, Arc::new(fast))),
            _ => None,
        };
        loop {
            let start = Instant::now();
            let answer = ask();
            let took = start.elapsed();
            // With no agent, each question reads the members' metadata, under the volume's lock.
            let has_agent = answer.as_ref().is_some_and(|(status, _)| status.agent.is_some());
            if sender.send(answer).is_err() {
                return;
            }
            let without_agent = (20 * took).max(Duration::from_secs(5));
            std::thread::sleep(if has_agent { Duration::from_millis(500) } else { without_agent });
        }
    });
    answers
}

pub type FileSearch = (SyncSender<BTreeSet<Extent>>, Receiver<Vec<Piece>>);

/// Answers each set of extents that it is ready for, and rests nine times as long as that took.
pub fn files(device: Block, size: ExtentSize) -> FileSearch {
    let ((asker, questions), (sender, answers)) = (mpsc::sync_channel(0), mpsc::channel());
    std::thread::spawn(move || {
        for extents in questions {
            let start = Instant::now();
            let _ = sender.send(owners::find(device, &extents, size));
            std::thread::sleep((9 * start.elapsed()).max(Duration::from_secs(2)));
        }
    });
    (asker, answers)
}

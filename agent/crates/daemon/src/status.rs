//! What `tierlens status` shows.

use std::fmt;

use serde::{Deserialize, Serialize};
use tierlens_core::text::printable;
use tierlens_core::units::Nanos;
use tierlens_core::{Mode, Move, Tier};
use tierlens_volume::{BufferState, PerTier, Summary};

use crate::buffer::Served;
use crate::wear::WearStatus;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    #[serde(flatten)]
    pub volume: Summary,
    /// Whether this is a logical volume of LVM.
    #[serde(default)]
    pub lvm: bool,
    /// Only a logical volume is held to it. Any other shows the `max_lines` that was set.
    pub table_line_budget: Option<u64>,
    #[serde(default)]
    pub health: PerTier<Health>,
    pub agent: Option<AgentStatus>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Health {
    pub state: MemberState,
    /// Since the agent started.
    pub failed_requests: u64,
}

/// From the best to the worst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MemberState {
    #[default]
    Ok,
    Failing,
    Missing,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AgentStatus {
    pub pid: u32,
    pub dry_run: bool,
    #[serde(rename = "cycle_ns")]
    pub cycle: Nanos,
    #[serde(flatten)]
    pub load: Load,
    #[serde(flatten)]
    pub policy: tierlens_policy::Summary,
    /// Since the agent started.
    #[serde(default)]
    pub buffer_served: Served,
    #[serde(default)]
    pub wear: WearStatus,
    /// How many moves wait.
    pub pending: u64,
    /// The extents that are being copied now.
    pub moving: Vec<Move>,
    /// Why nothing more is moving.
    pub reason: String,
    pub last_error: Option<String>,
    #[serde(rename = "longest_pause_ns")]
    pub longest_pause: Nanos,
}

/// The counts run from the agent's start, and the rates are those of the last few seconds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Load {
    pub cycles: u64,
    pub requests: u64,
    pub fast_requests: u64,
    pub lost: u64,
    pub iops: f64,
    /// `None` when there were no requests.
    pub fast_share: Option<f64>,
    /// An estimate of the further share that the write buffer served.
    #[serde(default)]
    pub buffer_share: Option<f64>,
}

impl Status {
    pub fn new(volume: Summary) -> Self {
        Self {
            volume,
            lvm: false,
            table_line_budget: None,
            health: PerTier::default(),
            agent: None,
        }
    }

    pub fn member_problem(&self, tier: Tier) -> Option<String> {
        let (name, device) = (&self.volume.name, printable(&self.volume.tiers[tier].device));
        let member = format!("the {tier} member of {name} ({device})");
        match self.health[tier].state {
            MemberState::Ok => None,
            MemberState::Failing => {
                Some(format!("{member} is failing requests with I/O errors: see dmesg"))
            }
            MemberState::Missing
                if (self.volume.mode, tier) == (Mode::WriteThrough, Tier::Fast) =>
            {
                Some(format!("the SSD of {name} is gone, which loses no data"))
            }
            MemberState::Missing => Some(format!(
                "{member} is gone, and its extents give I/O errors: deactivate the volume, attach \
                 the device and activate again"
            )),
        }
    }

    pub fn buffer_problem(&self) -> Option<String> {
        (self.volume.write_buffer.state == BufferState::Failed).then(|| {
            format!(
                "the write buffer of {0} has failed, and the slow tier gives I/O errors: see dmesg, \
                 then deactivate {0} and activate it again, if need be with --without-buffer",
                self.volume.name
            )
        })
    }

    /// What needs an administrator now.
    pub fn problems(&self) -> Vec<String> {
        let members = Tier::BOTH.into_iter().filter_map(|tier| self.member_problem(tier));
        let writer = self.volume.second_writer.then(|| {
            "another host has written the metadata, so nothing moves: deactivate the volume on \
             every host, and activate it on one"
                .into()
        });
        members
            .chain(self.volume.halted.clone())
            .chain(self.buffer_problem())
            .chain(writer)
            .collect()
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problems().iter().try_for_each(|problem| writeln!(f, "problem   {problem}"))?;
        write!(f, "{}table     {} lines", self.volume, self.volume.table_lines)?;
        if let Some(budget) = self.table_line_budget.filter(|_| self.lvm) {
            write!(f, " of a budget of {budget}, which keeps flushes fast")?;
        } else if self.volume.gate {
            write!(f, ", behind a gate that keeps flushes fast")?;
        } else if self.volume.active {
            write!(f, ", with no gate: see `tierlens doctor`")?;
        }
        let Some(agent) = &self.agent else {
            return writeln!(
                f,
                "\nagent     not running, so nothing moves: start `tierlens run {}`",
                self.volume.name
            );
        };
        let Load { requests, fast_requests, lost, iops, fast_share, buffer_share, .. } = agent.load;
        let mode = if agent.dry_run { ", dry run" } else { "" };
        writeln!(f, "\nagent     process {}, cycle {}{mode}", agent.pid, agent.cycle)?;
        write!(f, "load      {iops:.0} IOPS")?;
        if let Some(share) = fast_share {
            write!(f, ", {:.1}% served by the fast tier", 100.0 * share)?;
        }
        if let Some(share) = buffer_share.filter(|share| *share > 0.0) {
            write!(f, " and about {:.0}% by the write buffer", 100.0 * share)?;
        }
        writeln!(
            f,
            "\ntraced    {requests} requests, {fast_requests} on the fast tier, {lost} events lost"
        )?;
        let PerTier { fast, slow } = PerTier::from_fn(|tier| self.health[tier].failed_requests);
        if fast > 0 || slow > 0 {
            writeln!(f, "failed    {fast} requests on the fast member, {slow} on the slow")?;
        }
        let WearStatus { written_bytes, last_day_bytes, budget_bytes, left_bytes, .. } = agent.wear;
        // An agent of the first release has no budget.
        if agent.wear != WearStatus::default() {
            writeln!(
                f,
                "wear      {last_day_bytes} written in the last day and {written_bytes} in all; {left_bytes} left of {budget_bytes} a day"
            )?;
        }
        let labels = &agent.policy.labels;
        writeln!(
            f,
            "labels    {} hot, {} warm, {} cold extents",
            labels.hot, labels.warm, labels.cold
        )?;
        writeln!(f, "plan      {} moves wait; {}", agent.pending, agent.reason)?;
        agent.last_error.iter().try_for_each(|error| writeln!(f, "error     {}", printable(error)))
    }
}

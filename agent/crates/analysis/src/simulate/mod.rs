//! Replays a trace under the device model, with the agent's policy and with its rivals.

mod advice;
mod buffer;
mod footprint;
mod frequency;
mod lru;
mod score;
mod spool;
mod stack;
#[cfg(test)]
mod tests;
mod tiering;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use serde::Serialize;

pub use advice::{Advice, Verdict};
pub use score::{Contender, Score};
pub use spool::Spool;

use tierlens_core::Mode;
use tierlens_core::units::{Bytes, ExtentSize, Nanos, Rate};
use tierlens_policy::load::DeviceModel;
use tierlens_trace::TraceInfo;

use footprint::Footprint;
use spool::SpooledTrace;

/// The sizes on the sizing curve, in percent of the extents touched.
const FAST_PERCENTS: [u64; 9] = [1, 2, 5, 10, 20, 35, 50, 75, 100];
/// The size at which policies are compared when there is none to go by.
const USUAL_PERCENT: u64 = 20;
const EXTENT_SIZES: [Bytes; 5] =
    [Bytes::kib(256), Bytes::mib(1), Bytes::mib(4), Bytes::mib(16), Bytes::mib(64)];

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Settings {
    /// The recommended size is used if there is none.
    #[serde(skip)]
    pub fast_size: Option<Bytes>,
    #[serde(rename = "extent_size_bytes")]
    pub extent_size: ExtentSize,
    #[serde(rename = "cycle_ns")]
    pub cycle: Nanos,
    #[serde(rename = "max_bytes_per_second")]
    pub max_rate: Rate,
    /// The part of the fast tier that buffers writes. With none, the policy chooses.
    #[serde(rename = "write_buffer_bytes")]
    pub write_buffer: Option<Bytes>,
    pub clusters: bool,
    pub look_ahead: bool,
    pub sweep: bool,
    pub model: DeviceModel,
}

/// A point of the sizing curve: speedups at one size of the fast tier.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct FastPoint {
    #[serde(rename = "fast_size_bytes")]
    pub fast_size: Bytes,
    pub tierlens: f64,
    pub block_cache: f64,
    pub hindsight: f64,
}

/// The agent's policy at one size of extent.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ExtentPoint {
    #[serde(rename = "extent_size_bytes")]
    pub extent_size: ExtentSize,
    pub speedup: f64,
    pub moved_bytes: Bytes,
}

#[derive(Serialize)]
pub struct Simulation {
    pub advice: Advice,
    pub trace: TraceInfo,
    pub settings: Settings,
    pub requests: u64,
    /// The size of the extents with a request.
    pub touched_bytes: Bytes,
    /// The size at which `policies` and `extent_sizes` were run.
    #[serde(rename = "fast_size_bytes")]
    pub fast_size: Bytes,
    pub policies: Vec<Score>,
    pub fast_sizes: Vec<FastPoint>,
    pub extent_sizes: Vec<ExtentPoint>,
}

/// Runs every simulation on the spooled trace. `tick` is called after each, from any thread.
pub fn simulate(
    spool: Spool,
    mut trace: TraceInfo,
    settings: Settings,
    tick: &(dyn Fn() + Sync),
) -> Result<Simulation> {
    let spooled = spool.finish()?;
    let footprint = Footprint::measure(&spooled, &settings)?;
    ensure!(
        footprint.requests > 0,
        "the trace has no reads or writes, so there is nothing to simulate"
    );
    trace.warnings.extend(tierlens_policy::load::late_warning(footprint.late));
    let epoch = trace.start.unwrap_or_default();
    let bench = Bench { spooled: &spooled, footprint: &footprint, settings, epoch, tick };

    let fast_sizes = if settings.sweep { bench.sweep_fast_size()? } else { Vec::new() };
    let volume = footprint.volume(&trace);
    let recommended = advice::fast_size(&fast_sizes, volume);
    let fast_size = settings.fast_size.or(recommended).unwrap_or(footprint.percent(USUAL_PERCENT));
    let policies = Contender::ALL.par_iter().map(|contender| bench.run(*contender, fast_size));
    let policies = policies.collect::<Result<Vec<_>>>()?;
    let extent_sizes =
        if settings.sweep { bench.sweep_extent_size(fast_size)? } else { Vec::new() };

    let speedup = |contender| policies[contender as usize].speedup;
    let chosen = FastPoint {
        fast_size,
        tierlens: speedup(Contender::Tierlens),
        block_cache: speedup(Contender::BlockCache),
        hindsight: speedup(Contender::Hindsight),
    };
    let mut advice = Advice::new(chosen, &fast_sizes, &extent_sizes, volume);
    if advice.verdict != Verdict::Nothing {
        advice.text += &format!(
            " Write-through, which survives the loss of the SSD, gives {:.2}.",
            speedup(Contender::WriteThrough)
        );
    }
    Ok(Simulation {
        advice,
        trace,
        settings,
        requests: footprint.requests,
        touched_bytes: footprint.percent(100),
        fast_size,
        policies,
        fast_sizes,
        extent_sizes,
    })
}

/// A trace, ready to be run at one size of extent.
#[derive(Clone, Copy)]
struct Bench<'a> {
    spooled: &'a SpooledTrace,
    footprint: &'a Footprint,
    settings: Settings,
    /// The Unix time of the trace's zero.
    epoch: Nanos,
    tick: &'a (dyn Fn() + Sync),
}

impl Bench<'_> {
    fn run(&self, contender: Contender, fast_size: Bytes) -> Result<Score> {
        let extent_size = self.settings.extent_size;
        let capacity = extent_size.extent_at(fast_size).0;
        let totals = match contender {
            Contender::Tierlens => stack::run(self, capacity, Mode::Tier)?,
            Contender::WriteThrough => stack::run(self, capacity, Mode::WriteThrough)?,
            Contender::Frequency => frequency::run(self, capacity)?,
            Contender::ExtentLru => lru::run(self, extent_size.bytes(), fast_size)?,
            Contender::BlockCache => lru::run(self, lru::BLOCK, fast_size)?,
            Contender::Hindsight => self.footprint.hindsight(&self.settings, capacity),
            Contender::SlowOnly => self.footprint.hindsight(&self.settings, 0),
        };
        (self.tick)();
        Ok(self.footprint.score(contender, &totals))
    }

    fn sweep_fast_size(&self) -> Result<Vec<FastPoint>> {
        let mut sizes = FAST_PERCENTS.map(|percent| self.footprint.percent(percent)).to_vec();
        sizes.dedup();
        let point = |fast_size| {
            let speedup = |contender| self.run(contender, fast_size).map(|score| score.speedup);
            Ok(FastPoint {
                fast_size,
                tierlens: speedup(Contender::Tierlens)?,
                block_cache: speedup(Contender::BlockCache)?,
                hindsight: speedup(Contender::Hindsight)?,
            })
        };
        sizes.into_par_iter().map(point).collect()
    }

    fn sweep_extent_size(&self, fast_size: Bytes) -> Result<Vec<ExtentPoint>> {
        let fitting = EXTENT_SIZES.into_iter().filter(|size| *size <= fast_size);
        let mut sizes: Vec<ExtentSize> = fitting.filter_map(|size| size.try_into().ok()).collect();
        sizes.push(self.settings.extent_size);
        sizes.sort();
        sizes.dedup();
        let point = |extent_size| {
            let settings = Settings { extent_size, ..self.settings };
            let footprint = &Footprint::measure(self.spooled, &settings)?;
            let score =
                Bench { footprint, settings, ..*self }.run(Contender::Tierlens, fast_size)?;
            Ok(ExtentPoint { extent_size, speedup: score.speedup, moved_bytes: score.moved_bytes })
        };
        sizes.into_par_iter().map(point).collect()
    }
}

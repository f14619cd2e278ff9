//! What large volumes cost: the pause of a batch of moves, and the agent's memory and time.

use std::num::NonZero;
use std::path::Path;

use anyhow::Result;

use super::analysis::{stages, write_counts};
use super::figures::{Samples, Target, heading, targets_heading};
use super::scripts::in_guest;
use crate::guest::{Guest, Kernel, SlowDisk};

#[derive(clap::Parser)]
pub struct PauseArgs {
    /// The sizes of table to try, in ascending order
    #[arg(long, value_delimiter = ',', default_value = "16,256,1024,4096", value_parser = clap::value_parser!(u32).range(16..=16_000))]
    lines: Vec<u32>,
    #[arg(long, default_value = "5")]
    rounds: NonZero<usize>,
}

impl PauseArgs {
    pub fn run(&self, tierlens: &Path) -> Result<()> {
        // The most extents that one table holds.
        let guest = Guest {
            fast_mib: 640,
            slow_mib: 1024,
            slow_disk: SlowDisk::Throttled { iops: 0 },
            ..Guest::new(Kernel::default(), tierlens)
        };
        let words: Vec<_> = [self.rounds.to_string()]
            .into_iter()
            .chain(self.lines.iter().map(u32::to_string))
            .collect();
        let found = in_guest(&guest, "volume/pause.sh", &words)?;
        let columns = ["Table lines", "Read", "Write", "Either, with no move"];
        heading(
            "The longest request while a batch of 16 extents moves, in milliseconds",
            0,
            &columns,
        );
        for lines in &self.lines {
            let get = |name| found.get(&format!("{lines} {name}"));
            let still = get("still read")?.paired(get("still write")?, f64::max);
            println!(
                "| {} | {} | {} | {still} |",
                get("lines")?,
                get("moving read")?,
                get("moving write")?
            );
        }
        Ok(())
    }
}

#[derive(clap::Parser)]
pub struct AgentArgs {
    /// The rounds that find how much the emulator slows a program
    #[arg(long, default_value = "3")]
    rounds: NonZero<usize>,
    /// How long to watch the agent. It reviews every extent once in about 250 s
    #[arg(long, default_value = "260")]
    seconds: NonZero<u32>,
}

impl AgentArgs {
    pub fn run(&self, tierlens: &Path) -> Result<()> {
        let output = tempfile::tempdir()?;
        let trace = output.path().join("trace");
        write_counts(&trace, 500_000)?;
        let guest = Guest {
            fast_mib: 4 << 10,
            slow_mib: 60 << 10,
            slow_disk: SlowDisk::Throttled { iops: 0 },
            output: Some(output.path().into()),
            ..Guest::new(Kernel::default(), tierlens)
        };
        let found = in_guest(
            &guest,
            "volume/agent.sh",
            &[self.rounds.to_string(), self.seconds.to_string()],
        )?;
        let native =
            (0..self.rounds.get()).map(|_| Ok(stages(tierlens, &trace)?.attributes_seconds));
        let emulation = found.get("stages")?.over(&native.collect::<Result<Samples>>()?);
        let percent = found.get("cpu")?.map(|nanos| nanos / 1e7 / f64::from(self.seconds.get()));
        targets_heading("The agent on a volume of a million extents, at 1,000 IOPS");
        Target::None.row("Extents with heat", 0, found.get("extents")?);
        Target::AtMost(150.0).row("Peak memory, MiB", 0, found.get("peak")?);
        Target::AtMost(1.0).row("Percent of an emulated core", 1, &percent);
        Target::None.row("The emulator's slowdown of tierlens reading a table", 1, &emulation);
        Target::None.row(
            "Percent of a real core, estimated from those two",
            2,
            &emulation.map(|times| percent.median() / times),
        );
        Ok(())
    }
}

//! `cargo xtask demo`: tiers a volume under fio in the guest, shows it speeding up, and writes a
//! report on its load.

use std::path::Path;
use std::process::{Command, ExitCode};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::bench::{Timeline, mean_iops};
use crate::guest::{Guest, Kernel, SlowDisk};
use crate::workspace;

/// The seconds at the end of the load over which the tiered IOPS are averaged.
const STEADY_SECONDS: f64 = 15.0;
const MIB: f64 = (1 << 20) as f64;

#[derive(clap::Args)]
pub struct DemoArgs {
    /// The guest's kernel
    #[arg(long, default_value = "6.12")]
    kernel: Kernel,
    /// How long the load runs under the agent
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u64).range(20..=900))]
    seconds: u64,
}

impl DemoArgs {
    pub fn run(&self) -> Result<ExitCode> {
        let root = workspace::root();
        let output = root.join("target/demo");
        let tierlens = workspace::build(&[])?.tierlens;
        let mut guest = Guest::new(self.kernel, &tierlens);
        guest.slow_disk = SlowDisk::Seeking;
        guest.output = Some(output.clone());
        guest.env.push(("SECONDS_TO_RUN".into(), self.seconds.to_string().into()));
        println!(
            "Booting an emulated guest with a fast disk of {} MiB, and a slow one of {} MiB that seeks like a 7200 rpm disk.\n",
            guest.fast_mib, guest.slow_mib
        );
        let mut start = None;
        let status =
            guest.run(&["bash".into(), root.join("xtask/src/demo/guest.sh"), root], |line| {
                match serde_json::from_str::<Value>(line) {
                    Ok(status) if status.is_object() => print_row(&status, &mut start),
                    _ => println!("{line}"),
                }
            })?;
        ensure!(
            status == 0,
            "the demo failed in the guest; fio's reports are in {}",
            output.display()
        );

        let slow = mean_iops(&output.join("slow.json"))?;
        let (tiered, _) = Timeline::read(&output.join("requests.log"), false)?.last(STEADY_SECONDS);
        println!(
            "\nfio measured {slow:.0} IOPS on the slow disk alone, and {tiered:.0} in the last {STEADY_SECONDS} s with the agent: {:.1} times as many.",
            tiered / slow
        );
        println!("fio verified its writes while the extents moved, and found no error.");
        report(&tierlens, &output)?;
        Ok(ExitCode::SUCCESS)
    }
}

/// The command prints the verdict and the report's path.
fn report(tierlens: &Path, output: &Path) -> Result<()> {
    println!("\n$ tierlens report demo.trace files.trace -o report.html");
    let mut command = Command::new(tierlens);
    command
        .arg("report")
        .args(["demo.trace", "files.trace"].map(|name| output.join(name)))
        .arg("-o")
        .arg(output.join("report.html"));
    ensure!(command.status().context("cannot start tierlens")?.success(), "the report failed");
    Ok(())
}

fn print_row(status: &Value, start: &mut Option<Instant>) {
    let start = start.get_or_insert_with(|| {
        println!("  time    IOPS  fast share   moves  hot extents  write buffer  of it dirty");
        Instant::now() - std::time::Duration::from_secs(3)
    });
    let number = |pointer| status.pointer(pointer).and_then(Value::as_f64).unwrap_or(0.0);
    println!(
        "{:>4} s {:>7.0} {:>10.1}% {:>7} {:>12} {:>9.0} MiB {:>8.1} MiB",
        start.elapsed().as_secs(),
        number("/agent/iops"),
        100.0 * number("/agent/fast_share"),
        number("/moves/completed"),
        number("/agent/labels/hot"),
        number("/write_buffer/size_bytes") / MIB,
        number("/write_buffer/dirty_bytes") / MIB
    );
}

//! tierlens with its defaults, beside the kernel's caches, on a slow disk that seeks.
//!
//! Each run has erased disks, and a folder CASE/CONTENDER/ROUND that outlasts it. The tables are
//! made from all the folders, so one contender can be measured again without the others.

mod disks;
mod inputs;
mod plan;
mod results;
mod round;
mod tables;

use std::convert::Infallible;
use std::fs;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, ensure};

use super::options::given_or_all;
use crate::guest::{Guest, Kernel, SlowDisk};
use crate::{parallel, workspace};
use plan::{Case, Contender, Workload};
use results::FINISHED;
use round::{Round, Run};

/// The disks of `sparse`: 500 GB and 8 TB.
const SPARSE_MIB: (u64, u64) = (500_000_000_000 >> 20, 8_000_000_000_000 >> 20);
/// What a slow disk has beyond the load's reach, for the metadata of any contender.
const SPARE_MIB: u64 = 1024;

#[derive(clap::Parser)]
pub struct Args {
    /// The workloads to run [default: all]
    #[arg(long, value_delimiter = ',')]
    workloads: Vec<Workload>,
    /// Who runs them [default: those that each workload's target needs]
    #[arg(long, value_delimiter = ',')]
    contenders: Vec<Contender>,
    /// With 0, only print the tables of earlier runs
    #[arg(long, default_value_t = 3)]
    rounds: usize,
    /// Keep the finished rounds of these runs, and make only the missing ones
    #[arg(long)]
    resume: bool,
    /// The length of a run in which there is something to learn
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(30..=900))]
    seconds: u32,
    /// The guests that run at once
    #[arg(long, default_value = "2")]
    guests: NonZero<usize>,
    /// The kernels for uniform, read, write and fsync
    #[arg(long, value_delimiter = ',', default_value = "6.1,6.12")]
    kernels: Vec<Kernel>,
    /// A trace of one device, and how many of its requests to replay. May be repeated [default: the
    /// sample trace, and 20000]
    #[arg(long, value_name = "FILE[:REQUESTS]")]
    trace: Vec<Replay>,
    /// Also keep the status of tierlens at this interval, which slows it a little
    #[arg(long, value_name = "SECONDS")]
    watch: Option<NonZero<u32>>,
    /// Where the runs are kept [default: target/bench/tiering]
    #[arg(long, value_name = "DIR")]
    output: Option<PathBuf>,
}

#[derive(Clone)]
struct Replay {
    trace: PathBuf,
    requests: usize,
}

impl Replay {
    fn of(trace: impl Into<PathBuf>) -> Self {
        Self { trace: trace.into(), requests: 20_000 }
    }
}

impl FromStr for Replay {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        let counted = text.rsplit_once(':').and_then(|(trace, requests)| {
            Some(Self { trace: trace.into(), requests: requests.parse().ok()? })
        });
        Ok(counted.unwrap_or_else(|| Self::of(text)))
    }
}

impl Args {
    pub fn run(&self, tierlens: &Path) -> Result<()> {
        let usual = workspace::root().join("target/bench/tiering");
        let output = std::path::absolute(self.output.as_ref().unwrap_or(&usual))?;
        fs::create_dir_all(&output).with_context(|| format!("cannot make {}", output.display()))?;
        let mut guest =
            Guest { cpus: 1, slow_disk: SlowDisk::Seeking, ..Guest::new(Kernel::V6_12, tierlens) };
        guest.env.push(("ROWS".into(), inputs::ROWS.to_string().into()));
        guest.env.extend(self.watch.map(|seconds| ("WATCH".into(), seconds.to_string().into())));
        let mut cases = Vec::new();
        for &workload in given_or_all(&self.workloads).iter().filter(|_| self.rounds > 0) {
            cases.extend(self.prepare(workload, &guest, tierlens, &output)?);
        }
        let failed = parallel::map(self.guests.get(), &self.rounds(&cases, &output)?, |round| {
            let report = |error: &_| eprintln!("error: {}: {error:#}", round.case);
            round.measure().inspect_err(report).is_err()
        });

        let results = results::read(&output)?;
        tables::print_runs(&results);
        tables::print_targets(&results);
        tables::print_predictions(&results, tierlens, &output, guest.fast_mib)?;
        eprintln!("\nThe logs of each run are in {}", output.display());
        ensure!(!failed.contains(&true), "some runs failed, and the tables lack them");
        Ok(())
    }

    /// Makes the inputs of `workload`. Gives its cases, and the guest for each.
    fn prepare(
        &self,
        workload: Workload,
        usual: &Guest,
        tierlens: &Path,
        output: &Path,
    ) -> Result<Vec<(Case, Guest)>> {
        let case = |variant| Case { workload, variant };
        let input = |case: &Case| -> Result<PathBuf> {
            let folder = output.join(case.to_string());
            fs::create_dir_all(&folder)?;
            Ok(folder.join(inputs::FILE))
        };
        let mut guest = usual.clone();
        match workload {
            Workload::Replay => {
                let sample = [Replay::of(workspace::root().join("samples/mixed.trace"))];
                let replays = if self.trace.is_empty() { &sample[..] } else { &self.trace };
                let prepare = |Replay { trace, requests }: &Replay| {
                    let name = trace.file_prefix().unwrap_or_default().display();
                    let case = case(Some(format!("{name}-{requests}")));
                    let span_mib = inputs::iolog(tierlens, trace, *requests, &input(&case)?)?;
                    Ok((case, Guest { slow_mib: span_mib + SPARE_MIB, ..usual.clone() }))
                };
                return replays.iter().map(prepare).collect();
            }
            Workload::Sqlite => inputs::database(&input(&case(None))?)?,
            Workload::Sparse => {
                (guest.kernel, (guest.fast_mib, guest.slow_mib)) = (Kernel::V6_1, SPARSE_MIB);
                inputs::scattered_ranges((guest.slow_mib - SPARE_MIB) << 20, &input(&case(None))?)?;
            }
            _ if workload.is_against_hdd() => {
                let on = |&kernel: &Kernel| {
                    (case(Some(kernel.to_string())), Guest { kernel, ..usual.clone() })
                };
                return Ok(self.kernels.iter().map(on).collect());
            }
            _ => {}
        }
        Ok(vec![(case(None), guest)])
    }

    /// Rounds follow each other, and within a case each round has another order. Without
    /// `--resume`, this removes the earlier rounds of the same case and contender.
    fn rounds(&self, cases: &[(Case, Guest)], output: &Path) -> Result<Vec<Round>> {
        let mut rounds = Vec::new();
        for number in 1..=self.rounds {
            for (case, guest) in cases {
                let mut contenders = self.contenders.clone();
                if contenders.is_empty() {
                    contenders = case.workload.contenders();
                }
                contenders.retain(|contender| case.workload.admits(*contender));
                let turn = (number - 1) % contenders.len().max(1);
                contenders.rotate_right(turn);
                let mut runs = Vec::new();
                for contender in contenders {
                    let all_rounds = results::folder_of(output, case, contender);
                    let folder = all_rounds.join(number.to_string());
                    let stale = if self.resume { &folder } else { &all_rounds };
                    if self.resume && folder.join(FINISHED).exists() {
                        continue;
                    } else if stale.exists() {
                        fs::remove_dir_all(stale)?;
                    }
                    let seconds = case.workload.seconds(contender, self.seconds);
                    runs.push(Run { contender, seconds, folder });
                }
                let guest = Guest { output: Some(output.join(case.to_string())), ..guest.clone() };
                rounds.push(Round { case: case.clone(), number, guest, runs });
            }
        }
        rounds.retain(|round| !round.runs.is_empty());
        Ok(rounds)
    }
}

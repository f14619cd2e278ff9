//! The figures of each run. They are read from the runs' folders, so runs of any age compare.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::ValueEnum;

use super::disks::Disks;
use super::plan::{Case, Contender, Workload};
use crate::bench::figures::Samples;
use crate::bench::timeline::{STEADY, Timeline};

/// The file that a run's folder gains when the run has ended well.
pub const FINISHED: &str = "finished";
/// The start of a run, in seconds, that is also compared on its own.
pub const OPENING: f64 = 5.0;
/// The share of `sparse` that has to reach the SSD.
pub const SSD_SHARE: f64 = 0.8;

pub struct Outcome {
    pub iops: f64,
    pub opening_iops: f64,
    pub p99_ms: f64,
    pub longest_ms: f64,
    pub converged_seconds: f64,
    pub ssd_mib: f64,
    pub ssd_kib_per_request: f64,
}

impl Outcome {
    pub fn read(workload: Workload, folder: &Path) -> Result<Self> {
        let timeline = |name| Timeline::read(&folder.join(name), workload.is_one_at_a_time());
        let (run, disks) = (timeline("requests")?, Disks::read(&folder.join("disks"))?);
        let before = (workload == Workload::Shift).then(|| timeline("before")).transpose()?;
        let (iops, p99_ms) = run.last(if workload.counts_whole() { f64::MAX } else { STEADY });
        let requests = run.requests() + before.as_ref().map_or(0, Timeline::requests);
        // A contender that was still slow before the shift must not have less to get back to.
        let full_speed = before.map_or(iops, |before| before.last(STEADY).0.max(iops));
        Ok(Self {
            iops,
            opening_iops: run.first(OPENING),
            p99_ms,
            longest_ms: run.longest(),
            converged_seconds: match workload {
                Workload::Sparse => disks.seconds_until_ssd_serves(SSD_SHARE),
                _ => run.converged(full_speed),
            },
            ssd_mib: disks.ssd_kib_written() / 1024.0,
            ssd_kib_per_request: disks.ssd_kib_written() / requests as f64,
        })
    }
}

pub type Figure = fn(&Outcome) -> f64;

/// Holds a folder for each round.
pub fn folder_of(output: &Path, case: &Case, contender: Contender) -> PathBuf {
    output.join(case.to_string()).join(contender.to_string())
}

/// The rounds of each contender that has finished any.
#[derive(Default)]
pub struct Rounds(pub BTreeMap<Contender, Vec<Outcome>>);

impl Rounds {
    pub fn of(&self, who: Contender, figure: Figure) -> Samples {
        self.0.get(&who).into_iter().flatten().map(figure).collect()
    }

    /// Each round of `who` over the median round of `rival`, which may be from another day.
    pub fn ratio(&self, who: Contender, rival: Contender, figure: Figure) -> Samples {
        let theirs = self.of(rival, figure).median();
        self.of(who, figure).map(|ours| ours / theirs)
    }

    /// The fastest of `rivals`, provided that all of them have run.
    pub fn best(&self, rivals: &[Contender]) -> Option<Contender> {
        let iops = |who| self.of(who, |it| it.iops).median();
        let best = rivals.iter().copied().max_by(|a, b| iops(*a).total_cmp(&iops(*b)));
        best.filter(|_| rivals.iter().all(|who| self.0.contains_key(who)))
    }
}

pub type Results = BTreeMap<Case, Rounds>;

/// Every finished run under `output`.
pub fn read(output: &Path) -> Result<Results> {
    let mut results = Results::new();
    for entry in fs::read_dir(output)? {
        let Some(case) = entry?.file_name().to_str().and_then(Case::from_name) else { continue };
        for &who in Contender::value_variants() {
            for round in fs::read_dir(folder_of(output, &case, who)).into_iter().flatten() {
                let folder = round?.path();
                if folder.join(FINISHED).exists() {
                    let rounds = results.entry(case.clone()).or_default().0.entry(who);
                    rounds.or_default().push(Outcome::read(case.workload, &folder)?);
                }
            }
        }
    }
    Ok(results)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finished_runs_are_found_and_the_best_cache_needs_all_three() {
        let output = tempfile::tempdir().unwrap();
        let case = Case { workload: Workload::Replay, variant: Some("web-2".into()) };
        let run = |who, round: &str, iops: u32, last_file| {
            let folder = folder_of(output.path(), &case, who).join(round);
            fs::create_dir_all(&folder).unwrap();
            let requests: String = (1..=iops).map(|n| format!("{},1\n", n * 1000 / iops)).collect();
            let disks = "seconds reads writes ssd_kib_written hdd_reads hdd_writes\n0 0 0 0 0 0";
            for (name, text) in [("requests", &*requests), ("disks", disks), (last_file, "")] {
                fs::write(folder.join(name), text).unwrap();
            }
            read(output.path()).unwrap().remove(&case).unwrap()
        };
        run(Contender::Adopted, "1", 100, FINISHED);
        run(Contender::DmCache, "1", 10, FINISHED);
        run(Contender::Bcache, "1", 40, FINISHED);
        run(Contender::Bcache, "2", 60, FINISHED);
        assert_eq!(run(Contender::DmWritecache, "1", 90, "other").best(&Contender::CACHES), None);
        let rounds = run(Contender::DmWritecache, "2", 20, FINISHED);
        assert_eq!(rounds.best(&Contender::CACHES), Some(Contender::Bcache));
        assert_eq!(rounds.ratio(Contender::Adopted, Contender::Bcache, |it| it.iops).0, [2.0]);
    }
}

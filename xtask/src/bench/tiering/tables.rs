//! The tables that compare the runs, and the targets that tierlens is held to.

use std::path::Path;

use anyhow::Result;

use super::inputs;
use super::plan::{Case, Contender, SPARSE_SECONDS, Workload};
use super::results::{OPENING, Results, Rounds, SSD_SHARE};
use crate::bench::figures::{Samples, Target, heading, targets_heading};

const ON_HOT_RANGES: Target = Target::AtLeast(1.5);
const OVER_WRITE_THROUGH: Target = Target::AtLeast(1.2);
const LEVEL: Target = Target::AtLeast(0.95);
const IN_THE_MEAN: Target = Target::AtLeast(1.2);
const SECONDS_TO_RECOVER: Target = Target::AtMost(20.0);

pub fn print_runs(results: &Results) {
    let columns = [
        "Workload",
        "Set-up",
        "IOPS",
        "p99, ms",
        "Longest, ms",
        "Converged, s",
        "SSD writes, MiB",
        "SSD writes a request, KiB",
    ];
    heading("Tiering", 2, &columns);
    for (case, rounds) in results {
        for &who in rounds.0.keys() {
            let of = |figure| rounds.of(who, figure);
            let converges = who.learns() && !case.workload.counts_whole();
            println!(
                "| {case} | {who} | {} | {:.0} | {:.0} | {} | {:.0} | {:.1} |",
                of(|it| it.iops),
                of(|it| it.p99_ms).median(),
                of(|it| it.longest_ms).median(),
                if converges { of(|it| it.converged_seconds).to_string() } else { String::new() },
                of(|it| it.ssd_mib).median(),
                of(|it| it.ssd_kib_per_request).median(),
            );
        }
    }
}

/// A case in which both tierlens and its rivals have run.
struct Match<'a> {
    case: &'a Case,
    rounds: &'a Rounds,
    who: Contender,
    rival: Contender,
}

impl Match<'_> {
    fn ratio(&self) -> Samples {
        self.rounds.ratio(self.who, self.rival, |it| it.iops)
    }

    fn print(&self) {
        let Self { case, rounds, who, rival } = *self;
        let target = match case.workload {
            Workload::Zoned | Workload::Scan => ON_HOT_RANGES,
            Workload::Reading => OVER_WRITE_THROUGH,
            _ => LEVEL,
        };
        let both = |figure| {
            let [ours, theirs] = [who, rival].map(|side| rounds.of(side, figure).median());
            format!("{ours:.0} / {theirs:.0}")
        };
        println!(
            "| {case} | {who} | {rival} | {:.2} | {} | {:.2} | {} | {} |",
            self.ratio(),
            target.verdict(&self.ratio()),
            rounds.ratio(who, rival, |it| it.opening_iops).median(),
            both(|it| it.p99_ms),
            both(|it| it.ssd_mib),
        );
    }
}

fn matches(results: &Results) -> Vec<Match<'_>> {
    let mut matches = Vec::new();
    for (case, rounds) in results {
        let rivals: &[_] = match case.workload {
            Workload::Reading => &[Contender::DmCacheThrough],
            workload if workload.is_against_hdd() => &[Contender::SlowOnly],
            workload if Workload::AGAINST_CACHES.contains(&workload) => &Contender::CACHES,
            _ => &[],
        };
        let Some(rival) = rounds.best(rivals) else { continue };
        let ran = Contender::TIERLENS
            .into_iter()
            .chain([Contender::WriteThrough])
            .filter(|who| rounds.0.contains_key(who));
        matches.extend(ran.map(|who| Match { case, rounds, who, rival }));
    }
    matches
}

pub fn print_targets(results: &Results) {
    let opening = format!("Ratio in the first {OPENING} s");
    let columns = [
        "Workload",
        "Volume",
        "Rival",
        "Ratio",
        "Target",
        "Met",
        &opening,
        "p99, ms",
        "SSD writes, MiB",
    ];
    heading("IOPS of tierlens over those of the best cache, or of the HDD alone", 3, &columns);
    let matches = matches(results);
    matches.iter().for_each(Match::print);

    targets_heading("The other targets");
    for who in Contender::TIERLENS {
        print_mean(who, &matches);
    }
    for (case, rounds) in results {
        let (goal, target) = match case.workload {
            Workload::Shift => ("to recover".into(), SECONDS_TO_RECOVER),
            Workload::Sparse => (
                format!("until the SSD serves {:.0}%", SSD_SHARE * 100.0),
                Target::AtMost(SPARSE_SECONDS.into()),
            ),
            _ => continue,
        };
        for who in Contender::TIERLENS.into_iter().filter(|who| rounds.0.contains_key(who)) {
            let seconds = rounds.of(who, |it| it.converged_seconds);
            target.row(&format!("{case}, {who}: seconds {goal}"), 0, &seconds);
        }
    }
}

/// The mean is judged only when every workload is in it.
fn print_mean(who: Contender, matches: &[Match]) {
    let counts = |it: &&Match| it.who == who && Contender::CACHES.contains(&it.rival);
    let matches: Vec<_> = matches.iter().filter(counts).collect();
    if matches.is_empty() {
        return;
    }
    let logarithms: f64 = matches.iter().map(|it| it.ratio().median().ln()).sum();
    let mean = (logarithms / matches.len() as f64).exp();
    let has_run = |workload| matches.iter().any(|it| it.case.workload == workload);
    let target =
        if Workload::AGAINST_CACHES.into_iter().all(has_run) { IN_THE_MEAN } else { Target::None };
    let measure = format!("{who}: geometric mean of the {} ratios to a cache", matches.len());
    target.row(&measure, 2, &Samples(vec![mean]));
}

/// For each replay, with `simulate`'s own model of the disks.
pub fn print_predictions(
    results: &Results,
    tierlens: &Path,
    output: &Path,
    fast_mib: u64,
) -> Result<()> {
    let columns = ["Workload", "tierlens", "Predicted", "The best cache", "Predicted for a cache"];
    heading("Speedup over slow-only, and what `simulate` predicted", 1, &columns);
    for Match { case, rounds, who, rival } in matches(results) {
        if (case.workload, who) == (Workload::Replay, Contender::Adopted) {
            let trace = output.join(case.to_string()).join(inputs::FILE);
            let [ours, cache] = inputs::predict(tierlens, &trace, fast_mib)?;
            let [tiered, cached] = [who, rival]
                .map(|who| rounds.ratio(who, Contender::SlowOnly, |it| it.iops).median());
            println!("| {case} | {tiered:.2} | {ours:.2} | {cached:.2} | {cache:.2} |");
        }
    }
    Ok(())
}

//! Which crate may use which, and how large one may grow.
//!
//! The layers keep the code that moves people's data apart from the code that only studies it.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};

use super::metadata::{self, Package};

const CORE: &str = "tierlens-core";
const VOLUME: &str = "tierlens-volume";
const LINUX: &str = "tierlens-linux";
const LVM: &str = "tierlens-lvm";
const POLICY: &str = "tierlens-policy";
const TRACE: &str = "tierlens-trace";
const CAPTURE: &str = "tierlens-capture";
const HISTORY: &str = "tierlens-history";
const ANALYSIS: &str = "tierlens-analysis";
const REPORT: &str = "tierlens-report";
const DAEMON: &str = "tierlens-daemon";
const TRACER: &str = "tracer-user";
const CLAP: &str = "clap";

/// Each crate of the workspace, and those that it may use outside its tests. `clap` is listed with
/// them, since only a command line may use it.
const LAYERS: &[(&str, &[&str])] = &[
    (TRACER, &[]),
    (CORE, &[]),
    (VOLUME, &[CORE]),
    (LINUX, &[CORE, VOLUME, TRACER]),
    (LVM, &[CORE, VOLUME, LINUX]),
    (POLICY, &[CORE]),
    (TRACE, &[CORE]),
    (CAPTURE, &[CORE, TRACE, TRACER]),
    (HISTORY, &[CORE, POLICY, TRACE]),
    (ANALYSIS, &[CORE, POLICY, TRACE, HISTORY]),
    (REPORT, &[CORE, POLICY, TRACE, HISTORY, ANALYSIS]),
    (DAEMON, &[CORE, VOLUME, LINUX, LVM, POLICY, HISTORY, CAPTURE, TRACER]),
    (
        "tierlens",
        &[
            CORE, VOLUME, LINUX, POLICY, TRACE, CAPTURE, HISTORY, ANALYSIS, REPORT, DAEMON, TRACER,
            CLAP,
        ],
    ),
    ("tierlens-mutate", &[]),
    ("tierlens-tests", &[TRACER]),
    ("xtask", &[CLAP]),
];

/// Lines of Rust under a crate's `src`, with its unit tests.
const MOST_LINES: usize = 12_500;

pub fn check() -> Result<()> {
    let packages = metadata::packages(&["--no-deps"])?;
    let mut faults = Vec::new();
    for package in &packages {
        faults.extend(faults_of(package, &packages, count_lines(&package.folder.join("src"))?));
    }
    ensure!(faults.is_empty(), "{} gives the layout:\n{}", file!(), faults.join("\n"));
    Ok(())
}

fn faults_of(package: &Package, workspace: &[Package], lines: usize) -> Vec<String> {
    let name = &package.name;
    let Some((_, allowed)) = LAYERS.iter().find(|layer| layer.0 == name) else {
        return vec![format!("{name} is new: list it, with the crates that it may use")];
    };
    let is_forbidden = |used: &&String| {
        // `clap_complete` counts as `clap`.
        let used = if used.starts_with("clap_") { CLAP } else { used };
        let is_restricted = used == CLAP || workspace.iter().any(|member| member.name == used);
        is_restricted && !allowed.contains(&used)
    };
    let forbidden = package.dependencies.iter().filter(is_forbidden);
    let mut faults: Vec<_> = forbidden.map(|used| format!("{name} may not use {used}")).collect();
    if lines > MOST_LINES {
        faults.push(format!("{name} has {lines} lines, which is over {MOST_LINES}: split it"));
    }
    faults
}

fn count_lines(path: &Path) -> Result<usize> {
    if path.is_dir() {
        fs::read_dir(path)?.map(|entry| count_lines(&entry?.path())).sum()
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        Ok(fs::read_to_string(path)?.lines().count())
    } else {
        Ok(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn faults(name: &str, dependencies: &[&str], lines: usize) -> String {
        let package = |name: &str| Package {
            name: name.into(),
            dependencies: dependencies.iter().map(|&name| name.into()).collect(),
            ..Package::default()
        };
        let workspace: Vec<_> = LAYERS.iter().map(|layer| package(layer.0)).collect();
        faults_of(&package(name), &workspace, lines).join("\n")
    }

    #[test]
    fn a_crate_may_use_only_its_layers_and_only_a_command_line_clap() {
        assert_eq!(faults(VOLUME, &[CORE, "serde"], MOST_LINES), "");
        assert_eq!(faults("tierlens", &[REPORT, "clap", "clap_mangen"], 1), "");
        for used in [REPORT, POLICY, ANALYSIS, "clap", "clap_complete"] {
            assert_eq!(faults(VOLUME, &[CORE, used], 1), format!("{VOLUME} may not use {used}"));
        }
    }

    #[test]
    fn a_crate_that_is_too_long_or_unlisted_is_refused() {
        assert!(faults(CORE, &[], MOST_LINES + 1).contains("split it"));
        assert!(faults("tierlens-extra", &[], 1).contains("is new"));
    }

    #[test]
    fn lines_of_rust_are_counted_at_any_depth() {
        let src = tempfile::tempdir().unwrap();
        fs::create_dir(src.path().join("deep")).unwrap();
        for file in ["lib.rs", "deep/mod.rs", "page.html"] {
            fs::write(src.path().join(file), "one\ntwo\n").unwrap();
        }
        assert_eq!(count_lines(src.path()).unwrap(), 4);
    }
}

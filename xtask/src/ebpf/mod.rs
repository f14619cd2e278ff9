//! The committed eBPF object: building it, and telling when it is stale.

mod toolchain;

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::process::{capture, tool};
use crate::workspace;

const OBJECT: &str = "probes.o";
/// The digests of the object and of the sources it was built from, as sha256sum writes them.
const DIGESTS: &str = "probes.sha256";
const TARGET: &str = "bpfel-unknown-none";

#[derive(Args)]
pub struct EbpfArgs {
    /// Only check that the object matches its sources, which needs no BPF toolchain
    #[arg(long)]
    check: bool,
}

impl EbpfArgs {
    pub fn run(self) -> Result<ExitCode> {
        if self.check { check() } else { build() }?;
        println!("tracer-ebpf/{OBJECT} matches its sources");
        Ok(ExitCode::SUCCESS)
    }
}

fn package() -> PathBuf {
    workspace::root().join("tracer-ebpf")
}

pub fn check() -> Result<()> {
    check_package(&package())
}

fn check_package(package: &Path) -> Result<()> {
    let recorded = fs::read_to_string(package.join(DIGESTS)).unwrap_or_default();
    ensure!(
        recorded == digests(package)?,
        "tracer-ebpf/{OBJECT} is stale: run `cargo xtask ebpf` and commit the result"
    );
    Ok(())
}

fn digests(package: &Path) -> Result<String> {
    let sources = capture(tool("find").args(["src", "-name", "*.rs"]).current_dir(package))?;
    let mut files: Vec<_> = sources.lines().chain([OBJECT, "Cargo.toml", "Cargo.lock"]).collect();
    files.sort_unstable();
    capture(tool("sha256sum").args(files).current_dir(package))
}

fn build() -> Result<()> {
    let (package, target_dir) = (package(), workspace::root().join("target/ebpf"));
    let home = std::env::home_dir().context("set HOME")?;
    let cargo_home = std::env::var_os("CARGO_HOME").map_or(home.join(".cargo"), PathBuf::from);
    let private = [workspace::root(), cargo_home, home];

    let mut flags = vec![r#"--cfg=bpf_target_arch="x86_64""#.to_owned()];
    flags.extend(private.iter().map(|path| format!("--remap-path-prefix={}=", path.display())));
    let mut cargo = toolchain::cargo()?;
    cargo.args(["build", "--release", "--features", "probes", "--target", TARGET]);
    cargo.arg("--target-dir").arg(&target_dir).current_dir(&package);
    cargo.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
    ensure!(cargo.status().context("cannot start cargo")?.success(), "the probes did not build");

    let object = fs::read(target_dir.join(TARGET).join("release/probes"))?;
    for path in private.iter().map(|path| path.as_os_str()).filter(|path| path.len() > 1) {
        let found = object.windows(path.len()).any(|window| window == path.as_bytes());
        ensure!(!found, "the object holds this machine's path {}", path.display());
    }
    fs::write(package.join(OBJECT), object)?;
    Ok(fs::write(package.join(DIGESTS), digests(&package)?)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_change_to_sources_or_object_is_stale() {
        for changed in ["src/lib.rs", "src/new.rs", "Cargo.lock", OBJECT] {
            let folder = tempfile::tempdir().unwrap();
            let package = folder.path();
            fs::create_dir(package.join("src")).unwrap();
            for file in ["src/lib.rs", "Cargo.toml", "Cargo.lock", OBJECT] {
                fs::write(package.join(file), file).unwrap();
            }
            fs::write(package.join(DIGESTS), digests(package).unwrap()).unwrap();
            check_package(package).unwrap();
            fs::write(package.join(changed), "edited").unwrap();
            assert!(check_package(package).is_err(), "{changed}");
        }
    }
}

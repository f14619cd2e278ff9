//! A Rust compiler and linker for BPF.

use std::env;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::process::{capture, find, tool};
use crate::{apt, cache, workspace};

const LINKER_VERSION: &str = "0.13.0";
const LLVM_VERSION: u32 = 22;

/// Debian's compiler comes with `core` built for BPF, so it needs neither nightly nor rust-src.
const COMPILER_PACKAGES: [&str; 3] =
    ["rustc-web", "libstd-rust-web-dev", "libstd-rust-web-dev-bpf"];
const WRAPPER: &str = r#"#!/bin/sh
root=$(dirname "$0")
export LD_LIBRARY_PATH="$root/usr/lib/$(uname -m)-linux-gnu:$root/usr/lib"
exec "$root/usr/bin/rustc" --sysroot "$root/usr" "$@"
"#;

/// A cargo that can build for BPF: the contributor's nightly if it is equipped, else our own.
pub fn cargo() -> Result<Command> {
    if has_nightly() {
        let mut cargo = Command::new("rustup");
        cargo.args(["run", "nightly", "cargo", "-Zbuild-std=core"]).env_remove("RUSTC");
        return Ok(cargo);
    }
    let mut path = linker_folder()?.into_os_string();
    path.push(":");
    path.push(env::var_os("PATH").unwrap_or_default());
    let mut cargo = workspace::cargo();
    cargo.env("PATH", path).env("RUSTC", compiler()?).env("RUSTC_BOOTSTRAP", "1");
    Ok(cargo)
}

fn has_nightly() -> bool {
    let list = ["component", "list", "--installed", "--toolchain", "nightly"];
    find("bpf-linker").is_some()
        && capture(tool("rustup").args(list).env("RUSTUP_AUTO_INSTALL", "0"))
            .is_ok_and(|components| components.contains("rust-src"))
}

fn linker_folder() -> Result<PathBuf> {
    let _lock = cache::lock("bpf-linker")?;
    let root = cache::root()?.join("bpf-linker");
    let version = capture(Command::new(root.join("bin/bpf-linker")).arg("--version"));
    if !version.is_ok_and(|text| text.contains(LINKER_VERSION)) {
        apt::install(&[&format!("llvm-{LLVM_VERSION}-dev")])?;
        let mut install = workspace::cargo();
        install.args(["install", "bpf-linker", "--force", "--version", LINKER_VERSION]);
        install.args(["--no-default-features", "--features", &format!("llvm-{LLVM_VERSION}")]);
        install
            .arg("--root")
            .arg(&root)
            .env("LLVM_PREFIX", format!("/usr/lib/llvm-{LLVM_VERSION}"));
        ensure!(install.status()?.success(), "cannot build bpf-linker {LINKER_VERSION}");
    }
    Ok(root.join("bin"))
}

fn compiler() -> Result<PathBuf> {
    let starts = |root: &Path| capture(Command::new(root.join("rustc")).arg("--version"));
    let unpack = |root: &Path| {
        let library = apt::dependency("libstd-rust-web-dev", "libstd-rust-web-")?.context(
            "apt offers no rustc-web: use Debian 12, or install nightly Rust with rust-src, and \
             bpf-linker",
        )?;
        let llvm = apt::dependency(&library, "libllvm")?;
        let packages =
            COMPILER_PACKAGES.map(str::to_owned).into_iter().chain([library]).chain(llvm);
        apt::unpack(&packages.collect::<Vec<_>>(), root)?;
        fs::write(root.join("rustc"), WRAPPER)?;
        fs::set_permissions(root.join("rustc"), Permissions::from_mode(0o755))?;
        starts(root).map(drop)
    };
    let recipe = (COMPILER_PACKAGES, WRAPPER);
    Ok(cache::folder("rustc-bpf", recipe, |root| starts(root).is_ok(), unpack)?.join("rustc"))
}

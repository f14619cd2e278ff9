//! Debian packages: everyday tools are installed, and the rest only unpacked.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Once;

use anyhow::{Context, Result, ensure};

use crate::cache;
use crate::process::{as_root, capture, find, tool};

/// A program, and the package that holds it.
pub type Tool = (&'static str, &'static str);

/// Installs those of `tools` that this machine lacks.
pub fn install_missing(tools: &[Tool]) -> Result<()> {
    let missing = tools.iter().filter(|(program, _)| find(program).is_none());
    let mut packages: Vec<_> = missing.map(|(_, package)| *package).collect();
    packages.dedup();
    if packages.is_empty() { Ok(()) } else { install(&packages) }
}

pub fn install(packages: &[&str]) -> Result<()> {
    let names = packages.join(" ");
    refresh(&names)?;
    eprintln!("Installing {names}");
    let _lock = cache::lock("apt")?;
    let mut install = apt_get("install");
    install.args(["--yes", "--no-install-recommends", "--no-remove"]).args(packages);
    capture(&mut as_root(install)?).with_context(|| format!("cannot install {names}"))?;
    Ok(())
}

/// Downloads `packages` and unpacks them under `root`. The system is not changed.
pub fn unpack(packages: &[String], root: &Path) -> Result<()> {
    refresh(&packages.join(" "))?;
    fs::create_dir_all(root)?;
    let downloads = tempfile::tempdir_in(root)?;
    capture(apt_get("download").args(packages).current_dir(&downloads))?;
    for archive in fs::read_dir(&downloads)? {
        capture(tool("dpkg-deb").arg("--extract").arg(archive?.path()).arg(root))?;
    }
    Ok(())
}

/// The dependency of `package` whose name starts with `prefix`, if apt knows one.
pub fn dependency(package: &str, prefix: &str) -> Result<Option<String>> {
    refresh(package)?;
    let listing = capture(tool("apt-cache").args(["depends", package])).unwrap_or_default();
    let mut names = listing.lines().filter_map(|line| line.trim().strip_prefix("Depends: "));
    Ok(names.find(|name| name.starts_with(prefix)).map(str::to_owned))
}

/// The packages that apt lists whose names start with `prefix`.
pub fn names_starting_with(prefix: &str) -> Result<Vec<String>> {
    refresh(&format!("{prefix}*"))?;
    let listing = capture(tool("apt-cache").args(["pkgnames", prefix]))?;
    Ok(listing.lines().map(str::to_owned).collect())
}

/// `packages`, and whatever they need that this machine lacks.
pub fn with_missing_dependencies(packages: &[&str]) -> Result<Vec<String>> {
    refresh(&packages.join(" "))?;
    let mut simulate = apt_get("install");
    let plan = capture(simulate.args(["--simulate", "--no-install-recommends"]).args(packages))?;
    let planned = plan.lines().filter_map(|line| line.strip_prefix("Inst ")?.split(' ').next());
    // The C library has to match the machine's own dynamic loader.
    let wanted = planned.filter(|name| *name != "libc6").chain(packages.iter().copied());
    let mut names: Vec<_> = wanted.map(str::to_owned).collect();
    names.sort();
    names.dedup();
    Ok(names)
}

/// Brings apt's lists up to date, once in a run.
fn refresh(wanted: &str) -> Result<()> {
    static REFRESHED: Once = Once::new();
    ensure!(
        find("apt-get").is_some(),
        "this task needs the Debian packages {wanted}, and this machine has no apt: run it on \
         Debian 12, or in a privileged debian:12 container"
    );
    REFRESHED.call_once(|| {
        let update = |_lock| capture(&mut as_root(apt_get("update"))?);
        // One unreachable repository fails the update, though the lists may hold all we need.
        if let Err(error) = cache::lock("apt").and_then(update) {
            eprintln!("warning: going on with apt's present lists: {error:#}");
        }
    });
    Ok(())
}

fn apt_get(action: &str) -> Command {
    let mut command = tool("apt-get");
    command.env("DEBIAN_FRONTEND", "noninteractive");
    command.args(["-o", "DPkg::Lock::Timeout=300", "-o", "Acquire::Retries=3", action]);
    command
}

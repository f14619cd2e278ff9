//! DuckDB's command line, in which the tests run the shipped queries.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::process::{capture, tool};
use crate::{apt, cache};

/// This wheel holds the program itself.
const WHEEL: &str = "duckdb-cli==1.5.6";

/// Gives the program's path.
pub fn install() -> Result<PathBuf> {
    let works = |folder: &Path| capture(tool(&program(folder)).arg("--version")).is_ok();
    let folder = cache::folder("duckdb", WHEEL, works, |folder| {
        let venv = folder.join("venv");
        let create = |python| capture(tool(python).args(["-m", "venv", "--clear"]).arg(&venv));
        if create("python3").is_err() {
            apt::install(&["python3-venv"])?;
            create("/usr/bin/python3")?;
        }
        let mut pip = tool(&venv.join("bin/pip").to_string_lossy());
        pip.args(["install", "--no-deps", "--only-binary=:all:", WHEEL, "--target"]).arg(folder);
        capture(&mut pip)?;
        Ok(fs::remove_dir_all(venv)?)
    })?;
    Ok(program(&folder).into())
}

fn program(folder: &Path) -> String {
    folder.join("duckdb_cli/duckdb").to_string_lossy().into_owned()
}

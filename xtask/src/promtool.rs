//! Prometheus's checker of metrics and alert rules.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::{apt, cache};

/// Gives the program's path. Its package is only unpacked, since installing it starts a server.
pub fn install() -> Result<PathBuf> {
    let program = |folder: &Path| folder.join("usr/bin/promtool");
    let unpack = |folder: &Path| apt::unpack(&["prometheus".into()], folder);
    Ok(program(&cache::folder("promtool", 1, |folder| program(folder).exists(), unpack)?))
}

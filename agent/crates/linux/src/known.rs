//! The volumes that this host activates by itself: one file for each, named by its UUID.
//!
//! The files are in /etc, because udev reads them before /var is mounted. They say nothing of the
//! devices, so a disk can't bring its own permission along.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use uuid::Uuid;

use super::lock::{RUN_DIR, make_run_dir};
use super::through::Definition;
use tierlens_volume::Name;

const FOLDER: &str = "/etc/tierlens/volumes";
/// While this file exists every volume is known, as before there was a record. The package makes
/// it before an upgrade from such a release.
const ANY: &str = "/etc/tierlens/volumes/any";

/// The second lasts until reboot, and serves where /etc is read-only.
pub(super) fn folders() -> [PathBuf; 2] {
    [FOLDER.into(), Path::new(RUN_DIR).join("volumes")]
}

pub fn is_known(uuid: Uuid) -> bool {
    Path::new(ANY).exists() || folders().iter().any(|folder| folder.join(uuid.to_string()).exists())
}

/// Each file, with the volume's name if it has that.
fn records() -> Vec<(PathBuf, Uuid, Option<Name>)> {
    let files = folders().into_iter().flat_map(fs::read_dir).flatten().flatten();
    let records = files.filter_map(|file| {
        let uuid = file.file_name().to_str()?.parse().ok()?;
        let name = fs::read_to_string(file.path()).ok().and_then(|name| name.trim().parse().ok());
        Some((file.path(), uuid, name))
    });
    records.collect()
}

pub fn known_names() -> Vec<Name> {
    records().into_iter().filter_map(|(_, _, name)| name).collect()
}

fn write(folder: &Path, uuid: Uuid, name: Option<&Name>) -> io::Result<()> {
    let (path, text) = (folder.join(uuid.to_string()), name.map(|name| format!("{name}\n")));
    if fs::read_to_string(&path).is_ok_and(|old| text.as_ref().is_none_or(|text| *text == old)) {
        return Ok(());
    }
    fs::create_dir_all(folder)?;
    let mut file = File::create(path)?;
    file.write_all(text.unwrap_or_default().as_bytes())?;
    file.sync_all()?;
    folder.ancestors().take(3).try_for_each(|folder| File::open(folder)?.sync_all())
}

/// A volume works without its record, so a failure only costs a warning.
pub fn remember(uuid: Uuid, name: &Name) {
    let [lasting, until_reboot] = folders();
    let Err(error) = write(&lasting, uuid, Some(name)) else {
        return Definition::make_lasting(uuid);
    };
    let _ = make_run_dir().and_then(|()| write(&until_reboot, uuid, Some(name)));
    // Without the package, nothing is activated at boot anyway.
    if lasting.parent().is_some_and(Path::exists) && !is_lasting(uuid) {
        log::warn!(
            "cannot write to {FOLDER} ({error}), so {name} will not be activated at boot: \
             make it writable, and run `tierlens volume activate {name}`"
        );
    }
}

pub(super) fn is_lasting(uuid: Uuid) -> bool {
    Path::new(FOLDER).join(uuid.to_string()).exists()
}

/// Removes the records that are `chosen` by UUID and name, and gives how many volumes they were.
pub(super) fn remove(chosen: impl Fn(Uuid, Option<&Name>) -> bool) -> Result<usize> {
    let mut removed = std::collections::BTreeSet::new();
    for (path, uuid, name) in records() {
        if chosen(uuid, name.as_ref()) {
            let folder = path.parent().unwrap_or(&path);
            fs::remove_file(&path)
                .and_then(|()| File::open(folder)?.sync_all())
                .with_context(|| format!("cannot remove {}", path.display()))?;
            removed.insert(uuid);
        }
    }
    Ok(removed.len())
}

/// How far this host is from having a record of its volumes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Record {
    Absent,
    AnyVolume,
    Kept,
}

impl Record {
    pub fn of_this_host() -> Self {
        match (Path::new(FOLDER).exists(), Path::new(ANY).exists()) {
            (false, _) => Self::Absent,
            (true, true) => Self::AnyVolume,
            (true, false) => Self::Kept,
        }
    }

    /// From now on only these volumes are known, and those that were recorded already.
    pub fn start(volumes: &[(Uuid, Option<Name>)]) -> Result<()> {
        let start = || {
            for (uuid, name) in volumes {
                write(Path::new(FOLDER), *uuid, name.as_ref())?;
            }
            fs::create_dir_all(FOLDER)?;
            match fs::remove_file(ANY) {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
                other => other,
            }
        };
        start().with_context(|| format!("cannot write to {FOLDER}"))
    }
}

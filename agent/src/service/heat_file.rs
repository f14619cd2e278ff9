//! Keeps the policy's heat across restarts.

use std::fs::{self, DirBuilder};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use uuid::Uuid;

use crate::policy::{Config, Policy};
use crate::volume::linux::{Block, RUN_DIR};

/// Saves come this far apart at least, and further when the file is large.
const INTERVAL: Duration = Duration::from_secs(60);
const BYTES_PER_SECOND: u64 = 32 << 10;

/// `wanted`, if it can be written and is not on the volume. Else a folder that lasts until reboot.
pub fn state_folder(wanted: &Path, volume: Block) -> PathBuf {
    let prepare = || -> Result<()> {
        ensure!(
            !Block::holding(wanted).is_some_and(|block| block.rests_on(volume)),
            "it is on the volume itself"
        );
        DirBuilder::new().recursive(true).mode(0o700).create(wanted)?;
        Ok(tempfile::tempfile_in(wanted).map(drop)?)
    };
    prepare().map(|()| wanted.into()).unwrap_or_else(|error| {
        log::warn!("cannot use {} ({error}), so the heat will not outlast a reboot: choose another --state-dir", wanted.display());
        RUN_DIR.into()
    })
}

pub struct HeatFile {
    folder: PathBuf,
    path: PathBuf,
    due: Instant,
}

impl HeatFile {
    pub fn new(folder: &Path, volume: Uuid) -> Self {
        Self {
            folder: folder.into(),
            path: folder.join(format!("{volume}.heat")),
            due: Instant::now(),
        }
    }

    /// Heat is only a hint, so a file that can't be used costs a warning and a fresh start.
    pub fn load(&self, config: Config) -> Policy {
        let restored = match fs::read(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Policy::new(config),
            read => read.map_err(Into::into).and_then(|saved| Policy::restore(config, &saved)),
        };
        restored.unwrap_or_else(|error| {
            log::warn!(
                "starting with no heat, since {} is unusable: {error:#}",
                self.path.display()
            );
            Policy::new(config)
        })
    }

    pub fn save_if_due(&mut self, policy: &Policy) {
        if Instant::now() >= self.due {
            self.save(policy);
        }
    }

    pub fn save(&mut self, policy: &Policy) {
        let (saved, draft) = (policy.save(), self.path.with_extension("new"));
        self.due = Instant::now()
            + INTERVAL.max(Duration::from_secs(saved.len() as u64 / BYTES_PER_SECOND));
        let write = || {
            let mut file = fs::File::create(&draft)?;
            file.write_all(&saved)?;
            file.sync_data()?;
            fs::rename(&draft, &self.path)?;
            fs::File::open(&self.folder)?.sync_all()
        };
        if let Err(error) = write() {
            log::warn!("cannot save the heat to {}: {error}", self.path.display());
        }
    }
}

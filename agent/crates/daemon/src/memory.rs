//! What the agent keeps across restarts: the policy's heat, and the history of cycles.

use std::fs::{self, DirBuilder};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tierlens_core::pending_file::{PendingFile, SHARED};
use tierlens_core::units::{Bytes, Nanos};
use tierlens_history::{Head, Recorder};
use tierlens_linux::{Block, RUN_DIR, is_stored_on};
use tierlens_policy::load::Cycle;
use tierlens_policy::{Config, Placement, Policy};
use tierlens_volume::Summary;

use crate::config::{Settings, Sources};
use crate::wear::Wear;

/// Saves of the heat come this far apart at least, and further when the file is large.
const INTERVAL: Duration = Duration::from_secs(60);
const BYTES_PER_SECOND: u64 = 32 << 10;
/// Shorter cycles are gathered into periods of about this length, so that the history's size and
/// its writes don't follow the cycle. A period ends early once it has this many extents.
const PERIOD: Nanos = Nanos(9_900_000_000);
const PERIOD_EXTENTS: usize = 200_000;
/// The most history to keep in the folder that is in RAM.
const HISTORY_IN_RAM: Bytes = Bytes::mib(16);

/// Where a volume's agent may have left its state, the likeliest first.
pub fn state_folders(volume: &str, given: Option<&Path>) -> Vec<PathBuf> {
    if let Some(given) = given {
        return vec![given.into()];
    }
    let settings = volume.parse().ok().and_then(|name| {
        Sources::default()
            .settings_unchecked(&name)
            .inspect_err(|error| log::warn!("{error:#}"))
            .ok()
    });
    settings.map(|settings| settings.state_dir).into_iter().chain([RUN_DIR.into()]).collect()
}

/// `wanted`, if it can be written and is not on the volume. Else a folder that lasts until reboot.
fn usable_folder(wanted: &Path, volume: Block) -> PathBuf {
    let prepare = || -> Result<()> {
        ensure!(!is_stored_on(wanted, volume), "it is on the volume itself");
        DirBuilder::new().recursive(true).mode(0o700).create(wanted)?;
        Ok(tempfile::tempfile_in(wanted).map(drop)?)
    };
    prepare().map(|()| wanted.into()).unwrap_or_else(|error| {
        let wanted = wanted.display();
        log::warn!("cannot use {wanted} ({error}), so heat and history will not outlast a reboot: choose another --state-dir");
        RUN_DIR.into()
    })
}

pub fn heat_path(folder: &Path, volume: &Summary) -> PathBuf {
    folder.join(format!("{}.heat", volume.uuid))
}

/// The UUIDs of the volumes for which an agent has saved heat on this host.
pub fn volumes_with_heat() -> Vec<String> {
    let folders = Sources::default().state_dirs();
    let files = folders.iter().flat_map(fs::read_dir).flatten().flatten();
    files
        .filter_map(|file| Some(file.file_name().to_str()?.strip_suffix(".heat")?.into()))
        .collect()
}

/// Heat is only a hint, so a file that can't be used costs a warning and a fresh start.
pub fn load_heat(path: &Path, config: Config) -> Policy {
    let restored = match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Policy::new(config),
        read => read.map_err(Into::into).and_then(|saved| Policy::restore(config, &saved)),
    };
    restored.unwrap_or_else(|error| {
        log::warn!("starting with no heat, since {} is unusable: {error:#}", path.display());
        Policy::new(config)
    })
}

/// The cycles that the history has yet to get.
#[derive(Default)]
struct Gathered {
    end: Nanos,
    cycle: Cycle,
    lost: u64,
}

impl Gathered {
    /// Tells whether the period is complete.
    fn add(&mut self, end: Nanos, next: &Cycle, lost: u64) -> bool {
        let cycle = &mut self.cycle;
        for (address, load) in &next.extents {
            *cycle.extents.entry(*address).or_default() += load;
        }
        cycle.length += next.length;
        cycle.flushes += next.flushes;
        cycle.discards += next.discards;
        (self.end, self.lost) = (end, self.lost + lost);
        cycle.length >= PERIOD || cycle.extents.len() >= PERIOD_EXTENTS
    }
}

/// Failures here are warnings: tiering goes on without either.
pub struct Memory {
    folder: PathBuf,
    heat: PathBuf,
    /// A dry run reads and writes nothing back.
    read_only: bool,
    due: Instant,
    history: Option<Recorder>,
    gathered: Gathered,
    history_size: Bytes,
    history_failing: bool,
    /// The volume's size and its fast tier's, as the history has them.
    sizes: Option<(Bytes, Bytes)>,
    moves_recorded: u64,
    pub wear: Wear,
    /// What it had counted when it was last saved.
    wear_saved: Bytes,
}

impl Memory {
    pub fn open(settings: &Settings, device: Block, volume: &Summary) -> Self {
        let folder = if settings.dry_run {
            settings.state_dir.clone()
        } else {
            usable_folder(&settings.state_dir, device)
        };
        let heat = heat_path(&folder, volume);
        let wear = fs::read(heat.with_extension("wear"))
            .ok()
            .and_then(|text| Wear::decode(&text))
            .unwrap_or_default();
        let mut memory = Self {
            heat,
            wear_saved: wear.written(),
            wear,
            read_only: settings.dry_run,
            due: Instant::now(),
            history: None,
            gathered: Gathered::default(),
            history_size: Bytes(0),
            history_failing: false,
            sizes: None,
            moves_recorded: volume.moves.completed,
            folder,
        };
        memory.set_history_size(settings.history_size);
        memory
    }

    /// Starts a new stretch of history at first, and whenever a logical volume is resized.
    fn open_history(&mut self, volume: &Summary) {
        let (size, fast_capacity) = (volume.size_bytes, volume.tiers.fast.capacity_bytes);
        if self.read_only
            || self.sizes.replace((size, fast_capacity)) == Some((size, fast_capacity))
        {
            return;
        }
        let head = Head {
            volume: volume.name.to_string(),
            uuid: volume.uuid,
            size,
            extent_size: volume.extent_size_bytes,
            fast_capacity,
        };
        let opened = Recorder::open(&self.folder, head, self.history_size);
        self.history = opened.inspect_err(|error| log::warn!("keeping no history: {error:#}")).ok();
    }

    pub fn set_history_size(&mut self, size: Bytes) {
        let size = if self.folder == Path::new(RUN_DIR) { size.min(HISTORY_IN_RAM) } else { size };
        self.history_size = size;
        self.history.iter_mut().for_each(|history| history.set_limit(size));
    }

    pub fn add(
        &mut self,
        end: Nanos,
        cycle: &Cycle,
        lost: u64,
        placement: &impl Placement,
        volume: &Summary,
    ) {
        self.open_history(volume);
        if self.history.is_some() && self.gathered.add(end, cycle, lost) {
            self.end_period(placement, volume);
        }
    }

    /// Stores the cycles that have been gathered.
    pub fn end_period(&mut self, placement: &impl Placement, volume: &Summary) {
        let Gathered { end, cycle, lost } = std::mem::take(&mut self.gathered);
        let Some(history) = self.history.as_mut().filter(|_| cycle.length > Nanos(0)) else {
            return;
        };
        let moves = volume
            .moves
            .completed
            .saturating_sub(std::mem::replace(&mut self.moves_recorded, volume.moves.completed));
        let appended = history.append(
            end,
            &cycle,
            |extent| placement.tier(extent),
            volume.extent_size_bytes.times(moves),
            lost,
        );
        if let (Err(error), false) = (&appended, self.history_failing) {
            log::warn!("cannot add to the history: {error:#}");
        }
        self.history_failing = appended.is_err();
    }

    pub fn load(&self, config: Config) -> Policy {
        load_heat(&self.heat, config)
    }

    pub fn save_if_due(&mut self, policy: &Policy) {
        if Instant::now() >= self.due {
            self.save(policy);
        }
    }

    /// For another SSD.
    pub fn forget_wear(&mut self) {
        (self.wear, self.wear_saved) = Default::default();
        let _ = fs::remove_file(self.heat.with_extension("wear"));
    }

    /// Saves the wear if it has risen by more than `slack`, which is then all that a crash can lose.
    pub fn save_wear(&mut self, slack: Bytes) {
        if self.read_only || self.wear.written() - self.wear_saved <= slack {
            return;
        }
        self.wear_saved = self.wear.written();
        let (temporary, path) = (self.heat.with_extension("new"), self.heat.with_extension("wear"));
        let write = || {
            let pending = PendingFile::create_via(&temporary, &path, SHARED)?;
            serde_json::to_writer(pending.file(), &self.wear)?;
            pending.commit_durably()
        };
        if let Err(error) = write() {
            log::warn!("cannot save the wear to {}: {error}", path.display());
        }
    }

    pub fn save(&mut self, policy: &Policy) {
        if self.read_only {
            return;
        }
        self.save_wear(Bytes(0));
        let temporary = self.heat.with_extension("new");
        self.due = Instant::now() + INTERVAL;
        let mut write = || {
            let pending = PendingFile::create_via(&temporary, &self.heat, SHARED)?;
            let file = pending.file();
            policy.save_to(file)?;
            self.due = self.due.max(
                Instant::now() + Duration::from_secs(file.metadata()?.len() / BYTES_PER_SECOND),
            );
            pending.commit_durably()
        };
        if let Err(error) = write() {
            log::warn!("cannot save the heat to {}: {error}", self.heat.display());
        }
    }
}

#[cfg(test)]
mod tests {
    use tierlens_core::units::Extent;
    use tierlens_policy::load::{Address, Attributes};

    use super::*;

    #[test]
    fn ten_cycles_of_a_second_make_one_period_with_all_their_counts() {
        let mut gathered = Gathered::default();
        for second in 1..=10 {
            let mut cycle = Cycle { length: Nanos(999_000_000), flushes: 2, ..Cycle::default() };
            let load = Attributes { requests: [3, 0, 0, 0], ..Attributes::default() };
            cycle
                .extents
                .insert(Address { extent: Extent(second % 2), ..Address::default() }, load);
            assert_eq!(gathered.add(Nanos::seconds(second), &cycle, 1), second == 10);
        }
        let Gathered { end, cycle, lost } = gathered;
        assert_eq!((end, cycle.flushes, lost), (Nanos::seconds(10), 20, 10));
        assert!(cycle.extents.values().map(Attributes::total_requests).eq([15, 15]));
    }
}

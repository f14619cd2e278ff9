//! The simulated machine.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::{Result, ensure};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;
use uuid::Uuid;

use super::application::Application;
use super::devices::SimDisk;
use super::kernel::Kernel;
use super::platter::{Platter, Sector};
use crate::Volume;
use crate::buffer::BufferSetting;
use crate::disk::{Disk, Members, PerTier};
use crate::geometry::Geometry;
use crate::joined::fast_member;
use crate::mapper::{Mapper, Suspended};
use crate::metadata::{Identity, Label, Unreadable};
use crate::table::Node;

pub const SSD_SECTORS: u64 = 1 << 32;

/// Each request may start an outage of its disk, or of both, for up to `outage` requests.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faults {
    pub chance: f64,
    pub outage: u32,
    pub both: bool,
    /// The member that vanishes, and the step of the process at which it does.
    pub vanish: Option<(Tier, u64)>,
    /// The chance at each step that someone else suspends the volume for a while.
    pub suspend: f64,
    /// Whether only the SSD fails, so that a write-through volume may fail no request.
    pub spares_slow: bool,
}

/// A deliberate break of the protocol, which the simulation must catch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mistake {
    /// No flush reaches the disks between the copy and the commit's first write.
    NoDestinationFlush,
    /// The source slot gets its next owner's data at the commit, before the volume has left it.
    EarlyFree,
    /// A mirror is started on a source that nobody has read.
    UnreadSource,
    /// The gate passes no flush to this member.
    NoGateFlush(Tier),
    /// A buffer is used on a kernel that ignores FUA.
    NoFuaProbe,
    /// The buffer is taken away with its last blocks still in it.
    NoLastDrain,
    /// A buffer that has failed gets a new table.
    BlindReload,
    /// A copy is left out, though a write has come since the source was seen to be blank.
    BlindTwins,
    /// A write-through volume's failed move is released, and its pair is not.
    PairKept,
    /// A flush of the volume does not reach the SSD that it is leaving.
    NoFlushOfOldSsd,
}

/// The kernel that the machine has booted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Host {
    Current,
    IgnoresFua,
    /// Its volumes have the tables of the first release.
    LacksSwitch,
}

#[derive(Clone)]
pub struct World {
    pub identity: Identity,
    /// The fast one holds all SSDs, [`SSD_SECTORS`] apart.
    pub disks: PerTier<Platter>,
    pub slow_size: Bytes,
    pub ssd_sizes: Vec<Bytes>,
    /// The steps for which the application stays quiet.
    pub calm: u32,
    /// Where it has written, while someone wants to know.
    pub watched: Option<Vec<(Tier, u64)>>,
    pub kernel: Kernel,
    pub application: Application,
    pub random: fastrand::Rng,
    pub faults: Faults,
    pub mistake: Option<Mistake>,
    pub host: Host,
    /// The calls that the process has made, and how many it gets before it dies.
    pub steps: u64,
    pub lifetime: u64,
    pub bytes_written: u64,
    /// The first broken promise.
    pub violation: Option<String>,
    pub missing: PerTier<bool>,
    /// Sectors that fail every read until they are written.
    pub unreadable: PerTier<BTreeSet<u64>>,
    /// The steps for which the volume stays suspended.
    pub suspended: u32,
    /// Whether a disk has failed a request by chance.
    pub has_erred: bool,
    outages: PerTier<u32>,
    pub committing: bool,
    /// Between the last look at failed mirrors and their release. A flush that fails just then is
    /// the second fault that docs/reference/safety.md does not cover, so none is sent.
    pub releasing: bool,
}

impl World {
    pub fn fails(&mut self, tier: Tier) -> bool {
        if self.missing[tier] {
            return true;
        } else if tier == Tier::Slow && self.faults.spares_slow {
            return false;
        }
        // Once the legs may differ, a second fault can lose data in the kernel itself.
        if self.random.f64() < self.faults.chance && !self.kernel.may_diverge() {
            for affected in
                Tier::BOTH.into_iter().filter(|other| self.faults.both || *other == tier)
            {
                self.outages[affected] = self.random.u32(1..=self.faults.outage);
            }
        }
        let failing = self.outages[tier] > 0;
        self.outages[tier] -= u32::from(failing);
        self.has_erred |= failing;
        failing
    }

    pub fn honours_fua(&self) -> bool {
        self.host == Host::Current && self.mistake != Some(Mistake::NoFuaProbe)
    }

    pub fn can_read(&self, tier: Tier, sectors: Range<u64>) -> bool {
        !self.missing[tier] && self.unreadable[tier].range(sectors).next().is_none()
    }

    /// The disk loses its cache as it goes.
    pub fn vanish(&mut self, tier: Tier) {
        self.disks[tier].cut_power(&mut self.random);
        self.missing[tier] = true;
    }

    /// What others do to the machine between two steps of the process.
    fn meddle(&mut self) {
        let is_due = |(_, step): &mut (Tier, u64)| self.steps >= *step;
        if !self.kernel.may_diverge()
            && let Some((tier, _)) = self.faults.vanish.take_if(is_due)
        {
            self.vanish(tier);
        }
        self.suspended = self.suspended.saturating_sub(1);
        // A suspend waits for the requests in flight.
        let is_quiet = !self.kernel.is_holding() && self.kernel.delayed.is_empty();
        if self.is_live(Node::Volume) && is_quiet && self.random.f64() < self.faults.suspend {
            self.suspended = self.random.u32(1..20);
        }
    }

    pub fn require_resumed(&self) -> Result<()> {
        ensure!(self.suspended == 0, Suspended(self.identity.name.clone()));
        Ok(())
    }

    pub fn mend(&mut self) {
        (self.faults, self.outages, self.unreadable, self.suspended) = Default::default();
    }

    pub fn write(&mut self, tier: Tier, sectors: impl IntoIterator<Item = (u64, Sector)>) -> bool {
        if self.missing[tier] {
            return false;
        }
        let failed = self.fails(tier);
        let landing = if failed { self.random.choice([0.0, 0.5, 1.0]).unwrap() } else { 1.0 };
        for (number, data) in sectors {
            if self.random.f64() < landing {
                self.disks[tier].write(number, data);
                self.unreadable[tier].remove(&number);
            }
        }
        !failed
    }

    pub fn flush(&mut self, tier: Tier) -> bool {
        let flushed = !self.fails(tier);
        if flushed {
            self.disks[tier].flush();
        }
        flushed
    }

    pub fn flush_ssd(&mut self, number: u64) -> bool {
        let flushed = !self.fails(Tier::Fast);
        if flushed {
            self.disks.fast.flush_range(number * SSD_SECTORS..(number + 1) * SSD_SECTORS);
        }
        flushed
    }

    pub fn is_live(&self, node: Node) -> bool {
        self.kernel.tables.get(&node).is_some_and(|table| !table.is_empty())
    }

    pub fn violate(&mut self, result: Result<(), String>) {
        self.violation = self.violation.take().or(result.err());
    }

    /// A little of the application's I/O and of the mirrors' copying.
    pub fn pass_time(&mut self) {
        if self.random.u8(..4) == 0 {
            self.copy_regions(false);
            self.write_back(false);
        }
        if self.kernel.is_guarded && self.random.u8(..4) == 0 && self.kernel.have_copies_failed() {
            self.release_copies();
        }
        self.calm = self.calm.saturating_sub(1);
        while self.is_live(Node::Volume)
            && self.suspended == 0
            && self.calm == 0
            && self.random.u8(..3) > 0
        {
            let Some(number) = self.random.choice(self.application.sectors()) else { return };
            match self.random.u8(..8) {
                _ if self.kernel.held.contains_key(&number)
                    || self.kernel.delayed.contains_key(&number) => {}
                0 if self.releasing => {}
                0 => self.volume_flush(),
                1..4 => self.read_back(number),
                _ => {
                    let data = self.application.begin_write(number);
                    let fua = self.random.u8(..4) == 0;
                    self.volume_write_with(number, data, fua);
                }
            }
        }
    }

    pub fn read_back(&mut self, number: u64) {
        let verdict = match self.volume_read(number) {
            Some(found) => self.application.check(number, &found),
            None if !self.faults.spares_slow
                && (self.has_erred || self.missing.fast || self.missing.slow) =>
            {
                Ok(())
            }
            None => Err(format!("failed read: sector {number} is sound")),
        };
        self.violate(verdict);
    }

    pub fn cut_power(&mut self) {
        Tier::BOTH.into_iter().for_each(|tier| self.disks[tier].cut_power(&mut self.random));
        (self.kernel, self.missing, self.suspended) = Default::default();
        self.application.cut_power();
    }
}

/// The geometry is the one by which this handle, as a mapper, tells the SSDs apart.
#[derive(Clone)]
pub struct Sim(Arc<Mutex<World>>, pub Geometry);

impl Sim {
    /// Blank disks of the right sizes.
    pub fn new(geometry: Geometry) -> Self {
        Self::of(World {
            identity: Identity {
                uuid: Uuid::from_u128(0x7157),
                name: "sim".parse().unwrap(),
                geometry,
            },
            disks: PerTier::default(),
            slow_size: geometry.slow.size,
            ssd_sizes: vec![geometry.fast.size],
            calm: 0,
            watched: None,
            kernel: Kernel::default(),
            application: Application::default(),
            random: fastrand::Rng::with_seed(0),
            faults: Faults::default(),
            mistake: None,
            host: Host::Current,
            steps: 0,
            lifetime: u64::MAX,
            bytes_written: 0,
            violation: None,
            missing: PerTier::default(),
            unreadable: PerTier::default(),
            suspended: 0,
            has_erred: false,
            outages: PerTier::default(),
            committing: false,
            releasing: false,
        })
    }

    fn of(world: World) -> Self {
        let geometry = world.identity.geometry;
        Self(Arc::new(Mutex::new(world)), geometry)
    }

    pub fn fork(&self) -> Self {
        Self::of(self.world().clone())
    }

    pub fn world(&self) -> MutexGuard<'_, World> {
        self.0.lock().unwrap()
    }

    pub fn members(&self) -> Members {
        let fast = fast_member(&self.1, |number| Ok(self.disk(Tier::Fast, number))).unwrap();
        Members { fast, slow: self.disk(Tier::Slow, 0) }
    }

    pub fn disk(&self, tier: Tier, ssd: u32) -> Box<dyn Disk> {
        Box::new(SimDisk { sim: self.clone(), tier, ssd, is_node: false })
    }

    pub fn reopen(&self, identity: &Identity) -> Result<(Members, Box<dyn Mapper>)> {
        let sim = Self(self.0.clone(), identity.geometry);
        Ok((sim.members(), Box::new(sim)))
    }

    pub fn create(&self) -> Result<Volume> {
        self.create_with(BufferSetting::NONE)
    }

    pub fn create_with(&self, buffer: BufferSetting) -> Result<Volume> {
        let identity = self.world().identity.clone();
        let make = if identity.geometry.adopted { Volume::adopt } else { Volume::create };
        make(identity, self.members(), Box::new(self.clone()), buffer)
    }

    /// Goes by the labels, as discovery does.
    pub fn open(&self) -> Result<Volume> {
        let world = self.world();
        let (is_live, missing, ssds) =
            (world.is_live(Node::Volume), world.missing, world.ssd_sizes.len() as u32);
        drop(world);
        let disks = (0..ssds).map(|ssd| (Tier::Fast, ssd)).chain([(Tier::Slow, 0)]);
        let labels: Vec<_> =
            disks.filter_map(|(tier, ssd)| Label::read(&*self.disk(tier, ssd)).unwrap()).collect();
        let latest =
            labels.iter().map(|label| &label.identity).max_by_key(|it| it.geometry.revision);
        let identity = latest.ok_or_else(|| anyhow::anyhow!("no label"))?.clone();
        let ssds =
            [identity.geometry.ssd].into_iter().chain(identity.geometry.joint.map(|it| it.ssd));
        for (tier, ssd) in ssds.map(|ssd| (Tier::Fast, Some(ssd))).chain([(Tier::Slow, None)]) {
            let is_there =
                labels.iter().any(|it| it.tier == tier && ssd.is_none_or(|ssd| ssd == it.ssd));
            ensure!(is_there || is_live && missing[tier], "no label");
        }
        let (members, mapper) = self.reopen(&identity)?;
        Volume::open(identity, members, mapper, Unreadable::Refuse)
    }

    /// Starts a call of the process, which fails for good once the process is dead.
    pub fn step(&self) -> io::Result<MutexGuard<'_, World>> {
        let mut world = self.world();
        if world.steps >= world.lifetime {
            return Err(io::Error::other("dead"));
        }
        world.steps += 1;
        world.meddle();
        world.pass_time();
        Ok(world)
    }
}

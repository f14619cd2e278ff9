//! Finds a volume's members by their labels, whatever the devices are called today.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use tierlens_core::Tier;
use tierlens_core::units::Bytes;
use uuid::Uuid;

use super::component::{
    is_known_component, refuse_changed_kind, refuse_component, refuse_component_of,
};
use super::device::Device;
use super::known::is_known;
use super::sysfs::Block;
use super::target::Target;
use super::through::{self, Definition};
use tierlens_volume::Name;
use tierlens_volume::disk::{Disk, PerTier};
use tierlens_volume::metadata::{Identity, Label, Survey, Unreadable};
use tierlens_volume::state::{Phase, State};

impl Target {
    /// Waits until both members are there, or until the time is up.
    pub fn wait_for_members(&self, patience: Duration) {
        if let Ok(Some(definition)) = Definition::recorded(self) {
            return definition.wait_for_members(self, patience);
        }
        let start = Instant::now();
        while start.elapsed() < patience
            && !Found::locate(self).is_ok_and(|found| found.is_complete())
        {
            std::thread::sleep(Duration::from_millis(500));
        }
    }

    /// Refuses `--fast` and `--slow` if they are not the volume's members.
    pub fn check_given(&self) -> Result<()> {
        if let Some(definition) = Definition::of_active(&self.name) {
            return definition.check_given(self);
        }
        if self.fast.is_some() || self.slow.is_some() {
            Found::locate(self).map(drop)
        } else {
            Ok(())
        }
    }
}

/// The devices that carry one volume's labels.
pub struct Found {
    pub identity: Identity,
    pub devices: PerTier<Vec<Block>>,
    /// While the fast member is being replaced, the SSD that joins it.
    pub second: Vec<Block>,
    /// SSDs that it has left, or never came to use.
    pub released: Vec<Block>,
    /// Why other devices with its labels are no members.
    pub refusals: Vec<(Tier, String)>,
}

/// The devices that can be read without side effects or waiting.
pub fn readable_devices() -> impl Iterator<Item = Block> {
    Block::all().into_iter().filter(|block| {
        let node = block.node();
        let removable =
            ["/dev/sr", "/dev/fd"].iter().any(|prefix| node.to_string_lossy().starts_with(prefix));
        let is = |attribute, value| block.attribute(attribute).as_deref() == Some(value);
        !removable
            && !block.is_hidden()
            && !is("size", "0")
            && !is("hidden", "1")
            && !block.is_suspended()
    })
}

/// Groups devices by volume. Where a label shows both on a device and on another that is mapped
/// over it, as with multipath, the upper one is the member.
fn survey_labels(blocks: impl Iterator<Item = Block>) -> Vec<Found> {
    let mut volumes = BTreeMap::<Uuid, Vec<_>>::new();
    for block in blocks {
        let Ok(device) = Device::open(&block.node(), false) else { continue };
        match Label::read(&device) {
            Ok(Some(label)) => volumes.entry(label.identity.uuid).or_default().push((block, label)),
            Ok(None) => {}
            Err(error) => log::warn!("{error:#}"),
        }
    }
    let uppermost = |all: Vec<(Block, Label)>| {
        let is_covered = |(block, label): &(Block, Label)| {
            all.iter().any(|(other, its)| {
                other != block && its.tier == label.tier && other.rests_on(*block)
            })
        };
        Found::of(&all.iter().filter(|it| !is_covered(it)).cloned().collect::<Vec<_>>())
    };
    volumes.into_values().filter_map(uppermost).collect()
}

/// The volume that a device is a member of.
pub struct Probed {
    pub name: Name,
    /// Whether this host activates it.
    pub is_known: bool,
    /// Whether the device shows the volume's own content, as the HDD of a write-through one does.
    pub is_plain_disk: bool,
}

pub fn probe(path: &Path) -> Result<Probed> {
    let device = Device::open(path, false)?;
    let Some(Label { identity, tier, .. }) = Label::read(&device)? else {
        return through::probe(&device)
            .with_context(|| format!("{} is no member of a volume", path.display()));
    };
    refuse_component_of(&identity, tier, &device)?;
    refuse_changed_kind(&identity, tier, &device)?;
    Ok(Probed { name: identity.name, is_known: is_known(identity.uuid), is_plain_disk: false })
}

/// Every volume with a label on some device, which may be no more than a component of a member.
pub(super) fn labelled_volumes() -> Vec<Found> {
    survey_labels(readable_devices())
}

/// The volumes that are `wanted`, each with only the devices that may be its members.
pub fn find_volumes(wanted: impl Fn(&Identity) -> bool) -> Vec<Found> {
    let mut volumes = labelled_volumes();
    volumes.retain(|found| wanted(&found.identity));
    for found in &mut volumes {
        Tier::BOTH.into_iter().for_each(|tier| found.drop_components(tier));
        found.second.retain(|block| refuse_component(*block, || true).is_ok());
    }
    volumes
}

impl Found {
    /// The latest revision among the labels says which SSDs count.
    fn of(labels: &[(Block, Label)]) -> Option<Self> {
        let identities = labels.iter().map(|(_, label)| &label.identity);
        Some(Self::by(identities.max_by_key(|it| it.geometry.revision)?.clone(), labels))
    }

    fn by(identity: Identity, labels: &[(Block, Label)]) -> Self {
        let (geometry, (devices, second, released, refusals)) =
            (identity.geometry, Default::default());
        let mut found = Self { identity, devices, second, released, refusals };
        for (block, label) in labels {
            match label.tier {
                Tier::Slow => found.devices.slow.push(*block),
                Tier::Fast if label.ssd == geometry.ssd => found.devices.fast.push(*block),
                Tier::Fast if geometry.joint.is_some_and(|it| it.ssd == label.ssd) => {
                    found.second.push(*block)
                }
                Tier::Fast => found.released.push(*block),
            }
        }
        found
    }

    pub(super) fn is_active(&self) -> bool {
        Self::active(&self.identity.name)
            .is_some_and(|active| active.identity.uuid == self.identity.uuid)
    }

    fn drop_components(&mut self, tier: Tier) {
        for block in std::mem::take(&mut self.devices[tier]) {
            let checked = Device::open(&block.node(), false).and_then(|device| {
                self.refuse_component(tier, &device)?;
                refuse_changed_kind(&self.identity, tier, &device)
            });
            match checked {
                Ok(()) => self.devices[tier].push(block),
                Err(refusal) => self.refusals.push((tier, format!("{refusal:#}"))),
            }
        }
    }

    /// In the middle of a handover, an adopted disk shows the signatures of its own content.
    fn refuse_component(&self, tier: Tier, device: &Device) -> Result<()> {
        let is_own_content = || {
            tier == Tier::Slow
                && device.shape().size == self.identity.geometry.size
                && self.state_on(Tier::Fast).is_some_and(|state| state.phase == Phase::Handover)
                && !is_known_component(device.block)
        };
        refuse_component_of(&self.identity, tier, device)
            .or_else(|refusal| if is_own_content() { Ok(()) } else { Err(refusal) })
    }

    pub fn is_complete(&self) -> bool {
        Tier::BOTH.into_iter().all(|tier| !self.devices[tier].is_empty())
            && self.second.is_empty() == self.identity.geometry.joint.is_none()
    }

    /// What the kernel maps, if the volume is active: a clone must not be mistaken for that.
    pub(super) fn active(name: &Name) -> Option<Self> {
        let members = Block::mapped(name).filter(|block| block.is_live_volume())?.members();
        let mut found = survey_labels(members.iter().copied()).pop()?;
        // A member that has lost both labels is known by elimination.
        for tier in Tier::BOTH {
            if found.devices[tier].is_empty()
                && members.len() == 2
                && found.identity.geometry.joint.is_none()
            {
                found.devices[tier] = members
                    .iter()
                    .copied()
                    .filter(|block| !found.devices[tier.other()].contains(block))
                    .collect();
            }
        }
        Some(found)
    }

    /// At most one device for each tier.
    pub fn locate(target: &Target) -> Result<Self> {
        let name = &target.name;
        if Block::mapped(name)
            .and_then(|block| block.attribute("dm/uuid"))
            .is_some_and(|uuid| uuid.starts_with("LVM-"))
        {
            bail!(
                "{name} is a volume of LVM with no agent: start `tierlens run --lvm VG/LV --fast PV`"
            );
        }
        if let Some(active) = Self::active(name) {
            for tier in Tier::BOTH {
                let Some(path) = target.given()[tier] else { continue };
                let block = Device::open(path, false)?.block;
                if active.devices[tier] != [block] && active.second != [block] {
                    Self::given(target)?;
                    bail!("{name} is active on another {tier} device: deactivate it first");
                }
            }
            return Ok(active);
        }
        let found = match Self::given(target)? {
            Some(given) => Self::completed(&given, target)?,
            None => Self::search(target)?,
        };
        ensure!(
            found.second.len() < 2,
            "{} each claim to be the new SSD of {name}, as clones do: choose one with --fast",
            paths(&found.second).join(" and ")
        );
        for tier in Tier::BOTH {
            ensure!(
                found.devices[tier].len() < 2,
                "{} each claim to be the {tier} member of {name}, as clones do: choose one with --{tier}",
                paths(&found.devices[tier]).join(" and ")
            );
        }
        Ok(found)
    }

    /// Adds the member that the user did not name, and checks those that they did.
    fn completed(given: &[(Block, Label)], target: &Target) -> Result<Self> {
        let mut found = Self::of(given).context("no device was named")?;
        let uuid = found.identity.uuid;
        if !found.is_complete()
            && let Some(mut others) = find_volumes(|it| it.uuid == uuid).pop()
        {
            if others.identity.geometry.revision > found.identity.geometry.revision {
                found = Self::by(others.identity, given);
            }
            for tier in Tier::BOTH {
                if found.devices[tier].is_empty() {
                    found.devices[tier] = std::mem::take(&mut others.devices[tier]);
                    found
                        .refusals
                        .extend(others.refusals.iter().filter(|(of, _)| *of == tier).cloned());
                }
            }
            if found.second.is_empty() {
                found.second = others.second;
            }
        }
        if let Some(block) = found.released.first() {
            bail!(
                "{} is not the present SSD of {}, which has been replaced: leave --fast out",
                block.path().display(),
                target.name
            );
        }
        for tier in Tier::BOTH {
            if let Some(path) = target.given()[tier].filter(|_| !target.allow_component) {
                found.refuse_component(tier, &Device::open(path, false)?)?;
            }
        }
        Ok(found)
    }

    fn search(target: &Target) -> Result<Self> {
        let name = &target.name;
        let mut named = find_volumes(|identity| {
            identity.name == *name && (!target.known_only || is_known(identity.uuid))
        });
        if named.iter().any(Self::is_complete) {
            named.retain(Self::is_complete);
        }
        let describe = |found: &Self| {
            paths(&[&found.devices.fast[..], &found.devices.slow].concat()).join(" with ")
        };
        ensure!(
            named.len() < 2,
            "different volumes are called {name} ({}), so one is foreign to the other: choose with --fast and --slow",
            named.iter().map(describe).collect::<Vec<_>>().join("; ")
        );
        named.pop().with_context(|| {
            let known = if target.known_only { " that this host knows" } else { "" };
            format!(
                "no device belongs to a volume called {name}{known}: see `tierlens volume list`"
            )
        })
    }

    fn given(target: &Target) -> Result<Option<Vec<(Block, Label)>>> {
        let (name, mut found) = (&target.name, Vec::<(Block, Label)>::new());
        for tier in Tier::BOTH {
            let Some(path) = target.given()[tier] else { continue };
            let device = Device::open(path, false)?;
            let path = device.name();
            let Some(label) = Label::read(&device)? else {
                refuse_component(device.block, || true)?;
                bail!(
                    "{path} is not a member of {name}: it has no tierlens label. {}",
                    relabel_advice(name)
                );
            };
            let Identity { uuid, name: owner, .. } = label.identity.clone();
            if owner != *name || found.iter().any(|(_, other)| other.identity.uuid != uuid) {
                bail!(
                    "{path} is foreign: it belongs to another volume, {owner} ({uuid}); give the {tier} member of {name}"
                );
            }
            ensure!(
                label.tier == tier,
                "{path} is the {} member of {name}, not the {tier} one: swap --fast and --slow",
                label.tier
            );
            found.push((device.block, label));
        }
        Ok((!found.is_empty()).then_some(found))
    }

    /// The state according to one member alone.
    pub fn state_on(&self, tier: Tier) -> Option<State> {
        let device = Device::open(&self.devices[tier].first()?.path(), false).ok()?;
        Some(Survey::read(&self.identity, &device, Unreadable::Skip).ok()?.chain?.state)
    }

    pub fn members(&self) -> Result<PerTier<Block>> {
        PerTier::try_from_fn(|tier| {
            self.devices[tier].first().copied().ok_or_else(|| self.missing(tier))
        })
    }

    /// The SSD that is joining, if one is.
    pub fn second(&self) -> Result<Option<Block>> {
        ensure!(
            self.second.is_empty() == self.identity.geometry.joint.is_none(),
            "{0} is in the middle of a replace, and its new SSD is missing: attach it, or if it is lost, see \
`tierlens volume table {0} --allow-missing`",
            self.identity.name
        );
        Ok(self.second.first().copied())
    }

    fn missing(&self, tier: Tier) -> anyhow::Error {
        const SHOWN: usize = 8;
        let Identity { name, uuid, geometry } = &self.identity;
        let lost = format!(
            "the {tier} member of {name} ({}, volume UUID {uuid}) is missing",
            geometry.span(tier).size
        );
        if let Some((_, refusal)) = self.refusals.iter().find(|(of, _)| *of == tier) {
            return anyhow!("{lost}: {refusal}");
        }
        let state = match self.state_on(tier.other()) {
            Some(state) if state.phase == Phase::Handover => {
                return anyhow!(
                    "{lost}, in the middle of an adopt or a detach. If that disk is attached, it is a plain \
                     disk with all its data: run `tierlens volume adopt` again, or `tierlens volume detach {name}` to tidy up"
                );
            }
            Some(state) => state,
            None => return anyhow!("{lost}: attach it"),
        };
        let mut held: Vec<std::ops::Range<Bytes>> = Vec::new();
        for run in state.map.runs(state.map.all()).into_iter().filter(|run| run.first.tier == tier)
        {
            let bytes = geometry.bytes_of(run.extents);
            match held.last_mut() {
                Some(last) if last.end == bytes.start => last.end = bytes.end,
                _ => held.push(bytes),
            }
        }
        let total = held.iter().fold(Bytes(0), |total, range| total + (range.end - range.start));
        let mut shown: Vec<_> = held
            .iter()
            .take(SHOWN)
            .map(|range| format!("{}..{}", range.start.0, range.end.0))
            .collect();
        if held.len() > SHOWN {
            shown.push(format!("and {} more ranges", held.len() - SHOWN));
        }
        anyhow!(
            "{lost}. It held {total} of the volume: bytes {}. Attach it; if it is lost, \
             `tierlens volume table {name} --allow-missing` maps what is left. {}",
            shown.join(", "),
            relabel_advice(name)
        )
    }
}

fn relabel_advice(name: &Name) -> String {
    format!(
        "If another tool has overwritten a member's label, run \
         `tierlens volume check {name} --repair --force --fast DEV --slow DEV`"
    )
}

pub(super) fn paths(blocks: &[Block]) -> Vec<String> {
    blocks.iter().map(|block| block.path().display().to_string()).collect()
}

//! `volume backup` and `volume restore` on real devices.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use tierlens_core::Tier;

use super::component::refuse_component_of;
use super::device::Device;
use super::discover::{Found, find_volumes};
use super::lock::Lock;
use super::members::{claim_both, open_members};
use super::target::Target;
use tierlens_volume::disk::PerTier;
use tierlens_volume::engine::check_members;
use tierlens_volume::metadata::SavedEnds;
use tierlens_volume::metadata::{Backup, Label};

/// Writes the backup of which `metadata` came from the volume's agent, or from the volume itself.
/// An adopted disk's ends never move, so they can be read here without the lock.
pub fn write_backup(target: &Target, metadata: &[u8], file: &mut dyn Write) -> Result<()> {
    let identity = Backup::decode(metadata)?.identity;
    if !identity.geometry.adopted {
        return Ok(file.write_all(metadata)?);
    }
    let found = Found::locate(target)?;
    let fast = Device::open(&found.members()?.fast.path(), false)?;
    SavedEnds::write(metadata, &fast, file)?;
    ensure!(
        Found::locate(target)
            .is_ok_and(|now| now.identity == identity && now.devices == found.devices),
        "{} was detached or replaced meanwhile",
        identity.name
    );
    Ok(())
}

pub fn read_backup(file: &Path) -> Result<Backup> {
    let mut bytes = Vec::new();
    File::open(file)?.take(Backup::MAX_LEN.0).read_to_end(&mut bytes)?;
    Backup::decode(&bytes)
}

/// Writes a backup over the metadata of an inactive volume.
pub fn restore(_lock: &Lock, target: &Target, file: &Path, force: bool) -> Result<()> {
    let backup =
        read_backup(file).with_context(|| format!("cannot use the backup {}", file.display()))?;
    let (identity, name) = (&backup.identity, &target.name);
    ensure!(
        identity.name == *name,
        "{} is a backup of {}, not of {name}",
        file.display(),
        identity.name
    );
    let found = target.fast.is_none() || target.slow.is_none();
    let found = found.then(|| find_volumes(|other| other.uuid == identity.uuid).pop()).flatten();
    let paths = PerTier::try_from_fn(|tier| {
        match (target.given()[tier], found.as_ref().map(|found| &found.devices[tier][..])) {
            (Some(path), _) => Ok(path.clone()),
            (None, Some([block])) => Ok(block.path()),
            _ if let Some((_, refusal)) =
                { found.iter().flat_map(|found| &found.refusals) }.find(|(of, _)| *of == tier) =>
            {
                bail!("{refusal}")
            }
            _ => bail!(
                "cannot tell which device is the {tier} member in this backup: name it with --{tier}"
            ),
        }
    })?;
    let (members, blocks) = open_members(PerTier { fast: &paths.fast, slow: &paths.slow })?;
    for tier in Tier::BOTH.into_iter().filter(|_| !target.allow_component) {
        refuse_component_of(identity, tier, &Device::open(&paths[tier], false)?)?;
    }
    let _claims = claim_both(blocks)?;
    check_members(identity, &members)?;
    for tier in Tier::BOTH {
        let path = members[tier].name();
        match Label::read(&*members[tier])? {
            Some(label) if label.identity.uuid == identity.uuid && label.identity != *identity => {
                bail!(
                    "{name} has grown or had its SSD replaced since this backup was made, so the backup no longer fits it"
                )
            }
            Some(label) => ensure!(
                label.identity == *identity
                    && label.tier == tier
                    && (tier == Tier::Slow || label.ssd == identity.geometry.ssd),
                "{path} is the {} member of {} ({}), not the {tier} member in this backup",
                label.tier,
                label.identity.name,
                label.identity.uuid
            ),
            None => ensure!(
                force,
                "{path} has no label: if you are sure that it is the {tier} member, add --force"
            ),
        }
    }
    backup.restore(&members, force)
}

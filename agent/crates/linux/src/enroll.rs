//! `volume enroll` and `volume forget`: changes to the record of known volumes that activate nothing.

use anyhow::{Result, ensure};
use uuid::Uuid;

use super::discover::labelled_volumes;
use super::known::{self, Record};
use super::listing::require_root;
use super::through::Definition;
use tierlens_volume::Name;

/// Starts the record on a host that has none, and gives the volumes that it adds, by name if
/// possible. They are the active ones and those that `had_agent` here, by UUID. On a host that
/// activated any volume until now, they are also all that have a member attached.
pub fn enroll(had_agent: &[String]) -> Result<Vec<String>> {
    require_root()?;
    let record = Record::of_this_host();
    if record == Record::Kept {
        return Ok(Vec::new());
    }
    // The UUIDs that stand for logical volumes are not random ones.
    let uuids = had_agent.iter().filter_map(|uuid| uuid.parse::<Uuid>().ok());
    let uuids = uuids.filter(|uuid| uuid.get_version_num() == 4);
    let mut volumes: std::collections::BTreeMap<_, _> = uuids.map(|uuid| (uuid, None)).collect();
    for found in labelled_volumes() {
        let uuid = found.identity.uuid;
        if record == Record::AnyVolume || found.is_active() || volumes.contains_key(&uuid) {
            volumes.insert(uuid, Some(found.identity.name));
        }
    }
    for definition in Definition::all() {
        if volumes.contains_key(&definition.uuid)
            || Definition::of_active(&definition.name).is_some_and(|it| it.uuid == definition.uuid)
        {
            definition.record()?;
            volumes.insert(definition.uuid, Some(definition.name));
        }
    }
    let volumes = Vec::from_iter(volumes);
    Record::start(&volumes)?;
    volumes.iter().for_each(|(uuid, _)| Definition::make_lasting(*uuid));
    let names = volumes.into_iter();
    Ok(names.map(|(uuid, name)| name.map_or(uuid.to_string(), |name| name.to_string())).collect())
}

/// `volume` is a name or a UUID. Its members need not be attached.
pub fn forget(volume: &Name) -> Result<()> {
    require_root()?;
    ensure!(
        Record::of_this_host() != Record::AnyVolume,
        "this host activates every volume: run `tierlens volume enroll` first"
    );
    let mut attached = labelled_volumes();
    attached.retain(|found| found.identity.name == *volume);
    let mut through = Definition::records();
    through.retain(|it| it.name == *volume || volume.as_str().parse() == Ok(it.uuid));
    for definition in &through {
        Definition::forget(definition.uuid, Definition::of_active(&definition.name).is_some());
    }
    let removed = known::remove(|uuid, name| {
        name == Some(volume)
            || volume.as_str().parse() == Ok(uuid)
            || attached.iter().any(|found| found.identity.uuid == uuid)
    })?;
    ensure!(
        removed > 0 || !through.is_empty() || !attached.is_empty(),
        "this host knows no volume {volume}: see `tierlens volume list`"
    );
    Ok(())
}

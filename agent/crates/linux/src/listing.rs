//! `volume list`.

use std::fmt;

use anyhow::{Result, ensure};
use serde::Serialize;
use tierlens_core::text::printable;
use tierlens_core::units::Bytes;
use tierlens_core::{Columns, Mode, Tier, cells};
use uuid::Uuid;

use super::discover::{find_volumes, paths};
use super::known::is_known;
use super::through::Definition;
use tierlens_volume::Name;
use tierlens_volume::disk::PerTier;

#[derive(Serialize)]
pub struct Listing {
    pub volumes: Vec<Listed>,
}

#[derive(Serialize)]
pub struct Listed {
    pub name: Name,
    uuid: Uuid,
    /// `active`, `inactive` or `incomplete`.
    pub state: &'static str,
    size_bytes: Bytes,
    /// More than one device for a tier means clones.
    devices: PerTier<Vec<String>>,
    /// Whether this host activates it when its members appear.
    known: bool,
    mode: Mode,
    /// Why devices that show its labels are not used.
    refused: Vec<String>,
}

pub(super) fn require_root() -> Result<()> {
    ensure!(
        rustix::process::geteuid().is_root(),
        "no permission to read the devices' labels: run as root"
    );
    Ok(())
}

pub fn list() -> Result<Listing> {
    require_root()?;
    let listed = find_volumes(|_| true).into_iter().map(|found| {
        let active = found.is_active();
        Listed {
            state: if active {
                "active"
            } else if found.is_complete() {
                "inactive"
            } else {
                "incomplete"
            },
            devices: PerTier::from_fn(|tier| paths(&found.devices[tier])),
            known: is_known(found.identity.uuid),
            mode: Mode::Tier,
            refused: found.refusals.into_iter().map(|(_, refusal)| refusal).collect(),
            size_bytes: found.identity.geometry.size,
            uuid: found.identity.uuid,
            name: found.identity.name,
        }
    });
    let through = Definition::all().into_iter().map(|it| {
        let active = Definition::of_active(&it.name).is_some_and(|active| active.uuid == it.uuid);
        let (fast, slow) = (Vec::from_iter(it.find_ssd()), it.slow.search());
        Listed {
            state: if active {
                "active"
            } else if slow.is_empty() {
                "incomplete"
            } else {
                "inactive"
            },
            devices: PerTier { fast: paths(&fast), slow: paths(&slow) },
            known: is_known(it.uuid),
            mode: Mode::WriteThrough,
            refused: Vec::new(),
            size_bytes: it.slow.size_bytes,
            uuid: it.uuid,
            name: it.name,
        }
    });
    let mut volumes: Vec<_> = listed.chain(through).collect();
    volumes.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(Listing { volumes })
}

impl fmt::Display for Listing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.volumes.is_empty() {
            return writeln!(f, "no volumes");
        }
        let table = Columns::default()
            .left(0, 16, "NAME")
            .left(1, 10, "STATE")
            .right(1, 10, "SIZE")
            .left(2, 20, "FAST")
            .left(1, 0, "SLOW");
        table.heading(f, "")?;
        for Listed { name, state, size_bytes, devices, .. } in &self.volumes {
            let [fast, slow] = Tier::BOTH.map(|tier| {
                if devices[tier].is_empty() {
                    "missing".into()
                } else {
                    printable(devices[tier].join(","))
                }
            });
            table.row(f, cells![name, state, size_bytes, fast, slow])?;
        }
        for Listed { name, known, refused, .. } in &self.volumes {
            if !known {
                writeln!(
                    f,
                    "{name} is not known to this host, which will not activate it by itself"
                )?;
            }
            refused.iter().try_for_each(|why| writeln!(f, "{name}: {}", printable(why)))?;
        }
        Ok(())
    }
}

//! `VG/LV`, and the name that it has in /dev/mapper.

use std::fmt;
use std::str::FromStr;

use crate::volume::Name;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogicalVolume {
    pub group: String,
    pub name: String,
    mapped: Name,
}

impl LogicalVolume {
    pub fn mapped_name(&self) -> &Name {
        &self.mapped
    }
}

impl FromStr for LogicalVolume {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.strip_prefix("/dev/").unwrap_or(text).split_once('/');
        let (group, name) = parts
            .filter(|(_, name)| !name.is_empty() && !name.contains('/'))
            .ok_or("expected VG/LV, as `lvs` lists them")?;
        let mapped = format!("{}-{}", group.replace('-', "--"), name.replace('-', "--")).parse()?;
        Ok(Self { group: group.into(), name: name.into(), mapped })
    }
}

impl fmt::Display for LogicalVolume {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.group, self.name)
    }
}

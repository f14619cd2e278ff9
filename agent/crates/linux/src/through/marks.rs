//! How a disk with no label is known again.

use serde::{Deserialize, Serialize};
use tierlens_core::units::Bytes;

use crate::blkid::Signature;
use crate::component::refuse_component;
use crate::discover::readable_devices;
use crate::sysfs::Block;

/// The first of these that a disk has is the one that counts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Marks {
    /// Its WWID or serial number, or the UUID of the array or mapping. A snapshot has another.
    hardware: Option<String>,
    /// The UUID of its filesystem or partition table.
    content: Option<String>,
    path: String,
    pub size_bytes: Bytes,
}

fn hardware_of(block: Block) -> Option<String> {
    if let Some(disk) = block.disk() {
        return Some(format!("{} from sector {}", hardware_of(disk)?, block.attribute("start")?));
    }
    let names = ["dm/uuid", "md/uuid", "wwid", "device/wwid", "serial", "device/serial"];
    names.into_iter().find_map(|name| block.attribute(name).filter(|value| !value.is_empty()))
}

fn content_of(block: Block) -> Option<String> {
    let signature = Signature::of(&block.node()).ok()?;
    signature.get("UUID").or(signature.get("PTUUID")).map(str::to_owned)
}

fn path_of(block: Block) -> String {
    block.attribute("loop/backing_file").unwrap_or_else(|| block.path().display().to_string())
}

impl Marks {
    pub fn of(block: Block) -> Self {
        // Some enclosures give all their disks one WWID.
        let is_unique = |id: &String| {
            !Block::all()
                .into_iter()
                .any(|other| other != block && hardware_of(other).as_ref() == Some(id))
        };
        let hardware = hardware_of(block).filter(is_unique);
        Self {
            hardware,
            content: content_of(block),
            path: path_of(block),
            size_bytes: block.size(),
        }
    }

    pub fn fit(&self, block: Block) -> bool {
        let has_them = || match (&self.hardware, &self.content) {
            // A dock gives its own WWID to whatever disk is in it.
            (Some(_), _) => {
                hardware_of(block) == self.hardware
                    && self
                        .content
                        .as_ref()
                        .is_none_or(|ours| content_of(block).is_none_or(|found| found == *ours))
            }
            (None, Some(_)) => content_of(block) == self.content,
            (None, None) => path_of(block) == self.path,
        };
        block.size() >= self.size_bytes && !block.is_live_volume() && has_them()
    }

    /// Whether a disk that the user names can be this one, or a copy that replaces it.
    pub fn admit(&self, block: Block) -> bool {
        (self.hardware.is_some() && hardware_of(block) == self.hardware)
            || self.content.is_none()
            || content_of(block) == self.content
            || self.is_at_its_path(block)
    }

    /// It may have got another filesystem since the marks were taken.
    fn is_at_its_path(&self, block: Block) -> bool {
        self.hardware.is_none() && path_of(block) == self.path && block.size() == self.size_bytes
    }

    /// Where one rests on another, only the upper one.
    pub fn search(&self) -> Vec<Block> {
        let mut found: Vec<_> = readable_devices().filter(|block| self.fit(*block)).collect();

        let all = found.clone();
        found.retain(|block| !all.iter().any(|other| other != block && other.rests_on(*block)));
        found.retain(|block| refuse_component(*block, || true).is_ok());
        found
    }

    pub fn describe(&self) -> &str {
        self.hardware.as_ref().or(self.content.as_ref()).unwrap_or(&self.path)
    }
}

//! Asks blkid what is on a device.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};

/// udev and cron run commands with no sbin on their PATH.
const PROGRAMS: [&str; 3] = ["blkid", "/usr/sbin/blkid", "/sbin/blkid"];
const NOTHING_FOUND: i32 = 2;
const SEVERAL_FOUND: i32 = 8;

/// blkid's tags, such as TYPE, PTTYPE, UUID and LABEL.
#[derive(Debug, Default)]
pub struct Signature(BTreeMap<String, String>);

impl Signature {
    pub fn of(device: &Path) -> Result<Self> {
        Self::probe(device, &[])
    }

    /// Only what marks a device as part of a larger one.
    pub fn of_component(device: &Path) -> Result<Self> {
        Self::probe(device, &["--usages", "raid"])
    }

    fn probe(device: &Path, options: &[&str]) -> Result<Self> {
        let run = |program| {
            let mut blkid = Command::new(program);
            blkid.args(["-p", "-o", "export"]).args(options).arg("--").arg(device);
            blkid.env("LC_ALL", "C").stdin(Stdio::null()).output()
        };
        let output = { PROGRAMS.into_iter().map(run) }
            .find(|output| !matches!(output, Err(error) if error.kind() == ErrorKind::NotFound))
            .context("there is no blkid command")?
            .context("cannot run blkid")?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        match output.status.code() {
            Some(0) => {}
            Some(NOTHING_FOUND) if complaint.is_empty() => return Ok(Self::default()),
            Some(SEVERAL_FOUND) => return Ok(Self([("TYPE".into(), "ambivalent".into())].into())),
            _ => bail!("blkid failed ({}): {}", output.status, complaint.trim()),
        }
        let text = String::from_utf8_lossy(&output.stdout);
        let tags = text.lines().filter_map(|line| line.split_once('='));
        let found = Self(tags.map(|(key, value)| (key.into(), value.into())).collect());
        // BusyBox's blkid ignores our options, and knows no RAID but md.
        ensure!(found.get("DEVNAME").is_some(), "this blkid is not that of util-linux");
        Ok(found)
    }

    pub fn get(&self, tag: &str) -> Option<&str> {
        self.0.get(tag).map(String::as_str)
    }

    /// The type of the content, or else of the partition table.
    pub fn kind(&self) -> Option<&str> {
        self.get("TYPE").or(self.get("PTTYPE"))
    }
}

/// Checks that devices can be probed, on a file that is no device.
pub fn check_blkid() -> Result<()> {
    Signature::of_component(&std::env::current_exe()?).map(drop)
}

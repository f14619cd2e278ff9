//! The mount table.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::{fs, io};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mount {
    pub id: u64,
    /// `major << 20 | minor`.
    pub(crate) device: u32,
    /// The directory of the filesystem that is mounted.
    pub top: PathBuf,
    pub point: PathBuf,
    pub filesystem: String,
    /// What was mounted: usually a device, but it is up to the filesystem.
    pub source: PathBuf,
    /// The options of the filesystem itself.
    pub options: Vec<OsString>,
}

impl Mount {
    pub fn all() -> io::Result<Vec<Self>> {
        let table = fs::read("/proc/self/mountinfo")?;
        Ok(table.split(|byte| *byte == b'\n').filter_map(Self::parse).collect())
    }

    /// Whether the filesystem has this device number, as `stat` gives it.
    pub fn is_of(&self, device: u64) -> bool {
        self.device() == device
    }

    pub fn device(&self) -> u64 {
        rustix::fs::makedev(self.device >> 20, self.device & 0xf_ffff)
    }

    pub(crate) fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<_> = line.split(|byte| *byte == b' ').collect();
        let [id, _, device, top, point, rest @ ..] = &fields[..] else { return None };
        let (major, minor) = str::from_utf8(device).ok()?.split_once(':')?;
        let mut last = rest.iter().skip_while(|field| **field != b"-").skip(1);
        let (filesystem, source, options) = (last.next()?, last.next()?, last.next()?);
        Some(Self {
            id: str::from_utf8(id).ok()?.parse().ok()?,
            device: major.parse::<u32>().ok()? << 20 | minor.parse::<u32>().ok()?,
            top: unescape(top),
            point: unescape(point),
            filesystem: String::from_utf8_lossy(filesystem).into(),
            source: unescape(source),
            options: options
                .split(|byte| *byte == b',')
                .map(|option| unescape(option).into())
                .collect(),
        })
    }
}

/// The table writes spaces, newlines and backslashes as `\040` and the like.
fn unescape(mut field: &[u8]) -> PathBuf {
    let mut path = Vec::new();
    while let Some((&first, rest)) = field.split_first() {
        let octal = || u8::from_str_radix(str::from_utf8(rest.get(..3)?).ok()?, 8).ok();
        let escaped = if first == b'\\' { octal() } else { None };
        path.push(escaped.unwrap_or(first));
        field = if escaped.is_some() { &rest[3..] } else { rest };
    }
    OsString::from_vec(path).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_gives_the_kernels_device_and_plain_paths() {
        let mount = Mount::parse(br"36 35 8:17 /a /mnt/my\040disk rw shared:1 - xfs /dev/sdb1 rw");
        let (top, point) = ("/a".into(), "/mnt/my disk".into());
        let (filesystem, source, options) = ("xfs".into(), "/dev/sdb1".into(), vec!["rw".into()]);
        assert_eq!(
            mount,
            Some(Mount { id: 36, device: 8 << 20 | 17, top, point, filesystem, source, options })
        );
    }
}

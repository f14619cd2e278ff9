//! The paper's synthetic workloads, written as two listings and a log with gaps.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::Result;
use fastrand::Rng;

const FILES: usize = 100_000;
/// Files in a locality group.
const GROUP: usize = 25;
/// One action in this many starts a gap, and one in that many is dropped as noise.
const GAP_ODDS: u32 = 15_000;
const NOISE_ODDS: u32 = 1500;
/// When the first file was made, in Unix seconds.
const EPOCH: u64 = 1_300_000_000;

/// A first and a last second.
pub type Span = (u64, u64);

pub struct Variant {
    pub name: &'static str,
    /// Percentages of creates, deletes, renames, reads, data updates and metadata updates.
    mix: [u32; 6],
    /// The actions in one locality group before the next is picked.
    locality: Option<RangeInclusive<u32>>,
    noise: bool,
}

const SIMPLE: Variant =
    Variant { name: "simple", mix: [0, 0, 0, 34, 33, 33], locality: None, noise: false };
const READ_ONLY: Variant = Variant { name: "read-only", mix: [0, 0, 0, 100, 0, 0], ..SIMPLE };

pub const VARIANTS: [Variant; 8] = [
    Variant { name: "poc", mix: [5, 2, 3, 45, 35, 10], locality: Some(10..=50), noise: false },
    SIMPLE,
    READ_ONLY,
    Variant { name: "reads-meta", mix: [0, 0, 0, 95, 0, 5], ..SIMPLE },
    Variant { name: "weak-locality", locality: Some(10..=50), ..SIMPLE },
    Variant { name: "strong-locality", locality: Some(100..=200), ..SIMPLE },
    Variant { name: "simple-noise", noise: true, ..SIMPLE },
    Variant { name: "read-only-noise", noise: true, ..READ_ONLY },
];

/// The paper's table 6.2, which has no inodes and no directories.
#[derive(Clone, Copy, Default)]
struct Metadata {
    name: u64,
    birth: u64,
    access: u64,
    modify: u64,
    change: u64,
    /// Owner, group and permissions.
    attributes: [u32; 3],
    size: u32,
}

impl Metadata {
    /// No two actions share a time, so times also serve as names.
    fn new(time: u64) -> Self {
        Self {
            name: time,
            birth: time,
            access: time,
            modify: time,
            change: time,
            ..Self::default()
        }
    }
}

impl Variant {
    /// Writes `before`, `log` and `after` in `folder`, and gives the gaps in the log.
    pub fn write(&self, folder: &Path, actions: u32, seed: u64) -> Result<Vec<Span>> {
        let mut rng = Rng::with_seed(seed);
        let mut groups: Vec<Vec<_>> = vec![Vec::new(); FILES / GROUP];
        (0..FILES).for_each(|at| groups[at / GROUP].push(Metadata::new(EPOCH + at as u64)));
        list(&folder.join("before"), &groups)?;

        let mut log = BufWriter::new(File::create(folder.join("log"))?);
        writeln!(log, "time,action,path,to,file_size")?;
        let (mut time, mut gaps) = (EPOCH + FILES as u64, Vec::<Span>::new());
        let (mut group, mut stay, mut dropping) = (0, 0, 0);
        for _ in 0..actions {
            time += rng.u64(1..=10);
            while stay == 0 || groups[group].is_empty() {
                group = rng.usize(..groups.len());
                stay = self.locality.clone().map_or(1, |actions| rng.u32(actions));
            }
            stay -= 1;
            let line = self.act(&mut groups[group], time, &mut rng);
            if dropping == 0 && rng.u32(..GAP_ODDS) == 0 {
                dropping = rng.u32(100..=1000);
                gaps.push((time, time));
            }
            match gaps.last_mut() {
                Some(gap) if dropping > 0 => (gap.1, dropping) = (time, dropping - 1),
                _ if self.noise && rng.u32(..NOISE_ODDS) == 0 => {}
                _ => writeln!(log, "{time},{line}")?,
            }
        }
        log.flush()?;
        list(&folder.join("after"), &groups)?;
        Ok(gaps)
    }

    /// Applies one action to a file of `group`, and gives its row after the time.
    fn act(&self, group: &mut Vec<Metadata>, time: u64, rng: &mut Rng) -> String {
        let (roll, at) = (rng.u32(..100), rng.usize(..group.len()));
        let kind = (1..).take_while(|kinds| self.mix[..*kinds].iter().sum::<u32>() <= roll).count();
        let file = &mut group[at];
        let name = file.name;
        match kind {
            0 => {
                group.push(Metadata::new(time));
                format!("create,{time},,0")
            }
            1 => format!("delete,{}", group.swap_remove(at).name),
            // In table 6.3 a rename changes no time.
            2 => {
                file.name = time;
                format!("rename,{name},{time}")
            }
            3 => {
                file.access = time;
                format!("read,{name}")
            }
            4 => {
                (file.modify, file.change, file.size) = (time, time, file.size + rng.u32(1..4096));
                format!("modify,{name},,{}", file.size)
            }
            _ => {
                let which = rng.usize(..3);
                (file.change, file.attributes[which]) = (time, rng.u32(..0o1000));
                format!("{},{name}", ["chown", "chgrp", "chmod"][which])
            }
        }
    }
}

fn list(path: &Path, groups: &[Vec<Metadata>]) -> Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    writeln!(out, "path,btime,atime,mtime,ctime,uid,gid,mode,size")?;
    for file in groups.iter().flatten() {
        let Metadata { name, birth, access, modify, change, attributes: [uid, gid, mode], size } =
            file;
        writeln!(out, "{name},{birth},{access},{modify},{change},{uid},{gid},{mode:o},{size}")?;
    }
    Ok(out.flush()?)
}

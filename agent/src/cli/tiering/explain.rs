//! `tierlens explain`

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use anyhow::{Result, bail};
use serde::Serialize;
use tierlens_core::text::printable;
use tierlens_core::units::{Bytes, ExtentSize};
use tierlens_daemon::{Command, Explained, Reply, Subject};
use tierlens_linux::{Block, Target, file_ranges, mapped_device, owners};
use tierlens_policy::Explanation;
use tierlens_volume::{BufferSummary, ByteRange, Name, PerTier};

use super::submit;

/// The most files shown for one extent.
const FILES: usize = 8;

#[derive(clap::Args)]
pub struct Args {
    /// A volume, or the VG/LV of a running agent
    #[arg(value_name = "VOL")]
    name: Name,
    /// A byte offset such as 12GiB, or a file or folder on the volume [default: the whole volume]
    #[arg(value_name = "OFFSET|FILE")]
    what: Option<PathBuf>,
    /// How many extents to show, the hottest first
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..=1000))]
    extents: u16,
    /// Don't look for the extents' files, which reads every inode of the filesystem
    #[arg(long)]
    no_files: bool,
    /// Where a stopped agent left its heat [default: as configured]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct Answer {
    volume: Name,
    extent_size_bytes: ExtentSize,
    bytes_on: PerTier<Bytes>,
    write_buffer: BufferSummary,
    agent_running: bool,
    files_searched: bool,
    /// Why the files of some filesystems could not be searched.
    file_obstacles: Vec<String>,
    extents: Vec<Entry>,
}

#[derive(Serialize)]
struct Entry {
    offset_bytes: Bytes,
    #[serde(flatten)]
    explanation: Explanation,
    /// The largest share first.
    files: Vec<Owner>,
    more_files: usize,
}

#[derive(Serialize)]
struct Owner {
    path: String,
    bytes: Bytes,
}

impl Args {
    fn ranges(&self) -> Result<Vec<ByteRange>> {
        let Some(what) = &self.what else { return Ok(Vec::new()) };
        match what.to_str().and_then(|text| text.parse().ok()) {
            Some(offset) => Ok(vec![ByteRange { offset, length: Some(Bytes(1)) }]),
            None => file_ranges(what, mapped_device(&self.name)?),
        }
    }

    pub fn run(self) -> Result<Answer> {
        let subject = Subject { ranges: self.ranges()?, most: self.extents.into() };
        let command = Command::Explain { subject, state_dir: self.state_dir };
        let Reply::Explained(explained) = submit(&Target::named(self.name.clone()), &command)?
        else {
            bail!("the agent's answer does not fit the command");
        };
        let Explained { extent_size_bytes: size, bytes_on, live, write_buffer, extents } =
            explained;
        let device = Block::mapped(&self.name).filter(|_| !self.no_files);
        let filesystems = device.map(owners::Filesystems::on).unwrap_or_default();
        let device = device.filter(|_| filesystems.any());
        let spinner = indicatif::ProgressBar::new_spinner().with_message("looking for the files");
        spinner.enable_steady_tick(std::time::Duration::from_millis(200));
        let pieces = device.map(|device| {
            owners::find(device, &extents.iter().map(|found| found.extent).collect(), size)
        });
        spinner.finish_and_clear();

        let entries =
            extents.into_iter().map(|explanation| {
                let start = size.start_of(explanation.extent);
                let mut owners = BTreeMap::<_, Bytes>::new();
                for piece in pieces.iter().flatten().filter(|piece| {
                    piece.bytes.end > start && piece.bytes.start < start + size.bytes()
                }) {
                    *owners.entry(&piece.path).or_default() +=
                        piece.bytes.end.min(start + size.bytes()) - piece.bytes.start.max(start);
                }
                let mut files: Vec<_> = owners
                    .into_iter()
                    .map(|(path, bytes)| Owner {
                        path: printable(path.as_os_str().as_encoded_bytes()),
                        bytes,
                    })
                    .collect();
                files.sort_by_key(|owner| std::cmp::Reverse(owner.bytes));
                let more_files = files.drain(files.len().min(FILES)..).count();
                Entry { offset_bytes: start, explanation, files, more_files }
            });
        let extents = entries.collect();
        Ok(Answer {
            volume: self.name,
            extent_size_bytes: size,
            bytes_on,
            write_buffer,
            agent_running: live,
            files_searched: pieces.is_some(),
            file_obstacles: filesystems.obstacles,
            extents,
        })
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{} on the fast tier and {} on the slow, in extents of {}",
            self.bytes_on.fast, self.bytes_on.slow, self.extent_size_bytes
        )?;
        let buffer = &self.write_buffer;
        if buffer.size_bytes > Bytes(0) {
            writeln!(
                f,
                "Writes to the slow tier pass through a write buffer of {} on the SSD, which is {}.",
                buffer.size_bytes, buffer.state
            )?;
        }
        if !self.agent_running {
            writeln!(
                f,
                "No agent is running: this is the heat that it last saved, and nothing moves."
            )?;
        }
        self.file_obstacles.iter().try_for_each(|why| writeln!(f, "Note: {}.", printable(why)))?;
        if self.extents.is_empty() {
            writeln!(f, "No extent has had I/O.")?;
        }
        for Entry { offset_bytes, explanation: extent, files, more_files } in &self.extents {
            let cluster =
                extent.cluster.map_or("no cluster".into(), |number| format!("cluster {number}"));
            writeln!(
                f,
                "\nextent {} at byte {}: {} tier, {}, {cluster}",
                extent.extent.0, offset_bytes.0, extent.tier, extent.label
            )?;
            let requests = &extent.requests;
            writeln!(
                f,
                "  lately  random {:.0} reads and {:.0} writes, sequential {:.0} and {:.0}",
                requests.rr, requests.rw, requests.sr, requests.sw
            )?;
            writeln!(
                f,
                "  worth   {:.3} s saved on the fast tier, against {:.3} s for a move",
                extent.saving, extent.move_cost
            )?;
            writeln!(f, "  it {}", extent.reason)?;
            files
                .iter()
                .try_for_each(|owner| writeln!(f, "  file    {} ({})", owner.path, owner.bytes))?;
            if *more_files > 0 {
                writeln!(f, "          and {more_files} more")?;
            } else if files.is_empty() && self.files_searched && self.file_obstacles.is_empty() {
                writeln!(f, "  file    none: it is free space, the journal or other metadata")?;
            }
        }
        Ok(())
    }
}

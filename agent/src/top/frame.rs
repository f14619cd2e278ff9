//! What `top` knows at one moment, and how it gets there from events.

use std::collections::BTreeMap;
use std::fmt;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Instant;

use anyhow::Result;
use serde::Serialize;
use tierlens_core::text::printable;
use tierlens_core::units::{Bytes, Extent, ExtentSize, Nanos};
use tierlens_core::{BlockEvent, Op};
use tierlens_daemon::{FastRanges, Status};
use tierlens_linux::Block;
use tierlens_linux::owners::{Filesystems, Piece};
use tierlens_policy::graphlens::{Cluster, Clustering, Parameters};
use tierlens_policy::load::{Collector, DeviceModel};
use tierlens_volume::default_extent_size;
use tracer_user::BlockDevice;

use super::watchers;

/// Heat halves in this many seconds.
const HALF_LIFE: f64 = 10.0;
/// The hottest extents are looked up for their files, and this many files are listed.
const LOOKED_UP: usize = 1024;
const FILES: usize = 20;

#[derive(Serialize)]
pub struct Frame {
    pub device: String,
    pub size_bytes: Bytes,
    pub read_iops: f64,
    pub write_iops: f64,
    pub bytes_per_second: Bytes,
    pub fast_share: Option<f64>,
    pub buffer_share: Option<f64>,
    pub lost: u64,
    pub clusters: Vec<Cluster>,
    pub files: Vec<HotFile>,
    /// Why the files of some filesystems can't be found.
    pub file_obstacles: Vec<String>,
    pub status: Option<Status>,
    /// The recent requests in each extent, by its offset.
    #[serde(skip)]
    pub heat: Vec<(Bytes, f64)>,
    #[serde(skip)]
    pub extent_size: ExtentSize,
    #[serde(skip)]
    pub fast: Arc<FastRanges>,
}

#[derive(Serialize)]
pub struct HotFile {
    pub path: String,
    pub iops: f64,
}

#[derive(Default)]
struct Interval {
    reads: u64,
    writes: u64,
    fast: u64,
    bytes: Bytes,
    by_file: BTreeMap<Arc<std::path::Path>, u64>,
}

pub struct Monitor {
    name: String,
    size: Bytes,
    extent_size: ExtentSize,
    collector: Collector,
    interval: Interval,
    since: Instant,
    /// Decayed requests by pattern, and decayed saving.
    heat: BTreeMap<Extent, ([f64; 4], f64)>,
    tiering: Option<(Status, Arc<FastRanges>)>,
    pieces: Vec<Piece>,
    file_obstacles: Vec<String>,
    statuses: Receiver<Option<(Status, Arc<FastRanges>)>>,
    files: Option<watchers::FileSearch>,
}

impl Monitor {
    pub fn new(device: &BlockDevice, with_files: bool) -> Result<Self> {
        let (block, size) =
            (Block(std::fs::metadata(device.path())?.rdev()), Bytes(device.size_bytes()));
        let extent_size = default_extent_size(size, size);
        Ok(Self {
            name: printable(device.path().as_os_str().as_encoded_bytes()),
            size,
            extent_size,
            collector: Collector::new(extent_size),
            interval: Interval::default(),
            since: Instant::now(),
            heat: BTreeMap::new(),
            tiering: None,
            pieces: Vec::new(),
            file_obstacles: if with_files { Filesystems::on(block).obstacles } else { Vec::new() },
            statuses: watchers::tiering(block),
            files: with_files.then(|| watchers::files(block, extent_size)),
        })
    }

    pub fn add(&mut self, events: &[BlockEvent]) {
        self.statuses.try_iter().for_each(|latest| self.tiering = latest);
        self.files
            .iter()
            .flat_map(|(_, found)| found.try_iter())
            .for_each(|pieces| self.pieces = pieces);
        self.collector.add(events);
        for event in events.iter().filter(|event| matches!(event.op, Op::Read | Op::Write)) {
            *if event.op == Op::Read {
                &mut self.interval.reads
            } else {
                &mut self.interval.writes
            } += 1;
            self.interval.bytes += event.len;
            self.interval.fast += u64::from(
                self.tiering.as_ref().is_some_and(|(_, fast)| fast.contains(event.offset)),
            );
            let before = &self.pieces
                [..self.pieces.partition_point(|piece| piece.bytes.start <= event.offset)];
            if let Some(piece) = before.last().filter(|piece| event.offset < piece.bytes.end) {
                *self.interval.by_file.entry(piece.path.clone()).or_default() += 1;
            }
        }
    }

    pub fn frame(&mut self, lost: u64) -> Frame {
        let length =
            Nanos::from(std::mem::replace(&mut self.since, Instant::now()).elapsed()).max(Nanos(1));
        let (interval, model, seconds) =
            (std::mem::take(&mut self.interval), DeviceModel::default(), length.as_seconds());
        self.cool_and_add(length, &model);
        let mut heat: Vec<_> = self
            .heat
            .iter()
            .map(|(extent, (counts, _))| {
                (self.extent_size.start_of(*extent), counts.iter().sum::<f64>())
            })
            .collect();
        heat.sort_by(|a, b| b.1.total_cmp(&a.1));
        if let Some((asker, _)) = self.files.as_ref().filter(|_| !heat.is_empty()) {
            let _ = asker.try_send(
                heat.iter()
                    .take(LOOKED_UP)
                    .map(|(offset, _)| self.extent_size.extent_at(*offset))
                    .collect(),
            );
        }
        let files = interval.by_file.iter().map(|(path, requests)| HotFile {
            path: printable(path.as_os_str().as_encoded_bytes()),
            iops: *requests as f64 / seconds,
        });
        let mut files: Vec<_> = files.collect();
        files.sort_by(|a, b| b.iops.total_cmp(&a.iops));
        files.truncate(FILES);

        let (status, fast) = self.tiering.clone().unzip();
        let own_clusters = || {
            Clustering::new(
                self.heat.values().copied(),
                model.seek_saving(),
                &Parameters::default(),
            )
            .clusters
        };
        let agent = status.as_ref().and_then(|status| status.agent.as_ref());
        let requests = interval.reads + interval.writes;
        let own_share =
            (status.is_some() && requests > 0).then(|| interval.fast as f64 / requests as f64);
        Frame {
            device: self.name.clone(),
            size_bytes: status.as_ref().map_or(self.size, |status| status.volume.size_bytes),
            read_iops: interval.reads as f64 / seconds,
            write_iops: interval.writes as f64 / seconds,
            bytes_per_second: Bytes((interval.bytes.0 as f64 / seconds) as u64),
            // An agent gives only an outline of the fast tier, but has counted for itself.
            fast_share: agent.map_or(own_share, |agent| agent.load.fast_share),
            buffer_share: agent.and_then(|agent| agent.load.buffer_share),
            lost,
            clusters: agent.map_or_else(own_clusters, |agent| agent.policy.clusters.clone()),
            files,
            file_obstacles: self.file_obstacles.iter().map(printable).collect(),
            status,
            heat,
            extent_size: self.extent_size,
            fast: fast.unwrap_or_default(),
        }
    }

    fn cool_and_add(&mut self, length: Nanos, model: &DeviceModel) {
        let kept = 0.5_f64.powf(length.as_seconds() / HALF_LIFE);
        self.heat.retain(|_, (counts, saving)| {
            (*counts, *saving) = (counts.map(|count| count * kept), *saving * kept);
            counts.iter().sum::<f64>() >= 0.25
        });
        for (address, load) in &self.collector.take(length).extents {
            let (counts, saving) = self.heat.entry(address.extent).or_default();
            counts.iter_mut().zip(load.counts()).for_each(|(count, new)| *count += new);
            *saving += model.saving(load);
        }
    }
}

/// One line, for logs and pipes.
impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { read_iops, write_iops, bytes_per_second, .. } = self;
        write!(
            f,
            "{:.0} IOPS ({read_iops:.0} read, {write_iops:.0} write), {bytes_per_second}/s",
            read_iops + write_iops
        )?;
        if let Some(share) = self.fast_share {
            write!(f, ", fast share {:.1}%", 100.0 * share)?;
        }
        if let Some(share) = self.buffer_share.filter(|share| *share > 0.0) {
            write!(f, ", write buffer about {:.0}%", 100.0 * share)?;
        }
        if self.lost > 0 {
            write!(f, ", {} events lost", self.lost)?;
        }
        self.status
            .iter()
            .flat_map(Status::problems)
            .try_for_each(|problem| write!(f, "; {problem}"))
    }
}

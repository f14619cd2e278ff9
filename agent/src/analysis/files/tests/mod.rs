//! Scripted file events, and the tests that use them.

mod chen;
mod implications;
mod leung;
mod placement;
mod planted;

use std::sync::Arc;

use super::{Accumulator, FileStudy, Findings, Settings};
use crate::trace::{
    Catalog, FileEvent, FileIdentity, FileKind, FileOp, OpenId, Process, Sink, TraceInfo,
};
use crate::units::{Bytes, Nanos};

const KIB: u64 = 1024;
const DELETE: FileOp = FileOp::Unlink { last: true };
pub const HOSTILE: &[u8] = b"/=1+1/<script>a\n\x1b[2J\xff\".<b>\x1b";

/// Each event comes `tick` after the one before.
pub struct Script {
    catalog: Catalog,
    events: Vec<FileEvent>,
    sizes: Vec<u64>,
    process: Process,
    now: Nanos,
    tick: Nanos,
    opens: u64,
}

impl Script {
    pub fn new() -> Self {
        let (catalog, events, sizes, process, now, opens) = Default::default();
        Self { catalog, events, sizes, process, now, tick: Nanos(1000), opens }
    }

    /// A process in a session of its own.
    fn run(&mut self, command: &str, pid: u32, uid: u32) {
        let command = command.as_bytes().into();
        self.process = Process { pid, uid, session: pid, command, ..Process::default() };
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Nanos::seconds(seconds);
    }

    /// A name that ends in a slash is a directory's. A file is identified by its first name.
    fn file(&mut self, name: impl AsRef<[u8]>, size: u64) -> FileEvent {
        let name = name.as_ref();
        let kind = if name.ends_with(b"/") { FileKind::Directory } else { FileKind::Regular };
        let path = self.catalog.add_path(name);
        let identity = FileIdentity { inode: path.0.into(), kind, ..FileIdentity::default() };
        let file = self.catalog.add_file(identity);
        self.sizes.resize(self.catalog.file_count(), size);
        FileEvent { file, path, ..FileEvent::default() }
    }

    fn call(&mut self, on: FileEvent, op: FileOp) {
        self.now += self.tick;
        let size = &mut self.sizes[on.file.0 as usize];
        match op {
            FileOp::Write => *size = (*size).max((on.offset + on.len).0),
            FileOp::Truncate { .. } => *size = 0,
            _ => {}
        }
        let process = self.catalog.add_process(self.process.clone());
        self.events.push(FileEvent { time: self.now, op, process, size: Bytes(*size), ..on });
    }

    fn open(&mut self, file: FileEvent) -> FileEvent {
        self.opens += 1;
        let open = FileEvent { open: Some(OpenId(self.opens)), ..file };
        self.call(open, FileOp::Open);
        open
    }

    fn io(&mut self, open: FileEvent, op: FileOp, offset: u64, len: u64) {
        self.call(FileEvent { offset: Bytes(offset), len: Bytes(len), ..open }, op);
    }

    /// Opens, reads or writes each of `blocks` of `len` bytes, and closes.
    fn access(
        &mut self,
        file: FileEvent,
        op: FileOp,
        len: u64,
        blocks: impl IntoIterator<Item = u64>,
    ) {
        let open = self.open(file);
        blocks.into_iter().for_each(|block| self.io(open, op, block * len, len));
        self.call(open, FileOp::Close);
    }

    /// The same by name, for a file of 1 MiB and blocks of 4 KiB.
    fn blocks(&mut self, name: &str, op: FileOp, blocks: impl IntoIterator<Item = u64>) {
        let file = self.file(name, 1024 * KIB);
        self.access(file, op, 4 * KIB, blocks);
    }

    fn rename(&mut self, file: FileEvent, to: &str, exchange: bool) {
        let to = self.catalog.add_path(to.as_bytes());
        self.call(file, FileOp::Rename { to, exchange });
    }

    /// Every name that a trace can hold, made as awkward as it can be.
    pub fn hostile() -> Self {
        let mut script = Self::new();
        script.run("=<script>\n\x1b[2J", 1, 1);
        (script.process.user, script.process.cgroup) = ("@<script>\x1b".into(), HOSTILE.into());
        let file = script.file(HOSTILE, 0);
        script.access(file, FileOp::Write, 4 * KIB, [7, 1, 7, 1]);
        script
    }

    pub fn feed(self, sink: &mut dyn Sink) -> TraceInfo {
        self.events.chunks(1000).for_each(|events| sink.files(events, &self.catalog).unwrap());
        TraceInfo { duration: self.now, catalog: Arc::new(self.catalog), ..TraceInfo::default() }
    }

    pub fn findings(self, settings: Settings) -> Findings {
        let mut accumulator = Accumulator::new(settings);
        let trace = self.feed(&mut accumulator);
        accumulator.finish(&trace).unwrap()
    }

    fn study(self) -> FileStudy {
        self.findings(Settings::default()).study
    }
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-6, "{found} is not {expected}");
}

#[test]
fn names_stay_text() {
    for clients in [super::Clients::Users, super::Clients::Cgroups] {
        let study = Script::hostile().findings(Settings { clients, ..Settings::default() }).study;
        let text = study.to_string();
        assert!(text.contains(r#"/=1+1/<script>a\n\u{1b}[2J\xff".<b>\u{1b}"#), "{text}");
        assert!(
            !text.contains('\x1b') && !text.contains("a\n") && !text.contains(">\n\\"),
            "{text}"
        );
        let json = serde_json::to_string(&study).unwrap();
        assert!(json.contains(r"a\\n\\u{1b}[2J\\xff") && !json.contains(r"\u001b"), "{json}");
    }
}

#[test]
fn only_a_trace_that_watched_files_has_a_study() {
    let finish = |trace| Accumulator::new(Settings::default()).finish(&trace);
    assert!(finish(TraceInfo::default()).is_none());
    let roots = vec![crate::trace::Root(b"/srv".to_vec())];
    let idle = finish(TraceInfo { roots, ..TraceInfo::default() }).unwrap().study;
    assert!(idle.to_string().contains("nothing under the traced directories"));
    assert!(idle.implications.iter().all(|check| !check.fires));
}

#[test]
fn extreme_events_in_any_order_are_survived() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..20 {
        let mut script = Script::new();
        for _ in 0..300 {
            let mut extreme = || [0, 1, 4096, 1 << 40, u64::MAX - 1, u64::MAX][random.usize(..6)];
            let (time, offset, len) = (Nanos(extreme()), Bytes(extreme()), Bytes(extreme()));
            let names = ["/", "/a/", "/a/b/", "/a/b/c", "/a/d", "/e"];
            let [file, other] = [(); 2].map(|()| script.file(names[random.usize(..6)], len.0));
            let (to, exchange) = (other.path, random.bool());
            use FileOp::*;
            let ops = [Open, Close, Read, Write, Create, Link { to }, Truncate { from: len }];
            let more = [Unlink { last: exchange }, Rename { to, exchange }, Stat];
            script.run("p", random.u32(..3), random.u32(..3));
            script.now = time;
            let open = random.bool().then(|| OpenId(random.u64(..3)));
            let op = random.choice([&ops[..], &more].concat()).unwrap();
            script.call(FileEvent { open, offset, len, ..file }, op);
        }
        let study = script.study();
        assert_eq!(study.summary.events, 300);
        assert!(study.to_string().contains("Implications"));
    }
}

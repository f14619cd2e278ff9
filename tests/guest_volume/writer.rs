//! An application that knows what each block of a device may hold.

use std::collections::BTreeSet;
use std::fs::{File, OpenOptions};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;

const BLOCK: u64 = 4096;
/// The blocks in one large read or write.
const BATCH: u64 = 256;

#[repr(align(4096))]
#[derive(Clone)]
struct Block([u64; 512]);

impl Block {
    fn of(number: u64, version: u64) -> Self {
        Self([number << 32 | version; 512])
    }
}

fn bytes(blocks: &mut [Block]) -> &mut [u8] {
    // SAFETY: a block is plain integers with no padding, and any bytes are valid for it.
    unsafe { std::slice::from_raw_parts_mut(blocks.as_mut_ptr().cast(), size_of_val(blocks)) }
}

pub fn open(device: &str) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).custom_flags(libc::O_DIRECT).open(device)
}

pub fn read_block(file: &File, offset: u64) -> io::Result<()> {
    file.read_exact_at(bytes(&mut [Block::of(0, 0)]), offset)
}

/// Whether both are sectors of the same block, and `this` holds an earlier version.
pub fn is_earlier(this: &[u8], other: &[u8]) -> bool {
    let [this, other] = [this, other].map(|it| u64::from_le_bytes(it[..8].try_into().unwrap()));
    this >> 32 == other >> 32 && this < other
}

/// The versions that each block may hold.
#[derive(Clone, Default)]
pub struct Ledger {
    /// The last that was acknowledged. No earlier one may show.
    pub oldest: Vec<u64>,
    /// The last that a flush or FUA has made durable.
    pub durable: Vec<u64>,
    /// The last that was sent.
    newest: Vec<u64>,
    /// The blocks whose last write failed.
    refused: BTreeSet<u64>,
}

impl Ledger {
    /// Writes version 1 of the first `size` bytes, durably.
    pub fn fill(device: &str, size: u64) -> Self {
        let (file, count) = (open(device).unwrap(), size / BLOCK);
        for start in (0..count).step_by(BATCH as usize) {
            let mut blocks: Vec<_> =
                (start..count.min(start + BATCH)).map(|number| Block::of(number, 1)).collect();
            file.write_all_at(bytes(&mut blocks), start * BLOCK).unwrap();
        }
        file.sync_data().unwrap();
        let first = vec![1; count as usize];
        Self {
            oldest: first.clone(),
            durable: first.clone(),
            newest: first,
            refused: BTreeSet::new(),
        }
    }

    pub fn size(&self) -> u64 {
        self.newest.len() as u64 * BLOCK
    }

    /// Has `send` write the next version of a range of blocks.
    fn advance(
        &mut self,
        numbers: Range<u64>,
        send: impl FnOnce(&[u8], u64) -> io::Result<()>,
    ) -> io::Result<()> {
        let indices = numbers.start as usize..numbers.end as usize;
        let versions = &mut self.newest[indices.clone()];
        versions.iter_mut().for_each(|version| *version += 1);
        let blocks = numbers.clone().zip(&*versions);
        let mut blocks: Vec<_> = blocks.map(|(number, it)| Block::of(number, *it)).collect();
        let sent = send(bytes(&mut blocks), numbers.start * BLOCK);
        sent.inspect_err(|_| self.refused.extend(numbers.clone()))?;
        self.refused.retain(|number| !numbers.contains(number));
        self.oldest[indices].copy_from_slice(versions);
        Ok(())
    }

    /// Writes the next version of a range of bytes, in one request.
    pub fn write_range(&mut self, file: &File, range: Range<u64>) -> io::Result<()> {
        self.advance(range.start / BLOCK..range.end / BLOCK, |data, at| file.write_all_at(data, at))
    }

    /// Writes the next version of a random block within a range of bytes.
    pub fn write(
        &mut self,
        file: &File,
        within: &Range<u64>,
        random: &mut fastrand::Rng,
    ) -> io::Result<()> {
        let start = random.u64(within.start / BLOCK..within.end / BLOCK) * BLOCK;
        self.write_range(file, start..start + BLOCK)
    }

    /// The same with FUA, which makes that block durable and no other.
    pub fn write_with_fua(&mut self, file: &File, within: &Range<u64>, random: &mut fastrand::Rng) {
        let number = random.u64(within.start / BLOCK..within.end / BLOCK);
        self.advance(number..number + 1, |data, at| crate::fua::write(file, data, at)).unwrap();
        self.durable[number as usize] = self.oldest[number as usize];
    }

    pub fn flush(&mut self, file: &File) -> io::Result<()> {
        file.sync_data().map(|()| self.durable.clone_from(&self.oldest))
    }

    /// Writes and flushes 64 scattered blocks, some of which the write buffer must then hold.
    #[track_caller]
    pub fn dirty_the_buffer(&mut self, device: &str) {
        let (file, all) = (open(device).unwrap(), 0..self.size());
        let mut random = fastrand::Rng::with_seed(self.newest.iter().sum());
        (0..64).for_each(|_| self.write(&file, &all, &mut random).unwrap());
        self.flush(&file).unwrap();
        assert!(crate::stack::dirty_bytes() > 0, "the buffer took no write");
    }

    /// Allows for the loss of what was never flushed, as after a power cut or a failed buffer.
    pub fn forget_unflushed(&mut self) {
        self.oldest.clone_from(&self.durable);
    }

    /// A write that failed or was cut short may have reached only some of its block's sectors.
    fn allows(&self, number: u64, block: &Block) -> bool {
        let allowed = self.oldest[number as usize]..=self.newest[number as usize];
        let is_sound = |words: &[u64]| {
            let (owner, version) = (words[0] >> 32, words[0] & 0xffff_ffff);
            owner == number && allowed.contains(&version) && words[1..] == words[..words.len() - 1]
        };
        is_sound(&block.0) || block.0.chunks(64).all(is_sound)
    }

    /// Describes the first block that holds what it must not.
    pub fn check(&self, device: &str) -> Result<(), String> {
        self.check_except(device, &BTreeSet::new())
    }

    /// The same, apart from the blocks whose last write ended with an error.
    pub fn check_acknowledged(&self, device: &str) -> Result<(), String> {
        self.check_except(device, &self.refused)
    }

    fn check_except(&self, device: &str, spared: &BTreeSet<u64>) -> Result<(), String> {
        let unreadable = |error| format!("cannot read {device}: {error}");
        let (file, count) = (open(device).map_err(unreadable)?, self.newest.len() as u64);
        let mut blocks = vec![Block::of(0, 0); BATCH as usize];
        for start in (0..count).step_by(BATCH as usize) {
            let blocks = &mut blocks[..BATCH.min(count - start) as usize];
            file.read_exact_at(bytes(blocks), start * BLOCK).map_err(unreadable)?;
            if let Some((number, block)) =
                (start..).zip(blocks).find(|it| !self.allows(it.0, it.1) && !spared.contains(&it.0))
            {
                let allowed = self.oldest[number as usize]..=self.newest[number as usize];
                return Err(format!(
                    "block {number} of {device} starts with {:#x}, and is no version in {allowed:?}",
                    block.0[0]
                ));
            }
        }
        Ok(())
    }

    #[track_caller]
    pub fn verify(&self, device: &str, when: &str) {
        if let Err(wrong) = self.check(device) {
            panic!("{when}: {wrong}");
        }
    }
}

/// Writes and flushes the volume from a thread, counting what succeeds and what fails.
pub struct Writer {
    stop: Arc<AtomicBool>,
    acknowledged: Arc<AtomicU64>,
    thread: JoinHandle<(Ledger, u64)>,
}

impl Writer {
    pub fn start(ledger: Ledger, within: Range<u64>, flushes: bool) -> Self {
        Self::on(crate::rig::VOLUME, ledger, within, flushes)
    }

    /// Writes a file on the volume instead.
    pub fn on(path: &str, mut ledger: Ledger, within: Range<u64>, flushes: bool) -> Self {
        let (stop, acknowledged) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicU64::new(0)));
        let (stopped, count) = (stop.clone(), acknowledged.clone());
        let file = open(path).unwrap();
        let thread = std::thread::spawn(move || {
            let (mut random, mut errors) = (fastrand::Rng::with_seed(5), 0);
            // It also ends when a failing test drops its handle.
            while !stopped.load(Relaxed) && Arc::strong_count(&stopped) > 1 {
                let flush = flushes && random.u8(..16) == 0;
                match if flush {
                    ledger.flush(&file)
                } else {
                    ledger.write(&file, &within, &mut random)
                } {
                    Ok(()) => _ = count.fetch_add(1, Relaxed),
                    Err(_) => errors += 1,
                }
                std::thread::sleep(std::time::Duration::from_millis(2));
            }
            (ledger, errors)
        });
        Self { stop, acknowledged, thread }
    }

    #[track_caller]
    pub fn wait_for_progress(&self) {
        let before = self.acknowledged.load(Relaxed);
        tierlens_tests::wait_until("writes go on", 60, || {
            self.acknowledged.load(Relaxed) > before + 8
        });
    }

    /// Gives the ledger, and how many requests failed.
    pub fn stop(self) -> (Ledger, u64) {
        self.stop.store(true, Relaxed);
        self.thread.join().unwrap()
    }
}

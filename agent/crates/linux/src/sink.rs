//! Reads whose data nobody wants. They share their memory, since touching new pages for each would
//! take longer than a disk takes to fill them.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::atomic::AtomicU8;

use tierlens_core::units::Bytes;

use tierlens_volume::disk::CHUNK;

const PAGE: usize = 4096;

/// Aligned for direct I/O. Only the kernel ever touches its bytes.
#[repr(align(4096))]
struct Page(#[expect(dead_code)] [AtomicU8; PAGE]);

pub struct Sink(Vec<Page>);

impl Sink {
    /// It takes longer ranges too, in several reads.
    pub fn holding(size: Bytes) -> Self {
        let pages = (size.min(CHUNK).0 as usize).div_ceil(PAGE);
        Self((0..pages).map(|_| Page([const { AtomicU8::new(0) }; PAGE])).collect())
    }

    pub fn take(&self, file: &File, Range { mut start, end }: Range<Bytes>) -> io::Result<()> {
        let memory = self.0.as_ptr().cast_mut().cast();
        while start < end {
            let len = ((end - start).0 as usize).min(size_of_val(&*self.0));
            // SAFETY: the pages hold `len` bytes. They are atomics, so they may be written through
            // a shared reference, and nothing reads them. The descriptor is open.
            match unsafe { libc::pread(file.as_raw_fd(), memory, len, start.0 as libc::off_t) } {
                0 => return Err(ErrorKind::UnexpectedEof.into()),
                read @ 1.. => start += Bytes(read as u64),
                _ => match io::Error::last_os_error() {
                    error if error.kind() == ErrorKind::Interrupted => {}
                    error => return Err(error),
                },
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_takes_several_chunks_and_notices_the_end() {
        let (file, sink) = (tempfile::tempfile().unwrap(), Sink::holding(CHUNK));
        file.set_len(Bytes::mib(3).0).unwrap();
        sink.take(&file, Bytes(512)..Bytes::mib(3)).unwrap();
        let error = sink.take(&file, Bytes::kib(2560)..Bytes::kib(3076)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::UnexpectedEof);
    }
}

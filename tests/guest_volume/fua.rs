//! A write that is durable by itself, with FUA and no flush.
//!
//! A blocking write with `O_DSYNC` is followed by a flush on some kernels. An asynchronous one to a
//! block device is not.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use libc::{SYS_io_getevents, SYS_io_setup, SYS_io_submit, syscall};

/// `struct iocb` of linux/aio_abi.h.
#[repr(C)]
#[derive(Default)]
struct Request {
    data: u64,
    key: u32,
    flags: i32,
    opcode: u16,
    priority: u16,
    descriptor: i32,
    buffer: u64,
    len: u64,
    offset: u64,
    unused: [u64; 2],
}

const PWRITE: u16 = 1;

thread_local! {
    static CONTEXT: u64 = {
        let mut context = 0u64;
        // SAFETY: the kernel writes one word there.
        let result = unsafe { syscall(SYS_io_setup, 1i64, &raw mut context) };
        assert_eq!(result, 0, "io_setup: {}", io::Error::last_os_error());
        context
    };
}

/// `file` must be open with `O_DIRECT`.
pub fn write(file: &File, data: &[u8], offset: u64) -> io::Result<()> {
    let request = Request {
        flags: libc::RWF_DSYNC,
        opcode: PWRITE,
        descriptor: file.as_raw_fd(),
        buffer: data.as_ptr() as u64,
        len: data.len() as u64,
        offset,
        ..Request::default()
    };
    let (context, requests, mut event) = (CONTEXT.with(|it| *it), [&raw const request], [0i64; 4]);
    // SAFETY: the request and its data live until its event has come, which is four words long.
    unsafe {
        if syscall(SYS_io_submit, context, 1i64, requests.as_ptr()) != 1 {
            return Err(io::Error::last_os_error());
        }
        while syscall(SYS_io_getevents, context, 1i64, 1i64, event.as_mut_ptr(), 0usize) != 1 {
            assert_eq!(io::Error::last_os_error().kind(), io::ErrorKind::Interrupted);
        }
    }
    match event[2] {
        written if written == data.len() as i64 => Ok(()),
        error => Err(io::Error::from_raw_os_error(-error as i32)),
    }
}

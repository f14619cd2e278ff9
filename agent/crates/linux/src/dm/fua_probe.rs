//! Finds out whether dm-writecache commits a write that has FUA, on a scratch device in memory.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Context, Result, bail};
use rustix::fs::{MemfdFlags, memfd_create};
use tierlens_core::units::Bytes;

use super::ioctl::{Control, Spec};
use super::kernel::KernelMapper;
use crate::sysfs::{Block, UUID_PREFIX};
use tierlens_volume::table::Node;

/// The first half of the scratch device is the origin, and the second the cache.
const HALF: Bytes = Bytes::kib(128);
/// Where the cache's superblock counts its commits.
const SEQUENCE: u64 = HALF.0 + 24;

/// From linux/loop.h.
const LOOP_CTL_GET_FREE: libc::Ioctl = 0x4c82;
const LOOP_CONFIGURE: libc::Ioctl = 0x4c0a;
const LO_FLAGS_AUTOCLEAR: u32 = 4;

pub fn buffer_honours_fua() -> Result<bool> {
    let control = Control::open()?;
    remove_leftovers(&control);
    let memory = File::from(memfd_create("tierlens-probe", MemfdFlags::CLOEXEC)?);
    memory.set_len(2 * HALF.0)?;
    let scratch = attach_loop(&memory).context("cannot make a loop device; run `modprobe loop`")?;
    let (number, half) = (Block(scratch.metadata()?.rdev()).number(), HALF.whole_sectors());
    let parameters =
        format!("s {number} {number} 4096 4 start_sector {} autocommit_time 3600000", half.0);

    let (id, cookie) = (std::process::id(), KernelMapper::cookie(Node::Buffer));
    let uuid = format!("{UUID_PREFIX}probe-{id}");
    control.create(&format!("tierlens+probe+{id}"), &uuid).context("cannot create a device")?;
    let open = || {
        control.load(&uuid, &[Spec { len: half, target: "writecache".into(), parameters }])?;
        control.resume(&uuid, cookie).make()?;
        let node = control.info(&uuid)?.ok_or(io::ErrorKind::NotFound)?.block.node();
        File::options().write(true).custom_flags(libc::O_DIRECT | libc::O_DSYNC).open(node)
    };
    let device = open();
    // From here on both devices go with this process, however it ends.
    control.remove_later(&uuid, cookie)?;
    let sequence = || {
        let mut bytes = [0; 8];
        memory.read_exact_at(&mut bytes, SEQUENCE).map(|()| bytes)
    };
    let (device, before) = (device.context("cannot set up dm-writecache")?, sequence()?);
    write_with_fua(&device).context("cannot write to dm-writecache")?;
    let committed = sequence()? != before;
    // The kernel would remove it a moment later.
    drop(device);
    let _ = control.remove(&uuid, cookie);
    Ok(committed)
}

/// Of probes that were killed.
fn remove_leftovers(control: &Control) {
    for uuid in Block::all().into_iter().filter_map(|block| block.attribute("dm/uuid")) {
        let Some(id) = uuid.strip_prefix(&format!("{UUID_PREFIX}probe-")) else { continue };
        if id == std::process::id().to_string() || !Path::new("/proc").join(id).exists() {
            let _ = control.remove(&uuid, KernelMapper::cookie(Node::Buffer));
        }
    }
}

/// The loop device goes when it is last closed.
fn attach_loop(file: &File) -> Result<File> {
    let control = File::open("/dev/loop-control")?;
    // `struct loop_config`: the descriptor, and the flags within its `loop_info64`.
    let mut config = [0_u32; 76];
    (config[0], config[15]) = (file.as_raw_fd() as u32, LO_FLAGS_AUTOCLEAR);
    // Someone else may take the same free device first.
    for _ in 0..20 {
        // SAFETY: this request takes no argument, and the descriptor is open.
        let number =
            checked(unsafe { libc::ioctl(control.as_raw_fd(), LOOP_CTL_GET_FREE) }.into())?;
        let device = File::options().read(true).write(true).open(format!("/dev/loop{number}"))?;
        // SAFETY: this request reads 304 bytes, which `config` is, and both descriptors are open.
        let result = unsafe { libc::ioctl(device.as_raw_fd(), LOOP_CONFIGURE, config.as_ptr()) };
        match checked(result.into()) {
            Err(error) if error.raw_os_error() == Some(libc::EBUSY) => {}
            other => return Ok(other.map(|_| device)?),
        }
    }
    bail!("others kept taking the free one")
}

fn checked(result: libc::c_long) -> io::Result<libc::c_long> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// Only an asynchronous write relies on FUA alone. Any other is followed by a flush.
fn write_with_fua(device: &File) -> io::Result<()> {
    #[repr(align(4096))]
    struct Page([u8; 4096]);
    const PWRITE: u16 = 1;

    let (page, mut context, mut event) = (Page([1; 4096]), 0 as libc::c_ulong, [0_i64; 4]);
    // SAFETY: all zeros is a valid `iocb`. The request, its page and the event outlive the context,
    // and `io_destroy` waits for the write. An `io_event` is four 64-bit words.
    let waited = unsafe {
        let mut request: libc::iocb = std::mem::zeroed();
        (request.aio_lio_opcode, request.aio_fildes) = (PWRITE, device.as_raw_fd() as u32);
        (request.aio_buf, request.aio_nbytes) = (page.0.as_ptr() as u64, page.0.len() as u64);
        let (requests, one, for_ever) =
            ([&raw mut request], 1 as libc::c_long, std::ptr::null::<u8>());
        checked(libc::syscall(libc::SYS_io_setup, one, &raw mut context))?;
        let waited = checked(libc::syscall(libc::SYS_io_submit, context, one, requests.as_ptr()))
            .and_then(|_| {
                loop {
                    match checked(libc::syscall(
                        libc::SYS_io_getevents,
                        context,
                        one,
                        one,
                        event.as_mut_ptr(),
                        for_ever,
                    )) {
                        Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                        other => break other,
                    }
                }
            });
        libc::syscall(libc::SYS_io_destroy, context);
        waited
    };
    waited?;
    match event[2] {
        4096 => Ok(()),
        result => Err(io::Error::from_raw_os_error(-result as i32)),
    }
}

//! The few ioctls of linux/dm-ioctl.h that volumes need.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;

use anyhow::{Result, anyhow, ensure};
use bytes::{Buf, BufMut};
use tierlens_core::units::Sectors;

use crate::sysfs::{Block, UUID_PREFIX};

const CONTROL: &str = "/dev/mapper/control";
/// The sizes of `struct dm_ioctl` and `struct dm_target_spec`.
const HEADER_LEN: usize = 312;
const SPEC_LEN: usize = 40;

const SUSPENDED: u32 = 1 << 1;
const STATUS_TABLE: u32 = 1 << 4;
const ACTIVE_PRESENT: u32 = 1 << 5;
const INACTIVE_PRESENT: u32 = 1 << 6;
const DATA_OUT: u32 = 1 << 16;
const BUFFER_FULL: u32 = 1 << 8;
const SECURE_DATA: u32 = 1 << 15;
const SKIP_LOCKFS: u32 = 1 << 10;
const NOFLUSH: u32 = 1 << 11;
const DEFERRED_REMOVE: u32 = 1 << 17;

#[derive(Clone, Copy)]
enum Command {
    Create = 3,
    Remove = 4,
    /// Resumes, unless `SUSPENDED` is sent.
    Suspend = 6,
    Status = 7,
    Load = 9,
    Clear = 10,
    TableStatus = 12,
    Message = 14,
    TargetVersion = 17,
}

/// A line of a table, or of its status.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Spec {
    pub len: Sectors,
    pub target: String,
    pub parameters: String,
}

pub struct Info {
    pub block: Block,
    pub events: u32,
    pub suspended: bool,
    pub has_live_table: bool,
    pub has_inactive_table: bool,
}

#[derive(Clone, Copy, Default)]
struct Request<'a> {
    name: &'a str,
    uuid: &'a str,
    flags: u32,
    cookie: u32,
    specs: &'a [Spec],
    message: &'a str,
    /// A sector of the line that the message is for.
    sector: Sectors,
    /// Room for the answer.
    room: usize,
}

/// An ioctl that is ready to be made, with no further allocation.
#[derive(Clone)]
pub struct Call<'a> {
    control: &'a Control,
    command: Command,
    buffer: Vec<u8>,
}

impl Call<'_> {
    /// Async-signal-safe.
    pub fn make(&mut self) -> io::Result<()> {
        let number = 0xc000_fd00 | (HEADER_LEN as u32) << 16 | self.command as u32;
        // SAFETY: the buffer starts with a `struct dm_ioctl` whose `data_size` is the buffer's
        // length, and the kernel reads and writes no further than that.
        let result = unsafe {
            libc::ioctl(self.control.0.as_raw_fd(), number as libc::Ioctl, self.buffer.as_mut_ptr())
        };
        if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }

    fn word(&self, offset: usize) -> u32 {
        (&self.buffer[offset..]).get_u32_ne()
    }

    fn flags(&self) -> u32 {
        self.word(28)
    }

    /// The status of a table's second line, once the call is made. Async-signal-safe.
    pub fn second_status(&self) -> Option<&[u8]> {
        let data = self.buffer.get(self.word(16) as usize..).filter(|_| self.word(20) >= 2)?;
        let next = u32::from_ne_bytes(*data.get(20..)?.first_chunk()?) as usize;
        data.get(next + SPEC_LEN..).filter(|_| self.flags() & BUFFER_FULL == 0)
    }

    /// The answer to a message, once the call is made. Async-signal-safe.
    pub fn answer(&self) -> Option<&[u8]> {
        self.buffer.get(self.word(16) as usize..).filter(|_| self.flags() & DATA_OUT != 0)
    }

    fn specs(&self) -> Option<Vec<Spec>> {
        let data = self.buffer.get(self.word(16) as usize..)?;
        let mut next = 0;
        let specs = (0..self.word(20)).map(|_| {
            let (spec, parameters) = data.get(next..)?.split_at_checked(SPEC_LEN)?;
            next = (&spec[20..]).get_u32_ne() as usize;
            Some(Spec {
                len: Sectors((&spec[8..]).get_u64_ne()),
                target: text(&spec[24..])?,
                parameters: text(parameters)?,
            })
        });
        specs.collect()
    }
}

fn text(bytes: &[u8]) -> Option<String> {
    Some(std::ffi::CStr::from_bytes_until_nul(bytes).ok()?.to_string_lossy().into_owned())
}

/// Devices are named by their UUID, which a rename does not change.
pub struct Control(File);

impl Control {
    pub fn open() -> Result<Self> {
        let missing = "device-mapper is missing: run `modprobe dm-mod`, or use a kernel with CONFIG_BLK_DEV_DM";
        let denied = "no permission to use device-mapper: run as root, with CAP_SYS_ADMIN";
        let file =
            File::options().read(true).write(true).open(CONTROL).map_err(|error| {
                match error.kind() {
                    ErrorKind::PermissionDenied => anyhow!(denied),
                    _ => anyhow!("{missing} ({CONTROL}: {error})"),
                }
            })?;
        let control = Self(file);
        let allowed = !control
            .info(UUID_PREFIX)
            .is_err_and(|error| error.kind() == ErrorKind::PermissionDenied);
        ensure!(allowed, denied);
        Ok(control)
    }

    fn prepare(&self, command: Command, request: Request) -> Call<'_> {
        let put_text = |buffer: &mut Vec<u8>, text: &str, len: usize| {
            let end = buffer.len() + len;
            buffer.extend(text.bytes().take(len - 1));
            buffer.resize(end, 0);
        };
        let mut buffer = Vec::new();
        let count = request.specs.len() as u32;
        for word in
            [4, 0, 0, 0, HEADER_LEN as u32, count, 0, request.flags, request.cookie, 0, 0, 0]
        {
            buffer.put_u32_ne(word);
        }
        put_text(&mut buffer, request.name, 128);
        put_text(&mut buffer, request.uuid, 136);
        let mut start = Sectors(0);
        for spec in request.specs {
            let parameters_len = (spec.parameters.len() + 1).next_multiple_of(8);
            buffer.put_u64_ne(start.0);
            buffer.put_u64_ne(spec.len.0);
            buffer.put_u32_ne(0);
            buffer.put_u32_ne((SPEC_LEN + parameters_len) as u32);
            put_text(&mut buffer, &spec.target, 16);
            put_text(&mut buffer, &spec.parameters, parameters_len);
            start += spec.len;
        }
        if !request.message.is_empty() {
            buffer.put_u64_ne(request.sector.0);
            put_text(&mut buffer, request.message, (request.message.len() + 1).next_multiple_of(8));
        }
        buffer.put_bytes(0, request.room);
        let len = buffer.len() as u32;
        (&mut buffer[12..]).put_u32_ne(len);
        Call { control: self, command, buffer }
    }

    fn call(&self, command: Command, request: Request) -> io::Result<Call<'_>> {
        let mut call = self.prepare(command, request);
        call.make().map(|()| call)
    }

    /// Gives the target's version, and loads its module if need be.
    pub fn find_target(&self, name: &str) -> io::Result<[u32; 3]> {
        let call =
            self.call(Command::TargetVersion, Request { name, room: 1024, ..Request::default() })?;
        Ok([4, 8, 12].map(|offset| call.word(HEADER_LEN + offset)))
    }

    pub fn create(&self, name: &str, uuid: &str) -> io::Result<()> {
        self.call(Command::Create, Request { name, uuid, ..Request::default() }).map(drop)
    }

    pub fn remove(&self, uuid: &str, cookie: u32) -> io::Result<()> {
        self.call(Command::Remove, Request { uuid, cookie, ..Request::default() }).map(drop)
    }

    /// The device goes when it is last closed.
    pub fn remove_later(&self, uuid: &str, cookie: u32) -> io::Result<()> {
        let request = Request { uuid, cookie, flags: DEFERRED_REMOVE, ..Request::default() };
        self.call(Command::Remove, request).map(drop)
    }

    pub fn load(&self, uuid: &str, specs: &[Spec]) -> io::Result<()> {
        self.load_call(uuid, specs).make()
    }

    pub fn clear(&self, uuid: &str) -> io::Result<()> {
        self.clear_call(uuid).make()
    }

    /// With a table loaded, this one ioctl suspends, swaps and resumes.
    pub fn resume(&self, uuid: &str, cookie: u32) -> Call<'_> {
        self.prepare(
            Command::Suspend,
            Request { uuid, cookie, flags: SKIP_LOCKFS | NOFLUSH, ..Request::default() },
        )
    }

    /// The next calls are steps of a swap, for the caller to make.
    pub fn suspend_call(&self, uuid: &str) -> Call<'_> {
        let flags = SUSPENDED | SKIP_LOCKFS | NOFLUSH;
        self.prepare(Command::Suspend, Request { uuid, flags, ..Request::default() })
    }

    pub fn status_call(&self, uuid: &str) -> Call<'_> {
        let request = Request { uuid, flags: NOFLUSH, room: 4096, ..Request::default() };
        self.prepare(Command::TableStatus, request)
    }

    pub fn load_call(&self, uuid: &str, specs: &[Spec]) -> Call<'_> {
        self.prepare(Command::Load, Request { uuid, specs, ..Request::default() })
    }

    pub fn clear_call(&self, uuid: &str) -> Call<'_> {
        self.prepare(Command::Clear, Request { uuid, ..Request::default() })
    }

    pub fn message_call(&self, uuid: &str, sector: Sectors, message: &str) -> Call<'_> {
        let request = Request { uuid, sector, message, room: 1024, ..Request::default() };
        self.prepare(Command::Message, request)
    }

    pub fn info(&self, uuid: &str) -> io::Result<Option<Info>> {
        match self.call(Command::Status, Request { uuid, ..Request::default() }) {
            Err(error) if error.raw_os_error() == Some(libc::ENXIO) => Ok(None),
            Err(error) => Err(error),
            Ok(call) => Ok(Some(Info {
                block: Block((&call.buffer[40..]).get_u64_ne()),
                events: call.word(32),
                suspended: call.flags() & SUSPENDED != 0,
                has_live_table: call.flags() & ACTIVE_PRESENT != 0,
                has_inactive_table: call.flags() & INACTIVE_PRESENT != 0,
            })),
        }
    }

    /// Gives the answer, which is empty for most messages.
    pub fn message(&self, uuid: &str, message: &str) -> io::Result<String> {
        let mut call = self.message_call(uuid, Sectors(0), message);
        call.make()?;
        Ok(call.answer().and_then(text).unwrap_or_default())
    }

    pub fn table(&self, uuid: &str) -> io::Result<Vec<Spec>> {
        self.lines(Request { uuid, flags: STATUS_TABLE, ..Request::default() })
    }

    /// The table of someone else's device, which may have no UUID. That of dm-crypt can hold a key, so
    /// the kernel is asked to wipe its copy.
    pub fn table_by_name(&self, name: &str) -> io::Result<Vec<Spec>> {
        self.lines(Request { name, flags: STATUS_TABLE | SECURE_DATA, ..Request::default() })
    }

    pub fn status(&self, uuid: &str) -> io::Result<Vec<Spec>> {
        self.lines(Request { uuid, flags: NOFLUSH, ..Request::default() })
    }

    fn lines(&self, request: Request) -> io::Result<Vec<Spec>> {
        let mut room = 16 << 10;
        loop {
            let call = self.call(Command::TableStatus, Request { room, ..request })?;
            if call.flags() & BUFFER_FULL == 0 {
                return call
                    .specs()
                    .ok_or_else(|| io::Error::other("device-mapper's answer is malformed"));
            }
            room = (2 * room).max(96 * call.word(20) as usize);
        }
    }
}

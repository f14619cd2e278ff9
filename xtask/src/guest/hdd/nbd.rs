//! As much of the server's side of the Network Block Device protocol as QEMU needs.

use std::io::{self, Read, Write};

const FIXED_NEWSTYLE_AND_NO_ZEROES: u16 = 1 | 2;
const OPTION_EXPORT_NAME: u32 = 1;
const OPTION_REPLY_MAGIC: u64 = 0x0003_e889_0455_65a9;
const OPTION_UNSUPPORTED: u32 = 1 << 31 | 1;
const HAS_FLAGS_TAKES_FLUSHES_AND_ROTATES: u16 = 1 | 4 | 16;
const REQUEST_MAGIC: u32 = 0x2560_9513;
const REPLY_MAGIC: u32 = 0x6744_6698;
const READ: u16 = 0;
const WRITE: u16 = 1;
const DISCONNECT: u16 = 2;
const FLUSH: u16 = 3;
const IO_ERROR: u32 = 5;

pub enum Command {
    Transfer(Transfer),
    Flush { handle: u64 },
    Disconnect,
}

pub struct Transfer {
    /// The client's name for the request, which the reply repeats.
    pub handle: u64,
    pub offset: u64,
    pub bytes: u32,
    /// None for a read.
    pub written: Option<Vec<u8>>,
}

fn field<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

/// Offers one disk of `bytes`. Every other option is declined, so the client ends by asking for it.
pub fn negotiate(input: &mut impl Read, mut output: impl Write, bytes: u64) -> io::Result<()> {
    output.write_all(b"NBDMAGICIHAVEOPT")?;
    output.write_all(&FIXED_NEWSTYLE_AND_NO_ZEROES.to_be_bytes())?;
    let _client_flags = field::<4>(input)?;
    loop {
        let _magic = field::<8>(input)?;
        let option = u32::from_be_bytes(field(input)?);
        let length = u32::from_be_bytes(field(input)?);
        io::copy(&mut input.take(length.into()), &mut io::sink())?;
        if option == OPTION_EXPORT_NAME {
            output.write_all(&bytes.to_be_bytes())?;
            return output.write_all(&HAS_FLAGS_TAKES_FLUSHES_AND_ROTATES.to_be_bytes());
        }
        output.write_all(&OPTION_REPLY_MAGIC.to_be_bytes())?;
        output.write_all([option, OPTION_UNSUPPORTED, 0].map(u32::to_be_bytes).as_flattened())?;
    }
}

/// The next command for a disk of `disk_bytes`.
pub fn receive(input: &mut impl Read, disk_bytes: u64) -> io::Result<Command> {
    let magic = u32::from_be_bytes(field(input)?);
    let _flags = field::<2>(input)?;
    let kind = u16::from_be_bytes(field(input)?);
    let handle = u64::from_be_bytes(field(input)?);
    let offset = u64::from_be_bytes(field(input)?);
    let bytes = u32::from_be_bytes(field(input)?);
    let fits = offset.saturating_add(bytes.into()) <= disk_bytes;
    let written = match (magic, kind) {
        (REQUEST_MAGIC, DISCONNECT) => return Ok(Command::Disconnect),
        (REQUEST_MAGIC, FLUSH) => return Ok(Command::Flush { handle }),
        (REQUEST_MAGIC, READ) if fits => None,
        (REQUEST_MAGIC, WRITE) if fits => {
            let mut data = vec![0; bytes as usize];
            input.read_exact(&mut data)?;
            Some(data)
        }
        _ => return Err(io::Error::other(format!("bad NBD request {kind} at byte {offset}"))),
    };
    Ok(Command::Transfer(Transfer { handle, offset, bytes, written }))
}

/// `read` is what was read, which may be nothing, or None if the request failed.
pub fn reply(mut output: impl Write, handle: u64, read: Option<&[u8]>) -> io::Result<()> {
    let start = [REPLY_MAGIC, if read.is_some() { 0 } else { IO_ERROR }].map(u32::to_be_bytes);
    let parts = [start.as_flattened(), &handle.to_be_bytes(), read.unwrap_or_default()];
    output.write_all(&parts.concat())
}

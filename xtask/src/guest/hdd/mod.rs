//! A slow disk that charges for seeks and for size, which QEMU's throttle cannot do.
//!
//! An image is served to QEMU over NBD, and each reply is held back until a 7200 rpm disk would
//! have given it. The disk has no write cache, so a write is on the platter when it ends, and a
//! flush costs nothing.

mod nbd;
mod timing;

use std::fs::File;
use std::io::{self, BufReader, ErrorKind};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nbd::{Command, Transfer};
use timing::{Drive, Request};

/// Serves one client. Dropping it waits until that has gone, and the image is at rest.
pub struct Hdd(Option<JoinHandle<()>>);

impl Hdd {
    /// Also gives the client's end of the socket.
    pub fn serve(image: File) -> io::Result<(Self, UnixStream)> {
        let (ours, theirs) = UnixStream::pair()?;
        let server = thread::spawn(move || {
            let hung_up =
                [ErrorKind::UnexpectedEof, ErrorKind::BrokenPipe, ErrorKind::ConnectionReset];
            if let Err(error) = serve(&image, &ours)
                && !hung_up.contains(&error.kind())
            {
                eprintln!("error: the guest's slow disk has stopped: {error}");
            }
        });
        Ok((Self(Some(server)), theirs))
    }
}

impl Drop for Hdd {
    fn drop(&mut self) {
        let _ = self.0.take().map(JoinHandle::join);
    }
}

fn serve(image: &File, socket: &UnixStream) -> io::Result<()> {
    let bytes = image.metadata()?.len();
    let mut input = BufReader::new(socket);
    nbd::negotiate(&mut input, socket, bytes)?;
    let server = Server { image, bytes, output: Mutex::new(socket), start: Instant::now() };
    let (queue, arrivals) = mpsc::channel();
    thread::scope(|scope| {
        let head = scope.spawn(|| server.transfer_all(arrivals));
        let received = server.receive_all(input, queue);
        head.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).and(received)
    })
}

struct Server<'a> {
    image: &'a File,
    bytes: u64,
    output: Mutex<&'a UnixStream>,
    /// Zero on the drive's clock.
    start: Instant,
}

impl Server<'_> {
    fn receive_all(
        &self,
        mut input: impl io::Read,
        queue: Sender<Request<Transfer>>,
    ) -> io::Result<()> {
        loop {
            match nbd::receive(&mut input, self.bytes)? {
                Command::Disconnect => return Ok(()),
                Command::Flush { handle } => self.reply(handle, Ok(&[]))?,
                Command::Transfer(job) => {
                    let arrived = self.start.elapsed().as_secs_f64();
                    let request = Request { arrived, offset: job.offset, bytes: job.bytes, job };
                    if queue.send(request).is_err() {
                        return Ok(());
                    }
                }
            }
        }
    }

    fn transfer_all(&self, arrivals: Receiver<Request<Transfer>>) -> io::Result<()> {
        let (mut drive, mut waiting) = (Drive::new(self.bytes), Vec::new());
        loop {
            if waiting.is_empty() {
                waiting.extend(arrivals.recv());
            }
            waiting.extend(arrivals.try_iter());
            let Some((job, ends)) = drive.serve_next(&mut waiting) else { return Ok(()) };
            let mut read = Vec::new();
            let done = match &job.written {
                Some(data) => self.image.write_all_at(data, job.offset),
                None => {
                    read = vec![0; job.bytes as usize];
                    self.image.read_exact_at(&mut read, job.offset)
                }
            };
            thread::sleep(Duration::from_secs_f64(ends).saturating_sub(self.start.elapsed()));
            self.reply(job.handle, done.map(|()| read.as_slice()))?;
        }
    }

    fn reply(&self, handle: u64, result: io::Result<&[u8]>) -> io::Result<()> {
        if let Err(error) = &result {
            eprintln!("error: the image of the guest's slow disk failed: {error}");
        }
        let output = self.output.lock().unwrap_or_else(PoisonError::into_inner);
        nbd::reply(*output, handle, result.ok())
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};

    use super::*;

    fn take(client: &mut UnixStream, bytes: usize) -> Vec<u8> {
        let mut taken = vec![0; bytes];
        client.read_exact(&mut taken).unwrap();
        taken
    }

    /// Sends a request of 4 bytes, and checks that its reply begins with success.
    fn ask(client: &mut UnixStream, kind: u8, offset: u64, data: &[u8]) {
        let head = [0x25, 0x60, 0x95, 0x13, 0, 0, 0, kind];
        let request = [&head[..], b"a handle", &offset.to_be_bytes(), &[0, 0, 0, 4], data];
        client.write_all(&request.concat()).unwrap();
        assert_eq!(take(client, 16), b"\x67\x44\x66\x98\0\0\0\0a handle");
    }

    #[test]
    fn the_far_end_of_a_sparse_image_of_8_tb_keeps_what_is_written() {
        let (image, bytes) = (tempfile::tempfile().unwrap(), 8_000_000_000_000);
        image.set_len(bytes).unwrap();
        let (_hdd, mut client) = Hdd::serve(image).unwrap();
        assert_eq!(take(&mut client, 18), b"NBDMAGICIHAVEOPT\0\x03");
        client.write_all(b"\0\0\0\x03IHAVEOPT\0\0\0\x07\0\0\0\x02xx").unwrap();
        assert_eq!(take(&mut client, 20)[8..], [0, 0, 0, 7, 0x80, 0, 0, 1, 0, 0, 0, 0]);
        client.write_all(b"IHAVEOPT\0\0\0\x01\0\0\0\0").unwrap();
        assert_eq!(take(&mut client, 10)[..8], bytes.to_be_bytes());

        ask(&mut client, 1, bytes - 4, b"last");
        ask(&mut client, 3, 0, b"");
        ask(&mut client, 0, bytes - 6, b"");
        assert_eq!(take(&mut client, 4), b"\0\0la");
    }
}

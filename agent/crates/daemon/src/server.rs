//! Answers commands on the agent's socket.

use std::fs::{self, Permissions};
use std::io::{BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::{Context, Result};
use tierlens_volume::Name;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::mpsc::unbounded_channel;

use crate::shared::Shared;
use crate::wire::{Answer, UNKNOWN_COMMAND, line, socket_path};
use crate::worker::Message;
use crate::{Command, Reply};

/// Room for the ranges of a file in a million pieces.
const MAX_COMMAND: u64 = 64 << 20;
/// A client that reads nothing for this long is dropped, so that it cannot keep the agent from ending.
const STALLED: Duration = Duration::from_secs(10);

pub struct Server {
    listener: UnixListener,
    path: PathBuf,
}

impl Server {
    /// The caller holds the volume's lock, so a socket that is there is a dead agent's.
    pub fn bind(name: &Name) -> Result<Self> {
        let path = socket_path(name);
        let _ = fs::remove_file(&path);
        let listener = UnixListener::bind(&path)
            .with_context(|| format!("cannot listen at {}", path.display()))?;
        fs::set_permissions(&path, Permissions::from_mode(0o600))?;
        Ok(Self { listener, path })
    }

    pub async fn accept(&self) -> UnixStream {
        loop {
            match self.listener.accept().await {
                Ok((stream, _)) if stream.peer_cred().is_ok_and(|peer| peer.uid() == 0) => {
                    return stream;
                }
                Ok(_) => {}
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// When the client hangs up, dropping the answers' receiver cancels its command.
pub async fn serve(
    mut stream: UnixStream,
    shared: Arc<Shared>,
    worker: mpsc::Sender<Message>,
) -> Result<()> {
    let (reader, mut writer) = stream.split();
    let (mut reader, mut text) = (BufReader::new(reader.take(MAX_COMMAND)), String::new());
    reader.read_line(&mut text).await?;
    // With no answer, the client waits for the lock and doesn't take us for a running agent.
    if shared.stopping.load(Relaxed) {
        return Ok(());
    }
    let (sender, mut answers) = unbounded_channel();
    match serde_json::from_str(&text) {
        Ok(Command::Status) => {
            shared.status_asked.store(true, Relaxed);
            sender.send(Answer::Done(Reply::Status(Box::new(shared.status()))))?
        }
        Ok(Command::Tiers) => {
            let outline = shared.fast().outline();
            sender.send(Answer::Done(Reply::Tiers(Box::new(shared.status()), outline)))?
        }
        Ok(command) => worker.send(Message::Command(command, sender.clone()))?,
        Err(_) => sender.send(Answer::Failed(UNKNOWN_COMMAND.into()))?,
    }
    drop(sender);
    loop {
        tokio::select! {
            biased;
            answer = answers.recv() => match answer {
                Some(answer @ Answer::Done(Reply::Table(_) | Reply::Backup(_))) => {
                    let stream = stream.into_std()?;
                    return tokio::task::spawn_blocking(move || send_large(&stream, &answer)).await?;
                }
                Some(answer) => writer.write_all(&line(&answer)?).await?,
                None => return Ok(()),
            },
            _ = reader.read_u8() => return Ok(()),
        }
    }
}

/// An answer that grows with the map is encoded as it is sent, away from the thread that drains the
/// ring.
fn send_large(stream: &std::os::unix::net::UnixStream, answer: &Answer) -> Result<()> {
    stream.set_nonblocking(false)?;
    stream.set_write_timeout(Some(STALLED))?;
    let mut out = BufWriter::with_capacity(64 << 10, stream);
    serde_json::to_writer(&mut out, answer)?;
    writeln!(out)?;
    Ok(out.flush()?)
}

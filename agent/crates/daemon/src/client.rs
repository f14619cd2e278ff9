//! Gets a command to whoever may change the volume: its agent, or this process under the lock.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use tierlens_linux::{Held, Lock, Target};
use tierlens_volume::{Name, Observer};

use crate::wire::{Answer, UNKNOWN_COMMAND, line, socket_path};
use crate::{Command, Reply};

/// Enough for a short command, or a killed agent's last swap, to end.
const PATIENCE: Duration = Duration::from_secs(30);

enum Way {
    Direct(Lock),
    Agent(UnixStream),
}

fn find_way(name: &Name) -> Result<Way> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(lock) = Lock::try_take(name)? {
            return Ok(Way::Direct(lock));
        }
        if let Ok(stream) = UnixStream::connect(socket_path(name)) {
            return Ok(Way::Agent(stream));
        }
        ensure!(
            Instant::now() < deadline,
            "another tierlens command is working on {name}: wait for it to end"
        );
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The volume's lock, for work that no agent can do on our behalf.
pub fn exclusive(name: &Name) -> Result<Lock> {
    loop {
        match find_way(name)? {
            Way::Direct(lock) => return Ok(lock),
            // An agent that is ending, or was killed, holds its socket a moment longer.
            Way::Agent(stream) => {
                if let Ok(Some(_)) | Err(_) = ask(stream, &Command::Status, |_| ()) {
                    bail!(
                        "an agent is running for {name} already: see `tierlens status {name}`, or stop it"
                    );
                }
            }
        }
    }
}

pub fn submit(target: &Target, command: &Command, observer: &mut dyn Observer) -> Result<Reply> {
    loop {
        match find_way(&target.name)? {
            Way::Direct(lock) => {
                let repairing = matches!(
                    command,
                    Command::Check { repair: true } | Command::Deactivate { to_detach: false }
                );
                return command.execute(&mut Held::open(lock, target, repairing)?, observer);
            }
            // Each command is safe to repeat, so one that the agent did not finish starts again.
            Way::Agent(stream) => {
                target.check_given()?;
                if let Some(reply) = ask(stream, command, |progress| observer.advanced(progress))? {
                    return Ok(reply);
                }
            }
        }
    }
}

/// `None` when the agent went away without an answer.
fn ask(
    mut stream: UnixStream,
    command: &Command,
    mut advanced: impl FnMut(tierlens_volume::Progress),
) -> Result<Option<Reply>> {
    if stream.write_all(&line(command)?).is_ok() {
        for text in BufReader::new(stream).lines().map_while(Result::ok) {
            match serde_json::from_str(&text) {
                Ok(Answer::Progress(progress)) => advanced(progress),
                Ok(Answer::Done(reply)) => return Ok(Some(reply)),
                Ok(Answer::Failed(error)) if error == UNKNOWN_COMMAND => bail!(
                    "the agent does not know this command, since it is of an older release: restart \
                     it, as with `systemctl restart 'tierlens@*'`, and try again"
                ),
                Ok(Answer::Failed(error)) => bail!(error),
                Err(error) if error.is_eof() => break,
                Err(error) => {
                    return Err(error)
                        .context("the agent is of another version of tierlens: restart it");
                }
            }
        }
    }
    std::thread::sleep(Duration::from_millis(20));
    Ok(None)
}

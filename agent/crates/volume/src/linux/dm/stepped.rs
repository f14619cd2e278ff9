//! Swaps a table that has a write buffer, in steps. The suspend commits the buffer, and only its
//! status tells whether that worked.

use std::io;

use super::ioctl::{Call, Control, Spec};
use super::signals::make_sheltered;
use crate::geometry::MARGIN;
use crate::mapper::Swap;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// The loaded table has the same buffer.
    Reload,
    /// It has none, so the suspend first writes everything back.
    Remove,
    /// Go back to the live table, after a swap that was cut short.
    Undo,
}

struct Steps<'a> {
    purpose: Purpose,
    drain: Call<'a>,
    suspend: Call<'a>,
    status: Call<'a>,
    clear: Call<'a>,
    fence: Call<'a>,
    resume: Call<'a>,
}

impl Steps<'_> {
    /// Async-signal-safe.
    fn take(&mut self) -> io::Result<()> {
        if self.purpose == Purpose::Remove {
            self.drain.make()?;
        }
        self.suspend.make()?;
        self.status.make()?;
        let mut fields = self.status.second_status().unwrap_or_default().split(|it| *it == b' ');
        let [error, all, free] = [(); 3].map(|()| fields.next());
        let is_whole = error == Some(b"0") && (self.purpose != Purpose::Remove || all == free);
        // A failed buffer forgets its blocks when it is resumed, and reads would give old data.
        if !is_whole {
            self.fence.make()?;
        } else if self.purpose == Purpose::Undo {
            self.clear.make()?;
        }
        self.resume.make()?;
        if is_whole { Ok(()) } else { Err(io::Error::from_raw_os_error(libc::ECANCELED)) }
    }
}

/// `fence` goes live if the buffer has failed. After an error the device may be suspended.
pub fn swap(
    control: &Control,
    uuid: &str,
    purpose: Purpose,
    fence: &[Spec],
    resume: Call,
) -> io::Result<Swap> {
    let steps = Steps {
        purpose,
        drain: control.message_call(uuid, MARGIN.whole_sectors(), "flush_on_suspend"),
        suspend: control.suspend_call(uuid),
        status: control.status_call(uuid),
        clear: control.clear_call(uuid),
        fence: control.load_call(uuid, fence),
        resume,
    };
    match make_sheltered(steps, Steps::take) {
        Err(error) if error.raw_os_error() == Some(libc::ECANCELED) => Ok(Swap::Blocked),
        other => other.map(|()| Swap::Done),
    }
}

//! Swaps a table that has a write buffer, in steps. The suspend commits the buffer, and only its
//! status tells whether that worked.

use std::io;

use super::ioctl::{Call, Control, Spec};
use super::signals::make_sheltered;
use tierlens_volume::geometry::MARGIN;
use tierlens_volume::mapper::Swap;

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
    status_before: Call<'a>,
    clear: Call<'a>,
    resume: Call<'a>,
    status_after: Call<'a>,
    load_fence: Call<'a>,
    resume_fenced: Call<'a>,
}

struct Health {
    is_sound: bool,
    is_empty: bool,
}

/// Async-signal-safe.
fn ask(status: &mut Call) -> io::Result<Health> {
    status.make()?;
    let mut fields = status.second_status().unwrap_or_default().split(|it| *it == b' ');
    let [error, all, free] = [(); 3].map(|()| fields.next());
    Ok(Health { is_sound: error == Some(b"0"), is_empty: all == free })
}

impl Steps<'_> {
    /// Async-signal-safe.
    fn take(&mut self) -> io::Result<()> {
        let removes = self.purpose == Purpose::Remove;
        if removes {
            self.drain.make()?;
        }
        self.suspend.make()?;
        let before = ask(&mut self.status_before)?;
        // A failed buffer forgets its blocks when it is resumed, and reads would give old data.
        if !before.is_sound || removes && !before.is_empty {
            return self.fence();
        }
        if self.purpose == Purpose::Undo {
            self.clear.make()?;
        }
        self.resume.make()?;
        // So does one that can't read its entries.
        let has_forgotten = |after: Health| !after.is_sound && after.is_empty;
        if !removes && has_forgotten(ask(&mut self.status_after)?) { self.fence() } else { Ok(()) }
    }

    fn fence(&mut self) -> io::Result<()> {
        self.load_fence.make()?;
        self.resume_fenced.make()?;
        Err(io::Error::from_raw_os_error(libc::ECANCELED))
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
        status_before: control.status_call(uuid),
        clear: control.clear_call(uuid),
        status_after: control.status_call(uuid),
        load_fence: control.load_call(uuid, fence),
        resume_fenced: resume.clone(),
        resume,
    };
    match make_sheltered(steps, Steps::take) {
        Err(error) if error.raw_os_error() == Some(libc::ECANCELED) => Ok(Swap::Blocked),
        other => other.map(|()| Swap::Done),
    }
}

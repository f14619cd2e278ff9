//! Swaps a table only if no write has passed the device, which stays suspended while that is checked.

use std::io;

use tierlens_core::units::Sectors;
use tierlens_volume::mapper::Swap;

use super::ioctl::{Call, Control};
use super::signals::make_sheltered;

struct Steps<'a> {
    suspend: Call<'a>,
    count: Call<'a>,
    clear: Call<'a>,
    resume: Call<'a>,
}

impl Steps<'_> {
    /// Async-signal-safe.
    fn take(&mut self) -> io::Result<()> {
        self.suspend.make()?;
        // The area, four counts of reads, and then the writes that have ended. Discards are among them.
        let counts = self.count.make().ok().and_then(|()| self.count.answer());
        let is_unwritten =
            counts.and_then(|it| it.split(|byte| *byte == b' ').nth(5)) == Some(b"0");
        if !is_unwritten {
            self.clear.make()?;
        }
        self.resume.make()?;
        if is_unwritten { Ok(()) } else { Err(io::Error::from_raw_os_error(libc::ECANCELED)) }
    }
}

/// `region` is one of the device's statistics. After an error the device may be suspended.
pub fn swap(control: &Control, uuid: &str, region: &str, resume: Call) -> io::Result<Swap> {
    let steps = Steps {
        suspend: control.suspend_call(uuid),
        count: control.message_call(uuid, Sectors(0), &format!("@stats_print {region}")),
        clear: control.clear_call(uuid),
        resume,
    };
    match make_sheltered(steps, Steps::take) {
        Err(error) if error.raw_os_error() == Some(libc::ECANCELED) => Ok(Swap::Blocked),
        other => other.map(|()| Swap::Done),
    }
}

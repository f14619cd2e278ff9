//! What people and scripts are told of the buffer.

use std::fmt;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use tierlens_core::units::Bytes;

use super::BufferSetting;
use crate::Volume;
use crate::table::Caching;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BufferState {
    #[default]
    Off,
    /// The volume is, and the buffer keeps what it holds.
    Inactive,
    Absorbing,
    Bypassing,
    Draining,
    /// It takes nothing in, because the wear budget is spent.
    Resting,
    Resizing,
    /// Writes to the slow tier fail until the volume is activated again.
    Failed,
}

impl fmt::Display for BufferState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BufferSummary {
    pub setting: BufferSetting,
    pub state: BufferState,
    pub size_bytes: Bytes,
    /// What the slow member lacks. Unknown while the volume is inactive.
    pub dirty_bytes: Option<Bytes>,
    /// Since the last change of its mode or size.
    pub read_hits_bytes: Bytes,
    pub absorbed_bytes: Bytes,
    /// To the SSD, its own records included, since it was made or activated.
    #[serde(default)]
    pub written_bytes: Bytes,
    /// Why it is off, if the setting asks for one.
    pub reason: Option<String>,
}

impl fmt::Display for BufferSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.state != BufferState::Off {
            write!(f, "{}, ", self.size_bytes)?;
        }
        write!(f, "{}", self.state)?;
        if let Some(dirty) = self.dirty_bytes {
            write!(f, ", {dirty} dirty")?;
        }
        if self.setting != BufferSetting::Size(self.size_bytes) {
            write!(f, " (set to {})", self.setting)?;
        }
        self.reason.iter().try_for_each(|reason| write!(f, ": {reason}"))
    }
}

impl Volume {
    pub(crate) fn buffer_summary(&self, active: bool) -> Result<BufferSummary> {
        let buffer = self.state.buffer;
        let is_live = active && buffer.slots > 0;
        let (status, caching) =
            if is_live { (self.mapper.buffer_status()?, self.caching()?) } else { (None, None) };
        let state = match caching {
            _ if buffer.slots == 0 => BufferState::Off,
            _ if !active => BufferState::Inactive,
            _ if self.has_buffer_failed()? => BufferState::Failed,
            Some(Caching { rests: true, .. }) => BufferState::Resting,
            Some(Caching { absorbs: true, drains: false, .. }) => BufferState::Absorbing,
            Some(Caching { absorbs: true, drains: true, .. }) => BufferState::Draining,
            Some(Caching { absorbs: false, drains: false, .. }) => BufferState::Bypassing,
            Some(Caching::EMPTYING) | None => BufferState::Resizing,
        };
        let is_missed = active && buffer.slots == 0 && self.wants_buffer();
        let reason =
            || self.buffer_obstacle().unwrap_or_else(|| "extents have all the room".into());
        Ok(BufferSummary {
            setting: buffer.setting,
            state,
            size_bytes: self.geometry().extent_size.times(buffer.slots.into()),
            dirty_bytes: status.map(|status| status.dirty),
            read_hits_bytes: status.unwrap_or_default().read_hits,
            absorbed_bytes: status.unwrap_or_default().absorbed,
            written_bytes: status.unwrap_or_default().written,
            reason: is_missed.then(reason),
        })
    }
}

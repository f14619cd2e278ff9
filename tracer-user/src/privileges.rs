//! The capabilities that tracing takes.

use rustix::thread::{CapabilitySet, capabilities};

use crate::Error;

pub fn check() -> Result<(), Error> {
    let held = capabilities(None).map_err(Error::during("read this process's capabilities"))?;
    // CAP_SYS_ADMIN stands in for both.
    let missing: Vec<_> =
        [(CapabilitySet::BPF, "CAP_BPF"), (CapabilitySet::PERFMON, "CAP_PERFMON")]
            .into_iter()
            .filter(|(needed, _)| !held.effective.intersects(*needed | CapabilitySet::SYS_ADMIN))
            .map(|(_, name)| name)
            .collect();
    if missing.is_empty() { Ok(()) } else { Err(Error::Privileges { missing: missing.join(", ") }) }
}

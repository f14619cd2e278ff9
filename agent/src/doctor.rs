//! What this host supports, and how to mend what it lacks.

use std::fmt;

use serde::Serialize;
use tierlens_core::text::printable;
use tierlens_linux::{check_blkid, check_targets, stack_support};
use tracer_user::BlockTracer;

#[derive(Serialize)]
pub struct Diagnosis {
    kernel: String,
    checks: Vec<Check>,
}

#[derive(Serialize)]
struct Check {
    name: &'static str,
    status: Verdict,
    detail: String,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Ok,
    /// It works, with a limit.
    Limited,
    Missing,
}

impl Check {
    fn of(name: &'static str, result: anyhow::Result<()>, serves: &str) -> Self {
        match result {
            Ok(()) => Self { name, status: Verdict::Ok, detail: format!("{serves} will work") },
            Err(error) => Self {
                name,
                status: Verdict::Missing,
                detail: format!("{serves} will not work: {error:#}"),
            },
        }
    }

    /// Tiering needs no file hooks, so a kernel without them is only limited.
    fn file_tracing() -> Self {
        let (status, detail) = match tierlens_capture::check_file_tracing() {
            Ok(faults) if faults.is_empty() => (Verdict::Ok, "will work".into()),
            Ok(faults) => (Verdict::Limited, format!("will work, with {}", faults.join("; "))),
            Err(error) => (Verdict::Limited, format!("will not work: {error:#}")),
        };
        Self { name: "file_tracing", status, detail: format!("`record --path` {detail}") }
    }

    fn signatures() -> Self {
        let (status, detail) = match check_blkid() {
            Ok(()) => {
                (Verdict::Ok, "blkid will tell the legs of RAID arrays from whole devices".into())
            }
            Err(error) => (
                Verdict::Limited,
                format!(
                    "only blank devices and members of unchanged size will be taken, since {error:#}: install util-linux"
                ),
            ),
        };
        Self { name: "signatures", status, detail }
    }

    /// A volume works without either of these.
    fn stack() -> [Self; 2] {
        let support = stack_support();
        let check = |name, result: Result<(), String>, with: &str, without: &str| match result {
            Ok(()) => Self { name, status: Verdict::Ok, detail: with.into() },
            Err(why) => {
                Self { name, status: Verdict::Limited, detail: format!("{without}: {why}") }
            }
        };
        [
            check(
                "gate",
                support.gate,
                "dm-switch will take each flush of a volume once to each disk",
                "volumes will have no gate, so flushes slow down as extents move",
            ),
            check(
                "write_buffer",
                support.buffer,
                "dm-writecache honours FUA, so volumes can have a write buffer",
                "volumes will run without a write buffer",
            ),
        ]
    }

    fn flushes() -> Self {
        let (status, detail) = if let Some(budget) = tierlens_daemon::kernel_segment_limit() {
            let detail = format!(
                "this kernel sends each flush once for every table line, so the agent keeps a volume \
                 of LVM to a budget of {budget} lines: use larger extents there, or Linux 6.12 or later"
            );
            (Verdict::Limited, detail)
        } else {
            (
                Verdict::Ok,
                "this kernel sends each flush once for every device, so tables may be long".into(),
            )
        };
        Self { name: "flushes", status, detail }
    }
}

impl Diagnosis {
    /// Tries each thing for real, and leaves nothing behind.
    pub fn of_this_host() -> Self {
        let mapper = Check::of("device_mapper", check_targets(), "volumes");
        let volumes = (mapper.status == Verdict::Ok)
            .then(|| Check::stack().into_iter().chain([Check::flushes()]));
        let tracing = Check::of(
            "block_tracing",
            BlockTracer::check().map_err(Into::into),
            "`record --device` and the agent's tracing",
        );
        let kernel = rustix::system::uname().release().to_string_lossy().into_owned();
        Self {
            kernel,
            checks: [tracing, mapper]
                .into_iter()
                .chain(volumes.into_iter().flatten())
                .chain([Check::file_tracing(), Check::signatures()])
                .collect(),
        }
    }

    pub fn lacks_something(&self) -> bool {
        self.checks.iter().any(|check| check.status == Verdict::Missing)
    }
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Linux {}", printable(&self.kernel))?;
        self.checks.iter().try_for_each(|Check { name, status, detail }| {
            let status = match status {
                Verdict::Ok => "ok",
                Verdict::Limited => "limited",
                Verdict::Missing => "MISSING",
            };
            writeln!(f, "{status:<8} {:<14} {}", name.replace('_', " "), printable(detail))
        })
    }
}

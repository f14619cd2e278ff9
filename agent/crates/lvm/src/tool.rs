//! Runs LVM's commands, and reads its reports.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow, ensure};

/// We poll moves ourselves, and thousands of them must not fill /etc/lvm/archive. Without the
/// last setting, recent releases put their errors into a JSON report and not on stderr.
const CONFIG: &str = "global/use_lvmpolld=0 backup/archive=0 log/report_command_log=0";

/// In a process group of its own, since Ctrl-C must not stop it with a device suspended.
pub fn command(verb: &str) -> Command {
    let mut command = Command::new("lvm");
    command
        .args([verb, "--config", CONFIG])
        .env("LC_ALL", "C")
        .env("LVM_SUPPRESS_FD_WARNINGS", "1");
    command.stdin(Stdio::null()).process_group(0);
    command
}

pub fn run(command: &mut Command) -> Result<Vec<u8>> {
    let verb = command.get_args().next().unwrap_or_default().to_string_lossy().into_owned();
    let output = command.output().map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("there is no `lvm` command: install lvm2"),
        _ => anyhow!("cannot run {verb}: {error}"),
    })?;
    ensure!(output.status.success(), "{verb} failed: {}", one_line(&output.stderr));
    Ok(output.stdout)
}

pub fn one_line(text: &[u8]) -> String {
    String::from_utf8_lossy(text).split_whitespace().collect::<Vec<_>>().join(" ")
}

#[derive(serde::Deserialize)]
pub struct Row(BTreeMap<String, String>);

impl Row {
    pub fn text(&self, field: &str) -> &str {
        self.0.get(field).map_or("", String::as_str)
    }

    pub fn number(&self, field: &str) -> Result<u64> {
        self.text(field).parse().with_context(|| format!("LVM reports no number for {field}"))
    }

    /// The number of an extent, or a count of them. LVM keeps both in 32 bits.
    pub fn extents(&self, field: &str) -> Result<u64> {
        let number = self.number(field)?;
        ensure!(number <= u32::MAX.into(), "LVM reports {number} for {field}, which is too large");
        Ok(number)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("LVM gave no report")]
pub struct NoReport;

/// One row for each segment. Sizes are in bytes.
pub fn segments(verb: &str, fields: &str, selection: &[&str]) -> Result<Vec<Row>> {
    let options =
        ["--segments", "--reportformat", "json", "--units", "b", "--nosuffix", "-o", fields];
    let output = run(command(verb).args(options).args(selection)).context(NoReport)?;
    parse_report(&output).with_context(|| format!("cannot read the report of {verb}"))
}

pub(crate) fn parse_report(json: &[u8]) -> Result<Vec<Row>> {
    #[derive(serde::Deserialize)]
    struct Output {
        report: Vec<BTreeMap<String, Vec<Row>>>,
    }
    let output: Output = serde_json::from_slice(json)?;
    Ok(output.report.into_iter().flat_map(BTreeMap::into_values).flatten().collect())
}

//! Results go to stdout, as text or JSON; logs go to stderr.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::text::printable;

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints a result. A reader that has gone away, such as `head`, is no error.
    pub fn print(self, result: &(impl Serialize + Display)) -> Result<()> {
        let text =
            if self.json { serde_json::to_string_pretty(result)? } else { result.to_string() };
        match writeln!(io::stdout(), "{}", text.trim_end()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            other => other.context("cannot write the result"),
        }
    }
}

/// Sends `log` records to stderr, one line each. `TIERLENS_LOG=debug` shows more.
pub fn start_logging() {
    let filter = env_logger::Env::new().filter_or("TIERLENS_LOG", "info,aya=error,aya_obj=error");
    env_logger::Builder::from_env(filter)
        .format(|out, record| {
            let prefix = match record.level() {
                log::Level::Error => "error: ",
                log::Level::Warn => "warning: ",
                _ => "",
            };
            writeln!(out, "{prefix}{}", printable(record.args().to_string()))
        })
        .init();
}

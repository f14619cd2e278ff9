//! Tables as CSV that a spreadsheet shows and never runs.

use std::io::{self, Write};

use anyhow::{Context, Result};

use super::outfile::CANNOT_WRITE;
use super::table::{Kind, Table, TableWriter, Value};
use crate::units::Nanos;

pub struct Writer<W>(W);

impl<W: Write> Writer<W> {
    pub fn new(mut out: W, table: &Table) -> Result<Self> {
        // Seconds, because spreadsheets round long whole numbers.
        let suffix = |kind| if kind == Kind::Time { "_s" } else { "" };
        let names = table.columns.iter().map(|(name, kind)| format!("{name}{}", suffix(*kind)));
        writeln!(out, "{}", names.collect::<Vec<_>>().join(",")).context(CANNOT_WRITE)?;
        Ok(Self(out))
    }

    fn value(&mut self, value: Value) -> io::Result<()> {
        const SECOND: u64 = Nanos::seconds(1).0;
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/_.:-".contains(&byte);
        match value {
            Value::Integer(number) => write!(self.0, "{number}"),
            Value::Time(Nanos(time)) => write!(self.0, "{}.{:09}", time / SECOND, time % SECOND),
            Value::Text(text) if !text.starts_with('-') && text.bytes().all(is_plain) => {
                self.0.write_all(text.as_bytes())
            }
            Value::Text(text) => {
                let inert = text.starts_with(|c: char| c.is_alphanumeric() || c == '/');
                let guard = if inert { "" } else { "'" };
                write!(self.0, "\"{guard}{}\"", text.replace('"', "\"\""))
            }
        }
    }
}

impl<W: Write> TableWriter for Writer<W> {
    fn row(&mut self, values: &[Value]) -> Result<()> {
        for (index, value) in values.iter().enumerate() {
            let end = if index + 1 == values.len() { b"\n" } else { b"," };
            self.value(*value).and_then(|()| self.0.write_all(end)).context(CANNOT_WRITE)?;
        }
        Ok(())
    }

    fn finish(mut self, _metadata: Vec<(&str, String)>) -> Result<()> {
        self.0.flush().context(CANNOT_WRITE)
    }
}

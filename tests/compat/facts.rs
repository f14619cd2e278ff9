//! What a binary was seen to do, as lines of text that can be compared with those of a release.
//!
//! A list of facts has a `[subject]` heading, then one fact about that subject on each line.

use std::collections::BTreeSet;
use std::fmt;
use std::process::Command;

use serde_json::Value;
use tierlens_tests::output;

/// A subject, and something that is true of it.
pub type Fact = (String, String);

#[derive(Default)]
pub struct Facts {
    listed: BTreeSet<Fact>,
    /// Weaker forms of the listed facts. They keep a promise, but are not worth writing down.
    implied: BTreeSet<Fact>,
}

impl Facts {
    pub fn add(&mut self, subject: &str, fact: impl Into<String>) {
        self.listed.insert((subject.into(), fact.into()));
    }

    /// Runs a command that has `--json`, and notes its exit status and the keys of the JSON that it prints.
    /// Gives that JSON, or null.
    #[track_caller]
    pub fn run(&mut self, subject: &str, status: i32, command: &mut Command) -> Value {
        let out = output(command);
        let log = String::from_utf8_lossy(&out.stderr);
        assert_eq!(out.status.code(), Some(status), "the exit status of {command:?}: {log}");
        self.add(subject, format!("exit {status}"));
        if out.stdout.is_empty() {
            return Value::Null;
        }
        let printed = serde_json::from_slice(&out.stdout);
        let printed = printed.unwrap_or_else(|error| panic!("{command:?}: {error}\n{out:?}"));
        self.keys(subject, &printed);
        printed
    }

    /// Notes the path and type of each value, as in `.devices[].name string`. A null or an empty
    /// container has only its path, since it shows no more than that the key is there.
    pub fn keys(&mut self, subject: &str, json: &Value) {
        let mut pending = vec![(String::new(), json)];
        while let Some((path, value)) = pending.pop() {
            let before = pending.len();
            let kind = match value {
                Value::Object(fields) => {
                    pending.extend(fields.iter().map(|(key, it)| (format!("{path}.{key}"), it)));
                    None
                }
                Value::Array(items) => {
                    pending.extend(items.iter().map(|item| (format!("{path}[]"), item)));
                    None
                }
                Value::Null => None,
                Value::Bool(_) => Some("boolean"),
                Value::String(_) => Some("string"),
                Value::Number(number) if number.is_f64() => Some("number"),
                Value::Number(_) => {
                    self.implied.insert((subject.into(), format!("{path} number")));
                    Some("integer")
                }
            };
            match kind {
                Some(kind) => self.add(subject, format!("{path} {kind}").trim_start()),
                None if pending.len() == before && !path.is_empty() => self.add(subject, &path),
                None => {}
            }
            self.implied.insert((subject.into(), path));
        }
    }

    /// Notes every value at or below these JSON pointers, as in `/devices/0/name = "sda"`, and the
    /// length of each array.
    #[track_caller]
    pub fn values(&mut self, subject: &str, json: &Value, pointers: &str) {
        let mut pending = Vec::new();
        for pointer in pointers.split_whitespace() {
            let Some(value) = json.pointer(pointer) else { panic!("no {pointer} in {json:#}") };
            pending.push((pointer.to_owned(), value));
        }
        while let Some((path, value)) = pending.pop() {
            match value {
                Value::Object(fields) => {
                    pending.extend(fields.iter().map(|(key, it)| (format!("{path}/{key}"), it)));
                }
                Value::Array(items) => {
                    self.add(subject, format!("{path} has {}", items.len()));
                    let numbered = items.iter().enumerate();
                    pending.extend(numbered.map(|(at, item)| (format!("{path}/{at}"), item)));
                }
                _ => self.add(subject, format!("{path} = {value}")),
            }
        }
    }

    /// The promises that these facts do not keep.
    pub fn lack(&self, promised: &Self) -> Vec<String> {
        let kept = |fact: &Fact| {
            let is_close = |found: &Fact| found.0 == fact.0 && is_same_fraction(&found.1, &fact.1);
            self.listed.contains(fact) || self.implied.contains(fact) || self.iter().any(is_close)
        };
        let lost = promised.iter().filter(|fact| !kept(fact));
        lost.map(|(subject, fact)| format!("[{subject}] {fact}")).collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Fact> {
        self.listed.iter()
    }

    /// Reads what `Display` writes.
    pub fn parse(text: &str) -> Self {
        let (mut facts, mut subject) = (Self::default(), "");
        for line in text.lines().filter(|line| !line.is_empty()) {
            match line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
                Some(heading) => subject = heading,
                None => facts.add(subject, line),
            }
        }
        facts
    }
}

/// Whether both are `KEY = FRACTION`, equal as far as the `f32` that heat is stored in can tell.
fn is_same_fraction(found: &str, promised: &str) -> bool {
    let parse = |fact: &str| {
        let (key, value) = fact.split_once(" = ").filter(|(_, value)| value.contains('.'))?;
        Some((key.to_owned(), value.parse::<f64>().ok()?))
    };
    let both = parse(found).zip(parse(promised));
    both.is_some_and(|((key, a), (other, b))| key == other && (a - b).abs() <= 1e-6 * b.abs())
}

impl FromIterator<Fact> for Facts {
    fn from_iter<I: IntoIterator<Item = Fact>>(facts: I) -> Self {
        Self { listed: facts.into_iter().collect(), implied: BTreeSet::new() }
    }
}

impl fmt::Display for Facts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut heading = None;
        for (subject, fact) in self.iter() {
            match heading.replace(subject) {
                None => writeln!(f, "[{subject}]")?,
                Some(last) if last != subject => writeln!(f, "\n[{subject}]")?,
                Some(_) => {}
            }
            writeln!(f, "{fact}")?;
        }
        Ok(())
    }
}

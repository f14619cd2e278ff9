//! Snapshots of real folders, audits of other loggers, and cold data.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;
use tierlens_tests::{json, output, refused, sh, stdout, tierlens};

/// Holds the directory `tree`, and the files that describe it.
struct Folder(TempDir);

impl Folder {
    fn new(script: &str) -> Self {
        let folder = Self(TempDir::new().unwrap());
        fs::create_dir(folder.0.path().join("tree")).unwrap();
        folder.change(script);
        folder.snapshot("before");
        folder
    }

    /// The pauses let the clock that stamps files tick.
    fn change(&self, script: &str) -> String {
        sh(&format!("cd {}/tree; sleep .05; {script}; sleep .05", self.0.path().display()))
    }

    fn run(&self, args: &str) -> Command {
        let mut command = tierlens(args);
        command.current_dir(&self.0);
        command
    }

    fn snapshot(&self, name: &str) {
        stdout(self.run("snapshot tree -o").arg(name));
    }

    fn audit(&self, log: impl AsRef<[u8]>) -> Command {
        fs::write(self.0.path().join("log"), log).unwrap();
        self.run("audit --json --before before --trace log --after after")
    }
}

/// The exit code, and each omission's action and file name.
fn missed(audit: &mut Command) -> (Option<i32>, Vec<String>) {
    let out = output(audit);
    let found: Value = serde_json::from_slice(&out.stdout).unwrap_or_else(|_| panic!("{out:?}"));
    let name = |it: &Value| {
        let file = it["path"].as_str().unwrap().rsplit('/').next().unwrap();
        format!("{} {file}", it["action"].as_str().unwrap())
    };
    let mut all: Vec<_> = found["omissions"].as_array().unwrap().iter().map(name).collect();
    all.sort();
    (out.status.code(), all)
}

#[test]
fn another_loggers_omissions_are_named_from_csv_and_json_lines() {
    let folder = Folder::new(r#"touch a 'b,"c"' d e"#);
    let now = folder.change(r#"echo x >>a; mv 'b,"c"' f; rm d; chmod 400 e; date +%s.%N"#);
    folder.snapshot("after");

    let part = format!("time,action,path,to\n{now},write,a\n{now},rename,\"b,\"\"c\"\"\",f\n");
    let expected = (Some(3), vec!["chmod e".into(), "delete d".into()]);
    assert_eq!(missed(&mut folder.audit(&part)), expected);
    let titled = format!("\u{feff}File server log\r\n{}", part.replace('\n', "\r\n"));
    let utf16: Vec<_> = titled.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(missed(&mut folder.audit(utf16)), expected);

    let actions = [("write", "a"), ("rename", "b,\"c\""), ("unlink", "./d"), ("chmod", "e")];
    let millis = now.parse::<f64>().unwrap() * 1000.0;
    let lines = actions.map(|(op, path)| json!({"ts": millis, "op": op, "path": path, "to": "f"}));
    let whole = lines.map(|line| line.to_string()).join("\n");
    assert_eq!(missed(&mut folder.audit(whole)), (Some(0), vec![]));
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let folder = Folder::new("mkdir inner");
    folder.snapshot("after");
    refused(&mut folder.audit("a,b\n1,2\n"), &["log", "time, action, path"]);
    let odd = "time,action,path\n1700000000,frob,x\n";
    refused(&mut folder.audit(odd), &["line 2", "frob", "--skip-bad-rows"]);
    assert!(stdout(folder.audit(odd).arg("--skip-bad-rows")).contains("skipped 1 bad row"));
    refused(&mut folder.run("audit --before after --trace log --after before"), &["swap"]);
    refused(&mut folder.run("snapshot tree -o log"), &["not a snapshot", "--force"]);
    refused(&mut folder.run("report before -o before"), &["is a snapshot"]);
    stdout(&mut folder.run("snapshot tree/inner -o after"));
    refused(&mut folder.audit(odd), &["one directory"]);
}

#[test]
fn a_snapshot_alone_tells_how_much_is_cold() {
    let folder = Folder::new(
        "mkdir '<script>'; truncate -s 3M '<script>/old'; touch -d '-100 days' '<script>/old'
         truncate -s 1M new",
    );
    let census = &json(&mut folder.run("analyze --json before"))["archive"]["census"];
    assert_eq!((&census["cold"]["bytes"], &census["total"]["files"]), (&json!(3 << 20), &json!(2)));
    assert!(stdout(&mut folder.run("analyze before")).contains("Cold      75% of the data"));
    let longer = json(&mut folder.run("analyze --json before --cold-after 101d"));
    assert_eq!(longer["archive"]["census"]["cold"]["files"], 0);

    folder.snapshot("after");
    let page = stdout(&mut folder.run("report before after -o -"));
    for text in ["75% is cold", "Files by modification age", "&#60;script&#62;"] {
        assert!(page.contains(text), "{text}");
    }
    assert!(!page.contains("<script") && !page.contains("NaN"));
}

//! The commands that need no cluster, run as a user runs them.

mod base;
mod causes;
mod check;
mod complete;
mod envelopes;
mod exports;
mod files;
mod helpers;
mod init;
mod layouts;
mod objects;
mod reach;
mod report;
mod repositories;
mod yaml;

use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value;

fn checkout(path: &str) -> String {
    PathBuf::from(env!("CARGO_MANIFEST_DIR"))
        .join("..")
        .join(path)
        .display()
        .to_string()
}

fn sample(name: &str) -> String {
    std::fs::read_to_string(checkout(&format!("config/sample/{name}"))).unwrap()
}

/// A working folder that starts with the sample's `policy.yaml` and `audit.jsonl`.
struct Folder(tempfile::TempDir);

struct Ran {
    code: i32,
    out: String,
    errors: String,
}

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        ["policy.yaml", "audit.jsonl"]
            .iter()
            .for_each(|name| _ = folder.with(name, sample(name)));
        folder
    }

    fn with(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap())
            .and_then(|()| std::fs::write(path, content))
            .unwrap();
        self
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tenantwatch"));
        command
            .args(line.split_whitespace())
            .current_dir(self.path("."))
            .stdin(Stdio::null());
        command
    }

    fn path(&self, name: &str) -> PathBuf {
        let Self(folder) = self;
        folder.path().join(name)
    }

    /// Runs with a file of the folder on standard input.
    fn pipe(&self, name: &str, line: &str) -> Ran {
        let input = std::fs::File::open(self.path(name)).unwrap();
        ran(self.command(line).stdin(input))
    }

    fn run(&self, line: &str) -> Ran {
        ran(&mut self.command(line))
    }
}

fn ran(command: &mut Command) -> Ran {
    let output = command.output().unwrap();
    Ran {
        code: output.status.code().unwrap(),
        out: String::from_utf8(output.stdout).unwrap(),
        errors: String::from_utf8(output.stderr).unwrap(),
    }
}

impl Ran {
    fn json(&self) -> Vec<Value> {
        self.out
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// Each alert's status, rule and object.
    fn alerts(&self) -> Vec<String> {
        assert!(self.code < 2, "{}", self.errors);
        let line = |alert: &Value| {
            ["/status", "/rule", "/object/name"]
                .map(|key| alert.pointer(key).unwrap().as_str().unwrap())
                .join(" ")
        };
        self.json().iter().map(line).collect()
    }

    #[track_caller]
    fn says(&self, code: i32, text: &str) {
        let all = format!("{}{}", self.out, self.errors);
        assert!(
            self.code == code && all.contains(text),
            "exit {}, expected {code} and {text:?} in: {all}",
            self.code
        );
    }

    /// Each alert's rule and place, sorted.
    fn places(&self) -> Vec<String> {
        assert!(self.code < 2, "{}", self.errors);
        let place = |alert: &Value| {
            let text = |key: &str| alert[key].as_str().unwrap_or("-").to_owned();
            format!("{} {}:{}", text("rule"), text("file"), alert["line"])
        };
        let mut places: Vec<String> = self.json().iter().map(place).collect();
        places.sort();
        places
    }

    fn last_line(&self) -> &str {
        self.out.lines().last().unwrap_or_default()
    }

    #[track_caller]
    fn refuses(&self, cause: &str) {
        assert!(
            self.code == 2 && self.errors.contains(cause),
            "exit {}, expected {cause:?} in: {}",
            self.code,
            self.errors
        );
    }
}

const ENGINES: &[&str] = if cfg!(feature = "test-with-tlc") {
    &["native", "tlc"]
} else {
    &["native"]
};
const SAMPLE_ALERTS: [&str; 3] = [
    "opened CrossTenantBinding oops",
    "opened CrossTenantAccess payments",
    "resolved CrossTenantBinding oops",
];

/// A RoleBinding that lets the tenant `search` into `payments`, on six lines.
const WRONG_BINDING: &str = "apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: wrong, namespace: payments}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: view}
subjects:
  - {kind: Group, name: search}
";

//! A TLC that stays: it reads steps from its input, and prints a result after each batch.

use std::io::{BufRead, BufReader, PipeReader, Write};
use std::process::{Child, ChildStdin, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Instant;

use tempfile::TempDir;
use tenantwatch_specs::{FEED, FEED_CONFIG};
use tenantwatch_tla::Value;

use super::modules::{self, File};
use super::process::{self, TIME_LIMIT, Tlc};
use super::result::END;
use crate::error::Error;

/// TLC never forgets a string or a fingerprint, so a process is replaced after so many steps.
const MAX_STEPS: usize = 100_000;
const REPORT: &str = "[kind |-> \"report\", writes |-> <<>>]";

/// What cannot change in a process.
#[derive(PartialEq)]
pub struct Premises {
    pub constants: Vec<(&'static str, Value)>,
    pub active: Vec<usize>,
}

pub struct Warm {
    premises: Premises,
    child: Child,
    /// Both pipes have a thread, so that a TLC that is stuck meets its time limit.
    input: Sender<String>,
    output: Receiver<String>,
    steps: usize,
    _folder: TempDir,
}

fn write_all(texts: Receiver<String>, mut pipe: ChildStdin) {
    _ = (texts.into_iter()).try_for_each(|text| pipe.write_all(text.as_bytes()));
}

fn read_lines(pipe: PipeReader, lines: &Sender<String>) {
    for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line) + "\n";
        if !line.starts_with("Progress(") {
            _ = lines.send(line.into_owned());
        }
    }
}

impl Warm {
    /// `files` are those of a batch with no steps.
    pub fn start(tlc: &Tlc, mut files: Vec<File>, premises: Premises) -> Result<Self, Error> {
        let [_, feed] = FEED;
        files.extend(FEED.map(modules::written));
        let constants = &premises.constants;
        files.extend(modules::instance("Feed", feed.name, FEED_CONFIG, constants));
        let folder = process::folder_with(&files)?;
        let class = tlc.pipe_class().unwrap_or_default();
        std::fs::write(folder.path().join("Pipe.class"), class).map_err(process::unwritable)?;

        let (reader, writer) = std::io::pipe().map_err(process::unstarted)?;
        let mut child = (tlc.command(folder.path(), "Feed", 1, &["-XX:+UseSerialGC", "-Xmn48m"]))
            .stdin(Stdio::piped())
            .stderr(writer.try_clone().map_err(process::unstarted)?)
            .stdout(writer)
            .spawn()
            .map_err(process::unstarted)?;
        let (input, texts) = channel();
        let (lines, output) = channel();
        if let Some(pipe) = child.stdin.take() {
            std::thread::spawn(move || write_all(texts, pipe));
        }
        std::thread::spawn(move || read_lines(reader, &lines));
        Ok(Self {
            premises,
            child,
            input,
            output,
            steps: 0,
            _folder: folder,
        })
    }

    /// Whether it can take a further batch.
    pub fn suits(&mut self, premises: &Premises) -> bool {
        let is_running = matches!(self.child.try_wait(), Ok(None));
        is_running && self.premises == *premises && self.steps < MAX_STEPS
    }

    /// How many it has taken.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// All that TLC prints for a batch.
    pub fn replay(&mut self, steps: &[String]) -> Result<String, Error> {
        self.steps += steps.len() + 1;
        // If it has ended, its output says why.
        _ = self.input.send(format!("{}\n{REPORT}\n", steps.join("\n")));
        let deadline = Instant::now() + TIME_LIMIT;
        let mut output = String::new();
        loop {
            let left = deadline.saturating_duration_since(Instant::now());
            let line = self
                .output
                .recv_timeout(left)
                .map_err(|cause| match cause {
                    RecvTimeoutError::Timeout => process::overdue(),
                    RecvTimeoutError::Disconnected => process::failure(&output),
                })?;
            output += &line;
            if line.trim_end() == END {
                return Ok(output);
            }
        }
    }
}

impl Drop for Warm {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

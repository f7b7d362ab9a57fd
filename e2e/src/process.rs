//! Child processes that end with their owner.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use anyhow::{Context, ensure};
use rustix::process::Pid;
pub use rustix::process::Signal;
use tokio::io::AsyncWriteExt;

/// Where a program is: ours is beside the running test, and the rest are on the path.
pub fn program(name: &str) -> PathBuf {
    let own = std::env::current_exe().unwrap_or_default();
    let built = own
        .ancestors()
        .skip(1)
        .take(2)
        .map(|folder| folder.join(name))
        .find(|path| path.is_file());
    built.unwrap_or_else(|| name.into())
}

/// A file that e2e/tools/install put in `share`, beside its programs.
pub fn installed_file(name: &str) -> anyhow::Result<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut files = std::env::split_paths(&path).map(|bin| bin.with_file_name("share").join(name));
    let missing =
        || format!("there is no {name}; run the tests through e2e/test, which fetches it");
    files.find(|file| file.is_file()).with_context(missing)
}

fn not_started(command: &Command) -> String {
    format!(
        "cannot start {}; run the tests through e2e/test, which installs it",
        command.get_program().display()
    )
}

/// A running program, which is killed when this is dropped.
pub struct Process {
    child: Child,
}

impl Process {
    /// Appends its output to `log`.
    pub fn start(command: &mut Command, log: &Path) -> anyhow::Result<Self> {
        let log = File::options().create(true).append(true).open(log)?;
        let spawned = command
            .stdin(Stdio::null())
            .stderr(log.try_clone()?)
            .stdout(log)
            .spawn();
        let child = spawned.with_context(|| not_started(command))?;
        Ok(Self { child })
    }

    /// Does nothing if it has ended.
    pub fn signal(&self, signal: Signal) {
        let _ = rustix::process::kill_process(Pid::from_child(&self.child), signal);
    }

    /// Kills what is left of the process group that it was started to lead.
    pub(crate) fn kill_group(&self) {
        let _ = rustix::process::kill_process_group(Pid::from_child(&self.child), Signal::KILL);
    }

    /// `None` while it runs.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// The most memory that it has had resident.
    pub fn peak_bytes(&self) -> Option<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).ok()?;
        let kilobytes = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"))?;
        kilobytes
            .parse::<u64>()
            .ok()
            .map(|kilobytes| kilobytes << 10)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// Runs a command to its end on `input`, and returns its output.
/// A failure has its error output as the cause.
pub async fn run(command: Command, input: &str) -> anyhow::Result<String> {
    let line = format!("{:?}", command.get_args().collect::<Vec<_>>());
    let missing = not_started(&command);
    let mut command = tokio::process::Command::from(command);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .context(missing)?;
    let mut stdin = child.stdin.take().context("no standard input")?;
    let (_, output) = tokio::join!(
        async move { stdin.write_all(input.as_bytes()).await },
        child.wait_with_output()
    );
    let output = output?;
    let out = String::from_utf8_lossy(&output.stdout);
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "{line:.300} failed: {errors}{out:.2000}"
    );
    Ok(out.into())
}

/// The body of a plain HTTP GET that was answered with 200.
pub async fn http_get(address: std::net::SocketAddr, path: &str) -> anyhow::Result<String> {
    use tokio::io::AsyncReadExt;
    let mut stream = tokio::net::TcpStream::connect(address).await?;
    let mut response = String::new();
    stream
        .write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())
        .await?;
    tokio::time::timeout(
        std::time::Duration::from_secs(3),
        stream.read_to_string(&mut response),
    )
    .await??;
    let (head, body) = response.split_once("\r\n\r\n").context("no response")?;
    ensure!(head.get(9..12) == Some("200"), "{head}");
    Ok(body.into())
}

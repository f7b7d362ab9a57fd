//! Runs TLC on a set of files.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use tempfile::TempDir;
use tenantwatch_audit::shorten;
use tenantwatch_specs::PIPE_SOURCE;

use crate::error::Error;

/// For a batch, or for a model.
pub(super) const TIME_LIMIT: Duration = Duration::from_secs(300);
const SHORT_LIVED: [&str; 2] = ["-XX:+UseParallelGC", "-XX:TieredStopAtLevel=1"];
/// Many a Java has this module and no `javac` command.
const JAVAC: &str = "jdk.compiler/com.sun.tools.javac.Main";

/// A TLC that is known to be there.
#[derive(Clone)]
pub struct Tlc {
    java: PathBuf,
    jar: PathBuf,
    pub(in crate::backend) is_guided: bool,
    /// `Pipe.java`, compiled against this jar when it is first needed, if it can be.
    pipe_class: Arc<OnceLock<Option<Vec<u8>>>>,
}

impl std::fmt::Debug for Tlc {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tlc")
            .field("java", &self.java)
            .field("jar", &self.jar)
            .field("is_guided", &self.is_guided)
            .finish_non_exhaustive()
    }
}

impl Tlc {
    /// Finds the jar by `TLA2TOOLS_JAR`, and Java by `JAVA_HOME` or else on the path.
    pub fn from_environment() -> Result<Self, Error> {
        let jar = std::env::var_os("TLA2TOOLS_JAR").filter(|jar| !jar.is_empty());
        Self::new(Path::new(&jar.ok_or_else(|| {
            Error::TlcMissing("set TLA2TOOLS_JAR to the path of tla2tools.jar".into())
        })?))
    }

    /// With this jar.
    pub fn new(jar: &Path) -> Result<Self, Error> {
        let missing =
            |why: String| Error::TlcMissing(format!("TLA2TOOLS_JAR is {}: {why}", jar.display()));
        let jar = std::fs::canonicalize(jar).map_err(|error| missing(error.to_string()))?;
        let at_home = std::env::var_os("JAVA_HOME").map(|home| Path::new(&home).join("bin/java"));
        let java = at_home
            .filter(|java| java.is_file())
            .unwrap_or_else(|| "java".into());
        let started = Command::new(&java)
            .arg("-version")
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .status();
        started.map_err(|error| {
            Error::TlcMissing(format!(
                "Java does not start ({error}); install Java 11 or later"
            ))
        })?;
        Ok(Self {
            java,
            jar,
            is_guided: false,
            pipe_class: Arc::default(),
        })
    }

    /// One that judges, after a change, only the keys that our evaluator says it can touch, and all
    /// of them once a minute. It keeps up with a busy cluster, and is less of a second opinion.
    #[must_use]
    pub fn guided(mut self) -> Self {
        self.is_guided = true;
        self
    }

    /// One that starts anew for each batch, as it must where Java has no compiler.
    #[must_use]
    pub fn cold(mut self) -> Self {
        self.pipe_class = Arc::new(OnceLock::from(None));
        self
    }

    /// Whether one process can take batch after batch.
    pub fn stays_warm(&self) -> bool {
        self.pipe_class().is_some()
    }

    pub(super) fn pipe_class(&self) -> Option<&[u8]> {
        let compiled = self.pipe_class.get_or_init(|| self.compile_pipe());
        compiled.as_deref()
    }

    fn compile_pipe(&self) -> Option<Vec<u8>> {
        let folder = folder_with(&[("Pipe.java".into(), PIPE_SOURCE.into())]).ok()?;
        Command::new(&self.java)
            .args(SHORT_LIVED)
            .args(["-XX:-UsePerfData", "--module", JAVAC, "-proc:none", "-cp"])
            .arg(&self.jar)
            .arg("Pipe.java")
            .current_dir(folder.path())
            .output()
            .ok()?;
        std::fs::read(folder.path().join("Pipe.class")).ok()
    }

    pub(super) fn command(
        &self,
        folder: &Path,
        main: &str,
        workers: usize,
        java_options: &[&str],
    ) -> Command {
        let mut command = Command::new(&self.java);
        command
            .args(java_options)
            .args(["-XX:-UsePerfData", "-XX:MaxRAMPercentage=50", "-Xss64m"])
            .args(["-Djava.io.tmpdir=.", "-Duser.home=."])
            .arg("-Dtlc2.tool.fp.FPSet.impl=tlc2.tool.fp.MSBDiskFPSet")
            .arg("-cp")
            .arg(&self.jar)
            .args(["tlc2.TLC", "-workers", &workers.to_string()])
            .args(["-fpmem", "0.01", "-checkpoint", "0", main])
            .current_dir(folder);
        command
    }

    /// Checks the module `main` with `<main>.cfg`, and returns all that TLC printed. `Ok` means
    /// that it found no error.
    pub fn check(
        &self,
        files: &[(String, String)],
        main: &str,
        workers: usize,
    ) -> Result<String, Error> {
        let folder = folder_with(files)?;
        let log_path = folder.path().join("output");
        let log = File::create(&log_path).map_err(unwritable)?;
        let java_options: &[&str] = match workers {
            1 => &SHORT_LIVED,
            _ => &["-XX:+UseParallelGC"],
        };
        let mut child = (self.command(folder.path(), main, workers, java_options))
            .stdin(Stdio::null())
            .stderr(log.try_clone().map_err(unwritable)?)
            .stdout(log)
            .spawn()
            .map_err(unstarted)?;
        let deadline = Instant::now() + TIME_LIMIT;
        let status = loop {
            if let Some(status) = child.try_wait().map_err(unstarted)? {
                break status;
            }
            if Instant::now() > deadline {
                (child.kill().and_then(|()| child.wait())).map_err(unstarted)?;
                return Err(overdue());
            }
            std::thread::sleep(Duration::from_millis(5));
        };
        let output = std::fs::read(log_path).map_err(unwritable)?;
        let output = String::from_utf8_lossy(&output).into_owned();
        if status.success() {
            return Ok(output);
        }
        if output.contains("main class tlc2.TLC") {
            return Err(Error::TlcMissing(format!(
                "TLA2TOOLS_JAR is {}, which does not hold TLC",
                self.jar.display()
            )));
        }
        Err(failure(&output))
    }
}

/// TLC unpacks its standard modules into the temporary folder, so two runs cannot share one.
pub(super) fn folder_with(files: &[(String, String)]) -> Result<TempDir, Error> {
    let folder = TempDir::with_prefix("tenantwatch-tlc-").map_err(unwritable)?;
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).map_err(unwritable)?;
    }
    Ok(folder)
}

pub(super) fn unwritable(error: std::io::Error) -> Error {
    Error::TlcMissing(format!("its working folder: {error}"))
}

pub(super) fn unstarted(error: std::io::Error) -> Error {
    Error::TlcMissing(format!("Java does not start: {error}"))
}

pub(super) fn overdue() -> Error {
    Error::TlcFailed(format!("it did not finish in {} s", TIME_LIMIT.as_secs()))
}

/// With the lines of the output from its first error on.
pub(super) fn failure(output: &str) -> Error {
    let is_error = |line: &str| line.to_ascii_lowercase().contains("error");
    let first = output.lines().position(is_error).unwrap_or(0);
    let lines = output.lines().skip(first);
    let lines = lines.filter(|line| !line.trim().is_empty()).take(12);
    let lines: Vec<_> = lines.map(|line| shorten(line, 300)).collect();
    Error::TlcFailed(lines.join("\n"))
}

//! Prints alerts for a person or for a program.

use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};

use anstyle::{AnsiColor, Style};
use indicatif::ProgressBar;
use serde::Serialize;
use tenantwatch_audit::{Time, printable, shorten};
use tenantwatch_crds::Severity;
use tenantwatch_monitor::{FullAlert, Status};

use super::finding::{Difference, Finding};
use super::format::Format;
use super::sarif::Sarif;
use super::summary::Summary;
use crate::files::Location;

const BUFFER_BYTES: usize = 32 << 10;

#[derive(Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    alert: &'a FullAlert,
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    change: Option<Difference>,
}

/// Standard output, in one format.
pub struct Output {
    format: Format,
    buffer: String,
    sarif: Sarif,
    bar: ProgressBar,
    on_terminal: bool,
    closed: bool,
}

impl Output {
    /// `bar` is taken off the terminal while a line is printed.
    pub fn new(format: Format, bar: ProgressBar) -> Self {
        Self {
            format,
            buffer: String::new(),
            sarif: Sarif::default(),
            bar,
            on_terminal: io::stdout().is_terminal(),
            closed: false,
        }
    }

    /// Whether the reader has gone, as `head` does.
    pub fn is_closed(&self) -> bool {
        self.closed
    }

    /// Prints a finding, or keeps it for a format that is one document.
    pub(super) fn finding(&mut self, finding: &Finding) -> anyhow::Result<()> {
        if self.format == Format::Sarif {
            self.sarif.add(finding);
            return Ok(());
        }
        self.line(&finding.alert, finding.definition(), finding.change)
    }

    /// Prints an alert as JSON if that is the format, and otherwise as text.
    pub fn alert(&mut self, alert: &FullAlert, location: Option<&Location>) -> anyhow::Result<()> {
        self.line(alert, location, None)
    }

    fn line(
        &mut self,
        alert: &FullAlert,
        location: Option<&Location>,
        change: Option<Difference>,
    ) -> anyhow::Result<()> {
        self.buffer += &if self.format == Format::Json {
            json_line(&Line {
                alert,
                file: location.map(|at| at.file.display().to_string()),
                line: location.map(|at| at.line),
                change,
            })?
        } else {
            text(alert, location, change)
        };
        if self.on_terminal || self.buffer.len() > BUFFER_BYTES {
            self.flush()
        } else {
            Ok(())
        }
    }

    /// Prints a whole document.
    pub(super) fn document(&mut self, text: &str) -> anyhow::Result<()> {
        self.buffer += text;
        self.flush()
    }

    /// Writes what is buffered.
    pub fn flush(&mut self) -> anyhow::Result<()> {
        // Only text has colours, which must be looked for and taken out where they cannot show.
        let mut out: Box<dyn Write> = match self.format {
            Format::Text => Box::new(anstream::stdout()),
            _ => Box::new(io::stdout()),
        };
        let bytes = self.buffer.as_bytes();
        let write = || out.write_all(bytes).and_then(|()| out.flush());
        let written = self.bar.suspend(write);
        self.buffer.clear();
        match written {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => self.closed = true,
            other => other?,
        }
        Ok(())
    }

    /// Prints the summary: with text on standard output, and otherwise its notes on standard error.
    pub(super) fn finish(&mut self, summary: &Summary) -> anyhow::Result<()> {
        match self.format {
            Format::Text => self.buffer += &summary.text(),
            Format::Sarif => {
                let document = std::mem::take(&mut self.sarif).document(summary);
                self.buffer += &format!("{document:#}\n");
            }
            Format::Json | Format::Html => {}
        }
        self.flush()?;
        if self.format != Format::Text && !self.closed {
            let verdict = (summary.unread() > 0).then(|| summary.verdict());
            for note in summary.notes().into_iter().chain(verdict) {
                _ = writeln!(io::stderr(), "note: {}", printable(&note));
            }
        }
        Ok(())
    }
}

/// JSON leaves some characters raw that a terminal obeys. They can only be in strings, where an
/// escape is the same.
pub(crate) fn json_line(value: &impl Serialize) -> serde_json::Result<String> {
    let json = serde_json::to_string(value)?;
    if matches!(printable(&json), Cow::Borrowed(_)) {
        return Ok(json + "\n");
    }
    let escaped = |c: char| {
        if printable(&c.to_string()).starts_with("\\u") {
            format!("\\u{:04x}", u32::from(c))
        } else {
            c.into()
        }
    };
    Ok(json.chars().map(escaped).collect::<String>() + "\n")
}

fn text(alert: &FullAlert, location: Option<&Location>, change: Option<Difference>) -> String {
    let word = match alert.status {
        _ if change == Some(Difference::Worse) => "WORSE",
        _ if change == Some(Difference::Mended) => "mended",
        Status::Opened => "OPENED",
        Status::Resolved => "resolved",
        Status::Updated | Status::Amended => "updated",
    };
    let colour = match (alert.status, alert.severity) {
        (Status::Resolved | Status::Amended, _) => AnsiColor::Green,
        (_, Severity::High) => AnsiColor::Red,
        (_, Severity::Medium) => AnsiColor::Yellow,
        (_, Severity::Low) => AnsiColor::Cyan,
    };
    let loud = colour.on_default().bold();
    let bold = Style::new().bold();
    let dim = Style::new().dimmed();
    let updated = alert.updated_at.as_deref().and_then(Time::parse);
    let updated = updated.filter(|_| alert.status == Status::Updated);
    let time = updated.unwrap_or(alert.time);
    let time = time.timestamp().strftime("%Y-%m-%d %H:%M:%S");
    let rule = &alert.rule;
    let severity = alert.severity;
    let tenant = printable(alert.tenant.as_deref().unwrap_or("-"));
    let mut lines = format!(
        "{dim}{time}{dim:#}  {loud}{word:<8}  {severity:<6}{loud:#}  {bold}{rule:<26}{bold:#}  \
         {tenant:<12}  {}\n    {}\n",
        printable(&shorten(&alert.object.to_string(), 200)),
        printable(&alert.message)
    );
    let request = alert.audit_id.as_ref().map(|id| format!("auditID {id}"));
    if let Some(source) = request.or(location.map(Location::to_string)) {
        lines += &format!("    {dim}{}{dim:#}\n", printable(&source));
    }
    lines
}

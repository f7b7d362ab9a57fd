//! A draft as YAML, with its notes as comments.

use std::collections::BTreeMap;

use serde_json::Value;
use tenantwatch_audit::printable;
use tenantwatch_monitor::FullAlert;

use super::Draft;
use super::words::counted;
use crate::yaml;

const WARNING: &str =
    "A draft. It trusts the bindings that exist, and one of them may be the mistake: review it.";
const REVIEW: &str = "  # Review: may they still be in each of these namespaces?\n";
const WIDTH: usize = 120;

/// How many alerts the draft gives, by rule, and how many of them have a route.
pub(super) fn forecast(alerts: &[FullAlert]) -> String {
    let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
    for alert in alerts {
        *counts.entry(&alert.rule).or_default() += 1;
    }
    let mut text = format!("This draft gives {}", counted(alerts.len(), "alert"));
    if !counts.is_empty() {
        let counts = counts.iter().map(|(rule, count)| format!("{count} {rule}"));
        text += &format!(": {}", Vec::from_iter(counts).join(", "));
    }
    match alerts.iter().filter(|it| !it.route.is_empty()).count() {
        0 => format!("{text}."),
        routes => format!("{text}. A route to another tenant is behind {routes} of them."),
    }
}

/// The whole output.
pub(super) fn text(draft: &Draft, forecast: &str) -> anyhow::Result<String> {
    let mut text = format!("# {WARNING}\n# {forecast}\n");
    for note in &draft.notes {
        // YAML allows these two not even in a comment.
        let note = printable(note).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
        text += &format!("# Check: {note}\n");
    }
    let documents = draft.documents.iter().map(document);
    let documents = documents.collect::<anyhow::Result<Vec<String>>>()?;
    Ok(text + &documents.join("---\n"))
}

/// A monitor's exceptions come last and close-set, since they may name thousands of namespaces.
fn document(document: &Value) -> anyhow::Result<String> {
    let mut rest = document.clone();
    let spec = rest["spec"].as_object_mut();
    let exceptions = spec.and_then(|spec| spec.remove("exceptions"));
    let mut text = yaml::render(&rest)?;
    let Some(Value::Array(exceptions)) = exceptions else {
        return Ok(text);
    };
    text += "  exceptions:\n";
    for exception in &exceptions {
        text += REVIEW;
        text += &format!("  - subjects: {}\n", flow(&exception["subjects"]));
        text += &format!("    reason: {}\n", flow(&exception["reason"]));
        for field in ["namespaces", "objects"] {
            let items = exception[field].as_array().into_iter().flatten();
            text += &wrapped(field, items.map(flow));
        }
    }
    Ok(text)
}

/// An exception's list, with as many items on a line as fit.
fn wrapped(field: &str, items: impl Iterator<Item = String>) -> String {
    let mut text = String::new();
    let mut line = format!("    {field}: [");
    for (position, item) in items.enumerate() {
        if position > 0 && line.len() + item.len() + ", ]".len() > WIDTH {
            text += &format!("{line},\n");
            line = " ".repeat(6);
        } else if position > 0 {
            line += ", ";
        }
        line += &item;
    }
    format!("{text}{line}]\n")
}

/// A value on one line. The library writes only the block style.
fn flow(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(flow)).join(", ")),
        Value::Object(fields) => {
            let field = |(key, value)| format!("{key}: {}", flow(value));
            let fields = Vec::from_iter(fields.iter().map(field));
            format!("{{{}}}", fields.join(", "))
        }
        Value::String(text) if is_plain(text) => text.clone(),
        Value::String(text) => format!("\"{}\"", String::from_iter(text.chars().map(escaped))),
        other => other.to_string(),
    }
}

fn is_plain(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
        && yaml::render(&text).is_ok_and(|rendered| rendered.trim_end() == text)
}

fn escaped(c: char) -> String {
    match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c == ' ' || c.is_ascii_graphic() || c.is_alphanumeric() => c.into(),
        _ => format!("\\U{:08x}", u32::from(c)),
    }
}

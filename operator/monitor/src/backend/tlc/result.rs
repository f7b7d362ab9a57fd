//! Reads what the trace specification prints.

use tenantwatch_tla::{Finding, Value, Verdict, read_literal};

use crate::error::Error;
use crate::rows;

/// The line after a result.
pub const END: &str = "\"END RESULT\"";

fn unreadable(why: &str) -> Error {
    Error::TlcFailed(format!("its result cannot be read: {why}"))
}

/// The result of a run that must have consumed so many steps.
pub fn result_in(output: &str, steps: usize) -> Result<Value, Error> {
    let (printed, _) = (output.split_once("\"BEGIN RESULT\""))
        .and_then(|(_, rest)| rest.rsplit_once(END))
        .ok_or_else(|| unreadable("there is none"))?;
    // TLC's progress reports come from another thread.
    let lines = printed
        .lines()
        .filter(|line| !line.starts_with("Progress("));
    let text = lines.collect::<Vec<_>>().join("\n");
    let result = read_literal(&text).map_err(|error| unreadable(&error.to_string()))?;
    if result.field("consumed") != Some(&Value::Int(steps as i32)) {
        return Err(unreadable("it did not consume the whole trace"));
    }
    Ok(result)
}

/// One rule's findings in one step, in the order of their keys.
pub fn findings_in(news: &Value, rule: usize) -> Vec<Finding> {
    let finding = |key: &Value, verdict| Finding {
        rule,
        key: key.clone(),
        verdict,
    };
    let violation = |pair: &Value| {
        let verdict = Verdict::Violated(pair.field("detail")?.clone());
        Some(finding(pair.field("key")?, verdict))
    };
    let violated = rows::items(news, "violated").iter();
    let mut findings: Vec<Finding> = violated.filter_map(violation).collect();
    for (field, verdict) in [
        ("resolved", Verdict::Resolved),
        ("undecided", Verdict::Undecided),
    ] {
        let keys = rows::items(news, field).iter();
        findings.extend(keys.map(|key| finding(key, verdict.clone())));
    }
    findings.sort_by(|a, b| a.key.cmp(&b.key));
    findings
}

//! SARIF 2.1.0, which code hosts show on the lines of a pull request.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tenantwatch_crds::Severity;
use tenantwatch_monitor::{FullAlert, Status, built_in_rule};

use super::finding::{Difference, Finding, Place};
use super::summary::Summary;
use crate::files::Location;

/// The results so far.
#[derive(Default)]
pub(super) struct Sarif {
    rules: BTreeMap<String, Severity>,
    results: Vec<Value>,
    /// The position of each open alert's result, by its id.
    open: HashMap<String, usize>,
    /// How many results have had each identity.
    occurrences: HashMap<String, usize>,
    /// What the state mends. A code host would show a result for it as an open alert.
    mended: Vec<String>,
}

fn level(severity: Severity) -> &'static str {
    match severity {
        Severity::High => "error",
        Severity::Medium => "warning",
        Severity::Low => "note",
    }
}

/// Relative to the working folder where it can be, since that is the repository's root in CI.
fn uri(file: &Path) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    let file = file
        .strip_prefix(here)
        .or_else(|_| file.strip_prefix("."))
        .unwrap_or(file);
    let escaped = |byte: u8| match byte {
        b'\\' if cfg!(windows) => "/".into(),
        _ if byte.is_ascii_alphanumeric() || b"/-_.~".contains(&byte) => {
            char::from(byte).to_string()
        }
        _ => format!("%{byte:02X}"),
    };
    let path: String = file.to_string_lossy().bytes().map(escaped).collect();
    if file.is_absolute() {
        format!("file://{path}")
    } else {
        path
    }
}

fn physical(Location { file, line }: &Location) -> Value {
    json!({"artifactLocation": {"uri": uri(file)}, "region": {"startLine": line}})
}

/// Writes the parts of a result that an update may change.
fn describe(result: &mut Value, alert: &FullAlert) {
    result["level"] = level(alert.severity).into();
    result["message"] = json!({"text": alert.message});
    result["properties"] = json!({
        "tenant": alert.tenant,
        "tenants": alert.tenants,
        "user": alert.user,
        "auditID": alert.audit_id,
    });
    if !alert.route.is_empty() {
        result["properties"]["route"] = json!(alert.route);
    }
}

fn rule((name, severity): (&String, &Severity)) -> Value {
    let mut rule = json!({
        "id": name,
        "shortDescription": {"text": name},
        "defaultConfiguration": {"level": level(*severity)},
    });
    if let Some(header) = built_in_rule(name).map(|rule| rule.header()) {
        rule["fullDescription"] = json!({"text": header.opens});
        rule["help"] = json!({"text": header.advice});
    }
    rule
}

impl Sarif {
    /// Takes a finding. A result holds the last detail that its alert had while it was open.
    pub fn add(&mut self, finding: &Finding) {
        let alert = &finding.alert;
        match alert.status {
            _ if finding.change == Some(Difference::Mended) => {
                self.mended.push(alert.message.clone());
            }
            Status::Opened => self.open(finding),
            Status::Updated => {
                if let Some(position) = self.open.get(&alert.id) {
                    describe(&mut self.results[*position], alert);
                }
            }
            Status::Resolved | Status::Amended => drop(self.open.remove(&alert.id)),
        }
    }

    fn open(&mut self, finding: &Finding) {
        let alert = &finding.alert;
        self.rules.insert(alert.rule.clone(), alert.severity);
        let object = alert.object.to_string();
        let logical = json!({"fullyQualifiedName": object, "kind": "resource"});
        let mut place = json!({"logicalLocations": [logical]});
        if let Some(Place::Definition(location) | Place::Event(location)) = &finding.place {
            place["physicalLocation"] = physical(location);
        }
        let mut result = json!({
            "ruleId": alert.rule,
            "locations": [place],
            "partialFingerprints": {
                "object/v1": format!("{} {object}", alert.rule),
                "primaryLocationLineHash": self.fingerprint(finding),
            },
        });
        describe(&mut result, alert);
        match finding.change {
            Some(Difference::New) => result["baselineState"] = "new".into(),
            Some(Difference::Worse) => result["baselineState"] = "updated".into(),
            _ => {}
        }
        self.open.insert(alert.id.clone(), self.results.len());
        self.results.push(result);
    }

    /// What GitHub follows a result by. It has no line, no time and no log's name in it, so it
    /// outlasts an edit above the object and a rotation of the log.
    fn fingerprint(&mut self, finding: &Finding) -> String {
        let alert = &finding.alert;
        let file = finding.definition().map(|location| uri(&location.file));
        let happening = alert.count.map(|_| [&alert.user, &alert.level]);
        let identity = json!([alert.rule, alert.object, file, happening]);
        let digest = Sha256::digest(identity.to_string());
        let hash: String = digest[..8].iter().map(|it| format!("{it:02x}")).collect();
        let occurrence = self.occurrences.entry(hash.clone()).or_default();
        *occurrence += 1;
        format!("{hash}:{occurrence}")
    }

    /// The whole file.
    pub fn document(mut self, summary: &Summary) -> Value {
        // GitHub refuses a file in which a result has no physical location.
        for result in &mut self.results {
            let place = &mut result["locations"][0];
            if let (None, Some(policy)) = (place.get("physicalLocation"), summary.policy_place()) {
                place["physicalLocation"] = physical(policy);
            }
        }
        let said = |level: &str, text: String| json!({"level": level, "message": {"text": text}});
        let errors = summary.errors().iter();
        let errors = errors.map(|error| said("error", error.to_string()));
        let notes = summary.notes().into_iter();
        let notes = notes.map(|note| said("warning", note));
        let notes = notes.chain(self.mended.into_iter().map(|text| said("note", text)));
        json!({
            "version": "2.1.0",
            "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
            "runs": [{
                "tool": {"driver": {
                    "name": "tenantwatch",
                    "version": env!("CARGO_PKG_VERSION"),
                    "rules": self.rules.iter().map(rule).collect::<Value>(),
                }},
                "invocations": [{
                    "executionSuccessful": summary.is_sound(),
                    "toolExecutionNotifications": errors.chain(notes).collect::<Value>(),
                }],
                "results": self.results,
            }],
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn finding(status: &str, message: &str) -> Finding {
        let alert = json!({
            "rule": "Some",
            "status": status,
            "severity": "high",
            "object": {"kind": "RoleBinding", "name": "b"},
            "time": "2026-01-01T00:00:00Z",
            "message": message,
            "id": "1",
        });
        Finding::new(serde_json::from_value(alert).unwrap(), None)
    }

    #[test]
    fn a_result_holds_the_last_detail_of_its_alert() {
        let mut sarif = Sarif::default();
        sarif.add(&finding("opened", "first"));
        sarif.add(&finding("updated", "second"));
        sarif.add(&finding("resolved", "mended"));
        assert_eq!(sarif.results.len(), 1);
        assert_eq!(sarif.results[0]["message"]["text"], "second");
    }
}

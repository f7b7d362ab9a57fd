//! The command that mends a violation. Names in it are quoted, since it is pasted into a shell.

use serde_json::Value;
use tenantwatch_audit::printable;
use tenantwatch_crds::ObjectReference;
use tenantwatch_monitor::{Alert, built_in_rule};

/// A word that a shell takes as it is.
fn quoted(word: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:/=".contains(&byte);
    if !word.is_empty() && word.bytes().all(is_plain) {
        return word.into();
    }
    format!("'{}'", printable(word).replace('\'', r"'\''"))
}

/// An object as kubectl's arguments.
fn target(object: &ObjectReference) -> String {
    let mut words = quoted(&object.kind.to_lowercase());
    if let Some(namespace) = &object.namespace {
        words += &format!(" -n {}", quoted(namespace));
    }
    if object.name.starts_with('-') {
        words += " --";
    }
    format!("{words} {}", quoted(&object.name))
}

/// Fills the placeholders in one pass, so that none is found inside a name.
fn filled(command: &str, alert: &Alert) -> String {
    let mut parts = command.split('{');
    let mut line = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        line += &match part.split_once('}') {
            Some(("target", rest)) => target(&alert.object) + rest,
            Some(("name", rest)) => quoted(&alert.object.name) + rest,
            Some(("tenant", rest)) => quoted(alert.tenant.as_deref().unwrap_or("TENANT")) + rest,
            _ => format!("{{{part}"),
        };
    }
    line
}

/// A binding that allows something is cut. Otherwise the rule's own command holds, if it has one.
pub fn remedy(alert: &Alert, binding_now: Option<&Value>) -> String {
    let subjects = binding_now.and_then(|binding| binding["subjects"].as_array());
    mend_command(alert, subjects.is_some_and(|subjects| subjects.len() > 1))
}

/// The same, where `is_shared` says that the alert's binding has several subjects.
pub(crate) fn mend_command(alert: &Alert, is_shared: bool) -> String {
    let command = built_in_rule(&alert.rule).and_then(|rule| rule.header().command);
    let is_own_object = |binding: &ObjectReference| *binding == alert.object;
    if let Some(command) = command.filter(|_| alert.binding.iter().all(is_own_object)) {
        return filled(command, alert);
    }
    match &alert.binding {
        Some(binding) => cut_command(binding, is_shared),
        None => format!("kubectl edit {}", target(&alert.object)),
    }
}

/// The command that takes a subject out of a binding.
pub(crate) fn cut_command(binding: &ObjectReference, is_shared: bool) -> String {
    if is_shared {
        return format!("kubectl edit {}    # remove the subject", target(binding));
    }
    format!("kubectl delete {}", target(binding))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_name_stays_one_word_and_is_no_placeholder() {
        let alert = json!({
            "rule": "R", "status": "opened", "severity": "high", "id": "a", "message": "",
            "tenant": "red", "time": "2026-01-01T00:00:00Z",
            "object": {"kind": "RoleBinding", "namespace": "red", "name": "-{tenant}'; ls"},
        });
        let alert = serde_json::from_value(alert).unwrap();
        assert_eq!(
            filled("cut {target} of {tenant} {}", &alert),
            r"cut rolebinding -n red -- '-{tenant}'\''; ls' of red {}"
        );
    }
}

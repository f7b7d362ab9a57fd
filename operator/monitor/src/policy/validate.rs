//! What a schema cannot say about the resources.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use tenantwatch_audit::{MAX_ANNOTATION_BYTES, Time, marked_annotation};
use tenantwatch_crds::*;

use super::derived::PLACEHOLDER;
use crate::catalog::{BUILT_IN_RULES, built_in_rule};
use crate::tables;

/// Why a resource cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{path}: {cause}")]
pub struct Invalid {
    /// Such as `spec.members[2].namespace`.
    pub path: String,
    /// What is wrong there.
    pub cause: String,
}

type Checked = Result<(), Invalid>;

fn ensure(holds: bool, path: impl Into<String>, cause: impl Into<String>) -> Checked {
    if holds {
        Ok(())
    } else {
        Err(Invalid {
            path: path.into(),
            cause: cause.into(),
        })
    }
}

fn each<T>(path: &str, items: &[T], check: impl Fn(&str, &T) -> Checked) -> Checked {
    items
        .iter()
        .enumerate()
        .try_for_each(|(at, item)| check(&format!("{path}[{at}]"), item))
}

fn is_word(name: &str, first: fn(&char) -> bool) -> bool {
    name.len() <= 63
        && name.starts_with(|c| first(&c))
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

fn namespace_name(path: &str, name: &str) -> Checked {
    let fits = name
        .bytes()
        .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'*'));
    let is_name =
        fits && (1..=63).contains(&name.len()) && !name.starts_with('-') && !name.ends_with('-');
    ensure(is_name, path, format!("{name:?} is not a namespace's name"))
}

fn subject(path: &str, subject: &Subject) -> Checked {
    ensure(
        !subject.name.is_empty(),
        format!("{path}.name"),
        "must not be empty",
    )?;
    match (
        subject.kind,
        subject
            .namespace
            .as_deref()
            .filter(|namespace| !namespace.is_empty()),
    ) {
        (SubjectKind::ServiceAccount, Some(name)) => {
            namespace_name(&format!("{path}.namespace"), name)
        }
        (SubjectKind::ServiceAccount, None) => {
            ensure(false, path, "a ServiceAccount needs a namespace")
        }
        (_, namespace) => ensure(
            namespace.is_none(),
            format!("{path}.namespace"),
            "only a ServiceAccount has one",
        ),
    }
}

fn selector(path: &str, selector: Option<&LabelSelector>) -> Checked {
    let expressions = selector
        .and_then(|selector| selector.match_expressions.as_deref())
        .unwrap_or_default();
    each(
        &format!("{path}.matchExpressions"),
        expressions,
        |path, expression| {
            let has_values = expression
                .values
                .as_ref()
                .is_some_and(|values| !values.is_empty());
            ensure(!expression.key.is_empty(), path, "needs a key")?;
            match expression.operator.as_str() {
                "In" | "NotIn" => ensure(has_values, path, "In and NotIn need values"),
                "Exists" | "DoesNotExist" => {
                    ensure(!has_values, path, "Exists and DoesNotExist take no values")
                }
                other => ensure(
                    false,
                    format!("{path}.operator"),
                    format!("{other:?} is not In, NotIn, Exists or DoesNotExist"),
                ),
            }
        },
    )
}

fn rule_name(path: &str, name: &str, custom: &[CustomRule]) -> Checked {
    let mut names = BUILT_IN_RULES
        .iter()
        .map(|rule| rule.name)
        .chain(custom.iter().map(|rule| rule.name.as_str()));
    let nearest = names
        .clone()
        .min_by_key(|known| strsim::levenshtein(known, &name[..name.floor_char_boundary(100)]));
    let cause = format!(
        "there is no rule {name:?}; the nearest is {}",
        nearest.unwrap_or_default()
    );
    ensure(names.any(|known| known == name), path, cause)
}

fn exceptions(exceptions: &[Exception], custom: &[CustomRule]) -> Checked {
    each("spec.exceptions", exceptions, |path, exception| {
        ensure(
            !exception.subjects.is_empty() || !exception.objects.is_empty(),
            path,
            "needs subjects, objects or both",
        )?;
        each(&format!("{path}.rules"), &exception.rules, |path, name| {
            rule_name(path, name, custom)
        })?;
        each(&format!("{path}.subjects"), &exception.subjects, subject)?;
        let unreadable = exception
            .expires
            .as_ref()
            .filter(|text| Time::parse(text).is_none());
        let cause = |text| format!("{text:?} is not a time such as 2030-01-01T00:00:00Z");
        unreadable.map_or(Ok(()), |text| {
            ensure(false, format!("{path}.expires"), cause(text))
        })
    })
}

pub(super) fn tenant(spec: &TenantPolicySpec, monitor: &TenancyMonitorSpec) -> Checked {
    let Namespaces {
        names,
        selector: labels,
        annotations,
    } = &spec.namespaces;
    ensure(
        !names.is_empty() || labels.is_some() || !annotations.is_empty(),
        "spec.namespaces",
        "needs names, a selector or annotations",
    )?;
    each("spec.namespaces.names", names, |path, name| {
        namespace_name(path, name)
    })?;
    selector("spec.namespaces.selector", labels.as_ref())?;
    each("spec.members", &spec.members, subject)?;
    for (key, value) in annotations {
        let cause = format!("{key:?} is not kept, or has more than {MAX_ANNOTATION_BYTES} bytes");
        let is_kept = marked_annotation(key, value).is_some();
        ensure(is_kept, "spec.namespaces.annotations", cause)?;
    }
    required_custom("spec.requireCustom", &spec.require_custom, monitor)?;
    exceptions(&spec.exceptions, &monitor.custom_rules)
}

fn required_custom(path: &str, names: &[String], monitor: &TenancyMonitorSpec) -> Checked {
    each(path, names, |path, name| {
        let is_it = |rule: &CustomRule| rule.name == *name && rule.required == Some(true);
        let cause =
            format!("the TenancyMonitor has no custom rule {name:?} that is marked required");
        ensure(monitor.custom_rules.iter().any(is_it), path, cause)
    })
}

fn tenants_from(template: &TenantsFrom, monitor: &TenancyMonitorSpec) -> Checked {
    let path = "spec.tenantsFrom";
    let keys: Vec<_> = template.label.iter().chain(&template.annotation).collect();
    let has_key = matches!(keys[..], [key] if !key.is_empty());
    ensure(has_key, path, "needs one key: a label or an annotation")?;
    each(&format!("{path}.members"), &template.members, |path, it| {
        let fill = |text: &str| text.replace(PLACEHOLDER, "a");
        let filled = Subject {
            name: fill(&it.name),
            namespace: it.namespace.as_deref().map(fill),
            ..it.clone()
        };
        let cause = format!("the only placeholder is {PLACEHOLDER}");
        ensure(!filled.name.contains('{'), format!("{path}.name"), cause)?;
        subject(path, &filled)
    })?;
    let custom = &template.require_custom;
    required_custom(&format!("{path}.requireCustom"), custom, monitor)
}

pub(super) fn monitor(spec: &TenancyMonitorSpec) -> Checked {
    if let Some(template) = &spec.tenants_from {
        tenants_from(template, spec)?;
    }
    each(
        "spec.platform.subjects",
        spec.platform
            .as_ref()
            .map_or(&[], |platform| &platform.subjects),
        subject,
    )?;
    selector("spec.policySelector", spec.policy_selector.as_ref())?;
    spec.rules
        .keys()
        .try_for_each(|name| rule_name(&format!("spec.rules.{name}"), name, &spec.custom_rules))?;
    ensure(
        spec.custom_rules.len() <= 32,
        "spec.customRules",
        "there may be 32 at most",
    )?;
    each("spec.customRules", &spec.custom_rules, |path, rule| {
        let is_unique = spec
            .custom_rules
            .iter()
            .filter(|other| other.name == rule.name)
            .count()
            == 1;
        ensure(
            is_word(&rule.name, char::is_ascii_uppercase),
            format!("{path}.name"),
            "must be one CamelCase word",
        )?;
        ensure(
            is_unique && built_in_rule(&rule.name).is_none_or(|it| !it.header().is_reserved),
            format!("{path}.name"),
            "another rule has this name",
        )
    })?;
    ensure(
        spec.watch.len() <= 32,
        "spec.watch",
        "there may be 32 at most",
    )?;
    each("spec.watch", &spec.watch, |path, watch| {
        let Watch { name, kind, .. } = watch;
        let twins = spec.watch.iter().filter(|other| {
            other.name == *name
                || (other.kind == *kind && other.group_version().0 == watch.group_version().0)
        });
        let is_name = name.len() >= 3 && is_word(name, char::is_ascii_lowercase);
        ensure(
            is_name,
            format!("{path}.name"),
            "must be a camelCase word of three letters or more",
        )?;
        let is_free = tables::named(name).is_none_or(|table| table == tables::CHANGES)
            && !matches!(name.as_str(), "grants" | "relabellings");
        ensure(
            is_free,
            format!("{path}.name"),
            "the specification already uses this name",
        )?;
        ensure(
            twins.count() == 1,
            path,
            "another entry has this name or this kind",
        )
    })?;
    let batch_wait = spec
        .runner
        .as_ref()
        .and_then(|runner| runner.batch_wait.as_ref());
    let durations = [
        ("spec.quietPeriod", spec.quiet_period.as_ref()),
        ("spec.memoryWindow", spec.memory_window.as_ref()),
        ("spec.runner.batchWait", batch_wait),
        (
            "spec.webhook.maxDelay",
            spec.webhook
                .as_ref()
                .and_then(|webhook| webhook.max_delay.as_ref()),
        ),
    ];
    for (path, text) in durations {
        text.map(|text| parse_duration(text))
            .transpose()
            .map_err(|cause| Invalid {
                path: path.into(),
                cause,
            })?;
    }
    exceptions(&spec.exceptions, &spec.custom_rules)
}

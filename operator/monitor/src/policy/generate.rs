//! A resource's rows of the constants.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use tenantwatch_audit::{ANNOTATION_MARK, LabelRequirement, Time};
use tenantwatch_crds::{
    Enforcement, Exception, Namespaces, Requirement, Subject, TenancyMonitorSpec, TenantPolicySpec,
    TenantsFrom,
};
use tenantwatch_tla::Value;

use super::constants::{Constants, Row};
use super::enforcement::{ANY, wish};
use super::settings::Settings;
use super::stock;
use super::subjects::{is_pattern, member_pattern, stem, subject};
use super::validate::{self, Invalid};
use crate::rows::{self, record, strings};
use crate::tables::*;

/// In `Requirements`, in place of a tenant's name.
const EVERY_TENANT: &str = "*";
const EVERY_DERIVED_TENANT: &str = "+";

impl Constants {
    /// The monitor's own constants and settings.
    pub fn of_monitor(spec: &TenancyMonitorSpec) -> Result<Self, Invalid> {
        validate::monitor(spec)?;
        let mut rows = Vec::new();
        if spec.stock_exceptions != Some(false) {
            rows = stock::rows().map_err(|cause| Invalid {
                path: "spec.stockExceptions".into(),
                cause: cause.to_string(),
            })?;
        }
        if let Some(platform) = &spec.platform {
            rows.extend(platform.subjects.iter().map(platform_subject));
            let patterns = platform.namespaces.iter().map(|it| it.as_str().into());
            rows.extend(patterns.map(|pattern| Row::new(PLATFORM_NAMESPACES, pattern)));
        }
        rows.extend(spec.exceptions.iter().map(|listed| exception("", listed)));
        rows.extend(required_of_all(spec).map(|rule| requirement(EVERY_TENANT, rule)));
        rows.extend(spec.tenants_from.iter().flat_map(template));
        if let Some(mode) = spec.enforcement.filter(|mode| *mode > Enforcement::Audit) {
            rows.push(wish(ANY, ANY, mode));
            for (rule, setting) in &spec.rules {
                rows.extend(setting.enforcement.map(|mode| wish(ANY, rule, mode)));
            }
        }
        Ok(Self::sorted(rows, Some(Settings::of(spec))))
    }

    /// A tenant's constants, under this monitor.
    pub fn of_tenant(
        tenant: &str,
        spec: &TenantPolicySpec,
        monitor: &TenancyMonitorSpec,
    ) -> Result<Self, Invalid> {
        if ["", EVERY_TENANT, EVERY_DERIVED_TENANT].contains(&tenant) {
            return Err(Invalid {
                path: "metadata.name".into(),
                cause: "a TenantPolicy needs a name".into(),
            });
        }
        validate::tenant(spec, monitor)?;
        let mut rows = claims(tenant, &spec.namespaces);
        rows.extend(spec.members.iter().map(|listed| member(tenant, listed)));
        rows.extend(spec.exceptions.iter().map(|it| exception(tenant, it)));
        rows.extend(requirements(tenant, &spec.require, &spec.require_custom));
        rows.extend(spec.enforcement.map(|mode| wish(tenant, ANY, mode)));
        Ok(Self::sorted(rows, None))
    }

    fn sorted(mut rows: Vec<Row>, settings: Option<Settings>) -> Self {
        rows.sort();
        rows.dedup();
        Self { rows, settings }
    }
}

fn required_of_all(spec: &TenancyMonitorSpec) -> impl Iterator<Item = &str> {
    let built_in = Requirement::ALL.into_iter();
    let built_in = built_in.map(|rule| -> &str { rule.as_str() });
    let custom = (spec.custom_rules.iter()).filter(|rule| rule.required == Some(true));
    let requirable = built_in.chain(custom.map(|rule| rule.name.as_str()));
    requirable.filter(|rule| (spec.rules.get(*rule)).is_some_and(|it| it.enabled == Some(true)))
}

fn template(template: &TenantsFrom) -> Vec<Row> {
    let keys = template.label.iter().chain(&template.annotation);
    let keys = keys.map(|key| Row::new(TENANT_KEYS, key.as_str().into()));
    let custom = &template.require_custom;
    keys.chain(requirements(
        EVERY_DERIVED_TENANT,
        &template.require,
        custom,
    ))
    .collect()
}

fn platform_subject(listed: &Subject) -> Row {
    let table = if is_pattern(listed) {
        PLATFORM_PATTERNS
    } else {
        PLATFORM_SUBJECTS
    };
    Row::new(table, subject(listed))
}

fn member(tenant: &str, listed: &Subject) -> Row {
    if is_pattern(listed) {
        return Row::new(MEMBER_PATTERNS, member_pattern(tenant, listed));
    }
    let row = record! { subject: subject(listed), tenant: tenant };
    Row::new(MEMBERS, row)
}

fn claims(tenant: &str, namespaces: &Namespaces) -> Vec<Row> {
    let mut rows: Vec<Row> = (namespaces.names.iter())
        .map(|name| named(tenant, name))
        .collect();
    if let Some(labels) = &namespaces.selector {
        rows.extend(selector(tenant, labels));
    }
    rows.extend(annotated(tenant, &namespaces.annotations));
    rows
}

fn named(tenant: &str, name: &str) -> Row {
    if !name.contains('*') {
        let row = record! { namespace: name, tenant: tenant };
        return Row::new(NAMED_NAMESPACES, row);
    }
    let pattern = LabelRequirement {
        key: "kubernetes.io/metadata.name".into(),
        operator: "Named".into(),
        values: vec![name.into()],
    };
    filed(tenant, "*", stem(name), &[pattern])
}

fn annotated(tenant: &str, annotations: &BTreeMap<String, String>) -> Option<Row> {
    let wanted = |(key, value): (&String, &String)| LabelRequirement {
        key: key.into(),
        operator: "Annotated".into(),
        values: vec![value.into()],
    };
    let requirements: Vec<_> = annotations.iter().map(wanted).collect();
    let (key, value) = annotations.first_key_value()?;
    let key = format!("{ANNOTATION_MARK}{key}");
    Some(filed(tenant, &key, value, &requirements))
}

/// A row of `Selectors`, under the anchor `<<key, value>>`.
fn filed(tenant: &str, key: &str, value: &str, requirements: &[LabelRequirement]) -> Row {
    let row = record! {
        anchor: Value::tuple([key.into(), value.into()]),
        requirements: rows::selector(requirements),
        tenant: tenant,
    };
    Row::new(SELECTORS, row)
}

fn requirements(tenant: &str, built_in: &[Requirement], custom: &[String]) -> Vec<Row> {
    let built_in = built_in.iter().map(|rule| -> &str { rule.as_str() });
    let rules = built_in.chain(custom.iter().map(String::as_str));
    rules.map(|rule| requirement(tenant, rule)).collect()
}

fn requirement(tenant: &str, rule: &str) -> Row {
    Row::new(REQUIREMENTS, record! { rule: rule, tenant: tenant })
}

fn exception(tenant: &str, exception: &Exception) -> Row {
    let expires = exception
        .expires
        .as_deref()
        .and_then(Time::parse)
        .map(|time| time.to_string())
        .unwrap_or_default();
    let objects = exception
        .objects
        .iter()
        .map(|object| record! { kind: &*object.kind, name: &*object.name });
    let row = record! {
        expires: expires.as_str(),
        namespaces: strings(&exception.namespaces),
        objects: Value::set(objects),
        rules: strings(&exception.rules),
        subjects: Value::set(exception.subjects.iter().map(subject)),
        tenant: tenant,
    };
    let patterns = exception.subjects.iter().filter(|it| is_pattern(it));
    let patterns: Vec<Value> = patterns.map(subject).collect();
    if patterns.is_empty() {
        return Row::new(EXCEPTIONS, row);
    }
    let row = rows::with_field(&row, "patterns", Value::set(patterns));
    Row::new(EXCEPTIONS, row)
}

pub(crate) fn selector_requirements(selector: &LabelSelector) -> Vec<LabelRequirement> {
    let labels = selector
        .match_labels
        .iter()
        .flatten()
        .map(|(key, value)| LabelRequirement {
            key: key.into(),
            operator: "In".into(),
            values: vec![value.into()],
        });
    let expressions = selector
        .match_expressions
        .iter()
        .flatten()
        .map(|expression| LabelRequirement {
            key: expression.key.as_str().into(),
            operator: expression.operator.as_str().into(),
            values: expression.values.iter().flatten().map(Into::into).collect(),
        });
    labels.chain(expressions).collect()
}

/// A row for each label under which the selector is filed. Any one requirement that a namespace
/// must meet will do.
fn selector(tenant: &str, selector: &LabelSelector) -> Vec<Row> {
    let requirements = selector_requirements(selector);
    // A label that names the tenant is unlikely to be on other tenants' namespaces.
    let rarity = |r: &&LabelRequirement| {
        let is_own =
            |text: &str| !text.is_empty() && (text.contains(tenant) || tenant.contains(text));
        (
            r.key.contains(tenant) || r.values.iter().any(|value| is_own(value)),
            r.operator == "In",
        )
    };
    let anchors = match requirements
        .iter()
        .filter(|r| r.operator == "In" || r.operator == "Exists")
        .max_by_key(rarity)
    {
        None => vec![("", "")],
        Some(exists) if exists.values.is_empty() => vec![(exists.key.as_str(), "")],
        Some(one_of) => one_of
            .values
            .iter()
            .map(|value| (one_of.key.as_str(), value.as_str()))
            .collect(),
    };
    let row = |(key, value)| filed(tenant, key, value, &requirements);
    anchors.into_iter().map(row).collect()
}

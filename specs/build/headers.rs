//! The YAML that opens a rule's module, and the entries of `kinds.yaml`.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::modules::{Module, Outcome};

#[derive(Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Severity {
    Low,
    Medium,
    High,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Enabled {
    Default,
    Required,
    Optional,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Wording {
    message: String,
    mend: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    #[serde(skip)]
    pub name: String,
    #[serde(default = "last")]
    pub order: u32,
    severity: Severity,
    enabled: Enabled,
    #[serde(default)]
    transient: bool,
    #[serde(default)]
    reserved: bool,
    #[serde(default)]
    sets: Vec<String>,
    #[serde(default)]
    changes: Vec<String>,
    #[serde(default)]
    complete: Vec<String>,
    opens: String,
    example: String,
    advice: String,
    message: String,
    mend: String,
    command: Option<String>,
    #[serde(default)]
    variants: BTreeMap<String, Wording>,
}

fn last() -> u32 {
    u32::MAX
}

impl Rule {
    pub fn of(module: &Module) -> Outcome<Self> {
        let place = format!("rules/{}.tla", module.name);
        let header = (module.text.split_once("(*"))
            .and_then(|(_, rest)| rest.split_once("\n*)"))
            .ok_or_else(|| format!("{place}: it must open with YAML between lines (* and *)"))?;
        let (yaml, _) = header;
        let mut rule: Self =
            serde_yaml::from_str(yaml).map_err(|error| format!("{place}: {error}"))?;
        rule.name.clone_from(&module.name);
        if rule.sets.is_empty() {
            rule.sets.push(module.name.clone());
        }
        Ok(rule)
    }

    pub fn is_required(&self) -> bool {
        self.enabled == Enabled::Required
    }

    pub fn to_rust(&self) -> String {
        let wording = |name: &str, message: &str, mend: &str| {
            format!("Wording {{ name: {name:?}, message: {message:?}, mend: {mend:?} }}")
        };
        let mut wordings = vec![wording("", &self.message, &self.mend)];
        for (name, variant) in &self.variants {
            wordings.push(wording(name, &variant.message, &variant.mend));
        }
        let fields = [
            format!("name: {:?}", self.name),
            format!("severity: Severity::{:?}", self.severity),
            format!("enabled: Enabled::{:?}", self.enabled),
            format!("transient: {}", self.transient),
            format!("is_reserved: {}", self.reserved),
            format!("sets: &{:?}", self.sets),
            format!("changes: &{:?}", self.changes),
            format!("complete: &{:?}", self.complete),
            format!("opens: {:?}", self.opens.trim()),
            format!("example: {:?}", self.example.trim()),
            format!("advice: {:?}", self.advice.trim()),
            format!("command: {:?}", self.command),
            format!("wordings: &[{}]", wordings.join(", ")),
        ];
        format!("RuleHeader {{ {} }}", fields.join(", "))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Kind {
    pub table: String,
    api_version: String,
    kind: String,
    resource: String,
    #[serde(default)]
    pub fields: Vec<String>,
    #[serde(default)]
    optional: bool,
    #[serde(default)]
    cluster_scoped: bool,
}

impl Kind {
    pub fn to_rust(&self) -> String {
        let Self {
            table,
            api_version,
            kind,
            resource,
            fields,
            optional,
            cluster_scoped,
        } = self;
        let shapes = fields;
        let fields: Vec<_> = shapes.iter().map(|it| it.replace(['*', '~'], "")).collect();
        format!(
            "KindDeclaration {{ table: {table:?}, api_version: {api_version:?}, kind: {kind:?}, \
             resource: {resource:?}, fields: &{fields:?}, is_optional: {optional}, \
             is_cluster_scoped: {cluster_scoped}, shapes: &{shapes:?} }}"
        )
    }
}

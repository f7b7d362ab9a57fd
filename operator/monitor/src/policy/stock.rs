//! What the distributions ship, from `distributions.json`, as rows of the constants.

use serde::Deserialize;
use smol_str::SmolStr;
use tenantwatch_audit::PolicyRule;
use tenantwatch_crds::Subject;
use tenantwatch_tla::Value;

use super::constants::Row;
use super::subjects::subject;
use crate::rows::{self, record};
use crate::tables::{STOCK_BINDINGS, STOCK_SUBJECTS};

const DISTRIBUTIONS: &str = include_str!("distributions.json");

#[derive(Deserialize)]
struct Distribution {
    identities: Vec<Subject>,
    bindings: Vec<Binding>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Binding {
    name: String,
    role: String,
    subjects: Vec<Subject>,
    rights: Vec<Right>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Right {
    api_groups: Vec<SmolStr>,
    resources: Vec<SmolStr>,
    verbs: Vec<SmolStr>,
    #[serde(default)]
    resource_names: Vec<SmolStr>,
}

pub(super) fn rows() -> serde_json::Result<Vec<Row>> {
    let mut all = Vec::new();
    for distribution in serde_json::from_str::<Vec<Distribution>>(DISTRIBUTIONS)? {
        let identities = distribution.identities.iter().map(subject);
        all.extend(identities.map(|identity| Row::new(STOCK_SUBJECTS, identity)));
        all.extend(distribution.bindings.into_iter().map(binding));
    }
    Ok(all)
}

fn binding(binding: Binding) -> Row {
    let right = |right: Right| {
        rows::rule(&PolicyRule {
            api_groups: right.api_groups,
            resources: right.resources,
            verbs: right.verbs,
            resource_names: right.resource_names,
        })
    };
    let row = record! {
        name: binding.name.as_str(),
        rights: Value::set(binding.rights.into_iter().map(right)),
        role: binding.role.as_str(),
        subjects: Value::set(binding.subjects.iter().map(subject)),
    };
    Row::new(STOCK_BINDINGS, row)
}

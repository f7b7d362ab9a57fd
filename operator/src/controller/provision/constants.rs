//! The first step of a pass: the resources, stored as constants in ConfigMaps.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use futures::StreamExt;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use kube::api::DynamicObject;
use tenantwatch_audit::marked_annotation;
use tenantwatch_crds::TenantPolicySpec;
use tenantwatch_monitor::{Constants, Invalid, Ownership, Policy, derived_policy, tenant_name};

use crate::controller::apply::{Applier, ApplyError, Child, version_of};
use crate::controller::cache::Cache;
use crate::controller::children;
use crate::controller::derived::{self, DerivedError};
use crate::controller::plan::{Active, Plan, Verdict};
use crate::controller::tenants::Tenants;
use crate::names;

const CONCURRENT_WRITES: usize = 4;

/// Why the constants in the cluster are not those of the resources.
#[derive(Debug, thiserror::Error)]
pub enum ConstantsError {
    #[error(transparent)]
    Specification(#[from] tenantwatch_monitor::Error),
    #[error("the monitor's last valid spec is valid no longer: {0}")]
    Monitor(#[from] Invalid),
    #[error(transparent)]
    NotStored(#[from] ApplyError),
    #[error(transparent)]
    Derived(#[from] DerivedError),
}

/// What the step reads.
pub struct Inputs<'a> {
    pub client: &'a kube::Client,
    pub applier: &'a Applier,
    /// Where the ConfigMaps are.
    pub namespace: &'a str,
    pub namespaces: &'a Cache,
    pub active: &'a Active,
    pub policies: &'a [Arc<DynamicObject>],
}

/// A module as it was last printed.
struct Printed {
    constants: Constants,
    map: Child,
}

/// What is kept from one pass to the next, so that only what changed is worked out again.
#[derive(Default)]
pub struct Modules {
    judge: Option<Ownership>,
    /// The namespaces that `judge` has been told of.
    known_namespaces: HashSet<String>,
    tenants: Tenants,
    printed: HashMap<String, Printed>,
    /// The rules that some tenant requires.
    pub required: BTreeSet<String>,
}

impl Modules {
    /// Stores every module, and enters the verdicts and the tenants' namespaces into the plan.
    pub async fn store(
        &mut self,
        inputs: Inputs<'_>,
        plan: &mut Plan,
    ) -> Result<(), ConstantsError> {
        let Active { owner, spec } = inputs.active;
        let mut policy = Policy::new(Constants::of_monitor(spec)?);
        let mut judge = self.judge.take().map_or_else(Ownership::new, Ok)?;
        let stored = |tenant: &str| stored_constants(&inputs, tenant);
        let policies = inputs.policies.iter().cloned();
        let (shown, written): (Vec<_>, Vec<_>) = policies.partition(|it| derived::is_derived(it));
        self.tenants.update(&written, spec, &judge, stored);
        for (name, constants) in self.tenants.in_force() {
            policy.add_tenant(name, constants);
        }
        let required = policy.modules().flat_map(|(_, it)| it.required_rules());
        self.required = required.map(String::from).collect();
        judge.set_policy(&policy);
        plan.namespaces = self.namespaces_by_tenant(&mut judge, inputs.namespaces);
        let derived = derived_policies(&judge, inputs.active, plan);
        self.judge = Some(judge);

        let applier = inputs.applier;
        let write = |(module, map): (String, Child)| async move {
            let stored = applier.apply(map, owner).await;
            (module, stored.map(|map| version_of(&map).unwrap_or(1)))
        };
        let writes = futures::stream::iter(self.config_maps(&policy, &inputs)).map(write);
        let revisions: HashMap<String, Result<u64, ApplyError>> =
            writes.buffer_unordered(CONCURRENT_WRITES).collect().await;

        plan.policies = self.tenants.verdicts(&revisions);
        if let Some(verdict) = plan.monitors.get_mut(&owner.name)
            && let Some(Ok(revision)) = revisions.get(Policy::MONITOR_MODULE)
            && !verdict.outcome.as_ref().is_err_and(|why| why.stalled)
        {
            verdict.outcome = Ok(*revision);
        }
        if let Some(Ok(revision)) = revisions.get(Policy::MONITOR_MODULE) {
            for policy in shown
                .iter()
                .filter(|it| derived.contains_key(&it.name_any()))
            {
                let verdict = Verdict::on(policy, Ok(*revision));
                plan.policies.insert(policy.name_any(), verdict);
            }
        }
        if let Some(failure) = revisions.into_values().find_map(Result::err) {
            return Err(failure.into());
        }
        Ok(derived::keep(inputs.client, derived, inputs.policies, owner).await?)
    }

    fn config_maps(&mut self, policy: &Policy, inputs: &Inputs) -> HashMap<String, Child> {
        let wanted: BTreeMap<&str, &Constants> = policy.modules().collect();
        let empty = Constants::default();
        let mut maps = HashMap::new();
        // The monitor's ConfigMap also holds its spec, which can change alone.
        self.printed.remove(Policy::MONITOR_MODULE);
        for module in Policy::module_names() {
            let name = names::constants(&module);
            let constants = match wanted.get(module.as_str()) {
                Some(constants) => *constants,
                // Emptied and not deleted, so that the runner can tell an edit from an accident.
                None if inputs.applier.has::<ConfigMap>(inputs.namespace, &name) => &empty,
                None => continue,
            };
            let known = self.printed.remove(&module);
            let known = known.filter(|known| known.constants == *constants);
            let spec = &inputs.active.spec;
            let printed = known.unwrap_or_else(|| Printed {
                constants: constants.clone(),
                map: children::constants(inputs.namespace, &module, constants, spec).into(),
            });
            maps.insert(module.clone(), printed.map.clone());
            self.printed.insert(module, printed);
        }
        maps
    }

    fn namespaces_by_tenant(
        &mut self,
        judge: &mut Ownership,
        namespaces: &Cache,
    ) -> HashMap<String, Vec<String>> {
        let by_name = |namespace: Arc<DynamicObject>| (namespace.name_any(), namespace);
        let namespaces: BTreeMap<String, _> = namespaces.all().into_iter().map(by_name).collect();
        let is_gone = |name: &String| !namespaces.contains_key(name);
        for gone in self.known_namespaces.extract_if(is_gone) {
            judge.set_namespace(&gone, None);
        }
        let mut owned: HashMap<String, Vec<String>> = self
            .tenants
            .in_force()
            .map(|(name, _)| (name.clone(), Vec::new()))
            .collect();
        for (name, namespace) in namespaces {
            judge.set_namespace(&name, Some(&marks(&namespace)));
            for tenant in judge.owners(&name) {
                owned.entry(tenant).or_default().push(name.clone());
            }
            self.known_namespaces.insert(name);
        }
        owned
    }
}

/// A namespace's labels and, among them, its annotations.
fn marks(namespace: &DynamicObject) -> BTreeMap<String, String> {
    let annotations = namespace.annotations().iter();
    let annotations = annotations.filter_map(|(key, value)| marked_annotation(key, value));
    let mut marks = namespace.labels().clone();
    marks.extend(annotations.map(|(key, value)| (key.into(), value.into())));
    marks
}

/// The policies that show the tenants of `spec.tenantsFrom`, by name.
fn derived_policies(
    judge: &Ownership,
    active: &Active,
    plan: &Plan,
) -> BTreeMap<String, TenantPolicySpec> {
    let Some(template) = &active.spec.tenants_from else {
        return BTreeMap::new();
    };
    let homes = plan.namespaces.values().filter_map(|names| names.first());
    let values = homes.filter_map(|namespace| judge.deriving_value(namespace));
    values
        .map(|value| (tenant_name(value), derived_policy(template, value)))
        .collect()
}

/// The constants that a tenant has in the cluster.
fn stored_constants(inputs: &Inputs, tenant: &str) -> Option<Constants> {
    let module = Policy::module_of(tenant);
    let name = names::constants(&module);
    let stored: ConfigMap = inputs.applier.find(inputs.namespace, &name)?;
    let text = stored.data?.remove(&format!("{module}.tla"))?;
    let constants = Constants::from_module(&module, &text).ok()?;
    constants.by_tenant().remove(tenant)
}

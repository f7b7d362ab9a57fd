//! The TenancyMonitor and TenantPolicies in files. Any flaw in one of them is an error.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1 as extensions;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tenantwatch_crds::{TenancyMonitor, TenancyMonitorSpec, TenantPolicy};
use tenantwatch_monitor::{Constants, Invalid, Ownership, Policy};

use super::location::Location;
use super::object::{Object, line_in};
use super::recognise::{OUR_KINDS, OurKind, modelled_kind, our_kind};
use super::remark::{Cause, Remarks, Weight};
use super::schema;
use super::tree::Search;
use super::walk::Exclusions;
use crate::yaml::{Node, Outline};

/// The policy in force, and where its parts are written.
pub struct PolicyFiles {
    /// For the monitor.
    pub policy: Policy,
    /// The TenancyMonitor's settings, or the defaults.
    pub monitor: TenancyMonitorSpec,
    /// Where each tenant that counts is declared.
    pub tenants: BTreeMap<String, Location>,
    /// Where each custom rule's `violations` is.
    pub custom_rules: BTreeMap<String, Location>,
}

/// Reads the policy, and fails with every mistake in it.
pub fn load_policy(paths: &[PathBuf]) -> anyhow::Result<PolicyFiles> {
    let mut remarks = Remarks::default();
    let read = read_policy(paths, &Exclusions::default(), &mut remarks)?;
    remarks.refuse_errors()?;
    Ok(read.files)
}

/// The same for objects that are in no file.
pub(crate) fn policy_of(objects: Vec<Value>, place: &Location) -> anyhow::Result<PolicyFiles> {
    let mut remarks = Remarks::default();
    let mut collector = Collector::new()?;
    for value in objects {
        let node = Node {
            value,
            ..Node::default()
        };
        collector.add(Object::new(node, place, None), &mut remarks);
    }
    let policy = collector.finish(&mut remarks)?;
    remarks.refuse_errors()?;
    Ok(policy)
}

/// The policy, and what else its files showed.
pub(crate) struct PolicyReading {
    /// It is whole only if no error was remarked.
    pub files: PolicyFiles,
    /// The kind and name of each of our objects.
    pub titles: HashSet<String>,
    /// The files that hold objects of the cluster.
    pub manifests: Vec<StrayManifest>,
    /// The files and folders that were left out.
    pub excluded: usize,
}

/// The first object of the cluster in a file that was given as policy.
pub(crate) struct StrayManifest {
    pub location: Location,
    /// The file has one of our objects too.
    pub is_beside_policy: bool,
}

/// Reads all of the policy that can be read, and remarks on the rest.
pub(crate) fn read_policy(
    paths: &[PathBuf],
    exclusions: &Exclusions,
    remarks: &mut Remarks,
) -> anyhow::Result<PolicyReading> {
    let search = Search {
        paths,
        exclusions,
        kinds: &OUR_KINDS.map(String::from),
        may_be_rendered: false,
    };
    let mut collector = Collector::new()?;
    let mut made = Remarks::default();
    let searched = search.run(&mut made, &mut |object, made| collector.add(object, made));
    if collector.titles.is_empty() && !made.has(Weight::Error) {
        for path in paths {
            made.add(Weight::Error, &Location::of_file(path), Cause::NoPolicy);
        }
    }
    // A flaw among other files is no concern of the policy's.
    made.list.retain(|remark| remark.weight != Weight::Warning);
    remarks.list.extend(made.list);
    let stray = |location: Location| StrayManifest {
        is_beside_policy: collector.places.iter().any(|at| at.file == location.file),
        location,
    };
    let manifests = collector.manifests.iter().cloned().map(stray).collect();
    Ok(PolicyReading {
        manifests,
        titles: std::mem::take(&mut collector.titles),
        excluded: searched.excluded,
        files: collector.finish(remarks)?,
    })
}

/// One of our objects, with what is needed to place a mistake that shows later.
struct Declared<T> {
    object: T,
    title: String,
    location: Location,
    outline: Outline,
}

/// Gathers a policy from objects, wherever they come from.
pub(crate) struct Collector {
    monitor_schema: Value,
    tenant_schema: Value,
    monitor: Option<Declared<TenancyMonitor>>,
    tenants: BTreeMap<String, Declared<TenantPolicy>>,
    titles: HashSet<String>,
    /// The first of our objects in each file.
    places: Vec<Location>,
    /// The first object of the cluster in each file.
    manifests: Vec<Location>,
}

fn schema_of(definition: extensions::CustomResourceDefinition) -> serde_json::Result<Value> {
    let mut definition = serde_json::to_value(definition)?;
    let mut schema = definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"].take();
    schema["properties"]["apiVersion"] = json!({"type": "string"});
    schema["properties"]["kind"] = json!({"type": "string"});
    schema["properties"]["metadata"] = schema::schema_of::<ObjectMeta>();
    Ok(schema)
}

/// The object as its type, unless remarks say why not.
fn declared<T: DeserializeOwned>(
    mut object: Object,
    schema: &Value,
    remarks: &mut Remarks,
) -> Option<Declared<T>> {
    let remarks_before = remarks.list.len();
    for repeat in &object.rest.repeated {
        let detail = format!("the key {:?} is given twice", repeat.key);
        let place = object.location.at_line(repeat.line);
        remarks.add(
            Weight::Error,
            &place,
            Cause::Invalid(object.about("", detail)),
        );
    }
    let fields = object.value.as_object_mut()?;
    fields.remove("status");
    fields.remove("sops");
    let mut mismatches = schema::conform(&mut object.value, schema);
    // A field that is misspelt is missing too, which would say the same twice.
    if mismatches.is_empty() {
        mismatches = schema::missing(&object.value, schema);
    }
    for mismatch in mismatches {
        remarks
            .list
            .push(object.mistake(&mismatch.path, mismatch.fault));
    }
    if remarks.list.len() > remarks_before {
        return None;
    }
    if object.value.get("spec").is_none() {
        object.value["spec"] = json!({});
    }
    match T::deserialize(&object.value) {
        Ok(typed) => Some(Declared {
            object: typed,
            title: object.title(),
            outline: object.outline().into_owned(),
            location: object.location,
        }),
        Err(error) => {
            remarks.list.push(object.mistake("", error));
            None
        }
    }
}

impl<T> Declared<T> {
    fn locate(&self, path: &str) -> Location {
        self.location.at_line(line_in(&self.outline, path))
    }

    fn refuse(&self, invalid: &Invalid, remarks: &mut Remarks) {
        let cause = Cause::Invalid(format!("{}: {invalid}", self.title));
        remarks.add(Weight::Error, &self.locate(&invalid.path), cause);
    }

    fn refuse_beside(&self, other: &Self, remarks: &mut Remarks) {
        let title = &self.title;
        let detail = format!("{title}: another one that differs is at {}", other.location);
        remarks.add(Weight::Error, &self.location, Cause::Invalid(detail));
    }
}

/// An export of the policies also holds those that only show the tenants of `spec.tenantsFrom`.
fn is_derived(policy: &TenantPolicy) -> bool {
    let untyped = serde_json::to_value(policy).and_then(serde_json::from_value);
    untyped.is_ok_and(|policy| crate::controller::is_derived(&policy))
}

fn note_first_in_file(places: &mut Vec<Location>, location: &Location) {
    if places.last().is_none_or(|last| last.file != location.file) {
        places.push(location.clone());
    }
}

impl Collector {
    /// An empty one.
    pub fn new() -> serde_json::Result<Self> {
        let [monitor, tenant] = tenantwatch_crds::definitions();
        Ok(Self {
            monitor_schema: schema_of(monitor)?,
            tenant_schema: schema_of(tenant)?,
            monitor: None,
            tenants: BTreeMap::new(),
            titles: HashSet::new(),
            places: Vec::new(),
            manifests: Vec::new(),
        })
    }

    /// Takes an object of any kind.
    pub fn add(&mut self, object: Object, remarks: &mut Remarks) {
        let kind = match our_kind(&object) {
            Ok(Some(kind)) => kind,
            Ok(None) => {
                let is_binding = object.value.get("roleRef").is_some();
                let is_template = object.value["objects"].is_array();
                if is_binding || is_template || matches!(modelled_kind(&object), Ok(Some(_))) {
                    note_first_in_file(&mut self.manifests, &object.location);
                }
                return;
            }
            Err(mistake) => return remarks.list.push(mistake),
        };
        if object.is_patch {
            return remarks.add(Weight::Unread, &object.location, Cause::Patch);
        }
        self.titles.insert(object.title());
        note_first_in_file(&mut self.places, &object.location);
        match kind {
            OurKind::Monitor => self.add_monitor(object, remarks),
            OurKind::Tenant => self.add_tenant(object, remarks),
        }
    }

    fn add_monitor(&mut self, object: Object, remarks: &mut Remarks) {
        let Some(new) = declared::<TenancyMonitor>(object, &self.monitor_schema, remarks) else {
            return;
        };
        match &self.monitor {
            Some(old) if old.object.spec != new.object.spec => new.refuse_beside(old, remarks),
            _ => self.monitor = Some(new),
        }
    }

    fn add_tenant(&mut self, object: Object, remarks: &mut Remarks) {
        let name = object.text("/metadata/name").to_owned();
        let Some(new) = declared::<TenantPolicy>(object, &self.tenant_schema, remarks) else {
            return;
        };
        match self.tenants.get(&name) {
            Some(old) if old.object.spec != new.object.spec => new.refuse_beside(old, remarks),
            _ => drop(self.tenants.insert(name, new)),
        }
    }

    /// The policy. A tenant can be judged only now that the monitor is known.
    pub fn finish(self, remarks: &mut Remarks) -> anyhow::Result<PolicyFiles> {
        let mut monitor = TenancyMonitorSpec::default();
        let mut custom_rules = BTreeMap::new();
        if let Some(declared) = &self.monitor {
            let spec = &declared.object.spec;
            match Constants::of_monitor(spec) {
                Ok(_) => monitor = spec.clone(),
                Err(invalid) => declared.refuse(&invalid, remarks),
            }
            for (position, rule) in spec.custom_rules.iter().enumerate() {
                let place = declared.locate(&format!("spec.customRules[{position}].violations"));
                custom_rules.insert(rule.name.clone(), place);
            }
        }
        let mut policy = Policy::new(Constants::of_monitor(&monitor)?);
        let mut tenants = BTreeMap::new();
        let selector = monitor.policy_selector.as_ref();
        let judge = selector.map(|_| Ownership::new()).transpose()?;
        for (name, declared) in self.tenants {
            if monitor.tenants_from.is_some() && is_derived(&declared.object) {
                continue;
            }
            let constants = match Constants::of_tenant(&name, &declared.object.spec, &monitor) {
                Ok(constants) => constants,
                Err(invalid) => {
                    declared.refuse(&invalid, remarks);
                    continue;
                }
            };
            let labels = declared.object.metadata.labels.unwrap_or_default();
            let choice = judge.as_ref().zip(selector);
            if choice.is_none_or(|(judge, selector)| judge.selects(selector, &labels)) {
                policy.add_tenant(&name, &constants);
                tenants.insert(name, declared.location);
            }
        }
        Ok(PolicyFiles {
            policy,
            monitor,
            tenants,
            custom_rules,
        })
    }
}

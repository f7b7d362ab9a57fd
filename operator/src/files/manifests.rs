//! A cluster's objects, from manifests or from `kubectl get -o yaml`.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;

use serde_json::Value;
use tenantwatch_audit::{Kind, Manifest};
use tenantwatch_monitor::ApiResource;

use super::clues;
use super::definition::{Definer, Definition};
use super::location::{Location, quoted};
use super::object::Object;
use super::openshift;
use super::recognise::{modelled_kind, our_kind};
use super::remark::{Cause, Remarks, Weight};
use super::state::State;
use super::tree::{Search, modelled_kinds};
use super::walk::Exclusions;

/// The kinds that make a controller install objects from elsewhere: the end of the API group, the
/// kind, and the command that shows those objects.
const INSTALLERS: [(&str, &str, &str); 5] = [
    ("fluxcd.io", "HelmRelease", "helm template"),
    ("fluxcd.io", "Kustomization", "flux build kustomization"),
    ("argoproj.io", "Application", "argocd app manifests"),
    ("argoproj.io", "ApplicationSet", "argocd app manifests"),
    ("helm.cattle.io", "HelmChart", "helm template"),
];

/// A cluster's objects, with one definition of each.
#[derive(Default)]
pub struct StateFiles {
    /// Each object, and where it is written.
    pub objects: Vec<(Manifest, Location)>,
    /// The kinds of which an export holds every object.
    pub complete: Vec<Kind>,
    /// From CustomResourceDefinitions.
    pub resources: Vec<ApiResource>,
    /// Objects that name no namespace, and are taken to be in `default`.
    pub homeless: Vec<Location>,
}

/// Reads the state, and fails with every mistake in it. `extra_kinds` are those that the monitor's
/// `spec.watch` adds.
pub fn load_state(paths: &[PathBuf], extra_kinds: &[Kind]) -> anyhow::Result<StateFiles> {
    let options = StateOptions {
        extra_kinds: extra_kinds.to_vec(),
        ..StateOptions::default()
    };
    let mut remarks = Remarks::default();
    let read = read_state(paths, &options, &mut remarks)?;
    remarks.refuse_errors()?;
    let complete = read.state.complete.clone();
    let resources = read.state.resources.clone();
    let definitions = read.state.into_first().into_iter();
    let objects = definitions.map(|definition| (definition.manifest, definition.location));
    Ok(StateFiles {
        objects: objects.collect(),
        complete,
        resources,
        homeless: read.homeless,
    })
}

/// How to read the state.
#[derive(Default)]
pub(crate) struct StateOptions {
    /// The kinds that the monitor's `spec.watch` adds.
    pub extra_kinds: Vec<Kind>,
    /// Where objects that name no namespace are.
    pub namespace: Option<String>,
    pub exclusions: Exclusions,
}

/// One of our own objects that was found among the state.
pub(crate) struct StrayPolicy {
    /// Its kind and its name.
    pub title: String,
    pub location: Location,
}

/// The state, and what else its files showed.
pub(crate) struct StateReading {
    pub state: State,
    pub policies: Vec<StrayPolicy>,
    /// The files that were read, each by its one name.
    pub files: HashSet<PathBuf>,
    /// The files and folders that were left out.
    pub excluded: usize,
    homeless: Vec<Location>,
}

/// Reads all of the state that can be read, and remarks on the rest.
pub(crate) fn read_state(
    paths: &[PathBuf],
    options: &StateOptions,
    remarks: &mut Remarks,
) -> Result<StateReading, tenantwatch_monitor::Error> {
    read_state_over(paths, None, options, remarks)
}

/// The same for a state that takes the place of `base`.
pub(crate) fn read_state_over(
    paths: &[PathBuf],
    base: Option<&State>,
    options: &StateOptions,
    remarks: &mut Remarks,
) -> Result<StateReading, tenantwatch_monitor::Error> {
    let mut collector = Collector::new(options);
    let search = Search {
        paths,
        exclusions: &options.exclusions,
        kinds: &collector.kind_names.clone(),
        may_be_rendered: true,
    };
    let mut made = Remarks::default();
    let searched = search.run(&mut made, &mut |object, made| collector.add(object, made));
    if collector.objects == 0 && !made.has(Weight::Error) {
        made.list
            .retain(|remark| !matches!(remark.cause, Cause::NoObject));
        // A chart, or a file that is encrypted, is a reason for there being nothing.
        if !made.has(Weight::Unread) {
            for path in paths {
                made.add(Weight::Error, &Location::of_file(path), Cause::NoObject);
            }
        }
    }
    remarks.list.extend(made.list);
    Ok(StateReading {
        policies: std::mem::take(&mut collector.policies),
        homeless: std::mem::take(&mut collector.definer.homeless),
        state: collector.finish(&searched.lists.partial, base, remarks)?,
        files: searched.files,
        excluded: searched.excluded,
    })
}

/// Gathers a state from objects, wherever they come from.
pub(crate) struct Collector {
    extra_kinds: Vec<Kind>,
    /// Of the modelled and the extra kinds.
    kind_names: Vec<String>,
    definer: Definer,
    definitions: Vec<Definition>,
    resources: Vec<ApiResource>,
    /// For each list and kind, whether every item was read and has a UID.
    exported: BTreeMap<(usize, Kind), bool>,
    policies: Vec<StrayPolicy>,
    /// The objects of any kind but our own.
    objects: usize,
}

impl Collector {
    /// An empty one.
    pub fn new(options: &StateOptions) -> Self {
        let mut kind_names = modelled_kinds();
        kind_names.extend(options.extra_kinds.iter().map(|kind| kind.name().into()));
        Self {
            extra_kinds: options.extra_kinds.clone(),
            kind_names,
            definer: Definer::new(options.namespace.clone()),
            definitions: Vec::new(),
            resources: Vec::new(),
            exported: BTreeMap::new(),
            policies: Vec::new(),
            objects: 0,
        }
    }

    /// Takes an object of any kind.
    pub fn add(&mut self, mut object: Object, remarks: &mut Remarks) {
        if let Ok(Some(_)) = our_kind(&object) {
            return self.policies.push(StrayPolicy {
                title: object.title(),
                location: object.location,
            });
        }
        self.objects += usize::from(!object.kind().is_empty());
        if openshift::is_template(&object) {
            return self.add_template(object, remarks);
        }
        if !self.is_in_clear(&mut object) {
            return remarks.add(Weight::Unread, &object.location, Cause::Encrypted("SOPS"));
        }
        let mut made = Remarks::default();
        self.add_plain(&mut object, &mut made);
        if made.has(Weight::Error) && clues::any_text(&object.value, &clues::has_placeholder) {
            return remarks.add(Weight::Unread, &object.location, Cause::Template);
        }
        remarks.list.extend(made.list);
    }

    /// The state. `partial_lists` are those that lack some of their items.
    pub fn finish(
        self,
        partial_lists: &[usize],
        base: Option<&State>,
        remarks: &mut Remarks,
    ) -> Result<State, tenantwatch_monitor::Error> {
        let mut complete = Vec::new();
        for ((list, kind), is_whole) in self.exported {
            if is_whole && !partial_lists.contains(&list) && !complete.contains(&kind) {
                complete.push(kind);
            }
        }
        let Some(base) = base else {
            return State::new(self.definitions, complete, self.resources, remarks);
        };
        base.succeeded_by(self.definitions, complete, self.resources, remarks)
    }

    fn add_template(&mut self, mut template: Object, remarks: &mut Remarks) {
        // One that is stored in a cluster has made nothing by being there.
        if template.has_uid() && template.list.is_some() {
            return;
        }
        let mut made = Remarks::default();
        let mut waiting = openshift::process(&mut template);
        waiting.reverse();
        while let Some(node) = waiting.pop() {
            let mut object = Object::new(node, &template.location, None);
            if object.kind().ends_with("List") {
                waiting.extend(object.take_items("items"));
            } else {
                self.add(object, &mut made);
            }
        }
        for remark in &mut made.list {
            if matches!(remark.cause, Cause::Template) {
                remark.cause = Cause::Parameter(quoted(&template.location.file));
            }
        }
        remarks.list.extend(made.list);
    }

    /// Takes out the block that SOPS adds, and says whether all that we read is unencrypted.
    fn is_in_clear(&self, object: &mut Object) -> bool {
        let fields = object.value.as_object_mut();
        if fields.and_then(|fields| fields.remove("sops")).is_none() {
            return true;
        }
        let is_encrypted = |text: &str| text.starts_with("ENC[");
        let kind = object.kind();
        let is_read = self.kind_names.iter().any(|name| name == kind);
        // A Secret's data is never read, even if Secrets are watched.
        let could_matter = kind.is_empty() || is_encrypted(kind) || (is_read && kind != "Secret");
        !could_matter || !clues::any_text(&object.value, &is_encrypted)
    }

    fn add_plain(&mut self, object: &mut Object, remarks: &mut Remarks) {
        let is_project = object.kind() == "Project";
        openshift::convert(object);
        if object.group() == "extensions" && object.kind() == "NetworkPolicy" {
            object.value["apiVersion"] = "networking.k8s.io/v1".into();
        }
        let modelled = match modelled_kind(object) {
            Ok(kind) => kind,
            Err(mistake) => return remarks.list.push(mistake),
        };
        let other = Kind::other(object.group(), object.kind());
        let extra = self.extra_kinds.contains(&other).then_some(other);
        let is_read = modelled.is_some() || extra.is_some();
        remark_on_repeats(object, is_read, remarks);
        if object.kind() == "CustomResourceDefinition" {
            self.resources.push(ApiResource {
                group: object.text("/spec/group").into(),
                resource: object.text("/spec/names/plural").into(),
                namespaced: object.text("/spec/scope") == "Namespaced",
            });
        } else if !is_read && !object.has_uid() {
            self.pass_over(object, remarks);
        }
        if is_read && is_partial(object) {
            return remarks.add(Weight::Unread, &object.location, Cause::Patch);
        }
        for kind in modelled.into_iter().chain(extra) {
            let mut made = Remarks::default();
            let definition = self.definer.define(&kind, object, &mut made);
            if let Some(list) = object.list {
                // OpenShift lists only the projects that the caller may see.
                let counts = definition.is_some() && object.has_uid() && !is_project;
                *self.exported.entry((list, kind.clone())).or_insert(true) &= counts;
            }
            self.definitions.extend(definition);
            for mut remark in made.list {
                if !is_always_read(&kind) {
                    remark.weight = remark.weight.min(Weight::Unread);
                }
                remarks.list.push(remark);
            }
        }
    }

    /// An object that no rule reads may still hold or install one that some rule does.
    fn pass_over(&self, object: &Object, remarks: &mut Remarks) {
        let installer = INSTALLERS
            .iter()
            .find(|(group, kind, _)| object.group().ends_with(group) && object.kind() == *kind);
        if let Some(kind) = clues::embedded_kind(&object.value, &self.kind_names) {
            remarks.add(
                Weight::Unread,
                &object.location,
                Cause::Embedded(kind.into()),
            );
        } else if let Some((_, _, command)) = installer {
            let what = object.title();
            let cause = Cause::Installer { what, command };
            remarks.add(Weight::Warning, &object.location, cause);
        }
    }
}

/// The other kinds matter only to rules that a policy may not ask for, so a flaw there stops
/// nothing.
fn is_always_read(kind: &Kind) -> bool {
    let namespaced = matches!(kind, Kind::Role | Kind::RoleBinding);
    namespaced || kind.is_cluster_scoped()
}

/// A patch replaces a list of subjects or of rules whole, so one that has them can be judged.
fn is_partial(object: &Object) -> bool {
    let has = |field: &str| object.value.get(field).is_some_and(Value::is_array);
    let is_whole = has("rules") || (has("subjects") && object.value["roleRef"].is_object());
    object.value.get("$patch").is_some() || (object.is_patch && !is_whole)
}

/// The last of two equal keys counts. Two of `kind` are two objects that lack `---` between them.
fn remark_on_repeats(object: &Object, is_read: bool, remarks: &mut Remarks) {
    let metadata = &object.value["metadata"];
    let repeated = &object.rest.repeated;
    if let Some(repeat) = repeated.iter().find(|repeat| repeat.key == "kind") {
        let detail = "the key \"kind\" is given twice, and the last counts; is `---` missing?";
        let cause = Cause::Dropped(object.about("", detail));
        return remarks.add(Weight::Unread, &object.location.at_line(repeat.line), cause);
    }
    for repeat in repeated.iter().filter(|_| is_read) {
        let is_in = |map: &&str| metadata[map].get(&repeat.key).is_some();
        let weight = if ["labels", "annotations"].iter().any(is_in) {
            Weight::Warning
        } else {
            Weight::Unread
        };
        let key = &repeat.key;
        let detail = format!("the key {key:?} is given twice, and the last counts; remove one");
        let cause = Cause::Dropped(object.about("", detail));
        remarks.add(weight, &object.location.at_line(repeat.line), cause);
    }
}

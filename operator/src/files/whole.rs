//! Manifests that are the whole truth: what they lack does not exist.
//!
//! Even such a repository lacks what Kubernetes makes by itself. So its own roles are taken to
//! exist, with unknown rules. And the ClusterRoleBindings are never called complete, or the
//! controllers' accounts would seem to hold nothing, and a route through them would be missed.
//! A namespace that holds an object exists too, with no labels.

use std::collections::HashSet;

use tenantwatch_audit::{Content, Kind, MODELLED, ObjectKey};

use super::definition::Definition;
use super::state::State;

const NAME_LABEL: &str = "kubernetes.io/metadata.name";
const DEFAULT_ROLES: [&str; 4] = ["cluster-admin", "admin", "edit", "view"];
const SYSTEM_PREFIXES: [&str; 2] = ["system:", "kubeadm:"];
const SYSTEM_NAMESPACES: [&str; 2] = ["kube-system", "kube-public"];
/// The one Role of the control plane that has no such prefix.
const AUTHENTICATION_READER: &str = "extension-apiserver-authentication-reader";

/// Whether the control plane makes a role, and makes it again if it is deleted.
pub(super) fn is_kubernetes_own(role: &ObjectKey) -> bool {
    let name = role.name.as_str();
    let has_prefix = SYSTEM_PREFIXES.iter().any(|it| name.starts_with(it));
    match role.kind {
        Kind::ClusterRole => has_prefix || DEFAULT_ROLES.contains(&name),
        Kind::Role => {
            SYSTEM_NAMESPACES.contains(&role.namespace.as_str())
                && (has_prefix || name == AUTHENTICATION_READER)
        }
        _ => false,
    }
}

/// The role that a binding refers to.
fn role_of(definition: &Definition) -> Option<ObjectKey> {
    let Content::Binding { role, .. } = &definition.manifest.content else {
        return None;
    };
    let mut key = definition.manifest.object.clone();
    key.name = role.name.clone();
    key.kind = Kind::Role;
    if role.kind != Kind::Role.name() {
        key.kind = Kind::ClusterRole;
        key.namespace = Default::default();
    }
    Some(key)
}

impl State {
    /// How many of Kubernetes' own roles are taken to exist.
    pub fn assumed_roles(&self) -> usize {
        let contents = self.implied.iter().map(|role| &role.manifest.content);
        contents.filter(|it| **it == Content::Unknown).count()
    }

    /// Takes every kind as complete. `extra_kinds` are those beyond the modelled ones.
    pub fn take_as_whole(&mut self, extra_kinds: &[Kind]) {
        let objects = self.definitions().map(|it| it.manifest.object.clone());
        let mut defined: HashSet<ObjectKey> = objects.collect();
        for binding in &self.definitions {
            if let Some(role) = role_of(binding).filter(is_kubernetes_own)
                && !self.complete.contains(&role.kind)
                && defined.insert(role.clone())
            {
                let role = Definition::implied(role, Content::Unknown, &binding.location);
                self.implied.push(role);
            }
        }
        for inside in self
            .definitions
            .iter()
            .filter(|_| !self.complete.contains(&Kind::Namespace))
        {
            let name = &inside.manifest.object.namespace;
            let object = ObjectKey {
                kind: Kind::Namespace,
                namespace: Default::default(),
                name: name.clone(),
            };
            if !name.is_empty() && defined.insert(object.clone()) {
                let content = Content::Namespace {
                    labels: [(NAME_LABEL.into(), name.clone())].into(),
                    terminating: false,
                };
                let namespace = Definition::implied(object, content, &inside.location);
                self.implied.push(namespace);
            }
        }
        let modelled = MODELLED.iter().map(|(kind, ..)| kind);
        for kind in modelled.chain(extra_kinds) {
            if *kind != Kind::ClusterRoleBinding && !self.complete.contains(kind) {
                self.complete.push(kind.clone());
            }
        }
    }
}

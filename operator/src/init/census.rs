//! The namespaces, and who is bound where at what level.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use tenantwatch_audit::{Content, Kind, Manifest, ObjectKey, RoleRef, Subject};
use tenantwatch_crds::TenancyMonitorSpec;
use tenantwatch_monitor::{Constants, Ownership, Policy};

/// The highest level, and the default ClusterRole that has it.
const CLUSTER_ADMIN: &str = "cluster-admin";

/// One subject of one binding.
pub(super) struct Grant<'a> {
    pub subject: &'a Subject,
    pub binding: &'a ObjectKey,
    /// The role has the cluster-admin level.
    pub is_total: bool,
}

impl<'a> Grant<'a> {
    /// Empty for a ClusterRoleBinding.
    pub fn namespace(&self) -> &'a str {
        &self.binding.namespace
    }
}

/// What a draft is made from.
pub(super) struct Census<'a> {
    /// The specification, with no tenant.
    pub judge: Ownership,
    /// Each namespace's labels and marked annotations, without those that are empty.
    pub namespaces: BTreeMap<&'a str, BTreeMap<&'a str, &'a str>>,
    /// The users and groups that only a policy can place, with their grants.
    pub people: BTreeMap<&'a Subject, Vec<Grant<'a>>>,
    /// The grants to ServiceAccounts outside their own namespaces.
    pub visits: Vec<Grant<'a>>,
}

impl<'a> Census<'a> {
    pub fn take(objects: &'a [Manifest]) -> anyhow::Result<Self> {
        let mut judge = Ownership::new()?;
        let defaults = Constants::of_monitor(&TenancyMonitorSpec::default())?;
        judge.set_policy(&Policy::new(defaults));
        let mut total_roles = HashMap::new();
        let mut namespaces = BTreeMap::new();
        for Manifest {
            object, content, ..
        } in objects
        {
            match content {
                Content::Role { .. } => {
                    total_roles.insert(object, judge.level_of(content) == CLUSTER_ADMIN);
                }
                Content::Namespace { labels, .. } => {
                    let marks = labels.iter().filter(|(_, value)| !value.is_empty());
                    let marks = marks.map(|(key, value)| (key.as_str(), value.as_str()));
                    namespaces.insert(object.name.as_str(), marks.collect());
                }
                _ => {}
            }
        }
        let mut people: BTreeMap<&Subject, Vec<Grant>> = BTreeMap::new();
        let mut visits = Vec::new();
        for manifest in objects {
            let Content::Binding { subjects, role } = &manifest.content else {
                continue;
            };
            let binding = &manifest.object;
            let role = role_of(binding, role);
            let is_default = role.kind == Kind::ClusterRole && role.name == CLUSTER_ADMIN;
            let is_total = total_roles.get(&role).copied().unwrap_or(is_default);
            for subject in BTreeSet::from_iter(subjects) {
                let grant = Grant {
                    subject,
                    binding,
                    is_total,
                };
                if subject.namespace.is_empty() {
                    people.entry(subject).or_default().push(grant);
                } else if subject.namespace != binding.namespace {
                    visits.push(grant);
                }
            }
        }
        people.retain(|subject, _| judge.is_stranger(subject));
        Ok(Self {
            judge,
            namespaces,
            people,
            visits,
        })
    }

    /// The namespaces in which some of those people are bound.
    pub fn inhabited(&self) -> BTreeSet<&'a str> {
        let places = self.people.values().flatten().map(Grant::namespace);
        places.filter(|name| !name.is_empty()).collect()
    }
}

fn role_of(binding: &ObjectKey, role: &RoleRef) -> ObjectKey {
    let (kind, namespace) = match role.kind.as_str() {
        "Role" => (Kind::Role, binding.namespace.clone()),
        _ => (Kind::ClusterRole, Default::default()),
    };
    ObjectKey {
        kind,
        namespace,
        name: role.name.clone(),
    }
}

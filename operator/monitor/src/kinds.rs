//! The kinds that rules may read: those of `specs/kinds.yaml`, and those that `spec.watch` adds.

use serde_json::{Map, Value as Json};
use tenantwatch_audit::{Content, FurtherKind, Kind};
use tenantwatch_crds::Watch;
use tenantwatch_specs::KindDeclaration;

/// A kind, with all that is needed to watch it and to keep its objects.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeclaredKind {
    /// Its group and name.
    pub kind: Kind,
    /// Its API group; empty for the core one.
    pub group: String,
    /// The version in which it is watched.
    pub version: String,
    /// Its name in request paths. A `spec.watch` entry may leave that to discovery.
    pub resource: Option<String>,
    /// The name of its table, as rules write it.
    pub table: String,
    /// The paths that are kept. With none, all are.
    pub fields: Vec<String>,
    /// Whether the release declares it, and so may read it with no further grant.
    pub is_built_in: bool,
    /// A cluster may not serve it, and then has none of it.
    pub is_optional: bool,
}

/// A field of the wrong type.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Misfit {
    /// Such as `spec.rules[0].host`.
    pub path: String,
    /// Such as `a list`.
    pub expected: &'static str,
}

fn declaration(kind: &Kind) -> Option<&'static KindDeclaration> {
    let Kind::Other(names) = kind else {
        return None;
    };
    let (group, name) = &**names;
    tenantwatch_specs::KINDS.iter().find(|declared| {
        let (declared_group, _) = declared.api_version.split_once('/').unwrap_or_default();
        declared.kind == name && declared_group == group
    })
}

/// `value` is at `path`, and `shape` is what is left of a declared path.
fn misfit(value: &Json, shape: &str, path: &str) -> Option<Misfit> {
    let fault = |path: &str, expected| {
        let path = path.trim_start_matches('.').into();
        Some(Misfit { path, expected })
    };
    let (step, rest) = shape.split_once('.').unwrap_or((shape, ""));
    let fields = match value {
        Json::Null => return None,
        Json::String(_) if step.is_empty() => return None,
        _ if step.is_empty() => return fault(path, "text"),
        Json::Object(fields) => fields,
        _ => return fault(path, "a map"),
    };
    let name = step.trim_end_matches(['*', '~']);
    let field = fields.get(name).filter(|field| !field.is_null())?;
    let path = format!("{path}.{name}");
    match (&step[name.len()..], field) {
        ("~", _) => None,
        ("*", Json::Array(items)) => {
            let mut items = items.iter().enumerate();
            items.find_map(|(at, item)| misfit(item, rest, &format!("{path}[{at}]")))
        }
        ("*", _) => fault(&path, "a list"),
        _ => misfit(field, rest, &path),
    }
}

impl DeclaredKind {
    /// Those of the release, in an order that puts what a binding needs before it.
    pub fn built_in() -> impl Iterator<Item = Self> {
        tenantwatch_specs::KINDS.iter().map(Self::of_declaration)
    }

    /// Whether a kind's objects live in namespaces. `None` unless the release declares it.
    pub fn is_namespaced(kind: &Kind) -> Option<bool> {
        match kind {
            Kind::Other(_) => Some(!declaration(kind)?.is_cluster_scoped),
            _ => Some(!kind.is_cluster_scoped()),
        }
    }

    /// The first field of an object that has another type than the release declares for it. The
    /// API server would refuse such an object, and a rule could not read it.
    pub fn misfit(kind: &Kind, object: &Json) -> Option<Misfit> {
        let mut shapes = declaration(kind)?.shapes.iter();
        shapes.find_map(|shape| misfit(object, shape, ""))
    }

    fn of_declaration(declared: &KindDeclaration) -> Self {
        let api_version = declared.api_version;
        let (group, version) = api_version.split_once('/').unwrap_or(("", api_version));
        Self {
            kind: Kind::modelled(group, declared.kind)
                .unwrap_or_else(|| Kind::other(group, declared.kind)),
            group: group.into(),
            version: version.into(),
            resource: Some(declared.resource.into()),
            table: declared.table.into(),
            fields: declared.fields.iter().map(|&path| path.into()).collect(),
            is_built_in: true,
            is_optional: declared.is_optional,
        }
    }

    /// What an entry of `spec.watch` declares.
    pub fn of_watch(watch: &Watch) -> Self {
        let (group, version) = watch.group_version();
        Self {
            kind: Kind::other(group, &watch.kind),
            group: group.into(),
            version: version.into(),
            resource: watch.resource.clone(),
            table: watch.name.clone(),
            fields: watch.fields.clone(),
            is_built_in: false,
            is_optional: false,
        }
    }

    /// Keeps what another declaration of the same kind keeps, too.
    pub(crate) fn widen(&mut self, other: &Self) {
        if other.fields.is_empty() {
            self.fields.clear();
        } else if !self.fields.is_empty() {
            self.fields.extend(other.fields.iter().cloned());
        }
    }

    /// How the audit decoder is told of it, unless it has a row of its own shape.
    pub fn as_further_kind(&self) -> Option<FurtherKind> {
        matches!(self.kind, Kind::Other(_))
            .then(|| FurtherKind::new(self.kind.clone(), self.resource.as_deref()))
    }

    /// An object's content without the fields that are not kept. `None` if that is all of it.
    pub fn kept_of(&self, content: &Content) -> Option<Content> {
        let Content::Other(object) = content else {
            return None;
        };
        if self.fields.is_empty() {
            return None;
        }
        let paths: Vec<&str> = self.fields.iter().map(String::as_str).collect();
        Some(Content::Other(kept(object, &paths)))
    }
}

/// A path goes through an array to each of its items.
fn kept(value: &Json, paths: &[&str]) -> Json {
    match value {
        Json::Array(items) => items.iter().map(|item| kept(item, paths)).collect(),
        Json::Object(fields) => {
            let mut object = Map::new();
            for (name, field) in fields {
                let below: Vec<&str> = (paths.iter())
                    .filter_map(|path| path.strip_prefix(name.as_str())?.strip_prefix('.'))
                    .collect();
                if paths.contains(&name.as_str()) {
                    object.insert(name.clone(), field.clone());
                } else if !below.is_empty() {
                    object.insert(name.clone(), kept(field, &below));
                }
            }
            Json::Object(object)
        }
        other => other.clone(),
    }
}

//! Short ways to write policies and records.

use std::sync::Arc;

use serde_json::{Value, json};
use tenantwatch_audit::*;
use tenantwatch_monitor::{Alert, Constants, EngineChoice, Listing, Monitor, Policy, TraceRecord};

pub fn at(seconds: i64) -> Time {
    Time(1_767_225_600_000_000 + seconds * 1_000_000)
}

pub fn micros(Time(micros): Time) -> i64 {
    micros
}

pub fn policy(monitor: &Value, tenants: &Value) -> Policy {
    let monitor = serde_json::from_value(monitor.clone()).unwrap();
    let mut policy = Policy::new(Constants::of_monitor(&monitor).unwrap());
    for (name, spec) in tenants.as_object().unwrap() {
        policy.add_tenant(
            name,
            &Constants::of_tenant(
                name,
                &serde_json::from_value(spec.clone()).unwrap(),
                &monitor,
            )
            .unwrap(),
        );
    }
    policy
}

/// `red` claims its namespace by name, and `blue` by the label `team`.
pub fn two_tenants() -> Value {
    json!({
        "red": {"namespaces": {"names": ["red"]}, "members": [subject("Group red")]},
        "blue": {
            "namespaces": {"selector": {"matchLabels": {"team": "blue"}}},
            "members": [subject("Group blue")],
        },
    })
}

/// `Group red`, `User ann` or `ServiceAccount red/ci`.
pub fn subject(text: &str) -> Value {
    match text.split_once(' ').unwrap() {
        ("ServiceAccount", path) => {
            let (namespace, name) = path.split_once('/').unwrap();
            json!({"kind": "ServiceAccount", "namespace": namespace, "name": name})
        }
        (kind, name) => json!({"kind": kind, "name": name}),
    }
}

/// A user, and after commas its groups.
pub fn cause(who: &str, time: Time) -> Cause {
    let mut names = who.split(',').map(Into::into);
    let actor = Actor {
        user: names.next().unwrap(),
        groups: names.collect(),
        groups_missing: false,
    };
    Cause {
        actor: Arc::new(actor),
        audit_id: format!("id-{}", micros(time)).into(),
        received: time,
        fingerprint: micros(time) as u64,
    }
}

pub fn request(who: &str, verb: &str, resource: &str, namespace: &str, time: Time) -> Request {
    let (resource, subresource) = resource.split_once('/').unwrap_or((resource, ""));
    let (resource, group) = resource.split_once('.').unwrap_or((resource, ""));
    let [verb, group, resource, subresource, namespace, name, reason] =
        [verb, group, resource, subresource, namespace, "", ""].map(Into::into);
    Request {
        time,
        cause: cause(who, time),
        outcome: Outcome::Succeeded,
        verb,
        group,
        resource,
        subresource,
        namespace,
        name,
        reason,
    }
}

/// An object at `namespace/name` or `name`, with no UID, version or cause. Null is its deletion.
pub fn change(kind: Kind, path: &str, mut body: Value, time: Time) -> Change {
    let (namespace, name) = path.split_once('/').unwrap_or(("", path));
    let object = ObjectKey {
        kind: kind.clone(),
        namespace: namespace.into(),
        name: name.into(),
    };
    let mut content = Content::Gone;
    if !body.is_null() {
        body["metadata"]["name"] = name.into();
        content = read_object(&kind, &body.to_string(), namespace)
            .unwrap()
            .content;
    }
    Change {
        time,
        object,
        uid: "".into(),
        version: None,
        content,
        created: false,
        cause: None,
    }
}

/// `role` is a ClusterRole's name, or `Role NAME`.
pub fn binding(role: &str, subjects: &[&str]) -> Value {
    let (kind, name) = role.split_once(' ').unwrap_or(("ClusterRole", role));
    let subjects: Value = subjects.iter().map(|text| subject(text)).collect();
    json!({"roleRef": {"kind": kind, "name": name}, "subjects": subjects})
}

pub fn role(group: &str, resource: &str, verb: &str) -> Value {
    json!({"rules": [{"apiGroups": [group], "resources": [resource], "verbs": [verb]}]})
}

pub fn labelled(team: &str) -> Value {
    json!({"metadata": {"labels": {"team": team}}})
}

pub fn service() -> Kind {
    Kind::other("", "Service")
}

pub fn ingress() -> Kind {
    Kind::other("networking.k8s.io", "Ingress")
}

pub fn route() -> Kind {
    Kind::other("gateway.networking.k8s.io", "HTTPRoute")
}

pub fn volume() -> Kind {
    Kind::other("", "PersistentVolume")
}

pub fn volume_claim() -> Kind {
    Kind::other("", "PersistentVolumeClaim")
}

pub fn binding_kind(path: &str) -> Kind {
    if path.contains('/') {
        Kind::RoleBinding
    } else {
        Kind::ClusterRoleBinding
    }
}

pub fn lines(alerts: Vec<Alert>) -> Vec<String> {
    alerts
        .iter()
        .map(|alert| {
            format!(
                "{:?} {} {}",
                alert.status,
                alert.rule,
                alert.tenant.as_deref().unwrap_or("-")
            )
        })
        .collect()
}

/// A native monitor whose clock moves a second with each record.
pub struct World {
    pub monitor: Monitor,
    pub now: i64,
}

impl World {
    /// With the namespaces red, blue and tools.
    pub fn new(monitor: Value, tenants: Value) -> Self {
        let mut world = Self::blind(monitor, tenants);
        for name in ["red", "blue", "tools"] {
            world.write(Kind::Namespace, name, labelled(name));
        }
        world
    }

    pub fn blind(monitor: Value, tenants: Value) -> Self {
        let mut world = Self {
            monitor: Monitor::new(EngineChoice::Native).unwrap(),
            now: 0,
        };
        world
            .monitor
            .set_policy(&policy(&monitor, &tenants), at(0))
            .unwrap();
        world
    }

    pub fn tick(&mut self) -> Time {
        self.now += 1;
        at(self.now)
    }

    pub fn alerts(&mut self, record: TraceRecord) -> Vec<Alert> {
        self.monitor.apply(&record).unwrap();
        self.monitor.take_alerts()
    }

    pub fn audit(&mut self, record: Record) -> Vec<String> {
        lines(self.alerts(TraceRecord::Audit(record)))
    }

    pub fn write_as(&mut self, who: &str, kind: Kind, path: &str, body: Value) -> Vec<String> {
        let time = self.tick();
        self.audit(Record::Change(Change {
            cause: Some(cause(who, time)),
            ..change(kind, path, body, time)
        }))
    }

    pub fn write(&mut self, kind: Kind, path: &str, body: Value) -> Vec<String> {
        self.write_as("root,system:masters", kind, path, body)
    }

    pub fn write_without_body(&mut self, kind: Kind, path: &str) -> Vec<String> {
        let time = self.tick();
        self.audit(Record::Change(Change {
            content: Content::Unknown,
            ..change(kind, path, Value::Null, time)
        }))
    }

    pub fn bind(&mut self, path: &str, role: &str, subjects: &[&str]) -> Vec<String> {
        self.write(binding_kind(path), path, binding(role, subjects))
    }

    pub fn ask(&mut self, who: &str, verb: &str, resource: &str, namespace: &str) -> Vec<String> {
        let time = self.tick();
        self.audit(Record::Request(request(
            who, verb, resource, namespace, time,
        )))
    }

    /// Says that a watch follows the kind, and that there is none of it yet.
    pub fn watch(&mut self, kind: Kind) -> Vec<String> {
        let time = self.tick();
        lines(self.alerts(TraceRecord::Listed(Listing {
            time,
            kind,
            version: Some(1),
            present: Vec::new(),
        })))
    }
}

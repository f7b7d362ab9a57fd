//! Seeded random policies, objects and traces, over so few names that they keep meeting.

use std::collections::HashMap;
use std::num::NonZeroU64;

use fastrand::Rng;
use serde_json::{Value, json};
use tenantwatch_audit::{Change, Content, Kind, Outcome, Provenance, RBAC_GROUP, Record, Time};
use tenantwatch_crds::Requirement;
use tenantwatch_monitor::{
    Constants, EngineChoice, FullAlert, Listing, ModuleUpdate, Monitor, Policy, TraceRecord,
};

use crate::world::*;

pub const CUSTOM_RULES: [&str; 4] = ["Crowded", "Large", "Personal", "Removed"];
const NAMESPACES: [&str; 4] = ["red", "blue", "green", "tools"];
const TEAMS: [&str; 3] = ["red", "blue", "租户"];
const NAMES: [&str; 3] = ["a\"b", "c\\d", "é%41"];
const SUBJECTS: [&str; 10] = [
    "Group red",
    "Group 租户",
    "User a\"n\\n",
    "User eve",
    "Group ops",
    "Group system:authenticated",
    "User system:scheduler",
    "ServiceAccount red/ci",
    "ServiceAccount tools/ci",
    "Group system:serviceaccounts:blue",
];
const PATTERNS: [&str; 3] = [
    "User e*",
    "ServiceAccount t*/c*",
    "Group system:serviceaccounts:b*",
];
const HOSTS: [&str; 3] = ["a.x.io", "*.x.io", "b.a.x.io"];
const ACTORS: [&str; 7] = [
    "x,red",
    "y,租户",
    "a\"n\\n",
    "eve",
    "z,ops",
    "system:serviceaccount:blue:ci,system:serviceaccounts:blue",
    "system:serviceaccount:tools:ci",
];

pub fn pick<T: Clone>(random: &mut Rng, items: &[T]) -> T {
    items[random.usize(..items.len())].clone()
}

fn some<T: Clone>(random: &mut Rng, items: &[T], most: usize) -> Vec<T> {
    let count = random.usize(..=most);
    (0..count).map(|_| pick(random, items)).collect()
}

fn custom_rules() -> Value {
    let violations = [
        r"{k \in DOMAIN roleBindings :
            Cardinality({b \in DOMAIN roleBindings : b.namespace = k.namespace}) > 2}",
        r#"{k \in DOMAIN widgets : widgets[k].size > 1 /\ k.name # "é%41"}"#,
        r#"{k \in DOMAIN clusterRoleBindings :
            \E Step \in clusterRoleBindings[k].subjects : Step.kind = "User"}"#,
        r#"{c \in changes : c.object.kind = "Widget" /\ ~Existed(c.after)}"#,
    ];
    let rule = |(name, text)| json!({"name": name, "message": "{name}", "violations": text});
    CUSTOM_RULES.into_iter().zip(violations).map(rule).collect()
}

fn roles() -> [Value; 10] {
    let both = |a: Value, b: Value| json!({"rules": [a["rules"][0], b["rules"][0]]});
    [
        role("*", "*", "*"),
        role(RBAC_GROUP, "roles", "create"),
        role("", "pods", "get"),
        role("", "nodes", "get"),
        role("x.io", "things", "get"),
        role("", "serviceaccounts/token", "create"),
        role("", "secrets", "get"),
        role("", "*", "impersonate"),
        both(
            role(RBAC_GROUP, "*", "bind"),
            role(RBAC_GROUP, "rolebindings", "create"),
        ),
        both(
            role(RBAC_GROUP, "*", "escalate"),
            role(RBAC_GROUP, "*", "patch"),
        ),
    ]
}

/// A record, and for a request who stands behind it.
#[derive(Clone, Debug)]
pub struct Line {
    pub record: TraceRecord,
    pub provenance: Provenance,
}

pub struct Generator {
    pub random: Rng,
    pub now: i64,
    pub version: u64,
    /// How often each object has been deleted, which makes its next UID.
    lives: HashMap<(Kind, String), u32>,
    /// Records that arrive late, or again.
    delayed: Vec<TraceRecord>,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Rng::with_seed(seed),
            now: 0,
            version: 1,
            lives: HashMap::new(),
            delayed: Vec::new(),
        }
    }

    pub fn pass_time(&mut self) -> Time {
        self.now += self.random.i64(1..4);
        self.version += 1;
        at(self.now)
    }

    fn selector(&mut self) -> Value {
        let random = &mut self.random;
        let key = pick(random, &["team", "team", "kubernetes.io/metadata.name"]);
        let operator = pick(random, &["In", "In", "In", "NotIn", "Exists"]);
        let values = Some(pick(random, &TEAMS)).filter(|_| operator != "Exists");
        json!({
            "matchExpressions": [{"key": key, "operator": operator, "values": values.as_slice()}],
        })
    }

    fn exception(&mut self) -> Value {
        let random = &mut self.random;
        let rules = [
            "CrossTenantBinding",
            "CrossTenantAccess",
            "UnknownSubject",
            "Personal",
        ];
        let objects = [
            json!({"kind": "*", "name": "*\"*"}),
            json!({"kind": "Role*", "name": "*41"}),
            json!({"kind": "*", "name": "*9*"}),
        ];
        json!({
            "rules": some(random, &rules, 2),
            "subjects": [subject(pick(random, &SUBJECTS))],
            "objects": some(random, &objects, 1),
            "expires": at(self.now + random.i64(-50..400)).to_string(),
        })
    }

    fn tenant(&mut self, name: &str, member: &str, require_all: bool) -> Value {
        let namespaces = match self.random.u8(..8) {
            0..3 => json!({"names": [name]}),
            3 => json!({"names": [format!("*{}", &name[1..])]}),
            4 => json!({"annotations": {"owner": pick(&mut self.random, &TEAMS)}}),
            _ => json!({"selector": self.selector()}),
        };
        let rules = Requirement::ALL.map(Requirement::as_str);
        let require = if require_all {
            rules.into()
        } else {
            some(&mut self.random, &rules, 8)
        };
        let accounts = some(&mut self.random, &SUBJECTS[7..], 1);
        let patterns = some(&mut self.random, &PATTERNS, 1);
        let members = [member].into_iter().chain(accounts).chain(patterns);
        let members: Value = members.map(subject).collect();
        json!({
            "namespaces": namespaces,
            "members": members,
            "require": require,
            "exceptions": [self.exception()],
        })
    }

    /// With `require_all`, one tenant requires every rule, so that every kind is always watched.
    pub fn policy(&mut self, require_all: bool) -> Policy {
        let platform = json!({
            "subjects": [subject("Group ops")],
            "namespaces": some(&mut self.random, &["t*s", "kube-*"], 1),
        });
        let template = json!({
            "annotation": "owner",
            "members": [subject("Group {tenant}"), subject("ServiceAccount tools/{tenant}*")],
            "require": ["MissingPodSecurity"],
        });
        let monitor = json!({
            "tenantsFrom": self.random.bool().then_some(template),
            "quietPeriod": "5m",
            "platform": platform,
            "rules": {"PrivilegeEscalation": {"enabled": self.random.u8(..4) > 0}},
            "exceptions": [self.exception()],
            "watch": [{"name": "widgets", "apiVersion": "example.com/v1", "kind": "Widget"}],
            "customRules": custom_rules(),
        });
        let tenants = json!({
            "red": self.tenant("red", "Group red", require_all),
            "blue": self.tenant("blue", "Group 租户", false),
            "green": self.tenant("green", "User a\"n\\n", false),
        });
        policy(&monitor, &tenants)
    }

    fn policy_record(&mut self) -> TraceRecord {
        let policy = self.policy(false);
        let update = |(name, constants): (&str, &Constants)| ModuleUpdate {
            name: name.into(),
            revision: self.version,
            text: Some(constants.to_module(name)),
        };
        TraceRecord::Policy {
            time: at(self.now),
            modules: policy.modules().map(update).collect(),
        }
    }

    fn object(&mut self) -> (Kind, String, Value) {
        let peer = json!({"namespaceSelector": self.selector()});
        let random = &mut self.random;
        let namespace = pick(random, &NAMESPACES);
        let name = pick(random, &NAMES);
        let subjects = some(random, &SUBJECTS, 2);
        let role = pick(random, &roles());
        match random.u8(..20) {
            0 | 1 => {
                let mut body = labelled(pick(random, &TEAMS));
                body["status"]["phase"] = pick(random, &["", "", "", "Terminating"]).into();
                let level = pick(random, &["baseline", "privileged"]);
                body["metadata"]["labels"]["pod-security.kubernetes.io/enforce"] = level.into();
                if random.bool() {
                    body["metadata"]["annotations"]["owner"] = pick(random, &TEAMS).into();
                }
                (Kind::Namespace, namespace.into(), body)
            }
            2 => (Kind::Role, format!("{namespace}/{}", NAMES[0]), role),
            3 | 4 => (
                Kind::ClusterRole,
                pick(random, &["admin", NAMES[1]]).into(),
                role,
            ),
            5..=7 => {
                let body = binding(pick(random, &["view", NAMES[1]]), &subjects);
                (Kind::ClusterRoleBinding, name.into(), body)
            }
            8 => (Kind::ResourceQuota, format!("{namespace}/q"), json!({})),
            9 => {
                let body = json!({"spec": {"ingress": [{"from": some(random, &[peer], 1)}]}});
                (Kind::NetworkPolicy, format!("{namespace}/p"), body)
            }
            10 => {
                let body = json!({"size": random.u8(..4), "parts": [1.5, null, {"a/b": "\n"}]});
                (widget(), format!("red/{name}"), body)
            }
            11 | 12 => {
                let host = pick(random, &HOSTS);
                let kind = pick(random, &["NodePort", "ClusterIP"]);
                let spec = json!({"type": kind, "rules": [{"host": host}], "hostnames": [host]});
                let kind = pick(random, &[service(), ingress(), route()]);
                (kind, format!("{namespace}/web"), json!({"spec": spec}))
            }
            13 => {
                let source = pick(random, &["hostPath", "nfs", "nfs"]);
                let spec = json!({source: {"path": pick(random, &["/a", "/a/b/"])}});
                (volume(), namespace.into(), json!({"spec": spec}))
            }
            14 => {
                let body = json!({"spec": {"volumeName": namespace}});
                (volume_claim(), format!("{namespace}/data"), body)
            }
            _ => {
                let role = pick(random, &["admin", "cluster-admin", NAMES[1], "Role a\"b"]);
                (
                    Kind::RoleBinding,
                    format!("{namespace}/{name}"),
                    binding(role, &subjects),
                )
            }
        }
    }

    /// A new version of some object, or its end.
    pub fn change(&mut self) -> Change {
        let (kind, path, body) = self.object();
        let life = self.lives.entry((kind.clone(), path.clone())).or_default();
        let mut change = Change {
            uid: format!("{kind:?} {path} {life}").into(),
            version: Some(self.version),
            ..change(kind, &path, body, at(self.now))
        };
        if self.random.u8(..4) == 0 {
            change.content = Content::Gone;
            *life += 1;
        }
        change
    }

    pub fn audited(&mut self, change: &Change) -> TraceRecord {
        TraceRecord::Audit(Record::Change(Change {
            cause: Some(cause(pick(&mut self.random, &ACTORS), change.time)),
            ..change.clone()
        }))
    }

    fn change_record(&mut self) -> TraceRecord {
        let mut change = self.change();
        if change.content != Content::Gone && self.random.u8(..9) == 0 {
            change.content = Content::Unknown;
            change.uid = "".into();
            change.version = None;
        }
        let audited = self.audited(&change);
        if change.version.is_none() || self.random.bool() {
            return audited;
        }
        self.delayed.push(audited);
        TraceRecord::Watched(change)
    }

    fn request(&mut self) -> TraceRecord {
        let random = &mut self.random;
        let resource = pick(
            random,
            &["pods", "secrets", "nodes", "nodes/proxy", "things.x.io"],
        );
        let namespace = pick(random, &["red", "blue", "green", "tools", ""]);
        let verb = pick(random, &["list", "create"]);
        let mut request = request(
            pick(random, &ACTORS),
            verb,
            resource,
            namespace,
            at(self.now),
        );
        let outcomes = [
            Outcome::Succeeded,
            Outcome::Succeeded,
            Outcome::Failed,
            Outcome::Refused,
        ];
        request.outcome = pick(random, &outcomes);
        request.cause.received = Time(micros(request.time) - random.i64(0..6_000_000));
        TraceRecord::Audit(Record::Request(request))
    }

    fn record(&mut self) -> TraceRecord {
        let time = self.pass_time();
        let record = match self.random.u16(..1000) {
            0..2 => return self.policy_record(),
            2..8 => {
                let kinds = [
                    Kind::Namespace,
                    Kind::Role,
                    Kind::ClusterRole,
                    Kind::ResourceQuota,
                    Kind::NetworkPolicy,
                ];
                return TraceRecord::Listed(Listing {
                    time,
                    kind: pick(&mut self.random, &kinds),
                    version: Some(self.version),
                    present: Vec::new(),
                });
            }
            8..30 => return TraceRecord::Tick(time),
            30..450 if !self.delayed.is_empty() => {
                return (self.delayed).swap_remove(self.random.usize(..self.delayed.len()));
            }
            450..650 => self.request(),
            _ => self.change_record(),
        };
        if self.random.u8(..10) > 0 {
            return record;
        }
        self.delayed.push(record);
        TraceRecord::Tick(time)
    }

    fn line(&mut self, record: TraceRecord) -> Line {
        let random = &mut self.random;
        let mut provenance = Provenance::default();
        let lately = self.version / 50;
        match random.u8(..8) {
            0 => provenance.caller = Some(cause(pick(random, &ACTORS), at(0)).actor),
            1 => provenance.issued = NonZeroU64::new(lately + random.u64(..3)),
            2 => provenance.credential = NonZeroU64::new(lately + random.u64(..3)),
            _ => {}
        }
        Line { record, provenance }
    }
}

pub fn widget() -> Kind {
    Kind::other("example.com", "Widget")
}

pub fn trace(seed: u64, length: usize) -> Vec<Line> {
    let mut generator = Generator::new(seed);
    let first = generator.policy_record();
    let mut lines = vec![generator.line(first)];
    while lines.len() < length {
        let record = generator.record();
        lines.push(generator.line(record));
    }
    lines
}

pub fn apply(monitor: &mut Monitor, line: &Line) {
    let applied = match &line.record {
        TraceRecord::Audit(Record::Request(request)) => {
            monitor.observe_delivered_request(request, &line.provenance)
        }
        other => monitor.apply(other),
    };
    applied.unwrap();
}

/// What a replay gave.
pub struct Replayed {
    pub alerts: Vec<FullAlert>,
    pub checkpoint: Vec<u8>,
}

/// The monitor is stopped and restored every `restart_every` lines.
pub fn replay(lines: &[Line], engine: &EngineChoice, restart_every: usize) -> Replayed {
    let mut monitor = Monitor::new(engine.clone()).unwrap();
    let mut alerts = Vec::new();
    let mut checkpoint = Vec::new();
    for part in lines.chunks(restart_every) {
        if !checkpoint.is_empty() {
            monitor = Monitor::restore(&checkpoint, engine.clone()).unwrap();
        }
        part.iter().for_each(|line| apply(&mut monitor, line));
        checkpoint = monitor.checkpoint().unwrap();
        alerts.extend(monitor.take_full_alerts());
        assert_eq!(monitor.coverage().rule_problems, []);
    }
    Replayed { alerts, checkpoint }
}

pub fn assert_same(name: &str, expected: &Replayed, found: &Replayed) {
    for (expected, found) in expected.alerts.iter().zip(&found.alerts) {
        assert_eq!(expected, found, "{name}");
    }
    assert_eq!(expected.alerts.len(), found.alerts.len(), "{name}");
    assert!(
        expected.checkpoint == found.checkpoint,
        "{name}: the checkpoints differ"
    );
}

//! Finds the label or annotation that marks tenants.
//!
//! Every key on a namespace is a candidate. It needs a reason: a tenancy tool sets it, its name
//! says so, the people bound under its values are named for them, or it groups the namespaces as
//! their bindings do. The reasons add up, weighted by how many namespaces in use have the key.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use anyhow::bail;
use tenantwatch_audit::ANNOTATION_MARK;

use super::census::Census;
use super::words::{counted, is_named_for, some_of, words_of};

/// Whatever owns it is the platform, and no tenant.
const SYSTEM_NAMESPACE: &str = "kube-system";
const NAME_LABEL: &str = "kubernetes.io/metadata.name";

/// A key that a tenancy tool sets.
struct Convention {
    key: &'static str,
    tool: &'static str,
}

const CONVENTIONS: [Convention; 4] = [
    Convention {
        key: super::capsule::LABEL,
        tool: "Capsule",
    },
    Convention {
        key: "field.cattle.io/projectId",
        tool: "Rancher",
    },
    Convention {
        key: "toolkit.fluxcd.io/tenant",
        tool: "Flux",
    },
    Convention {
        key: "openshift.io/requester",
        tool: "OpenShift",
    },
];

/// Words in a key's name that say what it marks, and weaker ones.
const TELLING_WORDS: [&str; 4] = ["tenant", "team", "squad", "customer"];
const HINTING_WORDS: [&str; 3] = ["owner", "project", "workspace"];
/// The share of values with a namesake that is a reason by itself.
const ENOUGH_NAMESAKES: f64 = 0.5;
/// The same for the agreement with the bindings.
const ENOUGH_AGREEMENT: f64 = 0.7;

/// A label or an annotation of namespaces.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    Label(String),
    Annotation(String),
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.sort(), self.name())
    }
}

impl Key {
    fn of_mark(mark: &str) -> Self {
        match mark.strip_prefix(ANNOTATION_MARK) {
            Some(name) => Self::Annotation(name.into()),
            None => Self::Label(mark.into()),
        }
    }

    /// `label` or `annotation`, as flags and fields spell it.
    pub fn sort(&self) -> &'static str {
        match self {
            Self::Label(_) => "label",
            Self::Annotation(_) => "annotation",
        }
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Label(name) | Self::Annotation(name) => name,
        }
    }

    /// Every namespace has it, so it cannot tell a tenant's from the platform's.
    pub fn is_universal(&self) -> bool {
        matches!(self, Self::Label(name) if name == NAME_LABEL)
    }

    /// What it says of each namespace.
    pub fn read<'a>(&self, census: &Census<'a>) -> Marking<'a> {
        let mark = match self {
            Self::Label(name) => name.clone(),
            Self::Annotation(name) => format!("{ANNOTATION_MARK}{name}"),
        };
        let marked = census.namespaces.iter();
        let marked = marked.filter_map(|(name, marks)| Some((*name, *marks.get(mark.as_str())?)));
        let mut owners: BTreeMap<&str, &str> = marked.collect();
        let system_value = owners.get(SYSTEM_NAMESPACE).copied();
        owners.retain(|_, value| Some(*value) != system_value);
        if self.is_universal() {
            let inhabited = census.inhabited();
            owners.retain(|name, _| inhabited.contains(name));
        }
        Marking {
            owners,
            system_value,
        }
    }
}

/// What a key says of the namespaces.
pub(super) struct Marking<'a> {
    /// The value of each namespace that is a tenant's.
    pub owners: BTreeMap<&'a str, &'a str>,
    /// The value that kube-system has.
    pub system_value: Option<&'a str>,
}

/// How a key's values lie among the bindings.
#[derive(Default)]
struct Evidence {
    namespaces: usize,
    values: usize,
    /// The share of the namespaces in use that have it.
    coverage: f64,
    /// The values under which someone named for them is bound.
    namesakes: usize,
    /// The people who are bound under any value, and under one only.
    people: usize,
    confined: usize,
    /// The namespaces in use with the key, and those that bind their value's commonest subject.
    inhabited: usize,
    alike: usize,
}

fn share(part: usize, whole: usize) -> f64 {
    part as f64 / whole.max(1) as f64
}

impl Evidence {
    fn of(key: &Key, census: &Census, inhabited: &BTreeSet<&str>) -> Self {
        let Marking { owners, .. } = key.read(census);
        let mut evidence = Self {
            namespaces: owners.len(),
            values: BTreeSet::from_iter(owners.values()).len(),
            inhabited: owners.keys().filter(|it| inhabited.contains(*it)).count(),
            ..Self::default()
        };
        evidence.coverage = match inhabited.len() {
            0 => share(owners.len(), census.namespaces.len()),
            all => share(evidence.inhabited, all),
        };
        let mut namesakes = BTreeSet::new();
        let mut widest: BTreeMap<&str, usize> = BTreeMap::new();
        for (subject, grants) in &census.people {
            let mut places: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
            for grant in grants {
                if let Some(value) = owners.get(grant.namespace()) {
                    places.entry(value).or_default().insert(grant.namespace());
                }
            }
            evidence.people += usize::from(!places.is_empty());
            evidence.confined += usize::from(places.len() == 1);
            for (value, namespaces) in places {
                let most = widest.entry(value).or_default();
                *most = namespaces.len().max(*most);
                if is_named_for(subject, value) {
                    namesakes.insert(value);
                }
            }
        }
        evidence.namesakes = namesakes.len();
        evidence.alike = widest.values().sum();
        evidence
    }

    /// 1 if each value has its own people. A key that is too fine splits them, and one that is too
    /// coarse joins namespaces that have nobody in common.
    fn agreement(&self) -> f64 {
        share(self.confined, self.people) * share(self.alike, self.inhabited)
    }
}

/// A key that has a reason.
struct Candidate {
    key: Key,
    score: f64,
    reasons: Vec<String>,
}

impl Candidate {
    fn weigh(key: Key, evidence: &Evidence) -> Option<Self> {
        let mut reasons = Vec::new();
        let namesakes = share(evidence.namesakes, evidence.values);
        let mut weight = evidence.agreement() + namesakes;
        let words = words_of(key.name().rsplit('/').next().unwrap_or_default());
        let has = |word: &&&str| words.iter().any(|own| own == *word);
        if let Some(known) = CONVENTIONS.iter().find(|it| it.key == key.name()) {
            weight += 3.0;
            reasons.push(format!("{} sets it", known.tool));
        } else if let Some(word) = TELLING_WORDS.iter().find(has) {
            weight += 1.0;
            reasons.push(format!("its name says {word}"));
        } else if let Some(word) = HINTING_WORDS.iter().find(has) {
            weight += 0.5;
            reasons.push(format!("its name says {word}"));
        }
        if evidence.values > 1 && namesakes >= ENOUGH_NAMESAKES {
            let count = evidence.namesakes;
            reasons.push(format!("under {count} of them a namesake is bound"));
        }
        // A key with a value for each namespace agrees with any bindings that do not overlap.
        let groups = (2..evidence.inhabited).contains(&evidence.values);
        if (groups || !reasons.is_empty()) && evidence.agreement() >= ENOUGH_AGREEMENT {
            let Evidence {
                confined, people, ..
            } = evidence;
            reasons.push(format!(
                "{confined} of {people} users and groups are bound under one value only"
            ));
        }
        if reasons.is_empty() || evidence.values == 0 {
            return None;
        }
        let namespaces = counted(evidence.namespaces, "namespace");
        let values = counted(evidence.values, "value");
        reasons.insert(0, format!("it has {values} on {namespaces}"));
        Some(Self {
            key,
            // A key that nobody is bound under still beats none.
            score: weight * evidence.coverage.max(0.01),
            reasons,
        })
    }
}

/// The key that fits best.
pub(super) struct Found {
    pub key: Key,
    /// Its reasons, and the next best keys.
    pub why: String,
}

/// Fails if no key has a reason.
pub(super) fn find(census: &Census) -> anyhow::Result<Found> {
    let marks = census.namespaces.values().flat_map(BTreeMap::keys);
    let keys = BTreeSet::from_iter(marks).into_iter();
    let mut keys: Vec<Key> = keys.map(|mark| Key::of_mark(mark)).collect();
    // Of equals the first wins: a label before an annotation, and the namespace's name last.
    keys.sort_by_key(|key| (key.is_universal(), key.clone()));
    let inhabited = census.inhabited();
    let weigh = |key: Key| {
        let evidence = Evidence::of(&key, census, &inhabited);
        Candidate::weigh(key, &evidence)
    };
    let mut candidates: Vec<Candidate> = keys.into_iter().filter_map(weigh).collect();
    candidates.sort_by(|one, other| other.score.total_cmp(&one.score));
    let Some((best, others)) = candidates.split_first() else {
        bail!(
            "no label or annotation seems to mark tenants among {}: give `tenantwatch init` one \
             with --label or --annotation. With --label {NAME_LABEL}, each namespace in which \
             people are bound is a tenant",
            counted(census.namespaces.len(), "namespace")
        );
    };
    let mut note = format!(
        "The {} marks tenants: {}.",
        best.key,
        best.reasons.join("; ")
    );
    if !others.is_empty() {
        let flag = |it: &Candidate| format!("--{} {}", it.key.sort(), it.key.name());
        note += &format!(" Next best: {}.", some_of(others.iter().take(2).map(flag)));
    }
    Ok(Found {
        key: best.key.clone(),
        why: note,
    })
}

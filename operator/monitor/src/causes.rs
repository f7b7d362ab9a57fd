//! Open alerts, grouped by what one edit would settle.
//!
//! Each alert has some *suspects*: its offending subjects, its role, a binding behind it, or the
//! user who made its request. What its rule's message blames decides which, so no rule is known by
//! name. The suspect of the most alerts is the first cause; those alerts are put aside, and so on.
//!
//! For example: 100 bindings name the group `on-call`, and 20 more name it beside `audit`. That is
//! two causes, since an exception for `on-call` alone would leave those 20 open.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};
use serde::Serialize;
use tenantwatch_crds::{ObjectReference, Severity};

use crate::alert::FullAlert;
use crate::catalog::{BUILT_IN_RULES, built_in_rule};
use crate::describe::names::{listing, named, plain};

/// More offenders than this are not one edit that a person would read.
const MAX_SUBJECTS: usize = 3;

/// What several open alerts have in common.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct CommonCause {
    /// What is wrong.
    pub cause: String,
    /// The edit that would settle it.
    pub edit: String,
    /// The alerts that it would settle, and that no earlier cause counts.
    pub alerts: usize,
    /// The tenants that those alerts list.
    pub tenants: usize,
    /// One of them concerns every tenant.
    pub all_tenants: bool,
    /// That of the gravest.
    pub severity: Severity,
}

/// Of suspects with as many alerts, the earlier kind is chosen.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Suspect<'a> {
    Subjects(&'a [ObjectReference]),
    Role {
        rule: &'a str,
        role: &'a ObjectReference,
    },
    Binding(&'a ObjectReference),
    User(&'a str),
}

/// The first `limit` causes of two or more alerts, those that settle the most first.
pub fn common_causes<'a>(
    open: impl IntoIterator<Item = &'a FullAlert>,
    limit: usize,
) -> Vec<CommonCause> {
    let open: Vec<&FullAlert> = open.into_iter().collect();
    let mut groups: HashMap<Suspect, Vec<usize>> = HashMap::default();
    for (position, alert) in open.iter().enumerate() {
        for suspect in suspects(alert) {
            groups.entry(suspect).or_default().push(position);
        }
    }
    let mut is_settled = vec![false; open.len()];
    let mut causes = Vec::new();
    while causes.len() < limit {
        groups.retain(|_, group| {
            group.retain(|position| !is_settled[*position]);
            group.len() > 1
        });
        let gravity = |group: &[usize]| group.iter().map(|at| open[*at].severity).max();
        let ranked = groups.iter();
        let best = ranked.max_by_key(|(it, group)| (group.len(), gravity(group), Reverse(*it)));
        let Some((suspect, group)) = best else { break };
        let alerts: Vec<&FullAlert> = group.iter().map(|position| open[*position]).collect();
        causes.push(suspect.as_cause_of(&alerts));
        for position in group {
            is_settled[*position] = true;
        }
    }
    causes
}

fn usual_wording(rule: &str) -> Option<&'static tenantwatch_specs::Wording> {
    built_in_rule(rule)?.header().wordings.first()
}

/// Whether a rule's violation is its route, so that to cut any step would end it.
pub(crate) fn is_about_routes(rule: &str) -> bool {
    usual_wording(rule).is_some_and(|wording| wording.message.contains("{route}"))
}

/// Whether a rule's message speaks of nothing but a binding and its role.
fn blames_role(message: &str) -> bool {
    let rest = message.replace("{object}", "").replace("{role}", "");
    message.contains("{role}") && !rest.contains('{')
}

fn suspects(alert: &FullAlert) -> BTreeSet<Suspect<'_>> {
    let mut suspects: BTreeSet<_> = alert.binding.iter().map(Suspect::Binding).collect();
    if alert.count.is_some() {
        suspects.extend(alert.user.as_deref().map(Suspect::User));
        return suspects;
    }
    let message = usual_wording(&alert.rule).map_or("", |wording| wording.message);
    let is_route = is_about_routes(&alert.rule);
    if is_route {
        let bindings = alert.route.iter().filter_map(|step| step.binding.as_ref());
        suspects.extend(bindings.map(Suspect::Binding));
    }
    if is_route || message.contains("{subjects}") {
        let is_few = (1..=MAX_SUBJECTS).contains(&alert.subjects.len());
        suspects.extend(is_few.then_some(Suspect::Subjects(&alert.subjects)));
    } else if let Some(role) = alert.role.as_ref().filter(|_| blames_role(message)) {
        let rule = &alert.rule;
        suspects.insert(Suspect::Role { rule, role });
    }
    suspects
}

impl Suspect<'_> {
    fn as_cause_of(self, alerts: &[&FullAlert]) -> CommonCause {
        let tenants: HashSet<&String> = alerts.iter().flat_map(|alert| &alert.tenants).collect();
        let severities = alerts.iter().map(|alert| alert.severity);
        CommonCause {
            cause: self.cause(alerts),
            edit: self.edit(alerts),
            alerts: alerts.len(),
            tenants: tenants.len(),
            all_tenants: alerts.iter().any(|alert| alert.all_tenants),
            severity: severities.max().unwrap_or_default(),
        }
    }

    fn cause(self, alerts: &[&FullAlert]) -> String {
        let rules = listing(rules_of(alerts).into_iter().map(plain));
        match self {
            Self::Subjects(subjects) => {
                let who = listing(subjects.iter().map(named));
                let is = if subjects.len() == 1 { "is" } else { "are" };
                format!("{who} {is} bound against the policy ({rules})")
            }
            Self::Role { rule, role } => {
                let message = usual_wording(rule).map_or("", |wording| wording.message);
                let each = format!("Each of {} bindings", alerts.len());
                // The role comes last, so that its name is not searched for placeholders.
                let message = message.replace("{object}", &each);
                message.replace("{role}", &named(role))
            }
            Self::Binding(binding) => format!("{} is behind them all ({rules})", named(binding)),
            Self::User(user) => format!("{} made all these requests ({rules})", plain(user)),
        }
    }

    fn edit(self, alerts: &[&FullAlert]) -> String {
        match self {
            Self::Subjects(subjects) => match exception(subjects, alerts) {
                Some(exception) => format!(
                    "if that is meant, add {exception} to the TenancyMonitor's spec.exceptions; \
                     if not, remove the subject from those bindings"
                ),
                None => "remove the subject from those bindings".into(),
            },
            Self::Role { rule, .. } => usual_wording(rule).map_or("", |it| it.mend).into(),
            Self::Binding(binding) => {
                let has_routes = alerts.iter().any(|alert| is_about_routes(&alert.rule));
                let caveat = if has_routes {
                    ", and check again for longer routes"
                } else {
                    ""
                };
                format!("remove or narrow {}{caveat}", named(binding))
            }
            Self::User(_) => "revoke that user's access or, for an administrator, list them in \
                              the TenancyMonitor's spec.platform.subjects"
                .into(),
        }
    }
}

fn rules_of<'a>(alerts: &[&'a FullAlert]) -> BTreeSet<&'a str> {
    alerts.iter().map(|alert| alert.rule.as_str()).collect()
}

/// An exception that lifts these alerts, as YAML on one line. There is none for a name that would
/// be read as a pattern, or that cannot be shown as it is.
fn exception(subjects: &[ObjectReference], alerts: &[&FullAlert]) -> Option<String> {
    let mut rules = rules_of(alerts);
    // A route that one of them carries would otherwise get an alert of its own.
    if alerts.iter().any(|alert| !alert.route.is_empty()) {
        let names = BUILT_IN_RULES.iter().map(|rule| rule.name);
        rules.extend(names.filter(|rule| is_about_routes(rule)));
    }
    let quoted = |name: &str| {
        let is_literal = !name.contains('*') && plain(name) == name;
        serde_json::to_string(name).ok().filter(|_| is_literal)
    };
    let entry = |subject: &ObjectReference| {
        let mut fields = format!("kind: {}", plain(&subject.kind));
        if let Some(namespace) = &subject.namespace {
            fields += &format!(", namespace: {}", quoted(namespace)?);
        }
        Some(format!("{{{fields}, name: {}}}", quoted(&subject.name)?))
    };
    let subjects: Vec<String> = subjects.iter().map(entry).collect::<Option<_>>()?;
    let rules = Vec::from_iter(rules).join(", ");
    let subjects = subjects.join(", ");
    Some(format!("{{rules: [{rules}], subjects: [{subjects}]}}"))
}

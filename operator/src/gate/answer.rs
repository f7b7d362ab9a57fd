//! From a forecast to what the API server is told: one sentence for each violation that is added.
//!
//! The platform gets the alert's own message, with its route. Anyone else gets it only if it is
//! about their own object and their own tenants, and otherwise the rule's general words.

use std::cmp::Reverse;
use std::sync::Arc;

use tenantwatch_audit::{Actor, ObjectKey, printable, shorten};
use tenantwatch_crds::Enforcement;
use tenantwatch_monitor::{AlertChange, Forecast, FullAlert, Monitor, built_in_rule};

/// The API server cuts every warning short once they pass 4,096 characters together.
const MAX_WARNINGS: usize = 4;
const MAX_SENTENCE_BYTES: usize = 900;

/// Why a change is refused.
pub struct Denial {
    pub rule: String,
    /// What its user is told.
    pub told: String,
    /// What the platform is told.
    pub whole: String,
}

#[derive(Default)]
pub struct Answer {
    pub denial: Option<Denial>,
    pub warnings: Vec<String>,
    /// The object, if a rule could see the write.
    pub written: Option<ObjectKey>,
}

/// Who asks, and about what.
pub struct Asking<'a> {
    pub actor: &'a Arc<Actor>,
    /// `None` for a TenantPolicy.
    pub object: Option<&'a ObjectKey>,
    pub may_be_denied: bool,
}

struct Addition<'a> {
    alert: &'a FullAlert,
    /// `open` or `widen`.
    verb: &'static str,
    mode: Enforcement,
}

impl Addition<'_> {
    fn opening(&self) -> String {
        let rule = &self.alert.rule;
        let verb = self.verb;
        let severity = self.alert.severity;
        format!("{rule}: this change would {verb} a {severity} violation")
    }

    fn whole(&self) -> String {
        sentence(&format!("{}: {}", self.opening(), self.alert.message))
    }

    /// It names nothing that is in the cluster.
    fn discreet(&self) -> String {
        let header = built_in_rule(&self.alert.rule).map(|rule| rule.header());
        let level = self.alert.level.as_ref();
        let level = level.map(|level| format!(" at the level {level}"));
        let what = header.map(|header| format!(", since {}", clause(header.opens)));
        let mend = header.map_or("change it".into(), |header| clause(header.advice));
        sentence(&format!(
            "{}{}{}; {mend}, or ask the platform team, who can see the details, for an exception",
            self.opening(),
            level.unwrap_or_default(),
            what.unwrap_or_default(),
        ))
    }
}

fn sentence(text: &str) -> String {
    shorten(&printable(text), MAX_SENTENCE_BYTES).into_owned()
}

/// The first sentence of the manual's Markdown, as part of a plain one.
fn clause(markdown: &str) -> String {
    let first = markdown.split(". ").next().unwrap_or_default();
    let mut text = String::new();
    for (position, part) in first.trim_end_matches('.').split("](").enumerate() {
        let after_link = part.split_once(')').filter(|_| position > 0);
        text += after_link.map_or(part, |(_, rest)| rest);
    }
    text.retain(|c| c != '`' && c != '[');
    if let Some(initial) = text.get_mut(..1) {
        initial.make_ascii_lowercase();
    }
    text
}

impl Asking<'_> {
    fn may_see(&self, monitor: &mut Monitor, alert: &FullAlert) -> bool {
        if monitor.is_platform(self.actor) {
            return true;
        }
        let is_own_object = self.object.is_some_and(|object| {
            alert.object.kind == monitor.label_of(&object.kind)
                && alert.object.name == object.name
                && alert.object.namespace.as_deref().unwrap_or_default() == object.namespace
        });
        is_own_object
            && alert.route.is_empty()
            && !alert.all_tenants
            && (alert.tenants.iter()).all(|tenant| monitor.is_member(self.actor, tenant))
    }

    fn told(&self, monitor: &mut Monitor, addition: &Addition) -> String {
        if self.may_see(monitor, addition.alert) {
            addition.whole()
        } else {
            addition.discreet()
        }
    }

    fn addition<'a>(&self, monitor: &Monitor, change: &'a AlertChange) -> Option<Addition<'a>> {
        let alert = change.after.as_ref()?;
        let mut mode = monitor.enforcement_of(alert);
        if !self.may_be_denied {
            mode = mode.min(Enforcement::Warn);
        }
        let verb = change.before.as_ref().map_or("open", |_| "widen");
        (mode > Enforcement::Audit).then_some(Addition { alert, verb, mode })
    }

    pub fn answer(&self, monitor: &mut Monitor, forecast: &Forecast) -> Answer {
        let additions = forecast.additions();
        let mut additions: Vec<_> = additions
            .filter_map(|change| self.addition(monitor, change))
            .collect();
        additions.sort_by_key(|it| Reverse((it.mode, it.alert.severity)));
        let mut rest = additions.iter().peekable();
        let denied = rest.next_if(|first| first.mode == Enforcement::Deny);
        let denial = denied.map(|first| Denial {
            rule: first.alert.rule.clone(),
            told: self.told(monitor, first),
            whole: first.whole(),
        });
        let shown = rest.by_ref().take(MAX_WARNINGS);
        let mut warnings: Vec<String> = shown.map(|it| self.told(monitor, it)).collect();
        warnings.dedup();
        if rest.len() > 0 {
            warnings.push(format!("this change would add to {} more", rest.len()));
        }
        for problem in &forecast.problems {
            warnings.push(format!(
                "{}: this rule could not judge this change",
                problem.rule
            ));
        }
        Answer {
            denial,
            warnings,
            written: self.object.cloned(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manuals_words_become_a_plain_clause() {
        let markdown = "A binding (any) begins a [route](reach.md) to `x`. It is medium.";
        assert_eq!(clause(markdown), "a binding (any) begins a route to x");
    }
}

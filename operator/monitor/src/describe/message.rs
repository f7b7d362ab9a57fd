//! Fills a rule's message from its detail.

use std::borrow::Cow;

use tenantwatch_audit::{Request, printable};
use tenantwatch_tla::Value;

use super::names::{self, listing, named, plain};
use super::route;
use crate::alert::FullAlert;
use crate::rows::items;

/// Few messages are longer.
const USUAL_BYTES: usize = 320;

/// All that a message may name.
pub struct Facts<'a> {
    pub alert: &'a FullAlert,
    pub detail: &'a Value,
    pub request: Option<&'a Request>,
}

/// Fills the placeholders in one pass, so that a name that looks like one stays text.
pub fn filled(template: &str, facts: &Facts) -> String {
    let mut message = String::with_capacity(USUAL_BYTES);
    let template = printable(template);
    let mut parts = template.split('{');
    message += parts.next().unwrap_or_default();
    for part in parts {
        let known = part
            .split_once('}')
            .and_then(|(name, rest)| Some((facts.value_of(name)?, rest)));
        let (value, rest) = known.unwrap_or(("{".into(), part));
        message += &value;
        message += rest;
    }
    message
}

impl<'a> Facts<'a> {
    fn value_of(&self, placeholder: &str) -> Option<Cow<'a, str>> {
        let alert = self.alert;
        let object = &alert.object;
        let or_none = |text: Option<&'a str>| plain(text.unwrap_or("none"));
        Some(match placeholder {
            "kind" => plain(&object.kind),
            "name" => plain(&object.name),
            "namespace" if object.kind == "Namespace" => plain(&object.name),
            "namespace" => or_none(object.namespace.as_deref()),
            "object" => named(object).into(),
            "tenant" => or_none(alert.tenant.as_deref()),
            "user" => plain(alert.user.as_deref().unwrap_or("someone")),
            "level" => or_none(alert.level.as_deref()),
            "role" => (alert.role.as_ref()).map_or("a role".into(), |role| named(role).into()),
            "owners" | "members" => names::tenants(items(self.detail, placeholder)).into(),
            "whose" => self.whose().into(),
            "subjects" => {
                let subjects = items(self.detail, "subjects").iter();
                listing(subjects.map(|subject| named(&names::subject(subject)))).into()
            }
            "route" => route::story(&alert.route, &self.whose()).into(),
            "further" if alert.route.is_empty() => "".into(),
            "further" => format!("; {}", route::story(&alert.route, "")).into(),
            "request" => request_words(self.request?).into(),
            "place" => self.place(self.request?).into(),
            "through" => self.through(self.request?).into(),
            other => plain(self.detail.field("words")?.field(other)?.as_str()?),
        })
    }

    fn whose(&self) -> String {
        match items(self.detail, "members") {
            [] => String::new(),
            members => format!(" of {}", names::tenants(members)),
        }
    }

    fn place(&self, request: &Request) -> String {
        if request.namespace.is_empty() {
            return "across all namespaces".into();
        }
        let owners = names::tenants(items(self.detail, "owners"));
        ["in namespace ", &plain(&request.namespace), " of ", &owners].concat()
    }

    fn through(&self, request: &Request) -> String {
        match (&self.alert.binding, &self.alert.role) {
            (Some(binding), Some(role)) => {
                [" through ", &named(binding), " to ", &named(role)].concat()
            }
            _ if request.reason.is_empty() => String::new(),
            _ => format!(" ({})", plain(&request.reason)),
        }
    }
}

/// `get pods/log api-0`.
fn request_words(request: &Request) -> String {
    let mut words = [&plain(&request.verb), " ", &plain(&request.resource)].concat();
    for (separator, part) in [('/', &request.subresource), (' ', &request.name)] {
        if !part.is_empty() {
            words.push(separator);
            words += &plain(part);
        }
    }
    words
}

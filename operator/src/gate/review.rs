//! An AdmissionReview as a question for the judge, and an answer as an AdmissionReview.

use std::sync::Arc;

use kube::api::DynamicObject;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use smol_str::SmolStr;
use tenantwatch_audit::{Actor, Change, Content, Kind, Time, read_object};

use super::answer::Answer;

/// Why a body is no question.
#[derive(Debug, thiserror::Error)]
pub enum Unreadable {
    #[error("the body is no AdmissionReview: {0}")]
    Review(#[from] serde_json::Error),
    #[error("the review has no object")]
    NoObject,
    #[error("the {kind} cannot be read: {cause}")]
    Object { kind: SmolStr, cause: String },
}

#[derive(Deserialize)]
struct Review<'a> {
    #[serde(borrow)]
    request: Request<'a>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Request<'a> {
    uid: String,
    kind: GroupKind,
    #[serde(default)]
    namespace: SmolStr,
    user_info: UserInfo,
    #[serde(borrow)]
    object: Option<&'a RawValue>,
    #[serde(borrow)]
    old_object: Option<&'a RawValue>,
    dry_run: Option<bool>,
}

#[derive(Deserialize)]
struct GroupKind {
    #[serde(default)]
    group: SmolStr,
    kind: SmolStr,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct UserInfo {
    username: SmolStr,
    groups: Vec<SmolStr>,
}

/// What a request would write.
pub enum Proposal {
    Object {
        /// `None` if it is new.
        before: Option<Box<Change>>,
        after: Box<Change>,
    },
    Policy {
        policy: Box<DynamicObject>,
        is_deleted: bool,
    },
}

/// One request.
pub struct Question {
    pub uid: String,
    pub actor: Arc<Actor>,
    pub is_dry_run: bool,
    pub proposal: Proposal,
}

impl Question {
    pub fn read(body: &[u8]) -> Result<Self, Unreadable> {
        let Review { request } = serde_json::from_slice(body)?;
        Ok(Self {
            proposal: request.proposal()?,
            uid: request.uid,
            actor: Arc::new(Actor {
                user: request.user_info.username,
                groups: request.user_info.groups,
                groups_missing: false,
            }),
            is_dry_run: request.dry_run == Some(true),
        })
    }
}

impl Request<'_> {
    fn proposal(&self) -> Result<Proposal, Unreadable> {
        let GroupKind { group, kind } = &self.kind;
        let latest = self.object.or(self.old_object);
        let latest = latest.ok_or(Unreadable::NoObject)?;
        let is_deleted = self.object.is_none();
        if group == tenantwatch_crds::GROUP && kind == "TenantPolicy" {
            let policy = serde_json::from_str(latest.get())?;
            return Ok(Proposal::Policy { policy, is_deleted });
        }
        let mut after = self.change(latest)?;
        if is_deleted {
            after.content = Content::Gone;
        }
        let before = self.old_object.map(|old| self.change(old)).transpose()?;
        Ok(Proposal::Object { before, after })
    }

    fn change(&self, json: &RawValue) -> Result<Box<Change>, Unreadable> {
        let GroupKind { group, kind } = &self.kind;
        let known = Kind::modelled(group, kind).unwrap_or_else(|| Kind::other(group, kind));
        match read_object(&known, json.get(), &self.namespace) {
            Ok(manifest) => Ok(Box::new(manifest.into_change(Time::now()))),
            Err(cause) => Err(Unreadable::Object {
                kind: kind.clone(),
                cause,
            }),
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Reply<'a> {
    api_version: &'a str,
    kind: &'a str,
    response: Response<'a>,
}

#[derive(Serialize)]
struct Response<'a> {
    uid: &'a str,
    allowed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    status: Option<Status<'a>>,
    warnings: &'a [String],
}

#[derive(Serialize)]
struct Status<'a> {
    code: u16,
    reason: &'a str,
    message: &'a str,
}

/// The body that gives an answer to the request with this UID.
pub fn reply(uid: &str, answer: &Answer) -> Vec<u8> {
    let status = answer.denial.as_ref().map(|denial| Status {
        code: 403,
        reason: "Forbidden",
        message: &denial.told,
    });
    let reply = Reply {
        api_version: "admission.k8s.io/v1",
        kind: "AdmissionReview",
        response: Response {
            uid,
            allowed: status.is_none(),
            status,
            warnings: &answer.warnings,
        },
    };
    serde_json::to_vec(&reply).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(group: &str, kind: &str, object: &str) -> Result<Question, Unreadable> {
        let head =
            format!(r#""uid":"1","userInfo":{{}},"kind":{{"group":"{group}","kind":"{kind}"}}"#);
        Question::read(format!(r#"{{"request":{{{head},"object":{object}}}}}"#).as_bytes())
    }

    #[test]
    fn depth_hides_no_binding_and_overflows_no_stack() {
        let deep = "[".repeat(200_000) + &"]".repeat(200_000);
        let object = format!(r#"{{"x":{deep},"roleRef":{{"kind":"Role","name":"r"}}}}"#);
        let binding = read(tenantwatch_audit::RBAC_GROUP, "RoleBinding", &object).unwrap();
        let Proposal::Object { after, .. } = binding.proposal else {
            panic!("a binding is an object");
        };
        assert!(matches!(after.content, Content::Binding { .. }));
        let watched = read("example.com", "Widget", &object);
        assert!(matches!(watched, Err(Unreadable::Object { .. })));
        assert!(matches!(
            read("", "Namespace", "null"),
            Err(Unreadable::NoObject)
        ));
        assert!(matches!(Question::read(b"[["), Err(Unreadable::Review(_))));
    }
}

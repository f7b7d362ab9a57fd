//! Finds the audit events in a JSON value: a bare event, or one inside a cloud's or a log shipper's envelope.

use std::borrow::Cow;

use base64::Engine;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::event::{Fields, Stage, Target};
use crate::gke;
use crate::split::{Piece, Splitter};
use crate::text::{Raw, string};
use crate::time::Time;

/// Real logs nest envelopes three or four deep.
const MAX_NESTING: usize = 8;

/// Every field that an event or an envelope may have, so that one pass tells which it is.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Anything<'a> {
    #[serde(rename = "auditID")]
    audit_id: Raw<'a>,
    stage: Raw<'a>,
    #[serde(rename = "requestURI")]
    request_uri: Raw<'a>,
    verb: Raw<'a>,
    user: Raw<'a>,
    object_ref: Option<ObjectRef<'a>>,
    response_status: Option<ResponseStatus<'a>>,
    request_received_timestamp: Raw<'a>,
    stage_timestamp: Raw<'a>,
    annotations: Option<Annotations<'a>>,
    impersonated_user: Raw<'a>,
    request_object: Raw<'a>,
    response_object: Raw<'a>,
    timestamp: Raw<'a>,

    proto_payload: Raw<'a>,
    log: Raw<'a>,
    message: Raw<'a>,
    properties: Raw<'a>,
    body: Raw<'a>,
    string_value: Raw<'a>,
    data: Raw<'a>,
    category: Raw<'a>,
    #[serde(
        alias = "records",
        alias = "logEvents",
        alias = "events",
        alias = "entries",
        alias = "resourceLogs",
        alias = "scopeLogs",
        alias = "logRecords"
    )]
    items: Raw<'a>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct ObjectRef<'a> {
    resource: Raw<'a>,
    namespace: Raw<'a>,
    name: Raw<'a>,
    api_group: Raw<'a>,
    subresource: Raw<'a>,
}

#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
struct ResponseStatus<'a> {
    code: Raw<'a>,
}

/// Log stores may hand a number back as `200.0` or `"200"`.
fn status_code(code: &RawValue) -> Result<u16, &'static str> {
    code.get()
        .trim_matches('"')
        .trim_end_matches(".0")
        .parse()
        .map_err(|_| "the event's responseStatus.code is not a number")
}

#[derive(Default, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Annotations<'a> {
    // Some shippers replace the dots and slashes in keys.
    #[serde(rename = "authorization.k8s.io/decision", alias = "authorization_k8s_io/decision")]
    #[serde(alias = "authorization_k8s_io_decision")]
    pub decision: Raw<'a>,
    #[serde(rename = "authorization.k8s.io/reason", alias = "authorization_k8s_io/reason")]
    #[serde(alias = "authorization_k8s_io_reason")]
    pub reason: Raw<'a>,
    #[serde(rename = "command.gke.io/dryRun")]
    pub dry_run: Raw<'a>,
}

pub(crate) enum Found<'a> {
    /// The event, and its JSON if that is in the API server's own form.
    Event(&'a Fields<'a>, Option<&'a str>),
    /// Well-formed, but something else: another log stream of the same export, for one.
    Foreign,
    Broken(Cow<'static, str>),
}

/// Reports everything in `bytes`, which hold one JSON value or were taken to.
pub(crate) fn unwrap(bytes: &[u8], nesting: usize, found: &mut dyn FnMut(Found)) {
    let Ok(json) = simdutf8::basic::from_utf8(bytes) else {
        return found(Found::Broken("it is not UTF-8; save the file as UTF-8 or UTF-16".into()));
    };
    if nesting > MAX_NESTING {
        return found(Found::Broken("envelopes are nested too deeply".into()));
    }
    match serde_json::from_str::<Anything>(json) {
        Ok(value) => open(json, &value, nesting, found),
        Err(error) if error.is_data() => {
            found(Found::Broken(crate::text::shorten(&error.to_string(), 200).into_owned().into()))
        }
        // Several values on a line, or a list that was cut after some whole events.
        Err(error) => split(bytes, nesting, found, Some(&error)),
    }
}

fn split(bytes: &[u8], nesting: usize, found: &mut dyn FnMut(Found), failure: Option<&serde_json::Error>) {
    Splitter::default().split(bytes, true, &mut |piece, _| match (piece, failure) {
        (Piece::Value(range), Some(error)) if range.len() == bytes.trim_ascii().len() => {
            found(Found::Broken(format!("it is not JSON: {error}").into()));
        }
        (Piece::Value(range), _) => unwrap(&bytes[range], nesting + 1, found),
        (Piece::Broken(why), _) => found(Found::Broken(why.into())),
    });
}

fn open(json: &str, value: &Anything, nesting: usize, found: &mut dyn FnMut(Found)) {
    if value.audit_id.is_some() || (value.verb.is_some() && value.user.is_some() && value.stage.is_some()) {
        return match native(value) {
            Ok(fields) => found(Found::Event(&fields, Some(json))),
            Err(why) => found(Found::Broken(why.into())),
        };
    }
    if value.proto_payload.is_some() {
        return gke::read(json, found);
    }
    if value.category.is_some() && value.properties.is_some() && !string(value.category).starts_with("kube-audit") {
        return found(Found::Foreign);
    }
    let inner = [value.items, value.properties, value.log, value.message, value.string_value, value.body];
    match (inner.into_iter().flatten().next(), value.data) {
        (Some(inner), _) => descend(inner, nesting, found),
        (None, Some(data)) => pushed(data, nesting, found),
        (None, None) => found(Found::Foreign),
    }
}

fn descend(inner: &RawValue, nesting: usize, found: &mut dyn FnMut(Found)) {
    let text = string(Some(inner));
    match inner.get().as_bytes().first() {
        Some(b'[') => split(inner.get().as_bytes(), nesting, found, None),
        Some(b'{') => unwrap(inner.get().as_bytes(), nesting + 1, found),
        _ if text.trim_start().starts_with('{') => unwrap(text.as_bytes(), nesting + 1, found),
        _ => found(Found::Foreign),
    }
}

/// Firehose and Pub/Sub push their payloads in base64, Firehose's gzipped.
fn pushed(data: &RawValue, nesting: usize, found: &mut dyn FnMut(Found)) {
    let Ok(packed) = base64::engine::general_purpose::STANDARD.decode(string(Some(data)).as_bytes()) else {
        return found(Found::Foreign);
    };
    match crate::input::unpack_all(&packed[..], crate::split::MAX_EVENT_BYTES) {
        Ok(Some(bytes)) if bytes.trim_ascii_start().starts_with(b"{") => split(&bytes, nesting, found, None),
        Ok(Some(_)) => found(Found::Foreign),
        Ok(None) => found(Found::Broken(crate::split::TOO_LARGE.into())),
        Err(error) => found(Found::Broken(format!("its data cannot be unpacked: {error}").into())),
    }
}

fn native<'a>(event: &Anything<'a>) -> Result<Fields<'a>, &'static str> {
    let time = |raw: Raw| Time::parse(&string(raw));
    let logged = time(event.stage_timestamp);
    let received = time(event.request_received_timestamp).or_else(|| time(event.timestamp)).or(logged);
    let received = received.ok_or("the event has no timestamp in RFC 3339 form")?;
    let verb = string(event.verb);
    if verb.is_empty() {
        return Err("the event has no verb");
    }
    let target = |object: &ObjectRef<'a>| Target {
        group: string(object.api_group),
        resource: string(object.resource),
        subresource: string(object.subresource),
        namespace: string(object.namespace),
        name: string(object.name),
    };
    let annotations = event.annotations.as_ref();
    Ok(Fields {
        audit_id: string(event.audit_id),
        stage: match &*string(event.stage) {
            "RequestReceived" => Stage::RequestReceived,
            "ResponseStarted" => Stage::ResponseStarted,
            _ => Stage::ResponseComplete,
        },
        verb,
        uri: event.request_uri,
        actor: event.impersonated_user.or(event.user).ok_or("the event has no user")?.get().into(),
        target: event.object_ref.as_ref().map(target).unwrap_or_default(),
        code: event.response_status.as_ref().and_then(|status| status.code).map(status_code).transpose()?,
        decision: string(annotations.and_then(|annotations| annotations.decision)),
        reason: annotations.and_then(|annotations| annotations.reason),
        request: event.request_object,
        response: event.response_object,
        dry_run: false,
        received,
        logged: logged.unwrap_or(received),
    })
}

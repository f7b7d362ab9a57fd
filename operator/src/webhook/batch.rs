//! From a request's body to what is stored. It calls no server and reads no clock.

use std::collections::BTreeMap;
use std::time::Duration;

use tenantwatch_audit::{
    BatchOptions, BodyError, Doubt, Event, Provenance, Record, Time, decode_batch,
};
use tenantwatch_monitor::TraceRecord;

use crate::bus::{self, MAX_MESSAGE_BYTES};

/// How far ahead of ours an API server's clock is believed.
pub const MAX_CLOCK_SKEW: Duration = Duration::from_secs(60);

/// Unpacked, the body is larger than a body may be.
#[derive(Debug)]
pub struct TooLarge;

/// One request's events.
#[derive(Default)]
pub struct Batch {
    pub records: Vec<TraceRecord>,
    /// Of the requests that have any, by their index in `records`.
    pub provenance: BTreeMap<usize, Provenance>,
    /// Messages for AUDIT.
    pub evidence: Vec<Vec<u8>>,
    /// The events that were read.
    pub events: u64,
    /// Those of them that were dated in the future.
    pub redated: u64,
    /// Those of them that were cut, and are judged by their head.
    pub cut: u64,
    /// The events that could not be read. A body that cannot be read at all counts as one.
    pub skipped: u64,
    /// What those may have been about. If there is none, that is anything.
    pub doubts: Vec<Doubt>,
    /// Where the first of those is, and what is wrong with it.
    pub first_skip: Option<String>,
}

impl Batch {
    /// Decodes a body that arrived at `now`.
    pub fn decode(bytes: &[u8], options: &BatchOptions, now: Time) -> Result<Self, TooLarge> {
        let body = match decode_batch(bytes, options) {
            Ok(body) => body,
            Err(BodyError::TooLarge) => return Err(TooLarge),
            Err(BodyError::Unreadable(cause)) => {
                return Ok(Self {
                    skipped: 1,
                    first_skip: Some(format!("the whole body, as {cause}")),
                    ..Self::default()
                });
            }
        };
        let first_skip = body.tally.skips.first();
        let mut batch = Self {
            evidence: evidence_messages(&body.evidence),
            events: body.tally.events,
            cut: body.cut,
            skipped: body.tally.skipped,
            doubts: body.doubts,
            first_skip: first_skip.map(|skip| format!("line {}, as {}", skip.line, skip.cause)),
            ..Self::default()
        };
        for event in body.events {
            batch.add(event, now);
        }
        Ok(batch)
    }

    fn add(&mut self, mut event: Event, now: Time) {
        if event.request.is_some() && !event.provenance.is_empty() {
            // An event's request is its first record.
            let provenance = std::mem::take(&mut event.provenance);
            self.provenance.insert(self.records.len(), provenance);
        }
        let mut was_ahead = false;
        for mut record in event.into_records() {
            was_ahead |= redate(&mut record, now);
            self.records.push(TraceRecord::Audit(record));
        }
        self.redated += u64::from(was_ahead);
    }
}

/// Replaces each time that cannot be true by `now`, and returns whether there was one.
///
/// Believed, it would close every alert about a happening and end every exception.
fn redate(record: &mut Record, now: Time) -> bool {
    let (logged, cause) = match record {
        Record::Request(request) => (&mut request.time, Some(&mut request.cause)),
        Record::Change(change) => (&mut change.time, change.cause.as_mut()),
        Record::Sweep(sweep) => (&mut sweep.time, Some(&mut sweep.cause)),
    };
    let received = cause.map(|cause| &mut cause.received);
    let mut was_ahead = false;
    for time in [logged].into_iter().chain(received) {
        if *time > now + MAX_CLOCK_SKEW {
            *time = now;
            was_ahead = true;
        }
    }
    was_ahead
}

/// Whole lines, packed into messages that fit.
fn evidence_messages(mut lines: &[u8]) -> Vec<Vec<u8>> {
    let mut messages = Vec::new();
    while !lines.is_empty() {
        let window = &lines[..lines.len().min(MAX_MESSAGE_BYTES)];
        let last_line_end = window.iter().rposition(|byte| *byte == b'\n');
        let (message, rest) = lines.split_at(last_line_end.map_or(window.len(), |end| end + 1));
        messages.push(bus::pack(message));
        lines = rest;
    }
    messages
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_far_ahead_becomes_the_time_of_arrival() {
        let now = Time::parse("2026-01-01T00:00:00Z").unwrap();
        let times = |logged: &str| {
            let event = serde_json::json!({
                "auditID": "a", "stage": "ResponseComplete", "verb": "delete",
                "user": {"username": "eve"}, "responseStatus": {"code": 200},
                "objectRef": {"resource": "resourcequotas", "namespace": "red", "name": "q"},
                "requestReceivedTimestamp": logged, "stageTimestamp": logged,
            });
            let options = BatchOptions::new(crate::service::MAX_BODY_BYTES);
            let batch = Batch::decode(event.to_string().as_bytes(), &options, now).unwrap();
            let [
                TraceRecord::Audit(Record::Request(request)),
                TraceRecord::Audit(Record::Change(change)),
            ] = &batch.records[..]
            else {
                panic!("{:?}", batch.records);
            };
            let received = change.cause.as_ref().unwrap().received;
            let all = [request.time, request.cause.received, change.time, received];
            (batch.redated, all)
        };
        assert_eq!(times("2099-01-01T00:00:00Z"), (1, [now; 4]));
        for believed in ["2026-01-01T00:00:59Z", "2020-01-01T00:00:00Z"] {
            assert_eq!(times(believed), (0, [Time::parse(believed).unwrap(); 4]));
        }
    }
}

//! Our JSON reader against a SIMD library, on one thread, for the same fields of the same events.
//!
//! Both leave the user, the reason and the bodies as JSON. Ours also parses the two times.

use std::borrow::Cow;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde::Deserialize;
use sonic_rs::LazyValue;
use tenantwatch_e2e::workload::Workload;

use crate::offline::{START, medians};
use crate::ratio_row;

const EVENTS: usize = 400;
const ROUNDS: usize = 250;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
#[allow(dead_code, reason = "only the reading is timed")]
struct Fields<'a> {
    #[serde(rename = "auditID")]
    audit_id: &'a str,
    stage: &'a str,
    verb: &'a str,
    user: LazyValue<'a>,
    object_ref: Target<'a>,
    response_status: Status,
    request_object: Option<LazyValue<'a>>,
    response_object: Option<LazyValue<'a>>,
    request_received_timestamp: &'a str,
    stage_timestamp: &'a str,
    annotations: Decision<'a>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
#[allow(dead_code, reason = "only the reading is timed")]
struct Target<'a> {
    api_group: &'a str,
    resource: &'a str,
    namespace: &'a str,
    #[serde(borrow)]
    name: Cow<'a, str>,
}

#[derive(Deserialize)]
#[allow(dead_code, reason = "only the reading is timed")]
struct Status {
    code: u16,
}

#[derive(Deserialize)]
#[allow(dead_code, reason = "only the reading is timed")]
struct Decision<'a> {
    #[serde(rename = "authorization.k8s.io/decision")]
    decision: &'a str,
    #[serde(rename = "authorization.k8s.io/reason")]
    reason: LazyValue<'a>,
}

fn by_library(line: &str) -> bool {
    std::hint::black_box(sonic_rs::from_str::<Fields>(line)).is_ok()
}

/// In microseconds.
fn time_for_one(lines: &[String], read: impl Fn(&str) -> bool) -> Result<f64> {
    let started = Instant::now();
    for _ in 0..ROUNDS {
        ensure!(lines.iter().all(|line| read(line)), "a line is unreadable");
    }
    Ok(started.elapsed().as_secs_f64() * 1e6 / (ROUNDS * EVENTS) as f64)
}

pub fn compare() -> Result<()> {
    let mut workload = Workload::new(1, 10, START);
    let lines: Vec<String> = (0..EVENTS).map(|_| workload.request().json()).collect();
    for (way, read) in tenantwatch_audit::readers() {
        let both = || {
            let ours = time_for_one(&lines, &read)?;
            Ok(vec![ours, time_for_one(&lines, by_library)?])
        };
        let times = medians(5, both)?;
        let work = format!("reading an event's fields {way}");
        ratio_row(&work, "µs", times[0], ("sonic-rs", times[1]), 1.0);
    }
    Ok(())
}

//! `--output html`: the isolation report, as one file that loads nothing.
//!
//! Each part becomes plain data, which a template escapes. Only the matrix is drawn by the script,
//! so the rest can be read where scripts are forbidden. A report for one tenant is made from less
//! data: nothing in the file is merely hidden.

mod alerts;
mod exceptions;
mod lead;
mod matrix;
mod page;
mod scorecard;
mod section;
mod tenants;

use std::collections::{HashMap, VecDeque};

use anyhow::ensure;
use tenantwatch_monitor::{FullAlert, Status};

use super::finding::{Difference, Finding, Place, gravest_first};
use super::judge::Judge;
use super::summary::Summary;
use crate::files::Location;
use exceptions::Reasons;
use page::Page;
use scorecard::Breaches;
use tenants::Tenants;

/// More than the timeline has room for.
const MAX_EVENTS: usize = 5_000;

/// What the report keeps of the findings.
#[derive(Default)]
pub(super) struct Html {
    pub reasons: Reasons,
    /// The one tenant that the report is for.
    tenant: Option<String>,
    /// Where each open alert is written, by its id.
    places: HashMap<String, Location>,
    /// The latest openings and resolutions, and how many there were.
    events: VecDeque<FullAlert>,
    event_count: usize,
    mended: Vec<FullAlert>,
    /// Of the happenings that have closed, since they did happen.
    breaches: Breaches,
}

impl Html {
    /// For one tenant, or for all.
    pub fn new(tenant: Option<String>) -> Self {
        Self {
            tenant,
            ..Self::default()
        }
    }

    fn is_shown(&self, alert: &FullAlert) -> bool {
        self.tenant.as_ref().is_none_or(|own| alert.concerns(own))
    }

    /// Takes a finding.
    pub fn add(&mut self, finding: Finding) {
        let is_of_state = finding.definition().is_some();
        let Finding {
            alert,
            place,
            change,
        } = finding;
        if !self.is_shown(&alert) {
            return;
        }
        match (alert.status, place) {
            _ if change == Some(Difference::Mended) => return self.mended.push(alert),
            // A path may name another tenant.
            (Status::Opened, Some(Place::Definition(at) | Place::Event(at)))
                if self.tenant.is_none() =>
            {
                self.places.insert(alert.id.clone(), at);
            }
            (Status::Opened, _) => {}
            (Status::Resolved, _) => {
                self.places.remove(&alert.id);
                if alert.count.is_some() {
                    self.breaches.add(&alert);
                }
            }
            (Status::Updated | Status::Amended, _) => return,
        }
        if !is_of_state || alert.status == Status::Resolved {
            if self.events.len() == MAX_EVENTS {
                self.events.pop_front();
            }
            self.events.push_back(alert);
            self.event_count += 1;
        }
    }

    /// The whole file. `open` are the reported alerts that are still open.
    pub fn document(
        mut self,
        judge: &mut Judge,
        summary: &Summary,
        mut open: Vec<FullAlert>,
    ) -> anyhow::Result<String> {
        let card = judge.monitor.scorecard()?;
        let tenant = self.tenant.as_deref();
        let tenants = Tenants::of(judge.policy, &card, tenant);
        if let Some(name) = tenant {
            ensure!(
                tenants.len() == 1,
                "no TenantPolicy in force is named {name:?}"
            );
        }
        open.retain(|alert| self.is_shown(alert));
        open.sort_by(|one, other| gravest_first(one).cmp(&gravest_first(other)));
        for alert in judge.open_alerts() {
            self.breaches.add(alert);
        }
        let scorecard = scorecard::of(&card, &tenants, &self.breaches, summary, judge.policy);
        let exceptions = judge.monitor.exceptions(tenant)?;
        let ways = judge.monitor.ways_in()?;
        let monitor = &judge.monitor;
        let timeline = || alerts::timeline(&self.events, self.event_count, &tenants);
        let page = Page {
            lead: lead::of(&open, summary, &scorecard, judge, &tenants),
            matrix: matrix::of(ways, &tenants, &card, monitor),
            violations: alerts::violations(&open, &self.places, &tenants, monitor),
            mended: summary.base.map(|_| alerts::mended(&self.mended, &tenants)),
            timeline: summary.has_events().then(timeline),
            exceptions: exceptions::of(exceptions, &self.reasons, &tenants, &scorecard),
            scorecard,
        };
        Ok(page.render()?)
    }
}

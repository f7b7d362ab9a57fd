//! The ways between tenants, as the data from which the script draws the matrix.
//!
//! Every text is stored once, and named by its position. Where not all ways fit, the first of each
//! cell go in before any second one, and violations before the rest.
//!
//! A report for one tenant has the ways into it and out of it. A way is told in full only if one of
//! the tenant's own alerts tells it, or if it is a binding in its own namespace for someone who is
//! in no other tenant. Of any other way, only its kind and its level are left.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use serde::Serialize;
use tenantwatch_audit::printable;
use tenantwatch_crds::ObjectReference;
use tenantwatch_monitor::{FullAlert, Monitor, RouteStep, Scorecard, Standing, WayIn};

use super::alerts::{is_shared, named};
use super::section::weight;
use super::tenants::Tenants;
use crate::evidence::cut_command;

const MATRIX_BYTES: usize = 1_700_000;
/// From the least. Any other level is shown as less than these.
const LEVELS: [&str; 4] = ["read", "write", "admin", "cluster-admin"];

/// All that the script needs.
#[derive(Default, Serialize)]
pub(super) struct Matrix {
    /// Those of the report first, and then others that its own violations name.
    tenants: Vec<String>,
    levels: [&'static str; 4],
    texts: Vec<String>,
    ways: Vec<Way>,
    /// The ways that did not fit, and those of them that were the only one of their cell.
    omitted: usize,
    unmarked: usize,
}

/// A row or a column.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
enum Party {
    Platform,
    Anyone,
    Strangers,
    /// Tenants that the report may not name.
    Others,
    Every,
    #[serde(untagged)]
    Tenant(usize),
}

/// From the gravest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
enum Access {
    Direct,
    Indirect,
    Undecided,
    Excepted,
    Platform,
    Own,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
struct Cells {
    from: Vec<Party>,
    to: Party,
    access: Access,
}

#[derive(Serialize)]
struct Way {
    #[serde(flatten)]
    cells: Cells,
    level: String,
    /// None if the report may not tell them.
    steps: Vec<Step>,
    /// The command that cuts its first binding.
    #[serde(skip_serializing_if = "Option::is_none")]
    cut: Option<usize>,
}

#[derive(Serialize)]
struct Step {
    who: Option<usize>,
    may: usize,
    binding: Option<usize>,
    role: Option<usize>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    possible: bool,
}

/// A way with its place in the matrix.
struct Placed {
    cells: Cells,
    way: WayIn,
}

/// What one tenant may be told.
struct Clearance<'a> {
    tenant: &'a String,
    namespaces: &'a [String],
    alerts: HashMap<&'a ObjectReference, Vec<&'a FullAlert>>,
}

impl<'a> Clearance<'a> {
    fn new(tenant: &'a String, card: &'a Scorecard, monitor: &'a Monitor) -> Self {
        let mut alerts: HashMap<_, Vec<_>> = HashMap::new();
        for alert in monitor.open_full_alerts().filter(|it| it.concerns(tenant)) {
            alerts.entry(&alert.object).or_default().push(alert);
        }
        Self {
            tenant,
            namespaces: card.namespaces.get(tenant).map_or(&[], Vec::as_slice),
            alerts,
        }
    }

    fn has_part_in(&self, way: &WayIn) -> bool {
        let leads_here = way.tenant.as_ref().is_none_or(|it| it == self.tenant);
        let leads_out = way.subject_tenants.contains(self.tenant) || way.is_for_anyone;
        leads_here || (leads_out && way.standing != Standing::Member)
    }

    /// The other tenants that may be named, if the way may be told.
    fn names_for(&self, way: &WayIn) -> Option<&'a [String]> {
        let binding = way.route.first()?.binding.as_ref()?;
        let is_direct = way.route.len() == 1;
        let tells = |alert: &&&FullAlert| {
            alert.route == way.route || (is_direct && alert.subjects.contains(&way.subject))
        };
        if let Some(alert) = self.alerts.get(binding).into_iter().flatten().find(tells) {
            return Some(&alert.tenants);
        }
        let is_at_home = binding
            .namespace
            .iter()
            .any(|it| self.namespaces.contains(it));
        let holders = &way.subject_tenants;
        let is_foreign = !holders.is_empty() && !holders.contains(self.tenant);
        (is_direct && is_at_home && !is_foreign).then_some(&[])
    }
}

#[derive(Default)]
struct Builder {
    matrix: Matrix,
    tenants: HashMap<String, usize>,
    texts: HashMap<String, usize>,
    bytes: usize,
}

fn access(way: &WayIn) -> Access {
    match way.standing {
        Standing::Member => Access::Own,
        Standing::Platform => Access::Platform,
        Standing::Exception => Access::Excepted,
        Standing::Violation if way.route.len() == 1 => Access::Direct,
        Standing::Violation => Access::Indirect,
        _ => Access::Undecided,
    }
}

impl Builder {
    fn tenant(&mut self, name: &str) -> Party {
        if !self.tenants.contains_key(name) {
            self.tenants.insert(name.into(), self.matrix.tenants.len());
            self.matrix.tenants.push(printable(name).into());
        }
        Party::Tenant(self.tenants[name])
    }

    fn text(&mut self, text: &str) -> usize {
        if !self.texts.contains_key(text) {
            let shown = printable(text).into_owned();
            self.bytes += weight(&shown) + 1;
            self.texts.insert(text.into(), self.matrix.texts.len());
            self.matrix.texts.push(shown);
        }
        self.texts[text]
    }

    fn place(&mut self, mut way: WayIn, clearance: Option<&Clearance>) -> Placed {
        let access = access(&way);
        let names = clearance.and_then(|it| it.names_for(&way));
        if clearance.is_some() && names.is_none() {
            way.route.clear();
        }
        let mut party = |name: &String| {
            let is_named =
                |it: &Clearance| name == it.tenant || names.is_some_and(|all| all.contains(name));
            if clearance.is_none_or(is_named) {
                self.tenant(name)
            } else {
                Party::Others
            }
        };
        let to = way.tenant.as_ref().map_or(Party::Every, &mut party);
        let mut from = match access {
            Access::Own => vec![to],
            Access::Platform => vec![Party::Platform],
            _ if way.is_for_anyone => vec![Party::Anyone],
            _ if way.subject_tenants.is_empty() => vec![Party::Strangers],
            _ => way.subject_tenants.iter().map(party).collect(),
        };
        from.dedup();
        let cells = Cells { from, to, access };
        Placed { cells, way }
    }

    fn step(&mut self, step: &RouteStep) -> Step {
        let mut name = |object: &Option<_>| object.as_ref().map(|it| self.text(&named(it)));
        Step {
            who: name(&step.subject),
            binding: name(&step.binding),
            role: name(&step.role),
            may: self.text(&step.may),
            possible: step.possible,
        }
    }

    fn add(&mut self, Placed { cells, way }: Placed, monitor: &Monitor) {
        let first = way.route.first().and_then(|step| step.binding.as_ref());
        let cut = first.filter(|_| cells.access < Access::Platform);
        let cut = cut.map(|binding| cut_command(binding, is_shared(binding, monitor)));
        let way = Way {
            cells,
            steps: way.route.iter().map(|step| self.step(step)).collect(),
            cut: cut.map(|command| self.text(&command)),
            level: way.level,
        };
        self.bytes += weight(&way);
        self.matrix.ways.push(way);
    }
}

pub(super) fn of(
    mut ways: Vec<WayIn>,
    tenants: &Tenants,
    card: &Scorecard,
    monitor: &Monitor,
) -> Matrix {
    let clearance = tenants.only().map(|own| Clearance::new(own, card, monitor));
    let mut builder = Builder::default();
    builder.matrix.levels = LEVELS;
    tenants
        .names
        .iter()
        .for_each(|name| _ = builder.tenant(name));
    ways.retain(|way| clearance.as_ref().is_none_or(|it| it.has_part_in(way)));
    let place = |way| builder.place(way, clearance.as_ref());
    let mut ways: Vec<Placed> = ways.into_iter().map(place).collect();
    let level = |way: &WayIn| LEVELS.iter().position(|it| *it == way.level);
    ways.sort_by_key(|it| {
        (
            it.cells.access,
            it.cells.to != Party::Every,
            Reverse(level(&it.way)),
            it.way.route.is_empty(),
        )
    });

    let mut marked = HashSet::new();
    let is_first = |it: &Placed| marked.insert(it.cells.clone());
    let (firsts, mut rest): (Vec<_>, Vec<_>) = ways.into_iter().partition(is_first);
    // Ways that are not told would all read alike.
    rest.retain(|it| !it.way.route.is_empty());
    let marks = firsts.len();
    let total = marks + rest.len();
    for placed in firsts.into_iter().chain(rest) {
        if builder.bytes < MATRIX_BYTES {
            builder.add(placed, monitor);
        }
    }
    let mut matrix = builder.matrix;
    matrix.omitted = total - matrix.ways.len();
    matrix.unmarked = marks.saturating_sub(matrix.ways.len());
    matrix
}

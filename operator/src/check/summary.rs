//! A run's counts, what it could not see, and its verdict.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::mem::discriminant;

use serde::Serialize;
use tenantwatch_audit::{Account, printable};
use tenantwatch_monitor::{
    Alert, Caveats, CommonCause, Coverage, Error, FullAlert, Status, common_causes,
};

use super::base::Comparison;
use super::blind;
use super::judge::Judge;
use super::logs::{notes_on_rest, notes_on_unread};
use super::origin::Origin;
use super::words::{concerned, counted};
use crate::files::{Location, PolicyFiles, Remark, Remarks, Weight};

/// Of one cause, the inputs that get a note each, and the warnings.
const MAX_NOTED_UNREAD: usize = 10;
const MAX_NOTED_WARNINGS: usize = 5;
/// The causes in `--summary`, and those that a person is shown.
const MAX_CAUSES: usize = 20;
pub(super) const MAX_CAUSES_SHOWN: usize = 5;

/// What `--summary` writes.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Summary {
    #[serde(flatten)]
    log: Account,
    opened: u64,
    resolved: u64,
    /// Those still open at the end.
    open_by_rule: BTreeMap<String, u64>,
    /// Of those, the edits that would settle the most.
    causes: Vec<CommonCause>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub base: Option<Comparison>,
    repeats: u64,
    tenants: usize,
    state_objects: usize,
    unknown_objects: usize,
    /// The bindings whose level is unknown.
    unknown_levels: usize,
    #[serde(flatten)]
    coverage: Coverage,
    #[serde(flatten)]
    caveats: Caveats,
    /// What the input cannot show, and what to change.
    blind: Vec<String>,
    /// All that could hold a violation and was not judged: in the logs, and in the next two lists.
    unread: u64,
    unread_inputs: Vec<Remark>,
    errors: Vec<Remark>,
    warnings: Vec<Remark>,
    pub excluded: usize,
    /// How the policy was drafted, if it was.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub draft: Vec<String>,
    #[serde(skip)]
    pub origin: Origin,
    /// These are unknown to the monitor, though the input has lost nothing.
    #[serde(skip)]
    pub assumed_roles: usize,
    #[serde(skip)]
    custom_rules: BTreeMap<String, Location>,
    #[serde(skip)]
    policy_place: Option<Location>,
    /// The notes that were given while a log was followed.
    #[serde(skip)]
    told: HashSet<String>,
}

/// A note for each remark, up to a limit for each cause.
fn notes_on(remarks: &[Remark], limit: usize, noun: &str) -> Vec<String> {
    let mut counts = HashMap::new();
    let mut notes = Vec::new();
    for remark in remarks {
        let count = counts.entry(discriminant(&remark.cause)).or_insert(0);
        *count += 1;
        if *count <= limit {
            notes.push(remark.to_string());
        }
    }
    let left_out = remarks.len() - notes.len();
    if left_out > 0 {
        let more = counted(left_out, &format!("more {noun}"));
        notes.push(format!("{more} like these; --summary lists them all."));
    }
    notes
}

impl Summary {
    /// One that has counted no alert yet.
    pub fn new(policy: &PolicyFiles, origin: Origin, state_objects: usize) -> Self {
        let mut places = policy.tenants.values().chain(policy.custom_rules.values());
        Self {
            tenants: policy.tenants.len(),
            custom_rules: policy.custom_rules.clone(),
            state_objects,
            origin,
            policy_place: places.next().cloned(),
            ..Self::default()
        }
    }

    fn take_remarks(&mut self, remarks: &Remarks) {
        self.unread_inputs = remarks.of(Weight::Unread).cloned().collect();
        self.errors = remarks.of(Weight::Error).cloned().collect();
        self.warnings = remarks.of(Weight::Warning).cloned().collect();
    }

    /// Counts an opening or a resolution.
    pub fn count(&mut self, alert: &Alert) {
        self.opened += u64::from(alert.status == Status::Opened);
        if alert.status == Status::Resolved {
            self.resolved += 1;
            self.repeats += alert.count.unwrap_or(1) - 1;
        }
    }

    /// The notes on what went unread that have not been given yet.
    pub(super) fn news(&mut self, account: &Account, remarks: &Remarks) -> Vec<String> {
        self.take_remarks(remarks);
        let mut notes: Vec<String> = self.errors.iter().map(Remark::to_string).collect();
        notes.extend(self.notes_on_files());
        notes.extend(notes_on_unread(account));
        let told = std::mem::replace(&mut self.told, notes.iter().cloned().collect());
        notes.retain(|note| !told.contains(note));
        notes
    }

    /// Adds what is known only at the end. `open` are the reported alerts that are open then.
    pub(super) fn close(
        &mut self,
        judge: &Judge,
        open: &[&FullAlert],
        account: Account,
    ) -> Result<(), Error> {
        let monitor = &judge.monitor;
        self.causes = common_causes(open.iter().copied(), MAX_CAUSES);
        for alert in open {
            *self.open_by_rule.entry(alert.rule.clone()).or_default() += 1;
            self.repeats += alert.count.unwrap_or(1) - 1;
        }
        self.coverage = monitor.coverage();
        self.caveats = monitor.caveats();
        self.unknown_objects = monitor.unknown_objects().saturating_sub(self.assumed_roles);
        self.take_remarks(&judge.remarks);
        self.unread = account.tally.skipped + (self.unread_inputs.len() + self.errors.len()) as u64;
        let mut derived = monitor.derived_tenants();
        derived.retain(|name| !judge.policy.tenants.contains_key(name));
        self.tenants += derived.len();
        if self.tenants == 0 {
            let note = match judge.policy.monitor.tenants_from {
                Some(_) => "No Namespace that was seen has the key of spec.tenantsFrom, so",
                None => "No TenantPolicy is in force, so",
            };
            self.blind
                .push(format!("{note} no namespace belongs to a tenant."));
        }
        let of_log = blind::of_log(monitor, &account.tally, self.unknown_objects);
        self.blind.extend(of_log);
        self.blind.extend(blind::of_monitor(monitor, self.origin)?);
        let unknown_levels = monitor.bindings_of_unknown_level();
        self.unknown_levels = unknown_levels.len();
        self.blind
            .extend(blind::of_levels(&unknown_levels, self.origin));
        self.log = account;
        Ok(())
    }

    /// How much that could hold a violation was not judged.
    pub fn unread(&self) -> u64 {
        self.unread
    }

    /// Whether a custom rule has a mistake.
    pub fn has_broken_rules(&self) -> bool {
        !self.coverage.rule_problems.is_empty()
    }

    /// Whether the run had no error, in a rule or in the state.
    pub fn is_sound(&self) -> bool {
        !self.has_broken_rules() && self.errors.is_empty()
    }

    /// A place in the policy, for an alert that has no other.
    pub fn policy_place(&self) -> Option<&Location> {
        self.policy_place.as_ref()
    }

    /// The mistakes in the state.
    pub fn errors(&self) -> &[Remark] {
        &self.errors
    }

    fn notes_on_files(&self) -> Vec<String> {
        let mut notes = notes_on(&self.warnings, MAX_NOTED_WARNINGS, "warning");
        notes.extend(notes_on(&self.unread_inputs, MAX_NOTED_UNREAD, "input"));
        notes
    }

    /// All that the reader should know besides the alerts and the errors.
    pub fn notes(&self) -> Vec<String> {
        let problems = self.coverage.rule_problems.iter().map(|problem| {
            match self.custom_rules.get(&problem.rule) {
                Some(location) => format!("{location}: {problem}"),
                None => problem.to_string(),
            }
        });
        let mut notes: Vec<String> = problems.collect();
        notes.extend(self.draft.iter().chain(&self.blind).cloned());
        notes.extend(self.notes_on_files());
        notes.extend(notes_on_rest(&self.log));
        notes.extend(notes_on_unread(&self.log));
        notes
    }

    /// The run in one line.
    pub fn verdict(&self) -> String {
        let open: u64 = self.open_by_rule.values().sum();
        let unread = counted(self.unread, "input");
        let alerts = counted(self.opened, "alert");
        let resolved = self.resolved;
        let counts = match &self.base {
            Some(comparison) => comparison.to_string(),
            None => format!("{alerts} opened, {resolved} resolved, {open} still open."),
        };
        match (self.opened, self.unread) {
            (0, 0) if self.has_broken_rules() => "Nothing found, but a rule could not run.".into(),
            (0, 0) if self.base.is_some() => counts,
            (0, _) if self.base.is_some() => format!("{counts} {unread} went unread."),
            (0, 0) => "No violations.".into(),
            (0, _) => format!("Nothing found in what was read, but {unread} went unread."),
            (_, 0) => counts,
            (_, _) => format!("{counts} {unread} went unread."),
        }
    }

    /// What was looked at, where there is no log.
    pub fn checked_without_log(&self) -> String {
        let objects = counted(self.state_objects, "object");
        let tenants = counted(self.tenants, "tenant");
        format!("Checked {objects} for {tenants}, and no requests.")
    }

    /// What was looked at, in one line.
    pub fn checked(&self) -> String {
        if self.origin == Origin::Cluster {
            return self.checked_without_log();
        }
        let objects = counted(self.state_objects, "object");
        let tenants = counted(self.tenants, "tenant");
        let tally = &self.log.tally;
        let extras = [
            (tally.duplicates, "duplicate"),
            (tally.foreign, "other record"),
            (self.repeats, "repeat"),
            (self.coverage.denied, "denied cross-tenant request"),
            (self.excluded as u64, "excluded path"),
        ];
        let extras = extras.iter().filter(|(count, _)| *count > 0);
        let extras = extras.map(|(count, noun)| format!(", {}", counted(*count, noun)));
        format!(
            "Checked {} and {objects} of the state for {tenants}: {} skipped, {} not judged, {} \
             unknown{}.",
            counted(tally.events, "event"),
            tally.skipped,
            self.coverage.not_judged,
            self.unknown_objects,
            extras.collect::<String>(),
        )
    }

    fn causes_text(&self) -> String {
        let bold = anstyle::Style::new().bold();
        let shown = &self.causes[..self.causes.len().min(MAX_CAUSES_SHOWN)];
        if shown.is_empty() {
            return String::new();
        }
        let edits = counted(shown.len(), "edit");
        let settled: usize = shown.iter().map(|cause| cause.alerts).sum();
        let open: u64 = self.open_by_rule.values().sum();
        let mut text =
            format!("{bold}{edits} would settle {settled} of the {open} open alerts:{bold:#}\n");
        for cause in shown {
            let CommonCause {
                alerts, severity, ..
            } = cause;
            let whose = concerned(cause);
            text += &format!("  {alerts:>6}  {severity}, {whose}: {}\n", cause.cause);
            text += &format!("          {}\n", cause.edit);
        }
        text + "\n"
    }

    /// Whether the logs had any event.
    pub fn has_events(&self) -> bool {
        self.log.tally.events > 0
    }

    /// Whether the logs show the requests, and every one was judged.
    pub fn has_judged_all_requests(&self) -> bool {
        let tally = &self.log.tally;
        let lost = tally.skipped + tally.writes_without_bodies + self.coverage.not_judged;
        tally.reads > 0 && lost == 0
    }

    /// Whether a part of the state or the policy went unread.
    pub fn lacks_inputs(&self) -> bool {
        !self.unread_inputs.is_empty() || !self.errors.is_empty()
    }

    /// For a person. The verdict is its last line.
    pub fn text(&self) -> String {
        let bold = anstyle::Style::new().bold();
        let yellow = anstyle::AnsiColor::Yellow.on_default();
        let has_lines = self.opened + self.resolved > 0;
        let mut text = String::from(if has_lines { "\n" } else { "" });
        text += &self.causes_text();
        for note in self.notes() {
            text += &format!("{yellow}note:{yellow:#} {}\n", printable(&note));
        }
        text += &format!("{}\n", self.checked());
        for (rule, count) in &self.open_by_rule {
            text += &format!("  {count:>6}  {rule}\n");
        }
        text + &format!("{bold}{}{bold:#}\n", self.verdict())
    }
}

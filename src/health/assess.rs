//! Adds the findings and the status to a battery's record, and puts the worst findings at the top of the verdict.

use super::cells::compare_cells;
use super::digest::Digest;
use super::finding::{Finding, FindingKind, HealthStatus};
use super::result::Health;
use super::whole_battery::{high_resistance, low_capacity, resistance_step};
use crate::error::{Error, Result};

const MAX_FINDINGS_IN_VERDICT: usize = 5;
/// If the voltage has moved less than this, as on the plateau of LFP, a cell with 4 % less capacity stays within the
/// sensors' few millivolts of the others.
const MIN_SWING_V: f64 = 0.08;

/// Turns a failed estimation into a record without estimates, since the raw readings and the cells may still show a
/// fault. An interruption stays an error.
pub(super) fn or_empty_record(record: Result<Health>, digest: &Digest) -> Result<Health> {
    match record {
        Ok(health) => Ok(health),
        Err(Error::Interrupted) => Err(Error::Interrupted),
        Err(error) => Ok(Health {
            verdict: vec![format!("The capacity and the resistance could not be estimated: {error}.")],
            failure: Some(error),
            ..Health::without_fit(digest)
        }),
    }
}

/// By how many percent the resistance steps of single cells raise the whole battery's resistance.
fn step_explained_by_cells_pct(digest: &Digest, findings: &[Finding]) -> f64 {
    let cell_steps =
        findings.iter().filter(|finding| finding.kind == FindingKind::ResistanceStep && finding.cell.is_some());
    let total_pct: f64 = cell_steps.map(|finding| finding.size).sum();
    total_pct / digest.cell_names.len().max(1) as f64
}

/// `health` must already have the findings of the cells.
fn whole_battery_findings(digest: &Digest, health: &Health) -> Vec<Finding> {
    let mut findings = Vec::new();
    let explained_pct = step_explained_by_cells_pct(digest, &health.findings);
    let step = resistance_step(digest, health.resistance_after_s);
    if let Some(step) = step.filter(|step| step.size > 2.0 * explained_pct) {
        findings.push(step);
    } else if let Some(growth) = high_resistance(health) {
        findings.push(growth);
    }
    if let Some(fade) = low_capacity(health) {
        findings.push(fade);
    }
    findings
}

/// Sorts by status, then by kind, then by size. Alarms of one kind are already in order, and keep that order.
fn sort_worst_first(findings: &mut [Finding]) {
    let size = |finding: &Finding| if finding.is_alarm() { 0.0 } else { finding.size.abs() };
    findings.sort_by(|a, b| b.status.cmp(&a.status).then(a.kind.cmp(&b.kind)).then(size(b).total_cmp(&size(a))));
}

/// Says what was checked, so that nobody takes a short log for an all-clear.
fn no_findings_sentence(health: &Health) -> &'static str {
    if !health.is_usable() {
        "No reading is out of range; nothing else could be checked."
    } else if !health.cells.is_empty() {
        "No fault was found, and no cell stands out."
    } else if health.imbalance.is_some() {
        "No fault was found. The log has only the highest and the lowest cell voltage, so single cells were not compared."
    } else {
        "No fault was found. The log has one voltage, so no cells were compared."
    }
}

/// `swing_v` is how far the mean cell's voltage has moved over the log.
fn add_findings_to_verdict(health: &mut Health, swing_v: f64) {
    let count = health.findings.len();
    let mut verdict: Vec<String> =
        health.findings.iter().take(MAX_FINDINGS_IN_VERDICT).map(Finding::to_string).collect();
    if count > MAX_FINDINGS_IN_VERDICT {
        verdict.push(format!("There are {} more findings.", count - MAX_FINDINGS_IN_VERDICT));
    }
    verdict.append(&mut health.verdict);
    if count == 0 {
        verdict.push(no_findings_sentence(health).to_owned());
    }
    if health.imbalance.is_some() && swing_v < MIN_SWING_V {
        verdict.push(format!(
            "The cells' voltage has moved by only {:.0} mV, so a cell that has a low capacity or that loses charge may have been missed.",
            1e3 * swing_v
        ));
    }
    health.verdict = verdict;
}

/// Adds the findings, the cells' figures and the status. `has_ended` says that no more rows will come.
pub(crate) fn with_findings(mut health: Health, digest: &Digest, has_ended: bool) -> Health {
    health.end_s = digest.episodes.span_s().map(|[_, end_s]| end_s);
    health.end_time = match (digest.epoch, health.end_s) {
        (Some(epoch), Some(end_s)) => epoch.text(end_s),
        _ => None,
    };
    let alarms = digest.episodes.alarms(digest.epoch, has_ended);
    health.findings = alarms.into_iter().map(|alarm| Finding::from_alarm(alarm, digest.epoch)).collect();
    let comparison = compare_cells(digest, &health);
    health.findings.extend(comparison.findings);
    health.cells = comparison.cells;
    health.imbalance = comparison.imbalance;
    health.offsets = comparison.history;
    health.findings.extend(whole_battery_findings(digest, &health));

    sort_worst_first(&mut health.findings);
    health.status = health.findings.first().map_or(HealthStatus::Ok, |worst| worst.status);
    add_findings_to_verdict(&mut health, comparison.swing_v);
    health
}

/// Returns the error of a failed estimation, unless there are findings that the user must see.
pub(super) fn error_unless_findings(health: Health) -> Result<Health> {
    match &health.failure {
        Some(error) if health.findings.is_empty() => Err(error.clone()),
        _ => Ok(health),
    }
}

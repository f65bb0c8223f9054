//! Adds the findings and the status to a battery's record, and puts the worst first.

use super::cells::compare_cells;
use super::digest::Digest;
use super::finding::{Finding, FindingKind, HealthStatus};
use super::result::Health;
use super::whole_battery::{high_resistance, low_capacity, resistance_step};
use crate::error::{Error, Result};

/// So many findings are in the verdict.
const MOST_TOLD: usize = 5;
/// Over less, as on the plateau of LFP, a cell with 4 % less capacity is within the sensors' few millivolts of the others.
const LEAST_SWING_V: f64 = 0.08;

/// A record that claims nothing, for a log that gave none. Its raw readings and its cells may still show a fault.
pub(super) fn or_empty_record(record: Result<Health>, digest: &Digest) -> Result<Health> {
    match record {
        Err(Error::Interrupted) => Err(Error::Interrupted),
        Err(error) => Ok(Health {
            verdict: vec![format!("Nothing is known of the capacity or the resistance: {error}.")],
            failure: Some(error),
            ..Health::without_fit(digest)
        }),
        sound => sound,
    }
}

fn findings_of_whole(digest: &Digest, health: &Health) -> Vec<Finding> {
    let step = resistance_step(digest, health.resistance_after_s);
    // One bad cell of a few raises the whole's resistance too.
    let is_of_cell = |finding: &Finding| finding.kind == FindingKind::ResistanceStep && finding.cell.is_some();
    let cells_pct: f64 = health.findings.iter().filter(|finding| is_of_cell(finding)).map(|finding| finding.size).sum();
    let explained_pct = cells_pct / digest.cell_names.len().max(1) as f64;
    let growth = high_resistance(health).filter(|_| step.is_none());
    let step = step.filter(|step| step.size > 2.0 * explained_pct);
    [step, growth, low_capacity(health)].into_iter().flatten().collect()
}

/// What was looked at, so that nobody takes a short log for an all-clear.
fn all_clear(health: &Health) -> &'static str {
    match (health.is_usable(), health.cells.is_empty(), health.imbalance.is_some()) {
        (false, _, _) => "No reading is out of range; nothing else could be checked.",
        (true, false, _) => "No fault was found, and no cell stands out.",
        (true, true, true) => "No fault was found. The log has only the highest and the lowest cell.",
        (true, true, false) => "No fault was found. The log has one voltage, so no cells were compared.",
    }
}

/// `has_ended` says that no more rows will come.
pub(crate) fn with_findings(mut health: Health, digest: &Digest, has_ended: bool) -> Health {
    health.end_s = digest.episodes.span_s().map(|[_, end_s]| end_s);
    health.end_time = digest.epoch.zip(health.end_s).and_then(|(epoch, end_s)| epoch.text(end_s));
    let alarms = digest.episodes.alarms(digest.epoch, has_ended);
    health.findings = alarms.into_iter().map(|alarm| Finding::from_alarm(alarm, digest.epoch)).collect();
    let comparison = compare_cells(digest, &health);
    health.findings.extend(comparison.findings);
    health.cells = comparison.cells;
    health.imbalance = comparison.imbalance;
    health.offsets = comparison.history;
    health.findings.extend(findings_of_whole(digest, &health));

    // Alarms are in order among themselves already.
    let size = |finding: &Finding| if finding.is_alarm() { 0.0 } else { finding.size.abs() };
    health.findings.sort_by(|a, b| b.status.cmp(&a.status).then(a.kind.cmp(&b.kind)).then(size(b).total_cmp(&size(a))));
    health.status = health.findings.first().map_or(HealthStatus::Ok, |worst| worst.status);

    let mut told: Vec<String> = health.findings.iter().take(MOST_TOLD).map(Finding::to_string).collect();
    match health.findings.len() {
        0 => health.verdict.push(all_clear(&health).to_owned()),
        1..=MOST_TOLD => {}
        count => told.push(format!("There are {} more findings.", count - MOST_TOLD)),
    }
    if health.imbalance.is_some() && comparison.swing_v < LEAST_SWING_V {
        health.verdict.push(format!(
            "The cells' voltage has moved by only {:.0} mV, so a cell that is small or that leaks may not show.",
            1e3 * comparison.swing_v
        ));
    }
    health.verdict.splice(..0, told);
    health
}

/// The result for the user. A log that gave no record is an error, unless it shows a fault.
pub(super) fn error_unless_findings(health: Health) -> Result<Health> {
    match &health.failure {
        Some(error) if health.findings.is_empty() => Err(error.clone()),
        _ => Ok(health),
    }
}

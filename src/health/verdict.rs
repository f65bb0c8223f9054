//! The verdict: a health record in a few sentences that the battery's owner can read.

use super::capacity::Disagreement;
use super::discharges::VoltageLimits;
use super::result::{Basis, CAPACITY, EvidenceKind, Health, HealthTrend, RESISTANCE};
use crate::calibrate::Interval;
use crate::numeric::range;
use crate::values::significant;

/// Why the life model cannot be used.
#[derive(Clone, Copy, Debug)]
pub(super) enum ModelFailure {
    /// `error_v` is the robust standard deviation of the residuals.
    PoorFit {
        error_v: f64,
    },
    NotConverged,
    NoModel,
}

impl ModelFailure {
    pub fn reason(self) -> String {
        match self {
            Self::PoorFit { error_v } => format!(
                "the model does not fit this log, and is typically {} mV off; check that the log is of one battery, and that the logged current is all the current that the battery carries",
                significant(1e3 * error_v, 2)
            ),
            Self::NotConverged => "the fit of the model did not settle".to_owned(),
            Self::NoModel => {
                "the log has no unbroken part in which the voltage rises and falls with the charge".to_owned()
            }
        }
    }
}

impl Disagreement {
    pub fn description(self) -> String {
        match self {
            Self::Level { by_voltage_ah, by_bms_ah } => format!(
                "the voltage gives a capacity of {} Ah, and the BMS's SOC gives {} Ah; the BMS may keep a reserve or assume an outdated capacity, so the figure from the voltage is used",
                significant(by_voltage_ah, 3),
                significant(by_bms_ah, 3)
            ),
            Self::Change { by_voltage_pct, by_bms_pct } => format!(
                "the voltage gives a change of capacity of {by_voltage_pct:+.1} %, and the BMS's SOC gives {by_bms_pct:+.1} %; the BMS may assume an outdated capacity, so the figure from the voltage is used"
            ),
        }
    }
}

/// What the verdict needs besides the fields of the record.
pub(super) struct VerdictContext {
    pub limits: Option<VoltageLimits>,
    pub model_failure: Option<ModelFailure>,
    pub disagreement: Option<Disagreement>,
    pub span_s: [f64; 2],
    /// The change of the capacity from the log's start to its end.
    pub capacity_change_pct: Option<Interval>,
    /// The change of the resistance from the log's start to its end.
    pub resistance_change_pct: Option<Interval>,
}

fn capacity_phrase(health: &Health) -> Option<String> {
    let value = health.capacity_ah.value?;
    let [low, high] = health.capacity_ah.ci95?;
    Some(format!("{} Ah ({} to {})", significant(value, 3), significant(low, 3), significant(high, 3)))
}

fn soh_phrase(health: &Health) -> Option<String> {
    let pct = health.soh_pct?;
    let [low, high] = health.soh_ci95_pct?;
    let reference = match health.rated_capacity_ah {
        Some(rated_ah) => format!("the rated {} Ah", significant(rated_ah, 3)),
        None => "what it was at the log's start".to_owned(),
    };
    Some(format!("{pct:.0} % ({low:.0} to {high:.0}) of {reference}"))
}

fn capacity_sentence(health: &Health) -> String {
    match (capacity_phrase(health), soh_phrase(health)) {
        (Some(capacity), Some(soh)) => format!("The capacity is {capacity}, which is {soh}."),
        (Some(capacity), None) => format!("The capacity is {capacity}."),
        (None, Some(soh)) => format!("The capacity is {soh}."),
        (None, None) => "This log does not show the capacity.".to_owned(),
    }
}

/// Says what defines full and empty.
fn basis_sentence(health: &Health, limits: Option<VoltageLimits>) -> String {
    match (health.capacity_ah.basis, limits) {
        (Basis::Voltage, Some(VoltageLimits { full_v, empty_v })) => {
            let evidence = health.evidence.iter().find(|evidence| evidence.kind == EvidenceKind::FullDischarges);
            let discharges = match evidence.map_or(0, |evidence| evidence.count) {
                1 => "one discharge".to_owned(),
                several => format!("{several} discharges"),
            };
            format!(
                "It is based on {discharges} from {} V to {} V, at about {} A.",
                significant(full_v, 3),
                significant(empty_v, 3),
                significant(health.usual_current_a, 2)
            )
        }
        (Basis::Ocv, _) => "It is based on the given OCV curve.".to_owned(),
        (Basis::BmsSoc, _) => {
            "It is based on the log's SOC column, so full and empty are where the BMS puts them.".to_owned()
        }
        _ => "A capacity in Ah needs a discharge from full to empty, an SOC column, or an OCV curve (--ocv) and a load that changes the state of charge.".to_owned(),
    }
}

fn resistance_sentence(health: &Health) -> Option<String> {
    let resistance = health.resistance_ohm?;
    let milliohms = |ohms: f64| significant(1e3 * ohms, 3);
    let value = milliohms(resistance.value);
    let [low, high] = resistance.ci95.map(milliohms);
    let conditions = if health.has_temperature { ", at 25 C" } else { "" };
    let after_s = significant(health.resistance_after_s, 2);
    Some(format!("The resistance is {value} milliohm ({low} to {high}), {after_s} s into a load{conditions}."))
}

/// A change is stated only if the trend is significant. A knee or a step makes the change from start to end differ from
/// the straight trend, so that change is the one stated, provided that its whole interval has the trend's sign.
fn change_clause(name: &str, trend: &HealthTrend, start_to_end_pct: Option<Interval>) -> String {
    if !trend.is_significant() {
        let [low, high] = trend.ci95;
        return format!("the {name} shows no significant change ({low:+.1} to {high:+.1} %)");
    }
    let change = match start_to_end_pct {
        Some(change) if change.ci95.iter().all(|end| end * trend.change_pct > 0.0) => change,
        _ => Interval { value: trend.change_pct, ci95: trend.ci95 },
    };
    let direction = if change.value < 0.0 { "fell" } else { "rose" };
    let size = change.value.abs();
    let (low, high) = range(change.ci95.map(f64::abs));
    let decimals = if high < 20.0 { 1 } else { 0 };
    format!("the {name} {direction} by {size:.decimals$} % ({low:.decimals$} to {high:.decimals$})")
}

fn ageing_sentence(health: &Health, context: &VerdictContext) -> String {
    let mut clauses = Vec::new();
    if let Some(trend) = health.trend(CAPACITY) {
        clauses.push(change_clause("capacity", trend, context.capacity_change_pct));
    }
    if let Some(trend) = health.trend(RESISTANCE) {
        clauses.push(change_clause("resistance", trend, context.resistance_change_pct));
    }
    if clauses.is_empty() {
        return "The log has too little data for a trend, so nothing is known of ageing.".to_owned();
    }
    let [start_s, end_s] = context.span_s;
    let date = |time_s: f64| Some(health.epoch?.date_time(time_s)?.date());
    let span = match (date(start_s), date(end_s)) {
        (Some(from), Some(to)) if from < to => format!("From {from} to {to}"),
        _ => format!("Over the log's {} days", significant((end_s - start_s) / 86_400.0, 2)),
    };
    let weather = if health.has_temperature {
        ""
    } else {
        " The log has no temperature, so these figures include any effect of the weather."
    };
    format!("{span}, {}.{weather}", clauses.join(", and "))
}

pub(super) fn verdict(health: &Health, context: &VerdictContext) -> Vec<String> {
    if let Some(poor_fit @ ModelFailure::PoorFit { .. }) = context.model_failure {
        return vec![format!("Nothing is claimed of this battery's health: {}.", poor_fit.reason())];
    }
    let mut sentences = vec![format!("{} {}", capacity_sentence(health), basis_sentence(health, context.limits))];
    if let Some(disagreement) = context.disagreement {
        sentences.push(format!("The BMS disagrees with the voltage: {}.", disagreement.description()));
    }
    if let Some(sentence) = resistance_sentence(health) {
        sentences.push(sentence);
    }
    sentences.push(ageing_sentence(health, context));
    if let Some(failure) = context.model_failure {
        sentences
            .push(format!("These figures could not be checked against a model of the battery: {}.", failure.reason()));
    }
    sentences
}

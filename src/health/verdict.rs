//! A health record in a few sentences that the battery's owner can read.

use super::capacity::Disagreement;
use super::discharges::VoltageLimits;
use super::result::{Basis, CAPACITY, EvidenceKind, Health, HealthTrend, RESISTANCE};
use crate::calibrate::Interval;
use crate::numeric::range;
use crate::values::significant;

/// Why nothing rests on the model.
#[derive(Clone, Copy, Debug)]
pub(super) enum ModelFailure {
    /// `error_v` is its usual error.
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
                "the model does not fit this log, and is usually {} mV off; check that the log is of one battery, and that its current is all that the battery carries",
                significant(1e3 * error_v, 2)
            ),
            Self::NotConverged => "the fit of the model did not settle".to_owned(),
            Self::NoModel => "the log has no stretch without a gap in which the voltage follows the charge".to_owned(),
        }
    }
}

impl Disagreement {
    pub fn description(self) -> String {
        match self {
            Self::Level { by_voltage, by_bms } => format!(
                "the voltage gives a capacity of {} Ah, and the BMS's SOC gives {} Ah; the BMS may keep a reserve or count against an old capacity, and the voltage was followed",
                significant(by_voltage, 3),
                significant(by_bms, 3)
            ),
            Self::Change { by_voltage, by_bms } => format!(
                "by the voltage the capacity changes by {by_voltage:+.1} %, and by the BMS's SOC by {by_bms:+.1} %; the BMS may count against an old capacity, and the voltage was followed"
            ),
        }
    }
}

/// What a verdict rests on, besides the record's own fields.
pub(super) struct VerdictContext {
    pub limits: Option<VoltageLimits>,
    pub model_failure: Option<ModelFailure>,
    pub disagreement: Option<Disagreement>,
    pub span_s: [f64; 2],
    /// In percent, from the log's start to its end: of the capacity, and of the resistance.
    pub changes_pct: [Option<Interval>; 2],
}

fn state(health: &Health) -> String {
    let capacity = health.capacity_ah.value.zip(health.capacity_ah.ci95).map(|(value, [low, high])| {
        format!("{} Ah ({} to {})", significant(value, 3), significant(low, 3), significant(high, 3))
    });
    let reference = match health.rated_capacity_ah {
        Some(rated_ah) => format!("the rated {} Ah", significant(rated_ah, 3)),
        None => "what it was at the log's start".to_owned(),
    };
    let share = health.soh_pct.zip(health.soh_ci95_pct);
    let share = share.map(|(pct, [low, high])| format!("{pct:.0} % ({low:.0} to {high:.0}) of {reference}"));
    match (capacity, share) {
        (Some(capacity), Some(share)) => format!("The capacity is {capacity}, which is {share}."),
        (Some(capacity), None) => format!("The capacity is {capacity}."),
        (None, Some(share)) => format!("The capacity is {share}."),
        (None, None) => "This log does not show the capacity.".to_owned(),
    }
}

fn basis(health: &Health, limits: Option<VoltageLimits>) -> String {
    let count =
        |kind| health.evidence.iter().find(|evidence| evidence.kind == kind).map_or(0, |evidence| evidence.count);
    match (health.capacity_ah.basis, limits) {
        (Basis::Voltage, Some(VoltageLimits { full_v, empty_v })) => format!(
            "Its scale comes from {} from {} V to {} V, at about {} A.",
            match count(EvidenceKind::FullDischarges) {
                1 => "one discharge".to_owned(),
                several => format!("{several} discharges"),
            },
            significant(full_v, 3),
            significant(empty_v, 3),
            significant(health.usual_current_a, 2)
        ),
        (Basis::Ocv, _) => "Its scale comes from the given OCV curve.".to_owned(),
        (Basis::BmsSoc, _) => {
            "Its scale comes from the log's SOC column, so full and empty are where the BMS puts them.".to_owned()
        }
        _ => "A capacity in Ah needs a discharge from full to empty, an SOC column, or an OCV curve (--ocv) and a load that moves along it.".to_owned(),
    }
}

fn resistance(health: &Health) -> Option<String> {
    let ohms = health.resistance_ohm?;
    let [value, low, high] = [ohms.value, ohms.ci95[0], ohms.ci95[1]].map(|ohms| significant(1e3 * ohms, 3));
    let conditions = if health.has_temperature { ", at 25 C" } else { "" };
    let after_s = significant(health.resistance_after_s, 2);
    Some(format!("The resistance is {value} milliohm ({low} to {high}), {after_s} s into a load{conditions}."))
}

/// It is claimed only if the trend shows it. A knee or a step makes the change differ from the trend.
fn clause(name: &str, trend: &HealthTrend, change_pct: Option<Interval>) -> String {
    if !trend.is_significant() {
        return format!("the {name} shows no significant change ({:+.1} to {:+.1} %)", trend.ci95[0], trend.ci95[1]);
    }
    let agrees = |change: &Interval| change.ci95.iter().all(|end| end * trend.change_pct > 0.0);
    let change = change_pct.filter(agrees).unwrap_or(Interval { value: trend.change_pct, ci95: trend.ci95 });
    let direction = if change.value < 0.0 { "fell" } else { "rose" };
    let (least, most) = range(change.ci95.map(f64::abs));
    let [size, least, most] =
        [change.value.abs(), least, most].map(|pct| format!("{pct:.*}", usize::from(most < 20.0)));
    format!("the {name} {direction} by {size} % ({least} to {most})")
}

fn change(health: &Health, context: &VerdictContext) -> String {
    let [start_s, end_s] = context.span_s;
    let mut clauses = Vec::new();
    for ((parameter, name), change_pct) in
        [(CAPACITY, "capacity"), (RESISTANCE, "resistance")].into_iter().zip(context.changes_pct)
    {
        clauses.extend(health.trend(parameter).map(|trend| clause(name, trend, change_pct)));
    }
    if clauses.is_empty() {
        return "The log says too little for a trend, so nothing is known of ageing.".to_owned();
    }
    let day = |time_s: f64| Some(health.epoch?.date_time(time_s)?.date());
    let span = match day(start_s).zip(day(end_s)) {
        Some((from, to)) if from < to => format!("From {from} to {to}"),
        _ => format!("Over the log's {} days", significant((end_s - start_s) / 86_400.0, 2)),
    };
    let weather =
        if health.has_temperature { "" } else { " The log has no temperature, so the weather is in that too." };
    format!("{span}, {}.{weather}", clauses.join(", and "))
}

pub(super) fn verdict(health: &Health, context: &VerdictContext) -> Vec<String> {
    if let Some(poor @ ModelFailure::PoorFit { .. }) = context.model_failure {
        return vec![format!("Nothing is claimed of this battery's health: {}.", poor.reason())];
    }
    let mut sentences = vec![format!("{} {}", state(health), basis(health, context.limits))];
    sentences.extend(context.disagreement.map(|found| format!("The evidence disagrees: {}.", found.description())));
    sentences.extend(resistance(health));
    sentences.push(change(health, context));
    sentences.extend(
        context.model_failure.map(|model_failure| format!("No model backs these figures: {}.", model_failure.reason())),
    );
    sentences
}

//! Checks the trends of a circuit's parameters against the trend of the resistance in the log's health record.
//!
//! A window's fit absorbs whatever the circuit leaves out, so its parameters move when the load or the range of SOC
//! does. The record's resistance is measured at the steps of the current, and does not move with those. If the step
//! resistance that the parameters imply changes as the record's does, their trends are kept, with intervals that are
//! widened by the difference. Otherwise they are withheld.

use super::regression::{BONFERRONI_FACTOR, Change};
use super::result::Track;
use crate::error::{Code, Warning};
use crate::health::{Health, HealthTrend, RESISTANCE};
use crate::model::Circuit;
use crate::numeric::median;

/// A health record with fewer periods has no trend, because its log is too short.
const MIN_PERIODS: usize = 3;
/// How far a change may lie outside the record's interval, in the logarithm. One that is further out misleads, however
/// wide its interval is.
const MAX_DISCREPANCY: f64 = 0.1;

/// What the circuit's trends are checked against.
#[derive(Clone, Copy)]
pub(super) struct CheckInputs<'a> {
    pub health: Option<&'a Health>,
    /// Whether the user gave the series resistance's activation energy. The record always estimates that energy.
    pub has_user_energy: bool,
}

enum Decision {
    /// The trends are kept, and the half-width of each interval grows by this much in the logarithm.
    Widen(f64),
    /// No trend is reported, for this reason.
    Withhold(String),
}

/// The circuit's drop at `after_s` into a step of one ampere.
fn step_resistance_ohm(circuit: &Circuit, values: &[f64], after_s: f64) -> f64 {
    /// The ladder covers the time constants within this factor of `after_s`.
    const MARGIN: f64 = 100.0;
    let ladder = circuit.ladder_for(values, after_s / MARGIN, after_s * MARGIN);
    let branches_ohm: f64 = ladder.branches().map(|(ohms, tau_s)| -ohms * (-after_s / tau_s).exp_m1()).sum();
    ladder.series_ohm + ladder.elastance * after_s + branches_ohm
}

/// The change of the step resistance's logarithm when each parameter makes its change, centred on its median.
/// `None` if a fitted parameter has no change, as the errors of the others then do not cancel.
fn implied_change(track: &Track, changes: &[Option<Change>], after_s: f64) -> Option<f64> {
    let circuit = &track.rows.first()?.circuit;
    let mut at_start = Vec::new();
    let mut at_end = Vec::new();
    for (name, change) in track.parameters.iter().zip(changes) {
        let mut values: Vec<f64> = track.rows.iter().filter_map(|row| Some(row.parameter(name)?.value)).collect();
        let median_value = median(&mut values);
        let is_fixed = track.rows.iter().any(|row| row.parameter(name).is_some_and(|parameter| parameter.fixed));
        if median_value.is_nan() || (change.is_none() && !is_fixed) {
            return None;
        }
        let half_change_factor = change.map_or(0.0, |change| 0.5 * change.ln_ratio).exp();
        at_start.push(median_value / half_change_factor);
        at_end.push(median_value * half_change_factor);
    }
    let ratio = step_resistance_ohm(circuit, &at_end, after_s) / step_resistance_ohm(circuit, &at_start, after_s);
    let ln_ratio = ratio.ln();
    ln_ratio.is_finite().then_some(ln_ratio)
}

/// Compares the implied change with the record's trend. `leading` is the series resistance's change, or else the first.
fn compare(
    track: &Track,
    changes: &[Option<Change>],
    leading: Change,
    measured: &HealthTrend,
    inputs: CheckInputs,
) -> Decision {
    let after_s = inputs.health.map_or(f64::NAN, |health| health.resistance_after_s);
    let implied = if changes.iter().flatten().count() > 1 {
        implied_change(track, changes, after_s).unwrap_or(leading.ln_ratio)
    } else {
        leading.ln_ratio
    };
    let [low, high] = measured.ci95.map(|pct| (0.01 * pct).ln_1p());
    let beyond_interval = f64::max(low - implied, implied - high).max(0.0);
    if beyond_interval > leading.half_width.min(MAX_DISCREPANCY) {
        return Decision::Withhold(format!(
            "they imply that the resistance changes by {:+.1} %, but measured at the steps of the current it changes by {:+.1} % ({:+.1} to {:+.1})",
            100.0 * implied.exp_m1(),
            measured.change_pct,
            measured.ci95[0],
            measured.ci95[1]
        ));
    }
    let difference = (implied - (0.01 * measured.change_pct).ln_1p()).abs();
    Decision::Widen(if inputs.has_user_energy { beyond_interval } else { difference })
}

fn decide(track: &Track, changes: &[Option<Change>], leading: Change, inputs: CheckInputs) -> Decision {
    let Some(health) = inputs.health else {
        return Decision::Withhold("the steps of the current give no resistance to check them against".to_owned());
    };
    if health.resistance_ohm.is_none() {
        return Decision::Withhold("one model of the battery does not fit the whole log".to_owned());
    }
    match health.trend(RESISTANCE) {
        Some(measured) => compare(track, changes, leading, measured, inputs),
        None if health.periods.len() < MIN_PERIODS && !track.circuit_is_in_doubt => Decision::Widen(0.0),
        None => Decision::Withhold(
            "the steps of the current give no trend of the resistance to check them against".to_owned(),
        ),
    }
}

/// Widens each parameter's change, or sets it to `None` if it is withheld. The warning lists those that are withheld.
pub(super) fn cross_check(track: &Track, changes: &mut [Option<Change>], inputs: CheckInputs) -> Option<Warning> {
    let unchecked = changes.to_vec();
    let series_index = track.rows.first()?.circuit.series_resistance();
    let mut reason = "the circuit does not describe most windows, so these parameters move with the load".to_owned();
    if track.circuit_is_in_doubt {
        for (index, change) in changes.iter_mut().enumerate() {
            if Some(index) != series_index {
                *change = None;
            }
        }
    }
    let series_change = series_index.and_then(|index| changes[index]);
    let first_change = changes.iter().flatten().next().copied();
    if let Some(leading) = series_change.or(first_change) {
        match decide(track, changes, leading, inputs) {
            Decision::Widen(margin) => {
                for change in changes.iter_mut().flatten() {
                    // The half-width is later multiplied by this factor, which must not apply to the margin.
                    change.half_width += margin / BONFERRONI_FACTOR;
                }
            }
            Decision::Withhold(cause) => {
                changes.fill(None);
                reason = cause;
            }
        }
    }

    let mut withheld = Vec::new();
    for (index, name) in track.parameters.iter().enumerate() {
        if unchecked[index].is_some() && changes[index].is_none() {
            withheld.push(name.as_str());
        }
    }
    if withheld.is_empty() {
        return None;
    }
    let message = format!(
        "the trends of the circuit ({}) are withheld: {reason}; `health` follows the capacity and the resistance",
        withheld.join(", ")
    );
    Some(Warning::new(Code::TrendsWithheld, message))
}

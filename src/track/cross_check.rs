//! Holds the trends of a circuit's parameters against the trend of the resistance in the log's health record.
//!
//! A window's fit takes up whatever the circuit leaves out, so its parameters move when the load or the range of SOC
//! does. The record's resistance comes straight from the steps of the current, and does not.

use super::line::{Change, TOGETHER};
use super::result::Track;
use crate::error::{Code, Warning};
use crate::health::{Health, HealthTrend, RESISTANCE};
use crate::model::Circuit;
use crate::numeric::median;

/// A record with fewer periods has no trend, because its log is too short.
const LEAST_PERIODS: usize = 3;
/// In the logarithm. A change that is further outside the record's interval misleads, however wide its own is.
const FURTHEST: f64 = 0.1;

/// What the circuit's trends are judged by.
#[derive(Clone, Copy)]
pub(super) struct Grounds<'a> {
    pub health: Option<&'a Health>,
    /// Whether the user gave the series resistance's activation energy, which the record has to learn.
    pub is_energy_given: bool,
}

/// What may be said of the circuit's trends.
enum Ruling {
    /// They stand, and each interval gains this much in the logarithm.
    Widened(f64),
    /// None does, for this reason.
    Withheld(String),
}

/// The drop so long into a step of one ampere.
fn step_resistance_ohm(circuit: &Circuit, values: &[f64], after_s: f64) -> f64 {
    /// The ladder holds from this many times faster than the step to as many times slower.
    const MARGIN: f64 = 100.0;
    let ladder = circuit.ladder_for(values, after_s / MARGIN, after_s * MARGIN);
    let of_branches: f64 = ladder.branches().map(|(ohms, tau_s)| -ohms * (-after_s / tau_s).exp_m1()).sum();
    ladder.series_ohm + ladder.elastance * after_s + of_branches
}

/// The change of that drop's logarithm which the parameters' changes imply, around their medians.
/// `None` if a fitted parameter has no change, as the errors of the others then do not cancel.
fn implied_change(track: &Track, changes: &[Option<Change>], after_s: f64) -> Option<f64> {
    let circuit = &track.rows.first()?.circuit;
    let mut at_start = Vec::new();
    let mut at_end = Vec::new();
    for (name, change) in track.parameters.iter().zip(changes) {
        let mut values: Vec<f64> = track.rows.iter().filter_map(|row| Some(row.parameter(name)?.value)).collect();
        let usual = median(&mut values);
        let is_fixed = track.rows.iter().any(|row| row.parameter(name).is_some_and(|parameter| parameter.fixed));
        if usual.is_nan() || (change.is_none() && !is_fixed) {
            return None;
        }
        let half = change.map_or(0.0, |change| 0.5 * change.ln).exp();
        at_start.push(usual / half);
        at_end.push(usual * half);
    }
    let ratio = step_resistance_ohm(circuit, &at_end, after_s) / step_resistance_ohm(circuit, &at_start, after_s);
    Some(ratio.ln()).filter(|ln| ln.is_finite())
}

/// `changes` are those that are left, and `leading` is the series resistance's or else the first.
fn compare(
    track: &Track,
    changes: &[Option<Change>],
    leading: Change,
    steps: &HealthTrend,
    grounds: Grounds,
) -> Ruling {
    let after_s = grounds.health.map_or(f64::NAN, |health| health.resistance_after_s);
    let has_others = changes.iter().flatten().count() > 1;
    let implied = has_others.then(|| implied_change(track, changes, after_s)).flatten().unwrap_or(leading.ln);
    let [low, high] = steps.ci95.map(|pct| (0.01 * pct).ln_1p());
    let beyond_interval = f64::max(low - implied, implied - high).max(0.0);
    if beyond_interval > leading.reach.min(FURTHEST) {
        return Ruling::Withheld(format!(
            "by them the resistance changes by {:+.1} %, and by the steps of the current by {:+.1} % ({:+.1} to {:+.1})",
            100.0 * implied.exp_m1(),
            steps.change_pct,
            steps.ci95[0],
            steps.ci95[1]
        ));
    }
    let difference = (implied - (0.01 * steps.change_pct).ln_1p()).abs();
    Ruling::Widened(if grounds.is_energy_given { beyond_interval } else { difference })
}

fn rule(track: &Track, changes: &[Option<Change>], leading: Change, grounds: Grounds) -> Ruling {
    let Some(health) = grounds.health else {
        return Ruling::Withheld("the steps of the current show no resistance to check them by".to_owned());
    };
    if health.resistance_ohm.is_none() {
        return Ruling::Withheld("one model of the battery does not fit the whole log".to_owned());
    }
    match health.trend(RESISTANCE) {
        Some(steps) => compare(track, changes, leading, steps, grounds),
        None if health.periods.len() < LEAST_PERIODS && !track.circuit_is_in_doubt => Ruling::Widened(0.0),
        None => Ruling::Withheld("the steps of the current say too little to check them by".to_owned()),
    }
}

/// Leaves of each parameter's change what can be claimed. The warning says what was withheld.
pub(super) fn cross_check(track: &Track, changes: &mut [Option<Change>], grounds: Grounds) -> Option<Warning> {
    let before = changes.to_vec();
    let series = track.rows.first()?.circuit.series_resistance();
    let mut reason = "the circuit does not describe most windows, so these move with the load".to_owned();
    if track.circuit_is_in_doubt {
        for (place, change) in changes.iter_mut().enumerate() {
            *change = change.filter(|_| Some(place) == series);
        }
    }
    let leading = series.and_then(|place| changes[place]).or(changes.iter().flatten().next().copied());
    match leading.map(|leading| rule(track, changes, leading, grounds)) {
        // A reach is later multiplied so that the intervals hold together, and the difference is not to be.
        Some(Ruling::Widened(more)) => changes.iter_mut().flatten().for_each(|change| change.reach += more / TOGETHER),
        Some(Ruling::Withheld(why)) => {
            changes.fill(None);
            reason = why;
        }
        None => {}
    }
    let is_withheld = |place: &usize| before[*place].is_some() && changes[*place].is_none();
    let names: Vec<&str> = (0..changes.len()).filter(is_withheld).map(|place| &track.parameters[place][..]).collect();
    let message = format!(
        "the trends of the circuit ({}) are withheld: {reason}; `health` follows the capacity and the resistance",
        names.join(", ")
    );
    (!names.is_empty()).then(|| Warning::new(Code::TrendsWithheld, message))
}

//! The findings of the battery as a whole: a sudden rise of its resistance, and the two customary ends of its life.
//!
//! For the sudden rise, the step responses are averaged by the hour and corrected for temperature, SOC and current. The
//! logarithm is then searched for a [change point](super::change_point).

use super::blocks::WeightedMean;
use super::change_point::{Point, Rise, Series, Windows};
use super::digest::Digest;
use super::finding::{Finding, FindingKind};
use super::resistance::usable_steps;
use super::result::{Health, Period};
use super::steps::{RESPONSE_ROWS, StepResponse, median_over};
use crate::calibrate::ROOM_C;
use crate::model::arrhenius;
use crate::numeric::{Gaussian, Prior, dot, median};

/// A battery is commonly called worn out once it has lost a fifth of its capacity.
const WORN_SOH_PCT: f64 = 80.0;
/// A battery is also commonly called worn out once its resistance has grown by this factor.
const WORN_RESISTANCE_FACTOR: f64 = 1.5;
/// A smaller rise of the resistance's logarithm is within what a change of duty causes.
const MIN_RISE: f64 = 0.1;
/// The relative error of the correction for the conditions.
const CORRECTION_ERROR: f64 = 0.3;
/// A rise must be at least this many times the error of the correction across it.
const MIN_RISE_OVER_CORRECTION_ERROR: f64 = 3.0;
const HOUR_S: f64 = 3600.0;
/// The standard deviation of one hour's logarithm, beyond the errors of its responses.
const SCATTER: f64 = 0.03;
/// The priors of the effects of [`Hour::conditions`] on the logarithm: an activation energy, the SOC and its square,
/// and the current's magnitude and direction.
const EFFECTS: [Prior; 5] = [
    Prior { mean: 25.0, deviation: 10.0 },
    Prior { mean: 0.0, deviation: 0.3 },
    Prior { mean: 0.1, deviation: 0.5 },
    Prior { mean: 0.0, deviation: 0.1 },
    Prior { mean: 0.0, deviation: 0.05 },
];
/// From empty to full, a cell's voltage rises by about this share.
const VOLTAGE_SWING: f64 = 0.25;

/// The means of one hour's step responses.
struct Hour {
    time_s: f64,
    /// The inverse variance of the resistance's logarithm.
    weight: f64,
    resistance_ohm: f64,
    /// The response some rows into the step, when even a late or smoothing logger has caught up.
    late_ohm: f64,
    conditions: [f64; EFFECTS.len()],
}

fn hourly_means(steps: &[StepResponse], after_s: f64) -> Vec<Hour> {
    let median_v = median_over(steps, |step| step.voltage_v);
    let median_a = median_over(steps, |step| step.square_current_a2.sqrt());
    let median_ohm = median_over(steps, |step| step.resistance_ohm);
    let step_weight = |step: &StepResponse| (step.error_ohm / median_ohm).hypot(SCATTER).powi(-2);
    let mut hours = Vec::new();
    let mut last_known_c = ROOM_C;
    for hour_steps in steps.chunk_by(|a, b| (a.time_s / HOUR_S).floor() >= (b.time_s / HOUR_S).floor()) {
        let mean = |value: &dyn Fn(&StepResponse) -> f64| {
            let mut mean = WeightedMean::default();
            for step in hour_steps {
                mean.add(value(step), step_weight(step));
            }
            mean.value()
        };
        let temperature_c = mean(&|step| step.temperature_c);
        if !temperature_c.is_nan() {
            last_known_c = temperature_c;
        }
        let ir_free_v = mean(&|step| step.voltage_v + median_ohm * step.current_a);
        let soc = (ir_free_v / median_v - 1.0) / VOLTAGE_SWING;
        let magnitude = mean(&|step| step.square_current_a2.sqrt()) / median_a - 1.0;
        let direction = mean(&|step| step.current_a) / median_a;
        let total_weight: f64 = hour_steps.iter().map(step_weight).sum();
        hours.push(Hour {
            time_s: hour_steps[0].time_s,
            weight: (total_weight.recip() + SCATTER * SCATTER).recip(),
            resistance_ohm: mean(&|step| step.resistance_after(after_s).max(0.5 * step.resistance_ohm)),
            late_ohm: mean(&|step| step.by_row_ohm[RESPONSE_ROWS - 1]),
            conditions: [arrhenius(last_known_c, ROOM_C), soc, soc * soc, magnitude, direction],
        });
    }
    hours
}

/// Estimates the conditions' effects by a regression on differences over some hours and over some days. Neither ageing
/// nor a single rise has much effect on those differences.
fn fit_effects(hours: &[Hour]) -> Vec<f64> {
    const LAGS: [usize; 2] = [6, 60];
    let mut equations = Gaussian::new(EFFECTS.len());
    for lag in LAGS {
        for (earlier, later) in hours.iter().zip(hours.iter().skip(lag)) {
            let factors: [(usize, f64); EFFECTS.len()] =
                std::array::from_fn(|k| (k, later.conditions[k] - earlier.conditions[k]));
            // The precision is halved, because each hour is in four differences.
            let precision = 0.5 / (earlier.weight.recip() + later.weight.recip());
            equations.add_prior(&factors, (later.resistance_ohm / earlier.resistance_ohm).ln(), precision);
        }
    }
    for (k, effect) in EFFECTS.iter().enumerate() {
        equations.add_prior(&[(k, 1.0)], effect.mean, effect.deviation.powi(-2));
    }
    equations.posterior().mean
}

/// The median of a quantity after a rise, less its median before the rise.
fn change_across(rise: &Rise, hours: &[Hour], value: impl Fn(&Hour) -> f64) -> f64 {
    let median_of = |hours: &[Hour]| median(&mut hours.iter().map(&value).collect::<Vec<_>>());
    let windows = Windows::around(rise.index, hours.len());
    median_of(&hours[windows.after]) - median_of(&hours[windows.before])
}

/// Looks for a sudden rise of the resistance `after_s` into a step of current.
pub(super) fn resistance_step(digest: &Digest, after_s: f64) -> Option<Finding> {
    let hours = hourly_means(&usable_steps(&digest.steps), after_s);
    let effects = fit_effects(&hours);
    let ln_correction = |hour: &Hour| dot(&hour.conditions, &effects);
    let point = |hour: &Hour| Point {
        time_s: hour.time_s,
        value: hour.resistance_ohm.ln() - ln_correction(hour),
        weight: hour.weight,
    };
    let rise = Series::new(hours.iter().map(point).collect()).last_rise(MIN_RISE)?;

    // A change of the logger's lag moves the early response, and hardly the late one.
    let early_rise_ohm = change_across(&rise, &hours, |hour| hour.resistance_ohm * (-ln_correction(hour)).exp());
    let late_rise_ohm = change_across(&rise, &hours, |hour| hour.late_ohm * (-ln_correction(hour)).exp());
    let is_due_to_logger = late_rise_ohm < 0.5 * early_rise_ohm;
    let correction_change = change_across(&rise, &hours, ln_correction).abs();
    let is_due_to_conditions = rise.size < MIN_RISE_OVER_CORRECTION_ERROR * CORRECTION_ERROR * correction_change;
    if is_due_to_logger || is_due_to_conditions {
        return None;
    }
    let size_pct = 100.0 * rise.size.exp_m1();
    let finding = Finding::new(FindingKind::ResistanceStep, size_pct, hours[rise.index].time_s, digest.epoch);
    let what = format!("The battery's resistance is suddenly {size_pct:.0} % higher");
    Some(finding.with_message(&what, "Check its connections and its current sensor", digest.epoch))
}

/// The start of the final run of worn periods. If the last period is not worn, it is the start of that period.
fn worn_since_s(periods: &[Period], is_worn: impl Fn(&Period) -> bool) -> Option<f64> {
    let first_worn = periods.iter().rev().take_while(|period| is_worn(period)).last();
    Some(first_worn.or(periods.last())?.start_s)
}

/// A finding if the state of health is below the limit, and significantly below 100 %.
pub(super) fn low_capacity(health: &Health) -> Option<Finding> {
    let soh_pct = health.soh_pct?;
    let [low, high] = health.soh_ci95_pct?;
    let is_worn = soh_pct < WORN_SOH_PCT && high < 100.0;
    if !is_worn {
        return None;
    }
    let start_s = worn_since_s(&health.periods, |period| period.soh_pct.is_some_and(|pct| pct < WORN_SOH_PCT))?;
    let finding = Finding::new(FindingKind::LowCapacity, soh_pct - 100.0, start_s, health.epoch);
    let what =
        format!("The state of health is {soh_pct:.0} % ({low:.0} to {high:.0}), and has been below {WORN_SOH_PCT} %");
    Some(finding.with_message(&what, "Plan the battery's replacement", health.epoch))
}

/// A finding if the resistance has grown beyond the limit, and its interval lies above that of the first period.
pub(super) fn high_resistance(health: &Health) -> Option<Finding> {
    let first = health.periods.first()?;
    let first_ohm = first.resistance_ohm?;
    let present = health.resistance_ohm?;
    let is_worn = |ohms: f64| ohms > WORN_RESISTANCE_FACTOR * first_ohm;
    if !is_worn(present.value) || present.ci95[0] <= first.resistance_high_ohm? {
        return None;
    }
    let start_s = worn_since_s(&health.periods, |period| period.resistance_ohm.is_some_and(is_worn))?;
    let size_pct = 100.0 * (present.value / first_ohm - 1.0);
    let finding = Finding::new(FindingKind::HighResistance, size_pct, start_s, health.epoch);
    let what = format!(
        "The battery's resistance has grown by {size_pct:.0} % over the log, and has been more than 50 % above its first value"
    );
    Some(finding.with_message(&what, "Expect less power and more heat", health.epoch))
}

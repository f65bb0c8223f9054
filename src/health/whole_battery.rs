//! The findings of the battery as a whole: a sudden rise of its resistance, and the usual ends of its life.

use super::blocks::WeightedMean;
use super::change_point::{Point, Rise, Series};
use super::digest::Digest;
use super::finding::{Finding, FindingKind};
use super::resistance::usable_steps;
use super::result::{Health, Period};
use super::steps::{RESPONSE_ROWS, StepResponse};
use crate::calibrate::ROOM_C;
use crate::model::arrhenius;
use crate::numeric::{Gaussian, Prior, dot, median};

/// A battery is commonly called worn out once it has lost a fifth of its capacity, or gained half of its resistance.
const WORN_SOH_PCT: f64 = 80.0;
const WORN_RESISTANCE: f64 = 1.5;
/// A smaller step of the resistance's logarithm is within what a change of duty does.
const LEAST_STEP: f64 = 0.1;
/// This share of what the conditions are to explain of a step may be wrong, and the step must be so many times that.
const CONDITIONS_ERROR: f64 = 0.3;
const CLEAR_OF_CONDITIONS: f64 = 3.0;
const HOUR_S: f64 = 3600.0;
/// Of one hour's logarithm, beyond the errors of its steps.
const SCATTER: f64 = 0.03;
/// The effects of the [`Hour::conditions`] on the logarithm: an activation energy, the SOC and its square, and the current's
/// size and direction.
const EFFECTS: [Prior; 5] = [
    Prior { mean: 25.0, deviation: 10.0 },
    Prior { mean: 0.0, deviation: 0.3 },
    Prior { mean: 0.1, deviation: 0.5 },
    Prior { mean: 0.0, deviation: 0.1 },
    Prior { mean: 0.0, deviation: 0.05 },
];
/// From empty to full, a cell's voltage rises by about this share.
const VOLTAGE_SWING: f64 = 0.25;

/// The means of one hour's steps.
struct Hour {
    time_s: f64,
    weight: f64,
    resistance_ohm: f64,
    /// Some rows into the step, when even a late or smoothed logger has caught up.
    late_ohm: f64,
    conditions: [f64; EFFECTS.len()],
}

fn hours(steps: &[StepResponse], after_s: f64) -> Vec<Hour> {
    let usual = |of: fn(&StepResponse) -> f64| median(&mut steps.iter().map(of).collect::<Vec<_>>());
    let usual_v = usual(|step| step.voltage_v);
    let usual_a = usual(|step| step.square_current_a2.sqrt());
    let usual_ohm = usual(|step| step.resistance_ohm);
    let weight_of = |step: &StepResponse| (step.error_ohm / usual_ohm).hypot(SCATTER).powi(-2);
    let mut hours = Vec::new();
    let mut last_c = ROOM_C;
    for of_hour in steps.chunk_by(|a, b| (a.time_s / HOUR_S).floor() >= (b.time_s / HOUR_S).floor()) {
        let mean = |of: &dyn Fn(&StepResponse) -> f64| {
            let mut mean = WeightedMean::default();
            of_hour.iter().for_each(|step| mean.add(of(step), weight_of(step)));
            mean.value()
        };
        let temperature_c = mean(&|step| step.temperature_c);
        last_c = if temperature_c.is_nan() { last_c } else { temperature_c };
        let soc = (mean(&|step| step.voltage_v + usual_ohm * step.current_a) / usual_v - 1.0) / VOLTAGE_SWING;
        let size = mean(&|step| step.square_current_a2.sqrt()) / usual_a - 1.0;
        hours.push(Hour {
            time_s: of_hour[0].time_s,
            weight: (of_hour.iter().map(weight_of).sum::<f64>().recip() + SCATTER * SCATTER).recip(),
            resistance_ohm: mean(&|step| step.resistance_after(after_s).max(0.5 * step.resistance_ohm)),
            late_ohm: mean(&|step| step.by_row_ohm[RESPONSE_ROWS - 1]),
            conditions: [arrhenius(last_c, ROOM_C), soc, soc * soc, size, mean(&|step| step.current_a) / usual_a],
        });
    }
    hours
}

/// From the changes over some hours and over some days, on which neither ageing nor one step has much effect.
fn effects(hours: &[Hour]) -> Vec<f64> {
    const LAGS: [usize; 2] = [6, 60];
    let mut sums = Gaussian::new(EFFECTS.len());
    for pair in LAGS.iter().flat_map(|lag| hours.windows(lag + 1)) {
        let first = &pair[0];
        let last = &pair[pair.len() - 1];
        let factors: [(usize, f64); EFFECTS.len()] =
            std::array::from_fn(|k| (k, last.conditions[k] - first.conditions[k]));
        // Each hour is in four differences.
        let precision = 0.5 / (first.weight.recip() + last.weight.recip());
        sums.add_prior(&factors, (last.resistance_ohm / first.resistance_ohm).ln(), precision);
    }
    for (k, effect) in EFFECTS.iter().enumerate() {
        sums.add_prior(&[(k, 1.0)], effect.mean, effect.deviation.powi(-2));
    }
    sums.posterior().mean
}

/// `after_s` is the time into a step at which the resistance is given.
pub(super) fn resistance_step(digest: &Digest, after_s: f64) -> Option<Finding> {
    let hours = hours(&usable_steps(&digest.steps), after_s);
    let effects = effects(&hours);
    let of_conditions = |hour: &Hour| dot(&hour.conditions, &effects);
    let point = |hour: &Hour| Point {
        time_s: hour.time_s,
        value: hour.resistance_ohm.ln() - of_conditions(hour),
        weight: hour.weight,
    };
    let rise = Series::new(hours.iter().map(point).collect()).last_rise(LEAST_STEP)?;

    let change = |of: &dyn Fn(&Hour) -> f64| {
        let [before, after] = Rise::windows(rise.index, hours.len())
            .map(|places| median(&mut hours[places].iter().map(of).collect::<Vec<_>>()));
        after - before
    };
    let at_usual_conditions = |ohms: f64, hour: &Hour| ohms * (-of_conditions(hour)).exp();
    let prompt_ohm = change(&|hour| at_usual_conditions(hour.resistance_ohm, hour));
    let late_ohm = change(&|hour| at_usual_conditions(hour.late_ohm, hour));
    let is_of_logger = late_ohm < 0.5 * prompt_ohm;
    let is_of_conditions = rise.size < CLEAR_OF_CONDITIONS * CONDITIONS_ERROR * change(&of_conditions).abs();
    if is_of_logger || is_of_conditions {
        return None;
    }
    let size_pct = 100.0 * rise.size.exp_m1();
    let finding = Finding::new(FindingKind::ResistanceStep, size_pct, hours[rise.index].time_s, digest.epoch);
    let what = format!("The battery's resistance is suddenly {size_pct:.0} % higher");
    Some(finding.with_message(&what, "Check its connections and its current sensor", digest.epoch))
}

/// The start of the last periods that are all worn.
fn worn_since_s(periods: &[Period], is_worn: impl Fn(&Period) -> bool) -> Option<f64> {
    let first = periods.iter().rev().take_while(|period| is_worn(period)).last();
    Some(first.or(periods.last())?.start_s)
}

pub(super) fn low_capacity(health: &Health) -> Option<Finding> {
    let soh_pct = health.soh_pct.filter(|&pct| pct < WORN_SOH_PCT)?;
    let [low, high] = health.soh_ci95_pct.filter(|[_, high]| *high < 100.0)?;
    let start_s = worn_since_s(&health.periods, |period| period.soh_pct.is_some_and(|pct| pct < WORN_SOH_PCT))?;
    let finding = Finding::new(FindingKind::LowCapacity, soh_pct - 100.0, start_s, health.epoch);
    let what =
        format!("The state of health is {soh_pct:.0} % ({low:.0} to {high:.0}), and has been below {WORN_SOH_PCT} %");
    Some(finding.with_message(&what, "Plan the battery's replacement", health.epoch))
}

pub(super) fn high_resistance(health: &Health) -> Option<Finding> {
    let first = health.periods.first()?;
    let first_ohm = first.resistance_ohm?;
    let present = health.resistance_ohm.filter(|present| present.value > WORN_RESISTANCE * first_ohm)?;
    if present.ci95[0] <= first.resistance_high_ohm? {
        return None;
    }
    let is_worn = |period: &Period| period.resistance_ohm.is_some_and(|ohms| ohms > WORN_RESISTANCE * first_ohm);
    let size_pct = 100.0 * (present.value / first_ohm - 1.0);
    let finding =
        Finding::new(FindingKind::HighResistance, size_pct, worn_since_s(&health.periods, is_worn)?, health.epoch);
    let what =
        format!("The battery's resistance has grown by {size_pct:.0} % over the log, and has been above 50 % more");
    Some(finding.with_message(&what, "Expect less power and more heat", health.epoch))
}

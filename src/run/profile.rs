//! A prediction for a profile of current or power, which stops at the first row that breaks a limit, and its energy.
//!
//! A power profile is first simulated row by row to find its currents. The prediction is then made for those currents.

use std::sync::Arc;

use super::limits::LimitsConfig;
use super::simulator::{Simulator, Step};
use crate::data::{Cell, Log};
use crate::error::{Code, Error, Result, Warning, input, require};
use crate::estimate::Settings;
use crate::model::Elements;
use crate::numeric::range;
use crate::saved::{Energy, Model, Prediction, Runnable, Stop, StopReason, predict};

/// A counted SOC may pass empty or full by this much, because a capacity is not known more exactly.
const SOC_TOLERANCE: f64 = 0.02;

/// The first row that could not be met.
#[derive(Clone, Copy)]
struct Violation {
    row: usize,
    reason: StopReason,
}

/// The rows before a violation, or all rows if there is none.
fn rows_before(log: &Log, violation: Option<Violation>) -> Result<Log> {
    let Some(Violation { row, reason }) = violation else { return Ok(log.clone()) };
    if row < 2 {
        return Err(Error::NoResult(format!(
            "{reason} in row {} already; check --soc0, the sign and the limits",
            row + 1
        )));
    }
    Ok(Log { lead_in: log.lead_in.clone(), ..log.slice(0..row) })
}

/// The rows of a power profile that could be met, and the first that could not.
struct PowerRun {
    steps: Vec<Step>,
    violation: Option<Violation>,
}

fn stop_reason(step: &Step, limits: &LimitsConfig) -> Option<StopReason> {
    if step.soc < -SOC_TOLERANCE {
        Some(StopReason::Empty)
    } else if step.soc > 1.0 + SOC_TOLERANCE {
        Some(StopReason::Full)
    } else {
        limits.violation(step.current_a, step.voltage_v)
    }
}

/// Simulates a log whose `current_a` holds powers, until a row cannot be met. After a gap the cell has rested.
fn simulate_power(runnable: &Arc<Runnable>, log: &Log, soc0: f64, limits: &LimitsConfig) -> Result<PowerRun> {
    let temperatures_c = log.filled_temperature_c();
    let temperature_at = |row: usize| temperatures_c.as_ref().map(|celsius| celsius[row]);
    let mut steps: Vec<Step> = Vec::with_capacity(log.len());
    for stretch in log.runs() {
        let soc = steps.last().map_or(soc0, |last| last.soc);
        let mut simulator = Simulator::new(runnable.clone(), soc, temperature_at(stretch.start));
        for row in stretch.clone() {
            if let Some(celsius) = temperature_at(row) {
                simulator.set_temperature_c(celsius)?;
            }
            let previous_row = if row == stretch.start { row } else { row - 1 };
            let step_s = log.time_s[row] - log.time_s[previous_row];
            let Ok(step) = simulator.step_by_power(log.current_a[row], step_s) else {
                return Ok(PowerRun { steps, violation: Some(Violation { row, reason: StopReason::Power }) });
            };
            if let Some(reason) = stop_reason(&step, limits) {
                return Ok(PowerRun { steps, violation: Some(Violation { row, reason }) });
            }
            steps.push(step);
        }
    }
    Ok(PowerRun { steps, violation: None })
}

/// The first row at which a predicted voltage breaks a limit.
fn first_violation(prediction: &Prediction, limits: &LimitsConfig) -> Option<Violation> {
    (0..prediction.samples).find_map(|row| {
        let reason = limits.violation(prediction.log.current_a[row], prediction.predicted_v[row])?;
        Some(Violation { row, reason })
    })
}

/// Integrates the power and the losses. Between two rows they follow the model's discretisation, as the current does.
fn energy(prediction: &Prediction, runnable: &Runnable) -> Energy {
    let log = &prediction.log;
    let power_w = |row: usize| log.current_a[row] * prediction.predicted_v[row];
    let loss_w = |row: usize| log.current_a[row] * runnable.ocv_v(prediction.soc[row]) - power_w(row);
    let mean = |before: f64, after: f64| runnable.discretisation.mean_current(before, after);
    let mut energy = Energy::default();
    for stretch in log.runs() {
        for row in stretch.skip(1) {
            let step_h = (log.time_s[row] - log.time_s[row - 1]) / 3600.0;
            let before_w = power_w(row - 1);
            let after_w = power_w(row);
            energy.discharged_wh += step_h * mean(before_w.max(0.0), after_w.max(0.0));
            energy.charged_wh += step_h * mean((-before_w).max(0.0), (-after_w).max(0.0));
            energy.loss_wh += step_h * mean(loss_w(row - 1), loss_w(row));
        }
    }
    energy
}

/// Checks a power profile. A positive power is taken to discharge, unless the user has given the sign.
fn as_power_profile(mut log: Log) -> Result<Log> {
    require!(log.lead_in.is_none(), "a power profile is run from its first row; leave out --from");
    require!(log.soc.is_none(), "a power profile's SOC follows from its current; leave out `data.soc_column`");
    log.warnings.retain(|warning| !warning.is(Code::SignUndecided) && !warning.is(Code::NoVoltage));
    if std::mem::take(&mut log.sign_unknown) {
        let message = "a positive power was taken to discharge; give --discharge negative if it charges";
        log.warnings.push(Warning::new(Code::SignUndecided, message));
    }
    Ok(log)
}

/// As [`predict`], for a log that may be of power, and only as far as the limits allow.
pub(crate) fn predict_within_limits(
    model: &Model,
    elements: &Elements,
    log: Log,
    cell: &Cell,
    preparation: &Settings,
    limits: &LimitsConfig,
) -> Result<Prediction> {
    limits.check()?;
    let predict_current = |log: Log| predict(model, elements, log, cell, preparation);
    let runnable = Arc::new(Runnable::new(model, elements, cell)?);
    let times_s = log.time_s.clone();
    let origin_s = log.origin_s();
    let (mut prediction, violation) = if log.is_of_power() {
        let log = as_power_profile(log)?;
        let soc0 = cell.soc0.ok_or_else(|| input!("a power profile needs the starting SOC; give --soc0"))?;
        let PowerRun { steps, violation } = simulate_power(&runnable, &log, soc0, limits)?;
        let mut met = rows_before(&log, violation)?;
        let current_a = steps.iter().map(|step| step.current_a).collect();
        let power_w = std::mem::replace(&mut met.current_a, current_a);
        let prediction = Prediction {
            power_w: Some(power_w),
            predicted_v: steps.iter().map(|step| step.voltage_v).collect(),
            ..predict_current(met)?
        };
        (prediction, violation)
    } else {
        let whole = predict_current(log)?;
        match first_violation(&whole, limits) {
            Some(violation) => {
                let met = rows_before(&whole.log, Some(violation))?;
                (predict_current(met)?, Some(violation))
            }
            None => (whole, None),
        }
    };
    prediction.energy = energy(&prediction, &runnable);
    prediction.stopped = violation.map(|Violation { row, reason }| Stop { reason, time_s: times_s[row] - origin_s });
    if let Some(Stop { reason, time_s }) = prediction.stopped {
        let message = format!(
            "at {time_s} s {reason}, and the {} rows from there on were not run",
            times_s.len() - prediction.samples
        );
        prediction.warnings.push(Warning::new(Code::Stopped, message));
    }
    let (min_soc, max_soc) = range(prediction.soc.iter().copied());
    if !model.relative_soc && (min_soc < -SOC_TOLERANCE || max_soc > 1.0 + SOC_TOLERANCE) {
        let message = "the battery runs beyond empty or full; --min-voltage and --max-voltage stop it";
        prediction.warnings.push(Warning::new(Code::Extrapolated, message));
    }
    Ok(prediction)
}

//! A prediction on a current or a power, up to the voltage limits, with its energy.

use std::sync::Arc;

use super::limits::LimitsConfig;
use super::simulator::{Simulator, Step};
use crate::data::{Cell, Log};
use crate::error::{Code, Error, Result, Warning, input, require};
use crate::estimate::Settings;
use crate::model::Elements;
use crate::numeric::range;
use crate::saved::{Energy, Model, Prediction, Runnable, Stop, StopReason, predict};

/// A counted SOC may pass empty or full by this much, as a capacity is no more exact.
const OVERSHOOT: f64 = 0.02;

/// The first row that could not be met.
#[derive(Clone, Copy)]
struct Breach {
    row: usize,
    reason: StopReason,
}

/// The rows before a breach.
fn cut_at(log: &Log, breach: Option<Breach>) -> Result<Log> {
    let Some(Breach { row, reason }) = breach else { return Ok(log.clone()) };
    if row < 2 {
        return Err(Error::NoResult(format!(
            "{reason} in row {} already; check --soc0, the sign and the limits",
            row + 1
        )));
    }
    Ok(Log { lead_in: log.lead_in.clone(), ..log.slice(0..row) })
}

/// Each row of a power profile, until one cannot be met. After a gap the cell has rested.
fn drive(runnable: &Arc<Runnable>, log: &Log, soc0: f64, limits: &LimitsConfig) -> Result<(Vec<Step>, Option<Breach>)> {
    let temperature_c = log.filled_temperature_c();
    let mut steps: Vec<Step> = Vec::with_capacity(log.len());
    for run in log.runs() {
        let celsius = |row: usize| temperature_c.as_ref().map(|celsius| celsius[row]);
        let mut simulator =
            Simulator::new(runnable.clone(), steps.last().map_or(soc0, |last| last.soc), celsius(run.start));
        for row in run.clone() {
            celsius(row).map_or(Ok(()), |celsius| simulator.set_temperature_c(celsius))?;
            let step_s = log.time_s[row] - log.time_s[row.saturating_sub(1).max(run.start)];
            let outcome = match simulator.step_by_power(log.current_a[row], step_s) {
                Ok(step) if step.soc < -OVERSHOOT => Err(StopReason::Empty),
                Ok(step) if step.soc > 1.0 + OVERSHOOT => Err(StopReason::Full),
                Ok(step) => limits.breach(step.current_a, step.voltage_v).map_or(Ok(step), Err),
                Err(_) => Err(StopReason::Power),
            };
            match outcome {
                Ok(step) => steps.push(step),
                Err(reason) => return Ok((steps, Some(Breach { row, reason }))),
            }
        }
    }
    Ok((steps, None))
}

/// Over each step, the current and the voltage are as the model's rule has them.
fn energy(prediction: &Prediction, runnable: &Runnable) -> Energy {
    let log = &prediction.log;
    let power_w = |row: usize| log.current_a[row] * prediction.predicted_v[row];
    let loss_w = |row: usize| log.current_a[row] * runnable.ocv_v(prediction.soc[row]) - power_w(row);
    let mut energy = Energy::default();
    for row in log.runs().flat_map(|run| run.skip(1)) {
        let step_h = (log.time_s[row] - log.time_s[row - 1]) / 3600.0;
        let mean = |of: &dyn Fn(usize) -> f64| runnable.rule.mean_current(of(row - 1), of(row));
        energy.discharged_wh += step_h * mean(&|row| power_w(row).max(0.0));
        energy.charged_wh += step_h * mean(&|row| (-power_w(row)).max(0.0));
        energy.loss_wh += step_h * mean(&loss_w);
    }
    energy
}

/// Takes a positive power to discharge, unless the user has said.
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
    let of_current = |log: Log| predict(model, elements, log, cell, preparation);
    let runnable = Arc::new(Runnable::new(model, elements, cell)?);
    let times_s = log.time_s.clone();
    let origin_s = log.origin_s();
    let (mut prediction, breach) = if log.is_of_power() {
        let log = as_power_profile(log)?;
        let soc0 = cell.soc0.ok_or_else(|| input!("a power profile needs the starting SOC; give --soc0"))?;
        let (steps, breach) = drive(&runnable, &log, soc0, limits)?;
        let mut met = cut_at(&log, breach)?;
        let power_w = std::mem::replace(&mut met.current_a, steps.iter().map(|step| step.current_a).collect());
        let prediction = Prediction {
            power_w: Some(power_w),
            predicted_v: steps.iter().map(|step| step.voltage_v).collect(),
            ..of_current(met)?
        };
        (prediction, breach)
    } else {
        let whole = of_current(log)?;
        let breach_at =
            |row: usize| Some(Breach { row, reason: limits.breach(whole.log.current_a[row], whole.predicted_v[row])? });
        match (0..whole.samples).find_map(breach_at) {
            Some(breach) => (of_current(cut_at(&whole.log, Some(breach))?)?, Some(breach)),
            None => (whole, None),
        }
    };
    prediction.energy = energy(&prediction, &runnable);
    prediction.stopped = breach.map(|Breach { row, reason }| Stop { reason, time_s: times_s[row] - origin_s });
    if let Some(Stop { reason, time_s }) = prediction.stopped {
        let message = format!(
            "at {time_s} s {reason}, and the {} rows from there on were not run",
            times_s.len() - prediction.samples
        );
        prediction.warnings.push(Warning::new(Code::Stopped, message));
    }
    let (emptiest, fullest) = range(prediction.soc.iter().copied());
    if !model.relative_soc && (emptiest < -OVERSHOOT || fullest > 1.0 + OVERSHOOT) {
        let message = "the battery runs beyond empty or full; --min-voltage and --max-voltage stop it";
        prediction.warnings.push(Warning::new(Code::Extrapolated, message));
    }
    Ok(prediction)
}

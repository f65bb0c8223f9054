//! Keeping the plain logger where the data cannot tell the series resistance from the logger.
//!
//! With rows far apart, or on a cell that the circuit does not quite fit, a delay or another rule between rows fits
//! a little better and moves R0 a lot. Two like batteries would then differ by what was inferred of their loggers.
//! Under the plain logger, a held current and no filter, R0 has one meaning: all that is faster than a row.

use super::fit::{Fitted, fit_cells, fit_with_loggers};
use super::infer::{Estimate, ParameterEstimate, WIDEST_INTERVAL};
use super::prepare::{PreparedLog, VoltageLogger};
use crate::error::FitError;
use crate::model::Discretisation;

/// The choice of logger matters if it moves R0 by this share. Below that, the best fit stays.
const MATTERS: f64 = 0.1;
/// The data leave the logger open if its uncertainty reaches this share of R0, as with a few steps of the current.
/// A day of samples a minute apart stays below it, and is far better described by a current that changes between them.
const LEFT_OPEN: f64 = 0.2;

/// As [`fit_cells`], with the plain logger for each cell whose own stays in doubt.
pub(super) fn fit_cells_plain_in_doubt(
    log: &PreparedLog,
    known: &[Option<VoltageLogger>],
    keep_residuals: bool,
) -> Fitted<Vec<Fitted<Estimate>>> {
    let mut fits = fit_cells(log, known, keep_residuals)?;
    let settings = log.settings;
    let is_open =
        settings.finds_logger() && settings.model.discretisation.is_none() && !settings.logger.states_timing();
    let Some(series) = settings.circuit.series_resistance().filter(|_| is_open && settings.circuit.is_linear()) else {
        return Ok(fits);
    };
    let needs_plain_fit = |&cell: &usize| match &fits[cell] {
        _ if known.get(cell).is_some_and(Option::is_some) => false,
        Ok(found) => is_in_doubt(found, series),
        // The search leaves out the rows at a stretch's ends, which may have its only steps.
        Err(error) => matches!(error, FitError::ConstantCurrent { .. }),
    };
    let cells: Vec<usize> = (0..fits.len()).filter(needs_plain_fit).collect();
    if cells.is_empty() {
        return Ok(fits);
    }
    let held = log.stepped_by(Discretisation::Hold);
    let mut loggers = vec![None; fits.len()];
    for &cell in &cells {
        loggers[cell] = Some(VoltageLogger { is_assumed: true, ..VoltageLogger::at_first_sight(&held, cell)? });
    }
    for (&cell, plain) in cells.iter().zip(fit_with_loggers(&held, &cells, &loggers, keep_residuals)) {
        let Ok(plain) = plain else { continue };
        match &mut fits[cell] {
            Ok(found) if found.shows_logger_against(&plain) => {
                if let Some(assumed) = plainest_that_fits(&held, cell, found, series, keep_residuals) {
                    choose(found, assumed, series);
                }
            }
            Ok(found) if found.mends_disagreement_of(&plain) => {}
            Ok(found) => choose(found, plain, series),
            failed if plain.parameters[series].identified => *failed = Ok(plain),
            Err(_) => {}
        }
    }
    Ok(fits)
}

/// For a log that clearly has a logger: a fit that keeps as much of that as the data show, and assumes a held current.
fn plainest_that_fits(
    held: &PreparedLog,
    cell: usize,
    found: &Estimate,
    series: usize,
    keep_residuals: bool,
) -> Option<Estimate> {
    let late_rows = found.context.logger.late_rows;
    let is_smoothed = found.logger.voltage_smoothing_s > 0.0 || found.logger.current_smoothing_s > 0.0;
    if late_rows != 0 && !is_smoothed {
        let logger = VoltageLogger { late_rows, ..VoltageLogger::at_first_sight(held, cell).ok()? };
        let only_late = fit_assuming(held, cell, logger, keep_residuals).ok()?;
        if !found.shows_logger_against(&only_late) {
            return Some(only_late);
        }
    }
    if found.parameters[series].identified {
        return None;
    }
    let mut settings = held.settings.clone();
    settings.model.discretisation = Some(Discretisation::Hold);
    let stated = PreparedLog { settings: &settings, ..held.clone() };
    let under_hold = fit_with_loggers(&stated, &[cell], &[], false).remove(0).ok()?;
    fit_assuming(&stated, cell, under_hold.context.logger, keep_residuals).ok()
}

fn fit_assuming(log: &PreparedLog, cell: usize, logger: VoltageLogger, keep_residuals: bool) -> Fitted<Estimate> {
    let mut loggers = vec![None; cell + 1];
    loggers[cell] = Some(VoltageLogger { is_assumed: true, ..logger });
    fit_with_loggers(log, &[cell], &loggers, keep_residuals).remove(0)
}

/// A logger is confirmed by a model that describes the log, and whose R0 does not hang on what is unknown of it.
fn is_in_doubt(found: &Estimate, series: usize) -> bool {
    let resistance = &found.parameters[series];
    let is_determined = resistance.identified && 1.96 * resistance.logger_error < LEFT_OPEN * resistance.value;
    let is_confirmed = found.context.diagnostics.is_adequate && is_determined;
    !(is_confirmed || resistance.fixed)
}

/// Puts the plain fit in the place of the one that was found, if their R0 differ by enough to matter.
fn choose(found: &mut Estimate, mut plain: Estimate, series: usize) {
    if !plain.parameters[series].identified {
        return;
    }
    let plain_ohm = plain.parameters[series].value;
    let resistance = &found.parameters[series];
    let logger_reach_ohm = 1.96 * resistance.logger_error;
    if resistance.identified && (resistance.value - plain_ohm).hypot(logger_reach_ohm) < MATTERS * plain_ohm {
        reach_to(&mut found.parameters[series], plain_ohm);
        return;
    }
    for (k, (parameter, other)) in plain.parameters.iter_mut().zip(&found.parameters).enumerate() {
        if other.identified {
            // The interval of a model that misfits is wide for reasons that the plain fit's has already.
            let to_hold = if found.context.diagnostics.is_adequate { other.ci95 } else { [other.value; 2] };
            to_hold.into_iter().for_each(|value| reach_to(parameter, value));
            parameter.std_error = parameter.std_error.hypot(0.5 * (other.value - parameter.value));
        }
        let [low, high] = parameter.ci95;
        let is_narrow = 0.5 * (high - low) <= WIDEST_INTERVAL * parameter.value.abs();
        if k != series && parameter.identified && !(other.identified && is_narrow) {
            parameter.identified = false;
            parameter.note = Some("it depends on the logger's timing, which this log leaves open; stating that in `[logger]` and `model.discretisation` would settle it".to_owned());
            plain.warnings.extend(parameter.warning());
        }
    }
    *found = plain;
}

/// Widens an interval to hold the value under the other logger.
fn reach_to(parameter: &mut ParameterEstimate, value: f64) {
    parameter.ci95 = [parameter.ci95[0].min(value), parameter.ci95[1].max(value)];
}

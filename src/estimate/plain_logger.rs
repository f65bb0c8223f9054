//! Falling back on the ideal logger where the data cannot tell the series resistance from the logger.
//!
//! With rows far apart, or on a cell that the circuit does not quite fit, a delay or another discretisation fits a
//! little better and moves R0 a lot. Two like batteries would then differ by what was inferred of their loggers.
//! Under the ideal logger, which is a held current with no delay and no filter, R0 has one meaning: all that is faster
//! than a row.
//!
//! So a cell whose estimated logger is not confirmed is fitted again with the ideal one, and the two fits are compared.
//! Below, `estimated` is the fit with the estimated logger, and `series` is the index of R0 among the parameters.

use super::fit::{Fitted, fit_cells, fit_some_cells};
use super::infer::{Estimate, MAX_RELATIVE_HALF_WIDTH, ParameterEstimate};
use super::prepare::{PreparedLog, VoltageLogger};
use super::settings::Settings;
use crate::error::FitError;
use crate::model::Discretisation;

/// The choice of logger matters if it moves R0 by this share. Below that, the fit with the estimated logger stays.
const MIN_RELEVANT_R0_CHANGE: f64 = 0.1;
/// The logger is undetermined if its 95 % margin on R0 reaches this share of R0, as with a few steps of the current.
/// A day of samples a minute apart stays below it, and is far better described by a current that changes between them.
const MAX_LOGGER_MARGIN: f64 = 0.2;

/// As [`fit_cells`], but with the ideal logger for each cell whose estimated logger the data do not confirm.
pub(super) fn fit_cells_with_ideal_fallback(
    log: &PreparedLog,
    known_loggers: &[Option<VoltageLogger>],
    keep_residuals: bool,
) -> Fitted<Vec<Fitted<Estimate>>> {
    let mut fits = fit_cells(log, known_loggers, keep_residuals)?;
    if !may_fall_back(log.settings) {
        return Ok(fits);
    }
    let Some(series) = log.settings.circuit.series_resistance() else { return Ok(fits) };
    let is_logger_known = |cell: usize| matches!(known_loggers.get(cell), Some(Some(_)));
    let cells: Vec<usize> =
        (0..fits.len()).filter(|&cell| !is_logger_known(cell) && needs_ideal_fit(&fits[cell], series)).collect();
    if cells.is_empty() {
        return Ok(fits);
    }

    let held_log = log.with_discretisation(Discretisation::Hold);
    let mut ideal_loggers = vec![None; fits.len()];
    for &cell in &cells {
        ideal_loggers[cell] =
            Some(VoltageLogger { is_assumed_ideal: true, ..VoltageLogger::before_fit(&held_log, cell)? });
    }
    let ideal_fits = fit_some_cells(&held_log, &cells, &ideal_loggers, keep_residuals);

    for (&cell, ideal) in cells.iter().zip(ideal_fits) {
        let Ok(ideal) = ideal else { continue };
        let Ok(estimated) = &mut fits[cell] else {
            if ideal.parameters[series].identified {
                fits[cell] = Ok(ideal);
            }
            continue;
        };
        if estimated.has_better_logger_than(&ideal) {
            if let Some(simpler) = fit_with_simpler_logger(&held_log, cell, estimated, series, keep_residuals) {
                fall_back(estimated, simpler, series);
            }
        } else if !estimated.removes_disagreement_of(&ideal) {
            fall_back(estimated, ideal, series);
        }
    }
    Ok(fits)
}

/// Whether the logger's timing is estimated with this circuit, and not stated by the user.
fn may_fall_back(settings: &Settings) -> bool {
    settings.finds_logger()
        && settings.model.discretisation.is_none()
        && !settings.logger.states_timing()
        && settings.circuit.is_linear()
}

fn needs_ideal_fit(fit: &Fitted<Estimate>, series: usize) -> bool {
    match fit {
        Ok(estimated) => !estimated.parameters[series].fixed && !is_logger_confirmed(estimated, series),
        // The search for the logger leaves out the rows at a stretch's ends, which may have its only steps.
        Err(error) => matches!(error, FitError::ConstantCurrent { .. }),
    }
}

/// A logger is confirmed if the model describes the log, and the logger's uncertainty leaves R0 determined.
fn is_logger_confirmed(estimated: &Estimate, series: usize) -> bool {
    let resistance = &estimated.parameters[series];
    let is_determined = resistance.identified && logger_margin(resistance) < MAX_LOGGER_MARGIN * resistance.value;
    estimated.context.diagnostics.is_adequate && is_determined
}

/// The half-width of the 95 % interval that the logger's uncertainty alone gives a parameter.
fn logger_margin(parameter: &ParameterEstimate) -> f64 {
    1.96 * parameter.logger_error
}

/// For a log that clearly has a logger: a fit that assumes a held current, and keeps as much of the logger as the data
/// show. Returns `None` if the estimated logger should stay.
fn fit_with_simpler_logger(
    held_log: &PreparedLog,
    cell: usize,
    estimated: &Estimate,
    series: usize,
    keep_residuals: bool,
) -> Option<Estimate> {
    // The simplest such logger has only the whole rows of delay.
    let late_rows = estimated.context.logger.whole_delay_rows;
    let is_smoothed = estimated.logger.voltage_smoothing_s > 0.0 || estimated.logger.current_smoothing_s > 0.0;
    if late_rows != 0 && !is_smoothed {
        let logger = VoltageLogger { whole_delay_rows: late_rows, ..VoltageLogger::before_fit(held_log, cell).ok()? };
        let only_late = fit_assuming(held_log, cell, logger, keep_residuals).ok()?;
        if !estimated.has_better_logger_than(&only_late) {
            return Some(only_late);
        }
    }
    if estimated.parameters[series].identified {
        return None;
    }
    // R0 is not identified, so the filter is estimated again with the current stated to be held, and then taken as
    // known.
    let mut settings = held_log.settings.clone();
    settings.model.discretisation = Some(Discretisation::Hold);
    let stated_held_log = PreparedLog { settings: &settings, ..held_log.clone() };
    let under_hold = fit_some_cells(&stated_held_log, &[cell], &[], false).remove(0).ok()?;
    fit_assuming(&stated_held_log, cell, under_hold.context.logger, keep_residuals).ok()
}

/// Fits one cell with a logger that is assumed, and not estimated.
fn fit_assuming(log: &PreparedLog, cell: usize, logger: VoltageLogger, keep_residuals: bool) -> Fitted<Estimate> {
    let mut loggers = vec![None; cell + 1];
    loggers[cell] = Some(VoltageLogger { is_assumed_ideal: true, ..logger });
    fit_some_cells(log, &[cell], &loggers, keep_residuals).remove(0)
}

/// Replaces `estimated` with `assumed`, a fit with an assumed logger, if their R0 differ by enough to matter. The
/// intervals of the fit that stays are widened for the other one.
fn fall_back(estimated: &mut Estimate, mut assumed: Estimate, series: usize) {
    if !assumed.parameters[series].identified {
        return;
    }
    let assumed_ohm = assumed.parameters[series].value;
    let resistance = &mut estimated.parameters[series];
    let possible_change_ohm = (resistance.value - assumed_ohm).hypot(logger_margin(resistance));
    if resistance.identified && possible_change_ohm < MIN_RELEVANT_R0_CHANGE * assumed_ohm {
        widen_to_include(resistance, assumed_ohm);
        return;
    }
    for (k, (parameter, alternative)) in assumed.parameters.iter_mut().zip(&estimated.parameters).enumerate() {
        if alternative.identified {
            if estimated.context.diagnostics.is_adequate {
                let [low, high] = alternative.ci95;
                widen_to_include(parameter, low);
                widen_to_include(parameter, high);
            } else {
                // The interval of a model that misfits is wide for reasons that the assumed fit's interval has already.
                widen_to_include(parameter, alternative.value);
            }
            parameter.std_error = parameter.std_error.hypot(0.5 * (alternative.value - parameter.value));
        }
        let [low, high] = parameter.ci95;
        let is_narrow = 0.5 * (high - low) <= MAX_RELATIVE_HALF_WIDTH * parameter.value.abs();
        let holds_for_both_loggers = alternative.identified && is_narrow;
        if k != series && parameter.identified && !holds_for_both_loggers {
            parameter.identified = false;
            parameter.note = Some("it depends on the logger's timing, which this log leaves open; stating that in `[logger]` and `model.discretisation` would settle it".to_owned());
            if let Some(warning) = parameter.warning() {
                assumed.warnings.push(warning);
            }
        }
    }
    *estimated = assumed;
}

fn widen_to_include(parameter: &mut ParameterEstimate, value: f64) {
    let [low, high] = parameter.ci95;
    parameter.ci95 = [low.min(value), high.max(value)];
}

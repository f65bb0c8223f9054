//! The steps of a fit, from top to bottom.

use super::infer::{Estimate, conclude};
use super::prepare::{CellVoltage, PreparedLog};
use super::problem::{CellProblem, Linearised, residuals};
use super::select::{attempt, first_finest, settle};
use super::settings::{OcvCorrection, Settings, unused};
use crate::data::Log;
use crate::error::FitError;
use crate::numeric::each;

/// Cells are fitted in groups of at most this size, whatever the number of threads. A group's rows fit the cache.
const GROUP: usize = 128;

type Fitted<T> = Result<T, FitError>;

/// Fits some cells in series. They share both passes over the log, as far as they can.
fn fit_group(log: &PreparedLog, cells: &[usize], keep_residuals: bool) -> Vec<Fitted<Estimate>> {
    let voltages: Vec<_> = cells.iter().map(|&cell| CellVoltage::new(log, cell)).collect();
    let problems = first_pass(log, &voltages);
    let attempts = each(problems, |problem| attempt(problem?));
    let models: Vec<&Linearised> = attempts.iter().flatten().map(|attempt| &attempt.model).collect();
    let residuals = residuals(&models, keep_residuals);
    each(zip_successes(attempts, residuals), |fit| {
        let (attempt, residuals) = fit?;
        Ok(conclude(settle(attempt, residuals)?, keep_residuals))
    })
}

/// One pass for the cells that have every voltage, and one more for each of the others.
fn first_pass<'a>(log: &'a PreparedLog<'a>, voltages: &'a [Fitted<CellVoltage<'a>>]) -> Vec<Fitted<CellProblem<'a>>> {
    let cells: Vec<_> = voltages.iter().flatten().map(|voltage| (voltage, first_finest(voltage))).collect();
    let voltages = voltages.iter().map(|voltage| voltage.as_ref().map_err(FitError::clone)).collect();
    each(zip_successes(voltages, CellProblem::together(log, &cells)), |cell| {
        let (voltage, shared) = cell?;
        Ok(shared.unwrap_or_else(|| CellProblem::alone(voltage, first_finest(voltage), None)))
    })
}

/// Gives each cell that has not failed the next of `more`.
fn zip_successes<A, B>(cells: Vec<Fitted<A>>, more: Vec<B>) -> Vec<Fitted<(A, B)>> {
    let mut more = more.into_iter();
    cells.into_iter().map(|cell| Ok((cell?, more.next().expect("there is one for each success")))).collect()
}

/// Fits every cell of a log. The outer error is a mistake in the settings, which no cell escapes.
pub(crate) fn fit_cells(log: &PreparedLog, keep_residuals: bool) -> Fitted<Vec<Fitted<Estimate>>> {
    let Settings { cell, fit, .. } = log.settings;
    let knows_the_ocv = cell.ocv.is_some() && (cell.capacity_ah.is_some() || log.whole.soc.is_some());
    if !knows_the_ocv && fit.ocv_correction < OcvCorrection::Linear {
        return Err(FitError::settings(
            "this `fit.ocv_correction` cannot estimate the OCV: give --ocv and --capacity, or set it to \"piecewise\"",
        ));
    }
    let cells: Vec<usize> = (0..log.whole.channels.len()).collect();
    let size = cells.len().div_ceil(cells.len().div_ceil(GROUP).max(1)).max(1);
    let groups = each(cells.chunks(size).collect(), |group| fit_group(log, group, keep_residuals));
    let fits: Vec<Fitted<Estimate>> = groups.into_iter().flatten().collect();
    match fits.iter().find(|fit| matches!(fit, Err(FitError::Settings(_)))) {
        Some(Err(error)) => Err(error.clone()),
        _ => Ok(fits),
    }
}

/// Fits a log of one cell.
pub(crate) fn fit(settings: &Settings, log: &Log) -> Fitted<Estimate> {
    match &log.channels[..] {
        [] => return Err(FitError::NoVoltage("the log has no voltage to fit".to_owned())),
        [cell] if cell.voltage_v.iter().all(|voltage| voltage.is_nan()) => {
            return Err(FitError::NoVoltage(format!("column `{}` holds no usable voltage", cell.name)));
        }
        [_] => {}
        cells => return Err(FitError::SeveralCells { cells: cells.len() }),
    }
    let mut estimate = fit_cells(&PreparedLog::new(settings, log)?, true)?.remove(0)?;
    estimate.warnings.splice(..0, log.warnings.iter().chain(&settings.cell.warnings).cloned());
    estimate.warnings.extend(unused(settings, log.soc.is_some()));
    Ok(estimate)
}

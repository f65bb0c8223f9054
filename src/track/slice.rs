//! One window or bin: the fit of each cell, and the conditions that it was under.

use super::result::Status;
use crate::data::Log;
use crate::error::{FitError, Result};
use crate::estimate::{Estimate, PackFits, PreparedLog, VoltageLogger, fit_pack};
use crate::numeric::median;

/// So many rows show how far each cell's voltage is from the others'.
const ROWS_FOR_OFFSETS: usize = 48;

pub(super) type Fit = std::result::Result<Estimate, FitError>;

pub(super) struct Slice {
    pub span_s: [f64; 2],
    pub samples: usize,
    pub fits: PackFits,
    pub temperature_c: Option<f64>,
    pub level_v: f64,
    /// Of each cell from the median one.
    pub offsets_v: Vec<f64>,
}

/// A fit learns from the changes of the current, so its conditions are those at the changes.
fn mean_at_changes(log: &Log, values: &[f64], counts: impl Fn(usize) -> bool) -> Option<f64> {
    let mut sum = 0.0;
    let mut weights = 0.0;
    for run in log.runs() {
        for row in (run.start + 1..run.end).filter(|&row| counts(row) && !values[row].is_nan()) {
            // With no change at all, the least weight makes it the plain mean.
            let weight = (log.current_a[row] - log.current_a[row - 1]).powi(2) + 1e-30;
            sum += weight * values[row];
            weights += weight;
        }
    }
    (weights > 0.0).then(|| sum / weights)
}

fn present_median(values: impl Iterator<Item = f64>) -> f64 {
    median(&mut values.filter(|value| !value.is_nan()).collect::<Vec<_>>())
}

impl Slice {
    /// `selected` are a bin's rows of the log; a window has all. Only a mistake in the settings is an error.
    pub fn fit(
        span_s: [f64; 2],
        (log, selected): (&Log, Option<&[bool]>),
        loggers: &[Option<VoltageLogger>],
        prepared: std::result::Result<PreparedLog, FitError>,
    ) -> Result<Self> {
        let fits = match prepared {
            Ok(prepared) => fit_pack(&prepared, loggers)?,
            Err(error) => PackFits { cells: vec![Err(error); log.channels.len()], pack: None },
        };
        let counts = |row: usize| selected.is_none_or(|selected| selected[row]);
        let samples = (0..log.len()).filter(|&row| counts(row)).count();
        let rows: Vec<usize> =
            (0..log.len()).filter(|&row| counts(row)).step_by(samples / ROWS_FOR_OFFSETS + 1).collect();
        let middles_v: Vec<f64> =
            rows.iter().map(|&row| present_median(log.channels.iter().map(|cell| cell.voltage_v[row]))).collect();
        let offset_v = |voltage_v: &[f64]| {
            present_median(rows.iter().zip(&middles_v).map(|(&row, middle_v)| voltage_v[row] - middle_v))
        };
        let offsets_v: Vec<f64> = log.channels.iter().map(|cell| offset_v(&cell.voltage_v)).collect();
        let level_v = log.channels.iter().zip(&offsets_v).find_map(|(cell, offset_v)| {
            Some(mean_at_changes(log, &cell.voltage_v, counts)? - offset_v).filter(|volts| !volts.is_nan())
        });
        let temperature_c = log.temperature_c.as_ref().and_then(|celsius| mean_at_changes(log, celsius, counts));
        Ok(Self { span_s, samples, fits, temperature_c, level_v: level_v.unwrap_or(f64::NAN), offsets_v })
    }
}

pub(super) fn status(fit: &Fit) -> Status {
    match fit {
        Ok(estimate) if !estimate.solver.converged => Status::NotConverged,
        Ok(estimate) if !estimate.is_usable() => Status::NotIdentified,
        Ok(estimate) if estimate.parameters.iter().all(|parameter| parameter.identified) => Status::Ok,
        Ok(_) => Status::Partial,
        Err(FitError::AtRest | FitError::ConstantCurrent { .. }) => Status::NoExcitation,
        Err(FitError::NoVoltage(_) | FitError::TooFewVoltages { .. }) => Status::NoVoltage,
        Err(FitError::TooFewSamples(_)) => Status::TooFewSamples,
        Err(FitError::SignUnknown(_)) => Status::SignUnknown,
        Err(FitError::Settings(_) | FitError::SeveralCells { .. }) => unreachable!("those end the whole track"),
    }
}

/// The fit that stands for a window: the pack's own, or else that of the first cell which has one.
pub(super) fn leading_fit(slice: &Slice) -> Option<&Estimate> {
    let of_pack = slice.fits.pack.iter().map(|(fit, _)| fit);
    of_pack.chain(&slice.fits.cells).find_map(|fit| fit.as_ref().ok())
}

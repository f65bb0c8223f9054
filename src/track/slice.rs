//! A *slice* is one window of time or one bin of SOC. It has the fit of each cell, and the temperature and the voltages
//! at which the fits hold.

use super::result::Status;
use crate::data::Log;
use crate::error::{FitError, Result};
use crate::estimate::{Estimate, PackFits, PreparedLog, VoltageLogger, fit_pack};
use crate::numeric::median;

/// The number of rows that are sampled to estimate each cell's voltage offset from the median cell.
const ROWS_FOR_OFFSETS: usize = 48;

pub(super) type Fit = std::result::Result<Estimate, FitError>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SliceKind {
    Window,
    SocBin,
}

pub(super) struct Slice {
    pub span_s: [f64; 2],
    pub samples: usize,
    pub fits: PackFits,
    pub temperature_c: Option<f64>,
    /// The median cell's mean voltage under load, or NaN.
    pub level_v: f64,
    /// Each cell's voltage less the median cell's.
    pub offsets_v: Vec<f64>,
}

/// The mean of `values`, weighted by the squared change of the current. A fit gets its information from those changes,
/// so its parameters hold for the conditions there.
fn mean_at_changes(log: &Log, values: &[f64], is_selected: impl Fn(usize) -> bool) -> Option<f64> {
    let mut sum = 0.0;
    let mut weights = 0.0;
    for run in log.runs() {
        for row in (run.start + 1..run.end).filter(|&row| is_selected(row) && !values[row].is_nan()) {
            // The tiny constant makes this the unweighted mean if the current never changes.
            let weight = (log.current_a[row] - log.current_a[row - 1]).powi(2) + 1e-30;
            sum += weight * values[row];
            weights += weight;
        }
    }
    (weights > 0.0).then(|| sum / weights)
}

fn median_without_nan(values: impl Iterator<Item = f64>) -> f64 {
    median(&mut values.filter(|value| !value.is_nan()).collect::<Vec<_>>())
}

/// Each cell's voltage less the median cell's, as the median over these rows.
fn cell_offsets_v(log: &Log, rows: &[usize]) -> Vec<f64> {
    let median_cell_v = |&row: &usize| median_without_nan(log.channels.iter().map(|cell| cell.voltage_v[row]));
    let medians_v: Vec<f64> = rows.iter().map(median_cell_v).collect();
    let mut offsets_v = Vec::new();
    for cell in &log.channels {
        let differences_v = rows.iter().zip(&medians_v).map(|(&row, median_v)| cell.voltage_v[row] - median_v);
        offsets_v.push(median_without_nan(differences_v));
    }
    offsets_v
}

/// The median cell's mean voltage: that of the first cell which has one, less that cell's offset. NaN if no cell has.
fn level_v(log: &Log, offsets_v: &[f64], is_selected: impl Fn(usize) -> bool + Copy) -> f64 {
    for (cell, offset_v) in log.channels.iter().zip(offsets_v) {
        let Some(mean_v) = mean_at_changes(log, &cell.voltage_v, is_selected) else { continue };
        let level_v = mean_v - offset_v;
        if !level_v.is_nan() {
            return level_v;
        }
    }
    f64::NAN
}

impl Slice {
    /// Fits every cell. `selected` marks a bin's rows in `log`, and is `None` for a window, which uses all rows.
    /// Only a mistake in the settings is an error.
    pub fn fit(
        span_s: [f64; 2],
        log: &Log,
        selected: Option<&[bool]>,
        loggers: &[Option<VoltageLogger>],
        prepared: std::result::Result<PreparedLog, FitError>,
    ) -> Result<Self> {
        let fits = match prepared {
            Ok(prepared) => fit_pack(&prepared, loggers)?,
            Err(error) => PackFits { cells: vec![Err(error); log.channels.len()], pack: None },
        };
        let is_selected = |row: usize| selected.is_none_or(|selected| selected[row]);
        let selected_rows = (0..log.len()).filter(|&row| is_selected(row));
        let samples = selected_rows.clone().count();
        let sampled_rows: Vec<usize> = selected_rows.step_by(samples / ROWS_FOR_OFFSETS + 1).collect();
        let offsets_v = cell_offsets_v(log, &sampled_rows);
        let level_v = level_v(log, &offsets_v, is_selected);
        let temperature_c = log.temperature_c.as_ref().and_then(|celsius| mean_at_changes(log, celsius, is_selected));
        Ok(Self { span_s, samples, fits, temperature_c, level_v, offsets_v })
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

/// The fit that stands for a window: that of the pack's voltage, or else that of the first cell which has one.
pub(super) fn leading_fit(slice: &Slice) -> Option<&Estimate> {
    let pack_fit = slice.fits.pack.iter().map(|(fit, _)| fit);
    pack_fit.chain(&slice.fits.cells).find_map(|fit| fit.as_ref().ok())
}

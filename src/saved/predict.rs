//! A saved model's voltage for a log's current, and its errors against the measured voltage.
//!
//! The log is first aligned as for a fit, which estimates the logger's delay and filter. The model runs on the aligned
//! rows, and its voltages are then moved to the rows where the logger would have written them.

use serde::Serialize;

use super::model::{MAPPED_FORMAT, Model, Resolved};
use super::outcome::{Energy, Stop};
use super::voltages::calibrated_voltages_v;
use crate::data::{Cell, Log};
use crate::error::{Code, Result, Warning, input, require};
use crate::estimate::{Aligned, Settings};
use crate::model::Elements;

/// A voltage of this size can only come from a value that is wrong by orders of magnitude.
const OVERFLOW_V: f64 = 1e9;
/// The start of the warning that names the parameters that were not identified.
const WARNING_SUBJECT: &str = "the prediction rests on";

/// A model's voltage for a log's current.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The model's circuit.
    pub circuit: String,
    /// The number of rows.
    pub samples: usize,
    /// The SOC at the first row.
    pub soc0: f64,
    /// The root mean square of the error, if the log has a voltage.
    pub rmse_v: Option<f64>,
    /// The mean of measured minus predicted voltage.
    pub mean_error_v: Option<f64>,
    /// The largest error in size.
    pub max_error_v: Option<f64>,
    /// The energy and the losses, at the predicted voltage.
    pub energy: Energy,
    /// Why and when a limit ended the prediction early, if one did.
    pub stopped: Option<Stop>,
    /// What to know before using the result.
    pub warnings: Vec<Warning>,
    /// The log whose current drove the model.
    #[serde(skip)]
    pub log: Log,
    /// The SOC at each sample.
    #[serde(skip)]
    pub soc: Vec<f64>,
    /// The voltage at each sample, with the delay and the smoothing of the log's measured voltage.
    #[serde(skip)]
    pub predicted_v: Vec<f64>,
    /// The measured minus the predicted voltage. NaN where the log has no fresh voltage, or a spike.
    #[serde(skip)]
    pub(crate) error_v: Vec<f64>,
    /// The power at each sample, if a power profile drove the model.
    #[serde(skip)]
    pub(crate) power_w: Option<Vec<f64>>,
}

/// The SOC and the terminal voltage at each row of the aligned log.
struct Simulation {
    soc: Vec<f64>,
    voltage_v: Vec<f64>,
}

/// Moves values from the rows where voltages were read to the rows where they were logged, `late_rows` later.
///
/// A row at the edge of a stretch has no such value. It gets `edge_value` of the nearest one.
fn shift_to_logged_rows(log: &Log, values: &[f64], late_rows: isize, edge_value: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut shifted = Vec::with_capacity(values.len());
    for stretch in log.runs() {
        for row in stretch.clone() {
            let source = row as isize - late_rows;
            let nearest = source.clamp(stretch.start as isize, stretch.end as isize - 1);
            let value = values[nearest as usize];
            shifted.push(if nearest == source { value } else { edge_value(value) });
        }
    }
    shifted
}

/// The log as `fit` would prepare it, with the current that drives the model.
fn align(model: &Model, log: &Log, preparation: &Settings) -> Result<Aligned> {
    let mut aligned = Aligned::new(preparation, log)?;
    if model.format == MAPPED_FORMAT {
        // A calibration of format 2 kept a logger's smoothing in the fastest branch, and scored every row.
        aligned = aligned.without_filter();
        aligned.log.weight = None;
        aligned.log.warnings.retain(|warning| !warning.is(Code::Spikes));
    }
    aligned.log.current_a = aligned.driving_current_a();
    Ok(aligned)
}

fn simulate(resolved: &Resolved, log: &Log, cell: &Cell, warnings: &mut Vec<Warning>) -> Result<Simulation> {
    let model = resolved.model;
    if let Some(states) = &resolved.circuit.states {
        states.require_drivers(true, log.filled_temperature_c().is_some())?;
    }
    model.check_replacements(cell)?;
    let ocv = match model.replacement_ocv(cell) {
        Some(curve) => curve.clone(),
        None => model.corrected_ocv()?,
    };
    // With another curve and capacity, the SOC is no longer the relative one that the model was fitted with.
    let is_soc_rescaled = model.relative_soc && (cell.ocv.is_some() || cell.capacity_ah.is_some());
    if model.relative_soc && !is_soc_rescaled {
        let message = format!(
            "this model was fitted without an SOC: its SOC runs from 0 to 1 over the {:.4} Ah that the fitted log moved, and so does --soc0",
            model.capacity_ah
        );
        warnings.push(Warning::new(Code::RelativeSoc, message));
    }

    let soc = if let Some(logged_soc) = &log.soc {
        if cell.soc0.is_some() {
            warnings.push(Warning::unused_setting("cell.soc0", "the SOC comes from `data.soc_column`"));
        }
        logged_soc.clone()
    } else {
        let capacity_as = 3600.0 * cell.capacity_ah.unwrap_or(model.capacity_ah);
        resolved.counted_soc(log, cell.soc0, &ocv, capacity_as, warnings)?
    };

    let voltage_v;
    let unidentified;
    if let (Some(calibrated), Some(open)) = (&model.calibrated, &resolved.open) {
        voltage_v = calibrated_voltages_v(model, calibrated, open, log, &soc, cell, warnings);
        unidentified = model.unidentified_warning(WARNING_SUBJECT);
    } else {
        if !is_soc_rescaled && let Some(warning) = resolved.extrapolation_warning(&soc) {
            warnings.push(warning);
        }
        voltage_v = resolved.circuit_voltages_v(log, &soc, &ocv);
        unidentified = resolved.unidentified_warning(WARNING_SUBJECT, &resolved.points_in_use(&soc));
    }
    if let Some(warning) = unidentified {
        warnings.push(warning);
    }

    let is_finite = |row: usize| voltage_v[row].abs() < OVERFLOW_V && soc[row].is_finite();
    if let Some(row) = (0..log.len()).find(|&row| !is_finite(row)) {
        let time_s = log.time_s[row] - log.origin_s();
        return Err(input!(
            "the model's voltage is not finite, or beyond any battery's, at {time_s} s; check its values, and the log's units"
        ));
    }
    Ok(Simulation { soc, voltage_v })
}

/// The measured minus the predicted voltage. It is NaN where a row has no voltage or no weight.
fn voltage_errors_v(log: &Log, predicted_v: &[f64]) -> Vec<f64> {
    let mut errors_v = vec![f64::NAN; log.len()];
    for channel in &log.channels {
        for (row, measured_v) in channel.voltage_v.iter().enumerate() {
            if log.weight.as_ref().is_none_or(|weight| weight[row] > 0.0) {
                errors_v[row] = measured_v - predicted_v[row];
            }
        }
    }
    errors_v
}

/// `None` if there are no values.
fn mean(values: impl ExactSizeIterator<Item = f64>) -> Option<f64> {
    let count = values.len();
    if count == 0 { None } else { Some(values.sum::<f64>() / count as f64) }
}

/// Predicts the voltage for a log's current. `cell` gives the starting SOC, and may replace the model's curve and
/// capacity.
pub(crate) fn predict(
    model: &Model,
    elements: &Elements,
    log: Log,
    cell: &Cell,
    preparation: &Settings,
) -> Result<Prediction> {
    require!(
        log.channels.len() <= 1,
        "the log has {} voltage columns; pick one with --voltage-column",
        log.channels.len()
    );
    if log.current_a.iter().any(|&current| current != 0.0) {
        log.require_sign()?;
    }
    let aligned = align(model, &log, preparation)?;
    // A logger's filter is valid only with the discretisation that was estimated together with it.
    let discretisation = if aligned.has_filter() { aligned.discretisation } else { model.discretisation };
    let model = Model { discretisation, ..model.clone() };
    let mut warnings = [aligned.log.warnings.as_slice(), &cell.warnings].concat();
    let resolved = model.resolve(elements)?;
    let Simulation { soc, voltage_v } = simulate(&resolved, &aligned.log, cell, &mut warnings)?;

    let error_v = voltage_errors_v(&aligned.log, &voltage_v);
    let scored_v: Vec<f64> = error_v.iter().copied().filter(|error| !error.is_nan()).collect();
    Ok(Prediction {
        circuit: model.circuit.clone(),
        samples: aligned.log.len(),
        soc0: soc[0],
        rmse_v: mean(scored_v.iter().map(|error| error * error)).map(f64::sqrt),
        mean_error_v: mean(scored_v.iter().copied()),
        max_error_v: scored_v.iter().map(|error| error.abs()).max_by(f64::total_cmp),
        energy: Energy::default(),
        stopped: None,
        power_w: None,
        warnings,
        predicted_v: shift_to_logged_rows(&aligned.log, &voltage_v, aligned.late_rows, |nearest_v| nearest_v),
        error_v: shift_to_logged_rows(&aligned.log, &error_v, aligned.late_rows, |_| f64::NAN),
        log,
        soc,
    })
}

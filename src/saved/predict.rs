//! Running a saved model on a current.

use std::ops::Range;

use serde::Serialize;

use super::model::{MAPPED_FORMAT, OPEN_FORMAT};
use super::outcome::{Energy, Stop};
use super::{Calibrated, Model, Resolved, Sample};
use crate::data::{Cell, Log, OcvCurve};
use crate::error::{Code, Result, Warning, input, require};
use crate::estimate::{Aligned, Probe, Settings, find_soc0, soc_at_first_row, starts_at_rest};
use crate::model::open::{self, OpenModel, Row, Simulator, Spline};
use crate::model::{Course, Drive, Elements, simulate};
use crate::numeric::{dot, range};

/// A voltage of this size comes only of a value that is wrong by orders of magnitude.
const OVERFLOW_V: f64 = 1e9;

/// A model's voltage for a log's current.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The model's circuit.
    pub circuit: String,
    /// The number of rows.
    pub samples: usize,
    /// The SOC at the first of them.
    pub soc0: f64,
    /// The root mean square of the error, if the log has a voltage.
    pub rmse_v: Option<f64>,
    /// The mean of measured minus predicted voltage.
    pub mean_error_v: Option<f64>,
    /// The largest error in size.
    pub max_error_v: Option<f64>,
    /// Of the predicted voltage.
    pub energy: Energy,
    /// If a limit ended it early.
    pub stopped: Option<Stop>,
    /// What to know before using it.
    pub warnings: Vec<Warning>,
    /// What was predicted for.
    #[serde(skip)]
    pub log: Log,
    /// At each sample.
    #[serde(skip)]
    pub soc: Vec<f64>,
    /// At each sample, as late and as smooth as the log's own voltage is.
    #[serde(skip)]
    pub predicted_v: Vec<f64>,
    /// Measured minus predicted. NaN where the log has no fresh voltage, or a spike.
    #[serde(skip)]
    pub(crate) error_v: Vec<f64>,
    /// At each sample, if it was driven by a power.
    #[serde(skip)]
    pub(crate) power_w: Option<Vec<f64>>,
}

impl Resolved<'_> {
    /// The drop across one point's circuit over some rows without a gap, from rest.
    fn drop_of(&self, point: usize, log: &Log, soc: &[f64], rows: Range<usize>) -> Vec<f64> {
        let sampling = log.sampling();
        let values = &self.values[point];
        let ladder = self.circuit.ladder_for(
            values,
            sampling.resolved_s.min(self.model.step_s),
            sampling.duration_s.max(self.model.step_s),
        );
        let drive = Drive {
            rule: self.model.discretisation,
            time_s: &log.time_s[rows.clone()],
            current_a: &log.current_a[rows.clone()],
        };
        let mut drop_v = vec![0.0; rows.len()];
        simulate(&ladder, drive, &mut drop_v);
        let temperature_c = log.current_only(rows.clone()).filled_temperature_c().unwrap_or_default();
        let course = Course { soc: soc.get(rows).unwrap_or_default(), temperature_c: &temperature_c };
        self.circuit.add_nonlinear(values, drive, course, &mut drop_v);
        drop_v
    }

    /// Each point's circuit sees all of the current, and their drops are blended by SOC.
    pub(super) fn drops(&self, log: &Log, soc: &[f64]) -> Vec<f64> {
        let mut drop_v = vec![0.0; log.len()];
        for (run, point) in log.runs().flat_map(|run| (0..self.values.len()).map(move |point| (run.clone(), point))) {
            let Some(last) = run.clone().rfind(|&k| self.model.share(point, soc[k]) > 0.0) else { continue };
            for (k, drop) in run.clone().zip(self.drop_of(point, log, soc, run.start..last + 1)) {
                drop_v[k] += self.model.share(point, soc[k]) * drop;
            }
        }
        drop_v
    }

    /// The SOC at a run's first sample that suits its voltage, if it has any.
    fn soc_from_voltage(
        &self,
        log: &Log,
        run: Range<usize>,
        charge_as: &[f64],
        ocv: &OcvCurve,
        capacity_as: f64,
    ) -> Option<f64> {
        let voltage_v = &log.channels.first()?.voltage_v[run.clone()];
        let drop_v = match self.cell() {
            Some(cell) => drop_at_half(cell, log, run.clone()),
            None => self.drop_of(self.values.len() / 2, log, &[], run.clone()),
        };
        let present = (0..run.len()).filter(|&k| !voltage_v[k].is_nan()).step_by(run.len().div_ceil(256));
        let probes: Vec<Probe> =
            present.map(|k| Probe { charge_as: charge_as[k], rested_v: voltage_v[k] + drop_v[k] }).collect();
        let current_a = &log.current_a[run];
        let usual_a = (dot(current_a, current_a) / current_a.len() as f64).sqrt();
        // As in the calibration that made it. The earlier formats predict as they always did.
        let at_rest = self.model.format == OPEN_FORMAT && starts_at_rest(current_a.iter().copied(), usual_a);
        (!probes.is_empty()).then(|| find_soc0(ocv, capacity_as, &probes, at_rest))
    }

    fn soc(
        &self,
        log: &Log,
        soc0: Option<f64>,
        ocv: &OcvCurve,
        capacity_as: f64,
        warnings: &mut Vec<Warning>,
    ) -> Result<Vec<f64>> {
        let rule = self.model.discretisation;
        let mut given = soc0.and_then(|soc0| soc_at_first_row(log, soc0, capacity_as, rule));
        let mut soc: Vec<f64> = Vec::with_capacity(log.len());
        if given.is_none() || !log.gaps.is_empty() {
            let place = if given.is_none() { "at the start, and after any gap," } else { "after each gap" };
            let source = if log.channels.is_empty() {
                "carried on as if no charge had moved"
            } else {
                "taken from the measured voltage"
            };
            warnings.push(Warning::new(Code::SocAssumed, format!("the SOC {place} was {source}")));
        }
        for run in log.runs() {
            let charge_as = rule.charge_as(&log.time_s[run.clone()], &log.current_a[run.clone()], 0.0);
            let first = given
                .take()
                .or_else(|| self.soc_from_voltage(log, run, &charge_as, ocv, capacity_as))
                .or(soc.last().copied());
            let first = first.ok_or_else(|| {
                input!(
                    "with no voltage to find it from, the starting SOC needs --soc0; the fitted log began at {:.4}",
                    self.model.soc0
                )
            })?;
            soc.extend(charge_as.iter().map(|charge| first - charge / capacity_as));
        }
        Ok(soc)
    }
}

impl Resolved<'_> {
    /// `is_rescaled` says that the SOC is not the one that the model was fitted with.
    fn voltages_v(
        &self,
        log: &Log,
        soc: &[f64],
        ocv: &OcvCurve,
        is_rescaled: bool,
        warnings: &mut Vec<Warning>,
    ) -> Vec<f64> {
        let model = self.model;
        let (least, most) = range(soc.iter().copied());
        let low = model.points[0].soc_min;
        let high = model.points[model.points.len() - 1].soc_max;
        if (least < low - 0.02 || most > high + 0.02) && !is_rescaled {
            let message = format!(
                "the SOC runs from {least:.3} to {most:.3}, and the model was fitted from {low:.3} to {high:.3}; beyond that it is extrapolated"
            );
            warnings.push(Warning::new(Code::Extrapolated, message));
        }
        let is_used = |&k: &usize| model.share(k, model.points[k].soc().max(least).min(most)) > 0.0;
        let used: Vec<usize> = (0..model.points.len()).filter(is_used).collect();
        warnings.extend(self.unidentified_warning("the prediction rests on", &used));
        let mut ocv_v = ocv.walk();
        soc.iter().zip(self.drops(log, soc)).map(|(&soc, drop)| ocv_v(soc) - drop).collect()
    }
}

/// The voltage at each of some rows without a gap, from rest. Each row has its SOC.
fn replay(cell: open::Cell, rows: &[Row]) -> Vec<f64> {
    let mut simulator = Simulator::new(cell, rows[0].logged_soc.as_slice(), 0.0);
    rows.chunks(1).map(|row| simulator.advance(row)).collect()
}

/// A calibrated model's drop over some rows without a gap, as if its SOC stayed at a half.
fn drop_at_half(cell: open::Cell, log: &Log, rows: Range<usize>) -> Vec<f64> {
    let at_half = Log { soc: Some(vec![0.5; rows.len()]), ..log.current_only(rows) };
    let rows = Row::of_log(&at_half, &at_half.current_a, cell.model.reference_c);
    let at_rest_v = replay(cell, &[Row { current_a: 0.0, previous_current_a: 0.0, ..rows[0] }])[0];
    replay(cell, &rows).iter().map(|volts| at_rest_v - volts).collect()
}

/// The voltages of a calibrated model.
fn of_terms(
    model: &Model,
    (calibrated, open): (&Calibrated, &OpenModel),
    log: &Log,
    soc: &[f64],
    cell: &Cell,
    warnings: &mut Vec<Warning>,
) -> Vec<f64> {
    let mut open = open.clone();
    let other_curve = cell.ocv.as_ref().filter(|&curve| *curve != model.ocv);
    if other_curve.is_some() {
        open.ocv_correction_mut().level = Spline::constant(0.0);
    }
    let has_temperature = log.filled_temperature_c().is_some();
    if !has_temperature && (open.depends_on_temperature() || open.uses_temperature_itself()) {
        let message =
            format!("the log has no temperature, and was taken to be at {} C; give --temperature", open.reference_c);
        warnings.push(Warning::new(Code::TemperatureAssumed, message));
    }
    let mut rows = Row::of_log(log, &log.current_a, open.reference_c);
    let mut samples = Vec::with_capacity(rows.len());
    for (row, &soc) in rows.iter_mut().zip(soc) {
        row.logged_soc = Some(soc);
        samples.push(Sample { current_a: row.current_a, soc, temperature_c: row.temperature_c });
    }
    warnings.extend(calibrated.coverage.warning(&samples, calibrated.has_temperature && has_temperature));
    warnings.extend(model.calibration_doubts("the prediction rests on"));
    let capacity_ah = cell.capacity_ah.unwrap_or(model.capacity_ah);
    let cell = open::Cell { ocv: other_curve.unwrap_or(&model.ocv), capacity_ah, ..model.cell(&open) };
    log.runs().flat_map(|run| replay(cell, &rows[run])).collect()
}

/// Moves values of the rows where voltages were read to the rows where they were logged. The edges keep their value.
fn as_logged(log: &Log, values: &[f64], late_rows: isize, edge: impl Fn(f64) -> f64) -> Vec<f64> {
    let mut moved = Vec::with_capacity(values.len());
    for run in log.runs() {
        for row in run.clone() {
            let wanted = row as isize - late_rows;
            let source = wanted.clamp(run.start as isize, run.end as isize - 1);
            moved.push(if source == wanted { values[source as usize] } else { edge(values[source as usize]) });
        }
    }
    moved
}

/// The log as `fit` would prepare it, with the current that drives the model.
fn prepared(model: &Model, log: &Log, preparation: &Settings) -> Result<Aligned> {
    let mut aligned = Aligned::new(preparation, log)?;
    if model.format == MAPPED_FORMAT {
        // Its calibration kept a logger's smoothing in the fastest branch, and scored every row.
        aligned = aligned.without_filter();
        aligned.log.weight = None;
        aligned.log.warnings.retain(|warning| !warning.is(Code::Spikes));
    }
    aligned.log.current_a = aligned.driving_current_a();
    Ok(aligned)
}

/// `cell` gives the starting SOC, and may replace the model's curve and capacity.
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
    let aligned = prepared(model, &log, preparation)?;
    let given_log = log;
    let log = &aligned.log;
    // A logger's filter was found together with what the current does between rows.
    let discretisation = if aligned.has_filter() { aligned.rule } else { model.discretisation };
    let model = &Model { discretisation, ..model.clone() };
    let mut warnings = [log.warnings.as_slice(), &cell.warnings].concat();
    let resolved = model.resolve(elements)?;
    if let Some(states) = &resolved.circuit.states {
        states.require_drivers(true, log.filled_temperature_c().is_some())?;
    }
    let replaced = cell.ocv.is_some() || cell.capacity_ah.is_some();
    require!(
        !model.relative_soc || !replaced || (cell.ocv.is_some() && cell.capacity_ah.is_some()),
        "this model was fitted without an SOC, so --ocv and --capacity can only replace its own together"
    );
    let ocv = match &cell.ocv {
        Some(curve) if *curve != model.ocv => curve.clone(),
        _ => model.corrected_ocv()?,
    };
    if model.relative_soc && !replaced {
        let message = format!(
            "this model was fitted without an SOC: its own runs from 0 to 1 over the {:.4} Ah that the fitted log moved, and so does --soc0",
            model.capacity_ah
        );
        warnings.push(Warning::new(Code::RelativeSoc, message));
    }
    let soc = match &log.soc {
        Some(soc) => {
            let reason = "the SOC comes from `data.soc_column`";
            warnings.extend(cell.soc0.map(|_| Warning::unused_setting("cell.soc0", reason)));
            soc.clone()
        }
        None => {
            resolved.soc(log, cell.soc0, &ocv, 3600.0 * cell.capacity_ah.unwrap_or(model.capacity_ah), &mut warnings)?
        }
    };
    let predicted_v = match model.calibrated.as_ref().zip(resolved.open.as_ref()) {
        Some(calibrated) => of_terms(model, calibrated, log, &soc, cell, &mut warnings),
        None => resolved.voltages_v(log, &soc, &ocv, model.relative_soc && replaced, &mut warnings),
    };
    let is_sound = |row: usize| predicted_v[row].abs() < OVERFLOW_V && soc[row].is_finite();
    if let Some(row) = (0..log.len()).find(|&row| !is_sound(row)) {
        let time_s = log.time_s[row] - log.origin_s();
        return Err(input!(
            "the model's voltage is not finite, or beyond any battery's, at {time_s} s; check its values, and the log's units"
        ));
    }
    let mut error_v = vec![f64::NAN; log.len()];
    for (row, measured_v) in log.channels.iter().flat_map(|channel| channel.voltage_v.iter().enumerate()) {
        if log.weight.as_ref().is_none_or(|weight| weight[row] > 0.0) {
            error_v[row] = measured_v - predicted_v[row];
        }
    }
    let errors: Vec<f64> = error_v.iter().copied().filter(|error| !error.is_nan()).collect();
    let mean = |of: fn(f64) -> f64| {
        (!errors.is_empty()).then(|| errors.iter().copied().map(of).sum::<f64>() / errors.len() as f64)
    };
    Ok(Prediction {
        circuit: model.circuit.clone(),
        samples: log.len(),
        soc0: soc[0],
        rmse_v: mean(|error| error * error).map(f64::sqrt),
        mean_error_v: mean(|error| error),
        max_error_v: errors.iter().map(|error| error.abs()).max_by(f64::total_cmp),
        energy: Energy::default(),
        stopped: None,
        power_w: None,
        warnings,
        predicted_v: as_logged(log, &predicted_v, aligned.late_rows, |nearest_v| nearest_v),
        error_v: as_logged(log, &error_v, aligned.late_rows, |_| f64::NAN),
        log: given_log,
        soc,
    })
}

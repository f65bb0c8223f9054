//! A saved model's voltage along a log whose SOC is known. Each stretch between gaps starts from rest.
//!
//! A model from `fit` or `track` has a circuit for each *point* (range of SOC). Each circuit is simulated on the whole
//! current, and their drops are interpolated in the SOC. A calibrated model is stepped row by row.

use std::ops::Range;

use super::calibrated::Calibrated;
use super::coverage::Sample;
use super::model::{Model, Resolved};
use crate::data::{Cell, Log, OcvCurve};
use crate::error::{Code, Warning};
use crate::model::open::{self, OpenModel, Row, Simulator, Spline};
use crate::model::{Drive, SocAndTemperature, simulate};
use crate::numeric::range;

/// The SOC may leave the fitted range by this much without a warning.
const SOC_MARGIN: f64 = 0.02;

impl Resolved<'_> {
    /// The drop across one point's circuit, over some rows without a gap. `soc` is empty if it is not known.
    pub(super) fn point_drop_v(&self, point: usize, log: &Log, soc: &[f64], rows: Range<usize>) -> Vec<f64> {
        let sampling = log.sampling();
        let values = &self.values[point];
        let step_s = sampling.resolved_s.min(self.model.step_s);
        let duration_s = sampling.duration_s.max(self.model.step_s);
        let ladder = self.circuit.ladder_for(values, step_s, duration_s);
        let drive = Drive {
            rule: self.model.discretisation,
            time_s: &log.time_s[rows.clone()],
            current_a: &log.current_a[rows.clone()],
        };
        let mut drop_v = vec![0.0; rows.len()];
        simulate(&ladder, drive, &mut drop_v);
        let temperature_c = log.current_only(rows.clone()).filled_temperature_c().unwrap_or_default();
        let course = SocAndTemperature { soc: soc.get(rows).unwrap_or_default(), temperature_c: &temperature_c };
        self.circuit.add_nonlinear(values, drive, course, &mut drop_v);
        drop_v
    }

    /// The drop at each row: the points' drops, interpolated in the SOC.
    pub(super) fn blended_drop_v(&self, log: &Log, soc: &[f64]) -> Vec<f64> {
        let mut blended_v = vec![0.0; log.len()];
        for stretch in log.runs() {
            for point in 0..self.values.len() {
                let weight = |k: usize| self.model.interpolation_weight(point, soc[k]);
                // A point is simulated only as far as it has any weight.
                let Some(last_row) = stretch.clone().rfind(|&k| weight(k) > 0.0) else { continue };
                let drops_v = self.point_drop_v(point, log, soc, stretch.start..last_row + 1);
                for (k, drop_v) in stretch.clone().zip(drops_v) {
                    blended_v[k] += weight(k) * drop_v;
                }
            }
        }
        blended_v
    }

    /// The terminal voltage of a model from `fit` or `track`.
    pub(super) fn circuit_voltages_v(&self, log: &Log, soc: &[f64], ocv: &OcvCurve) -> Vec<f64> {
        let mut ocv_v = ocv.walk();
        soc.iter().zip(self.blended_drop_v(log, soc)).map(|(&soc, drop_v)| ocv_v(soc) - drop_v).collect()
    }

    /// A warning if the SOC leaves the range that the points were fitted over.
    pub(super) fn extrapolation_warning(&self, soc: &[f64]) -> Option<Warning> {
        let points = &self.model.points;
        let (min_soc, max_soc) = range(soc.iter().copied());
        let low = points[0].soc_min;
        let high = points[points.len() - 1].soc_max;
        if min_soc < low - SOC_MARGIN || max_soc > high + SOC_MARGIN {
            let message = format!(
                "the SOC runs from {min_soc:.3} to {max_soc:.3}, and the model was fitted from {low:.3} to {high:.3}; beyond that it is extrapolated"
            );
            return Some(Warning::new(Code::Extrapolated, message));
        }
        None
    }

    /// The indices of the points that have any weight within the range of these SOCs.
    pub(super) fn points_in_use(&self, soc: &[f64]) -> Vec<usize> {
        let model = self.model;
        let (min_soc, max_soc) = range(soc.iter().copied());
        let is_used = |&point: &usize| {
            let nearest_soc = model.points[point].soc().max(min_soc).min(max_soc);
            model.interpolation_weight(point, nearest_soc) > 0.0
        };
        (0..model.points.len()).filter(is_used).collect()
    }
}

/// A calibrated model's voltage at each of some rows without a gap. Each row must have its `logged_soc`.
fn simulate_rows(cell: open::Cell, rows: &[Row]) -> Vec<f64> {
    let mut simulator = Simulator::new(cell, rows[0].logged_soc.as_slice(), 0.0);
    rows.chunks(1).map(|row| simulator.advance(row)).collect()
}

/// A calibrated model's drop over some rows without a gap, as if its SOC stayed at 0.5.
pub(super) fn drop_at_half_soc_v(cell: open::Cell, log: &Log, rows: Range<usize>) -> Vec<f64> {
    let at_half = Log { soc: Some(vec![0.5; rows.len()]), ..log.current_only(rows) };
    let rows = Row::of_log(&at_half, &at_half.current_a, cell.model.reference_c);
    let rest = Row { current_a: 0.0, previous_current_a: 0.0, ..rows[0] };
    let rest_v = simulate_rows(cell, &[rest])[0];
    simulate_rows(cell, &rows).iter().map(|volts| rest_v - volts).collect()
}

/// The terminal voltage of a calibrated model. `cell` may replace the model's OCV curve and capacity.
pub(super) fn calibrated_voltages_v(
    model: &Model,
    calibrated: &Calibrated,
    open: &OpenModel,
    log: &Log,
    soc: &[f64],
    cell: &Cell,
    warnings: &mut Vec<Warning>,
) -> Vec<f64> {
    let mut open = open.clone();
    let replacement_ocv = model.replacement_ocv(cell);
    if replacement_ocv.is_some() {
        open.ocv_correction_mut().level = Spline::constant(0.0);
    }
    let has_temperature = log.filled_temperature_c().is_some();
    if !has_temperature && (open.depends_on_temperature() || open.has_formula_with_temperature()) {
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
    if let Some(warning) =
        calibrated.coverage.extrapolation_warning(&samples, calibrated.has_temperature && has_temperature)
    {
        warnings.push(warning);
    }
    let capacity_ah = cell.capacity_ah.unwrap_or(model.capacity_ah);
    let cell = open::Cell { ocv: replacement_ocv.unwrap_or(&model.ocv), capacity_ah, ..model.cell(&open) };
    log.runs().flat_map(|stretch| simulate_rows(cell, &rows[stretch])).collect()
}

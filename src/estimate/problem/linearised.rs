//! The model to first order about a point: the drop is `F (w + dw/dx dx)`, for the fixed columns `F` of a pass.
//!
//! Both the compressed and the simulated objective end in this form, and all that follows a solve works on it.

use std::ops::Deref;
use std::sync::Arc;

use super::first_pass::CompressedLog;
use super::view::View;
use crate::estimate::compress::Reduced;
use crate::estimate::prepare::{CellVoltage, StretchVoltage};
use crate::estimate::terms::OcvSegments;
use crate::model::logger::Filter;
use crate::numeric::{Cholesky, add_scaled, dot, line_slope};

/// All that defines an objective: one cell's data, its OCV segments, its logger and the weights of its time scales.
#[derive(Clone)]
pub struct Setup<'a> {
    pub voltage: Arc<CellVoltage<'a>>,
    pub compressed: Arc<CompressedLog<'a>>,
    /// The index of this cell among the targets of `compressed`.
    pub target: usize,
    pub segments: OcvSegments,
    pub view: View,
}

impl Setup<'_> {
    /// The problem that the solver gets.
    pub fn reduced(&self) -> &Arc<Reduced> {
        self.view.reduced(&self.compressed, self.segments)
    }

    /// That problem with no weights on its time scales.
    pub fn unweighted(&self) -> &Reduced {
        self.compressed.reduced(self.segments)
    }
}

#[derive(Clone)]
pub struct Linearised<'a> {
    pub setup: Setup<'a>,
    /// `w`: the weights of the circuit's and the logger's columns.
    pub weights: Vec<f64>,
    /// The coordinates along which the model is differentiated.
    pub along: Vec<usize>,
    /// `dw/dx` for each of those coordinates.
    pub derivatives: Vec<Vec<f64>>,
    /// The weights of the circuit's columns before any logger: a resistance for each node of the grid, the series
    /// resistance, and the series elastance (inverse capacitance). `None` if the circuit is simulated.
    pub circuit_weights: Option<Vec<f64>>,
}

impl<'a> Deref for Linearised<'a> {
    type Target = Setup<'a>;

    fn deref(&self) -> &Setup<'a> {
        &self.setup
    }
}

impl Linearised<'_> {
    /// The columns of the compressed Jacobian.
    pub fn jacobian(&self, reduced: &Reduced) -> Vec<Vec<f64>> {
        self.derivatives.iter().map(|derivative| reduced.image(derivative)).collect()
    }

    /// The compressed residuals: modelled minus measured.
    pub fn residuals(&self, reduced: &Reduced) -> Vec<f64> {
        let mut residuals = reduced.image(&self.weights);
        add_scaled(&mut residuals, -1.0, reduced.target(self.target));
        residuals
    }

    /// The whole sum of squares, with no weights on the time scales.
    pub fn unweighted_sum_of_squares(&self) -> f64 {
        let residuals = self.residuals(self.unweighted());
        self.unweighted().floor(self.target) + dot(&residuals, &residuals)
    }

    /// The sum of squares after one Gauss-Newton step, with these segments of the OCV correction.
    ///
    /// The step lowers it by `|L^-1 J' r|^2`, where `J' J = L L'`.
    pub fn sum_of_squares_after_a_step(&self, segments: OcvSegments) -> f64 {
        let reduced = self.compressed.reduced(segments);
        let residuals = self.residuals(reduced);
        let jacobian = self.jacobian(reduced);
        let mut explained: Vec<f64> = jacobian.iter().map(|column| dot(column, &residuals)).collect();
        Cholesky::new(explained.len(), |i, j| dot(&jacobian[i], &jacobian[j])).forward(&mut explained);
        reduced.floor(self.target) + dot(&residuals, &residuals) - dot(&explained, &explained)
    }

    /// The compressed Jacobian by the logger: a column for each value of `filter`. It is empty for a simulated circuit.
    pub fn logger_jacobian(&self, filter: &Filter, ocv_elastance: f64) -> Vec<Vec<f64>> {
        let Some(circuit_weights) = &self.circuit_weights else { return Vec::new() };
        let slopes = self.compressed.logger_mapper().filter_jacobian(filter, circuit_weights, ocv_elastance);
        slopes.chunks_exact(slopes.len() / filter.values.len()).map(|slope| self.reduced().image(slope)).collect()
    }

    /// The mean slope of the OCV and its correction, in volts for each ampere-second. It is never below 0.
    ///
    /// Each stretch has the square of its range of charge as its weight. If the correction has a free slope, the result
    /// includes the circuit's series capacitor.
    pub fn ocv_elastance(&self) -> f64 {
        // A log may have thousands of stretches, and those that move the most charge have the most information.
        const MAX_STRETCHES: usize = 8;
        let stretches = &self.voltage.stretches;
        let moved_as = |k: usize| {
            let [low, high] = stretches[k].stretch.charge_range_as;
            if self.compressed.sums.parts[k].rows > 0 { high - low } else { 0.0 }
        };
        let mut widest: Vec<usize> = (0..stretches.len()).filter(|&k| moved_as(k) > 0.0).collect();
        widest.sort_by(|&a, &b| moved_as(b).total_cmp(&moved_as(a)));
        let mut weighted_sum = 0.0;
        let mut total_weight = 0.0;
        for k in widest.into_iter().take(MAX_STRETCHES) {
            let weight = moved_as(k).powi(2);
            weighted_sum += weight * (elastance_of_curve(&stretches[k]) + self.elastance_of_correction(k));
            total_weight += weight;
        }
        let series_elastance = match self.circuit_weights.as_deref() {
            Some(&[.., elastance]) if self.voltage.log.settings.has_free_slope() => elastance,
            _ => 0.0,
        };
        (weighted_sum / total_weight + series_elastance).max(0.0)
    }

    /// The mean slope of the OCV correction in one stretch.
    fn elastance_of_correction(&self, stretch: usize) -> f64 {
        let design = &self.compressed.design;
        if !design.log.settings.has_free_slope() {
            return 0.0;
        }
        // The slope comes after the offset, and the hat functions are 0 at both ends.
        let ocv = design.terms(&design.log.stretches[stretch]).ocv_columns(self.segments);
        let nuisance_weights = self.compressed.sums.parts[stretch].solve(ocv.end, self.target, &self.weights);
        nuisance_weights[ocv.start + 1]
    }
}

/// The fall of the user's OCV curve with charge over a stretch, by a line through up to 32 samples. It is 0 if unknown.
fn elastance_of_curve(voltage: &StretchVoltage) -> f64 {
    let Some(curve) = voltage.curve else { return 0.0 };
    let stretch = voltage.stretch;
    let mut points = Vec::new();
    for sample in (0..stretch.len()).step_by(stretch.len() / 32 + 1) {
        if let Some(soc) = voltage.soc(sample) {
            points.push([stretch.charge_as[sample], curve.voltage_v(soc)]);
        }
    }
    let elastance = -line_slope(&points);
    if elastance.is_finite() { elastance } else { 0.0 }
}

//! The model near a point, as weights of fixed columns. Whatever the objective, what follows a solve works on this.

use std::ops::Deref;
use std::sync::Arc;

use super::first_pass::CompressedLog;
use super::view::View;
use crate::estimate::compress::Reduced;
use crate::estimate::prepare::{CellVoltage, StretchVoltage};
use crate::estimate::terms::OcvSegments;
use crate::model::logger::Filter;
use crate::numeric::{Cholesky, add_scaled, dot, line_slope};

/// What an objective is of: one cell, with every choice made.
#[derive(Clone)]
pub struct Subject<'a> {
    pub voltage: Arc<CellVoltage<'a>>,
    pub compressed: Arc<CompressedLog<'a>>,
    /// This cell among its targets.
    pub target: usize,
    pub segments: OcvSegments,
    pub view: View,
}

impl Subject<'_> {
    /// The problem that the solver gets.
    pub fn reduced(&self) -> &Arc<Reduced> {
        self.view.reduced(&self.compressed, self.segments)
    }

    /// The same with no weights on its time scales.
    pub fn unweighted(&self) -> &Reduced {
        self.compressed.reduced(self.segments)
    }
}

#[derive(Clone)]
pub struct Linearised<'a> {
    pub subject: Subject<'a>,
    /// Of the shared columns.
    pub weights: Vec<f64>,
    /// Some coordinates, and the derivative of the weights along each.
    pub along: Vec<usize>,
    pub derivatives: Vec<Vec<f64>>,
    /// The weights of the circuit's columns before any logger. `None` if the circuit is simulated.
    pub of_circuit: Option<Vec<f64>>,
}

impl<'a> Deref for Linearised<'a> {
    type Target = Subject<'a>;

    fn deref(&self) -> &Subject<'a> {
        &self.subject
    }
}

impl Linearised<'_> {
    /// The columns of the compressed Jacobian.
    pub fn jacobian(&self, reduced: &Reduced) -> Vec<Vec<f64>> {
        self.derivatives.iter().map(|derivative| reduced.image(derivative)).collect()
    }

    /// Modelled minus measured, compressed.
    pub fn residuals(&self, reduced: &Reduced) -> Vec<f64> {
        let mut residuals = reduced.image(&self.weights);
        add_scaled(&mut residuals, -1.0, reduced.target(self.target));
        residuals
    }

    /// With no weights on the time scales.
    pub fn plain_sum_of_squares(&self) -> f64 {
        let residuals = self.residuals(self.unweighted());
        self.unweighted().floor(self.target) + dot(&residuals, &residuals)
    }

    /// The sum of squares after one Gauss-Newton step, with so many segments of the OCV correction.
    pub fn sum_of_squares_after_a_step(&self, segments: OcvSegments) -> f64 {
        let reduced = self.compressed.reduced(segments);
        let residuals = self.residuals(reduced);
        let jacobian = self.jacobian(reduced);
        let mut gain: Vec<f64> = jacobian.iter().map(|column| dot(column, &residuals)).collect();
        Cholesky::new(gain.len(), |i, j| dot(&jacobian[i], &jacobian[j])).forward(&mut gain);
        reduced.floor(self.target) + dot(&residuals, &residuals) - dot(&gain, &gain)
    }

    /// More columns of the compressed Jacobian: one for each value of the filter that the model is seen through.
    pub fn logger_jacobian(&self, filter: &Filter, ocv_elastance: f64) -> Vec<Vec<f64>> {
        let Some(of_circuit) = &self.of_circuit else { return Vec::new() };
        let slopes = self.compressed.optics().slopes(filter, of_circuit, ocv_elastance);
        slopes.chunks_exact(slopes.len() / filter.values.len()).map(|slope| self.reduced().image(slope)).collect()
    }

    /// The mean slope of the OCV and its correction, in volts for each ampere-second. If it is free, that includes any
    /// series capacitor. It is never below 0.
    pub fn ocv_elastance(&self) -> f64 {
        // Those that move the most charge say the most, and a log may have thousands.
        const STRETCHES: usize = 8;
        let stretches = &self.voltage.stretches;
        let moved_as = |k: usize| {
            let [low, high] = stretches[k].stretch.charge_range_as;
            if self.compressed.sums.parts[k].rows > 0 { high - low } else { 0.0 }
        };
        let mut widest: Vec<usize> = (0..stretches.len()).filter(|&k| moved_as(k) > 0.0).collect();
        widest.sort_by(|&a, &b| moved_as(b).total_cmp(&moved_as(a)));
        let mut sum = 0.0;
        let mut total = 0.0;
        for k in widest.into_iter().take(STRETCHES) {
            sum += moved_as(k).powi(2) * (elastance_of_curve(&stretches[k]) + self.elastance_of_correction(k));
            total += moved_as(k).powi(2);
        }
        let of_circuit = self.of_circuit.as_ref().and_then(|weights| weights.last().copied());
        (sum / total + of_circuit.filter(|_| self.voltage.log.settings.has_free_slope()).unwrap_or(0.0)).max(0.0)
    }

    fn elastance_of_correction(&self, stretch: usize) -> f64 {
        let design = &self.compressed.design;
        if !design.log.settings.has_free_slope() {
            return 0.0;
        }
        // The slope comes after the offset, and the hats are 0 at both ends.
        let ocv = design.terms(&design.log.stretches[stretch]).ocv_columns(self.segments);
        self.compressed.sums.parts[stretch].solve(ocv.end, self.target, &self.weights)[ocv.start + 1]
    }
}

fn elastance_of_curve(voltage: &StretchVoltage) -> f64 {
    let (Some(curve), stretch) = (voltage.curve, voltage.stretch) else { return 0.0 };
    let some = (0..stretch.len()).step_by(stretch.len() / 32 + 1);
    let points: Vec<[f64; 2]> =
        some.filter_map(|k| Some([stretch.charge_as[k], curve.voltage_v(voltage.soc(k)?)])).collect();
    Some(-line_slope(&points)).filter(|slope| slope.is_finite()).unwrap_or(0.0)
}

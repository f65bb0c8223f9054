//! The capacity that the stretches of a log give together.
//!
//! Each stretch gives the logarithm of the capacity, with a random and a systematic error. The result is their mean,
//! weighted by inverse variance. The random errors are taken as independent, and the systematic ones as fully correlated.

use super::blocks::Blocks;
use super::smooth_curve::SmoothCurve;
use super::stretching::{CurveFit, Rested, stretch_curve};
use crate::data::OcvCurve;
use crate::estimate::infer::Estimate;
use crate::estimate::prepare::{PreparedLog, Probe, Stretch, find_soc0};
use crate::estimate::terms::{CircuitColumns, response_weights};

/// The fewest blocks with a voltage in a stretch that is used.
const MIN_BLOCKS: usize = 30;
/// The most stretches that are used of a log with many gaps: those that move the most charge.
const MAX_STRETCHES: usize = 6;
/// If the residuals are within this share of the voltage, the circuit is taken to describe the cell exactly.
const EXACT_FIT_SHARE: f64 = 5e-4;
/// The error of the OCV curve at each end of the range that a stretch covers, as a share of the voltage.
const CURVE_ERROR_SHARE: f64 = 1.3e-3;
/// The relative error that is added if the circuit does not describe the cell, as real cells of known capacity show.
const MODEL_ERROR: f64 = 0.02;
/// The prior standard deviation of the current sensor's offset, as a share of the rms current.
const CURRENT_OFFSET_SHARE: f64 = 0.003;
/// A stretch whose capacity has a larger relative error is not used.
const MAX_RELATIVE_ERROR: f64 = 0.2;

/// The capacity from one stretch.
struct Measurement {
    fit: CurveFit,
    /// The variance of the error of `fit.ln_ratio` that other stretches and windows of the same cell share.
    systematic_variance: f64,
}

impl Measurement {
    fn total_variance(&self) -> f64 {
        self.fit.variance + self.systematic_variance
    }
}

/// Estimates the capacities of a log's cells. It holds what they all share.
pub(crate) struct CapacityEstimator<'a> {
    log: &'a PreparedLog<'a>,
    curve: &'a OcvCurve,
    smooth_curve: SmoothCurve<'a>,
    nominal_ah: f64,
    stretches: Vec<Blocks<'a>>,
}

impl<'a> CapacityEstimator<'a> {
    /// `None` without an OCV curve and a nominal capacity. For a circuit that is not linear, the result measures
    /// nothing.
    pub fn new(log: &'a PreparedLog<'a>) -> Option<Self> {
        let curve = log.settings.cell.ocv.as_ref()?;
        let nominal_ah = log.settings.cell.capacity_ah?;
        let moved_as = |stretch: &Stretch| stretch.charge_range_as[1] - stretch.charge_range_as[0];
        let mut widest: Vec<&Stretch> =
            if CircuitColumns::can_compress(log) { log.stretches.iter().collect() } else { Vec::new() };
        widest.sort_by(|a, b| moved_as(b).total_cmp(&moved_as(a)));
        let stretches = widest.into_iter().take(MAX_STRETCHES).map(|stretch| Blocks::new(log, stretch)).collect();
        Some(Self { log, curve, smooth_curve: SmoothCurve::new(curve), nominal_ah, stretches })
    }

    /// `weights` are the fitted circuit's. Returns `None` if the stretch does not determine the capacity.
    fn measure_stretch(&self, blocks: &Blocks, weights: &[f64], voltage_v: &[f64]) -> Option<Measurement> {
        let capacity_as = 3600.0 * self.nominal_ah;
        // The SOC counts from 0 until its start is found below.
        let mut soc: Vec<f64> = blocks.charge_as().iter().map(|charge_as| -charge_as / capacity_as).collect();
        let without_tail = blocks.rested_without_tail(weights, voltage_v, &soc);
        let with_tail = blocks.rested_with_tail(&without_tail, weights);
        let mut probes = Vec::new();
        for (&charge_as, &rested_v) in blocks.charge_as().iter().zip(&without_tail.volts) {
            if !rested_v.is_nan() {
                probes.push(Probe { charge_as, rested_v });
            }
        }
        if probes.len() < MIN_BLOCKS {
            return None;
        }
        let level_v = probes[0].rested_v.abs();
        let sampled_probes: Vec<Probe> = probes.into_iter().step_by(8).collect();
        let soc0 = find_soc0(self.curve, capacity_as, &sampled_probes, false);
        for soc in &mut soc {
            *soc += soc0;
        }
        let soc_drift: Vec<f64> =
            blocks.time_s.iter().map(|time_s| CURRENT_OFFSET_SHARE * blocks.rms_a * time_s / capacity_as).collect();

        let solve =
            |rested: &Rested| stretch_curve(&*self.log.settings.solver, &self.smooth_curve, &soc, &soc_drift, rested);
        let mut fit = solve(&with_tail)?;
        let mut systematic_variance = 0.0;
        if fit.error_v > EXACT_FIT_SHARE * level_v {
            let fit_without_tail = solve(&without_tail)?;
            let half_disagreement = 0.5 * (fit_without_tail.ln_ratio - fit.ln_ratio);
            systematic_variance = MODEL_ERROR.powi(2) + half_disagreement.powi(2);
            // The tail can mimic a curve that is slightly wrong, so it stays only if it halves the error.
            if fit.error_v > 0.5 * fit_without_tail.error_v {
                fit = fit_without_tail;
            }
        }
        systematic_variance += 2.0 * (CURVE_ERROR_SHARE * level_v / fit.ocv_range_v).powi(2);
        let measurement = Measurement { fit, systematic_variance };
        (measurement.total_variance() < MAX_RELATIVE_ERROR * MAX_RELATIVE_ERROR).then_some(measurement)
    }

    /// Adds the capacity to a usable estimate, if the voltage determines it. `voltage_v` has one for each row of the log.
    pub fn measure(&self, estimate: &mut Estimate, voltage_v: &[f64]) {
        if !estimate.is_usable() || self.stretches.is_empty() {
            return;
        }
        let weights = response_weights(self.log, &estimate.values());
        let measurements: Vec<Measurement> =
            self.stretches.iter().filter_map(|blocks| self.measure_stretch(blocks, &weights, voltage_v)).collect();
        if measurements.is_empty() {
            return;
        }
        let total_precision: f64 = measurements.iter().map(|measurement| measurement.total_variance().recip()).sum();
        let mut ln_share_of_nominal = 0.0;
        let mut random_variance = 0.0;
        let mut systematic_error = 0.0;
        for measurement in &measurements {
            let share = measurement.total_variance().recip() / total_precision;
            ln_share_of_nominal += -share * measurement.fit.ln_ratio;
            random_variance += share * share * measurement.fit.variance;
            systematic_error += share * measurement.systematic_variance.sqrt();
        }
        let capacity_ah = self.nominal_ah * f64::exp(ln_share_of_nominal);
        estimate.capacity_ah = Some(capacity_ah);
        estimate.capacity_ah_se = Some(capacity_ah * f64::sqrt(random_variance).hypot(systematic_error));
    }
}

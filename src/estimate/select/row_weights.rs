//! Weights on the rows for the next fit, by iteratively reweighted least squares (IRLS).
//!
//! There are three sources of weights. By default a spike gets a weight of 0. Huber's loss gives a large residual `r`
//! the weight `threshold / |r|`. A deadband in the logger gives each row a weight and a voltage to fit, whatever the
//! loss.

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use super::deadband::Deadband;
use crate::error::{Code, Warning};
use crate::estimate::prepare::{CellVoltage, Freshness, Stretch, VoltageLogger};
use crate::estimate::problem::Moments;
use crate::estimate::settings::Loss;
use crate::numeric::{MAD_TO_SIGMA, median, range};

/// A spike is more than this many standard deviations from the median of its window.
const SPIKE_SIGMAS: f64 = 6.0;
/// A spike is also more than this share of the voltage, so that a flickering last digit is not one.
const MIN_SPIKE_SHARE: f64 = 1e-3;
/// The number of samples in that window: the sample itself and four neighbours.
const SPIKE_WINDOW: usize = 5;
/// Huber's loss turns linear at this many standard deviations, which costs 5 % of efficiency under normal noise.
pub const HUBER_SIGMAS: f64 = 1.345;
/// The weights of a robust loss have converged when none changes by this much.
const WEIGHT_TOLERANCE: f64 = 1e-4;
/// A deadband's weights have converged when their changes add up to less than this share of their sum. They converge
/// as Newton's method does, so a small change is the last that matters.
const DEADBAND_TOLERANCE: f64 = 0.15;

/// The outcome of one step of IRLS.
#[derive(Clone, Debug)]
pub struct Reweighting {
    /// A factor on the weight of each row of the log.
    pub factors: Arc<[f64]>,
    /// Under a deadband, the voltages to fit in place of the logged ones.
    pub imputed_v: Option<Arc<[f64]>>,
    /// The factor by which the covariance of the weighted fit must be multiplied.
    pub inflation: f64,
    pub warning: Option<Warning>,
}

impl Reweighting {
    /// Whether any weight of an unweighted fit could change. The sums over its residuals can often rule that out.
    pub fn may_be_needed(voltage: &CellVoltage, logger: &VoltageLogger, moments: &Moments) -> bool {
        if matches!(logger.freshness, Freshness::Deadband { .. }) {
            return true;
        }
        match voltage.log.settings.fit.loss {
            Loss::Squares => false,
            Loss::Spikes => voltage.log.whole.weight.is_some() || moments.changes.largest.sqrt() > min_spike_v(voltage),
            Loss::Huber => true,
        }
    }

    /// The weights that these residuals give, or `None` if every sample keeps its weight.
    pub fn new(voltage: &CellVoltage, logger: &VoltageLogger, residual_v: &[f64]) -> Option<Self> {
        if let Freshness::Deadband { least_change, resolution } = logger.freshness {
            let deadband = Deadband { half_width_v: least_change - 0.5 * resolution, resolution_v: resolution };
            let imputed = deadband.impute(voltage, &logger.aligned_voltages(voltage.log, voltage.cell), residual_v);
            return Some(Self {
                factors: imputed.weights.into(),
                imputed_v: Some(imputed.voltage_v.into()),
                inflation: imputed.inflation,
                warning: None,
            });
        }
        match voltage.log.settings.fit.loss {
            Loss::Squares => None,
            Loss::Spikes => reject_spikes(voltage, residual_v),
            Loss::Huber => huber_weights(voltage, residual_v),
        }
    }

    /// The same rows with every factor back at 1.
    pub fn with_unit_weights(&self) -> Self {
        Self { factors: vec![1.0; self.factors.len()].into(), imputed_v: None, inflation: 1.0, warning: None }
    }

    /// Whether these weights are so close to the `previous` ones that the iteration has converged.
    pub fn is_close_to(&self, previous: &Self) -> bool {
        let mut changes = self.factors.iter().zip(&*previous.factors).map(|(new, old)| (new - old).abs());
        if self.imputed_v.is_some() {
            changes.sum::<f64>() < DEADBAND_TOLERANCE * self.factors.iter().sum::<f64>()
        } else {
            changes.all(|change| change < WEIGHT_TOLERANCE)
        }
    }
}

/// A sample that has a residual, and that the user's weights do not exclude.
#[derive(Clone, Copy)]
struct Sample {
    row: usize,
    user_weight: f64,
}

/// The usable samples of each stretch.
fn usable_samples(voltage: &CellVoltage, residual_v: &[f64]) -> Vec<Vec<Sample>> {
    let in_stretch = |stretch: &Stretch| {
        let samples =
            stretch.rows.clone().enumerate().map(|(k, row)| Sample { row, user_weight: stretch.weight_of(k) });
        samples.filter(|sample| sample.user_weight > 0.0 && !residual_v[sample.row].is_nan()).collect()
    };
    voltage.log.stretches.iter().map(in_stretch).collect()
}

fn min_spike_v(voltage: &CellVoltage) -> f64 {
    let (_, highest_v) = range(voltage.stretches.iter().map(|stretch| stretch.typical_v.abs()));
    MIN_SPIKE_SHARE * highest_v
}

/// How far a spike is from its neighbours. The noise is estimated from the median change of successive residuals.
fn spike_threshold_v(voltage: &CellVoltage, stretches: &[Vec<Sample>], residual_v: &[f64]) -> f64 {
    let mut changes_v: Vec<f64> = stretches
        .iter()
        .flat_map(|samples| samples.windows(2))
        .map(|pair| (residual_v[pair[1].row] - residual_v[pair[0].row]).abs())
        .collect();
    min_spike_v(voltage).max(SPIKE_SIGMAS * MAD_TO_SIGMA * median(&mut changes_v) / SQRT_2)
}

/// Leaves out each residual that is far from the median of its window, unless a change of current there explains it.
fn reject_spikes(voltage: &CellVoltage, residual_v: &[f64]) -> Option<Reweighting> {
    let stretches = usable_samples(voltage, residual_v);
    let threshold_v = spike_threshold_v(voltage, &stretches, residual_v);
    let mut factors = vec![1.0; residual_v.len()];
    let mut count = 0;
    for samples in stretches.iter().filter(|samples| samples.len() >= SPIKE_WINDOW) {
        for (k, &Sample { row, .. }) in samples.iter().enumerate() {
            let first = k.saturating_sub(SPIKE_WINDOW / 2).min(samples.len() - SPIKE_WINDOW);
            let window = &samples[first..][..SPIKE_WINDOW];
            let mut window_v: [f64; SPIKE_WINDOW] = std::array::from_fn(|j| residual_v[window[j].row]);
            if window_v.iter().all(|other_v| (other_v - residual_v[row]).abs() <= threshold_v) {
                continue;
            }
            let (lowest_a, highest_a) = range(window.iter().map(|sample| voltage.log.whole.current_a[sample.row]));
            let possible_misfit_v = 0.5 * voltage.magnitudes.resistance_ohm * (highest_a - lowest_a);
            if (residual_v[row] - median(&mut window_v)).abs() > threshold_v + possible_misfit_v {
                factors[row] = 0.0;
                count += 1;
            }
        }
    }
    if count == 0 {
        return None;
    }
    let (spikes, were) = if count == 1 { ("spike", "was") } else { ("spikes", "were") };
    let message = format!(
        "{count} voltage {spikes} of more than {:.1} mV {were} left out; `fit.loss = \"squares\"` keeps them",
        1e3 * threshold_v
    );
    let warning = Some(Warning::new(Code::Spikes, message));
    Some(Reweighting { factors: factors.into(), imputed_v: None, inflation: 1.0, warning })
}

/// Huber's weights, with the residuals' scale from their median size. Returns `None` if that is 0.
fn huber_weights(voltage: &CellVoltage, residual_v: &[f64]) -> Option<Reweighting> {
    let samples = usable_samples(voltage, residual_v).concat();
    let sizes_v: Vec<f64> =
        samples.iter().map(|sample| residual_v[sample.row].abs() * sample.user_weight.sqrt()).collect();
    let threshold_v = HUBER_SIGMAS * MAD_TO_SIGMA * median(&mut sizes_v.clone());
    if threshold_v.is_nan() || threshold_v <= 0.0 {
        return None;
    }
    let mut factors = vec![1.0; residual_v.len()];
    let mut inliers = 0.0;
    let mut psi_squares = 0.0;
    let mut weight_sum = 0.0;
    let mut weighted_squares = 0.0;
    for (sample, &size_v) in samples.iter().zip(&sizes_v) {
        let weight = (threshold_v / size_v).min(1.0);
        factors[sample.row] = weight;
        inliers += f64::from(size_v <= threshold_v);
        psi_squares += size_v.min(threshold_v).powi(2);
        weight_sum += weight;
        weighted_squares += weight * size_v * size_v;
    }
    // An M-estimate has the variance E[psi^2] / E[psi']^2, where the weighted fit sees E[w r^2] / E[w].
    let m_estimate_variance = psi_squares * samples.len() as f64 / (inliers * inliers);
    let apparent_variance = weighted_squares / weight_sum;
    let inflation = m_estimate_variance / apparent_variance;
    Some(Reweighting { factors: factors.into(), imputed_v: None, inflation, warning: None })
}

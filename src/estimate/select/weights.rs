//! Robust losses and deadbands, as weights for the next least-squares fit.

use std::sync::Arc;

use super::deadband::Deadband;
use crate::error::{Code, Warning};
use crate::estimate::prepare::{CellVoltage, Freshness, Stretch, VoltageLogger};
use crate::estimate::problem::Moments;
use crate::estimate::settings::Loss;
use crate::numeric::{MAD_TO_SIGMA, median, range};

/// A spike stands this many standard deviations from its neighbours.
const SPIKE_SIGMAS: f64 = 6.0;
/// It is also at least this share of the voltage, so that a flickering last digit is none.
const LEAST_SPIKE: f64 = 1e-3;
/// Huber's loss turns linear here, which costs 5 % of efficiency under normal noise.
pub const HUBER_SIGMAS: f64 = 1.345;

/// A factor on the weight of each row of the log.
#[derive(Clone, Debug)]
pub struct Reweighting {
    pub factors: Arc<[f64]>,
    /// Voltages to fit in place of the logged ones.
    pub voltage_v: Option<Arc<[f64]>>,
    /// What the covariance of the weighted fit must be multiplied by.
    pub inflation: f64,
    pub warning: Option<Warning>,
}

impl Reweighting {
    /// Whether the loss could change a weight of a plain fit, which its residuals' sums can often rule out.
    pub fn is_possible(voltage: &CellVoltage, logger: &VoltageLogger, moments: &Moments) -> bool {
        match voltage.log.settings.fit.loss {
            _ if matches!(logger.freshness, Freshness::AfterChange { .. }) => true,
            Loss::Squares => false,
            Loss::Spikes => {
                voltage.log.whole.weight.is_some() || moments.changes.largest.sqrt() > least_spike_v(voltage)
            }
            Loss::Huber => true,
        }
    }

    /// `None` if every sample keeps its weight.
    pub fn new(voltage: &CellVoltage, logger: &VoltageLogger, residual_v: &[f64]) -> Option<Self> {
        if let Freshness::AfterChange { least_change, resolution } = logger.freshness {
            let band = Deadband { half_v: least_change - 0.5 * resolution, resolution_v: resolution };
            let found = band.imputed(voltage, &logger.aligned(voltage.log, voltage.cell), residual_v);
            return Some(Self {
                factors: found.weights.into(),
                voltage_v: Some(found.voltage_v.into()),
                inflation: found.inflation,
                warning: None,
            });
        }
        match voltage.log.settings.fit.loss {
            Loss::Squares => None,
            Loss::Spikes => without_spikes(voltage, residual_v),
            Loss::Huber => huber(voltage, residual_v),
        }
    }

    /// With every weight back at 1.
    pub fn undone(&self) -> Self {
        Self { factors: vec![1.0; self.factors.len()].into(), voltage_v: None, inflation: 1.0, warning: None }
    }

    pub fn is_like(&self, other: &Self) -> bool {
        // A deadband's weights converge as Newton's method does, so a small change is the last that matters.
        const NEARLY: f64 = 0.15;
        let changes = || self.factors.iter().zip(&*other.factors).map(|(a, b)| (a - b).abs());
        match self.voltage_v {
            Some(_) => changes().sum::<f64>() < NEARLY * self.factors.iter().sum::<f64>(),
            None => changes().all(|change| change < 1e-4),
        }
    }
}

fn least_spike_v(voltage: &CellVoltage) -> f64 {
    LEAST_SPIKE * range(voltage.stretches.iter().map(|stretch| stretch.typical_v.abs())).1
}

/// The row and the user's weight of each sample that could count, stretch by stretch.
fn candidates(voltage: &CellVoltage, residual_v: &[f64]) -> Vec<Vec<(usize, f64)>> {
    let of_stretch = |stretch: &Stretch| {
        let weighted = stretch.rows.clone().enumerate().map(|(sample, row)| (row, stretch.weight_of(sample)));
        weighted.filter(|&(row, weight)| weight > 0.0 && !residual_v[row].is_nan()).collect()
    };
    voltage.log.stretches.iter().map(of_stretch).collect()
}

/// Leaves out residuals that stand alone among their four neighbours, which no change of current explains.
fn without_spikes(voltage: &CellVoltage, residual_v: &[f64]) -> Option<Reweighting> {
    let stretches = candidates(voltage, residual_v);
    let mut changes: Vec<f64> = stretches
        .iter()
        .flat_map(|rows| rows.windows(2))
        .map(|pair| (residual_v[pair[1].0] - residual_v[pair[0].0]).abs())
        .collect();
    let threshold_v =
        least_spike_v(voltage).max(SPIKE_SIGMAS * MAD_TO_SIGMA * median(&mut changes) / std::f64::consts::SQRT_2);
    let mut factors = vec![1.0; residual_v.len()];
    let mut count = 0;
    for rows in stretches.iter().filter(|rows| rows.len() >= 5) {
        for (k, &(row, _)) in rows.iter().enumerate() {
            let window = &rows[k.saturating_sub(2).min(rows.len() - 5)..][..5];
            let mut nearby: [f64; 5] = std::array::from_fn(|j| residual_v[window[j].0]);
            if nearby.iter().all(|other| (other - residual_v[row]).abs() <= threshold_v) {
                continue;
            }
            let (least_a, most_a) = range(window.iter().map(|&(row, _)| voltage.log.whole.current_a[row]));
            let misfit_v = 0.5 * voltage.magnitudes.resistance_ohm * (most_a - least_a);
            if (residual_v[row] - median(&mut nearby)).abs() > threshold_v + misfit_v {
                factors[row] = 0.0;
                count += 1;
            }
        }
    }
    let (spikes, were) = if count == 1 { ("spike", "was") } else { ("spikes", "were") };
    let message = format!(
        "{count} voltage {spikes} of more than {:.1} mV {were} left out; `fit.loss = \"squares\"` keeps them",
        1e3 * threshold_v
    );
    (count > 0).then(|| Reweighting {
        factors: factors.into(),
        voltage_v: None,
        inflation: 1.0,
        warning: Some(Warning::new(Code::Spikes, message)),
    })
}

fn huber(voltage: &CellVoltage, residual_v: &[f64]) -> Option<Reweighting> {
    let rows = candidates(voltage, residual_v).concat();
    let sizes: Vec<f64> = rows.iter().map(|&(row, weight)| residual_v[row].abs() * weight.sqrt()).collect();
    let corner = Some(HUBER_SIGMAS * MAD_TO_SIGMA * median(&mut sizes.clone())).filter(|&corner| corner > 0.0)?;
    let mut factors = vec![1.0; residual_v.len()];
    let mut inside = 0.0;
    let mut scores = 0.0;
    let mut weights = 0.0;
    let mut weighted = 0.0;
    for (&(row, _), &size) in rows.iter().zip(&sizes) {
        factors[row] = (corner / size).min(1.0);
        inside += f64::from(size <= corner);
        scores += size.min(corner).powi(2);
        weights += factors[row];
        weighted += factors[row] * size * size;
    }
    // An M-estimate has the variance E[psi^2] / E[psi']^2, where the weighted fit sees E[w r^2] / E[w].
    let inflation = (scores * rows.len() as f64 / (inside * inside)) / (weighted / weights);
    Some(Reweighting { factors: factors.into(), voltage_v: None, inflation, warning: None })
}

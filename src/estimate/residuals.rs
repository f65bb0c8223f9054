//! The residual of each sample, and their statistics.

use super::case::{Case, Linearised};
use super::compress::kernels::multiply;
use super::result::ResidualStatistics;
use crate::data::Log;
use crate::error::Warning;

/// Measured minus modelled voltage at each row of the log. NaN where there is none.
pub(super) fn residuals(case: &Case, linear: &Linearised, level: usize) -> Vec<f64> {
    let mut residual_v = vec![f64::NAN; case.frame.log.len()];
    for (block, trace) in linear.blocks.iter().zip(&case.voltage.traces) {
        let coefficients = block.coefficients(level, Some(linear.cell), &linear.weights);
        let out = &mut residual_v[trace.stretch.rows.clone()];
        block.design.for_each_chunk(block.inner(), |samples, rows| {
            multiply(block.arch(), rows, &coefficients, &mut out[samples])
        });
        out.iter_mut().zip(trace.drops()).for_each(|(modelled, measured)| *modelled -= measured);
    }
    residual_v
}

/// Sums over the samples that count.
#[derive(Default)]
pub(super) struct Moments {
    count: f64,
    /// The first four powers.
    powers: [f64; 4],
    pub weighted_squares: f64,
    /// Over consecutive samples: their number, the squared changes of the residual and of the
    /// current, and the product of those.
    changes: [f64; 4],
    /// The sum of squares in each tenth of the log.
    tenths: [f64; 10],
    /// Of the residual, from one sample that counts to the next.
    pub largest_change_v: f64,
}

impl Moments {
    pub fn of(case: &Case, residual_v: &[f64]) -> Self {
        let mut moments = Self::default();
        for (k, stretch) in case.frame.stretches.iter().enumerate() {
            let weights = case.weights(k);
            let mut before: Option<(f64, f64)> = None;
            let mut last_v = f64::NAN;
            for (sample, (&r, &current)) in residual_v[stretch.rows.clone()].iter().zip(stretch.current_a).enumerate() {
                let weight = weights.map_or(1.0, |weights| weights[sample]);
                if weight <= 0.0 {
                    before = None;
                    continue;
                }
                moments.largest_change_v = moments.largest_change_v.max((r - std::mem::replace(&mut last_v, r)).abs());
                let square = r * r;
                moments.count += 1.0;
                moments.tenths[10 * (stretch.rows.start + sample) / residual_v.len()] += square;
                moments.weighted_squares += weight * square;
                moments
                    .powers
                    .iter_mut()
                    .zip([r, square, square * r, square * square])
                    .for_each(|(sum, term)| *sum += term);
                let scaled = if weights.is_some() { r * weight.sqrt() } else { r };
                if let Some((r_before, current_before)) = before.replace((scaled, current)) {
                    let (dr, di) = ((scaled - r_before).powi(2), (current - current_before).powi(2));
                    moments.changes.iter_mut().zip([1.0, dr, di, dr * di]).for_each(|(sum, term)| *sum += term);
                }
            }
        }
        moments
    }

    pub fn rmse_v(&self) -> f64 {
        (self.powers[1] / self.count).sqrt()
    }

    /// How much noisier the residuals are where the current moves, which is where the information is.
    /// At least 1; it multiplies the covariance.
    pub fn unevenness(&self) -> f64 {
        let [count, residual, current, product] = self.changes;
        (count * product / (residual * current)).max(1.0)
    }

    /// Says where the model fails, if most of its error is in one part of the log.
    pub fn misfit_warning(&self, log: &Log) -> Option<Warning> {
        let (tenth, worst) = self.tenths.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
        let share = worst / self.powers[1];
        let everywhere = self.tenths.iter().all(|&squares| squares > 0.0);
        (share > 0.6 && everywhere && self.count >= 200.0 && self.rmse_v() > 1e-4).then(|| {
            let origin_s = log.lead_in.as_deref().unwrap_or(log).time_s[0];
            let [from_s, until_s] = [tenth, tenth + 1].map(|end| log.time_s[end * (log.len() - 1) / 10] - origin_s);
            let message = format!(
                "{:.0} % of the squared error lies between {from_s:.0} and {until_s:.0} s, where the cell behaves differently, as it does near empty; --from and --until can leave that out",
                100.0 * share
            );
            Warning::new("local_misfit", message)
        })
    }

    pub fn statistics(&self) -> ResidualStatistics {
        let [mean, second, third, fourth] = self.powers.map(|sum| sum / self.count);
        let variance = (second - mean * mean).max(f64::MIN_POSITIVE);
        let skewness = (third - 3.0 * mean * second + 2.0 * mean.powi(3)) / variance.powf(1.5);
        let excess_kurtosis = (fourth - 4.0 * mean * third + 6.0 * mean * mean * second - 3.0 * mean.powi(4))
            / (variance * variance)
            - 3.0;
        // Jarque and Bera's statistic is chi-squared with two degrees of freedom.
        let jarque_bera = self.count / 6.0 * (skewness * skewness + excess_kurtosis * excess_kurtosis / 4.0);
        let weighted_variance = variance * self.weighted_squares / self.powers[1];
        ResidualStatistics {
            mean_v: mean,
            std_v: (variance * self.count / (self.count - 1.0)).sqrt(),
            skewness,
            excess_kurtosis,
            normality_p: (-0.5 * jarque_bera).exp(),
            autocorrelation: 1.0 - 0.5 * self.changes[1] / self.changes[0] / weighted_variance,
        }
    }
}

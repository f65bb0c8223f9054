//! How well the model follows the voltage, and what its residuals warn of.

use std::f64::consts::TAU;

use super::result::{FitQuality, ResidualStatistics};
use crate::data::Log;
use crate::error::{Code, Warning};
use crate::estimate::prepare::move_back;
use crate::estimate::problem::{Moments, Residuals};
use crate::estimate::select::{Plan, Reweighting};

/// Above this correlation of neighbours, the residuals are more structure than noise.
const CORRELATED: f64 = 0.5;
/// A tenth of the log is singled out if it has more than this share of the squared error.
const LOCAL_SHARE: f64 = 0.6;
/// Residuals below these sizes are the ladder's own error, as on a noise-free log, and get no warning.
const LEAST_CORRELATED_V: f64 = 1e-5;
const LEAST_LOCAL_V: f64 = 1e-4;

/// The residuals of the voltages that the log has, at the rows where it has them. The fit may have had
/// them moved, or others in their place.
pub fn as_logged(mut residuals: Residuals, plan: &Plan) -> Residuals {
    let log = plan.voltage.log;
    let by_row_v = &mut residuals.by_row_v;
    if let Some(Reweighting { factors, voltage_v: Some(fitted_v), .. }) = &plan.rows {
        let logged_v = plan.logger.aligned(log, plan.voltage.cell);
        by_row_v
            .iter_mut()
            .zip(logged_v.iter().zip(&**fitted_v))
            .for_each(|(residual, (logged, fitted))| *residual += logged - fitted);
        let mut moments = Moments::default();
        let counts =
            by_row_v.iter().zip(&**factors).map(|(residual, &factor)| f64::from(factor > 0.0 && !residual.is_nan()));
        moments.add(log.arch, by_row_v, &log.whole.current_a, Some(&counts.collect::<Vec<_>>()), 0);
        residuals.moments = moments;
    }
    if plan.logger.late_rows != 0 && !by_row_v.is_empty() {
        log.whole.runs().for_each(|run| move_back(&mut by_row_v[run], -plan.logger.late_rows));
    }
    residuals
}

/// `unknowns` are all that were fitted, the projected ones too.
pub fn quality(moments: &Moments, samples: usize, unknowns: usize) -> FitQuality {
    // The noise variance is an unknown too.
    let count = samples as f64;
    let unknowns = (unknowns + 1) as f64;
    let sum_of_squares = moments.weighted_squares;
    let deviance = count * ((TAU * sum_of_squares / count).ln() + 1.0);
    FitQuality {
        samples,
        rmse_v: (moments.squares() / moments.count).sqrt(),
        sum_of_squares,
        aic: deviance + 2.0 * unknowns,
        bic: deviance + unknowns * count.ln(),
        residuals: statistics(moments),
    }
}

pub fn correlation_warning(fit: &FitQuality) -> Option<Warning> {
    let correlation = fit.residuals.autocorrelation;
    (correlation > CORRELATED && fit.rmse_v > LEAST_CORRELATED_V).then(|| {
        let message = format!(
            "the residuals are correlated ({correlation:.2} from one sample to the next), so the circuit or the OCV may leave something out; the intervals allow for the correlation, but not for a wrong circuit"
        );
        Warning::new(Code::CorrelatedResiduals, message)
    })
}

/// Says where the model fails, if most of its error is in one part of the log.
pub fn misfit_warning(moments: &Moments, fit: &FitQuality, log: &Log) -> Option<Warning> {
    let (tenth, worst) = moments.tenths.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
    let share = worst / moments.squares();
    // An SOC bin may lie within a few tenths of the log.
    let is_spread = moments.tenths.iter().filter(|&&squares| squares > 0.0).count() >= 5;
    (share > LOCAL_SHARE && is_spread && fit.rmse_v > LEAST_LOCAL_V).then(|| {
        let [from_s, until_s] = [tenth, tenth + 1].map(|end| log.time_s[end * (log.len() - 1) / 10] - log.origin_s());
        let message = format!(
            "{:.0} % of the squared error lies between {from_s:.0} and {until_s:.0} s, where the cell behaves differently, as it does near empty; --from and --until can leave that out",
            100.0 * share
        );
        Warning::new(Code::LocalMisfit, message)
    })
}

fn statistics(moments: &Moments) -> ResidualStatistics {
    let [mean, second, third, fourth] = moments.powers.map(|sum| sum / moments.count);
    let variance = (second - mean * mean).max(f64::MIN_POSITIVE);
    let skewness = (third - 3.0 * mean * second + 2.0 * mean.powi(3)) / variance.powf(1.5);
    let excess_kurtosis =
        (fourth - 4.0 * mean * third + 6.0 * mean * mean * second - 3.0 * mean.powi(4)) / (variance * variance) - 3.0;
    // Jarque and Bera's statistic is chi-squared with two degrees of freedom.
    let jarque_bera = moments.count / 6.0 * (skewness * skewness + excess_kurtosis * excess_kurtosis / 4.0);
    let weighted_variance = variance * moments.weighted_squares / moments.squares();
    ResidualStatistics {
        mean_v: mean,
        std_v: (variance * moments.count / (moments.count - 1.0)).sqrt(),
        skewness,
        excess_kurtosis,
        normality_p: (-0.5 * jarque_bera).exp(),
        autocorrelation: 1.0 - 0.5 * moments.changes.residual / moments.changes.pairs / weighted_variance,
    }
}

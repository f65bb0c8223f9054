//! Goodness of fit: the RMSE, information criteria and the residuals' statistics, with the warnings that they give.

use std::f64::consts::TAU;

use super::result::{FitQuality, ResidualStatistics};
use crate::data::Log;
use crate::error::{Code, Warning};
use crate::estimate::prepare::move_back;
use crate::estimate::problem::{Moments, Residuals};
use crate::estimate::select::{Plan, Reweighting};

/// Above this lag-1 autocorrelation, the residuals are more structure than noise.
const MAX_AUTOCORRELATION: f64 = 0.5;
/// A tenth of the log is singled out if it has more than this share of the squared error.
const MAX_LOCAL_SHARE: f64 = 0.6;
/// Below this RMSE, correlated residuals are the ladder's approximation error, as on a noise-free log, and get no
/// warning.
const MIN_CORRELATED_RMSE_V: f64 = 1e-5;
/// Below this RMSE, a local misfit gets no warning, for the same reason.
const MIN_LOCAL_RMSE_V: f64 = 1e-4;

/// The residuals of the logged voltages, at the rows where they were logged. The fit may have had imputed voltages in
/// their place, and may have moved them by whole rows of delay.
pub fn residuals_as_logged(mut residuals: Residuals, plan: &Plan) -> Residuals {
    let log = plan.voltage.log;
    let by_row_v = &mut residuals.by_row_v;
    if let Some(Reweighting { factors, imputed_v: Some(fitted_v), .. }) = &plan.row_weights {
        let logged_v = plan.logger.aligned_voltages(log, plan.voltage.cell);
        for (residual, (logged, fitted)) in by_row_v.iter_mut().zip(logged_v.iter().zip(fitted_v.iter())) {
            *residual += logged - fitted;
        }
        let weights: Vec<f64> = by_row_v
            .iter()
            .zip(factors.iter())
            .map(|(residual, &factor)| if factor > 0.0 && !residual.is_nan() { 1.0 } else { 0.0 })
            .collect();
        let mut moments = Moments::default();
        moments.add(log.arch, by_row_v, &log.whole.current_a, Some(&weights), 0);
        for row in (0..weights.len()).filter(|&row| weights[row] > 0.0) {
            moments.add_to_tenth(row, weights.len(), by_row_v[row].powi(2));
        }
        residuals.moments = moments;
    }
    if plan.logger.whole_delay_rows != 0 && !by_row_v.is_empty() {
        for run in log.whole.runs() {
            move_back(&mut by_row_v[run], -plan.logger.whole_delay_rows);
        }
    }
    residuals
}

/// `unknowns` counts all that were fitted, including the nuisance parameters.
pub fn quality(moments: &Moments, samples: usize, unknowns: usize) -> FitQuality {
    let count = samples as f64;
    // The noise variance is an unknown too.
    let unknowns = (unknowns + 1) as f64;
    let sum_of_squares = moments.weighted_squares;
    // This is -2 log-likelihood for white normal residuals, at the most likely variance.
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
    (correlation > MAX_AUTOCORRELATION && fit.rmse_v > MIN_CORRELATED_RMSE_V).then(|| {
        let message = format!(
            "the residuals are correlated ({correlation:.2} from one sample to the next), so the circuit or the OCV may leave something out; the intervals allow for the correlation, but not for a wrong circuit"
        );
        Warning::new(Code::CorrelatedResiduals, message)
    })
}

/// Says where the model fails, if most of its error is in one part of the log.
pub fn misfit_warning(moments: &Moments, fit: &FitQuality, log: &Log) -> Option<Warning> {
    let (tenth, worst_squares) = moments.tenths.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
    let share = worst_squares / moments.squares();
    // The rows of an SOC bin may all lie within a few tenths of the log, which is no misfit.
    let covers_log = moments.tenths.iter().filter(|&&squares| squares > 0.0).count() >= 5;
    (share > MAX_LOCAL_SHARE && covers_log && fit.rmse_v > MIN_LOCAL_RMSE_V).then(|| {
        let start_s = |tenth: usize| log.time_s[tenth * (log.len() - 1) / 10] - log.origin_s();
        let from_s = start_s(tenth);
        let until_s = start_s(tenth + 1);
        let message = format!(
            "{:.0} % of the squared error lies between {from_s:.0} and {until_s:.0} s, where the cell behaves differently, as it does near empty; --from and --until can leave that out",
            100.0 * share
        );
        Warning::new(Code::LocalMisfit, message)
    })
}

/// The central moments follow from the raw ones. The lag-1 autocorrelation is `1 - d / 2`, where `d` is Durbin and
/// Watson's statistic: the mean squared change over the variance.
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
        autocorrelation: 1.0 - 0.5 * moments.changes.residual_squares / moments.changes.pairs / weighted_variance,
    }
}

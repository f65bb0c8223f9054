//! Cross-validation and the jackknife (leave-one-group-out fits) over parts of the logs.
//!
//! Each log is cut into parts, which are dealt to the folds in turn. Near the solution the model is linear, so the fit
//! without a fold is one Gauss-Newton step: the fold's normal equations are subtracted from the total.

use super::evidence::active_bound_priors;
use super::noise::Whitening;
use super::pass::Accumulator;
use super::procedure::Fit;
use crate::numeric::{Gaussian, add_scaled, dot, parallel_map};

pub(super) const FOLDS: usize = 6;
/// The number of parts of each log. The parts are long, because a misfit changes slowly.
const PARTS: usize = 18;

/// The normal equations of one fold's rows.
#[derive(Clone)]
struct Fold {
    /// With the weights of the fit.
    whitened: Gaussian,
    /// With no weights, so that the sum of squares is in volts squared.
    unweighted: Gaussian,
}

/// One log's contribution to each fold.
fn log_folds(fit: &Fit, log: usize) -> Vec<Fold> {
    let model = fit.model();
    let offsets_a = fit.offsets_a();
    let scales: Vec<f64> = fit.structure.unknowns.iter().map(|unknown| unknown.scale).collect();
    let accumulators = |whitening: &Whitening| (0..FOLDS).map(|_| Accumulator::new(&scales, whitening)).collect();
    let mut whitened: Vec<Accumulator> = accumulators(&fit.weights.whitening[log]);
    let mut unweighted: Vec<Accumulator> = accumulators(&Whitening::NONE);

    let length = fit.logs.inputs[log].aligned.log.len();
    // Each log starts at another fold, so that similar logs do not all lose the same SOCs to one fold.
    let fold_of = |row: usize| (row * PARTS / length + log) % FOLDS;
    for (index, stretch) in fit.logs.stretches.iter().enumerate().filter(|(_, stretch)| stretch.log == log) {
        let mut fold = fold_of(stretch.rows_in_log.start);
        let pass = fit.objective().pass(&model, &offsets_a, index);
        pass.for_each_row(&fit.starts[index], &[], |row, entries, weight| {
            let row_fold = fold_of(stretch.rows_in_log.start + row);
            if row_fold != fold {
                whitened[fold].end_run();
                fold = row_fold;
            }
            whitened[fold].push(entries, weight);
            unweighted[fold].push(entries, 1.0);
        });
        whitened[fold].end_run();
    }
    whitened
        .into_iter()
        .zip(unweighted)
        .map(|(whitened, unweighted)| Fold { whitened: whitened.finish(), unweighted: unweighted.finish() })
        .collect()
}

/// The folds, summed over all logs.
fn all_folds(fit: &Fit) -> Vec<Fold> {
    let empty = Gaussian::new(fit.values.len());
    let mut folds = vec![Fold { whitened: empty.clone(), unweighted: empty }; FOLDS];
    for contributions in parallel_map((0..fit.logs.inputs.len()).collect(), |log| log_folds(fit, log)) {
        for (fold, contribution) in folds.iter_mut().zip(contributions) {
            fold.whitened.add(1.0, &contribution.whitened);
            fold.unweighted.add(1.0, &contribution.unweighted);
        }
    }
    folds
}

/// The fits without each fold.
pub(super) struct Jackknife {
    /// For each fold, the change of the unknowns when it is left out.
    steps: Vec<Vec<f64>>,
    /// The cross-validated mean square error over the fit's mean square error.
    pub optimism: f64,
}

impl Jackknife {
    pub fn new(fit: &Fit) -> Self {
        let folds = all_folds(fit);
        let mut total = fit.structure.priors_around(&fit.values, &fit.weights.strengths);
        total.add(1.0, &active_bound_priors(&fit.structure, fit.evaluation()));
        for fold in &folds {
            total.add(1.0, &fold.whitened);
        }
        // Cutting the logs into parts moves the solution a little by itself, so the steps are measured from there.
        let step_with_all_folds = total.posterior().mean;

        let mut steps = Vec::new();
        let mut predicted_v2 = 0.0;
        let mut fitted_v2 = 0.0;
        for fold in &folds {
            let mut without_fold = total.clone();
            without_fold.add(-1.0, &fold.whitened);
            let mut step = without_fold.posterior().mean;
            add_scaled(&mut step, -1.0, &step_with_all_folds);
            predicted_v2 += fold.unweighted.squares_at(&step);
            fitted_v2 += fold.unweighted.constant();
            steps.push(step);
        }
        Self { steps, optimism: predicted_v2 / fitted_v2 }
    }

    /// The jackknife variance of a function of the unknowns with this gradient.
    pub fn variance(&self, gradient: &[f64]) -> f64 {
        let folds = FOLDS as f64;
        let changes: Vec<f64> = self.steps.iter().map(|step| dot(step, gradient)).collect();
        let mean = changes.iter().sum::<f64>() / folds;
        (folds - 1.0) / folds * changes.iter().map(|change| (change - mean).powi(2)).sum::<f64>()
    }
}

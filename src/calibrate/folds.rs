//! Cross-validation and the jackknife over parts of the logs. Near the solution, leaving a fold out costs one small solve.

use super::evidence::holding_bounds;
use super::noise::Whitening;
use super::pass::Accumulator;
use super::procedure::Fit;
use crate::numeric::{Gaussian, add_scaled, dot, each};

pub(super) const FOLDS: usize = 6;
/// Each log is cut into so many parts, which go to the folds in turn. They are long, as a misfit is slow.
const PARTS: usize = 18;

/// One fold's rows: as the fit weighs them, and in plain volts.
#[derive(Clone)]
struct Fold {
    whitened: Gaussian,
    plain: Gaussian,
}

fn folds_of_log(fit: &Fit, log: usize) -> Vec<Fold> {
    let model = fit.model();
    let offsets_a = fit.offsets_a();
    let units: Vec<f64> = fit.structure.unknowns.iter().map(|unknown| unknown.unit).collect();
    let accumulators = |whitening: &Whitening| (0..FOLDS).map(|_| Accumulator::new(&units, whitening)).collect();
    let mut whitened: Vec<Accumulator> = accumulators(&fit.weights.whitening[log]);
    let mut plain: Vec<Accumulator> = accumulators(&Whitening::NONE);

    let length = fit.logs.inputs[log].aligned.log.len();
    // Logs of one kind must not all lose the same SOCs to one fold.
    let fold_of = |row: usize| (row * PARTS / length + log) % FOLDS;
    for (k, stretch) in fit.logs.stretches.iter().enumerate().filter(|(_, stretch)| stretch.log == log) {
        let mut fold = fold_of(stretch.place.start);
        fit.objective().pass(&model, &offsets_a, k).for_each_row(&fit.starts[k], &[], |row, entries, weight| {
            if fold_of(stretch.place.start + row) != fold {
                whitened[fold].end_run();
                fold = fold_of(stretch.place.start + row);
            }
            whitened[fold].push(entries, weight);
            plain[fold].push(entries, 1.0);
        });
        whitened[fold].end_run();
    }
    whitened
        .into_iter()
        .zip(plain)
        .map(|(whitened, plain)| Fold { whitened: whitened.finish(), plain: plain.finish() })
        .collect()
}

/// The fit without each fold.
pub(super) struct Refits {
    /// Of the unknowns.
    steps: Vec<Vec<f64>>,
    /// The mean square error where each fold is predicted from the others, over that of the fit.
    pub optimism: f64,
}

impl Refits {
    pub fn new(fit: &Fit) -> Self {
        let empty = Gaussian::new(fit.values.len());
        let mut folds = vec![Fold { whitened: empty.clone(), plain: empty }; FOLDS];
        for of_log in each((0..fit.logs.inputs.len()).collect(), |log| folds_of_log(fit, log)) {
            for (fold, more) in folds.iter_mut().zip(of_log) {
                fold.whitened.add(1.0, &more.whitened);
                fold.plain.add(1.0, &more.plain);
            }
        }
        let mut all = fit.structure.priors_around(&fit.values, &fit.weights.strengths);
        all.add(1.0, &holding_bounds(&fit.structure, fit.evaluation()));
        folds.iter().for_each(|fold| all.add(1.0, &fold.whitened));
        let with_all = all.posterior().mean;

        let mut steps = Vec::new();
        let mut predicted_v2 = 0.0;
        let mut fitted_v2 = 0.0;
        for fold in &folds {
            let mut others = all.clone();
            others.add(-1.0, &fold.whitened);
            // Cutting the logs into parts moves the solution a little, and that is no fold's doing.
            let mut step = others.posterior().mean;
            add_scaled(&mut step, -1.0, &with_all);
            predicted_v2 += fold.plain.squares_at(&step);
            fitted_v2 += fold.plain.constant();
            steps.push(step);
        }
        Self { steps, optimism: predicted_v2 / fitted_v2 }
    }

    /// The jackknife's variance of a function of the unknowns with this gradient.
    pub fn variance(&self, gradient: &[f64]) -> f64 {
        let folds = FOLDS as f64;
        let moves: Vec<f64> = self.steps.iter().map(|step| dot(step, gradient)).collect();
        let mean = moves.iter().sum::<f64>() / folds;
        (folds - 1.0) / folds * moves.iter().map(|moved| (moved - mean).powi(2)).sum::<f64>()
    }
}

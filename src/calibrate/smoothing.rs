//! Cross-validation within the logs. Near a solution the model is linear, so leaving a fold out costs one small solve.

use faer::Mat;

use super::pass::{FOLDS, add_matrix, total};
use super::priors::{CHOSEN, Effect, Priors, Strengths, USUAL};
use crate::numeric::{Cholesky, dot, each};

/// A strength is tried at these multiples of the usual one.
const FACTORS: [f64; 5] = [0.01, 0.1, 1.0, 10.0, 100.0];
/// Of the sum of squares. A smaller gain is no reason to leave the usual strength.
const LEAST_GAIN: f64 = 0.005;
/// The same to keep an effect. Its hundred values take 3 % from 3,000 rows of mere noise.
const LEAST_EFFECT: f64 = 0.05;

fn squares_after(mut step: Vec<f64>, products: &Mat<f64>) -> f64 {
    step.push(-1.0);
    (0..step.len()).map(|k| step[k] * dot(products.col_as_slice(k), &step)).sum()
}

pub(super) struct CrossValidation<'a> {
    folds: Vec<Mat<f64>>,
    total: Mat<f64>,
    priors: &'a Priors,
    values: &'a [f64],
}

impl<'a> CrossValidation<'a> {
    pub fn new(folds: Vec<Mat<f64>>, priors: &'a Priors, values: &'a [f64]) -> Self {
        Self { total: total(&folds), folds, priors, values }
    }

    /// The factor of the normal equations, and their right-hand side. With `holds`, a value on its bound stays there.
    fn system(&self, strengths: &Strengths, left_out: Option<usize>, holds: bool) -> (Cholesky, Vec<f64>) {
        let (mut products, count) = (self.total.clone(), self.values.len());
        left_out.into_iter().for_each(|fold| add_matrix(&mut products, -1.0, &self.folds[fold]));
        self.priors.add_to(&mut products, self.values, strengths);
        for &k in self.priors.non_negative.iter().filter(|&&k| holds && self.values[k] <= 0.0) {
            products[(k, k)] *= 1e12;
        }
        (Cholesky::new(count, |i, j| products[(i, j)]), products.col_as_slice(count)[..count].to_vec())
    }

    /// How the values would change without each fold.
    fn steps(&self, strengths: &Strengths) -> Vec<Vec<f64>> {
        each((0..FOLDS).collect(), |fold| {
            let (factor, mut step) = self.system(strengths, Some(fold), true);
            factor.solve(&mut step);
            step
        })
    }

    /// The weighted sum of squares, where each fold is predicted from the others.
    pub fn error(&self, strengths: &Strengths) -> f64 {
        self.steps(strengths).into_iter().zip(&self.folds).map(|(step, fold)| squares_after(step, fold)).sum()
    }

    /// Of all folds, with none left out.
    fn own_squares(&self, strengths: &Strengths) -> f64 {
        let (factor, mut step) = self.system(strengths, None, true);
        factor.solve(&mut step);
        squares_after(step, &self.total)
    }

    /// Each family's strength in turn.
    pub fn smoothing(&self, mut strengths: Strengths) -> Strengths {
        let mut least = self.error(&strengths);
        for family in CHOSEN {
            let mut place = FACTORS.partition_point(|&factor| factor * USUAL < 0.99 * strengths.of(family));
            for way in [1, -1] {
                while let Some(factor) = place.checked_add_signed(way).and_then(|next| FACTORS.get(next)) {
                    let other = strengths.with(family, factor * USUAL);
                    let error = self.error(&other);
                    // Of two that do as well, the smoother is safer beyond the logs.
                    if error > least * if way > 0 { 1.0 } else { 1.0 - LEAST_GAIN } {
                        break;
                    }
                    (least, strengths, place) = (error, other, place.saturating_add_signed(way));
                }
            }
        }
        strengths
    }

    /// Whether the folds are predicted better with an effect than without, or else the fit itself is. A fold that has the end of a
    /// discharge is predicted so poorly that it can hide a real effect.
    pub fn shows(&self, effect: Effect, strengths: &Strengths) -> bool {
        self.error(&strengths.without(effect)) > (1.0 + LEAST_EFFECT) * self.error(strengths)
            || self.own_squares(&strengths.without(effect)) > (1.0 + LEAST_EFFECT) * self.own_squares(strengths)
    }

    /// The standard error of each function with these gradients: the jackknife over the folds, and what the priors leave open.
    pub fn std_errors(&self, gradients: &[Vec<f64>], strengths: &Strengths) -> Vec<f64> {
        let (steps, (factor, _), folds) = (self.steps(strengths), self.system(strengths, None, false), FOLDS as f64);
        let std_error = |gradient: &Vec<f64>| {
            let moves: Vec<f64> = steps.iter().map(|step| dot(step, gradient)).collect();
            let mean = moves.iter().sum::<f64>() / folds;
            let mut whitened = gradient.clone();
            factor.forward(&mut whitened);
            ((folds - 1.0) / folds * moves.iter().map(|own| (own - mean).powi(2)).sum::<f64>()
                + USUAL * dot(&whitened, &whitened))
            .sqrt()
        };
        gradients.iter().map(std_error).collect()
    }
}

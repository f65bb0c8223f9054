//! What the marginal likelihood chooses: the priors' strengths, and which effects the model keeps.
//!
//! Near a solution the model is linear in its unknowns, so the marginal likelihood has a closed form (Laplace's method).

use std::collections::{BTreeMap, BTreeSet};

use super::projection::Evaluation;
use super::structure::{Prior, Strengths, Structure};
use crate::model::open::{Effect, Family};
use crate::numeric::{Cholesky, Gaussian, add_scaled, dot};

/// The factor on a family's precision stays within these. The data may tighten a prior, but hardly loosen it: a real
/// cell's misfit passes for structure, and with a limit of 0.01 other logs were predicted several times worse.
const STRENGTH_LIMITS: [f64; 2] = [0.5, 100.0];
/// The update converges quickly where the likelihood has a clear maximum, and matters little where it has none.
const UPDATES: usize = 5;
/// Twice the logarithm of the Bayes factor that keeps an effect: "very strong" on Kass and Raftery's scale.
const LEAST_EVIDENCE: f64 = 10.0;
/// It must also be this share of the sum of squares. In a long, clean log, even a ladder's ripple is significant.
const LEAST_SHARE: f64 = 0.005;

/// The variance of a prior's residual. `covariance` is that of the unknowns, by column.
fn variance_of(prior: &Prior, covariance: &[f64], count: usize) -> f64 {
    let mut variance = 0.0;
    for &(i, first) in &prior.factors {
        for &(j, second) in &prior.factors {
            variance += first * second * covariance[j * count + i];
        }
    }
    variance
}

/// Priors that keep each unknown that is on a bound there.
pub(super) fn holding_bounds(structure: &Structure, at: &Evaluation) -> Gaussian {
    /// Of the unknown's own information. It leaves a millionth of the step.
    const STIFF: f64 = 1e6;
    let mut priors = Gaussian::new(at.values.len());
    for (k, (unknown, &value)) in structure.unknowns.iter().zip(&at.values).enumerate() {
        if value <= unknown.bounds[0] || value >= unknown.bounds[1] {
            priors.add_prior(&[(k, 1.0)], 0.0, STIFF * at.total.product(k, k));
        }
    }
    priors
}

/// The linearised sum of squares, with each unknown that is on a bound held there.
pub(super) fn within_bounds(structure: &Structure, at: &Evaluation) -> Gaussian {
    let mut total = holding_bounds(structure, at);
    total.add(1.0, &at.total);
    total
}

/// Sums over one family's priors.
#[derive(Default)]
struct FamilySums {
    /// How much of their residuals' prior variance the data take away.
    variance_removed: f64,
    squares: f64,
}

/// The strengths that maximise the marginal likelihood, by the Fellner-Schall update (Wood and Fasiolo, 2017).
pub(super) fn best_strengths(structure: &Structure, at: &Evaluation, mut strengths: Strengths) -> Strengths {
    let count = at.values.len();
    let mut data = holding_bounds(structure, at);
    data.add(1.0, &at.data);
    for _ in 0..UPDATES {
        let mut equations = structure.priors_around(&at.values, &strengths);
        let prior_covariance = equations.posterior().covariance();
        equations.add(1.0, &data);
        let posterior = equations.posterior();
        let covariance = posterior.covariance();
        let mut changes = structure.changes(&at.values);
        add_scaled(&mut changes, 1.0, &posterior.mean);

        let mut families: BTreeMap<Family, FamilySums> = BTreeMap::new();
        for prior in structure.priors.iter().filter(|prior| matches!(prior.family, Family::Chosen(_))) {
            let sums = families.entry(prior.family).or_default();
            sums.variance_removed +=
                variance_of(prior, &prior_covariance, count) - variance_of(prior, &covariance, count);
            sums.squares += prior.residual(&changes).powi(2);
        }
        for (family, sums) in families {
            let updated = strengths.of(family) * sums.variance_removed / sums.squares;
            if updated.is_finite() {
                strengths.0.insert(family, updated.clamp(STRENGTH_LIMITS[0], STRENGTH_LIMITS[1]));
            }
        }
    }
    strengths
}

/// A normal distribution of the unknowns, in which each later knot of a spline stands for its change from the one before.
struct Distribution<'a> {
    structure: &'a Structure,
    mean: Vec<f64>,
    covariance: Vec<f64>,
}

impl Distribution<'_> {
    fn terms(&self, k: usize) -> impl Iterator<Item = (usize, f64)> + use<> {
        let before = self.structure.unknowns[k].continues_spline.then(|| (k - 1, -1.0));
        std::iter::once((k, 1.0)).chain(before)
    }

    /// -2 times the logarithm of the density with which these are all 0, but for a constant.
    fn deviance_at_zero(&self, unknowns: &BTreeSet<usize>) -> f64 {
        let unknowns: Vec<usize> = unknowns.iter().copied().collect();
        let count = self.mean.len();
        let covariance = |a: usize, b: usize| -> f64 {
            let row =
                |i: usize| self.terms(unknowns[b]).map(|(j, sign)| sign * self.covariance[j * count + i]).sum::<f64>();
            self.terms(unknowns[a]).map(|(i, sign)| sign * row(i)).sum()
        };
        let factor = Cholesky::new(unknowns.len(), covariance);
        let mut whitened: Vec<f64> =
            unknowns.iter().map(|&k| self.terms(k).map(|(i, sign)| sign * self.mean[i]).sum()).collect();
        factor.forward(&mut whitened);
        dot(&whitened, &whitened) + factor.ln_determinant()
    }
}

/// The effects for which the logs give too little evidence, by Savage and Dickey's density ratio.
///
/// The weakest goes first, and the others are then judged without it. So of two that can stand in for each other, one stays.
pub(super) fn effects_to_leave_out(
    structure: &Structure,
    at: &Evaluation,
    strengths: &Strengths,
    stated: &[Effect],
) -> Vec<Effect> {
    let priors = structure.priors_around(&at.values, strengths);
    let before = Distribution { structure, mean: structure.starts(), covariance: priors.posterior().covariance() };
    // The solve ended near the minimum, and one more linear step reaches it.
    let mut mean = within_bounds(structure, at).posterior().mean;
    add_scaled(&mut mean, 1.0, &at.values);
    let after = Distribution { structure, mean, covariance: at.total.posterior().covariance() };
    let evidence_against = |zeros: &BTreeSet<usize>| after.deviance_at_zero(zeros) - before.deviance_at_zero(zeros);

    let least_evidence = LEAST_EVIDENCE.max(LEAST_SHARE * at.total.constant());
    let mut left_out: Vec<Effect> = Vec::new();
    let mut zeros = BTreeSet::new();
    loop {
        let so_far = evidence_against(&zeros);
        let mut weakest: Option<(&Effect, f64)> = None;
        for (effect, unknowns) in &structure.effects {
            if stated.contains(effect) || left_out.contains(effect) {
                continue;
            }
            let evidence = evidence_against(&zeros.iter().chain(unknowns).copied().collect()) - so_far;
            if evidence < weakest.map_or(least_evidence, |(_, least)| least) {
                weakest = Some((effect, evidence));
            }
        }
        let Some((effect, _)) = weakest else { return left_out };
        zeros.extend(&structure.effects[effect]);
        left_out.push(effect.clone());
    }
}

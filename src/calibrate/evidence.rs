//! Chooses the priors' strengths, and the effects that the model keeps, by the marginal likelihood (the evidence).
//!
//! Near a solution the model is linear in its unknowns, so the marginal likelihood has a closed form (Laplace's
//! method). A *strength* is a factor on the precision of a family of priors, like the smoothing parameter of a spline.
//! An *effect* is a part of the model that may be left out: a term, a dependence on SOC or temperature, or a current
//! offset.

use std::collections::{BTreeMap, BTreeSet};

use super::projection::Evaluation;
use super::structure::{Prior, Strengths, Structure};
use crate::model::open::{Effect, PriorFamily};
use crate::numeric::{Cholesky, Gaussian, add_scaled, dot};

/// The lowest strength. The data may tighten a prior, but hardly loosen it: a real cell's misfit looks like structure,
/// and with a limit of 0.01 other logs were predicted several times worse.
const MIN_STRENGTH: f64 = 0.5;
const MAX_STRENGTH: f64 = 100.0;
/// The number of Fellner-Schall updates. They converge quickly where the likelihood has a clear maximum, and matter
/// little where it has none.
const STRENGTH_UPDATES: usize = 5;
/// Twice the logarithm of the Bayes factor that keeps an effect: "very strong" on Kass and Raftery's scale.
const MIN_EVIDENCE: f64 = 10.0;
/// An effect's evidence must also be this share of the sum of squares, because in a long, clean log even a ladder's
/// ripple is significant.
const MIN_EVIDENCE_SHARE: f64 = 0.005;

/// The variance of a prior's residual. `covariance` is that of the unknowns, by column.
fn residual_variance(prior: &Prior, covariance: &[f64], unknown_count: usize) -> f64 {
    let mut variance = 0.0;
    for &(i, factor_i) in &prior.factors {
        for &(j, factor_j) in &prior.factors {
            variance += factor_i * factor_j * covariance[j * unknown_count + i];
        }
    }
    variance
}

/// Stiff priors that hold each unknown which is on a bound at that bound.
pub(super) fn active_bound_priors(structure: &Structure, evaluation: &Evaluation) -> Gaussian {
    /// The prior's precision over the unknown's information. It leaves a millionth of the unconstrained step.
    const STIFFNESS: f64 = 1e6;
    let mut priors = Gaussian::new(evaluation.values.len());
    for (k, (unknown, &value)) in structure.unknowns.iter().zip(&evaluation.values).enumerate() {
        let [lower, upper] = unknown.bounds;
        if value <= lower || value >= upper {
            priors.add_prior(&[(k, 1.0)], 0.0, STIFFNESS * evaluation.total.product(k, k));
        }
    }
    priors
}

/// The linearised sum of squares, with each unknown that is on a bound held there.
pub(super) fn with_active_bounds(structure: &Structure, evaluation: &Evaluation) -> Gaussian {
    let mut total = active_bound_priors(structure, evaluation);
    total.add(1.0, &evaluation.total);
    total
}

/// Sums over the residuals of one family's priors.
#[derive(Default)]
struct FamilySums {
    /// The residuals' prior variance less their posterior variance.
    variance_removed: f64,
    /// The residuals' squares at the posterior mean.
    squares: f64,
}

/// The strengths that maximise the marginal likelihood, by the Fellner-Schall update (Wood and Fasiolo, 2017):
/// each is multiplied by its family's `variance_removed / squares`.
pub(super) fn best_strengths(structure: &Structure, evaluation: &Evaluation, mut strengths: Strengths) -> Strengths {
    let count = evaluation.values.len();
    let mut data = active_bound_priors(structure, evaluation);
    data.add(1.0, &evaluation.data);
    for _ in 0..STRENGTH_UPDATES {
        let mut equations = structure.priors_around(&evaluation.values, &strengths);
        let prior_covariance = equations.posterior().covariance();
        equations.add(1.0, &data);
        let posterior = equations.posterior();
        let posterior_covariance = posterior.covariance();
        let mut from_prior_means = structure.less_prior_means(&evaluation.values);
        add_scaled(&mut from_prior_means, 1.0, &posterior.mean);

        let mut families: BTreeMap<PriorFamily, FamilySums> = BTreeMap::new();
        for prior in structure.priors.iter().filter(|prior| matches!(prior.family, PriorFamily::Tuned(_))) {
            let sums = families.entry(prior.family).or_default();
            sums.variance_removed += residual_variance(prior, &prior_covariance, count)
                - residual_variance(prior, &posterior_covariance, count);
            sums.squares += prior.residual(&from_prior_means).powi(2);
        }
        for (family, sums) in families {
            let updated = strengths.get(family) * sums.variance_removed / sums.squares;
            if updated.is_finite() {
                strengths.0.insert(family, updated.clamp(MIN_STRENGTH, MAX_STRENGTH));
            }
        }
    }
    strengths
}

/// A normal distribution of the unknowns, which is read through their *contrasts*. The contrast of a spline's later
/// knot is its difference from the knot before. That of any other unknown is the unknown itself.
struct Distribution<'a> {
    structure: &'a Structure,
    mean: Vec<f64>,
    /// By column.
    covariance: Vec<f64>,
}

impl Distribution<'_> {
    /// The unknowns in contrast `k`, each with its sign.
    fn contrast(&self, k: usize) -> impl Iterator<Item = (usize, f64)> + use<> {
        let previous_knot = self.structure.unknowns[k].continues_spline.then(|| (k - 1, -1.0));
        std::iter::once((k, 1.0)).chain(previous_knot)
    }

    fn contrast_mean(&self, k: usize) -> f64 {
        self.contrast(k).map(|(i, sign)| sign * self.mean[i]).sum()
    }

    fn contrast_covariance(&self, a: usize, b: usize) -> f64 {
        let count = self.mean.len();
        let covariance_with_b =
            |i: usize| self.contrast(b).map(|(j, sign)| sign * self.covariance[j * count + i]).sum::<f64>();
        self.contrast(a).map(|(i, sign)| sign * covariance_with_b(i)).sum()
    }

    /// -2 times the logarithm of the marginal density of these contrasts at 0, up to a constant.
    fn deviance_at_zero(&self, contrasts: &BTreeSet<usize>) -> f64 {
        let contrasts: Vec<usize> = contrasts.iter().copied().collect();
        let factor = Cholesky::new(contrasts.len(), |a, b| self.contrast_covariance(contrasts[a], contrasts[b]));
        let mut whitened: Vec<f64> = contrasts.iter().map(|&k| self.contrast_mean(k)).collect();
        factor.forward(&mut whitened);
        dot(&whitened, &whitened) + factor.ln_determinant()
    }
}

/// The effects for which the logs give too little evidence, by the Savage-Dickey density ratio: the Bayes factor for an
/// effect is the prior density of its contrasts at 0 over their posterior density there.
///
/// This is backward elimination. The weakest effect goes first, and the others are then judged without it. So of two
/// effects that can replace each other, one stays. The `required` effects always stay.
pub(super) fn effects_to_leave_out(
    structure: &Structure,
    evaluation: &Evaluation,
    strengths: &Strengths,
    required: &[Effect],
) -> Vec<Effect> {
    let prior_covariance = structure.priors_around(&evaluation.values, strengths).posterior().covariance();
    let prior = Distribution { structure, mean: structure.prior_means(), covariance: prior_covariance };
    // The solve ended near the minimum, and one more linear step reaches it.
    let mut mean = with_active_bounds(structure, evaluation).posterior().mean;
    add_scaled(&mut mean, 1.0, &evaluation.values);
    let posterior = Distribution { structure, mean, covariance: evaluation.total.posterior().covariance() };
    let evidence_against_zero =
        |contrasts: &BTreeSet<usize>| posterior.deviance_at_zero(contrasts) - prior.deviance_at_zero(contrasts);

    let threshold = MIN_EVIDENCE.max(MIN_EVIDENCE_SHARE * evaluation.total.constant());
    let mut left_out: Vec<Effect> = Vec::new();
    let mut zeroed = BTreeSet::new();
    loop {
        let evidence_for_left_out = evidence_against_zero(&zeroed);
        let mut weakest = None;
        let mut lowest_evidence = threshold;
        for (effect, contrasts) in &structure.effects {
            if required.contains(effect) || left_out.contains(effect) {
                continue;
            }
            let also_zeroed = zeroed.iter().chain(contrasts).copied().collect();
            let evidence = evidence_against_zero(&also_zeroed) - evidence_for_left_out;
            if evidence < lowest_evidence {
                weakest = Some(effect);
                lowest_evidence = evidence;
            }
        }
        let Some(effect) = weakest else { return left_out };
        zeroed.extend(&structure.effects[effect]);
        left_out.push(effect.clone());
    }
}

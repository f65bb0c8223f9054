//! Choosing the kind of logger near one solution, by Bayesian model selection.
//!
//! A *candidate* is a prior on the taps, a prior on the discretisation, a free or a fixed pole, and a misfit level. The
//! model is linear in the filter's values near the solution, so each candidate's marginal likelihood (its evidence) has
//! a closed form:
//!
//! ```text
//! cost = -2 ln(marginal likelihood) - 2 ln(prior odds)
//! ```
//!
//! The candidate with the lowest `cost + penalty` is selected, and its posterior mean is the next filter. The penalty
//! keeps the discretisation until the data clearly favour another. The filter's uncertainty comes from Bayesian model
//! averaging, with weights `exp(-cost / 2)` and no penalty.

use super::logger_kinds::{DiscretisationPrior, Regime, TapPrior};
use super::logger_likelihood::{FilterProblem, fixed_at};
use crate::estimate::prepare::{FilterUncertainty, SLOWEST_POLE};
use crate::model::logger::{Filter, place};
use crate::numeric::{Gaussian, Moments, Prior, add_scaled};

/// In a cell that the circuit does not fit, taps below this size cannot be told from the misfit.
const MIN_DISTINCT_TAP_SIZE: f64 = 0.02;
const FREE_POLE_PRIOR: Prior = Prior { mean: 0.0, deviation: 0.5 };
/// The penalty on every candidate except those in the ideal regime that keep the discretisation of the columns. Without
/// it, 46 of 600 clean simulated logs get the wrong discretisation instead of 1.
const DISCRETISATION_PENALTY: f64 = 4.0;
/// Candidates with no more than this share of the likeliest one's posterior weight are left out of the average.
const MIN_RELATIVE_WEIGHT: f64 = 0.01;
const MAX_AVERAGED_CANDIDATES: usize = 24;

/// One kind of logger, with one misfit level of the cell.
#[derive(Clone, Copy)]
struct Kind {
    misfit_level: usize,
    taps: TapPrior,
    discretisation: DiscretisationPrior,
    has_free_pole: bool,
}

/// A kind that has been evaluated on the data.
struct Candidate {
    kind: Kind,
    /// -2 times the logarithm of its posterior weight.
    cost: f64,
    /// Added to the cost in the selection, but not in the average.
    penalty: f64,
}

impl Candidate {
    fn penalised_cost(&self) -> f64 {
        self.cost + self.penalty
    }
}

/// The outcome of one selection.
pub struct Selection {
    /// The posterior mean under the selected candidate.
    pub filter: Filter,
    /// The posterior of the filter's values, averaged over the candidates.
    averaged: Moments,
    /// The cost of the filter that the model was solved with, at its best misfit level.
    pub cost_before: f64,
    /// Whether the selected candidate takes the cell for a real one, and the filter for more than noise in the current.
    pub may_be_misfit: bool,
    /// What the selected candidate costs beyond the fit of its filter: its Occam factor, prior odds and penalty.
    pub complexity_cost: f64,
    /// The cost without misfit that the linear model predicts for the new filter, plus the complexity cost.
    pub predicted_cost: f64,
    /// The distance from the old filter to the new one, in squared standard errors.
    pub squared_step: f64,
}

impl Selection {
    /// The uncertainty of `filter`: the offset of the averaged posterior from it, and that posterior's covariance.
    /// `looks_ideal` says that nothing at all shows a logger or a real cell.
    pub fn uncertainty_of(&self, filter: &Filter, looks_ideal: bool) -> FilterUncertainty {
        let offset = self.averaged.mean.iter().zip(&filter.values).map(|(mean, value)| mean - value).collect();
        FilterUncertainty { offset, covariance: self.averaged.covariance.clone(), widens_only_intervals: looks_ideal }
    }
}

impl FilterProblem<'_, '_> {
    /// Evaluates every candidate and selects the best. Returns `None` if none has a finite cost.
    pub fn select(&self) -> Option<Selection> {
        let indices = self.filter_indices();
        let old_values: Vec<f64> = indices.iter().map(|&index| self.filter.values[index]).collect();
        let mut likelihoods = self.filter_likelihoods(&indices);
        // A misfit level must be favoured with the filter as it is. If both move at once, the linear model predicts
        // more gain than a solve gives.
        let before = self.best_misfit(&likelihoods, &old_values);
        likelihoods.truncate(before.level + 1);

        let candidates = self.candidates(&likelihoods);
        let selected = candidates.iter().min_by(|a, b| a.penalised_cost().total_cmp(&b.penalised_cost()))?;
        let kind = selected.kind;
        let new_values = self.posterior(&kind, &likelihoods).mean;
        let mut filter = self.filter.clone();
        for (&index, &value) in indices.iter().zip(&new_values) {
            filter.values[index] = value;
        }
        filter.values[place::POLE] = filter.values[place::POLE].min(SLOWEST_POLE);

        let complexity_cost = selected.penalised_cost() - self.best_misfit(&likelihoods, &new_values).cost;
        let cost_without_misfit = self.best_misfit(&likelihoods[..1], &new_values).cost;
        let mut step = new_values;
        add_scaled(&mut step, -1.0, &old_values);
        let is_current_noise = kind.taps.is_symmetric && kind.taps.size > 0.0 && kind.misfit_level == 0;
        Some(Selection {
            filter,
            averaged: self.average(candidates, &likelihoods),
            cost_before: before.cost,
            may_be_misfit: self.regime(&kind) == Regime::RealCell && !is_current_noise,
            complexity_cost,
            predicted_cost: cost_without_misfit + complexity_cost,
            squared_step: likelihoods[kind.misfit_level].squared_distance(&step),
        })
    }

    /// For each unknown of a likelihood, its index in the filter's values. The unknowns are in the order in which they
    /// are integrated out: the taps, the ramp's share, the mean's share and the pole.
    fn filter_indices(&self) -> Vec<usize> {
        (place::TAPS..self.filter.values.len()).chain([place::RAMP, place::MEAN, place::POLE]).collect()
    }

    /// For each misfit level, the likelihood of the filter's values at `indices`.
    fn filter_likelihoods(&self, indices: &[usize]) -> Vec<Gaussian> {
        let jacobian = self.model.logger_jacobian(self.filter, self.ocv_elastance);
        // The priors are on the values and not on their changes, so the residuals are extrapolated to values of 0.
        let mut residuals = self.model.residuals(self.model.reduced());
        for (column, value) in jacobian.iter().zip(&self.filter.values) {
            add_scaled(&mut residuals, -value, column);
        }
        let columns: Vec<&[f64]> = indices.iter().map(|&index| jacobian[index].as_slice()).collect();
        self.likelihoods(&columns, &residuals)
    }

    /// Evaluates every admissible kind. The loops are nested so that kinds share the marginalisations that they can.
    fn candidates(&self, likelihoods: &[Gaussian]) -> Vec<Candidate> {
        let log = self.model.voltage.log;
        let taps_each_way = self.filter.taps_each_way();
        let discretisations = DiscretisationPrior::all(log);
        let mut candidates = Vec::new();
        for taps in TapPrior::all(taps_each_way, &log.settings.logger) {
            for (misfit_level, likelihood) in likelihoods.iter().enumerate() {
                let without_taps = likelihood.marginalise(&taps.per_tap(taps_each_way));
                for &discretisation in &discretisations {
                    let pole_likelihood = without_taps.marginalise(&discretisation.shares);
                    for has_free_pole in [false, true] {
                        let kind = Kind { misfit_level, taps, discretisation, has_free_pole };
                        if self.is_admissible(&kind, &pole_likelihood) {
                            candidates.push(self.evaluate(kind, &pole_likelihood));
                        }
                    }
                }
            }
        }
        candidates.retain(|candidate| candidate.cost.is_finite());
        candidates
    }

    /// `pole_likelihood` has all unknowns but the pole integrated out, under the priors of `kind`.
    fn is_admissible(&self, kind: &Kind, pole_likelihood: &Gaussian) -> bool {
        if !kind.has_free_pole {
            return kind.misfit_level == 0 || kind.taps.size <= 0.0 || kind.taps.size >= MIN_DISTINCT_TAP_SIZE;
        }
        // Near 0 a pole acts as only one more tap, so it must come from the search's start.
        let has_pole_already = self.filter.values[place::POLE] > 0.0;
        // Under a prior around 0, the best pole has the sign of its column's product with the target.
        let stays_positive = pole_likelihood.product(0, 1) > 0.0;
        !self.is_smoothing_stated() && has_pole_already && stays_positive
    }

    fn evaluate(&self, kind: Kind, pole_likelihood: &Gaussian) -> Candidate {
        let regime = self.regime(&kind);
        let prior_cost =
            self.misfit_prior_cost(kind.misfit_level) + kind.taps.prior_cost + kind.discretisation.prior_cost(regime);
        let cost = pole_likelihood.marginalise_single(self.pole_prior(&kind)) + prior_cost;
        let keeps_discretisation = kind.discretisation.is_as_stepped && regime == Regime::Ideal;
        let penalty = if keeps_discretisation { 0.0 } else { DISCRETISATION_PENALTY };
        Candidate { kind, cost, penalty }
    }

    /// The regime that the log is in, if `kind` is true.
    fn regime(&self, kind: &Kind) -> Regime {
        let has_delay = !kind.taps.is_symmetric && kind.taps.size >= MIN_DISTINCT_TAP_SIZE;
        if kind.misfit_level > 0 || (self.is_real_cell && self.is_heteroscedastic) {
            Regime::RealCell
        } else if kind.has_free_pole || has_delay || self.has_other_faults {
            Regime::Filtered
        } else {
            Regime::Ideal
        }
    }

    fn is_smoothing_stated(&self) -> bool {
        self.model.voltage.log.settings.logger.states_smoothing()
    }

    fn pole_prior(&self, kind: &Kind) -> Prior {
        if kind.has_free_pole {
            FREE_POLE_PRIOR
        } else if self.is_smoothing_stated() {
            fixed_at(self.filter.values[place::POLE])
        } else {
            fixed_at(0.0)
        }
    }

    /// The posterior of the filter's values under one kind, in the order of the likelihood's unknowns.
    fn posterior(&self, kind: &Kind, likelihoods: &[Gaussian]) -> Moments {
        let mut priors = kind.taps.per_tap(self.filter.taps_each_way());
        priors.extend(kind.discretisation.shares);
        priors.push(self.pole_prior(kind));
        likelihoods[kind.misfit_level].moments(&priors)
    }

    /// The mean and the covariance of the mixture of the likeliest candidates' posteriors, in the filter's order.
    fn average(&self, mut candidates: Vec<Candidate>, likelihoods: &[Gaussian]) -> Moments {
        let lowest_cost = candidates.iter().map(|candidate| candidate.cost).fold(f64::INFINITY, f64::min);
        let relative_weight = |candidate: &Candidate| (0.5 * (lowest_cost - candidate.cost)).exp();
        candidates.retain(|candidate| relative_weight(candidate) > MIN_RELATIVE_WEIGHT);
        candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        candidates.truncate(MAX_AVERAGED_CANDIDATES);
        let total_weight = candidates.iter().map(relative_weight).sum::<f64>();

        let indices = self.filter_indices();
        let size = indices.len();
        let mut mean = vec![0.0; size];
        let mut second_moments = vec![0.0; size * size];
        for candidate in &candidates {
            let posterior = self.posterior(&candidate.kind, likelihoods);
            let probability = relative_weight(candidate) / total_weight;
            for (j, &column) in indices.iter().enumerate() {
                mean[column] += probability * posterior.mean[j];
                for (i, &row) in indices.iter().enumerate() {
                    let second_moment = posterior.covariance[j * size + i] + posterior.mean[i] * posterior.mean[j];
                    second_moments[column * size + row] += probability * second_moment;
                }
            }
        }
        // The covariance is E[f f'] - E[f] E[f]'.
        let mut covariance = second_moments;
        for (column, column_mean) in covariance.chunks_exact_mut(size).zip(&mean) {
            add_scaled(column, -column_mean, &mean);
        }
        Moments { mean, covariance }
    }
}

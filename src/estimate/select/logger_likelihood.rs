//! The likelihood of the logger's filter near one solution, with the circuit integrated out.
//!
//! Near a solution the weighted residuals are linear in three sets of unknowns:
//!
//! ```text
//! r = r0 + J_circuit dx + J_misfit m + J_filter df
//! ```
//!
//! `dx` is a change of the circuit's parameters, and `df` one of the filter's values. `m` is the *misfit*: an extra
//! resistance on each branch of the ladder. A filter can imitate a circuit, and without `m` it would absorb whatever
//! the circuit misses of a real cell. With `m`, the filter is left with what no passive circuit explains.
//!
//! `dx` and `m` have Gaussian priors and are marginalised in closed form, once for each *misfit level*, which is a
//! standard deviation of `m`. A *cost* here is -2 times the logarithm of a marginal likelihood or of prior odds.

use super::plan::Plan;
use super::time_scales::Noise;
use super::trial::Trial;
use crate::estimate::problem::Linearised;
use crate::model::logger::Filter;
use crate::numeric::{Gaussian, Prior};

/// The misfit levels: the prior standard deviation of the extra resistance, as a share of the cell's resistance.
const MISFIT_SHARES: [f64; 4] = [0.0, 0.01, 0.03, 0.1];
/// The prior cost of a misfit in a real cell, where one is to be expected.
const MISFIT_COST_IF_REAL: f64 = 4.0;
/// The prior cost of a misfit in any other cell. It must outweigh the cost of a filter's freedom, since a smoothed
/// voltage is also that of a cell with no series resistance.
const MISFIT_COST_IF_LINEAR: f64 = 60.0;
/// The time constants, in steps, of the branches that have a misfit: from the fastest that a row can show to well past
/// the taps.
const MISFIT_TAU_STEPS: std::ops::Range<f64> = 0.25..300.0;
/// The prior standard deviation of the circuit's coordinates. Each is about 1 in size, so this leaves them free.
const CIRCUIT_DEVIATION: f64 = 10.0;
/// Sensor noise is the same whatever the current does, and stays well below this heteroscedasticity.
const MAX_SENSOR_HETEROSCEDASTICITY: f64 = 1.5;

/// The linear problem for the filter's values near one solution.
pub struct FilterProblem<'m, 'a> {
    pub model: &'m Linearised<'a>,
    /// The filter that the model was solved with. It has as many taps as are to be considered.
    pub filter: &'m Filter,
    pub ocv_elastance: f64,
    /// The variance of the weighted residuals.
    variance: f64,
    /// Whether the cell shows more than any linear model explains, as a real one does.
    pub is_real_cell: bool,
    /// Whether the residuals are larger where the current moves, which sensor noise is not.
    pub is_heteroscedastic: bool,
    /// Whether the log shows a real logger apart from the filter.
    pub has_other_faults: bool,
}

/// The misfit level with the lowest cost.
pub struct BestMisfit {
    /// An index into [`MISFIT_SHARES`]. Level 0 is no misfit.
    pub level: usize,
    pub cost: f64,
}

/// The prior of an unknown whose value is known.
pub fn fixed_at(value: f64) -> Prior {
    Prior { mean: value, deviation: 0.0 }
}

fn zero_mean_priors(deviation: f64, count: usize) -> Vec<Prior> {
    vec![Prior { mean: 0.0, deviation }; count]
}

impl<'m, 'a> FilterProblem<'m, 'a> {
    /// `trial` must have been solved with `filter`, and with the weights of `noise`.
    pub fn new(trial: &'m Trial<'a>, filter: &'m Filter, noise: &Noise, plan: &Plan) -> Self {
        Self {
            model: &trial.model,
            filter,
            ocv_elastance: plan.ocv_elastance,
            variance: noise.finest_variance() * plan.heteroscedasticity,
            is_real_cell: plan.is_real_cell,
            is_heteroscedastic: plan.heteroscedasticity > MAX_SENSOR_HETEROSCEDASTICITY,
            has_other_faults: plan.has_other_faults(),
        }
    }

    /// The cost of the filter as it is, at the best misfit level. Only problems with the same weights and variance
    /// can be compared by it.
    pub fn cost_with_misfit(&self) -> f64 {
        self.best_misfit(&self.likelihoods_of_fixed_filter(), &[]).cost
    }

    /// The cost of the filter as it is, with no misfit allowed.
    pub fn cost_without_misfit(&self) -> f64 {
        self.likelihoods_of_fixed_filter()[0].constant()
    }

    fn likelihoods_of_fixed_filter(&self) -> Vec<Gaussian> {
        self.likelihoods(&[], &self.model.residuals(self.model.reduced()))
    }

    /// For each misfit level, the likelihood of the weights of `filter_columns`, with the circuit and the misfit
    /// integrated out. `residuals` are those where these weights are 0.
    pub fn likelihoods(&self, filter_columns: &[&[f64]], residuals: &[f64]) -> Vec<Gaussian> {
        let model = self.model;
        let circuit_columns = model.jacobian(model.reduced());
        let misfit_columns = self.misfit_columns();
        // The residuals are modelled minus measured, so the columns must add up to their opposite.
        let target: Vec<f64> = residuals.iter().map(|residual| -residual).collect();

        let mut columns: Vec<&[f64]> = Vec::new();
        columns.extend(circuit_columns.iter().map(Vec::as_slice));
        columns.extend(misfit_columns.iter().map(Vec::as_slice));
        columns.extend(filter_columns);
        let mut joint = Gaussian::new(columns.len());
        columns.push(&target);
        joint.add_columns(self.variance.recip(), &columns);

        let without_circuit = joint.marginalise(&zero_mean_priors(CIRCUIT_DEVIATION, circuit_columns.len()));
        let branch_scale_ohm = model.voltage.magnitudes.resistance_ohm * model.voltage.log.grid.spacing().sqrt();
        let shares = if misfit_columns.is_empty() { &MISFIT_SHARES[..1] } else { &MISFIT_SHARES[..] };
        let without_misfit = |share: &f64| {
            without_circuit.marginalise(&zero_mean_priors(share * branch_scale_ohm, misfit_columns.len()))
        };
        shares.iter().map(without_misfit).collect()
    }

    /// The compressed column of each branch that has a misfit. A near search has none, since its residuals are white.
    fn misfit_columns(&self) -> Vec<Vec<f64>> {
        if self.filter.taps_each_way() <= 1 {
            return Vec::new();
        }
        let model = self.model;
        let log = model.voltage.log;
        let taus_s = log.grid.taus_s();
        let mut columns = Vec::new();
        for (node, tau_s) in taus_s.iter().enumerate() {
            if MISFIT_TAU_STEPS.contains(&(tau_s / log.sampling.median_s)) {
                // The circuit's columns are the nodes, the current and the charge.
                let mut weights = vec![0.0; taus_s.len() + 2];
                weights[node] = 1.0;
                if let Some(logger_map) = model.view.logger_map() {
                    logger_map.apply_to_derivative(&mut weights);
                }
                columns.push(model.reduced().image(&weights));
            }
        }
        columns
    }

    pub fn misfit_prior_cost(&self, level: usize) -> f64 {
        if level == 0 {
            0.0
        } else if self.is_real_cell {
            MISFIT_COST_IF_REAL
        } else {
            MISFIT_COST_IF_LINEAR
        }
    }

    /// The best of the misfit levels in `likelihoods`, with their unknowns fixed at `filter_values`.
    pub fn best_misfit(&self, likelihoods: &[Gaussian], filter_values: &[f64]) -> BestMisfit {
        let fixed: Vec<Prior> = filter_values.iter().copied().map(fixed_at).collect();
        let levels = likelihoods.iter().enumerate().map(|(level, likelihood)| {
            let cost = likelihood.marginalise(&fixed).constant() + self.misfit_prior_cost(level);
            BestMisfit { level, cost }
        });
        levels.min_by(|a, b| a.cost.total_cmp(&b.cost)).expect("there is always the level of no misfit")
    }
}

//! Which logger the data speak for, near one solution, and how far off that choice may be.
//!
//! The model is linear in the filter's values there, so each kind of logger has its evidence in closed
//! form. A filter can imitate a circuit, and would take a real cell's misfit for its own. So the
//! ladder gets some freedom too, and the logger is left with what no passive circuit explains.

use super::logger_kinds::{Between, Setting, Taps};
use crate::estimate::prepare::{Doubt, SLOWEST_POLE};
use crate::estimate::problem::Linearised;
use crate::model::logger::{Filter, place};
use crate::numeric::{Gaussian, Moments, Prior, add_scaled};

/// How far each branch of the ladder may be off, as a share of the cell's resistance.
const MISFITS: [f64; 4] = [0.0, 0.01, 0.03, 0.1];
/// Their cost in a real cell, where a misfit is the rule. Elsewhere it must outweigh the freedom of a
/// filter, since a smoothed voltage is also that of a cell with no series resistance.
const MISFIT_COST: f64 = 4.0;
const MISFIT_COST_IF_LINEAR: f64 = 60.0;
/// The branches that may be off, in steps: from the fastest that a row can show to well past the taps.
const MISFIT_TAUS: std::ops::Range<f64> = 0.25..300.0;
/// In a cell that the circuit does not fit, taps below this size cannot be told from the cell.
const LEAST_BESIDE_MISFIT: f64 = 0.02;
/// The solver's coordinates are each about 1 in size, so this leaves them free.
const FREE: f64 = 10.0;
const POLE: Prior = Prior { mean: 0.0, deviation: 0.5 };
const POLE_COST: f64 = 4.0;
/// A filter, and another rule than the stepped one, must be better by this much to be chosen. The doubt does not wait for that.
const RELUCTANCE_TO_FILTER: f64 = 3.0;
const RELUCTANCE_TO_CHANGE_RULE: f64 = 4.0;
/// Kinds with less than this share of the likeliest one's weight are passed over.
const UNLIKELY: f64 = 0.01;
const MOST_KINDS: usize = 24;

/// One kind of logger, with the cell's misfit.
struct Kind {
    misfit: usize,
    taps: Taps,
    between: Between,
    has_pole: bool,
    /// -2 times the log of its posterior weight.
    score: f64,
    /// Added to that in choosing, so that a plain logger stays until the data clearly want another.
    reluctance: f64,
}

pub struct Verdict {
    pub filter: Filter,
    /// The mean and the covariance of the filter's values over all kinds, by their weights.
    mean: Vec<f64>,
    covariance: Vec<f64>,
    /// The [score](Case::misfit_score) of the filter that was weighed.
    pub score_before: f64,
    /// Whether the chosen kind takes the cell for a real one, and the filter for more than noise in the current.
    pub may_be_the_cell: bool,
    /// What the chosen kind adds to that of its own filter, for its freedom and its odds.
    pub complexity: f64,
    /// The [strict score](Case::strict_score) that its filter should have, with that complexity.
    pub strict_promise: f64,
    /// From the filter that was weighed, in squared standard errors.
    pub distance: f64,
}

impl Verdict {
    pub fn doubt_of(&self, filter: &Filter, is_only_possible: bool) -> Doubt {
        let offset = self.mean.iter().zip(&filter.values).map(|(mean, value)| mean - value).collect();
        Doubt { offset, covariance: self.covariance.clone(), is_only_possible }
    }
}

fn known(value: f64) -> Prior {
    Prior { mean: value, deviation: 0.0 }
}

/// What is to be weighed.
pub struct Case<'m, 'a> {
    pub model: &'m Linearised<'a>,
    /// The one that the model is seen through, with as many taps as are to be considered.
    pub filter: &'m Filter,
    pub ocv_elastance: f64,
    /// Of the weighted residuals.
    pub variance: f64,
    /// Whether the cell shows more than any linear model explains, as a real one does.
    pub is_real: bool,
    /// Whether the residuals are larger where the current moves, as the noise of a sensor is not.
    pub is_uneven: bool,
    pub has_other_faults: bool,
}

impl Case<'_, '_> {
    fn reach(&self) -> usize {
        self.filter.reach()
    }

    /// A likelihood's unknowns are the taps, the ramp's share, the mean's and the pole. This is each one's place in the filter.
    fn places(&self) -> impl Iterator<Item = usize> {
        (place::TAPS..self.filter.values.len()).chain([place::RAMP, place::MEAN, place::POLE])
    }

    /// The compressed column of each branch that may be off. Residuals that need no more than the nearest taps are white, and have none.
    fn misfit_columns(&self) -> Vec<Vec<f64>> {
        let model = self.model;
        let log = self.model.voltage.log;
        let taus_s = log.grid.taus_s();
        let column = |node: usize| {
            let mut weights: Vec<f64> = (0..taus_s.len() + 2).map(|k| f64::from(k == node)).collect();
            model.view.lens().inspect(|lens| lens.turn(&mut weights));
            model.reduced().image(&weights)
        };
        let may_be_off =
            |&node: &usize| self.reach() > 1 && MISFIT_TAUS.contains(&(taus_s[node] / log.sampling.median_s));
        (0..taus_s.len()).filter(may_be_off).map(column).collect()
    }

    /// For each size of misfit, the likelihood of the weights of some more columns, with all else integrated out.
    fn likelihoods(&self, more: &[&Vec<f64>], residuals: &[f64]) -> Vec<Gaussian> {
        let model = self.model;
        let of_circuit = model.jacobian(model.reduced());
        let of_misfit = self.misfit_columns();
        // The residuals are modelled minus measured, so the columns must add up to their opposite.
        let target: Vec<f64> = residuals.iter().map(|residual| -residual).collect();
        let columns: Vec<&[f64]> = of_circuit
            .iter()
            .chain(&of_misfit)
            .chain(more.iter().copied())
            .chain([&target])
            .map(Vec::as_slice)
            .collect();
        let around_zero = |deviation: f64, count: usize| vec![Prior { mean: 0.0, deviation }; count];
        let mut likelihood = Gaussian::new(columns.len() - 1);
        likelihood.add_columns(self.variance.recip(), &columns);
        let left = likelihood.marginalise(&around_zero(FREE, of_circuit.len()));
        let ohms = model.voltage.magnitudes.resistance_ohm * model.voltage.log.grid.spacing().sqrt();
        let misfits = &MISFITS[..if of_misfit.is_empty() { 1 } else { MISFITS.len() }];
        misfits.iter().map(|share| left.marginalise(&around_zero(share * ohms, of_misfit.len()))).collect()
    }

    fn misfit_cost(&self, misfit: usize) -> f64 {
        match misfit {
            0 => 0.0,
            _ if self.is_real => MISFIT_COST,
            _ => MISFIT_COST_IF_LINEAR,
        }
    }

    /// The best size of misfit with these values for the other unknowns, and its score.
    fn best_misfit(&self, likelihoods: &[Gaussian], values: &[f64]) -> (usize, f64) {
        let values: Vec<Prior> = values.iter().copied().map(known).collect();
        let scores = likelihoods
            .iter()
            .enumerate()
            .map(|(misfit, likelihood)| likelihood.marginalise(&values).constant() + self.misfit_cost(misfit));
        scores.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).expect("there is always the case of no misfit")
    }

    /// -2 times the log of the evidence with the filter as it is. It compares among cases with the same weights and variance.
    pub fn misfit_score(&self) -> f64 {
        self.best_misfit(&self.likelihoods(&[], &self.model.residuals(self.model.reduced())), &[]).1
    }

    /// The same with no misfit allowed.
    pub fn strict_score(&self) -> f64 {
        self.likelihoods(&[], &self.model.residuals(self.model.reduced()))[0].constant()
    }

    /// One that is not free is 0, or as stated.
    fn pole(&self, is_free: bool) -> Prior {
        let is_stated = self.model.voltage.log.settings.logger.states_smoothing();
        let stated = if is_stated { self.filter.values[place::POLE] } else { 0.0 };
        if is_free { POLE } else { known(stated) }
    }

    fn setting(&self, misfit: usize, taps: Taps, has_pole: bool) -> Setting {
        let has_timing = has_pole || (!taps.is_even && taps.size >= LEAST_BESIDE_MISFIT);
        if misfit > 0 || (self.is_real && self.is_uneven) {
            Setting::Real
        } else if has_timing || self.has_other_faults {
            Setting::Filtered
        } else {
            Setting::Ideal
        }
    }

    /// `of_pole` is the likelihood with all but the pole integrated out. `None` if the kind is not admitted.
    fn kind(&self, of_pole: &Gaussian, misfit: usize, taps: Taps, between: Between, has_pole: bool) -> Option<Kind> {
        let is_admitted = if has_pole {
            // Near 0 a pole is only one more tap, so it must come from the start.
            let is_open = !self.model.voltage.log.settings.logger.states_smoothing();
            // Under a prior around 0, the best pole has the sign of its column's product with the target.
            is_open && self.filter.values[place::POLE] > 0.0 && of_pole.product(0, 1) > 0.0
        } else {
            misfit == 0 || taps.size <= 0.0 || taps.size >= LEAST_BESIDE_MISFIT
        };
        let setting = is_admitted.then(|| self.setting(misfit, taps, has_pole))?;
        let cost = self.misfit_cost(misfit) + taps.cost + between.cost(setting) + POLE_COST * f64::from(has_pole);
        let score = of_pole.marginalise_only(self.pole(has_pole)) + cost;
        let reluctance = RELUCTANCE_TO_FILTER * f64::from(has_pole || taps.size > 0.0)
            + RELUCTANCE_TO_CHANGE_RULE * f64::from(!between.is_stepped || setting != Setting::Ideal);
        score.is_finite().then_some(Kind { misfit, taps, between, has_pole, score, reluctance })
    }

    fn kinds(&self, likelihoods: &[Gaussian]) -> Vec<Kind> {
        let log = self.model.voltage.log;
        let betweens = Between::all(log);
        let mut kinds = Vec::new();
        for taps in Taps::all(self.reach(), &log.settings.logger) {
            for (misfit, likelihood) in likelihoods.iter().enumerate() {
                let without_taps = likelihood.marginalise(&taps.priors(self.reach()));
                for &between in &betweens {
                    let of_pole = without_taps.marginalise(&between.priors);
                    kinds.extend(
                        [false, true]
                            .into_iter()
                            .filter_map(|has_pole| self.kind(&of_pole, misfit, taps, between, has_pole)),
                    );
                }
            }
        }
        kinds
    }

    /// The posterior of one kind, in the likelihood's order.
    fn posterior(&self, kind: &Kind, likelihoods: &[Gaussian]) -> Moments {
        let priors = [&kind.taps.priors(self.reach())[..], &kind.between.priors, &[self.pole(kind.has_pole)]].concat();
        likelihoods[kind.misfit].moments(&priors)
    }

    /// `None` if the sums are not finite.
    pub fn verdict(&self) -> Option<Verdict> {
        let model = self.model;
        let places = self.places().collect::<Vec<_>>();
        let of_logger = model.logger_jacobian(self.filter, self.ocv_elastance);
        let mut residuals = model.residuals(model.reduced());
        of_logger
            .iter()
            .zip(&self.filter.values)
            .for_each(|(column, value)| add_scaled(&mut residuals, -value, column));
        let mut likelihoods =
            self.likelihoods(&places.iter().map(|&place| &of_logger[place]).collect::<Vec<_>>(), &residuals);
        // A misfit must earn its place with the filter as it is. Moving both at once promises more than it keeps.
        let before: Vec<f64> = places.iter().map(|&place| self.filter.values[place]).collect();
        let (most_misfit, score_before) = self.best_misfit(&likelihoods, &before);
        likelihoods.truncate(most_misfit + 1);

        let kinds = self.kinds(&likelihoods);
        let chosen = kinds.iter().min_by(|a, b| (a.score + a.reluctance).total_cmp(&(b.score + b.reluctance)))?;
        let mut step = self.posterior(chosen, &likelihoods).mean;
        let mut filter = self.filter.clone();
        places.iter().zip(&step).for_each(|(&place, &value)| filter.values[place] = value);
        filter.values[place::POLE] = filter.values[place::POLE].min(SLOWEST_POLE);
        let complexity = chosen.score + chosen.reluctance - self.best_misfit(&likelihoods, &step).1;
        let strict_promise = self.best_misfit(&likelihoods[..1], &step).1 + complexity;
        add_scaled(&mut step, -1.0, &before);
        let distance = likelihoods[chosen.misfit].squared_distance(&step);
        let is_blur = chosen.taps.is_even && chosen.taps.size > 0.0 && chosen.misfit == 0;
        let may_be_the_cell = self.setting(chosen.misfit, chosen.taps, chosen.has_pole) == Setting::Real && !is_blur;
        let Moments { mean, covariance } = self.mixture(kinds, &likelihoods);
        Some(Verdict { filter, mean, covariance, score_before, may_be_the_cell, complexity, strict_promise, distance })
    }

    /// The posterior over the likeliest kinds, in the filter's order.
    fn mixture(&self, mut kinds: Vec<Kind>, likelihoods: &[Gaussian]) -> Moments {
        let best = kinds.iter().map(|kind| kind.score).fold(f64::INFINITY, f64::min);
        let weight = |kind: &Kind| (0.5 * (best - kind.score)).exp();
        kinds.retain(|kind| weight(kind) > UNLIKELY);
        kinds.sort_by(|a, b| a.score.total_cmp(&b.score));
        kinds.truncate(MOST_KINDS);
        let total = kinds.iter().map(weight).sum::<f64>();
        let places = self.places().collect::<Vec<_>>();
        let size = places.len();
        let mut mean = vec![0.0; size];
        let mut covariance = vec![0.0; size * size];
        for kind in &kinds {
            let own = self.posterior(kind, likelihoods);
            let share = weight(kind) / total;
            for (j, &column) in places.iter().enumerate() {
                mean[column] += share * own.mean[j];
                for (i, &row) in places.iter().enumerate() {
                    covariance[column * size + row] +=
                        share * (own.covariance[j * size + i] + own.mean[i] * own.mean[j]);
                }
            }
        }
        covariance.chunks_exact_mut(size).zip(&mean).for_each(|(column, own)| add_scaled(column, -own, &mean));
        Moments { mean, covariance }
    }
}

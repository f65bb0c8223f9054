//! A bank of weighted Kalman filters: the Gaussian-sum filter of Alspach and Sorenson (1972).
//!
//! One extended Kalman filter cannot start from an unknown SOC on a curved or flat OCV. So filters start at evenly
//! spaced SOCs, once for each hypothesis on the coulomb count's errors. Filters whose weight becomes negligible are
//! pruned, and filters that converge to the same SOC are merged.

use super::kalman::{Augmented, Kalman};
use super::mixture::{Component, mean_and_interval};
use super::prior::{COUNTING_HYPOTHESES, Prior};
use super::smoother::smooth;
use crate::calibrate::Interval;
use crate::model::open::{Row, Stepper};

/// The number of intervals between the starting SOCs, from 0 to 1. An OCV curve is nearly straight over each, except at
/// its two ends.
const SOC_INTERVALS: u32 = 15;
/// A filter is pruned below this share of the weight of the best filter with the same hypothesis.
const PRUNING_RATIO: f64 = 1e-4;
/// The least weight of each hypothesis's best filter, so that a hypothesis can recover.
const MIN_HYPOTHESIS_WEIGHT: f64 = 1e-3;
/// Two filters are merged if the differences of their SOCs' means and standard deviations add up to at most this share
/// of the smaller standard deviation.
const MERGING_DISTANCE: f64 = 0.3;

pub(super) struct Bank {
    /// In order of falling weight.
    pub filters: Vec<Kalman>,
}

/// The conditions under which a set of filters starts.
#[derive(Clone, Copy)]
pub(super) struct Start<'a> {
    pub first_row: &'a Row,
    /// The logger's sampling step.
    pub step_s: f64,
    /// The probability of all these filters together.
    pub probability: f64,
    /// The SOC's normal prior, or `None` for a uniform one from 0 to 1.
    pub soc: Option<Component>,
}

/// Filters at evenly spaced SOCs, each with a standard deviation of half the spacing, and weighted by the SOC's prior.
pub(super) fn initial_filters(prior: &Prior, stepper: &mut Stepper, start: Start) -> Vec<Kalman> {
    let spacing = f64::from(SOC_INTERVALS).recip();
    let socs: Vec<f64> = (0..=SOC_INTERVALS).map(|k| f64::from(k) * spacing).collect();
    let density = |soc: f64| match start.soc {
        Some(normal) => (-0.5 * ((soc - normal.mean) / normal.std.max(spacing)).powi(2)).exp(),
        None => 1.0,
    };
    let total_density: f64 = socs.iter().map(|&soc| density(soc)).sum();
    let mut filters = Vec::new();
    for soc in socs {
        let states = prior.initial_states(stepper, soc, start.first_row);
        let probability = start.probability * density(soc) / total_density;
        for hypothesis in COUNTING_HYPOTHESES {
            let mut filter = Kalman::new(&prior.model, hypothesis, &states, 0.5 * spacing, start.step_s);
            filter.log_weight += probability.max(f64::MIN_POSITIVE).ln();
            filters.push(filter);
        }
    }
    filters
}

fn can_merge(a: &Kalman, b: &Kalman) -> bool {
    let smaller_std = a.soc_std().min(b.soc_std());
    let larger_std = a.soc_std().max(b.soc_std());
    let distance = (a.soc() - b.soc()).abs() + (larger_std - smaller_std);
    a.hypothesis == b.hypothesis && distance <= MERGING_DISTANCE * smaller_std
}

impl Bank {
    pub fn new(filters: Vec<Kalman>) -> Self {
        let mut bank = Self { filters };
        bank.sort_and_normalise();
        bank
    }

    /// The filter with the largest weight.
    pub fn leader(&self) -> &Kalman {
        &self.filters[0]
    }

    fn sort_and_normalise(&mut self) {
        self.filters.sort_by(|a, b| b.log_weight.total_cmp(&a.log_weight));
        let max_log_weight = self.leader().log_weight;
        let relative_total: f64 = self.filters.iter().map(|filter| (filter.log_weight - max_log_weight).exp()).sum();
        let log_total = max_log_weight + relative_total.ln();
        for filter in &mut self.filters {
            filter.log_weight -= log_total;
        }
    }

    /// Reduces the mixture. The bank is left empty if no filter is finite.
    ///
    /// In a merge, the heavier filter takes the other's weight and keeps its state, because the smoother needs an
    /// unbroken history.
    pub fn prune_and_merge(&mut self) {
        self.filters.retain(|filter| filter.log_weight.is_finite() && filter.soc().is_finite());
        if self.filters.is_empty() {
            return;
        }
        self.sort_and_normalise();
        let mut kept: Vec<Kalman> = Vec::with_capacity(self.filters.len());
        for filter in self.filters.drain(..) {
            if let Some(heavier) = kept.iter_mut().find(|other| can_merge(other, &filter)) {
                heavier.log_weight += (filter.log_weight - heavier.log_weight).exp().ln_1p();
                continue;
            }
            let best = kept.iter().find(|other| other.hypothesis == filter.hypothesis);
            if best.is_none_or(|best| filter.log_weight > best.log_weight + PRUNING_RATIO.ln()) {
                kept.push(filter);
            }
        }
        self.filters = kept;
        self.keep_hypotheses_alive();
        self.sort_and_normalise();
    }

    /// Scales up each hypothesis's weights together, until its first filter has [`MIN_HYPOTHESIS_WEIGHT`].
    fn keep_hypotheses_alive(&mut self) {
        for hypothesis in COUNTING_HYPOTHESES {
            let Some(first) = self.filters.iter().find(|filter| filter.hypothesis == hypothesis) else { continue };
            let log_factor = (MIN_HYPOTHESIS_WEIGHT.ln() - first.log_weight).max(0.0);
            for filter in self.filters.iter_mut().filter(|filter| filter.hypothesis == hypothesis) {
                filter.log_weight += log_factor;
            }
        }
    }

    /// The mixture's marginal distribution of one state, from that state's mean and standard deviation in each filter.
    fn marginal(&self, mean: impl Fn(&Kalman) -> f64, std: impl Fn(&Kalman) -> f64) -> Interval {
        let component =
            |filter: &Kalman| Component { weight: filter.log_weight.exp(), mean: mean(filter), std: std(filter) };
        let components: Vec<Component> = self.filters.iter().map(component).collect();
        mean_and_interval(&components)
    }

    pub fn soc(&self) -> Interval {
        self.marginal(Kalman::soc, Kalman::soc_std)
    }

    pub fn interval(&self, state: Augmented) -> Interval {
        self.marginal(|filter| filter.mean(state), |filter| filter.std(state))
    }

    pub fn mean(&self, state: Augmented) -> f64 {
        self.filters.iter().map(|filter| filter.log_weight.exp() * filter.mean(state)).sum()
    }

    /// The smoothed SOC at the start of each step since the last call, followed by the present SOC. It empties the
    /// filters' histories.
    pub fn take_smoothed(&mut self) -> Vec<Interval> {
        let mut by_filter: Vec<Vec<Component>> = Vec::with_capacity(self.filters.len());
        for filter in &mut self.filters {
            let history = filter.history.as_mut().map(std::mem::take).unwrap_or_default();
            by_filter.push(smooth(&history, filter.log_weight.exp()));
        }
        let step_count = by_filter[0].len();
        let mut socs = Vec::with_capacity(step_count + 1);
        for step in 0..step_count {
            let components: Vec<Component> = by_filter.iter().map(|steps| steps[step]).collect();
            socs.push(mean_and_interval(&components));
        }
        socs.push(self.soc());
        socs
    }
}

//! Kalman filters side by side, each with a weight: a Gaussian sum (Alspach and Sorenson, 1972).
//!
//! One filter cannot start from an unknown SOC on a bent or a flat curve. So they start all along it, once for each hypothesis on
//! the counted charge. Those that the voltage rules out are dropped, and those that come to agree are merged.

use super::kalman::{Extra, Kalman};
use super::mixture::{Component, summary};
use super::prior::{COUNTINGS, Prior};
use super::smoother::smooth;
use crate::calibrate::Interval;
use crate::model::open::{Row, Stepper};

/// Between the filters that start from 0 to 1. Over each, an OCV curve is nearly straight, but for its two ends.
const INTERVALS: u32 = 15;
/// A filter that has less than this share of the best one's weight under its hypothesis is dropped.
const NEGLIGIBLE_WEIGHT: f64 = 1e-4;
/// A hypothesis itself always keeps this much, so that it can come back.
const LEAST_WEIGHT: f64 = 1e-3;
/// Two filters agree if their SOCs are within this share of a standard deviation.
const AGREE: f64 = 0.3;

/// The weightiest filter is the first.
pub(super) struct Bank {
    pub filters: Vec<Kalman>,
}

/// What is known of the SOC where filters start.
#[derive(Clone, Copy)]
pub(super) struct Start<'a> {
    pub first: &'a Row,
    pub step_s: f64,
    /// The probability of all these filters together.
    pub probability: f64,
    /// `None` for any SOC from 0 to 1 alike.
    pub soc: Option<Component>,
}

/// Evenly over the SOC, each with a deviation of half their distance.
pub(super) fn starting_filters(prior: &Prior, stepper: &mut Stepper, start: Start) -> Vec<Kalman> {
    let spacing = f64::from(INTERVALS).recip();
    let socs: Vec<f64> = (0..=INTERVALS).map(|k| f64::from(k) * spacing).collect();
    let density = |soc: f64| {
        start.soc.map_or(1.0, |known| (-0.5 * ((soc - known.mean) / known.deviation.max(spacing)).powi(2)).exp())
    };
    let total: f64 = socs.iter().map(|&soc| density(soc)).sum();
    let mut filters = Vec::new();
    for soc in socs {
        let states = prior.starting_states(stepper, soc, start.first);
        for counting in COUNTINGS {
            let mut filter = Kalman::new(&prior.model, counting, &states, 0.5 * spacing, start.step_s);
            filter.log_weight += (start.probability * density(soc) / total).max(f64::MIN_POSITIVE).ln();
            filters.push(filter);
        }
    }
    filters
}

fn agree(a: &Kalman, b: &Kalman) -> bool {
    let [narrow, wide] = [f64::min, f64::max].map(|pick| pick(a.soc_deviation(), b.soc_deviation()));
    a.counting == b.counting && (a.soc() - b.soc()).abs() + (wide - narrow) <= AGREE * narrow
}

impl Bank {
    pub fn new(filters: Vec<Kalman>) -> Self {
        let mut bank = Self { filters };
        bank.normalise();
        bank
    }

    pub fn leader(&self) -> &Kalman {
        &self.filters[0]
    }

    fn normalise(&mut self) {
        self.filters.sort_by(|a, b| b.log_weight.total_cmp(&a.log_weight));
        let most = self.leader().log_weight;
        let log_total = most + self.filters.iter().map(|filter| (filter.log_weight - most).exp()).sum::<f64>().ln();
        self.filters.iter_mut().for_each(|filter| filter.log_weight -= log_total);
    }

    /// A filter that is merged gives its weight to the weightier one. That keeps its own history, which a smoother needs.
    pub fn reduce(&mut self) {
        self.filters.retain(|filter| filter.log_weight.is_finite() && filter.soc().is_finite());
        if self.filters.is_empty() {
            return;
        }
        self.normalise();
        let mut kept: Vec<Kalman> = Vec::with_capacity(self.filters.len());
        for filter in self.filters.drain(..) {
            let best_of_kind =
                kept.iter().find(|other| other.counting == filter.counting).map(|other| other.log_weight);
            if let Some(twin) = kept.iter_mut().find(|other| agree(other, &filter)) {
                twin.log_weight += (filter.log_weight - twin.log_weight).exp().ln_1p();
            } else if best_of_kind.is_none_or(|best| filter.log_weight > best + NEGLIGIBLE_WEIGHT.ln()) {
                kept.push(filter);
            }
        }
        for counting in COUNTINGS {
            let of_kind = kept.iter_mut().filter(|filter| filter.counting == counting);
            let mut raise = None;
            for filter in of_kind {
                filter.log_weight += *raise.get_or_insert((LEAST_WEIGHT.ln() - filter.log_weight).max(0.0));
            }
        }
        self.filters = kept;
        self.normalise();
    }

    fn summary_of(&self, mean: impl Fn(&Kalman) -> f64, deviation: impl Fn(&Kalman) -> f64) -> Interval {
        let part = |filter: &Kalman| Component {
            weight: filter.log_weight.exp(),
            mean: mean(filter),
            deviation: deviation(filter),
        };
        summary(&self.filters.iter().map(part).collect::<Vec<_>>())
    }

    pub fn soc(&self) -> Interval {
        self.summary_of(Kalman::soc, Kalman::soc_deviation)
    }

    pub fn extra(&self, extra: Extra) -> Interval {
        self.summary_of(|filter| filter.extra(extra), |filter| filter.extra_deviation(extra))
    }

    pub fn mean_of(&self, extra: Extra) -> f64 {
        self.filters.iter().map(|filter| filter.log_weight.exp() * filter.extra(extra)).sum()
    }

    /// The SOC at the start of each step since the last call, and then the present one.
    pub fn take_smoothed(&mut self) -> Vec<Interval> {
        let of_filter = |filter: &mut Kalman| {
            smooth(&filter.traces.as_mut().map(std::mem::take).unwrap_or_default(), filter.log_weight.exp())
        };
        let by_filter: Vec<Vec<Component>> = self.filters.iter_mut().map(of_filter).collect();
        let at_step = |step: usize| summary(&by_filter.iter().map(|steps| steps[step]).collect::<Vec<_>>());
        (0..by_filter[0].len()).map(at_step).chain([self.soc()]).collect()
    }
}

//! One cell's SOC, capacity and self-discharge against the median cell's, from its offset in each slot.
//!
//! ```text
//! offset = slope (a + k soc - l days) + sensor - p drop
//! ```
//!
//! `a` is its SOC at the log's end and mid SOC, `k` the median capacity over its own less 1, `l` its loss of SOC each day,
//! and `p` what its slow polarisation adds. It is a Bayesian linear regression with at most one change point, from which
//! on either the loss has another rate, or the SOC and the capacity have other values.

use super::gauge::Conditions;
use super::peers::Measured;
use crate::numeric::{Gaussian, Posterior, dot, serial_inflation};

pub(super) const DAY_S: f64 = 86_400.0;

const OFFSET: usize = 0;
const SWING: usize = 1;
const TREND: usize = 2;
const COLUMNS: usize = 5;
/// The standard deviations before the data, in the order of the equation. That of a sensor is in volts.
const PRIORS: [f64; COLUMNS] = [0.2, 0.2, 0.1, 0.002, 0.1];
/// No slot's offset is better than this, with readings in whole millivolts. So many slots with the second count beside the log's.
const LEAST_NOISE_V: f64 = 2e-4;
const USUAL_NOISE_V: f64 = 1e-3;
const PRIOR_SLOTS: f64 = 3.0;
/// The residuals follow each other over a cycle, but not over days.
const MOST_INFLATION: f64 = 48.0;
/// Each unknown of a change must gain so many variances: 5 standard errors, as many places are tried.
const PENALTY: f64 = 25.0;
/// A change needs so many slots before it, and after it.
const LEAST_BEFORE: usize = 12;
const LEAST_AFTER: usize = 4;

/// The sums of the products of the columns and the offset, which is last.
type Products = [[f64; COLUMNS + 1]; COLUMNS + 1];

/// A sum of the columns, over all slots or only those from the change on.
#[derive(Clone, Copy)]
struct Term {
    factors: [f64; COLUMNS + 1],
    is_of_change: bool,
    prior: f64,
}

impl Term {
    fn of_column(column: usize, is_of_change: bool) -> Self {
        let prior = PRIORS.get(column).copied().unwrap_or(f64::INFINITY);
        Self { factors: std::array::from_fn(|k| f64::from(k == column)), is_of_change, prior }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ChangeKind {
    Rate,
    Level,
}

#[derive(Clone, Copy)]
struct Change {
    kind: ChangeKind,
    place: usize,
}

struct Regression {
    /// For each slot: the columns and the offset, times the root of its weight.
    rows: Vec<[f64; COLUMNS + 1]>,
    /// Each slot's time in days, which is 0 at the last.
    days: Vec<f64>,
    /// Of the slots from each one on.
    tails: Vec<Products>,
}

struct Fit {
    change: Option<Change>,
    terms: Vec<Term>,
    posterior: Posterior,
}

impl Regression {
    fn new(slots: &[(Conditions, f64)]) -> Self {
        let end_s = slots[slots.len() - 1].0.time_s;
        let days: Vec<f64> = slots.iter().map(|(conditions, _)| (conditions.time_s - end_s) / DAY_S).collect();
        let mut rows = Vec::with_capacity(slots.len());
        for (&(Conditions { weight, soc, slope_v, drop_v, .. }, offset_v), day) in slots.iter().zip(&days) {
            rows.push(
                [slope_v, slope_v * soc, slope_v * day, 1.0, drop_v, offset_v].map(|entry| entry * weight.sqrt()),
            );
        }
        let mut tails = vec![Products::default(); rows.len()];
        let mut sums = Products::default();
        for (row, tail) in rows.iter().zip(&mut tails).rev() {
            for (products, first) in sums.iter_mut().zip(row) {
                products.iter_mut().zip(row).for_each(|(product, second)| *product += first * second);
            }
            *tail = sums;
        }
        Self { rows, days, tails }
    }

    fn terms(&self, change: Option<Change>) -> Vec<Term> {
        let mut terms: Vec<Term> = (0..COLUMNS).map(|column| Term::of_column(column, false)).collect();
        match change {
            Some(Change { kind: ChangeKind::Rate, place }) => {
                let mut hinge = Term::of_column(TREND, true);
                hinge.factors[OFFSET] = -self.days[place];
                terms.push(hinge);
            }
            Some(Change { kind: ChangeKind::Level, .. }) => {
                terms.extend([OFFSET, SWING].map(|column| Term::of_column(column, true)))
            }
            None => {}
        }
        terms
    }

    fn fit(&self, change: Option<Change>, variance_v2: f64) -> Fit {
        let terms = self.terms(change);
        let target = Term::of_column(COLUMNS, false);
        let product = |i: usize, j: usize| {
            let [first, second] = [i, j].map(|k| terms.get(k).unwrap_or(&target));
            let from = change.filter(|_| first.is_of_change || second.is_of_change).map_or(0, |change| change.place);
            let by_first = first.factors.iter().zip(&self.tails[from]).filter(|(factor, _)| factor.abs() > 0.0);
            by_first.map(|(factor, products)| factor * dot(products, &second.factors)).sum::<f64>() / variance_v2
        };
        let mut sums = Gaussian::from_products(terms.len(), product);
        for (k, term) in terms.iter().enumerate() {
            sums.add_prior(&[(k, 1.0)], 0.0, term.prior.powi(-2));
        }
        Fit { change, terms, posterior: sums.posterior() }
    }

    /// Of one slot, and made larger as far as the residuals follow each other.
    fn variance_v2(&self, fit: &Fit) -> f64 {
        let [before, after] = [false, true].map(|has_changed| fit.coefficients(has_changed));
        let changed_at = fit.change.map_or(self.rows.len(), |change| change.place);
        let residual = |(place, row): (usize, &[f64; COLUMNS + 1])| {
            row[COLUMNS] - dot(&row[..COLUMNS], if place < changed_at { &before } else { &after })
        };
        let residuals_v: Vec<f64> = self.rows.iter().enumerate().map(residual).collect();
        let squares_v2 = dot(&residuals_v, &residuals_v) + PRIOR_SLOTS * USUAL_NOISE_V.powi(2);
        let freedom = self.rows.len().saturating_sub(fit.terms.len()) as f64 + PRIOR_SLOTS;
        (squares_v2 / freedom).max(LEAST_NOISE_V.powi(2)) * serial_inflation(&residuals_v, MOST_INFLATION)
    }

    /// The best place for a change: first on a grid that is finer towards the end, and then by halving its steps.
    fn best_change(&self, kind: ChangeKind, variance_v2: f64) -> Option<Fit> {
        const GROWTH: f64 = 1.4;
        let last = self.rows.len().checked_sub(LEAST_AFTER).filter(|&last| last >= LEAST_BEFORE)?;
        let fit_at =
            |place: usize| self.fit(Some(Change { kind, place: place.clamp(LEAST_BEFORE, last) }), variance_v2);
        let better = |a: Fit, b: Fit| if b.posterior.least_squares < a.posterior.least_squares { b } else { a };
        let distances = std::iter::successors(Some(1.0), |distance| Some(distance * GROWTH + 1.0));
        let grid = distances.map(|distance| distance as usize).take_while(|&distance| distance < last);
        let mut best = grid.map(|distance| fit_at(last - distance)).fold(fit_at(last), better);
        let mut step = (last - best.change?.place) / 4 + 1;
        while step > 0 {
            let place = best.change?.place;
            best = [place.saturating_sub(step), place + step].into_iter().map(fit_at).fold(best, better);
            step /= 2;
        }
        Some(best)
    }

    /// The model that the data prefer, with errors from its own residuals.
    fn choose(&self) -> Fit {
        let plain_v2 = self.variance_v2(&self.fit(None, USUAL_NOISE_V.powi(2)));
        let changes = [ChangeKind::Rate, ChangeKind::Level].map(|kind| self.best_change(kind, plain_v2));
        let variance_v2 = changes.iter().flatten().map(|fit| self.variance_v2(fit)).fold(plain_v2, f64::min);
        let refits =
            changes.iter().flatten().map(|fit| fit.change).chain([None]).map(|change| self.fit(change, variance_v2));
        let cost = |fit: &Fit| fit.posterior.least_squares + PENALTY * fit.terms.len() as f64;
        let best = refits.min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("the plain model is among them");
        self.fit(best.change, self.variance_v2(&best))
    }
}

impl Fit {
    /// Of the columns, before the change or after it.
    fn coefficients(&self, has_changed: bool) -> [f64; COLUMNS] {
        std::array::from_fn(|column| dot(&self.factors(column, has_changed), &self.posterior.mean))
    }

    /// What each unknown adds to a column's coefficient.
    fn factors(&self, column: usize, has_changed: bool) -> Vec<f64> {
        self.terms
            .iter()
            .map(|term| if term.is_of_change && !has_changed { 0.0 } else { term.factors[column] })
            .collect()
    }

    fn measure(&self, factors: &[f64]) -> Measured {
        Measured { value: dot(factors, &self.posterior.mean), error: self.posterior.variance_along(factors).sqrt() }
    }

    /// The SOC that was lost since a day before any change.
    fn loss_since(&self, day: f64) -> Measured {
        let [then, trend, now] = [self.factors(OFFSET, false), self.factors(TREND, false), self.factors(OFFSET, true)];
        self.measure(&(0..then.len()).map(|k| then[k] + day * trend[k] - now[k]).collect::<Vec<_>>())
    }
}

/// At the log's end, in units of SOC.
#[derive(Clone, Copy)]
pub(super) struct CellCharge {
    pub soc: Measured,
    /// `k` of the equation, and the time since which it has had that value.
    pub capacity_deficit: Measured,
    pub capacity_deficit_since_s: f64,
    pub loss_per_day: Measured,
    /// What it has lost since it began to, and when that was.
    pub loss: Measured,
    pub loss_since_s: f64,
}

impl CellCharge {
    /// From each slot's conditions and offset, in the order of time. `None` without any.
    pub fn new(slots: &[(Conditions, f64)]) -> Option<Self> {
        /// A loss began at a change if it was slower before by this factor. A capacity did if it changed by this share.
        const SLOWER: f64 = 0.3;
        const MOST_OF_IT: f64 = 0.5;
        let first_s = slots.first()?.0.time_s;
        let regression = Regression::new(slots);
        let fit = regression.choose();
        let present = |column: usize| fit.measure(&fit.factors(column, true));
        let mut charge = Self {
            soc: present(OFFSET),
            capacity_deficit: present(SWING),
            capacity_deficit_since_s: first_s,
            loss_per_day: present(TREND).times(-1.0),
            loss: fit.loss_since(regression.days[0]),
            loss_since_s: first_s,
        };
        if let Some(Change { place, .. }) = fit.change {
            let before = fit.coefficients(false);
            let day = regression.days[place];
            let loss = fit.loss_since(day);
            if -before[TREND] < SLOWER * loss.value / -day {
                charge.loss = loss;
                charge.loss_since_s = slots[place].0.time_s;
            }
            if before[SWING] < MOST_OF_IT * charge.capacity_deficit.value {
                charge.capacity_deficit_since_s = slots[place].0.time_s;
            }
        }
        Some(charge)
    }
}

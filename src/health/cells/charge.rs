//! One cell's SOC, capacity and self-discharge against the median cell's, from its voltage offset in each slot.
//!
//! ```text
//! offset = slope (a + k soc - l days) + sensor - p drop
//! ```
//!
//! - `a` is the cell's SOC less the median cell's, at the log's end and at mid SOC.
//! - `k`, the *capacity deficit*, is the median capacity over the cell's capacity, less 1.
//! - `l` is the SOC that the cell loses each day.
//! - `p` is what the cell's slow polarisation adds.
//!
//! This is a Bayesian linear regression with at most one change point. From that point on, either the loss has another
//! rate, or the SOC and the capacity have other values. The model is chosen by a penalised sum of squares.

use super::gauge::Conditions;
use super::peers::Measured;
use crate::numeric::{Gaussian, Posterior, dot, serial_inflation};

pub(super) const DAY_S: f64 = 86_400.0;

/// The column of `a`.
const SOC: usize = 0;
/// The column of `k`.
const DEFICIT: usize = 1;
/// The column of `-l`.
const TREND: usize = 2;
const COLUMNS: usize = 5;
/// The index of the offset, which follows the columns.
const TARGET: usize = COLUMNS;
/// The prior standard deviations, in the order of the equation. That of the sensor is in volts.
const PRIOR_SDS: [f64; COLUMNS] = [0.2, 0.2, 0.1, 0.002, 0.1];
/// The floor of a slot's noise, since readings are in whole millivolts.
const MIN_NOISE_V: f64 = 2e-4;
/// The prior value of a slot's noise.
const PRIOR_NOISE_V: f64 = 1e-3;
/// That prior counts as much as this many slots.
const PRIOR_SLOTS: f64 = 3.0;
/// The cap on the variance's inflation for autocorrelation. The residuals are correlated over a cycle, but not over
/// days.
const MAX_INFLATION: f64 = 48.0;
/// Each unknown of a change must lower chi-square by this much. That is 5 standard errors, because many positions are
/// tried.
const PENALTY: f64 = 25.0;
const MIN_SLOTS_BEFORE_CHANGE: usize = 12;
const MIN_SLOTS_AFTER_CHANGE: usize = 4;

/// One cell's voltage offset in one slot.
#[derive(Clone, Copy)]
pub(super) struct SlotOffset {
    pub conditions: Conditions,
    pub offset_v: f64,
}

/// The Gram matrix of the columns and the target.
type Gram = [[f64; COLUMNS + 1]; COLUMNS + 1];

/// The regressor of one unknown: a linear combination of the columns.
#[derive(Clone, Copy)]
struct Term {
    factors: [f64; COLUMNS + 1],
    /// If so, the regressor is 0 before the change point.
    starts_at_change: bool,
    prior_sd: f64,
}

impl Term {
    /// One column, or the target, over all slots.
    fn column(column: usize) -> Self {
        let mut factors = [0.0; COLUMNS + 1];
        factors[column] = 1.0;
        let prior_sd = if column == TARGET { f64::INFINITY } else { PRIOR_SDS[column] };
        Self { factors, starts_at_change: false, prior_sd }
    }

    fn column_after_change(column: usize) -> Self {
        Self { starts_at_change: true, ..Self::column(column) }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ChangeKind {
    /// The rate of the loss changes.
    Rate,
    /// The SOC and the capacity jump.
    Level,
}

#[derive(Clone, Copy)]
struct Change {
    kind: ChangeKind,
    /// The first slot after the change.
    slot: usize,
}

/// The slots before the change point, or those from it on. Without a change, the two have the same coefficients.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Before,
    After,
}

struct Regression {
    /// For each slot: the columns and the target, times the square root of its weight.
    rows: Vec<[f64; COLUMNS + 1]>,
    /// Each slot's time in days, which is 0 at the last slot.
    days: Vec<f64>,
    /// For each slot, the Gram matrix of the rows from it to the end. With these, a fit's cost does not depend on the
    /// number of slots.
    tail_grams: Vec<Gram>,
}

struct Fit {
    change: Option<Change>,
    terms: Vec<Term>,
    posterior: Posterior,
}

impl Regression {
    fn new(offsets: &[SlotOffset]) -> Self {
        let end_s = offsets[offsets.len() - 1].conditions.time_s;
        let days: Vec<f64> = offsets.iter().map(|offset| (offset.conditions.time_s - end_s) / DAY_S).collect();
        let mut rows = Vec::with_capacity(offsets.len());
        for (offset, day) in offsets.iter().zip(&days) {
            let Conditions { weight, soc, slope_v, drop_v, .. } = offset.conditions;
            let row = [slope_v, slope_v * soc, slope_v * day, 1.0, drop_v, offset.offset_v];
            rows.push(row.map(|entry| entry * weight.sqrt()));
        }
        let mut tail_grams = vec![Gram::default(); rows.len()];
        let mut gram = Gram::default();
        for (row, tail_gram) in rows.iter().zip(&mut tail_grams).rev() {
            for (products, first) in gram.iter_mut().zip(row) {
                for (product, second) in products.iter_mut().zip(row) {
                    *product += first * second;
                }
            }
            *tail_gram = gram;
        }
        Self { rows, days, tail_grams }
    }

    fn terms(&self, change: Option<Change>) -> Vec<Term> {
        let mut terms: Vec<Term> = (0..COLUMNS).map(Term::column).collect();
        match change {
            Some(Change { kind: ChangeKind::Rate, slot }) => {
                // The hinge is `slope (days - days at the change)`, so the SOC is continuous.
                let mut hinge = Term::column_after_change(TREND);
                hinge.factors[SOC] = -self.days[slot];
                terms.push(hinge);
            }
            Some(Change { kind: ChangeKind::Level, .. }) => {
                terms.push(Term::column_after_change(SOC));
                terms.push(Term::column_after_change(DEFICIT));
            }
            None => {}
        }
        terms
    }

    fn fit(&self, change: Option<Change>, variance_v2: f64) -> Fit {
        let terms = self.terms(change);
        let target = Term::column(TARGET);
        let product = |i: usize, j: usize| {
            let first = terms.get(i).unwrap_or(&target);
            let second = terms.get(j).unwrap_or(&target);
            let first_slot = match change {
                Some(change) if first.starts_at_change || second.starts_at_change => change.slot,
                _ => 0,
            };
            let gram = &self.tail_grams[first_slot];
            let nonzero = first.factors.iter().zip(gram).filter(|(factor, _)| factor.abs() > 0.0);
            nonzero.map(|(factor, products)| factor * dot(products, &second.factors)).sum::<f64>() / variance_v2
        };
        let mut equations = Gaussian::from_products(terms.len(), product);
        for (k, term) in terms.iter().enumerate() {
            equations.add_prior(&[(k, 1.0)], 0.0, term.prior_sd.powi(-2));
        }
        Fit { change, terms, posterior: equations.posterior() }
    }

    /// The variance of one slot's noise, from a fit's residuals. It is inflated for their autocorrelation.
    fn variance_v2(&self, fit: &Fit) -> f64 {
        let before = fit.coefficients(Side::Before);
        let after = fit.coefficients(Side::After);
        let change_slot = fit.change.map_or(self.rows.len(), |change| change.slot);
        let residual_v = |(slot, row): (usize, &[f64; COLUMNS + 1])| {
            let coefficients = if slot < change_slot { &before } else { &after };
            row[TARGET] - dot(&row[..COLUMNS], coefficients)
        };
        let residuals_v: Vec<f64> = self.rows.iter().enumerate().map(residual_v).collect();
        let squares_v2 = dot(&residuals_v, &residuals_v) + PRIOR_SLOTS * PRIOR_NOISE_V.powi(2);
        let freedom = self.rows.len().saturating_sub(fit.terms.len()) as f64 + PRIOR_SLOTS;
        (squares_v2 / freedom).max(MIN_NOISE_V.powi(2)) * serial_inflation(&residuals_v, MAX_INFLATION)
    }

    /// The fit with the best change of one kind. `None` if there are too few slots for a change.
    ///
    /// The search runs over a geometric grid that is finer towards the log's end, and then refines the best position
    /// with steps that halve.
    fn best_change(&self, kind: ChangeKind, variance_v2: f64) -> Option<Fit> {
        const GRID_RATIO: f64 = 1.4;
        if self.rows.len() < MIN_SLOTS_BEFORE_CHANGE + MIN_SLOTS_AFTER_CHANGE {
            return None;
        }
        let last = self.rows.len() - MIN_SLOTS_AFTER_CHANGE;
        let fit_at = |slot: usize| {
            let change = Change { kind, slot: slot.clamp(MIN_SLOTS_BEFORE_CHANGE, last) };
            self.fit(Some(change), variance_v2)
        };
        let better = |a: Fit, b: Fit| if b.posterior.least_squares < a.posterior.least_squares { b } else { a };

        let mut best = fit_at(last);
        let mut distance = 1.0;
        while (distance as usize) < last {
            best = better(best, fit_at(last - distance as usize));
            distance = distance * GRID_RATIO + 1.0;
        }
        let mut step = (last - best.change?.slot) / 4 + 1;
        while step > 0 {
            let slot = best.change?.slot;
            best = better(best, fit_at(slot.saturating_sub(step)));
            best = better(best, fit_at(slot + step));
            step /= 2;
        }
        Some(best)
    }

    /// Chooses between no change and the best change of each kind, and fits that model with the noise of its residuals.
    fn select_model(&self) -> Fit {
        let no_change_v2 = self.variance_v2(&self.fit(None, PRIOR_NOISE_V.powi(2)));
        // The candidates are compared at the smallest of their variances.
        let mut variance_v2 = no_change_v2;
        let mut candidates = Vec::new();
        for kind in [ChangeKind::Rate, ChangeKind::Level] {
            if let Some(fit) = self.best_change(kind, no_change_v2) {
                variance_v2 = variance_v2.min(self.variance_v2(&fit));
                candidates.push(fit.change);
            }
        }
        candidates.push(None);

        let fits = candidates.into_iter().map(|change| self.fit(change, variance_v2));
        let cost = |fit: &Fit| fit.posterior.least_squares + PENALTY * fit.terms.len() as f64;
        let best = fits.min_by(|a, b| cost(a).total_cmp(&cost(b))).expect("the model without a change is a candidate");
        self.fit(best.change, self.variance_v2(&best))
    }
}

impl Fit {
    /// The coefficient of each column, on one side of the change.
    fn coefficients(&self, side: Side) -> [f64; COLUMNS] {
        std::array::from_fn(|column| dot(&self.factors(column, side), &self.posterior.mean))
    }

    /// The factor of each unknown in a column's coefficient, on one side of the change.
    fn factors(&self, column: usize, side: Side) -> Vec<f64> {
        let factor =
            |term: &Term| if term.starts_at_change && side == Side::Before { 0.0 } else { term.factors[column] };
        self.terms.iter().map(factor).collect()
    }

    /// A linear combination of the unknowns, with its standard error.
    fn measure(&self, factors: &[f64]) -> Measured {
        Measured { value: dot(factors, &self.posterior.mean), error: self.posterior.variance_along(factors).sqrt() }
    }

    /// The SOC that was lost from `day` to the log's end. `day` must not be after the change.
    fn loss_since(&self, day: f64) -> Measured {
        let soc_before = self.factors(SOC, Side::Before);
        let trend_before = self.factors(TREND, Side::Before);
        let soc_after = self.factors(SOC, Side::After);
        let factors: Vec<f64> =
            (0..self.terms.len()).map(|k| soc_before[k] + day * trend_before[k] - soc_after[k]).collect();
        self.measure(&factors)
    }
}

/// A cell against the median cell at the log's end, in units of SOC.
#[derive(Clone, Copy)]
pub(super) struct CellCharge {
    /// `a` of the equation.
    pub soc: Measured,
    /// `k` of the equation.
    pub capacity_deficit: Measured,
    /// The time since which `k` has had that value.
    pub capacity_deficit_since_s: f64,
    /// `l` of the equation.
    pub loss_per_day: Measured,
    /// The SOC that the cell has lost since `loss_since_s`.
    pub loss: Measured,
    /// The time at which the loss began.
    pub loss_since_s: f64,
}

impl CellCharge {
    /// `offsets` are in the order of time. `None` if there are none.
    pub fn new(offsets: &[SlotOffset]) -> Option<Self> {
        /// The loss began at the change if its rate before was below this share of its mean rate since.
        const MAX_EARLIER_RATE_SHARE: f64 = 0.3;
        /// The capacity deficit began at the change if it was below this share of its present value before.
        const MAX_EARLIER_DEFICIT_SHARE: f64 = 0.5;
        let first_s = offsets.first()?.conditions.time_s;
        let regression = Regression::new(offsets);
        let fit = regression.select_model();
        let present = |column: usize| fit.measure(&fit.factors(column, Side::After));
        let mut charge = Self {
            soc: present(SOC),
            capacity_deficit: present(DEFICIT),
            capacity_deficit_since_s: first_s,
            loss_per_day: present(TREND).times(-1.0),
            loss: fit.loss_since(regression.days[0]),
            loss_since_s: first_s,
        };
        if let Some(Change { slot, .. }) = fit.change {
            let before = fit.coefficients(Side::Before);
            let change_s = offsets[slot].conditions.time_s;
            let day = regression.days[slot];
            let loss = fit.loss_since(day);
            if -before[TREND] < MAX_EARLIER_RATE_SHARE * loss.value / -day {
                charge.loss = loss;
                charge.loss_since_s = change_s;
            }
            if before[DEFICIT] < MAX_EARLIER_DEFICIT_SHARE * charge.capacity_deficit.value {
                charge.capacity_deficit_since_s = change_s;
            }
        }
        Some(charge)
    }
}

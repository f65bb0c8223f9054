//! The kinds of logger that a fit considers, as Gaussian priors on the values of its filter.
//!
//! A kind combines a prior on the taps with a prior on the discretisation. Each prior has a *prior cost*: -2 times the
//! logarithm of its prior odds. The costs were set on simulated logs of 3 h, so that a clean log keeps its precision
//! and the intervals of the others cover the truth.

use crate::estimate::prepare::PreparedLog;
use crate::estimate::settings::LoggerConfig;
use crate::model::Discretisation;
use crate::model::logger::shares;
use crate::numeric::Prior;

/// The prior standard deviations of the nearest taps. They run from the effect of a little noise in the current to
/// the inverse filter of a smoothed current.
const TAP_SIZES: [f64; 7] = [0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0];
/// The ratios of each tap's prior standard deviation to that of the tap before it.
const TAP_DECAYS: [f64; 4] = [0.15, 0.4, 0.65, 0.85];
/// The largest size of symmetric taps. Noise in the current moves no more than this from a row to each neighbour.
const MAX_SYMMETRIC_SIZE: f64 = 0.3;
/// A tap with a smaller prior standard deviation than this is fixed at 0.
const NEGLIGIBLE_TAP: f64 = 1e-4;
/// The prior standard deviation of the ramp's and the mean's share, where a discretisation holds only roughly. It
/// covers a current that changes at any fixed time within the step.
const LOOSE_DEVIATION: f64 = 0.3;

/// A prior on the taps: independent, with a mean of 0 and a standard deviation that falls geometrically with distance.
#[derive(Clone, Copy)]
pub struct TapPrior {
    /// The standard deviation of the nearest taps. It is 0 for a logger with no taps.
    pub size: f64,
    decay: f64,
    /// Whether the odd taps are 0. Noise in the current acts like that: it smooths both ways alike, and delays nothing.
    pub is_symmetric: bool,
    pub prior_cost: f64,
}

impl TapPrior {
    const NO_TAPS: Self = Self { size: 0.0, decay: 0.0, is_symmetric: true, prior_cost: 0.0 };

    /// The prior of no taps, and then every prior that the user's statements about the logger leave open.
    pub fn all(taps_each_way: usize, stated: &LoggerConfig) -> Vec<Self> {
        let decays = if taps_each_way > 1 { &TAP_DECAYS[..] } else { &TAP_DECAYS[..1] };
        let with_size = |size: f64, is_symmetric: bool| {
            decays.iter().map(move |&decay| Self { size, decay, is_symmetric, prior_cost: 0.0 })
        };
        let mut priors = Vec::new();
        if stated.delay_s.is_none() {
            for size in TAP_SIZES {
                priors.extend(with_size(size, false));
            }
        }
        if !stated.states_smoothing() {
            for size in TAP_SIZES.into_iter().filter(|&size| size <= MAX_SYMMETRIC_SIZE) {
                priors.extend(with_size(size, true));
            }
        }
        // All priors with taps are equally likely, and together a little less likely than no taps. Without this
        // cost, 9 of 600 clean simulated logs get a filter instead of none.
        let prior_cost = 1.0 + 2.0 * (priors.len() as f64).ln();
        for prior in &mut priors {
            prior.prior_cost = prior_cost;
        }
        priors.insert(0, Self::NO_TAPS);
        priors
    }

    /// The priors of the odd and the even tap at each distance, the nearest first.
    pub fn per_tap(&self, taps_each_way: usize) -> Vec<Prior> {
        let mut priors = Vec::with_capacity(2 * taps_each_way);
        let mut size = self.size;
        for _ in 0..taps_each_way {
            let even_deviation = if size < NEGLIGIBLE_TAP { 0.0 } else { size };
            let odd_deviation = if self.is_symmetric { 0.0 } else { even_deviation };
            priors.push(Prior { mean: 0.0, deviation: odd_deviation });
            priors.push(Prior { mean: 0.0, deviation: even_deviation });
            size *= self.decay;
        }
        priors
    }
}

/// What a log shows apart from its discretisation. That changes the prior odds of a held current.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Regime {
    /// No trace of a logger or of a real cell: a simulation, or a converter that runs on the logger's clock.
    Ideal,
    /// A logger, and a cell that the circuit fits.
    Filtered,
    /// A real cell. Its current changes at any time, and so is linear between rows on average.
    RealCell,
}

/// A prior cost for each [`Regime`].
#[derive(Clone, Copy)]
struct PriorCosts {
    ideal: f64,
    filtered: f64,
    real_cell: f64,
}

impl PriorCosts {
    fn uniform(cost: f64) -> Self {
        Self { ideal: cost, filtered: cost, real_cell: cost }
    }
}

/// A prior on the discretisation, which is what the current does between rows.
#[derive(Clone, Copy)]
pub struct DiscretisationPrior {
    /// The priors of the ramp's share and of the mean's share in the filter.
    pub shares: [Prior; 2],
    costs: PriorCosts,
    /// Whether this is exactly the discretisation by which the circuit's columns were stepped.
    pub is_as_stepped: bool,
    /// The discretisation, if the prior allows no deviation from it.
    pub exact: Option<Discretisation>,
}

impl DiscretisationPrior {
    /// Every prior that is considered for this log.
    ///
    /// With equal costs, the LG M50T's pulse test gives no Q. In simulated logs of 3 h, R0's error is then over 50 %
    /// larger with a late voltage or a smoothed current, and its coverage 87 % with a current in steps of 1 A.
    pub fn all(log: &PreparedLog) -> Vec<Self> {
        let stepped = log.current.discretisation;
        let exactly = |discretisation: Discretisation, costs: PriorCosts| Self {
            shares: shares(discretisation).map(|mean| Prior { mean, deviation: 0.0 }),
            costs,
            is_as_stepped: discretisation == stepped,
            exact: Some(discretisation),
        };
        let roughly = |discretisation: Discretisation, costs: PriorCosts| Self {
            shares: shares(discretisation).map(|mean| Prior { mean, deviation: LOOSE_DEVIATION }),
            costs,
            is_as_stepped: false,
            exact: None,
        };
        if log.settings.model.discretisation.is_some() {
            vec![exactly(stepped, PriorCosts::uniform(0.0))]
        } else if log.sampling.is_irregular {
            vec![exactly(stepped, PriorCosts::uniform(0.0)), roughly(stepped, PriorCosts::uniform(2.0))]
        } else {
            vec![
                exactly(Discretisation::Hold, PriorCosts { ideal: 0.0, filtered: 2.0, real_cell: 6.0 }),
                exactly(Discretisation::Linear, PriorCosts { ideal: 2.0, filtered: 0.0, real_cell: 0.0 }),
                roughly(Discretisation::Linear, PriorCosts { ideal: 3.0, filtered: 3.0, real_cell: 4.0 }),
                exactly(Discretisation::Mean, PriorCosts { ideal: 8.0, filtered: 6.0, real_cell: 7.0 }),
            ]
        }
    }

    pub fn prior_cost(&self, regime: Regime) -> f64 {
        match regime {
            Regime::Ideal => self.costs.ideal,
            Regime::Filtered => self.costs.filtered,
            Regime::RealCell => self.costs.real_cell,
        }
    }
}

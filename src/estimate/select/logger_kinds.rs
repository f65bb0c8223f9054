//! The kinds of logger that a fit considers, as priors on a filter's values.
//!
//! Each has a `cost`: -2 times the log of its prior odds. They were set on simulated logs of 3 h, so
//! that a clean one keeps its precision and intervals cover the truth for the others.

use crate::estimate::prepare::PreparedLog;
use crate::estimate::settings::LoggerConfig;
use crate::model::Discretisation;
use crate::model::logger::shares;
use crate::numeric::Prior;

/// The sizes of the nearest taps: from the trace of a little current noise to the undoing of a smoothed current.
const SIZES: [f64; 7] = [0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0];
/// From each tap to the next.
const DECAYS: [f64; 4] = [0.15, 0.4, 0.65, 0.85];
/// Noise takes no more than this from a row to each of its neighbours.
const LARGEST_OF_NOISE: f64 = 0.3;
/// A tap that can be no larger than this is left at 0.
const NEGLIGIBLE: f64 = 1e-4;

/// The shape of the taps.
#[derive(Clone, Copy)]
pub struct Taps {
    pub size: f64,
    decay: f64,
    /// Noise in the current blurs both ways alike, and delays nothing.
    pub is_even: bool,
    pub cost: f64,
}

impl Taps {
    /// No taps first, and then every shape that the settings leave open.
    pub fn all(reach: usize, stated: &LoggerConfig) -> Vec<Self> {
        let decays = if reach > 1 { &DECAYS[..] } else { &DECAYS[..1] };
        let mut all = Vec::new();
        for is_even in [false, true] {
            let is_open = if is_even { !stated.states_smoothing() } else { stated.delay_s.is_none() };
            for &size in SIZES.iter().filter(|&&size| is_open && (!is_even || size <= LARGEST_OF_NOISE)) {
                all.extend(decays.iter().map(|&decay| Self { size, decay, is_even, cost: 0.0 }));
            }
        }
        // Together they are a little less likely than none.
        let cost = 1.0 + 2.0 * (all.len() as f64).ln();
        let none = Self { size: 0.0, decay: 0.0, is_even: true, cost: 0.0 };
        std::iter::once(none).chain(all.into_iter().map(|taps| Self { cost, ..taps })).collect()
    }

    /// Of the odd and the even tap at each distance.
    pub fn priors(&self, reach: usize) -> Vec<Prior> {
        let sizes = std::iter::successors(Some(self.size), |size| Some(size * self.decay)).take(reach);
        let prior =
            |deviation: f64| Prior { mean: 0.0, deviation: if deviation < NEGLIGIBLE { 0.0 } else { deviation } };
        sizes.flat_map(|size| [prior(if self.is_even { 0.0 } else { size }), prior(size)]).collect()
    }
}

/// What the current does between rows.
#[derive(Clone, Copy)]
pub struct Between {
    /// Of the ramp's share and the mean's.
    pub priors: [Prior; 2],
    /// For each [`Setting`].
    costs: [f64; 3],
    /// Whether the branches are stepped this way already.
    pub is_stepped: bool,
    /// The rule, unless it is only near one.
    pub exact_rule: Option<Discretisation>,
}

/// What else a log shows, which changes the odds of a held current.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Setting {
    /// No trace of a logger or of a real cell: a simulation, or a converter that runs on the logger's clock.
    Ideal,
    /// A logger, and a cell that the circuit fits.
    Filtered,
    /// A real cell. Its current changes at any time, and so is linear on average.
    Real,
}

impl Between {
    pub fn all(log: &PreparedLog) -> Vec<Self> {
        // It covers a change at any fixed time within the step.
        const LOOSE: f64 = 0.3;
        let kind = |rule: Discretisation, deviation: f64, costs: [f64; 3]| Self {
            priors: shares(rule).map(|mean| Prior { mean, deviation }),
            costs,
            is_stepped: rule == log.current.rule && deviation <= 0.0,
            exact_rule: (deviation <= 0.0).then_some(rule),
        };
        let stepped = kind(log.current.rule, 0.0, [0.0; 3]);
        if log.settings.model.discretisation.is_some() {
            vec![stepped]
        } else if log.sampling.is_irregular {
            vec![stepped, kind(log.current.rule, LOOSE, [2.0; 3])]
        } else {
            vec![
                kind(Discretisation::Hold, 0.0, [0.0, 2.0, 6.0]),
                kind(Discretisation::Linear, 0.0, [2.0, 0.0, 0.0]),
                kind(Discretisation::Linear, LOOSE, [3.0, 3.0, 4.0]),
                kind(Discretisation::Mean, 0.0, [8.0, 6.0, 7.0]),
            ]
        }
    }

    pub fn cost(&self, setting: Setting) -> f64 {
        self.costs[setting as usize]
    }
}

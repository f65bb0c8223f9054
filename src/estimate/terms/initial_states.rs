//! Decays `exp(-t / tau)` with free weights, which stand for the unknown voltages of the branches at a stretch's first
//! sample.

use std::ops::Range;

use super::term::Term;
use crate::estimate::prepare::{PreparedLog, Stretch};
use crate::estimate::settings::InitialState;
use crate::model::Filters;
use crate::numeric::simd::Rows;

/// The ratio of neighbouring time constants. Such decays follow any smooth relaxation to about 0.1 %.
const TAU_RATIO: f64 = 2.5;
/// The shortest time constant, in steps. A faster decay is all but over by the second sample, and forward Euler needs
/// at least half a step.
const MIN_TAU_STEPS: f64 = 0.6;
/// A branch's initial voltage no longer matters after this many time constants of known current.
const MEMORY_TAUS: f64 = 5.0;
/// If a stretch starts with a flat rest, time constants below this multiple of its length are dropped, since such
/// decays would have shown in it. Left free, they can cancel over the rest, and then take the place of the first step.
const MIN_TAU_OVER_REST: f64 = 3.0;
/// This many decays span sixteen decades, as the widest grid does.
const MAX_DECAYS: usize = 40;

pub struct InitialStates<'a> {
    /// The time constants, fastest first, so that decays which have died out are leading columns of zeros.
    pub taus_s: Vec<f64>,
    decays: Filters<'a>,
}

impl<'a> InitialStates<'a> {
    /// `carries_history` says whether the circuit's columns go on from the current before the stretch.
    pub fn new(log: &PreparedLog, stretch: &Stretch<'a>, carries_history: bool) -> Self {
        let history = &stretch.history;
        let known_for_s = if carries_history { history.known_for_s } else { 0.0 };
        let starts_from_rest = log.settings.fit.initial_state == InitialState::Rest && !history.after_gap;
        let is_state_known = starts_from_rest && known_for_s >= history.known_for_s;

        let mut taus_s = Vec::new();
        if !is_state_known {
            let fastest_s = (MIN_TAU_STEPS * log.sampling.median_s)
                .max(known_for_s / MEMORY_TAUS)
                .max(MIN_TAU_OVER_REST * stretch.settled_for_s);
            let mut tau_s = stretch.duration_s();
            while tau_s >= fastest_s && taus_s.len() < MAX_DECAYS {
                taus_s.push(tau_s);
                tau_s /= TAU_RATIO;
            }
            taus_s.reverse();
        }
        Self { decays: Filters::decays(log.arch, stretch.drive(), log.sampling.even_s, &taus_s), taus_s }
    }
}

impl Term for InitialStates<'_> {
    fn columns(&self) -> usize {
        self.taus_s.len()
    }

    fn write(&mut self, samples: Range<usize>, rows: Rows) {
        self.decays.run(samples.start, rows);
    }
}

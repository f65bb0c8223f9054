//! Free decays, which stand for the unknown voltages of the branches at a stretch's first sample.

use std::ops::Range;

use super::term::Term;
use crate::estimate::prepare::{PreparedLog, Stretch};
use crate::estimate::settings::InitialState;
use crate::model::Filters;
use crate::numeric::simd::Rows;

/// The ratio of neighbouring decays. They follow any smooth relaxation to about 0.1 %.
const RATIO: f64 = 2.5;
/// In steps. A faster decay is all but over by the second sample, and forward Euler needs at least a half.
const FASTEST: f64 = 0.6;
/// A branch has forgotten its initial voltage after this many time constants of known current.
const FORGOTTEN: f64 = 5.0;
/// A decay that is less than this many times slower than a flat rest at the start would have shown in it. Left
/// free, such decays can cancel over the rest, and then take the place of the first step.
const SEEN_AT_REST: f64 = 3.0;
/// So many span sixteen decades, as the widest grid does.
const MOST: usize = 40;

pub struct InitialStates<'a> {
    /// The fastest first, so that those which are spent are leading columns of zeros.
    pub taus_s: Vec<f64>,
    decays: Filters<'a>,
}

impl<'a> InitialStates<'a> {
    /// `carried` says whether the circuit's columns go on from the stretch's history.
    pub fn new(log: &PreparedLog, stretch: &Stretch<'a>, carried: bool) -> Self {
        let history = &stretch.history;
        let known_for_s = if carried { history.known_for_s } else { 0.0 };
        let from_rest = log.settings.fit.initial_state == InitialState::Rest && !history.after_gap;
        let is_known = from_rest && known_for_s >= history.known_for_s;
        let fastest_s = (FASTEST * log.sampling.median_s).max(known_for_s / FORGOTTEN);
        let fastest_s = fastest_s.max(SEEN_AT_REST * stretch.settled_for_s);
        let slowest_s = (!is_known).then_some(stretch.duration_s());
        let mut taus_s: Vec<f64> = std::iter::successors(slowest_s, |tau| Some(tau / RATIO))
            .take_while(|&tau| tau >= fastest_s)
            .take(MOST)
            .collect();
        taus_s.reverse();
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

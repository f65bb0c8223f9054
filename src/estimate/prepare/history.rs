//! The state that earlier current has left at a sample: the responses of the grid's branches, and the charge.

use std::ops::Range;

use pulp::Arch;

use crate::data::{Log, Sampling};
use crate::estimate::settings::{InitialState, Settings};
use crate::model::{Discretisation, Drive, Filters, Grid};

#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    /// The response of each branch of the grid. Empty means at rest.
    pub state: Vec<f64>,
    /// The charge taken out since the SOC was `soc0`.
    pub charge_as: f64,
    /// For how long the current has been known.
    pub known_for_s: f64,
    /// Whether there was a gap since the start of the log, so that neither `soc0` nor rest applies.
    pub after_gap: bool,
}

impl History {
    pub fn after_gap() -> Self {
        Self { after_gap: true, ..Self::default() }
    }

    /// The history at a log's first sample. `lead_in` is the earlier current that `--from` cut off, if any.
    pub fn at_start(settings: &Settings, lead_in: Option<&Log>, grid: &Grid, discretisation: Discretisation) -> Self {
        let Some(lead_in) = lead_in else { return Self::default() };
        let history = Self::default().advance(lead_in, 0..lead_in.len(), grid, discretisation);
        match settings.fit.initial_state {
            InitialState::Rest => history,
            // The user cut that current off, perhaps because it is wrong. Only its charge is kept.
            InitialState::Free => Self { state: Vec::new(), known_for_s: 0.0, ..history },
        }
    }

    /// Changes the history to that of the same current with the opposite sign.
    pub fn negate(&mut self) {
        for response in &mut self.state {
            *response = -*response;
        }
        self.charge_as = -self.charge_as;
    }

    /// The history at the last of `rows`, given that `self` is the history at the first.
    pub fn advance(&self, log: &Log, rows: Range<usize>, grid: &Grid, discretisation: Discretisation) -> Self {
        if let Some(&last_gap) = log.gaps.iter().rfind(|&&gap| gap > rows.start && gap < rows.end) {
            return Self::after_gap().advance(log, last_gap..rows.end, grid, discretisation);
        }
        let time_s = &log.time_s[rows.clone()];
        let current_a = &log.current_a[rows];
        let even_s = Sampling::of([time_s].into_iter()).even_s;
        if discretisation == Discretisation::Euler && time_s.len() > 1 && !grid.is_euler_for(even_s) {
            return Self::after_gap();
        }
        let drive = Drive { rule: discretisation, time_s, current_a };
        Self {
            state: Filters::responses(Arch::new(), drive, even_s, grid.taus_s(), &self.state).last_state(),
            charge_as: discretisation.charge_as(time_s, current_a, self.charge_as)[time_s.len() - 1],
            known_for_s: self.known_for_s + time_s[time_s.len() - 1] - time_s[0],
            after_gap: self.after_gap,
        }
    }

    /// The same history on the grid `to`. If the responses on `from` do not determine it, the result is as after a gap.
    pub fn regridded(&self, from: &Grid, to: &Grid) -> Self {
        if self.state.is_empty() {
            return self.clone();
        }
        match from.responses_on(to, &self.state) {
            Some(state) => Self { state, ..*self },
            None => Self::after_gap(),
        }
    }
}

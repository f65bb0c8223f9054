//! A log laid out for estimation: its stretches of known current, and the grid that suits them.

use std::ops::Range;
use std::sync::Arc;

use pulp::Arch;

use super::Plan;
use super::compress::Filters;
use super::config::InitialState;
use super::result::Context;
use crate::data::{Log, Sampling};
use crate::error::{Result, Warning, require};
use crate::model::{Discretisation, Grid};
use crate::numeric::range;

/// A stretch with fewer samples cannot carry even its own offset and initial voltages.
pub(crate) const MIN_SAMPLES: usize = 20;

/// What earlier current has left behind at a sample.
#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    /// The response of each branch of the grid. Empty means at rest.
    pub state: Vec<f64>,
    /// The charge taken out since the SOC was `soc0`.
    pub charge_as: f64,
    /// For how long the current has been known.
    pub age_s: f64,
    /// Whether there was a gap since the start of the log, so that neither `soc0` nor rest applies.
    pub after_gap: bool,
}

impl History {
    pub fn after_gap() -> Self {
        Self { after_gap: true, ..Self::default() }
    }

    /// At a log's first sample, after the current that `--from` cut off, if any.
    pub fn at_start(plan: &Plan, lead_in: Option<&Log>, grid: &Grid) -> Self {
        let Some(lead_in) = lead_in else { return Self::default() };
        let history = Self::default().advance(lead_in, 0..lead_in.len(), grid, plan.model.discretisation);
        match plan.fit.initial_state {
            InitialState::Rest => history,
            // The user cut that current off, perhaps because it is wrong. Only its charge is kept.
            InitialState::Free => Self { state: Vec::new(), age_s: 0.0, ..history },
        }
    }

    /// The history of the opposite current.
    pub fn negate(&mut self) {
        self.state.iter_mut().chain([&mut self.charge_as]).for_each(|value| *value = -*value);
    }

    /// The history at the last of `rows`, if this is the one at their first.
    pub fn advance(&self, log: &Log, rows: Range<usize>, grid: &Grid, rule: Discretisation) -> Self {
        if let Some(&gap) = log.gaps.iter().rfind(|&&gap| gap > rows.start && gap < rows.end) {
            return Self::after_gap().advance(log, gap..rows.end, grid, rule);
        }
        let (time_s, current_a) = (&log.time_s[rows.clone()], &log.current_a[rows]);
        let even_s = Sampling::of([time_s].into_iter()).even_s;
        if rule == Discretisation::Euler && time_s.len() > 1 && !grid.is_euler_for(even_s) {
            return Self::after_gap();
        }
        Self {
            state: Filters::new(Arch::new(), rule, even_s, grid.taus_s(), &self.state, &[])
                .state_after(time_s, current_a),
            charge_as: rule.charge_as(time_s, current_a, self.charge_as)[time_s.len() - 1],
            age_s: self.age_s + time_s[time_s.len() - 1] - time_s[0],
            after_gap: self.after_gap,
        }
    }
}

/// Consecutive samples with no gap. They share one OCV correction and one set of initial voltages.
pub(crate) struct Stretch<'a> {
    pub rows: Range<usize>,
    pub time_s: &'a [f64],
    pub current_a: &'a [f64],
    pub charge_as: Vec<f64>,
    /// Of the samples that count.
    pub charge_range_as: [f64; 2],
    pub weight: Option<Vec<f64>>,
    pub state: Vec<f64>,
    pub age_s: f64,
    pub after_gap: bool,
}

impl<'a> Stretch<'a> {
    /// `selected` says which of the rows count; the others only drive the branches.
    pub fn new(
        log: &'a Log,
        rows: Range<usize>,
        history: History,
        rule: Discretisation,
        selected: Option<&[bool]>,
    ) -> Self {
        let (time_s, current_a) = (&log.time_s[rows.clone()], &log.current_a[rows.clone()]);
        let charge_as = rule.charge_as(time_s, current_a, history.charge_as);
        let mut weight = log.weight.as_ref().map(|weight| weight[rows.clone()].to_vec());
        if let Some(selected) = selected {
            let weight = weight.get_or_insert_with(|| vec![1.0; rows.len()]);
            weight.iter_mut().zip(selected).for_each(|(weight, &selected)| *weight *= f64::from(selected));
        }
        let (low, high) = match &weight {
            None => range(charge_as.iter().copied()),
            Some(weight) => {
                range(charge_as.iter().zip(weight).filter(|&(_, &weight)| weight > 0.0).map(|(&charge, _)| charge))
            }
        };
        let charge_range_as = if low <= high { [low, high] } else { [0.0; 2] };
        let History { state, age_s, after_gap, .. } = history;
        Self { rows, time_s, current_a, charge_as, charge_range_as, weight, state, age_s, after_gap }
    }

    pub fn history(&self) -> History {
        History {
            state: self.state.clone(),
            charge_as: self.charge_as[0],
            age_s: self.age_s,
            after_gap: self.after_gap,
        }
    }

    pub fn len(&self) -> usize {
        self.time_s.len()
    }

    pub fn duration_s(&self) -> f64 {
        self.time_s[self.len() - 1] - self.time_s[0]
    }
}

pub(crate) struct Frame<'a> {
    pub plan: &'a Plan,
    pub log: &'a Log,
    pub sampling: Sampling,
    pub grid: Arc<Grid>,
    pub stretches: Vec<Stretch<'a>>,
    /// Whether the model must be simulated sample by sample, as it cannot be compressed.
    pub direct: bool,
    pub arch: Arch,
    pub warnings: Vec<Warning>,
    pub context: Arc<Context>,
}

impl<'a> Frame<'a> {
    /// A whole log.
    pub fn new(plan: &'a Plan, log: &'a Log) -> Result<Self> {
        let sampling = log.sampling();
        require!(sampling.duration_s > 0.0, "too few rows: the log has no two samples without a gap between them");
        let grid = plan.grid(&sampling);
        let history = History::at_start(plan, log.lead_in.as_deref(), &grid);
        Self::continuing(plan, log, grid, history)
    }

    /// A log whose first sample has a history on `grid`.
    pub fn continuing(plan: &'a Plan, log: &'a Log, grid: Arc<Grid>, history: History) -> Result<Self> {
        require!(
            log.len() >= MIN_SAMPLES,
            "too few rows: a fit needs at least {MIN_SAMPLES} samples, and this has {}",
            log.len()
        );
        let histories = std::iter::once(history).chain(std::iter::repeat_with(History::after_gap));
        let stretches = log
            .runs()
            .zip(histories)
            .map(|(rows, history)| Stretch::new(log, rows, history, plan.model.discretisation, None));
        Self::of(plan, log, log.sampling(), grid, stretches.collect())
    }

    pub fn of(
        plan: &'a Plan,
        log: &'a Log,
        sampling: Sampling,
        grid: Arc<Grid>,
        mut stretches: Vec<Stretch<'a>>,
    ) -> Result<Self> {
        let longest = stretches.iter().map(Stretch::len).max().unwrap_or(0);
        require!(
            longest >= MIN_SAMPLES,
            "too few rows: a fit needs at least {MIN_SAMPLES} samples without a gap, and this has {longest}"
        );
        let short: usize = stretches.iter().map(Stretch::len).filter(|&length| length < MIN_SAMPLES).sum();
        stretches.retain(|stretch| stretch.len() >= MIN_SAMPLES);
        let mut warnings = Vec::new();
        if short > 0 {
            let message =
                format!("{short} samples were left out: they lie between gaps, in runs of fewer than {MIN_SAMPLES}");
            warnings.push(Warning::new("short_runs", message));
        }
        let direct = plan.is_direct(&sampling, &grid);
        let context = Arc::new(Context {
            circuit: plan.circuit.clone(),
            rule: plan.model.discretisation,
            given_ocv: plan.cell.ocv.clone(),
            step_s: sampling.median_s,
            duration_s: sampling.duration_s,
            settings: plan.settings.clone(),
        });
        Ok(Self { context, plan, log, sampling, grid, stretches, direct, arch: Arch::new(), warnings })
    }
}

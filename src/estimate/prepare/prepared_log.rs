//! A log laid out for estimation: its stretches, and the grid of time constants that suits them.

use std::sync::Arc;

use pulp::Arch;

use super::current_logger::CurrentLogger;
use super::history::History;
use super::stretch::{MIN_SAMPLES, Stretch};
use crate::data::{Log, Sampling};
use crate::error::{Code, FitError, Warning};
use crate::estimate::settings::{LadderKind, Settings};
use crate::model::{Discretisation, Fineness, Grid};

#[derive(Clone)]
pub(crate) struct PreparedLog<'a> {
    pub settings: &'a Settings,
    /// The whole log, including the rows that are in no stretch.
    pub whole: &'a Log,
    /// How the current was recorded. The current in `whole` is already repaired.
    pub current: CurrentLogger,
    pub sampling: Sampling,
    pub grid: Arc<Grid>,
    pub stretches: Vec<Stretch<'a>>,
    /// Whether a fit leaves out the voltages in the knees of the OCV.
    pub leaves_out_knees: bool,
    /// The instruction set of the kernels.
    pub arch: Arch,
    pub warnings: Vec<Warning>,
}

/// The grid of time constants that represents the circuit from a log's shortest step to its duration.
pub(crate) fn grid_for(settings: &Settings, sampling: &Sampling) -> Arc<Grid> {
    let fineness = if settings.model.ladder == LadderKind::Valsa { Fineness::Fine } else { settings.circuit.fineness };
    Arc::new(match (settings.discretisation(), sampling.even_s) {
        (Discretisation::Euler, Some(step_s)) => Grid::euler(step_s, sampling.duration_s),
        _ => Grid::new(sampling.resolved_s, sampling.duration_s, fineness),
    })
}

fn too_few_rows(reason: String) -> FitError {
    FitError::TooFewSamples(format!("too few rows: {reason}"))
}

impl<'a> PreparedLog<'a> {
    /// Prepares a whole log. Its history comes from its lead-in, if it has one.
    pub fn new(settings: &'a Settings, log: &'a Log, current: CurrentLogger) -> Result<Self, FitError> {
        let sampling = Self::checked_sampling(log)?;
        let grid = grid_for(settings, &sampling);
        let history = History::at_start(settings, log.lead_in.as_deref(), &grid, current.discretisation);
        Self::continuing(settings, log, current, sampling, grid, history)
    }

    /// The log's time steps. Fails if no two samples are without a gap between them.
    pub fn checked_sampling(log: &Log) -> Result<Sampling, FitError> {
        let sampling = log.sampling();
        if sampling.duration_s <= 0.0 {
            return Err(too_few_rows("the log has no two samples without a gap between them".to_owned()));
        }
        Ok(sampling)
    }

    /// Prepares a log that continues earlier current. `history` is the state on `grid` at its first sample.
    pub fn continuing(
        settings: &'a Settings,
        log: &'a Log,
        current: CurrentLogger,
        sampling: Sampling,
        grid: Arc<Grid>,
        history: History,
    ) -> Result<Self, FitError> {
        if log.len() < MIN_SAMPLES {
            return Err(too_few_rows(format!(
                "a fit needs at least {MIN_SAMPLES} samples, and this has {}",
                log.len()
            )));
        }
        let histories = std::iter::once(history).chain(std::iter::repeat_with(History::after_gap));
        let mut stretches = Vec::new();
        for (rows, history) in log.runs().zip(histories) {
            stretches.push(Stretch::new(log, rows, history, current.discretisation, None));
        }
        let prepared = Self::from_stretches(settings, log, current, sampling, grid, stretches)?;
        Ok(Self { leaves_out_knees: settings.leaves_out_knees(), ..prepared })
    }

    /// Prepares chosen stretches of a log, whose histories are on `grid`. No rows are left out for being in a knee.
    pub fn from_stretches(
        settings: &'a Settings,
        log: &'a Log,
        current: CurrentLogger,
        sampling: Sampling,
        grid: Arc<Grid>,
        mut stretches: Vec<Stretch<'a>>,
    ) -> Result<Self, FitError> {
        let longest = stretches.iter().map(Stretch::len).max().unwrap_or(0);
        if longest < MIN_SAMPLES {
            return Err(too_few_rows(format!(
                "a fit needs at least {MIN_SAMPLES} samples without a gap, and this has {longest}"
            )));
        }
        if let Some(states) = &settings.circuit.states {
            let cell = &settings.cell;
            let counts_from_soc0 = cell.soc0.is_some() && stretches.iter().all(|stretch| !stretch.history.after_gap);
            let has_soc = log.soc.is_some() || (cell.capacity_ah.is_some() && (counts_from_soc0 || cell.ocv.is_some()));
            states.require_drivers(has_soc, log.filled_temperature_c().is_some()).map_err(FitError::settings)?;
        }
        let short_run_samples: usize = stretches.iter().map(Stretch::len).filter(|&length| length < MIN_SAMPLES).sum();
        stretches.retain(|stretch| stretch.len() >= MIN_SAMPLES);
        let mut warnings = Vec::new();
        if short_run_samples > 0 {
            let message = format!(
                "{short_run_samples} samples were left out: they lie between gaps, in runs of fewer than {MIN_SAMPLES}"
            );
            warnings.push(Warning::new(Code::ShortRuns, message));
        }
        Ok(Self {
            settings,
            whole: log,
            current,
            sampling,
            grid,
            stretches,
            leaves_out_knees: false,
            arch: Arch::new(),
            warnings,
        })
    }

    /// A copy whose branch responses and charge use another discretisation.
    pub fn with_discretisation(&self, discretisation: Discretisation) -> Self {
        let stretches = self.stretches.iter().map(|stretch| stretch.with_discretisation(discretisation)).collect();
        Self { current: self.current.with_discretisation(discretisation), stretches, ..self.clone() }
    }

    /// The mean of `min(|step / median step - 1|, 1)` over the time steps.
    pub fn jitter(&self) -> f64 {
        if self.sampling.even_s.is_some() {
            return 0.0;
        }
        let steps = self.stretches.iter().flat_map(|stretch| stretch.time_s.windows(2));
        let deviations = steps.map(|pair| ((pair[1] - pair[0]) / self.sampling.median_s - 1.0).abs().min(1.0));
        deviations.sum::<f64>() / self.stretches.iter().map(Stretch::len).sum::<usize>() as f64
    }
}

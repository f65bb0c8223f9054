//! The Monte Carlo study of `fit`, as in the paper: each run has the same current, with new noise and a new initial
//! guess. The estimates are scored against the simulated cell's values and the Cramér-Rao bound.

use rayon::prelude::*;

use super::gate::StudyConfig;
use super::result::{Experiment, ParameterStudy, Study, StudyCommand};
use super::scoring::{RunEstimate, Runs, Target};
use crate::data::{DataConfig, as_if_read};
use crate::error::{Error, Result, require};
use crate::estimate::{Estimate, ParameterEstimate, Settings, fit, unused};
use crate::progress::Observer;
use crate::synth::{Plant, Sensors};

/// The Cramér-Rao bound is averaged over the patterns of lost rows of at most this many runs. Each costs a fit.
const MAX_LOSS_PATTERNS: usize = 32;

/// Gives the plant of a run.
type Simulate<'a> = &'a (dyn Fn(u64) -> Result<Plant> + Sync);

/// A simulated cell, and how its logs are read and fitted.
struct Bench<'a> {
    settings: &'a Settings,
    /// The plant of the first run, which serves for all runs unless they differ.
    plant: &'a Plant,
    simulate: Simulate<'a>,
    data: &'a DataConfig,
    /// The true values, in the fitted circuit's order. NaN where the simulated circuit has no such parameter.
    truth: Vec<f64>,
}

impl Bench<'_> {
    fn fit(&self, settings: &Settings, sensors: Sensors) -> Result<Estimate> {
        let log = match sensors {
            Sensors::Real { run } if self.plant.differs_by_run() => (self.simulate)(run)?.measure(sensors),
            _ => self.plant.measure(sensors),
        };
        Ok(fit(settings, &as_if_read(log, self.data)?)?)
    }

    /// An estimate's parameters, reordered so that interchangeable elements match their true counterparts.
    fn relabelled(&self, estimate: &Estimate) -> Vec<ParameterEstimate> {
        let counterparts = self.settings.circuit.counterparts(&self.truth, &estimate.values());
        counterparts.into_iter().map(|k| estimate.parameters[k].clone()).collect()
    }

    fn run(&self, run: u64) -> Result<Vec<ParameterEstimate>> {
        let estimate = self.fit(&self.settings.with_random_start(run), Sensors::Real { run })?;
        estimate.require_usable()?;
        Ok(self.relabelled(&estimate))
    }

    /// The Cramér-Rao bound of each parameter. The information is that of the noise-free log, whose
    /// fit is the truth. Where runs lose rows, the variance is the mean over their patterns of loss.
    fn cramer_rao_bounds(&self, runs: usize) -> Result<Vec<f64>> {
        let mut noiseless_fits = match self.fit(self.settings, Sensors::Perfect) {
            Err(Error::NoResult(_)) => Vec::new(),
            Err(error) => return Err(error),
            Ok(estimate) => vec![self.relabelled(&estimate)],
        };
        if self.plant.loses_rows() {
            let fit_pattern = |run| {
                let estimate = self.fit(self.settings, Sensors::Noiseless { run }).ok()?;
                Some(self.relabelled(&estimate))
            };
            noiseless_fits = (0..runs.min(MAX_LOSS_PATTERNS) as u64).into_par_iter().filter_map(fit_pattern).collect();
        }
        let bound = |k: usize| {
            let variances = noiseless_fits.iter().map(|parameters| parameters[k].unit_error.powi(2));
            self.plant.voltage_noise_v() * (variances.sum::<f64>() / noiseless_fits.len() as f64).sqrt()
        };
        Ok((0..self.truth.len()).map(bound).collect())
    }
}

/// The fraction of intervals that hold the truth. `None` if there are none.
fn coverage(intervals: &[[f64; 2]], truth: f64) -> Option<f64> {
    if intervals.is_empty() {
        return None;
    }
    let covering = intervals.iter().filter(|[low, high]| (*low..=*high).contains(&truth)).count();
    Some(covering as f64 / intervals.len() as f64)
}

/// Runs the study, and checks it against `config.limits`.
pub(crate) fn study(
    settings: &Settings,
    simulate: Simulate,
    data: &DataConfig,
    config: &StudyConfig,
    experiment: Experiment,
    observer: &Observer,
) -> Result<Study> {
    let plant = &simulate(0)?;
    require!(plant.truth().len() == 1, "a study simulates one cell; for a pack, use `synth --cells` and `track`");
    let names = &settings.circuit.names;
    let truth = settings.circuit.values_in_order(&plant.truth()[0]);
    let scored: Vec<usize> = (0..names.len()).filter(|&k| !truth[k].is_nan()).collect();
    require!(!scored.is_empty(), "the fitted circuit and the simulated one have no parameter in common");
    config.check(&scored.iter().map(|&k| names[k].clone()).collect::<Vec<_>>())?;
    let bench = Bench { settings, plant, simulate, data, truth };
    let cramer_rao_bounds = bench.cramer_rao_bounds(config.runs)?;

    let runs = Runs::execute(config.runs, observer, |run| bench.run(run))?;
    let score_parameter = |&k: &usize| {
        let run_estimate = |parameters: &Vec<ParameterEstimate>| {
            let ParameterEstimate { value, ci95, identified, .. } = parameters[k];
            Some(RunEstimate { value, ci95, identified })
        };
        let estimates: Vec<_> = runs.successes().map(run_estimate).collect();
        let unit = runs.successes().next().map_or("", |parameters| &parameters[k].unit);
        let target = Target { name: &names[k], unit, truth: bench.truth[k], cramer_rao: cramer_rao_bounds[k] };
        let profiles: Vec<[f64; 2]> = runs.successes().filter_map(|parameters| parameters[k].profile_ci95).collect();
        ParameterStudy { profile_coverage95: coverage(&profiles, target.truth), ..target.score(&estimates) }
    };

    let mut warnings = as_if_read(plant.measure(Sensors::Perfect), data)?.warnings;
    warnings.extend(unused(settings, false));
    if let Some(warning) = runs.warning() {
        warnings.push(warning);
    }
    let failures = runs.failures();
    let mut study = Study {
        command: StudyCommand::Fit,
        circuit: settings.circuit.text.clone(),
        solver: settings.solver.name(),
        runs: config.runs,
        failed: failures.len(),
        failures,
        parameters: scored.iter().map(score_parameter).collect(),
        violations: None,
        warnings,
        experiment,
    };
    study.violations = config.limits.violations(&study);
    Ok(study)
}

//! The paper's experiment: the same current again and again, with new noise and a new initial guess.

use rayon::prelude::*;

use super::gate::StudyConfig;
use super::result::{Experiment, FailedRun, ParameterStudy, Study};
use crate::data::{DataConfig, as_if_read};
use crate::error::{Code, Error, Result, Warning, require};
use crate::estimate::{Estimate, ParameterEstimate, Settings, fit, unused};
use crate::numeric::range;
use crate::progress::{Counter, Observer};
use crate::synth::{Plant, Sensors};

/// The bound is averaged over the lost rows of at most this many runs, each of which costs a fit.
const PATTERNS: usize = 32;

fn summarise(name: &str, truth: f64, estimates: &[&ParameterEstimate], cramer_rao: f64) -> ParameterStudy {
    let count = estimates.len() as f64;
    let mean = estimates.iter().map(|estimate| estimate.value).sum::<f64>() / count;
    let squares: f64 = estimates.iter().map(|estimate| (estimate.value - mean).powi(2)).sum();
    let errors_pct: Vec<f64> = estimates.iter().map(|estimate| 100.0 * (estimate.value / truth - 1.0)).collect();
    let (min_error_pct, max_error_pct) = range(errors_pct.iter().map(|error| error.abs()));
    let covers = |estimate: &ParameterEstimate| (estimate.ci95[0]..=estimate.ci95[1]).contains(&truth);
    ParameterStudy {
        name: name.to_owned(),
        unit: estimates.first().map_or_else(String::new, |estimate| estimate.unit.clone()),
        truth,
        mean,
        std: if count > 1.0 { (squares / (count - 1.0)).sqrt() } else { f64::NAN },
        mean_error_pct: errors_pct.iter().map(|error| error.abs()).sum::<f64>() / count,
        min_error_pct,
        max_error_pct,
        cramer_rao,
        coverage95: estimates.iter().filter(|estimate| covers(estimate)).count() as f64 / count,
        unidentified: estimates.iter().filter(|estimate| !estimate.identified).count(),
        errors_pct,
        misses: (0..estimates.len()).filter(|&k| !(estimates[k].identified && covers(estimates[k]))).collect(),
    }
}

/// Gives the plant of a run.
type Simulate<'a> = &'a (dyn Fn(u64) -> Result<Plant> + Sync);

/// A simulated cell, and how its logs are read and fitted.
struct Bench<'a> {
    settings: &'a Settings,
    /// That of the first run, and of all unless they differ.
    plant: &'a Plant,
    simulate: Simulate<'a>,
    data: &'a DataConfig,
    /// In the fitted circuit's order. NaN where the simulated circuit has no such parameter.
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

    /// An estimate's parameters, each in the place of the true one whose role it plays.
    fn relabelled(&self, estimate: &Estimate) -> Vec<ParameterEstimate> {
        let counterparts = self.settings.circuit.counterparts(&self.truth, &estimate.values());
        counterparts.into_iter().map(|k| estimate.parameters[k].clone()).collect()
    }

    fn run(&self, run: u64) -> Result<Vec<ParameterEstimate>> {
        let estimate = self.fit(&self.settings.guessing(run), Sensors::Real { run })?;
        estimate.require_usable().map(|()| self.relabelled(&estimate))
    }

    /// The Cramér-Rao bound of each parameter. The information is that of the noise-free log, whose
    /// fit is the truth. Where runs lose rows, the variance is the mean over their patterns of loss.
    fn bounds(&self, runs: usize) -> Result<Vec<f64>> {
        let mut ideals = match self.fit(self.settings, Sensors::Perfect) {
            Err(Error::NoResult(_)) => Vec::new(),
            other => vec![self.relabelled(&other?)],
        };
        if self.plant.loses_rows() {
            let ideal = |run| Some(self.relabelled(&self.fit(self.settings, Sensors::Noiseless { run }).ok()?));
            ideals = (0..runs.min(PATTERNS) as u64).into_par_iter().filter_map(ideal).collect();
        }
        let bound = |k: usize| {
            let variances = ideals.iter().map(|parameters| parameters[k].unit_error.powi(2));
            self.plant.voltage_noise_v() * (variances.sum::<f64>() / ideals.len() as f64).sqrt()
        };
        Ok((0..self.truth.len()).map(bound).collect())
    }
}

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
    let (names, truth) = (&settings.circuit.names, settings.circuit.in_order(&plant.truth()[0]));
    let scored: Vec<usize> = (0..names.len()).filter(|&k| !truth[k].is_nan()).collect();
    require!(!scored.is_empty(), "the fitted circuit and the simulated one have no parameter in common");
    config.check(&scored.iter().map(|&k| names[k].clone()).collect::<Vec<_>>())?;
    let bench = Bench { settings, plant, simulate, data, truth };
    let bounds = bench.bounds(config.runs)?;

    let counter = Counter::new(observer, Some(config.runs));
    let run = |run: usize| {
        let outcome = bench.run(run as u64);
        counter.tick().map(|()| outcome)
    };
    let outcomes = (0..config.runs).into_par_iter().map(run).collect::<Result<Vec<_>>>()?;
    let failure =
        |(run, outcome): (usize, &Result<_>)| Some(FailedRun { run, reason: outcome.as_ref().err()?.to_string() });
    let failures: Vec<FailedRun> = outcomes.iter().enumerate().filter_map(failure).collect();
    let parameter = |&k: &usize| {
        let estimates: Vec<&ParameterEstimate> = outcomes.iter().flatten().map(|parameters| &parameters[k]).collect();
        summarise(&names[k], bench.truth[k], &estimates, bounds[k])
    };

    let mut warnings = as_if_read(plant.measure(Sensors::Perfect), data)?.warnings;
    warnings.extend(unused(settings, false));
    if let Some(FailedRun { run, reason }) = failures.first() {
        let (failed, runs) = (failures.len(), config.runs);
        let message = format!("{failed} of {runs} runs failed, and are not in the statistics; run {run}: {reason}");
        warnings.push(Warning::new(Code::FailedRuns, message));
    }
    let mut study = Study {
        circuit: settings.circuit.text.clone(),
        solver: settings.solver.name(),
        runs: config.runs,
        failed: failures.len(),
        failures,
        parameters: scored.iter().map(parameter).collect(),
        violations: None,
        warnings,
        experiment,
    };
    study.violations = config.limits.violations(&study);
    Ok(study)
}

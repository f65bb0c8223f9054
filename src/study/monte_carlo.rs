//! The paper's experiment: the same current again and again, with new noise and a new initial guess.

use rayon::prelude::*;
use serde::Serialize;

use super::StudyConfig;
use crate::error::{Error, Result, Warning, require};
use crate::estimate::{ParameterEstimate, Plan};
use crate::numeric::range;
use crate::progress::{Counter, Observer};
use crate::synth::Plant;
use crate::values::{Named, by_name};

/// The estimator's accuracy over many simulated logs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Study {
    /// The circuit that was fitted.
    pub circuit: String,
    /// The solver's name.
    pub solver: String,
    /// How many fits were tried.
    pub runs: usize,
    /// How many of them gave no usable result. The statistics are of the others.
    pub failed: usize,
    /// Which those were, and why.
    pub failures: Vec<FailedRun>,
    /// Each parameter that has a true value.
    #[serde(serialize_with = "by_name")]
    pub parameters: Vec<ParameterStudy>,
    /// The limits of `study.limits` that were broken; `None` if there are no limits.
    pub violations: Option<Vec<String>>,
    /// What to know before using it.
    pub warnings: Vec<Warning>,
}

/// A run of a study that gave no usable result.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FailedRun {
    /// Its number, from 0.
    pub run: usize,
    /// Why.
    pub reason: String,
}

/// One parameter over the runs of a study.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ParameterStudy {
    /// Such as `R0`.
    #[serde(skip)]
    pub name: String,
    /// The unit of `truth`, `mean`, `std` and `cramer_rao`.
    pub unit: String,
    /// The simulated cell's value.
    pub truth: f64,
    /// The mean of the estimates.
    pub mean: f64,
    /// Their standard deviation.
    pub std: f64,
    /// The mean of their absolute errors.
    pub mean_error_pct: f64,
    /// The smallest absolute error.
    pub min_error_pct: f64,
    /// The largest absolute error.
    pub max_error_pct: f64,
    /// The Cramér-Rao bound on `std`, counting only the voltage noise, taken as white.
    pub cramer_rao: f64,
    /// The fraction of 95 % intervals that hold the truth.
    pub coverage95: f64,
    /// The number of runs that called it not identified. They count in the statistics.
    pub unidentified: usize,
    /// Each run's signed error.
    #[serde(skip)]
    pub errors_pct: Vec<f64>,
}

impl Named for ParameterStudy {
    fn name(&self) -> &str {
        &self.name
    }
}

impl Study {
    /// Whether some run gave a result, and no limit was broken.
    pub fn passed(&self) -> bool {
        self.failed < self.runs && self.violations.as_ref().is_none_or(Vec::is_empty)
    }
}

fn summarise(name: &str, truth: f64, estimates: &[&ParameterEstimate], cramer_rao: f64) -> ParameterStudy {
    let count = estimates.len() as f64;
    let mean = estimates.iter().map(|estimate| estimate.value).sum::<f64>() / count;
    let squares: f64 = estimates.iter().map(|estimate| (estimate.value - mean).powi(2)).sum();
    let errors_pct: Vec<f64> = estimates.iter().map(|estimate| 100.0 * (estimate.value / truth - 1.0)).collect();
    let (min_error_pct, max_error_pct) = range(errors_pct.iter().map(|error| error.abs()));
    let covered = estimates.iter().filter(|estimate| (estimate.ci95[0]..=estimate.ci95[1]).contains(&truth)).count();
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
        coverage95: covered as f64 / count,
        unidentified: estimates.iter().filter(|estimate| !estimate.identified).count(),
        errors_pct,
    }
}

pub(crate) fn study(plan: &Plan, plant: &Plant, config: &StudyConfig, observer: &Observer) -> Result<Study> {
    let clean = plant.measure(None);
    require!(clean.truth.len() == 1, "a study simulates one cell; for a pack, use `synth --cells` and `track`");
    let truths: Vec<(usize, f64)> =
        plan.circuit.names.iter().enumerate().filter_map(|(k, name)| Some((k, *clean.truth[0].get(name)?))).collect();
    require!(!truths.is_empty(), "the fitted circuit and the simulated one have no parameter in common");
    config.check(&truths.iter().map(|&(k, _)| plan.circuit.names[k].clone()).collect::<Vec<_>>())?;
    // The information is that of the noise-free log, whose fit is the truth.
    let ideal = match plan.fit(&clean.log) {
        Err(Error::NoResult(_)) => None,
        other => Some(other?),
    };

    let counter = Counter::new(observer, Some(config.runs));
    let run = |run: usize| {
        let outcome = plan.guessing(run as u64).fit(&plant.measure(Some(run as u64)).log);
        counter.tick().map(|()| outcome.and_then(|estimate| estimate.require_usable().map(|()| estimate.parameters)))
    };
    let outcomes = (0..config.runs).into_par_iter().map(run).collect::<Result<Vec<_>>>()?;
    let failure =
        |(run, outcome): (usize, &Result<_>)| Some(FailedRun { run, reason: outcome.as_ref().err()?.to_string() });
    let failures: Vec<FailedRun> = outcomes.iter().enumerate().filter_map(failure).collect();
    let parameter = |&(k, truth): &(usize, f64)| {
        let estimates: Vec<&ParameterEstimate> = outcomes.iter().flatten().map(|parameters| &parameters[k]).collect();
        let unit_error = ideal.as_ref().map_or(f64::NAN, |ideal| ideal.parameters[k].unit_error);
        summarise(&plan.circuit.names[k], truth, &estimates, unit_error * plant.voltage_noise_v())
    };
    let warning = failures.first().map(|first| {
        Warning::new(
            "failed_runs",
            format!(
                "{} of {} runs failed, and are not in the statistics; run {}: {}",
                failures.len(),
                config.runs,
                first.run,
                first.reason
            ),
        )
    });
    let mut study = Study {
        circuit: plan.circuit.text.clone(),
        solver: plan.solver.name(),
        runs: config.runs,
        failed: failures.len(),
        failures,
        parameters: truths.iter().map(parameter).collect(),
        violations: None,
        warnings: clean.log.warnings.into_iter().chain(warning).collect(),
    };
    study.violations = config.limits.violations(&study);
    Ok(study)
}

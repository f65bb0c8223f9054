//! The paper's experiment: the same current again and again, with new noise and a new initial guess.

use rayon::prelude::*;

use super::gate::StudyConfig;
use super::result::{FailedRun, ParameterStudy, Study};
use crate::data::{DataConfig, as_if_read};
use crate::error::{Error, Result, Warning, require};
use crate::estimate::{ParameterEstimate, Settings, fit, unused};
use crate::numeric::range;
use crate::progress::{Counter, Observer};
use crate::synth::Plant;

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

pub(crate) fn study(
    settings: &Settings,
    plant: &Plant,
    data: &DataConfig,
    config: &StudyConfig,
    observer: &Observer,
) -> Result<Study> {
    let clean = plant.measure(None);
    require!(clean.truth.len() == 1, "a study simulates one cell; for a pack, use `synth --cells` and `track`");
    let truths: Vec<(usize, f64)> = settings
        .circuit
        .names
        .iter()
        .enumerate()
        .filter_map(|(k, name)| Some((k, *clean.truth[0].get(name)?)))
        .collect();
    require!(!truths.is_empty(), "the fitted circuit and the simulated one have no parameter in common");
    config.check(&truths.iter().map(|&(k, _)| settings.circuit.names[k].clone()).collect::<Vec<_>>())?;
    let clean_log = as_if_read(clean.log, data)?;
    // The information is that of the noise-free log, whose fit is the truth.
    let ideal = match fit(settings, &clean_log).map_err(Error::from) {
        Err(Error::NoResult(_)) => None,
        other => Some(other?),
    };

    let counter = Counter::new(observer, Some(config.runs));
    let run = |run: usize| {
        let log = as_if_read(plant.measure(Some(run as u64)).log, data);
        let outcome = log.and_then(|log| Ok(fit(&settings.guessing(run as u64), &log)?));
        counter.tick().map(|()| outcome.and_then(|estimate| estimate.require_usable().map(|()| estimate.parameters)))
    };
    let outcomes = (0..config.runs).into_par_iter().map(run).collect::<Result<Vec<_>>>()?;
    let failure =
        |(run, outcome): (usize, &Result<_>)| Some(FailedRun { run, reason: outcome.as_ref().err()?.to_string() });
    let failures: Vec<FailedRun> = outcomes.iter().enumerate().filter_map(failure).collect();
    let parameter = |&(k, truth): &(usize, f64)| {
        let estimates: Vec<&ParameterEstimate> = outcomes.iter().flatten().map(|parameters| &parameters[k]).collect();
        let unit_error = ideal.as_ref().map_or(f64::NAN, |ideal| ideal.parameters[k].unit_error);
        summarise(&settings.circuit.names[k], truth, &estimates, unit_error * plant.voltage_noise_v())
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
        circuit: settings.circuit.text.clone(),
        solver: settings.solver.name(),
        runs: config.runs,
        failed: failures.len(),
        failures,
        parameters: truths.iter().map(parameter).collect(),
        violations: None,
        warnings: clean_log.warnings.into_iter().chain(unused(settings, false)).chain(warning).collect(),
    };
    study.violations = config.limits.violations(&study);
    Ok(study)
}

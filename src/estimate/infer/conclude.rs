//! Builds the [`Estimate`] of a settled fit.
//!
//! The steps are the jackknife's [inflation](super::birge_ratio), the [covariance](super::covariance), each parameter's
//! interval and [identifiability](super::identify), the residuals' statistics, the fitted OCV, and the warnings.

use std::sync::Arc;

use super::birge_ratio::{Disagreement, disagreement_warning, disagreements};
use super::covariance::{Covariance, Uncertainty};
use super::fit_warnings::{
    assumed_logger_warning, knee_warning, ladder_warning, nonlinear_logger_warning, outside_bounds_warning,
    unused_segments_warning,
};
use super::fitted_ocv::fitted_ocv;
use super::identify::{WidthCauses, reason_not_identified};
use super::logger::Logger;
use super::ocv_warnings::ocv_warnings;
use super::quality::{correlation_warning, misfit_warning, quality, residuals_as_logged};
use super::result::{Context, Diagnostics, Estimate, ParameterEstimate, SolverOutcome};
use crate::estimate::problem::Residuals;
use crate::estimate::select::{Attempt, Choice, FrozenFit, Settled, Trial};
use crate::estimate::settings::Settings;
use crate::model::{Discretisation, Magnitudes};

/// A fit is not adequate above this heteroscedasticity. The residuals at the current's steps are then ten times the
/// others, and no jackknife fit could show a misfit.
const MAX_HETEROSCEDASTICITY: f64 = 100.0;
/// Rows are evenly spaced if the time steps are within this share of their median, on average. A logger's are, whereas
/// a cycler changes its rate from step to step.
const MAX_JITTER: f64 = 0.08;

/// With `keep_residuals`, the estimate keeps the residual of each row, and what is needed to fit the same log again.
pub fn conclude(settled: Settled, keep_residuals: bool) -> Estimate {
    let Settled { attempt, mut residuals } = settled;
    let Attempt { trial, plan, noise } = attempt;
    let Trial { problem, choice, model } = trial;
    let log = problem.voltage.log;
    let settings = problem.settings();
    let frozen = settings.keeps_problem.then(|| Arc::new(FrozenFit::new(&problem, &choice)));

    let values = choice.coordinates.values(choice.x());
    let gradients = choice.coordinates.gradients(choice.x(), &model.along);
    let unknowns = choice.coordinates.free().len() + problem.nuisance_count(model.segments);
    let logger_unknowns = plan.logger.filter.values.iter().filter(|value| value.abs() > 0.0).count();

    let heteroscedasticity = residuals.moments.heteroscedasticity();
    let reweighting_factor = plan.row_weights.as_ref().map_or(1.0, |rows| rows.inflation);
    let noise_factor = heteroscedasticity * reweighting_factor;
    let disagreements = disagreements(&model, &noise, noise_factor, &mut residuals, &gradients);
    let disagreement_warning = disagreement_warning(&disagreements);
    let diagnostics = Diagnostics {
        ln_variance: noise.deviance(&model) / problem.samples() as f64,
        unknowns: unknowns + logger_unknowns,
        max_inflation: disagreements.iter().map(|disagreement| disagreement.inflation).fold(1.0, f64::max),
        has_even_rows: log.jitter() < MAX_JITTER,
        is_adequate: heteroscedasticity < MAX_HETEROSCEDASTICITY && disagreement_warning.is_none(),
        is_white: noise.is_white(),
    };
    let covariance = Covariance::new(&model, noise.bands, &plan, noise_factor);
    let parameters = parameter_estimates(settings, &choice, &values, &gradients, &covariance, &disagreements);

    let Residuals { moments, by_row_v } = residuals_as_logged(residuals, &plan);
    let fit = quality(&moments, problem.samples(), unknowns);
    let ocv = fitted_ocv(&model);
    let logger = Logger::new(log, plan.voltage.cell, &plan.logger);

    let mut warnings = log.warnings.clone();
    warnings.extend(knee_warning(problem.voltage.knee_samples));
    warnings.extend(ocv_warnings(&ocv, &settings.cell));
    warnings.extend(unused_segments_warning(settings, ocv.summary.segments));
    for parameter in &parameters {
        warnings.extend(parameter.warning());
        warnings.extend(outside_bounds_warning(settings, parameter));
    }
    warnings.extend(correlation_warning(&fit));
    warnings.extend(misfit_warning(&moments, &fit, log.whole));
    warnings.extend(ladder_warning(log, &values));
    warnings.extend(disagreement_warning);
    warnings.extend(logger.lag_warning(plan.logger.step_s));
    warnings.extend(assumed_logger_warning(settings, &plan.logger));
    warnings.extend(nonlinear_logger_warning(settings, &model));
    warnings.extend(choice.warnings);
    warnings.extend(plan.row_weights.as_ref().and_then(|rows| rows.warning.clone()));

    let is_euler = log.current.discretisation == Discretisation::Euler;
    let context = Context {
        circuit: settings.circuit.clone(),
        rule: if is_euler { Discretisation::Euler } else { logger.current_between_rows },
        logger: plan.logger,
        unexplained: 0.0,
        diagnostics,
        cell: settings.cell.clone(),
        step_s: log.sampling.median_s,
        duration_s: log.sampling.duration_s,
        settings: settings.toml.clone(),
        all_settings: keep_residuals.then(|| Arc::new(settings.clone())),
        rows: if keep_residuals { plan.row_weights } else { None },
        problem: frozen,
    };
    Estimate {
        circuit: settings.circuit.text.clone(),
        parameters,
        correlations: covariance.correlations(&gradients),
        time_constants_s: settings.circuit.pair_taus(&values).collect(),
        fit,
        ocv: ocv.summary,
        capacity_ah: None,
        capacity_ah_se: None,
        solver: SolverOutcome::new(settings.solver.name(), choice.solution.summary),
        branches: choice.branches,
        candidates: Vec::new(),
        spectrum: None,
        warnings,
        residual_v: if keep_residuals { by_row_v } else { Vec::new() },
        context,
        logger,
    }
}

/// Each parameter with its uncertainty and its verdict. The slices have an entry for each parameter of the circuit.
fn parameter_estimates(
    settings: &Settings,
    choice: &Choice,
    values: &[f64],
    gradients: &[Vec<f64>],
    covariance: &Covariance,
    disagreements: &[Disagreement],
) -> Vec<ParameterEstimate> {
    let circuit = &settings.circuit;
    let roles = circuit.roles();
    let mut estimates = Vec::with_capacity(values.len());
    for (k, definition) in circuit.parameters(&Magnitudes::NOMINAL).iter().enumerate() {
        let disagreement = &disagreements[k];
        let Uncertainty { std_error, margins, unit_error, logger_share, cost_scale } =
            covariance.uncertainty(&gradients[k], disagreement.inflation);
        let fixed_value = settings.constraints.fixed.get(&circuit.names[k]);
        let value = fixed_value.unwrap_or(values[k]);
        let mut estimate = ParameterEstimate {
            std_error,
            fixed: fixed_value.is_some() || (choice.coordinates.is_fixed(k) && std_error <= 0.0),
            cost_scale,
            unit_error,
            unshared_error: std_error,
            logger_error: logger_share.sqrt() * (margins[1] - margins[0]) / (2.0 * 1.96),
            ..ParameterEstimate::new(circuit, k, definition, roles[k], value, margins)
        };
        let causes = WidthCauses { logger_share, disagreement };
        estimate.note = reason_not_identified(settings, choice, k, &estimate, causes);
        estimate.identified = estimate.note.is_none();
        estimates.push(estimate);
    }
    estimates
}

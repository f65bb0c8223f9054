//! From a settled fit to an [`Estimate`], with its uncertainty and warnings.

use std::sync::Arc;

use super::covariance::{Covariance, Spread};
use super::fitted_ocv::fitted_ocv;
use super::guard::{Disagreement, disagreement_warning, disagreements};
use super::identify::{Widened, doubt, is_outside};
use super::logger::Logger;
use super::ocv_warnings::ocv_warnings;
use super::quality::{as_logged, correlation_warning, misfit_warning, quality};
use super::result::{Context, Diagnostics, Estimate, ParameterEstimate, SolverOutcome};
use crate::error::{Code, Warning};
use crate::estimate::prepare::{PreparedLog, VoltageLogger};
use crate::estimate::problem::Residuals;
use crate::estimate::select::{Attempt, Choice, FrozenFit, Settled, Trial};
use crate::estimate::settings::{LadderKind, Settings};
use crate::model::{Discretisation, Fineness, Magnitudes, Parameter, Role};

/// Beyond this, the residuals at the current's steps are ten times the others, and no refit could show a misfit.
const MOST_UNEVENNESS: f64 = 100.0;
/// A logger's steps stay within this share of their median, on average. A cycler changes its rate from step to step.
const MOST_JITTER: f64 = 0.08;

pub fn conclude(Settled { attempt, mut residuals }: Settled, keep_residuals: bool) -> Estimate {
    let Attempt { trial: Trial { problem, choice, model }, plan, noise } = attempt;
    let log = problem.voltage.log;
    let settings = problem.settings();
    let frozen = settings.keeps_problem.then(|| Arc::new(FrozenFit::new(&problem, &choice)));

    let values = choice.coordinates.values(choice.x());
    let gradients = choice.coordinates.gradients(choice.x(), &model.along);
    let unknowns = choice.coordinates.free().len() + problem.own_unknowns(model.segments);
    let unevenness = residuals.moments.unevenness();
    let noisier = unevenness * plan.rows.as_ref().map_or(1.0, |rows| rows.inflation);
    let disagreements = disagreements(&model, &noise, noisier, &mut residuals, &gradients);
    let diagnostics = Diagnostics {
        ln_variance: noise.deviance(&model) / problem.samples() as f64,
        unknowns: unknowns + plan.logger.filter.values.iter().filter(|value| value.abs() > 0.0).count(),
        disagreement: disagreements.iter().map(|disagreement| disagreement.inflation).fold(1.0, f64::max),
        has_even_rows: log.jitter() < MOST_JITTER,
        is_adequate: unevenness < MOST_UNEVENNESS && disagreement_warning(&disagreements).is_none(),
        is_white: noise.is_white(),
    };
    let covariance = Covariance::new(&model, noise.bands, &plan, noisier);
    let Residuals { moments, by_row_v } = as_logged(residuals, &plan);
    let roles = settings.circuit.roles();
    let describe = |(k, described): (usize, &Parameter)| {
        let spread = covariance.spread(&gradients[k], disagreements[k].inflation);
        parameter(settings, &choice, (k, described), roles[k], values[k], spread, &disagreements[k])
    };
    let parameters: Vec<ParameterEstimate> =
        settings.circuit.parameters(&Magnitudes::NOMINAL).iter().enumerate().map(describe).collect();
    let fit = quality(&moments, problem.samples(), unknowns);
    let ocv = fitted_ocv(&model);

    let mut warnings = log.warnings.clone();
    warnings.extend(knee_warning(problem.voltage.knee_samples));
    warnings.extend(ocv_warnings(&ocv, &settings.cell));
    if settings.fit.ocv_segments.is_some_and(|given| given > ocv.summary.segments) {
        let reason = format!("the log has samples for only {} of them", ocv.summary.segments);
        warnings.push(Warning::unused_setting("fit.ocv_segments", &reason));
    }
    warnings.extend(parameters.iter().flat_map(|parameter| parameter_warnings(settings, parameter)).flatten());
    warnings.extend(correlation_warning(&fit).into_iter().chain(misfit_warning(&moments, &fit, log.whole)));
    let logger = Logger::new(log, plan.voltage.cell, &plan.logger);
    warnings.extend(ladder_warning(log, &values));
    warnings.extend(disagreement_warning(&disagreements));
    warnings.extend(logger.lag_warning(plan.logger.step_s));
    warnings.extend(assumed_logger_warning(settings, &plan.logger));
    if model.of_circuit.is_none() && model.view.logger.is_some() && settings.finds_logger() {
        let message =
            "the logger was found with R0-CPE1 in place of the nonlinear circuit, and the intervals take it as exact";
        warnings.push(Warning::new(Code::LoggerAssumed, message));
    }
    warnings.extend(choice.warnings.into_iter().chain(plan.rows.as_ref().and_then(|rows| rows.warning.clone())));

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
        context: Context {
            circuit: settings.circuit.clone(),
            rule: if log.current.rule == Discretisation::Euler {
                log.current.rule
            } else {
                logger.current_between_rows
            },
            logger: plan.logger,
            unexplained: 0.0,
            diagnostics,
            cell: settings.cell.clone(),
            step_s: log.sampling.median_s,
            duration_s: log.sampling.duration_s,
            settings: settings.toml.clone(),
            all_settings: keep_residuals.then(|| Arc::new(settings.clone())),
            rows: plan.rows.filter(|_| keep_residuals),
            problem: frozen,
        },
        logger,
    }
}

fn assumed_logger_warning(settings: &Settings, logger: &VoltageLogger) -> Option<Warning> {
    let name = &settings.circuit.names[settings.circuit.series_resistance().filter(|_| logger.is_assumed)?];
    let message = format!(
        "this log cannot tell {name} from the logger's timing, so the current was taken as held between rows: {name} is the resistance to all that is faster than a step of {} s",
        logger.step_s as f32
    );
    Some(Warning::new(Code::LoggerAssumed, message))
}

fn knee_warning(samples: usize) -> Option<Warning> {
    let message = format!(
        "{samples} voltages in the knee at empty or full were left out, since no constant circuit holds there; `fit.loss = \"squares\"` keeps them"
    );
    (samples > 0).then(|| Warning::new(Code::Knee, message))
}

/// The user's formula was checked at its start, and may have left what RC branches can do since.
fn ladder_warning(log: &PreparedLog, values: &[f64]) -> Option<Warning> {
    /// Ten times what sampling leaves of any such network.
    const MOST_ERROR: f64 = 1e-3;
    let circuit = Some(&log.settings.circuit).filter(|own| !own.is_built_in && own.fineness == Fineness::Sampled)?;
    let error = circuit.ladder_error(values, log.sampling.median_s, log.sampling.duration_s);
    let message = format!(
        "at these values the ladder is {:.1} % from the circuit's impedance, so they are not those of its formula; bound them to where it is an RC network",
        100.0 * error
    );
    (error > MOST_ERROR).then(|| Warning::new(Code::LadderMismatch, message))
}

fn parameter(
    settings: &Settings,
    choice: &Choice,
    (k, described): (usize, &Parameter),
    role: Role,
    value: f64,
    Spread { std_error, reach, unit_error, logger_share, cost_scale }: Spread,
    disagreement: &Disagreement,
) -> ParameterEstimate {
    let given = settings.constraints.fixed.get(&settings.circuit.names[k]);
    let mut parameter = ParameterEstimate {
        std_error,
        fixed: given.is_some() || (choice.coordinates.is_fixed(k) && std_error <= 0.0),
        cost_scale,
        unit_error,
        own_error: std_error,
        logger_error: logger_share.sqrt() * (reach[1] - reach[0]) / (2.0 * 1.96),
        ..ParameterEstimate::new(&settings.circuit, k, described, role, given.unwrap_or(value), reach)
    };
    parameter.note = doubt(settings, choice, k, &parameter, Widened { logger_share, disagreement });
    parameter.identified = parameter.note.is_none();
    parameter
}

fn parameter_warnings(settings: &Settings, parameter: &ParameterEstimate) -> [Option<Warning>; 2] {
    let ParameterEstimate { name, value, .. } = parameter;
    let bounds = settings.constraints.bounds.get(name).filter(|_| settings.model.ladder == LadderKind::Valsa);
    let outside = bounds.filter(|&limits| is_outside(*value, limits)).map(|[low, high]| {
        let message = format!(
            "{name} is outside its bounds of {low} and {high}, which the reduced problem does not enforce; the physical parameterisation does"
        );
        Warning::new(Code::OutsideBounds, message)
    });
    [parameter.warning(), outside]
}

//! From a solver's answer to an [`Estimate`], with its uncertainty and warnings.

use super::case::{Case, Linearised, Solution};
use super::identify::{doubts, is_on_bound};
use super::objective::seeded;
use super::residuals::Moments;
use super::result::{Estimate, FitQuality, ParameterEstimate, SolverOutcome};
use super::space::{Space, derived_tau};
use super::uncertainty::Covariance;
use crate::error::Warning;
use crate::model::Scales;

/// The model near a solution. A coordinate on a bound stays in, as the cautious choice, unless it is
/// no parameter: `f_max` on the stability limit sits in a needle that says nothing about the rest.
pub(super) fn linearise<'a>(case: &Case<'a>, space: &impl Space, solution: &Solution) -> Linearised<'a> {
    let x = &solution.summary.x;
    let varies = |&k: &usize| !space.is_fixed(k) && (k < space.axes().len() || !is_on_bound(space, x, k));
    case.linearise(space, x, (0..x.len()).filter(varies).collect())
}

/// `inflation` multiplies the covariance.
pub(super) fn conclude(
    case: &Case,
    space: &impl Space,
    solution: Solution,
    linear: &Linearised,
    moments: &Moments,
    inflation: f64,
) -> Estimate {
    let (plan, x, level) = (case.frame.plan, &solution.summary.x, solution.level);
    let values = space.values_at(x);
    let mut gradients = vec![Vec::new(); values.len()];
    let mut duals = Vec::new();
    for &k in &linear.coordinates {
        space.values(&seeded(x, k).collect::<Vec<_>>(), &mut duals);
        gradients.iter_mut().zip(&duals).for_each(|(gradient, value)| gradient.push(value.eps));
    }
    let covariance = Covariance::new(linear, level);
    let widening = (inflation * moments.unevenness()).sqrt();

    let describe = |(k, described): (usize, crate::model::Parameter)| {
        let (name, spread) = (&plan.circuit.names[k], covariance.spread(&gradients[k]));
        let given = plan.constraints.fixed.get(name);
        let (value, std_error) = (given.unwrap_or(values[k]), spread.std_error * widening);
        let reach = spread.quantile * std_error;
        let ci95 = if described.kind.is_logarithmic() {
            [value * (-reach / value).exp(), value * (reach / value).exp()]
        } else {
            [value - reach, value + reach]
        };
        let [least, most] = described.kind.domain();
        let ci95 = ci95.map(|end| end.clamp(least, most));
        let fixed = given.is_some() || (space.is_fixed(k) && std_error <= 0.0);
        ParameterEstimate {
            name: name.clone(),
            value,
            unit: described.unit.to_owned(),
            std_error,
            ci95,
            identified: true,
            fixed,
            note: None,
            unit_error: spread.unit_error,
        }
    };
    let mut parameters: Vec<ParameterEstimate> =
        plan.parameters(&Scales::NOMINAL).into_iter().enumerate().map(describe).collect();

    let mut warnings = case.frame.warnings.clone();
    let ocv = super::ocv::summarise(case, linear, level, &mut warnings);
    for (doubt, parameter) in doubts(case, space, &solution, &parameters).into_iter().zip(&mut parameters) {
        if let Some(doubt) = &doubt {
            warnings.push(Warning::new("not_identified", format!("{} is not identified: {doubt}", parameter.name)));
        }
        (parameter.identified, parameter.note) = (doubt.is_none(), doubt);
        if let Some([low, high]) = plan.constraints.bounds.get(&parameter.name)
            && !(low - 1e-9 * low.abs()..=high + 1e-9 * high.abs()).contains(&parameter.value)
        {
            let message = format!(
                "{} is outside its bounds of {low} and {high}, which the reduced problem does not enforce; the physical parameterisation does",
                parameter.name
            );
            warnings.push(Warning::new("outside_bounds", message));
        }
    }

    let residuals = moments.statistics();
    if residuals.autocorrelation > 0.5 && moments.rmse_v() > 1e-5 {
        let message = format!(
            "the residuals are correlated ({:.2} from one sample to the next), so the circuit or the OCV may leave something out; the intervals allow for the correlation, but not for a wrong circuit",
            residuals.autocorrelation
        );
        warnings.push(Warning::new("correlated_residuals", message));
    }
    warnings.extend(moments.misfit_warning(case.frame.log));
    let (samples, sum_of_squares) = (case.samples(), moments.weighted_squares);
    // The noise variance is an unknown too.
    let unknowns = ((0..x.len()).filter(|&k| !space.is_fixed(k)).count() + case.nuisance(level) + 1) as f64;
    let deviance = samples as f64 * ((std::f64::consts::TAU * sum_of_squares / samples as f64).ln() + 1.0);
    let (aic, bic) = (deviance + 2.0 * unknowns, deviance + unknowns * (samples as f64).ln());

    let matrix = covariance.matrix(&gradients);
    let correlation = |a: usize, b: usize| (matrix[a][b] / (matrix[a][a] * matrix[b][b]).sqrt()).clamp(-1.0, 1.0);
    let taus = plan
        .circuit
        .parts
        .iter()
        .filter_map(|part| Some((part.derived_tau.clone()?, derived_tau(&values[part.parameters.clone()]))));
    let summary = solution.summary;
    Estimate {
        circuit: plan.circuit.text.clone(),
        correlations: (0..values.len()).map(|a| (0..values.len()).map(|b| correlation(a, b)).collect()).collect(),
        parameters,
        time_constants_s: taus.collect(),
        fit: FitQuality { samples, rmse_v: moments.rmse_v(), sum_of_squares, aic, bic, residuals },
        ocv,
        solver: SolverOutcome {
            name: plan.solver.name(),
            termination: summary.termination.as_str().to_owned(),
            converged: summary.termination.is_converged(),
            evaluations: summary.evaluations,
            history: summary.history,
        },
        branches: None,
        warnings,
        residual_v: Vec::new(),
        context: case.frame.context.clone(),
    }
}

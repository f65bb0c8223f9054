//! Choosing among circuits, by a Bayesian information criterion that allows for correlated residuals.
//!
//! Separate fits cannot be compared: each has its own rows, logger, OCV segments and weights. So the fit that describes
//! the log best settles those, and every circuit is solved again on that one frozen problem. Its weights whiten the
//! residuals scale by scale, and its dispersion turns a sum of squares into a chi-square:
//!
//! ```text
//! BIC = sum of squares / dispersion + free parameters * ln(samples)
//! ```

use std::sync::Arc;

use super::fit::Fitted;
use super::infer::{CircuitCandidate, Estimate};
use super::settings::Settings;
use super::whole_log::{fit, fit_and_freeze, fit_with_capacity};
use crate::data::Log;
use crate::error::{Code, FitError, Warning};
use crate::model::Circuit;
use crate::numeric::parallel_map;

/// The circuits that are tried, unless the user gives others.
pub(crate) const USUAL_CIRCUITS: [&str; 6] = [
    "R0-CPE1",
    "R0-p(R1,C1)",
    "R0-p(R1,C1)-CPE1",
    "R0-p(R1,C1)-p(R2,C2)",
    "R0-p(R1,C1)-p(R2,C2)-CPE1",
    "R0-p(R1,C1)-p(R2,C2)-p(R3,C3)",
];

/// A larger circuit must have a BIC that is lower by this much, which Kass and Raftery (1995) call strong evidence.
const STRONG_EVIDENCE: f64 = 6.0;
/// A solve may stop this far short of its minimum, since a chi-square need not be known better.
const NEGLIGIBLE_CHI_SQUARE: f64 = 0.01;

/// Akaike's criterion, with a variance for each time scale. It picks the fit whose problem is frozen, and favours the
/// larger circuits, which leave the smallest residuals.
fn aic(estimate: &Estimate, rows: usize) -> f64 {
    let diagnostics = estimate.context.diagnostics;
    rows as f64 * diagnostics.ln_variance + 2.0 * diagnostics.unknowns as f64
}

fn free_parameters(estimate: &Estimate) -> usize {
    estimate.parameters.iter().filter(|parameter| !parameter.fixed).count()
}

/// The settings of the circuit whose fit has the lowest AIC. If none has a fit, the error is the first circuit's.
fn best_by_aic<'s>(circuits: &'s [Settings], fits: &[Fitted<Estimate>], rows: usize) -> Fitted<&'s Settings> {
    let mut aics = Vec::new();
    for (settings, fit) in circuits.iter().zip(fits) {
        if let Ok(estimate) = fit {
            aics.push((settings, aic(estimate, rows)));
        }
    }
    match aics.into_iter().min_by(|(_, a), (_, b)| a.total_cmp(b)) {
        Some((settings, _)) => Ok(settings),
        None => Err(fits[0].clone().expect_err("no circuit has a fit")),
    }
}

/// The BIC of each circuit on one frozen problem. It is NaN for a circuit that has no fit.
fn bics(circuits: &[Settings], fits: &[Fitted<Estimate>], log: &Log) -> Fitted<Vec<f64>> {
    let best = best_by_aic(circuits, fits, log.len())?;
    // The frozen problem's grid must be fine enough for every circuit.
    let fineness = circuits.iter().map(|settings| settings.circuit.fineness).fold(best.circuit.fineness, Ord::max);
    let circuit = Arc::new(Circuit { fineness, ..Circuit::clone(&best.circuit) });
    let (reference, frozen) = fit_and_freeze(&Settings { circuit, ..best.clone() }, log)?;
    let dispersion = reference.dispersion();
    let refitter = frozen.refitter();

    let mut bics = Vec::new();
    for (settings, fit) in circuits.iter().zip(fits) {
        let Ok(estimate) = fit else {
            bics.push(f64::NAN);
            continue;
        };
        let negligible_cost = NEGLIGIBLE_CHI_SQUARE * dispersion;
        let refit =
            refitter.solve_multistart(settings, &estimate.values(), negligible_cost).map_err(FitError::settings)?;
        let penalty = free_parameters(estimate) as f64 * (frozen.samples as f64).ln();
        bics.push(refit.cost() / dispersion + penalty);
    }
    Ok(bics)
}

fn candidate(settings: &Settings, fit: &Fitted<Estimate>, delta_bic: f64) -> CircuitCandidate {
    let note = match fit {
        Ok(estimate) => {
            let unidentified = estimate.parameters.iter().filter(|parameter| !parameter.identified);
            let names: Vec<&str> = unidentified.map(|parameter| parameter.name.as_str()).collect();
            if names.is_empty() { None } else { Some(format!("not identified: {}", names.join(", "))) }
        }
        Err(error) => Some(error.to_string()),
    };
    CircuitCandidate {
        circuit: settings.circuit.text.clone(),
        free_parameters: fit.as_ref().map_or(settings.circuit.names.len(), free_parameters),
        delta_bic,
        rmse_v: fit.as_ref().map_or(f64::NAN, |estimate| estimate.fit.rmse_v),
        identified: note.is_none(),
        chosen: false,
        note,
    }
}

/// The index of the simplest identified circuit that is about as good as the best identified one. If none is
/// identified, any that has a fit will do. `ranked` is in order of rising BIC.
fn simplest_good_circuit(ranked: &[CircuitCandidate]) -> usize {
    let any_identified = ranked.iter().any(|candidate| candidate.identified);
    let eligible = || (0..ranked.len()).filter(|&k| ranked[k].identified || !any_identified);
    let best = eligible().next().unwrap_or(0);
    let good = eligible().filter(|&k| ranked[k].delta_bic <= ranked[best].delta_bic + STRONG_EVIDENCE);
    good.min_by_key(|&k| ranked[k].free_parameters).unwrap_or(best)
}

/// The fit of the circuit that suits a log best. `circuits` must not be empty, and all must be linear.
pub(crate) fn fit_best_circuit(circuits: &[Settings], log: &Log) -> Fitted<Estimate> {
    let fits = parallel_map(circuits.iter().collect(), |settings| fit(&settings.without_profiles(), log));
    let bics = bics(circuits, &fits, log)?;
    let lowest_bic = bics.iter().copied().fold(f64::INFINITY, f64::min);
    let mut order: Vec<usize> = (0..circuits.len()).collect();
    let sort_key = |k: usize| if bics[k].is_nan() { f64::INFINITY } else { bics[k] };
    order.sort_by(|&a, &b| sort_key(a).total_cmp(&sort_key(b)));
    let mut ranked: Vec<_> = order.iter().map(|&k| candidate(&circuits[k], &fits[k], bics[k] - lowest_bic)).collect();
    let chosen = simplest_good_circuit(&ranked);
    ranked[chosen].chosen = true;

    let mut estimate = fit_with_capacity(&circuits[order[chosen]], log)?;
    if ranked[chosen].delta_bic > STRONG_EVIDENCE && !ranked[0].identified {
        let message = format!(
            "{} fits better, by {:.0} in BIC, but this log does not identify it; so {} leaves something out, and its intervals do not cover that",
            ranked[0].circuit, ranked[chosen].delta_bic, estimate.circuit
        );
        estimate.warnings.push(Warning::new(Code::BetterCircuit, message));
    }
    estimate.candidates = ranked;
    Ok(estimate)
}

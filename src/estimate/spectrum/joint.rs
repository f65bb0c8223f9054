//! One fit of a log and a spectrum, each weighted by the scatter of its own fit.
//!
//! Two things differ between them by nature, and are linear unknowns of the fit. A spectrum has the OCV's slope in it, as a
//! series capacitor. And a log cannot tell whether what is faster than a row has acted by the time that the row is read.

use std::sync::Arc;

use super::alone::{Solved, for_spectra, poor_fit_warning, rms_pct, solve};
use super::conclude::{Concluded, Conflict, Scatter, UnitCovariance, conclude};
use super::objective::SpectrumObjective;
use super::stacked::{Block, Stacked};
use crate::data::{Log, Spectrum, SpectrumPoint, Sweep};
use crate::error::{Code, Result, Warning, require};
use crate::estimate::infer::{BandDisagreement, Estimate, JointSpectrum, SolverOutcome};
use crate::estimate::problem::{CircuitCoordinates, Coordinates, Pairings};
use crate::estimate::profile::add_profiles;
use crate::estimate::select::{Refit, Refitter};
use crate::estimate::settings::{Constraints, Settings};
use crate::estimate::whole_log::{fit_and_freeze, fit_with_capacity};
use crate::model::{Circuit, Elements, Magnitudes};
use crate::numeric::dot;
use crate::values::significant;

/// No spectrum counts as better than this share of its modulus, which a good analyser reaches.
const LEAST_SPECTRUM_ERROR: f64 = 1e-4;
/// A difference is told from so many standard errors on, and from this share of the impedance.
const SIGMAS: f64 = 3.0;
const LEAST_DIFFERENCE: f64 = 0.01;
/// Chance gives each shared parameter a chi-square of 1. From this many times that, the two are in conflict.
const CONFLICT: f64 = 4.0;
/// The spectrum is of another state if it is further than this from the log's SOC.
const SOC_MARGIN: f64 = 0.1;

/// The direction in which a log's residuals move when a resistance goes from "at once" to "within the row".
/// `None` if its logger makes the two alike.
fn timing_column(of_log: &Refitter) -> Result<Option<Vec<f64>>> {
    /// Of the columns themselves: below this, their difference is round-off.
    const NEGLIGIBLE: f64 = 1e-5;
    let settings = Settings::of_circuit(Circuit::parse("R0-p(R1,C1)", &Elements::default())?);
    let brief_s = NEGLIGIBLE.powi(2) * of_log.magnitudes.tau_range_s[0];
    let magnitudes = Magnitudes { resistance_ohm: 1.0, ..of_log.magnitudes };
    let circuit = CircuitCoordinates::starting_at(&settings, &magnitudes, &Pairings::default(), &[1.0, 1.0, brief_s])?;
    let x = circuit.start();
    // At 1 ohm, the columns of both resistors are per ohm.
    let (_, columns) = of_log.problem(&Coordinates::Circuit(circuit)).linearise(&x);
    let difference: Vec<f64> = columns[0].iter().zip(&columns[1]).map(|(instant, brief)| instant - brief).collect();
    let is_seen = dot(&difference, &difference) > NEGLIGIBLE.powi(2) * dot(&columns[0], &columns[0]);
    Ok(is_seen.then_some(difference))
}

/// For the circuit without its inductors, with the constraints on the rest.
fn of_log_alone(settings: &Settings, elements: &Elements) -> Result<Settings> {
    for part in settings.circuit.parts.iter().filter(|part| part.is_inductive) {
        require!(
            part.symbol == "L",
            "with a log, an inductor must be in series with the rest, and `{}` is not",
            part.text
        );
    }
    let circuit = Circuit::parse(&settings.circuit.text_without_inductors(), elements)?;
    let names = circuit.names_with_time_constants();
    let mut of_log = Settings { circuit: Arc::new(circuit), ..settings.without_profiles() };
    of_log.constraints.remove(|name| !names.contains(name));
    Ok(of_log)
}

/// Where the resistance that the log gives is not the measured one. `alone` is the log's own solution.
fn disagreements(
    settings: &Settings,
    of_log: &Refitter,
    alone: &Refit,
    points: &[SpectrumPoint],
    spectrum_variance: f64,
) -> Vec<BandDisagreement> {
    let covariance = UnitCovariance::new(of_log, alone);
    let at_points = Refitter { objective: Box::new(SpectrumObjective::new(&settings.circuit, points)), ..*of_log };
    let (residuals, columns) = at_points.problem(&alone.coordinates).linearise(&alone.summary.x);
    // The sign of each point's difference, or 0 if it is not significant.
    let side = |point: usize| {
        let gradient: Vec<f64> = columns.iter().map(|column| column[2 * point]).collect();
        let error = (covariance.variance(&gradient) + spectrum_variance).sqrt();
        let difference = residuals[2 * point];
        if difference.abs() > (SIGMAS * error).max(LEAST_DIFFERENCE) { difference.signum() as i8 } else { 0 }
    };
    let of_real_part =
        |&point: &usize| residuals[2 * point] * points[point].impedance_ohm.norm() / points[point].impedance_ohm.re;
    let places: Vec<usize> = (0..points.len()).collect();
    let bands = places.chunk_by(|&a, &b| side(a) == side(b)).filter(|band| side(band[0]) != 0);
    let summary = |band: &[usize]| BandDisagreement {
        from_hz: points[band[0]].frequency_hz,
        to_hz: points[band[band.len() - 1]].frequency_hz,
        difference_pct: 100.0 * band.iter().map(of_real_part).sum::<f64>() / band.len() as f64,
    };
    bands.map(summary).collect()
}

fn disagreement_warning(joint: &JointSpectrum, inflation: f64) -> Option<Warning> {
    let in_words = |band: &BandDisagreement| {
        let side = if band.difference_pct > 0.0 { "above" } else { "below" };
        let [from_hz, to_hz] = [band.from_hz, band.to_hz].map(|hz| significant(hz, 2));
        format!(
            "from {from_hz} to {to_hz} Hz, the log's resistance is {:.1} % {side} the spectrum's",
            band.difference_pct.abs()
        )
    };
    let mut findings: Vec<String> = joint.disagreements.iter().map(in_words).collect();
    if inflation > CONFLICT {
        findings.push(format!(
            "no one circuit suits both, so the intervals are up to {:.1} times as wide",
            inflation.sqrt()
        ));
    }
    let causes = "they may differ in temperature, SOC, size of current or sense leads";
    let message = format!("the log and the spectrum disagree: {}; {causes}", findings.join("; "));
    (!findings.is_empty()).then(|| Warning::new(Code::SpectrumDisagrees, message))
}

fn soc_warning(estimate: &Estimate, spectrum: &Spectrum, sweep: &Sweep) -> Option<Warning> {
    let soc = sweep.soc?;
    let message = match estimate.ocv.soc_min.zip(estimate.ocv.soc_max) {
        None if spectrum.sweeps.len() > 1 => {
            format!("the log's SOC is not known, so the spectrum at {soc:.2} was taken; give --ocv and --capacity")
        }
        Some((low, high)) if soc < low - SOC_MARGIN || soc > high + SOC_MARGIN => {
            format!("the nearest spectrum is at an SOC of {soc:.2}, and the log runs from {low:.2} to {high:.2}")
        }
        _ => return None,
    };
    Some(Warning::new(Code::SocAssumed, message))
}

/// The log's estimate with every parameter held, which gives its residuals, its OCV and its logger.
fn with_values(of_log: &Settings, log: &Log, circuit: &Circuit, values: &[f64]) -> Result<Estimate> {
    let mut held = Settings { constraints: Constraints::default(), ..of_log.clone() };
    held.model.tau_min_s = None;
    held.model.tau_max_s = None;
    let named = circuit.names.iter().cloned().zip(values.iter().copied());
    held.constraints.fixed.0 = named.filter(|(name, _)| of_log.circuit.names.contains(name)).collect();
    Ok(fit_with_capacity(&held, log)?)
}

/// Takes the spectrum that is nearest to the log's SOC. `elements` are those of the circuit.
pub(crate) fn fit_jointly(
    settings: &Settings,
    elements: &Elements,
    log: &Log,
    spectrum: &Spectrum,
) -> Result<Estimate> {
    let log_settings = of_log_alone(settings, elements)?;
    let settings = &for_spectra(settings)?;
    let circuit = &settings.circuit;
    let (log_estimate, frozen) = fit_and_freeze(&log_settings, log)?;
    let sweep = spectrum.nearest(log_estimate.ocv.middle_soc());
    let points = &sweep.points;
    let Solved { refitter: spectrum_alone, refit: spectrum_fit, scatter, residuals } = solve(settings, points)?;

    let objective = SpectrumObjective::new(circuit, points);
    let spectrum_variance = scatter.variance.max(LEAST_SPECTRUM_ERROR.powi(2));
    let has_capacitor = circuit.parts.iter().any(|part| part.symbol == "C");
    let ocv_slope = (!has_capacitor).then(|| objective.of_capacitor());
    let spectrum_block = Block::new(Box::new(objective), spectrum_variance, ocv_slope);
    let frozen = frozen.refitter();
    let timing = timing_column(&frozen)?;
    let log_block = Block::new(frozen.objective, log_estimate.dispersion(), timing);
    let mut magnitudes = spectrum_alone.magnitudes;
    magnitudes.tau_range_s[1] = magnitudes.tau_range_s[1].max(frozen.magnitudes.tau_range_s[1]);
    let of_spectrum = Refitter { objective: Box::new(spectrum_block.clone()), magnitudes };
    let of_log = Refitter { objective: Box::new(log_block.clone()), magnitudes };
    let of_both = Refitter { objective: Box::new(Stacked::new(spectrum_block, log_block)), magnitudes };

    let from_log = |(name, &value): (&String, &f64)| log_estimate.parameter(name).map_or(value, |found| found.value);
    let log_values: Vec<f64> = circuit.names.iter().zip(&spectrum_fit.values).map(from_log).collect();
    // From the log's values, the fast arc would end as a slow one.
    let joint = of_both.solve_from(settings, &spectrum_fit.values, 0.0)?;
    let log_alone =
        of_log.solve_from(settings, &joint.values, 0.0)?.or_lower(of_log.solve_from(settings, &log_values, 0.0)?);
    let apart = log_alone.cost() + of_spectrum.solve_from(settings, &spectrum_fit.values, 0.0)?.cost();
    let conflict_chi_square = (joint.cost() - apart).max(0.0);

    // Birge's ratio, over the parameters that both determine.
    let shared = log_estimate.parameters.iter().filter(|parameter| parameter.identified && !parameter.fixed).count();
    let inflation = (conflict_chi_square / shared.max(1) as f64).max(1.0);
    let alone = conclude(settings, &spectrum_alone, &spectrum_fit, scatter, None).parameters;
    let covering = alone.iter().zip(&joint.values).map(|(alone, value)| alone.std_error.hypot(value - alone.value));
    let conflict = Conflict { inflation, covering_errors: covering.collect() };
    let Concluded { parameters, correlations } =
        conclude(settings, &of_both, &joint, Scatter { variance: 1.0, ..scatter }, Some(&conflict));

    let [lowest_hz, highest_hz] = log_estimate.context.band_hz();
    let in_band: Vec<_> =
        points.iter().filter(|point| (lowest_hz..=highest_hz).contains(&point.frequency_hz)).copied().collect();
    let shared_band_hz = in_band.first().zip(in_band.last()).map(|(low, high)| [low.frequency_hz, high.frequency_hz]);
    let found = shared_band_hz.map(|_| disagreements(settings, &of_log, &log_alone, &in_band, spectrum_variance));
    let at_joint = of_spectrum.cost_at(settings, &joint.values)? * spectrum_variance;
    let summary = JointSpectrum {
        soc: sweep.soc,
        rms_pct: 100.0 * (at_joint / points.len() as f64).sqrt(),
        alone_rms_pct: rms_pct(&residuals),
        conflict_chi_square,
        shared_band_hz,
        disagreements: found.unwrap_or_default(),
    };

    let mut estimate = with_values(&log_settings, log, circuit, &joint.values)?;
    estimate.warnings.extend(spectrum.warnings.iter().cloned());
    estimate.warnings.extend(parameters.iter().filter_map(|parameter| parameter.warning()));
    estimate.warnings.extend(soc_warning(&log_estimate, spectrum, sweep));
    estimate.warnings.extend(poor_fit_warning(points, summary.alone_rms_pct));
    estimate.warnings.extend(disagreement_warning(&summary, inflation));
    estimate.circuit.clone_from(&circuit.text);
    estimate.context.circuit = circuit.clone();
    estimate.parameters = parameters;
    estimate.correlations = correlations;
    estimate.solver = SolverOutcome::new(settings.solver.name(), joint.summary);
    estimate.spectrum = Some(summary);
    if settings.profiles() {
        add_profiles(of_both, settings, &mut estimate.parameters, &mut estimate.warnings)?;
    }
    Ok(estimate)
}

//! One fit of a log and a spectrum, each weighted by the inverse of the residual variance of its separate fit.
//!
//! Two effects differ between them by nature, and are linear nuisance parameters of the fit. A spectrum has the OCV's
//! slope in it, as a series capacitor. A log cannot tell whether a process that is faster than a row has acted by the
//! time that the row is read.
//!
//! The *conflict* is the joint chi-square less the sum of the two separate minima. Divided by the number of shared
//! parameters it is the squared Birge ratio, which inflates the variances.

use std::sync::Arc;

use super::alone::{Solved, poor_fit_warning, rms_pct, solve, spectrum_settings};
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

/// The floor of a spectrum's error, as a share of its modulus. A good analyser reaches it.
const MIN_SPECTRUM_ERROR: f64 = 1e-4;
/// The significance threshold of a difference between the log and the spectrum, in standard errors.
const SIGMAS: f64 = 3.0;
/// The smallest difference that is reported, as a share of the impedance.
const MIN_DIFFERENCE: f64 = 0.01;
/// The squared Birge ratio above which a conflict is reported. By chance it is about 1.
const CONFLICT_INFLATION: f64 = 4.0;
/// A spectrum gets a warning if its SOC is further than this from the log's range.
const SOC_MARGIN: f64 = 0.1;

/// The direction in which a log's residuals move when a resistor is replaced by an RC pair that is far faster than a
/// row. `None` if the log's logger makes the two alike.
fn timing_column(log_refitter: &Refitter) -> Result<Option<Vec<f64>>> {
    /// A difference of the two columns below this share of their norm is round-off.
    const NEGLIGIBLE: f64 = 1e-5;
    let settings = Settings::for_circuit(Circuit::parse("R0-p(R1,C1)", &Elements::default())?);
    let brief_s = NEGLIGIBLE.powi(2) * log_refitter.magnitudes.tau_range_s[0];
    let magnitudes = Magnitudes { resistance_ohm: 1.0, ..log_refitter.magnitudes };
    let circuit = CircuitCoordinates::starting_at(&settings, &magnitudes, &Pairings::default(), &[1.0, 1.0, brief_s])?;
    let x = circuit.start();
    // At 1 ohm, the columns of both resistors are per ohm.
    let (_, columns) = log_refitter.problem(&Coordinates::Circuit(circuit)).linearise(&x);
    let difference: Vec<f64> = columns[0].iter().zip(&columns[1]).map(|(instant, brief)| instant - brief).collect();
    let is_distinct = dot(&difference, &difference) > NEGLIGIBLE.powi(2) * dot(&columns[0], &columns[0]);
    Ok(is_distinct.then_some(difference))
}

/// The settings for the log alone: the circuit without its inductors, and the constraints on what remains.
fn settings_for_log(settings: &Settings, elements: &Elements) -> Result<Settings> {
    for part in settings.circuit.parts.iter().filter(|part| part.is_inductive) {
        require!(
            part.symbol == "L",
            "with a log, an inductor must be in series with the rest, and `{}` is not",
            part.text
        );
    }
    let circuit = Circuit::parse(&settings.circuit.text_without_inductors(), elements)?;
    let names = circuit.names_with_time_constants();
    let mut log_settings = Settings { circuit: Arc::new(circuit), ..settings.without_profiles() };
    log_settings.constraints.remove(|name| !names.contains(name));
    Ok(log_settings)
}

/// The bands of frequency in which the real part of the impedance from `log_fit`, the fit of the log alone, differs
/// significantly from the measured one.
fn disagreements(
    settings: &Settings,
    log_refitter: &Refitter,
    log_fit: &Refit,
    points: &[SpectrumPoint],
    spectrum_variance: f64,
) -> Vec<BandDisagreement> {
    let covariance = UnitCovariance::new(log_refitter, log_fit);
    let at_points =
        Refitter { objective: Box::new(SpectrumObjective::new(&settings.circuit, points)), ..*log_refitter };
    let (residuals, columns) = at_points.problem(&log_fit.coordinates).linearise(&log_fit.summary.x);
    // The sign of each point's difference, or 0 if it is not significant. Row `2 * point` is the real part.
    let sign = |point: usize| {
        let gradient: Vec<f64> = columns.iter().map(|column| column[2 * point]).collect();
        let error = (covariance.variance(&gradient) + spectrum_variance).sqrt();
        let difference = residuals[2 * point];
        if difference.abs() > (SIGMAS * error).max(MIN_DIFFERENCE) { difference.signum() as i8 } else { 0 }
    };
    let share_of_real_part =
        |&point: &usize| residuals[2 * point] * points[point].impedance_ohm.norm() / points[point].impedance_ohm.re;
    let indices: Vec<usize> = (0..points.len()).collect();
    let bands = indices.chunk_by(|&a, &b| sign(a) == sign(b)).filter(|band| sign(band[0]) != 0);
    let summary = |band: &[usize]| BandDisagreement {
        from_hz: points[band[0]].frequency_hz,
        to_hz: points[band[band.len() - 1]].frequency_hz,
        difference_pct: 100.0 * band.iter().map(share_of_real_part).sum::<f64>() / band.len() as f64,
    };
    bands.map(summary).collect()
}

fn disagreement_warning(joint: &JointSpectrum, inflation: f64) -> Option<Warning> {
    let in_words = |band: &BandDisagreement| {
        let side = if band.difference_pct > 0.0 { "above" } else { "below" };
        let from_hz = significant(band.from_hz, 2);
        let to_hz = significant(band.to_hz, 2);
        format!(
            "from {from_hz} to {to_hz} Hz, the log's resistance is {:.1} % {side} the spectrum's",
            band.difference_pct.abs()
        )
    };
    let mut findings: Vec<String> = joint.disagreements.iter().map(in_words).collect();
    if inflation > CONFLICT_INFLATION {
        findings.push(format!(
            "no one circuit suits both, so the intervals are up to {:.1} times as wide",
            inflation.sqrt()
        ));
    }
    if findings.is_empty() {
        return None;
    }
    let causes = "they may differ in temperature, SOC, size of current or sense leads";
    let message = format!("the log and the spectrum disagree: {}; {causes}", findings.join("; "));
    Some(Warning::new(Code::SpectrumDisagrees, message))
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

/// The log's estimate with every parameter fixed at `values`, which gives its residuals, its OCV and its logger.
fn estimate_at_values(log_settings: &Settings, log: &Log, circuit: &Circuit, values: &[f64]) -> Result<Estimate> {
    let mut all_fixed = Settings { constraints: Constraints::default(), ..log_settings.clone() };
    all_fixed.model.tau_min_s = None;
    all_fixed.model.tau_max_s = None;
    let named = circuit.names.iter().cloned().zip(values.iter().copied());
    all_fixed.constraints.fixed.0 = named.filter(|(name, _)| log_settings.circuit.names.contains(name)).collect();
    Ok(fit_with_capacity(&all_fixed, log)?)
}

/// The weighted least-squares problems, all for the whole circuit.
struct Problems {
    spectrum: Refitter,
    log: Refitter,
    both: Refitter,
}

impl Problems {
    fn new(spectrum: Block, log: Block, magnitudes: Magnitudes) -> Self {
        Self {
            spectrum: Refitter { objective: Box::new(spectrum.clone()), magnitudes },
            log: Refitter { objective: Box::new(log.clone()), magnitudes },
            both: Refitter { objective: Box::new(Stacked::new(spectrum, log)), magnitudes },
        }
    }

    /// The minimum for the log alone: the lower of those reached from the joint values and from the log's estimate.
    /// A parameter that the log's circuit lacks starts from the spectrum's value.
    fn solve_log_alone(
        &self,
        settings: &Settings,
        log_estimate: &Estimate,
        spectrum_values: &[f64],
        joint_values: &[f64],
    ) -> Result<Refit> {
        let mut log_values = Vec::new();
        for (name, &spectrum_value) in settings.circuit.names.iter().zip(spectrum_values) {
            log_values.push(log_estimate.parameter(name).map_or(spectrum_value, |parameter| parameter.value));
        }
        let from_joint = self.log.solve_from(settings, joint_values, 0.0)?;
        let from_log = self.log.solve_from(settings, &log_values, 0.0)?;
        Ok(from_joint.or_lower(from_log))
    }
}

/// The spectrum's rows. The OCV's slope is a nuisance parameter, unless the circuit has a series capacitor for it.
fn spectrum_block(circuit: &Arc<Circuit>, points: &[SpectrumPoint], variance: f64) -> Block {
    let objective = SpectrumObjective::new(circuit, points);
    let has_capacitor = circuit.parts.iter().any(|part| part.symbol == "C");
    let ocv_slope = if has_capacitor { None } else { Some(objective.capacitor_features()) };
    Block::new(Box::new(objective), variance, ocv_slope)
}

/// The inflation of the errors for a conflict of `chi_square`. `spectrum` is the fit of the spectrum alone.
fn assess_conflict(
    settings: &Settings,
    chi_square: f64,
    log_estimate: &Estimate,
    spectrum: &Solved,
    joint_values: &[f64],
) -> Conflict {
    // The Birge ratio is taken over the parameters that the log determines too.
    let shared = log_estimate.parameters.iter().filter(|parameter| parameter.identified && !parameter.fixed).count();
    let inflation = (chi_square / shared.max(1) as f64).max(1.0);
    let from_spectrum = conclude(settings, &spectrum.refitter, &spectrum.refit, spectrum.scatter, None).parameters;
    let mut covering_errors = Vec::new();
    for (parameter, joint_value) in from_spectrum.iter().zip(joint_values) {
        covering_errors.push(parameter.std_error.hypot(joint_value - parameter.value));
    }
    Conflict { inflation, covering_errors }
}

/// Fits the log together with the spectrum that is nearest to its SOC. `elements` are those of the circuit.
pub(crate) fn fit_jointly(
    settings: &Settings,
    elements: &Elements,
    log: &Log,
    spectrum: &Spectrum,
) -> Result<Estimate> {
    let log_settings = settings_for_log(settings, elements)?;
    let settings = &spectrum_settings(settings)?;
    let circuit = &settings.circuit;
    let (log_estimate, frozen) = fit_and_freeze(&log_settings, log)?;
    let sweep = spectrum.nearest(log_estimate.ocv.middle_soc());
    let points = &sweep.points;
    let spectrum_alone = solve(settings, points)?;
    let spectrum_values = &spectrum_alone.refit.values;
    let spectrum_variance = spectrum_alone.scatter.variance.max(MIN_SPECTRUM_ERROR.powi(2));

    let frozen = frozen.refitter();
    let timing = timing_column(&frozen)?;
    let log_block = Block::new(frozen.objective, log_estimate.dispersion(), timing);
    let mut magnitudes = spectrum_alone.refitter.magnitudes;
    magnitudes.tau_range_s[1] = magnitudes.tau_range_s[1].max(frozen.magnitudes.tau_range_s[1]);
    let problems = Problems::new(spectrum_block(circuit, points, spectrum_variance), log_block, magnitudes);

    // The joint fit starts from the spectrum's values. From the log's, the fast arc would end as a slow one.
    let joint = problems.both.solve_from(settings, spectrum_values, 0.0)?;
    let log_alone = problems.solve_log_alone(settings, &log_estimate, spectrum_values, &joint.values)?;
    let separate_cost = log_alone.cost() + problems.spectrum.solve_from(settings, spectrum_values, 0.0)?.cost();
    let conflict_chi_square = (joint.cost() - separate_cost).max(0.0);
    let conflict = assess_conflict(settings, conflict_chi_square, &log_estimate, &spectrum_alone, &joint.values);
    // The blocks are already in units of their noise.
    let scatter = Scatter { variance: 1.0, ..spectrum_alone.scatter };
    let Concluded { parameters, correlations } = conclude(settings, &problems.both, &joint, scatter, Some(&conflict));

    let spectrum_squares = problems.spectrum.cost_at(settings, &joint.values)? * spectrum_variance;
    let mut summary = JointSpectrum {
        soc: sweep.soc,
        rms_pct: 100.0 * (spectrum_squares / points.len() as f64).sqrt(),
        alone_rms_pct: rms_pct(&spectrum_alone.residuals),
        conflict_chi_square,
        shared_band_hz: None,
        disagreements: Vec::new(),
    };
    let [lowest_hz, highest_hz] = log_estimate.context.band_hz();
    let in_band: Vec<_> =
        points.iter().filter(|point| (lowest_hz..=highest_hz).contains(&point.frequency_hz)).copied().collect();
    if !in_band.is_empty() {
        summary.shared_band_hz = Some([in_band[0].frequency_hz, in_band[in_band.len() - 1].frequency_hz]);
        summary.disagreements = disagreements(settings, &problems.log, &log_alone, &in_band, spectrum_variance);
    }

    let mut estimate = estimate_at_values(&log_settings, log, circuit, &joint.values)?;
    estimate.warnings.extend(spectrum.warnings.iter().cloned());
    estimate.warnings.extend(parameters.iter().filter_map(|parameter| parameter.warning()));
    estimate.warnings.extend(soc_warning(&log_estimate, spectrum, sweep));
    estimate.warnings.extend(poor_fit_warning(points, summary.alone_rms_pct));
    estimate.warnings.extend(disagreement_warning(&summary, conflict.inflation));
    estimate.circuit.clone_from(&circuit.text);
    estimate.context.circuit = circuit.clone();
    estimate.parameters = parameters;
    estimate.correlations = correlations;
    estimate.solver = SolverOutcome::new(settings.solver.name(), joint.summary);
    estimate.spectrum = Some(summary);
    if settings.computes_profiles() {
        add_profiles(problems.both, settings, &mut estimate.parameters, &mut estimate.warnings)?;
    }
    Ok(estimate)
}

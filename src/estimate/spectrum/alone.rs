//! The separate fit of each spectrum of a file, by multistart least squares.
//!
//! Every start is solved roughly, and the best of them is then solved to full precision.

use super::conclude::{Concluded, Scatter, conclude};
use super::objective::SpectrumObjective;
use super::result::{SpectrumFit, SpectrumFits};
use super::starts::{Starts, magnitudes};
use crate::data::{Spectrum, SpectrumPoint, Sweep};
use crate::error::{Code, Result, Warning, input, require};
use crate::estimate::infer::SolverOutcome;
use crate::estimate::problem::{CircuitCoordinates, Coordinates, Pairings};
use crate::estimate::profile::add_profiles;
use crate::estimate::select::{Refit, Refitter};
use crate::estimate::settings::Settings;
use crate::model::{Kind, Magnitudes};
use crate::numeric::{parallel_map, serial_inflation};

/// On the Panasonic cell's spectra, 4 starts miss the lowest minimum of one arc and a CPE in 5 % of fits, and 8 in 2 %.
const STARTS_FOR_EACH_ARC: usize = 12;
/// The default bounds of an exponent. They include 1, because a spectrum can show an ideal capacitor, which a log's
/// ladder cannot.
const EXPONENT_BOUNDS: [f64; 2] = [0.01, 1.0];
/// The measured values, two for each frequency, must outnumber the free parameters by this many, to show the noise.
const MIN_DEGREES_OF_FREEDOM: usize = 2;
/// The floor of the effective number of independent residuals, however smooth they are.
const MIN_INDEPENDENT_RESIDUALS: f64 = 3.0;
/// A fit with a larger rms error gets a warning. The usual circuits follow a cell to a few per cent.
const POOR_RMS_PCT: f64 = 5.0;

/// Checks that the settings suit a spectrum, and gives the wider bounds to each exponent that the user has not bounded.
pub(super) fn spectrum_settings(settings: &Settings) -> Result<Settings> {
    require!(
        settings.circuit.is_linear(),
        "a spectrum shows only linear elements; leave out `[states]` and any nonlinear element"
    );
    require!(settings.is_on_grid(), "a spectrum is fitted without a ladder; leave out `model.ladder`");
    let mut settings = settings.clone();
    for (name, described) in settings.circuit.names.iter().zip(settings.circuit.parameters(&Magnitudes::NOMINAL)) {
        if described.kind == Kind::Exponent {
            settings.constraints.bounds.0.entry(name.clone()).or_insert(EXPONENT_BOUNDS);
        }
    }
    Ok(settings)
}

/// A solved spectrum.
pub(super) struct Solved {
    pub refitter: Refitter,
    pub refit: Refit,
    pub scatter: Scatter,
    /// The real and the imaginary part of each point's residual, interleaved, and divided by the point's modulus.
    pub residuals: Vec<f64>,
}

/// The rms modulus, in per cent, of residuals that are laid out as in [`Solved`].
pub(super) fn rms_pct(residuals: &[f64]) -> f64 {
    let squares: f64 = residuals.iter().map(|residual| residual * residual).sum();
    100.0 * (2.0 * squares / residuals.len() as f64).sqrt()
}

/// The residuals' variance, inflated for serial correlation. A circuit's misfit is smooth along the frequencies, and so
/// counts as fewer independent points.
fn scatter(residuals: &[f64], free_parameters: usize) -> Scatter {
    let degrees_of_freedom = (residuals.len() - free_parameters) as f64;
    let reals_then_imaginaries: Vec<f64> =
        residuals.iter().step_by(2).chain(residuals[1..].iter().step_by(2)).copied().collect();
    let inflation =
        serial_inflation(&reals_then_imaginaries, (degrees_of_freedom / MIN_INDEPENDENT_RESIDUALS).max(1.0));
    let squares: f64 = residuals.iter().map(|residual| residual * residual).sum();
    Scatter { variance: inflation * squares / degrees_of_freedom, degrees_of_freedom: degrees_of_freedom / inflation }
}

/// `settings` must come from [`spectrum_settings`].
pub(super) fn solve(settings: &Settings, points: &[SpectrumPoint]) -> Result<Solved> {
    let magnitudes = magnitudes(points);
    let circuit = CircuitCoordinates::new(settings, &magnitudes, &Pairings::default())?;
    let coordinates = Coordinates::Circuit(circuit.clone());
    let free_parameters = coordinates.free().len();
    let mut frequencies_hz: Vec<f64> = points.iter().map(|point| point.frequency_hz).collect();
    frequencies_hz.dedup();
    require!(
        2 * frequencies_hz.len() >= free_parameters + MIN_DEGREES_OF_FREEDOM,
        "too few rows: {} frequencies cannot determine {free_parameters} parameters",
        frequencies_hz.len()
    );
    let objective = SpectrumObjective::new(&settings.circuit, points);
    let refitter = Refitter { objective: Box::new(objective.clone()), magnitudes };
    let starts = Starts::new(settings, &objective, &circuit, points);
    // An arc has two or three parameters. A lone resistor, inductor or CPE adds no minimum.
    let with_arcs = settings.circuit.parts.iter().filter(|part| part.symbol != "CPE");
    let arcs: usize = with_arcs.map(|part| part.parameters.len() / 2).sum();
    let start_count = settings.fit.starts.unwrap_or(STARTS_FOR_EACH_ARC * arcs.max(1));
    let rough_fits =
        (0..start_count).map(|number| refitter.solve(settings, &circuit, &starts.get(number), f64::INFINITY));
    let mut rough = rough_fits.reduce(Refit::or_lower).expect("there is a start");
    require!(rough.cost().is_finite(), "the circuit's impedance is not finite at any start; check its bounds");
    circuit.sort_like_parts(&mut rough.summary.x);

    let mut refit = refitter.solve_from(settings, &coordinates.values(&rough.summary.x), 0.0)?;
    refit.summary.add_work(rough.summary.counts);
    let (residuals, _) = refitter.problem(&refit.coordinates).linearise(&refit.summary.x);
    Ok(Solved { scatter: scatter(&residuals, free_parameters), refitter, refit, residuals })
}

fn fit_sweep(settings: &Settings, sweep: &Sweep) -> Result<SpectrumFit> {
    let points = &sweep.points;
    let Solved { refitter, refit, scatter, residuals } = solve(settings, points)?;
    let Concluded { mut parameters, correlations } = conclude(settings, &refitter, &refit, scatter, None);
    if settings.computes_profiles() {
        add_profiles(refitter, settings, &mut parameters, &mut Vec::new())?;
    }
    Ok(SpectrumFit {
        soc: sweep.soc,
        points: points.len(),
        band_hz: [points[0].frequency_hz, points[points.len() - 1].frequency_hz],
        rms_pct: rms_pct(&residuals),
        max_error_pct: residuals.chunks_exact(2).map(rms_pct).fold(0.0, f64::max),
        parameters,
        correlations,
        time_constants_s: settings.circuit.pair_taus(&refit.values).collect(),
        solver: SolverOutcome::new(settings.solver.name(), refit.summary),
        measured: points.clone(),
        parsed_circuit: settings.circuit.clone(),
    })
}

/// A warning if the circuit does not follow the spectrum.
pub(super) fn poor_fit_warning(points: &[SpectrumPoint], rms_pct: f64) -> Option<Warning> {
    let is_inductive_when_slow = points[0].impedance_ohm.im > 0.0;
    let advice = if is_inductive_when_slow {
        "its imaginary part is above 0 at the lowest frequency; if the column is -Im Z, title it `-imaginary_ohm`"
    } else {
        "the circuit may lack an arc, or the leads' `L`"
    };
    let message = format!("the fit is {rms_pct:.1} % rms from the spectrum; {advice}");
    (rms_pct > POOR_RMS_PCT).then(|| Warning::new(Code::PoorFit, message))
}

/// The warnings for parameters that are not identified. Several spectra share one warning for each parameter, and the
/// details stay in each row's notes.
fn identification_warnings(rows: &[SpectrumFit]) -> Vec<Warning> {
    if let [only] = rows {
        return only.parameters.iter().filter_map(|parameter| parameter.warning()).collect();
    }
    let warning_for = |k: usize| {
        let unidentified: Vec<_> =
            rows.iter().map(|row| &row.parameters[k]).filter(|parameter| !parameter.identified).collect();
        let first = unidentified.first()?;
        let counts = format!("in {} of {} spectra", unidentified.len(), rows.len());
        let message = format!("{} is not identified {counts}; in the first, {}", first.name, first.note.as_ref()?);
        Some(Warning::new(Code::NotIdentified, message))
    };
    (0..rows[0].parameters.len()).filter_map(warning_for).collect()
}

pub(crate) fn fit_spectra(settings: &Settings, spectrum: &Spectrum) -> Result<SpectrumFits> {
    let settings = &spectrum_settings(settings)?;
    let fits = parallel_map(spectrum.sweeps.iter().collect(), |sweep| fit_sweep(settings, sweep));
    let rows: Vec<SpectrumFit> = fits.iter().flatten().cloned().collect();
    if rows.is_empty()
        && let Some(Err(error)) = fits.first()
    {
        return Err(input!("{}: {error}", spectrum.name));
    }
    let mut warnings = identification_warnings(&rows);
    for (index, (sweep, fit)) in spectrum.sweeps.iter().zip(&fits).enumerate() {
        let at_soc = sweep.soc.map_or_else(String::new, |soc| format!(" (SOC {soc:.2})"));
        let label = format!("spectrum {}{at_soc}", index + 1);
        let warning = match fit {
            Ok(fit) => poor_fit_warning(&sweep.points, fit.rms_pct),
            Err(error) => Some(Warning::new(Code::RowsLeftOut, format!("it has no fit: {error}"))),
        };
        if let Some(warning) = warning {
            warnings.push(if fits.len() > 1 { warning.of_log(&label) } else { warning });
        }
    }
    warnings.extend(spectrum.warnings.iter().cloned());
    Ok(SpectrumFits { circuit: settings.circuit.text.clone(), rows, warnings, name: spectrum.name.clone() })
}

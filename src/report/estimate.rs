//! A fit as text.

use std::collections::BTreeMap;
use std::fmt;

use super::format::{Facts, Table, millivolts, significant, unit, write_facts};
use crate::estimate::{CircuitCandidate, Estimate, JointSpectrum, ParameterEstimate};
use crate::synth::Demo;

fn profile_in_words(interval: Option<[f64; 2]>) -> String {
    let Some([low, high]) = interval else { return "-".to_owned() };
    match (low.is_finite(), high.is_finite()) {
        (true, true) => format!("{} to {}", significant(low, 4), significant(high, 4)),
        (true, false) => format!("above {}", significant(low, 4)),
        (false, true) => format!("below {}", significant(high, 4)),
        (false, false) => "unbounded".to_owned(),
    }
}

pub(super) fn table(parameters: &[ParameterEstimate], truth: Option<&BTreeMap<String, f64>>) -> Table {
    let has_profiles = parameters.iter().any(|parameter| parameter.profile_ci95.is_some());
    let mut header = vec!["parameter", "value", "unit", "std error", "95 % interval"];
    header.extend(has_profiles.then_some("by profile"));
    header.extend(truth.iter().flat_map(|_| ["truth", "error"]));
    header.push("");
    let mut table = Table::new(header);
    for parameter in parameters {
        let mut row = vec![parameter.name.clone(), significant(parameter.value, 5), unit(&parameter.unit).to_owned()];
        row.extend(if parameter.fixed || !parameter.std_error.is_finite() {
            ["-".to_owned(), "-".to_owned()]
        } else {
            [significant(parameter.std_error, 2), parameter.ci95.map(|end| significant(end, 4)).join(" to ")]
        });
        row.extend(has_profiles.then(|| profile_in_words(parameter.profile_ci95)));
        if let Some(truth) = truth {
            let truth = truth.get(&parameter.name);
            row.push(significant(truth.copied().unwrap_or(f64::NAN), 5));
            row.push(
                truth.map_or("-".to_owned(), |truth| format!("{:+.2} %", 100.0 * (parameter.value / truth - 1.0))),
            );
        }
        row.push(
            if parameter.fixed {
                "fixed"
            } else if parameter.identified {
                ""
            } else {
                "NOT IDENTIFIED"
            }
            .to_owned(),
        );
        table.push(row);
    }
    table
}

pub(super) fn candidates_table(candidates: &[CircuitCandidate]) -> Table {
    let mut table = Table::new(["candidate", "parameters", "BIC above best", "rms", ""]);
    for candidate in candidates {
        let remarks = candidate.chosen.then(|| "chosen".to_owned()).into_iter().chain(candidate.note.clone());
        table.push([
            candidate.circuit.clone(),
            candidate.free_parameters.to_string(),
            if candidate.delta_bic.is_nan() { "-".to_owned() } else { format!("{:.1}", candidate.delta_bic) },
            millivolts(candidate.rmse_v),
            remarks.collect::<Vec<_>>().join("; "),
        ]);
    }
    table
}

fn spectrum_fact(spectrum: &JointSpectrum) -> String {
    let at_soc = spectrum.soc.map_or_else(String::new, |soc| format!("at SOC {soc:.2}, "));
    let agreement = match spectrum.shared_band_hz.map(|band| band.map(|hz| significant(hz, 2))) {
        None => "it shares no frequency with the log".to_owned(),
        Some([low, high]) if spectrum.disagreements.is_empty() => {
            format!("it agrees with the log from {low} to {high} Hz")
        }
        Some(_) => "it DISAGREES with the log".to_owned(),
    };
    format!("{at_soc}{:.2} % rms, and {:.2} % alone; {agreement}", spectrum.rms_pct, spectrum.alone_rms_pct)
}

/// The facts, and any other circuits that were tried.
fn write_rest(f: &mut fmt::Formatter<'_>, estimate: &Estimate) -> fmt::Result {
    write_facts(f, &facts(estimate))?;
    if !estimate.candidates.is_empty() {
        write!(f, "\n{}", candidates_table(&estimate.candidates))?;
    }
    Ok(())
}

pub(super) fn facts(estimate: &Estimate) -> Facts {
    let Estimate { fit, ocv, solver, .. } = estimate;
    let mut facts = Facts::new();
    facts.extend(
        estimate
            .time_constants_s
            .iter()
            .map(|(name, &tau_s)| ("derived", format!("{name} = {} s", significant(tau_s, 4)))),
    );
    facts.push((
        "fit",
        format!("{} samples, {} rms, AIC {:.1}, BIC {:.1}", fit.samples, millivolts(fit.rmse_v), fit.aic, fit.bic),
    ));
    facts.extend(estimate.spectrum.iter().map(|spectrum| ("spectrum", spectrum_fact(spectrum))));
    let residuals = &fit.residuals;
    facts.push((
        "residuals",
        format!(
            "mean {:.4} mV, deviation {}, normality p = {:.2}, autocorrelation {:.2}",
            (1e7 * residuals.mean_v).round() / 1e4 + 0.0,
            millivolts(residuals.std_v),
            residuals.normality_p,
            residuals.autocorrelation
        ),
    ));
    let mut about_ocv = vec![if ocv.estimated { "estimated from the log" } else { "from the curve" }.to_owned()];
    about_ocv.extend(ocv.soc_min.zip(ocv.soc_max).map(|(low, high)| format!("SOC {low:.3} to {high:.3}")));
    about_ocv.extend(ocv.slope_v_per_ah.map(|slope| format!("slope {} V/Ah", significant(slope, 4))));
    about_ocv.extend((ocv.segments > 1).then(|| format!("{} segments", ocv.segments)));
    facts.push(("OCV", about_ocv.join(", ")));
    if let Some((capacity_ah, error_ah)) = estimate.capacity_ah.zip(estimate.capacity_ah_se) {
        let [low, high] =
            [-1.96, 1.96].map(|reach| significant(capacity_ah * (reach * error_ah / capacity_ah).exp(), 4));
        facts.push(("capacity", format!("{} Ah ({low} to {high})", significant(capacity_ah, 4))));
    }
    facts.extend(estimate.logger.findings.iter().map(|finding| ("logger", finding.clone())));
    facts.extend(
        estimate
            .branches
            .iter()
            .map(|search| ("branches", format!("{}, with f_max = {} Hz", search.n, significant(search.f_max_hz, 4)))),
    );
    facts.push(("solver", format!("{}: {} after {} evaluations", solver.name, solver.termination, solver.evaluations)));
    facts
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}", self.circuit, table(&self.parameters, None))?;
        write_rest(f, self)
    }
}

impl fmt::Display for Demo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let estimate = &self.estimate;
        let duty = if self.has_given_current { "carries the given current" } else { "provides frequency reserve" };
        writeln!(f, "{}, fitted to a simulated cell that {duty}\n", estimate.circuit)?;
        writeln!(f, "{}", table(&estimate.parameters, Some(&self.truth)))?;
        write_rest(f, estimate)
    }
}

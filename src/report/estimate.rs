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
    if has_profiles {
        header.push("by profile");
    }
    if truth.is_some() {
        header.extend(["truth", "error"]);
    }
    header.push("");
    let mut table = Table::new(header);
    for parameter in parameters {
        let mut row = vec![parameter.name.clone(), significant(parameter.value, 5), unit(&parameter.unit).to_owned()];
        row.extend(if parameter.fixed || !parameter.std_error.is_finite() {
            ["-".to_owned(), "-".to_owned()]
        } else {
            [significant(parameter.std_error, 2), parameter.ci95.map(|end| significant(end, 4)).join(" to ")]
        });
        if has_profiles {
            row.push(profile_in_words(parameter.profile_ci95));
        }
        if let Some(truth) = truth {
            let truth = truth.get(&parameter.name);
            row.push(significant(truth.copied().unwrap_or(f64::NAN), 5));
            row.push(
                truth.map_or("-".to_owned(), |truth| format!("{:+.2} %", 100.0 * (parameter.value / truth - 1.0))),
            );
        }
        let remark = if parameter.fixed {
            "fixed"
        } else if parameter.identified {
            ""
        } else {
            "NOT IDENTIFIED"
        };
        row.push(remark.to_owned());
        table.push(row);
    }
    table
}

pub(super) fn candidates_table(candidates: &[CircuitCandidate]) -> Table {
    let mut table = Table::new(["candidate", "parameters", "BIC above best", "rms", ""]);
    for candidate in candidates {
        let mut remarks = Vec::new();
        if candidate.chosen {
            remarks.push("chosen");
        }
        if let Some(note) = &candidate.note {
            remarks.push(note);
        }
        table.push([
            candidate.circuit.clone(),
            candidate.free_parameters.to_string(),
            if candidate.delta_bic.is_nan() { "-".to_owned() } else { format!("{:.1}", candidate.delta_bic) },
            millivolts(candidate.rmse_v),
            remarks.join("; "),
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
    format!("{at_soc}{:.2} % rms, and {:.2} % if fitted alone; {agreement}", spectrum.rms_pct, spectrum.alone_rms_pct)
}

/// Writes what follows the table of parameters: the facts, and any other circuits that were tried.
fn write_facts_and_candidates(f: &mut fmt::Formatter<'_>, estimate: &Estimate) -> fmt::Result {
    write_facts(f, &facts(estimate))?;
    if !estimate.candidates.is_empty() {
        write!(f, "\n{}", candidates_table(&estimate.candidates))?;
    }
    Ok(())
}

pub(super) fn facts(estimate: &Estimate) -> Facts {
    let Estimate { fit, ocv, solver, .. } = estimate;
    let mut facts = Facts::new();
    for (name, &tau_s) in &estimate.time_constants_s {
        facts.push(("derived", format!("{name} = {} s", significant(tau_s, 4))));
    }
    facts.push((
        "fit",
        format!("{} samples, {} rms, AIC {:.1}, BIC {:.1}", fit.samples, millivolts(fit.rmse_v), fit.aic, fit.bic),
    ));
    if let Some(spectrum) = &estimate.spectrum {
        facts.push(("spectrum", spectrum_fact(spectrum)));
    }
    let residuals = &fit.residuals;
    // Rounding first and then adding zero keeps a tiny negative mean from printing as -0.0000.
    let mean_mv = (1e7 * residuals.mean_v).round() / 1e4 + 0.0;
    facts.push((
        "residuals",
        format!(
            "mean {:.4} mV, deviation {}, normality p = {:.2}, autocorrelation {:.2}",
            mean_mv,
            millivolts(residuals.std_v),
            residuals.normality_p,
            residuals.autocorrelation
        ),
    ));
    let mut about_ocv = vec![if ocv.estimated { "estimated from the log" } else { "from the curve" }.to_owned()];
    if let (Some(low), Some(high)) = (ocv.soc_min, ocv.soc_max) {
        about_ocv.push(format!("SOC {low:.3} to {high:.3}"));
    }
    if let Some(slope) = ocv.slope_v_per_ah {
        about_ocv.push(format!("slope {} V/Ah", significant(slope, 4)));
    }
    if ocv.segments > 1 {
        about_ocv.push(format!("{} segments", ocv.segments));
    }
    facts.push(("OCV", about_ocv.join(", ")));
    if let Some((capacity_ah, error_ah)) = estimate.capacity_ah.zip(estimate.capacity_ah_se) {
        // The 95 % interval is symmetric in the logarithm of the capacity.
        let [low, high] =
            [-1.96, 1.96].map(|z_score| significant(capacity_ah * (z_score * error_ah / capacity_ah).exp(), 4));
        facts.push(("capacity", format!("{} Ah ({low} to {high})", significant(capacity_ah, 4))));
    }
    facts.extend(estimate.logger.findings.iter().map(|finding| ("logger", finding.clone())));
    if let Some(search) = &estimate.branches {
        facts.push(("branches", format!("{}, with f_max = {} Hz", search.n, significant(search.f_max_hz, 4))));
    }
    facts.push(("solver", format!("{}: {} after {} evaluations", solver.name, solver.termination, solver.evaluations)));
    facts
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}", self.circuit, table(&self.parameters, None))?;
        write_facts_and_candidates(f, self)
    }
}

impl fmt::Display for Demo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let estimate = &self.estimate;
        let duty = if self.has_given_current { "carries the given current" } else { "provides frequency reserve" };
        writeln!(f, "{}, fitted to a simulated cell that {duty}\n", estimate.circuit)?;
        writeln!(f, "{}", table(&estimate.parameters, Some(&self.truth)))?;
        write_facts_and_candidates(f, estimate)
    }
}

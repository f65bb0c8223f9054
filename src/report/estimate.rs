//! A fit as text.

use std::collections::BTreeMap;
use std::fmt;

use super::format::{Facts, Table, millivolts, significant, unit, write_facts};
use crate::estimate::Estimate;
use crate::synth::Demo;

pub(super) fn table(estimate: &Estimate, truth: Option<&BTreeMap<String, f64>>) -> Table {
    let against_truth = truth.iter().flat_map(|_| ["truth", "error"]);
    let mut table = Table::new(
        ["parameter", "value", "unit", "std error", "95 % interval"].into_iter().chain(against_truth).chain([""]),
    );
    for parameter in &estimate.parameters {
        let mut row = vec![parameter.name.clone(), significant(parameter.value, 5), unit(&parameter.unit).to_owned()];
        row.extend(if parameter.fixed || !parameter.std_error.is_finite() {
            ["-".to_owned(), "-".to_owned()]
        } else {
            [significant(parameter.std_error, 2), parameter.ci95.map(|end| significant(end, 4)).join(" to ")]
        });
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
        writeln!(f, "{}\n\n{}", self.circuit, table(self, None))?;
        write_facts(f, &facts(self))
    }
}

impl fmt::Display for Demo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let estimate = &self.estimate;
        writeln!(f, "{}, fitted to a simulated cell that provides frequency reserve\n", estimate.circuit)?;
        writeln!(f, "{}", table(estimate, Some(&self.truth)))?;
        write_facts(f, &facts(estimate))
    }
}

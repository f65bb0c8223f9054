//! A calibration as text.

use std::fmt;

use super::format::{Facts, Table, millivolts, significant, unit, write_facts};
use crate::calibrate::{Calibration, Interval};

pub(super) fn table(calibration: &Calibration) -> Table {
    let mut table = Table::new(["log", "use", "samples", "SOC", "temperature", "rms error", "largest"]);
    for (role, scores) in [("fitted", &calibration.logs), ("validation", &calibration.validation)] {
        for score in scores {
            table.push([
                score.name.clone(),
                role.to_owned(),
                score.samples.to_string(),
                format!("{:.2} to {:.2}", score.soc[0], score.soc[1]),
                score.temperature_c.map_or("-".to_owned(), |[low, high]| format!("{low:.1} to {high:.1} C")),
                millivolts(score.rmse_v),
                millivolts(score.max_error_v),
            ]);
        }
    }
    table
}

fn with_interval(estimate: Interval, factor: f64, unit: &str) -> String {
    let [value, low, high] =
        [estimate.value, estimate.ci95[0], estimate.ci95[1]].map(|value| significant(factor * value, 3));
    format!("{value} {unit} ({low} to {high})")
}

pub(super) fn facts(calibration: &Calibration) -> Facts {
    let words = |name: &str| name.replace("soc", "SOC").replace('_', " ");
    let fitted = millivolts(calibration.rmse_v);
    let cross_validated = millivolts(calibration.cross_validated_rmse_v);
    let mut facts = vec![(
        "error",
        format!("{fitted} rms; {cross_validated} when each part of the logs is predicted from the others"),
    )];
    let dependences = &calibration.dependences;
    let used: Vec<String> =
        dependences.iter().filter(|(_, dependence)| dependence.used).map(|(name, _)| words(name)).collect();
    if !used.is_empty() {
        facts.push(("depends on", used.join(", ")));
    }
    for (name, dependence) in dependences {
        if let Some(reason) = &dependence.note {
            facts.push(("left out", format!("{}: {reason}", words(name))));
        }
    }
    for speed in ["instant", "fast", "slow"] {
        if let Some(&energy) = calibration.activation_kj_mol.get(speed) {
            facts.push(("activation", format!("{} of the {speed} resistance", with_interval(energy, 1.0, "kJ/mol"))));
        }
    }
    if let (Some(volts), Some(soc)) = (calibration.hysteresis_v, calibration.hysteresis_soc) {
        let [volts, soc] = [with_interval(volts, 1e3, "mV"), with_interval(soc, 100.0, "%")];
        facts.push(("hysteresis", format!("{volts} each way, reversing over {soc} of SOC")));
    }
    let outcome = if calibration.converged { "settled" } else { "NOT SETTLED" };
    let Calibration { solver, termination, passes, .. } = calibration;
    facts.push(("solver", format!("{solver}: {outcome} ({termination}) after {passes} passes")));
    facts
}

/// A line for each parameter of the user's circuit and states. The built-in terms have too many parameters to list.
pub(super) fn parameter_facts(calibration: &Calibration) -> Facts {
    let is_built_in = |name: &str| {
        let built_in = calibration.open_model.terms.iter().filter(|entry| !entry.term.is_user_defined());
        built_in.flat_map(|entry| &entry.parameters).any(|map| map.name == name)
    };
    let mut facts = Facts::new();
    for parameter in calibration.parameters.iter().filter(|parameter| !is_built_in(&parameter.name)) {
        let [value, low, high] =
            [parameter.value, parameter.ci95[0], parameter.ci95[1]].map(|value| significant(value, 4));
        let with_unit = format!("{value} {}", unit(&parameter.unit));
        let mut line = format!("{} = {} ({low} to {high})", parameter.name, with_unit.trim_end());
        if parameter.depends_on_soc {
            line += "; varies with the SOC";
        }
        if let Some(energy) = parameter.activation_kj_mol {
            line += &format!("; {}", with_interval(energy, 1.0, "kJ/mol"));
        }
        facts.push(("at 25 C", line));
    }
    facts
}

impl fmt::Display for Calibration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", table(self))?;
        write_facts(f, &[parameter_facts(self), facts(self)].concat())
    }
}

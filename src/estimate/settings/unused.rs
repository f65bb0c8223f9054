//! Settings that the user gave, and that the other settings leave without effect.

use super::sections::{LadderKind, ValsaConfig};
use super::values::Settings;
use crate::error::Warning;
use crate::model::{Kind, Magnitudes};

/// A warning for each. `has_logged_soc` says that the log has an SOC column.
pub fn unused(settings: &Settings, has_logged_soc: bool) -> Vec<Warning> {
    let Settings { circuit, cell, model, valsa, constraints, .. } = settings;
    let mut warnings = settings.unused.clone();
    let mut report = |is_unused: bool, key: &str, reason: &str| {
        warnings.extend(is_unused.then(|| Warning::unused_setting(key, reason)));
    };

    let has_time_constant = circuit.parts.iter().any(|part| part.derived_tau.is_some())
        || circuit.parameters(&Magnitudes::NOMINAL).iter().any(|parameter| parameter.kind == Kind::TimeConstant);
    for (key, limit) in [("model.tau_min_s", model.tau_min_s), ("model.tau_max_s", model.tau_max_s)] {
        report(limit.is_some() && !has_time_constant, key, "no element of the circuit has a time constant");
    }
    report(model.candidates.is_some(), "model.candidates", "the circuit is not `auto`");
    let on_grid = model.ladder == LadderKind::Grid;
    report(on_grid && *valsa != ValsaConfig::default(), "[valsa]", "`model.ladder` is not \"valsa\"");
    if has_logged_soc {
        report(cell.soc0.is_some(), "cell.soc0", "the SOC comes from `data.soc_column`");
    } else {
        report(cell.soc0.is_some() && cell.capacity_ah.is_none(), "cell.soc0", "counting the SOC needs --capacity");
    }
    for name in constraints.start.0.keys() {
        report(constraints.fixed.get(name).is_some(), &format!("start.{name}"), "that parameter is fixed");
    }
    warnings
}

//! Settings that the user gave, and that the other settings leave without effect.

use super::sections::{LadderKind, ValsaConfig};
use super::values::Settings;
use crate::error::Warning;
use crate::model::{Kind, Magnitudes};

/// A warning for each setting that has no effect. `has_logged_soc` says whether the log has an SOC column.
pub fn unused(settings: &Settings, has_logged_soc: bool) -> Vec<Warning> {
    let Settings { circuit, cell, model, valsa, constraints, .. } = settings;
    let mut warnings = settings.unused.clone();

    let has_time_constant = circuit.parts.iter().any(|part| part.derived_tau.is_some())
        || circuit.parameters(&Magnitudes::NOMINAL).iter().any(|parameter| parameter.kind == Kind::TimeConstant);
    for (key, limit) in [("model.tau_min_s", model.tau_min_s), ("model.tau_max_s", model.tau_max_s)] {
        if limit.is_some() && !has_time_constant {
            warnings.push(Warning::unused_setting(key, "no element of the circuit has a time constant"));
        }
    }
    if model.candidates.is_some() {
        warnings.push(Warning::unused_setting("model.candidates", "the circuit is not `auto`"));
    }
    if model.ladder == LadderKind::Grid && *valsa != ValsaConfig::default() {
        warnings.push(Warning::unused_setting("[valsa]", "`model.ladder` is not \"valsa\""));
    }
    if cell.soc0.is_some() {
        if has_logged_soc {
            warnings.push(Warning::unused_setting("cell.soc0", "the SOC comes from `data.soc_column`"));
        } else if cell.capacity_ah.is_none() {
            warnings.push(Warning::unused_setting("cell.soc0", "counting the SOC needs --capacity"));
        }
    }
    for name in constraints.start.0.keys() {
        if constraints.fixed.get(name).is_some() {
            warnings.push(Warning::unused_setting(&format!("start.{name}"), "that parameter is fixed"));
        }
    }
    warnings
}

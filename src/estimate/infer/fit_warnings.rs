//! Warnings about what a fit left out or assumed, and about settings that it could not meet.

use super::identify::is_outside;
use super::result::ParameterEstimate;
use crate::error::{Code, Warning};
use crate::estimate::prepare::{PreparedLog, VoltageLogger};
use crate::estimate::problem::Linearised;
use crate::estimate::settings::{LadderKind, Settings};
use crate::model::Fineness;

/// The largest relative error of a sampled ladder that gets no warning: ten times what sampling leaves of any RC
/// network.
const MAX_LADDER_ERROR: f64 = 1e-3;

/// `samples` were left out because they lie in a knee of the OCV.
pub fn knee_warning(samples: usize) -> Option<Warning> {
    if samples == 0 {
        return None;
    }
    let message = format!(
        "{samples} voltages in the knee at empty or full were left out, since no constant circuit holds there; `fit.loss = \"squares\"` keeps them"
    );
    Some(Warning::new(Code::Knee, message))
}

/// Warns if the OCV correction has fewer segments than the user asked for.
pub fn unused_segments_warning(settings: &Settings, used_segments: usize) -> Option<Warning> {
    if settings.fit.ocv_segments? <= used_segments {
        return None;
    }
    let reason = format!("the log has samples for only {used_segments} of them");
    Some(Warning::unused_setting("fit.ocv_segments", &reason))
}

/// Warns if a parameter of Valsa's ladder is outside the user's bounds, which the reduced problem only approximates.
pub fn outside_bounds_warning(settings: &Settings, parameter: &ParameterEstimate) -> Option<Warning> {
    let name = &parameter.name;
    let [low, high] = settings.constraints.bounds.get(name)?;
    if settings.model.ladder != LadderKind::Valsa || !is_outside(parameter.value, [low, high]) {
        return None;
    }
    let message = format!(
        "{name} is outside its bounds of {low} and {high}, which the reduced problem does not enforce; the physical parameterisation does"
    );
    Some(Warning::new(Code::OutsideBounds, message))
}

/// Warns if RC branches cannot represent the user's formula at the fitted `values`. It was checked only at its start.
pub fn ladder_warning(log: &PreparedLog, values: &[f64]) -> Option<Warning> {
    let circuit = &log.settings.circuit;
    if circuit.is_built_in || circuit.fineness != Fineness::Sampled {
        return None;
    }
    let error = circuit.ladder_error(values, log.sampling.median_s, log.sampling.duration_s);
    let message = format!(
        "at these values the ladder is {:.1} % from the circuit's impedance, so they are not those of its formula; bound them to where it is an RC network",
        100.0 * error
    );
    (error > MAX_LADDER_ERROR).then(|| Warning::new(Code::LadderMismatch, message))
}

/// Says what the series resistance means if the log could not identify the logger, and a held current was assumed.
pub fn assumed_logger_warning(settings: &Settings, logger: &VoltageLogger) -> Option<Warning> {
    if !logger.is_assumed_ideal {
        return None;
    }
    let name = &settings.circuit.names[settings.circuit.series_resistance()?];
    let message = format!(
        "this log cannot tell {name} from the logger's timing, so the current was taken as held between rows: {name} includes the resistance of every process that is faster than a step of {} s",
        logger.step_s as f32
    );
    Some(Warning::new(Code::LoggerAssumed, message))
}

/// Warns that the intervals of a simulated circuit leave out the uncertainty of a logger that was estimated.
pub fn nonlinear_logger_warning(settings: &Settings, model: &Linearised) -> Option<Warning> {
    let is_simulated = model.circuit_weights.is_none();
    let has_estimated_logger = model.view.logger.is_some() && settings.finds_logger();
    let message =
        "the logger was found with R0-CPE1 in place of the nonlinear circuit, and the intervals take it as exact";
    (is_simulated && has_estimated_logger).then(|| Warning::new(Code::LoggerAssumed, message))
}

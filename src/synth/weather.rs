//! The simulated cell's temperature, its effect on the impedance by Arrhenius' law, and the cell's hysteresis.

use std::f64::consts::TAU;

use super::config::SynthConfig;
use super::demand::Demand;
use crate::error::{Result, require};
use crate::model::open::terms::Hysteresis;
use crate::model::{Circuit, arrhenius};

/// The temperature at which `synth.truth` holds.
const REFERENCE_C: f64 = 25.0;

/// The temperature at each step, from the start of the warm-up. The result is empty if no temperature is simulated.
pub(super) fn temperature_c(config: &SynthConfig, demand: &Demand) -> Vec<f64> {
    if !config.has_temperature() {
        return Vec::new();
    }
    let at = |k: usize| {
        let time_s = (k as f64 - demand.warm_up as f64) * demand.step_s;
        let swing = config.temperature_swing_c * (TAU * time_s / config.temperature_period.0).sin();
        config.temperature_c.unwrap_or(REFERENCE_C) + swing + config.warming_c * time_s.max(0.0) / config.duration.0
    };
    (0..demand.load.len()).map(at).collect()
}

/// Splits the circuit into parts, each with the current that drives it. Multiplying that current by Arrhenius' factor
/// has the effect of multiplying the part's impedance by it.
pub(super) fn driven_parts(
    config: &SynthConfig,
    circuit: &Circuit,
    current_a: &[f64],
    temperature_c: &[f64],
) -> Result<Vec<(Circuit, Vec<f64>)>> {
    let energies = &config.activation_kj_mol;
    energies.check_names("synth.activation_kj_mol", &circuit.names)?;
    if energies.0.is_empty() {
        return Ok(vec![(circuit.clone(), current_a.to_vec())]);
    }
    let driven = |part: &crate::model::Part| {
        let part_energies: Vec<f64> =
            circuit.names[part.parameters.clone()].iter().filter_map(|name| energies.get(name)).collect();
        require!(
            part_energies.len() < 2 && part_energies.iter().all(|energy| energy.abs() <= 200.0),
            "`synth.activation_kj_mol` takes one parameter of each link of the circuit, and at most 200"
        );
        let factor = |celsius: f64| (part_energies.first().unwrap_or(&0.0) * arrhenius(celsius, REFERENCE_C)).exp();
        Ok((
            circuit.with_only_part(part),
            current_a.iter().zip(temperature_c).map(|(current, &celsius)| current * factor(celsius)).collect(),
        ))
    };
    circuit.parts.iter().map(driven).collect()
}

pub(super) fn add_hysteresis(config: &SynthConfig, demand: &Demand, current_a: &[f64], ocv_v: &mut [f64]) {
    let has_hysteresis = config.hysteresis_v > 0.0;
    if !has_hysteresis {
        return;
    }
    let mut state = 0.0;
    for (volts, current) in ocv_v.iter_mut().zip(current_a) {
        *volts += config.hysteresis_v * state;
        state = Hysteresis::state_after(
            state,
            config.hysteresis_soc.recip(),
            -current * demand.step_s / demand.capacity_as,
        );
    }
}

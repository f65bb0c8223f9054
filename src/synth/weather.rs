//! The simulated cell's temperature and what that does to it, and its hysteresis.

use std::f64::consts::TAU;

use super::config::SynthConfig;
use super::demand::Demand;
use crate::error::{Result, require};
use crate::model::open::terms::Hysteresis;
use crate::model::{Circuit, arrhenius};

/// The temperature at which `synth.truth` holds.
const REFERENCE_C: f64 = 25.0;

/// At each step, from the start of the warm-up. It is empty if the cell has none.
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

/// Parts of the circuit, each with the current that drives it. Arrhenius' factor on that current is one on the part's impedance.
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
        let given: Vec<f64> =
            circuit.names[part.parameters.clone()].iter().filter_map(|name| energies.get(name)).collect();
        require!(
            given.len() < 2 && given.iter().all(|energy| energy.abs() <= 200.0),
            "`synth.activation_kj_mol` takes one parameter of each link of the circuit, and at most 200"
        );
        let factor = |celsius: f64| (given.first().unwrap_or(&0.0) * arrhenius(celsius, REFERENCE_C)).exp();
        Ok((
            circuit.with_only_part(part),
            current_a.iter().zip(temperature_c).map(|(current, &celsius)| current * factor(celsius)).collect(),
        ))
    };
    circuit.parts.iter().map(driven).collect()
}

pub(super) fn add_hysteresis(config: &SynthConfig, demand: &Demand, current_a: &[f64], ocv_v: &mut [f64]) {
    let mut state = 0.0;
    for (volts, current) in ocv_v.iter_mut().zip(current_a).filter(|_| config.hysteresis_v > 0.0) {
        *volts += config.hysteresis_v * state;
        state = Hysteresis::state_after(
            state,
            config.hysteresis_soc.recip(),
            -current * demand.step_s / demand.capacity_as,
        );
    }
}

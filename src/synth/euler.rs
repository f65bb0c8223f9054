//! The paper's cell (its Algorithm 2): a long Valsa ladder, stepped by forward Euler from rest.

use std::f64::consts::PI;

use super::SynthConfig;
use super::demand::{Demand, Run};
use crate::error::{Result, require};
use crate::model::{Circuit, Discretisation, Drive, Ladder, Valsa, simulate};

fn ladder(config: &SynthConfig, circuit: &Circuit, values: &[f64]) -> Result<Ladder<f64>> {
    require!(
        circuit.is_resistor_and_cpe() && values[2] < 1.0,
        "the paper's cell is R0-CPE1 with phi below 1, not {}",
        circuit.text
    );
    let step_s = config.step_s.0;
    let limit_hz = 1.0 / (PI * step_s);
    let f_max_hz = config.f_max_hz.unwrap_or(limit_hz);
    require!(
        f_max_hz <= limit_hz * (1.0 + 1e-12),
        "`synth.f_max_hz` is {f_max_hz} Hz, past forward Euler's stability limit of {limit_hz:.6} Hz for a step of {step_s} s"
    );
    Ok(Valsa::new(config.ripple_rad, config.branches)?.in_series_with(values[0], values[1], values[2], f_max_hz))
}

/// The current that gives the power, and the OCV at each sample.
pub(super) fn operate(config: &SynthConfig, demand: &Demand, circuit: &Circuit, values: &[f64]) -> Result<Run> {
    let ladder = ladder(config, circuit, values)?;
    let branches: Vec<(f64, f64)> = ladder
        .branches()
        .map(|(resistance, tau_s)| (resistance, Discretisation::Euler.gains(tau_s, demand.step_s).0))
        .collect();
    let mut branch_v = vec![0.0; branches.len()];
    demand.meet(ladder.series_ohm, |_, previous_current_a| {
        for (voltage, &(resistance, gain)) in branch_v.iter_mut().zip(&branches) {
            *voltage += gain * (resistance * previous_current_a - *voltage);
        }
        branch_v.iter().sum()
    })
}

/// The drop across a cell under this current.
pub(super) fn drop_v(config: &SynthConfig, circuit: &Circuit, values: &[f64], current_a: &[f64]) -> Result<Vec<f64>> {
    let time_s: Vec<f64> = (0..current_a.len()).map(|k| k as f64 * config.step_s.0).collect();
    let mut drop_v = vec![0.0; current_a.len()];
    simulate(
        &ladder(config, circuit, values)?,
        Drive { rule: Discretisation::Euler, time_s: &time_s, current_a },
        &mut drop_v,
    );
    Ok(drop_v)
}

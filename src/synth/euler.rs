//! The paper's cell (its Algorithm 2): a long Valsa ladder, stepped by forward Euler from rest.

use std::f64::consts::PI;
use std::sync::Arc;

use super::{Demand, SynthConfig};
use crate::error::{Result, require};
use crate::model::{Circuit, Discretisation, Grid, Ladder, Valsa};

/// The current and the voltage, whose product is the power at each step.
pub(super) fn simulate(
    config: &SynthConfig,
    demand: &Demand,
    circuit: &Circuit,
    values: &[f64],
) -> Result<(Vec<f64>, Vec<f64>)> {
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
    let valsa = Valsa::new(config.ripple_rad, config.branches)?;
    let (ln_q, phi, ln_f_max) = (values[1].ln(), values[2], f_max_hz.ln());
    let mut ladder = Ladder::new(Arc::new(Grid::new(step_s, step_s, false)));
    ladder.add_resistor(values[0]);
    valsa.ladder(-ln_q - valsa.ln_h(phi, ln_f_max), phi, ln_f_max, &mut ladder);

    let branches: Vec<(f64, f64)> = ladder
        .branches()
        .map(|(resistance, tau_s)| (resistance, Discretisation::Euler.gains(tau_s, step_s).0))
        .collect();
    let (mut branch_v, mut drop_v) = (vec![0.0; branches.len()], Vec::new());
    let run = demand.meet(ladder.series_ohm, |_, before_a| {
        for (voltage, &(resistance, gain)) in branch_v.iter_mut().zip(&branches) {
            *voltage += gain * (resistance * before_a - *voltage);
        }
        drop_v.push(branch_v.iter().sum::<f64>());
        drop_v[drop_v.len() - 1]
    })?;
    let voltage_v = run
        .ocv_v
        .iter()
        .zip(drop_v)
        .zip(&run.current_a)
        .map(|((ocv, drop), current)| ocv - drop - ladder.series_ohm * current)
        .collect();
    Ok((run.current_a, voltage_v))
}

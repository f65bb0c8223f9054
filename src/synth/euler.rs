//! The paper's cell (its Algorithm 2): a long Valsa ladder, stepped by forward Euler from rest.

use std::f64::consts::PI;
use std::sync::Arc;

use super::{Reservoir, SynthConfig, current_for_power, out_of_charge};
use crate::error::{Result, require};
use crate::model::{Circuit, Discretisation, Grid, Ladder, Valsa};

/// The current and the voltage, whose product is the power at each step.
pub(super) fn simulate(
    config: &SynthConfig,
    reservoir: &Reservoir,
    circuit: &Circuit,
    values: &[f64],
    power_w: &[f64],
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
    let mut branch_v = vec![0.0; branches.len()];
    let (mut soc, mut ocv_v) = (reservoir.soc0, reservoir.ocv.walk());
    let step = |(k, &power_w): (usize, &f64)| {
        if !(0.0..=1.0).contains(&soc) {
            return Err(out_of_charge(soc, k as f64 * step_s));
        }
        let emf_v = ocv_v(soc) - branch_v.iter().sum::<f64>();
        let current_a = current_for_power(power_w, emf_v, ladder.series_ohm)?;
        for (voltage, &(resistance, gain)) in branch_v.iter_mut().zip(&branches) {
            *voltage += gain * (resistance * current_a - *voltage);
        }
        soc -= current_a * step_s / reservoir.capacity_as;
        Ok((current_a, emf_v - ladder.series_ohm * current_a))
    };
    power_w.iter().enumerate().map(step).collect()
}

//! The true cell: the current convolved with the circuit's exact step response. No ladder is involved.

use std::f64::consts::{LN_2, PI};
use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::config::fft_length;
use super::demand::{Demand, LoadKind, Run};
use crate::error::Result;
use crate::model::{Circuit, Complex64, Discretisation, Drive, INFINITE_FREQUENCY, SocAndTemperature};

/// The step response at `time_s`: the inverse Laplace transform of `Z(s) / s`, on Talbot's contour
/// as fixed by Abate and Valko. It is good to about 1e-11.
pub(super) fn step_response_ohm(circuit: &Circuit, values: &[f64], time_s: f64) -> f64 {
    const NODES: u32 = 20;
    let radius = 0.4 * f64::from(NODES) / time_s;
    let term = |s: Complex64| (s * time_s).exp() * circuit.impedance(values, s) / s;
    let along_contour = (1..NODES).map(|k| {
        let theta = PI * f64::from(k) / f64::from(NODES);
        let cot = theta.tan().recip();
        (term(radius * theta * Complex64::new(cot, 1.0)) * Complex64::new(1.0, theta + (theta * cot - 1.0) * cot)).re
    });
    radius / f64::from(NODES) * (0.5 * term(radius.into()).re + along_contour.sum::<f64>())
}

/// The instantaneous resistance: the real part of the impedance at infinite frequency.
fn instant_ohm(circuit: &Circuit, values: &[f64]) -> f64 {
    circuit.impedance(values, INFINITE_FREQUENCY.into()).re
}

/// The drop at each sample after one ampere is held for the first step.
fn pulse_response_ohm(circuit: &Circuit, values: &[f64], step_s: f64, samples: usize) -> Vec<f64> {
    // The step response is smooth in ln t, so a cubic through 64 points an octave is within 1e-9.
    const SPACING: f64 = LN_2 / 64.0;
    let count = ((samples as f64).ln() / SPACING) as usize + 4;
    let nodes: Vec<f64> =
        (0..count).map(|k| step_response_ohm(circuit, values, step_s * ((k as f64 - 1.0) * SPACING).exp())).collect();
    let mut previous_response = instant_ohm(circuit, values);
    let mut pulse = Vec::with_capacity(samples);
    pulse.push(previous_response);
    for k in 1..samples {
        // Lagrange interpolation through four nodes, at the fraction `t` between the middle two.
        let position = (k as f64).ln() / SPACING;
        let y = &nodes[position as usize..][..4];
        let t = position.fract();
        let outer = t * (t - 1.0) * ((t + 1.0) * y[3] - (t - 2.0) * y[0]) / 6.0;
        let response = outer + (t + 1.0) * (t - 2.0) * ((t - 1.0) * y[1] - t * y[2]) / 2.0;
        pulse.push(response - previous_response);
        previous_response = response;
    }
    pulse
}

/// Convolves signals of one length, by FFT.
pub(super) struct Convolver {
    step_s: f64,
    samples: usize,
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
}

impl Convolver {
    pub fn new(step_s: f64, samples: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        let length = fft_length(samples);
        Self { step_s, samples, forward: planner.plan_fft_forward(length), inverse: planner.plan_fft_inverse(length) }
    }

    fn spectrum(&self, mut signal: Vec<f64>) -> Vec<Complex64> {
        signal.resize(self.forward.len(), 0.0);
        let mut spectrum = self.forward.make_output_vec();
        self.forward.process(&mut signal, &mut spectrum).expect("the buffers have the planned lengths");
        spectrum
    }

    /// Returns a function from the circuit's parameters to its drop under this current. The current is held over each
    /// step, and the circuit starts from rest.
    pub fn driven_by<'a>(
        &'a self,
        circuit: &'a Circuit,
        current_a: &'a [f64],
        course: SocAndTemperature<'a>,
    ) -> impl Fn(&[f64]) -> Vec<f64> + Sync + 'a {
        let current = self.spectrum(current_a.to_vec());
        move |values| {
            let mut product = self.spectrum(pulse_response_ohm(circuit, values, self.step_s, self.samples));
            for (product, current) in product.iter_mut().zip(&current) {
                *product *= current / self.forward.len() as f64;
            }
            let mut drop_v = self.inverse.make_output_vec();
            // This fails only for a spectrum that is not finite, which leaves a voltage that the caller refuses.
            if self.inverse.process(&mut product, &mut drop_v).is_err() {
                drop_v.fill(f64::NAN);
            }
            drop_v.truncate(self.samples);
            drop_v.shrink_to_fit();
            if !circuit.is_linear() {
                let time_s: Vec<f64> = (0..self.samples).map(|k| k as f64 * self.step_s).collect();
                circuit.add_nonlinear(
                    values,
                    Drive { rule: Discretisation::Hold, time_s: &time_s, current_a },
                    course,
                    &mut drop_v,
                );
            }
            drop_v
        }
    }
}

/// The current that gives the power, and the OCV at each sample.
///
/// The slow part of the drop depends on the earlier current, so it is found by fixed-point iteration: each round takes
/// it from the round before. The power is then met to about 1e-5, and the voltage is exact for the current that
/// results.
pub(super) fn operate(
    demand: &Demand,
    convolver: &Convolver,
    circuit: &Circuit,
    values: &[f64],
    temperature_c: &[f64],
) -> Result<Run> {
    let instant_ohm = instant_ohm(circuit, values);
    let mut run = demand.meet(instant_ohm, |_, _| 0.0)?;
    let rounds = if demand.kind == LoadKind::Power { 2 } else { 0 };
    for _ in 0..rounds {
        let drop_v =
            convolver.driven_by(circuit, &run.current_a, SocAndTemperature { soc: &run.soc, temperature_c })(values);
        run = demand.meet(instant_ohm, |k, _| drop_v[k] - instant_ohm * run.current_a[k])?;
    }
    Ok(run)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Elements;
    use crate::testing::assert_close;

    #[test]
    fn a_step_of_current_gives_the_closed_form() {
        let circuit = Circuit::parse("R0-p(R1,C1)-CPE1-C2", &Elements::default()).unwrap();
        let drop_v = Convolver::new(0.5, 5000).driven_by(&circuit, &[2.0; 5000], SocAndTemperature::default())(&[
            1e-3, 2e-3, 1e4, 500.0, 0.5, 1e5,
        ]);
        for k in [0, 1, 2, 37, 4999] {
            let t = 0.5 * k as f64;
            // Gamma(3/2) = sqrt(pi) / 2.
            let expected = 1e-3 + 2e-3 * (1.0 - (-t / 20.0).exp()) + t.sqrt() / (500.0 * PI.sqrt() / 2.0) + t / 1e5;
            assert_close(drop_v[k], 2.0 * expected, 1e-8);
        }
    }
}

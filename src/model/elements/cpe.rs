//! The constant-phase element, `Z = 1 / (Q s^phi)`.

use std::f64::consts::PI;

use crate::model::{Impedance, Ladder, Magnitudes, Parameter, Phasor, Real};

pub(super) struct Cpe;

impl Impedance for Cpe {
    fn parameters(&self, magnitudes: &Magnitudes) -> Vec<Parameter> {
        vec![
            Parameter::positive("Q", "S*s^phi", magnitudes.tau_s.sqrt() / magnitudes.resistance_ohm),
            Parameter::exponent("phi", 0.5),
        ]
    }

    /// The trapezoid rule over the density `sin(pi phi) / (pi Q) tau^phi` per unit of `ln tau`.
    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        let q = parameters[0];
        let phi = parameters[1];
        let (grid, on_grid) = ladder.on_grid();
        let h = grid.spacing();
        let taus = grid.taus_s();
        let last = taus.len() - 1;
        let rest = D::one() - phi;
        // `sin(pi phi) / pi` is `rest sinc(pi rest)`. The factor `rest` cancels in the capacitor,
        // which is all that remains at phi = 1.
        let fastest = (rest * PI).sph_j0() * (phi * taus[1].ln()).exp() * h / q;
        let growth = (phi * h).exp();
        let mut term = fastest / growth;
        for resistance in &mut on_grid[1..] {
            term *= growth;
            *resistance += term * rest;
        }
        // The branches beyond either end sum as geometric series. Each tail keeps two moments,
        // shared between the end node and the instant branch or the series capacitor.
        let series = |exponent: D| (exponent * h).exp_m1().recip();
        let on_fastest = fastest * rest * series(phi + 1.0);
        on_grid[1] += on_fastest;
        on_grid[0] += fastest * rest * series(phi) - on_fastest;
        let on_slowest = term * rest * series(rest + 1.0);
        on_grid[last] += on_slowest;
        let x = rest * h;
        let rest_series = if x.re() < 1e-4 { (x * (x / 12.0 - 0.5) + 1.0) / h } else { rest * series(rest) };
        let elastance = (term * rest_series - on_slowest) / taus[last];
        ladder.elastance += elastance;
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        s.pow(-parameters[1]) / parameters[0]
    }
}

//! The constant-phase element (CPE), `Z = 1 / (Q s^phi)`.
//!
//! A CPE is a continuum of RC branches. Its distribution of relaxation times, in ohms per unit of `ln tau`, is
//!
//! ```text
//! density(tau) = sin(pi phi) / (pi Q) tau^phi
//! ```
//!
//! The ladder is the trapezoid rule for that density on the grid's time constants, whose spacing in `ln tau` is `h`.
//! The nodes that would lie beyond either end of the grid sum as geometric series. Each of these two tails is replaced
//! by two terms that keep two of its moments:
//!
//! | Tail | Becomes | Keeps |
//! |---|---|---|
//! | Fast | The fastest node and the instant branch | The sums of `R` and of `R tau` |
//! | Slow | The slowest node and the series capacitor | The sums of `R / tau` and of `R / tau^2` |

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

    fn ladder<D: Real>(&self, parameters: &[D], ladder: &mut Ladder<D>) {
        let q = parameters[0];
        let phi = parameters[1];
        let one_minus_phi = D::one() - phi;
        // Node 0 is the instant branch, and node 1 is the fastest with a time constant.
        let (grid, resistances) = ladder.on_grid();
        let h = grid.spacing();
        let taus_s = grid.taus_s();
        let last = taus_s.len() - 1;

        // `sin(pi phi) / pi` is `(1 - phi) sinc(pi (1 - phi))`. A weight is a node's resistance over `1 - phi`. That
        // factor is kept apart because it cancels in the series capacitor, which is all that remains at phi = 1.
        let fastest_weight = (one_minus_phi * PI).sph_j0() * (phi * taus_s[1].ln()).exp() * h / q;
        let growth = (phi * h).exp();
        let mut weight = fastest_weight / growth;
        for resistance in &mut resistances[1..] {
            weight *= growth;
            *resistance += weight * one_minus_phi;
        }
        let slowest_weight = weight;

        // The sum of `exp(-k exponent h)` over k = 1, 2, ...
        let geometric_sum = |exponent: D| (exponent * h).exp_m1().recip();

        let fast_tail_on_node = fastest_weight * one_minus_phi * geometric_sum(phi + 1.0);
        resistances[1] += fast_tail_on_node;
        resistances[0] += fastest_weight * one_minus_phi * geometric_sum(phi) - fast_tail_on_node;

        let slow_tail_on_node = slowest_weight * one_minus_phi * geometric_sum(one_minus_phi + 1.0);
        resistances[last] += slow_tail_on_node;
        // The product below is 0 / 0 at phi = 1, so near there its Taylor series is used.
        let x = one_minus_phi * h;
        let slow_tail_sum =
            if x.re() < 1e-4 { (x * (x / 12.0 - 0.5) + 1.0) / h } else { one_minus_phi * geometric_sum(one_minus_phi) };
        let elastance = (slowest_weight * slow_tail_sum - slow_tail_on_node) / taus_s[last];
        ladder.elastance += elastance;
    }

    fn impedance<D: Real>(&self, parameters: &[Phasor<D>], s: Phasor<D>) -> Phasor<D> {
        let q = parameters[0];
        let phi = parameters[1];
        s.pow(-phi) / q
    }
}

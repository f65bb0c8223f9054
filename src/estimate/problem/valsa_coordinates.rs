//! The coordinates of the published procedure, for a Valsa ladder of one length.
//!
//! The *reduced* parameterisation has `(R0, ln R1, ln a, ln f_max)`, and the *physical* one
//! `(R0, ln Q, phi, ln f_max)`. They are related by `a = q^phi` and `Q R1 h(phi, f_max) = 1`, where `q` and `h` are
//! those of [`Valsa`].

use ecmfit_solver::Bounds;

use super::axis::{Axis, bounds_of};
use crate::error::Result;
use crate::estimate::settings::Parameterisation;
use crate::model::{Ladder, Scalar, Valsa};
use crate::numeric::range;

/// The logarithms keep the paper's box, and straighten the valley in which `R1 a^n` is constant.
#[derive(Clone)]
pub struct ValsaCoordinates {
    pub valsa: Valsa,
    is_reduced: bool,
    f_max_bounds_hz: [f64; 2],
    pub(super) axes: Vec<Axis>,
    pub(super) bounds: Bounds,
}

impl ValsaCoordinates {
    pub fn new(valsa: Valsa, parameterisation: Parameterisation, axes: Vec<Axis>, f_max_hz: [f64; 2]) -> Result<Self> {
        let is_reduced = parameterisation == Parameterisation::Reduced;
        let mut intervals: Vec<[f64; 2]> =
            axes.iter().map(|axis| axis.bounds.map(|bound| axis.coordinate(bound))).collect();
        intervals.push(f_max_hz.map(f64::ln));
        if is_reduced {
            intervals[1] = ln_r1_bounds(&valsa, intervals[1], intervals[2], intervals[3]);
            intervals[2] = intervals[2].map(|phi| phi * valsa.ln_q);
        }
        Ok(Self { valsa, is_reduced, f_max_bounds_hz: f_max_hz, axes, bounds: bounds_of(intervals)? })
    }

    /// The coordinates of the `values` `(R0, Q, phi)`, and of `f_max_hz`.
    pub fn point(&self, values: &[f64], f_max_hz: f64) -> Vec<f64> {
        let mut x: Vec<f64> = self.axes.iter().zip(values).map(|(axis, &value)| axis.coordinate(value)).collect();
        x.push(f_max_hz.ln());
        if self.is_reduced {
            let phi = x[2];
            x[1] = -x[1] - self.valsa.ln_h(phi, x[3]);
            x[2] = phi * self.valsa.ln_q;
        }
        x
    }

    pub(super) fn names(&self) -> Vec<String> {
        let name = |k: usize| self.axes[k].name.as_str();
        let names = if self.is_reduced { [name(0), "R1", "a", "f_max"] } else { [name(0), name(1), name(2), "f_max"] };
        names.map(str::to_owned).to_vec()
    }

    fn phi<D: Scalar>(&self, x: &[D]) -> D {
        if self.is_reduced { x[2] / self.valsa.ln_q } else { x[2] }
    }

    /// `ln Q` if `x[1]` is `ln R1`, and `ln R1` if it is `ln Q`. The formula is the same both ways.
    fn convert_magnitude<D: Scalar>(&self, x: &[D]) -> D {
        -x[1] - self.valsa.ln_h(self.phi(x), x[3])
    }

    pub(super) fn values<D: Scalar>(&self, x: &[D], values: &mut Vec<D>) {
        let ln_q = if self.is_reduced { self.convert_magnitude(x) } else { x[1] };
        *values = vec![self.axes[0].value(x[0]), ln_q.exp(), self.phi(x)];
    }

    pub(super) fn ladder<D: Scalar>(&self, x: &[D], ladder: &mut Ladder<D>) {
        ladder.add_resistor(self.axes[0].value(x[0]));
        let ln_r1 = if self.is_reduced { x[1] } else { self.convert_magnitude(x) };
        self.valsa.ladder(ln_r1, self.phi(x), x[3], ladder);
    }

    /// The coordinates of `(R0, Q, phi)`, with `f_max` in the middle of its range. An `f_max` that is carried over from
    /// another ladder sticks in a shallow minimum.
    pub fn start(&self, values: &[f64]) -> Vec<f64> {
        self.point(values, 0.5 * (self.f_max_bounds_hz[0] + self.f_max_bounds_hz[1]))
    }

    pub fn f_max_hz(x: &[f64]) -> f64 {
        x[3].exp()
    }
}

/// The range of `ln R1 = -ln Q - ln h` over the bounds on `ln Q`, `phi` and `ln f_max`.
fn ln_r1_bounds(valsa: &Valsa, ln_q_bounds: [f64; 2], phi_bounds: [f64; 2], ln_f_bounds: [f64; 2]) -> [f64; 2] {
    const PHI_STEPS: u32 = 32;
    let [ln_q_min, ln_q_max] = ln_q_bounds;
    let [phi_min, phi_max] = phi_bounds;
    let [ln_f_min, ln_f_max] = ln_f_bounds;
    // `h` is a power of `f_max`, so its extremes over `f_max` lie at the ends. Those over `phi` may lie inside.
    let phis = (0..=PHI_STEPS).map(|k| phi_min + (phi_max - phi_min) * f64::from(k) / f64::from(PHI_STEPS));
    let (ln_h_min, ln_h_max) = range(phis.flat_map(|phi| {
        let ln_h = valsa.ln_h(phi, ln_f_min);
        [ln_h, ln_h + phi * (ln_f_max - ln_f_min)]
    }));
    [-ln_q_max - ln_h_max, -ln_q_min - ln_h_min]
}

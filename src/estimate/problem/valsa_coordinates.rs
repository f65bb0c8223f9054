//! The coordinates of the published procedure, for a Valsa ladder of one length.

use ecmfit_solver::Bounds;

use super::axis::{Axis, bounds_of};
use crate::error::Result;
use crate::estimate::settings::Parameterisation;
use crate::model::{Ladder, Scalar, Valsa};
use crate::numeric::range;

/// `(R0, ln R1, ln a, ln f_max)` or `(R0, ln Q, phi, ln f_max)`.
///
/// The logarithms keep the paper's box, and straighten the valley in which `R1 a^n` is constant.
#[derive(Clone)]
pub struct ValsaCoordinates {
    pub valsa: Valsa,
    reduced: bool,
    f_max_bounds_hz: [f64; 2],
    pub(super) axes: Vec<Axis>,
    pub(super) bounds: Bounds,
}

impl ValsaCoordinates {
    pub fn new(valsa: Valsa, parameterisation: Parameterisation, axes: Vec<Axis>, f_max_hz: [f64; 2]) -> Result<Self> {
        let reduced = parameterisation == Parameterisation::Reduced;
        let mut intervals: Vec<[f64; 2]> =
            axes.iter().map(|axis| axis.bounds.map(|bound| axis.coordinate(bound))).collect();
        intervals.push(f_max_hz.map(f64::ln));
        if reduced {
            // h is a power of f_max, so its extremes in that lie at the ends; in phi they may not.
            const POINTS: u32 = 32;
            let [ln_q_min, ln_q_max] = intervals[1];
            let [phi_min, phi_max] = intervals[2];
            let [ln_f_min, ln_f_max] = intervals[3];
            let phis = (0..=POINTS).map(|k| phi_min + (phi_max - phi_min) * f64::from(k) / f64::from(POINTS));
            let (least, most) = range(phis.flat_map(|phi| {
                let ln_h = valsa.ln_h(phi, ln_f_min);
                [ln_h, ln_h + phi * (ln_f_max - ln_f_min)]
            }));
            intervals[1] = [-ln_q_max - most, -ln_q_min - least];
            intervals[2] = intervals[2].map(|phi| phi * valsa.ln_q);
        }
        Ok(Self { valsa, reduced, f_max_bounds_hz: f_max_hz, axes, bounds: bounds_of(intervals)? })
    }

    /// The coordinates of `(R0, Q, phi)`.
    pub fn point(&self, values: &[f64], f_max_hz: f64) -> Vec<f64> {
        let mut x: Vec<f64> = self.axes.iter().zip(values).map(|(axis, &value)| axis.coordinate(value)).collect();
        x.push(f_max_hz.ln());
        if self.reduced {
            (x[1], x[2]) = (-x[1] - self.valsa.ln_h(x[2], x[3]), x[2] * self.valsa.ln_q);
        }
        x
    }

    pub(super) fn names(&self) -> Vec<String> {
        let name = |k: usize| self.axes[k].name.as_str();
        let names = if self.reduced { [name(0), "R1", "a", "f_max"] } else { [name(0), name(1), name(2), "f_max"] };
        names.map(str::to_owned).to_vec()
    }

    fn phi<D: Scalar>(&self, x: &[D]) -> D {
        if self.reduced { x[2] / self.valsa.ln_q } else { x[2] }
    }

    /// `ln Q` from `ln R1`, or the reverse.
    fn converted<D: Scalar>(&self, x: &[D]) -> D {
        -x[1] - self.valsa.ln_h(self.phi(x), x[3])
    }

    pub(super) fn values<D: Scalar>(&self, x: &[D], values: &mut Vec<D>) {
        let ln_q = if self.reduced { self.converted(x) } else { x[1] };
        *values = vec![self.axes[0].value(x[0]), ln_q.exp(), self.phi(x)];
    }

    pub(super) fn ladder<D: Scalar>(&self, x: &[D], ladder: &mut Ladder<D>) {
        ladder.add_resistor(self.axes[0].value(x[0]));
        self.valsa.ladder(if self.reduced { x[1] } else { self.converted(x) }, self.phi(x), x[3], ladder);
    }

    /// The same from the middle of `f_max`'s range. Carried over from another ladder, it sticks in a shallow minimum.
    pub fn start(&self, values: &[f64]) -> Vec<f64> {
        self.point(values, 0.5 * (self.f_max_bounds_hz[0] + self.f_max_bounds_hz[1]))
    }

    pub fn f_max_hz(x: &[f64]) -> f64 {
        x[3].exp()
    }
}

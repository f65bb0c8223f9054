//! An OCV curve with a continuous slope, for a solver. A measured one is rough from point to point.

use crate::data::OcvCurve;
use crate::model::Real;

/// The half-width of the moving average, in SOC. It spans the noise of a slow test, and is narrower than the knees and
/// plateaus of a curve.
const HALF_WIDTH: f64 = 0.01;

/// The moving average of a piecewise-linear curve.
pub struct SmoothCurve<'a> {
    /// `[soc, volts]`.
    points: &'a [[f64; 2]],
    /// The integral of the voltage over the SOC, from the first point to each point.
    integrals_v: Vec<f64>,
}

impl<'a> SmoothCurve<'a> {
    pub fn new(curve: &'a OcvCurve) -> Self {
        let points = curve.points();
        let mut integrals_v = vec![0.0];
        for (k, pair) in points.windows(2).enumerate() {
            let [from_soc, from_v] = pair[0];
            let [to_soc, to_v] = pair[1];
            integrals_v.push(integrals_v[k] + 0.5 * (from_v + to_v) * (to_soc - from_soc));
        }
        Self { points, integrals_v }
    }

    pub fn voltage_v<D: Real>(&self, soc: D) -> D {
        (self.integral_v(soc + HALF_WIDTH) - self.integral_v(soc - HALF_WIDTH)) / (2.0 * HALF_WIDTH)
    }

    /// The integral from the first point to `soc`. The end segments are extrapolated.
    fn integral_v<D: Real>(&self, soc: D) -> D {
        let upper = self.points.partition_point(|point| point[0] <= soc.re()).clamp(1, self.points.len() - 1);
        let [from_soc, from_v] = self.points[upper - 1];
        let [to_soc, to_v] = self.points[upper];
        let slope_v = (to_v - from_v) / (to_soc - from_soc);
        let into_segment = soc - from_soc;
        into_segment * (into_segment * (0.5 * slope_v) + from_v) + self.integrals_v[upper - 1]
    }
}

#[cfg(test)]
mod tests {
    use num_dual::Dual64;

    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn a_line_stays_and_a_corner_is_rounded() {
        // The slope falls from 1.4 to 1 at the middle.
        let curve = OcvCurve::from_table(vec![[0.0, 3.0], [0.5, 3.7], [1.0, 4.2]]).unwrap();
        let smooth = SmoothCurve::new(&curve);
        for (soc, volts, slope_v) in [(-0.1, 2.86, 1.4), (0.75, 3.95, 1.0), (0.5, 3.7 - 0.4 * HALF_WIDTH / 4.0, 1.2)] {
            let smoothed = smooth.voltage_v(Dual64::new(soc, 1.0));
            assert_close(smoothed.re, volts, 1e-12);
            assert_close(smoothed.eps, slope_v, 1e-10);
        }
    }
}

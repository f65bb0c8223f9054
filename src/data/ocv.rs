//! The open-circuit voltage as a piecewise-linear function of the state of charge.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, input, require};

/// At least two finite points, with SOC strictly increasing. The end segments extend beyond them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<[f64; 2]>")]
pub(crate) struct OcvCurve(Vec<[f64; 2]>);

impl TryFrom<Vec<[f64; 2]>> for OcvCurve {
    type Error = Error;

    fn try_from(mut points: Vec<[f64; 2]>) -> Result<Self> {
        require!(
            points.iter().flatten().all(|value| value.is_finite()),
            "the OCV curve holds a value that is not finite"
        );
        points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        points.dedup();
        require!(points.len() >= 2, "an OCV curve needs at least 2 points, and this has {}", points.len());
        if let Some(pair) = points.windows(2).find(|pair| pair[1][0] <= pair[0][0]) {
            return Err(input!(
                "the OCV curve has two voltages at SOC {}: {} and {} V",
                pair[0][0],
                pair[0][1],
                pair[1][1]
            ));
        }
        Ok(Self(points))
    }
}

impl OcvCurve {
    /// A table as users write it: SOC as a fraction or in percent, in either order.
    pub fn from_table(points: Vec<[f64; 2]>) -> Result<Self> {
        let mut curve = Self::try_from(points)?;
        if curve.soc_range()[1] > 1.5 {
            curve.0.iter_mut().for_each(|point| point[0] /= 100.0);
        }
        let [low, high] = curve.soc_range();
        require!(low >= -0.5 && high <= 1.5, "the OCV curve's SOC is neither a fraction nor in percent");
        require!(high - low >= 1e-9, "the OCV curve spans no SOC");
        require!(curve.0.iter().all(|point| point[1].abs() < 1e6), "the OCV curve has a voltage beyond any battery's");
        require!(
            curve.voltage_v(high) >= curve.voltage_v(low),
            "the OCV curve falls as SOC rises; if its first column is depth of discharge, give 1 minus that"
        );
        Ok(curve)
    }

    pub fn points(&self) -> &[[f64; 2]] {
        &self.0
    }

    pub fn soc_range(&self) -> [f64; 2] {
        [self.0[0][0], self.0[self.0.len() - 1][0]]
    }

    pub fn voltage_v(&self, soc: f64) -> f64 {
        self.walk()(soc)
    }

    /// The voltage, and its slope against the SOC.
    pub fn tangent(&self, soc: f64) -> (f64, f64) {
        let upper = self.0.partition_point(|point| point[0] <= soc).clamp(1, self.0.len() - 1);
        let [lower_soc, lower_v] = self.0[upper - 1];
        let [upper_soc, upper_v] = self.0[upper];
        let slope = (upper_v - lower_v) / (upper_soc - lower_soc);
        (lower_v + slope * (soc - lower_soc), slope)
    }

    /// Returns a function from SOC to voltage that caches the last segment, and so is quick when each SOC is near the
    /// one before.
    pub fn walk(&self) -> impl FnMut(f64) -> f64 {
        let mut from = f64::NAN;
        let mut to = f64::NAN;
        let mut anchor_soc = 0.0;
        let mut anchor_v = 0.0;
        let mut slope = 0.0;
        move |soc| {
            if !(from..to).contains(&soc) {
                let last = self.0.len() - 1;
                let upper = self.0.partition_point(|point| point[0] <= soc).clamp(1, last);
                let [lower_soc, lower_v] = self.0[upper - 1];
                let [upper_soc, upper_v] = self.0[upper];
                from = if upper == 1 { f64::NEG_INFINITY } else { lower_soc };
                to = if upper == last { f64::INFINITY } else { upper_soc };
                anchor_soc = lower_soc;
                anchor_v = lower_v;
                slope = (upper_v - lower_v) / (upper_soc - lower_soc);
            }
            anchor_v + slope * (soc - anchor_soc)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interpolates_and_extends_a_table_in_percent() {
        let curve = OcvCurve::from_table(vec![[100.0, 4.2], [50.0, 3.7], [0.0, 3.0]]).unwrap();
        let mut walk = curve.walk();
        for (soc, expected) in [(0.25, 3.35), (0.75, 3.95), (1.1, 4.3), (-0.1, 2.86), (0.5, 3.7)] {
            assert!((walk(soc) - expected).abs() < 1e-12, "{soc}");
        }
    }
}

//! A voltage that is written only after it has moved by some amount.
//!
//! Neither half of such a log is fair alone. The repeated values lag, and the fresh ones overshoot,
//! because it is often the noise that tips them over. But a repeat says that the reading was within
//! the band, and that has a likelihood. Fisher's scoring turns it into a weight and a voltage for each
//! row, on which least squares takes one Newton step.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use statrs::function::erf::erfc;

use crate::estimate::prepare::CellVoltage;

/// A row with less than this share of a plain reading's information is left out.
const LEAST_WEIGHT: f64 = 0.02;
/// Not so at the start of a stretch, where the quick decays of its initial voltages would then be free to do anything.
const EARLY: usize = 64;
/// Each of those rows has a decay almost to itself, and a smaller weight would let it overshoot.
const EARLY_WEIGHT: f64 = 0.3;
/// No row counts against a noise for more than one at five standard deviations, or a spike would decide it.
const MOST_SURPRISE: f64 = 25.0;
/// This many standard deviations from an edge of the band, the edge is as good as not there.
const FAR: f64 = 6.0;
/// What depends on a row's distance from the value before is tabulated at so many points for each standard deviation.
const POINTS: f64 = 32.0;
/// To estimate the noise, the rows are counted in bins of the root of that distance: so many up to the band's edge, and in all.
const BINS: f64 = 100.0;
const MOST_BINS: usize = 1000;
/// The noise's model may be wrong by this much in the variance of the answer before the guard has to see to it.
const MOST_INFLATION: f64 = 4.0;

/// A deadband as the likelihood sees it.
#[derive(Clone, Copy)]
pub struct Deadband {
    /// A reading that is nearer than this to the value before is not written.
    pub half_v: f64,
    /// Readings are rounded to this.
    pub resolution_v: f64,
}

pub struct Imputed {
    pub voltage_v: Vec<f64>,
    pub weights: Vec<f64>,
    /// What the covariance must be multiplied by, where the rows say less than their weights claim.
    pub inflation: f64,
}

#[derive(Clone, Copy)]
struct Row {
    place: usize,
    is_early: bool,
    modelled_v: f64,
    /// The value before, minus the modelled voltage.
    before_v: f64,
    /// The reading minus the modelled voltage, if there is a new one.
    fresh_v: Option<f64>,
}

/// What a standard normal variable does within `[low, high]`.
struct Within {
    probability: f64,
    mean: f64,
    /// The part of the variance that is lost when only "within" is known there.
    lost: f64,
}

impl Within {
    fn new([low, high]: [f64; 2]) -> Self {
        if low + high < 0.0 {
            let mirrored = Self::new([-high, -low]);
            return Self { mean: -mirrored.mean, ..mirrored };
        }
        if low > FAR {
            // The tail, where the ratios below would be 0 / 0.
            return Self { probability: density(low) / low, mean: low + low.recip(), lost: 0.0 };
        }
        let tail = |edge: f64| match edge {
            _ if edge > FAR + 2.0 => [0.0; 2],
            _ if edge < -FAR => [1.0, 0.0],
            _ => [0.5 * erfc(edge * FRAC_1_SQRT_2), density(edge)],
        };
        let [above_low, at_low] = tail(low);
        let [above_high, at_high] = tail(high);
        let probability = (above_low - above_high).max(f64::MIN_POSITIVE);
        let mean = (at_low - at_high) / probability;
        Self { probability, mean, lost: probability * (1.0 - mean * mean) + low * at_low - high * at_high }
    }
}

fn density(x: f64) -> f64 {
    (-0.5 * x * x).exp() / TAU.sqrt()
}

impl Deadband {
    /// The band around a value this far above the model, in standard deviations of the noise.
    fn within(self, before_v: f64, noise_v: f64) -> Within {
        Within::new([before_v - self.half_v, before_v + self.half_v].map(|edge| edge / noise_v))
    }

    /// Of a fresh reading around the model.
    fn variance(self, noise_v: f64) -> f64 {
        noise_v * noise_v + self.resolution_v * self.resolution_v / 12.0
    }

    /// `logged_v` has the log's voltages, and `residual_v` what the last fit left of those in `fitted`.
    pub fn imputed(self, fitted: &CellVoltage, logged_v: &[f64], residual_v: &[f64]) -> Imputed {
        let rows = rows(fitted, logged_v, residual_v);
        let noise_v = self.noise_v(&rows);
        // The share of a fresh reading's error that is noise, and not rounding.
        let unrounded = noise_v * noise_v / self.variance(noise_v);
        let weight_and_mean = |before_v: f64| {
            let within = self.within(before_v, noise_v);
            [
                (1.0 - within.lost - (1.0 - within.probability) * (1.0 - unrounded)).clamp(0.0, 1.0),
                noise_v * within.mean,
            ]
        };
        let points = ((self.half_v / noise_v + FAR) * POINTS) as usize;
        let table: Vec<[f64; 2]> = (0..=points).map(|k| weight_and_mean(k as f64 / POINTS * noise_v)).collect();

        let mut voltage_v = logged_v.to_vec();
        let mut weights = vec![0.0; logged_v.len()];
        let mut count = 0.0;
        let mut claimed = 0.0;
        let mut squares = 0.0;
        let mut standardised = 0.0;
        for row in rows {
            let place = row.before_v.abs() / noise_v * POINTS;
            let [weight, mean_v] = match table.get(place as usize..).unwrap_or_default() {
                [below, above, ..] => [0, 1].map(|k| below[k] + place.fract() * (above[k] - below[k])),
                _ => weight_and_mean(row.before_v.abs()),
            };
            let weight = if row.is_early { weight.max(EARLY_WEIGHT) } else { weight };
            if weight >= LEAST_WEIGHT {
                let score_v = row.fresh_v.map_or(mean_v.copysign(row.before_v), |fresh_v| unrounded * fresh_v);
                weights[row.place] = weight;
                voltage_v[row.place] = row.modelled_v + score_v / weight;
                let square = (score_v / noise_v).powi(2);
                count += 1.0;
                claimed += weight;
                squares += square;
                standardised += square / weight;
            }
        }
        // The scores' squares are the information that there is. If they fall short of the weights, the residuals look small too.
        let inflation = (claimed / squares) * (count / standardised);
        let inflation = if inflation.is_nan() { 1.0 } else { inflation.clamp(1.0, MOST_INFLATION) };
        Imputed { voltage_v, weights, inflation }
    }

    /// The likeliest standard deviation of the noise, by ever finer scans of its logarithm.
    fn noise_v(self, rows: &[Row]) -> f64 {
        let bin = |distance_v: f64| ((BINS * (distance_v / self.half_v).abs().sqrt()) as usize).min(MOST_BINS - 1);
        let mut repeats = [0.0; MOST_BINS];
        let mut fresh = [0.0; MOST_BINS];
        for row in rows {
            match row.fresh_v {
                Some(fresh_v) => fresh[bin(fresh_v)] += 1.0,
                None => repeats[bin(row.before_v)] += 1.0,
            }
        }
        let total = |counts: &[f64], of_distance: &dyn Fn(f64) -> f64| {
            let of_bin =
                |(bin, count): (usize, &f64)| count * of_distance(self.half_v * ((bin as f64 + 0.5) / BINS).powi(2));
            counts.iter().enumerate().filter(|&(_, &count)| count > 0.0).map(of_bin).sum::<f64>()
        };
        let unlikeliness = |noise_v: f64| {
            let variance = self.variance(noise_v);
            let spread = self.variance(noise_v).ln();
            total(&fresh, &|fresh_v| (fresh_v * fresh_v / variance).min(MOST_SURPRISE) + spread)
                + total(&repeats, &|before_v| {
                    (-2.0 * self.within(before_v, noise_v).probability.ln()).min(MOST_SURPRISE)
                })
        };
        // Below a twentieth of the band, too few rows would have any weight.
        let least_v = 0.05 * self.half_v;
        // The scans come from above. From below, every row might look like a spike.
        let start_v = self.half_v.max(mean_size_v(rows));
        let mut best_v = start_v;
        let mut lowest = unlikeliness(start_v);
        for factor in [2.0, 1.3, 1.1, 1.03, 1.01] {
            for factor in [factor, 1.0 / factor] {
                while let Some(lower) =
                    (best_v * factor >= least_v).then(|| unlikeliness(best_v * factor)).filter(|&other| other < lowest)
                {
                    best_v *= factor;
                    lowest = lower;
                }
            }
        }
        best_v
    }
}

/// Of the fresh readings' distances from the model.
fn mean_size_v(rows: &[Row]) -> f64 {
    let sizes_v = || rows.iter().filter_map(|row| row.fresh_v).map(f64::abs);
    sizes_v().sum::<f64>() / sizes_v().count() as f64
}

/// Those that have a model and a voltage. A stretch's first is taken for a repeat.
fn rows(fitted: &CellVoltage, logged_v: &[f64], residual_v: &[f64]) -> Vec<Row> {
    let mut rows = Vec::with_capacity(logged_v.len());
    for voltage in &fitted.stretches {
        for (place, fitted_v) in voltage.stretch.rows.clone().zip(voltage.voltage_v.iter()) {
            let modelled_v = fitted_v - residual_v[place];
            let before_v = logged_v[voltage.stretch.rows.start.max(place.saturating_sub(1))];
            let now_v = logged_v[place];
            if !(modelled_v + before_v + now_v).is_nan() {
                let fresh_v = ((now_v - before_v).abs() > 0.0).then_some(now_v - modelled_v);
                rows.push(Row {
                    place,
                    is_early: place < voltage.stretch.rows.start + EARLY,
                    modelled_v,
                    before_v: before_v - modelled_v,
                    fresh_v,
                });
            }
        }
    }
    rows
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn a_truncated_normal_has_its_known_moments() {
        // The half-normal has a mean of sqrt(2 / pi), and a variance of 1 - 2 / pi.
        let half = Within::new([-20.0, 0.0]);
        assert_close(half.probability, 0.5, 1e-9);
        assert_close(half.mean, -(4.0 / TAU).sqrt(), 1e-9);
        assert_close(half.lost, 0.5 * (1.0 - 4.0 / TAU), 1e-9);
        let inside = Within::new([FAR - 1e-9, 30.0]);
        let outside = Within::new([FAR + 1e-9, 30.0]);
        assert_close(outside.mean, inside.mean, 2e-3);
        assert_close(outside.probability, inside.probability, 0.03);
    }
}

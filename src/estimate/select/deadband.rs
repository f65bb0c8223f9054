//! A voltage that is written only after it has moved by some amount.
//!
//! Neither half of such a log is fair alone. The repeated values lag, and the fresh ones overshoot,
//! because it is often the noise that tips them over. But a repeat says that the reading was within
//! the band, and that has a likelihood: it is an interval-censored observation. Fisher's scoring turns it into a
//! weight and a voltage for each row, on which least squares takes one Newton step.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use statrs::function::erf::erfc;

use crate::estimate::prepare::CellVoltage;

/// A row with less than this share of an uncensored reading's information is left out.
const MIN_WEIGHT: f64 = 0.02;
/// This many rows at the start of a stretch are never left out. Without them, the fast decays of its initial voltages
/// would be undetermined.
const EARLY_ROWS: usize = 64;
/// The least weight of an early row. Each has a decay almost to itself, and a smaller weight would let that overshoot.
const MIN_EARLY_WEIGHT: f64 = 0.3;
/// The most that one row adds to -2 log-likelihood of the noise, as at five standard deviations. Otherwise a spike
/// would decide the estimate.
const MAX_ROW_COST: f64 = 25.0;
/// An edge of the band that is this many standard deviations away has no effect.
const FAR_SIGMAS: f64 = 6.0;
/// A row's weight and mean are tabulated against its distance from the previous value, at this many points for each
/// standard deviation.
const TABLE_POINTS_PER_SIGMA: f64 = 32.0;
/// To estimate the noise, rows are counted in bins of the square root of a distance. This many bins reach the band's
/// edge.
const BINS_TO_EDGE: f64 = 100.0;
/// The number of those bins in all.
const BINS: usize = 1000;
/// The largest factor on the covariance for a wrong model of the noise. The rest is left to the Birge-ratio inflation.
const MAX_INFLATION: f64 = 4.0;

/// A deadband as the likelihood sees it.
#[derive(Clone, Copy)]
pub struct Deadband {
    /// A reading that is nearer than this to the previous value is not written.
    pub half_width_v: f64,
    /// Readings are rounded to this.
    pub resolution_v: f64,
}

/// The working responses and the weights of one step of Fisher's scoring, for each row of the log.
pub struct Imputed {
    pub voltage_v: Vec<f64>,
    pub weights: Vec<f64>,
    /// The factor on the covariance, where the rows have less information than their weights claim.
    pub inflation: f64,
}

/// A row that has a logged and a modelled voltage.
#[derive(Clone, Copy)]
struct Row {
    /// Its index in the log.
    index: usize,
    is_early: bool,
    modelled_v: f64,
    /// The previous logged value, which is the band's centre, minus the modelled voltage.
    centre_v: f64,
    /// The reading minus the modelled voltage, if there is a new one.
    fresh_v: Option<f64>,
}

/// A standard normal variable that is only known to be within an interval.
struct TruncatedNormal {
    probability: f64,
    mean: f64,
    /// The information that the censoring loses: the probability times the variance within the interval.
    lost_information: f64,
}

impl TruncatedNormal {
    fn new(low: f64, high: f64) -> Self {
        if low + high < 0.0 {
            let mirrored = Self::new(-high, -low);
            return Self { mean: -mirrored.mean, ..mirrored };
        }
        if low > FAR_SIGMAS {
            // The asymptotic forms for the tail, where the ratios below would be 0 / 0.
            return Self { probability: density(low) / low, mean: low + low.recip(), lost_information: 0.0 };
        }
        let at_low = Edge::at(low);
        let at_high = Edge::at(high);
        let probability = (at_low.upper_tail - at_high.upper_tail).max(f64::MIN_POSITIVE);
        let mean = (at_low.density - at_high.density) / probability;
        let lost_information = probability * (1.0 - mean * mean) + low * at_low.density - high * at_high.density;
        Self { probability, mean, lost_information }
    }
}

/// The standard normal distribution at one end of an interval.
struct Edge {
    upper_tail: f64,
    density: f64,
}

impl Edge {
    fn at(x: f64) -> Self {
        if x > FAR_SIGMAS + 2.0 {
            Self { upper_tail: 0.0, density: 0.0 }
        } else if x < -FAR_SIGMAS {
            Self { upper_tail: 1.0, density: 0.0 }
        } else {
            Self { upper_tail: 0.5 * erfc(x * FRAC_1_SQRT_2), density: density(x) }
        }
    }
}

fn density(x: f64) -> f64 {
    (-0.5 * x * x).exp() / TAU.sqrt()
}

/// What Fisher's scoring needs of a row, which depends only on how far the band's centre is from the model.
#[derive(Clone, Copy)]
struct Scoring {
    /// The row's Fisher information, as a share of an uncensored reading's.
    weight: f64,
    /// The mean of the noise, given that the reading was within the band.
    repeat_mean_v: f64,
}

impl Scoring {
    fn interpolate(self, next: Self, fraction: f64) -> Self {
        Self {
            weight: self.weight + fraction * (next.weight - self.weight),
            repeat_mean_v: self.repeat_mean_v + fraction * (next.repeat_mean_v - self.repeat_mean_v),
        }
    }
}

impl Deadband {
    /// The standardised noise, within a band whose centre is `centre_v` above the model.
    fn noise_in_band(self, centre_v: f64, noise_v: f64) -> TruncatedNormal {
        TruncatedNormal::new((centre_v - self.half_width_v) / noise_v, (centre_v + self.half_width_v) / noise_v)
    }

    /// The variance of a fresh reading around the model, from noise and rounding.
    fn reading_variance(self, noise_v: f64) -> f64 {
        noise_v * noise_v + self.resolution_v * self.resolution_v / 12.0
    }

    /// One step of Fisher's scoring. `logged_v` has the log's voltages. `fitted` has those that the last fit was given,
    /// and `residual_v` what it left of them.
    pub fn impute(self, fitted: &CellVoltage, logged_v: &[f64], residual_v: &[f64]) -> Imputed {
        let rows = usable_rows(fitted, logged_v, residual_v);
        let noise_v = self.estimate_noise_v(&rows);
        // The share of a fresh reading's variance that is noise, and not rounding.
        let noise_share = noise_v * noise_v / self.reading_variance(noise_v);
        let scoring_at = |centre_v: f64| {
            let in_band = self.noise_in_band(centre_v, noise_v);
            let lost_to_rounding = (1.0 - in_band.probability) * (1.0 - noise_share);
            let weight = (1.0 - in_band.lost_information - lost_to_rounding).clamp(0.0, 1.0);
            Scoring { weight, repeat_mean_v: noise_v * in_band.mean }
        };
        let last_point = ((self.half_width_v / noise_v + FAR_SIGMAS) * TABLE_POINTS_PER_SIGMA) as usize;
        let table: Vec<Scoring> =
            (0..=last_point).map(|k| scoring_at(k as f64 / TABLE_POINTS_PER_SIGMA * noise_v)).collect();

        let mut voltage_v = logged_v.to_vec();
        let mut weights = vec![0.0; logged_v.len()];
        let mut count = 0.0;
        let mut weight_sum = 0.0;
        let mut score_squares = 0.0;
        let mut residual_squares = 0.0;
        for row in rows {
            let position = row.centre_v.abs() / noise_v * TABLE_POINTS_PER_SIGMA;
            let scoring = match table.get(position as usize..) {
                Some([below, above, ..]) => below.interpolate(*above, position.fract()),
                _ => scoring_at(row.centre_v.abs()),
            };
            let weight = if row.is_early { scoring.weight.max(MIN_EARLY_WEIGHT) } else { scoring.weight };
            if weight >= MIN_WEIGHT {
                let score_v = match row.fresh_v {
                    Some(fresh_v) => noise_share * fresh_v,
                    None => scoring.repeat_mean_v.copysign(row.centre_v),
                };
                weights[row.index] = weight;
                voltage_v[row.index] = row.modelled_v + score_v / weight;
                let score_square = (score_v / noise_v).powi(2);
                count += 1.0;
                weight_sum += weight;
                score_squares += score_square;
                residual_squares += score_square / weight;
            }
        }
        // The weights are the expected information, and the squared scores measure the actual one. If that falls short,
        // the weighted residuals look too small as well, which is the second factor.
        let inflation = (weight_sum / score_squares) * (count / residual_squares);
        let inflation = if inflation.is_nan() { 1.0 } else { inflation.clamp(1.0, MAX_INFLATION) };
        Imputed { voltage_v, weights, inflation }
    }

    /// The maximum-likelihood standard deviation of the noise, by ever finer scans of its logarithm.
    fn estimate_noise_v(self, rows: &[Row]) -> f64 {
        let mut repeats = Histogram::new(self.half_width_v);
        let mut fresh = Histogram::new(self.half_width_v);
        for row in rows {
            match row.fresh_v {
                Some(fresh_v) => fresh.add(fresh_v),
                None => repeats.add(row.centre_v),
            }
        }
        // -2 times the log-likelihood.
        let cost_at = |noise_v: f64| {
            let variance = self.reading_variance(noise_v);
            let ln_variance = variance.ln();
            let fresh_cost = fresh.sum(|fresh_v| (fresh_v * fresh_v / variance).min(MAX_ROW_COST) + ln_variance);
            let repeat_cost = repeats
                .sum(|centre_v| (-2.0 * self.noise_in_band(centre_v, noise_v).probability.ln()).min(MAX_ROW_COST));
            fresh_cost + repeat_cost
        };
        // Below a twentieth of the band, too few rows would have any weight.
        let min_noise_v = 0.05 * self.half_width_v;
        // The scans start from above. From below, every row might look like a spike.
        let mut best_v = self.half_width_v.max(mean_fresh_distance_v(rows));
        let mut best_cost = cost_at(best_v);
        for step in [2.0, 1.3, 1.1, 1.03, 1.01] {
            for factor in [step, 1.0 / step] {
                while best_v * factor >= min_noise_v {
                    let cost = cost_at(best_v * factor);
                    let is_better = cost < best_cost;
                    if !is_better {
                        break;
                    }
                    best_v *= factor;
                    best_cost = cost;
                }
            }
        }
        best_v
    }
}

/// Counts of distances from the model, in bins that are even in the square root of the distance.
struct Histogram {
    half_width_v: f64,
    counts: [f64; BINS],
}

impl Histogram {
    fn new(half_width_v: f64) -> Self {
        Self { half_width_v, counts: [0.0; BINS] }
    }

    fn add(&mut self, distance_v: f64) {
        let bin = (BINS_TO_EDGE * (distance_v / self.half_width_v).abs().sqrt()) as usize;
        self.counts[bin.min(BINS - 1)] += 1.0;
    }

    /// The sum of `function` over the distances, each taken at the middle of its bin.
    fn sum(&self, function: impl Fn(f64) -> f64) -> f64 {
        let middle_v = |bin: usize| self.half_width_v * ((bin as f64 + 0.5) / BINS_TO_EDGE).powi(2);
        let occupied = self.counts.iter().enumerate().filter(|&(_, &count)| count > 0.0);
        occupied.map(|(bin, count)| count * function(middle_v(bin))).sum()
    }
}

/// The mean distance of the fresh readings from the model.
fn mean_fresh_distance_v(rows: &[Row]) -> f64 {
    let distances_v = || rows.iter().filter_map(|row| row.fresh_v).map(f64::abs);
    distances_v().sum::<f64>() / distances_v().count() as f64
}

/// The rows that have a logged and a modelled voltage. A stretch's first row is taken for a repeat.
fn usable_rows(fitted: &CellVoltage, logged_v: &[f64], residual_v: &[f64]) -> Vec<Row> {
    let mut rows = Vec::with_capacity(logged_v.len());
    for voltage in &fitted.stretches {
        let first_row = voltage.stretch.rows.start;
        for (index, fitted_v) in voltage.stretch.rows.clone().zip(voltage.voltage_v.iter()) {
            let modelled_v = fitted_v - residual_v[index];
            let previous_v = logged_v[first_row.max(index.saturating_sub(1))];
            let reading_v = logged_v[index];
            if (modelled_v + previous_v + reading_v).is_nan() {
                continue;
            }
            let is_fresh = (reading_v - previous_v).abs() > 0.0;
            rows.push(Row {
                index,
                is_early: index < first_row + EARLY_ROWS,
                modelled_v,
                centre_v: previous_v - modelled_v,
                fresh_v: if is_fresh { Some(reading_v - modelled_v) } else { None },
            });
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
        let half = TruncatedNormal::new(-20.0, 0.0);
        assert_close(half.probability, 0.5, 1e-9);
        assert_close(half.mean, -(4.0 / TAU).sqrt(), 1e-9);
        assert_close(half.lost_information, 0.5 * (1.0 - 4.0 / TAU), 1e-9);
        let inside = TruncatedNormal::new(FAR_SIGMAS - 1e-9, 30.0);
        let outside = TruncatedNormal::new(FAR_SIGMAS + 1e-9, 30.0);
        assert_close(outside.mean, inside.mean, 2e-3);
        assert_close(outside.probability, inside.probability, 0.03);
    }
}

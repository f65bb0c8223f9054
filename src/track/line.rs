//! One quantity over the windows of a log: `ln value = level + change t + E x(T) + a s + b s^2`, for an SOC `s`.

use crate::calibrate::Interval;
use crate::numeric::{Gaussian, Posterior, dot, serial_inflation, student_975};

/// Deviations before the data: of the level and of the change, which is to say none; and of the two terms of the SOC.
const FREE: f64 = 10.0;
const SOC_PRIORS: [f64; 2] = [0.5, 1.0];
/// Windows that scatter less than their errors say share part of those. No more than this share is taken away.
const LEAST_SCALE: f64 = 0.25;
/// The windows' own errors count for so many degrees of freedom, beside those of their scatter.
const STATED_FREEDOM: f64 = 2.0;
const LEAST_POINTS: usize = 3;
/// A cell has about four trends, and one of them is soon outside its own 95 % interval. Intervals that are this much wider
/// hold together, by Bonferroni's rule for Student's t with some ten degrees of freedom.
pub(super) const TOGETHER: f64 = 1.36;
/// The places of the unknowns.
const CHANGE: usize = 1;
const ENERGY: usize = 2;

/// The conditions of one window.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// From 0 at the log's start to 1 at its end.
    pub age: f64,
    /// What an activation energy is multiplied by. It is 0 at the reference temperature.
    pub arrhenius: f64,
    pub soc: f64,
}

pub(super) struct Point {
    pub place: Place,
    pub ln: f64,
    pub error: f64,
}

/// What is known of an activation energy beforehand, in kJ/mol. A deviation of 0 fixes it.
#[derive(Clone, Copy)]
pub(super) struct Energy {
    pub mean: f64,
    pub deviation: f64,
}

/// A change of the logarithm over the whole log.
#[derive(Clone, Copy)]
pub(super) struct Change {
    pub ln: f64,
    pub variance: f64,
    /// From it to each end of its 95 % interval.
    pub reach: f64,
}

impl Change {
    /// The sum with another that is independent of it.
    pub fn and(self, other: Self) -> Self {
        Self { ln: self.ln + other.ln, variance: self.variance + other.variance, reach: self.reach.hypot(other.reach) }
    }
}

pub(super) struct Line {
    found: Posterior,
    prior: Energy,
    usual_soc: f64,
    /// Of the points' scatter. It is below 0 if they are too few for a change.
    freedom: f64,
}

fn factors(place: Place, prior: Energy, usual_soc: f64) -> Vec<f64> {
    let soc = if place.soc.is_nan() { 0.0 } else { place.soc - usual_soc };
    vec![
        FREE,
        FREE * (place.age - 0.5),
        prior.deviation * place.arrhenius,
        SOC_PRIORS[0] * soc,
        SOC_PRIORS[1] * soc * soc,
    ]
}

impl Line {
    /// Each row of the log is in `overlap` windows.
    pub fn fit(points: &[Point], prior: Energy, overlap: f64) -> Self {
        let socs: Vec<f64> = points.iter().map(|point| point.place.soc).filter(|soc| !soc.is_nan()).collect();
        let usual_soc = socs.iter().sum::<f64>() / socs.len().max(1) as f64;
        let rows: Vec<Vec<f64>> = points.iter().map(|point| factors(point.place, prior, usual_soc)).collect();
        let mut columns: Vec<Vec<f64>> = (0..5).map(|k| rows.iter().map(|row| row[k]).collect()).collect();
        if points.len() < LEAST_POINTS {
            columns[CHANGE].fill(0.0);
        }
        let target: Vec<f64> =
            points.iter().map(|point| point.ln - points[0].ln - prior.mean * point.place.arrhenius).collect();
        let weights = |scatter: f64, scale: f64| -> Vec<f64> {
            points.iter().map(|point| (scale * (point.error * point.error + scatter)).recip()).collect()
        };
        let regress =
            |weights: &[f64]| Gaussian::from_weighted(&columns, &target, weights).with_standard_priors().posterior();
        // As Paule and Mandel do, a scatter is added to each error until the residuals are as large as they should be.
        let mut scatter = 0.0;
        let mut scale = 1.0;
        let mut freedom = 0.0;
        for _ in 0..12 {
            let weights = weights(scatter, 1.0);
            let found = regress(&weights);
            let residuals = found.residuals(&columns, &target);
            let whitened: Vec<f64> =
                residuals.iter().zip(&weights).map(|(left, weight)| left * weight.sqrt()).collect();
            freedom = points.len() as f64 - (0..columns.len()).map(|k| 1.0 - found.variance(k)).sum::<f64>();
            let ratio = (dot(&whitened, &whitened) + STATED_FREEDOM) / (freedom.max(0.0) + STATED_FREEDOM);
            scale = ratio.max(LEAST_SCALE) * serial_inflation(&whitened, 9.0).max(overlap);
            if ratio < 1.05 {
                break;
            }
            scatter += (ratio - 1.0) * points.len() as f64 / weights.iter().sum::<f64>();
        }
        let freedom = if points.len() < LEAST_POINTS { -1.0 } else { freedom.max(0.0) / overlap };
        Self { found: regress(&weights(scatter, scale)), prior, usual_soc, freedom }
    }

    fn reach(&self, variance: f64) -> f64 {
        student_975(self.freedom.max(0.0) + STATED_FREEDOM) * variance.sqrt()
    }

    pub fn change(&self) -> Option<Change> {
        let variance = FREE * FREE * self.found.variance(CHANGE);
        (self.freedom >= 0.0).then(|| Change {
            ln: FREE * self.found.mean[CHANGE],
            variance,
            reach: self.reach(variance),
        })
    }

    pub fn energy(&self) -> Interval {
        let value = self.prior.mean + self.prior.deviation * self.found.mean[ENERGY];
        let reach = self.prior.deviation * self.reach(self.found.variance(ENERGY)).min(1.96);
        Interval { value, ci95: [value - reach, value + reach] }
    }

    /// The share of the energy's doubt that the windows have left.
    pub fn doubt_left(&self) -> f64 {
        if self.prior.deviation > 0.0 { self.found.variance(ENERGY).sqrt() } else { 0.0 }
    }

    /// What the temperature and the SOC add to the logarithm at a place, and the error of that.
    pub fn weather(&self, place: Place) -> [f64; 2] {
        let mut factors = factors(place, self.prior, self.usual_soc);
        factors[..ENERGY].fill(0.0);
        [
            self.prior.mean * place.arrhenius + dot(&factors, &self.found.mean),
            self.found.variance_along(&factors).sqrt(),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{Stream, normal, random};

    #[test]
    fn intervals_hold_a_change_under_warming_weather_and_a_scatter_that_no_error_admits() {
        const LOGS: u32 = 400;
        let mut rng = random(1, Stream::Spread, 0);
        for (windows, hidden) in [(5, 0.0), (12, 0.03), (60, 0.0), (60, 0.03)] {
            let mut holds = || {
                let point = |k: u32| {
                    let age = (f64::from(k) + 0.5) / f64::from(windows);
                    let arrhenius = -0.015 * age + 0.003 * normal(&mut rng);
                    let ln = 0.05 * age + 20.0 * arrhenius + 0.01f64.hypot(hidden) * normal(&mut rng);
                    Point { place: Place { age, arrhenius, soc: f64::NAN }, ln, error: 0.01 }
                };
                let points: Vec<Point> = (0..windows).map(point).collect();
                let change = Line::fit(&points, Energy { mean: 25.0, deviation: 20.0 }, 1.0).change().unwrap();
                (change.ln - 0.05).abs() < change.reach
            };
            let coverage = (0..LOGS).filter(|_| holds()).count() as f64 / f64::from(LOGS);
            assert!(coverage > 0.92, "{windows} windows: {coverage}");
        }
    }
}

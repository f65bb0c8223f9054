//! A rise that is sudden and lasts, in a series with about one point for each hour of use.
//!
//! The mean after a point is held against the mean before it. Its error comes from how much such means differ elsewhere
//! in
//! the series, so weather and duty count as noise.

use std::ops::Range;

use crate::numeric::{MAD_TO_SIGMA, median};

/// The points before a rise and after it that are compared: at least so many, and at most.
const BEFORE: [usize; 2] = [12, 48];
const AFTER: [usize; 2] = [3, 24];
/// So many points make a group, whose means show the noise that does not average out.
const GROUP: usize = 12;
/// In standard errors. Thousands of places are tried in each of a hundred cells.
const SIGNIFICANT: f64 = 6.0;

#[derive(Clone, Copy)]
pub(super) struct Point {
    pub time_s: f64,
    pub value: f64,
    pub weight: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Rise {
    /// Of the first point after it.
    pub index: usize,
    pub level_before: f64,
    pub size: f64,
    pub error: f64,
}

impl Rise {
    /// The points before it that it was measured on, and those after.
    pub fn windows(place: usize, count: usize) -> [Range<usize>; 2] {
        [place.saturating_sub(BEFORE[1])..place, place..count.min(place + AFTER[1])]
    }
}

/// Points with running sums, for the mean of any range.
pub(super) struct Series {
    pub points: Vec<Point>,
    weights: Vec<f64>,
    sums: Vec<f64>,
    /// The standard deviation of one point, and that of a group's mean.
    point_error: f64,
    group_error: f64,
}

/// The standard deviation of some values, from the differences of neighbours.
fn scatter(values: &[f64]) -> f64 {
    let mut sizes: Vec<f64> = values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    MAD_TO_SIGMA * median(&mut sizes) / 2f64.sqrt()
}

impl Series {
    /// A running median of three takes out single outliers, and no point weighs more than the usual one.
    pub fn new(mut points: Vec<Point>) -> Self {
        let values: Vec<f64> = points.iter().map(|point| point.value).collect();
        let usual_weight = median(&mut points.iter().map(|point| point.weight).collect::<Vec<_>>());
        let mut weights = vec![0.0];
        let mut sums = vec![0.0];
        for (k, point) in points.iter_mut().enumerate() {
            if let [.., a, b, c] = values[..values.len().min(k.max(1) + 2)] {
                point.value = c.clamp(a.min(b), a.max(b));
            }
            point.weight = point.weight.min(usual_weight);
            weights.push(weights[k] + point.weight);
            sums.push(sums[k] + point.weight * point.value);
        }
        let mut series = Self { points, weights, sums, point_error: scatter(&values), group_error: 0.0 };
        let group_means: Vec<f64> =
            (0..values.len() / GROUP).map(|k| series.mean(k * GROUP..(k + 1) * GROUP)).collect();
        // Of two groups, the one difference may be the rise itself.
        series.group_error = if group_means.len() > 2 { scatter(&group_means) } else { series.point_error };
        series
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    pub fn mean(&self, places: Range<usize>) -> f64 {
        (self.sums[places.end] - self.sums[places.start]) / (self.weights[places.end] - self.weights[places.start])
    }

    /// Of the mean of so many points. NaN if the series has only one.
    pub fn error_of_mean(&self, count: usize) -> f64 {
        self.variance_of_mean(count).sqrt()
    }

    fn variance_of_mean(&self, count: usize) -> f64 {
        self.group_error.powi(2) + self.point_error.powi(2) / count as f64
    }

    pub fn rise_at(&self, place: usize) -> Rise {
        let [before, after] = Rise::windows(place, self.len());
        let error = (self.variance_of_mean(before.len()) + self.variance_of_mean(after.len())).sqrt();
        let before = self.mean(before);
        Rise { index: place, level_before: before, size: self.mean(after) - before, error }
    }

    /// The last significant rise of at least this size that has not gone back by half.
    pub fn last_rise(&self, least: f64) -> Option<Rise> {
        let count = self.len();
        let holds = |rise: &Rise| {
            let present = self.mean(rise.index.max(count.saturating_sub(GROUP))..count);
            rise.size >= least.max(SIGNIFICANT * rise.error) && present - rise.level_before >= 0.5 * rise.size
        };
        // The two-sample statistic is largest at the change itself.
        let sharpness = |rise: &Rise| {
            let [before, after] = Rise::windows(rise.index, count).map(|places| places.len() as f64);
            rise.size * (before * after / (before + after)).sqrt()
        };
        let from_the_end = (BEFORE[0]..(count + 1).saturating_sub(AFTER[0])).rev().map(|place| self.rise_at(place));
        from_the_end
            .skip_while(|rise| !holds(rise))
            .take_while(holds)
            .max_by(|a, b| sharpness(a).total_cmp(&sharpness(b)))
    }

    /// The time since which the running mean has stayed above a level.
    pub fn above_since_s(&self, level: f64) -> f64 {
        let is_above = |place: usize| self.mean(place..self.len().min(place + GROUP)) > level;
        let first = (0..self.len()).rev().take_while(|&place| is_above(place)).last();
        self.points[first.unwrap_or(self.len() - 1)].time_s
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::numeric::{Stream, normal, random};

    fn series(seed: u64, level: impl Fn(usize) -> f64) -> Series {
        let mut rng = random(seed, Stream::Spread, 0);
        let point = |k: usize| Point { time_s: k as f64, value: level(k) + 0.02 * normal(&mut rng), weight: 1.0 };
        Series::new((0..500).map(point).collect())
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(100))]

        #[test]
        fn a_step_is_found_where_it_is_and_a_ramp_or_a_bump_is_none(seed: u64, place in 20..495usize) {
            let rise = series(seed, |k| 0.3 * f64::from(k >= place)).last_rise(0.1).unwrap();
            prop_assert!(rise.index.abs_diff(place) <= 1 && (rise.size - 0.3).abs() < 0.05);
            prop_assert!(series(seed, |k| 0.001 * k as f64).last_rise(0.1).is_none());
            prop_assert!(series(seed, |k| 0.3 * f64::from((200..260).contains(&k))).last_rise(0.1).is_none());
        }
    }
}

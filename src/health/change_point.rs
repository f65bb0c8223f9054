//! Change-point detection: a sudden and lasting rise in a series with about one point for each hour of use.
//!
//! At each point, a two-sample test compares the mean of a window after it with the mean of a window before it. The
//! standard error comes from how much such means differ elsewhere in the series, so weather and duty count as noise.

use std::ops::Range;

use crate::numeric::{MAD_TO_SIGMA, median};

/// The shortest and the longest window before a rise, in points.
const MIN_BEFORE: usize = 12;
const MAX_BEFORE: usize = 48;
/// The shortest and the longest window after a rise, in points.
const MIN_AFTER: usize = 3;
const MAX_AFTER: usize = 24;
/// The number of points in a batch. The scatter of the batch means gives the noise that does not average out.
const BATCH: usize = 12;
/// The threshold in standard errors. It is high because thousands of positions are tried in each of a hundred cells.
const SIGNIFICANT_SIGMAS: f64 = 6.0;

#[derive(Clone, Copy)]
pub(super) struct Point {
    pub time_s: f64,
    pub value: f64,
    pub weight: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Rise {
    /// The index of the first point after the rise.
    pub index: usize,
    pub level_before: f64,
    pub size: f64,
    /// The standard error of `size`.
    pub error: f64,
}

/// The indices of the points that a rise is measured on.
pub(super) struct Windows {
    pub before: Range<usize>,
    pub after: Range<usize>,
}

impl Windows {
    /// For a rise just before point `index`, in a series of `count` points.
    pub fn around(index: usize, count: usize) -> Self {
        Self { before: index.saturating_sub(MAX_BEFORE)..index, after: index..count.min(index + MAX_AFTER) }
    }
}

/// Points with their cumulative sums, which give the weighted mean of any range at once.
pub(super) struct Series {
    pub points: Vec<Point>,
    cumulative_weights: Vec<f64>,
    cumulative_sums: Vec<f64>,
    /// The standard deviation of one point.
    point_sd: f64,
    /// The standard deviation of a batch's mean.
    batch_sd: f64,
}

/// The robust standard deviation of some values, from the differences of neighbours.
fn robust_sd(values: &[f64]) -> f64 {
    let mut abs_differences: Vec<f64> = values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    MAD_TO_SIGMA * median(&mut abs_differences) / 2f64.sqrt()
}

impl Series {
    /// A running median of three removes single outliers, and each weight is capped at the median weight.
    pub fn new(mut points: Vec<Point>) -> Self {
        let values: Vec<f64> = points.iter().map(|point| point.value).collect();
        let median_weight = median(&mut points.iter().map(|point| point.weight).collect::<Vec<_>>());
        let mut cumulative_weights = vec![0.0];
        let mut cumulative_sums = vec![0.0];
        for (k, point) in points.iter_mut().enumerate() {
            // The three values are centred on this point, except at the two ends of the series.
            let window_end = values.len().min(k.max(1) + 2);
            if let [.., a, b, c] = values[..window_end] {
                point.value = c.clamp(a.min(b), a.max(b));
            }
            point.weight = point.weight.min(median_weight);
            cumulative_weights.push(cumulative_weights[k] + point.weight);
            cumulative_sums.push(cumulative_sums[k] + point.weight * point.value);
        }
        let mut series =
            Self { points, cumulative_weights, cumulative_sums, point_sd: robust_sd(&values), batch_sd: 0.0 };
        let batch_means: Vec<f64> =
            (0..values.len() / BATCH).map(|k| series.mean(k * BATCH..(k + 1) * BATCH)).collect();
        // With only two batches, their one difference may be the rise itself.
        series.batch_sd = if batch_means.len() > 2 { robust_sd(&batch_means) } else { series.point_sd };
        series
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    pub fn mean(&self, indices: Range<usize>) -> f64 {
        (self.cumulative_sums[indices.end] - self.cumulative_sums[indices.start])
            / (self.cumulative_weights[indices.end] - self.cumulative_weights[indices.start])
    }

    /// The standard error of the mean of `count` points. NaN if the series has only one point.
    pub fn error_of_mean(&self, count: usize) -> f64 {
        self.variance_of_mean(count).sqrt()
    }

    fn variance_of_mean(&self, count: usize) -> f64 {
        self.batch_sd.powi(2) + self.point_sd.powi(2) / count as f64
    }

    pub fn rise_at(&self, index: usize) -> Rise {
        let Windows { before, after } = Windows::around(index, self.len());
        let error = (self.variance_of_mean(before.len()) + self.variance_of_mean(after.len())).sqrt();
        let level_before = self.mean(before);
        Rise { index, level_before, size: self.mean(after) - level_before, error }
    }

    /// Whether a rise is significant, is at least `min_size`, and still has half of its size at the series' end.
    fn is_lasting(&self, rise: &Rise, min_size: f64) -> bool {
        let count = self.len();
        let final_level = self.mean(rise.index.max(count.saturating_sub(BATCH))..count);
        rise.size >= min_size.max(SIGNIFICANT_SIGMAS * rise.error) && final_level - rise.level_before >= 0.5 * rise.size
    }

    /// The two-sample statistic for unit variance, which is largest at the change itself.
    fn statistic(&self, rise: &Rise) -> f64 {
        let windows = Windows::around(rise.index, self.len());
        let before = windows.before.len() as f64;
        let after = windows.after.len() as f64;
        rise.size * (before * after / (before + after)).sqrt()
    }

    /// The last lasting rise of at least `min_size`. One rise passes the test at a run of neighbouring positions, of
    /// which the one with the largest statistic is taken.
    pub fn last_rise(&self, min_size: f64) -> Option<Rise> {
        let positions = MIN_BEFORE..(self.len() + 1).saturating_sub(MIN_AFTER);
        let latest_first = positions.rev().map(|index| self.rise_at(index));
        let last_run = latest_first
            .skip_while(|rise| !self.is_lasting(rise, min_size))
            .take_while(|rise| self.is_lasting(rise, min_size));
        last_run.max_by(|a, b| self.statistic(a).total_cmp(&self.statistic(b)))
    }

    /// The time since which the running mean has stayed above a level. It is the last point's time if that point is not
    /// above it.
    pub fn above_since_s(&self, level: f64) -> f64 {
        let is_above = |index: usize| self.mean(index..self.len().min(index + BATCH)) > level;
        let first_above = (0..self.len()).rev().take_while(|&index| is_above(index)).last();
        self.points[first_above.unwrap_or(self.len() - 1)].time_s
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

//! Small statistics.

use std::sync::LazyLock;

use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

/// The median, or NaN of nothing. Reorders `values`.
pub(crate) fn median(values: &mut [f64]) -> f64 {
    if values.is_empty() {
        return f64::NAN;
    }
    let even = values.len().is_multiple_of(2);
    let (below, &mut middle, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    if even { 0.5 * (middle + range(below.iter().copied()).1) } else { middle }
}

/// The same of those values that are finite.
pub(crate) fn finite_median(values: impl Iterator<Item = f64>) -> f64 {
    median(&mut values.filter(|value| value.is_finite()).collect::<Vec<_>>())
}

/// The median of five numbers, with no branches.
#[inline]
pub(crate) fn median_of_five([a, b, c, d, e]: [f64; 5]) -> f64 {
    // The least and the largest of the first four cannot be the median.
    let low = f64::max(a.min(b), c.min(d));
    let high = f64::min(a.max(b), c.max(d));
    f64::max(low.min(high), e.min(low.max(high)))
}

/// The value of this rank from the top, where the largest has 1. It is quick for a small rank, and NaN of nothing.
pub(crate) fn nth_largest(values: impl Iterator<Item = f64>, rank: usize) -> f64 {
    let mut largest: Vec<f64> = Vec::with_capacity(rank + 1);
    for value in values {
        if largest.len() < rank || largest.last().is_some_and(|&least| value > least) {
            largest.insert(largest.partition_point(|&other| other >= value), value);
            largest.truncate(rank);
        }
    }
    largest.last().copied().unwrap_or(f64::NAN)
}

/// The standard deviation of a normal distribution over its median absolute deviation.
pub(crate) const MAD_TO_SIGMA: f64 = 1.482_602_218_505_602;

/// The smallest and the largest value. NaN is passed over, and nothing gives `(inf, -inf)`.
pub(crate) fn range(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    values.into_iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
        (if value < low { value } else { low }, if value > high { value } else { high })
    })
}

/// The correlation of two series about zero. It is 0 if either is.
pub(crate) fn correlation(pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
    let [xy, xx, yy] = pairs.fold([0.0; 3], |[xy, xx, yy], (x, y)| [xy + x * y, xx + x * x, yy + y * y]);
    if xx * yy > 0.0 { xy / (xx * yy).sqrt() } else { 0.0 }
}

/// By how much the variance of a mean grows, as residuals follow their neighbours. It is from 1 to `most`.
pub(crate) fn serial_inflation(residuals: &[f64], most: f64) -> f64 {
    let follows = correlation(residuals.windows(2).map(|pair| (pair[0], pair[1])));
    ((1.0 + follows) / (1.0 - follows).max(f64::EPSILON)).clamp(1.0, most)
}

/// The value that this share of some others lies below. It reorders them, and is NaN of none.
pub(crate) fn quantile(values: &mut [f64], share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return f64::NAN };
    *values.select_nth_unstable_by(last.min((share * values.len() as f64) as usize), f64::total_cmp).1
}

/// The slope of the least-squares line through `[x, y]` points.
pub(crate) fn line_slope(points: &[[f64; 2]]) -> f64 {
    let mean = points.iter().map(|[x, _]| x).sum::<f64>() / points.len() as f64;
    let moment = |k: usize| points.iter().map(|point| (point[0] - mean) * (point[k] - points[0][k])).sum::<f64>();
    moment(1) / moment(0)
}

/// The 97.5 % quantile of Student's t.
pub(crate) fn student_975(freedom: f64) -> f64 {
    /// From here on the quantile is a straight line in `1 / freedom` to five digits. That spares the
    /// inverse of the beta function, which is slow there: 2 % of a pack's instructions.
    const MANY: f64 = 200.0;
    static AT_MANY: LazyLock<f64> = LazyLock::new(|| exact(MANY));
    fn exact(freedom: f64) -> f64 {
        StudentsT::new(0.0, 1.0, freedom).expect("the freedom is positive").inverse_cdf(0.975)
    }
    if freedom > MANY {
        let normal = Normal::standard().inverse_cdf(0.975);
        return normal + (*AT_MANY - normal) * MANY / freedom;
    }
    // Below 2 the estimate of the freedom is itself too rough to be taken at its word.
    exact(freedom.max(2.0))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn order_statistics_are_those_of_the_sorted_values(values in prop::array::uniform5(-3..3i8), rank in 1..=5usize) {
            let values = values.map(f64::from);
            let mut sorted = values;
            sorted.sort_by(f64::total_cmp);
            prop_assert_eq!(super::median_of_five(values).to_bits(), sorted[2].to_bits());
            prop_assert_eq!(super::nth_largest(values.into_iter(), rank).to_bits(), sorted[5 - rank].to_bits());
        }
    }

    #[test]
    fn students_quantile_matches_the_tables() {
        let table =
            [(2.0, 4.3027), (3.0, 3.1824), (10.0, 2.2281), (100.0, 1.9840), (1e3, 1.9623), (f64::INFINITY, 1.96)];
        for (freedom, quantile) in table {
            crate::testing::assert_close(super::student_975(freedom), quantile, 3e-5);
        }
    }
}

//! Order statistics, correlation, a line's slope and Student's t.

use std::sync::LazyLock;

use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

/// The median, or NaN if there are no values. Reorders `values`.
pub(crate) fn median(values: &mut [f64]) -> f64 {
    if values.is_empty() {
        return f64::NAN;
    }
    let is_even = values.len().is_multiple_of(2);
    let (below, &mut middle, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    if !is_even {
        return middle;
    }
    let (_, lower_middle) = range(below.iter().copied());
    0.5 * (middle + lower_middle)
}

/// The median of the values that are finite.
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

/// The value of this rank from the top, where the largest has rank 1. It is quick for a small rank.
///
/// With fewer values than `rank` it is the smallest, and with none it is NaN.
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

/// The smallest and the largest value. NaN is ignored, and no values give `(inf, -inf)`.
pub(crate) fn range(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    values.into_iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
        (if value < low { value } else { low }, if value > high { value } else { high })
    })
}

/// The uncentred correlation of two series, `sum(x y) / sqrt(sum(x^2) sum(y^2))`. It is 0 if either series is all
/// zeros.
pub(crate) fn correlation(pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
    let mut xy = 0.0;
    let mut xx = 0.0;
    let mut yy = 0.0;
    for (x, y) in pairs {
        xy += x * y;
        xx += x * x;
        yy += y * y;
    }
    if xx * yy > 0.0 { xy / (xx * yy).sqrt() } else { 0.0 }
}

/// The factor by which serial correlation inflates the variance of a mean, kept between 1 and `max_factor`.
///
/// It is `(1 + rho) / (1 - rho)`, as for an AR(1) process, where `rho` is the residuals' lag-1 autocorrelation.
pub(crate) fn serial_inflation(residuals: &[f64], max_factor: f64) -> f64 {
    let rho = correlation(residuals.windows(2).map(|pair| (pair[0], pair[1])));
    ((1.0 + rho) / (1.0 - rho).max(f64::EPSILON)).clamp(1.0, max_factor)
}

/// The value that this share of the values lies below, without interpolation; or NaN if there are none. Reorders
/// `values`.
pub(crate) fn quantile(values: &mut [f64], share: f64) -> f64 {
    if values.is_empty() {
        return f64::NAN;
    }
    let rank = ((share * values.len() as f64) as usize).min(values.len() - 1);
    let (_, &mut value, _) = values.select_nth_unstable_by(rank, f64::total_cmp);
    value
}

/// The slope of the least-squares line through `[x, y]` points.
pub(crate) fn line_slope(points: &[[f64; 2]]) -> f64 {
    let mean_x = points.iter().map(|[x, _]| x).sum::<f64>() / points.len() as f64;
    // The deviations from `mean_x` sum to 0, so the second factors may be measured from any point.
    let xy: f64 = points.iter().map(|[x, y]| (x - mean_x) * (y - points[0][1])).sum();
    let xx: f64 = points.iter().map(|[x, _]| (x - mean_x) * (x - points[0][0])).sum();
    xy / xx
}

/// The 97.5 % quantile of Student's t with these degrees of freedom.
pub(crate) fn student_975(freedom: f64) -> f64 {
    /// Above these degrees of freedom, the quantile is a straight line in `1 / freedom` to five digits. That spares the
    /// inverse of the beta function, which is slow there: 2 % of a pack's instructions.
    const LINEAR_ABOVE: f64 = 200.0;
    static AT_THRESHOLD: LazyLock<f64> = LazyLock::new(|| exact(LINEAR_ABOVE));
    fn exact(freedom: f64) -> f64 {
        StudentsT::new(0.0, 1.0, freedom).expect("the freedom is positive").inverse_cdf(0.975)
    }
    if freedom > LINEAR_ABOVE {
        let normal = Normal::standard().inverse_cdf(0.975);
        return normal + (*AT_THRESHOLD - normal) * LINEAR_ABOVE / freedom;
    }
    // An estimate of fewer than 2 degrees of freedom is itself too rough to be trusted.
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

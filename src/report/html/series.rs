//! Preparing long series for drawing.

use crate::numeric::range;

/// The number of intervals that a long series is reduced to: about one for each pixel.
const BUCKETS: usize = 900;

/// Min-max decimation: keeps the lowest and the highest point of each short interval, in order, so that no peak is
/// lost. A NaN point breaks the line at each of `gaps`, and where an interval has no value.
pub(super) fn thin(count: usize, gaps: &[usize], point: impl Fn(usize) -> (f64, f64)) -> Vec<(f64, f64)> {
    let size = count.div_ceil(BUCKETS).max(1);
    let mut points = Vec::new();
    for first in (0..count).step_by(size) {
        let bucket = first..count.min(first + size);
        let by_value = |a: &usize, b: &usize| point(*a).1.total_cmp(&point(*b).1);
        let present = || bucket.clone().filter(|&k| !point(k).1.is_nan());
        let mut kept: Vec<usize> = present().min_by(by_value).into_iter().chain(present().max_by(by_value)).collect();
        kept.extend(present().filter(|&k| k == 0 || k + 1 == count));
        kept.sort_unstable();
        kept.dedup();
        let gap = gaps.get(gaps.partition_point(|&gap| gap < first)).filter(|gap| bucket.contains(gap));
        let (before, after) = kept.split_at(gap.map_or(kept.len(), |&gap| kept.partition_point(|&k| k < gap)));
        points.extend(before.iter().map(|&k| point(k)));
        if kept.is_empty() || gap.is_some() {
            points.push((f64::NAN, f64::NAN));
        }
        points.extend(after.iter().map(|&k| point(k)));
    }
    points
}

/// The middle and the probability density of each bin between two ends.
pub(super) fn histogram(values: impl Iterator<Item = f64>, [low, high]: [f64; 2], bins: usize) -> Vec<(f64, f64)> {
    let width = (high - low) / bins as f64;
    let mut counts = vec![0.0; bins];
    let mut total = 0.0;
    for value in values.filter(|value| !value.is_nan()) {
        total += 1.0;
        if (low..=high).contains(&value) {
            counts[(((value - low) / width) as usize).min(bins - 1)] += 1.0;
        }
    }
    counts.iter().zip(0..).map(|(count, k)| (low + width * (f64::from(k) + 0.5), count / (total * width))).collect()
}

/// A normal density between two ends.
pub(super) fn normal_density(mean: f64, deviation: f64, [low, high]: [f64; 2]) -> Vec<(f64, f64)> {
    let density = |x: f64| (-0.5 * ((x - mean) / deviation).powi(2)).exp() / (deviation * std::f64::consts::TAU.sqrt());
    (0..=160).map(|k| low + (high - low) * f64::from(k) / 160.0).map(|x| (x, density(x))).collect()
}

/// The autocorrelation at each lag from 1. Missing values are skipped.
pub(super) fn autocorrelation(values: &[f64], mean: f64, lags: usize) -> Vec<(f64, f64)> {
    let covariance = |lag: usize| {
        let products =
            values.iter().zip(&values[lag..]).map(|(a, b)| (a - mean) * (b - mean)).filter(|product| !product.is_nan());
        let (sum, count) = products.fold((0.0, 0.0), |(sum, count), product| (sum + product, count + 1.0));
        sum / count
    };
    let variance = covariance(0);
    (1..=lags.min(values.len() / 2)).map(|lag| (lag as f64, covariance(lag) / variance)).collect()
}

/// Chooses a unit in which this duration is a small number. Returns its name and its length in seconds.
pub(super) fn time_unit(duration_s: f64) -> (&'static str, f64) {
    if duration_s >= 4.0 * 86_400.0 {
        ("d", 86_400.0)
    } else if duration_s >= 2.0 * 3600.0 {
        ("h", 3600.0)
    } else if duration_s >= 5.0 * 60.0 {
        ("min", 60.0)
    } else {
        ("s", 1.0)
    }
}

/// The factor and the axis label that show values of about this size with an SI prefix.
pub(super) fn prefixed(name: &str, unit: &str, values: impl IntoIterator<Item = f64>) -> (f64, String) {
    let size = range(values.into_iter().map(f64::abs)).1;
    let (factor, prefix) = [(1.0, ""), (1e3, "m"), (1e6, "µ")]
        .into_iter()
        .find(|(factor, _)| size * factor >= 0.5 || !["ohm", "A", "V"].contains(&unit))
        .unwrap_or((1.0, ""));
    let unit = super::page::pretty_unit(unit);
    (factor, if unit.is_empty() { name.to_owned() } else { format!("{name} ({prefix}{unit})") })
}

#[cfg(test)]
mod tests {
    #[test]
    fn thinning_keeps_the_peaks_and_the_gaps() {
        let points = super::thin(1_000_000, &[700_001], |k| {
            (
                k as f64,
                match k {
                    123_457 => 9.0,
                    876_543 => -7.0,
                    _ => (k as f64).sin(),
                },
            )
        });
        assert!(points.len() < 2000 && points.contains(&(123_457.0, 9.0)) && points.contains(&(876_543.0, -7.0)));
        let gap = points.iter().position(|point| point.0.is_nan()).unwrap();
        assert!(points[gap - 1].0 <= 700_000.0 && points[gap + 1].0 >= 700_001.0);
    }
}

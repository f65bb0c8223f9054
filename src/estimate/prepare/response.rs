//! How the voltage follows changes of the current, with no circuit model.
//!
//! Both results come from the cross-correlation of first differences: the least-squares slope of the voltage's falls on
//! the current's rises, which is a rough resistance, and the voltage's delay in whole rows.

use crate::data::Log;
use crate::numeric::{dot, range};

/// The largest delay, either way, that is searched for.
const MAX_DELAY_ROWS: usize = 120;
/// The half-width of the search among short delays.
const NEARBY_ROWS: isize = 8;
/// The significance threshold in standard errors. A smaller slope or correlation may be noise.
const SIGMAS: f64 = 5.0;

/// The voltage against which the current is checked: the first channel that varies in rows sampled across the log.
pub fn reference_voltage(log: &Log) -> Option<&[f64]> {
    let varies = |voltage_v: &&[f64]| {
        let (low, high) = range(voltage_v.iter().step_by(log.len() / 256 + 1).copied());
        high > low
    };
    log.channels.iter().map(|channel| channel.voltage_v.as_slice()).find(varies)
}

/// The least-squares slope, through the origin, of the voltage's falls on the current's rises.
#[derive(Clone, Copy)]
pub struct Slope {
    pub ohms: f64,
    pub std_error: f64,
    /// The root of the explained sum of squares.
    pub explained_v: f64,
}

impl Slope {
    pub fn is_significant(&self) -> bool {
        self.lower_bound_ohm() > 0.0
    }

    /// A lower confidence bound on the slope.
    pub fn lower_bound_ohm(&self) -> f64 {
        self.ohms - SIGMAS * self.std_error
    }
}

/// A voltage's fall to each row from the row before. It is 0 across a gap and next to a missing voltage.
pub struct VoltageFalls {
    by_row_v: Vec<f64>,
    rms_v: f64,
}

impl VoltageFalls {
    pub fn new(voltage_v: &[f64], gaps: &[usize]) -> Self {
        let fall = |pair: &[f64]| {
            let fall_v = pair[0] - pair[1];
            if fall_v.is_nan() { 0.0 } else { fall_v }
        };
        let mut by_row_v: Vec<f64> = std::iter::once(0.0).chain(voltage_v.windows(2).map(fall)).collect();
        for &gap in gaps {
            by_row_v[gap] = 0.0;
        }
        let rms_v = (dot(&by_row_v, &by_row_v) / by_row_v.len() as f64).sqrt();
        Self { by_row_v, rms_v }
    }

    pub fn leave_out(&mut self, rows: std::ops::Range<usize>) {
        self.by_row_v[rows].fill(0.0);
    }

    /// The steepest slope on `rises_a`, which has one for each row, among these delays in rows.
    pub fn slope_within(&self, rises_a: &[f64], delays: std::ops::RangeInclusive<isize>) -> Slope {
        let product = |delay: isize| {
            let rows = delay.unsigned_abs().min(rises_a.len());
            if delay < 0 { dot(&rises_a[rows..], &self.by_row_v) } else { dot(&self.by_row_v[rows..], rises_a) }
        };
        let largest_product = delays.map(product).fold(0.0, f64::max);
        let squares = dot(rises_a, rises_a);
        Slope {
            ohms: largest_product / squares,
            std_error: self.rms_v / squares.sqrt(),
            explained_v: largest_product / squares.sqrt(),
        }
    }

    /// The steepest slope among the delays of up to [`NEARBY_ROWS`] either way.
    pub fn slope(&self, rises_a: &[f64]) -> Slope {
        self.slope_within(rises_a, -NEARBY_ROWS..=NEARBY_ROWS)
    }
}

/// The current's rise to each row from the row before. It is 0 across a gap.
pub fn rises(current_a: &[f64], gaps: &[usize]) -> Vec<f64> {
    let mut rises_a: Vec<f64> =
        std::iter::once(0.0).chain(current_a.windows(2).map(|pair| pair[1] - pair[0])).collect();
    for &gap in gaps {
        rises_a[gap] = 0.0;
    }
    rises_a
}

/// The voltage's delay behind the current in whole rows, from runs of `(current, voltage)`. A voltage of NaN is
/// skipped. The result is 0 unless the cross-correlation has a significant peak at another delay.
pub fn find_delay_rows(runs: &[(&[f64], &[f64])]) -> isize {
    /// A nearby peak above this correlation is the response itself, and not a side lobe of a peak further away.
    const STRONG_CORRELATION: f64 = 0.1;
    let longest_run = runs.iter().map(|(current_a, _)| current_a.len()).max().unwrap_or(0);
    let correlation = CrossCorrelation::new(runs);
    let peak = match correlation.peak((NEARBY_ROWS as usize).min(longest_run / 8)) {
        Some(near) if near.correlation > STRONG_CORRELATION && near.delay_rows.abs() < NEARBY_ROWS => Some(near),
        _ => correlation.peak(MAX_DELAY_ROWS.min(longest_run / 8)),
    };
    match peak {
        Some(peak) if peak.correlation * correlation.count.sqrt() > SIGMAS => peak.delay_rows,
        _ => 0,
    }
}

struct Peak {
    delay_rows: isize,
    correlation: f64,
}

/// The cross-correlation of the current's rises with the voltage's falls, between consecutive rows that have a voltage.
struct CrossCorrelation<'a> {
    runs: Vec<DifferencedRun<'a>>,
    /// `sqrt(sum fall^2 * sum rise^2)`.
    normaliser: f64,
    /// The number of differences.
    count: f64,
}

/// By summation by parts, `sum rise * fall = sum current * second difference`, at any delay of the current.
struct DifferencedRun<'a> {
    current_a: &'a [f64],
    /// The voltage's fall into each row less its fall out of that row. It is 0 where the voltage is missing.
    second_differences_v: Vec<f64>,
}

impl<'a> CrossCorrelation<'a> {
    fn new(runs: &[(&'a [f64], &[f64])]) -> Self {
        let mut squared_falls = 0.0;
        let mut squared_rises = 0.0;
        let mut count = 0.0;
        let mut differenced = Vec::with_capacity(runs.len());
        for &(current_a, voltage_v) in runs {
            let mut second_differences_v = vec![0.0; voltage_v.len()];
            let mut previous_row: Option<usize> = None;
            for row in (0..voltage_v.len()).filter(|&row| !voltage_v[row].is_nan()) {
                if let Some(previous) = previous_row {
                    let fall_v = voltage_v[previous] - voltage_v[row];
                    let rise_a = current_a[row] - current_a[previous];
                    second_differences_v[row] += fall_v;
                    second_differences_v[previous] -= fall_v;
                    squared_falls += fall_v * fall_v;
                    squared_rises += rise_a * rise_a;
                    count += 1.0;
                }
                previous_row = Some(row);
            }
            differenced.push(DifferencedRun { current_a, second_differences_v });
        }
        Self { runs: differenced, normaliser: f64::sqrt(squared_falls * squared_rises), count }
    }

    /// The peak within `half_width` rows either way. A periodic current has peaks at many delays, so the high peak
    /// that is nearest to no delay is taken.
    fn peak(&self, half_width: usize) -> Option<Peak> {
        /// A peak is high from this share of the largest magnitude on.
        const HIGH_SHARE: f64 = 0.8;
        // Entry `k` is for a delay of `k - half_width` rows.
        let mut products = vec![0.0; 2 * half_width + 1];
        for run in &self.runs {
            let padded_a = padded(run.current_a, half_width);
            for (k, product) in products.iter_mut().enumerate() {
                *product += dot(&run.second_differences_v, &padded_a[2 * half_width - k..]);
            }
        }
        let largest = products.iter().map(|product| product.abs()).fold(0.0, f64::max);
        let is_high_peak = |&k: &usize| {
            let before = products[k.saturating_sub(1)];
            let after = products[(k + 1).min(2 * half_width)];
            products[k] >= HIGH_SHARE * largest && before <= products[k] && after <= products[k]
        };
        let nearest = (0..products.len()).filter(is_high_peak).min_by_key(|k| k.abs_diff(half_width))?;
        let delay_rows = nearest as isize - half_width as isize;
        Some(Peak { delay_rows, correlation: products[nearest] / self.normaliser })
    }
}

/// Pads `values` with `rows` copies of the first value before them, and as many of the last after them.
fn padded(values: &[f64], rows: usize) -> Vec<f64> {
    let repeated = |value: f64| std::iter::repeat_n(value, rows);
    repeated(values[0]).chain(values.iter().copied()).chain(repeated(values[values.len() - 1])).collect()
}

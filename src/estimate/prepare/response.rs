//! How the voltage follows changes of the current, with no model: cross-correlations over a few rows.

use crate::data::Log;
use crate::numeric::{dot, range};

/// A clock may be off by so many rows, and still be found.
const FURTHEST_DELAY: usize = 120;
/// A slope is looked for this many rows each way.
const NEARBY: isize = 8;
/// What lies within five standard errors of zero may be noise.
const SIGMAS: f64 = 5.0;

/// A voltage to judge the current by: the first that is there and moves, in a few rows across the log.
pub fn witness(log: &Log) -> Option<&[f64]> {
    let moves = |voltage_v: &&[f64]| {
        let (low, high) = range(voltage_v.iter().step_by(log.len() / 256 + 1).copied());
        high > low
    };
    log.channels.iter().map(|channel| channel.voltage_v.as_slice()).find(moves)
}

/// By how much the voltage falls for some changes of the current, in ohms.
#[derive(Clone, Copy)]
pub struct Slope {
    pub ohms: f64,
    pub std_error: f64,
    /// The root of the sum of squares of the voltage's changes that it explains.
    pub explained_v: f64,
}

impl Slope {
    pub fn is_clear(&self) -> bool {
        self.lower_bound_ohm() > 0.0
    }

    /// The least slope that noise could have turned into this one.
    pub fn lower_bound_ohm(&self) -> f64 {
        self.ohms - SIGMAS * self.std_error
    }
}

/// A voltage's fall from each row to the next. It is 0 where there is none to tell.
pub struct Falls {
    by_row_v: Vec<f64>,
    rms_v: f64,
}

impl Falls {
    pub fn new(voltage_v: &[f64], gaps: &[usize]) -> Self {
        let fall = |pair: &[f64]| Some(pair[0] - pair[1]).filter(|fall| !fall.is_nan()).unwrap_or(0.0);
        let mut by_row_v: Vec<f64> = std::iter::once(0.0).chain(voltage_v.windows(2).map(fall)).collect();
        gaps.iter().for_each(|&gap| by_row_v[gap] = 0.0);
        Self { rms_v: (dot(&by_row_v, &by_row_v) / by_row_v.len() as f64).sqrt(), by_row_v }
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
        let most = delays.map(product).fold(0.0, f64::max);
        let squares = dot(rises_a, rises_a);
        Slope { ohms: most / squares, std_error: self.rms_v / squares.sqrt(), explained_v: most / squares.sqrt() }
    }

    /// The same at any delay that is near.
    pub fn slope(&self, rises_a: &[f64]) -> Slope {
        self.slope_within(rises_a, -NEARBY..=NEARBY)
    }
}

/// The current's rise to each row from the one before.
pub fn rises(current_a: &[f64], gaps: &[usize]) -> Vec<f64> {
    let mut rises_a: Vec<f64> =
        std::iter::once(0.0).chain(current_a.windows(2).map(|pair| pair[1] - pair[0])).collect();
    gaps.iter().for_each(|&gap| rises_a[gap] = 0.0);
    rises_a
}

/// By how many whole rows the voltage follows the current, over runs of `(current, voltage)`. A
/// voltage of NaN is passed over. It is 0 unless another delay is clearly better.
pub fn late_rows(runs: &[(&[f64], &[f64])]) -> isize {
    // A correlation of this size is the response itself, and no echo of one further away.
    const STRONG: f64 = 0.1;
    let longest = runs.iter().map(|(current_a, _)| current_a.len()).max().unwrap_or(0);
    let changes = Changes::new(runs);
    let near = changes.peak((NEARBY as usize).min(longest / 8));
    let is_clear = |peak: &Peak| peak.correlation > STRONG && peak.rows.abs() < NEARBY;
    let peak = near.filter(is_clear).or_else(|| changes.peak(FURTHEST_DELAY.min(longest / 8)));
    peak.filter(|peak| peak.correlation * changes.count.sqrt() > SIGMAS).map_or(0, |peak| peak.rows)
}

struct Peak {
    rows: isize,
    correlation: f64,
}

/// The changes from each row that has a voltage to the next.
struct Changes<'a> {
    /// Summed by parts, the products of the changes are those of the current with how the voltage's fall changes.
    runs: Vec<(&'a [f64], Vec<f64>)>,
    /// The root of the product of the two sums of squares.
    size: f64,
    count: f64,
}

impl<'a> Changes<'a> {
    fn new(runs: &[(&'a [f64], &[f64])]) -> Self {
        let mut falls = 0.0;
        let mut rises = 0.0;
        let mut count = 0.0;
        let mut bends = |&(current_a, voltage_v): &(&'a [f64], &[f64])| {
            let mut bends_v = vec![0.0; voltage_v.len()];
            let mut before = None;
            for row in (0..voltage_v.len()).filter(|&row| !voltage_v[row].is_nan()) {
                if let Some(before) = before.replace(row) {
                    let fall_v = voltage_v[before] - voltage_v[row];
                    let rise_a = current_a[row] - current_a[before];
                    bends_v[row] += fall_v;
                    bends_v[before] -= fall_v;
                    falls += fall_v * fall_v;
                    rises += rise_a * rise_a;
                    count += 1.0;
                }
            }
            (current_a, bends_v)
        };
        let runs = runs.iter().map(&mut bends).collect();
        Self { runs, size: f64::sqrt(falls * rises), count }
    }

    /// Within so many rows each way. A periodic current fits at many delays, so it is the nearest of the high ones.
    fn peak(&self, reach: usize) -> Option<Peak> {
        const AS_HIGH: f64 = 0.8;
        let mut products = vec![0.0; 2 * reach + 1];
        for (current_a, bends_v) in &self.runs {
            let padded_a = padded(current_a, reach);
            products
                .iter_mut()
                .enumerate()
                .for_each(|(k, product)| *product += dot(bends_v, &padded_a[2 * reach - k..]));
        }
        let largest = products.iter().fold(0.0, |most: f64, product| most.max(product.abs()));
        let is_peak = |&k: &usize| {
            let beside = [k.saturating_sub(1), (k + 1).min(2 * reach)];
            products[k] >= AS_HIGH * largest && beside.iter().all(|&other| products[other] <= products[k])
        };
        let nearest = (0..products.len()).filter(is_peak).min_by_key(|k| k.abs_diff(reach))?;
        Some(Peak { rows: nearest as isize - reach as isize, correlation: products[nearest] / self.size })
    }
}

/// With its first value so many times more before it, and its last after it.
fn padded(values: &[f64], rows: usize) -> Vec<f64> {
    let repeated = |value: f64| std::iter::repeat_n(value, rows);
    repeated(values[0]).chain(values.iter().copied()).chain(repeated(values[values.len() - 1])).collect()
}

//! The errors from the start of one planned log, and how much of it gives the errors that are wanted.

use crate::data::Log;
use crate::estimate::{ExpectedErrors, SensorNoise, Settings, expected_errors};
use crate::numeric::each;

/// The lengths in the table, in minutes, as far as they are within the log.
const ROUND_MINUTES: [f64; 19] = [
    1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 60.0, 120.0, 180.0, 360.0, 720.0, 1440.0, 2880.0, 5760.0, 10_080.0, 20_160.0,
    43_200.0, 129_600.0, 525_600.0,
];
/// A shorter part of a log is all unknowns.
const LEAST_ROWS: f64 = 100.0;
/// The needed length is found to this factor.
const LENGTH_PRECISION: f64 = 1.03;
/// Errors fall as the root of the length, where all that a log shows is already in it.
pub(super) const AVERAGING_POWER: f64 = 0.5;

/// A planned log, and what is assumed of it.
pub(super) struct Experiment<'a> {
    pub settings: &'a Settings,
    pub log: Log,
    /// Of all of the circuit's parameters.
    pub values: &'a [f64],
    /// The places of the free ones among them.
    pub free: &'a [usize],
    pub noise: SensorNoise,
}

/// The relative standard errors of the free parameters, from so much of a log.
#[derive(Clone)]
pub(super) struct Row {
    pub duration_s: f64,
    pub errors_pct: Vec<f64>,
}

impl Experiment<'_> {
    pub fn duration_s(&self) -> f64 {
        let duration_s = self.log.time_s[self.log.len() - 1] - self.log.time_s[0] + self.log.sampling().median_s;
        // Times are sums of steps.
        (1e6 * duration_s).round() / 1e6
    }

    pub fn relative(&self, expected: &ExpectedErrors) -> Vec<f64> {
        let of_parameter = |&k: &usize| 100.0 * expected.std_errors[k] / self.values[k].abs();
        self.free.iter().map(of_parameter).map(|pct| if pct.is_nan() { f64::INFINITY } else { pct }).collect()
    }

    /// A part that could not be fitted says nothing.
    pub fn row(&self, duration_s: f64) -> Row {
        let rows = self.log.time_s.partition_point(|time_s| time_s - self.log.time_s[0] < duration_s - 1e-6);
        let expected = expected_errors(self.settings, &self.log.part(0..rows), self.values, &[self.noise]);
        let errors_pct = expected.map_or(vec![f64::INFINITY; self.free.len()], |expected| self.relative(&expected[0]));
        Row { duration_s, errors_pct }
    }

    /// At the round lengths beyond `from_s`, without the whole.
    pub fn rows_after(&self, from_s: f64) -> Vec<Row> {
        let least_s = from_s.max(LEAST_ROWS * self.log.sampling().median_s);
        let until_s = self.duration_s() / LENGTH_PRECISION;
        let lengths_s = ROUND_MINUTES.iter().map(|minutes| 60.0 * minutes).filter(|&s| least_s < s && s < until_s);
        each(lengths_s.collect(), |duration_s| self.row(duration_s))
    }

    /// By bisection, between the last of the rows that falls short and the next. The last one meets what is wanted.
    pub fn needed_s(&self, rows: &[Row], wanted: &Wanted) -> f64 {
        let last_short = rows.iter().rposition(|row| wanted.excess(row) > 1.0);
        let mut short_s = last_short.map_or(self.log.sampling().median_s, |k| rows[k].duration_s);
        let mut enough_s = rows[last_short.map_or(0, |k| k + 1)].duration_s;
        while enough_s > LENGTH_PRECISION * short_s {
            let middle_s = (short_s * enough_s).sqrt();
            if wanted.excess(&self.row(middle_s)) > 1.0 {
                short_s = middle_s;
            } else {
                enough_s = middle_s;
            }
        }
        enough_s.ceil()
    }
}

/// A limit for each free parameter's error. It is infinite for one that nothing is wanted of.
pub(super) struct Wanted(pub Vec<f64>);

impl Wanted {
    pub fn is_anything(&self) -> bool {
        self.0.iter().any(|limit| limit.is_finite())
    }

    /// Of one parameter's error over its limit.
    fn ratio(&self, row: &Row, k: usize) -> f64 {
        if self.0[k].is_finite() { row.errors_pct[k] / self.0[k] } else { 0.0 }
    }

    pub fn excess(&self, row: &Row) -> f64 {
        (0..self.0.len()).map(|k| self.ratio(row, k)).fold(0.0, f64::max)
    }

    /// The parameter that is furthest from its limit, or else has the largest error.
    pub fn worst(&self, row: &Row) -> usize {
        let badness = |k: usize| if self.is_anything() { self.ratio(row, k) } else { row.errors_pct[k] };
        (0..self.0.len()).max_by(|&a, &b| badness(a).total_cmp(&badness(b))).unwrap_or(0)
    }

    /// The length at which a row's errors would have averaged down to their limits. It errs on the long side while a slow
    /// process is still coming into view.
    pub fn extrapolated_s(&self, row: &Row) -> f64 {
        row.duration_s * self.excess(row).powf(AVERAGING_POWER.recip())
    }
}

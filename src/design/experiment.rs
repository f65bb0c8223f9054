//! The expected standard errors from the first part of one planned log, and the length at which they meet their
//! targets.

use crate::data::Log;
use crate::estimate::{ExpectedErrors, SensorNoise, Settings, expected_errors};
use crate::numeric::parallel_map;

/// The lengths in the result's table, in minutes. Only those within the log are used.
const ROUND_MINUTES: [f64; 19] = [
    1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 60.0, 120.0, 180.0, 360.0, 720.0, 1440.0, 2880.0, 5760.0, 10_080.0, 20_160.0,
    43_200.0, 129_600.0, 525_600.0,
];
/// The table has no length with fewer rows, because the fit's unknowns would use them all up.
const MIN_ROWS: f64 = 100.0;
/// The needed length is found to within this factor.
const LENGTH_PRECISION: f64 = 1.03;
/// Once a log is long enough to show every process, standard errors fall as its length to this power.
pub(super) const AVERAGING_POWER: f64 = 0.5;

/// A planned log without noise, with the assumed cell and sensors.
pub(super) struct Experiment<'a> {
    pub settings: &'a Settings,
    pub log: Log,
    /// The assumed values of all of the circuit's parameters.
    pub values: &'a [f64],
    /// The indices of the free parameters in `values`.
    pub free: &'a [usize],
    pub noise: SensorNoise,
}

/// The relative standard errors of the free parameters, from the first `duration_s` of a log.
#[derive(Clone)]
pub(super) struct Precision {
    pub duration_s: f64,
    pub errors_pct: Vec<f64>,
}

impl Experiment<'_> {
    pub fn duration_s(&self) -> f64 {
        let duration_s = self.log.time_s[self.log.len() - 1] - self.log.time_s[0] + self.log.sampling().median_s;
        // The times are sums of steps, so their round-off is removed.
        (1e6 * duration_s).round() / 1e6
    }

    /// The free parameters' standard errors relative to their values. An undefined error counts as infinite.
    pub fn relative_errors_pct(&self, expected: &ExpectedErrors) -> Vec<f64> {
        let error_pct = |&k: &usize| {
            let pct = 100.0 * expected.std_errors[k] / self.values[k].abs();
            if pct.is_nan() { f64::INFINITY } else { pct }
        };
        self.free.iter().map(error_pct).collect()
    }

    /// The errors from the log's first `duration_s`. They are infinite if that part cannot be fitted.
    pub fn precision_at(&self, duration_s: f64) -> Precision {
        let rows = self.log.time_s.partition_point(|time_s| time_s - self.log.time_s[0] < duration_s - 1e-6);
        let errors_pct = match expected_errors(self.settings, &self.log.part(0..rows), self.values, &[self.noise]) {
            Ok(expected) => self.relative_errors_pct(&expected[0]),
            Err(_) => vec![f64::INFINITY; self.free.len()],
        };
        Precision { duration_s, errors_pct }
    }

    /// The errors at each round length that is beyond `from_s` and short of the whole log.
    pub fn precision_at_round_lengths(&self, from_s: f64) -> Vec<Precision> {
        let min_s = from_s.max(MIN_ROWS * self.log.sampling().median_s);
        let max_s = self.duration_s() / LENGTH_PRECISION;
        let lengths_s = ROUND_MINUTES.iter().map(|minutes| 60.0 * minutes).filter(|&s| min_s < s && s < max_s);
        parallel_map(lengths_s.collect(), |duration_s| self.precision_at(duration_s))
    }

    /// The length that meets the targets, by bisection in its logarithm, between the last entry of the table that
    /// misses them and the next. The table's last entry must meet them.
    pub fn needed_s(&self, table: &[Precision], targets: &Targets) -> f64 {
        let last_miss = table.iter().rposition(|entry| targets.worst_ratio(entry) > 1.0);
        let (mut too_short_s, mut enough_s) = match last_miss {
            Some(k) => (table[k].duration_s, table[k + 1].duration_s),
            None => (self.log.sampling().median_s, table[0].duration_s),
        };
        while enough_s > LENGTH_PRECISION * too_short_s {
            let middle_s = (too_short_s * enough_s).sqrt();
            if targets.worst_ratio(&self.precision_at(middle_s)) > 1.0 {
                too_short_s = middle_s;
            } else {
                enough_s = middle_s;
            }
        }
        enough_s.ceil()
    }
}

/// The relative standard errors that the user wants.
pub(super) struct Targets {
    /// One for each free parameter. It is infinite for a parameter without a target.
    pub errors_pct: Vec<f64>,
}

impl Targets {
    pub fn has_any(&self) -> bool {
        self.errors_pct.iter().any(|target| target.is_finite())
    }

    /// Parameter `k`'s error over its target, or 0 if it has no target.
    fn ratio(&self, precision: &Precision, k: usize) -> f64 {
        if self.errors_pct[k].is_finite() { precision.errors_pct[k] / self.errors_pct[k] } else { 0.0 }
    }

    /// The largest ratio of an error to its target. The targets are met if it is at most 1.
    pub fn worst_ratio(&self, precision: &Precision) -> f64 {
        (0..self.errors_pct.len()).map(|k| self.ratio(precision, k)).fold(0.0, f64::max)
    }

    /// The parameter with the largest ratio to its target, or with the largest error if there are no targets.
    pub fn worst_parameter(&self, precision: &Precision) -> usize {
        let badness = |k: usize| if self.has_any() { self.ratio(precision, k) } else { precision.errors_pct[k] };
        (0..self.errors_pct.len()).max_by(|&a, &b| badness(a).total_cmp(&badness(b))).unwrap_or(0)
    }

    /// The length at which these errors would have averaged down to their targets. It is too long if the log is still
    /// short against a slow process, since the errors then fall faster.
    pub fn extrapolated_s(&self, precision: &Precision) -> f64 {
        precision.duration_s * self.worst_ratio(precision).powf(AVERAGING_POWER.recip())
    }
}

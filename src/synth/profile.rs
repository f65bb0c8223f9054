//! A current from a user's file, which takes the place of the frequency reserve.

use std::path::Path;

use crate::data::{DataConfig, Source, Want};
use crate::error::{Code, Result, Warning};

/// A piecewise-constant current. Each value holds until the next row, and the last one for one step of the simulation.
#[derive(Debug)]
pub(crate) struct CurrentProfile {
    /// Each row's time, counted from 0, and then the time at which the last row ends.
    time_s: Vec<f64>,
    /// Positive discharges.
    current_a: Vec<f64>,
    pub(super) warnings: Vec<Warning>,
}

impl CurrentProfile {
    /// Reads the file, whose format `data` describes. The keys of `data` that select or average rows apply to the
    /// simulated log, and are ignored here.
    pub fn read(path: &Path, data: &DataConfig, step_s: f64) -> Result<Self> {
        let reading = DataConfig { from_s: None, until_s: None, average_s: None, gap_s: None, ..data.clone() };
        let log = Source::from(path).read(&reading, Want::Current)?;
        let is_about_current = |warning: &&Warning| {
            ![Code::NoVoltage, Code::SignUndecided, Code::Gaps].iter().any(|&code| warning.is(code))
        };
        let mut warnings: Vec<Warning> = log.warnings.iter().filter(is_about_current).cloned().collect();
        if log.sign_unknown {
            let message = "a positive current was taken to discharge; give --discharge negative if it charges";
            warnings.push(Warning::new(Code::SignUndecided, message));
        }
        let loaded_gaps = log.gaps.iter().filter(|&&row| log.current_a[row - 1] != 0.0).count();
        if loaded_gaps > 0 {
            let message = format!("the current was held across {loaded_gaps} long steps; for a rest, add a row of 0 A");
            warnings.push(Warning::new(Code::Gaps, message));
        }
        let mut time_s: Vec<f64> = log.time_s.iter().map(|time| time - log.time_s[0]).collect();
        time_s.push(time_s[time_s.len() - 1] + step_s);
        let warnings = warnings.iter().map(|warning| warning.of_log(log.name())).collect();
        Ok(Self { time_s, current_a: log.current_a, warnings })
    }

    pub fn duration_s(&self) -> f64 {
        self.time_s[self.time_s.len() - 1]
    }

    /// The mean current over each step, which conserves the charge. The profile repeats periodically, also into the
    /// `warm_up` steps before its start.
    pub(super) fn resampled_a(&self, step_s: f64, warm_up: usize, samples: usize) -> Vec<f64> {
        let period = ((self.duration_s() / step_s).round() as usize).max(1);
        let mut row = 0;
        let mut means_a = Vec::new();
        let needed = if warm_up > 0 { period } else { period.min(samples) };
        for step in 0..needed {
            let from_s = step as f64 * step_s;
            let until_s = from_s + step_s;
            while row + 1 < self.current_a.len() && self.time_s[row + 1] <= from_s {
                row += 1;
            }
            means_a.push(self.mean_a(row, from_s, until_s));
        }
        let first = period - warm_up % period;
        (0..warm_up + samples).map(|sample| means_a[(first + sample) % period]).collect()
    }

    /// The mean current over an interval. `first_row` is the row whose current holds at `from_s`.
    fn mean_a(&self, first_row: usize, from_s: f64, until_s: f64) -> f64 {
        let rows = (first_row..self.current_a.len()).take_while(|&row| self.time_s[row] < until_s);
        let mut mean_a = self.current_a[first_row];
        for row in rows.skip(1) {
            let change_a = self.current_a[row] - self.current_a[row - 1];
            mean_a += change_a * (until_s - self.time_s[row]) / (until_s - from_s);
        }
        mean_a
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_get_their_mean_and_the_profile_repeats_both_ways() {
        let profile =
            CurrentProfile { time_s: vec![0.0, 1.5, 2.0, 3.0], current_a: vec![2.0, 4.0, -1.0], warnings: Vec::new() };
        assert_eq!(profile.resampled_a(1.0, 2, 4), [3.0, -1.0, 2.0, 3.0, -1.0, 2.0]);
        assert_eq!(profile.resampled_a(1.0, 0, 2), [2.0, 3.0]);
    }
}

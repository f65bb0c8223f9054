//! Finding and repairing false zeros: a current that reads exactly 0 while the voltage shows that it went on.
//!
//! The voltage's changes are regressed on the current's, once at the drops to zero and once at all other rows. The
//! zeros are false if the first slope, plus two standard errors, is below a share of the second: the *response ratio*.

use std::ops::Range;

use super::response::{VoltageFalls, rises};
use crate::data::Log;

/// The longest run of false currents that is bridged by a straight line. Over a longer run the current is unknown.
pub(super) const MAX_BRIDGED_ROWS: usize = 10;
/// A jump to 0 is suspect above this multiple of the current's mean change. A current that passes through 0 makes
/// smaller jumps.
const SUDDEN_JUMP: f64 = 3.0;
/// The response ratio below which zeros are false.
const RESPONSE_RATIO: f64 = 0.7;
/// The number of runs, or of readings, that makes a sample large.
const LARGE_COUNT: usize = 20;
/// The stricter ratio for fewer than [`LARGE_COUNT`] runs, which may all lie where the cell's resistance is unusual.
const RESPONSE_RATIO_FEW_RUNS: f64 = 0.3;
/// The looser ratio for a dead zone, which the distribution of the currents already shows.
const RESPONSE_RATIO_DEAD_ZONE: f64 = 0.95;
/// The longest run that is bridged in a dead zone. A longer run may as well be a rest.
const MAX_BRIDGED_ROWS_DEAD_ZONE: usize = 600;

/// Which runs of zeros are false.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum FalseZeros {
    #[default]
    None,
    /// The runs of up to [`MAX_BRIDGED_ROWS`].
    Brief,
    /// The runs of any length.
    All,
    /// Any current that is smaller than `width_a` reads 0.
    DeadZone { width_a: f64 },
}

/// The runs of zeros that have a current on both sides, with no gap between.
fn zero_runs(log: &Log) -> Vec<Range<usize>> {
    let mut runs = Vec::new();
    for rows in log.runs() {
        let mut row = rows.start;
        while let Some(offset) = log.current_a[row..rows.end].iter().position(|&current| current == 0.0) {
            let start = row + offset;
            let length = log.current_a[start..rows.end].iter().take_while(|&&current| current == 0.0).count();
            let end = start + length;
            if start > rows.start && end < rows.end {
                runs.push(start..end);
            }
            row = end;
        }
    }
    runs
}

/// The smallest current above 0, if the histogram of the currents' sizes is well filled right down to it.
fn dead_zone_a(current_a: &[f64]) -> Option<f64> {
    let sizes_a = || current_a.iter().map(|current| current.abs());
    let width_a = sizes_a().filter(|&size| size > 0.0).fold(f64::INFINITY, f64::min);
    // The bins are in multiples of the width.
    let count_in_bin = |from: f64| sizes_a().filter(|size| (from..from + 0.2).contains(&(size / width_a))).count();
    let counts = [1.0, 1.2, 1.4].map(count_in_bin);
    let is_filled = counts.iter().all(|&count| count >= LARGE_COUNT && 4 * count > counts[0]);
    is_filled.then_some(width_a)
}

impl FalseZeros {
    pub fn find(log: &Log, voltage_v: &[f64]) -> Self {
        let runs = zero_runs(log);
        let current_a = &log.current_a;
        if runs.is_empty() {
            return Self::None;
        }
        let total_variation_a: f64 = current_a.iter().zip(&current_a[1..]).map(|(a, b)| (a - b).abs()).sum();
        // Counts the runs whose jumps at both ends exceed a multiple of the current's mean change.
        let count_jumps_over = |multiple: f64| {
            let threshold_a = multiple * total_variation_a / log.len() as f64;
            let smaller_jump_a = |run: &Range<usize>| current_a[run.start - 1].abs().min(current_a[run.end].abs());
            runs.iter().filter(|run| smaller_jump_a(run) > threshold_a).count()
        };
        let may_have_dead_zone = runs.len() >= LARGE_COUNT && count_jumps_over(1.0) == runs.len();
        let zone_a = if may_have_dead_zone { dead_zone_a(current_a) } else { None };
        if zone_a.is_none() && count_jumps_over(SUDDEN_JUMP) == 0 {
            return Self::None;
        }

        let falls = VoltageFalls::new(voltage_v, &log.gaps);
        let mut other_rises_a = rises(current_a, &log.gaps);
        for run in &runs {
            other_rises_a[run.start] = 0.0;
            other_rises_a[run.end] = 0.0;
        }
        let usual = falls.slope(&other_rises_a);
        let are_false = |lengths: Range<usize>, ratio_for_many_runs: f64| {
            let mut rises_to_zero_a = vec![0.0; log.len()];
            let mut count = 0;
            for run in runs.iter().filter(|run| lengths.contains(&run.len())) {
                rises_to_zero_a[run.start] = -current_a[run.start - 1];
                count += 1;
            }
            let at_zeros = falls.slope(&rises_to_zero_a);
            let ratio = if count < LARGE_COUNT { RESPONSE_RATIO_FEW_RUNS } else { ratio_for_many_runs };
            usual.is_significant() && at_zeros.ohms + 2.0 * at_zeros.std_error < ratio * usual.ohms
        };
        if let Some(width_a) = zone_a
            && are_false(0..usize::MAX, RESPONSE_RATIO_DEAD_ZONE)
        {
            Self::DeadZone { width_a }
        } else if are_false(MAX_BRIDGED_ROWS + 1..usize::MAX, RESPONSE_RATIO) {
            Self::All
        } else if are_false(0..MAX_BRIDGED_ROWS + 1, RESPONSE_RATIO) {
            Self::Brief
        } else {
            Self::None
        }
    }

    /// Bridges the false runs and gives their voltages no weight. A false run that is too long to bridge becomes a gap.
    /// Returns the number of rows in the false runs.
    pub fn repair(self, log: &mut Log) -> usize {
        let (max_bridged_rows, limit_a) = match self {
            // A current that has just entered the dead zone is, on average, at about this share of its width.
            Self::DeadZone { width_a } => (MAX_BRIDGED_ROWS_DEAD_ZONE, 0.75 * width_a),
            _ => (MAX_BRIDGED_ROWS, f64::INFINITY),
        };
        let mut false_rows = 0;
        for run in zero_runs(log) {
            if run.len() <= max_bridged_rows {
                log.bridge_current(run.clone());
                for current in &mut log.current_a[run.clone()] {
                    *current = current.clamp(-limit_a, limit_a);
                }
                log.leave_out(run.clone());
            } else if self == Self::Brief {
                continue;
            } else {
                log.gaps.extend(run.start..=run.end);
            }
            false_rows += run.len();
        }
        log.gaps.sort_unstable();
        false_rows
    }
}

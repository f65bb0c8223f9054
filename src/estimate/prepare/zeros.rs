//! A current that reads exactly 0 while the voltage shows that it went on.

use std::ops::Range;

use super::response::{Falls, rises};
use crate::data::Log;

/// A current is bridged over at most so many rows. Over more it is unknown.
pub(super) const BRIEF: usize = 10;
/// A fall to 0 is in question if it is this many times the usual change. A current that passes through 0 makes smaller ones.
const SUDDEN: f64 = 3.0;
/// Zeros are false if the voltage answers the falls to them by less than this share of what it should.
const ANSWER: f64 = 0.7;
/// With fewer falls than this, they may all lie where the cell's resistance is unusual, and it takes a clearer case.
const MANY: usize = 20;
const ANSWER_OF_FEW: f64 = 0.3;

/// In a dead zone the falls need only be a little too deep, because the values themselves show one.
const ANSWER_IN_ZONE: f64 = 0.95;
/// There the current is bridged over at most so many rows. A longer run may as well be a rest.
const LONGEST_IN_ZONE: usize = 600;

/// Which runs of zeros are false.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum FalseZeros {
    #[default]
    None,
    Brief,
    /// The long ones too.
    All,
    /// Any current that is smaller reads 0.
    DeadZone {
        width_a: f64,
    },
}

/// The runs of zeros that have a current on both sides, with no gap between.
fn runs(log: &Log) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    for rows in log.runs() {
        let mut row = rows.start;
        while let Some(ahead) = log.current_a[row..rows.end].iter().position(|&current| current == 0.0) {
            let start = row + ahead;
            row = start + log.current_a[start..rows.end].iter().take_while(|&&current| current == 0.0).count();
            found.extend((start > rows.start && row < rows.end).then_some(start..row));
        }
    }
    found
}

/// The least current that is not 0, if the currents go right down to it and then stop.
fn dead_zone_a(current_a: &[f64]) -> Option<f64> {
    let width_a =
        current_a.iter().map(|current| current.abs()).filter(|&size| size > 0.0).fold(f64::INFINITY, f64::min);
    let within =
        |from: f64| current_a.iter().filter(|current| (from..from + 0.2).contains(&(current.abs() / width_a))).count();
    let counts = [1.0, 1.2, 1.4].map(within);
    counts.iter().all(|&count| count >= MANY && 4 * count > counts[0]).then_some(width_a)
}

impl FalseZeros {
    pub fn find(log: &Log, voltage_v: &[f64]) -> Self {
        let runs = runs(log);
        let current_a = &log.current_a;
        if runs.is_empty() {
            return Self::None;
        }
        let travel_a: f64 = current_a.iter().zip(&current_a[1..]).map(|(a, b)| (a - b).abs()).sum();
        let least_jump_a = |run: &Range<usize>| current_a[run.start - 1].abs().min(current_a[run.end].abs());
        let are_over =
            |usual: f64| runs.iter().filter(move |run| least_jump_a(run) > usual * travel_a / log.len() as f64).count();
        let zone_a = (runs.len() >= MANY && are_over(1.0) == runs.len()).then(|| dead_zone_a(current_a)).flatten();
        if zone_a.is_none() && are_over(SUDDEN) == 0 {
            return Self::None;
        }
        let falls = Falls::new(voltage_v, &log.gaps);
        let mut others_a = rises(current_a, &log.gaps);
        runs.iter().for_each(|run| (others_a[run.start], others_a[run.end]) = (0.0, 0.0));
        let usual = falls.slope(&others_a);
        let are_false = |lengths: Range<usize>, answer_of_many: f64| {
            let mut to_zero_a = vec![0.0; log.len()];
            let mut count = 0;
            for run in runs.iter().filter(|run| lengths.contains(&run.len())) {
                to_zero_a[run.start] = -current_a[run.start - 1];
                count += 1;
            }
            let answer = falls.slope(&to_zero_a);
            let least = if count < MANY { ANSWER_OF_FEW } else { answer_of_many };
            usual.is_clear() && answer.ohms + 2.0 * answer.std_error < least * usual.ohms
        };
        match zone_a {
            Some(width_a) if are_false(0..usize::MAX, ANSWER_IN_ZONE) => Self::DeadZone { width_a },
            _ if are_false(BRIEF + 1..usize::MAX, ANSWER) => Self::All,
            _ if are_false(0..BRIEF + 1, ANSWER) => Self::Brief,
            _ => Self::None,
        }
    }

    /// Bridges the false runs, with no weight for their voltages, and makes gaps of those that are too long. Returns their rows.
    pub fn repair(self, log: &mut Log) -> usize {
        let (longest, most_a) = match self {
            // A current that has just entered the zone is, on average, about this near to its edge.
            Self::DeadZone { width_a } => (LONGEST_IN_ZONE, 0.75 * width_a),
            _ => (BRIEF, f64::INFINITY),
        };
        let mut rows = 0;
        for run in runs(log) {
            if run.len() <= longest {
                log.bridge_current(run.clone());
                log.current_a[run.clone()].iter_mut().for_each(|current| *current = current.clamp(-most_a, most_a));
                log.leave_out(run.clone());
            } else if self == Self::Brief {
                continue;
            } else {
                log.gaps.extend(run.start..=run.end);
            }
            rows += run.len();
        }
        log.gaps.sort_unstable();
        rows
    }
}

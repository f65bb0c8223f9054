//! Which parameters a log cannot tell apart.
//!
//! Where one direction in the parameters is far less determined than the others, it rules their covariance. All that it
//! moves are then correlated by nearly 1 or -1, and their standard errors are its components.

use super::result::Confounded;
use crate::estimate::WIDEST_INTERVAL;

/// From this correlation on, knowing one would make the other's error three times smaller.
const STRONG: f64 = 0.94;

/// All are in the same order.
pub(super) fn confounded(names: &[String], errors_pct: &[f64], correlations: &[Vec<f64>]) -> Vec<Confounded> {
    let mut left: Vec<usize> = (0..names.len()).collect();
    left.sort_by(|&a, &b| errors_pct[b].total_cmp(&errors_pct[a]));
    let mut groups = Vec::new();
    while let Some(&worst) = left.first() {
        // One that is determined at all is no part of a direction that is not.
        let is_as_open = |k: usize| errors_pct[k].is_finite() == errors_pct[worst].is_finite();
        let goes_with = |&k: &usize| k == worst || (correlations[worst][k].abs() >= STRONG && is_as_open(k));
        let mut members: Vec<usize> = left.iter().copied().filter(goes_with).collect();
        left.retain(|k| !members.contains(k));
        members.sort_unstable();
        let is_unidentified = 1.96 * errors_pct[worst] > 100.0 * WIDEST_INTERVAL;
        if members.len() > 1 || errors_pct[worst].is_infinite() {
            groups.push(Confounded {
                parameters: members.iter().map(|&k| names[k].clone()).collect(),
                changes_pct: members.iter().map(|&k| errors_pct[k].copysign(correlations[members[0]][k])).collect(),
                is_unidentified,
            });
        }
    }
    groups
}

//! Which parameters a log cannot tell apart, from their correlations.
//!
//! Where one direction in parameter space is far less determined than the others, it dominates the covariance. The
//! parameters along it then have correlations near 1 or -1, and their standard errors are its components. So each group
//! is the least determined parameter that is left, with those that are strongly correlated with it.

use super::result::Confounded;
use crate::estimate::MAX_RELATIVE_HALF_WIDTH;

/// From this correlation on, knowing one parameter would make the other's standard error three times smaller.
const STRONG_CORRELATION: f64 = 0.94;

/// The groups of confounded parameters, from the least determined. The three arguments list the parameters in one
/// order.
pub(super) fn confounded_groups(names: &[String], errors_pct: &[f64], correlations: &[Vec<f64>]) -> Vec<Confounded> {
    let mut ungrouped: Vec<usize> = (0..names.len()).collect();
    ungrouped.sort_by(|&a, &b| errors_pct[b].total_cmp(&errors_pct[a]));
    let mut groups = Vec::new();
    while let Some(&worst) = ungrouped.first() {
        let mut members = Vec::new();
        for &k in &ungrouped {
            let is_correlated = correlations[worst][k].abs() >= STRONG_CORRELATION;
            // A parameter with a finite error is no part of a direction with an infinite one.
            let is_equally_finite = errors_pct[k].is_finite() == errors_pct[worst].is_finite();
            if k == worst || (is_correlated && is_equally_finite) {
                members.push(k);
            }
        }
        ungrouped.retain(|k| !members.contains(k));
        members.sort_unstable();
        if members.len() > 1 || errors_pct[worst].is_infinite() {
            groups.push(Confounded {
                parameters: members.iter().map(|&k| names[k].clone()).collect(),
                changes_pct: members.iter().map(|&k| errors_pct[k].copysign(correlations[members[0]][k])).collect(),
                is_unidentified: 1.96 * errors_pct[worst] > 100.0 * MAX_RELATIVE_HALF_WIDTH,
            });
        }
    }
    groups
}

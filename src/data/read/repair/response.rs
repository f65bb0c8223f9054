//! Robust tests of the correlation between the changes of the current and those of the voltage.
//!
//! When the load changes, the two move along the battery's line, whose slope is minus its resistance. When the
//! battery's open-circuit voltage drifts, they move along the load line, whose slope may have either sign: the current
//! into a resistor falls with the voltage. Only the first kind shows which sign discharges.

use crate::numeric::{median, median_of_five, nth_largest};

/// A correlation is significant if it is more than this many standard errors from zero.
const MIN_SCORE: f64 = 5.0;
/// A correlation above this is the cell's response, and not a side effect of comparing at the wrong delay.
pub(super) const STRONG_CORRELATION: f64 = 0.6;
/// The least share of the covariance that must survive detrending. About all of a random walk's does, and none of a
/// drift's.
const MIN_DETRENDED_SHARE: f64 = 0.25;

/// The change of the current (`di`) and of the voltage (`dv`) from one sample to a later one.
#[derive(Clone, Copy)]
pub(super) struct Change {
    pub di: f64,
    pub dv: f64,
    /// The means of the two samples.
    pub current_a: f64,
    pub voltage_v: f64,
}

impl Change {
    pub fn between(current_a: &[f64], voltage_v: &[f64], from: usize, to: usize) -> Self {
        Self {
            di: current_a[to] - current_a[from],
            dv: voltage_v[to] - voltage_v[from],
            current_a: 0.5 * (current_a[from] + current_a[to]),
            voltage_v: 0.5 * (voltage_v[from] + voltage_v[to]),
        }
    }

    /// The relative change of the voltage over that of the current.
    pub fn elasticity(&self) -> f64 {
        (self.dv / self.voltage_v) / (self.di / self.current_a)
    }

    /// Whether the resistance or the power of the load stayed the same, which gives an elasticity of 1 or -1.
    pub fn is_on_load_line(&self) -> bool {
        (0.8..1.25).contains(&self.elasticity().abs())
    }
}

/// The correlation of the changes of current and voltage, about zero and not about their means.
pub(super) struct Correlation {
    pub r: f64,
    /// The t statistic of `r`, if the changes are independent.
    pub score: f64,
}

pub(super) fn correlation(changes: &[Change]) -> Correlation {
    let r = crate::numeric::correlation(changes.iter().map(|change| (change.di, change.dv)));
    let degrees_of_freedom = (changes.len() as f64 - 4.0).max(0.0);
    Correlation { r, score: r * (degrees_of_freedom / (1.0 - r * r).max(1e-3)).sqrt() }
}

/// The changes with the few largest clipped to the size of the next, so that a few rows cannot decide.
fn winsorised(changes: &[Change]) -> Vec<Change> {
    // A bad row makes two changes. Two such rows are allowed for, and more in a long log.
    let share = 1.0 - (4.5 + changes.len() as f64 / 1000.0) / changes.len() as f64;
    let rank = changes.len() - (share.max(0.0) * changes.len() as f64) as usize;
    let limit_a = nth_largest(changes.iter().map(|change| change.di.abs()), rank);
    let limit_v = nth_largest(changes.iter().map(|change| change.dv.abs()), rank);
    let clip = |change: &Change| Change {
        di: change.di.min(limit_a).max(-limit_a),
        dv: change.dv.min(limit_v).max(-limit_v),
        ..*change
    };
    changes.iter().map(clip).collect()
}

/// The changes without each pair in which the second undoes the first, as around a bad row. A lone pulse stays.
fn without_glitches(changes: &[Change]) -> Vec<Change> {
    let undoes = |a: usize, b: usize| {
        changes.get(a).zip(changes.get(b)).is_some_and(|(a, b)| (a.di + b.di).abs() < 0.5 * a.di.abs().min(b.di.abs()))
    };
    (0..changes.len()).filter(|&k| !undoes(k, k + 1) && !undoes(k.wrapping_sub(1), k)).map(|k| changes[k]).collect()
}

/// The correlation of changes over `lag` rows, if it is significant in any of three robust forms.
pub(super) fn significant_correlation(changes: &[Change], lag: usize) -> Option<f64> {
    let if_significant = |changes: &[Change]| {
        let Correlation { r, score } = correlation(changes);
        (score.abs() > MIN_SCORE).then_some(r)
    };
    // With only the sign of the voltage's change, spikes count for little. With its size, a few pulses count for much.
    let by_sign = |change: &Change| Change { dv: f64::from(change.dv > 0.0) - f64::from(change.dv < 0.0), ..*change };
    let bounded = winsorised(changes);
    if_significant(&bounded)
        .or_else(|| if_significant(&bounded.iter().map(by_sign).collect::<Vec<_>>()))
        .or_else(|| if lag == 1 { if_significant(&without_glitches(changes)) } else { None })
}

/// The changes that the load caused: each change less the running median of five, which removes a smooth drift. A
/// change that is mostly drift, or is on the load line, becomes 0. Where changes overlap, the median takes every
/// `stride`-th.
pub(super) fn detrended(changes: &[Change], stride: usize) -> Vec<Change> {
    let without_drift = |k: usize| {
        let change = changes[k];
        let half_width = 2.min(k / stride).min((changes.len() - 1 - k) / stride);
        let local_median = |component: fn(&Change) -> f64| {
            if half_width == 2 {
                return median_of_five(std::array::from_fn(|j| component(&changes[k - 2 * stride + j * stride])));
            }
            let mut values = [0.0; 3];
            let around = changes[k - half_width * stride..=k + half_width * stride].iter().step_by(stride);
            for (value, change) in values.iter_mut().zip(around) {
                *value = component(change);
            }
            median(&mut values[..=2 * half_width])
        };
        let di = change.di - local_median(|change| change.di);
        if di.abs() <= 0.5 * change.di.abs() || change.is_on_load_line() {
            return Change { di: 0.0, dv: 0.0, ..change };
        }
        Change { di, dv: change.dv - local_median(|change| change.dv), ..change }
    };
    (0..changes.len()).map(without_drift).collect()
}

/// Whether the changes go together mostly because both channels drift. `stride` is as for [`detrended`].
pub(super) fn is_drift(changes: &[Change], stride: usize) -> bool {
    let covariance = |changes: &[Change]| changes.iter().map(|change| change.di * change.dv).sum::<f64>();
    let remainder = detrended(changes, stride);
    let is_lost = |remainder: &[Change], all: &[Change]| covariance(remainder) / covariance(all) < MIN_DETRENDED_SHARE;
    // A few edges may outweigh a drift that decides once they are clipped.
    is_lost(&remainder, changes) || is_lost(&winsorised(&remainder), &winsorised(changes))
}

//! How changes of the voltage go with changes of the current.
//!
//! When the load changes, the two move along the battery's line, whose slope is minus its resistance. When the
//! battery's own voltage drifts, they move along the load's line, whose slope may have either sign: the current
//! into a resistor sinks with the voltage. Only the first kind shows which sign discharges.

use crate::numeric::{median, median_of_five, nth_largest};

/// A correlation must be this many standard errors from zero.
const CONVINCING: f64 = 5.0;
/// One of this size is the cell's response, and no echo of it at the wrong delay.
pub(super) const STRONG: f64 = 0.6;
/// Of the covariance of a random walk's changes, about all is left without their local median. Of a drift's, none is.
const LEAST_DRIVEN_SHARE: f64 = 0.25;

/// From one sample to a later one.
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

/// Of the changes of current and voltage, about zero.
pub(super) struct Correlation {
    pub r: f64,
    /// How many standard errors that is, if the changes are independent.
    pub score: f64,
}

pub(super) fn correlation(changes: &[Change]) -> Correlation {
    let r = crate::numeric::correlation(changes.iter().map(|change| (change.di, change.dv)));
    let freedom = (changes.len() as f64 - 4.0).max(0.0);
    Correlation { r, score: r * (freedom / (1.0 - r * r).max(1e-3)).sqrt() }
}

/// The changes with the few largest cut down to the next, so that no few rows decide.
fn clipped(changes: &[Change]) -> Vec<Change> {
    // A bad row makes two changes. Two such rows are allowed for, and more in a long log.
    let share = 1.0 - (4.5 + changes.len() as f64 / 1000.0) / changes.len() as f64;
    let rank = changes.len() - (share.max(0.0) * changes.len() as f64) as usize;
    let most_a = nth_largest(changes.iter().map(|change| change.di.abs()), rank);
    let most_v = nth_largest(changes.iter().map(|change| change.dv.abs()), rank);
    let clip = |change: &Change| Change {
        di: change.di.min(most_a).max(-most_a),
        dv: change.dv.min(most_v).max(-most_v),
        ..*change
    };
    changes.iter().map(clip).collect()
}

/// Without those that the next one takes back, as it does after a bad row. A lone pulse stays.
fn lasting(changes: &[Change]) -> Vec<Change> {
    let undoes = |a: usize, b: usize| {
        changes.get(a).zip(changes.get(b)).is_some_and(|(a, b)| (a.di + b.di).abs() < 0.5 * a.di.abs().min(b.di.abs()))
    };
    (0..changes.len()).filter(|&k| !undoes(k, k + 1) && !undoes(k.wrapping_sub(1), k)).map(|k| changes[k]).collect()
}

/// The correlation of changes over `lag` rows, if it is convincing.
pub(super) fn response(changes: &[Change], lag: usize) -> Option<f64> {
    let convincing = |changes: &[Change]| {
        let Correlation { r, score } = correlation(changes);
        (score.abs() > CONVINCING).then_some(r)
    };
    // By the sign of the voltage's change alone, spikes count for little; by its size, a few pulses for much.
    let by_sign = |change: &Change| Change { dv: f64::from(change.dv > 0.0) - f64::from(change.dv < 0.0), ..*change };
    let tame = clipped(changes);
    convincing(&tame)
        .or_else(|| convincing(&tame.iter().map(by_sign).collect::<Vec<_>>()))
        .or_else(|| if lag == 1 { convincing(&lasting(changes)) } else { None })
}

/// What the load did: each change less the median of the five around it, which is all of a smooth drift.
/// Changes that overlap have their neighbours `stride` apart.
pub(super) fn driven(changes: &[Change], stride: usize) -> Vec<Change> {
    let without_drift = |k: usize| {
        let change = changes[k];
        let reach = 2.min(k / stride).min((changes.len() - 1 - k) / stride);
        let local_median = |of: fn(&Change) -> f64| {
            if reach == 2 {
                return median_of_five(std::array::from_fn(|j| of(&changes[k - 2 * stride + j * stride])));
            }
            let mut values = [0.0; 3];
            let around = changes[k - reach * stride..=k + reach * stride].iter().step_by(stride);
            values.iter_mut().zip(around).for_each(|(value, change)| *value = of(change));
            median(&mut values[..=2 * reach])
        };
        let di = change.di - local_median(|change| change.di);
        if di.abs() <= 0.5 * change.di.abs() || change.is_on_load_line() {
            return Change { di: 0.0, dv: 0.0, ..change };
        }
        Change { di, dv: change.dv - local_median(|change| change.dv), ..change }
    };
    (0..changes.len()).map(without_drift).collect()
}

/// Whether the changes go together mostly because both channels drift. `stride` is as for [`driven`].
pub(super) fn is_drift(changes: &[Change], stride: usize) -> bool {
    let covariance = |changes: &[Change]| changes.iter().map(|change| change.di * change.dv).sum::<f64>();
    let driven = driven(changes, stride);
    let is_lost = |driven: &[Change], all: &[Change]| covariance(driven) / covariance(all) < LEAST_DRIVEN_SHARE;
    // A few edges may outweigh a drift that decides once they are clipped.
    is_lost(&driven, changes) || is_lost(&clipped(&driven), &clipped(changes))
}

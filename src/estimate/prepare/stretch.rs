//! A run of samples over which the current is known, with the inputs that every term may use.

use std::ops::Range;

use super::history::History;
use crate::data::Log;
use crate::model::{Discretisation, Drive};
use crate::numeric::range;

/// A stretch with fewer samples cannot carry even its own offset and initial voltages.
pub(crate) const MIN_SAMPLES: usize = 20;

/// Consecutive samples with no gap. They share one OCV correction and one set of initial voltages.
#[derive(Clone)]
pub(crate) struct Stretch<'a> {
    /// Its place in the log.
    pub rows: Range<usize>,
    pub time_s: &'a [f64],
    pub current_a: &'a [f64],
    pub charge_as: Vec<f64>,
    /// Of the samples that count.
    pub charge_range_as: [f64; 2],
    pub weight: Option<Vec<f64>>,
    /// At its first sample.
    pub history: History,
    /// For how long it is seen to begin at rest, with a voltage that no longer relaxes.
    pub settled_for_s: f64,
    rule: Discretisation,
}

/// The length of a short rest before a first step of the current, if every voltage is flat in it. Otherwise 0.
fn settled_for_s(log: &Log, rows: &Range<usize>) -> f64 {
    /// A longer rest shows the initial voltages by itself.
    const MOST_ROWS: usize = 16;
    /// The current at rest, and the drift of the voltage, are within this share of the step.
    const FLAT: f64 = 0.02;
    let current_a = &log.current_a[rows.start..rows.end.min(rows.start + MOST_ROWS)];
    let largest_a = current_a.iter().fold(0.0, |most: f64, current| most.max(current.abs()));
    let resting = current_a.iter().take_while(|current| current.abs() < FLAT * largest_a).count();
    let step = rows.start + resting;
    let is_flat = |voltage_v: &[f64]| {
        let (low_v, high_v) = range(voltage_v[rows.start..step].iter().copied());
        let step_v = voltage_v[step] - voltage_v[step - 1];
        !voltage_v[rows.start].is_nan() && high_v - low_v < FLAT * step_v.abs()
    };
    let is_settled = resting >= 2 && log.channels.iter().all(|channel| is_flat(&channel.voltage_v));
    if is_settled { log.time_s[step] - log.time_s[rows.start] } else { 0.0 }
}

impl<'a> Stretch<'a> {
    /// `selected` says which of the rows count; the others only drive the branches.
    pub fn new(
        log: &'a Log,
        rows: Range<usize>,
        history: History,
        rule: Discretisation,
        selected: Option<&[bool]>,
    ) -> Self {
        let time_s = &log.time_s[rows.clone()];
        let current_a = &log.current_a[rows.clone()];
        let charge_as = rule.charge_as(time_s, current_a, history.charge_as);
        let mut weight = log.weight.as_ref().map(|weight| weight[rows.clone()].to_vec());
        if let Some(selected) = selected {
            let weight = weight.get_or_insert_with(|| vec![1.0; rows.len()]);
            weight.iter_mut().zip(selected).for_each(|(weight, &selected)| *weight *= f64::from(selected));
        }
        let (low, high) = match &weight {
            None => range(charge_as.iter().copied()),
            Some(weight) => {
                range(charge_as.iter().zip(weight).filter(|&(_, &weight)| weight > 0.0).map(|(&charge, _)| charge))
            }
        };
        let charge_range_as = if low <= high { [low, high] } else { [0.0; 2] };
        let settled_for_s = settled_for_s(log, &rows);
        Self { rows, time_s, current_a, charge_as, charge_range_as, weight, history, settled_for_s, rule }
    }

    pub fn len(&self) -> usize {
        self.time_s.len()
    }

    pub fn duration_s(&self) -> f64 {
        self.time_s[self.len() - 1] - self.time_s[0]
    }

    /// The weight that the user, or an SOC bin, gives a sample.
    pub fn weight_of(&self, sample: usize) -> f64 {
        self.weight.as_ref().map_or(1.0, |weight| weight[sample])
    }

    /// The same rows, with the current doing something else between them. The charge stays as it is.
    pub fn under(&self, rule: Discretisation) -> Self {
        Self { rule, ..self.clone() }
    }

    /// The same, with the charge counted by that rule too.
    pub fn stepped_by(&self, rule: Discretisation) -> Self {
        Self { charge_as: rule.charge_as(self.time_s, self.current_a, self.history.charge_as), ..self.under(rule) }
    }

    pub fn drive(&self) -> Drive<'a> {
        Drive { rule: self.rule, time_s: self.time_s, current_a: self.current_a }
    }
}

//! A stretch: a run of samples without a gap, with the inputs that every term of the voltage may use.

use std::ops::Range;

use super::history::History;
use crate::data::Log;
use crate::model::{Discretisation, Drive};
use crate::numeric::range;

/// The fewest samples in a stretch. Fewer cannot determine even its offset and its initial branch voltages.
pub(crate) const MIN_SAMPLES: usize = 20;

/// Consecutive samples with no gap. They share one OCV correction and one set of initial voltages.
#[derive(Clone)]
pub(crate) struct Stretch<'a> {
    /// The stretch's rows in the log. A *sample* is an index into the stretch, and a *row* an index into the log.
    pub rows: Range<usize>,
    pub time_s: &'a [f64],
    pub current_a: &'a [f64],
    /// The charge taken out at each sample, counted on from `history.charge_as`.
    pub charge_as: Vec<f64>,
    /// The lowest and the highest charge among the samples of positive weight.
    pub charge_range_as: [f64; 2],
    /// The weight of each sample. `None` means 1 for all.
    pub weight: Option<Vec<f64>>,
    /// The state at the first sample.
    pub history: History,
    /// The duration of a short initial rest in which the voltage no longer relaxes, or 0.
    pub settled_for_s: f64,
    discretisation: Discretisation,
}

/// The duration of a short rest before the first step of the current, if every voltage is flat in it. Otherwise 0.
fn settled_rest_s(log: &Log, rows: &Range<usize>) -> f64 {
    /// The rows searched for the step. A longer rest determines the initial voltages by itself.
    const MAX_ROWS: usize = 16;
    /// The limit on the current at rest, and on the voltage's drift, as a share of their steps.
    const FLAT_SHARE: f64 = 0.02;
    let current_a = &log.current_a[rows.start..rows.end.min(rows.start + MAX_ROWS)];
    let largest_a = current_a.iter().map(|current| current.abs()).fold(0.0, f64::max);
    let rest_rows = current_a.iter().take_while(|current| current.abs() < FLAT_SHARE * largest_a).count();
    let step_row = rows.start + rest_rows;
    let is_flat = |voltage_v: &[f64]| {
        let (low_v, high_v) = range(voltage_v[rows.start..step_row].iter().copied());
        let step_v = voltage_v[step_row] - voltage_v[step_row - 1];
        !voltage_v[rows.start].is_nan() && high_v - low_v < FLAT_SHARE * step_v.abs()
    };
    let is_settled = rest_rows >= 2 && log.channels.iter().all(|channel| is_flat(&channel.voltage_v));
    if is_settled { log.time_s[step_row] - log.time_s[rows.start] } else { 0.0 }
}

impl<'a> Stretch<'a> {
    /// Samples that are false in `selected` get a weight of 0, but their current still drives the branches.
    pub fn new(
        log: &'a Log,
        rows: Range<usize>,
        history: History,
        discretisation: Discretisation,
        selected: Option<&[bool]>,
    ) -> Self {
        let time_s = &log.time_s[rows.clone()];
        let current_a = &log.current_a[rows.clone()];
        let charge_as = discretisation.charge_as(time_s, current_a, history.charge_as);
        let mut weight = log.weight.as_ref().map(|weight| weight[rows.clone()].to_vec());
        if let Some(selected) = selected {
            let weight = weight.get_or_insert_with(|| vec![1.0; rows.len()]);
            for (weight, &is_selected) in weight.iter_mut().zip(selected) {
                *weight *= f64::from(is_selected);
            }
        }
        let (low, high) = match &weight {
            None => range(charge_as.iter().copied()),
            Some(weight) => {
                let counted = charge_as.iter().zip(weight).filter(|&(_, &weight)| weight > 0.0);
                range(counted.map(|(&charge, _)| charge))
            }
        };
        let charge_range_as = if low <= high { [low, high] } else { [0.0; 2] };
        let settled_for_s = settled_rest_s(log, &rows);
        Self { rows, time_s, current_a, charge_as, charge_range_as, weight, history, settled_for_s, discretisation }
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

    /// A copy with another discretisation for the branches. The charge is not counted again.
    pub fn with_branch_discretisation(&self, discretisation: Discretisation) -> Self {
        Self { discretisation, ..self.clone() }
    }

    /// A copy with another discretisation for both the branches and the charge.
    pub fn with_discretisation(&self, discretisation: Discretisation) -> Self {
        let charge_as = discretisation.charge_as(self.time_s, self.current_a, self.history.charge_as);
        Self { charge_as, ..self.with_branch_discretisation(discretisation) }
    }

    pub fn drive(&self) -> Drive<'a> {
        Drive { rule: self.discretisation, time_s: self.time_s, current_a: self.current_a }
    }
}

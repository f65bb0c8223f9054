//! The summary of a run in constant memory: running sums, a thinned set of rows for plots, and the filter's warnings.

use super::filter::Filter;
use super::kalman::{Augmented, counting_gain};
use super::result::{SocEstimate, SocRow};
use crate::calibrate::Interval;
use crate::error::{Code, Warning};

/// Between this many rows and twice as many are kept for the plots.
const PLOTTED_ROWS: usize = 1500;
/// A problem in a smaller share of the rows gets no warning, because it may be the first minute or a probe's glitch.
const NOTABLE_ROW_SHARE: f64 = 0.02;
/// A capacity within this fraction of the model's gets no warning.
const NOTABLE_CAPACITY_CHANGE: f64 = 0.02;

#[derive(Default)]
pub(super) struct Tally {
    samples: usize,
    /// The number of rows with a voltage error.
    voltages: usize,
    sum_of_squares_v2: f64,
    /// One row in `2^halvings` is kept for the plots.
    halvings: u32,
    plotted: Vec<SocRow>,
    last_row: Option<SocRow>,
}

fn excludes(interval: Interval, value: f64) -> bool {
    !(interval.ci95[0]..=interval.ci95[1]).contains(&value)
}

fn filter_warnings(filter: &Filter, offset_a: Interval, capacity_ah: Interval) -> Vec<Warning> {
    let statistics = filter.statistics;
    let notable_pct = |rows: usize| {
        let share = rows as f64 / statistics.rows as f64;
        if share > NOTABLE_ROW_SHARE { Some(100.0 * share) } else { None }
    };
    let mut warnings = Vec::new();
    if !filter.prior.has_recorded_errors() {
        let message = "this model has no record of its own errors, so the band assumes typical ones; a model from `calibrate` has that record";
        warnings.push(Warning::new(Code::ErrorsAssumed, message));
    }
    if let Some(pct) = notable_pct(statistics.rows_outside_data) {
        let message = format!(
            "{pct:.0} % of the rows lie at an SOC or a temperature where the model had no data; its assumed errors were doubled there"
        );
        warnings.push(Warning::new(Code::Extrapolated, message));
    }
    if let Some(pct) = notable_pct(statistics.rows_with_misfit) {
        let message = format!(
            "in {pct:.0} % of the rows the model is over three times as far from the voltage as it should be; the band was widened, and may still be too narrow. Check that the model is of this battery as it is now"
        );
        warnings.push(Warning::new(Code::PoorFit, message));
    }
    if excludes(offset_a, 0.0) {
        let Interval { value, ci95: [low, high] } = offset_a;
        let message = format!(
            "the current reads {value:.3} A too far towards discharge ({low:.3} to {high:.3}); the SOC allows for that"
        );
        warnings.push(Warning::new(Code::CurrentOffset, message));
    }
    let model_ah = filter.prior.model.capacity_ah;
    if excludes(capacity_ah, model_ah) && (capacity_ah.value / model_ah - 1.0).abs() > NOTABLE_CAPACITY_CHANGE {
        let Interval { value, ci95: [low, high] } = capacity_ah;
        let message = format!(
            "the log suits a capacity of {value:.3} Ah ({low:.3} to {high:.3}), and the model has {model_ah:.3} Ah; `health` measures it, and --capacity takes it"
        );
        warnings.push(Warning::new(Code::CapacityDiffers, message));
    }
    if statistics.restarts > 0 {
        let message = format!("after {} long gaps, the SOC was found from the voltage again", statistics.restarts);
        warnings.push(Warning::new(Code::Gaps, message));
    }
    if statistics.spikes > 0 {
        warnings.push(Warning::new(Code::Spikes, format!("{} spikes of the voltage were left out", statistics.spikes)));
    }
    warnings
}

impl Tally {
    pub fn add(&mut self, row: &SocRow) {
        if self.samples.trailing_zeros() >= self.halvings {
            self.plotted.push(*row);
        }
        if self.plotted.len() > 2 * PLOTTED_ROWS {
            self.plotted = self.plotted.iter().step_by(2).copied().collect();
            self.halvings += 1;
        }
        self.samples += 1;
        if row.voltage_error_v.is_finite() {
            self.voltages += 1;
            self.sum_of_squares_v2 += row.voltage_error_v.powi(2);
        }
        self.last_row = Some(*row);
    }

    pub fn has_voltages(&self) -> bool {
        self.voltages > 0
    }

    /// The result, without its rows. `None` if there was no row.
    pub fn into_estimate(mut self, filter: &Filter, smoothed: bool, name: String) -> Option<SocEstimate> {
        let last = self.last_row?;
        self.plotted.push(last);
        let current_offset_a = filter.bank.interval(Augmented::CurrentOffset);
        let gain_error = filter.bank.interval(Augmented::GainError);
        let to_capacity_ah = |gain_error: f64| filter.prior.model.capacity_ah / counting_gain(gain_error);
        // The capacity falls as the gain rises, so the interval's ends swap.
        let [low_gain, high_gain] = gain_error.ci95;
        let capacity_ah = Interval {
            value: to_capacity_ah(gain_error.value),
            ci95: [to_capacity_ah(high_gain), to_capacity_ah(low_gain)],
        };
        Some(SocEstimate {
            samples: self.samples,
            smoothed,
            soc: Interval { value: last.soc, ci95: [last.soc_low, last.soc_high] },
            current_offset_a,
            capacity_ah,
            rmse_v: (self.sum_of_squares_v2 / self.voltages as f64).sqrt(),
            rows: Vec::new(),
            warnings: filter_warnings(filter, current_offset_a, capacity_ah),
            plotted: self.plotted,
            name,
        })
    }
}

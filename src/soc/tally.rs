//! What is kept of a log's rows as they go by, and the result that is made of that.

use super::filter::Filter;
use super::kalman::Extra;
use super::result::{SocEstimate, SocRow};
use crate::calibrate::Interval;
use crate::error::{Code, Warning};

/// Between this many rows and twice as many are kept for the plots.
const PLOTTED: usize = 1500;
/// A smaller share of the rows gets no warning, as it may be the first minute or a probe's glitch. Nor does a capacity
/// that is so near the model's.
const NOTABLE_SHARE: f64 = 0.02;

#[derive(Default)]
pub(super) struct Tally {
    samples: usize,
    voltages: usize,
    sum_of_squares_v2: f64,
    /// One row in 2 to this power is kept.
    halvings: u32,
    plotted: Vec<SocRow>,
    last: Option<SocRow>,
}

fn filter_warnings(filter: &Filter, offset_a: Interval, capacity_ah: Interval) -> Vec<Warning> {
    let statistics = filter.statistics;
    let notable_pct = |rows: usize| {
        Some(rows as f64 / statistics.rows as f64).filter(|&share| share > NOTABLE_SHARE).map(|share| 100.0 * share)
    };
    let excludes = |interval: Interval, value: f64| !(interval.ci95[0]..=interval.ci95[1]).contains(&value);
    let mut warnings = Vec::new();
    if !filter.prior.knows_its_errors() {
        let message =
            "this model has no record of its own errors, so the band rests on usual ones; one from `calibrate` has";
        warnings.push(Warning::new(Code::ErrorsAssumed, message));
    }
    if let Some(pct) = notable_pct(statistics.rows_outside_data) {
        let message = format!(
            "{pct:.0} % of the rows lie at an SOC or a temperature where the model had no data; its errors were doubled there"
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
    let stated_ah = filter.prior.model.capacity_ah;
    if excludes(capacity_ah, stated_ah) && (capacity_ah.value / stated_ah - 1.0).abs() > NOTABLE_SHARE {
        let Interval { value, ci95: [low, high] } = capacity_ah;
        let message = format!(
            "the log suits a capacity of {value:.3} Ah ({low:.3} to {high:.3}), and the model has {stated_ah:.3} Ah; `health` measures it, and --capacity takes it"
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
        if self.plotted.len() > 2 * PLOTTED {
            self.plotted = self.plotted.iter().step_by(2).copied().collect();
            self.halvings += 1;
        }
        self.samples += 1;
        if row.voltage_error_v.is_finite() {
            self.voltages += 1;
            self.sum_of_squares_v2 += row.voltage_error_v.powi(2);
        }
        self.last = Some(*row);
    }

    pub fn has_voltages(&self) -> bool {
        self.voltages > 0
    }

    /// `None` if there was no row.
    pub fn conclude(mut self, filter: &Filter, smoothed: bool, name: String) -> Option<SocEstimate> {
        let last = self.last?;
        self.plotted.push(last);
        let current_offset_a = filter.bank.extra(Extra::Offset);
        let scale = filter.bank.extra(Extra::Scale);
        let with_scale = |scale: f64| filter.prior.model.capacity_ah / (1.0 + scale).max(0.1);
        let capacity_ah =
            Interval { value: with_scale(scale.value), ci95: [scale.ci95[1], scale.ci95[0]].map(with_scale) };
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

//! Checks that the cells are consistent with the pack's voltage, in two ways.
//!
//! The cells' series resistances must add up to the pack's, in each window and as a weighted mean over all windows. And
//! from row to row, the cells' voltages must follow the load as the pack's does.

use super::result::{Status, TrackRow};
use super::slice::Fit;
use crate::error::{Code, Warning};
use crate::estimate::ParameterEstimate;
use crate::model::Role;
use crate::numeric::median;

/// A pack also has its connections and its fuse, so its cells may add up to somewhat less.
const AGREES: std::ops::RangeInclusive<f64> = 0.8..=1.1;

/// Cells that miss more than this share of the load's effect on the pack, row by row, are not read at the same moments
/// as the pack. Their resistances are too low by about the share that they miss.
const MAX_UNEXPLAINED_SHARE: f64 = 0.1;

/// The sum of the cells' series resistances over the pack's, as the sums of an inverse-variance weighted mean.
#[derive(Clone, Copy, Default)]
struct Ratio {
    weighted: f64,
    precision: f64,
}

impl Ratio {
    fn value(self) -> Option<f64> {
        (self.precision > 0.0).then(|| self.weighted / self.precision)
    }

    /// The value, if it is out of range and no chance.
    fn if_wrong(self) -> Option<f64> {
        self.value().filter(|value| !AGREES.contains(value) && (value - 1.0).powi(2) * self.precision > 4.0)
    }
}

fn series_resistance(fit: &Fit) -> Option<&ParameterEstimate> {
    let estimate = fit.as_ref().ok().filter(|estimate| estimate.solver.converged)?;
    estimate.parameters.iter().find(|parameter| parameter.role == Role::SeriesResistance)
}

#[derive(Default)]
pub(super) struct PackCheck {
    /// The ratio over all windows so far.
    pooled: Ratio,
    /// The ratio in each window that failed the check by itself.
    wrong_ratios: Vec<f64>,
    /// The sum over the windows of the share of the load's effect that the median cell misses.
    unexplained_sum: f64,
    /// The number of windows in that sum.
    unexplained_count: f64,
}

impl PackCheck {
    /// The mean share of the load's effect that the cells miss, if it is too large.
    fn out_of_step(&self) -> Option<f64> {
        let share = self.unexplained_sum / self.unexplained_count;
        (share > MAX_UNEXPLAINED_SHARE).then_some(share)
    }

    fn wrong_so_far(&self) -> Option<f64> {
        self.pooled.if_wrong().or(self.out_of_step().map(|_| self.pooled.value().unwrap_or(1.0)))
    }

    /// Takes one window, where `pack` is scaled to one cell. Returns the ratio, if it is wrong here or so far.
    pub fn add(&mut self, cells: &[Fit], pack: &Fit) -> Option<f64> {
        let ohms: Vec<f64> =
            cells.iter().filter_map(series_resistance).map(|cell| cell.value).filter(|&ohms| ohms > 0.0).collect();
        let mut window_ratio = Ratio::default();
        if let Some(pack) = series_resistance(pack).filter(|pack| pack.identified && !pack.fixed && !ohms.is_empty()) {
            // No window counts as more exact than 1 %.
            window_ratio.precision = (pack.std_error / pack.value).max(0.01).powi(-2);
            window_ratio.weighted =
                window_ratio.precision * ohms.iter().sum::<f64>() / (ohms.len() as f64 * pack.value);
        }
        self.pooled.weighted += window_ratio.weighted;
        self.pooled.precision += window_ratio.precision;
        self.wrong_ratios.extend(window_ratio.if_wrong());
        let mut missed: Vec<f64> = cells.iter().flatten().map(|cell| cell.context.unexplained).collect();
        if !missed.is_empty() {
            self.unexplained_sum += median(&mut missed);
            self.unexplained_count += 1.0;
        }
        window_ratio.if_wrong().or(self.wrong_so_far())
    }

    pub fn ratio(&self) -> Option<f64> {
        self.pooled.value()
    }

    /// Marks the rows that came before the pooled ratio was known to be wrong, and returns the warning.
    pub fn finish(&self, rows: &mut [TrackRow]) -> Option<Warning> {
        if let Some(ratio) = self.wrong_so_far() {
            rows.iter_mut().for_each(|row| mark(row, ratio));
        }
        let marked = rows.iter().filter(|row| row.status() == Status::CellsDisagree).count();
        let message = if let Some(share) = self.out_of_step() {
            format!(
                "from row to row the cells do not add up to the pack: they miss {:.0} % of what the load does to it, so they are read at other moments than the current, and their resistances come out too low",
                100.0 * share
            )
        } else {
            let ratio = (marked > 0)
                .then(|| self.pooled.if_wrong().unwrap_or_else(|| median(&mut self.wrong_ratios.clone())))?;
            format!(
                "in {marked} of {} rows the cells' resistances add up to {:.0} % of the pack's; {} probably smoothed, or read at other moments than the current",
                rows.len(),
                100.0 * ratio,
                if ratio < 1.0 { "their voltages are" } else { "its voltage is" }
            )
        };
        Some(Warning::new(Code::CellsDisagree, message))
    }
}

/// Gives a row with values the status `cells_disagree`, and widens its intervals to about the value that the pack
/// implies.
pub(super) fn mark(row: &mut TrackRow, ratio: f64) {
    if matches!(row.status(), Status::Ok | Status::Partial) {
        row.outcome = Status::CellsDisagree;
        row.status = Status::CellsDisagree.to_string();
        let free = row.parameters.iter_mut().filter(|parameter| !parameter.fixed);
        for parameter in free {
            parameter.widen(0.5 * parameter.value * (ratio.recip() - 1.0).abs());
        }
    }
}

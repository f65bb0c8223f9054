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

/// The scale of a half-normal prior on the share of a pack's resistance that is in its busbars, fuse and contactors,
/// which no cell's channel spans. So the cells may add up to less than the pack, but not to more.
const CONNECTIONS_STD: f64 = 0.05;
/// The error of the ratio that more windows do not reduce: the gains of the voltage channels, and the bias of R0
/// through a logger, which is up to 2 % in the studies of `docs/validation.md`.
const SYSTEMATIC_STD: f64 = 0.02;
/// A ratio fails from this many standard deviations on. It is 3 and not 2, because every window is tested.
const SIGNIFICANT_STDS: f64 = 3.0;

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

    /// Of one window, where `pack` is scaled to one cell. The cells share their current and their logger, and so most
    /// of their error: their mean counts as no more precise than the median cell.
    fn of_window(cells: &[&ParameterEstimate], pack: &ParameterEstimate) -> Self {
        let mean_cell_ohm = cells.iter().map(|cell| cell.value).sum::<f64>() / cells.len() as f64;
        let mut cell_errors_ohm: Vec<f64> = cells.iter().map(|cell| cell.std_error).collect();
        let std_error = median(&mut cell_errors_ohm).hypot(pack.std_error) / pack.value;
        // A log without noise must not outweigh all other windows.
        let precision = std_error.max(0.1 * SYSTEMATIC_STD).powi(-2);
        Self { weighted: precision * mean_cell_ohm / pack.value, precision }
    }

    /// The value, if it differs significantly from 1.
    fn if_wrong(self) -> Option<f64> {
        let value = self.value()?;
        let mut variance = self.precision.recip() + SYSTEMATIC_STD.powi(2);
        if value < 1.0 {
            variance += CONNECTIONS_STD.powi(2);
        }
        ((value - 1.0).abs() > SIGNIFICANT_STDS * variance.sqrt()).then_some(value)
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
        let of_cells: Vec<&ParameterEstimate> =
            cells.iter().filter_map(series_resistance).filter(|cell| cell.value > 0.0).collect();
        let window_ratio = match series_resistance(pack) {
            Some(pack) if pack.identified && !pack.fixed && !of_cells.is_empty() => Ratio::of_window(&of_cells, pack),
            _ => Ratio::default(),
        };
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

#[cfg(test)]
mod tests {
    use super::*;

    fn fails(value: f64, std_error: f64) -> bool {
        let precision = std_error.powi(-2);
        Ratio { weighted: precision * value, precision }.if_wrong().is_some()
    }

    #[test]
    fn the_limits_widen_with_the_error_and_are_wider_below() {
        // 3 sqrt(0.01^2 + 0.02^2) is 0.067, and with the connections it is 0.164.
        assert!(!fails(1.06, 0.01) && fails(1.07, 0.01));
        assert!(!fails(0.84, 0.01) && fails(0.83, 0.01));
        assert!(!fails(0.7, 0.1) && !fails(1.3, 0.1));
    }
}

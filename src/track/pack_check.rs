//! Whether the cells' series resistances add up to the pack's.

use super::result::{Status, TrackRow};
use super::slice::Fit;
use crate::error::{Code, Warning};
use crate::estimate::ParameterEstimate;
use crate::model::Role;
use crate::numeric::median;

/// A pack also has its connections and its fuse, so its cells may add up to somewhat less.
const AGREES: std::ops::RangeInclusive<f64> = 0.8..=1.1;

/// Cells that miss this share of the load's effect on the pack, row by row, are not read with it. Their resistances are about that much too low.
const OUT_OF_STEP: f64 = 0.1;

/// Of the cells' sum to the pack's.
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

fn series(fit: &Fit) -> Option<&ParameterEstimate> {
    let estimate = fit.as_ref().ok().filter(|estimate| estimate.solver.converged)?;
    estimate.parameters.iter().find(|parameter| parameter.role == Role::SeriesResistance)
}

#[derive(Default)]
pub(super) struct PackCheck {
    /// Over all windows so far.
    pooled: Ratio,
    /// Of the windows that were wrong on their own.
    wrong: Vec<f64>,
    /// The sum over the windows of what the median cell misses, and their number.
    missed: [f64; 2],
}

impl PackCheck {
    fn out_of_step(&self) -> Option<f64> {
        Some(self.missed[0] / self.missed[1]).filter(|&share| share > OUT_OF_STEP)
    }

    fn wrong_so_far(&self) -> Option<f64> {
        self.pooled.if_wrong().or(self.out_of_step().map(|_| self.pooled.value().unwrap_or(1.0)))
    }

    /// Takes one window, where `pack` is scaled to one cell. Returns the ratio, if it is wrong here or so far.
    pub fn add(&mut self, cells: &[Fit], pack: &Fit) -> Option<f64> {
        let ohms: Vec<f64> = cells.iter().filter_map(series).map(|own| own.value).filter(|&ohms| ohms > 0.0).collect();
        let mut own = Ratio::default();
        if let Some(pack) = series(pack).filter(|pack| pack.identified && !pack.fixed && !ohms.is_empty()) {
            // No window counts as more exact than 1 %.
            own.precision = (pack.std_error / pack.value).max(0.01).powi(-2);
            own.weighted = own.precision * ohms.iter().sum::<f64>() / (ohms.len() as f64 * pack.value);
        }
        self.pooled =
            Ratio { weighted: self.pooled.weighted + own.weighted, precision: self.pooled.precision + own.precision };
        self.wrong.extend(own.if_wrong());
        let mut missed: Vec<f64> = cells.iter().flatten().map(|cell| cell.context.unexplained).collect();
        if !missed.is_empty() {
            self.missed = [self.missed[0] + median(&mut missed), self.missed[1] + 1.0];
        }
        own.if_wrong().or(self.wrong_so_far())
    }

    pub fn ratio(&self) -> Option<f64> {
        self.pooled.value()
    }

    /// Marks the rows that came before the pooled ratio was known to be wrong, and says what is.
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
            let ratio =
                (marked > 0).then(|| self.pooled.if_wrong().unwrap_or_else(|| median(&mut self.wrong.clone())))?;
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

/// Takes a row's `ok` away, and widens its intervals to about what the pack says.
pub(super) fn mark(row: &mut TrackRow, ratio: f64) {
    if matches!(row.status(), Status::Ok | Status::Partial) {
        row.outcome = Status::CellsDisagree;
        row.status = Status::CellsDisagree.to_string();
        let free = row.parameters.iter_mut().filter(|parameter| !parameter.fixed);
        free.for_each(|parameter| parameter.widen(0.5 * parameter.value * (ratio.recip() - 1.0).abs()));
    }
}

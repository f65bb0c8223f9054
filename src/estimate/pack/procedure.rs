//! Which way the cells of a log are fitted, and doing so.

use std::borrow::Cow;
use std::ops::Range;

use super::against_mean::MeanCell;
use super::mean_cell::{from_cells, from_pack};
use crate::data::{Channel, Log};
use crate::estimate::fit::{Fitted, fit_cells_if_alike};
use crate::estimate::infer::Estimate;
use crate::estimate::plain_logger::fit_cells_plain_in_doubt;
use crate::estimate::prepare::{Freshness, PreparedLog, VoltageLogger, late_rows};
use crate::estimate::settings::{LadderKind, PackFit};
use crate::estimate::terms::CircuitColumns;
use crate::numeric::each;

/// Fewer cells may each have passes of their own.
const LEAST_CELLS: usize = 8;
/// So many rows, where the current changes most, show by how many a cell is late.
const ROWS_FOR_DELAY: usize = 4000;

pub(crate) struct PackFits {
    pub cells: Vec<Fitted<Estimate>>,
    /// The fit of the pack's own voltage as that of one cell, and the number of cells in series.
    pub pack: Option<(Fitted<Estimate>, f64)>,
}

/// `known` has the logger of each cell for which that is settled. They also say which way the first fit went.
pub(crate) fn fit_pack(log: &PreparedLog, known: &[Option<VoltageLogger>]) -> Fitted<PackFits> {
    let (of_pack, in_series) = from_pack(log.whole).unzip();
    let each_in_full = each_in_full(log, known)?;
    let against_mean = each_in_full.is_none();
    if !against_mean && of_pack.is_none() {
        return Ok(PackFits { cells: each_in_full.unwrap_or_default(), pack: None });
    }
    let loggers = if against_mean { cell_loggers(log, known)? } else { Vec::new() };
    let fresh_v = each(loggers.iter().enumerate().collect(), |(cell, logger)| logger.aligned(log, cell));
    let channel: Channel = of_pack.unwrap_or_else(|| from_cells(log.whole, &fresh_v.iter().collect::<Vec<&Cow<_>>>()));
    let whole = Log { channels: vec![channel], ..log.whole.current_only(0..log.whole.len()) };
    let alone = PreparedLog { whole: &whole, ..log.clone() };
    let of_mean = known.iter().flatten().find_map(|logger| logger.of_pack.as_deref()).cloned();
    let mean = fit_cells_plain_in_doubt(&alone, &[of_mean], false)?.remove(0);
    let cells = match (each_in_full, &mean) {
        (Some(cells), _) => cells,
        (None, Ok(mean)) => {
            let turn_rows = loggers
                .iter()
                .filter_map(turn_rows)
                .max()
                .filter(|_| in_series.is_none() && take_turns(&fresh_v, &whole));
            let mean_cell = MeanCell::new(&alone, mean, turn_rows)?;
            each(loggers.into_iter().enumerate().collect(), |(cell, logger)| {
                mean_cell.estimate_of(&log.whole.channels[cell], &fresh_v[cell], logger)
            })
        }
        (None, Err(error)) => vec![Err(error.clone()); loggers.len()],
    };
    Ok(PackFits { cells, pack: in_series.map(|in_series| (mean, in_series)) })
}

/// Whether a usual row of the mean has fewer than half of the cells in it.
fn take_turns(fresh_v: &[Cow<[f64]>], mean: &Log) -> bool {
    let present = |voltage_v: &[f64]| voltage_v.iter().filter(|volts| !volts.is_nan()).count();
    2 * fresh_v.iter().map(|cell| present(cell)).sum::<usize>() < fresh_v.len() * present(&mean.channels[0].voltage_v)
}

fn turn_rows(logger: &VoltageLogger) -> Option<usize> {
    let Freshness::Every { period_s } = logger.freshness else { return None };
    Some((period_s / logger.step_s).round().max(1.0) as usize)
}

/// The fit of each cell, or `None` if they are to be fitted against their mean.
fn each_in_full(log: &PreparedLog, known: &[Option<VoltageLogger>]) -> Fitted<Option<Vec<Fitted<Estimate>>>> {
    let settings = log.settings;
    let cells = log.whole.channels.len();
    let can_be_against = cells > 1 && CircuitColumns::compresses(log) && settings.model.ladder != LadderKind::Valsa;
    let freshness = |cell: usize| VoltageLogger::at_first_sight(log, cell).map(|own| own.freshness);
    // The mean of such cells lags in a way that no logger does.
    let has_deadband = || matches!(freshness(cells / 2), Ok(Freshness::AfterChange { .. }));
    // Stale cells share no pass. A few of them show that, for much less than a try on all.
    let are_stale = || (1..4).all(|quarter| matches!(freshness(quarter * cells / 4), Ok(Freshness::Every { .. })));
    let is_against = match settings.fit.pack {
        _ if !can_be_against => false,
        PackFit::Each => false,
        PackFit::AgainstMean => true,
        PackFit::Auto if known.iter().any(Option::is_some) => known.iter().flatten().any(|own| own.is_against_mean),
        PackFit::Auto if cells < LEAST_CELLS || has_deadband() => false,
        PackFit::Auto if are_stale() => true,
        PackFit::Auto => return Ok(fit_cells_if_alike(log)),
    };
    (!is_against).then(|| fit_cells_plain_in_doubt(log, known, false)).transpose()
}

/// Where the current changes most. It takes as many pieces as give enough rows: one short trip can fit a wrong delay by chance.
fn liveliest_rows(log: &PreparedLog) -> Vec<Range<usize>> {
    let activity = |rows: &Range<usize>| -> f64 {
        log.whole.current_a[rows.clone()].windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum()
    };
    let mut pieces = Vec::new();
    for stretch in &log.stretches {
        for first in stretch.rows.clone().step_by(ROWS_FOR_DELAY) {
            let rows = first..stretch.rows.end.min(first + ROWS_FOR_DELAY);
            pieces.push((activity(&rows), rows));
        }
    }
    pieces.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut lively = Vec::new();
    let mut count = 0;
    for (_, rows) in pieces {
        if count < ROWS_FOR_DELAY {
            count += rows.len();
            lively.push(rows);
        }
    }
    lively
}

/// When each cell is refreshed, and how many whole rows it is late.
fn cell_loggers(log: &PreparedLog, known: &[Option<VoltageLogger>]) -> Fitted<Vec<VoltageLogger>> {
    let lively = liveliest_rows(log);
    let of_cell = |cell: usize| {
        if let Some(known) = known.get(cell).and_then(Option::as_ref).filter(|own| own.suits(log.sampling.median_s)) {
            return Ok(known.clone());
        }
        let mut logger = VoltageLogger::at_first_sight(log, cell)?;
        if log.settings.finds_logger() && log.settings.logger.delay_s.is_none() {
            let fresh_v = logger.aligned(log, cell);
            let run = |rows: &Range<usize>| (&log.whole.current_a[rows.clone()], &fresh_v[rows.clone()]);
            logger.late_rows = late_rows(&lively.iter().map(run).collect::<Vec<_>>());
        }
        Ok(logger)
    };
    each((0..log.whole.channels.len()).collect(), of_cell).into_iter().collect()
}

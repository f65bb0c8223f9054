//! Choosing between a full fit of each cell and a fit against the mean cell, and running the one that is chosen.

use std::borrow::Cow;
use std::ops::Range;

use super::against_mean::MeanCell;
use super::mean_cell::{from_cells, mean_cell_from_pack};
use crate::data::{Channel, Log};
use crate::estimate::fit::{Fitted, fit_cells_if_alike};
use crate::estimate::infer::Estimate;
use crate::estimate::plain_logger::fit_cells_with_ideal_fallback;
use crate::estimate::prepare::{Freshness, PreparedLog, VoltageLogger, find_delay_rows};
use crate::estimate::settings::{LadderKind, PackFit};
use crate::estimate::terms::CircuitColumns;
use crate::numeric::parallel_map;

/// With fewer cells than this, separate passes for each cell are affordable.
const MIN_CELLS_AGAINST_MEAN: usize = 8;
/// The number of rows from which a cell's delay is found.
const ROWS_FOR_DELAY: usize = 4000;

pub(crate) struct PackFits {
    pub cells: Vec<Fitted<Estimate>>,
    /// The fit of the pack's voltage, scaled to one cell, and the number of cells in series.
    pub pack: Option<(Fitted<Estimate>, f64)>,
}

/// Fits every cell, and the pack's voltage if the log has it.
///
/// `known` has the logger of each cell for which an earlier fit has settled it. Those loggers also record whether that
/// fit was against the mean cell, and this one follows it.
pub(crate) fn fit_pack(log: &PreparedLog, known: &[Option<VoltageLogger>]) -> Fitted<PackFits> {
    let pack_channel = mean_cell_from_pack(log.whole);
    let Some(cells) = fit_each_in_full(log, known)? else { return fit_against_mean(log, known, pack_channel) };
    let Some((channel, in_series)) = pack_channel else { return Ok(PackFits { cells, pack: None }) };
    let mean_rows = with_only_channel(log.whole, channel);
    let mean_log = PreparedLog { whole: &mean_rows, ..log.clone() };
    let mean_fit = fit_mean_cell(&mean_log, known)?;
    Ok(PackFits { cells, pack: Some((mean_fit, in_series)) })
}

/// Fits the mean cell in full, and each cell by its difference from it. `pack_channel` is the mean cell that the
/// pack's voltage gives, with the number of cells in series.
fn fit_against_mean(
    log: &PreparedLog,
    known: &[Option<VoltageLogger>],
    pack_channel: Option<(Channel, f64)>,
) -> Fitted<PackFits> {
    let loggers = cell_loggers(log, known)?;
    let fresh_v =
        parallel_map(loggers.iter().enumerate().collect(), |(cell, logger)| logger.aligned_voltages(log, cell));
    let (mean_channel, in_series) = match pack_channel {
        Some((channel, in_series)) => (channel, Some(in_series)),
        None => (from_cells(log.whole, &fresh_v), None),
    };
    let mean_rows = with_only_channel(log.whole, mean_channel);
    let mean_log = PreparedLog { whole: &mean_rows, ..log.clone() };
    let mean_fit = fit_mean_cell(&mean_log, known)?;
    let cells = match &mean_fit {
        Ok(mean) => {
            let turn_rows = match loggers.iter().filter_map(refresh_period_rows).max() {
                Some(rows) if in_series.is_none() && cells_take_turns(&fresh_v, &mean_rows) => Some(rows),
                _ => None,
            };
            let mean_cell = MeanCell::new(&mean_log, mean, turn_rows)?;
            parallel_map(loggers.into_iter().enumerate().collect(), |(cell, logger)| {
                mean_cell.estimate_cell(&log.whole.channels[cell], &fresh_v[cell], logger)
            })
        }
        Err(error) => vec![Err(error.clone()); loggers.len()],
    };
    Ok(PackFits { cells, pack: in_series.map(|in_series| (mean_fit, in_series)) })
}

/// A copy of the log whose only voltage is `channel`.
fn with_only_channel(log: &Log, channel: Channel) -> Log {
    Log { channels: vec![channel], ..log.current_only(0..log.len()) }
}

/// The full fit of the mean cell, with its logger from an earlier fit if the cells' `known` loggers hold one.
fn fit_mean_cell(mean_log: &PreparedLog, known: &[Option<VoltageLogger>]) -> Fitted<Fitted<Estimate>> {
    let mean_logger = known.iter().flatten().find_map(|logger| logger.mean_cell_logger.as_deref()).cloned();
    Ok(fit_cells_with_ideal_fallback(mean_log, &[mean_logger], false)?.remove(0))
}

/// Whether the cells are read in turns: on average, a row of the mean cell has fewer than half of the cells in it.
fn cells_take_turns(fresh_v: &[Cow<[f64]>], mean: &Log) -> bool {
    let count_readings = |voltage_v: &[f64]| voltage_v.iter().filter(|volts| !volts.is_nan()).count();
    let cell_readings: usize = fresh_v.iter().map(|cell_v| count_readings(cell_v)).sum();
    let mean_readings = count_readings(&mean.channels[0].voltage_v);
    2 * cell_readings < fresh_v.len() * mean_readings
}

fn refresh_period_rows(logger: &VoltageLogger) -> Option<usize> {
    let Freshness::Periodic { period_s } = logger.freshness else { return None };
    Some((period_s / logger.step_s).round().max(1.0) as usize)
}

/// The full fit of each cell, or `None` if the cells are to be fitted against their mean.
fn fit_each_in_full(log: &PreparedLog, known: &[Option<VoltageLogger>]) -> Fitted<Option<Vec<Fitted<Estimate>>>> {
    let settings = log.settings;
    let cells = log.whole.channels.len();
    let can_use_mean = cells > 1 && CircuitColumns::can_compress(log) && settings.model.ladder != LadderKind::Valsa;
    let freshness = |cell: usize| VoltageLogger::before_fit(log, cell).map(|logger| logger.freshness);
    // The mean of cells with a deadband lags in a way that no logger model describes.
    let has_deadband = || matches!(freshness(cells / 2), Ok(Freshness::Deadband { .. }));
    // Stale cells cannot share a pass. Testing three of them costs much less than trying to fit all.
    let are_stale = || (1..4).all(|quarter| matches!(freshness(quarter * cells / 4), Ok(Freshness::Periodic { .. })));
    let uses_mean = match settings.fit.pack {
        _ if !can_use_mean => false,
        PackFit::Each => false,
        PackFit::AgainstMean => true,
        PackFit::Auto if known.iter().any(Option::is_some) => {
            known.iter().flatten().any(|logger| logger.is_against_mean)
        }
        PackFit::Auto if cells < MIN_CELLS_AGAINST_MEAN || has_deadband() => false,
        PackFit::Auto if are_stale() => true,
        PackFit::Auto => return Ok(fit_cells_if_alike(log)),
    };
    if uses_mean {
        return Ok(None);
    }
    Ok(Some(fit_cells_with_ideal_fallback(log, known, false)?))
}

/// The pieces of the log in which the current changes most. As many are taken as give [`ROWS_FOR_DELAY`] rows, because
/// one short trip can fit a wrong delay by chance.
fn most_active_rows(log: &PreparedLog) -> Vec<Range<usize>> {
    struct Piece {
        rows: Range<usize>,
        total_variation_a: f64,
    }
    let mut pieces = Vec::new();
    for stretch in &log.stretches {
        for first in stretch.rows.clone().step_by(ROWS_FOR_DELAY) {
            let rows = first..stretch.rows.end.min(first + ROWS_FOR_DELAY);
            let steps_a = log.whole.current_a[rows.clone()].windows(2).map(|pair| (pair[1] - pair[0]).abs());
            pieces.push(Piece { rows, total_variation_a: steps_a.sum() });
        }
    }
    pieces.sort_by(|a, b| b.total_variation_a.total_cmp(&a.total_variation_a));
    let mut chosen = Vec::new();
    let mut row_count = 0;
    for piece in pieces {
        if row_count >= ROWS_FOR_DELAY {
            break;
        }
        row_count += piece.rows.len();
        chosen.push(piece.rows);
    }
    chosen
}

/// Each cell's logger, as far as the regression needs it: when the cell is refreshed, and its delay in whole rows.
fn cell_loggers(log: &PreparedLog, known: &[Option<VoltageLogger>]) -> Fitted<Vec<VoltageLogger>> {
    let active_rows = most_active_rows(log);
    let find_logger = |cell: usize| {
        if let Some(Some(logger)) = known.get(cell)
            && logger.matches_step(log.sampling.median_s)
        {
            return Ok(logger.clone());
        }
        let mut logger = VoltageLogger::before_fit(log, cell)?;
        if log.settings.finds_logger() && log.settings.logger.delay_s.is_none() {
            let fresh_v = logger.aligned_voltages(log, cell);
            let run = |rows: &Range<usize>| (&log.whole.current_a[rows.clone()], &fresh_v[rows.clone()]);
            let runs: Vec<_> = active_rows.iter().map(run).collect();
            logger.whole_delay_rows = find_delay_rows(&runs);
        }
        Ok(logger)
    };
    parallel_map((0..log.whole.channels.len()).collect(), find_logger).into_iter().collect()
}

//! Selects the stretches of a log that the life model is fitted to. Their total number of blocks is bounded, so the
//! fit's time does not grow with the log.

use std::ops::Range;

use super::blocks::{Block, WeightedMean, runs, swing_as};
use super::periods::{PeriodWeights, Periods};
use crate::calibrate::ROOM_C;
use crate::model::open::Row;

/// The budget of blocks for all periods together. The fit's time is in proportion to it.
const BLOCK_BUDGET: usize = 8000;
/// The budget if every period has a full discharge. The model then only has to give the curve, for which one cycle of
/// each period is enough.
const BLOCK_BUDGET_IF_COUNTED: usize = 2800;
/// A stretch is modelled at a single age, so its length is limited: to two cycles of a cell, or half a day of a
/// changing load.
const MAX_STRETCH_BLOCKS: usize = 240;
/// A shorter stretch determines little more than its initial states.
const MIN_STRETCH_BLOCKS: usize = 6;
/// A stretch's nuisance parameters cost as much time as this many blocks.
const OVERHEAD_BLOCKS: usize = 10;
/// A stretch is taken last if its swing of charge is below this share of the deepest in its period, since it says
/// little of the capacity.
const MIN_SWING_SHARE: f64 = 0.2;

/// Blocks without a gap, as the model's input.
pub(super) struct Stretch<'a> {
    pub blocks: &'a [Block],
    pub period: usize,
    pub age: PeriodWeights,
    /// For each block, the two model steps that lead from the middle of the previous block to its middle.
    pub rows: Vec<[Row; 2]>,
}

/// Gives each block two model steps. The second has the block's mean current, which is what fast terms see. The first
/// has the current that brings the charge to the block's mean charge, which is what slow terms see.
fn model_steps(blocks: &[Block], default_c: f64) -> Vec<[Row; 2]> {
    let mut rows = Vec::with_capacity(blocks.len());
    for (k, block) in blocks.iter().enumerate() {
        let temperature_c = if block.temperature_c.is_nan() { default_c } else { block.temperature_c };
        let row = |step_s: f64, current_a: f64| Row {
            step_s,
            current_a,
            previous_current_a: current_a,
            temperature_c,
            logged_soc: None,
        };
        let second = row(0.5 * block.duration_s, block.current_a());
        let first = if k == 0 {
            row(0.0, second.current_a)
        } else {
            let previous = &blocks[k - 1];
            let step_s = 0.5 * previous.duration_s;
            row(step_s, (block.charge_as - previous.charge_as - second.current_a * second.step_s) / step_s)
        };
        rows.push([first, second]);
    }
    rows
}

/// The mean temperature of some blocks, if they have any.
pub(super) fn mean_temperature_c(blocks: &[Block]) -> Option<f64> {
    let mut mean = WeightedMean::default();
    for block in blocks {
        mean.add(block.temperature_c, block.duration_s);
    }
    (mean.weight > 0.0).then(|| mean.value())
}

/// Cuts one period's blocks into ranges that could be stretches.
fn candidates(blocks: &[Block]) -> Vec<Range<usize>> {
    let mut ranges = Vec::new();
    for run in runs(blocks) {
        let parts = run.len().div_ceil(MAX_STRETCH_BLOCKS);
        let edge = |part: usize| run.start + run.len() * part / parts;
        ranges.extend((0..parts).map(|part| edge(part)..edge(part + 1)));
    }
    let voltage_count =
        |range: &Range<usize>| blocks[range.clone()].iter().filter(|block| !block.voltage_v.is_nan()).count();
    ranges.retain(|range| voltage_count(range) >= MIN_STRETCH_BLOCKS);
    ranges
}

/// Takes from each period the stretches nearest to its middle, until its share of the budget is used. Neighbouring
/// stretches are taken so that both charges and discharges are included.
pub(super) fn select_stretches<'a>(
    blocks: &'a [Block],
    periods: &Periods,
    is_every_period_counted: bool,
) -> Vec<Stretch<'a>> {
    let budget = if is_every_period_counted { BLOCK_BUDGET_IF_COUNTED } else { BLOCK_BUDGET };
    let default_c = mean_temperature_c(blocks).unwrap_or(ROOM_C);
    let mut stretches = Vec::new();
    for (period, range) in periods.block_ranges.iter().enumerate() {
        let period_blocks = &blocks[range.clone()];
        let time_s =
            |range: &Range<usize>| 0.5 * (period_blocks[range.start].start_s + period_blocks[range.end - 1].end_s());
        let distance_s = |range: &Range<usize>| (time_s(range) - periods.middles_s[period]).abs();
        let mut ranges = candidates(period_blocks);
        let swing = |range: &Range<usize>| swing_as(&period_blocks[range.clone()]);
        let deepest_as = ranges.iter().map(swing).fold(0.0, f64::max);
        ranges.retain(|range| swing(range) > 0.0);
        ranges.sort_by(|a, b| distance_s(a).total_cmp(&distance_s(b)));
        // The sort is stable, so it moves the shallow stretches to the end and keeps the order by distance.
        ranges.sort_by_cached_key(|range| swing(range) < MIN_SWING_SHARE * deepest_as);
        let mut used_blocks = 0;
        for range in ranges {
            if used_blocks >= budget / periods.len() {
                break;
            }
            used_blocks += range.len() + OVERHEAD_BLOCKS;
            let age = periods.interpolation_weights(time_s(&range));
            let blocks = &period_blocks[range];
            stretches.push(Stretch { blocks, period, age, rows: model_steps(blocks, default_c) });
        }
    }
    stretches
}

impl Stretch<'_> {
    /// The charge discharged since the stretch's start, at each block.
    pub fn charges_as(&self) -> impl Iterator<Item = f64> {
        let first = &self.blocks[0];
        let start_as = first.charge_as - 0.5 * first.current_a() * first.duration_s;
        self.blocks.iter().map(move |block| block.charge_as - start_as)
    }
}

//! The stretches of a log that the model is fitted to. Their number of blocks does not grow with the log.

use std::ops::Range;

use super::blocks::{Block, WeightedMean, runs, swing_as};
use super::periods::{PeriodWeights, Periods};
use crate::calibrate::ROOM_C;
use crate::model::open::Row;

/// Of all periods together. The fit's time is in proportion to them.
const BLOCKS: usize = 8000;
/// Where every period's capacity is counted, the model only has to give the curve, and a cycle of each period will do.
const BLOCKS_IF_COUNTED: usize = 2800;
/// A stretch has one age, so it is cut after so many blocks: two cycles of a cell, or half a day of a changing load.
const STRETCH_BLOCKS: usize = 240;
/// A shorter stretch tells little more than its own starting states.
const LEAST_BLOCKS: usize = 6;
/// A stretch's own unknowns cost as much time as so many blocks.
const OVERHEAD_BLOCKS: usize = 10;
/// A stretch that moves less than this share of the charge of its period's deepest one says little of the capacity,
/// and is taken last.
const LEAST_SWING: f64 = 0.2;

/// Blocks without a gap, as the model's input.
pub(super) struct Stretch<'a> {
    pub blocks: &'a [Block],
    pub period: usize,
    pub age: PeriodWeights,
    /// For each block, the steps from the middle of the block before to its own.
    pub rows: Vec<[Row; 2]>,
}

/// The second step has the block's own mean current, which is what fast terms see. The first has the current that
/// brings the charge to the block's mean, which is what slow terms see.
fn rows_of(blocks: &[Block], usual_c: f64) -> Vec<[Row; 2]> {
    let mut rows = Vec::with_capacity(blocks.len());
    for (k, block) in blocks.iter().enumerate() {
        let temperature_c = if block.temperature_c.is_nan() { usual_c } else { block.temperature_c };
        let row = |step_s: f64, current_a: f64| Row {
            step_s,
            current_a,
            previous_current_a: current_a,
            temperature_c,
            logged_soc: None,
        };
        let own = row(0.5 * block.duration_s, block.current_a());
        let approach = match k.checked_sub(1).map(|before| &blocks[before]) {
            Some(before) => {
                let step_s = 0.5 * before.duration_s;
                row(step_s, (block.charge_as - before.charge_as - own.current_a * own.step_s) / step_s)
            }
            None => row(0.0, own.current_a),
        };
        rows.push([approach, own]);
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

/// The places within one period's blocks that could be stretches.
fn candidates(blocks: &[Block]) -> Vec<Range<usize>> {
    let mut places = Vec::new();
    for run in runs(blocks) {
        let parts = run.len().div_ceil(STRETCH_BLOCKS);
        let edge = |part: usize| run.start + run.len() * part / parts;
        places.extend((0..parts).map(|part| edge(part)..edge(part + 1)));
    }
    let voltages =
        |place: &Range<usize>| blocks[place.clone()].iter().filter(|block| !block.voltage_v.is_nan()).count();
    places.retain(|place| voltages(place) >= LEAST_BLOCKS);
    places
}

/// From each period, those nearest to its middle. Neighbours are taken so that charges and discharges are both there.
pub(super) fn select_stretches<'a>(blocks: &'a [Block], periods: &Periods, is_counted: bool) -> Vec<Stretch<'a>> {
    let budget = if is_counted { BLOCKS_IF_COUNTED } else { BLOCKS };
    let usual_c = mean_temperature_c(blocks).unwrap_or(ROOM_C);
    let mut stretches = Vec::new();
    for (period, place) in periods.block_ranges.iter().enumerate() {
        let of_period = &blocks[place.clone()];
        let time_s = |place: &Range<usize>| 0.5 * (of_period[place.start].start_s + of_period[place.end - 1].end_s());
        let distance_s = |place: &Range<usize>| (time_s(place) - periods.middles_s[period]).abs();
        let mut places = candidates(of_period);
        let swing = |place: &Range<usize>| swing_as(&of_period[place.clone()]);
        let deepest_as = places.iter().map(swing).fold(0.0, f64::max);
        places.retain(|place| swing(place) > 0.0);
        places.sort_by(|a, b| distance_s(a).total_cmp(&distance_s(b)));
        places.sort_by_cached_key(|place| swing(place) < LEAST_SWING * deepest_as);
        let mut taken = 0;
        for place in places {
            if taken >= budget / periods.len() {
                break;
            }
            taken += place.len() + OVERHEAD_BLOCKS;
            let age = periods.interpolation_weights(time_s(&place));
            let blocks = &of_period[place];
            stretches.push(Stretch { blocks, period, age, rows: rows_of(blocks, usual_c) });
        }
    }
    stretches
}

impl Stretch<'_> {
    /// The charge that has been given since its start, at each block.
    pub fn charges_as(&self) -> impl Iterator<Item = f64> {
        let first = &self.blocks[0];
        let start_as = first.charge_as - 0.5 * first.current_a() * first.duration_s;
        self.blocks.iter().map(move |block| block.charge_as - start_as)
    }
}

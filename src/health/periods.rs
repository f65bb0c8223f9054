//! The periods into which a log is split. Each ageing quantity has one value at the middle of each period, and is
//! linear between those.
//!
//! The number of periods depends on how many *units* the log has. A unit is a cycle or six logged hours.

use std::ops::Range;

use super::blocks::{Block, runs, swing_as};
use crate::numeric::quantile;

/// This many periods show a trend and its scatter. A log gets them if each can have one unit.
const TARGET_PERIODS: f64 = 12.0;
/// This many periods show a knee, and keep the fit quick.
const MAX_PERIODS: f64 = 36.0;
/// Fewer periods show no trend, so the log is then a single period.
const MIN_PERIODS: f64 = 3.0;
/// The logged time that counts as one unit.
const UNIT_S: f64 = 6.0 * 3600.0;
/// The number of units in a period, between the target and the maximum number of periods.
const UNITS_PER_PERIOD: f64 = 4.0;
/// The shortest life of an abused battery, in cycles or in days.
const SHORTEST_LIFE: f64 = 100.0;
/// Even the shortest log may be this share of a battery's life.
const MIN_SHARE_OF_LIFE: f64 = 0.03;

pub(super) struct Periods {
    /// The indices of each period's blocks.
    pub block_ranges: Vec<Range<usize>>,
    pub spans_s: Vec<[f64; 2]>,
    pub middles_s: Vec<f64>,
    /// From 0 to 1: how much of a battery's life the log may be, by its days and its cycles.
    pub share_of_life: f64,
}

/// An age, as the two pairs of a period and a weight that interpolate a value there.
pub(super) type PeriodWeights = [(usize, f64); 2];

/// The number of cycles, where a cycle is one of the log's deeper swings of charge.
fn cycles(blocks: &[Block]) -> f64 {
    let mut swings_as: Vec<f64> = runs(blocks).into_iter().map(|run| swing_as(&blocks[run])).collect();
    let deep_swing_ah = quantile(&mut swings_as, 0.95) / 3600.0;
    (blocks.iter().map(Block::cycled_ah).sum::<f64>() / deep_swing_ah).max(0.0)
}

fn period_count(blocks: &[Block], cycles: f64) -> usize {
    let logged_s: f64 = blocks.iter().map(|block| block.duration_s).sum();
    // At most one cycle counts for each logged hour.
    let units = (logged_s / UNIT_S).max(cycles.min(logged_s / 3600.0));
    if units < MIN_PERIODS {
        1
    } else {
        (units / UNITS_PER_PERIOD).clamp(TARGET_PERIODS, MAX_PERIODS).min(units) as usize
    }
}

/// The index of the first block of each period, and then the number of blocks.
///
/// Each period gets an equal share of the log, by the mean of logged time and throughput. An edge moves to the longest
/// gap near it, so that a period does not span a long pause.
fn period_edges(blocks: &[Block], count: usize) -> Vec<usize> {
    /// An edge may move by this share of a period.
    const MAX_SHIFT: f64 = 0.4;
    let logged_s: f64 = blocks.iter().map(|block| block.duration_s).sum();
    let cycled_ah: f64 = blocks.iter().map(Block::cycled_ah).sum::<f64>().max(f64::MIN_POSITIVE);
    let mut shares_before = Vec::with_capacity(blocks.len());
    let mut total = 0.0;
    for block in blocks {
        shares_before.push(total);
        total += block.duration_s / logged_s + block.cycled_ah() / cycled_ah;
    }
    let block_at = |periods: f64| shares_before.partition_point(|&share| share < total * periods / count as f64);
    let pause_s = |k: usize| if blocks[k].follows_gap { blocks[k].start_s - blocks[k - 1].end_s() } else { 0.0 };

    let mut edges = vec![0];
    for period in 1..count {
        let nearby = block_at(period as f64 - MAX_SHIFT).max(1)..block_at(period as f64 + MAX_SHIFT);
        match nearby.max_by(|&a, &b| pause_s(a).total_cmp(&pause_s(b))) {
            Some(after_gap) if pause_s(after_gap) > 0.0 => edges.push(after_gap),
            _ => edges.push(block_at(period as f64)),
        }
    }
    edges.push(blocks.len());
    edges.dedup();
    edges
}

impl Periods {
    pub fn split(blocks: &[Block]) -> Self {
        let cycles = cycles(blocks);
        let count = period_count(blocks, cycles).min(blocks.len());
        let edges = period_edges(blocks, count);

        let block_ranges: Vec<Range<usize>> = edges.windows(2).map(|pair| pair[0]..pair[1]).collect();
        let span_s = |range: &Range<usize>| [blocks[range.start].start_s, blocks[range.end - 1].end_s()];
        let spans_s: Vec<[f64; 2]> = block_ranges.iter().map(span_s).collect();
        let middles_s = spans_s.iter().map(|[start_s, end_s]| 0.5 * (start_s + end_s)).collect();
        let days = (blocks[blocks.len() - 1].end_s() - blocks[0].start_s) / 86_400.0;
        let share_of_life = (MIN_SHARE_OF_LIFE + (cycles + days) / SHORTEST_LIFE).min(1.0);
        Self { block_ranges, spans_s, middles_s, share_of_life }
    }

    pub fn len(&self) -> usize {
        self.block_ranges.len()
    }

    /// From the start of the first period to the end of the last.
    pub fn span_s(&self) -> [f64; 2] {
        [self.spans_s[0][0], self.spans_s[self.len() - 1][1]]
    }

    /// The weights of linear interpolation between the periods' middles. Beyond the outer middles, it extrapolates.
    pub fn interpolation_weights(&self, time_s: f64) -> PeriodWeights {
        if self.len() == 1 {
            return [(0, 1.0), (0, 0.0)];
        }
        let later = self.middles_s.partition_point(|&middle_s| middle_s <= time_s).clamp(1, self.len() - 1);
        let earlier = later - 1;
        let share = (time_s - self.middles_s[earlier]) / (self.middles_s[later] - self.middles_s[earlier]);
        [(earlier, 1.0 - share), (later, share)]
    }

    /// The period that holds a time, or else the last one before it.
    pub fn period_at(&self, time_s: f64) -> usize {
        self.spans_s.partition_point(|span_s| span_s[0] <= time_s).saturating_sub(1)
    }

    /// How far through the log's time each period's middle is, from 0 to 1.
    pub fn elapsed_fractions(&self) -> Vec<f64> {
        let [start_s, end_s] = self.span_s();
        self.middles_s.iter().map(|middle_s| (middle_s - start_s) / (end_s - start_s)).collect()
    }

    /// Each period's age from 0 to 1. It is the mean of the shares of time and of use, since a battery ages with both.
    pub fn age_fractions(&self) -> Vec<f64> {
        let by_use = |period: usize| (period as f64 + 0.5) / self.len() as f64;
        self.elapsed_fractions().iter().enumerate().map(|(period, by_time)| 0.5 * (by_time + by_use(period))).collect()
    }
}

//! The parts into which a log is cut. What ages has a value at the middle of each, and is linear between those.

use std::ops::Range;

use super::blocks::{Block, runs, swing_as};
use crate::numeric::quantile;

/// So many show a trend and its scatter, and a log gets them if each can have a cycle or a quarter of a day.
const ENOUGH: f64 = 12.0;
/// So many show a knee, and keep the fit quick.
const MOST: f64 = 36.0;
/// Fewer show no trend, so the log is then one period.
const LEAST: f64 = 3.0;
/// The shortest life of a battery that is abused, in cycles or in days, and the share of it that any log may be.
const SHORTEST_LIFE: f64 = 100.0;
const LEAST_SHARE_OF_LIFE: f64 = 0.03;
const LEAST_LOGGED_S: f64 = 6.0 * 3600.0;
/// Between the two numbers, a period has so many cycles or quarters of a day.
const USUAL_SIZE: f64 = 4.0;

pub(super) struct Periods {
    /// The blocks of each.
    pub block_ranges: Vec<Range<usize>>,
    pub spans_s: Vec<[f64; 2]>,
    pub middles_s: Vec<f64>,
    /// From 0 to 1: how much of a battery's life the log may be, by its days and its cycles.
    pub share_of_life: f64,
}

/// A moment's value, as the weighted sum of those of two periods.
pub(super) type PeriodWeights = [(usize, f64); 2];

/// In units of the log's deeper swings.
fn cycles(blocks: &[Block]) -> f64 {
    let mut swings_as: Vec<f64> = runs(blocks).into_iter().map(|run| swing_as(&blocks[run])).collect();
    let deep_swing_ah = quantile(&mut swings_as, 0.95) / 3600.0;
    (blocks.iter().map(Block::cycled_ah).sum::<f64>() / deep_swing_ah).max(0.0)
}

fn count_for(blocks: &[Block], cycles: f64) -> usize {
    let logged_s: f64 = blocks.iter().map(|block| block.duration_s).sum();
    let possible = (logged_s / LEAST_LOGGED_S).max(cycles.min(logged_s / 3600.0));
    if possible < LEAST { 1 } else { (possible / USUAL_SIZE).clamp(ENOUGH, MOST).min(possible) as usize }
}

impl Periods {
    /// Each gets an equal share of the log, by the mean of its logged time and its throughput. An edge moves to the
    /// longest gap near it, so that a period does not span a long pause.
    pub fn split(blocks: &[Block]) -> Self {
        /// Of a period's share.
        const NEAR: f64 = 0.4;
        let cycles = cycles(blocks);
        let count = count_for(blocks, cycles).min(blocks.len());
        let logged_s: f64 = blocks.iter().map(|block| block.duration_s).sum();
        let cycled_ah: f64 = blocks.iter().map(Block::cycled_ah).sum::<f64>().max(f64::MIN_POSITIVE);
        let mut before = Vec::with_capacity(blocks.len());
        let mut total = 0.0;
        for block in blocks {
            before.push(total);
            total += block.duration_s / logged_s + block.cycled_ah() / cycled_ah;
        }
        let block_at = |periods: f64| before.partition_point(|&share| share < total * periods / count as f64);
        let pause_s = |k: usize| if blocks[k].follows_gap { blocks[k].start_s - blocks[k - 1].end_s() } else { 0.0 };

        let mut edges = vec![0];
        for period in 1..count {
            let even = block_at(period as f64);
            let near = block_at(period as f64 - NEAR).max(1)..block_at(period as f64 + NEAR);
            let longest = near.max_by(|&a, &b| pause_s(a).total_cmp(&pause_s(b)));
            edges.push(longest.filter(|&k| pause_s(k) > 0.0).unwrap_or(even));
        }
        edges.push(blocks.len());
        edges.dedup();

        let block_ranges: Vec<Range<usize>> = edges.windows(2).map(|pair| pair[0]..pair[1]).collect();
        let span_s = |place: &Range<usize>| [blocks[place.start].start_s, blocks[place.end - 1].end_s()];
        let spans_s: Vec<[f64; 2]> = block_ranges.iter().map(span_s).collect();
        let middles_s = spans_s.iter().map(|[start_s, end_s]| 0.5 * (start_s + end_s)).collect();
        let days = (blocks[blocks.len() - 1].end_s() - blocks[0].start_s) / 86_400.0;
        let share_of_life = (LEAST_SHARE_OF_LIFE + (cycles + days) / SHORTEST_LIFE).min(1.0);
        Self { block_ranges, spans_s, middles_s, share_of_life }
    }

    pub fn len(&self) -> usize {
        self.block_ranges.len()
    }

    /// From the start of the first to the end of the last.
    pub fn span_s(&self) -> [f64; 2] {
        [self.spans_s[0][0], self.spans_s[self.len() - 1][1]]
    }

    /// Beyond the outer middles, the line through the nearest two goes on.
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

    /// How far through the log each middle is, from 0 to 1.
    pub fn elapsed_fractions(&self) -> Vec<f64> {
        let [start_s, end_s] = self.span_s();
        self.middles_s.iter().map(|middle_s| (middle_s - start_s) / (end_s - start_s)).collect()
    }

    /// The same by the mean of time and use, as a battery ages with both.
    pub fn age_fractions(&self) -> Vec<f64> {
        let by_use = |period: usize| (period as f64 + 0.5) / self.len() as f64;
        self.elapsed_fractions().iter().enumerate().map(|(period, by_time)| 0.5 * (by_time + by_use(period))).collect()
    }
}

//! Blocks: means over some neighbouring rows of a log. They keep the slow behaviour, and hardly depend on the logger's
//! delay or smoothing.
//!
//! Each row stands for the time from halfway to the previous row until halfway to the next, which is the trapezoidal
//! rule. Under a steady current a block ends once the voltage has moved, so that a knee is resolved. Under a changing
//! current it lasts some minutes.

use std::ops::Range;

use super::result::Throughput;
use super::rows::Rows;

/// The length of a block under a changing current. It is long against a logger's delay and smoothing, and short against
/// the change of SOC at 1 C.
const CHANGING_BLOCK_S: f64 = 180.0;
/// The longest block under a steady current. Even a slow discharge bends within a longer one.
const MAX_STEADY_BLOCK_S: f64 = 600.0;
/// A steady block ends once the voltage has moved by this share. That gives a lithium-ion cell's discharge about 40
/// blocks.
const MAX_VOLTAGE_CHANGE: f64 = 0.008;
/// A current is steady while it stays within this share of the largest current.
const STEADY_TOLERANCE: f64 = 0.05;
/// A step of current ends a block that has been steady for this long, and over more than one row. A shorter steady time
/// is part of a changing load.
const MIN_STEADY_S: f64 = 45.0;

/// The means of some neighbouring rows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Block {
    pub start_s: f64,
    pub duration_s: f64,
    /// Whether the current before the block is unknown.
    pub follows_gap: bool,
    /// Whether the current at its first row is nearly zero.
    pub starts_idle: bool,
    /// The mean of the net charge discharged since the log's first row, without what passed in gaps.
    pub charge_as: f64,
    /// The lowest and the highest value of that charge within the block.
    pub charge_range_as: [f64; 2],
    /// NaN if too many of its rows have no voltage.
    pub voltage_v: f64,
    /// The row with the lowest voltage.
    pub lowest: RowReading,
    /// The row with the highest voltage.
    pub highest: RowReading,
    /// NaN if the log has no temperature.
    pub temperature_c: f64,
    /// The BMS's SOC, or NaN if the log has none.
    pub soc: f64,
    pub throughput: Throughput,
}

/// One row's voltage and current.
#[derive(Clone, Copy, Debug)]
pub(super) struct RowReading {
    pub voltage_v: f64,
    pub current_a: f64,
}

impl RowReading {
    /// The IR-free voltage: the voltage without the drop across a resistance.
    pub fn ir_free_v(self, resistance_ohm: f64) -> f64 {
        self.voltage_v + resistance_ohm * self.current_a
    }
}

impl Block {
    pub fn time_s(&self) -> f64 {
        self.start_s + 0.5 * self.duration_s
    }

    pub fn end_s(&self) -> f64 {
        self.start_s + self.duration_s
    }

    pub fn current_a(&self) -> f64 {
        3600.0 * (self.throughput.discharged_ah - self.throughput.charged_ah) / self.duration_s
    }

    /// Half of the charge that went in and out.
    pub fn cycled_ah(&self) -> f64 {
        0.5 * (self.throughput.discharged_ah + self.throughput.charged_ah)
    }

    /// Extends the block at its mean current.
    pub fn lengthen(&mut self, extra_s: f64) {
        let factor = 1.0 + extra_s / self.duration_s;
        self.charge_as += 0.5 * self.current_a() * extra_s;
        self.duration_s += extra_s;
        let Throughput { charged_ah, discharged_ah, charged_wh, discharged_wh } = &mut self.throughput;
        for amount in [charged_ah, discharged_ah, charged_wh, discharged_wh] {
            *amount *= factor;
        }
    }

    /// The mean voltage without the drop across a resistance.
    pub fn ir_free_v(&self, resistance_ohm: f64) -> f64 {
        self.voltage_v + resistance_ohm * self.current_a()
    }
}

/// The index ranges of the runs of blocks between gaps.
pub(super) fn runs(blocks: &[Block]) -> Vec<Range<usize>> {
    let mut runs = Vec::new();
    let mut first = 0;
    for run in blocks.chunk_by(|_, next| !next.follows_gap) {
        runs.push(first..first + run.len());
        first += run.len();
    }
    runs
}

/// How far the charge moves within some blocks.
pub(super) fn swing_as(blocks: &[Block]) -> f64 {
    let (min_as, max_as) = crate::numeric::range(blocks.iter().flat_map(|block| block.charge_range_as));
    max_as - min_as
}

/// A weighted mean that skips NaN.
#[derive(Clone, Copy, Default)]
pub(super) struct WeightedMean {
    sum: f64,
    pub weight: f64,
}

impl WeightedMean {
    pub fn add(&mut self, value: f64, weight: f64) {
        if !value.is_nan() {
            self.sum += weight * value;
            self.weight += weight;
        }
    }

    /// NaN if no value has been added.
    pub fn value(self) -> f64 {
        self.sum / self.weight
    }
}

/// The row after the last one of the block that begins at `first`.
fn block_end(rows: &Rows, first: usize) -> usize {
    let tolerance_a = STEADY_TOLERANCE * rows.largest_current_a;
    let mut first_v = f64::NAN;
    let mut is_steady = true;
    for row in first..rows.len() {
        let elapsed_s = rows.time_s[row] - rows.time_s[first];
        let has_stepped = (rows.current_a[row] - rows.current_a[first]).abs() > tolerance_a;
        if is_steady && has_stepped && elapsed_s >= MIN_STEADY_S && row > first + 1 {
            return row;
        }
        is_steady &= !has_stepped;
        if first_v.is_nan() {
            first_v = rows.voltage_v[row];
        }
        let has_moved = (rows.voltage_v[row] - first_v).abs() > MAX_VOLTAGE_CHANGE * first_v.abs();
        let is_over =
            if is_steady { has_moved || elapsed_s >= MAX_STEADY_BLOCK_S } else { elapsed_s >= CHANGING_BLOCK_S };
        if is_over {
            return row;
        }
    }
    rows.len()
}

/// The block of some rows. `charge_as` is the net charge discharged so far, and is advanced.
fn average_rows(rows: &Rows, row_range: Range<usize>, charge_as: &mut f64) -> Block {
    /// If a smaller share of a block has a voltage, the mean voltage does not go with the mean current.
    const MIN_SHARE_WITH_VOLTAGE: f64 = 0.7;
    let edge_s = |row: usize| 0.5 * (rows.time_s[row.saturating_sub(1)] + rows.time_s[row.min(rows.len() - 1)]);
    let mut charge = WeightedMean::default();
    let mut voltage = WeightedMean::default();
    let mut temperature = WeightedMean::default();
    let mut soc = WeightedMean::default();
    let mut throughput = Throughput::default();
    let mut charge_range_as = [*charge_as; 2];
    let mut lowest = RowReading { voltage_v: f64::INFINITY, current_a: 0.0 };
    let mut highest = RowReading { voltage_v: f64::NEG_INFINITY, current_a: 0.0 };
    let mut last_v = rows.voltage_v[row_range.start..].iter().copied().find(|volts| !volts.is_nan()).unwrap_or(0.0);
    for row in row_range.clone() {
        let duration_s = edge_s(row + 1) - edge_s(row);
        let reading = RowReading { voltage_v: rows.voltage_v[row], current_a: rows.current_a[row] };
        let discharged_as = reading.current_a * duration_s;
        charge.add(*charge_as + 0.5 * discharged_as, duration_s);
        *charge_as += discharged_as;
        charge_range_as = [charge_range_as[0].min(*charge_as), charge_range_as[1].max(*charge_as)];
        voltage.add(reading.voltage_v, duration_s);
        temperature.add(rows.temperature_at(row), duration_s);
        soc.add(rows.soc.map_or(f64::NAN, |soc| soc[row]), duration_s);
        if reading.voltage_v < lowest.voltage_v {
            lowest = reading;
        }
        if reading.voltage_v > highest.voltage_v {
            highest = reading;
        }
        if !reading.voltage_v.is_nan() {
            last_v = reading.voltage_v;
        }
        throughput.add(discharged_as / 3600.0, last_v);
    }
    Block {
        start_s: edge_s(row_range.start),
        duration_s: charge.weight,
        follows_gap: rows.follows_gap && row_range.start == 0,
        starts_idle: rows.current_a[row_range.start].abs() <= STEADY_TOLERANCE * rows.largest_current_a,
        charge_as: charge.value(),
        charge_range_as,
        voltage_v: if voltage.weight >= MIN_SHARE_WITH_VOLTAGE * charge.weight { voltage.value() } else { f64::NAN },
        lowest,
        highest,
        temperature_c: temperature.value(),
        soc: soc.value(),
        throughput,
    }
}

/// The blocks of two or more rows without a gap. `charge_as` is the net charge discharged so far, and is advanced.
pub(super) fn split_into_blocks(rows: &Rows, charge_as: &mut f64) -> Vec<Block> {
    let mut blocks = Vec::new();
    let mut first = 0;
    while first < rows.len() {
        let end = block_end(rows, first);
        blocks.push(average_rows(rows, first..end, charge_as));
        first = end;
    }
    blocks
}

impl Throughput {
    /// Counts a charge that was discharged at this voltage. A negative one was charged.
    fn add(&mut self, net_discharged_ah: f64, voltage_v: f64) {
        if net_discharged_ah > 0.0 {
            self.discharged_ah += net_discharged_ah;
            self.discharged_wh += net_discharged_ah * voltage_v;
        } else {
            self.charged_ah -= net_discharged_ah;
            self.charged_wh -= net_discharged_ah * voltage_v;
        }
    }

    pub(super) fn total(blocks: &[Block]) -> Self {
        let mut total = Self::default();
        for block in blocks {
            total.charged_ah += block.throughput.charged_ah;
            total.discharged_ah += block.throughput.discharged_ah;
            total.charged_wh += block.throughput.charged_wh;
            total.discharged_wh += block.throughput.discharged_wh;
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn blocks_keep_the_time_and_the_trapezoidal_charge(
            samples in prop::collection::vec((0.5..200.0f64, -3.0..3.0f64, 3.0..4.0f64), 2..200),
        ) {
            let mut time_s = vec![0.0];
            for (step_s, ..) in &samples[1..] {
                time_s.push(time_s[time_s.len() - 1] + step_s);
            }
            let current_a: Vec<f64> = samples.iter().map(|sample| sample.1).collect();
            let voltage_v: Vec<f64> = samples.iter().map(|sample| sample.2).collect();
            let rows = Rows {
                time_s: &time_s,
                current_a: &current_a,
                voltage_v: &voltage_v,
                temperature_c: None,
                soc: None,
                follows_gap: true,
                largest_current_a: 3.0,
            };
            let mut charge_as = 0.0;
            let blocks = split_into_blocks(&rows, &mut charge_as);
            let trapezoid = |k: usize| 0.5 * (current_a[k - 1] + current_a[k]) * (time_s[k] - time_s[k - 1]);
            let expected_as: f64 = (1..time_s.len()).map(trapezoid).sum();
            let from_means_as: f64 = blocks.iter().map(|block| block.current_a() * block.duration_s).sum();
            prop_assert!((charge_as - expected_as).abs() < 1e-7 && (from_means_as - expected_as).abs() < 1e-7);
            prop_assert!(blocks.windows(2).all(|pair| (pair[0].end_s() - pair[1].start_s).abs() < 1e-7));
            prop_assert!((blocks[blocks.len() - 1].end_s() - time_s[time_s.len() - 1]).abs() < 1e-7);
        }
    }
}

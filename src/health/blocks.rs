//! A log as means over blocks of rows. They keep all that is slow, whatever the logger did from row to row.
//!
//! Each row stands for the time from halfway to the row before until halfway to the next, which is the trapezoidal rule.
//! Under a steady current a block ends once the voltage has moved, so a knee is resolved. Under a changing one it lasts
//! some minutes.

use std::ops::Range;

use super::result::Throughput;
use super::rows::Rows;

/// Long against a logger's delay and smoothing, and short against the change of SOC at 1 C.
const CHANGING_S: f64 = 180.0;
/// Even a slow discharge bends within a longer block.
const STEADY_S: f64 = 600.0;
/// As a share of the voltage. It gives a lithium-ion cell's discharge about 40 blocks.
const STEADY_VOLTAGE: f64 = 0.008;
/// A current is steady within this share of the largest one.
const STEADY_CURRENT: f64 = 0.05;
/// A step of current ends a block that has been steady for so long, and over more than one row. A shorter calm is part of a changing load.
const CALM_S: f64 = 45.0;

/// The means of some neighbouring rows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Block {
    pub start_s: f64,
    pub duration_s: f64,
    /// Whether the current before it is unknown.
    pub follows_gap: bool,
    /// Whether the current at its first row is next to nothing.
    pub starts_idle: bool,
    /// Given since the log's first row, without what passed in gaps.
    pub charge_as: f64,
    pub charge_range_as: [f64; 2],
    /// NaN if too many of its rows have none.
    pub voltage_v: f64,
    /// The row with the lowest voltage, and that with the highest.
    pub lowest: RowReading,
    pub highest: RowReading,
    /// NaN if the log has none. So is the SOC, which is the BMS's.
    pub temperature_c: f64,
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
    /// Without the drop across a resistance.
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

    /// Half of what went in and out.
    pub fn cycled_ah(&self) -> f64 {
        0.5 * (self.throughput.discharged_ah + self.throughput.charged_ah)
    }

    /// Makes it go on for longer, at its mean current.
    pub fn lengthen(&mut self, more_s: f64) {
        let factor = 1.0 + more_s / self.duration_s;
        self.charge_as += 0.5 * self.current_a() * more_s;
        self.duration_s += more_s;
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

/// The places of the blocks between gaps.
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
    let (least_as, most_as) = crate::numeric::range(blocks.iter().flat_map(|block| block.charge_range_as));
    most_as - least_as
}

/// A weighted mean of the values that are not NaN.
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

    /// NaN of none.
    pub fn value(self) -> f64 {
        self.sum / self.weight
    }
}

/// The row after the last one of the block that begins at `first`.
fn block_end(rows: &Rows, first: usize) -> usize {
    let tolerance_a = STEADY_CURRENT * rows.largest_current_a;
    let mut first_v = f64::NAN;
    let mut is_steady = true;
    for row in first..rows.len() {
        let elapsed_s = rows.time_s[row] - rows.time_s[first];
        let has_stepped = (rows.current_a[row] - rows.current_a[first]).abs() > tolerance_a;
        if is_steady && has_stepped && elapsed_s >= CALM_S && row > first + 1 {
            return row;
        }
        is_steady &= !has_stepped;
        if first_v.is_nan() {
            first_v = rows.voltage_v[row];
        }
        let has_moved = (rows.voltage_v[row] - first_v).abs() > STEADY_VOLTAGE * first_v.abs();
        let is_over = if is_steady { has_moved || elapsed_s >= STEADY_S } else { elapsed_s >= CHANGING_S };
        if is_over {
            return row;
        }
    }
    rows.len()
}

/// `charge_as` is what has been given so far, and is advanced.
fn block_of(rows: &Rows, place: Range<usize>, charge_as: &mut f64) -> Block {
    /// The mean voltage of fewer of a block's rows does not go with its mean current.
    const LEAST_PRESENT: f64 = 0.7;
    let edge_s = |row: usize| 0.5 * (rows.time_s[row.saturating_sub(1)] + rows.time_s[row.min(rows.len() - 1)]);
    let mut charge = WeightedMean::default();
    let mut voltage = WeightedMean::default();
    let mut temperature = WeightedMean::default();
    let mut soc = WeightedMean::default();
    let mut throughput = Throughput::default();
    let mut charge_range_as = [*charge_as; 2];
    let mut lowest = RowReading { voltage_v: f64::INFINITY, current_a: 0.0 };
    let mut highest = RowReading { voltage_v: f64::NEG_INFINITY, current_a: 0.0 };
    let mut last_v = rows.voltage_v[place.start..].iter().copied().find(|volts| !volts.is_nan()).unwrap_or(0.0);
    for row in place.clone() {
        let duration_s = edge_s(row + 1) - edge_s(row);
        let reading = RowReading { voltage_v: rows.voltage_v[row], current_a: rows.current_a[row] };
        let given_as = reading.current_a * duration_s;
        charge.add(*charge_as + 0.5 * given_as, duration_s);
        *charge_as += given_as;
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
        throughput.add(given_as / 3600.0, last_v);
    }
    Block {
        start_s: edge_s(place.start),
        duration_s: charge.weight,
        follows_gap: rows.follows_gap && place.start == 0,
        starts_idle: rows.current_a[place.start].abs() <= STEADY_CURRENT * rows.largest_current_a,
        charge_as: charge.value(),
        charge_range_as,
        voltage_v: if voltage.weight >= LEAST_PRESENT * charge.weight { voltage.value() } else { f64::NAN },
        lowest,
        highest,
        temperature_c: temperature.value(),
        soc: soc.value(),
        throughput,
    }
}

/// The blocks of two or more rows without a gap. `charge_as` is what has been given so far, and is advanced.
pub(super) fn blocks_of(rows: &Rows, charge_as: &mut f64) -> Vec<Block> {
    let mut blocks = Vec::new();
    let mut first = 0;
    while first < rows.len() {
        let end = block_end(rows, first);
        blocks.push(block_of(rows, first..end, charge_as));
        first = end;
    }
    blocks
}

impl Throughput {
    /// Counts a charge that was given at this voltage. A negative one was taken.
    fn add(&mut self, given_ah: f64, voltage_v: f64) {
        if given_ah > 0.0 {
            self.discharged_ah += given_ah;
            self.discharged_wh += given_ah * voltage_v;
        } else {
            self.charged_ah -= given_ah;
            self.charged_wh -= given_ah * voltage_v;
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
            let blocks = blocks_of(&rows, &mut charge_as);
            let trapezoid = |k: usize| 0.5 * (current_a[k - 1] + current_a[k]) * (time_s[k] - time_s[k - 1]);
            let expected_as: f64 = (1..time_s.len()).map(trapezoid).sum();
            let of_means_as: f64 = blocks.iter().map(|block| block.current_a() * block.duration_s).sum();
            prop_assert!((charge_as - expected_as).abs() < 1e-7 && (of_means_as - expected_as).abs() < 1e-7);
            prop_assert!(blocks.windows(2).all(|pair| (pair[0].end_s() - pair[1].start_s).abs() < 1e-7));
            prop_assert!((blocks[blocks.len() - 1].end_s() - time_s[time_s.len() - 1]).abs() < 1e-7);
        }
    }
}

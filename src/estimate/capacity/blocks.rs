//! A stretch reduced to the means of blocks of rows, and the OCV that a fitted circuit implies in each block.
//!
//! The *rested* voltage is the measured one with the circuit's drop added back. The circuit's *tail* is its part that
//! is slower than [`TAIL_S`]. A real cell may not have that tail, so the rested voltage comes in two versions.

use super::stretching::Rested;
use crate::estimate::prepare::{PreparedLog, Stretch};
use crate::estimate::terms::for_each_response;
use crate::numeric::{add_scaled, dot, range};

const MAX_BLOCKS: usize = 160;
/// The time constant at which the tail begins. A real cell's diffusion may end there, and a CPE's does not.
const TAIL_S: f64 = 600.0;
/// The prior standard deviation of a constant offset between the curve and the cell's OCV, as a share of the voltage.
const CURVE_OFFSET_SHARE: f64 = 2.7e-3;

/// The means of one stretch over blocks of rows, which all cells share.
pub struct Blocks<'a> {
    stretch: &'a Stretch<'a>,
    rows_per_block: usize,
    /// The time constants of the grid's branches.
    taus_s: &'a [f64],
    /// The block means of the circuit's columns: the response of each branch, then the current, then the charge.
    responses: Vec<Vec<f64>>,
    /// The time from the start of the stretch to the middle of each block.
    pub time_s: Vec<f64>,
    /// The rms current of the whole stretch.
    pub rms_a: f64,
}

impl<'a> Blocks<'a> {
    pub fn new(log: &'a PreparedLog, stretch: &'a Stretch<'a>) -> Self {
        let rows_per_block = stretch.len().div_ceil(MAX_BLOCKS);
        let taus_s = log.grid.taus_s();
        let width = taus_s.len() + 2;
        let block_count = stretch.len() / rows_per_block;
        // One more block takes the rows that are left over, and is not used.
        let mut sums = vec![0.0; (block_count + 1) * width];
        for_each_response(log, stretch, |k, row| {
            let block = k / rows_per_block;
            add_scaled(&mut sums[block * width..][..width], 1.0, row);
        });
        let means = |j: usize| (0..block_count).map(|block| sums[block * width + j] / rows_per_block as f64).collect();
        let elapsed_s = |block: &[f64]| 0.5 * (block[0] + block[rows_per_block - 1]) - stretch.time_s[0];
        Self {
            stretch,
            rows_per_block,
            taus_s,
            responses: (0..width).map(means).collect(),
            time_s: stretch.time_s.chunks_exact(rows_per_block).map(elapsed_s).collect(),
            rms_a: (dot(stretch.current_a, stretch.current_a) / stretch.len() as f64).sqrt(),
        }
    }

    fn current_column(&self) -> usize {
        self.taus_s.len()
    }

    fn charge_column(&self) -> usize {
        self.taus_s.len() + 1
    }

    pub fn charge_as(&self) -> &[f64] {
        &self.responses[self.charge_column()]
    }

    /// The time constant of a column. The current acts at once, and the charge is given that of the slowest branch.
    fn tau_s(&self, column: usize) -> f64 {
        if column == self.current_column() { 0.0 } else { self.taus_s[column.min(self.taus_s.len() - 1)] }
    }

    fn is_tail(&self, column: usize) -> bool {
        self.tau_s(column) > TAIL_S || column == self.charge_column()
    }

    /// The sum of the columns, each multiplied by the weight for its index.
    fn weighted_sum(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sum = vec![0.0; self.time_s.len()];
        for (j, column) in self.responses.iter().enumerate() {
            add_scaled(&mut sum, weight(j), column);
        }
        sum
    }

    /// The mean voltage of each block, or NaN if it has none. Where rows are missing, the mean is corrected to the ohmic
    /// drop of the whole block.
    fn mean_voltages_v(&self, voltage_v: &[f64], series_ohm: f64) -> Vec<f64> {
        let voltage_v = &voltage_v[self.stretch.rows.clone()];
        let mean_a = &self.responses[self.current_column()];
        let is_usable = |&k: &usize| !voltage_v[k].is_nan() && self.stretch.weight_of(k) > 0.0;
        let mean_v = |block: usize| {
            let mut sum_v = 0.0;
            let mut count = 0;
            for k in (block * self.rows_per_block..(block + 1) * self.rows_per_block).filter(is_usable) {
                sum_v = sum_v + voltage_v[k] + series_ohm * self.stretch.current_a[k];
                count += 1;
            }
            if count > 0 { sum_v / f64::from(count) - series_ohm * mean_a[block] } else { f64::NAN }
        };
        (0..self.time_s.len()).map(mean_v).collect()
    }

    /// The column `size_v exp(-rate t / duration)`.
    fn decay(&self, size_v: f64, rate: f64) -> Vec<f64> {
        self.time_s.iter().map(|time_s| size_v * (-rate * time_s / self.stretch.duration_s()).exp()).collect()
    }

    /// The drop over a branch of this resistance, at the first time constant of the grid from `wanted_s` on.
    fn branch(&self, ohms: f64, wanted_s: f64) -> Vec<f64> {
        let node = self.taus_s.partition_point(|&tau_s| tau_s < wanted_s).min(self.taus_s.len() - 1);
        self.responses[node].iter().map(|response| ohms * response).collect()
    }

    /// The rested voltage of a cell that has no tail. `weights` are the fitted circuit's, one for each column.
    /// `voltage_v` has a value for each row of the log, and `soc` one for each block.
    pub fn rested_without_tail(&self, weights: &[f64], voltage_v: &[f64], soc: &[f64]) -> Rested {
        let fast_ohm: f64 = (0..weights.len()).filter(|&j| !self.is_tail(j)).map(|j| weights[j]).sum();
        let fast_drop_v = self.weighted_sum(|j| if self.is_tail(j) { 0.0 } else { weights[j] });
        let mut volts = self.mean_voltages_v(voltage_v, weights[self.current_column()]);
        add_scaled(&mut volts, 1.0, &fast_drop_v);

        let middle_soc = 0.5 * (soc[0] + soc[soc.len() - 1]);
        let drop_times_soc = |factor: f64, power: i32| {
            fast_drop_v.iter().zip(soc).map(|(drop_v, soc)| factor * drop_v * (soc - middle_soc).powi(power)).collect()
        };
        let (_, highest_v) = range(volts.iter().copied());
        let initial_v = 0.1 * fast_ohm * self.rms_a;
        let nuisance_columns = vec![
            // A constant offset.
            self.decay(CURVE_OFFSET_SHARE * highest_v, 0.0),
            // An error in the size of the drop, as a quadratic in the SOC.
            drop_times_soc(0.3, 0),
            drop_times_soc(1.0, 1),
            drop_times_soc(3.0, 2),
            // Two branches that the circuit may lack.
            self.branch(fast_ohm, TAIL_S / 15.0),
            self.branch(fast_ohm, TAIL_S / 1.5),
            // The branches' initial voltages.
            self.decay(initial_v, 30.0),
            self.decay(initial_v, 5.0),
        ];
        Rested { volts, nuisance_columns }
    }

    /// The rested voltage of a cell that has anything from none to all of the circuit's tail. Half of the tail is added
    /// back, and further nuisance columns free its initial voltage, its size and its tilt over the time constants.
    pub fn rested_with_tail(&self, without_tail: &Rested, weights: &[f64]) -> Rested {
        let half_tail_v = self.weighted_sum(|j| if self.is_tail(j) { 0.5 * weights[j] } else { 0.0 });
        let tilt_v = self
            .weighted_sum(|j| if self.is_tail(j) { 0.05 * weights[j] * (self.tau_s(j) / TAIL_S).ln() } else { 0.0 });
        let tail_rms_v = 2.0 * (dot(&half_tail_v, &half_tail_v) / half_tail_v.len() as f64).sqrt();
        let mut rested = without_tail.clone();
        add_scaled(&mut rested.volts, 1.0, &half_tail_v);
        rested.nuisance_columns.extend([self.decay(tail_rms_v, 3.0), half_tail_v, tilt_v]);
        rested
    }
}

//! One cell's difference from the mean cell, by regression on its own fresh rows.

use std::borrow::Cow;

use super::columns::{Block, Columns, OF_BLOCK, TAPS};
use super::mean_cell::is_plausible;
use crate::estimate::infer::{ParameterEstimate, WIDEST_INTERVAL};
use crate::estimate::prepare::MIN_SAMPLES;
use crate::model::Role;
use crate::numeric::{Conditional, Gaussian, Posterior, add_scaled, dot, quantile, serial_inflation};

/// A spike is this many times the rms residual, and this share of the voltage.
const SPIKE_SIGMAS: f64 = 5.0;
const LEAST_SPIKE: f64 = 1e-3;
/// Large spikes hide smaller ones, which a second look finds.
const SPIKE_ROUNDS: usize = 2;
/// A block with fewer of a cell's rows says nothing beside its own unknowns.
const LEAST_ROWS: usize = 6;
/// Of the sizes of normal noise, in its standard deviations. The quietest rows show the sensor's own noise.
const LOWER_QUARTILE: f64 = 0.3186;
/// The data must take this much of a parameter's variance away, or its value is only the pack's.
const INFORMED: f64 = 0.75;
/// Of a block's offset and slope, as a share of their information. It keeps them finite if the cell's rows are all at one charge.
const BLOCK_RIDGE: f64 = 1e-9;

/// One cell's rows of one block.
struct CellBlock<'a> {
    block: &'a Block,
    /// Those that count, within the block.
    rows: Vec<usize>,
    /// The block's, if it has most rows. Else they are of its `rows` alone.
    columns: Cow<'a, [Vec<f64>]>,
    /// The difference of the voltages, as one of those columns. It is 0 where it does not count.
    target_v: Vec<f64>,
    /// What the rows say of the unknowns that all blocks share.
    shared: Gaussian,
    /// The block's offset and slope, given those.
    line: Conditional,
}

impl<'a> CellBlock<'a> {
    /// `None` if the rows are too few.
    fn new(block: &'a Block, rows: Vec<usize>, difference_v: impl Fn(usize) -> f64) -> Option<Self> {
        if rows.len() < LEAST_ROWS {
            return None;
        }
        let length = block.rows.len();
        let of_rows = |rows: &[usize]| -> Vec<Vec<f64>> {
            block.columns.iter().map(|column| rows.iter().map(|&k| column[k]).collect()).collect()
        };
        let target = |k: usize| block.columns[0][k] * difference_v(block.rows.start + k);
        let mut equations;
        let mut target_v;
        let columns;
        // It is quicker to add the rows that it has, or to take away those that it lacks, whichever are fewer.
        if 2 * rows.len() > length {
            equations = block.normal_equations.clone();
            if rows.len() < length {
                let mut present = rows.iter().peekable();
                let lacking: Vec<usize> = (0..length).filter(|k| present.next_if_eq(&k).is_none()).collect();
                equations.add_columns(-1.0, &of_rows(&lacking));
            }
            columns = Cow::Borrowed(&block.columns[..]);
            target_v = vec![0.0; length];
            rows.iter().for_each(|&k| target_v[k] = target(k));
        } else {
            columns = Cow::Owned(of_rows(&rows));
            equations = Gaussian::new(columns.len());
            equations.add_columns(1.0, &columns);
            target_v = rows.iter().map(|&k| target(k)).collect();
        }
        equations.set_target(&columns, &target_v);
        for k in 0..OF_BLOCK {
            equations.add_prior(&[(k, 1.0)], 0.0, BLOCK_RIDGE * block.normal_equations.product(k, k));
        }
        let (shared, line) = equations.eliminate(OF_BLOCK);
        Some(Self { block, rows, columns, target_v, shared, line })
    }

    /// The difference of the OCVs at the least and the most charge of the block.
    fn ocv_differences(&self, shared: &[f64]) -> [OcvDifference; 2] {
        let block = self.block;
        let line = self.line.given(shared);
        // The offset also holds the mean of what the cell's other parameters add to its drop.
        let offset_v = line[0] + dot(&block.mean_changes_v, shared);
        block.charge_range_as.map(|charge_as| OcvDifference {
            stretch: block.stretch,
            charge_as,
            volts: offset_v + line[1] * (charge_as - block.charge_as),
        })
    }

    /// At each of its `rows`.
    fn residuals_v(&self, shared: &[f64]) -> Vec<f64> {
        let mut left_v = self.target_v.clone();
        for (column, value) in self.columns.iter().zip(self.line.given(shared).iter().chain(shared)) {
            add_scaled(&mut left_v, -value, column);
        }
        if left_v.len() == self.rows.len() { left_v } else { self.rows.iter().map(|&k| left_v[k]).collect() }
    }
}

/// The posterior of the unknowns that all blocks share, for rows of this variance.
fn regress(blocks: &[CellBlock], width: usize, variance_v2: f64) -> Posterior {
    let mut all = Gaussian::new(width - OF_BLOCK);
    for block in blocks {
        all.add(variance_v2.recip(), &block.shared);
    }
    all.with_standard_priors().posterior()
}

/// A cell's open-circuit voltage less the mean cell's, at one charge of one stretch.
pub struct OcvDifference {
    pub stretch: usize,
    pub charge_as: f64,
    pub volts: f64,
}

pub struct Difference {
    found: Posterior,
    /// In the order of the log.
    pub ocv: Vec<OcvDifference>,
    pub samples: usize,
    pub rmse_v: f64,
    /// The share of the drop's variance that is left, beyond what is left at rest. A voltage that is read between
    /// two currents shows a resistance that is too low by about that share.
    pub unexplained: f64,
}

impl Difference {
    /// `voltage_v` has NaN where it is stale. The error is the number of its rows, if they are too few.
    pub fn new<'a>(columns: &'a Columns, voltage_v: &[f64], keeps_spikes: bool) -> Result<Self, usize> {
        let width = columns.width;
        let mean_v = &columns.mean_v;
        let difference_v = |row: usize| voltage_v[row] - mean_v[row];
        let of_block = |block| {
            let Block { rows, columns, .. }: &Block = block;
            let cell_v = &voltage_v[rows.clone()];
            let mean_v = &mean_v[rows.clone()];
            let mut counted = Vec::with_capacity(rows.len());
            counted.extend((0..rows.len()).filter(|&k| is_plausible(cell_v[k], mean_v[k]) && columns[0][k] > 0.0));
            CellBlock::new(block, counted, difference_v)
        };
        let mut blocks: Vec<CellBlock> = columns.blocks.iter().filter_map(of_block).collect();
        let level_v = mean_v.iter().find(|volts| !volts.is_nan()).map_or(1.0, |volts| volts.abs());
        let mut rounds = 0..if keeps_spikes { 0 } else { SPIKE_ROUNDS };
        loop {
            let shared = regress(&blocks, width, (LEAST_SPIKE * level_v).powi(2)).mean;
            let by_block: Vec<Vec<f64>> = blocks.iter().map(|cell_block| cell_block.residuals_v(&shared)).collect();
            let residuals_v = by_block.concat();
            let samples = residuals_v.len();
            let unknowns = shared.len() + OF_BLOCK * blocks.len();
            if samples < unknowns + MIN_SAMPLES {
                return Err(samples);
            }
            let plain_v2 = dot(&residuals_v, &residuals_v) / (samples - unknowns) as f64;
            let spike_v = (SPIKE_SIGMAS * plain_v2.sqrt()).max(LEAST_SPIKE * level_v);
            if rounds.next().is_some() && residuals_v.iter().any(|volts| volts.abs() > spike_v) {
                let again = |(cell_block, block_residuals_v): (CellBlock<'a>, Vec<f64>)| {
                    if block_residuals_v.iter().all(|volts| volts.abs() <= spike_v) {
                        return Some(cell_block);
                    }
                    let kept =
                        cell_block.rows.iter().zip(block_residuals_v).filter(|(_, volts)| volts.abs() <= spike_v);
                    CellBlock::new(cell_block.block, kept.map(|(&k, _)| k).collect(), difference_v)
                };
                blocks = blocks.into_iter().zip(by_block).filter_map(again).collect();
                continue;
            }
            // The rows under load decide the parameters, so their residuals decide the errors.
            let mut load_v2 = f64::MIN_POSITIVE;
            let mut loaded_v4 = 0.0;
            for (cell_block, block_residuals_v) in blocks.iter().zip(&by_block) {
                for (&k, volts) in cell_block.rows.iter().zip(block_residuals_v) {
                    load_v2 += cell_block.block.loads_v2[k];
                    loaded_v4 += cell_block.block.loads_v2[k] * volts * volts;
                }
            }
            let loaded_v2 = loaded_v4 / load_v2;
            let mut sizes_v: Vec<f64> =
                residuals_v.iter().step_by(samples / 256 + 1).map(|volts| volts.abs()).collect();
            let quiet_v = quantile(&mut sizes_v, 0.25) / LOWER_QUARTILE;
            let variance_v2 =
                plain_v2.max(loaded_v2).max((1e-9 * level_v).powi(2)) * serial_inflation(&residuals_v, 100.0);
            let found = regress(&blocks, width, variance_v2);
            return Ok(Self {
                ocv: blocks.iter().flat_map(|block| block.ocv_differences(&found.mean)).collect(),
                found,
                samples,
                rmse_v: plain_v2.sqrt(),
                unexplained: ((loaded_v2 - quiet_v * quiet_v).max(0.0) * samples as f64 / load_v2).min(1.0),
            });
        }
    }

    /// How much later than the mean cell it is, in rows. It is 0 unless that is beyond doubt.
    pub fn late_rows(&self) -> f64 {
        let first = self.found.mean.len() - TAPS.len();
        let factors = [vec![0.0; first], TAPS.map(|late| late as f64).to_vec()].concat();
        let rows = dot(&factors, &self.found.mean);
        if rows * rows > 9.0 * self.found.variance_along(&factors) { rows } else { 0.0 }
    }

    /// Takes the mean cell's parameter `k` to this cell's.
    pub fn apply(&self, k: usize, step: f64, parameter: &mut ParameterEstimate) {
        if parameter.fixed {
            return;
        }
        let change = step * self.found.mean[k];
        let variance = self.found.variance(k);
        let mean = parameter.value;
        let mut error = step.abs() * variance.sqrt();
        let mut value = mean + change;
        if parameter.dimension.impedance_power() < 0.0 {
            // The voltage is linear in its inverse. An inverse of 0 or less is past any upper bound.
            value = mean / (1.0 - change / mean).max(f64::EPSILON);
            error *= (value / mean).powi(2);
        }
        let factor = if parameter.role == Role::Exponent { 1.0 } else { value / mean };
        parameter.ci95 = parameter.ci95.map(|end| value + factor * (end - mean));
        (parameter.value, parameter.std_error, parameter.own_error) = (value, factor * parameter.std_error, error);
        // The cells share most of what their timing does.
        parameter.widen(error.hypot(0.25 * self.unexplained * value));
        let is_known = variance < 1.0 - INFORMED && 1.96 * parameter.std_error <= WIDEST_INTERVAL * value;
        if parameter.identified && !is_known {
            parameter.identified = false;
            parameter.note =
                Some("this cell's own voltages are too few or too rough to tell it from the pack's".to_owned());
        }
    }
}

//! One cell's difference from the mean cell, by Bayesian linear regression on the rows in which the cell is fresh.
//!
//! The equation is in `columns.rs`. Each block's nuisance parameters are eliminated by a Schur complement, and what
//! remains is summed over the blocks. Spikes are left out. The posterior uses a noise variance that is inflated for
//! heteroscedasticity and for serial correlation.

use std::borrow::Cow;

use super::columns::{Block, Columns, NUISANCE_COLUMNS, TAP_DELAYS};
use super::mean_cell::is_plausible;
use crate::estimate::infer::{MAX_RELATIVE_HALF_WIDTH, ParameterEstimate};
use crate::estimate::prepare::MIN_SAMPLES;
use crate::estimate::settings::Loss;
use crate::model::Role;
use crate::numeric::{Conditional, Gaussian, Posterior, add_scaled, dot, quantile, serial_inflation};

/// A spike exceeds this multiple of the rms residual.
const SPIKE_SIGMAS: f64 = 5.0;
/// A spike also exceeds this share of the voltage.
const MIN_SPIKE_SHARE: f64 = 1e-3;
/// The number of times that spikes are removed. Large spikes hide smaller ones, which a second round finds.
const SPIKE_ROUNDS: usize = 2;
/// The fewest rows of a cell in a block. Fewer would determine only the block's nuisance parameters.
const MIN_ROWS_IN_BLOCK: usize = 6;
/// The lower quartile of the absolute value of a standard normal variable.
const HALF_NORMAL_LOWER_QUARTILE: f64 = 0.3186;
/// The share of a parameter's prior variance that the data must remove. Otherwise its value is only the mean cell's.
const MIN_VARIANCE_REDUCTION: f64 = 0.75;
/// The ridge on a block's offset and slope, as a share of their information. It keeps them finite if the cell's rows
/// are all at one charge.
const BLOCK_RIDGE: f64 = 1e-9;

/// One cell's rows of one block.
struct CellBlock<'a> {
    block: &'a Block,
    /// The rows that are used, counted from the start of the block.
    rows: Vec<usize>,
    /// The block's whole columns if most of its rows are used. Otherwise a copy of the entries in `rows`.
    columns: Cow<'a, [Vec<f64>]>,
    /// The weighted difference of the voltages, laid out like those columns. It is 0 in a row that is not used.
    target_v: Vec<f64>,
    /// The normal equations of the unknowns that all blocks share, with the nuisance parameters eliminated.
    shared: Gaussian,
    /// The block's offset and slope as a function of the shared unknowns.
    nuisance: Conditional,
}

impl<'a> CellBlock<'a> {
    /// `difference_v` takes a row of the log. Returns `None` if the rows are too few.
    fn new(block: &'a Block, rows: Vec<usize>, difference_v: impl Fn(usize) -> f64) -> Option<Self> {
        if rows.len() < MIN_ROWS_IN_BLOCK {
            return None;
        }
        let length = block.rows.len();
        let select_rows = |rows: &[usize]| -> Vec<Vec<f64>> {
            block.columns.iter().map(|column| rows.iter().map(|&k| column[k]).collect()).collect()
        };
        let root_weights = &block.columns[0];
        let target = |k: usize| root_weights[k] * difference_v(block.rows.start + k);
        let mut equations;
        let mut target_v;
        let columns;
        // For speed, either the unused rows are subtracted from the block's normal equations, or the used rows are
        // summed afresh, whichever are fewer.
        if 2 * rows.len() > length {
            equations = block.normal_equations.clone();
            if rows.len() < length {
                equations.add_columns(-1.0, &select_rows(&complement(&rows, length)));
            }
            columns = Cow::Borrowed(&block.columns[..]);
            target_v = vec![0.0; length];
            for &k in &rows {
                target_v[k] = target(k);
            }
        } else {
            columns = Cow::Owned(select_rows(&rows));
            equations = Gaussian::new(columns.len());
            equations.add_columns(1.0, &columns);
            target_v = rows.iter().map(|&k| target(k)).collect();
        }
        equations.set_target(&columns, &target_v);
        for k in 0..NUISANCE_COLUMNS {
            equations.add_prior(&[(k, 1.0)], 0.0, BLOCK_RIDGE * block.normal_equations.product(k, k));
        }
        let (shared, nuisance) = equations.eliminate(NUISANCE_COLUMNS);
        Some(Self { block, rows, columns, target_v, shared, nuisance })
    }

    /// The same block without the rows whose residual is above `spike_v`. Returns `None` if too few are left.
    fn without_spikes(self, residuals_v: &[f64], spike_v: f64, difference_v: impl Fn(usize) -> f64) -> Option<Self> {
        if residuals_v.iter().all(|volts| volts.abs() <= spike_v) {
            return Some(self);
        }
        let kept = self.rows.iter().zip(residuals_v).filter(|(_, volts)| volts.abs() <= spike_v);
        Self::new(self.block, kept.map(|(&k, _)| k).collect(), difference_v)
    }

    /// The difference of the OCVs at the lowest and the highest charge of the block.
    fn ocv_differences(&self, shared: &[f64]) -> [OcvDifference; 2] {
        let block = self.block;
        let nuisance = self.nuisance.back_substitute(shared);
        // The parameters' columns are centred, so the fitted offset has absorbed their means. That is undone here.
        let offset_v = nuisance[0] + dot(&block.mean_sensitivities_v, shared);
        let slope_v_per_as = nuisance[1];
        block.charge_range_as.map(|charge_as| OcvDifference {
            stretch: block.stretch,
            charge_as,
            volts: offset_v + slope_v_per_as * (charge_as - block.mean_charge_as),
        })
    }

    /// The residual in each of the rows that are used.
    fn residuals_v(&self, shared: &[f64]) -> Vec<f64> {
        let nuisance = self.nuisance.back_substitute(shared);
        let mut residuals_v = self.target_v.clone();
        for (column, value) in self.columns.iter().zip(nuisance.iter().chain(shared)) {
            add_scaled(&mut residuals_v, -value, column);
        }
        let has_only_used_rows = residuals_v.len() == self.rows.len();
        if has_only_used_rows { residuals_v } else { self.rows.iter().map(|&k| residuals_v[k]).collect() }
    }
}

/// The indices below `length` that are not in `sorted`.
fn complement(sorted: &[usize], length: usize) -> Vec<usize> {
    let mut remaining = sorted.iter().peekable();
    let mut missing = Vec::new();
    for k in 0..length {
        if remaining.next_if_eq(&&k).is_none() {
            missing.push(k);
        }
    }
    missing
}

/// The posterior of the unknowns that all blocks share, for noise of this variance.
fn regress(blocks: &[CellBlock], width: usize, variance_v2: f64) -> Posterior {
    let mut equations = Gaussian::new(width - NUISANCE_COLUMNS);
    for block in blocks {
        equations.add(variance_v2.recip(), &block.shared);
    }
    equations.with_standard_priors().posterior()
}

/// The residuals of a preliminary regression, from which the spikes and the noise are found.
struct Residuals {
    by_block_v: Vec<Vec<f64>>,
    all_v: Vec<f64>,
    /// The sum of squares over the degrees of freedom.
    variance_v2: f64,
}

impl Residuals {
    /// `level_v` is the size of the voltage.
    fn new(blocks: &[CellBlock], width: usize, level_v: f64) -> Result<Self, TooFewRows> {
        let shared = regress(blocks, width, (MIN_SPIKE_SHARE * level_v).powi(2)).mean;
        let by_block_v: Vec<Vec<f64>> = blocks.iter().map(|block| block.residuals_v(&shared)).collect();
        let all_v = by_block_v.concat();
        let samples = all_v.len();
        let unknowns = shared.len() + NUISANCE_COLUMNS * blocks.len();
        if samples < unknowns + MIN_SAMPLES {
            return Err(TooFewRows { count: samples });
        }
        let variance_v2 = dot(&all_v, &all_v) / (samples - unknowns) as f64;
        Ok(Self { by_block_v, all_v, variance_v2 })
    }

    /// The standard deviation of the sensor's noise, which the smallest quarter of the residuals show.
    fn sensor_noise_v(&self) -> f64 {
        let sampled_v = self.all_v.iter().step_by(self.all_v.len() / 256 + 1);
        let mut sizes_v: Vec<f64> = sampled_v.map(|volts| volts.abs()).collect();
        quantile(&mut sizes_v, 0.25) / HALF_NORMAL_LOWER_QUARTILE
    }
}

/// A cell has too few usable rows for the regression.
pub struct TooFewRows {
    pub count: usize,
}

/// A cell's open-circuit voltage less the mean cell's, at one charge of one stretch.
pub struct OcvDifference {
    pub stretch: usize,
    pub charge_as: f64,
    pub volts: f64,
}

pub struct Difference {
    /// The parameters' changes in prior standard deviations, and then the taps.
    posterior: Posterior,
    /// The differences of the OCV, in the order of the log.
    pub ocv: Vec<OcvDifference>,
    pub samples: usize,
    pub rmse_v: f64,
    /// The residuals' variance under load beyond the sensor's noise, as a share of the drop's variance. A voltage that
    /// is read between two currents shows a resistance that is too low by about that share.
    pub unexplained: f64,
}

impl Difference {
    /// `voltage_v` has NaN where it is stale. Spikes are left out unless the `loss` is plain least squares.
    pub fn new(columns: &Columns, voltage_v: &[f64], loss: Loss) -> Result<Self, TooFewRows> {
        let mean_v = &columns.mean_v;
        let difference_v = |row: usize| voltage_v[row] - mean_v[row];
        let mut blocks = Vec::new();
        for block in &columns.blocks {
            if let Some(cell_block) = CellBlock::new(block, usable_rows(block, voltage_v, mean_v), difference_v) {
                blocks.push(cell_block);
            }
        }
        let level_v = mean_v.iter().find(|volts| !volts.is_nan()).map_or(1.0, |volts| volts.abs());

        let mut residuals = Residuals::new(&blocks, columns.width, level_v)?;
        let spike_rounds = if loss == Loss::Squares { 0 } else { SPIKE_ROUNDS };
        for _ in 0..spike_rounds {
            let spike_v = (SPIKE_SIGMAS * residuals.variance_v2.sqrt()).max(MIN_SPIKE_SHARE * level_v);
            let has_spikes = residuals.all_v.iter().any(|volts| volts.abs() > spike_v);
            if !has_spikes {
                break;
            }
            let with_residuals = blocks.into_iter().zip(&residuals.by_block_v);
            blocks = with_residuals
                .filter_map(|(block, residuals_v)| block.without_spikes(residuals_v, spike_v, difference_v))
                .collect();
            residuals = Residuals::new(&blocks, columns.width, level_v)?;
        }
        Ok(Self::with_noise_from(&residuals, &blocks, columns.width, level_v))
    }

    /// The final regression, with the noise variance that the preliminary `residuals` show.
    fn with_noise_from(residuals: &Residuals, blocks: &[CellBlock], width: usize, level_v: f64) -> Self {
        // The rows under load determine the parameters, so the residuals' variance is also taken with the load as weight.
        let mut total_load_v2 = f64::MIN_POSITIVE;
        let mut weighted_squares_v4 = 0.0;
        for (cell_block, residuals_v) in blocks.iter().zip(&residuals.by_block_v) {
            for (&k, volts) in cell_block.rows.iter().zip(residuals_v) {
                let load_v2 = cell_block.block.loads_v2[k];
                total_load_v2 += load_v2;
                weighted_squares_v4 += load_v2 * volts * volts;
            }
        }
        let variance_under_load_v2 = weighted_squares_v4 / total_load_v2;
        let white_variance_v2 = residuals.variance_v2.max(variance_under_load_v2).max((1e-9 * level_v).powi(2));
        let variance_v2 = white_variance_v2 * serial_inflation(&residuals.all_v, 100.0);
        let posterior = regress(blocks, width, variance_v2);

        let samples = residuals.all_v.len();
        let noise_v = residuals.sensor_noise_v();
        let excess_v2 = (variance_under_load_v2 - noise_v * noise_v).max(0.0);
        Self {
            ocv: blocks.iter().flat_map(|block| block.ocv_differences(&posterior.mean)).collect(),
            posterior,
            samples,
            rmse_v: residuals.variance_v2.sqrt(),
            unexplained: (excess_v2 * samples as f64 / total_load_v2).min(1.0),
        }
    }

    /// The cell's delay behind the mean cell in rows, `sum_j t_j delay_j`. It is 0 unless it exceeds three standard errors.
    pub fn delay_rows(&self) -> f64 {
        let parameter_count = self.posterior.mean.len() - TAP_DELAYS.len();
        let mut factors = vec![0.0; parameter_count];
        factors.extend(TAP_DELAYS.map(|delay| delay as f64));
        let rows = dot(&factors, &self.posterior.mean);
        if rows * rows > 9.0 * self.posterior.variance_along(&factors) { rows } else { 0.0 }
    }

    /// Changes the mean cell's estimate of parameter `k` into this cell's.
    pub fn apply(&self, k: usize, prior_sd: f64, parameter: &mut ParameterEstimate) {
        if parameter.fixed {
            return;
        }
        let change = prior_sd * self.posterior.mean[k];
        let share_of_prior_variance = self.posterior.variance(k);
        let mean_value = parameter.value;
        let mut change_error = prior_sd.abs() * share_of_prior_variance.sqrt();
        let mut value = mean_value + change;
        if parameter.dimension.impedance_power() < 0.0 {
            // The voltage is linear in such a parameter's inverse. An inverse of 0 or less is past any upper bound.
            value = mean_value / (1.0 - change / mean_value).max(f64::EPSILON);
            change_error *= (value / mean_value).powi(2);
        }
        let error_scale = if parameter.role == Role::Exponent { 1.0 } else { value / mean_value };
        parameter.ci95 = parameter.ci95.map(|end| value + error_scale * (end - mean_value));
        parameter.value = value;
        parameter.std_error *= error_scale;
        parameter.unshared_error = change_error;
        // Only a part of the bias from timing is added, because the cells share most of it.
        parameter.widen(change_error.hypot(0.25 * self.unexplained * value));
        let is_informed = share_of_prior_variance < 1.0 - MIN_VARIANCE_REDUCTION;
        let is_narrow = 1.96 * parameter.std_error <= MAX_RELATIVE_HALF_WIDTH * value;
        if parameter.identified && !(is_informed && is_narrow) {
            parameter.identified = false;
            parameter.note =
                Some("this cell's voltages are too few or too noisy to tell its value from the pack's".to_owned());
        }
    }
}

/// The rows of a block, counted from its start, that have a positive weight and a plausible voltage of the cell.
fn usable_rows(block: &Block, voltage_v: &[f64], mean_v: &[f64]) -> Vec<usize> {
    let cell_v = &voltage_v[block.rows.clone()];
    let mean_v = &mean_v[block.rows.clone()];
    let root_weights = &block.columns[0];
    let mut rows = Vec::with_capacity(block.rows.len());
    rows.extend((0..block.rows.len()).filter(|&k| is_plausible(cell_v[k], mean_v[k]) && root_weights[k] > 0.0));
    rows
}

//! The design matrix for a cell's difference from the mean cell. All cells of a pack share it.
//!
//! The circuit is linearised at the mean cell's fit. The log is cut into blocks of about half an hour, and in each
//!
//! ```text
//! v_cell - v_mean = offset + slope (charge - mean charge)
//!                   - sum_k x_k prior_sd_k d(drop)/d(parameter_k)
//!                   + sum_j t_j (drop[row] - drop[row - delay_j])
//! ```
//!
//! The offset and the slope are nuisance parameters of the block, which absorb the cell's SOC and capacity. The changes
//! `x_k` of the parameters and the taps `t_j` are common to all blocks, and have standard normal priors. The columns
//! are in the order of this equation.

use std::ops::Range;

use num_dual::Dual64;

use crate::estimate::infer::{Estimate, ParameterEstimate};
use crate::estimate::prepare::{PreparedLog, Stretch};
use crate::estimate::terms::{for_each_response, response_weights};
use crate::model::{Role, seeded};
use crate::numeric::{Gaussian, dot, range};

/// The delay of each tap, in rows. The taps absorb what remains of a cell's delay after its whole rows.
pub const TAP_DELAYS: [isize; 4] = [1, -1, 2, -2];
/// The number of a block's nuisance columns: its offset and its slope.
pub const NUISANCE_COLUMNS: usize = 2;
const BLOCK_S: f64 = 1800.0;
const MIN_BLOCK_ROWS: usize = 128;
/// The prior standard deviation of a cell's resistance, as a share of the mean cell's.
const RESISTANCE_PRIOR_SHARE: f64 = 0.5;
/// The prior standard deviation of any other parameter but an exponent, as a share of the mean cell's.
const OTHER_PRIOR_SHARE: f64 = 0.3;
/// The prior standard deviation of an exponent. With a wider prior, a CPE could stand in for a delay.
const EXPONENT_PRIOR_SD: f64 = 0.05;

pub struct Block {
    /// The block's rows in the log.
    pub rows: Range<usize>,
    /// The index of its stretch.
    pub stretch: usize,
    /// The slope's column is the charge less this mean.
    pub mean_charge_as: f64,
    /// The lowest and the highest charge among the rows of positive weight.
    pub charge_range_as: [f64; 2],
    /// The mean of each parameter's sensitivity, which was subtracted to centre that parameter's column.
    pub mean_sensitivities_v: Vec<f64>,
    /// Each row is multiplied by the root of its weight. So the first column, the offset's, holds those roots.
    pub columns: Vec<Vec<f64>>,
    /// The normal equations of the columns over all rows, with no target.
    pub normal_equations: Gaussian,
    /// The *load* in each row: the square of the mean cell's drop about its mean in the block.
    pub loads_v2: Vec<f64>,
}

pub struct Columns {
    /// The number of columns in each block.
    pub width: usize,
    /// The prior standard deviation of each parameter, which is the unit of its change.
    pub prior_sds: Vec<f64>,
    pub blocks: Vec<Block>,
    /// The mean cell's voltage at each row of the log.
    pub mean_v: Vec<f64>,
}

/// The mean cell's circuit along one stretch, as its logger records it.
struct Response {
    drop_v: Vec<f64>,
    /// For each parameter, the change of the drop for one prior standard deviation.
    sensitivities_v: Vec<Vec<f64>>,
}

fn prior_sd(parameter: &ParameterEstimate) -> f64 {
    if parameter.fixed {
        0.0
    } else if parameter.role == Role::Exponent {
        EXPONENT_PRIOR_SD
    } else if parameter.dimension.is_resistance() {
        RESISTANCE_PRIOR_SHARE * parameter.value
    } else {
        OTHER_PRIOR_SHARE * parameter.value
    }
}

/// Fills in missing voltages. The voltage plus the circuit's drop is interpolated linearly between two readings.
fn interpolate_missing(voltage_v: &mut [f64], drop_v: &[f64]) {
    const MAX_DISTANCE_ROWS: usize = 60;
    let present: Vec<usize> = (0..voltage_v.len()).filter(|&k| !voltage_v[k].is_nan()).collect();
    for pair in present.windows(2) {
        let from = pair[0];
        let to = pair[1];
        if to - from > MAX_DISTANCE_ROWS {
            continue;
        }
        let from_v = voltage_v[from] + drop_v[from];
        let to_v = voltage_v[to] + drop_v[to];
        for k in from + 1..to {
            voltage_v[k] = from_v + (to_v - from_v) * (k - from) as f64 / (to - from) as f64 - drop_v[k];
        }
    }
}

/// Replaces the voltage plus the circuit's drop by its moving average over `turn_rows` each way.
///
/// Where cells are read in turns, each row's mean is of only a few, and a cell would be compared with itself. Within
/// one turn every cell is read.
fn average_over_turns(voltage_v: &mut [f64], drop_v: &[f64], turn_rows: usize) {
    #[derive(Clone, Copy, Default)]
    struct Total {
        sum_v: f64,
        count: f64,
    }
    // Entry `k` is the total of the rows before `k`.
    let mut totals = vec![Total::default()];
    let mut total = Total::default();
    for (volts, drop_v) in voltage_v.iter().zip(drop_v) {
        if !volts.is_nan() {
            total = Total { sum_v: total.sum_v + volts + drop_v, count: total.count + 1.0 };
        }
        totals.push(total);
    }
    for (k, volts) in voltage_v.iter_mut().enumerate() {
        let from = totals[k.saturating_sub(turn_rows)];
        let to = totals[(k + turn_rows).min(drop_v.len())];
        *volts = (to.sum_v - from.sum_v) / (to.count - from.count) - drop_v[k];
    }
}

impl Columns {
    /// `log` has the mean cell alone, and `mean` is its fit. If the mean is of cells that are read in turns,
    /// `turn_rows` is the length of a turn.
    pub fn new(log: &PreparedLog, mean: &Estimate, turn_rows: Option<usize>) -> Self {
        let values = mean.values();
        let prior_sds: Vec<f64> = mean.parameters.iter().map(prior_sd).collect();
        let drop_weights = response_weights(log, &values);
        let mut sensitivity_weights: Vec<Vec<f64>> = Vec::new();
        for (k, prior_sd) in prior_sds.iter().enumerate() {
            let duals: Vec<Dual64> = seeded(&values, k).collect();
            sensitivity_weights
                .push(response_weights(log, &duals).iter().map(|weight| weight.eps * prior_sd).collect());
        }

        let mut mean_v = mean.context.logger.aligned_voltages(log, 0).into_owned();
        let block_rows = ((BLOCK_S / log.sampling.median_s) as usize).max(MIN_BLOCK_ROWS);
        let mut blocks = Vec::new();
        for (stretch_index, stretch) in log.stretches.iter().enumerate() {
            let response = Response::new(log, stretch, mean, &drop_weights, &sensitivity_weights);
            let stretch_v = &mut mean_v[stretch.rows.clone()];
            match turn_rows {
                Some(rows) => average_over_turns(stretch_v, &response.drop_v, rows),
                None => interpolate_missing(stretch_v, &response.drop_v),
            }
            let block_count = (stretch.len() / block_rows).max(1);
            for k in 0..block_count {
                let samples = k * stretch.len() / block_count..(k + 1) * stretch.len() / block_count;
                blocks.push(Block::new(stretch_index, stretch, samples, &response));
            }
        }
        Self { width: NUISANCE_COLUMNS + prior_sds.len() + TAP_DELAYS.len(), prior_sds, blocks, mean_v }
    }
}

impl Response {
    /// The drop and each sensitivity are sums of the grid's responses, with the given weights.
    fn new(
        log: &PreparedLog,
        stretch: &Stretch,
        mean: &Estimate,
        drop_weights: &[f64],
        sensitivity_weights: &[Vec<f64>],
    ) -> Self {
        let mut drop_v = vec![0.0; stretch.len()];
        let mut sensitivities_v = vec![vec![0.0; stretch.len()]; sensitivity_weights.len()];
        for_each_response(log, &stretch.with_branch_discretisation(mean.context.rule), |k, responses| {
            drop_v[k] = dot(drop_weights, responses);
            for (sensitivity_v, weights) in sensitivities_v.iter_mut().zip(sensitivity_weights) {
                sensitivity_v[k] = dot(weights, responses);
            }
        });
        let filter = &mean.context.logger.filter;
        if filter.strength() > 0.0 {
            filter.apply(&mut drop_v);
            for sensitivity_v in &mut sensitivities_v {
                filter.apply(sensitivity_v);
            }
        }
        Self { drop_v, sensitivities_v }
    }
}

impl Block {
    fn new(stretch_index: usize, stretch: &Stretch, samples: Range<usize>, response: &Response) -> Self {
        let Response { drop_v, sensitivities_v } = response;
        let block_mean = |values: &[f64]| values[samples.clone()].iter().sum::<f64>() / samples.len() as f64;
        let mean_charge_as = block_mean(&stretch.charge_as);
        let mean_drop_v = block_mean(drop_v);
        let mean_sensitivities_v: Vec<f64> = sensitivities_v.iter().map(|values_v| block_mean(values_v)).collect();

        let root_weights: Vec<f64> = samples.clone().map(|k| stretch.weight_of(k).sqrt()).collect();
        let weighted_column = |entry: &dyn Fn(usize) -> f64| -> Vec<f64> {
            samples.clone().zip(&root_weights).map(|(k, root)| root * entry(k)).collect()
        };
        let mut columns = vec![root_weights.clone(), weighted_column(&|k| stretch.charge_as[k] - mean_charge_as)];
        for (sensitivity_v, mean_v) in sensitivities_v.iter().zip(&mean_sensitivities_v) {
            columns.push(weighted_column(&|k| mean_v - sensitivity_v[k]));
        }
        for delay in TAP_DELAYS {
            let delayed = |k: usize| k.saturating_add_signed(-delay).min(stretch.len() - 1);
            columns.push(weighted_column(&|k| drop_v[k] - drop_v[delayed(k)]));
        }
        let mut normal_equations = Gaussian::new(columns.len());
        normal_equations.add_columns(1.0, &columns);

        let counted = samples.clone().filter(|&k| stretch.weight_of(k) > 0.0);
        Self {
            rows: stretch.rows.start + samples.start..stretch.rows.start + samples.end,
            stretch: stretch_index,
            mean_charge_as,
            charge_range_as: range(counted.map(|k| stretch.charge_as[k])).into(),
            mean_sensitivities_v,
            columns,
            normal_equations,
            loads_v2: drop_v[samples].iter().map(|volts| (volts - mean_drop_v).powi(2)).collect(),
        }
    }
}

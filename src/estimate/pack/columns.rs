//! What a cell's voltage may differ by from the mean cell's: columns that all cells share, in blocks of rows.

use std::ops::Range;

use num_dual::Dual64;

use crate::estimate::infer::{Estimate, ParameterEstimate};
use crate::estimate::prepare::{PreparedLog, Stretch};
use crate::estimate::terms::{for_each_response, response_weights};
use crate::model::{Role, seeded};
use crate::numeric::{Gaussian, dot, range};

/// How many rows late each tap is. They take up what whole rows leave of a cell's delay.
pub const TAPS: [isize; 4] = [1, -1, 2, -2];
/// Each block has an offset and a slope against the charge, for the cell's own SOC and capacity. They come first.
pub const OF_BLOCK: usize = 2;
const BLOCK_S: f64 = 1800.0;
const LEAST_BLOCK_ROWS: usize = 128;
/// How far cells may differ before the data: as a share of a resistance and of anything else, and in an exponent.
/// A CPE that were freer could stand in for a delay.
const PRIOR_RESISTANCE: f64 = 0.5;
const PRIOR_SHARE: f64 = 0.3;
const PRIOR_EXPONENT: f64 = 0.05;

pub struct Block {
    /// Of the log.
    pub rows: Range<usize>,
    /// Its stretch's place among the log's.
    pub stretch: usize,
    /// The mean charge, from which its slope's column counts.
    pub charge_as: f64,
    /// The least and the most charge of the rows that count.
    pub charge_range_as: [f64; 2],
    /// The mean of the drop's change for each parameter's step, which was taken out of that parameter's column.
    pub mean_changes_v: Vec<f64>,
    /// Each row is multiplied by the root of its weight, which is the first column.
    pub columns: Vec<Vec<f64>>,
    /// Of the columns over all rows, with no target.
    pub normal_equations: Gaussian,
    /// The square of the mean cell's drop about its mean, in each row.
    pub loads_v2: Vec<f64>,
}

/// After a block's own come the voltage's change for each parameter's `step`, and then the taps.
pub struct Columns {
    pub width: usize,
    pub steps: Vec<f64>,
    pub blocks: Vec<Block>,
    /// The mean cell's voltage at each row of the log.
    pub mean_v: Vec<f64>,
}

/// Between two readings, a voltage follows the circuit's drop and a straight line.
fn bridge(voltage_v: &mut [f64], drop_v: &[f64]) {
    const LONGEST_ROWS: usize = 60;
    let present: Vec<usize> = (0..voltage_v.len()).filter(|&k| !voltage_v[k].is_nan()).collect();
    for pair in present.windows(2).filter(|pair| pair[1] - pair[0] <= LONGEST_ROWS) {
        let [from_v, to_v] = [pair[0], pair[1]].map(|k| voltage_v[k] + drop_v[k]);
        for k in pair[0] + 1..pair[1] {
            voltage_v[k] = from_v + (to_v - from_v) * (k - pair[0]) as f64 / (pair[1] - pair[0]) as f64 - drop_v[k];
        }
    }
}

/// Where cells take turns, each row's mean is of a few, and a cell would be compared with itself. So what the circuit
/// does not explain is averaged over a turn each way, in which all have had theirs.
fn average_over_turns(voltage_v: &mut [f64], drop_v: &[f64], turn_rows: usize) {
    let mut sums = vec![(0.0, 0.0)];
    for (volts, drop_v) in voltage_v.iter().zip(drop_v) {
        let (sum_v, count) = sums[sums.len() - 1];
        sums.push(if volts.is_nan() { (sum_v, count) } else { (sum_v + volts + drop_v, count + 1.0) });
    }
    for (k, volts) in voltage_v.iter_mut().enumerate() {
        let from = sums[k.saturating_sub(turn_rows)];
        let to = sums[(k + turn_rows).min(drop_v.len())];
        *volts = (to.0 - from.0) / (to.1 - from.1) - drop_v[k];
    }
}

impl Columns {
    /// `log` has the mean cell alone, and `mean` is its fit. If that is of cells which take turns, a turn has `turn_rows`.
    pub fn new(log: &PreparedLog, mean: &Estimate, turn_rows: Option<usize>) -> Self {
        let values = mean.values();
        let logger = &mean.context.logger;
        let step = |parameter: &ParameterEstimate| match parameter.role {
            _ if parameter.fixed => 0.0,
            Role::Exponent => PRIOR_EXPONENT,
            _ if parameter.dimension.is_resistance() => PRIOR_RESISTANCE * parameter.value,
            _ => PRIOR_SHARE * parameter.value,
        };
        let steps: Vec<f64> = mean.parameters.iter().map(step).collect();
        let slopes = |k: usize| -> Vec<f64> {
            let weights = response_weights(log, &seeded(&values, k).collect::<Vec<Dual64>>());
            weights.iter().map(|weight| weight.eps * steps[k]).collect()
        };
        let weights: Vec<Vec<f64>> = (0..steps.len()).map(slopes).chain([response_weights(log, &values)]).collect();
        let mean_v = logger.aligned(log, 0).into_owned();
        let mut columns = Self { width: OF_BLOCK + steps.len() + TAPS.len(), steps, blocks: Vec::new(), mean_v };
        for (place, stretch) in log.stretches.iter().enumerate() {
            let mut drops_v = vec![vec![0.0; stretch.len()]; weights.len()];
            for_each_response(log, &stretch.under(mean.context.rule), |k, responses| {
                drops_v.iter_mut().zip(&weights).for_each(|(drop_v, weights)| drop_v[k] = dot(weights, responses));
            });
            if logger.filter.strength() > 0.0 {
                drops_v.iter_mut().for_each(|drop_v| logger.filter.apply(drop_v));
            }
            let drop_v = drops_v.pop().expect("the last is the circuit's own");
            let mean_v = &mut columns.mean_v[stretch.rows.clone()];
            match turn_rows {
                Some(rows) => average_over_turns(mean_v, &drop_v, rows),
                None => bridge(mean_v, &drop_v),
            }
            let rows = ((BLOCK_S / log.sampling.median_s) as usize).max(LEAST_BLOCK_ROWS);
            let count = (stretch.len() / rows).max(1);
            for k in 0..count {
                columns.add_block(
                    place,
                    stretch,
                    k * stretch.len() / count..(k + 1) * stretch.len() / count,
                    &drop_v,
                    &drops_v,
                );
            }
        }
        columns
    }

    fn add_block(
        &mut self,
        place: usize,
        stretch: &Stretch,
        samples: Range<usize>,
        drop_v: &[f64],
        changes_v: &[Vec<f64>],
    ) {
        let centre = |values: &[f64]| values[samples.clone()].iter().sum::<f64>() / samples.len() as f64;
        let charge_as = centre(&stretch.charge_as);
        let mean_drop_v = centre(drop_v);
        let roots: Vec<f64> = samples.clone().map(|k| stretch.weight_of(k).sqrt()).collect();
        let column =
            |entry: &dyn Fn(usize) -> f64| samples.clone().zip(&roots).map(|(k, root)| root * entry(k)).collect();
        let mut columns: Vec<Vec<f64>> = vec![roots.clone(), column(&|k| stretch.charge_as[k] - charge_as)];
        let mean_changes_v: Vec<f64> = changes_v.iter().map(|change_v| centre(change_v)).collect();
        for (change_v, centre_v) in changes_v.iter().zip(&mean_changes_v) {
            columns.push(column(&|k| centre_v - change_v[k]));
        }
        columns.extend(
            TAPS.map(|late| column(&|k| drop_v[k] - drop_v[k.saturating_add_signed(-late).min(stretch.len() - 1)])),
        );
        let loads_v2 = drop_v[samples.clone()].iter().map(|own_v| (own_v - mean_drop_v).powi(2)).collect();
        let rows = stretch.rows.start + samples.start..stretch.rows.start + samples.end;
        let mut normal_equations = Gaussian::new(columns.len());
        normal_equations.add_columns(1.0, &columns);
        let counted = samples.filter(|&k| stretch.weight_of(k) > 0.0);
        let charge_range_as = range(counted.map(|k| stretch.charge_as[k])).into();
        self.blocks.push(Block {
            rows,
            stretch: place,
            charge_as,
            charge_range_as,
            mean_changes_v,
            normal_equations,
            columns,
            loads_v2,
        });
    }
}

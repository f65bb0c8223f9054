//! One pass over the logs: the products of the model's slopes and residuals, for each fold of the cross-validation.

use faer::{Mat, MatRef};

use super::priors::USUAL;
use super::runs::{Run, Runs};
use crate::model::mapped::{Inputs, Maps, Start, Stepper};
use crate::numeric::{Cholesky, add_product, dot, each, set_product};

pub(super) const FOLDS: usize = 6;
/// Each log is cut into so many blocks, which go to the folds in turn. They are long, as a misfit is slow.
const BLOCKS: usize = 18;
const CHUNK: usize = 128;
/// Within a chunk, a column that stays below this many volts for each of its units is left out. Most are.
const NEGLIGIBLE_V: f64 = 1e-8;
/// A current sensor's offset adds up to something in a run of this length.
const LONG_S: f64 = 12.0 * 3600.0;

/// What belongs to one run, and to no model: the state at its start, an offset of its SOC, and that offset's change by its end.
#[derive(Clone)]
pub(super) struct Own {
    pub values: Vec<f64>,
    means: Vec<f64>,
    deviations: Vec<f64>,
}

impl Own {
    pub fn new(run: &Run, runs: &Runs, maps: &Maps) -> Self {
        let Start { branch_v, hysteresis } = Start::at_rest(maps, run.soc[0]);
        let means = [&branch_v[..], &[hysteresis, 0.0, 0.0]].concat();
        let in_branch_v = 0.1 * runs.resistance_ohm * runs.current_a;
        // A sensor is off by about 0.5 % of the usual current.
        let drift = 0.005 * runs.current_a * run.duration_s() / (3600.0 * runs.capacity_ah);
        let of_soc = [if run.is_soc_known { 1e-9 } else { 0.05 }, if run.duration_s() > LONG_S { drift } else { 1e-9 }];
        let deviations = [&vec![in_branch_v; branch_v.len()][..], &[0.6 - 0.5 * hysteresis.abs()], &of_soc].concat();
        Self { values: means.clone(), means, deviations }
    }

    /// With so many more branches, which start at rest.
    pub fn with_branches(&self, more: usize) -> Self {
        let branches = self.values.len() - 3;
        let widened = |list: &[f64], new: f64| [&list[..branches], &vec![new; more], &list[branches..]].concat();
        Self {
            values: widened(&self.values, 0.0),
            means: widened(&self.means, 0.0),
            deviations: widened(&self.deviations, self.deviations[0]),
        }
    }

    fn residuals(&self) -> impl Iterator<Item = f64> {
        (0..self.values.len()).map(|k| USUAL.sqrt() * (self.means[k] - self.values[k]) / self.deviations[k])
    }

    pub fn penalty(&self) -> f64 {
        self.residuals().map(|residual| residual * residual).sum()
    }

    /// Moves the SOC's offset into the run, where the maps see it too.
    pub fn recentre(&mut self, run: &mut Run) {
        let offset = self.values.len() - 2;
        let moved = std::mem::take(&mut self.values[offset]);
        self.means[offset] -= moved;
        run.soc.iter_mut().for_each(|soc| *soc += moved);
    }
}

/// Calls `visit` with each row of a run, the model's voltage there, and what has its slopes.
pub(super) fn simulate(
    runs: &Runs,
    run: &Run,
    maps: &Maps,
    own: &Own,
    mut visit: impl FnMut(usize, f64, &mut Stepper),
) {
    let [branch_v @ .., hysteresis, offset, drift] = &own.values[..] else { return };
    let start = Start { branch_v: branch_v.to_vec(), hysteresis: *hysteresis };
    let mut stepper = Stepper::new(maps, &runs.ocv, runs.capacity_ah, runs.rule, &start);
    for (k, &time_s) in run.time_s.iter().enumerate() {
        let soc_offset = offset + drift * (time_s - run.time_s[0]) / run.duration_s();
        let row = Inputs {
            time_s,
            current_a: run.current_a[k],
            soc: run.soc[k],
            temperature_c: run.temperature_c[k],
            soc_offset,
        };
        let volts = stepper.step(row);
        visit(k, volts, &mut stepper);
    }
}

/// What one log leaves. Products are of the maps' slopes and then the residual, measured minus modelled.
pub(super) struct LogSums {
    pub folds: Vec<Mat<f64>>,
    /// For each of its runs, the products of its own slopes with the same, and then with each other.
    of_runs: Vec<Mat<f64>>,
    pub squares: f64,
    pub rows: usize,
}

/// Some rows of slopes, the residual and the run's own slopes.
struct Chunk {
    width: usize,
    rows: Vec<f64>,
    largest: Vec<f64>,
}

/// One row of each `stride`, at a place that wanders so that no periodic load is missed.
fn is_drawn(row: usize, stride: usize) -> bool {
    let scrambled = ((row / stride) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
    row % stride == scrambled as usize % stride
}

impl Chunk {
    fn push(&mut self, parts: [&[f64]; 4], weight: f64) {
        let (start, root) = (self.rows.len(), weight.sqrt());
        parts.iter().for_each(|part| self.rows.extend(part.iter().map(|entry| entry * root)));
        for (entry, largest) in self.rows[start..].iter().zip(&mut self.largest) {
            *largest = if entry.abs() > *largest { entry.abs() } else { *largest };
        }
    }

    /// Adds the products to a fold's and a run's, and empties it.
    fn drain(&mut self, units: &[f64], fold: &mut Mat<f64>, of_run: &mut Mat<f64>) {
        let (shared, count) = (fold.nrows(), self.rows.len() / self.width);
        let active: Vec<usize> =
            (0..self.width).filter(|&k| self.largest[k] * units.get(k).unwrap_or(&1.0) > NEGLIGIBLE_V).collect();
        let packed: Vec<f64> =
            self.rows.chunks_exact(self.width).flat_map(|row| active.iter().map(|&k| row[k])).collect();
        let (packed, mut products) =
            (MatRef::from_column_major_slice(&packed, active.len(), count), Mat::zeros(active.len(), active.len()));
        set_product(products.as_mut(), packed, packed.transpose());
        let first_own = active.partition_point(|&k| k < shared);
        for (b, &j) in active.iter().enumerate() {
            let (column, rows) = if b < first_own {
                (fold.col_as_slice_mut(j), first_own)
            } else {
                (of_run.col_as_slice_mut(j - shared), active.len())
            };
            active[..rows].iter().zip(products.col_as_slice(b)).for_each(|(&i, product)| column[i] += product);
        }
        self.rows.clear();
        self.largest.fill(0.0);
    }
}

fn of_log(runs: &Runs, log: usize, maps: &Maps, owns: &[Own], units: &[f64]) -> LogSums {
    let (values, own_count) = (units.len(), owns[0].values.len());
    let width = values + 1 + own_count;
    let own_runs = || runs.runs.iter().zip(owns).filter(|(run, _)| run.log == log);
    let total: usize = own_runs().map(|(run, _)| run.time_s.len()).sum();
    let mut sums =
        LogSums { folds: vec![Mat::zeros(values + 1, values + 1); FOLDS], of_runs: Vec::new(), squares: 0.0, rows: 0 };
    let (mut chunk, mut before) =
        (Chunk { width, rows: Vec::with_capacity(CHUNK * width), largest: vec![0.0; width] }, 0);
    for (run, own) in own_runs() {
        let mut of_run = Mat::zeros(width, own_count);
        // Logs of one kind must not all lose the same SOCs to one fold.
        let fold_of = |row: usize| ((before + row) * BLOCKS / total + log) % FOLDS;
        let mut fold = fold_of(0);
        simulate(runs, run, maps, own, |k, volts, stepper| {
            if !is_drawn(before + k, runs.strides[log]) {
                return;
            }
            let (slopes, residual) = (stepper.slopes(), run.voltage_v[k] - volts);
            if run.voltage_v[k].is_nan() {
                return;
            }
            if chunk.rows.len() == CHUNK * width || fold_of(k) != fold {
                chunk.drain(units, &mut sums.folds[fold], &mut of_run);
                fold = fold_of(k);
            }
            let (age, stride) = ((run.time_s[k] - run.time_s[0]) / run.duration_s(), runs.strides[log]);
            let weight = stride as f64 * run.weight.as_ref().map_or(1.0, |weight| weight[k]);
            chunk.push([&slopes[..values], &[residual], &slopes[values..], &[slopes[slopes.len() - 1] * age]], weight);
            (sums.squares, sums.rows) = (sums.squares + weight * residual * residual, sums.rows + stride);
        });
        chunk.drain(units, &mut sums.folds[fold], &mut of_run);
        sums.of_runs.push(of_run);
        before += run.time_s.len();
    }
    sums
}

/// A run's own unknowns, as they follow from a step of the maps.
pub(super) struct Eliminated {
    factor: Cholesky,
    /// Their products with the maps' slopes and the residual, times the inverse of the factor.
    along: Mat<f64>,
}

impl Eliminated {
    pub fn step(&self, of_maps: &[f64]) -> Vec<f64> {
        let left = |k: usize| {
            self.along[(k, of_maps.len())]
                - dot(&(0..of_maps.len()).map(|j| self.along[(k, j)]).collect::<Vec<_>>(), of_maps)
        };
        let mut step: Vec<f64> = (0..self.along.nrows()).map(left).collect();
        self.factor.backward(&mut step);
        step
    }
}

pub(super) struct Pass(pub Vec<LogSums>);

impl Pass {
    /// `units` has a large change for each of the maps' values.
    pub fn new(runs: &Runs, maps: &Maps, owns: &[Own], units: &[f64]) -> Self {
        Self(each((0..runs.logs).collect(), |log| of_log(runs, log, maps, owns, units)))
    }

    /// The products of each fold, with a weight for each log.
    pub fn folds(&self, weights: &[f64]) -> Vec<Mat<f64>> {
        let fold = |fold: usize| {
            let mut sum = Mat::zeros(self.0[0].folds[0].nrows(), self.0[0].folds[0].nrows());
            self.0.iter().zip(weights).for_each(|(log, &weight)| add_matrix(&mut sum, weight, &log.folds[fold]));
            sum
        };
        (0..FOLDS).map(fold).collect()
    }

    /// The products of all rows, with the runs' own unknowns projected out.
    pub fn projected(&self, weights: &[f64], owns: &[Own]) -> (Mat<f64>, Vec<Eliminated>) {
        let mut total = total(&self.folds(weights));
        let of_runs = self
            .0
            .iter()
            .zip(weights)
            .flat_map(|(log, &weight)| log.of_runs.iter().map(move |products| (products, weight)));
        let shared = total.nrows();
        let eliminate = |((products, weight), own): ((&Mat<f64>, f64), &Own)| {
            let stiffness = |k: usize| USUAL / own.deviations[k].powi(2);
            let factor = Cholesky::with_ridge(own.values.len(), |i, j| weight * products[(shared + i, j)], stiffness);
            let mut along = Mat::from_fn(own.values.len(), shared, |k, j| weight * products[(j, k)]);
            own.residuals()
                .enumerate()
                .for_each(|(k, residual)| along[(k, shared - 1)] += stiffness(k).sqrt() * residual);
            factor.forward_each(along.as_mut());
            add_product(total.as_mut(), -1.0, along.transpose(), along.as_ref());
            Eliminated { factor, along }
        };
        let eliminated = of_runs.zip(owns).map(eliminate).collect();
        (total, eliminated)
    }
}

pub(super) fn add_matrix(sum: &mut Mat<f64>, factor: f64, more: &Mat<f64>) {
    (0..sum.ncols()).for_each(|k| crate::numeric::add_scaled(sum.col_as_slice_mut(k), factor, more.col_as_slice(k)));
}

pub(super) fn total(folds: &[Mat<f64>]) -> Mat<f64> {
    let mut total = folds[0].clone();
    folds[1..].iter().for_each(|fold| add_matrix(&mut total, 1.0, fold));
    total
}

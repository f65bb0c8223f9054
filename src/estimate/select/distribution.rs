//! The distribution of relaxation times: a free, non-negative resistance `x[k]` on each node of the grid.
//!
//! The fit is non-negative least squares with adaptive Tikhonov regularisation. It minimises
//!
//! ```text
//! chi-square + sum_k ((x[k-1] - 2 x[k] + x[k+1]) / (curvature * size[k]))^2
//! ```
//!
//! where `size[k]` is the last solution's size near node `k`, so that a peak may be narrow while a tail stays smooth.
//! The smallest `curvature` that the data allow is taken. The uncertainty comes from solving again with the data and
//! the penalty's rows perturbed by their standard deviations.

use ecmfit_solver::Bounds;

use super::time_scales::Noise;
use super::trial::Trial;
use crate::estimate::problem::{CellProblem, Linearised};
use crate::numeric::{BoundedLinear, Stream, add_scaled, dot, normal, random};

/// The prior standard deviations of the density's second difference, as a share of its size there, from rough to
/// smooth. The density of a CPE has 0.05.
const CURVATURES: [f64; 4] = [3.0, 0.8, 0.25, 0.08];
/// A smoother solution is taken while its chi-square is within this of the roughest one's. About ten free values gain
/// that much from noise alone.
const MAX_CHI_SQUARE_RISE: f64 = 10.0;
/// A node's size is at least this share of the largest among the faster nodes, so that a peak can still rise there.
const MIN_RELATIVE_SIZE: f64 = 0.02;
/// How often the problem is solved with the sizes of the solution before.
const SIZE_ROUNDS: usize = 4;
/// How often the noise is estimated anew from the roughest solution.
const NOISE_ROUNDS: usize = 2;
/// The number of perturbed solves. The ends of a 95 % band are then the second lowest and the second highest.
const DRAWS: u64 = 79;

/// Weights of the circuit's columns: a resistance for each node, the series resistance and the elastance.
pub struct Distribution {
    pub best: Vec<f64>,
    /// The weights from each perturbed solve.
    pub draws: Vec<Vec<f64>>,
}

/// The data's part of the problem. The unknowns `x` are the weights of the circuit's columns, each in its own unit.
struct DistributionProblem<'a> {
    problem: CellProblem<'a>,
    model: Linearised<'a>,
    /// The variance of the weighted residuals.
    variance: f64,
    /// For each unknown, the weight that a value of 1 stands for.
    units: Vec<f64>,
}

impl<'a> DistributionProblem<'a> {
    fn new(trial: Trial<'a>) -> Self {
        let nodes = trial.problem.voltage.log.grid.taus_s().len();
        let magnitudes = trial.problem.voltage.magnitudes;
        let [_, slowest_s] = magnitudes.tau_range_s;
        let mut units = vec![magnitudes.resistance_ohm / nodes as f64; nodes];
        units.push(magnitudes.resistance_ohm);
        units.push(magnitudes.resistance_ohm / slowest_s);
        let model = Linearised { along: Vec::new(), derivatives: Vec::new(), ..trial.model };
        Self { variance: Noise::of(&model).finest_variance(), problem: trial.problem, model, units }
    }

    fn circuit_weights(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(&self.units).map(|(x, unit)| x * unit).collect()
    }

    /// The weights of the circuit's and the logger's columns, with the logger's filter applied.
    fn column_weights(&self, x: &[f64]) -> Vec<f64> {
        let mut weights = self.circuit_weights(x);
        match self.model.view.logger_map() {
            Some(logger_map) => logger_map.apply(&mut weights),
            None => weights.resize(self.model.weights.len(), 0.0),
        }
        weights
    }

    /// The compressed residuals, in standard deviations.
    fn residuals(&self, x: &[f64]) -> Vec<f64> {
        let reduced = self.model.reduced();
        let modelled = reduced.image(&self.column_weights(x));
        let measured = reduced.target(self.model.target);
        modelled.iter().zip(measured).map(|(modelled, measured)| (modelled - measured) / self.variance.sqrt()).collect()
    }

    fn chi_square(&self, x: &[f64]) -> f64 {
        let residuals = self.residuals(x);
        dot(&residuals, &residuals)
    }

    /// The linear problem with a row for each inner node's second difference, relative to the size of `x` there.
    fn regularised(&self, x: &[f64], curvature: f64) -> BoundedLinear {
        let nodes = x.len() - 2;
        let residuals_at_zero = self.residuals(&vec![0.0; x.len()]);
        let mut columns = Vec::with_capacity(x.len());
        for unknown in 0..x.len() {
            let mut unit_vector = vec![0.0; x.len()];
            unit_vector[unknown] = 1.0;
            let mut column = self.residuals(&unit_vector);
            add_scaled(&mut column, -1.0, &residuals_at_zero);
            column.extend((2..nodes - 1).map(|node| match node.abs_diff(unknown) {
                0 => -2.0 / (curvature * local_size(x, node)),
                1 => 1.0 / (curvature * local_size(x, node)),
                _ => 0.0,
            }));
            columns.push(column);
        }
        let mut target: Vec<f64> = residuals_at_zero.iter().map(|residual| -residual).collect();
        target.resize(columns[0].len(), 0.0);

        let mut upper = vec![f64::INFINITY; x.len()];
        // A free slope of the OCV has absorbed any series capacitor, so the elastance is held at 0.
        if self.problem.settings().has_free_slope() {
            upper[nodes + 1] = 0.0;
        }
        let bounds = Bounds::new(vec![0.0; x.len()], upper).expect("no upper bound is below 0");
        BoundedLinear { columns, target, bounds }
    }

    fn solve(&self, regularised: &mut BoundedLinear, start: &[f64]) -> Vec<f64> {
        self.problem.settings().solver.solve(regularised, start).x
    }

    /// Solves several times, each time with the local sizes of the solution before.
    fn solve_adaptively(&self, start: &[f64], curvature: f64) -> Vec<f64> {
        let mut x = start.to_vec();
        for _ in 0..SIZE_ROUNDS {
            x = self.solve(&mut self.regularised(&x, curvature), &x);
        }
        x
    }

    /// Estimates the variance and the weights of the time scales from the residuals at `x`.
    fn update_noise(&mut self, x: &[f64]) {
        self.model.weights = self.column_weights(x);
        self.model.circuit_weights = Some(self.circuit_weights(x));
        let noise = Noise::of(&self.model);
        let scale_weights = if self.problem.settings().weights_time_scales() { noise.weights() } else { None };
        self.problem = self.problem.clone().weighted(self.model.segments, scale_weights);
        self.model.setup.view = self.problem.view.clone();
        self.variance = noise.finest_variance();
    }

    /// The weights from each perturbed solve. Every row of the regularised problem has a standard deviation of 1.
    fn perturbed_solutions(&self, best: &[f64], curvature: f64) -> Vec<Vec<f64>> {
        let mut regularised = self.regularised(best, curvature);
        let target = regularised.target.clone();
        let mut draws = Vec::new();
        for draw in 0..DRAWS {
            let mut rng = random(self.problem.settings().fit.seed, Stream::Band, draw);
            regularised.target = target.iter().map(|target| target + normal(&mut rng)).collect();
            draws.push(self.circuit_weights(&self.solve(&mut regularised, best)));
        }
        draws
    }
}

/// The size of `x` near an inner node: a three-point average, plus a share of the largest value up to there.
fn local_size(x: &[f64], node: usize) -> f64 {
    let largest = x[1..=node + 1].iter().copied().fold(MIN_RELATIVE_SIZE, f64::max);
    0.25 * (x[node - 1] + 2.0 * x[node] + x[node + 1]) + MIN_RELATIVE_SIZE * largest
}

/// Fits the distribution. `trial` is a finished fit on the fine grid, which gives the logger, the rows and the OCV's
/// segments.
pub fn fit_distribution(trial: Trial) -> Distribution {
    let mut problem = DistributionProblem::new(trial);
    let flat = vec![1.0; problem.units.len()];

    let mut best = flat.clone();
    let mut best_curvature = CURVATURES[0];
    for _ in 0..NOISE_ROUNDS {
        best = problem.solve_adaptively(&best, best_curvature);
        problem.update_noise(&best);
    }

    let max_chi_square = problem.chi_square(&best) + MAX_CHI_SQUARE_RISE;
    for &curvature in &CURVATURES[1..] {
        let smoother = problem.solve_adaptively(&flat, curvature);
        let fits_the_data = problem.chi_square(&smoother) <= max_chi_square;
        if !fits_the_data {
            break;
        }
        best = smoother;
        best_curvature = curvature;
    }
    Distribution { draws: problem.perturbed_solutions(&best, best_curvature), best: problem.circuit_weights(&best) }
}

//! A free, non-negative resistance on each node of the grid, kept as smooth as the data allow.

use ecmfit_solver::Bounds;

use super::time_scales::Noise;
use super::trial::Trial;
use crate::estimate::problem::{CellProblem, Linearised};
use crate::numeric::{BoundedLinear, Stream, add_scaled, dot, normal, random};

/// How much the density may bend from node to node, as a share of its size there. A CPE's bends by 0.05.
const BENDS: [f64; 4] = [3.0, 0.8, 0.25, 0.08];
/// A smoother answer is taken while its chi-square is within this of the roughest. That is what about
/// ten free values gain from noise alone.
const BY_CHANCE: f64 = 10.0;
/// No node's size counts as less than this share of the largest's among the faster ones, so a peak can still rise there.
const LEAST_SIZE: f64 = 0.02;
const ROUNDS: usize = 4;
/// The ends of a 95 % band are then the second lowest and the second highest.
const DRAWS: u64 = 79;

/// Weights of the circuit's columns: one for each node, the series resistance and the elastance.
pub struct Distribution {
    pub best: Vec<f64>,
    /// The same for data and a prior that are disturbed by their own uncertainty.
    pub draws: Vec<Vec<f64>>,
}

/// The data, seen with one set of weights on the time scales.
struct Evidence<'a> {
    problem: CellProblem<'a>,
    model: Linearised<'a>,
    variance: f64,
    /// The weight that each unknown of 1 stands for.
    units: Vec<f64>,
}

impl Evidence<'_> {
    fn weights(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(&self.units).map(|(x, unit)| x * unit).collect()
    }

    /// Of all columns, through the logger.
    fn shown(&self, x: &[f64]) -> Vec<f64> {
        let mut weights = self.weights(x);
        match self.model.view.lens() {
            Some(lens) => lens.show(&mut weights),
            None => weights.resize(self.model.weights.len(), 0.0),
        }
        weights
    }

    fn residuals(&self, x: &[f64]) -> Vec<f64> {
        let reduced = self.model.reduced();
        let modelled = reduced.image(&self.shown(x));
        modelled.iter().zip(reduced.target(self.model.target)).map(|(a, b)| (a - b) / self.variance.sqrt()).collect()
    }

    /// With a row for each inner node's bend, against the size that `x` has there.
    fn regularised(&self, x: &[f64], bend: f64) -> BoundedLinear {
        let nodes = x.len() - 2;
        let at_zero = self.residuals(&vec![0.0; x.len()]);
        let size = |k: usize| {
            let largest = x[1..=k + 1].iter().copied().fold(LEAST_SIZE, f64::max);
            0.25 * (x[k - 1] + 2.0 * x[k] + x[k + 1]) + LEAST_SIZE * largest
        };
        let column = |j: usize| {
            let mut column = self.residuals(&(0..x.len()).map(|k| f64::from(k == j)).collect::<Vec<_>>());
            add_scaled(&mut column, -1.0, &at_zero);
            let second_difference =
                |k: usize| [-2.0, 1.0].get(k.abs_diff(j)).map_or(0.0, |factor| factor / (bend * size(k)));
            column.extend((2..nodes - 1).map(second_difference));
            column
        };
        let columns: Vec<Vec<f64>> = (0..x.len()).map(column).collect();
        let mut target: Vec<f64> = at_zero.iter().map(|residual| -residual).collect();
        target.resize(columns[0].len(), 0.0);
        let mut upper = vec![f64::INFINITY; x.len()];
        // A free slope of the OCV has taken any series capacitor.
        if self.problem.settings().has_free_slope() {
            upper[nodes + 1] = 0.0;
        }
        let bounds = Bounds::new(vec![0.0; x.len()], upper).expect("no upper bound is below 0");
        BoundedLinear { columns, target, bounds }
    }

    fn solve(&self, problem: &mut BoundedLinear, start: &[f64]) -> Vec<f64> {
        self.problem.settings().solver.solve(problem, start).x
    }

    /// The sizes follow the answer, so that a peak may be narrow and a tail stays smooth.
    fn settle(&self, start: &[f64], bend: f64) -> Vec<f64> {
        (0..ROUNDS).fold(start.to_vec(), |x, _| self.solve(&mut self.regularised(&x, bend), &x))
    }

    /// Takes the noise from the residuals of `x`.
    fn reweigh(&mut self, x: &[f64]) {
        (self.model.weights, self.model.of_circuit) = (self.shown(x), Some(self.weights(x)));
        let noise = Noise::of(&self.model);
        let is_weighted = self.problem.settings().weights_time_scales();
        self.problem = self.problem.clone().weighted(self.model.segments, noise.weights().filter(|_| is_weighted));
        self.model.subject.view = self.problem.view.clone();
        self.variance = noise.variance();
    }
}

/// From a settled fit on the fine grid, which gives the logger, the rows and the OCV's segments.
pub fn distribution(trial: Trial) -> Distribution {
    let taus_s = trial.problem.voltage.log.grid.taus_s();
    let magnitudes = trial.problem.voltage.magnitudes;
    let nodes = taus_s.len();
    let slowest_s = magnitudes.tau_range_s[1];
    let mut units = vec![magnitudes.resistance_ohm / nodes as f64; nodes];
    units.extend([magnitudes.resistance_ohm, magnitudes.resistance_ohm / slowest_s]);
    let model = Linearised { along: Vec::new(), derivatives: Vec::new(), ..trial.model };
    let mut evidence = Evidence { variance: Noise::of(&model).variance(), problem: trial.problem, model, units };

    let flat = vec![1.0; nodes + 2];
    let mut roughest = flat.clone();
    for _ in 0..2 {
        roughest = evidence.settle(&roughest, BENDS[0]);
        evidence.reweigh(&roughest);
    }
    let misfit = |x: &[f64]| dot(&evidence.residuals(x), &evidence.residuals(x));
    let smoother = BENDS[1..].iter().map(|&bend| (evidence.settle(&flat, bend), bend));
    let allowed = misfit(&roughest) + BY_CHANCE;
    let (best, bend) = smoother.take_while(|(x, _)| misfit(x) <= allowed).last().unwrap_or((roughest, BENDS[0]));

    let mut problem = evidence.regularised(&best, bend);
    let target = problem.target.clone();
    let draw = |draw: u64| {
        let mut rng = random(evidence.problem.settings().fit.seed, Stream::Band, draw);
        problem.target = target.iter().map(|target| target + normal(&mut rng)).collect();
        evidence.weights(&evidence.solve(&mut problem, &best))
    };
    Distribution { draws: (0..DRAWS).map(draw).collect(), best: evidence.weights(&best) }
}

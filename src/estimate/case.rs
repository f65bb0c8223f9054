//! One cell's least-squares problem, ready to be solved from any start.

use std::sync::Arc;

use ecmfit_solver::Summary;

use super::compress::{Block, Compressed, Design, MAX_LEVEL};
use super::direct::Direct;
use super::frame::{Frame, Stretch};
use super::linalg::{Cholesky, add_scaled, dot};
use super::objective::{Objective, Projection, linearise};
use super::space::Space;
use super::uncertainty::noise_per_level;
use super::voltage::Voltage;
use crate::error::{Result, require};

/// A segment of the OCV correction must explain this many times what it would of noise alone.
const SEGMENT_PENALTY: f64 = 5.0;

/// Nor is a coarser one taken if it multiplies the sum of squares by more than this.
const MOST_LOSS: f64 = 1.2;

pub(super) struct Case<'a> {
    pub frame: &'a Frame<'a>,
    pub voltage: &'a Voltage<'a>,
    /// One for each stretch. Cells of a pack share them.
    pub blocks: Arc<[Block<'a>]>,
    /// This cell's place among the blocks' cells.
    pub cell: usize,
    /// The finest OCV correction to consider.
    pub level: usize,
    /// Whether a robust loss has set the weights.
    pub is_reweighted: bool,
    /// The weights of each stretch, where this cell's differ from the frame's.
    own_weights: Option<Vec<Vec<f64>>>,
}

/// Where a solver ended, and with which OCV correction.
#[derive(Clone)]
pub(super) struct Solution {
    pub summary: Summary,
    pub level: usize,
}

impl Solution {
    /// Counts the work of an earlier solve as part of this one.
    pub fn after(mut self, earlier: &Self) -> Self {
        self.summary.evaluations += earlier.summary.evaluations;
        self
    }
}

/// The model near a point: its features, and their derivatives along the free coordinates.
pub(super) struct Linearised<'a> {
    pub blocks: Arc<[Block<'a>]>,
    pub cell: usize,
    pub weights: Vec<f64>,
    pub coordinates: Vec<usize>,
    pub derivatives: Vec<Vec<f64>>,
}

impl<'a> Case<'a> {
    /// Cells compressed together. Only those that are then [complete](Self::is_complete) can be solved.
    pub fn shared(frame: &'a Frame<'a>, voltages: &[&'a Voltage<'a>]) -> Vec<Self> {
        let Some(level) = voltages.iter().map(|voltage| voltage.level).max() else { return Vec::new() };
        let block = |(k, stretch): (usize, &'a Stretch<'a>)| {
            let traces: Vec<_> = voltages.iter().map(|voltage| &voltage.traces[k]).collect();
            Block::new(Design::new(frame, stretch, level), &traces, stretch.weight.as_deref())
        };
        let blocks: Arc<[Block]> = frame.stretches.iter().enumerate().map(block).collect();
        voltages
            .iter()
            .enumerate()
            .map(|(cell, &voltage)| Self {
                frame,
                voltage,
                blocks: blocks.clone(),
                cell,
                level: voltage.level,
                is_reweighted: false,
                own_weights: None,
            })
            .collect()
    }

    /// A cell on its own. `factor` scales the weight of each row of the log; one with no voltage gets none.
    pub fn weighted(
        frame: &'a Frame<'a>,
        voltage: &'a Voltage<'a>,
        level: usize,
        factor: impl Fn(usize) -> f64,
    ) -> Self {
        let (mut blocks, mut own_weights) = (Vec::new(), Vec::new());
        for trace in &voltage.traces {
            let stretch = trace.stretch;
            let weight =
                |k: usize| stretch.weight.as_ref().map_or(1.0, |weight| weight[k]) * factor(stretch.rows.start + k);
            let weights: Vec<f64> =
                (0..stretch.len()).map(|k| if trace.voltage_v[k].is_nan() { 0.0 } else { weight(k) }).collect();
            blocks.push(Block::new(Design::new(frame, stretch, level), &[trace], Some(&weights)));
            own_weights.push(weights);
        }
        Self {
            frame,
            voltage,
            blocks: blocks.into(),
            cell: 0,
            level,
            is_reweighted: false,
            own_weights: Some(own_weights),
        }
    }

    pub fn weights(&self, stretch: usize) -> Option<&[f64]> {
        self.own_weights
            .as_ref()
            .map(|weights| weights[stretch].as_slice())
            .or(self.frame.stretches[stretch].weight.as_deref())
    }

    /// Whether every sample that counts has a voltage. A NaN spoils no other cell's sums.
    pub fn is_complete(&self) -> bool {
        self.blocks.iter().all(|block| !block.total.square(block.target(self.cell)).is_nan())
    }

    pub fn samples(&self) -> usize {
        self.blocks.iter().map(|block| block.total.rows).sum()
    }

    /// How many linear parameters are projected out.
    pub fn nuisance(&self, level: usize) -> usize {
        self.blocks.iter().map(|block| block.nuisance(level).len().min(block.total.rows)).sum()
    }

    pub fn check_size(&self) -> Result<()> {
        let (samples, unknowns) = (self.samples(), self.nuisance(self.level) + self.frame.plan.circuit.names.len());
        require!(
            samples >= unknowns + 5,
            "too few rows: {samples} usable samples cannot determine {unknowns} unknowns"
        );
        Ok(())
    }

    pub fn projection(&self, level: usize) -> Box<dyn Projection> {
        if self.frame.direct {
            Box::new(Direct::new(self, level))
        } else {
            Box::new(Compressed::new(&self.blocks, self.cell, level))
        }
    }

    /// `projection` is that of `level`.
    pub fn solve(&self, space: &impl Space, projection: &dyn Projection, level: usize, start: &[f64]) -> Solution {
        let mut start = start.to_vec();
        space.bounds().clip(&mut start);
        let mut summary = self.frame.plan.solver.solve(&mut Objective::new(self.frame, space, projection), &start);
        summary.sum_of_squares += projection.floor();
        summary.history.iter_mut().for_each(|record| record.sum_of_squares += projection.floor());
        Solution { summary, level }
    }

    /// Solves again from an earlier solution, at a given level.
    pub fn refine(&self, space: &impl Space, earlier: &Solution, level: usize) -> Solution {
        let mut solution = self.solve(space, &*self.projection(level), level, &earlier.summary.x).after(earlier);
        solution.summary.history.clone_from(&earlier.summary.history);
        solution
    }

    pub fn linearise(&self, space: &impl Space, x: &[f64], coordinates: Vec<usize>) -> Linearised<'a> {
        let mut columns = linearise(self.frame, space, x, &coordinates);
        if !self.frame.direct {
            let weights = columns.remove(0);
            return Linearised {
                blocks: self.blocks.clone(),
                cell: self.cell,
                weights,
                coordinates,
                derivatives: columns,
            };
        }
        // The simulated drop and its derivatives become the columns, each with a weight of 1.
        let block = |(k, block): (usize, &Block<'a>)| {
            let explicit = columns.iter().map(|column| column[block.design.stretch.rows.clone()].to_vec()).collect();
            Block::new(block.design.with_explicit(explicit), &[&self.voltage.traces[k]], self.weights(k))
        };
        let unit = |k: usize| (0..columns.len()).map(|j| f64::from(j == k)).collect::<Vec<_>>();
        let blocks = self.blocks.iter().enumerate().map(block).collect();
        Linearised {
            blocks,
            cell: 0,
            weights: unit(0),
            coordinates,
            derivatives: (1..columns.len()).map(unit).collect(),
        }
    }

    /// A finer OCV correction to try, if the data asked for all of this one.
    pub fn finer_level(&self, chosen: usize) -> Option<usize> {
        let has_room = self.blocks.iter().any(|block| block.design.has_room_for(chosen + 1));
        (chosen == self.level && self.chooses_level() && has_room).then_some(MAX_LEVEL.min(chosen + 2))
    }

    pub fn chooses_level(&self) -> bool {
        self.level > 0 && self.frame.plan.fit.ocv_segments.is_none()
    }

    /// Whether, from a solution with a straight OCV, no finer one would be chosen even under white noise.
    pub fn needs_no_segments(&self, space: &impl Space, straight: &Solution) -> bool {
        let (sum_of_squares, linear) = (straight.summary.sum_of_squares, self.linearise_free(space, straight));
        let penalty =
            |level: usize| SEGMENT_PENALTY * (self.nuisance(level) - self.nuisance(0)) as f64 / self.samples() as f64;
        let suffices =
            |level: usize| sum_of_squares <= linear.best_sum_of_squares(level) * (1.0 + penalty(level)).min(MOST_LOSS);
        straight.summary.termination.is_converged() && (1..=self.level).all(suffices)
    }

    fn linearise_free(&self, space: &impl Space, solution: &Solution) -> Linearised<'a> {
        let x = &solution.summary.x;
        self.linearise(space, x, (0..x.len()).filter(|&k| !space.is_fixed(k)).collect())
    }

    /// From a solution with the finest OCV correction, the one with the best penalised sum of squares.
    /// Every segment costs variance, so one that the data do not ask for is left out.
    pub fn simplify(&self, space: &impl Space, finest: Solution) -> Solution {
        if !self.chooses_level() || !finest.summary.termination.is_converged() {
            return finest;
        }
        let linear = self.linearise_free(space, &finest);
        let noise = noise_per_level(&linear, finest.level);
        let criterion = |sum_of_squares: f64, level: usize| sum_of_squares + SEGMENT_PENALTY * noise[level];
        // What even the finest level cannot follow, such as the knee near empty, would pass for noise.
        let most = (MOST_LOSS * finest.summary.sum_of_squares).max(1e-12 * self.samples() as f64);
        let candidates = (0..=finest.level)
            .map(|level| (linear.best_sum_of_squares(level), level))
            .filter(|&(sum_of_squares, _)| sum_of_squares <= most);
        let scores = candidates.map(|(sum_of_squares, level)| (criterion(sum_of_squares, level), level));
        let level = scores.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(finest.level, |(_, level)| level);
        if level == finest.level {
            return finest;
        }
        // The linearised model may promise more than the real one keeps.
        let simpler = self.refine(space, &finest, level);
        let score = |solution: &Solution| criterion(solution.summary.sum_of_squares, solution.level);
        if simpler.summary.termination.is_converged() && score(&simpler) <= score(&finest) { simpler } else { finest }
    }
}

impl Linearised<'_> {
    /// The columns of the compressed Jacobian.
    pub fn jacobian(&self, compressed: &Compressed) -> Vec<Vec<f64>> {
        self.derivatives.iter().map(|derivative| image(compressed, derivative)).collect()
    }

    /// The sum of squares after one Gauss-Newton step with the OCV correction of `level`.
    fn best_sum_of_squares(&self, level: usize) -> f64 {
        let compressed = Compressed::new(&self.blocks, self.cell, level);
        let mut residuals = image(&compressed, &self.weights);
        add_scaled(&mut residuals, -1.0, compressed.target());
        let jacobian = self.jacobian(&compressed);
        let mut gain: Vec<f64> = jacobian.iter().map(|column| dot(column, &residuals)).collect();
        Cholesky::new(gain.len(), |i, j| dot(&jacobian[i], &jacobian[j])).forward(&mut gain);
        compressed.floor() + dot(&residuals, &residuals) - dot(&gain, &gain)
    }
}

fn image(compressed: &Compressed, features: &[f64]) -> Vec<f64> {
    let mut image = vec![0.0; compressed.target().len()];
    compressed.apply(features, &mut image);
    image
}

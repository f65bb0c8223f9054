//! The maximum a posteriori fit of the [life model](super::life_model), and what is read from it.
//!
//! The [objective](super::life_objective) is solved several times, to ever tighter tolerances. Before each solve, the
//! blocks are reweighted by Student's t (IRLS). Before the last, terms that are not significant are switched off.

use ecmfit_solver::{Solver, Summary};

use super::blocks::WeightedMean;
use super::life_objective::{Objective, Trace, in_period};
use super::life_priors::Ageing;
use super::periods::PeriodWeights;
use crate::calibrate::{Evaluation, Solve};
use crate::data::OcvCurve;
use crate::error::Result;
use crate::model::open::OpenModel;
use crate::numeric::{Gaussian, range};
use crate::progress::Counter;

/// The tolerance of each solve in turn, as a share of the sum of squares.
const TOLERANCES: [f64; 4] = [0.05, 0.03, 0.01, 0.001];

/// The fitted model.
pub(super) struct LifeFit<'a> {
    pub objective: Objective<'a>,
    pub evaluation: Evaluation,
    pub converged: bool,
    /// The simulation of each stretch.
    pub traces: Vec<Trace>,
    /// The fitted OCV curve.
    pub curve: OcvCurve,
}

impl<'a> LifeFit<'a> {
    pub fn run(mut objective: Objective<'a>, solver: &dyn Solver, counter: &Counter) -> Result<Self> {
        let mut values = objective.initial_values();
        let mut starts = objective.initial_starts(&values);

        let mut solved: Option<(Summary, Evaluation)> = None;
        for (round, tolerance) in TOLERANCES.into_iter().enumerate() {
            objective.reweight(&values, &starts)?;
            let is_last_round = round + 1 == TOLERANCES.len();
            if is_last_round && let Some((_, evaluation)) = &solved {
                objective.life.drop_insignificant_terms(&mut values, &evaluation.total.posterior());
            }
            let solve = Solve { solver, values: &values, starts: &starts, tolerance, counter };
            let (summary, evaluation) = solve.run(&objective)?;
            values.clone_from(&evaluation.values);
            starts = evaluation.starts_at(&values);
            solved = Some((summary, evaluation));
        }
        let (summary, evaluation) = solved.expect("there is at least one solve");
        let traces = objective.traces(&values, &starts);
        let curve = objective.curve(&values)?;
        Ok(Self { objective, evaluation, converged: summary.termination.is_converged(), traces, curve })
    }

    pub fn values(&self) -> &[f64] {
        &self.evaluation.values
    }

    pub fn model_at(&self, age: PeriodWeights) -> OpenModel {
        self.objective.life.model_at(self.values(), age)
    }

    /// The charge of one unit of SOC.
    pub fn capacity_ah(&self, age: PeriodWeights) -> f64 {
        self.objective.initial_guess.capacity_ah
            * self.objective.life.ageing_at(self.values(), Ageing::Capacity, age).exp()
    }

    /// The traces of one period's stretches.
    pub fn traces_in(&self, period: usize) -> impl Iterator<Item = &Trace> + Clone {
        let pairs =
            self.objective.stretches.iter().zip(&self.traces).filter(move |(stretch, _)| stretch.period == period);
        pairs.map(|(_, trace)| trace)
    }

    /// The lowest and the highest SOC of all stretches.
    pub fn soc_range(&self) -> [f64; 2] {
        range(self.traces.iter().flat_map(|trace| trace.socs.iter().copied())).into()
    }

    /// The standard deviation of the measured voltages about the mean of their stretch.
    pub fn spread_v(&self) -> f64 {
        let mut variance_v2 = WeightedMean::default();
        for stretch in self.objective.stretches {
            let mut mean_v = WeightedMean::default();
            for block in stretch.blocks {
                mean_v.add(block.voltage_v, 1.0);
            }
            for block in stretch.blocks {
                variance_v2.add((block.voltage_v - mean_v.value()).powi(2), 1.0);
            }
        }
        variance_v2.value().sqrt()
    }

    /// The likelihood of the logarithm of each period's [capacity](Self::capacity_ah). The other unknowns are
    /// eliminated by a Schur complement.
    pub fn capacity_likelihood(&self) -> Gaussian {
        let capacities = self.objective.life.unknowns_of(Ageing::Capacity);
        let mut order: Vec<usize> = (0..self.values().len()).filter(|unknown| !capacities.contains(unknown)).collect();
        let nuisance_count = order.len();
        order.extend(capacities.clone());
        let (around_fit, _) = self.evaluation.total.restricted(&order).eliminate(nuisance_count);
        // The normal equations are in steps from the fitted values. The shift puts them in the logarithms themselves.
        let shift: Vec<f64> = (0..capacities.len()).map(|period| -self.capacity_ah(in_period(period)).ln()).collect();
        around_fit.shifted(&shift)
    }
}

/// The root mean square of the residuals. NaN if there are none.
pub(super) fn rmse_v<'t>(traces: impl Iterator<Item = &'t Trace>) -> f64 {
    let mut square = WeightedMean::default();
    for residual_v in traces.flat_map(|trace| &trace.residuals_v) {
        square.add(residual_v * residual_v, 1.0);
    }
    square.value().sqrt()
}

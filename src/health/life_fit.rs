//! The fit of the [life model](super::life_model) to the stretches of a log.
//!
//! The rows are the blocks' mean voltages, and each counts only as much as the slow misfit allows. Each period's resistance, as its
//! steps show it, is a row too: without that, fast and slow resistances trade off in cycles at constant current. Between
//! solves the rows are weighed again, by Student's t.

use ecmfit_solver::{Solver, Summary};

use super::blocks::WeightedMean;
use super::initial_guess::InitialGuess;
use super::life_model::{Ageing, LifeModel};
use super::periods::PeriodWeights;
use super::resistance::ResistanceEstimate;
use super::sample::Stretch;
use crate::calibrate::{Accumulator, Evaluation, Extent, ROOM_C, Solve, Spectrum, StartPrior, Stretches, Whitening};
use crate::data::OcvCurve;
use crate::error::Result;
use crate::model::Discretisation;
use crate::model::open::terms::AnyTerm;
use crate::model::open::{Cell, Columns, OpenModel, Sensitivities, Simulator, Term};
use crate::numeric::{Gaussian, MAD_TO_SIGMA, each, median, range};
use crate::progress::Counter;

/// For each solve, the share of the sum of squares that is negligible.
const TOLERANCES: [f64; 4] = [0.05, 0.03, 0.01, 0.001];
/// Of Student's t.
const FREEDOM: f64 = 5.0;
/// A row's SOC is good to this, so it counts for less where the curve is steep.
const SOC_ERROR: f64 = 0.004;
/// No log counts as more exact than this share of the voltage, which is about what the ladder and the blocks are.
const LEAST_ERROR: f64 = 5e-5;
/// How far a stretch's SOC may move in one solve, as a share of the range. It matters only where the curve is flat.
const START_SOC: f64 = 0.3;
/// The deviation of another state at a stretch's start, as a share of its rms: after a pause, and under load.
const START_IDLE: f64 = 0.2;
const START_LOADED: f64 = 1.5;
/// How far the model's resistance at 10 s may be from that of the steps.
const STEP_ERROR: f64 = 0.02;

/// What the model makes of one stretch, block by block.
pub(super) struct Trace {
    /// Measured less modelled. NaN where there is no voltage.
    pub residuals_v: Vec<f64>,
    pub socs: Vec<f64>,
    /// Of each state.
    mean_squares: Vec<f64>,
}

/// All that defines the sum of squares.
pub(super) struct Objective<'a> {
    pub life: LifeModel,
    pub initial_guess: &'a InitialGuess,
    pub stretches: &'a [Stretch<'a>],
    pub resistance: &'a ResistanceEstimate,
    /// For each stretch, of each block.
    weights: Vec<Vec<f64>>,
    whitening: Whitening,
    start_priors: Vec<StartPrior>,
}

/// A quantity of the model, with its gradient by the unknowns.
pub(super) struct Linearised {
    pub value: f64,
    pub gradient: Vec<f64>,
}

/// The age at the middle of a period.
pub(super) fn in_period(period: usize) -> PeriodWeights {
    [(period, 1.0), (period, 0.0)]
}

impl<'a> Objective<'a> {
    pub fn new(
        life: LifeModel,
        initial_guess: &'a InitialGuess,
        stretches: &'a [Stretch],
        resistance: &'a ResistanceEstimate,
    ) -> Self {
        let whitening = Whitening::NONE;
        Self { life, initial_guess, stretches, resistance, weights: Vec::new(), whitening, start_priors: Vec::new() }
    }

    pub fn cell<'m>(&'m self, model: &'m OpenModel) -> Cell<'m> {
        Cell {
            model,
            ocv: &self.initial_guess.curve,
            capacity_ah: self.initial_guess.capacity_ah,
            rule: Discretisation::Mean,
        }
    }

    /// The OCV with its correction.
    pub fn curve(&self, values: &[f64]) -> Result<OcvCurve> {
        let model = self.life.model_at(values, in_period(0));
        let correction = &model.ocv_correction().level;
        let mut socs: Vec<f64> = self.initial_guess.curve.points().iter().map(|point| point[0]).collect();
        socs.extend(&self.initial_guess.knots);
        socs.sort_by(f64::total_cmp);
        socs.dedup_by(|next, before| *next - *before < 1e-9);
        let point = |soc: f64| [soc, self.initial_guess.curve.voltage_v(soc) + correction.at(soc)];
        OcvCurve::try_from(socs.into_iter().map(point).collect::<Vec<_>>())
    }

    /// The sum of the model's parameters at the middle SOC and 25 C, each times a factor from its term and its place there.
    pub fn sum_of_parameters(
        &self,
        values: &[f64],
        age: PeriodWeights,
        factor: impl Fn(usize, &AnyTerm, usize) -> f64,
    ) -> Linearised {
        let model = self.life.model_at(values, age);
        let mut value = 0.0;
        let mut by_coefficient = Vec::new();
        for (term, entry) in model.terms.iter().enumerate() {
            for (parameter, map) in entry.parameters.iter().enumerate() {
                let factor = factor(term, &entry.term, parameter);
                let tangent = map.tangent(self.initial_guess.middle_soc(), model.thermal(ROOM_C));
                let first = by_coefficient.len();
                by_coefficient.resize(first + map.coefficient_count(), 0.0);
                value += factor * tangent.value;
                for &(coefficient, slope) in tangent.by_coefficient() {
                    by_coefficient[first + coefficient] += factor * slope;
                }
            }
        }
        let mut gradient = vec![0.0; values.len()];
        self.life.write_gradient(&by_coefficient, age, &mut gradient);
        Linearised { value, gradient }
    }

    /// The model's resistance so long into a step as the steps' is.
    fn step_resistance(&self, values: &[f64], age: PeriodWeights) -> Linearised {
        self.sum_of_parameters(values, age, |_, term, parameter| match term {
            AnyTerm::Resistance(rung) if parameter == 0 => -(-self.resistance.after_s / rung.tau_s).exp_m1(),
            _ => 0.0,
        })
    }

    fn traces(&self, values: &[f64], starts: &[Vec<f64>]) -> Vec<Trace> {
        each(self.stretches.iter().zip(starts).collect(), |(stretch, start)| {
            let model = self.life.model_at(values, stretch.age);
            let mut simulator = Simulator::new(self.cell(&model), start, values[self.life.current_offset_unknown()]);
            let mut trace = Trace { residuals_v: Vec::new(), socs: Vec::new(), mean_squares: vec![0.0; start.len()] };
            for (block, rows) in stretch.blocks.iter().zip(&stretch.rows) {
                trace.residuals_v.push(block.voltage_v - simulator.advance(rows));
                trace.socs.push(simulator.soc());
                for (mean_square, state) in trace.mean_squares.iter_mut().zip(simulator.states()) {
                    *mean_square += state * state / stretch.blocks.len() as f64;
                }
            }
            trace
        })
    }

    /// Sets the rows' weights and the priors of the starts, from how the model follows the stretches so far.
    fn weigh(&mut self, values: &[f64], starts: &[Vec<f64>]) -> Result<()> {
        let traces = self.traces(values, starts);
        let curve = self.curve(values)?;
        let least_v = LEAST_ERROR * curve.voltage_v(self.initial_guess.middle_soc()).abs();
        let usual_v = robust_error_v(traces.iter()).max(least_v);
        let [low, high] = self.initial_guess.soc_range();
        let mean_slope_v = (curve.voltage_v(high) - curve.voltage_v(low)) / (high - low);

        let mut spectrum = Spectrum::EMPTY;
        self.weights.clear();
        for trace in &traces {
            let weight = |(residual_v, &soc): (&f64, &f64)| {
                let of_slope_v = SOC_ERROR * (curve.tangent(soc).1 - mean_slope_v).max(0.0);
                let variance_v2 = usual_v * usual_v + of_slope_v * of_slope_v;
                (FREEDOM + 1.0) * usual_v * usual_v / (FREEDOM * variance_v2 + residual_v * residual_v)
            };
            let weights: Vec<f64> = trace.residuals_v.iter().zip(&trace.socs).map(weight).collect();
            let weighted = trace.residuals_v.iter().copied().zip(weights.iter().copied());
            spectrum.add(weighted.filter(|&(_, weight)| weight > 0.0));
            self.weights.push(weights);
        }
        self.whitening = Whitening::of_logs(&[spectrum], least_v * least_v, false).remove(0);

        let model = self.life.model_at(values, in_period(0));
        let unknown_starts: Vec<f64> = model.terms.iter().flat_map(|entry| entry.term.states()).collect();
        self.start_priors.clear();
        for ((stretch, trace), start) in self.stretches.iter().zip(&traces).zip(starts) {
            let first = &stretch.blocks[0];
            let share = if first.follows_gap && first.starts_idle { START_IDLE } else { START_LOADED };
            let deviation = |(&is_unknown, mean_square): (&f64, &f64)| {
                if is_unknown > 0.0 { share * mean_square.sqrt() } else { 0.0 }
            };
            let mut deviations: Vec<f64> = unknown_starts.iter().zip(&trace.mean_squares).map(deviation).collect();
            deviations[0] = START_SOC * (high - low);
            let mut means = vec![0.0; deviations.len()];
            means[0] = start[0];
            self.start_priors.push(StartPrior { means, deviations });
        }
        Ok(())
    }
}

impl Stretches for Objective<'_> {
    type Point = Vec<f64>;

    fn extents(&self) -> Vec<Extent> {
        self.life.extents.clone()
    }

    fn point(&self, values: &[f64]) -> Vec<f64> {
        values.to_vec()
    }

    fn start_prior(&self, stretch: usize) -> &StartPrior {
        &self.start_priors[stretch]
    }

    fn normal_equations(&self, values: &Vec<f64>, number: usize, start: &[f64], free_states: &[usize]) -> Gaussian {
        let stretch = &self.stretches[number];
        let model = self.life.model_at(values, stretch.age);
        let columns = Columns::of(&model);
        let of_states = free_states.iter().map(|&state| self.start_priors[number].deviations[state]);
        let units: Vec<f64> = of_states.chain(self.life.extents.iter().map(|extent| extent.unit)).collect();
        let mut sums = Accumulator::new(&units, &self.whitening);
        let mut entries = vec![0.0; units.len() + 1];
        let mut sensitivities =
            Sensitivities::new(self.cell(&model), start, values[self.life.current_offset_unknown()]);
        for ((block, rows), &weight) in stretch.blocks.iter().zip(&stretch.rows).zip(&self.weights[number]) {
            let modelled_v = sensitivities.advance(rows);
            if weight.is_nan() || weight <= 0.0 {
                continue;
            }
            let gradient = sensitivities.gradient();
            for (entry, &state) in entries.iter_mut().zip(free_states) {
                *entry = gradient[state];
            }
            let by_unknown = &mut entries[free_states.len()..units.len()];
            self.life.write_gradient(&gradient[columns.coefficient(0)..], stretch.age, by_unknown);
            by_unknown[self.life.current_offset_unknown()] = gradient[columns.offset()];
            entries[units.len()] = block.voltage_v - modelled_v;
            sums.push(&entries, weight);
        }
        sums.finish()
    }

    fn priors_around(&self, values: &[f64]) -> Gaussian {
        let mut priors = self.life.priors_around(values);
        for (period, measured) in self.resistance.trajectory.means.iter().enumerate() {
            let modelled = self.step_resistance(values, in_period(period));
            let slopes = modelled.gradient.iter().map(|slope| slope / modelled.value).enumerate();
            let factors: Vec<(usize, f64)> = slopes.filter(|(_, slope)| slope.abs() > 0.0).collect();
            priors.add_prior(&factors, measured - modelled.value.ln(), STEP_ERROR.powi(-2));
        }
        priors
    }
}

/// The robust standard deviation of the residuals. NaN of none.
pub(super) fn robust_error_v<'t>(traces: impl Iterator<Item = &'t Trace>) -> f64 {
    let sizes_v = traces.flat_map(|trace| &trace.residuals_v).map(|residual_v| residual_v.abs());
    MAD_TO_SIGMA * median(&mut sizes_v.filter(|size_v| !size_v.is_nan()).collect::<Vec<_>>())
}

/// The fitted model.
pub(super) struct LifeFit<'a> {
    pub objective: Objective<'a>,
    pub evaluation: Evaluation,
    pub converged: bool,
    /// Of each stretch.
    pub traces: Vec<Trace>,
    /// The OCV with its correction.
    pub curve: OcvCurve,
}

impl<'a> LifeFit<'a> {
    pub fn run(mut objective: Objective<'a>, solver: &dyn Solver, counter: &Counter) -> Result<Self> {
        let life = &objective.life;
        let mut values = vec![0.0; life.extents.len()];
        values[life.unknowns_of(Ageing::Capacity)].copy_from_slice(&objective.initial_guess.ln_capacities);
        let ln_ohms = &objective.resistance.trajectory.means;
        let usual = ln_ohms.iter().sum::<f64>() / ln_ohms.len() as f64;
        for (value, ln_ohm) in values[life.unknowns_of(Ageing::Fast)].iter_mut().zip(ln_ohms) {
            *value = ln_ohm - usual;
        }
        let states = life.model_at(&values, in_period(0)).state_count();
        let at_rest = |&soc: &f64| std::iter::once(soc).chain(std::iter::repeat(0.0)).take(states).collect();
        let mut starts: Vec<Vec<f64>> = objective.initial_guess.start_socs.iter().map(at_rest).collect();

        let mut solved: Option<(Summary, Evaluation)> = None;
        for (round, tolerance) in TOLERANCES.into_iter().enumerate() {
            objective.weigh(&values, &starts)?;
            if let Some((_, evaluation)) = solved.filter(|_| round + 1 == TOLERANCES.len()) {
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
        let of_period =
            self.objective.stretches.iter().zip(&self.traces).filter(move |(stretch, _)| stretch.period == period);
        of_period.map(|(_, trace)| trace)
    }

    /// The lowest and the highest SOC of all stretches.
    pub fn soc_range(&self) -> [f64; 2] {
        range(self.traces.iter().flat_map(|trace| trace.socs.iter().copied())).into()
    }

    /// The deviation of the measured voltages about the mean of their stretch.
    pub fn spread_v(&self) -> f64 {
        let mut square = WeightedMean::default();
        for stretch in self.objective.stretches {
            let mut mean = WeightedMean::default();
            stretch.blocks.iter().for_each(|block| mean.add(block.voltage_v, 1.0));
            stretch.blocks.iter().for_each(|block| square.add((block.voltage_v - mean.value()).powi(2), 1.0));
        }
        square.value().sqrt()
    }

    /// What it says of the logarithm of each period's [capacity](Self::capacity_ah), whatever the other unknowns are.
    pub fn capacity_likelihood(&self) -> Gaussian {
        let wanted = self.objective.life.unknowns_of(Ageing::Capacity);
        let others = (0..self.values().len()).filter(|unknown| !wanted.contains(unknown));
        let order: Vec<usize> = others.chain(wanted.clone()).collect();
        let (of_steps, _) = self.evaluation.total.restricted(&order).eliminate(order.len() - wanted.len());
        let shift: Vec<f64> = (0..wanted.len()).map(|period| -self.capacity_ah(in_period(period)).ln()).collect();
        of_steps.shifted(&shift)
    }
}

/// The root mean square of the residuals. NaN of none.
pub(super) fn rmse_v<'t>(traces: impl Iterator<Item = &'t Trace>) -> f64 {
    let mut square = WeightedMean::default();
    for residual_v in traces.flat_map(|trace| &trace.residuals_v) {
        square.add(residual_v * residual_v, 1.0);
    }
    square.value().sqrt()
}

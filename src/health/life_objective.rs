//! The least-squares problem of the [life model](super::life_model) on the sampled stretches of a log.
//!
//! The residuals are those of the blocks' mean voltages. They are whitened, so that a slow misfit does not count as
//! many independent errors. The model's resistance in each period is also held to that of the step responses; without
//! that, the fast and the slow resistances trade off in cycles at constant current.
//!
//! Each stretch's initial states are nuisance parameters with Gaussian priors.

use super::initial_guess::InitialGuess;
use super::life_model::LifeModel;
use super::life_priors::Ageing;
use super::periods::PeriodWeights;
use super::resistance::ResistanceEstimate;
use super::sample::Stretch;
use crate::calibrate::{Accumulator, Extent, ROOM_C, StartPrior, Stretches, WaveletSpectrum, Whitening};
use crate::data::OcvCurve;
use crate::error::Result;
use crate::model::Discretisation;
use crate::model::open::terms::AnyTerm;
use crate::model::open::{Cell, Columns, OpenModel, Sensitivities, Simulator, Term};
use crate::numeric::{Gaussian, MAD_TO_SIGMA, median, parallel_map};

/// The degrees of freedom of Student's t.
const FREEDOM: f64 = 5.0;
/// The error of a block's SOC, which lowers its weight where the curve is steep.
const SOC_ERROR: f64 = 0.004;
/// The floor of the residuals' standard deviation, as a share of the voltage. It is about the error of the ladder and
/// of the blocks' averaging.
const MIN_RELATIVE_ERROR: f64 = 5e-5;
/// The prior standard deviation of a stretch's initial SOC about its value so far, as a share of the SOC range. It
/// matters only where the curve is flat.
const START_SOC_SD: f64 = 0.3;
/// The prior standard deviation of any other initial state after a pause, as a share of that state's rms.
const IDLE_START_SD: f64 = 0.2;
/// The corresponding share for a stretch that starts under load.
const LOADED_START_SD: f64 = 1.5;
/// The relative error allowed between the model's resistance at 10 s and that of the step responses.
const STEP_ERROR: f64 = 0.02;

/// The simulation of one stretch, with a value for each block.
pub(super) struct Trace {
    /// The measured voltage less the modelled one. NaN where there is no voltage.
    pub residuals_v: Vec<f64>,
    pub socs: Vec<f64>,
    /// The mean square of each of the model's states.
    mean_squares: Vec<f64>,
}

/// The least-squares problem.
pub(super) struct Objective<'a> {
    pub life: LifeModel,
    pub initial_guess: &'a InitialGuess,
    pub stretches: &'a [Stretch<'a>],
    pub resistance: &'a ResistanceEstimate,
    /// The weight of each block, for each stretch.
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

    /// The initial OCV curve with its correction.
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

    /// A linear combination of the model's parameters at mid SOC and 25 C. `factor` takes a term's index, the term, and
    /// the parameter's index within the term.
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

    /// The model's resistance, at the same time into a step as that of the step responses.
    fn step_resistance(&self, values: &[f64], age: PeriodWeights) -> Linearised {
        self.sum_of_parameters(values, age, |_, term, parameter| match term {
            AnyTerm::Resistance(rung) if parameter == 0 => -(-self.resistance.after_s / rung.tau_s).exp_m1(),
            _ => 0.0,
        })
    }

    pub fn traces(&self, values: &[f64], starts: &[Vec<f64>]) -> Vec<Trace> {
        parallel_map(self.stretches.iter().zip(starts).collect(), |(stretch, start)| {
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

    /// Sets the blocks' weights, the whitening and the priors of the initial states, from the residuals so far.
    pub fn reweight(&mut self, values: &[f64], starts: &[Vec<f64>]) -> Result<()> {
        let traces = self.traces(values, starts);
        let curve = self.curve(values)?;
        self.update_weights(&traces, &curve);
        self.update_start_priors(values, starts, &traces);
        Ok(())
    }

    fn update_weights(&mut self, traces: &[Trace], curve: &OcvCurve) {
        let min_error_v = MIN_RELATIVE_ERROR * curve.voltage_v(self.initial_guess.middle_soc()).abs();
        let error_v = robust_error_v(traces.iter()).max(min_error_v);
        let [low, high] = self.initial_guess.soc_range();
        let mean_slope_v = (curve.voltage_v(high) - curve.voltage_v(low)) / (high - low);
        let student_weight = |(residual_v, &soc): (&f64, &f64)| {
            let (_, slope_v) = curve.tangent(soc);
            let soc_error_v = SOC_ERROR * (slope_v - mean_slope_v).max(0.0);
            let variance_v2 = error_v * error_v + soc_error_v * soc_error_v;
            (FREEDOM + 1.0) * error_v * error_v / (FREEDOM * variance_v2 + residual_v * residual_v)
        };

        let mut spectrum = WaveletSpectrum::EMPTY;
        self.weights.clear();
        for trace in traces {
            let weights: Vec<f64> = trace.residuals_v.iter().zip(&trace.socs).map(student_weight).collect();
            let weighted = trace.residuals_v.iter().copied().zip(weights.iter().copied());
            spectrum.add(weighted.filter(|&(_, weight)| weight > 0.0));
            self.weights.push(weights);
        }
        self.whitening = Whitening::for_logs(&[spectrum], min_error_v * min_error_v, false).remove(0);
    }

    /// The first state is the SOC, whose prior is centred on its value so far. The priors of the others are centred on
    /// 0.
    fn update_start_priors(&mut self, values: &[f64], starts: &[Vec<f64>], traces: &[Trace]) {
        let [low, high] = self.initial_guess.soc_range();
        let model = self.life.model_at(values, in_period(0));
        // An entry is positive if that state is unknown at a stretch's start.
        let state_uncertainties: Vec<f64> = model.terms.iter().flat_map(|entry| entry.term.states()).collect();
        self.start_priors.clear();
        for ((stretch, trace), start) in self.stretches.iter().zip(traces).zip(starts) {
            let first = &stretch.blocks[0];
            let share = if first.follows_gap && first.starts_idle { IDLE_START_SD } else { LOADED_START_SD };
            let mut deviations = Vec::new();
            for (&uncertainty, mean_square) in state_uncertainties.iter().zip(&trace.mean_squares) {
                deviations.push(if uncertainty > 0.0 { share * mean_square.sqrt() } else { 0.0 });
            }
            deviations[0] = START_SOC_SD * (high - low);
            let mut means = vec![0.0; deviations.len()];
            means[0] = start[0];
            self.start_priors.push(StartPrior { means, deviations });
        }
    }

    /// The unknowns to start from. The capacities are those of the initial guess, and the fast resistances follow the
    /// step responses.
    pub fn initial_values(&self) -> Vec<f64> {
        let mut values = vec![0.0; self.life.extents.len()];
        values[self.life.unknowns_of(Ageing::Capacity)].copy_from_slice(&self.initial_guess.ln_capacities);
        let ln_ohms = &self.resistance.trajectory.means;
        let mean_ln_ohm = ln_ohms.iter().sum::<f64>() / ln_ohms.len() as f64;
        for (value, ln_ohm) in values[self.life.unknowns_of(Ageing::Fast)].iter_mut().zip(ln_ohms) {
            *value = ln_ohm - mean_ln_ohm;
        }
        values
    }

    /// Each stretch's initial states to start from: at rest, at the guessed SOC.
    pub fn initial_starts(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let state_count = self.life.model_at(values, in_period(0)).state_count();
        let at_rest = |&soc: &f64| {
            let mut states = vec![0.0; state_count];
            states[0] = soc;
            states
        };
        self.initial_guess.start_socs.iter().map(at_rest).collect()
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

    fn normal_equations(
        &self,
        values: &Vec<f64>,
        stretch_index: usize,
        start: &[f64],
        free_states: &[usize],
    ) -> Gaussian {
        let stretch = &self.stretches[stretch_index];
        let model = self.life.model_at(values, stretch.age);
        let columns = Columns::of(&model);
        let state_units = free_states.iter().map(|&state| self.start_priors[stretch_index].deviations[state]);
        let units: Vec<f64> = state_units.chain(self.life.extents.iter().map(|extent| extent.scale)).collect();
        let mut equations = Accumulator::new(&units, &self.whitening);
        // A row has the derivatives by the free initial states, then those by the unknowns, and last the residual.
        let mut entries = vec![0.0; units.len() + 1];
        let mut sensitivities =
            Sensitivities::new(self.cell(&model), start, values[self.life.current_offset_unknown()]);
        for ((block, rows), &weight) in stretch.blocks.iter().zip(&stretch.rows).zip(&self.weights[stretch_index]) {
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
            equations.push(&entries, weight);
        }
        equations.finish()
    }

    fn priors_around(&self, values: &[f64]) -> Gaussian {
        let mut priors = self.life.priors_around(values);
        // The logarithm of each period's resistance, linearised, is held to that of the step responses.
        for (period, measured) in self.resistance.trajectory.means.iter().enumerate() {
            let modelled = self.step_resistance(values, in_period(period));
            let slopes = modelled.gradient.iter().map(|slope| slope / modelled.value).enumerate();
            let factors: Vec<(usize, f64)> = slopes.filter(|(_, slope)| slope.abs() > 0.0).collect();
            priors.add_prior(&factors, measured - modelled.value.ln(), STEP_ERROR.powi(-2));
        }
        priors
    }
}

/// The robust standard deviation of the residuals, from their median magnitude. NaN if there are none.
pub(super) fn robust_error_v<'t>(traces: impl Iterator<Item = &'t Trace>) -> f64 {
    let magnitudes_v = traces.flat_map(|trace| &trace.residuals_v).map(|residual_v| residual_v.abs());
    MAD_TO_SIGMA * median(&mut magnitudes_v.filter(|magnitude_v| !magnitude_v.is_nan()).collect::<Vec<_>>())
}

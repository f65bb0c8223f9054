//! What a solve holds fixed, and what is estimated again between solves: the noise, and the priors of each stretch's start.

use super::noise::{Spectrum, Whitening};
use super::options::FitOptions;
use super::placement::Placement;
use super::projection::StartPrior;
use super::stretches::{Logs, Stretch};
use super::structure::Strengths;
use crate::estimate::{HUBER_SIGMAS, InitialState, Loss, Weighting};
use crate::model::open::{Cell, OpenModel, Simulator, Term};
use crate::numeric::{MAD_TO_SIGMA, median, range};

/// No log counts as more exact than this share of the voltage. On a log without noise, a ladder's ripple would else pass for an effect.
const LEAST_ERROR: f64 = 5e-5;
/// Of a starting SOC that was found from the voltage.
const SOC_DEVIATION: f64 = 0.05;
/// The local variance is taken over so many fitted rows each way: some minutes, and so several changes of the load.
const NEIGHBOURS: usize = 50;
/// Of the Student-t weight on a part of a log with that variance. The misfit at the end of a discharge is many times the
/// usual one. Trusted alike, it bent the last knots so far that a deeper discharge was predicted 130 mV off, not 18.
const DEGREES_OF_FREEDOM: f64 = 8.0;

/// What the model makes of one stretch.
pub(super) struct Trace {
    /// Measured less modelled, at the end of each block. NaN where there is no voltage.
    residuals_v: Vec<f64>,
    /// Of each state.
    mean_squares: Vec<f64>,
    pub soc_range: [f64; 2],
}

impl Trace {
    pub fn new(cell: Cell, stretch: &Stretch, start: &[f64], offset_a: f64) -> Self {
        let mut simulator = Simulator::new(cell, start, offset_a);
        let mut residuals_v = Vec::new();
        let mut socs = Vec::new();
        let mut mean_squares = vec![0.0; start.len()];
        for (row, block) in stretch.blocks() {
            residuals_v.push(stretch.voltage_v[row] - simulator.advance(block));
            socs.push(simulator.soc());
            for (mean_square, state) in mean_squares.iter_mut().zip(simulator.states()) {
                *mean_square += state * state / stretch.block_ends.len() as f64;
            }
        }
        Self { residuals_v, mean_squares, soc_range: range(socs).into() }
    }
}

/// The SOC, and every other state at rest.
pub(super) fn at_rest(model: &OpenModel, soc: f64) -> Vec<f64> {
    let mut start = vec![0.0; model.state_count()];
    start[0] = soc;
    start
}

#[derive(Clone, Default)]
pub(super) struct Weights {
    /// Of each log.
    pub whitening: Vec<Whitening>,
    /// For each stretch, a factor on the weight of each block.
    pub robust: Vec<Vec<f64>>,
    /// Of each stretch.
    pub start_priors: Vec<StartPrior>,
    pub strengths: Strengths,
}

/// The mean of each value's neighbours, without those that are NaN.
fn local_means(values: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0];
    let mut counts = vec![0.0];
    for (k, value) in values.iter().enumerate() {
        sums.push(sums[k] + if value.is_nan() { 0.0 } else { *value });
        counts.push(counts[k] + f64::from(!value.is_nan()));
    }
    let mean = |k: usize| {
        let first = k.saturating_sub(NEIGHBOURS);
        let end = values.len().min(k + NEIGHBOURS + 1);
        (sums[end] - sums[first]).max(0.0) / (counts[end] - counts[first])
    };
    (0..values.len()).map(mean).collect()
}

fn median_of_present(lists: &[Vec<f64>]) -> f64 {
    median(&mut lists.iter().flatten().copied().filter(|value| !value.is_nan()).collect::<Vec<_>>())
}

/// Factors on the weights of one log's blocks, from their squared residuals in each stretch.
///
/// The spikes of the default loss have no weight already.
fn robust_weights(options: &FitOptions, squares_v2: &[Vec<f64>], least_v2: f64) -> Vec<Vec<f64>> {
    let mut weights: Vec<Vec<f64>> = squares_v2.iter().map(|squares| vec![1.0; squares.len()]).collect();
    let mut squares_v2 = squares_v2.to_vec();
    if options.loss == Loss::Huber {
        let corner_v2 = (HUBER_SIGMAS * MAD_TO_SIGMA).powi(2) * median_of_present(&squares_v2).max(least_v2);
        for (weight, square_v2) in weights.iter_mut().flatten().zip(squares_v2.iter_mut().flatten()) {
            *weight = (corner_v2 / *square_v2).sqrt().min(1.0);
            *square_v2 *= *weight;
        }
    }
    if options.weighting != Some(Weighting::None) {
        let local_v2: Vec<Vec<f64>> = squares_v2.iter().map(|squares| local_means(squares)).collect();
        let usual_v2 = median_of_present(&local_v2).max(least_v2);
        for (weight, local_v2) in weights.iter_mut().flatten().zip(local_v2.iter().flatten()) {
            *weight *= (DEGREES_OF_FREEDOM + 1.0) / (DEGREES_OF_FREEDOM + local_v2 / usual_v2);
        }
    }
    weights
}

impl Weights {
    /// From a trace of each stretch. The priors have their usual strengths.
    pub fn new(options: &FitOptions, logs: &Logs, placement: &Placement, model: &OpenModel, traces: &[Trace]) -> Self {
        let least_v2 = (LEAST_ERROR * placement.ocv.voltage_v(0.5)).powi(2);
        let stretches: Vec<(&Stretch, &Trace)> = logs.stretches.iter().zip(traces).collect();
        let mut robust = Vec::new();
        let mut spectra = Vec::new();
        for of_log in stretches.chunk_by(|a, b| a.0.log == b.0.log) {
            let squares_v2 = |&(stretch, trace): &(&Stretch, &Trace)| -> Vec<f64> {
                let residuals = stretch.block_ends.iter().zip(&trace.residuals_v);
                residuals.map(|(&row, volts)| stretch.weights[row] * volts * volts).collect()
            };
            let factors = robust_weights(options, &of_log.iter().map(squares_v2).collect::<Vec<_>>(), least_v2);
            let mut spectrum = Spectrum::EMPTY;
            for ((stretch, trace), factors) in of_log.iter().zip(&factors) {
                let weights =
                    stretch.block_ends.iter().zip(factors).map(|(&row, factor)| stretch.weights[row] * factor);
                let weighted = trace.residuals_v.iter().copied().zip(weights);
                spectrum.add(weighted.filter(|(residual_v, _)| !residual_v.is_nan()));
            }
            spectra.push(spectrum);
            robust.extend(factors);
        }

        let shares: Vec<f64> = model.terms.iter().flat_map(|entry| entry.term.states()).collect();
        let is_free = options.initial_state == InitialState::Free;
        let mut start_priors = Vec::new();
        for (trace, start) in traces.iter().zip(&placement.starts) {
            let deviation = |(share, mean_square): (&f64, &f64)| if is_free { share * mean_square.sqrt() } else { 0.0 };
            let mut deviations: Vec<f64> = shares.iter().zip(&trace.mean_squares).map(deviation).collect();
            deviations[0] = if start.is_known { 0.0 } else { SOC_DEVIATION };
            start_priors.push(StartPrior { means: at_rest(model, start.soc), deviations });
        }
        let whitening = Whitening::of_logs(&spectra, least_v2, options.weighting != Some(Weighting::None));
        Self { whitening, robust, start_priors, strengths: Strengths::default() }
    }
}

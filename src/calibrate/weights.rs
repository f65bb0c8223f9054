//! What a solve holds fixed, and what is estimated again from the residuals between solves, as in iteratively
//! reweighted least squares (IRLS): each log's whitening, each block's robust weight, and the prior of each stretch's
//! initial states.
//!
//! A block's robust weight is Huber's, if that loss is chosen, times the Student-t weight
//! `(dof + 1) / (dof + local variance / median local variance)`.

use super::noise::{WaveletSpectrum, Whitening};
use super::options::FitOptions;
use super::placement::Placement;
use super::projection::StartPrior;
use super::stretches::{Logs, Stretch};
use super::structure::Strengths;
use crate::estimate::{HUBER_SIGMAS, InitialState, Loss, Weighting};
use crate::model::open::{Cell, OpenModel, Simulator, Term};
use crate::numeric::{MAD_TO_SIGMA, median, range};

/// The floor on the noise, as a share of the voltage. In a log without noise, a ladder's ripple would otherwise be
/// taken for an effect.
const MIN_RELATIVE_ERROR: f64 = 5e-5;
/// The prior standard deviation of a starting SOC that was found from the voltage.
const SOC_DEVIATION: f64 = 0.05;
/// The local variance is taken over this many fitted rows each way: some minutes, and so several changes of the load.
const NEIGHBOURS: usize = 50;
/// The degrees of freedom of the Student-t weight. The misfit at the end of a discharge is many times the usual one.
/// At full weight, it bent the last knots so far that a deeper discharge was predicted 130 mV off, not 18.
const STUDENT_DOF: f64 = 8.0;

/// A summary of the model's simulation of one stretch.
pub(super) struct Trace {
    /// The measured less the modelled voltage, at the end of each block. NaN where there is no voltage.
    residuals_v: Vec<f64>,
    /// The mean square of each state.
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

/// The initial states with this SOC, and with every other state at rest.
pub(super) fn at_rest(model: &OpenModel, soc: f64) -> Vec<f64> {
    let mut start = vec![0.0; model.state_count()];
    start[0] = soc;
    start
}

#[derive(Clone, Default)]
pub(super) struct Weights {
    /// One for each log.
    pub whitening: Vec<Whitening>,
    /// For each stretch, a factor on the weight of each block.
    pub robust: Vec<Vec<f64>>,
    /// One for each stretch.
    pub start_priors: Vec<StartPrior>,
    pub strengths: Strengths,
}

/// The moving average over [`NEIGHBOURS`] values each way, without those that are NaN.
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

fn median_without_nan(lists: &[Vec<f64>]) -> f64 {
    median(&mut lists.iter().flatten().copied().filter(|value| !value.is_nan()).collect::<Vec<_>>())
}

/// Factors on the weights of one log's blocks, from their squared residuals in each stretch.
///
/// The default loss needs nothing here, since the spikes that it finds already have a weight of 0.
fn robust_weights(options: &FitOptions, squares_v2: &[Vec<f64>], floor_v2: f64) -> Vec<Vec<f64>> {
    let mut weights: Vec<Vec<f64>> = squares_v2.iter().map(|squares| vec![1.0; squares.len()]).collect();
    let mut squares_v2 = squares_v2.to_vec();
    if options.loss == Loss::Huber {
        let threshold_v2 = (HUBER_SIGMAS * MAD_TO_SIGMA).powi(2) * median_without_nan(&squares_v2).max(floor_v2);
        for (weight, square_v2) in weights.iter_mut().flatten().zip(squares_v2.iter_mut().flatten()) {
            *weight = (threshold_v2 / *square_v2).sqrt().min(1.0);
            *square_v2 *= *weight;
        }
    }
    if options.weighting != Some(Weighting::None) {
        let local_v2: Vec<Vec<f64>> = squares_v2.iter().map(|squares| local_means(squares)).collect();
        let median_v2 = median_without_nan(&local_v2).max(floor_v2);
        for (weight, local_v2) in weights.iter_mut().flatten().zip(local_v2.iter().flatten()) {
            *weight *= (STUDENT_DOF + 1.0) / (STUDENT_DOF + local_v2 / median_v2);
        }
    }
    weights
}

/// The prior of each stretch's initial states. The SOC is near its first guess. Each other state is near rest, with a
/// deviation that is its term's share of the state's root mean square over the stretch.
fn start_priors(options: &FitOptions, placement: &Placement, model: &OpenModel, traces: &[Trace]) -> Vec<StartPrior> {
    let shares: Vec<f64> = model.terms.iter().flat_map(|entry| entry.term.states()).collect();
    let is_free = options.initial_state == InitialState::Free;
    let mut priors = Vec::new();
    for (trace, start) in traces.iter().zip(&placement.starts) {
        let mut deviations = Vec::new();
        for (share, mean_square) in shares.iter().zip(&trace.mean_squares) {
            deviations.push(if is_free { share * mean_square.sqrt() } else { 0.0 });
        }
        deviations[0] = if start.is_known { 0.0 } else { SOC_DEVIATION };
        priors.push(StartPrior { means: at_rest(model, start.soc), deviations });
    }
    priors
}

/// A stretch's squared residuals, each times the user's weight of its row.
fn weighted_squares_v2(stretch: &Stretch, trace: &Trace) -> Vec<f64> {
    let residuals = stretch.block_ends.iter().zip(&trace.residuals_v);
    residuals.map(|(&row, residual_v)| stretch.weights[row] * residual_v * residual_v).collect()
}

impl Weights {
    /// `traces` has one for each stretch. The priors get their default strengths.
    pub fn new(options: &FitOptions, logs: &Logs, placement: &Placement, model: &OpenModel, traces: &[Trace]) -> Self {
        let floor_v2 = (MIN_RELATIVE_ERROR * placement.ocv.voltage_v(0.5)).powi(2);
        let stretches: Vec<(&Stretch, &Trace)> = logs.stretches.iter().zip(traces).collect();
        let mut robust = Vec::new();
        let mut spectra = Vec::new();
        for log_stretches in stretches.chunk_by(|(a, _), (b, _)| a.log == b.log) {
            let squares_v2: Vec<Vec<f64>> =
                log_stretches.iter().map(|(stretch, trace)| weighted_squares_v2(stretch, trace)).collect();
            let log_factors = robust_weights(options, &squares_v2, floor_v2);
            let mut spectrum = WaveletSpectrum::EMPTY;
            for ((stretch, trace), factors) in log_stretches.iter().zip(&log_factors) {
                let weights =
                    stretch.block_ends.iter().zip(factors).map(|(&row, factor)| stretch.weights[row] * factor);
                let weighted = trace.residuals_v.iter().copied().zip(weights);
                spectrum.add(weighted.filter(|(residual_v, _)| !residual_v.is_nan()));
            }
            spectra.push(spectrum);
            robust.extend(log_factors);
        }
        let by_time_scale = options.weighting != Some(Weighting::None);
        Self {
            whitening: Whitening::for_logs(&spectra, floor_v2, by_time_scale),
            robust,
            start_priors: start_priors(options, placement, model, traces),
            strengths: Strengths::default(),
        }
    }
}

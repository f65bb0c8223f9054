//! The residual of each sample, and their statistics.

use std::ops::Range;

use pulp::Arch;

use super::case::{Case, Linearised};
use super::compress::kernels::{PAD, add_changes, add_powers, combine_each, multiply};
use super::compress::{Buffer, CHUNK};
use super::linalg::dot;
use super::result::ResidualStatistics;
use crate::data::Log;
use crate::error::Warning;

/// Residuals are summed in runs of this many chunks, which spreads the cost of each call.
const RUN: usize = 8 * CHUNK;

/// A cell's fit, and what one pass over the log finds of it.
pub(super) struct Survey<'s, 'a> {
    pub case: &'s Case<'a>,
    pub linear: &'s Linearised<'a>,
    pub level: usize,
    pub moments: Moments,
    /// Measured minus modelled voltage at each row of the log, NaN where there is none. Empty unless it is kept.
    pub residual_v: Vec<f64>,
}

impl<'s, 'a> Survey<'s, 'a> {
    pub fn new(case: &'s Case<'a>, linear: &'s Linearised<'a>, level: usize, keep: bool) -> Self {
        let residual_v = if keep { vec![f64::NAN; case.frame.log.len()] } else { Vec::new() };
        Self { case, linear, level, moments: Moments::default(), residual_v }
    }

    /// `run` has the modelled drop of some samples of stretch `k`, after the residual of the one before.
    fn add(&mut self, k: usize, samples: Range<usize>, run: &mut [f64]) {
        let (frame, trace) = (self.case.frame, &self.case.voltage.traces[k]);
        let run = &mut run[..=samples.len()];
        trace.with_drops(samples.clone(), &mut run[1..], |modelled, measured| *modelled -= measured);
        let first_row = trace.stretch.rows.start + samples.start;
        if !self.residual_v.is_empty() {
            self.residual_v[first_row..][..samples.len()].copy_from_slice(&run[1..]);
        }
        let (before, squares) = (usize::from(samples.start > 0), self.moments.powers[1]);
        let linked = samples.start - before..samples.end;
        let weights = self.case.weights(k).map(|weights| &weights[linked.clone()]);
        self.moments.add(frame.arch, &run[1 - before..], &trace.stretch.current_a[linked], weights, before);
        self.moments.tenths[10 * (first_row + samples.len() / 2) / frame.log.len()] += self.moments.powers[1] - squares;
        run[0] = run[samples.len()];
    }

    /// Goes through the log once for all these cells, which must share their blocks.
    pub fn run(cells: &mut [Self]) {
        let Some(blocks) = cells.first().map(|cell| &cell.linear.blocks) else { return };
        let mut runs = Buffer::zeros(cells.len() * (PAD + RUN));
        for (k, block) in blocks.iter().enumerate() {
            let coefficients: Vec<Vec<f64>> = cells
                .iter()
                .map(|cell| block.coefficients(cell.level, Some(cell.linear.cell), &cell.linear.weights))
                .collect();
            let (arch, width, columns) = (block.arch(), block.inner(), block.design.columns());
            // With the columns contiguous, each cell needs no sums across a vector. That repays turning the rows.
            let mut turned = (cells.len() > 3).then(|| Buffer::zeros(columns * CHUNK));
            block.design.for_each_chunk(width, |samples, rows| {
                for (column, out) in turned.iter_mut().flat_map(|turned| turned.chunks_exact_mut(CHUNK)).enumerate() {
                    out.iter_mut().zip(rows.chunks_exact(width)).for_each(|(out, row)| *out = row[column]);
                }
                let offset = samples.start % RUN;
                match &turned {
                    Some(turned) => {
                        combine_each(arch, &coefficients, turned, CHUNK, PAD + RUN, &mut runs[PAD + offset..])
                    }
                    None => coefficients
                        .iter()
                        .zip(runs.chunks_exact_mut(PAD + RUN))
                        .for_each(|(coefficients, run)| multiply(arch, rows, coefficients, &mut run[PAD + offset..])),
                }
                if offset + CHUNK == RUN || samples.end == block.design.stretch.len() {
                    for (cell, run) in cells.iter_mut().zip(runs.chunks_exact_mut(PAD + RUN)) {
                        cell.add(k, samples.start - offset..samples.end, &mut run[PAD - 1..]);
                    }
                }
            });
        }
    }
}

/// Sums over the samples that count.
#[derive(Default)]
pub(super) struct Moments {
    count: f64,
    /// The first four powers.
    powers: [f64; 4],
    pub weighted_squares: f64,
    /// Over pairs of consecutive samples: the squared changes of the weighted residual and of the
    /// current, the product of those, and the largest of the first.
    changes: [f64; 4],
    pairs: f64,
    /// The sum of squares in each tenth of the log.
    tenths: [f64; 10],
}

impl Moments {
    /// The first `known` samples were added before, and only start the changes.
    fn add(&mut self, arch: Arch, residual_v: &[f64], current_a: &[f64], weights: Option<&[f64]>, known: usize) {
        let Some(weights) = weights else { return self.add_counted(arch, &residual_v[known..], residual_v, current_a) };
        let counted = || (0..weights.len()).filter(|&k| weights[k] > 0.0);
        let new: Vec<f64> = counted().filter(|&k| k >= known).map(|k| residual_v[k]).collect();
        let (weighted, current_a): (Vec<f64>, Vec<f64>) =
            counted().map(|k| (residual_v[k] * weights[k].sqrt(), current_a[k])).unzip();
        if !new.is_empty() {
            self.add_counted(arch, &new, &weighted, &current_a);
        }
    }

    /// `weighted` and `current_a` may start with the sample before the `new` ones.
    fn add_counted(&mut self, arch: Arch, new: &[f64], weighted: &[f64], current_a: &[f64]) {
        let (squares, own) = (self.powers[1], &weighted[weighted.len() - new.len()..]);
        add_powers(arch, new, &mut self.powers);
        add_changes(arch, weighted, current_a, &mut self.changes);
        self.weighted_squares += if std::ptr::eq(own, new) { self.powers[1] - squares } else { dot(own, own) };
        (self.count, self.pairs) = (self.count + new.len() as f64, self.pairs + (weighted.len() - 1) as f64);
    }

    /// Of the weighted residual, from one sample that counts to the next.
    pub fn largest_change_v(&self) -> f64 {
        self.changes[3].sqrt()
    }

    pub fn rmse_v(&self) -> f64 {
        (self.powers[1] / self.count).sqrt()
    }

    /// How much noisier the residuals are where the current moves, which is where the information is.
    /// At least 1; it multiplies the covariance.
    pub fn unevenness(&self) -> f64 {
        let [residual, current, product, _] = self.changes;
        (self.pairs * product / (residual * current)).max(1.0)
    }

    /// Says where the model fails, if most of its error is in one part of the log.
    pub fn misfit_warning(&self, log: &Log) -> Option<Warning> {
        let (tenth, worst) = self.tenths.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
        let share = worst / self.powers[1];
        let everywhere = self.tenths.iter().filter(|&&squares| squares > 0.0).count() >= 5;
        (share > 0.6 && everywhere && self.rmse_v() > 1e-4).then(|| {
            let [from_s, until_s] = [tenth, tenth + 1].map(|end| log.time_s[end * (log.len() - 1) / 10] - log.origin_s());
            let message = format!(
                "{:.0} % of the squared error lies between {from_s:.0} and {until_s:.0} s, where the cell behaves differently, as it does near empty; --from and --until can leave that out",
                100.0 * share
            );
            Warning::new("local_misfit", message)
        })
    }

    pub fn statistics(&self) -> ResidualStatistics {
        let [mean, second, third, fourth] = self.powers.map(|sum| sum / self.count);
        let variance = (second - mean * mean).max(f64::MIN_POSITIVE);
        let skewness = (third - 3.0 * mean * second + 2.0 * mean.powi(3)) / variance.powf(1.5);
        let excess_kurtosis = (fourth - 4.0 * mean * third + 6.0 * mean * mean * second - 3.0 * mean.powi(4))
            / (variance * variance)
            - 3.0;
        // Jarque and Bera's statistic is chi-squared with two degrees of freedom.
        let jarque_bera = self.count / 6.0 * (skewness * skewness + excess_kurtosis * excess_kurtosis / 4.0);
        let weighted_variance = variance * self.weighted_squares / self.powers[1];
        ResidualStatistics {
            mean_v: mean,
            std_v: (variance * self.count / (self.count - 1.0)).sqrt(),
            skewness,
            excess_kurtosis,
            normality_p: (-0.5 * jarque_bera).exp(),
            autocorrelation: 1.0 - 0.5 * self.changes[0] / self.pairs / weighted_variance,
        }
    }
}

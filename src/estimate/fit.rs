//! The steps of a fit, from a frame to an estimate for each of its cells.

use super::case::Case;
use super::config::OcvCorrection;
use super::frame::Frame;
use super::loss::Reweighting;
use super::residuals::Survey;
use super::solve::{Solved, solve};
use super::voltage::Voltage;
use super::{Estimate, Plan};
use crate::data::Log;
use crate::error::{Error, Result, require};
use crate::numeric::each;

const MAX_ROUNDS: usize = 20;
/// Cells are fitted in groups of at most this size, whatever the number of threads. A group's rows fit the cache.
const GROUP: usize = 128;

/// Why a cell has no estimate: as a word for a track's row, and as an error for a fit.
#[derive(Clone, Debug)]
pub(crate) struct Unfit {
    pub status: &'static str,
    pub error: Error,
}

/// What is not the data's fault is a mistake in the settings.
const SETTINGS: &str = "settings";

impl From<Error> for Unfit {
    fn from(error: Error) -> Self {
        Self { status: SETTINGS, error }
    }
}

pub(super) type Fitted<T> = std::result::Result<T, Unfit>;

impl Plan {
    /// Fits a log of one cell.
    pub fn fit(&self, log: &Log) -> Result<Estimate> {
        let cells = log.channels.len();
        require!(cells > 0, "the log has no voltage to fit");
        require!(
            cells == 1,
            "the log has {cells} voltage columns; pick one with --voltage-column, or use `ecmfit track` for all of them"
        );
        let channel = &log.channels[0];
        require!(channel.voltage_v.iter().any(|v| !v.is_nan()), "column `{}` holds no usable voltage", channel.name);
        let mut estimate = Frame::new(self, log)?.fit(true)?.remove(0).map_err(|unfit| unfit.error)?;
        estimate.warnings.splice(..0, log.warnings.iter().chain(&self.cell.warnings).cloned());
        Ok(estimate)
    }
}

impl Frame<'_> {
    /// Fits every cell. An error is a mistake in the settings.
    pub fn fit(&self, keep_residuals: bool) -> Result<Vec<Fitted<Estimate>>> {
        let plan = self.plan;
        require!(
            plan.fit.ocv_correction >= OcvCorrection::Linear
                || (plan.cell.ocv.is_some() && (plan.cell.capacity_ah.is_some() || self.log.soc.is_some())),
            "this `fit.ocv_correction` cannot estimate the OCV: give --ocv and --capacity, or set it to \"piecewise\""
        );
        let channels: Vec<usize> = (0..self.log.channels.len()).collect();
        let groups = channels.chunks(channels.len().div_ceil(channels.len().div_ceil(GROUP).max(1)).max(1));
        let fits: Vec<_> =
            each(groups.collect(), |group| self.fit_group(group, keep_residuals)).into_iter().flatten().collect();
        match fits.iter().filter_map(|fit| fit.as_ref().err()).find(|unfit| unfit.status == SETTINGS) {
            Some(unfit) => Err(unfit.error.clone()),
            None => Ok(fits),
        }
    }

    /// The cells that have every sample share both passes over the log.
    fn fit_group(&self, channels: &[usize], keep: bool) -> Vec<Fitted<Estimate>> {
        let voltages: Vec<Fitted<Voltage>> = channels.iter().map(|&channel| Voltage::new(self, channel)).collect();
        let sharing: Vec<&Voltage> = voltages.iter().flatten().filter(|_| !self.direct).collect();
        let mut cases = Case::shared(self, &sharing);
        cases.retain(Case::is_complete);
        let mut attempts = attempt(&cases, 1.0, keep).into_iter().zip(&cases).peekable();
        let paired = voltages.iter().map(|voltage| {
            let voltage = voltage.as_ref().map_err(Unfit::clone)?;
            Ok((voltage, attempts.next_if(|(_, case)| std::ptr::eq(case.voltage, voltage))))
        });
        each(paired.collect(), |paired: Fitted<_>| {
            let (voltage, shared) = paired?;
            if let Some((first, case)) = shared {
                return refine(case, first?, keep);
            }
            let case = [Case::weighted(self, voltage, voltage.level, |_| 1.0)];
            refine(&case[0], attempt(&case, 1.0, keep).remove(0)?, keep)
        })
    }
}

/// One least-squares fit.
struct Attempt {
    estimate: Estimate,
    level: usize,
    /// What the robust loss makes of its residuals.
    weights: Option<Reweighting>,
}

/// Fits cases that share their blocks. `inflation` multiplies their covariances.
fn attempt(cases: &[Case], inflation: f64, keep: bool) -> Vec<Fitted<Attempt>> {
    let solved: Vec<Fitted<Solved>> = each(cases.iter().collect(), solve);
    let sound = cases.iter().zip(&solved).filter_map(|(case, solved)| Some((case, solved.as_ref().ok()?)));
    let mut surveys: Vec<Survey> =
        sound.map(|(case, solved)| Survey::new(case, &solved.linear, solved.level, keep)).collect();
    Survey::run(&mut surveys);
    let mut surveys = surveys.into_iter();
    let paired = solved.iter().map(|solved| {
        Ok((solved.as_ref().map_err(Unfit::clone)?, surveys.next().expect("each solved case has a survey")))
    });
    let finish = |paired: Fitted<(&Solved, Survey)>| {
        let (solved, Survey { case, linear, level, moments, residual_v }) = paired?;
        // Samples that are already left out do not show in the largest change.
        let largest_change_v = if case.is_reweighted { f64::INFINITY } else { moments.largest_change_v() };
        let weights = Reweighting::is_possible(case, largest_change_v).then(|| {
            let mut again = Vec::from_iter((!keep).then(|| Survey::new(case, linear, level, true)));
            Survey::run(&mut again);
            Reweighting::new(case, again.first().map_or(&residual_v, |again| &again.residual_v))
        });
        Ok(Attempt {
            estimate: Estimate { residual_v, ..(solved.conclude)(linear, &moments, inflation) },
            level,
            weights: weights.flatten(),
        })
    };
    each(paired.collect(), finish)
}

/// Fits again while the robust loss changes the weights, or the OCV wants more segments.
fn refine(first: &Case, mut last: Attempt, keep: bool) -> Fitted<Estimate> {
    let (mut finest, mut weights, mut evaluations) = (first.level, None::<Reweighting>, 0);
    let mut finer = first.finer_level(last.level);
    for _ in 0..MAX_ROUNDS {
        let next = last.weights.take().filter(|next| weights.as_ref().is_none_or(|weights| !next.is_like(weights)));
        // Spikes would pass for OCV, so they go first.
        match finer.filter(|_| next.is_none() || weights.is_some()) {
            None if next.is_none() => break,
            finer => finest = finer.unwrap_or(finest),
        }
        weights = next.or(weights);
        evaluations += last.estimate.solver.evaluations;
        let mut case = Case::weighted(first.frame, first.voltage, finest, |row| {
            weights.as_ref().map_or(1.0, |weights| weights.factors[row])
        });
        case.is_reweighted = weights.is_some();
        last = attempt(std::slice::from_ref(&case), weights.as_ref().map_or(1.0, |weights| weights.inflation), true)
            .remove(0)?;
        finer = case.finer_level(last.level);
    }
    let mut estimate = last.estimate;
    estimate.solver.evaluations += evaluations;
    estimate.warnings.extend(weights.and_then(|weights| weights.warning));
    Ok(if keep { estimate } else { Estimate { residual_v: Vec::new(), ..estimate } })
}

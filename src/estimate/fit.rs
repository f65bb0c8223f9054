//! The steps of a fit, from a frame to an estimate for each of its cells.

use rayon::prelude::*;

use super::case::{Case, Solution};
use super::conclude::{conclude, linearise};
use super::config::{Guess, LadderKind, OcvCorrection};
use super::frame::Frame;
use super::identify::weak_current;
use super::loss::Reweighting;
use super::residuals::{Moments, residuals};
use super::search::search;
use super::space::{CircuitSpace, Space};
use super::voltage::Voltage;
use super::{Estimate, Plan};
use crate::data::Log;
use crate::error::{Error, Result, require};
use crate::numeric::{Stream, random};

const MAX_ROUNDS: usize = 20;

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

type Fitted<T> = std::result::Result<T, Unfit>;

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
        let voltages: Vec<Fitted<Voltage>> =
            (0..self.log.channels.len()).into_par_iter().map(|channel| Voltage::new(self, channel)).collect();
        let complete: Vec<&Voltage> = voltages.iter().flatten().filter(|voltage| voltage.complete).collect();
        let mut shared = Case::shared(self, &complete).into_iter();
        let cases: Vec<_> = voltages
            .iter()
            .map(|voltage| voltage.as_ref().map(|voltage| (voltage, voltage.complete.then(|| shared.next()).flatten())))
            .collect();
        let fit = |case: std::result::Result<(_, Option<_>), &Unfit>| {
            let (voltage, case): (&Voltage, _) = case.map_err(Unfit::clone)?;
            let estimate = fit_case(case.unwrap_or_else(|| Case::weighted(self, voltage, voltage.level, |_| 1.0)))?;
            Ok(if keep_residuals { estimate } else { Estimate { residual_v: Vec::new(), ..estimate } })
        };
        let fits: Vec<Fitted<Estimate>> = cases.into_par_iter().map(fit).collect();
        match fits.iter().filter_map(|fit| fit.as_ref().err()).find(|unfit| unfit.status == SETTINGS) {
            Some(unfit) => Err(unfit.error.clone()),
            None => Ok(fits),
        }
    }
}

/// One least-squares fit.
struct Attempt {
    estimate: Estimate,
    level: usize,
    /// Between consecutive residuals.
    largest_change_v: f64,
}

/// Fits, and fits again while the robust loss changes the weights or the OCV wants more segments.
fn fit_case(first: Case) -> Fitted<Estimate> {
    let (mut case, mut weights, mut evaluations) = (first, None::<Reweighting>, 0);
    for round in 0.. {
        let Attempt { mut estimate, level, largest_change_v } =
            attempt(&case, weights.as_ref().map_or(1.0, |weights| weights.inflation))?;
        evaluations += estimate.solver.evaluations;
        // Samples that are already left out do not show in the largest change.
        let next = Reweighting::new(
            &case,
            &estimate.residual_v,
            if weights.is_some() { f64::INFINITY } else { largest_change_v },
        );
        let next = next.filter(|next| weights.as_ref().is_none_or(|weights| !next.is_like(weights)));
        // Spikes would pass for OCV, so they go first.
        let finer = case.finer_level(level).filter(|_| next.is_none() || weights.is_some());
        if round == MAX_ROUNDS || (next.is_none() && finer.is_none()) {
            estimate.solver.evaluations = evaluations;
            estimate.warnings.extend(weights.and_then(|weights| weights.warning));
            return Ok(estimate);
        }
        weights = next.or(weights);
        let factor = |row: usize| weights.as_ref().map_or(1.0, |weights| weights.factors[row]);
        case = Case::weighted(case.frame, case.voltage, finer.unwrap_or(case.level), factor);
    }
    unreachable!("the last round returns")
}

fn attempt(case: &Case, inflation: f64) -> Fitted<Attempt> {
    case.check_size().map_err(|error| Unfit { status: "too_few_samples", error })?;
    if let Some(reason) = weak_current(case) {
        return Err(Unfit { status: "no_excitation", error: Error::NoResult(reason) });
    }
    case.frame.log.require_sign().map_err(|error| Unfit { status: "sign_unknown", error })?;
    let plan = case.frame.plan;
    if plan.model.ladder == LadderKind::Valsa {
        let mut best = search(case, 0)?;
        for start in 1..plan.starts() {
            let other = search(case, start)?;
            let evaluations = best.solution.summary.evaluations + other.solution.summary.evaluations;
            if improves(&other.solution, &best.solution) {
                best = other;
            }
            best.solution.summary.evaluations = evaluations;
        }
        let mut attempt = finish(case, &best.space, best.solution, inflation);
        attempt.estimate.branches = Some(best.branches);
        attempt.estimate.warnings.extend(best.warnings);
        return Ok(attempt);
    }
    let space = CircuitSpace::new(plan, &case.voltage.scales)?;
    let level = case.level;
    let projection = case.projection(level);
    let solve = |start: usize| {
        let automatic = start == 0 && plan.fit.guess == Guess::Auto;
        let point = if automatic {
            space.start()
        } else {
            space.random_start(&mut random(plan.fit.seed, Stream::Start, start as u64), start == 0)
        };
        case.solve(&space, &*projection, level, &point)
    };
    let best = (1..plan.starts())
        .map(solve)
        .fold(solve(0), |best, other| if improves(&other, &best) { other.after(&best) } else { best.after(&other) });
    Ok(finish(case, &space, best, inflation))
}

/// Ties go to the earlier start, so that round-off does not choose.
fn improves(new: &Solution, best: &Solution) -> bool {
    let (new, best) = (&new.summary, &best.summary);
    let lower_than = |share: f64| new.sum_of_squares < share * best.sum_of_squares || !best.sum_of_squares.is_finite();
    match (new.termination.is_converged(), best.termination.is_converged()) {
        (true, false) => lower_than(1.0 + 1e-5),
        (false, true) => lower_than(1.0 - 1e-5),
        _ => lower_than(1.0 - 1e-9),
    }
}

fn finish(case: &Case, space: &impl Space, solution: Solution, inflation: f64) -> Attempt {
    let mut solution = case.simplify(space, solution);
    space.order(&mut solution.summary.x);
    let linear = linearise(case, space, &solution);
    let residual_v = residuals(case, &linear, solution.level);
    let moments = Moments::of(case, &residual_v);
    let level = solution.level;
    let estimate = Estimate { residual_v, ..conclude(case, space, solution, &linear, &moments, inflation) };
    Attempt { estimate, level, largest_change_v: moments.largest_change_v }
}

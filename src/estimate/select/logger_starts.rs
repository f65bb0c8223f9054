//! Where the wide search for a logger starts.
//!
//! Without its filter, a smoothed voltage passes for a circuit with no resistor, and no small step leads
//! from there to the truth. So there are three starts, and each is judged by where its first steps end.

use super::logger_search::{case, towards};
use super::plan::Plan;
use super::time_scales::Noise;
use super::trial::Trial;
use crate::error::Result;
use crate::model::Discretisation;
use crate::model::logger::{Filter, place};

/// Smoothings of 0.5 to 32 rows, about a factor of two apart.
const POLES: [f64; 7] = [0.35, 0.55, 0.7, 0.8, 0.88, 0.94, 0.97];
/// A smoothed voltage peaks up to so many rows after it starts to follow.
const MOST_EARLIER: usize = 4;
/// From this time scale on, which spans 64 rows, the taps change little. Short stretches keep their four slowest.
const SLOW: usize = 5;
const KEPT: usize = 4;
/// The weight of the faster ones. With none at all, what only they determine would run off.
const HARDLY: f64 = 1e-5;
/// A later start must end better than an earlier one by this much of -2 log-likelihood.
const MARGIN: f64 = 5.0;
const STEPS: usize = 3;
/// About what a verdict charges for a pole with no taps.
const POLE_COMPLEXITY: f64 = 20.0;

/// A circuit that is seen through a filter.
#[derive(Clone)]
struct Start<'a> {
    trial: Trial<'a>,
    filter: Filter,
}

/// Sets the plan's filter. `plain` is solved through the one that it has, with the weights of `noise`.
pub fn best_start<'a>(plain: Trial<'a>, noise: &Noise, plan: &mut Plan<'a>) -> Result<Trial<'a>> {
    let filter = plan.logger.filter.clone();
    let slow = Start { trial: from_slow_changes(&plain, noise)?, filter: filter.clone() };
    let smoothed = best_smoothing(&plain, POLE_COMPLEXITY * noise.variance() * plan.unevenness, plan)?;
    let plain = Start { trial: plain, filter };
    let mut best = Best { score: plain.score(noise, plan), start: plain.clone() };
    best.follow(plain, noise, plan)?;
    if let Some(smoothed) = smoothed {
        best.offer(&smoothed, smoothed.score(noise, plan) + POLE_COMPLEXITY);
        best.follow(smoothed, noise, plan)?;
    }
    best.follow(slow, noise, plan)?;
    plan.logger.filter = best.start.filter;
    Ok(best.start.trial)
}

impl Start<'_> {
    /// With no misfit allowed, which would excuse a circuit that stands in for the filter.
    fn score(&self, noise: &Noise, plan: &Plan) -> f64 {
        case(&self.trial, &self.filter, noise, plan).strict_score()
    }
}

struct Best<'a> {
    start: Start<'a>,
    score: f64,
}

impl<'a> Best<'a> {
    fn offer(&mut self, start: &Start<'a>, score: f64) {
        if score + MARGIN < self.score {
            *self = Self { start: start.clone(), score };
        }
    }

    /// Steps on from a start while that promises something better, and has not yet kept its promise.
    fn follow(&mut self, mut start: Start<'a>, noise: &Noise, plan: &Plan) -> Result<()> {
        for _ in 0..STEPS {
            let verdict = case(&start.trial, &start.filter, noise, plan).verdict();
            let Some(verdict) = verdict.filter(|verdict| verdict.strict_promise + MARGIN < self.score) else { break };
            let filter = towards(&verdict, &start.filter, 1.0, plan);
            start = Start { trial: start.trial.through(&filter, plan.ocv_elastance)?, filter };
            let score = start.score(noise, plan) + verdict.complexity;
            self.offer(&start, score);
            if score < verdict.strict_promise + MARGIN {
                break;
            }
        }
        Ok(())
    }
}

/// The circuit that the slow time scales give, in the problem of `plain`.
fn from_slow_changes<'a>(plain: &Trial<'a>, noise: &Noise) -> Result<Trial<'a>> {
    let mut weights = noise.weights().unwrap_or_else(|| vec![1.0; noise.bands.len()]);
    let first = SLOW.min(weights.len().saturating_sub(KEPT));
    let unit = weights[first];
    weights
        .iter_mut()
        .enumerate()
        .for_each(|(scale, weight)| *weight = if scale < first { HARDLY } else { *weight / unit });
    let slow = plain.again(plain.problem.clone().weighted(plain.segments(), Some(weights)))?;
    Ok(Trial::at(plain.problem.clone(), slow.choice))
}

/// The pole that leaves the least sum of squares, if any lowers it. Starting a row earlier must gain `margin`.
fn best_smoothing<'a>(plain: &Trial<'a>, margin: f64, plan: &Plan) -> Result<Option<Start<'a>>> {
    let stated = &plain.problem.settings().logger;
    let mut best: Option<Start> = None;
    let mut filter = plan.logger.filter.clone();
    filter.values[place::TAPS..].fill(0.0);
    // Under a held current, a circuit's fastest branches are a delay of one row, and would stand in for it.
    if plain.problem.settings().model.discretisation.is_none() && !plan.voltage.log.sampling.is_irregular {
        filter = filter.under(Discretisation::Linear);
    }
    // The voltages were moved back to their peak, which for a smoothing may be too far.
    let most_earlier = if stated.delay_s.is_some() || plan.logger.late_rows == 0 { 0 } else { MOST_EARLIER };
    let mut first = 0;
    for earlier in (0..=most_earlier).filter(|_| !stated.states_smoothing()) {
        let mut found = None;
        for (k, &pole) in POLES.iter().enumerate().skip(first) {
            filter.values[place::POLE] = pole;
            let to_beat = best.as_ref().map_or(plain, |best| &best.trial);
            let trial = to_beat.through(&filter, plan.ocv_elastance)?;
            let margin = if earlier > 0 && found.is_none() { margin } else { 0.0 };
            if trial.choice.sum_of_squares() + margin < to_beat.choice.sum_of_squares() {
                best = Some(Start { trial, filter: filter.clone() });
                found = Some(k);
            } else if found.is_some() || k > first + earlier.min(1) {
                break;
            }
        }
        if found.is_none() && earlier > 0 {
            break;
        }
        first = found.unwrap_or(first);
        filter.delay_rows -= 1.0;
    }
    Ok(best)
}

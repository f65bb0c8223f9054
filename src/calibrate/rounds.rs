//! The fit of the maps, in rounds. A pass compresses the logs near the present values, and the solver gets what is left.

use ecmfit_solver::{Bounds, Solver, Summary};

use super::pass::{Own, Pass};
use super::priors::{Effect, Priors, Strengths};
use super::runs::Runs;
use super::smoothing::CrossValidation;
use super::start::usual_resistances;
use crate::error::{Error, Result};
use crate::model::mapped::{Maps, Resistance};
use crate::numeric::{BoundedLinear, Cholesky, add_scaled, dot, median};
use crate::progress::Counter;

/// A stage ends when a round gains less than this share of the sum of squares, or after so many passes.
const STAGES: [(f64, usize); 3] = [(0.01, 16), (0.005, 8), (0.001, 16)];
/// As a strength on a step of one unit: the least, and the most that a long step brings about.
const DAMPING: [f64; 2] = [3.0, 1e9];
/// In units. An exponential is far from its tangent beyond that.
const LONGEST_STEP: f64 = 0.6;
/// A fit whose last gain was above this share has not settled.
const UNSETTLED: f64 = 0.01;
/// No log counts as more exact than this share of the median log's error, or than this share of the voltage.
const LEAST_ERROR: [f64; 2] = [0.3, 1e-6];
/// Over a smaller range, an effect could only stand in for something else.
const LEAST_RANGE_K: f64 = 1.0;
const LEAST_RANGE_SOC: f64 = 0.05;

/// The slowest branches are taken if they leave less than this share of the sum of squares. For a smaller gain they
/// stand in for differences between the logs, and other logs are predicted worse.
const LEFT_BY_SLOW_BRANCHES: f64 = 0.4;

/// They are also taken if each log's error is below this share of the voltage. There is then no such difference,
/// and without them the hysteresis would stand in for a diffusion's tail.
const CLOSE: f64 = 5e-4;
/// An effect stays after all, if the fit without it has this share more squares.
const MOST_LOSS: f64 = 0.1;

/// Values, and the pass at them.
struct Point {
    maps: Maps,
    owns: Vec<Own>,
    pass: Pass,
}

pub(super) struct Fit<'a> {
    pub runs: Runs,
    /// The first maps, with all branches.
    first: Maps,
    priors: Priors,
    pub strengths: Strengths,
    solver: &'a dyn Solver,
    counter: &'a Counter<'a>,
    at: Point,
    /// Of each log: the inverse of its mean square.
    weights: Vec<f64>,
    damping: f64,
    pub passes: usize,
    /// Whether the last round gained little.
    pub is_settled: bool,
    pub summary: Option<Summary>,
    /// Why each effect is left out.
    pub left_out: Vec<(Effect, String)>,
}

impl<'a> Fit<'a> {
    pub fn new(runs: Runs, first: Maps, solver: &'a dyn Solver, counter: &'a Counter<'a>) -> Self {
        let mut maps = first.clone();
        maps.resistances.truncate(usual_resistances(&first, &runs));
        let priors = Priors::new(&maps, &runs.ocv);
        let ([coldest, warmest], [emptiest, fullest]) = (maps.temperature_range_c, runs.range_of(|run| &run.soc));
        let reasons = [
            (Effect::Temperature, !runs.has_temperature, "the logs have no temperature".to_owned()),
            (
                Effect::Temperature,
                warmest - coldest < LEAST_RANGE_K,
                format!("the logs span only {:.1} K", warmest - coldest),
            ),
            (
                Effect::Soc,
                fullest - emptiest < LEAST_RANGE_SOC,
                format!("the logs span only {:.3} of the SOC", fullest - emptiest),
            ),
        ];
        let left_out: Vec<_> =
            reasons.into_iter().filter(|reason| reason.1).map(|(effect, _, why)| (effect, why)).collect();
        let strengths = left_out.iter().fold(Strengths::default(), |strengths, &(effect, _)| strengths.without(effect));
        let owns = runs.runs.iter().map(|run| Own::new(run, &runs, &maps)).collect();
        let at = Point::new(&runs, &priors, &strengths, &maps, maps.values(), owns);
        let (weights, damping) = (Vec::new(), DAMPING[0]);
        Self {
            runs,
            first,
            priors,
            strengths,
            solver,
            counter,
            at,
            weights,
            damping,
            passes: 1,
            is_settled: false,
            summary: None,
            left_out,
        }
    }

    pub fn maps(&self) -> &Maps {
        &self.at.maps
    }

    pub fn owns(&self) -> &[Own] {
        &self.at.owns
    }

    /// A noisier log, as a colder one is, counts for less.
    fn reweigh(&mut self) {
        let errors: Vec<f64> = self.at.pass.0.iter().map(|log| (log.squares / log.rows as f64).sqrt()).collect();
        let least =
            (LEAST_ERROR[0] * median(&mut errors.clone())).max(LEAST_ERROR[1] * self.runs.ocv.voltage_v(0.5).abs());
        self.weights = errors.iter().map(|error| error.max(least).powi(-2)).collect();
    }

    fn objective(&self, point: &Point) -> f64 {
        point.squares(&self.weights)
            + self.priors.penalty(&point.maps.values(), &self.strengths)
            + point.owns.iter().map(Own::penalty).sum::<f64>()
    }

    /// Where the solver goes on the compressed problem.
    fn next_point(&mut self) -> Point {
        let (values, units) = (self.at.maps.values(), &self.priors.units);
        let (count, (mut products, eliminated)) = (values.len(), self.at.pass.projected(&self.weights, &self.at.owns));
        self.priors.add_to(&mut products, &values, &self.strengths);
        let mut damping = vec![self.damping; count];
        let (factor, mut target, mut start) = loop {
            let damped =
                |i: usize, j: usize| products[(i, j)] + if i == j { damping[i] / units[i].powi(2) } else { 0.0 };
            let (factor, mut target) = (Cholesky::new(count, damped), products.col_as_slice(count)[..count].to_vec());
            factor.forward(&mut target);
            let mut step = target.clone();
            factor.backward(&mut step);
            // It costs less to see here that a step is too long, than after a pass.
            let is_long = |&k: &usize| step[k].abs() > LONGEST_STEP * units[k] && damping[k] < DAMPING[1];
            let long: Vec<usize> = self.priors.in_exponents.iter().copied().filter(is_long).collect();
            if long.is_empty() {
                break (factor, target, step);
            }
            long.into_iter().for_each(|k| damping[k] *= 5.0);
        };
        // The unknowns are steps in units, from a point so far off that a relative tolerance is an absolute one.
        const ORIGIN: f64 = 10.0;
        start.iter_mut().zip(units).for_each(|(step, unit)| *step = ORIGIN + *step / unit);
        let columns: Vec<Vec<f64>> =
            (0..count).map(|j| (0..count).map(|i| factor.lower()[(j, i)] * units[j]).collect()).collect();
        columns.iter().for_each(|column| add_scaled(&mut target, ORIGIN, column));
        let mut lower = vec![f64::NEG_INFINITY; count];
        self.priors.non_negative.iter().for_each(|&k| lower[k] = ORIGIN - values[k] / units[k]);
        let bounds = Bounds::new(lower, vec![f64::INFINITY; count]).expect("the values are finite");
        bounds.clip(&mut start);
        let mut summary = self.solver.solve(&mut BoundedLinear { columns, target, bounds }, &start);

        let step: Vec<f64> = summary.x.iter().zip(units).map(|(x, unit)| (x - ORIGIN) * unit).collect();
        self.summary.iter().for_each(|earlier| summary.add_work(earlier.counts));
        self.summary = Some(summary);
        let (mut values, mut owns) = (values, self.at.owns.clone());
        add_scaled(&mut values, 1.0, &step);
        owns.iter_mut()
            .zip(eliminated)
            .for_each(|(own, eliminated)| add_scaled(&mut own.values, 1.0, &eliminated.step(&step)));
        Point::new(&self.runs, &self.priors, &self.strengths, &self.at.maps, values, owns)
    }

    /// Levenberg's damping keeps each step to where the compressed problem holds.
    fn settle(&mut self, (least_gain, most_passes): (f64, usize)) -> Result<()> {
        for _ in 0..most_passes {
            self.reweigh();
            let before = self.objective(&self.at);
            if !before.is_finite() {
                return Err(Error::NoResult(
                    "the model's voltage is not finite on these logs; check their units".to_owned(),
                ));
            }
            let next = self.next_point();
            let gain = 1.0 - self.objective(&next) / before;
            self.passes += 1;
            self.counter.tick()?;
            if gain > -least_gain {
                self.is_settled = gain < UNSETTLED;
            }
            if gain > 0.0 {
                (self.at, self.damping) = (next, (self.damping / 9.0).max(DAMPING[0]));
            } else {
                self.damping = (20.0 * self.damping).max(100.0 * DAMPING[0]);
            }
            if gain.abs() < least_gain {
                break;
            }
        }
        self.reweigh();
        Ok(())
    }

    /// The least sum of squares of the compressed problem at a point.
    fn promise(&self, point: &Point, priors: &Priors) -> f64 {
        let (values, (mut products, _)) = (point.maps.values(), point.pass.projected(&self.weights, &point.owns));
        priors.add_to(&mut products, &values, &self.strengths);
        let mut removed = products.col_as_slice(values.len())[..values.len()].to_vec();
        Cholesky::new(values.len(), |i, j| products[(i, j)]).forward(&mut removed);
        products[(values.len(), values.len())] - dot(&removed, &removed)
    }

    /// Adds the slowest branches as copies of the last one, and keeps them if the logs ask for them.
    fn try_slow_branches(&mut self) -> Result<()> {
        let (mut maps, count) = (self.at.maps.clone(), self.at.maps.resistances.len());
        if count == self.first.resistances.len() {
            return Ok(());
        }
        let last = &self.at.maps.resistances[count - 1];
        let copy = |slow: &Resistance| Resistance { tau_s: slow.tau_s, ..last.clone() };
        maps.resistances.extend(self.first.resistances[count..].iter().map(copy));
        let priors = Priors::new(&self.first, &self.runs.ocv);
        let owns = self.at.owns.iter().map(|own| own.with_branches(maps.resistances.len() - count)).collect();
        let longer = Point::new(&self.runs, &priors, &self.strengths, &maps, maps.values(), owns);
        self.passes += 1;
        let close_v = CLOSE * self.runs.ocv.voltage_v(0.5).abs();
        let is_close = self.weights.iter().all(|weight| weight.powf(-0.5) < close_v);
        if is_close || self.promise(&longer, &priors) < LEFT_BY_SLOW_BRANCHES * self.promise(&self.at, &self.priors) {
            // The maps so far are bent to stand in for those branches, so it starts again.
            let owns = self.runs.runs.iter().map(|run| Own::new(run, &self.runs, &self.first)).collect();
            self.at = Point::new(&self.runs, &priors, &self.strengths, &self.first, self.first.values(), owns);
            (self.priors, self.damping) = (priors, DAMPING[0]);
            self.settle(STAGES[0])?;
        }
        Ok(())
    }

    /// Calls `use_it` with the cross-validation at the present values.
    pub fn cross_validated<T>(&self, use_it: impl FnOnce(&CrossValidation) -> T) -> T {
        use_it(&CrossValidation::new(self.at.pass.folds(&self.weights), &self.priors, &self.at.maps.values()))
    }

    /// Of the cross-validated sum of squares over the fit's own.
    pub fn optimism(&self) -> f64 {
        self.cross_validated(|check| check.error(&self.strengths)) / self.at.squares(&self.weights)
    }

    /// `given` are effects that the user has stated, which stay.
    pub fn run(&mut self, given: &[Effect]) -> Result<()> {
        self.settle(STAGES[0])?;
        self.try_slow_branches()?;
        self.strengths = self.cross_validated(|check| check.smoothing(self.strengths.clone()));
        if self.runs.runs.iter().any(|run| !run.is_soc_known) {
            self.at.owns.iter_mut().zip(&mut self.runs.runs).for_each(|(own, run)| own.recentre(run));
            self.repeat_pass();
        }
        self.settle(STAGES[1])?;
        self.strengths = self.cross_validated(|check| check.smoothing(self.strengths.clone()));
        for effect in [Effect::Hysteresis, Effect::Current, Effect::Soc, Effect::Temperature] {
            if self.strengths.has(effect)
                && !given.contains(&effect)
                && !self.cross_validated(|check| check.shows(effect, &self.strengths))
            {
                self.try_without(effect)?;
            }
        }
        self.settle(STAGES[2])
    }

    /// The compressed problem cannot tell what so long a step costs, so this refits, and goes back if that is worse.
    fn try_without(&mut self, effect: Effect) -> Result<()> {
        let (strengths, weights) = (self.strengths.clone(), self.weights.clone());
        let before = self.objective(&self.at);
        self.strengths = strengths.without(effect);
        let with = self.repeat_pass();
        self.settle(STAGES[1])?;
        let own_weights = std::mem::replace(&mut self.weights, weights);
        if self.objective(&self.at) < (1.0 + MOST_LOSS) * before {
            self.weights = own_weights;
            self.left_out.push((effect, "the logs are fitted, and predicted in parts, as well without it".to_owned()));
        } else {
            (self.at, self.strengths) = (with, strengths);
        }
        Ok(())
    }

    /// Returns the point as it was.
    fn repeat_pass(&mut self) -> Point {
        let Point { maps, owns, .. } = &self.at;
        let again = Point::new(&self.runs, &self.priors, &self.strengths, maps, maps.values(), owns.clone());
        self.passes += 1;
        std::mem::replace(&mut self.at, again)
    }
}

impl Point {
    /// Of the residuals, with a weight for each log.
    fn squares(&self, weights: &[f64]) -> f64 {
        self.pass.0.iter().zip(weights).map(|(log, weight)| log.squares * weight).sum()
    }

    fn new(
        runs: &Runs,
        priors: &Priors,
        strengths: &Strengths,
        shape: &Maps,
        mut values: Vec<f64>,
        owns: Vec<Own>,
    ) -> Self {
        // A solver may end a round-off beyond a bound, or just short of it.
        priors
            .non_negative
            .iter()
            .for_each(|&k| values[k] = if values[k] < 1e-9 * priors.units[k] { 0.0 } else { values[k] });
        priors.snap(&mut values, strengths);
        let mut maps = shape.clone();
        maps.values_mut().into_iter().zip(values).for_each(|(place, value)| *place = value);
        Self { pass: Pass::new(runs, &maps, &owns, &priors.units), maps, owns }
    }
}

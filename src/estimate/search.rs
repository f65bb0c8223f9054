//! The published procedure: Valsa's ladder, with a search over its number of branches.

use std::f64::consts::PI;

use ecmfit_solver::Bounds;
use rand::RngExt;

use super::case::{Case, Solution};
use super::config::{Guess, Parameterisation};
use super::result::{BranchSearch, BranchStep};
use super::space::{Axis, Space, bounds_of};
use crate::error::{Result, Warning, require};
use crate::model::{Discretisation, Ladder, Scalar, Scales, Valsa};
use crate::numeric::{Stream, random, range};

/// `(R0, ln R1, ln a, ln f_max)` or `(R0, ln Q, phi, ln f_max)`.
///
/// The logarithms keep the paper's box, and straighten the valley in which `R1 a^n` is constant.
pub(super) struct ValsaSpace {
    valsa: Valsa,
    reduced: bool,
    axes: Vec<Axis>,
    bounds: Bounds,
}

impl ValsaSpace {
    pub fn new(valsa: Valsa, parameterisation: Parameterisation, axes: Vec<Axis>, f_max_hz: [f64; 2]) -> Result<Self> {
        let reduced = parameterisation == Parameterisation::Reduced;
        let mut intervals: Vec<[f64; 2]> =
            axes.iter().map(|axis| axis.bounds.map(|bound| axis.coordinate(bound))).collect();
        intervals.push(f_max_hz.map(f64::ln));
        if reduced {
            // h is a power of f_max, so its extremes in that lie at the ends; in phi they may not.
            const POINTS: u32 = 32;
            let ([ln_q_min, ln_q_max], [phi_min, phi_max], [ln_f_min, ln_f_max]) =
                (intervals[1], intervals[2], intervals[3]);
            let phis = (0..=POINTS).map(|k| phi_min + (phi_max - phi_min) * f64::from(k) / f64::from(POINTS));
            let (least, most) = range(phis.flat_map(|phi| {
                let ln_h = valsa.ln_h(phi, ln_f_min);
                [ln_h, ln_h + phi * (ln_f_max - ln_f_min)]
            }));
            intervals[1] = [-ln_q_max - most, -ln_q_min - least];
            intervals[2] = intervals[2].map(|phi| phi * valsa.ln_q);
        }
        Ok(Self { valsa, reduced, axes, bounds: bounds_of(intervals)? })
    }

    /// The coordinates of `(R0, Q, phi)`.
    pub fn point(&self, values: &[f64], f_max_hz: f64) -> Vec<f64> {
        let mut x: Vec<f64> = self.axes.iter().zip(values).map(|(axis, &value)| axis.coordinate(value)).collect();
        x.push(f_max_hz.ln());
        if self.reduced {
            (x[1], x[2]) = (-x[1] - self.valsa.ln_h(x[2], x[3]), x[2] * self.valsa.ln_q);
        }
        x
    }

    fn phi<D: Scalar>(&self, x: &[D]) -> D {
        if self.reduced { x[2] / self.valsa.ln_q } else { x[2] }
    }

    /// `ln Q` from `ln R1`, or the reverse.
    fn converted<D: Scalar>(&self, x: &[D]) -> D {
        -x[1] - self.valsa.ln_h(self.phi(x), x[3])
    }
}

impl Space for ValsaSpace {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn values<D: Scalar>(&self, x: &[D], values: &mut Vec<D>) {
        let ln_q = if self.reduced { self.converted(x) } else { x[1] };
        *values = vec![self.axes[0].value(x[0]), ln_q.exp(), self.phi(x)];
    }

    fn ladder<D: Scalar>(&self, x: &[D], _: &mut Vec<D>, ladder: &mut Ladder<D>) {
        ladder.add_resistor(self.axes[0].value(x[0]));
        self.valsa.ladder(if self.reduced { x[1] } else { self.converted(x) }, self.phi(x), x[3], ladder);
    }

    fn axes(&self) -> &[Axis] {
        &self.axes
    }
}

/// The bounds on `f_max`: by default from the log's resolution to forward Euler's stability limit.
fn f_max_bounds_hz(case: &Case) -> Result<[f64; 2]> {
    let (plan, sampling) = (case.frame.plan, case.frame.sampling);
    let euler = plan.model.discretisation == Discretisation::Euler;
    let step_s = if euler { sampling.even_s.unwrap_or(sampling.longest_s) } else { sampling.median_s };
    let limit_hz = 1.0 / (PI * step_s);
    let [low, high] =
        plan.valsa.f_max_hz.unwrap_or([limit_hz.min(1.0 / (sampling.duration_s + sampling.median_s)), limit_hz]);
    require!(
        !euler || high <= limit_hz * (1.0 + 1e-12),
        "`valsa.f_max_hz` reaches {high} Hz, past forward Euler's stability limit of {limit_hz:.6} Hz for a step of {step_s} s; lower it, or set `model.discretisation` to \"hold\""
    );
    Ok([low, high])
}

/// The first `R0`: the regression of `OCV - v` on the current, as if there were no branches.
fn first_resistance_ohm(case: &Case) -> f64 {
    let (mut product, mut square) = (0.0, 0.0);
    for block in case.blocks.iter() {
        product += block.total.row(block.target(case.cell))[block.design.current()];
        square += block.total.square(block.design.current());
    }
    if square > 0.0 { product / square } else { 0.0 }
}

pub(super) struct Search {
    pub space: ValsaSpace,
    pub solution: Solution,
    pub branches: BranchSearch,
    pub warnings: Vec<Warning>,
}

/// The paper's Algorithm 1, from the `start`-th initial guess.
pub(super) fn search(case: &Case, start: usize) -> Result<Search> {
    let (plan, level) = (case.frame.plan, case.level);
    let config = &plan.valsa;
    let f_max_hz = f_max_bounds_hz(case)?;
    let axes = axes(case, &case.voltage.scales)?;
    let mut values: Vec<f64> = axes.iter().map(|axis| axis.start).collect();
    if !axes[0].started {
        values[0] = first_resistance_ohm(case);
    }
    let mut rng = random(plan.fit.seed, Stream::Start, start as u64);
    for (value, axis) in values.iter_mut().zip(&axes).skip(1) {
        if start > 0 || (plan.fit.guess == Guess::Random && !axis.started) {
            *value = axis.bounds[0] + (axis.bounds[1] - axis.bounds[0]) * rng.random::<f64>();
        }
    }

    let projection = case.projection(level);
    let (mut n, last) = config.branches.map_or((1, config.max_branches), |n| (n, n));
    let (mut steps, mut history, mut evaluations) = (Vec::new(), Vec::new(), 0);
    let clock = std::time::Instant::now();
    loop {
        let space =
            ValsaSpace::new(Valsa::new(config.ripple_rad, n)?, config.parameterisation, axes.clone(), f_max_hz)?;
        // f_max restarts from its mid-point: carried over, it sticks in a shallow minimum.
        let start = space.point(&values, 0.5 * (f_max_hz[0] + f_max_hz[1]));
        let seconds = clock.elapsed().as_secs_f64();
        let mut solution = case.solve(&space, &*projection, level, &start);
        history.extend(solution.summary.history.drain(..).map(|mut record| {
            record.evaluations += evaluations;
            record.seconds += seconds;
            record
        }));
        evaluations += solution.summary.evaluations;
        let before = std::mem::replace(&mut values, space.values_at(&solution.summary.x));
        let relative = |(new, old): (&f64, &f64)| (new - old).abs() / new.abs().max(f64::MIN_POSITIVE);
        let change = range(values.iter().zip(&before).map(relative)).1;
        let f_max_hz = solution.summary.x[3].exp();
        steps.push(BranchStep {
            n,
            r0: values[0],
            q: values[1],
            phi: values[2],
            f_max_hz,
            sum_of_squares: solution.summary.sum_of_squares,
        });
        let settled = steps.len() > 1 && change <= config.tolerance && solution.summary.termination.is_converged();
        if settled || n == last {
            let mut warnings = Vec::new();
            if !settled && config.branches.is_none() {
                let message = format!(
                    "the search stopped at `valsa.max_branches` = {n} while the parameters still changed by {change:.1e} a step"
                );
                warnings.push(Warning::new("branch_limit", message));
            }
            (solution.summary.history, solution.summary.evaluations) = (history, evaluations);
            return Ok(Search {
                branches: BranchSearch { n, f_max_hz, steps, valsa: space.valsa },
                space,
                solution,
                warnings,
            });
        }
        n += 1;
    }
}

fn axes(case: &Case, scales: &Scales) -> Result<Vec<Axis>> {
    let plan = case.frame.plan;
    let axes = plan
        .circuit
        .names
        .iter()
        .zip(plan.parameters(scales))
        .map(|(name, parameter)| Axis::new(plan, name, &parameter))
        .collect::<Result<Vec<_>>>()?;
    require!(axes[2].bounds[1] < 1.0, "Valsa's ladder needs `{}` below 1", axes[2].name);
    require!(
        plan.valsa.parameterisation == Parameterisation::Physical || axes[1].bounds[0] < axes[1].bounds[1],
        "the reduced problem cannot hold `{}` fixed; set `valsa.parameterisation` to \"physical\"",
        axes[1].name
    );
    Ok(axes)
}

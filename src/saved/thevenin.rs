//! Model reduction to a Thevenin circuit (a resistor and a few RC branches), for tools that take no other circuit.
//!
//! The branches are fitted by least squares to the circuit's impedance `Z`, at frequencies that are evenly spaced in
//! the logarithm over the model's band. The residuals are the real and the imaginary parts of
//!
//! ```text
//! (R0 + sum_k R_k / (1 + j omega tau_k) - Z(omega)) / |Z(omega)|
//! ```

use std::f64::consts::TAU;

use ecmfit_solver::{Bounds, InvalidPoint, Problem, Solver};
use num_dual::Dual64;

use super::Resolved;
use crate::error::{Result, input, require};
use crate::model::{Circuit, Complex64, Real, seeded};

const MAX_BRANCHES: usize = 20;
/// Unless the user chooses, branches are added until the relative error of the impedance is at most this.
const TOLERANCE: f64 = 1e-3;
/// The number of intervals between the fitted frequencies.
const FREQUENCY_INTERVALS: u32 = 80;

pub(crate) struct Thevenin {
    pub series_ohm: f64,
    /// Each branch's resistance in ohms and time constant in seconds, fastest first.
    pub branches: Vec<(f64, f64)>,
    /// The largest relative error of the impedance over the model's band.
    pub max_error: f64,
}

/// The least-squares problem. Its variables are `ln R` and `ln tau` of each branch in turn.
struct ImpedanceFit {
    series_ohm: f64,
    /// Pairs of an angular frequency and the impedance there.
    spectrum: Vec<(f64, Complex64)>,
    bounds: Bounds,
}

/// Each branch's resistance and time constant, from the solver's variables.
fn branches_at<D: Real>(x: &[D]) -> Vec<(D, D)> {
    x.chunks(2).map(|branch| (branch[0].exp(), branch[1].exp())).collect()
}

impl ImpedanceFit {
    fn errors<D: Real>(&self, x: &[D]) -> impl Iterator<Item = D> {
        let branches = branches_at(x);
        self.spectrum.iter().flat_map(move |&(omega, z)| {
            let mut real = D::from(self.series_ohm - z.re);
            let mut imaginary = D::from(-z.im);
            for &(resistance, tau) in &branches {
                let share = resistance / ((tau * omega).powi(2) + 1.0);
                real += share;
                imaginary -= share * tau * omega;
            }
            [real / z.norm(), imaginary / z.norm()]
        })
    }
}

impl Problem for ImpedanceFit {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn residual_count(&self) -> usize {
        2 * self.spectrum.len()
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> std::result::Result<(), InvalidPoint> {
        for (residual, error) in residuals.iter_mut().zip(self.errors(x)) {
            *residual = error;
        }
        Ok(())
    }

    fn jacobian(
        &mut self,
        x: &[f64],
        residuals: &mut [f64],
        jacobian: &mut [f64],
    ) -> std::result::Result<(), InvalidPoint> {
        for (variable, column) in jacobian.chunks_exact_mut(residuals.len()).enumerate() {
            let point: Vec<Dual64> = seeded(x, variable).collect();
            for (entry, error) in column.iter_mut().zip(self.errors(&point)) {
                *entry = error.eps;
            }
        }
        self.residuals(x, residuals)
    }
}

/// One point's circuit, over the band of angular frequencies that its model shows.
struct Target<'a> {
    circuit: &'a Circuit,
    values: &'a [f64],
    min_omega: f64,
    max_omega: f64,
}

impl Target<'_> {
    fn impedance(&self, omega: f64) -> Complex64 {
        self.circuit.impedance(self.values, Complex64::new(0.0, omega))
    }

    /// The solver's start. The time constants are evenly spaced in the logarithm, and each branch gets the share of the
    /// reactance that lies at its frequency.
    fn start(&self, branch_count: usize) -> Vec<f64> {
        let ln_spacing = ((self.max_omega / self.min_omega).ln() + 2.0) / branch_count as f64;
        let mut start = Vec::with_capacity(2 * branch_count);
        for k in 0..branch_count {
            let omega = self.max_omega * (1.0 - ln_spacing * (k as f64 + 0.5)).exp();
            let impedance = self.impedance(omega);
            let resistance_ohm = (impedance.im.abs() * ln_spacing.min(2.0) / 1.5).max(1e-9 * impedance.norm());
            start.push(resistance_ohm.ln());
            start.push(-omega.ln());
        }
        start
    }

    fn bounds(&self, branch_count: usize) -> Result<Bounds> {
        let min_ohm = 1e-6 * self.impedance(self.max_omega).norm();
        let max_ohm = 1e4 * self.impedance(self.min_omega).norm();
        let min_tau_s = 1e-2 / self.max_omega;
        let max_tau_s = 1e4 / self.min_omega;
        let lower = [min_ohm.ln(), min_tau_s.ln()].repeat(branch_count);
        let upper = [max_ohm.ln(), max_tau_s.ln()].repeat(branch_count);
        Bounds::new(lower, upper).map_err(|_| input!("the model's impedance is not finite"))
    }

    fn spectrum(&self) -> Vec<(f64, Complex64)> {
        let sample = |k: u32| {
            let omega =
                self.max_omega * (self.min_omega / self.max_omega).powf(f64::from(k) / f64::from(FREQUENCY_INTERVALS));
            (omega, self.impedance(omega))
        };
        (0..=FREQUENCY_INTERVALS).map(sample).collect()
    }
}

impl Thevenin {
    /// The reduced circuits of some points, all with the same number of branches. That is `branches`; or the circuit's
    /// number, if it is a Thevenin circuit; or else the smallest number that meets [`TOLERANCE`].
    pub fn reduce_all(
        resolved: &Resolved,
        points: &[usize],
        branches: Option<usize>,
        solver: &dyn Solver,
    ) -> Result<Vec<Self>> {
        let reduce_to = |count: usize| {
            points.iter().map(|&point| Self::reduce(resolved, point, count, solver)).collect::<Result<Vec<_>>>()
        };
        let exact_count = Self::exact(resolved, points[0]).map(|exact| exact.branches.len().max(1));
        if let Some(count) = branches.or(exact_count) {
            require!((1..=MAX_BRANCHES).contains(&count), "--branches must be from 1 to {MAX_BRANCHES}");
            return reduce_to(count);
        }
        for count in 1..MAX_BRANCHES {
            let circuits = reduce_to(count)?;
            if circuits.iter().all(|circuit| circuit.max_error <= TOLERANCE) {
                return Ok(circuits);
            }
        }
        reduce_to(MAX_BRANCHES)
    }

    /// The circuit itself, if it has only resistors and RC pairs.
    fn exact(resolved: &Resolved, point: usize) -> Option<Self> {
        if !resolved.circuit.is_thevenin() {
            return None;
        }
        let ladder = resolved.circuit.ladder_for(&resolved.values[point], 1.0, 1.0);
        let mut branches = ladder.moving_branches().to_vec();
        branches.sort_by(|a, b| a.1.total_cmp(&b.1));
        Some(Self { series_ohm: ladder.series_ohm, branches, max_error: 0.0 })
    }

    /// Splits the slowest branch into equal parts until there are `count` branches, which the other tool expects. A
    /// circuit without a branch gets negligible ones, with the time constant `default_tau_s`.
    fn padded_to(mut self, count: usize, default_tau_s: f64) -> Self {
        let negligible_ohm = 1e-6 * self.series_ohm.max(1e-6);
        let (resistance_ohm, tau_s) = self.branches.pop().unwrap_or((negligible_ohm, default_tau_s));
        let parts = count - self.branches.len();
        self.branches.resize(count, (resistance_ohm / parts as f64, tau_s));
        self
    }

    /// Fits `count` branches. The series resistance is not fitted, so that the first instant of a step response is
    /// exact.
    fn reduce(resolved: &Resolved, point: usize, count: usize, solver: &dyn Solver) -> Result<Self> {
        if let Some(exact) = Self::exact(resolved, point)
            && exact.branches.len() <= count
        {
            return Ok(exact.padded_to(count, resolved.model.step_s));
        }
        let values = &resolved.values[point];
        let [min_omega, max_omega] = resolved.model.band_hz().map(|hz| TAU * hz);
        let target = Target { circuit: &resolved.circuit, values, min_omega, max_omega };
        let mut problem = ImpedanceFit {
            series_ohm: resolved.circuit.ladder_for(values, 1.0, 1.0).series_ohm,
            spectrum: target.spectrum(),
            bounds: target.bounds(count)?,
        };
        // The solver need not converge, because the result states the error that it reached.
        let x = solver.solve(&mut problem, &target.start(count)).x;
        let mut branches = branches_at(&x);
        branches.sort_by(|a, b| a.1.total_cmp(&b.1));
        let errors: Vec<f64> = problem.errors(&x).collect();
        let error_moduli = errors.chunks(2).map(|error| error[0].hypot(error[1]));
        let max_error = error_moduli.max_by(f64::total_cmp).unwrap_or(f64::NAN);
        require!(max_error.is_finite(), "the model's impedance is not finite");
        Ok(Self { series_ohm: problem.series_ohm, branches, max_error })
    }
}

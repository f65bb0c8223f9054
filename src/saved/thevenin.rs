//! A circuit reduced to a resistor and a few RC branches, for tools that have nothing else.

use std::f64::consts::TAU;

use ecmfit_solver::{Bounds, InvalidPoint, Problem, Solver};
use num_dual::Dual64;

use super::Resolved;
use crate::error::{Result, input, require};
use crate::model::{Complex64, Real, seeded};

const MAX_BRANCHES: usize = 20;
/// Unless the user chooses, branches are added until the impedance is this close.
const TOLERANCE: f64 = 1e-3;
const FREQUENCIES: u32 = 80;

pub(crate) struct Thevenin {
    pub series_ohm: f64,
    /// `(resistance, tau)`, fastest first.
    pub branches: Vec<(f64, f64)>,
    /// The largest relative error of the impedance over the model's band.
    pub max_error: f64,
}

/// The relative error of the impedance at each frequency, by `ln R` and `ln tau` of each branch.
struct Mismatch {
    series_ohm: f64,
    /// `(omega, impedance)`.
    spectrum: Vec<(f64, Complex64)>,
    bounds: Bounds,
}

impl Mismatch {
    fn errors<D: Real>(&self, x: &[D]) -> impl Iterator<Item = D> {
        let branches: Vec<(D, D)> = x.chunks(2).map(|branch| (branch[0].exp(), branch[1].exp())).collect();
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

impl Problem for Mismatch {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn residual_count(&self) -> usize {
        2 * self.spectrum.len()
    }

    fn residuals(&mut self, x: &[f64], residuals: &mut [f64]) -> std::result::Result<(), InvalidPoint> {
        residuals.iter_mut().zip(self.errors(x)).for_each(|(residual, error)| *residual = error);
        Ok(())
    }

    fn jacobian(
        &mut self,
        x: &[f64],
        residuals: &mut [f64],
        jacobian: &mut [f64],
    ) -> std::result::Result<(), InvalidPoint> {
        for (along, column) in jacobian.chunks_exact_mut(residuals.len()).enumerate() {
            let point: Vec<Dual64> = seeded(x, along).collect();
            column.iter_mut().zip(self.errors(&point)).for_each(|(entry, error)| *entry = error.eps);
        }
        self.residuals(x, residuals)
    }
}

impl Thevenin {
    /// The circuits of some points, all with the same number of branches.
    pub fn reduce_all(
        resolved: &Resolved,
        points: &[usize],
        branches: Option<usize>,
        solver: &dyn Solver,
    ) -> Result<Vec<Self>> {
        let with = |count: usize| {
            points.iter().map(|&point| Self::reduce(resolved, point, count, solver)).collect::<Result<Vec<_>>>()
        };
        if let Some(count) = branches.or(Self::exact(resolved, points[0]).map(|exact| exact.branches.len().max(1))) {
            require!((1..=MAX_BRANCHES).contains(&count), "--branches must be from 1 to {MAX_BRANCHES}");
            return with(count);
        }
        let suffices =
            |circuits: &Result<Vec<Self>>| circuits.iter().flatten().all(|circuit| circuit.max_error <= TOLERANCE);
        (1..MAX_BRANCHES).map(with).find(suffices).unwrap_or_else(|| with(MAX_BRANCHES))
    }

    /// The circuit itself, if it has only resistors and RC pairs.
    fn exact(resolved: &Resolved, point: usize) -> Option<Self> {
        let ladder = resolved.circuit.ladder_for(&resolved.values[point], 1.0, 1.0);
        let mut branches = ladder.moving().to_vec();
        branches.sort_by(|a, b| a.1.total_cmp(&b.1));
        resolved.circuit.is_thevenin().then_some(Self { series_ohm: ladder.series_ohm, branches, max_error: 0.0 })
    }

    /// The series resistance stays what it is, so that the first instant of a step is right.
    fn reduce(resolved: &Resolved, point: usize, count: usize, solver: &dyn Solver) -> Result<Self> {
        let values = &resolved.values[point];
        if let Some(mut exact) = Self::exact(resolved, point).filter(|exact| exact.branches.len() <= count) {
            // The other tool expects as many as were asked for, so the slowest is split into equal parts.
            let (resistance, tau) =
                exact.branches.pop().unwrap_or((1e-6 * exact.series_ohm.max(1e-6), resolved.model.step_s));
            exact.branches.resize(count, (resistance / (count - exact.branches.len()) as f64, tau));
            return Ok(exact);
        }
        let [low, high] = resolved.model.band_hz().map(|hz| TAU * hz);
        let omega = |share: f64| high * (low / high).powf(share);
        let impedance = |omega: f64| resolved.circuit.impedance(values, Complex64::new(0.0, omega));
        // Each branch starts as the share of the reactance that lies at its frequency.
        let width = ((high / low).ln() + 2.0) / count as f64;
        let branch = |k: usize| {
            let omega = high * (1.0 - width * (k as f64 + 0.5)).exp();
            [(impedance(omega).im.abs() * width.min(2.0) / 1.5).max(1e-9 * impedance(omega).norm()).ln(), -omega.ln()]
        };
        let start: Vec<f64> = (0..count).flat_map(branch).collect();
        let size = impedance(low).norm();
        let limits = [[1e-6 * impedance(high).norm(), 1e-2 / high], [1e4 * size, 1e4 / low]]
            .map(|ends| ends.map(f64::ln).repeat(count));
        let [lower, upper] = limits;
        let mut mismatch = Mismatch {
            series_ohm: resolved.circuit.ladder_for(values, 1.0, 1.0).series_ohm,
            spectrum: (0..=FREQUENCIES)
                .map(|k| omega(f64::from(k) / f64::from(FREQUENCIES)))
                .map(|omega| (omega, impedance(omega)))
                .collect(),
            bounds: Bounds::new(lower, upper).map_err(|_| input!("the model's impedance is not finite"))?,
        };
        // Whether or not the solver converged, the error that is stated is the one that it reached.
        let x = solver.solve(&mut mismatch, &start).x;
        let errors: Vec<f64> = mismatch.errors(&x).collect();
        let mut branches: Vec<(f64, f64)> = x.chunks(2).map(|branch| (branch[0].exp(), branch[1].exp())).collect();
        branches.sort_by(|a, b| a.1.total_cmp(&b.1));
        let max_error =
            errors.chunks(2).map(|error| error[0].hypot(error[1])).max_by(f64::total_cmp).unwrap_or(f64::NAN);
        require!(max_error.is_finite(), "the model's impedance is not finite");
        Ok(Self { series_ohm: mismatch.series_ohm, branches, max_error })
    }
}

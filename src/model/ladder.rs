//! The Foster ladder: the one form that every linear element takes in the time domain.

use std::sync::Arc;

use num_complex::Complex64;

use super::{Fineness, Grid, Phasor, Real};

/// A series resistance, a series capacitor and any number of parallel RC branches, all in series.
#[derive(Clone, Debug)]
pub struct Ladder<D> {
    grid: Arc<Grid>,
    pub(crate) series_ohm: D,
    /// The reciprocal of the series capacitance, so that 0 means none.
    pub(crate) elastance: D,
    /// Resistances on the grid's time constants. Empty until an element uses the grid.
    on_grid: Vec<D>,
    /// `(resistance, tau)` of the branches that have time constants of their own.
    moving: Vec<(D, D)>,
    is_sampled: bool,
}

impl<D: Real> Ladder<D> {
    pub(crate) fn new(grid: Arc<Grid>) -> Self {
        Self {
            grid,
            series_ohm: D::zero(),
            elastance: D::zero(),
            on_grid: Vec::new(),
            moving: Vec::new(),
            is_sampled: false,
        }
    }

    /// Adds a resistance, which follows the current at once.
    pub fn add_resistor(&mut self, resistance_ohm: D) {
        self.series_ohm += resistance_ohm;
    }

    /// Adds a series capacitor.
    pub fn add_capacitor(&mut self, capacitance_f: D) {
        self.elastance += capacitance_f.recip();
    }

    /// Adds a resistor in parallel with a capacitor. A time constant of zero stands for a process
    /// that is over within any step of the log, but, unlike a resistor, not at its first instant.
    pub fn add_branch(&mut self, resistance_ohm: D, tau_s: D) {
        self.moving.push((resistance_ohm, tau_s));
    }

    /// Adds whatever has this impedance. `at` gives it at each of some points.
    pub(crate) fn add_impedance(&mut self, at: impl FnOnce(&Arc<Grid>, &[Complex64]) -> Vec<Phasor<D>>) {
        let sampler = self.grid.sampler();
        let weights = sampler.weights(&at(&self.grid, &sampler.points));
        let (on_nodes, series) = weights.split_at(weights.len() - 2);
        self.on_grid().1.iter_mut().zip(on_nodes).for_each(|(resistance, &more)| *resistance += more);
        self.series_ohm += series[0];
        self.elastance += series[1];
        self.is_sampled = true;
    }

    /// Of the grid that it needs.
    pub(crate) fn fineness(&self) -> Fineness {
        match (self.is_sampled, self.moving.is_empty()) {
            (true, _) => Fineness::Sampled,
            (false, false) => Fineness::Fine,
            (false, true) => Fineness::Coarse,
        }
    }

    pub(crate) fn impedance(&self, s: Complex64) -> Phasor<D> {
        /// It stands for a time constant of zero, which is over within any step, and not at once.
        const BRIEF_S: f64 = 1e-30;
        let s = Phasor::constant(s);
        let branch = |(resistance, tau): (D, D)| Phasor::real(resistance) / (s * Phasor::real(tau + BRIEF_S) + 1.0);
        let series = Phasor::real(self.series_ohm) + Phasor::real(self.elastance) / s;
        self.branches().map(branch).fold(series, |sum, more| sum + more)
    }

    /// The grid, and the resistances on its nodes.
    pub(crate) fn on_grid(&mut self) -> (&Grid, &mut [D]) {
        self.on_grid.resize(self.grid.taus_s().len(), D::zero());
        (&self.grid, &mut self.on_grid)
    }

    pub(crate) fn clear(&mut self) {
        self.series_ohm = D::zero();
        self.elastance = D::zero();
        self.on_grid.clear();
        self.moving.clear();
    }

    /// `(resistance, tau)` of the branches that have time constants of their own.
    pub(crate) fn moving(&self) -> &[(D, D)] {
        &self.moving
    }

    /// `(resistance, tau)` of every branch.
    pub(crate) fn branches(&self) -> impl Iterator<Item = (D, D)> {
        let fixed = self.on_grid.iter().zip(self.grid.taus_s()).map(|(&resistance, &tau)| (resistance, D::from(tau)));
        fixed.chain(self.moving.iter().copied())
    }

    /// The ladder as weights of responses that do not depend on the parameters: one for each node
    /// of the grid, then the current, then the charge.
    pub(crate) fn weights(&self, weights: &mut [D]) {
        self.fixed_weights(weights);
        let (on_nodes, series) = weights.split_at_mut(self.grid.taus_s().len());
        for &(resistance_ohm, tau_s) in &self.moving {
            series[1] += self.grid.spread(resistance_ohm, tau_s, on_nodes);
        }
    }

    /// The same without the moving branches.
    pub(crate) fn fixed_weights(&self, weights: &mut [D]) {
        let (on_nodes, series) = weights.split_at_mut(self.grid.taus_s().len());
        on_nodes[..self.on_grid.len()].copy_from_slice(&self.on_grid);
        on_nodes[self.on_grid.len()..].fill(D::zero());
        series.copy_from_slice(&[self.series_ohm, self.elastance]);
    }
}
